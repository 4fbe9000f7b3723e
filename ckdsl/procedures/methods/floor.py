"""What to tell a user whom the filter's floor holds back. Every setting that it suggests can be run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import count
from ckdsl.inference import filters
from ckdsl.inference.selection import evident, floor
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.interface import Procedure
from ckdsl.procedures.planned import Planned

# No more is suggested: further copies are nearly the columns themselves, and a rate above a half says little.
_MOST_COPIES, _HIGHEST_FDR = 20, 0.5
_NO_FLOOR = "With method = tests there is no such floor, and 'ckdsl pvalues' has none either."


def floor_text(options: SelectOptions) -> str:
    """The fewest that the filter can select, with its formula."""
    formula = f"{2 if options.draws > 1 else 1}/" + ("q" if options.copies == 1 else f"({options.copies}q)")
    if options.draws > 1:
        formula += ", in each of several draws"
    return f"Knockoff+ at q = {options.fdr:g} cannot select fewer than {max(floor(options), 1):,} ({formula})"


def floor_warning(procedure: Procedure[Any, Any], plan: Planned, options: SelectOptions) -> list[str]:
    """A warning if the floor is more than half of the units that can be tested."""
    testable = plan.testable_units
    if not testable or floor(options) <= max(1, testable / 2):
        return []
    return [
        f"{floor_text(options)}, which is more than half of the {testable:,} that can be tested. "
        f"{_remedies(procedure, options, max(1, testable // 2))}"
    ]


def held_by_floor(columns: Mapping[str, Array], options: SelectOptions) -> bool:
    """Whether, by a table with these `columns`, the floor is what kept the filter from selecting."""
    if options.method != "knockoffs":
        return False
    w = evident(columns["W"], options)
    return bool(
        options.kfwer or columns["testable"].sum() < floor(options) or 0 < _leading(w) < floor(options)
    )


def _leading(w: Array) -> int:
    """How many units beat every knockoff."""
    return int(np.count_nonzero(w > max(0, -w.min())))


def why_empty(
    procedure: Procedure[Any, Any],
    *,
    w: Array,
    e_values: Array | None,
    testable: int,
    options: SelectOptions,
) -> str:
    """Why the filter selected nothing from `w` (draws, units), and what might."""
    fdr, least = options.fdr, floor(options)
    if not testable:
        return "Every knockoff is a copy of its column, so nothing could be tested. See the warnings."
    if not w.any():
        return (
            "The statistic gave no weight to any column or knockoff: nothing here predicts the response well."
        )
    if not (w := evident(w, options)).max() > 0 and options.min_w:
        return f"Nothing beat its knockoffs with a W of {options.min_w:g} or more, the model's min_w."
    if options.kfwer:
        return _why_no_kfwer(options, options.kfwer)
    leading = int(np.median([_leading(draw) for draw in w]))
    if testable < least or 0 < leading < least:
        seen = (
            f"only {testable:,} can be tested"
            if testable < least
            else f"only {leading:,} beat every knockoff"
        )
        remedies = _remedies(procedure, options, leading or min(testable, 3))
        return f"{floor_text(options)}, and {seen}. {remedies}"
    if e_values is not None and e_values.any():
        return (
            f"The {count(len(w), 'draw')} did not agree enough for anything to pass at q = {fdr:g}. Try "
            "a higher fdr."
        )
    remedies = _remedies(procedure, options, max(1, least // 3)) if least > 1 else _NO_FLOOR
    return (
        "Knockoffs did about as well as the real columns: at no threshold is the estimated share of false "
        f"discoveries {fdr / 2 if len(w) > 1 else fdr:g} or less. {floor_text(options)}. {remedies}"
    )


def _why_no_kfwer(options: SelectOptions, kfwer: int) -> str:
    if filters.kfwer_negatives(kfwer, options.fdr, options.copies):
        return "Knockoffs came out on top before any real column did."
    needed = math.ceil(-math.log(options.fdr, options.copies + 1) - 1e-9)
    return (
        f"Each knockoff comparison is a game of chance for a null column, so kfwer = {kfwer} "
        f"cannot be held at level {options.fdr:g}: it needs kfwer = {needed} or more. With "
        "method = tests it can be held, and 'ckdsl pvalues' gives Holm's correction."
    )


def _remedies(procedure: Procedure[Any, Any], options: SelectOptions, wanted: int) -> str:
    """The settings that bring the floor down to `wanted`, and the method that has none."""
    settings = []
    if options.draws > 1 and floor(replace(options, draws=1)) <= wanted:
        settings.append("draws = 1")
    enough = (
        copies for copies in range(2, _MOST_COPIES + 1) if floor(replace(options, copies=copies)) <= wanted
    )
    if (copies := next(enough, 0)) and procedure.allows_copies(copies):
        settings.append(f"copies = {copies}")
    if (level := math.ceil(100 * options.fdr * floor(options) / wanted) / 100) <= _HIGHEST_FDR:
        settings.append(f"fdr = {level:g}")
    if not settings:
        return _NO_FLOOR
    return (
        f"With {' or '.join(settings)} the floor would be at most {wanted:,}; choose that before looking. "
        f"{_NO_FLOOR}"
    )

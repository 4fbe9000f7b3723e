"""The facts of `check`: whether a procedure's assumptions fit the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ckdsl.compute.warn import warn
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.advice import advise
from ckdsl.diagnostics.misfits import THIN, Departure
from ckdsl.procedures.interface import FitCheck, Procedure
from ckdsl.procedures.several import merged

FORMAT = 1
# A statistic of more numbers than this is evaluated only on request.
_MOST_SUMMARISED = 600_000


def check(
    procedure: Procedure[Any, Any], *, seed: int, copies: int, alpha: float, pool: Workers
) -> tuple[dict[str, Any], Callable[[], pd.Series]]:
    """The facts of the check, and a call that gives the value of the sufficient statistic."""
    study, names = procedure.study, procedure.study.response_names
    checked = (
        procedure.each
        if procedure.checks_response
        else [max(procedure.each, key=lambda one: one.study.labeled_rows)]
    )
    # Bonferroni's correction for the responses would raise the least p-value, but for as many more copies.
    fits = [one.check(seed, (copies + 1) * len(checked) - 1, pool) for one in checked]
    fit = fits[0] if len(fits) == 1 else _together(names, fits)
    warnings, notes = [*study.warnings, *fit.warnings], [*study.notes, *fit.notes]
    warn(warnings)
    if not fit.exact:
        notes.append("Part of the model was estimated from these rows, so this p-value is approximate.")
    by_kind: dict[str, float] = {}
    for departure in fit.departures:
        by_kind[departure.kind] = min(departure.p_value, by_kind.get(departure.kind, 1.0))
    p_value = min(by_kind.values(), default=1.0)
    # A size past what JSON can hold is text.
    sizes = [float(statistic["size"]) for statistic in fit.statistic]
    value = fit.evaluate() if sizes and sum(sizes) <= _MOST_SUMMARISED else None
    terms = () if value is None else value.groupby(level="statistic", sort=False)
    facts = {
        "format": FORMAT,
        "p_value": p_value,
        "alpha": alpha,
        "rejected": p_value <= alpha,
        "exact": fit.exact,
        "tested": fit.screened or (bool(fit.departures) and fit.movable),
        "only_screened": fit.screened,
        "copies": fit.copies,
        "seed": seed,
        "rows": study.rows,
        "findings": [
            finding | ({"message": f"For {names[place]}: {finding['message']}"} if len(fits) > 1 else {})
            for place, own in enumerate(fits)
            for finding in advise(
                [seen for seen in _corrected(own, len(fits)) if seen.p_value <= alpha], study.layout
            )
        ],
        "discrepancies": by_kind,
        "statistic": fit.statistic,
        "values": [_summary(str(formula), values) for formula, values in terms],
        "thin": fit.thin,
        "assumptions": fit.assumptions,
        "notes": notes,
        "warnings": warnings,
    }
    return facts, fit.evaluate if value is None else value.copy


def _corrected(fit: FitCheck, responses: int) -> list[Departure]:
    return [replace(seen, p_value=min(1.0, seen.p_value * responses)) for seen in fit.departures]


def _together(names: Sequence[str], fits: Sequence[FitCheck]) -> FitCheck:
    """The check of several responses, from the `fits` of each."""
    return replace(
        fits[0],
        departures=[seen for fit in fits for seen in _corrected(fit, len(fits))],
        assumptions=list(merged(names, (fit.assumptions for fit in fits))),
        notes=list(merged(names, (fit.notes for fit in fits))),
        warnings=list(merged(names, (fit.warnings for fit in fits))),
    )


def _summary(formula: str, values: pd.Series) -> dict[str, Any]:
    first = [
        {"columns": columns, "at": at, "value": value} for (_, columns, at), value in values.head(4).items()
    ]
    counts = "1{x" in formula
    return {
        "statistic": formula,
        "size": len(values),
        "least": values.min(),
        "median": values.median(),
        "most": values.max(),
        "first": first,
        "thin_cells": int((values < THIN).sum()) if counts else None,
    }

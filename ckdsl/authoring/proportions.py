"""A response that counts successes, with the column of its trials or of its failures."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ckdsl.authoring.endpoint_names import names_a_time
from ckdsl.authoring.endpoints import expected_above, holds
from ckdsl.compute.arrays import Array
from ckdsl.diagnostics.rows import words_of
from ckdsl.study.rows import has_fractions

_NUMBER_OF = r"(?:n|no|num|number|nb|tot|total)?"
_OPPOSITES = [
    (r"cases?", r"controls?|ctrls?|noncases?"),
    (r"success(es)?|succ|pass(ed|es)?|hits?|correct", r"fail(ures?|ed|s)?|miss(es)?|wrong|incorrect|errors?"),
    (r"dead|deaths?|died|killed", r"alive|surviv(ed|ors?|ing)|live|living"),
    (r"yes", r"no"),
    (r"pos(itives?)?", r"neg(atives?)?"),
    (r"wins?|won", r"loss(es)?|lost"),
    (r"diseased|sick|ill|infected", r"healthy|well"),
    (r"present", r"absent"),
    (r"admitted|accepted", r"rejected"),
]
_SUCCESSES = re.compile(
    rf"{_NUMBER_OF}({'|'.join(first for first, _ in _OPPOSITES)}|y|r|k|x|events?|affected|incidence|"
    r"respon(ders?|ses?|ded)|germinated|hatched|surviv(ed|ors?)|alive|malformed|tumou?rs?)"
)
_TRIALS = re.compile(
    rf"n|{_NUMBER_OF}(trials?|tested|examined|attempts|sampled|treated|exposed|sown|planted)|n(tot|total|obs)|"
    r"[a-z]+(trials|attempts)|total|tot|(litter|group|herd|clutch|brood|sample)size|denom(inator)?"
)
_PERHAPS_TRIALS = re.compile(r"m|size|number|num|count|atrisk|seeds|eggs|(n|num|total)[a-z]+|[a-z]+total")
_MOST_TRIED = 200  # A wider table is one of counts, any of which may bound another.


@dataclass(frozen=True)
class Proportion:
    """The `column` that a binomial response takes under this `key`, and the `evidence` for it.

    If it is not `sure`, it is only offered. `derived` are the columns that are made from the two.
    """

    key: str
    column: str
    evidence: str
    sure: bool = True
    derived: dict[str, str] = field(default_factory=dict)


def proportion(response: pd.Series, cells: Mapping[str, pd.Series]) -> Proportion | None:
    """What makes the `response` successes of trials, if anything does. The `cells` are on its rows."""
    if not _are_counts(response) or response.max() < 2:
        return None
    name, successes = str(response.name), response.to_numpy()
    numbers = {other: column for other, column in cells.items() if column.dtype == float}
    counts = {
        other: column.to_numpy()
        for other, column in numbers.items()
        if (len(numbers) <= _MOST_TRIED or _TRIALS.fullmatch(_plain(other)) or _opposed(name, other))
        and _are_counts(column)
    }
    found = [
        one
        for other, values in counts.items()
        if (one := _as_trials(name, successes, other, values) or _as_failures(name, successes, other, values))
    ]
    if not found:
        return None
    # Of several bounds, the nearest is the number of trials.
    best = min(found, key=lambda one: (not one.sure, one.key != "trials", np.nansum(counts[one.column])))
    trials = counts[best.column] + (successes if best.key == "failures" else 0)
    for other, column in numbers.items():
        if other != best.column and (relation := _made_of(column.to_numpy(), successes, trials)):
            best.derived[other] = f"{relation} of {name}"
    return best


def _plain(name: str) -> str:
    return "".join(words_of(name))


def _are_counts(cells: pd.Series) -> bool:
    return (
        cells.dtype == float
        and cells.min() >= 0
        and cells.count() > 0.9 * len(cells)
        and not has_fractions(cells)
    )


def _opposed(first: str, second: str) -> bool:
    """Whether two names are opposites, as ncases and ncontrols are, or affected and unaffected."""
    ours, theirs = _plain(first), _plain(second)
    negated = any(
        re.sub(r"(un|non|not)(?=.)", "", one, count=1) == other
        for one, other in [(ours, theirs), (theirs, ours)]
    )
    return (negated and ours != theirs) or any(
        re.fullmatch(f"{_NUMBER_OF}({one})", ours) and re.fullmatch(f"{_NUMBER_OF}({other})", theirs)
        for pair in _OPPOSITES
        for one, other in (pair, pair[::-1])
    )


def _as_trials(response: str, successes: Array, name: str, trials: Array) -> Proportion | None:
    known = np.isfinite(trials)
    successes, trials = successes[known], trials[known]
    if (successes > trials).any() or (successes == trials).mean() > 0.9:
        return None
    by_chance, full = expected_above(successes, trials), int(((successes == trials) & (trials > 0)).sum())
    named, events = _PERHAPS_TRIALS.fullmatch(_plain(name)), _SUCCESSES.fullmatch(_plain(response))
    # A bound that chance would break, and that is reached, is no accident. Years in a job have one too.
    shown = holds(0, by_chance) and full > 0
    plain = _TRIALS.fullmatch(_plain(name))
    # A grade from 1 to 5 is below any n too.
    counted = events or by_chance >= 1 or successes.min() == 0
    sure = bool((plain and counted) or (named and events) or (shown and (named or events)))
    sure &= not (names_a_time(response) or names_a_time(name))
    if not (sure or plain or shown or (events and holds(0, by_chance)) or (named and by_chance >= 1)):
        return None
    evidence = f"it is never above {name}, and is {successes.sum():,.0f} of {trials.sum():,.0f} in all"
    return Proportion("trials", name, evidence, sure)


def _as_failures(response: str, successes: Array, name: str, failures: Array) -> Proportion | None:
    totals = pd.Series(successes + failures).dropna()
    if totals.nunique() == 1 and len(np.unique(successes)) > 2:
        return Proportion("failures", name, f"it and {name} add up to {totals.iloc[0]:,.0f} in every row")
    if _opposed(response, name):
        evidence = f"its {successes.sum():,.0f} stand beside {np.nansum(failures):,.0f} in {name}"
        return Proportion("failures", name, evidence)
    return None


def _made_of(values: Array, successes: Array, trials: Array) -> str | None:
    """What a column is of the successes and their trials, if it is made from them."""
    known = np.isfinite(values) & (trials > 0)
    values, successes, trials = values[known], successes[known], trials[known]
    if len(np.unique(values)) < 3:
        return None
    if (values == trials).all() or (values == trials - successes).all():
        return "the trials" if (values == trials).all() else "the failures"
    for shares in (successes / trials, 1 - successes / trials):
        # A share may be rounded to two places, or be a whole percentage.
        if any(np.abs(values / scale - shares).max() < min(0.0051, shares.std() / 4) for scale in (1, 100)):
            return "the share"
    return None

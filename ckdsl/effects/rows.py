"""From a regression's coefficients to the rows of the table of effects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ckdsl.compute.arrays import Array
from ckdsl.design.terms import POOLED, Terms, Variable
from ckdsl.effects.fitting import ColumnFit
from ckdsl.effects.steps import named_step
from ckdsl.errors import listing
from ckdsl.responses import Response

COLUMNS = ("name", "term", "estimate", "low", "high", "scale")
# JSON has no infinity, so the logarithm of a ratio stops here, near the largest that a float can hold.
WIDEST_LOG = 700
# A step is made smaller than the standard deviation if that would give a ratio beyond about 10.
_STEEPEST = 2.3
# To keep the output readable, it has at most so many levels of a label.
_MOST_LEVELS = 100
SEPARATED = "Some columns separate the outcomes"


@dataclass(frozen=True)
class Reported:
    """A `column` of a selected `unit`, by its `name`. A marker has the `allele` that it counts.

    `scale` is what its numbers were taken as, such as log2. It may stand for its near `copies` too.
    """

    unit: str
    name: str
    column: Variable
    allele: str | None
    lead: bool
    scale: str = ""
    copies: tuple[str, ...] = ()

    @property
    def measured(self) -> bool:
        """Whether it is a number that is no marker, and so can have a curve."""
        return self.column.numbers is not None and self.allele is None

    @property
    def term(self) -> str:
        """What the table of effects calls it."""
        name = f"{self.name}: {self.scale}" if self.scale else self.name
        name = f"{name}: allele {self.allele}" if self.allele else name
        return f"{name}, jointly with {listing(self.copies)}" if self.copies else name

    def changed(self, change: str) -> str:
        """A `change` of it, with its name if that is not the unit's."""
        return change if self.name == self.unit else f"{self.name}: {change}"


@dataclass(frozen=True)
class Contrast:
    """An effect's `term`, and the `step` in the column's own unit for which it is shown.

    `change` names that step, or the two levels that are compared.
    """

    term: str
    change: str
    step: float = 1.0

    def of_class(self, suffix: str) -> Contrast:
        """The same for one of a response's contrasts, which has this `suffix`."""
        return replace(self, term=self.term + suffix, change=self.change + suffix)


def effect_rows(
    response: Response,
    reported: Sequence[Reported],
    fits: Sequence[ColumnFit],
    alpha: float,
    *,
    gaps_count: bool,
) -> list[dict[str, Any]]:
    """A row for each effect. If `gaps_count`, being missing is a level of a label."""
    effects = []
    for column, fit in zip(reported, fits, strict=True):
        steepness = np.abs(fit.coefficients[:, :1]).max(initial=0) if response.ratio else 0.0
        for feature, per_unit, contrast in contrasts_of(column, fit.terms, steepness, gaps_count=gaps_count):
            for place, suffix in enumerate(response.contrast_names() if fit.estimated[feature] else ()):
                estimate = fit.coefficients[place, feature] * per_unit
                error = np.sqrt(max(fit.covariance[place, feature, feature], 0)) * per_unit
                effects.append((column, contrast.of_class(suffix), (estimate, error), fit.freedom))
    sharing = Counter(column.unit for column, *_ in effects)
    return [
        effect_row(response, column.unit, contrast, fitted, quantile(alpha / sharing[column.unit], freedom))
        | {"column": column.name, "copies": list(column.copies)}
        for column, contrast, fitted, freedom in effects
    ]


def effect_row(
    response: Response, name: str, contrast: Contrast, fitted: tuple[float, float], reach: float
) -> dict[str, Any]:
    """A row of the effects, from a `fitted` estimate and its error. The interval has a `reach` of errors."""
    estimate, error = fitted
    values = estimate + reach * error * np.array([0, -1, 1])
    cells = (name, contrast.term, *on_scale(response, values), response.scale)
    return dict(zip(COLUMNS, cells, strict=True)) | {
        "step": contrast.step,
        "change": contrast.change,
        "for_step": on_scale(response, values * contrast.step),
        "curved": False,
        "course": None,
        "copies": [],
    }


def contrasts_of(
    reported: Reported, terms: Terms, steepness: float = 0.0, *, gaps_count: bool
) -> Iterator[tuple[int, float, Contrast]]:
    """Each effect's feature, the factor to the column's own unit, and its contrast.

    A number's bends are orthogonal to its line, whose slope is so that of the line nearest to the curve.
    `steepness` is the logarithm of its ratio for one standard deviation, if the effects are ratios.
    """
    column = terms.column
    if terms.curve or column.spacing:
        per_unit = (
            float(terms.curve.slope * terms.natural_sizes[0]) if terms.curve else 1 / (column.spacing or 1)
        )
        if reported.allele:
            step, change = 1.0, f"per allele {reported.allele}"
        elif terms.curve:
            step, change = named_step(
                1 / per_unit / max(1, steepness / _STEEPEST), column.numbers, reported.scale
            )
        else:
            step, change = 1 / per_unit, _against_reference(column, column.second or 0)
        yield 0, per_unit, Contrast(reported.term, reported.changed(change), step)
        return
    for feature, level in enumerate(terms.levels[: _MOST_LEVELS - 1].tolist()):
        if column.names[level] != POOLED and (gaps_count or level != column.missing):
            change = reported.changed(_against_reference(column, level))
            jointly = f", jointly with {listing(reported.copies)}" if reported.copies else ""
            yield feature, 1.0, Contrast(change + jointly, change)


def _against_reference(column: Variable, level: int) -> str:
    return f"{column.names[level]} vs {column.names[column.reference]}"


def quantile(alpha: float, freedom: float) -> float:
    """The reach of a two-sided interval that misses with the chance `alpha`, in standard errors."""
    return float(-stdtrit(min(freedom, 1e12), alpha / 2))


def on_scale(response: Response, values: Array) -> list[float]:
    """Ratios from their logarithms, or differences in the response's own unit, kept finite for JSON."""
    with np.errstate(over="ignore"):
        differences = np.nan_to_num(values * response.unit, nan=np.nan)
    return list(
        (np.exp(np.clip(values, -WIDEST_LOG, WIDEST_LOG)) if response.ratio else differences).tolist()
    )


def directions_of(rows: Sequence[dict[str, Any]], members: Collection[str], *, ratio: bool) -> dict[str, int]:
    """The sign of each unit's lead, where that has one effect, and 0 if its curve belies the sign.

    The other `members` of groups do not count.
    """
    of_leads = [row for row in rows if row["column"] not in members]
    counts = Counter(row["name"] for row in of_leads)
    return {
        row["name"]: 0 if row["course"] else int(np.sign(row["for_step"][0] - ratio))
        for row in of_leads
        if counts[row["name"]] == 1 or row["course"]
    }


def notes_on(reported: Sequence[Reported], fits: Sequence[ColumnFit]) -> list[str]:
    """What the user should know of the `fits`."""
    named = list(zip((column.name for column in reported), fits, strict=True))
    notes = []
    if fixed := [name for name, fit in named if not fit.estimated.any()]:
        notes.append(f"Other columns fix {listing(fixed)}, so no effect is given there.")
    if absorbing := [name for name, fit in named if fit.absorbs]:
        notes.append(
            f"The effects of {listing(absorbing)} take in part of those of columns that depend on "
            "them exactly."
        )
    if any(fit.steadied for fit in fits):
        notes.append(
            f"{SEPARATED}, so only a weak prior keeps their effects finite. It is a normal law of standard "
            "deviation 2.5, on the scale of logarithms."
        )
    return notes

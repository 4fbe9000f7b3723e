"""A column as the features of the regression that estimates effects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data import levels_of
from ckdsl.design.splines import Spline

MISSING = "missing"


@dataclass(frozen=True, eq=False)
class NumberRegressor:
    """A column of numbers, with NaN where missing.

    Its features have mean 0 and about variance 1. The first is its line, and any bends are orthogonal to
    that. So the first coefficient is the slope of the line that is nearest to the fitted curve. An indicator
    of the missing cells comes last.
    """

    values: Array

    @cached_property
    def _present(self) -> Array:
        absent = np.isnan(self.values)
        return self.values[~absent] if absent.any() else self.values

    @cached_property
    def mean(self) -> float:
        """Of the cells that are present."""
        return float(self._present.mean())

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the cells that are present. Their squares may be out of range."""
        largest = float(np.abs(self._present).max()) or 1.0
        return largest * float((self._present / largest).std())

    @cached_property
    def distinct(self) -> int:
        """How many values it has, or if it has more than a few, at least that."""
        first = len(np.unique(self._present[:200]))
        return first if first > 10 else len(np.unique(self._present))

    @property
    def incomplete(self) -> bool:
        """Whether any cell is missing."""
        return len(self._present) < len(self.values)

    def width(self, freedom: int, levels: int) -> int:
        """The most features that it has."""
        return (1 if freedom == 1 else min(freedom, self.distinct - 1)) + self.incomplete

    def write(self, freedom: int, levels: int, out: Array) -> Spline | None:
        """Fill `out` (width, rows), which starts at 0, with the features. Returns their spline, if any."""
        spline = Spline.of(self.values, freedom) if freedom > 1 and self.distinct > 2 else None
        self.write_curve(spline, self.values, out)
        if self.incomplete:
            absent = np.isnan(self.values)
            out[0, absent], out[-1] = 0, absent - absent.mean()
        return spline

    def write_curve(self, spline: Spline | None, values: Array, out: Array) -> None:
        """Write the line and the bends of a `spline`, at these `values`, into the first rows of `out`."""
        if spline is None:
            np.subtract(values, self.mean, out=out[0])
            out[0] /= self.spread
        else:
            spline.write(values, out[: len(spline.transform)])
            out[: len(spline.transform)] *= np.sqrt(len(self._present))

    def usual_values(self, points: int) -> Array:
        """So many, evenly spaced from its 2nd percentile to its 98th, or if those are one, over its range."""
        low, high = np.quantile(self._present, [0.02, 0.98])
        if low == high:
            low, high = self._present.min(), self._present.max()
        return np.linspace(low, high, points)

    def on(self, rows: Array) -> NumberRegressor | LabelRegressor:
        """The column on some of its rows."""
        return regressor_of(pd.Series(self.values[rows]))


@dataclass(frozen=True, eq=False)
class LabelRegressor:
    """A column of labels. Level 0 of its `codes` is the reference, and the others follow by falling count.

    Its features are the centred indicators of those others. A missing cell is a level like any.
    """

    codes: Array
    names: list[str]
    counts: Array

    def width(self, freedom: int, levels: int) -> int:
        """How many features it has if the levels past the first `levels` share one."""
        return min(len(self.names) - 1, levels)

    def write(self, freedom: int, levels: int, out: Array) -> None:
        """Fill `out` (width, rows) with the features."""
        out[:] = np.minimum(self.codes, levels) == np.arange(1, len(out) + 1)[:, None]
        out -= out.mean(axis=1, keepdims=True)

    def on(self, rows: Array) -> LabelRegressor:
        """The column on some of its rows."""
        return LabelRegressor(self.codes[rows], self.names, self.counts)


Regressor = NumberRegressor | LabelRegressor


def regressor_of(cells: pd.Series) -> Regressor:
    """Numbers that vary, or else labels.

    The reference is the first of two labels or of ordered ones, so that an effect's sign is its direction,
    and otherwise the commonest. Where a column has one label and gaps, the gaps are the reference.
    """
    if cells.dtype == float and np.fmin.reduce(cells.to_numpy()) < np.fmax.reduce(cells.to_numpy()):
        return NumberRegressor(cells.to_numpy())
    if categorical := isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.cat.remove_unused_categories()
        codes, labels = cells.cat.codes.to_numpy(np.int64), cells.cat.categories
    else:
        codes, labels = levels_of(cells)
    names = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
    counts = np.bincount(codes := np.where(codes < 0, len(names), codes))
    if len(names) == 2 or (categorical and cells.cat.ordered):
        reference = 0
    else:
        reference = len(counts) - 1 if len(names) < 2 else int(counts[: len(names)].argmax())
    order = np.argsort(-np.where(np.arange(len(counts)) == reference, np.inf, counts), kind="stable")
    return LabelRegressor(
        np.argsort(order)[codes], [[*names, MISSING][level] for level in order], counts[order]
    )

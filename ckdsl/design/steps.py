"""A step in a number's effect, which no spline follows."""

from __future__ import annotations

import numpy as np

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.design.splines import spline

# A step needs this many rows on either side, lest it be a few outliers.
_FEWEST_BESIDE = 20
# Steps at neighbouring cuts are much alike, so Bonferroni's bound need count no more than these.
DISTINCT_CUTS = 100


class Steps:
    """A step at each of so many `cuts` of a column, less what its spline of this `freedom` has of it."""

    def __init__(self, values: Array, freedom: int, cuts: int = DISTINCT_CUTS) -> None:
        self._values = values
        self._order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
        ordered, size = values[self._order], len(self._order)
        wanted = np.linspace(_FEWEST_BESIDE, size - _FEWEST_BESIDE, cuts if size > 2 * _FEWEST_BESIDE else 0)
        places = np.unique(np.searchsorted(ordered, ordered[wanted.astype(int)]))
        self._curve = np.column_stack([np.ones(size) / np.sqrt(size), spline(ordered, freedom)])
        squares = places - np.square(np.cumsum(self._curve, axis=0)[places - 1]).sum(axis=1)
        usable = (places >= _FEWEST_BESIDE) & (squares > 1)
        self.cuts, self._lengths = places[usable], np.sqrt(squares[usable])

    def scores(self, residual: Array) -> tuple[Array, Array]:
        """The residual along each step of length 1, and its mean square in the rows near that cut."""
        ordered = dependence.residual(residual[self._order], self._curve)
        reach = max(len(ordered) // 20, _FEWEST_BESIDE)
        low, high = np.maximum(self.cuts - reach, 0), np.minimum(self.cuts + reach, len(ordered))
        squares = np.append(0, np.cumsum(ordered**2))
        nearby = (squares[high] - squares[low]) / (high - low)
        return np.cumsum(ordered)[self.cuts - 1] / self._lengths, nearby

    def best(self, residual: Array) -> Array:
        """The indicator of the rows above the cut at which the `residual` follows a step most closely."""
        cut = self.cuts[np.abs(self.scores(residual)[0]).argmax()]
        return 1.0 * (self._values >= self._values[self._order[cut]])

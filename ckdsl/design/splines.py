"""The features of one numeric column: a line, and the bends of a natural cubic spline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ckdsl.compute.arrays import Array, read_only
from ckdsl.compute.compiled import njit
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.rank import orthonormaliser

# The usual degrees of freedom: a line and three bends, which can follow a U or an S.
FREEDOM = 4
# The outer knots are at these quantiles, so that a few outliers do not place them.
USUAL_RANGE = (0.02, 0.98)
# A bend is dropped if the earlier features leave only this share of it, which is near the rounding error.
_NO_BEND = 1e-11
# A first, rough mean is taken on so many values.
_SAMPLE = 20_000
# Values go this many at a time, so that what the bends share stays in the processor's nearest cache.
_STRIP = 256

_kernel = njit(error_model="numpy", fastmath={"reassoc", "contract"})


class _Basis(NamedTuple):
    """A `Spline`'s basis as the kernels take it, with room for `_evaluate`: its `work`, and its `strip`."""

    low: float
    width: float
    knots: Array
    means: Array
    work: Array
    strip: Array

    @classmethod
    def of(cls, low: float, width: float, knots: Array, means: Array) -> _Basis:
        return cls(low, width, knots, means, np.empty((4, _STRIP)), np.empty((len(means), _STRIP)))


@dataclass(frozen=True, eq=False)
class Spline:
    """Centred, orthonormal features of a column, the line first. They are 0 where a value is missing.

    They are `transform` times a basis, which `means` centres. The `knots` are in `width`s from `low`.
    """

    low: float
    width: float
    knots: Array
    means: Array
    transform: Array

    @classmethod
    def of(cls, values: Array, freedom: int) -> Spline:
        """The spline of these `values`, with up to `freedom` features.

        The knots are at evenly spaced quantiles of all the values, from the 2nd percentile to the 98th.
        Beyond them the curve is straight.
        """
        absent = np.isnan(values)
        seen = values[~absent] if absent.any() else values
        if not len(seen) or seen.min() == seen.max():
            return cls(0.0, 1.0, np.zeros(1), np.zeros(1), np.empty((0, 1)))
        ordered = np.sort(seen)
        knots = _quantiles(ordered, np.linspace(*USUAL_RANGE, freedom + 1))
        if len(knots) <= freedom:
            knots = _quantiles(np.unique(ordered), np.linspace(0, 1, freedom + 1))
        low, width = float(knots[0]), float(np.ptp(knots) or np.ptp(seen))
        knots, size = (knots - low) / width, max(1, len(knots) - 1)
        means = np.zeros(size)
        # Products about the sample's means lose nothing to rounding when they are moved to the true ones.
        for sample in (ordered[fixed_sample(len(ordered), _SAMPLE)], seen):
            moments = np.zeros((size + 1, size))
            _add_moments(read_only(sample), _Basis.of(low, width, knots, means), moments)
            gram, sums = moments[:-1], moments[-1]
            means = means + sums / len(sample)
        gram = gram - np.outer(sums, sums) / len(seen)
        return cls(low, width, knots, means, orthonormaliser(gram, _NO_BEND * np.diag(gram)).T.copy())

    @property
    def slope(self) -> float:
        """How much the line rises with one more of the column's own unit."""
        return float(self.transform[0, 0] / self.width)

    def write(self, values: Array, out: Array) -> None:
        """Write the features of `values` into `out` (features, values)."""
        _combine(read_only(values), self._basis(), self.transform, False, out)

    def add(self, weights: Array, values: Array, out: Array) -> None:
        """To `out` (k, values), add `weights` (k, features) times the features."""
        _combine(read_only(values), self._basis(), weights @ self.transform, True, out)

    def products(self, values: Array, others: Array) -> Array:
        """The inner products (features, k) of the features with `others` (k, values)."""
        out = np.zeros((len(self.means), len(others)))
        _add_products(read_only(values), self._basis(), read_only(others), out)
        return self.transform @ out

    def _basis(self) -> _Basis:
        return _Basis.of(self.low, self.width, self.knots, self.means)


def _quantiles(ordered: Array, shares: Array) -> Array:
    """The distinct ones of the sorted values that are nearest to these quantiles."""
    return np.unique(ordered[np.around(shares * (len(ordered) - 1)).astype(int)])


def spline(values: Array, freedom: int = FREEDOM) -> Array:
    """The features of the `Spline` of `values`, as (rows, up to `freedom`)."""
    values = values.astype(float, copy=False)
    curve = Spline.of(values, freedom)
    out = np.empty((len(curve.transform), len(values)))
    curve.write(values, out)
    return out.T


@_kernel
def _evaluate(values: Array, basis: _Basis) -> Array:
    """The basis's `strip`, filled for these values.

    Within the knots the bends are truncated cubics, and past the last they go on along their tangents.
    """
    low, width, knots, means, work, out = basis
    scale, last = 1 / width, knots[max(len(knots) - 2, 0)]
    inside, beyond, final, present, steepest = work[0], work[1], work[2], work[3], 1 / (1 - last)
    row, mean = out[0], means[0]
    for i in range(len(values)):
        present[i] = values[i] == values[i]
        x = (values[i] - low) * scale if values[i] == values[i] else 0.0
        past = max(min(x, 1.0) - last, 0.0)
        inside[i], beyond[i], final[i] = min(x, 1.0), max(x - 1, 0.0), past * past * past * steepest
        row[i] = x - mean * present[i]
    for k in range(1, len(means)):
        row, knot, mean = out[k], knots[k - 1], means[k]
        steep, slope = 1 / (1 - knot), 3 * (last - knot)
        for i in range(len(values)):
            past = max(inside[i] - knot, 0.0)
            row[i] = past * past * past * steep - final[i] + slope * beyond[i] - mean * present[i]
    return out


@_kernel
def _combine(values: Array, basis: _Basis, weights: Array, adding: bool, out: Array) -> None:
    for start in range(0, len(values), _STRIP):
        batch = values[start : start + _STRIP]
        strip = _evaluate(batch, basis)
        for a in range(len(out)):
            row = out[a, start:]
            if not adding:
                for i in range(len(batch)):
                    row[i] = weights[a, 0] * strip[0, i]
            for b in range(0 if adding else 1, len(strip)):
                weight = weights[a, b]
                if weight != 0:
                    for i in range(len(batch)):
                        row[i] += weight * strip[b, i]


@_kernel
def _add_products(values: Array, basis: _Basis, others: Array, out: Array) -> None:
    for start in range(0, len(values), _STRIP):
        batch = values[start : start + _STRIP]
        strip = _evaluate(batch, basis)
        for b in range(len(others)):
            row = others[b, start:]
            for a in range(len(strip)):
                total = 0.0
                for i in range(len(batch)):
                    total += strip[a, i] * row[i]
                out[a, b] += total


@_kernel
def _add_moments(values: Array, basis: _Basis, out: Array) -> None:
    """The basis's Gram matrix, and below it its sums."""
    for start in range(0, len(values), _STRIP):
        batch = values[start : start + _STRIP]
        strip = _evaluate(batch, basis)
        for a in range(len(strip)):
            total = 0.0
            for i in range(len(batch)):
                total += strip[a, i]
            out[-1, a] += total
            for b in range(a + 1):
                total = 0.0
                for i in range(len(batch)):
                    total += strip[a, i] * strip[b, i]
                out[a, b] = out[b, a] = out[a, b] + total

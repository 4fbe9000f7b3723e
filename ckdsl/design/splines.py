"""The features of one numeric column: a line, and the bends of a natural cubic spline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
# A basis is summed over so many values at a time, which stay in the processor's cache.
_RUN = 2**13
# Values go this many at a time, so that what the bends share stays in the processor's nearest cache.
_STRIP = 256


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
    def of(cls, values: Array, freedom: int, given_knots: Sequence[float] = ()) -> Spline:
        """The spline of these `values`, with up to `freedom` features.

        Unless they are given, the knots are at evenly spaced quantiles of all the values, from the 2nd
        percentile to the 98th. Beyond them the curve is straight.
        """
        absent = np.isnan(values)
        seen = values[~absent] if absent.any() else values
        if not len(seen) or seen.min() == seen.max():
            return cls(0.0, 1.0, np.zeros(1), np.zeros(1), np.empty((0, 1)))
        ordered = np.sort(seen)
        knots = np.array(given_knots) if len(given_knots) else usual_knots(ordered, freedom)
        low, width = float(knots[0]), float(np.ptp(knots) or np.ptp(seen))
        knots, size = (knots - low) / width, max(1, len(knots) - 1)
        means = np.zeros(size)
        # Products about the sample's means lose nothing to rounding when they are moved to the true ones.
        for sample in (ordered[fixed_sample(len(ordered), _RUN)], seen):
            gram, sums = np.zeros((size, size)), np.zeros(size)
            for run in np.split(sample, range(_RUN, len(sample), _RUN)):
                _write(
                    read_only(run),
                    low,
                    width,
                    knots,
                    means,
                    np.eye(size),
                    basis := np.empty((size, len(run))),
                )
                gram, sums = gram + np.vecdot(basis[:, None], basis), sums + basis.sum(axis=1)
            means = means + sums / len(sample)
        gram -= np.outer(sums, sums) / len(seen)
        return cls(low, width, knots, means, np.eye(size)).orthonormal(gram)

    @classmethod
    def plain(cls, knots: Sequence[float]) -> Spline:
        """The basis itself for these `knots`, neither centred nor orthonormal."""
        low, width, size = knots[0], knots[-1] - knots[0], len(knots) - 1
        return cls(low, width, (np.array(knots) - low) / width, np.zeros(size), np.eye(size))

    def orthonormal(self, gram: Array) -> Spline:
        """The spline with orthonormal features, on rows where its centred basis has this `gram` matrix."""
        return replace(self, transform=orthonormaliser(gram, _NO_BEND * np.diag(gram)).T.copy())

    @property
    def slope(self) -> float:
        """How much the line rises with one more of the column's own unit."""
        return float(self.transform[0, 0] / self.width)

    def write(self, values: Array, out: Array) -> None:
        """Write the features of `values` into `out` (features, values)."""
        _write(read_only(values), self.low, self.width, self.knots, self.means, self.transform, out)


def usual_knots(ordered: Array, freedom: int) -> Array:
    """Up to `freedom` + 1 of the sorted values, at even quantiles of all, or else of the distinct ones."""
    knots = _quantiles(ordered, np.linspace(*USUAL_RANGE, freedom + 1))
    return knots if len(knots) > freedom else _quantiles(np.unique(ordered), np.linspace(0, 1, freedom + 1))


def _quantiles(ordered: Array, shares: Array) -> Array:
    """The distinct ones of the sorted values that are nearest to these quantiles."""
    return np.unique(ordered[np.around(shares * (len(ordered) - 1)).astype(int)])


def spline(values: Array, freedom: int = FREEDOM, knots: Sequence[float] = ()) -> Array:
    """The features of the `Spline` of `values`, as (rows, up to `freedom`)."""
    values = values.astype(float, copy=False)
    curve = Spline.of(values, freedom, knots)
    out = np.empty((len(curve.transform), len(values)))
    curve.write(values, out)
    return out.T


@njit(error_model="numpy", fastmath={"reassoc", "contract"})
def _write(
    values: Array, low: float, width: float, knots: Array, means: Array, transform: Array, out: Array
) -> None:
    """Write `transform` times the centred basis of a `Spline` into `out` (features, values).

    Within the knots the bends are truncated cubics, and past the last they go on along their tangents.
    """
    work, basis = np.empty((4, _STRIP)), np.empty((len(means), _STRIP))
    inside, beyond, final, present = work[0], work[1], work[2], work[3]
    scale, last = 1 / width, knots[max(len(knots) - 2, 0)]
    for start in range(0, len(values), _STRIP):
        strip = values[start : start + _STRIP]
        row, mean, steepest = basis[0], means[0], 1 / (1 - last)
        for i in range(len(strip)):
            present[i] = strip[i] == strip[i]
            x = (strip[i] - low) * scale if strip[i] == strip[i] else 0.0
            past = max(min(x, 1.0) - last, 0.0)
            inside[i], beyond[i], final[i] = min(x, 1.0), max(x - 1, 0.0), past * past * past * steepest
            row[i] = x - mean * present[i]
        for k in range(1, len(means)):
            row, knot, mean = basis[k], knots[k - 1], means[k]
            steep, slope = 1 / (1 - knot), 3 * (last - knot)
            for i in range(len(strip)):
                past = max(inside[i] - knot, 0.0)
                row[i] = past * past * past * steep - final[i] + slope * beyond[i] - mean * present[i]
        for a in range(len(out)):
            row = out[a, start:]
            for i in range(len(strip)):
                row[i] = transform[a, 0] * basis[0, i]
            for b in range(1, len(basis)):
                weight = transform[a, b]
                if weight != 0:
                    for i in range(len(strip)):
                        row[i] += weight * basis[b, i]

"""The features of one numeric column: a line, and the bends of a natural cubic spline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.rank import orthonormaliser

# The usual degrees of freedom: a line and three bends, which can follow a U or an S.
FREEDOM = 4
# The outer knots are at these quantiles, so that a few outliers do not place them.
USUAL_RANGE = (0.02, 0.98)
# A bend is dropped if the earlier features leave only this share of it, which is near the rounding error.
_NO_BEND = 1e-11
# Values go so many at a time, which stay in the processor's cache.
_RUN = 2**13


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
        if freedom == 1 and not len(given_knots):
            low, width = float(seen.min()), float(np.ptp(seen))
            line = (seen - low) / width
            length = np.linalg.norm(line - (mean := line.mean()))
            return cls(low, width, np.array([0.0, 1.0]), np.array([mean]), np.array([[1 / length]]))
        ordered = np.sort(seen)
        knots = np.array(given_knots) if len(given_knots) else usual_knots(ordered, freedom)
        low, width = float(knots[0]), float(np.ptp(knots) or np.ptp(seen))
        knots = np.unique((knots - low) / width)  # Rounding can make two of them one.
        size = max(1, len(knots) - 1)
        curve = cls(low, width, knots, np.zeros(size), np.eye(size))
        # Products about a sample's means lose nothing to rounding when they are moved to the true ones.
        near = curve.at(ordered[fixed_sample(len(ordered), _RUN)])
        means, gram, sums = near.mean(axis=1), np.zeros((size, size)), np.zeros(size)
        for start in range(0, len(seen), _RUN):
            basis = (near if len(seen) <= _RUN else curve.at(seen[start : start + _RUN])) - means[:, None]
            gram, sums = gram + basis @ basis.T, sums + basis.sum(axis=1)
        gram -= np.outer(sums, sums) / len(seen)
        return replace(curve, means=means + sums / len(seen)).orthonormal(gram)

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

    @cached_property
    def _weights(self) -> Array:
        """Those of the features on 1, the line, its part past the last knot, and the cubes past the others.

        Within the knots a bend is a difference of two cubes, and beyond them it goes on along its tangent.
        """
        inner, size = self.knots[:-1], len(self.means)
        basis = np.zeros((size, 3 + len(inner)))
        basis[:, 0], basis[0, 1] = -self.means, 1
        if size > 1:
            basis[1:, 2] = 3 * (inner[-1] - inner[:-1])
            basis[1:, 3:-1], basis[1:, -1] = np.diag(1 / (1 - inner[:-1])), -1 / (1 - inner[-1])
        return (self.transform @ basis)[:, : None if size > 1 else 2]

    def write(self, values: Array, out: Array) -> None:
        """Write the features of `values` into `out` (features, values)."""
        for start in range(0, len(values), _RUN):
            run = values[start : start + _RUN]
            parts = np.empty((self._weights.shape[1], len(run)))
            parts[0], line = 1, np.divide(run - self.low, self.width, out=parts[1])
            if len(parts) > 2:
                inside = np.minimum(line, 1)
                np.subtract(line, inside, out=parts[2])
                past = np.maximum(inside - self.knots[:-1, None], 0, out=parts[3:])
                past *= past * past
            if (absent := np.isnan(run)).any():
                parts[:, absent] = 0
            np.matmul(self._weights, parts, out=out[:, start : start + _RUN])

    def at(self, values: Array) -> Array:
        """The features (features, values) of `values`."""
        self.write(values, out := np.empty((len(self.transform), len(values))))
        return out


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
    return Spline.of(values, freedom, knots).at(values).T

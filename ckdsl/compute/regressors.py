"""The regressors of a mean, and exact projection off them. A label of many levels needs no indicators."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets


@dataclass(frozen=True, eq=False)
class Regressors:
    """The `numbers` (rows, k), NaN where they are missing, and each row's level of an absorbed label, if any.

    Each of the `levels` has a mean of its own, so taking out those means takes the place of its indicator.
    """

    numbers: Array
    levels: Array | None = None

    @property
    def known(self) -> Array:
        """The mask of the rows in which nothing is missing."""
        return np.asarray(~np.isnan(self.numbers).any(axis=1))

    @cached_property
    def sets(self) -> Sets | None:
        """The rows of each level that occurs."""
        return None if self.levels is None else Sets(np.unique(self.levels, return_inverse=True)[1])

    def on(self, rows: Array | slice) -> Regressors:
        """Those of some of the rows."""
        return Regressors(self.numbers[rows], None if self.levels is None else self.levels[rows])

    def beside(self, *columns: Array) -> Regressors:
        """With further `columns`."""
        return replace(self, numbers=np.column_stack([self.numbers, *columns]))

    def with_intercept(self) -> Regressors:
        """With a column of ones."""
        return self.beside(np.ones(len(self.numbers)))

    def matrix(self) -> Array:
        """The numbers, and an indicator of each level but the first."""
        if self.sets is None:
            return self.numbers
        return np.hstack([self.numbers, self.sets.codes[:, None] == np.arange(1, len(self.sets))])

    def within(self, columns: Array, present: Array | float = 1.0) -> Array:
        """The `columns` (..., rows) less each level's mean over the cells that are `present`.

        They are to be 0 in the other cells, and stay so.
        """
        return columns if self.sets is None else self.sets.centred(columns, present) * present

    def span(self, present: Array | None = None) -> MeanSpace:
        """What they span on the rows that are known, and among those `present`."""
        present = self.known if present is None else self.known & present
        scaled = dependence.unit_columns(self.numbers.T, present, centre=False)[0]
        return MeanSpace(self, present, dependence.span(self.within(scaled, present).T)[0])

    def standard_residuals(self, values: Array) -> Array:
        """Each of the (rows, k) `values` less its fit, at length one, and zero where anything is missing."""
        known = self.known
        present = ~np.isnan(values) & known[:, None]
        if self.levels is None and self.numbers.shape[1] == 1 and (self.numbers[known] == 1).all():
            return dependence.unit_columns(values.T, present.T, centre=True)[0].T
        filled = np.where(present, values, 0)
        residuals = self.span().residual(filled)
        for column in np.flatnonzero(present.sum(axis=0) < known.sum()):
            residuals[:, column] = self.span(present[:, column]).residual(filled[:, column])
        lengths = np.linalg.norm(residuals, axis=0)
        varies = lengths > 1e-12 * np.linalg.norm(filled, axis=0)  # Less is rounding error.
        return residuals * present / np.where(varies, lengths, np.inf)


@dataclass(frozen=True, eq=False)
class MeanSpace:
    """The space of some `regressors` on the rows that are `present`.

    The orthonormal `axes` (rows, k) span what the levels' means leave of it.
    """

    regressors: Regressors
    present: Array
    axes: Array

    @cached_property
    def _level_sizes(self) -> Array:
        sets = self.regressors.sets
        return np.empty(0) if sets is None else sets.sums(1.0 * self.present)

    @property
    def rank(self) -> int:
        """Its dimension."""
        return self.axes.shape[1] + int(np.count_nonzero(self._level_sizes))

    @property
    def leverage(self) -> Array:
        """The diagonal of the projection on it."""
        leverage, sets = np.square(self.axes).sum(axis=1), self.regressors.sets
        if sets is None:
            return leverage
        return leverage + self.present / np.maximum(self._level_sizes, 1)[sets.codes]

    def residual(self, columns: Array) -> Array:
        """What it leaves of (rows,) or (rows, k) `columns`, which are 0 in the rows that are not present."""
        return dependence.residual(self.regressors.within(columns.T, self.present).T, self.axes)

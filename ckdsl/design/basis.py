"""Under `any`: each column as a few features, with the confounders and shared directions projected out."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.design.absorb import Absorber
from ckdsl.design.features import FeatureBasis
from ckdsl.design.splines import FREEDOM, spline
from ckdsl.design.terms import Residuals, Variable, terms_of

# Of the few rows that a screen looks at, so many make a task.
_ROWS_PER_TASK = 2_000


class Flexibility(NamedTuple):
    """The degrees of freedom of a number's spline, and the most levels of a factor that are tested."""

    freedom: int
    levels: int

    @property
    def confounder_freedom(self) -> int:
        """The degrees of freedom of a confounder's spline.

        With fewer than the covariates have, a null covariate could pick up what the spline misses.
        """
        return max(FREEDOM, self.freedom)


class AdditiveBasis(FeatureBasis):
    """The features of all the covariates, less their fit on the confounders.

    Parameters
    ----------
    variables, units
        The covariates, and the unit that each belongs to.
    confounders, curved
        The columns that are allowed for, and the names of those whose effect may be a curve.
    flexibility
        How many features a column gets.
    untested : ndarray of shape (rows, k)
        Further features to allow for.
    sets : ndarray of shape (rows,), optional
        The rows' matched sets, each of which has a mean of its own.

    Attributes
    ----------
    untested_levels : ndarray of shape (covariates,)
        How many of its levels are too rare to test, and so were projected out.
    measured : ndarray of shape (covariates,)
        Whether the covariate is a number with many more values than its spline has freedom.
    measurements : dict
        The values of each confounder that is a number.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        units: Array,
        confounders: Mapping[str, Variable],
        curved: Collection[str],
        flexibility: Flexibility,
        untested: Array,
        sets: Array | None = None,
    ) -> None:
        self.variables, self.flexibility = variables, flexibility
        self._others = units, confounders, curved
        self._untested = untested, sets
        self.measurements = {
            name: variable.numbers for name, variable in confounders.items() if variable.numbers is not None
        }
        self.measured = np.array(
            [
                variable.distinct > 2 * flexibility.freedom and variable.numbers is not None
                for variable in variables
            ]
        )
        tested = [variable.tested(flexibility.levels) for variable in variables]
        self.untested_levels = np.array([len(variable.counts) for variable in variables]) - tested
        factors = [variable.levels for variable in confounders.values() if len(variable.counts) > 1]
        factors += [
            variables[j].levels.astype(np.int64) - tested[j]
            for j in np.flatnonzero(self.untested_levels).tolist()
        ]
        curves = [
            spline(values, flexibility.confounder_freedom if name in curved else 1, confounders[name].knots)
            for name, values in self.measurements.items()
        ]
        self._absorber = Absorber(factors, np.hstack([untested, *curves]), sets)

        workers, terms = (
            threads.current(),
            terms_of([each.by_size() for each in variables], tested, flexibility.freedom),
        )
        self._raw = Residuals(terms, self._absorber, workers)
        self._jobs = workers.jobs
        rows = len(variables[0].levels)
        super().__init__(terms, units, self._raw.gram(workers), rows, self._absorber.rank)
        self._last_projection: tuple[Array, ...] = ()

    @property
    def width(self) -> int:
        """The number of features in its `design`."""
        return len(self.covariate) + self._shared_directions.shape[1] + self._absorber.spanned

    def project(self, columns: Array) -> tuple[Array, Array]:
        """The coordinates of (rows, k) `columns` in an orthonormal basis for the features, and the residuals.

        The screen and the statistic ask for the same ones, so the last answer is kept.
        """
        last = self._last_projection
        if not last or not np.array_equal(last[0], columns):
            residuals = self._absorber.residual(columns)
            with threads.working(self._jobs) as workers:
                coordinates, weights = self._fit(self._raw.products(residuals, workers))
                residuals -= self._raw.times(weights, workers)
            self._last_projection = last = columns.copy(), coordinates, residuals
        return last[1].copy(), last[2].copy()

    def with_curve(self, covariate: int) -> AdditiveBasis:
        """The same features, but that this `covariate` has the usual spline."""
        freedom = self.flexibility.freedom
        variables = [
            replace(variable, most_freedom=FREEDOM if j == covariate else min(freedom, variable.most_freedom))
            for j, variable in enumerate(self.variables)
        ]
        with threads.working(self._jobs):
            return AdditiveBasis(
                variables, *self._others, Flexibility(FREEDOM, self.flexibility.levels), *self._untested
            )

    def design(self, rows: Array) -> Array:
        """(features, rows): an intercept, the tested features, and then all that they were projected off.

        Over all the rows, each has a variance of about 1. The matched sets are not among them.
        """
        weights = np.sqrt(self.rows) * np.hstack([self._mixing, self._shared_directions])
        out = np.empty((self.width, len(rows)))
        out[0] = 1

        def fill(run: slice) -> None:
            out[1 : weights.shape[1] + 1, run] = weights.T @ self._raw.at(rows[run]).T
            out[weights.shape[1] + 1 :, run] = self._absorber.spanning(rows[run])

        with threads.working(self._jobs) as workers:
            workers.run(fill, threads.runs(len(rows)))
        return out

    def at(self, rows: Array, weights: Array) -> tuple[Array, Array]:
        """The features on these rows times `weights` (features, k), and the rows' leverage."""
        values = np.empty((weights.shape[1], len(rows)))
        leverage = self._absorber.leverage(rows)
        mixed = self._mixing @ weights
        orthonormal = np.hstack([self._orthonormalising, self._shared_directions])

        def fill(run: slice) -> None:
            raw = self._raw.at(rows[run])
            values[:, run], along = mixed.T @ raw.T, raw @ orthonormal
            leverage[run] += np.einsum("ij,ij->i", along, along)

        with threads.working(self._jobs) as workers:
            workers.run(fill, threads.runs(len(rows), _ROWS_PER_TASK))
        return values.T, leverage

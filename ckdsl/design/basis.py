"""Under `any`: each column as a few features, with the confounders and shared directions projected out."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.design.absorb import Absorber
from ckdsl.design.rank import independent
from ckdsl.design.splines import FREEDOM, spline
from ckdsl.design.terms import Residuals, Variable, terms_of

# Features of length one that come nearer than the root of this to a dependence have one. Any nearer, and the
# inverse of their Gram matrix would lose about half its digits.
_DEPENDENT = 1e-7
# A feature takes part in a dependence from this weight, which is about ten times that root.
_TAKES_PART = 3e-3
# An eigenvalue of the Gram matrix of such directions that is below this is rounding error.
_ROUNDING = 1e-11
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


class AdditiveBasis:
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
    factor : ndarray of shape (features, features)
        An upper triangular root of the features' Gram matrix.
    covariate, signed : ndarray of shape (features,)
        The covariate that each feature belongs to, and whether it is that column's line.
    lines : ndarray of shape (features,)
        The mask of the features along which an effect is likeliest: numbers' lines and labels' indicators.
    shared : ndarray of shape (covariates,)
        Whether the covariate lost a direction to an exact dependence on other units.
    untested_levels : ndarray of shape (covariates,)
        How many of its levels are too rare to test, and so were projected out.
    projected_out : int
        The dimensions that the intercept, the confounders, those levels and those directions take.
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
        self.rows = len(variables[0].levels)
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
            spline(values, flexibility.confounder_freedom if name in curved else 1)
            for name, values in self.measurements.items()
        ]
        self._absorber = Absorber(factors, np.hstack([untested, *curves]), sets)

        # A label's levels go by their sizes, so that no test depends on how they are spelt.
        by_size = [
            each if each.distinct <= 2 else replace(each, reference=0, listed=()) for each in variables
        ]
        workers, terms = threads.current(), terms_of(by_size, tested, flexibility.freedom)
        self._raw = Residuals(terms, self._absorber, workers)
        self._jobs = workers.jobs
        owners = np.repeat(np.arange(len(variables)), [term.size for term in terms])
        kept = self._separate(
            self._raw.gram(workers), owners, units, np.concatenate([term.of_gaps for term in terms])
        )
        self.covariate, places = owners[kept], kept - np.searchsorted(owners, owners[kept])
        self.signed = np.array([term.signed for term in terms])[self.covariate] & (places == 0)
        self.lines = places < np.array([term.lines for term in terms])[self.covariate]
        self._last_projection: tuple[Array, ...] = ()
        self.projected_out = self._absorber.rank + self._shared_directions.shape[1]

    def _separate(self, gram: Array, owners: Array, units: Array, of_gaps: Array) -> Array:
        """Project out the directions that units share, until no unit's features depend on the others'.

        The features are then the raw terms times `_mixing`. It returns the place of the term that each stands
        for.
        Columns that only have the same gaps, which the terms `of_gaps` mark, do not count as `shared`.
        """
        mixing, places = np.eye(len(gram)), np.arange(len(gram))
        self._shared_directions = np.empty((len(gram), 0))
        self.shared = np.zeros(len(units), bool)
        while True:
            kept = np.zeros(len(gram), bool)
            for features in Ragged.from_labels(units[owners]):
                kept[features] = independent(gram[np.ix_(features, features)], _DEPENDENT)[0]
            gram, mixing, owners, places = (
                gram[np.ix_(kept, kept)],
                mixing[:, kept],
                owners[kept],
                places[kept],
            )
            whitening = np.zeros_like(gram)
            for features in Ragged.from_labels(owners):
                block = np.ix_(features, features)
                whitening[block] = np.linalg.inv(np.linalg.cholesky(gram[block])).T
            mixing, gram = mixing @ whitening, whitening.T @ gram @ whitening
            null_space = linalg.eigh(gram, subset_by_value=(-1, _DEPENDENT))[1] if len(gram) else gram
            if not null_space.size:
                break
            self.shared[owners[(np.abs(null_space).max(axis=1) > _TAKES_PART) & ~of_gaps[places]]] = True
            directions = _directions_in(null_space, gram, units[owners])
            self._shared_directions = np.hstack([self._shared_directions, mixing @ directions])
            along = directions.T @ gram
            mixing, gram = mixing - mixing @ directions @ along, gram - along.T @ along
        self._mixing, self.factor = mixing, np.linalg.cholesky(gram).T
        return places

    @property
    def residual_freedom(self) -> int:
        """The dimensions that the features and all that was projected out leave."""
        return self.rows - self.projected_out - len(self.covariate)

    @property
    def width(self) -> int:
        """The number of features in its `design`."""
        return len(self.covariate) + self._shared_directions.shape[1] + self._absorber.spanned

    @cached_property
    def _orthonormalising(self) -> Array:
        """The raw terms times this are an orthonormal basis for the features."""
        if not self._mixing.size:
            return self._mixing
        return linalg.solve_triangular(self.factor, self._mixing.T, trans="T").T

    def project(self, columns: Array) -> tuple[Array, Array]:
        """The coordinates of (rows, k) `columns` in an orthonormal basis for the features, and the residuals.

        The screen and the statistic ask for the same ones, so the last answer is kept.
        """
        last = self._last_projection
        if not last or not np.array_equal(last[0], columns):
            residuals = self._absorber.residual(columns)
            shared = self._shared_directions
            with threads.working(self._jobs) as workers:
                products = self._raw.products(residuals, workers)
                coordinates = self._orthonormalising.T @ products
                weights = self._orthonormalising @ coordinates + shared @ (shared.T @ products)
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


def _directions_in(null_space: Array, gram: Array, units: Array) -> Array:
    """Weights of orthonormal combinations of features that span each unit's part in the dependences."""
    by_unit = []
    for features in Ragged.from_labels(units):
        axes, sizes, _ = np.linalg.svd(null_space[features], full_matrices=False)
        by_unit.append(np.eye(len(gram))[:, features] @ axes[:, sizes > _TAKES_PART])
    directions = np.hstack(by_unit)
    sizes, axes = np.linalg.eigh(directions.T @ gram @ directions)
    return directions @ axes[:, sizes > _ROUNDING] / np.sqrt(sizes[sizes > _ROUNDING])

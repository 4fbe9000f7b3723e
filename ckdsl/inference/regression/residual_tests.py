"""A unit's test as a residual against a residual, which is the conditional test of Huang and Janson.

The response is fitted without the unit, which leaves d, and the unit's features are fitted on the other
units', which leaves R. The test is of the sum of R d. It holds if either fit is right, and where both are a
little wrong its error is their product (Shah and Peters 2020). Arrays are (features, rows).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference.bayes_factor import null_law
from ckdsl.inference.regression.null_fits import NullFits, deviance_along
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.responses.likelihoods import Normal, weighted_gram
from ckdsl.responses.regression import Fit
from ckdsl.study.rows import RowDesign

# The laws are tabulated at these degrees of freedom, and a test takes the next below its own.
_FREEDOMS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 60, 100, 200, 500, 2_000, 100_000])


@dataclass(frozen=True, eq=False)
class Unit:
    """The places of a unit's `features` in the design. The first so many are its `lines`."""

    features: Array
    lines: int


@dataclass(frozen=True, eq=False)
class ScoreTerms:
    """R and d: a unit's orthonormal `axes`, of which so many are `lines`, and the `residuals` without it.

    Those lie in `freedom` dimensions.
    """

    axes: Array
    lines: int
    residuals: Array
    freedom: float


@dataclass(frozen=True)
class UnitTest:
    """A `p_value`, and the share of the squared scores that the likelihood's tail would `credit`.

    That is for the lines' scores, and for them all. The scores are sums of the `terms`.
    """

    p_value: float
    credit: Array
    terms: ScoreTerms


class ResidualTests:
    """The tests of a `design`'s units, from the `fit` on them all and how the `rows` arose.

    With `unequal`, the rows' variances are known to differ.

    Attributes
    ----------
    residuals, variances, weights : ndarray
        Each row's in the fit. The variances include the weights, and the residuals do not.
    slope : float
        How much the response's mean changes with the predictor, on average.
    model : WorkingModel
        Least squares on the design, in the noise that the fit's residuals show. It gives R. It has the rows'
        own weights and not the fit's, which would depend on the unit and on each row's own outcome.
    """

    def __init__(self, design: Array, fit: Fit, rows: RowDesign, *, unequal: bool = False) -> None:
        self.design, self.fit, self._unequal = design, fit, unequal
        self.variances = fit.likelihood.at(fit.predictor).variances
        self.weights = np.broadcast_to(fit.likelihood.weights, fit.predictor.shape)
        self.residuals = fit.likelihood.row_slopes(fit.predictor)
        self.slope = float(self.variances.sum() / self.weights.sum())
        self.model = WorkingModel(design, self._linear_fit, rows)

    @cached_property
    def _linear_fit(self) -> Fit:
        if self.fit.likelihood.quadratic:
            return self.fit
        none, information = np.zeros(len(self.design)), weighted_gram(self.design, self.weights)
        return Fit(Normal(self.residuals, weights=self.weights), none, 0 * self.residuals, information, none)

    @cached_property
    def _independent(self) -> WorkingModel:
        if not self.model.correlated:
            return self.model
        return WorkingModel(self.design, self._linear_fit, replace(self.model.rows, clusters={}, times=None))

    @cached_property
    def _null_fits(self) -> NullFits:
        return NullFits(self.design, self.fit)

    @cached_property
    def _sandwich(self) -> Sandwich:
        variances = (
            None if self.fit.likelihood.quadratic else self.variances / np.maximum(self.weights, 1e-300)
        )
        # Given a set's total, what overdisperses its rows is not in the likelihood at all.
        unequal = self._unequal or (self.fit.likelihood.quasi and self.model.rows.sets is not None)
        return Sandwich(self.model, unequal=unequal, variances=variances)

    def z_scores(self) -> Array:
        """Each feature's, given all the others."""
        fit = self.fit
        if fit.likelihood.quadratic:
            return self.model.coefficients / np.sqrt(np.diag(self.model.covariance) * self.model.scale)
        # The part of each coefficient that its prior took is put back.
        return (self.slope * fit.coefficients + self.model.coefficients) / np.sqrt(
            np.diag(self.model.covariance)
        )

    def without(self, unit: Unit) -> tuple[Array, Array]:
        """The predictor of the fit without the unit, and the log-likelihood's slope in each row."""
        likelihood, predictor = self._null_fits.without(unit.features)
        return predictor, likelihood.at(predictor).residuals

    def test(self, unit: Unit) -> UnitTest:
        """The unit's test given the features of all the others.

        In a likelihood it is the less significant of two. The t test of R against d holds whatever the fit,
        if the unit is nearly Gaussian given the others. The deviance along R holds whatever the unit, if the
        fit is right, even for rare events on a rare level.
        """
        model, weights = self.model, self.model.axes(unit.features)
        axes, freedom = weights @ model.design, model.freedom + len(weights)
        if self.fit.likelihood.quadratic:
            scores = np.linalg.solve(weights[:, unit.features].T, model.coefficients[unit.features])
            solved = model.residuals + model.noise.solve(scores[None] @ axes)[0]
            p_value = self.p_value(unit.lines, axes, solved, model.scale, np.ones(2))
            return UnitTest(p_value, np.ones(2), ScoreTerms(axes, unit.lines, solved, freedom))
        likelihood, predictor = self._null_fits.without(unit.features)
        slopes = likelihood.at(predictor).residuals
        solved, scale = _given_the_others(model, axes, slopes)
        own = self._independent.axes(unit.features) @ self.design
        plain_scale = scale
        if model.correlated:
            plain_scale = _given_the_others(self._independent, self._independent.on_scale(own), slopes)[1]
        whole = deviance_along(likelihood, predictor, own)
        straight = (
            whole if unit.lines == len(own) else deviance_along(likelihood, predictor, own[: unit.lines])
        )
        squares = _squares(own @ slopes, unit.lines) / plain_scale
        credit = np.minimum(np.array([straight, whole]) / np.maximum(squares, 1e-300), 1)
        p_value = self.p_value(unit.lines, axes, solved, scale, credit)
        return UnitTest(p_value, credit, ScoreTerms(axes, unit.lines, solved, freedom))

    def p_value(
        self,
        lines: int,
        axes: Array,
        solved: Array,
        scale: float,
        credit: Array | None,
        lost: float | None = None,
    ) -> float:
        """Of the scores of d on orthonormal `axes`, of which the first so many are `lines`.

        `solved` is d times the inverse of the noise's covariance, and `scale` the noise's variance. Only with
        the `credit` of a `UnitTest` is the likelihood's own variance trusted. A flexible fit passes the share
        of the degrees of freedom that it has `lost`, and what it still misses lies in a few rows, so no row's
        variance is otherwise trusted there.
        """
        likelihood, solved = self.fit.likelihood, solved / np.sqrt(scale)
        scores, trusted = axes @ solved, likelihood.fixes_variance and credit is not None
        squares = _squares(scores, lines) * (1 if credit is None else credit)
        if self._unequal or not (trusted and self.model.rows.plain):
            without = solved / np.sqrt(1 - (lost or 0))
            rescaled = self._sandwich.scores(axes, scores, without, by_row=lost is not None and not trusted)
            robust = _squares(rescaled, lines)
            squares = robust if likelihood.quadratic else np.minimum(squares, robust)
        freedom = _FREEDOMS[self.model.freedom_along(axes[0]) >= _FREEDOMS].max(initial=1)
        return float(null_law(lines, len(axes), int(freedom)).p_values(min(squares), squares[1]))


def _given_the_others(model: WorkingModel, axes: Array, slopes: Array) -> tuple[Array, float]:
    """What the other units leave of the `slopes`, as `solved`, and the variance that all the units leave."""
    standardised = model.standardised(slopes[None])
    residuals = model.project(standardised)[1]
    own_part = model.noise.solve(model.noise.solve(standardised) @ axes.T @ axes)
    scale = (
        max(float(np.vdot(residuals, standardised)), 1e-18 * float(slopes @ slopes), 1e-300) / model.freedom
    )
    return (residuals + own_part)[0], scale


def _squares(scores: Array, lines: int) -> Array:
    """The sum of the squares of the lines' scores, and that of them all."""
    return np.array([scores[:lines] @ scores[:lines], scores @ scores])

"""The fits behind the test of a unit in a likelihood: with all the units, without one, and along its axes."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.regression import Fit, Newton, maximise

# The precision of a weak prior on a feature of variance 1: a standard deviation of 2.5, on the scale of
# logarithms. It hardly moves an effect of a usual size, and keeps one that separates the outcomes finite.
WEAK = 1 / 2.5**2
# The precision that the rounds start from, the most that they reach, and their number. They are standard
# deviations of 0.2, a modest effect, and 0.03, next to none. A test's axes undo the shrinkage to first order.
_FIRST, _STRONGEST, _ROUNDS = 25.0, 1_000.0, 3
# Fits stop within this much of the log-likelihood's maximum, and a deviance within the smaller amount.
_CLOSE, _CLOSER = 0.01, 1e-3
# A unit that moves the predictor by this mean square leaves the whole fit's curvature and shape of no use.
_FAR = 1.0


def shrunk_fit(likelihood: Likelihood, design: Array, batches: Array) -> Fit:
    """The fit with a normal prior on each batch of features, whose precision the data choose.

    Maximum likelihood overfits where events are few, or has no maximum. The precisions are MacKay's (1992),
    drawn toward their median, so that a strong effect is hardly shrunk. Batch -1 has only a weak prior.
    """
    penalties = np.where(batches < 0, WEAK, _FIRST)
    penalties[0] = 1e-9
    if likelihood.quadratic:
        return maximise(likelihood, design, np.full(len(design), 1e-9))
    fit, shrunk = maximise(likelihood, design, penalties, tolerance=1.0), batches >= 0
    usual = _FIRST
    for _ in range(_ROUNDS):
        spent = 1 - fit.penalties * np.diag(fit.covariance())
        freedom, squares = (
            np.bincount(batches[shrunk], part[shrunk]) for part in (spent, fit.coefficients**2)
        )
        precisions = np.clip((freedom + 1) / (squares + 1 / usual), WEAK, _STRONGEST)
        usual, penalties = float(np.median(precisions[batches[shrunk]])), penalties.copy()
        penalties[shrunk] = precisions[batches[shrunk]]
        fit = maximise(fit.likelihood, design, penalties, fit.coefficients, _CLOSE)
    return fit


class NullFits:
    """The predictor without some features, found from the `fit` with them all, whose information it keeps."""

    def __init__(self, design: Array, fit: Fit) -> None:
        self._design, self._fit = design, fit
        self._inverse = fit.covariance()

    def without(self, features: Array) -> tuple[Likelihood, Array]:
        """The likelihood and its predictor. A test's axes are blind to a small error in that."""
        design, fit = self._design, self._fit
        dropped = fit.coefficients[features]
        distance = dropped @ np.linalg.solve(self._inverse[np.ix_(features, features)], dropped)
        if (
            not fit.likelihood.quadratic
            and distance > _FAR * design.shape[1] * fit.likelihood.at(fit.predictor).variances.mean()
        ):
            others = np.delete(np.arange(len(design)), features)
            afresh = maximise(fit.likelihood, design[others], fit.penalties[others], tolerance=_CLOSE)
            return afresh.likelihood, afresh.predictor
        newton = _HeldAtZero(design, fit, self._inverse, features)
        newton.climb(_CLOSE)
        return fit.likelihood, newton.predictor


class _HeldAtZero(Newton):
    """Steps that keep the coefficients of some `features` at 0, by the `inverse` of the `fit`'s curvature."""

    # It starts one Newton step from the whole fit, and has to be quick, as every unit needs one.
    most_steps = 8

    def __init__(self, design: Array, fit: Fit, inverse: Array, features: Array) -> None:
        self._inverse, self._features = inverse, features
        self._toward = np.linalg.solve(inverse[np.ix_(features, features)], inverse[features])
        super().__init__(fit.likelihood, design, fit.penalties, self._held(fit.coefficients))

    def _held(self, coefficients: Array) -> Array:
        held = coefficients - coefficients[self._features] @ self._toward
        # At the maximum a step is all rounding error, and the search for its length would blow that up.
        held[self._features] = 0
        return held

    def direction(self, gradient: Array, variances: Array) -> Array:
        return self._held(self._inverse @ gradient)

    def length(self, step: Array, change: Array, gradient: Array, variances: Array) -> float:
        """That curvature is out of date, so the length comes from the present one along the step."""
        return float(gradient @ step / (variances @ change**2 + self.penalties @ step**2))


def deviance_along(likelihood: Likelihood, predictor: Array, axes: Array) -> float:
    """Twice what the log-likelihood gains as the `predictor` moves along the `axes` (k, rows).

    This is the exponent of the saddlepoint approximation to the tail of the scores. Where events are few it
    is far below the scores' squares, whose normal tail is then wrong. It too overstates a small level with no
    event, so each axis has a weak prior on the step of the predictor in the rows that make it up.
    """
    variances, squares = likelihood.at(predictor).variances, axes**2
    penalties = WEAK * (squares**2 @ variances) / np.maximum(squares @ variances, 1e-300) + 1e-12
    return max(2 * Newton(likelihood, axes, penalties, np.zeros(len(axes)), predictor).climb(_CLOSER), 0.0)

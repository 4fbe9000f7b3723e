"""Penalised maximum likelihood, by one Newton loop. A `design` is (features, rows)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import Likelihood, weighted_gram

# A step that is halved so often is a billionth of what it was.
_MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Fit:
    """A `likelihood` at its maximum, the `coefficients` and `predictor` there, and its `information`.

    The `penalties` are the precisions of normal priors on the coefficients, and are not in the information.
    """

    likelihood: Likelihood
    coefficients: Array
    predictor: Array
    information: Array
    penalties: Array

    def covariance(self) -> Array:
        """That of the coefficients, from the information and the priors together."""
        return np.linalg.inv(self.information + np.diag(self.penalties))


class Newton:
    """Climbs a `likelihood` in the coefficients of a `design`, under normal priors of precision `penalties`.

    It starts from the coefficients `start`, and the predictor is theirs plus the `offset`. The curvature is
    that of the rows' variances, and the likelihood's shape is held. A subclass may step otherwise.
    """

    # A handful usually do. The limit ends a fit whose maximum is at infinity.
    most_steps = 50

    def __init__(
        self,
        likelihood: Likelihood,
        design: Array,
        penalties: Array,
        start: Array,
        offset: Array | float = 0.0,
    ) -> None:
        self.likelihood, self.design, self.penalties = likelihood, design, penalties
        self.coefficients, self.predictor = start, offset + start @ design

    def climb(self, tolerance: float) -> float:
        """Take steps until the next would gain less than half the `tolerance`.

        Returns what the penalised log-likelihood has gained, with what that next step promises.
        """
        gained, value = 0.0, self._objective(self.coefficients, self.predictor)
        for _ in range(self.most_steps):
            residuals, variances = self.likelihood.at(self.predictor)
            gradient = self.design @ residuals - self.penalties * self.coefficients
            step = self.direction(gradient, variances)
            if gradient @ step < tolerance and not self.likelihood.quadratic:
                return gained + float(gradient @ step) / 2
            change = step @ self.design
            length = self.length(step, change, gradient, variances)
            for _ in range(_MOST_HALVINGS):
                coefficients, predictor = self.coefficients + length * step, self.predictor + length * change
                reached = self._objective(coefficients, predictor)
                if self.likelihood.quadratic or reached >= value - tolerance:
                    break
                length /= 2
            self.coefficients, self.predictor, gained = coefficients, predictor, gained + reached - value
            if self.likelihood.quadratic:
                break
            before, self.likelihood = self.likelihood, self.reshaped()
            value = reached if self.likelihood is before else self._objective(coefficients, predictor)
        return gained

    def direction(self, gradient: Array, variances: Array) -> Array:
        """The next step."""
        return np.linalg.solve(weighted_gram(self.design, variances) + np.diag(self.penalties), gradient)

    def length(self, step: Array, change: Array, gradient: Array, variances: Array) -> float:
        """How much to try first of a `step`, which makes this `change` in the predictor."""
        return 1.0

    def reshaped(self) -> Likelihood:
        """The likelihood to go on with after a step."""
        return self.likelihood

    def _objective(self, coefficients: Array, predictor: Array) -> float:
        return float(self.likelihood.value(predictor) - self.penalties @ coefficients**2 / 2)


class _Scoring(Newton):
    """Fisher's scoring, with the likelihood's whole `information`. Its shape is renewed after each step."""

    def direction(self, gradient: Array, variances: Array) -> Array:
        self.information = self.likelihood.information(self.design, self.predictor)
        self._curvature = self.information + np.diag(self.penalties)
        return np.linalg.solve(self._curvature, gradient)

    def reshaped(self) -> Likelihood:
        spent = float(np.trace(np.linalg.solve(self._curvature, self.information)))
        return self.likelihood.refitted(self.predictor, spent)


def maximise(
    likelihood: Likelihood,
    design: Array,
    penalties: Array,
    start: Array | None = None,
    tolerance: float = 1e-8,
) -> Fit:
    """The fit on a `design` that starts with the intercept, to about the `tolerance` in log-likelihood."""
    start = np.append(likelihood.intercept(), np.zeros(len(design) - 1)) if start is None else start
    scoring = _Scoring(likelihood, design, penalties, start)
    scoring.climb(tolerance)
    return Fit(scoring.likelihood, scoring.coefficients, scoring.predictor, scoring.information, penalties)

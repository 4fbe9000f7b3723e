"""A likelihood as the lasso takes it: with its sign changed, and for several fits at once.

`eta` (K, F, n) holds K linear predictors (one, except for the multinomial) for each of F fits, and `mask`
(F, n) is 1 on the rows that a fit uses and 0 on the others.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import Likelihood, Normal


class Loss:
    """What a `likelihood` lacks of a perfect fit's, which is convex and never negative.

    `scale` is the order of magnitude of one row's derivative.
    """

    predictors, quadratic, scale = 1, False, 1.0

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.quadratic, self.scale = likelihood, likelihood.quadratic, likelihood.scale

    @classmethod
    def squared(cls, y: Array) -> Loss:
        """Half the squared error of `y` about its mean."""
        return cls(Normal(y - y.mean()))

    def value(self, eta: Array, mask: Array) -> Array:
        """(F,) the loss over each fit's rows."""
        return -self.likelihood.value(eta[0], mask)

    def model(self, eta: Array, mask: Array, k: int) -> tuple[Array, Array]:
        """Minus the derivative in predictor `k`, and a diagonal curvature for it: both (F, n)."""
        return self.likelihood.at(eta[0], mask)

    def held_out(self, eta: Array, folds: Array) -> float:
        """The loss when row i is predicted by fit `folds[i]`. Rows of fold -1 do not count."""
        if self.predictors == 1 and not self.likelihood.rowwise:
            # Each fit's level is arbitrary, and would count where rows of different fits are compared.
            eta = eta - eta.mean(axis=2, keepdims=True)
        pooled = eta[:, folds, np.arange(len(folds))]
        return float(self.value(pooled[:, None], (folds >= 0)[None].astype(np.float64))[0])


class Multinomial(Loss):
    """The softmax loss, with one predictor for each class that occurs. Only the lasso fits them together."""

    def __init__(self, codes: Array) -> None:
        self.member = (np.unique(codes)[:, None] == codes).astype(np.float64)
        self.predictors = len(self.member)

    def value(self, eta: Array, mask: Array) -> Array:
        """Half the deviance."""
        shifted = eta - eta.max(axis=0)
        observed = np.einsum("kfi,ki->fi", shifted, self.member)
        return np.vecdot(mask, np.log(np.exp(shifted).sum(axis=0)) - observed)

    def model(self, eta: Array, mask: Array, k: int) -> tuple[Array, Array]:
        """The residuals of class `k`, and their variances."""
        odds = np.exp(eta - eta.max(axis=0))
        chance = odds[k] / odds.sum(axis=0)
        return mask * (self.member[k] - chance), mask * chance * (1 - chance)

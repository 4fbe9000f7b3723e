"""A likelihood as the lasso takes it: with its sign changed, and for several fits at once.

`eta` (K, F, n) holds K linear predictors (one, except for the multinomial) for each of F fits, and `mask`
(F, n) is 1 on the rows that a fit uses and 0 on the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import LARGEST, Likelihood, Normal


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

    def model(self, eta: Array, mask: Array) -> tuple[Array, Array]:
        """Minus the derivative in a lone predictor, and a diagonal curvature for it: both (F, n)."""
        return self.likelihood.at(eta[0], mask)

    def in_turn(self, eta: Array) -> Iterator[Loss]:
        """The loss in each predictor alone, given the others. Each may change before the next comes."""
        yield self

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

    def in_turn(self, eta: Array) -> Iterator[Loss]:
        """Running sums of the classes before and after it spare each one a pass over all the others."""
        top, before = eta.max(axis=0), 1e-300
        after = np.cumsum(np.exp(eta[:0:-1] - top), axis=0)[::-1]
        for k, member in enumerate(self.member):
            yield _OneClass(member, top, before + after[k] if k < len(after) else before)
            before = before + np.exp(np.minimum(eta[k] - top, LARGEST))


class _OneClass(Loss):
    """The softmax loss in one class, up to a constant. The `others` have these odds against `top`."""

    def __init__(self, member: Array, top: Array, others: Array | float) -> None:
        self._member, self._top, self._others = member, top, others

    def value(self, eta: Array, mask: Array) -> Array:
        shifted = eta[0] - self._top
        capped = np.minimum(shifted, LARGEST)
        return np.vecdot(mask, np.log(self._others + np.exp(capped)) - capped + (1 - self._member) * shifted)

    def model(self, eta: Array, mask: Array) -> tuple[Array, Array]:
        odds = np.exp(np.minimum(eta[0] - self._top, LARGEST))
        chance = odds / (odds + self._others)
        return mask * (self._member - chance), mask * chance * (1 - chance)

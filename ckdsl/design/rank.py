"""Which features the earlier ones fix, as their Gram matrix shows it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ckdsl.compute.arrays import Array


def independent(gram: Array, least: Array | float) -> tuple[Array, Array]:
    """The mask of the features that the earlier ones do not fix, and the Cholesky factor of those.

    A feature is fixed if its fit on the earlier ones leaves a sum of squares of `least` or less. That is one
    number, or one for each feature. The order decides which of some dependent features gives way.
    """
    least = np.broadcast_to(least, len(gram))
    whole, failed = lapack.dpotrf(gram, lower=True)
    if not failed and (np.diag(whole) ** 2 > least).all():
        return np.ones(len(gram), bool), whole
    factor, kept = np.zeros_like(gram), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        remainder = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if remainder[0] > least[j]:
            factor[j:, j], kept[j] = remainder / np.sqrt(remainder[0]), True
    return kept, factor[np.ix_(kept, kept)]


def inverse(gram: Array) -> Array:
    """That of a positive definite matrix, in a third of the work of solving for each of its columns."""
    lower = lapack.dpotri(np.linalg.cholesky(gram), lower=True)[0]
    return lower + np.tril(lower, -1).T


def orthonormaliser(gram: Array, least: Array | float) -> Array:
    """(features, rank): the weights of Gram and Schmidt's basis for the features that are `independent`."""
    kept, factor = independent(gram, least)
    weights = np.zeros((len(gram), len(factor)))
    weights[kept] = np.triu(np.linalg.inv(factor.T))
    return weights

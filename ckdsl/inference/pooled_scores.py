"""One p-value from a unit's scores for several responses, whose residuals are correlated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc, chdtri

from ckdsl.compute.arrays import Array
from ckdsl.inference.regression.residual_tests import ScoreTerms

# A contrast of the scores is left out if it has less than this share of one score's variance. Between
# responses that are nearly the same it would show little but the small faults of their fits.
_LEAST_VARIANCE = 0.1
# The lines have this share of the level, and the lines with the first bend have the rest.
_LINES_SHARE = 0.8


def whitening(covariance: Array) -> Array:
    """(k, kept) weights that make k variables uncorrelated with variance 1, along their principal axes."""
    spreads = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 1e-9 * spreads.max())
    sizes, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = sizes > _LEAST_VARIANCE
    return inverse[:, None] * axes[:, kept] / np.sqrt(sizes[kept])


def frame_p_value(along: Array, gram: Array, freedom: int) -> float:
    """The exact p-value of k targets' coordinates `along` (size, k) a uniformly random frame.

    The targets have this `gram` matrix, and the frame leaves `freedom` dimensions. Wilks's ratio is a product
    of independent beta variables, one for each target given those before it. Their chi-squares are added up.
    """
    white, size = (along @ whitening(gram)[:, ::-1])[:, :freedom], len(along)
    if not (steps := white.shape[1]):
        return 1.0
    # A perfect fit would leave a matrix that is singular.
    left = np.diag(np.linalg.cholesky((1 + 1e-9) * np.eye(steps) - white.T @ white)) ** 2
    each = betainc((freedom - np.arange(steps)) / 2, size / 2, np.minimum(left, 1))
    return float(chdtrc(size * steps, chdtri(size, np.maximum(each, 1e-300)).sum()))


def pooled_p_value(each: Sequence[ScoreTerms], rows: Sequence[Array]) -> float:
    """Of a unit's scores, from their terms for `each` response, which are on these independent `rows`.

    It is Hotelling's test, taken twice. The scores' covariance comes once from the residuals' correlations,
    which holds for rare events, and once from each row's own terms, which holds where the variances differ.
    The less significant of the two counts.
    """
    size = max(int(own.max()) for own in rows) + 1
    residuals, present = np.zeros((2, len(each), size))
    owners = np.repeat(np.arange(len(each)), [len(terms.axes) for terms in each])
    axes = np.zeros((len(owners), size))
    for k, (terms, own) in enumerate(zip(each, rows, strict=True)):
        spread = np.sqrt(np.mean(np.square(terms.residuals, dtype=float)))
        residuals[k, own], present[k, own] = terms.residuals / (spread or 1), 1
        axes[np.ix_(owners == k, own)] = terms.axes
    squares = residuals**2 @ present.T
    correlations = residuals @ residuals.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    modelled = correlations[np.ix_(owners, owners)] * (axes @ axes.T)
    products = axes * residuals[owners]
    robust = products @ products.T
    # A fit leaves its residuals smaller than the noise.
    freedoms = np.array([terms.freedom for terms in each], float)
    scores = products.sum(axis=1) * np.sqrt(freedoms / present.sum(axis=1))[owners]

    def p_value(used: Array) -> float:
        block = np.ix_(used, used)
        weights = whitening(modelled[block])
        white, tested = scores[used] @ weights, weights.shape[1]
        statistic = min(white @ white, white @ np.linalg.pinv(weights.T @ robust[block] @ weights) @ white)
        most = freedoms.max() * np.bincount(owners[used]).max()
        if not 0 < tested < most:
            return 1.0
        return float(betainc((most - tested) / 2, tested / 2, np.clip(1 - statistic / most, 0, 1)))

    lines = np.concatenate([np.arange(len(terms.axes)) < terms.lines for terms in each])
    if lines.all():
        return p_value(lines)
    return min(1.0, p_value(lines) / _LINES_SHARE, p_value(np.ones_like(lines)) / (1 - _LINES_SHARE))

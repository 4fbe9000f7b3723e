"""Where in a window its effect lies.

A window is taken to have one variant with an effect, and each is as likely beforehand. Its Bayes factor is
Zellner's (1986), against what the confounders and the other windows' leads leave of the response. The
likeliest variants make up a credible set (Maller et al. 2012).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import softmax

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.regressors import MeanSpace, Regressors

# The share of the posterior that a credible set carries, as is customary.
_CREDIBLE = 0.95


def posteriors(
    read: Callable[[Array], Array],
    windows: Sequence[Array],
    leads: Array,
    targets: Array,
    confounders: Regressors,
    rows: int,
) -> Iterator[tuple[Array, float]]:
    """For each window, its variants' posterior probabilities, and the share that the best one explains.

    `read` gives the values (k, rows) of any variants, with NaN where missing. Each of the `windows` lists its
    variants, and has one of the `leads`. `targets` are the response's columns. If they are not as many as the
    `rows`, the table only shares the Gram matrix of those, and so has no bends to read.
    """
    shapes = 2 if rows == len(targets) else 1
    basis = confounders.with_intercept().span()
    targets = basis.residual(targets)
    lead_features = [_features(read(np.array([lead])), basis)[:shapes, 0].T for lead in leads]
    slopes = np.linalg.lstsq(np.hstack(lead_features), targets, rcond=1e-6)[0]
    residuals = targets - np.hstack(lead_features) @ slopes
    freedom = max(rows - basis.rank - len(leads), 1)
    for members, lead, lead_slopes in zip(windows, lead_features, np.split(slopes, len(leads)), strict=True):
        wanted = np.hstack([residuals + lead @ lead_slopes, targets])
        wanted /= np.maximum(np.linalg.norm(wanted, axis=0), 1e-300)
        # A few variants at a time, which then stay in the processor's cache.
        runs = chunks(len(members), 16 * len(targets))
        products = [_features(read(members[run]), basis)[:shapes] @ wanted for run in runs]
        # The squared correlations (2, members, targets) of the line alone, and of the line with the bend.
        beside_others, alone = np.split(np.cumsum(np.concatenate(products, axis=1) ** 2, axis=0), 2, axis=2)
        # Zellner's g is the number of rows, which gives the prior the weight of one row.
        shrunk = np.minimum(beside_others, 1) * rows / (1 + rows)
        sizes = np.arange(1, shapes + 1)[:, None, None]
        log_factors = -freedom / 2 * np.log1p(-shrunk) - sizes / 2 * np.log1p(rows)
        yield softmax(log_factors.sum(axis=2)).sum(axis=0), float(min(alone.max(), 1))


def credible_set(posterior: Array) -> Array:
    """The likeliest variants first, until they carry most of the `posterior`."""
    order = np.argsort(-posterior, kind="stable")
    likeliest = order[: 1 + np.searchsorted(np.cumsum(posterior[order]), _CREDIBLE)]
    # Variants that cannot be told apart are in the set together.
    return order[posterior[order] >= posterior[likeliest[-1]] * (1 - 1e-6)]


def _features(values: Array, basis: MeanSpace) -> Array:
    """(2, variants, rows): each one's line, and its bend, which for a genotype is dominance.

    They are orthonormal, given the `basis`. For three states, in any order, they span every effect.
    """
    absent = np.divmod(np.flatnonzero(np.isnan(values)), values.shape[1])
    present = np.maximum(values.shape[1] - np.bincount(absent[0], minlength=len(values)), 1)[:, None]

    def centred(values: Array) -> Array:
        values = values.astype(float)
        values[absent] = 0
        values -= values.sum(axis=1, keepdims=True) / present
        values[absent] = 0
        return values

    def of_length_one(values: Array, before: Array) -> Array:
        squares = np.einsum("ji,ji->j", values, values)
        kept = squares > 1e-16 * np.einsum("ji,ji->j", before, before)
        values *= 1 / np.sqrt(np.where(kept, squares, np.inf))[:, None]
        return values

    lines = centred(values)
    squares = centred(lines**2)
    line, bend = (basis.residual(values.T).T for values in (lines, squares))
    line = of_length_one(line, lines)
    bend -= line * np.einsum("ji,ji->j", line, bend)[:, None]
    return np.array([line, of_length_one(bend, squares)])

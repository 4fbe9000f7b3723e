"""Two measures of how far Gaussian knockoffs are from exchangeable."""

import itertools
import math

import numpy as np
from validity.gaussian_cases import KNOWN_MEAN
from validity.swaps import swap

ROUNDING = 1e-9
FALSE_ALARM = 1e-5


def _gap(first, second):
    """The largest difference between two Gram matrices, on the correlation scale."""
    scale = np.sqrt(np.diag(first)) + 1e-3
    return np.max(abs(first - second) / np.outer(scale, scale))


def _gram(*columns):
    matrix = np.nan_to_num(np.hstack(columns))
    return matrix.T @ matrix


def statistic_gap(case, x, knockoff):
    """The most that a swap changes the minimal statistic: sums against the design, and products on edges."""
    k, centre = case.design.shape[1], KNOWN_MEAN * case.known
    kept = np.ones((k + case.size,) * 2, bool)
    kept[k:, k:] = case.joined
    before = _gram(case.design, x - centre)
    after = (_gram(case.design, swap(x, knockoff, mask)[0] - centre) for mask in case.swaps)
    return max(_gap(before, np.where(kept, gram, before)) for gram in after)


def blocks(case, x):
    """Each block's usable rows, its columns, and its true neighbours."""
    for dealt, fold in zip(case.dealt(), case.compiled.folds, strict=True):
        for members in fold.members:
            around = np.setdiff1d(np.flatnonzero(case.joined[members].any(axis=0)), members)
            read = np.hstack([case.design, x[:, members], x[:, around]])
            yield dealt[~np.isnan(read[dealt]).any(axis=1)], members, around


def gram_gap(case, x, knockoff):
    """The most that a swap changes a block's Gram matrix of [design, neighbours, columns, knockoffs]."""
    gaps, centre = [], KNOWN_MEAN * case.known
    for rows, members, around in blocks(case, x):
        fixed = case.design[rows], x[np.ix_(rows, around)] - centre
        pair = [cells[np.ix_(rows, members)] - centre for cells in (x, knockoff)]
        gaps += [_gap(_gram(*fixed, *pair), _gram(*fixed, *swap(*pair, m[members]))) for m in case.swaps]
    return max(gaps)


def moment_asymmetry(case, x, knockoff):
    """The largest change that a swap makes to a moment of one row, as a multiple of what chance allows.

    The moments are those of order one and two, each cell's third and fourth, and the products of squares.
    For exchangeable pairs a draw's change d is as likely as -d, so by Hoeffding's inequality
    |Σd| / √Σd² passes t with probability 2 exp(-t²/2) at most, whatever the tails. The limit shares
    FALSE_ALARM among all the comparisons.
    """
    size, centre = case.size, np.nan_to_num(x).mean(axis=0)
    z = np.nan_to_num(np.concatenate([x - centre, knockoff - centre], axis=2)).transpose(1, 2, 0).copy()
    scores = []
    swaps = [case.units == unit for unit in range(case.units.max() + 1)] + [np.ones(size, bool)]
    for mask in swaps:
        other = z[:, np.where(np.tile(mask, 2), np.roll(np.arange(2 * size), size), np.arange(2 * size))]
        squares = z * z, other * other
        cubes = squares[0] * z - squares[1] * other
        for d in (z - other, cubes):
            scores.append(abs(d.sum(axis=2)) / np.sqrt((d * d).sum(axis=2) + 1e-12))
        for a, b in ((z, other), squares):
            terms = [(u * v) @ (u * v).mT for u, v in itertools.combinations_with_replacement((a, b), 2)]
            spread = np.maximum(terms[0] - 2 * terms[1] + terms[2], 0) + 1e-12 * (1 + terms[0])
            scores.append(abs(a @ a.mT - b @ b.mT) / np.sqrt(spread))
    scores = np.concatenate([score.ravel() for score in scores])
    return scores.max() / math.sqrt(2 * math.log(2 * len(scores) / FALSE_ALARM))

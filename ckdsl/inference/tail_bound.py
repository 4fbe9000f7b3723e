"""The tail of a permutation test, for p-values that are too small to count by drawing.

Both functions apply Chernoff's bound to a sum of weights times shuffled values. They differ in what stands in
for that sum's moment generating function.
"""

from __future__ import annotations

import math

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

# The cumulants are tabulated at these multiples of the reciprocal of the target's standard deviation.
_POSITIVE = np.geomspace(1e-4, 1e3, 81)
_GRID = np.concatenate([-_POSITIVE[::-1], [0], _POSITIVE])
# Chernoff's exponent is tried at these multiples of what is best for a normal sum.
_TILTS = np.array([0.25, 0.4, 0.55, 0.75, 1.0, 1.5, 2.5])
# A step of the grid, as a logarithm, and the tilts in such steps.
_STEP = math.log(_POSITIVE[1] / _POSITIVE[0])
_TILT_STEPS = np.log(_TILTS) / _STEP


def tail_bound(scores: Array, target: Array, starts: Array, least: float) -> float:
    """At least the chance that some row of `scores` has a product of size `least` with the shuffled `target`.

    The target is shuffled within the strata that begin at `starts`. It has mean 0 in each, and each product
    has variance 1.

    The values that a permutation deals to the rows are negatively associated (Joag-Dev and Proschan 1983). So
    a sum of them with weights of one sign has a moment generating function no larger than if they were drawn
    with replacement. Weights of both signs make two such sums, which Hölder's inequality joins.
    """
    spread, varied = target.std(), np.add.reduceat(target**2, starts[:-1]) > 0
    cumulants, total = _cumulants(target / spread, starts), 0.0
    for all_weights in scores[scores.any(axis=1)]:
        strata, weights, rows = _distinct(all_weights, starts, varied)
        # A constant may be added to a stratum's weights. About its most central value, many are often 0.
        by_size = np.lexsort((np.abs(weights), strata))
        weights = weights - weights[by_size[np.searchsorted(strata, strata)]]
        strata, weights, rows = (values[weights != 0] for values in (strata, weights, rows))
        rising = (weights > 0).astype(np.int64)
        lengths = np.sqrt(np.bincount(2 * strata + rising, rows * weights**2, 2 * len(varied))).reshape(-1, 2)
        holder = lengths[strata, rising] / lengths.sum(axis=1)[strata]
        total += _chernoff(cumulants, strata, spread * weights / holder, rows * holder, least)
    return float(np.clip(total, 1e-300, 1))


def tail_estimate(scores: Array, target: Array, starts: Array, least: float) -> float:
    """As `tail_bound`, for `scores` of mean 0 in each stratum. It is far smaller, and is no proven bound.

    The values are taken to be drawn with replacement, and each stratum's weights are stretched to give the
    variance that the shuffle has. That keeps the skew of a rare allele or a rare outcome, as the saddlepoint
    test of Bi et al. (2020) does. Chernoff's bound is about ten times a saddlepoint's tail, which leaves
    room for the error.
    """
    spread, varied = target.std(), np.add.reduceat(target**2, starts[:-1]) > 0
    cumulants, total = _cumulants(target / spread, starts), 0.0
    sizes = np.diff(starts)
    stretch = np.sqrt(sizes / np.maximum(sizes - 1, 1))
    for all_weights in scores[scores.any(axis=1)]:
        strata, weights, rows = _distinct(all_weights, starts, varied)
        total += _chernoff(cumulants, strata, spread * weights * stretch[strata], rows, least)
    return float(np.clip(total, 1e-300, 1))


def _chernoff(cumulants: Array, strata: Array, weights: Array, times: Array, least: float) -> float:
    """The two tails of a sum that has each of the `weights` so many `times`, on a draw from its stratum."""
    of_sum = _summed(cumulants, strata, least * weights, times)
    return float(np.exp(np.minimum(0.0, (of_sum - _TILTS * least**2).min(axis=1))).sum())


@njit()
def _distinct(weights: Array, starts: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The `wanted` strata's distinct weights: the stratum of each, its value, and how many rows have it."""
    strata, values, rows = np.empty(len(weights), np.int64), np.empty(len(weights)), np.zeros(len(weights))
    count = 0
    for s in range(len(wanted)):
        first = count
        for i in range(starts[s], starts[s + 1] if wanted[s] else starts[s]):
            place = first
            while place < count and values[place] != weights[i]:
                place += 1
            strata[place], values[place], count = s, weights[i], max(count, place + 1)
            rows[place] += 1
    return strata[:count], values[:count], rows[:count]


def _cumulants(target: Array, starts: Array) -> Array:
    """(strata, grid): the logarithm of the mean of exp(t × target) in each stratum."""
    sizes, table = np.diff(starts), np.empty((len(starts) - 1, len(_GRID)))
    highest, lowest = (extreme.reduceat(target, starts[:-1]) for extreme in (np.maximum, np.minimum))
    for place, t in enumerate(_GRID):
        peak = t * (highest if t > 0 else lowest)
        table[:, place] = peak + np.log(
            np.add.reduceat(np.exp(t * target - np.repeat(peak, sizes)), starts[:-1]) / sizes
        )
    return table


@njit(error_model="numpy")
def _summed(cumulants: Array, strata: Array, weights: Array, times: Array) -> Array:
    """(2, tilts): at least the cumulant function of the sum, and of its negative, at each tilt.

    Cumulant functions are convex, so a chord lies above them. Past the grid, infinity does.
    """
    sums, zero = np.zeros((2, len(_TILTS))), len(_POSITIVE)
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        size, row, rising = abs(weights[i]), cumulants[strata[i]], 1 if weights[i] > 0 else -1
        steps = math.log(size / _POSITIVE[0]) / _STEP + 1
        for k in range(len(_TILTS)):
            t, past = _TILTS[k] * size, int(min(max(steps + _TILT_STEPS[k], 0.0), zero - 1))
            along = (t - _GRID[zero + past]) / (_GRID[zero + past + 1] - _GRID[zero + past])
            for side in range(2):
                way = rising * (1 - 2 * side)
                chord = (1 - along) * row[zero + way * past] + along * row[zero + way * (past + 1)]
                sums[side, k] += times[i] * chord if t <= _POSITIVE[-1] else np.inf
    return sums

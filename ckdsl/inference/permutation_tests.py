"""The conditional test of a discrete unit, by permutations within the strata of its boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.inference.gaussian_tests import UNTESTABLE, Test
from ckdsl.inference.tail_bound import tail_bound, tail_estimate
from ckdsl.runtime import streams
from ckdsl.runtime.strata import movable_rows, refine, sort_by
from ckdsl.runtime.streams import shuffle

# Shuffles are made in batches of at least so many, which fit the processor's cache.
_LEAST_BATCH, _BATCH_CELLS = 32, 2**17
# A test that may be cut short gives this share of its level to the bound, and the rest to the draws.
_BOUND_SHARE = 0.05
# Below this z-score the bound is too loose to beat the draws.
_LARGE_SCORE = 4.0
# A unit's draws may take this many multiply-adds, which is some seconds, but always resolve 0.001.
_MOST_WORK, _FEWEST_DRAWS = 20_000_000_000, 999


@dataclass(frozen=True)
class Permutations:
    """How many to draw: at `most`, or until there are so many `exceedances` (Besag and Clifford 1991).

    Unless `bounded`, the p-value is that of the draws alone, and so stops at their floor. Otherwise none are
    drawn where a bound on the tail settles the matter, and fewer where they are very costly. Where the draws
    that are `needed` to pass would cost too much, only the tail can make a unit pass. If the model is
    `approximate` anyway, the tail beyond costly draws is estimated, and not bounded.
    """

    most: int
    exceedances: int
    bounded: bool = True
    needed: int = 0
    approximate: bool = False


def permutation_test(
    cells: Covariates,
    members: Array,
    boundary: Array,
    numbers: Sequence[Array | None],
    target: Array,
    key: int,
    permutations: Permutations,
) -> Test:
    """The test of the `members`. `numbers[j]` has what the codes of column j stand for, if ordered."""
    rows = movable_rows(cells.values.T, np.flatnonzero(cells.strata >= 0), members, boundary)
    if len(rows) < 2:
        return UNTESTABLE
    labels = cells.strata[rows]
    refine(labels, cells.values.T, cells.states, rows, boundary)
    order, starts = sort_by(labels, np.arange(len(rows)))
    rows, sizes = rows[order], np.diff(starts)
    features = [_features(cells.values[rows, j], numbers[j]) for j in members]
    owners = np.repeat(np.arange(len(members)), list(map(len, features)))
    table = np.vstack([target[rows], *features])
    varies = np.maximum.reduceat(table, starts[:-1], axis=1) > np.minimum.reduceat(table, starts[:-1], axis=1)
    if not varies[1:].any():
        return UNTESTABLE
    table -= np.repeat(np.add.reduceat(table, starts[:-1], axis=1) / sizes, sizes, axis=1)
    squares = np.add.reduceat(table**2, starts[:-1], axis=1) * varies
    variances = squares[1:] @ (squares[0] / np.maximum(sizes - 1, 1))
    if not variances.any():
        return Test(1.0, 0.0, 0)
    # Strata in which nothing can move add the same to every permutation.
    live = varies[1:].any(axis=0) & varies[0]
    table = table[:, np.repeat(live, sizes)]
    scores = np.ascontiguousarray(table[1:] / np.sqrt(np.where(variances > 0, variances, np.inf))[:, None])
    z = scores @ table[0]
    strongest = np.abs(z).argmax()
    p_value = _p_value(scores, table[0], np.cumsum([0, *sizes[live]]), abs(z[strongest]), key, permutations)
    ordered = numbers[members[owners[strongest]]] is not None
    return Test(p_value, float(np.sign(z[strongest])) if ordered else 0.0, int(owners[strongest]))


def _features(codes: Array, numbers: Array | None) -> Array:
    """(features, rows): the numbers that the codes stand for, or indicators. A missing cell has the mean."""
    present = codes >= 0
    features = codes == np.unique(codes[present])[:, None] if numbers is None else numbers[codes][None]
    return np.where(
        present, features, features[:, present].sum(axis=1, keepdims=True) / max(present.sum(), 1)
    )


def _p_value(
    scores: Array, target: Array, starts: Array, largest: float, key: int, permutations: Permutations
) -> float:
    """From draws, and below what they can resolve, from a bound on the `largest` z-score.

    The bound is a p-value itself, so to take the smaller of the two costs Bonferroni's correction.
    """
    if not permutations.bounded:
        return _drawn(scores, target, starts, key, permutations.most, permutations.exceedances)
    affordable = max(_FEWEST_DRAWS, _MOST_WORK // scores.size)
    estimated = permutations.approximate and affordable < max(permutations.most, permutations.needed)
    most, share = min(permutations.most, affordable), _BOUND_SHARE
    if affordable < permutations.needed:
        most, share = _FEWEST_DRAWS, 0.5
    tail = tail_estimate if estimated else tail_bound
    by_tail = (tail(scores, target, starts, largest * (1 - 1e-9)) if largest > _LARGE_SCORE else 1.0) / share
    if by_tail < 1 / most:
        return by_tail
    by_draws = _drawn(scores, target, starts, key, most, permutations.exceedances)
    return min(1.0, by_tail, by_draws / (1 - share))


def _drawn(scores: Array, target: Array, starts: Array, key: int, most: int, enough: int) -> float:
    """The sequential p-value."""
    state, observed = streams.stream(key, 0), _discrepancies(scores, target[None])[0] * (1 - 1e-9) - 1e-12
    shuffled, drawn, exceeded = target.copy(), 0, 0
    while drawn < most:
        # Most tests stop early, so the batches start small.
        batch = max(_LEAST_BATCH, min(drawn, _BATCH_CELLS // max(scores.shape)))
        targets = _shuffles(state, shuffled, starts, min(batch, most - drawn))
        hits = np.flatnonzero(_discrepancies(scores, targets) >= observed)
        if exceeded + len(hits) >= enough:
            return enough / (drawn + int(hits[enough - exceeded - 1]) + 1)
        drawn, exceeded = drawn + len(targets), exceeded + len(hits)
    return (1 + exceeded) / (1 + drawn)


def _discrepancies(scores: Array, targets: Array) -> Array:
    """The largest squared z-score finds one strong column, and their mean finds many weak ones."""
    squares = np.square(scores @ targets.T)
    return squares.max(axis=0) + squares.mean(axis=0)


@njit()
def _shuffles(state: Array, target: Array, starts: Array, count: int) -> Array:
    """(count, rows): the `target`, shuffled in place within its strata again and again."""
    targets = np.empty((count, len(target)))
    for draw in range(count):
        for s in range(len(starts) - 1):
            shuffle(state, target, starts[s], starts[s + 1])
        for i in range(len(target)):
            targets[draw, i] = target[i]
    return targets

"""The conditional test of a discrete unit, by permutations within the strata of its boundary."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.inference.gaussian_tests import UNTESTABLE, Target, Test
from ckdsl.inference.pooled_scores import whitening
from ckdsl.inference.tail_bound import tail_bound, tail_estimate
from ckdsl.runtime import streams
from ckdsl.runtime.strata import movable_rows, refine, sort_by
from ckdsl.runtime.streams import shuffle_runs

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
    target: Target,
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
    features = [_features(cells.values[:, j].take(rows), numbers[j]) for j in members]
    owners = np.repeat(np.arange(len(members)), list(map(len, features)))
    targets = [one[rows] for one in target] if isinstance(target, tuple) else [target[rows]]
    table, k = np.vstack([*targets, *features], dtype=float), len(targets)
    varies, squares = _centre(table, starts)
    if not varies[k:].any():
        return UNTESTABLE
    # Several targets count alike, whatever their units.
    noise = squares[0] if k == 1 else np.sum([one / (one.sum() or 1) for one in squares[:k]], axis=0)
    variances = squares[k:] @ (noise / np.maximum(sizes - 1, 1))
    if not variances.any():
        return Test(1.0, 0.0, 0)
    # Strata in which nothing can move add the same to every permutation.
    live = varies[k:].any(axis=0) & varies[:k].any(axis=0)
    table, starts = table.compress(np.repeat(live, sizes), axis=1), np.cumsum([0, *sizes[live]])
    scores = table[k:]
    scores /= np.sqrt(np.where(variances > 0, variances, np.inf))[:, None]
    if isinstance(target, tuple):
        return Test(_pooled_p_value(scores, table[:k], starts, key, permutations), 0.0, 0)
    z = scores @ table[0]
    strongest = np.abs(z).argmax()
    p_value = _p_value(scores, table[0], starts, abs(z[strongest]), key, permutations)
    ordered = numbers[members[owners[strongest]]] is not None
    return Test(p_value, float(np.sign(z[strongest])) if ordered else 0.0, int(owners[strongest]))


def _features(codes: Array, numbers: Array | None) -> Array:
    """(features, rows): the numbers that the codes stand for, or indicators. A missing cell has the mean."""
    present = codes >= 0
    features = codes == np.unique(codes[present])[:, None] if numbers is None else numbers.take(codes)[None]
    if present.all():
        return features
    return np.where(
        present, features, features[:, present].sum(axis=1, keepdims=True) / max(present.sum(), 1)
    )


@njit(error_model="numpy")
def _centre(table: Array, starts: Array) -> tuple[Array, Array]:
    """Centre each row of the `table` in the strata. Return whether it varies in each, and its squares."""
    varies, squares = (
        np.empty((len(table), len(starts) - 1), np.bool_),
        np.empty((len(table), len(starts) - 1)),
    )
    for f in range(len(table)):
        for s in range(len(starts) - 1):
            start, stop = np.uint64(starts[s]), np.uint64(starts[s + 1])
            total, differs, own = 0.0, False, 0.0
            for i in range(start, stop):
                total, differs = total + table[f, i], differs | (table[f, i] != table[f, start])
            mean = total / (stop - start)
            for i in range(start, stop):
                table[f, i] -= mean
                own += table[f, i] * table[f, i]
            varies[f, s], squares[f, s] = differs, own * differs
    return varies, squares


def _p_value(
    scores: Array, target: Array, starts: Array, largest: float, key: int, permutations: Permutations
) -> float:
    """From draws, and below what they can resolve, from a bound on the `largest` z-score.

    The bound is a p-value itself, so to take the smaller of the two costs Bonferroni's correction.
    """
    drawn = partial(_drawn, partial(_discrepancies, scores), max(scores.shape), target, starts, key)
    if not permutations.bounded:
        return drawn(permutations.most, permutations.exceedances)
    affordable = max(_FEWEST_DRAWS, _MOST_WORK // scores.size)
    estimated = permutations.approximate and affordable < max(permutations.most, permutations.needed)
    most, share = min(permutations.most, affordable), _BOUND_SHARE
    if affordable < permutations.needed:
        most, share = _FEWEST_DRAWS, 0.5
    tail = tail_estimate if estimated else tail_bound
    by_tail = (tail(scores, target, starts, largest * (1 - 1e-9)) if largest > _LARGE_SCORE else 1.0) / share
    if by_tail < 1 / most:
        return by_tail
    by_draws = drawn(most, permutations.exceedances)
    return min(1.0, by_tail, by_draws / (1 - share))


def _pooled_p_value(
    scores: Array, targets: Array, starts: Array, key: int, permutations: Permutations
) -> float:
    """From draws alone, of the squared z-scores added up over the `targets`, once those are uncorrelated."""
    targets = targets / np.maximum(np.linalg.norm(targets, axis=1, keepdims=True), 1e-300)
    targets = whitening(targets @ targets.T).T @ targets
    # To shuffle either is the same, and the fewer are the quicker.
    moved, still = sorted((scores, targets), key=len)

    def discrepancies(places: Array) -> Array:
        squares = np.square(moved[:, places.astype(np.intp)] @ still.T)
        by_feature = squares.sum(axis=2) if moved is scores else squares.sum(axis=0).T
        return by_feature.max(axis=0) + by_feature.mean(axis=0)

    most = permutations.most
    if permutations.bounded:
        most = min(most, max(_FEWEST_DRAWS, _MOST_WORK // (scores.size * len(targets))))
        most = _FEWEST_DRAWS if most < permutations.needed else most
    places = np.arange(scores.shape[1], dtype=float)
    return _drawn(discrepancies, moved.size, places, starts, key, most, permutations.exceedances)


def _drawn(
    discrepancies: Callable[[Array], Array],
    cells: int,
    target: Array,
    starts: Array,
    key: int,
    most: int,
    enough: int,
) -> float:
    """The sequential p-value. The `discrepancies` of shuffled targets take so many `cells` for each."""
    state, observed = streams.stream(key, 0), discrepancies(target[None])[0] * (1 - 1e-9) - 1e-12
    shuffled, drawn, exceeded = target.copy(), 0, 0
    while drawn < most:
        # Most tests stop early, so the batches start small.
        batch = max(_LEAST_BATCH, min(drawn, _BATCH_CELLS // cells))
        targets = _shuffles(state, shuffled, starts, min(batch, most - drawn))
        hits = np.flatnonzero(discrepancies(targets) >= observed)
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
        shuffle_runs(state, target, starts)
        for i in range(len(target)):
            targets[draw, i] = target[i]
    return targets

"""Discrete blocks: move a block's values among the rows that agree on its boundary.

The independent coupling is the uniform permutation of Huang and Janson (2020, Section 3.3.1), with their
graph expanding when there are several rounds. The antithetic coupling is ours; docs/methods.md argues it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import plus
from ckdsl.runtime.kernel import Prepared
from ckdsl.runtime.moves import move
from ckdsl.runtime.strata import complete_rows, copy_keys, movable_rows, prepared, refine, sort_by
from ckdsl.runtime.streams import chance, shuffle_runs, stream


def prepare(cells: Covariates, rows: Array, fold: Fold, plan: Plan) -> Prepared:
    """Bind the permutation of each block to a fold, under the plan's coupling."""
    first = fold.members.items[fold.members.starts[:-1]]
    reach = 1 / plan.shares[fold.rounds, first] if plan.coupling == "antithetic" else np.zeros(len(first))
    return prepared(_draw, cells, rows, fold, plan, fold.rounds, reach, plan.ordered)


def within(cells: Covariates, rows: Array, block: Fold, plan: Plan) -> Prepared:
    """As `prepare`, for one `block` with no boundary, on `rows` that have strata. They are sorted once."""
    if plan.coupling == "antithetic":
        return prepare(cells, rows, block, plan)
    values, members = cells.values.T, block.members.items
    rows = movable_rows(values, rows, members, members[:0])
    order, starts = sort_by(cells.strata.take(rows), np.arange(len(rows)))
    rows = rows.take(order)

    def draw(outs: Sequence[Array], key: int) -> None:
        for out, own in zip(outs, copy_keys(key, len(outs)), strict=True):
            _shuffle(values, out.T, cells.states, members, rows, starts, stream(own, plan.ids[members[0]]))

    return Prepared(draw)


@njit()
def _draw(
    values: Array,
    out: Array,
    states: Array,
    rows: Array,
    given: Array,
    blocks: tuple[Array, ...],
    key: int,
    rounds: Array,
    reach: Array,
    ordered: Array,
) -> None:
    member_starts, all_members, boundary_starts, all_boundaries, ids = blocks
    for b in range(len(rounds)):
        members = all_members[member_starts[b] : member_starts[b + 1]]
        boundary = all_boundaries[boundary_starts[b] : boundary_starts[b + 1]]
        used = movable_rows(values, rows, members, boundary)
        # An earlier round may have moved a group's missing cells onto the boundary.
        if rounds[b]:
            used = complete_rows(out, used, members[:0], boundary)
        if len(used) < 2:
            continue
        labels = np.empty(len(used), np.int64)
        for i in range(len(used)):
            labels[i] = given[np.uint64(used[i])]
        all_singletons = refine(labels, values, states, used, boundary)
        if all_singletons or (rounds[b] > 0 and refine(labels, out, states, used, boundary)):
            continue
        state = stream(key, ids[members[0]])
        if reach[b] > 0:
            in_order = True
            for column in members:
                in_order &= ordered[column]
            source = _antithetic(state, labels, _scores(values, states, used, members), in_order, reach[b])
            move(values, out, states, members, used, _taken(used, source))
        else:
            order, starts = sort_by(labels, np.arange(len(used)))
            _shuffle(values, out, states, members, _taken(used, order), starts, state)


@njit()
def _shuffle(
    values: Array, out: Array, states: Array, members: Array, rows: Array, starts: Array, state: Array
) -> None:
    """Permute the `members` uniformly within each run of the `rows`."""
    origins = rows.copy()
    shuffle_runs(state, origins, starts)
    move(values, out, states, members, rows, origins)


@njit(inline="always")
def _taken(rows: Array, places: Array) -> Array:
    taken = np.empty_like(places)
    for i in range(len(places)):
        taken[i] = rows[np.uint64(places[i])]
    return taken


@njit(inline="always")
def _scores(values: Array, states: Array, rows: Array, members: Array) -> Array:
    """Each row's sum of codes, with a column counted negatively if it runs against those before it.

    The signs use sums over rows only, so no rearrangement of the block's rows changes them.
    """
    # To take all the rows in their order, with weights, is quicker than to pick these out.
    sums, weights = np.zeros(values.shape[1], np.int32), np.zeros(values.shape[1], np.int8)
    for row in rows:
        weights[np.uint64(row)] = 1
    running_total, largest = 0.0, 0
    for column in members:
        cells, product, total = values[column], 0, 0
        # Sums in 32 bits are several times as quick, so they are over as many rows as that allows.
        largest += states[column]
        step = max(1, (2**31 - 1) // (largest * states[column]))
        for start in range(0, len(sums), step):
            some, their_sums, their_weights = cells[start : start + step], sums[start:], weights[start:]
            part = count = np.int32(0)
            for i in range(len(some)):
                code = np.int32(some[i] * their_weights[i])
                part, count = plus(part, np.int32(their_sums[i] * code)), plus(count, code)
            product, total = product + int(part), total + int(count)
        sign = np.int32(-1 if float(product) * len(rows) < total * running_total else 1)
        running_total += sign * total
        for i in range(len(sums)):
            sums[i] += sign * cells[i]
    scores = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        scores[i] = sums[np.uint64(rows[i])]
    lowest = scores[0]
    for score in scores:
        lowest = min(lowest, score)
    for i in range(len(rows)):
        scores[i] -= lowest
    return scores


@njit(inline="always")
def _antithetic(state: Array, labels: Array, scores: Array, ordered: bool, reach: float) -> Array:
    """Pair high scores with low ones (or unlike with unlike) within strata, and swap within pairs.

    Pairs are swapped only so often that the block moves, on average, at most `reach` times as far as an
    unrelated copy would: past that, a knockoff starts to resemble its column again, with the sign changed.
    """
    size = len(labels)
    by_score, score_starts = sort_by(scores, np.arange(size))
    order, starts = sort_by(labels, by_score)
    ties, count, before = np.zeros(size + 1, np.int64), 0, -1
    for i in range(size):
        row = np.uint64(order[i])
        ties[count], now = i, labels[row] << 32 | scores[row]
        count, before = count + (now != before), now
    ties[count] = size
    shuffle_runs(state, order, ties[: count + 1])
    source = np.arange(size)
    moved = 0.0
    for s in range(len(starts) - 1):
        half = (starts[s + 1] - starts[s]) // 2
        for i in range(half):
            low = np.uint64(order[starts[s] + i])
            high = np.uint64(order[starts[s + 1] - 1 - i if ordered else starts[s + 1] - half + i])
            source[low], source[high] = high, low
            gap = float(scores[high] - scores[low])
            moved += 2 * (gap * gap if ordered else min(gap, 1.0))
    total, squares, alike = 0.0, 0.0, 0.0
    for s in range(len(score_starts) - 1):
        times, score = score_starts[s + 1] - score_starts[s], float(scores[by_score[score_starts[s]]])
        total, squares, alike = total + times * score, squares + times * score**2, alike + times**2
    unrelated = 2 * (squares - total**2 / size) if ordered else size - alike / size
    if moved > reach * unrelated:
        for i in range(size):
            if source[i] > i and not chance(state, reach * unrelated / moved):
                source[source[i]] = source[i]
                source[i] = i
    return source

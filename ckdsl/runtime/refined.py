"""Refined blocking for pairwise models (Huang and Janson 2020, Appendix B.4).

A reversible Metropolis–Hastings walk on the table of a column against its neighbours keeps each two-way
table and lets the rest move. With two neighbours the moves are the paper's; with more, they act on one
neighbour against all the others together, which extends them to Ising and Potts fields.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.runtime.kernel import Prepared
from ckdsl.runtime.strata import complete_rows, prepared, refine, sort_by
from ckdsl.runtime.streams import below, chance, shuffle, stream

# Mirroring makes up for the rows in which a column is blocked, and overshoots for one that is free in this
# share of them or more. The walk is valid with it or without.
_MOSTLY_FREE = 0.7


def prepare(cells: Covariates, rows: Array, fold: Fold, plan: Plan) -> Prepared:
    """Bind the walk on each free column's table to a fold."""
    mirrored = (plan.shares[-1] < _MOSTLY_FREE) & (plan.coupling == "antithetic")
    return prepared(_draw, cells, rows, fold, plan, plan.steps, mirrored)


@njit()
def _draw(
    values: Array,
    out: Array,
    states: Array,
    rows: Array,
    given: Array,
    blocks: tuple[Array, ...],
    key: int,
    steps: int,
    mirrored: Array,
) -> None:
    _, members, boundary_starts, all_boundaries, ids = blocks
    for b, column in enumerate(members):
        boundary = all_boundaries[boundary_starts[b] : boundary_starts[b + 1]]
        used = complete_rows(values, rows, members[b : b + 1], boundary)
        state = stream(key, ids[column])
        # Each stratum of the `given` columns has its own law, so each has its own tables.
        order, starts = sort_by(given[used], np.arange(len(used)))
        for s in range(len(starts) - 1):
            stratum_rows = used[order[starts[s] : starts[s + 1]]]
            _column(
                state, values, out[column], states, stratum_rows, column, boundary, steps, mirrored[column]
            )


@njit()
def _column(
    state: Array,
    values: Array,
    out: Array,
    states: Array,
    rows: Array,
    column: int,
    boundary: Array,
    steps: int,
    mirrored: bool,
) -> None:
    cells = values[column][rows].astype(np.int64)
    labels = np.zeros(len(rows), np.int64)
    refine(labels, values, states, rows, boundary)
    order, starts = sort_by(labels, sort_by(cells, np.arange(len(rows)))[0])
    table = np.zeros((len(starts) - 1, states[column]), np.int64)
    settings = np.empty((len(table), len(boundary)), np.int64)
    for s in range(len(table)):
        for t, neighbour in enumerate(boundary):
            settings[s, t] = values[neighbour, rows[order[starts[s]]]]
        for i in order[starts[s] : starts[s + 1]]:
            table[s, cells[i]] += 1
    if len(boundary) > 1 and len(table) > 3 and states[column] > 1:
        for _ in range(steps):
            _step(state, table, settings)
    for s in range(len(table)):
        # Mirrored, the new values run down as the old ones run up, which treats both tables alike.
        tie = starts[s]
        for i in range(starts[s] + 1, starts[s + 1] + 1):
            if i == starts[s + 1] or (mirrored and cells[order[i]] != cells[order[tie]]):
                shuffle(state, order, tie, i)
                tie = i
        place = starts[s]
        for value in range(states[column] - 1, -1, -1):
            for _ in range(table[s, value]):
                out[rows[order[place]]] = value
                place += 1


@njit()
def _step(state: Array, table: Array, settings: Array) -> None:
    """Strata a and e change a row from `old` to `new`; b and c, which cross a with e, change one back."""
    strata, degree = settings.shape
    a = below(state, strata)
    e = (a + 1 + below(state, strata - 1)) % strata
    crossed = below(state, degree) if degree > 2 else 0
    b, c = _crossing(settings, a, e, crossed), _crossing(settings, e, a, crossed)
    if b < 0 or c < 0 or b in (a, e):
        return
    old = below(state, table.shape[1])
    new = (old + 1 + below(state, table.shape[1] - 1)) % table.shape[1]
    ratio = 1.0
    for stratum, loses, gains in ((a, old, new), (e, old, new), (b, new, old), (c, new, old)):
        ratio *= table[stratum, loses] / (table[stratum, gains] + 1)
    if ratio > 0 and chance(state, ratio):
        for stratum, loses, gains in ((a, old, new), (e, old, new), (b, new, old), (c, new, old)):
            table[stratum, loses] -= 1
            table[stratum, gains] += 1


@njit()
def _crossing(settings: Array, base: int, other: int, crossed: int) -> int:
    """The stratum like `base` but for neighbour `crossed`, where it is like `other`; -1 if none occurs."""
    for s in range(len(settings)):
        for t in range(settings.shape[1]):
            if settings[s, t] != settings[other if t == crossed else base, t]:
                break
        else:
            return s
    return -1

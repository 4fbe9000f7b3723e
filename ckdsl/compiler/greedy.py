"""Greedy search for Gaussian blocking sets (Huang and Janson 2020, Section 3.2.1 and Appendix B.2).

The paper frees a vertex when its degree in an expanded graph is at most n' - 3. That degree is
2|V| + |boundary of V| - 2 for the block V that freeing the vertex would create, so this module measures
the block directly, which also serves groups, `given` columns and several copies.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

_SALT = 0x6B6E6F63  # Any fixed number: a plan must not depend on the user's seed.


def free_sets(part: Part, limits: Array, search: str, attempt: int = 0) -> Iterator[Array]:
    """One mask of free units after another, each visiting first the units blocked most often so far.

    Unit `u` is freed if its block would need at most `limits[u]` rows. Ties go by declared order
    (`ordered`), by chance (`random`), or to the smallest block and then by chance (`min_degree`).
    """
    size = len(part.members)
    rng = np.random.default_rng([_SALT, attempt])
    blocked = np.zeros(size, np.int64)
    members, neighbours = part.members, part.graph.neighbours
    graph = (members.starts, members.items, neighbours.starts, neighbours.items)
    while True:
        ties = np.arange(size) if search == "ordered" else rng.permutation(size)
        order = np.lexsort((ties, -blocked))
        room = limits - part.design
        free = _search(order, -blocked, room, part.copies + 1, search == "min_degree", part.units, graph)
        blocked += ~free
        yield free


@njit()
def _search(
    order: Array,
    priority: Array,
    limits: Array,
    per_column: int,
    smallest_first: bool,
    units: Array,
    graph: tuple[Array, ...],
) -> Array:
    free = np.zeros(len(order), np.bool_)
    seen = np.zeros(len(units), np.int64)
    queue = np.empty(len(order), np.int64)
    heap = [(priority[unit], 0, place) for place, unit in enumerate(order)]
    visit = 0
    while heap:
        rank, known, place = heapq.heappop(heap)
        unit = order[place]
        visit += 1
        cost = _cost(unit, limits[unit], per_column, free, units, graph, seen, visit, queue)
        if cost <= limits[unit]:
            # A block only grows as others are freed, so a stale cost on the heap is a lower bound.
            if smallest_first and cost > known:
                heapq.heappush(heap, (rank, cost, place))
            else:
                free[unit] = True
    return free


@njit()
def _cost(
    unit: int,
    limit: int,
    per_column: int,
    free: Array,
    units: Array,
    graph: tuple[Array, ...],
    seen: Array,
    visit: int,
    queue: Array,
) -> int:
    """`per_column` × |V| + |boundary| for the block that freeing `unit` would make.

    The count stops once it is past `limit`.
    """
    member_starts, members, neighbour_starts, neighbours = graph
    queue[0], head, tail, cost = unit, 0, 1, 0
    seen[members[member_starts[unit]]] = visit
    while head < tail and cost <= limit:
        current = queue[head]
        head += 1
        for column in members[member_starts[current] : member_starts[current + 1]]:
            cost += per_column
            for other in neighbours[neighbour_starts[column] : neighbour_starts[column + 1]]:
                inside = free[units[other]] or units[other] == unit
                mark = members[member_starts[units[other]]] if inside else other
                if seen[mark] != visit:
                    seen[mark] = visit
                    if inside:
                        queue[tail] = units[other]
                        tail += 1
                    else:
                        cost += 1
    return cost

"""The cliques of a discrete model's graph, and the number of free parameters that they carry."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Ragged

_MOST_CLIQUES = 2_000_000  # They are listed one by one in Python, and a dense graph has exponentially many.


def _too_many(part: Part) -> Exception:
    return part.spec.graph.span.error(
        f"This graph has more than {_MOST_CLIQUES:,} cliques. Declare a sparser one, or a pairwise model "
        "(potts)."
    )


def maximal(part: Part) -> Ragged:
    """The columns of each maximal clique of the part's graph."""
    graph = part.graph
    if graph.complete:
        return Ragged.of([np.arange(part.size)])
    if graph.band is not None:
        columns = np.arange(part.size)
        ends = columns + np.bincount(graph.edges[:, 0], minlength=part.size) + 1
        return Ragged.of(np.arange(j, ends[j]) for j in columns[np.diff(ends, prepend=0) > 0])
    import networkx

    cliques = list(
        islice(networkx.find_cliques(networkx.from_scipy_sparse_array(graph.matrix)), _MOST_CLIQUES + 1)
    )
    if len(cliques) > _MOST_CLIQUES:
        raise _too_many(part)
    return Ragged.of(sorted(map(sorted, cliques)))


def free_parameters(part: Part) -> int:
    """The number of free parameters of a discrete model on the part's graph.

    Each complete set of columns has the product of their state counts, less one each, in each stratum.
    """
    spare = part.states - 1
    if part.graph.complete and part.derived.coupling == "clique":
        return part.strata * (math.prod(part.states.tolist()) - 1)
    if part.derived.coupling == "edge" or part.graph.forest:
        return part.strata * int(spare.sum() + spare[part.graph.edges].prod(axis=1).sum())
    states = part.states.tolist()
    earlier: list[set[int]] = [set() for _ in states]
    for first, second in part.graph.edges.tolist():
        earlier[second].add(first)
    visits = 0

    def weight(among: set[int]) -> int:
        """The sum over the complete subsets of `among`, the empty one included."""
        nonlocal visits
        if (visits := visits + 1) > _MOST_CLIQUES + part.size:
            raise _too_many(part)
        if part.graph.band or sum(len(earlier[v] & among) for v in among) == math.comb(len(among), 2):
            return math.prod(states[v] for v in among)
        return 1 + sum((states[v] - 1) * weight(earlier[v] & among) for v in among)

    return part.strata * sum((states[v] - 1) * weight(earlier[v]) for v in range(part.size))

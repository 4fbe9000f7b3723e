"""An undirected graph over a part's columns, held sparsely."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ckdsl.compute.arrays import Array, Ragged

# A unit's flanks are so many times its size on either side, within these bounds. A window is about as wide as
# linkage reaches, so that leaves a margin. Wider flanks take longer, and add mostly chance correlations.
_FLANK_MULTIPLE, _LEAST_FLANK, _MOST_FLANK = 4, 25, 200


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph on `size` vertices, with the edges `pairs`.

    `pairs` is None for a complete graph, whose edges are listed only if something asks for them.

    `band` is r when the graph joins exactly the columns up to r apart, possibly cut into runs.
    """

    size: int
    pairs: Array | None
    band: int | None = None

    @classmethod
    def of(cls, size: int, first: Array, second: Array) -> Graph:
        """The graph with these edges, in any order and direction. Repeats and loops are dropped."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        above = Ragged.from_pairs(low[low < high], high[low < high].astype(np.int64), size)
        return cls(size, np.column_stack([above.owners, above.items]))

    @cached_property
    def edges(self) -> Array:
        """(edges, 2), the smaller column first, in increasing order."""
        return np.column_stack(np.triu_indices(self.size, 1)) if self.pairs is None else self.pairs

    @property
    def edge_count(self) -> int:
        """The number of edges, found without listing them."""
        return self.size * (self.size - 1) // 2 if self.pairs is None else len(self.pairs)

    @property
    def complete(self) -> bool:
        """Whether every two vertices are joined."""
        return self.edge_count == self.size * (self.size - 1) // 2

    @cached_property
    def neighbours(self) -> Ragged:
        """The neighbours of each vertex."""
        first, second = self.edges.T
        return Ragged.from_pairs(np.concatenate([first, second]), np.concatenate([second, first]), self.size)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The adjacency matrix."""
        return incidence(self.neighbours, self.size)

    @property
    def forest(self) -> bool:
        """Whether the graph has no cycle."""
        return self.edge_count < self.size and self.edge_count == self.size - self.components().max() - 1

    def components(self, kept: Array | None = None) -> Array:
        """The connected component of each vertex in the subgraph on `kept`; -1 outside it."""
        where = np.arange(self.size) if kept is None else np.flatnonzero(kept)
        labels = np.full(self.size, -1, np.int64)
        if self.complete:
            labels[where] = 0
        elif self.band == 1:
            # Along a chain, a component starts wherever a vertex is not joined to the one before it.
            joined = np.bincount(self.edges[:, 1], minlength=self.size)[where] > 0
            labels[where] = np.cumsum(~joined | (np.diff(where, prepend=-2) > 1)) - 1
        elif len(where):
            labels[where] = csgraph.connected_components(self.matrix[where][:, where], directed=False)[1]
        return labels

    def quotient(self, units: Array) -> Graph:
        """One vertex for each unit, joined where any of their columns are."""
        size = int(units.max()) + 1
        if size == self.size and np.array_equal(units, np.arange(size)):
            return self
        return Graph(size, None) if self.complete else Graph.of(size, *units[self.edges.T])

    def boundaries(self, labels: Array) -> Ragged:
        """For each label, the columns outside it that have a neighbour in it. -1 is no label."""
        inside, outside = labels[self.neighbours.owners], self.neighbours.items
        crossing = (inside >= 0) & (labels[outside] != inside)
        return Ragged.from_pairs(inside[crossing], outside[crossing], int(labels.max(initial=-1)) + 1)

    def flanks(self, labels: Array) -> Ragged:
        """For each label along a chain, the columns near it on either side, as far as the chain goes."""
        chains = self.components()
        reach = np.clip(_FLANK_MULTIPLE * np.bincount(labels), _LEAST_FLANK, _MOST_FLANK)
        firsts = np.flatnonzero(np.diff(labels, prepend=-1) | np.diff(chains, prepend=-1))
        lasts = np.append(firsts[1:], self.size) - 1
        owners = np.tile(labels[firsts], 2)
        sizes = reach[owners]
        ends = np.repeat(np.concatenate([firsts, lasts]), sizes)
        steps = 1 + np.arange(len(ends)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        columns = (ends + np.repeat(np.repeat([-1, 1], len(firsts)), sizes) * steps).clip(0, self.size - 1)
        owners = np.repeat(owners, sizes)
        kept = (chains[columns] == chains[ends]) & (labels[columns] != owners)
        return Ragged.from_pairs(owners[kept], columns[kept], len(reach))


def incidence(lists: Ragged, width: int) -> sparse.csr_array:
    """The 0/1 matrix with a row for each list."""
    ones = np.ones(len(lists.items), np.float32)
    return sparse.csr_array((ones, lists.items.copy(), lists.starts.copy()), shape=(len(lists), width))

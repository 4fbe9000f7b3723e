"""Discrete laws that are drawn column by column, each from a table over its earlier neighbours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ckdsl.compiler.graph import Graph
from ckdsl.compute.arrays import Array

_MOST_TABLE_CELLS = 100_000  # Each column has a table, so a wider band is drawn as a field.


def sample_rows(weights: Array, rng: np.random.Generator) -> Array:
    """One state for each row of (rows, states) weights."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative[:, :-1] <= rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class ChainLaw:
    """A Markov chain of any order along the columns.

    `tables[j]` has an axis for each of the columns just before `j` that it depends on, then one for `j`.
    """

    tables: Sequence[Array]

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """Independent rows of state codes."""
        most_states = max(table.shape[-1] for table in self.tables)
        values = np.empty((len(self.tables), rows), np.min_scalar_type(-most_states))
        for j, table in enumerate(self.tables):
            weights = table[tuple(values[j + 1 - table.ndim : j])]
            values[j] = sample_rows(np.broadcast_to(weights, (rows, table.shape[-1])), rng)
        return values.T


def tabulable(graph: Graph, states: Array) -> bool:
    """Whether the graph is a band narrow enough for a table over each column and its earlier neighbours."""
    return graph.band is not None and (graph.band + 1) * math.log(states.max()) <= math.log(_MOST_TABLE_CELLS)


def _orders(graph: Graph) -> Array:
    return np.bincount(graph.edges[:, 1], minlength=graph.size)


def with_strength(graph: Graph, states: int, strength: float) -> ChainLaw:
    """With probability `strength` a column copies one of those that it follows; else it is uniform."""
    tables = {0: np.full(states, 1 / states)}
    for order in set(_orders(graph).tolist()) - {0}:
        grid = np.indices((states,) * (order + 1))
        tables[order] = (1 - strength) / states + strength * (grid[:-1] == grid[-1]).mean(axis=0)
    return ChainLaw([tables[order] for order in _orders(graph)])


def fitted(graph: Graph, states: Array, values: Array) -> ChainLaw:
    """Observed frequencies. A setting that never occurs falls back on the column's own frequencies."""
    tables = []
    for j, order in enumerate(_orders(graph)):
        cells, shape = values[:, j - order : j + 1], tuple(states[j - order : j + 1])
        flat = np.ravel_multi_index(tuple(cells[(cells >= 0).all(axis=1)].T), shape)
        counts = np.bincount(flat, minlength=math.prod(shape)).reshape(shape) + 0.0
        counts += 1e-9 * (counts.reshape(-1, shape[-1]).sum(axis=0) + 1e-9)
        tables.append(counts / counts.sum(axis=-1, keepdims=True))
    return ChainLaw(tables)

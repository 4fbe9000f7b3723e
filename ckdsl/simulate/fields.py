"""Pairwise discrete fields on any graph, drawn by Gibbs sampling with a separate chain for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ckdsl.compiler.graph import Graph
from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit
from ckdsl.errors import Error
from ckdsl.runtime import streams

_MOST_PARAMETERS = 50_000_000  # The couplings then take 400 MB, and are held a few times.
# Below a correlation of 0.3 on at most four neighbours, a field forgets its start within a few sweeps. Others
# get many more, which cost only time.
_WEAK, _WEAK_SWEEPS, _SWEEPS = 0.3, 60, 500
_UPDATES_PER_CALL = 20_000_000  # More would delay Ctrl-C.


@dataclass(frozen=True, eq=False)
class FieldLaw:
    """log p(x) = Σ fields[j, x_j] + Σ couplings[e, x_j, x_k] over the edges e = (j, k), up to a constant."""

    graph: Graph
    fields: Array
    couplings: Array
    sweeps: int

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """Independent rows of state codes, each the end of its own chain of `sweeps` Gibbs sweeps."""
        first, second = self.graph.edges.T
        order = np.lexsort((np.concatenate([second, first]), np.concatenate([first, second])))
        # One factor for each entry of the neighbour lists, by the neighbour's state and then one's own.
        factors = np.exp(np.concatenate([self.couplings.mT, self.couplings])[order], order="C")
        fields, neighbours = np.exp(self.fields), self.graph.neighbours
        key = int(rng.integers(2**62))
        values = np.zeros((rows, self.graph.size), np.int64)
        step = max(1, _UPDATES_PER_CALL // (self.sweeps * self.graph.size))
        for start in range(0, rows, step):
            run, state = values[start : start + step], streams.stream(key, start)
            _gibbs(run, fields, factors, neighbours.starts, neighbours.items, self.sweeps, state)
        return np.asfortranarray(values, np.min_scalar_type(-self.fields.shape[1]))


@njit()
def _gibbs(
    values: Array, fields: Array, factors: Array, starts: Array, neighbours: Array, sweeps: int, state: Array
) -> None:
    size, states = fields.shape
    weights = np.empty(states)
    for row in values:
        # The first pass ignores the neighbours, which starts the chain at random.
        for sweep in range(sweeps + 1):
            for j in range(size):
                total = 0.0
                for a in range(states):
                    weight = fields[j, a]
                    for entry in range(starts[j], starts[j + 1] if sweep else 0):
                        weight *= factors[entry, row[neighbours[entry]], a]
                    total += weight
                    weights[a] = total
                drawn, row[j] = streams.uniform(state) * total, 0
                for a in range(states - 1):
                    row[j] += weights[a] <= drawn


def _check_size(graph: Graph, states: int) -> None:
    if graph.edge_count * states**2 > _MOST_PARAMETERS:
        raise Error(
            f"A field of {graph.edge_count:,} edges and {states:,} states is too large to simulate. Use a "
            "smaller one."
        )


def with_strength(graph: Graph, states: int, strength: float) -> FieldLaw:
    """Neighbours tend to agree, by as much as gives them the correlation `strength` on a tree.

    Columns with more than four neighbours spread the same total over them, or they would all freeze together.
    """
    _check_size(graph, states)
    degrees = graph.neighbours.sizes[graph.edges].max(axis=1)
    agreement = np.log((1 + (states - 1) * strength) / (1 - strength)) * 4 / np.maximum(degrees, 4)
    couplings = agreement[:, None, None] * np.eye(states)
    return FieldLaw(
        graph, np.zeros((graph.size, states)), couplings, _WEAK_SWEEPS if strength <= _WEAK else _SWEEPS
    )


def fitted(graph: Graph, states: Array, values: Array) -> FieldLaw:
    """Maximum pseudo-likelihood (Besag 1975), with a standard normal prior on the couplings."""
    from scipy import optimize, special

    rows, size = len(values), graph.size
    most_states = int(states.max())
    _check_size(graph, most_states)
    indicators = (values[:, :, None] == np.arange(most_states)) + 0.0
    observed = indicators.sum(axis=2, keepdims=True)
    shares = indicators.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
    centred = (indicators - shares) * observed
    absent = np.where(shares > 0, 0, -50.0)
    first, second = graph.edges.T
    places = np.broadcast_arrays(
        most_states * first[:, None, None] + np.arange(most_states)[:, None],
        most_states * second[:, None, None] + np.arange(most_states),
    )

    def unpack(vector: Array) -> tuple[Array, Array, sparse.sparray]:
        couplings = vector[size * most_states :]
        half = sparse.csr_array(
            (couplings, (places[0].ravel(), places[1].ravel())), shape=(size * most_states,) * 2
        )
        return vector[: size * most_states].reshape(size, most_states) + absent, couplings, half + half.T

    def loss(vector: Array) -> tuple[float, Array]:
        fields, couplings, matrix = unpack(vector)
        logs = special.log_softmax(
            fields + (centred.reshape(rows, -1) @ matrix).reshape(indicators.shape), axis=2
        )
        error = np.exp(logs) * observed - indicators
        slopes = np.einsum("iea,ieb->eab", error[:, first], centred[:, second])
        slopes += np.einsum("iea,ieb->eab", centred[:, first], error[:, second])
        gradient = np.concatenate([error.sum(axis=0).ravel(), slopes.ravel() + couplings])
        return couplings @ couplings / 2 - (indicators * logs).sum(), gradient

    best = optimize.minimize(
        loss, np.zeros(size * most_states + places[0].size), jac=True, method="L-BFGS-B"
    ).x
    fields, couplings, matrix = unpack(best)
    fields = fields - (matrix @ shares.ravel()).reshape(size, most_states)
    return FieldLaw(graph, fields, couplings.reshape(-1, most_states, most_states), _SWEEPS)

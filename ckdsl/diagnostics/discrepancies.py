"""Ways in which data can depart from its model, each with a number for every pair or column it may blame.

The numbers are on about the scale of a chi-square. None needs a known distribution: the copies supply it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ckdsl.arrays import Array, Ragged
from ckdsl.cells import Covariates
from ckdsl.compiler.part import Part
from ckdsl.diagnostics import regression
from ckdsl.diagnostics.chains import DiscreteChain, GaussianChain
from ckdsl.runtime import streams

_PAIRS_PER_COLUMN = 20
_BUSY = 200
_COARSE_STATES = 6
_INDICATORS = 3
# All pairs are screened while rows × features² stays below this.
_ALL_PAIRS_WORK = 2e10
_MOST_FEATURES = 8_000


@dataclass(frozen=True)
class Measured:
    """`values[e]` blames `items[e]`: a covariate, a pair, a triangle, or a covariate and an adjust column."""

    values: Array
    items: Array


def _near_pairs(part: Part) -> Array:
    """Pairs with no edge that share a neighbour or stand side by side; the nearest in order, if too many."""
    if part.graph.complete:
        return np.empty((0, 2), np.int64)
    matrix = part.graph.matrix
    through = matrix[:, np.flatnonzero(part.graph.neighbours.sizes <= _BUSY)]
    near = sparse.triu(
        (through @ through.T + sparse.eye_array(part.size, k=1) > 0) > (matrix > 0), k=1, format="coo"
    )
    pairs = np.column_stack([near.row, near.col]).astype(np.int64)
    return pairs[np.lexsort((pairs[:, 0], pairs[:, 1] - pairs[:, 0]))[: _PAIRS_PER_COLUMN * part.size]]


def _common_neighbours(part: Part, pairs: Array) -> Ragged:
    rows, columns = (part.graph.matrix[pairs[:, 0]] * part.graph.matrix[pairs[:, 1]]).nonzero()
    return Ragged.from_pairs(rows, columns.astype(np.int64), len(pairs))


class GaussianProbe:
    def __init__(self, part: Part, cells: Covariates) -> None:
        self.chain, self._known_mean = GaussianChain(part, cells), part.mean is not None
        self.owners, self._pairs = np.arange(part.size), _near_pairs(part)

    def measure(self, values: Array) -> tuple[Array, dict[str, Measured]]:
        """Residual features, (features, rows), and this part's own discrepancies."""
        chain, rest = self.chain, np.empty(values.shape[::-1])
        lists = chain.neighbours
        regression.gaussian_sweep(
            values.T, chain.design, lists.starts, lists.items, self.owners, streams.stream(0, 0), rest
        )
        used, squares = np.count_nonzero(rest, axis=1), rest * rest
        skew, kurtosis = (
            np.einsum("ji,ji->j", squares, rest) * used**0.5,
            np.einsum("ji,ji->j", squares, squares) * used - 3,
        )
        chunks = np.array_split(self._pairs, 1 + len(self._pairs) * len(values) // 4_000_000)
        products = np.concatenate([np.einsum("ei,ei->e", rest[c[:, 0]], rest[c[:, 1]]) for c in chunks])
        found = {
            "near": Measured(len(values) * products**2, self._pairs),
            # The root tames a statistic whose tail is far longer than a chi-square's.
            "normal": Measured(2 * np.sqrt(used * (skew**2 / 6 + kurtosis**2 / 24)), self.owners[:, None]),
        }
        if self._known_mean:
            found["mean"] = Measured(np.nansum(values, axis=0) ** 2, self.owners[:, None])
        return rest.astype(np.float32), found


class DiscreteProbe:
    def __init__(self, part: Part, cells: Covariates) -> None:
        self.chain, self._part, self._given = DiscreteChain(part, cells), part, cells.strata
        self._pairs = _near_pairs(part)
        self._between = _common_neighbours(part, self._pairs)
        self._triangles = np.empty((0, 3), np.int64)
        if part.derived.coupling == "edge":
            edges = part.graph.edges[: _PAIRS_PER_COLUMN * part.size]
            third = _common_neighbours(part, edges)
            triangles = np.column_stack([edges[third.owners], third.items])
            self._triangles = triangles[triangles[:, 2] > triangles[:, 1]][: _PAIRS_PER_COLUMN * part.size]
        # Both codings below come from each column's own counts, which every copy shares.
        self._coarse: dict[int, Array] = {}
        features = []
        for j, states in enumerate(part.states.tolist()):
            if part.ordered[j] and states <= _COARSE_STATES:
                features.append((j, -1))
                continue
            counts = np.bincount(cells.values[:, j].astype(np.int64) + 1, minlength=states + 1)[1:]
            common = np.argsort(-counts, kind="stable")
            features += (
                [(j, -1)]
                if part.ordered[j]
                else [(j, level) for level in common[: min(states - 1, _INDICATORS)]]
            )
            if states > _COARSE_STATES:
                quartile = 4 * (np.cumsum(counts) - counts) // max(1, counts.sum())
                self._coarse[j] = np.append(
                    quartile if part.ordered[j] else np.minimum(np.argsort(common), _COARSE_STATES), -1
                )
        self.owners, self._levels = np.array(features, np.int64).T.copy()

    def measure(self, values: Array) -> tuple[Array, dict[str, Measured]]:
        lists, states, given = self._part.graph.neighbours, self._part.states, self._given
        rest = regression.discrete_residuals(
            values.T, states, given, lists.starts, lists.items, self.owners, self._levels
        )
        rest /= np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-3)
        if self._coarse:
            values, states = values.copy(order="F"), np.minimum(states, _COARSE_STATES + 1)
            for j, coarse in self._coarse.items():
                values[:, j] = coarse[values[:, j]]
        near = regression.deviances(
            values.T, states, given, self._pairs, self._between.starts, self._between.items
        )
        pairs, third = self._triangles[:, :2].copy(), self._triangles[:, 2].copy()
        three_way = regression.deviances(values.T, states, given, pairs, np.arange(len(third) + 1), third)
        return rest, {"near": Measured(near, self._pairs), "three_way": Measured(three_way, self._triangles)}


class Probes:
    """All the parts together, since they are declared independent of one another and of `adjust`."""

    def __init__(self, parts: Sequence[Part], cells: Sequence[Covariates], adjusted: Array) -> None:
        self.each = [
            (GaussianProbe if part.rotates else DiscreteProbe)(part, own)
            for part, own in zip(parts, cells, strict=True)
        ]
        self._offsets = np.cumsum([0, *(part.size for part in parts)])[:-1]
        self._owners = np.concatenate(
            [probe.owners + offset for probe, offset in zip(self.each, self._offsets, strict=True)]
        )
        self._adjusted = adjusted.astype(np.float32)
        size = len(self._owners)
        self.all_pairs = size <= _MOST_FEATURES and len(cells[0].values) * size**2 <= _ALL_PAIRS_WORK
        self._apart = None
        if self.all_pairs and not (len(parts) == 1 and parts[0].graph.complete):
            joined = sparse.block_diag(
                [part.graph.matrix + sparse.eye_array(part.size) for part in parts], format="csr"
            )
            self._apart = sparse.csr_array(joined)[self._owners][:, self._owners].toarray() == 0

    def measure(self, values: Sequence[Array]) -> dict[str, Measured]:
        pieces = [probe.measure(own) for probe, own in zip(self.each, values, strict=True)]
        found = {}
        for name in dict.fromkeys(name for _, own in pieces for name in own):
            having = [
                (own[name], offset)
                for (_, own), offset in zip(pieces, self._offsets, strict=True)
                if name in own
            ]
            found[name] = Measured(
                np.concatenate([m.values for m, _ in having]),
                np.concatenate([m.items + offset for m, offset in having]),
            )
        rest = np.concatenate([features for features, _ in pieces])
        rows = rest.shape[1]
        if self._apart is not None:
            squares = rest @ rest.T
            squares *= squares
            squares *= self._apart
            pairs = np.column_stack([self._owners, self._owners[squares.argmax(axis=1)]])
            found["far"] = Measured(rows * squares.max(axis=1), pairs)
            found["spread"] = Measured(rows * squares.sum(axis=1), pairs)
        if self._adjusted.shape[1]:
            squares = (rest @ self._adjusted) ** 2
            found["adjust"] = Measured(
                rows * squares.max(axis=1), np.column_stack([self._owners, squares.argmax(axis=1)])
            )
        return {name: measured for name, measured in found.items() if len(measured.values)}

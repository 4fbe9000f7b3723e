"""Ways in which data can depart from its model, each with a number for every pair or column it concerns.

The numbers are on about the scale of a chi-square. None needs a known distribution: the copies supply it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array, Ragged, chunks
from ckdsl.compute.cells import Covariates
from ckdsl.compute.sampling import fixed_sample
from ckdsl.diagnostics import misfits, regression
from ckdsl.diagnostics.chains import DiscreteChain, GaussianChain
from ckdsl.diagnostics.misfits import Partners
from ckdsl.runtime import streams

# These bound the time of each copy. The p-value is exact whatever they are, and only the power changes.
_PAIRS_PER_COLUMN = 20
_BUSY = 200  # Pairs that meet only at a column of more neighbours are too many to count as near.
_COARSE_STATES = 6  # More states are pooled, as their tables would be mostly empty.
_INDICATORS = 3  # Unordered states enter by the commonest few, which have most of the rows.
# All pairs are screened among as many features as keep rows × features² below this, within these bounds.
_ALL_PAIRS_WORK, _LEAST_FEATURES, _MOST_FEATURES = 1.5e9, 100, 1_500


@dataclass(frozen=True)
class Measured:
    """One kind of discrepancy, measured on each of some items.

    `values[e]` is that of `items[e]`: a covariate, a pair, a triangle, or a covariate and a partner.
    `sizes[e]` is a correlation, or a skewness and an excess kurtosis.
    """

    values: Array
    items: Array
    sizes: Array

    @classmethod
    def of(cls, correlations: Array, items: Array, rows: int) -> Measured:
        """The discrepancies of `correlations` over so many `rows`: their squares times the rows."""
        return cls(rows * correlations**2, items, correlations)

    def shifted(self, start: int, *, partnered: bool) -> Measured:
        """With a part's columns numbered from `start`. If `partnered`, an item's second is no covariate."""
        return replace(self, items=self.items + ([start, 0] if partnered else start))

    def size(self, e: int) -> str:
        """The size of item `e`'s discrepancy, in words."""
        return misfits.shape(*self.sizes[e]) if self.sizes.ndim > 1 else misfits.correlation(self.sizes[e])


def strongest(correlations: Array, owners: Array, rows: int, others: Array | None = None) -> Measured:
    """Each of the `owners` with its strongest partner. Those are the `others`, or else are numbered."""
    best = np.abs(correlations).argmax(axis=1)
    items = np.column_stack([owners, best if others is None else others[best]])
    return Measured.of(correlations[np.arange(len(best)), best], items, rows)


def _paired(size: int, rows: int) -> Array:
    most = max(_LEAST_FEATURES, min(_MOST_FEATURES, int((_ALL_PAIRS_WORK / rows) ** 0.5)))
    return fixed_sample(size, most)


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
    if part.grouped:
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        pairs = pairs[part.unrelated(*pairs.T)]
    return pairs[
        np.lexsort((pairs[:, 0], np.abs(pairs[:, 1] - pairs[:, 0])))[: _PAIRS_PER_COLUMN * part.size]
    ]


def _common_neighbours(part: Part, pairs: Array) -> Ragged:
    rows, columns = (part.graph.matrix[pairs[:, 0]] * part.graph.matrix[pairs[:, 1]]).nonzero()
    return Ragged.from_pairs(rows, columns.astype(np.int64), len(pairs))


class GaussianProbe:
    """The discrepancies of a Gaussian part, and the `chain` that draws its copies."""

    def __init__(self, part: Part, cells: Covariates, partners: dict[str, Partners]) -> None:
        self.chain = GaussianChain(part, cells)
        self._known_mean = part.mean is not None
        self.owners = np.arange(part.size)
        self._pairs = _near_pairs(part)
        self._grouped = part.grouped
        self._design = cells.regressors
        self._paired = _paired(part.size, len(cells.values))
        self._real = misfits.RealMisfits(self._design, partners)

    def measure(self, values: Array) -> tuple[Array, Array, dict[str, Measured]]:
        """Residual features (features, rows), what other features are compared with, and the discrepancies.

        The discrepancies are those within the part. One group's boundary may lie in another, so with groups
        the residuals are compared with the plain columns.
        """
        residuals, rows, neighbours = np.empty(values.shape[::-1]), len(values), self.chain.neighbours
        design, state = self.chain.design, streams.stream(0, 0)
        regression.gaussian_sweep(
            values.T,
            design,
            self.chain.levels,
            neighbours.starts,
            neighbours.items,
            self.owners,
            state,
            residuals,
        )
        plain = residuals.T if not len(neighbours.items) else self._design.standard_residuals(values)
        skew, kurtosis, used = misfits.moments(residuals.T)
        runs = (self._pairs[run] for run in chunks(len(self._pairs), rows))
        others = plain.T if self._grouped else residuals
        products = np.concatenate(
            [[], *(np.einsum("ei,ei->e", residuals[c[:, 0]], others[c[:, 1]]) for c in runs)]
        )
        # The root tames a statistic whose tail is far longer than a chi-square's.
        abnormal = 2 * np.sqrt(used * (skew**2 / 6 + kurtosis**2 / 24))
        discrepancies = {
            "near": Measured.of(products, self._pairs, rows),
            "normal": Measured(abnormal, self.owners[:, None], np.column_stack([skew, kurtosis])),
            "curved": strongest(self._real.curved(plain[:, self._paired]), self._paired, rows, self._paired),
        }
        for kind, correlations in self._real.against_partners(plain).items():
            discrepancies[kind] = strongest(correlations, self.owners, rows)
        if self._known_mean:
            discrepancies["mean"] = Measured.of(
                np.nansum(values, axis=0) / rows**0.5, self.owners[:, None], rows
            )
        single_precision = residuals.astype(np.float32)
        others = others.astype(np.float32) if self._grouped else single_precision
        return single_precision, others, discrepancies


class DiscreteProbe:
    """The discrepancies of a discrete part, and the `chain` that draws its copies."""

    def __init__(self, part: Part, cells: Covariates, partners: dict[str, Partners]) -> None:
        self._partners = {
            kind: columns.matrix for kind, columns in partners.items() if not kind.startswith("given")
        }
        self.chain = DiscreteChain(part, cells)
        self._part = part
        self._given = cells.strata
        self._pairs = _near_pairs(part)
        self._boundaries = part.boundaries.take(part.units)
        self._between = _common_neighbours(part, self._pairs)
        self._triangles = np.empty((0, 3), np.int64)
        if part.derived.coupling == "edge" and not part.grouped:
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

    def _residuals(self, values: Array, boundaries: Ragged) -> Array:
        states, starts, items = self._part.states, boundaries.starts, boundaries.items
        residuals = regression.discrete_residuals(
            values.T, states, self._given, starts, items, self.owners, self._levels
        )
        return residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-3)

    def measure(self, values: Array) -> tuple[Array, Array, dict[str, Measured]]:
        """The same three results as `GaussianProbe.measure`, for state codes."""
        boundaries, states, given = self._boundaries, self._part.states, self._given
        residuals = self._residuals(values, boundaries)
        others = (
            self._residuals(values, Ragged(0 * boundaries.starts, boundaries.items[:0]))
            if self._part.grouped
            else residuals
        )
        if self._coarse:
            values = values.copy(order="F")
            states = np.minimum(states, _COARSE_STATES + 1)
            for j, coarse in self._coarse.items():
                values[:, j] = coarse[values[:, j]]
        near = regression.deviances(
            values.T, states, given, self._pairs, self._between.starts, self._between.items
        )
        pairs, third = self._triangles[:, :2].copy(), self._triangles[:, 2].copy()
        three_way = regression.deviances(values.T, states, given, pairs, np.arange(len(third) + 1), third)
        rows = len(values)
        discrepancies = {
            "near": Measured(near, self._pairs, np.sqrt(np.abs(near) / rows)),
            "three_way": Measured(three_way, self._triangles, np.sqrt(np.abs(three_way) / rows)),
        }
        for kind, matrix in self._partners.items():
            discrepancies[kind] = strongest(residuals @ matrix, self.owners, rows)
        return residuals, others, discrepancies


class Probes:
    """The probes of all the parts together, since the parts are declared independent of one another."""

    def __init__(
        self, parts: Sequence[Part], cells: Sequence[Covariates], partners: dict[str, Partners]
    ) -> None:
        self.by_part = [
            (GaussianProbe if part.rotates else DiscreteProbe)(part, part_cells, partners)
            for part, part_cells in zip(parts, cells, strict=True)
        ]
        self.partners = partners
        self._offsets = np.cumsum([0, *(part.size for part in parts)])[:-1]
        owners = np.concatenate(
            [probe.owners + offset for probe, offset in zip(self.by_part, self._offsets, strict=True)]
        )
        self._paired = _paired(len(owners), len(cells[0].values))
        self._owners = owners[self._paired]
        self.all_pairs = len(self._paired) == len(owners)
        self._apart = None
        if len(parts) > 1 or not parts[0].graph.complete:
            self._apart = np.ones((len(self._owners),) * 2, bool)
            for part, offset in zip(parts, self._offsets, strict=True):
                at = np.flatnonzero((self._owners >= offset) & (self._owners < offset + part.size))
                columns = self._owners[at] - offset
                self._apart[np.ix_(at, at)] = part.unrelated(columns[:, None], columns)

    def measure(self, values: Sequence[Array]) -> dict[str, Measured]:
        """The discrepancies of each part's `values`, by kind, with covariates numbered over all parts."""
        pieces = [probe.measure(part_values) for probe, part_values in zip(self.by_part, values, strict=True)]
        discrepancies = {}
        for name in dict.fromkeys(name for *_, of_part in pieces for name in of_part):
            having = (
                of_part[name].shifted(offset, partnered=name in self.partners)
                for (*_, of_part), offset in zip(pieces, self._offsets, strict=True)
                if name in of_part
            )
            fields = ((measured.values, measured.items, measured.sizes) for measured in having)
            discrepancies[name] = Measured(*map(np.concatenate, zip(*fields, strict=True)))
        if self._apart is not None:
            residuals = np.concatenate([piece[0] for piece in pieces])[self._paired]
            same = all(piece[0] is piece[1] for piece in pieces)
            others = residuals if same else np.concatenate([piece[1] for piece in pieces])[self._paired]
            products, rows = residuals @ others.T * self._apart, residuals.shape[1]
            discrepancies["far"] = far = strongest(products, self._owners, rows, self._owners)
            discrepancies["spread"] = Measured(
                rows * np.einsum("jk,jk->j", products, products), far.items, far.sizes
            )
        return {name: measured for name, measured in discrepancies.items() if len(measured.values)}

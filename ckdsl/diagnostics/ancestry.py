"""Population structure and close relatives, from two halves of the markers that a chain makes independent.

Linkage is local, so whatever one half finds among the rows shows in the other only if the rows share
ancestry.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ckdsl.compute import components
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.sampling import fixed_sample, spread
from ckdsl.design.absorb import Absorber
from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import count

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

LEAST_MARKERS, LEAST_ROWS, MOST_COMPONENTS = 100, 50, 20
# A component counts if the other half has this many times the usual variance along it, and if it is not just
# a few rows.
_RATIO, _FEWEST_ROWS = 1.4, 8
# Second-degree relatives have a correlation of 0.25.
_CLOSE = 0.2
# Clusters are sibships from this correlation, if their mean size is below this. Sibs have about a half.
_SIBS, _MOST_SIBS = 0.35, 50


class Halves:
    """Two halves of the markers, on these `rows` of `values`, less their fit on the confounders.

    The confounders are some `factors` and `numbers` of all the rows. `chains` numbers each column's
    chromosome. The `order` columns at the cut become a factor too. Each half has `most` columns at most.
    """

    def __init__(
        self,
        values: Array,
        chains: Array,
        order: int,
        rows: Array,
        factors: list[Array],
        numbers: Array,
        most: int,
    ) -> None:
        size = len(chains)
        factors = [factor[rows] for factor in factors]
        self.rows = rows
        ends = np.flatnonzero(np.diff(chains)) + 1
        low = high = ends[np.abs(ends - size / 2).argmin()] if len(ends) else 0
        if abs(low - size / 2) > size / 4:
            gap = max(order, min(200, size // 10))
            low, high = size // 2 - gap, size // 2 + gap
            cut = values[np.ix_(rows, size // 2 + np.arange(order))]
            factors.append(np.unique(cut, axis=0, return_inverse=True)[1].ravel())
        absorber = Absorber(factors, numbers[rows])
        self._cells = []
        self._freedom = len(rows) - absorber.rank
        for first, last in ((0, low), (high, size)):
            columns = first + fixed_sample(last - first, most)
            pieces = []
            for run in chunks(len(columns), 8 * len(rows)):
                cells = components.standard(values.T[np.ix_(columns[run], rows)].T)
                # A rare allele would make its few carriers look alike.
                common = cells[:, np.square(cells).max(axis=0) * len(rows) < 40]
                pieces.append(absorber.residual(common).T.astype(np.float32))
            self._cells.append(np.vstack(pieces).T)

    def structure(self, level: float) -> list[tuple[float, float]]:
        """The p-value and the variance ratio of each leading component that the second half confirms.

        Each such component is then projected out. The tail is the bound of Laurent and Massart (2000) on a
        quadratic form.
        """
        first, second = self._cells
        confirmed: list[tuple[float, float]] = []
        if not first.size or not second.size:
            return confirmed
        total = np.einsum("ij,ij", second, second)
        for axis in _leading(first, MOST_COMPONENTS + 5)[1][: min(MOST_COMPONENTS, self._freedom // 4)]:
            usual = total / self._freedom
            along = np.square(axis @ second).sum()
            if along <= _RATIO * usual + 1e-6 or np.sum(axis**4) > 1 / _FEWEST_ROWS:
                continue
            gram = second @ second.T if len(second) < second.shape[1] else second.T @ second
            scatter = np.sqrt(max(np.vdot(gram, gram) - usual**2 * self._freedom, 1e-9)) / self._freedom
            largest = (max(_leading(second, 3)[0][0], along) - usual) / self._freedom
            root = (np.sqrt(scatter**2 + 2 * largest * (along - usual)) - scatter) / (2 * largest)
            if (p_value := MOST_COMPONENTS * np.exp(-(root**2))) < level:
                confirmed.append((float(p_value), float(along / usual)))
                self._freedom -= 1
                for cells in self._cells:
                    cells -= np.outer(axis @ cells, axis).T
                total = np.einsum("ij,ij", second, second)
        return confirmed

    def relatives(self, most: int) -> tuple[float, Array, float]:
        """Look for close relatives among `most` of the rows.

        Returns the p-value, the close pairs from the closest, and the correlation of the closest. Among
        unrelated rows, the pairs that one half finds most alike would have random ranks in the other.
        """
        sampled = spread(len(self.rows), most)
        halves = (cells[sampled] for cells in self._cells)
        scaled = (half / np.maximum(np.linalg.norm(half, axis=1, keepdims=True), 1e-6) for half in halves)
        first, second = (np.triu(half @ half.T, 1) for half in scaled)
        pairs = np.argwhere(first > _CLOSE)
        pairs = pairs[np.argsort(-first[*pairs.T], kind="stable")]
        taken: dict[int, float] = {}
        for a, b in pairs[:1_000].tolist():
            if a not in taken and b not in taken and len(taken) < 32:
                taken[a] = taken[b] = second[a, b]
        alike = np.minimum.accumulate(list(taken.values())[::2])
        pair_count = len(first) * (len(first) - 1) / 2
        p_values = [
            3 * (np.count_nonzero(second >= alike[t - 1]) / pair_count) ** t
            for t in (1, 3, 9)
            if t <= len(alike) and alike[t - 1] > _CLOSE
        ]
        # With few chromosomes, as in a cross, many pairs are a little alike by chance.
        pairs = pairs[
            np.minimum(first, second)[*pairs.T]
            > max(_CLOSE, 3.5 * np.sqrt(np.vdot(second, second) / pair_count))
        ]
        correlations = (first[*pairs.T] + second[*pairs.T]) / 2
        return (
            float(min([1.0, *p_values])),
            self.rows[sampled][pairs[np.argsort(-correlations, kind="stable")]],
            correlations.max(initial=0),
        )


def _leading(cells: Array, count: int) -> tuple[Array, Array]:
    """Nearly the largest squared singular values, and their vectors over the rows, one in each row."""
    frame = np.random.default_rng(0).standard_normal((cells.shape[1], min(count, *cells.shape)), np.float32)
    for _ in range(4):
        for _ in range(2):
            frame = cells.T @ (cells @ frame)
        frame = np.linalg.qr(frame)[0]
    axes, sizes, _ = np.linalg.svd(cells @ frame, full_matrices=False)
    return sizes**2, axes.T


def one_region(values: Array, chains: Array, positions: Array | None) -> bool:
    """Whether the markers are so few megabases of tight linkage that no two halves are independent."""
    if positions is None or chains.max() > chains.min() or not 1e3 < np.ptp(positions) < 5e6:
        return False
    cells = components.standard(values[:1_000, spread(values.shape[1], 500)])
    return bool(np.mean(np.einsum("ij,ij->j", cells[:, 1:], cells[:, :-1]) ** 2) > 0.1)


def correlation_within(cells: Array, codes: Array) -> float:
    """The mean correlation over the markers' `cells` of two rows that share a cluster."""
    codes = np.unique(codes, return_inverse=True)[1]
    sums = pd.DataFrame(cells).groupby(codes).sum().to_numpy()
    sizes, squares = np.bincount(codes), float(np.square(cells).sum())
    pairs = sizes @ (sizes - 1)
    return float((np.square(sums).sum() - squares) / max(pairs, 1) / max(squares / len(cells), 1e-9))


def are_sibships(cells: Array, codes: Array, rows: Array) -> bool:
    """Whether the clusters are so small and so alike that no ancestry or closer kinship is left in them.

    `codes` has every row's cluster, and `cells` the standardised markers of some `rows`.
    """
    return len(codes) < _MOST_SIBS * codes.max() and correlation_within(cells, codes[rows]) > _SIBS


def shared_ancestry(study: ModelledStudy, level: float, *, thorough: bool) -> Iterator[Departure]:
    """Departures for population structure and relatives, in the widest chain of states if there is one."""
    parts = study.layout.parts
    chained = [
        i
        for i, part in enumerate(parts)
        if not part.rotates
        and part.graph.band is not None
        and part.graph.band <= 3
        and (part.states.max() <= 5 or part.spec.dosages)
    ]
    i = max(chained, key=lambda i: parts[i].size, default=None)
    if i is None or parts[i].size < LEAST_MARKERS or study.rows < LEAST_ROWS:
        return
    part, cells = parts[i], study.cells[i]
    chains = part.graph.components()
    places = study.layout.places.get("pos", [None] * len(study.layout.units.of))
    positions = np.array(places[study.layout.span(i)])
    if one_region(cells.values, chains, positions if positions.dtype.kind in "if" else None):
        return
    # Faint structure matters more as the rows grow, and so more cells are searched. Relatives tend to stand
    # together, so the rows are a few runs.
    budget = int(np.clip(cells.values.size / (10 if thorough else 150), 4e6 if thorough else 2.5e5, 4e7))
    rows = spread(study.rows, budget // (2_000 if thorough else 600))
    numbers = study.confounders.numbers()
    most = min(budget // len(rows), 5_000)
    halves = Halves(
        cells.values,
        chains,
        order=part.graph.band or 0,
        rows=rows,
        factors=[cells.strata + 1],
        numbers=numbers,
        most=most,
    )
    if confirmed := halves.structure(level):
        largest = max(ratio for _, ratio in confirmed)
        size = f"{count(len(confirmed), 'component')}, with up to {largest:.1f} times the usual variance"
        wanted = study.spec.components + len(confirmed)
        yield Departure(
            "structure",
            min(confirmed)[0],
            np.array([[-1, 0]]),
            singled_out=True,
            size=size,
            partners=(str(wanted),),
        )
    # Rows that move only within their families may be related to any others.
    if study.spec.rows.related:
        return
    if cells.families:
        markers = cells.values.T[np.ix_(fixed_sample(part.size, 500), rows)].T
        if are_sibships(components.standard(markers), cells.strata + 1, rows):
            return
    p_value, pairs, closest = halves.relatives(4_000 if thorough else 2_000)
    if p_value < level and len(pairs):
        labels = study.dataset.index
        names = " and ".join(
            str(labels[row]) if study.dataset.row_names and row < len(labels) else f"row {row + 1}"
            for row in pairs[0]
        )
        size = f"{count(len(pairs), 'pair')}, of which {names} have a correlation of {closest:.2f}"
        yield Departure("relatives", p_value, np.array([[-1]]), singled_out=True, size=size)

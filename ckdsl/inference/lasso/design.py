"""The standardised design matrix, as a view of the stored data: codes stay one byte a cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array, chunks, padded
from ckdsl.compute.packed import ByColumn, Packed, pieces
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.sets import Sets
from ckdsl.compute.threads import Threads
from ckdsl.compute.workers import Workers
from ckdsl.inference.lasso import cells, counts

# A design of at most this many cells is also kept as float32, which saves decoding it on every pass.
CACHED_CELLS = 2**26
# A source, whether to take it as allele counts, some of its rows, and a setting for each.
_Piece = tuple[Any, bool, Array, Array]


def as_source(values: Any) -> Any:
    """`values` (n, k) as a read-only source (k, n), without a copy for Fortran-ordered float64 or int8."""
    if isinstance(values, Packed):
        return values.T
    if values.dtype.kind == "f":
        source = np.ascontiguousarray(values.T, dtype=np.float64)
    elif values.dtype == np.int8 or values.max(initial=0) <= np.iinfo(np.int8).max:
        source = np.ascontiguousarray(values.T, dtype=np.int8)
    else:
        source = np.ascontiguousarray(np.where(values < 0, np.nan, values).T)
    source.flags.writeable = False
    return source


def _floor(source: Array) -> float:
    return -np.inf if source.dtype.kind == "f" else 0.0


@dataclass(frozen=True, eq=False)
class ColumnRefs:
    """Where each of c coded columns is stored. Every field has shape (c,)."""

    source: Array
    row: Array
    level: Array  # the state that the column indicates, or -1 for the values themselves
    twin: Array  # the same number for columns whose observed cells share in the mean that fills missing ones


class Design:
    """`width` columns over `n` rows, filled, centred and scaled to unit variance.

    A column that is constant, or not `wanted`, reads as zeros and is not `usable`. With `sets`, a linear fit
    sees the columns `within` those, in `write` and in `products`.
    """

    def __init__(
        self,
        sources: Sequence[Array],
        columns: ColumnRefs,
        workers: Threads,
        wanted: Array | None = None,
        *,
        raw: bool = False,
        sets: Sets | None = None,
    ) -> None:
        self.sources, self.columns, self.workers, self.sets = sources, columns, workers, sets
        self.n, self.width = sources[0].shape[1], len(columns.row)
        self._counts = [
            self.large and (columns.level[columns.source == number] < 0).all() and counts.holds_counts(source)
            for number, source in enumerate(sources)
        ]
        seen, mean, squares = self._pass(
            _moments, columns.level, np.arange(self.width), np.empty((3, self.width)), 2
        )
        fill = (np.bincount(columns.twin, mean) / np.maximum(np.bincount(columns.twin), 1))[columns.twin]
        absent = 1 - seen / self.n
        centre = mean + absent * (fill - mean)
        spread = np.sqrt(squares / self.n + absent * (1 - absent) * (fill - mean) ** 2)
        self.usable = spread > 1e-13 * np.abs(centre)
        if wanted is not None:
            self.usable &= wanted
        factor = np.divide(1, spread, out=np.zeros(self.width), where=self.usable)
        self._recipes = np.column_stack([columns.level, fill, centre, factor])
        if raw:
            self._recipes[:, 2:] = 0.0, 1.0

    @classmethod
    def of(cls, X: Array, workers: Threads, *, raw: bool = False) -> Design:
        """The design of a plain (n, p) matrix of numbers, which if `raw` are not centred or scaled."""
        positions = np.arange(X.shape[1])
        columns = ColumnRefs(np.zeros_like(positions), positions, np.full_like(positions, -1), positions)
        return cls([as_source(np.asarray(X, dtype=np.float64))], columns, workers, raw=raw)

    def _tasks(self, which: Array, cost: int) -> Iterator[tuple[Array, Array]]:
        """Runs of positions in `which` that share a source, for work of `cost` on each cell."""
        owner = self.columns.source[which]
        for number in np.flatnonzero(np.bincount(owner)).tolist():
            positions = np.flatnonzero(owner == number)
            if isinstance(self.sources[number], ByColumn):
                positions = positions[np.argsort(self.columns.row[which[positions]], kind="stable")]
            for run in self.workers.split(len(positions), self.n * cost):
                yield self.sources[number], positions[run]

    def _pass(
        self, work: Callable[[_Piece], Array], settings: Array, which: Array, out: Array, cost: int
    ) -> Array:
        """Fill `out` (m, which) with `work` on those columns, each with its own `settings`."""
        tasks = list(self._tasks(which, cost))
        remote = [task for task in tasks if self.workers.client and isinstance(task[0], ByColumn)]

        def piece(task: tuple[Array, Array]) -> _Piece:
            columns = which[task[1]]
            return (
                task[0],
                self._counts[self.columns.source[columns[0]]],
                self.columns.row[columns],
                settings[columns],
            )

        def here(task: tuple[Array, Array]) -> None:
            out[:, task[1]] = work(piece(task))

        if remote:
            outputs = Workers(1, self.workers.client).map(
                work, map(piece, remote), len(remote), "Scoring columns"
            )
            for (_, at), part in zip(remote, outputs, strict=True):
                out[:, at] = part
        self.workers.run(here, [task for task in tasks if not (remote and isinstance(task[0], ByColumn))])
        return out

    def _decode(self, which: Array, recipes: Array, places: Array, out: Array) -> None:
        def decode(task: tuple[Array, Array]) -> None:
            source, at = task
            for run, block, rows in pieces(source, self.columns.row[which[at]]):
                cells.decode(block, _floor(source), rows, recipes[at[run]], places[at[run]], out)

        self.workers.run(decode, self._tasks(which, 4))

    @cached_property
    def _cache(self) -> Array | None:
        if self.large:
            return None
        positions = np.arange(self.width)
        out = padded(self.width, self.n, np.float32)
        self._decode(positions, self._recipes, positions, out)
        return out

    def write(self, which: Array, places: Array, out: Array) -> None:
        """Put the standardised columns `which` in the rows `places` of the `padded` array `out`."""
        if out.dtype == np.float32 and (cache := vars(self).get("_cache")) is not None:
            out[places] = cache[which]
        else:
            self._decode(which, self._recipes[which], places, out)
        for run in chunks(len(places), self.n) if self.sets else ():
            out[places[run], : self.n] = self.within(out[places[run], : self.n])

    def within(self, vectors: Array) -> Array:
        """The `vectors` (m, n) less their means in any sets."""
        return vectors if self.sets is None else self.sets.centred(vectors)

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that the sets take, beyond the constant's."""
        return 0 if self.sets is None else len(self.sets) - 1

    def dense(self, which: Array, *, standardised: bool = True) -> Array:
        """The filled columns `which` as a float64 matrix (n, len(which))."""
        recipes = self._recipes[which]
        out = np.empty((len(which), self.n))
        if not standardised:
            recipes[:, 2:] = 0.0, 1.0
        self._decode(which, recipes, np.arange(len(which)), out)
        return out.T

    @property
    def large(self) -> bool:
        """Whether the design has too many cells to be kept as float32."""
        return self.n * self.width > CACHED_CELLS

    def products(self, vectors: Array, which: Array | None = None, beyond: float = 0.0) -> Array:
        """The float32 inner products of `vectors` (m, n) with the columns `which`, or all, in one pass.

        Those that are smaller than `beyond` may be rough.
        """
        right = padded(len(vectors), self.n, np.float32)
        right[:, : self.n] = self.within(vectors)
        cache = self._cache
        columns = np.arange(self.width) if which is None else which
        if cache is None:
            out = np.empty((len(vectors), len(columns)), np.float32)
            # Allele counts are multiplied many at a time.
            cost = 1 if all(self._counts) else 1 + len(vectors) // 2
            return self._pass(partial(_products, right, beyond), self._recipes, columns, out, cost)
        out = np.empty((len(vectors), self.width), np.float32)
        runs = self.workers.split(self.width, self.n * len(vectors))
        self.workers.run(lambda run: cells.products(cache, right, run.start, run.stop, out), runs)
        return out if which is None else out[:, which]


def _moments(piece: _Piece) -> Array:
    source, counted, rows, levels = piece
    if counted:
        return counts.moments(source, rows)
    out = np.empty((len(rows), 3))
    for run, block, block_rows in pieces(source, rows):
        cells.moments(block, _floor(source), block_rows, levels[run], out[run])
    return out.T


def _products(right: Array, beyond: float, piece: _Piece) -> Array:
    source, counted, rows, recipes = piece
    if counted:
        return counts.products(source, rows, recipes, right[:, : source.shape[1]], beyond)
    out = np.empty((len(rows), len(right)), np.float32)
    buffer = padded(4, source.shape[1], np.float32)
    # An array that came from another process may be read-only, or off its cache line.
    vectors = padded(len(right), source.shape[1], np.float32)
    vectors[:] = right
    for run, block, block_rows in pieces(source, rows):
        cells.decoded_products(block, _floor(source), block_rows, recipes[run], vectors, buffer, out[run])
    return out.T


def orthonormal_basis(fixed: Regressors) -> Array:
    """(r, n) orthogonal rows of mean square 1: the constant, and the `fixed` numbers within any levels."""
    n = len(fixed.numbers)
    varied = fixed.within(standardised(fixed.numbers).T).T
    left, sizes, _ = np.linalg.svd(varied, full_matrices=False)
    return np.vstack([np.ones(n), math.sqrt(n) * left.T[sizes > 1e-9 * math.sqrt(n)]])


def standardised(matrix: Array) -> Array:
    """The columns of `matrix` (n, m) that vary, with mean 0 and variance 1."""
    varied = matrix[:, np.ptp(matrix, axis=0) > 0]
    varied = varied - varied.mean(axis=0)
    varied /= np.abs(varied).max(axis=0)
    return varied / varied.std(axis=0)


def residualised(vectors: Array, basis: Array) -> Array:
    """`vectors` (m, n) less their projections on an `orthonormal_basis` (r, n)."""
    return vectors - (vectors @ basis.T / basis.shape[1]) @ basis

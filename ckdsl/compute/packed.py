"""Genotypes in a scratch file: allele counts at two bits a cell, and dosages at a byte.

A handle is small, so a task can carry it.
"""

from __future__ import annotations

import mmap
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from io import FileIO
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ckdsl.compute import bits, scratch
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.workers import Workers
from ckdsl.errors import DataError

# A part of a genotype file with more cells than this is packed, as each copy would take 128 MB.
LEAST_CELLS = 2**27
# Columns are unpacked about this many cells at a time, which stay in the processor's cache.
_PIECE_CELLS = 2**20
# Scattered columns are picked from a map of about this many bytes of the file at a time.
_WINDOW = 2**23


@dataclass(frozen=True)
class ColumnFacts:
    """Each column's `missing` cells, `largest` code and `checksum`, and whether it is `constant`."""

    missing: Array
    largest: Array
    constant: Array
    checksum: Array


@dataclass(frozen=True, eq=False)
class Packed:
    """A handle on a matrix (rows, columns) of allele counts: of the `stored` rows, those `kept`, or all.

    Indexing it by rows and columns reads them. The two indices are taken each on its own, as by `np.ix_`.
    """

    path: str
    stored: int
    width: int
    kept: Array | None = None
    dtype = np.dtype(np.int8)

    @staticmethod
    def column_bytes(rows: int) -> int:
        """The bytes of one column, which are a whole number of words."""
        return 8 * bits.width(rows)

    @classmethod
    def empty(cls, rows: int, width: int) -> Self:
        """A matrix of this shape in a new file of the current scratch folder."""
        room = scratch.current()
        assert room is not None
        return cls(room.file(cls.column_bytes(rows) * width), rows, width)

    def __len__(self) -> int:
        return self.stored if self.kept is None else len(self.kept)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self), self.width

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self) * self.width

    @property
    def T(self) -> ByColumn:
        """The transpose, which reads nothing until it is indexed."""
        return ByColumn(self)

    def of_rows(self, rows: Any) -> Packed:
        """A handle on these rows of the same file."""
        if isinstance(rows, slice) and rows == slice(None):
            return self
        kept = (np.arange(self.stored, dtype=np.uint32) if self.kept is None else self.kept)[rows].ravel()
        return replace(self, kept=None if np.array_equal(kept, np.arange(self.stored)) else kept)

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows, columns = key
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.width))
        cells = self.of_rows(rows).read(np.ravel(columns))
        return cells if np.ndim(columns) else cells[:, 0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:, :], dtype)

    def read(self, columns: Array, out: Array | None = None) -> Array:
        """The codes (rows, columns) of these columns: the transpose of `out`, if that is given."""
        out = np.empty((len(columns), len(self)), np.int8) if out is None else out
        for _ in self.pieces(columns, out):
            pass
        return out.T

    def pieces(self, columns: Array, out: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Runs of `columns`, each with its cells (columns, rows), in `out` or a buffer that is reused."""
        span, kept = self._span(32)
        step = -(-_PIECE_CELLS // (32 * (span.stop - span.start)) // 4) * 4
        buffer = np.empty((min(step, len(columns)), len(self)), np.int8)
        for run, words in self.words(columns, step, span):
            into = buffer[: len(words)] if out is None else out[run]
            bits.unpack(words.view(np.uint8), np.empty(0, np.uint32) if kept is None else kept, into)
            yield run, into

    def _span(self, per_word: int) -> tuple[slice, Array | None]:
        """The words of a column that hold the kept rows; and their places there, unless they come first."""
        if self.kept is None or not len(self.kept):
            return slice(0, -(-max(len(self), 1) // per_word)), None
        span = slice(int(self.kept.min()) // per_word, int(self.kept.max()) // per_word + 1)
        kept = self.kept - np.uint32(per_word * span.start)
        return span, None if np.array_equal(kept, np.arange(len(kept))) else kept

    @property
    def mask(self) -> Array:
        """The words that mark the kept rows among the stored ones."""
        return bits.mask(self.stored, self.kept)

    def words(self, columns: Array, step: int, span: slice = slice(None)) -> Iterator[tuple[slice, Array]]:
        """Runs of `step` columns as stored, or a `span` of their words, in a buffer that is overwritten."""
        size = self.column_bytes(self.stored)
        buffer = np.empty((min(step, len(columns)), len(range(size // 8)[span])), np.uint64)
        try:
            with open(self.path, "rb", buffering=0) as stream:
                for start in range(0, len(columns), step):
                    batch = columns[start : start + step].astype(np.int64)
                    cuts = np.flatnonzero(np.diff(batch * size // _WINDOW)) + 1
                    for a, b in pairwise([0, *cuts.tolist(), len(batch)]):
                        _fill(buffer[a:b], stream, batch[a:b], size, span)
                    yield slice(start, start + len(batch)), buffer[: len(batch)]
        except OSError as problem:
            raise DataError(
                f"The scratch file {self.path} cannot be read: {problem.strerror}. Name another folder with "
                "--scratch."
            ) from None

    def write(self, start: int, values: Array) -> None:
        """Put (rows, k) codes in the columns from `start`. To do so again does no harm."""
        self.write_words(start, bits.pack(values.T))

    def write_words(self, start: int, words: Array) -> None:
        """Put columns that are already packed in the columns from `start`."""
        with scratch.writing(self.path), open(self.path, "r+b") as stream:
            stream.seek(start * self.column_bytes(self.stored))
            stream.write(words.data)

    @cached_property
    def summary(self) -> ColumnFacts:
        """What one pass tells of each column, on the kept rows."""
        counts = np.empty((self.width, 4), np.int64)
        sums = np.empty(self.width, np.int64)
        mask = self.mask
        for run, words in self.words(np.arange(self.width), next(chunks(self.width, self.stored)).stop):
            seen, total, squares = bits.pair_sums(words, words, mask)[:3]
            ones, twos = 2 * total - squares, (squares - total) // 2
            counts[run] = np.column_stack([seen - ones - twos, ones, twos, len(self) - seen])
            sums[run] = list(map(zlib.crc32, words & mask))
        occur = counts[:, :3] > 0
        return ColumnFacts(counts[:, 3], (np.arange(3) * occur).max(axis=1), occur.sum(axis=1) < 2, sums)


class PackedDosages(Packed):
    """The same for the codes of dosages, which take a byte each. Their `words` are not for `bits`."""

    @staticmethod
    def column_bytes(rows: int) -> int:
        """The bytes of one column, which are a whole number of words."""
        return 8 * -(-rows // 8)

    def pieces(self, columns: Array, out: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Runs of `columns`, each with its cells (columns, rows), in `out` or a buffer that is reused."""
        span, kept = self._span(8)
        for run, words in self.words(
            columns, -(-_PIECE_CELLS // (8 * (span.stop - span.start)) // 4) * 4, span
        ):
            cells = words.view(np.int8)
            cells = cells[:, : len(self)] if kept is None else cells.take(kept, axis=1)
            if out is not None:
                out[run] = cells
            yield run, np.ascontiguousarray(cells)

    def write(self, start: int, values: Array) -> None:
        """Put (rows, k) codes in the columns from `start`. To do so again does no harm."""
        cells = np.full((values.shape[1], self.column_bytes(self.stored)), -1, np.int8)
        cells[:, : self.stored] = values.T
        self.write_words(start, cells.view(np.uint64))

    def extended(self, values: Array) -> Self:
        """A handle on the same file, once these (rows, k) codes follow its columns."""
        for run in chunks(values.shape[1], self.stored):
            self.write(self.width + run.start, values[:, run])
        return replace(self, width=self.width + values.shape[1])

    @cached_property
    def summary(self) -> ColumnFacts:
        """What one pass tells of each column, on the kept rows."""
        missing, largest, least, sums = np.empty((4, self.width), np.int64)
        for run, cells in self.pieces(np.arange(self.width)):
            missing[run], largest[run] = np.count_nonzero(cells < 0, axis=1), cells.max(axis=1)
            # As an unsigned number the code for missing is the largest, so it is never the minimum.
            least[run] = cells.view(np.uint8).min(axis=1)
            sums[run] = list(map(zlib.crc32, cells))
        return ColumnFacts(missing, np.maximum(largest, 0), least >= largest, sums)


def _fill(out: Array, stream: FileIO, columns: Array, size: int, span: slice) -> None:
    """Read a `span` of the words of these columns, which have `size` bytes each."""
    first, end = int(columns.min()), int(columns.max()) + 1
    if os.fstat(stream.fileno()).st_size < end * size:
        raise OSError(0, "it is cut short")
    if out[0].nbytes == size and (np.diff(columns) == 1).all():
        stream.seek(first * size)
        if stream.readinto(out.data) != out.nbytes:
            raise OSError(0, "it is cut short")
        return
    pages, skipped = divmod(first * size, mmap.ALLOCATIONGRANULARITY)
    length = skipped + (end - first) * size
    start = pages * mmap.ALLOCATIONGRANULARITY
    window = mmap.mmap(stream.fileno(), length, access=mmap.ACCESS_READ, offset=start)
    words = np.frombuffer(window, np.uint64, offset=skipped).reshape(-1, size // 8)
    if out[0].nbytes == size:
        words.take(columns - first, 0, out, "clip")
    else:
        out[:] = words[columns - first, span]


@dataclass(frozen=True, eq=False)
class ByColumn:
    """The transpose of a packed matrix."""

    T: Packed
    dtype = Packed.dtype

    def __len__(self) -> int:
        return self.T.width

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of columns and of rows of the packed matrix."""
        return self.T.width, len(self.T)

    def __getitem__(self, key: Any) -> Array:
        return self.T[key[::-1] if isinstance(key, tuple) else (slice(None), key)].T


def workers_for(matrices: Iterable[Any], workers: Workers) -> Workers:
    """The `workers`, but without their cluster unless it can read all the `matrices` for itself."""
    return workers if all(isinstance(matrix, Packed) for matrix in matrices) else Workers(workers.jobs)


def pieces(source: Any, rows: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of the `rows` of a source (columns, n) that may be packed.

    Each comes with an array that holds it, and with its rows in that array.
    """
    if not isinstance(source, ByColumn):
        yield slice(None), source, rows
        return
    for run, block in source.T.pieces(rows):
        block.flags.writeable = False
        yield run, block, np.arange(len(block))

"""Codes 0 to 2, or missing, at two bits a cell in a scratch file. A handle is small, so a task can carry
it."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ckdsl import bits, scratch
from ckdsl.arrays import Array, chunks
from ckdsl.errors import DataError

# A part of a PLINK file with more cells than this is packed.
LEAST_CELLS = 2**27
# Columns are unpacked about this many cells at a time, which stay in the processor's cache.
_PIECE_CELLS = 2**20
# Columns are read in one call, with what lies between them, if that is fewer bytes than this.
_LEAST_SKIPPED = 40_000


def stride(rows: int) -> int:
    """The bytes of one column."""
    return 8 * bits.width(rows)


@dataclass(frozen=True, eq=False)
class Packed:
    """It stands for an int8 matrix (rows, columns): of the `stored` rows, those `kept`, or all.

    Indexing it by rows and columns reads them. The two indices are taken each on its own, as by `np.ix_`.
    """

    path: str
    stored: int
    width: int
    kept: Array | None = None
    dtype = np.dtype(np.int8)

    @classmethod
    def empty(cls, rows: int, width: int) -> Packed:
        room = scratch.current()
        assert room is not None
        return cls(room.file(stride(rows) * width), rows, width)

    def __len__(self) -> int:
        return self.stored if self.kept is None else len(self.kept)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def size(self) -> int:
        return len(self) * self.width

    @property
    def T(self) -> ByColumn:
        return ByColumn(self)

    def of_rows(self, rows: Any) -> Packed:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        kept = (np.arange(self.stored, dtype=np.uint32) if self.kept is None else self.kept)[rows].ravel()
        return replace(self, kept=None if np.array_equal(kept, np.arange(self.stored)) else kept)

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows, columns = key
        found = (
            self.of_rows(rows)
            .read(
                np.arange(*columns.indices(self.width)) if isinstance(columns, slice) else np.ravel(columns)
            )
            .T
        )
        return found[:, 0] if np.ndim(columns) == 0 and not isinstance(columns, slice) else found

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:, :], dtype)

    def read(self, columns: Array) -> Array:
        """(columns, rows)."""
        out = np.empty((len(columns), len(self)), np.int8)
        for run, block in self.pieces(columns):
            out[run] = block
        return out

    def pieces(self, columns: Array) -> Iterator[tuple[slice, Array]]:
        """Runs of `columns`, each with its cells (columns, rows) in a buffer that the next one overwrites."""
        step = -(-_PIECE_CELLS // self.stored // 4) * 4
        buffer = np.empty((min(step, len(columns)), len(self)), np.int8)
        kept = np.empty(0, np.uint32) if self.kept is None else self.kept
        for run, words in self.words(columns, step):
            bits.unpack(words.view(np.uint8), kept, buffer)
            yield run, buffer[: len(words)]

    @property
    def mask(self) -> Array:
        return bits.mask(self.stored, self.kept)

    def words(self, columns: Array, step: int) -> Iterator[tuple[slice, Array]]:
        """Runs of `step` columns as they are stored, in a buffer that the next one overwrites."""
        size, width = stride(self.stored), bits.width(self.stored)
        buffer = np.empty((min(step, len(columns)), width), np.uint64)
        between = buffer[:0]

        def fill(into: Array, first: int) -> Array:
            stream.seek(first * size)
            if stream.readinto(into.data) != into.nbytes:
                raise OSError(0, "it is cut short")
            return into

        try:
            with open(self.path, "rb", buffering=0) as stream:
                for start in range(0, len(columns), step):
                    own = columns[start : start + step].astype(np.int64)
                    skipped = (np.diff(own) - 1) * size
                    cuts = (np.flatnonzero((skipped < 0) | (skipped >= _LEAST_SKIPPED)) + 1).tolist()
                    for a, b in pairwise([0, *cuts, len(own)]):
                        first, span = int(own[a]), int(own[b - 1] - own[a]) + 1
                        if span == b - a:
                            fill(buffer[a:b], first)
                            continue
                        between = between if len(between) >= span else np.empty((span, width), np.uint64)
                        fill(between[:span], first).take(own[a:b] - first, 0, buffer[a:b], "clip")
                    yield slice(start, start + len(own)), buffer[: len(own)]
        except OSError as problem:
            raise DataError(
                f"The scratch file {self.path} cannot be read: {problem.strerror}. Name another folder with "
                "--scratch."
            ) from None

    def write(self, start: int, values: Array) -> None:
        """Put (rows, k) codes in the columns from `start`. To do so again does no harm."""
        self.write_words(start, bits.pack(values.T))

    def write_words(self, start: int, words: Array) -> None:
        with scratch.writing(self.path), open(self.path, "r+b") as stream:
            stream.seek(start * stride(self.stored))
            stream.write(words.data)

    @cached_property
    def summary(self) -> tuple[Array, Array]:
        """(columns, 4) counts of the codes 0, 1, 2 and missing, and each column's checksum."""
        counts, sums, mask = np.empty((self.width, 4), np.int64), np.empty(self.width, np.int64), self.mask
        for run, words in self.words(np.arange(self.width), next(chunks(self.width, self.stored)).stop):
            seen, total, squares = bits.pair_sums(words, words, mask)[:3]
            ones, twos = 2 * total - squares, (squares - total) // 2
            counts[run] = np.column_stack([seen - ones - twos, ones, twos, len(self) - seen])
            sums[run] = list(map(zlib.crc32, words & mask))
        return counts, sums


@dataclass(frozen=True, eq=False)
class ByColumn:
    """The transpose of a packed matrix."""

    T: Packed
    dtype = Packed.dtype

    def __len__(self) -> int:
        return self.T.width

    @property
    def shape(self) -> tuple[int, int]:
        return self.T.width, len(self.T)

    def __getitem__(self, key: Any) -> Array:
        return self.T[key[::-1] if isinstance(key, tuple) else (slice(None), key)].T


def pieces(source: Any, rows: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of the `rows` of a source (columns, n) that may be packed: each with an array, and its rows in
    that."""
    if not isinstance(source, ByColumn):
        yield slice(None), source, rows
        return
    for run, block in source.T.pieces(rows):
        block.flags.writeable = False
        yield run, block, np.arange(len(block))

"""Codes 0 to 2, or missing, at two bits a cell in a scratch file. A handle is small, so a task can carry
it."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ckdsl import scratch
from ckdsl.arrays import Array, chunks
from ckdsl.compiled import njit
from ckdsl.errors import DataError

# A part of a PLINK file with more cells than this is packed.
LEAST_CELLS = 2**27
# Columns are unpacked about this many cells at a time, which stay in the processor's cache.
_PIECE_CELLS = 2**20
# Columns that lie within this many times their own room are read in one call.
_MOST_SPAN = 6
_LOW_BITS = np.uint64(0x5555_5555_5555_5555)


def stride(rows: int) -> int:
    """The bytes of one column: whole words, filled up with missing cells."""
    return -(-rows // 32) * 8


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
        for run, packed in self._bytes(columns, step):
            _unpack(packed, kept, buffer)
            yield run, buffer[: len(packed)]

    def _bytes(self, columns: Array, step: int) -> Iterator[tuple[slice, Array]]:
        size = stride(self.stored)
        buffer = np.empty((_MOST_SPAN * min(step, len(columns)), size), np.uint8)

        def fill(into: Array, first: int) -> None:
            stream.seek(first * size)
            if stream.readinto(into.data) != into.size:
                raise OSError(0, "it is cut short")

        try:
            with open(self.path, "rb", buffering=0) as stream:
                for start in range(0, len(columns), step):
                    own = columns[start : start + step]
                    low, span = int(own.min()), int(np.ptp(own)) + 1
                    if span <= len(buffer):
                        fill(buffer[:span], low)
                        whole = span == len(own) and (np.diff(own) == 1).all()
                        yield slice(start, start + len(own)), buffer[:span] if whole else buffer[own - low]
                        continue
                    for into, column in zip(buffer, own.tolist(), strict=False):
                        fill(into, column)
                    yield slice(start, start + len(own)), buffer[: len(own)]
        except OSError as problem:
            raise DataError(
                f"The scratch file {self.path} cannot be read: {problem.strerror}. Name another folder with "
                "--scratch."
            ) from None

    def write(self, start: int, values: Array) -> None:
        """Put (rows, k) codes in the columns from `start`. To do so again does no harm."""
        packed = np.empty((values.shape[1], stride(self.stored)), np.uint8)
        _pack(np.ascontiguousarray(values.T), packed)
        with scratch.writing(self.path), open(self.path, "r+b") as stream:
            stream.seek(start * stride(self.stored))
            stream.write(packed.data)

    @cached_property
    def summary(self) -> tuple[Array, Array]:
        """Over the stored rows: (columns, 4) counts of the codes 0, 1, 2 and missing, and each column's
        checksum."""
        counts, sums = np.empty((self.width, 4), np.int64), np.empty(self.width, np.int64)
        step = next(chunks(self.width, self.stored)).stop
        for run, packed in self._bytes(np.arange(self.width), step):
            words = packed.view(np.uint64)
            low, high = words & _LOW_BITS, words >> np.uint64(1) & _LOW_BITS
            ones, twos, both = (
                np.bitwise_count(bits).sum(axis=1, dtype=np.int64) for bits in (low, high, low & high)
            )
            spare = 4 * packed.shape[1] - self.stored
            counts[run] = np.column_stack(
                [self.stored + spare - ones - twos + both, ones - both, twos - both, both - spare]
            )
            sums[run] = list(map(zlib.crc32, packed))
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


@njit()
def _unpack(packed: Array, kept: Array, out: Array) -> None:
    words = np.empty(packed.shape[1], np.uint32)
    cells = words.view(np.int8)
    for j in range(len(packed)):
        source, into = packed[j], out[j]
        for i in range(len(source)):
            byte = np.uint32(source[i])
            four = np.uint32((byte | byte << 6 | byte << 12 | byte << 18) & 0x03030303)
            words[i] = four | np.uint32((four & four >> 1 & 0x01010101) * 0xFC)
        if len(kept):
            for i in range(len(kept)):
                into[i] = cells[kept[i]]
        else:
            for i in range(len(into)):
                into[i] = cells[i]


@njit()
def _pack(codes: Array, out: Array) -> None:
    words = np.full(out.shape[1], 0xFFFFFFFF, np.uint32)
    cells = words.view(np.int8)
    for j in range(len(codes)):
        source, into = codes[j], out[j]
        for i in range(len(source)):
            cells[i] = source[i]
        for i in range(len(into)):
            four = np.uint32(words[i] & 0x03030303)
            into[i] = np.uint8(four | four >> 6 | four >> 12 | four >> 18)

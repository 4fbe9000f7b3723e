"""Array types that every layer shares."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


# Columns are read, examined and written about this many cells at a time, which bounds the temporary arrays.
CHUNK_CELLS = 1 << 22
_LINE = 64


def chunks(size: int, cells_each: int) -> Iterator[slice]:
    """Slices that cut `size` items of `cells_each` cells into runs of about `CHUNK_CELLS` cells."""
    step = max(1, CHUNK_CELLS // max(1, cells_each))
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def padded(rows: int, n: int, dtype: DTypeLike) -> Array:
    """Zeros of shape (rows, n or a little more), each row on a cache line and a whole number of vectors."""
    shape = (rows, -(-n // 16) * 16)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    start = -raw.ctypes.data % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def assign(out: Array, values: Array) -> None:
    """`out[:] = values`. Rows that become columns go a few at a time, so that they stay in the cache."""
    down, across = map(abs, values.strides)
    step = len(out) if down <= across else max(64, 2**17 // down)
    for start in range(0, len(out), max(step, 1)):
        out[start : start + step] = values[start : start + step]


def as_slice(positions: Array) -> Array | slice:
    """The `positions` as a slice if they are consecutive, which gives a view and copies much faster."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def read_only(values: Array) -> Array:
    """`values` as a contiguous, read-only array.

    A kernel is compiled anew for each kind of array, so it is handed only this kind.
    """
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False
    return values


def missing(values: Array) -> Array:
    """Where cells are missing: NaN among numbers, -1 among state codes."""
    return np.isnan(values) if values.dtype.kind == "f" else values < 0


@dataclass(frozen=True, eq=False)
class Ragged:
    """A list of integer lists in two flat arrays: list `i` is `items[starts[i]:starts[i + 1]]`."""

    starts: Array
    items: Array

    @classmethod
    def of(cls, lists: Iterable[Any]) -> Ragged:
        """The given lists of integers, stored flat."""
        arrays = [np.asarray(members, dtype=np.int64) for members in lists]
        starts = np.cumsum([0, *map(len, arrays)], dtype=np.int64)
        return cls(starts, np.concatenate(arrays) if arrays else np.empty(0, np.int64))

    @classmethod
    def from_pairs(cls, owners: Array, items: Array, size: int) -> Ragged:
        """List `i` holds the distinct `items` paired with owner `i`, in increasing order."""
        width = int(items.max()) + 1 if len(items) else 1
        keys = np.sort(owners.astype(np.int64) * width + items)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return cls(np.searchsorted(keys // width, np.arange(size + 1)), keys % width)

    @classmethod
    def from_labels(cls, labels: Array, size: int | None = None) -> Ragged:
        """List `i` holds the positions whose label is `i`. Negative labels belong to no list."""
        where = np.flatnonzero(labels >= 0)
        return cls.from_pairs(labels[where], where, int(labels.max(initial=-1)) + 1 if size is None else size)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, i: int) -> Array:
        return self.items[self.starts[i] : self.starts[i + 1]]

    def __iter__(self) -> Iterator[Array]:
        return (self[i] for i in range(len(self)))

    @property
    def sizes(self) -> Array:
        """The length of each list."""
        return np.diff(self.starts)

    @property
    def owners(self) -> Array:
        """The list that each item belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, which: Array) -> Ragged:
        """The lists numbered `which`, in that order."""
        sizes = self.starts[which + 1] - self.starts[which]
        starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        positions = np.arange(starts[-1]) + np.repeat(self.starts[which] - starts[:-1], sizes)
        return Ragged(starts, self.items[positions])

    def renamed(self, names: Array) -> Ragged:
        """The same lists with item `i` replaced by `names[i]`."""
        return Ragged(self.starts, names[self.items])

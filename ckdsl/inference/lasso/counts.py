"""A large design's passes over allele counts, made on their bits, whether those are on disk or in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ckdsl import bits
from ckdsl.arrays import Array, padded
from ckdsl.packed import ByColumn

# Enough columns to repay the tables of `bits.products`, and few enough for their sums to stay in the cache.
_COLUMNS = 400


def holds_counts(source: Any) -> bool:
    return isinstance(source, ByColumn) or (source.dtype == np.int8 and source.max(initial=0) <= 2)


def _rows(source: Any) -> tuple[int, Array | None]:
    """How many cells a column's words have, and which of them are the design's."""
    return (source.T.stored, source.T.kept) if isinstance(source, ByColumn) else (source.shape[1], None)


def _words(source: Any, rows: Array) -> Iterator[tuple[slice, Array]]:
    if isinstance(source, ByColumn):
        yield from source.T.words(rows, _COLUMNS)
        return
    for start in range(0, len(rows), _COLUMNS):
        yield slice(start, start + _COLUMNS), bits.pack(source[rows[start : start + _COLUMNS]])


def moments(source: Any, rows: Array) -> Array:
    """(3, rows), as `cells.moments`."""
    out, mask = np.empty((3, len(rows))), bits.mask(*_rows(source))
    for run, words in _words(source, rows):
        seen, total, squares = bits.pair_sums(words, words, mask)[:3]
        out[:, run] = seen, total / np.maximum(seen, 1), (seen * squares - total**2) / np.maximum(seen, 1)
    return out


def products(source: Any, rows: Array, recipes: Array, vectors: Array) -> Array:
    """(vectors, rows), as `cells.decoded_products`. Each vector is rounded to whole numbers, as finely as
    float32 rounds its largest entry."""
    if len(vectors) > bits.LANES:
        some = np.split(vectors, range(bits.LANES, len(vectors), bits.LANES))
        return np.vstack([products(source, rows, recipes, own) for own in some])
    (stored, kept), used = _rows(source), slice(len(vectors))
    units = np.abs(vectors).max(axis=1).astype(np.float64) / bits.LARGEST
    mask, lanes = bits.mask(stored, kept), 1 if len(vectors) == 1 else bits.LANES
    whole = np.zeros((32 * len(mask), lanes), np.int32)
    whole[slice(stored) if kept is None else kept, used] = np.rint(vectors.T / np.where(units > 0, units, 1))
    table = padded(256, bits.LANES, np.int32).reshape(16, 16, -1)
    totals, out = whole.sum(axis=0, dtype=np.int64), np.empty((len(rows), len(vectors)), np.float32)
    for run, words in _words(source, rows):
        sums, holes = padded(2, len(words) * lanes, np.int64)[:, : len(words) * lanes]
        if lanes == 1:
            bits.one_product(words, whole[:, 0], mask, sums, holes)
        else:
            bits.products(words, whole, mask, table, sums, holes)
        _, fill, centre, factor = recipes[run].T[:, :, None]
        found = sums.reshape(-1, lanes)[:, used] + fill * holes.reshape(-1, lanes)[:, used]
        out[run] = (found - centre * totals[used]) * factor * units
    return out.T

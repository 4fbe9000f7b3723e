"""A large design's passes over allele counts, made on their bits, whether those are on disk or in memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ckdsl.compute import bits
from ckdsl.compute.arrays import Array
from ckdsl.compute.packed import ByColumn, PackedDosages
from ckdsl.inference.lasso import multiply

# Columns are read about so many cells at a time, which stay in the processor's cache.
_CELLS = 2**23
# A vector is rounded to whole numbers of one byte, or of four. These are the largest.
_ROUGH, _FINE = 2**7 - 1, 2**30
# The errors of rounding add up as independent ones do, so their sum is within so many standard deviations.
_MARGIN = 7


def holds_counts(source: Any) -> bool:
    """Whether a source holds only allele counts, which fit in two bits a cell."""
    if isinstance(source, ByColumn):
        return not isinstance(source.T, PackedDosages)
    return source.dtype == np.int8 and source.max(initial=0) <= 2


def _rows(source: Any) -> tuple[int, Array | None]:
    """How many cells a column's words have, and which of them are the design's."""
    return (source.T.stored, source.T.kept) if isinstance(source, ByColumn) else (source.shape[1], None)


def _words(source: Any, rows: Array) -> Iterator[tuple[slice, Array]]:
    step = max(12, _CELLS // _rows(source)[0])
    if isinstance(source, ByColumn):
        yield from source.T.words(rows, step)
        return
    for start in range(0, len(rows), step):
        yield slice(start, start + step), bits.pack(source[rows[start : start + step]])


def moments(source: Any, rows: Array) -> Array:
    """Each column's count of observed cells, mean and sum of squares (3, rows), as `cells.moments`."""
    out = np.empty((3, len(rows)))
    mask = bits.mask(*_rows(source))
    for run, words in _words(source, rows):
        seen, total, squares = bits.pair_sums(words, words, mask)[:3]
        out[:, run] = seen, total / np.maximum(seen, 1), (seen * squares - total**2) / np.maximum(seen, 1)
    return out


class _Rounded:
    """Some `vectors` on a source's rows, as whole numbers up to the `largest`, in bytes."""

    def __init__(self, source: Any, vectors: Array, largest: int) -> None:
        stored, kept = _rows(source)
        self._mask, self._bytes = bits.mask(stored, kept), 1 if largest == _ROUGH else 4
        self.units = np.abs(vectors).max(axis=1).astype(np.float64) / largest
        whole = np.rint(vectors / np.where(self.units > 0, self.units, 1)[:, None]).astype(np.int32)
        self._totals = whole.sum(axis=1, dtype=np.int64)
        digits = np.zeros((len(vectors), self._bytes, stored), np.int8)
        for place in range(self._bytes):
            digits[:, place, slice(None) if kept is None else kept] = whole.astype(np.int8)
            whole = (whole + 128) >> 8
        self._digits = multiply.laid_out(digits.reshape(-1, stored))

    def products(self, words: Array, recipes: Array) -> Array:
        """Their inner products (columns, vectors) with the coded columns."""
        by_digit = multiply.products(words, self._digits, self._mask)[:, :, : self._bytes * len(self.units)]
        sums, missing_sums = by_digit.reshape(2, len(words), -1, self._bytes) @ 256 ** np.arange(self._bytes)
        _, fill, centre, factor = recipes.T[:, :, None]
        return (sums + fill * missing_sums - centre * self._totals) * factor * self.units


def products(source: Any, rows: Array, recipes: Array, vectors: Array, beyond: float = 0.0) -> Array:
    """The inner products (vectors, rows) with the coded columns, as `cells.decoded_products`.

    They are as exact as float32 allows, except for a standardised column whose products are all smaller than
    `beyond`. Those are found in a quarter of the time, with each vector rounded to a byte.
    """
    # The kernel takes four bytes at once, so a lone vector gains nothing by being rough.
    rough = _Rounded(source, vectors, _ROUGH) if beyond and len(vectors) > 1 else None
    fine = cache(partial(_Rounded, source, vectors, _FINE))
    out = np.empty((len(rows), len(vectors)), np.float32)
    for run, words in _words(source, rows):
        if rough is None:
            out[run] = fine().products(words, recipes[run])
            continue
        out[run] = rough.products(words, recipes[run])
        error = _MARGIN * rough.units * np.sqrt(vectors.shape[1] / 12)
        if len(large := np.flatnonzero((np.abs(out[run]) + error >= beyond).any(axis=1))):
            out[run][large] = fine().products(words[large], recipes[run][large])
    return out.T

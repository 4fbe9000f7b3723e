"""Arithmetic on codes 0 to 2, or missing, while they are two bits a cell.

A column is a row of 64-bit words, the first cell lowest, in which 3 means missing. A `mask` has 3 in the
cells that count. All sums are of integers, so they do not depend on the order of the rows, the cut of the
columns or the processor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types

from ckdsl.compute.arrays import Array, read_only
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import intrinsic

LOW = np.uint64(0x5555_5555_5555_5555)
_ONE = np.uint64(1)


def width(rows: int) -> int:
    """The words of one column, the last filled up with missing cells."""
    return -(-rows // 32)


def pack(codes: Array) -> Array:
    """(columns, rows) int8 codes, with -1 for missing, as words."""
    out = np.empty((len(codes), width(codes.shape[1])), np.uint64)
    _pack(read_only(codes), out.view(np.uint8))
    return out


def mask(rows: int, kept: Array | None = None) -> Array:
    """The words of one column with 3 in the cells `kept`, or else in all `rows`, and 0 elsewhere."""
    cells = np.zeros((1, 32 * width(rows)), np.int8)
    cells[0, slice(rows) if kept is None else kept] = 3
    return pack(cells)[0]


@njit()
def _pack(codes: Array, out: Array) -> None:
    words = np.empty(out.shape[1], np.uint32)
    cells = words.view(np.int8)
    for i in range(len(cells)):
        cells[i] = -1
    for j in range(len(codes)):
        source, into = codes[j], out[j]
        for i in range(len(source)):
            cells[i] = source[i]
        for i in range(len(into)):
            four = np.uint32(words[i] & 0x03030303)
            into[i] = np.uint8(four | four >> 6 | four >> 12 | four >> 18)


@njit()
def unpack(packed: Array, kept: Array, out: Array) -> None:
    """The bytes of columns as codes: the cells `kept`, or if that is empty, the first ones."""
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
def from_bed(words: Array, flipped: Array, spare: Array) -> None:
    """Recode PLINK's words in place.

    PLINK has 3, 2, 0 and 1 for no, one and two ALT alleles and for missing. The `flipped` columns count the
    other allele, and the cells in the mask `spare` become missing.
    """
    for j in range(len(words)):
        for w in range(len(spare)):
            low, high = words[j, w] & LOW, words[j, w] >> _ONE & LOW
            words[j, w] = (low ^ high) | (low if flipped[j] else high ^ LOW) << _ONE | spare[w]


@intrinsic
def ones(_context: Any, word: Any) -> Any:
    """The number of bits that are set in a word."""
    return types.int64(types.uint64), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


@njit()
def pair_sums(first: Array, second: Array, mask: Array) -> Array:
    """Six sums for each pair of columns, over the cells that both have, with shape (6, columns).

    They are the number of cells, the sums of the first's values and squares, the same of the second's, and
    the sum of squared differences.
    """
    out = np.empty((6, len(first)), np.int64)
    for j in range(len(first)):
        seen = singles = twos = other_singles = other_twos = gaps = 0
        for w in range(len(mask)):
            a, b = first[j, w], second[j, w]
            both = mask[w] & LOW & ~(a & a >> _ONE) & ~(b & b >> _ONE)
            odd = (a ^ b) & both
            seen += ones(both)
            singles, twos = singles + ones(a & both), twos + ones(a >> _ONE & both)
            other_singles, other_twos = other_singles + ones(b & both), other_twos + ones(b >> _ONE & both)
            gaps += ones(odd) + 4 * ones((a ^ b) >> _ONE & both & ~odd)
        out[0, j], out[1, j], out[2, j] = seen, singles + 2 * twos, singles + 4 * twos
        out[3, j], out[4, j], out[5, j] = other_singles + 2 * other_twos, other_singles + 4 * other_twos, gaps
    return out

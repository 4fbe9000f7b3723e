"""Arithmetic on codes 0 to 2, or missing, while they are two bits a cell.

A column is a row of 64-bit words, the first cell lowest, in which 3 means missing. A `mask` has 3 in the
cells that count. All sums are of integers, so they do not depend on the order of the rows, the cut of the
columns or the processor.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ckdsl.arrays import Array, read_only
from ckdsl.compiled import njit

LOW = np.uint64(0x5555_5555_5555_5555)
LANES = 16
# Whole numbers up to this size can be doubled and added over the 32 cells of a word, in 32 bits.
LARGEST = 2**25 - 1
_ONE = np.uint64(1)
# Its functions write machine code, and are called without their first argument.
intrinsic: Callable[[Any], Any] = extending.intrinsic


def width(rows: int) -> int:
    """The words of one column, the last filled up with missing cells."""
    return -(-rows // 32)


def pack(codes: Array) -> Array:
    """(columns, rows) int8 codes, with -1 for missing, as words."""
    out = np.empty((len(codes), width(codes.shape[1])), np.uint64)
    _pack(read_only(codes), out.view(np.uint8))
    return out


def mask(rows: int, kept: Array | None = None) -> Array:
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
    """In place, from PLINK's 3, 2, 0 and 1 for no, one and two ALT alleles and for missing. The `flipped`
    columns count the other allele, and the cells in the mask `spare` become missing."""
    for j in range(len(words)):
        for w in range(len(spare)):
            low, high = words[j, w] & LOW, words[j, w] >> _ONE & LOW
            words[j, w] = (low ^ high) | (low if flipped[j] else high ^ LOW) << _ONE | spare[w]


@intrinsic
def _ones(_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


@njit()
def pair_sums(first: Array, second: Array, mask: Array) -> Array:
    """(6, columns) over the cells that both have: their number, the sums of the first's values and squares,
    the same of the second's, and the sum of squared differences."""
    out = np.empty((6, len(first)), np.int64)
    for j in range(len(first)):
        seen = ones = twos = other_ones = other_twos = gaps = 0
        for w in range(len(mask)):
            a, b = first[j, w], second[j, w]
            both = mask[w] & LOW & ~(a & a >> _ONE) & ~(b & b >> _ONE)
            odd = (a ^ b) & both
            seen += _ones(both)
            ones, twos = ones + _ones(a & both), twos + _ones(a >> _ONE & both)
            other_ones, other_twos = other_ones + _ones(b & both), other_twos + _ones(b >> _ONE & both)
            gaps += _ones(odd) + 4 * _ones((a ^ b) >> _ONE & both & ~odd)
        out[0, j], out[1, j], out[2, j] = seen, ones + 2 * twos, ones + 4 * twos
        out[3, j], out[4, j], out[5, j] = other_ones + 2 * other_twos, other_ones + 4 * other_twos, gaps
    return out


@intrinsic
def _add(_context: Any, out: Any, row: Any, table: Any, word: Any) -> Any:
    """Add `table[k, word >> 4 * k & 15]`, for k up to 15, to the lanes of `out` for this row. They stay in
    vector registers, where numba would take them one by one."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def lanes(number: int, bits: int) -> Any:
            data = context.make_array(signature.args[number])(context, builder, arguments[number]).data
            return builder.bitcast(data, ir.VectorType(ir.IntType(bits), LANES).as_pointer())

        whole, entries, terms = ir.IntType(64), lanes(2, 32), []
        for k in range(16):
            entry = builder.and_(builder.lshr(arguments[3], whole(4 * k)), whole(15))
            terms.append(builder.load(builder.gep(entries, [builder.add(entry, whole(16 * k))]), align=4))
        while len(terms) > 1:
            terms = list(map(builder.add, terms[::2], terms[1::2]))
        into = builder.gep(lanes(0, 64), [arguments[1]])
        before = builder.load(into, align=8)
        builder.store(builder.add(before, builder.sext(terms[0], before.type)), into, align=8)

    return types.void(out, types.intp, table, types.uint64), write


@njit()
def products(columns: Array, vectors: Array, mask: Array, table: Array, sums: Array, holes: Array) -> None:
    """To `sums` add each column's products with the int32 `vectors` (cells, LANES), and to `holes` their
    sums over its missing cells. Both hold the lanes of one column after another.

    For one word at a time, `table` (16, 16, LANES) holds what each two cells would add with each two codes,
    as in the method of Arlazarov, Dinic, Kronrod and Faradzev (1970).
    """
    for w in range(len(mask)):
        for k in range(16):
            first, second = vectors[32 * w + 2 * k], vectors[32 * w + 2 * k + 1]
            for a in range(4):
                for b in range(4):
                    into, times_a, times_b = table[k, a + 4 * b], np.int32(a % 3), np.int32(b % 3)
                    for lane in range(len(into)):
                        into[lane] = times_a * first[lane] + times_b * second[lane]
        for j in range(len(columns)):
            word = columns[j, w] & mask[w]
            _add(sums, j, table, word)
            absent = word & word >> _ONE & LOW
            if absent:
                _add(holes, j, table, absent)


@njit()
def one_product(columns: Array, vector: Array, mask: Array, sums: Array, holes: Array) -> None:
    """`products` with one vector, whose table has room for four cells at a time."""
    table = np.zeros((8, 256), np.int32)
    for w in range(len(mask)):
        for k in range(8):
            own = table[k]
            for cell in range(4):
                size, value = 4**cell, vector[32 * w + 4 * k + cell]
                once, twice, absent = own[size:], own[2 * size :], own[3 * size :]
                for i in range(size):
                    once[i], twice[i], absent[i] = own[i] + value, own[i] + 2 * value, own[i]
        for j in range(len(columns)):
            word = columns[j, w] & mask[w]
            sums[j] += _looked_up(table, word)
            gaps = word & word >> _ONE & LOW
            if gaps:
                holes[j] += _looked_up(table, gaps)


@njit(inline="always")
def _looked_up(table: Array, word: np.uint64) -> int:
    total = 0
    for k in range(8):
        total += table[k, word >> np.uint64(8 * k) & np.uint64(255)]
    return total

"""Products of two-bit columns with vectors of signed bytes, 32 cells to an instruction.

A register holds 128 cells of a column. Each shift of it by two bits brings one cell to the bottom of each of
its bytes, and the vectors are laid out in the order in which the cells come. All sums are of integers, so
they are the same on every processor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ckdsl.compute.arrays import Array, padded
from ckdsl.compute.bits import LOW
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import intrinsic, picked, place

# The sums of so many columns with so many vectors fill twelve of the processor's sixteen registers.
_COLUMNS, _VECTORS = 3, 4
# The sums over so many registers of cells fit in 16 bits.
_REGISTERS = 16
_ONE = np.uint64(1)


def laid_out(vectors: Array) -> Array:
    """The int8 `vectors` (m, cells) as (batches, registers, shifts, vectors, 32), filled up with zeros."""
    cells = np.pad(vectors, [(0, -len(vectors) % _VECTORS), (0, -vectors.shape[1] % 128)])
    cells = cells.reshape(len(cells) // _VECTORS, _VECTORS, -1, 32, 4).transpose(0, 2, 4, 1, 3)
    out = padded(1, cells.size, np.int8).reshape(cells.shape)
    out[:] = cells
    return out


def products(columns: Array, vectors: Array, mask: Array) -> Array:
    """Each column's products with vectors that are `laid_out`, and their sums over its missing cells.

    The result is (2, columns, vectors), with zeros for any vectors that fill up the last batch.
    """
    out = np.zeros((2, len(columns) + _COLUMNS, _VECTORS * len(vectors)), np.int64)
    planes = padded(2 * _COLUMNS, 4 * vectors.shape[1], np.uint64).reshape(2, _COLUMNS, -1)
    _products(columns, vectors, mask, planes, np.zeros((_COLUMNS, _VECTORS, 8), np.int32), out)
    return out[:, : len(columns)]


@njit()
def _products(columns: Array, vectors: Array, mask: Array, planes: Array, sums: Array, out: Array) -> None:
    registers, width = vectors.shape[1], planes.shape[2] // 4
    for first in range(0, len(columns), _COLUMNS):
        any_absent = np.uint64(0)
        for c in range(min(_COLUMNS, len(columns) - first)):
            words, seen, unseen = columns[first + c], planes[0, c], planes[1, c]
            for w in range(len(mask)):
                word = words[w] & mask[w]
                absent = word & word >> _ONE & LOW
                seen[w], unseen[w] = word ^ (absent | absent << _ONE), absent
                any_absent |= absent
        for plane in range(1 + (any_absent != 0)):
            for batch in range(len(vectors)):
                cells, factors = planes[plane], vectors[batch]
                for start in range(0, registers, _REGISTERS):
                    _add(cells, factors, width, start, min(start + _REGISTERS, registers), sums)
                for c in range(_COLUMNS):
                    for v in range(_VECTORS):
                        total = 0
                        for lane in range(8):
                            total, sums[c, v, lane] = total + sums[c, v, lane], 0
                        out[plane, first + c, _VECTORS * batch + v] = total


@intrinsic
def _add(_context: Any, columns: Any, vectors: Any, width: Any, start: Any, stop: Any, out: Any) -> Any:
    """To the lanes of `out`, add the products over these registers of the columns, of `width` each."""
    index, wide = ir.IntType(64), ir.VectorType(ir.IntType(32), 16)
    small, shorts, sums = (ir.VectorType(ir.IntType(bits), 256 // bits) for bits in (8, 16, 32))

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        def register(number: int, row: Any, length: Any, at: Any) -> Any:
            position = builder.add(builder.mul(row, length), at)
            kind = (columns, vectors)[number]
            return builder.load(place(context, builder, kind, arguments[number], small, position), align=1)

        def halves(vector: Any) -> list[Any]:
            return [picked(builder, vector, range(k, vector.type.count, 2)) for k in range(2)]

        def paired(cells: Any, factors: Any) -> Any:
            """The sums of neighbouring products. LLVM does not find AVX2's instruction for that by itself."""
            if "+avx2" in context.codegen().magic_tuple()[2]:
                kind = ir.FunctionType(shorts, [small, small])
                function = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmadd.ub.sw")
                return builder.call(function, [cells, factors])
            pairs = zip(halves(cells), halves(factors), strict=True)
            return builder.add(
                *(builder.mul(builder.zext(a, shorts), builder.sext(b, shorts)) for a, b in pairs)
            )

        totals = [cgutils.alloca_once_value(builder, shorts(None)) for _ in range(_COLUMNS * _VECTORS)]
        with cgutils.for_range(builder, *(builder.mul(arguments[k], index(4)) for k in (4, 3))) as loop:
            at, shift = (
                builder.lshr(loop.index, index(2)),
                builder.trunc(builder.shl(loop.index, index(1)), ir.IntType(16)),
            )
            shift = builder.insert_element(shorts(None), builder.and_(shift, shift.type(6)), index(0))
            shifts = picked(builder, shift, [0] * 16)
            for c in range(_COLUMNS):
                word = builder.lshr(builder.bitcast(register(0, index(c), arguments[2], at), shorts), shifts)
                cells = builder.and_(builder.bitcast(word, small), small([3] * 32))
                for v, total in enumerate(totals[c * _VECTORS : (c + 1) * _VECTORS]):
                    terms = paired(cells, register(1, loop.index, index(_VECTORS), index(v)))
                    builder.store(builder.add(builder.load(total), terms), total)
        for number, total in enumerate(totals):
            address = place(context, builder, out, arguments[5], sums, index(number))
            more = builder.add(*halves(builder.sext(builder.load(total), wide)))
            builder.store(builder.add(builder.load(address, align=4), more), address, 4)

    return types.void(columns, vectors, types.intp, types.intp, types.intp, out), write

"""Eight single-precision numbers as one value in compiled code, which a vector register holds.

numba would take them one by one. They are added, subtracted and multiplied with the usual signs. No sum is
reordered, so the results are the same on every processor.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

LANES = 8
# Its functions write machine code, and are called without their first argument.
intrinsic: Callable[[Any], Any] = extending.intrinsic
_REGISTER, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_numba: Any = extending


class _Lanes(types.Type):
    """The type of such a value."""


_lanes = _Lanes("lanes")
_numba.register_model(_Lanes)(lambda manager, kind: _numba.models.PrimitiveModel(manager, kind, _REGISTER))


def _define(sign: Any, instruction: str) -> None:
    _numba.type_callable(sign)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    _numba.lower_builtin(sign, _Lanes, _Lanes)(
        lambda _c, builder, _s, both: getattr(builder, instruction)(*both)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def place(context: Any, builder: Any, kind: Any, array: Any, register: Any, number: Any) -> Any:
    """The code for the address of a contiguous array's register of this `number`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, register.as_pointer()), [number])


def picked(builder: Any, vector: Any, lanes: Any) -> Any:
    """The code for a vector of these `lanes` of another."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


@intrinsic
def load(_context: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous float32 table (rows, LANES)."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(place(context, builder, table, arguments[0], _REGISTER, arguments[1]), align=4)

    return _lanes(table, types.intp), write


@intrinsic
def store(_context: Any, table: Any, row: Any, value: Any) -> Any:
    """Put the `value` in a row of such a table."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], place(context, builder, table, arguments[0], _REGISTER, arguments[1]), 4)

    return types.void(table, types.intp, _lanes), write


@intrinsic
def filled(_context: Any, number: Any) -> Any:
    """The `number` in every lane."""

    def write(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        return picked(builder, builder.insert_element(_REGISTER(None), arguments[0], _INDEX(0)), [0] * LANES)

    return _lanes(types.float32), write


@intrinsic
def total(_context: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def write(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        (sums,) = arguments
        for half in (4, 2, 1):
            sums = builder.fadd(
                picked(builder, sums, range(half)), picked(builder, sums, range(half, 2 * half))
            )
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_lanes), write


def plus(first: Any, second: Any) -> Any:
    """The sum of two int32, which numba would widen to 64 bits, and so take half as many at a time."""
    return first + second


_numba.type_callable(plus)(lambda _: lambda a, b: types.int32 if a == b == types.int32 else None)
_numba.lower_builtin(plus, types.int32, types.int32)(lambda _c, builder, _s, both: builder.add(*both))

"""The pairs of rows that may be correlated, at a fraction of a nanosecond for each pair.

Rotated at random, a row's cells are about normal. Where one row is most extreme, a correlated row tends to
have the same sign. So a row's sketch is its signs and the places of its extremes, and a pair passes if enough
of those signs agree. The counts are made for a tile of rows at once, with a bit for each in a vector
register. The few pairs that pass are then compared on all their signs.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from scipy.linalg import hadamard

from ckdsl.compute.arrays import Array, padded
from ckdsl.compute.bits import ones
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import intrinsic, place, plus

# The rows of a tile have a bit each in one line of the processor's cache.
TILE = 512
# Columns are mixed so many at a time, which is enough to make genotypes look normal. They are mixed again and
# again until there are about so many axes. A tile's signs on all of those stay in the cache.
_MIXED, _AXES = 64, 4_096
# A row's highest and lowest axes are so many. Time is in proportion.
_EXTREMES = 256
# Each bar is so many standard deviations below what the least correlation gives. For a least of 0.2, that
# loses about 1% of the pairs at 0.2 and 1 in 10,000 at 0.25, and passes 3 in 10,000 unrelated pairs at first.
_FIRST_MARGIN, _SECOND_MARGIN = 2.3, 3.5
# Extremes are ranked in steps of this share of a standard deviation, up to so many steps either way.
_STEP, _STEPS = 1 / 32, 127


class Sieve:
    """For rows of so many `columns`, of which pairs with a correlation of `least` or more should pass.

    `record` is the type of one tile's sketches.
    """

    def __init__(self, columns: int, least: float) -> None:
        rng, size = np.random.default_rng(0), -(-columns // _MIXED) * _MIXED
        turns = max(1, round(_AXES / size))
        self._axes = axes = turns * size
        # Neighbours are parted, since relatives share some stretches wholly and others not at all.
        self._order = np.concatenate([rng.permutation(size) for _ in range(turns)]).reshape(-1, _MIXED)
        signs = rng.choice([-1, 1], self._order.shape) * (self._order < columns)
        self._order %= columns
        self._mixing = (hadamard(_MIXED) * signs[:, None] * math.sqrt(columns / _MIXED)).astype(np.float32)
        self.record = np.dtype(
            [
                ("by_axis", np.uint64, (axes, TILE // 64)),
                ("by_row", np.uint64, (TILE, axes // 64)),
                ("extremes", np.uint16, (TILE, _EXTREMES)),
            ]
        )
        normal, least = NormalDist(), min(least, 0.9)  # Nearer to 1, the margins would vanish.
        sizes = [-normal.inv_cdf((k + 0.5) / (2 * axes)) for k in range(_EXTREMES)]
        agree = np.array([normal.cdf(least * size / math.sqrt(1 - least**2)) for size in sizes])
        self._first_bar = int(agree.sum() - _FIRST_MARGIN * math.sqrt(len(agree)) / 2) + 1
        self._second_bar = axes * math.acos(least) / math.pi + _SECOND_MARGIN * math.sqrt(axes) / 2

    def sketch(self, cells: Array) -> Array:
        """The `record` of up to a tile of rows, from float32 `cells` (columns, rows) of length 1."""
        if cells.shape[1] < TILE:
            cells = np.pad(cells, [(0, 0), (0, TILE - cells.shape[1])])
        steps, record = np.empty((self._axes, TILE), np.int8), np.zeros((), self.record)
        batches = steps.reshape(-1, _MIXED, TILE)
        for into, order, mixing in zip(batches, self._order, self._mixing, strict=True):
            _in_steps(mixing @ cells[order], into)
        by_row = np.empty((TILE, self._axes), np.int8)
        _extremes(steps, by_row, record["extremes"])
        record["by_axis"] = np.packbits(steps >= 0, axis=1, bitorder="little").view(np.uint64)
        record["by_row"] = np.packbits(by_row >= 0, axis=1).view(np.uint64)
        return record

    def pairs(self, first: Array, second: Array, offset: int) -> Array:
        """The pairs (pairs, 2) that pass, of a row of the `first` records and a later row of the `second`.

        Rows are counted from the start of each. The second starts `offset` tiles after the first.
        """
        extremes = np.ascontiguousarray(first["extremes"]).reshape(-1, _EXTREMES)
        signs = np.ascontiguousarray(first["by_row"]).reshape(len(extremes), -1)
        passed, found = np.empty((len(extremes), TILE // 64), np.uint64), []
        by_axis = padded(1, self._axes * TILE // 64, np.uint64).reshape(self._axes, -1)
        for tile, record in enumerate(second):
            earlier = (offset + tile + 1) * TILE
            by_axis[:] = record["by_axis"]
            _sift(extremes[:earlier], by_axis, self._first_bar, passed)
            words = np.flatnonzero(passed[:earlier] != 0)
            at = np.flatnonzero(np.unpackbits(passed.ravel()[words].view(np.uint8), bitorder="little"))
            a, b = np.divmod(64 * words[at // 64] + at % 64, TILE)
            close = _differences(signs, a, record["by_row"], b) <= self._second_bar
            found.append(np.column_stack([a, b + tile * TILE])[close & (a < b + earlier - TILE)])
        return np.concatenate(found)


@njit()
def _in_steps(cells: Array, out: Array) -> None:
    for j in range(len(cells)):
        for i in range(cells.shape[1]):
            out[j, i] = np.int32(min(max(np.floor(cells[j, i] * np.float32(1 / _STEP)), -_STEPS), _STEPS))


@njit()
def _extremes(steps: Array, by_row: Array, out: Array) -> None:
    """Transpose the `steps`. List each row's highest axes in `out`, and then its lowest."""
    for start in range(0, len(steps), 16):
        for i in range(len(by_row)):
            for j in range(16):
                by_row[i, np.uint64(start + j)] = steps[np.uint64(start + j), i]
    half, beyond = _EXTREMES // 2, np.empty(len(steps) + 1, np.uint16)
    for i in range(len(by_row)):
        row = by_row[i]
        for side in range(2):
            # The bits of a low step, inverted, are those of a high one.
            flip, low, high = np.int8(-side), -_STEPS - 1, _STEPS + 1
            while high - low > 1:
                middle = (low + high) // 2
                bar, count = np.int8(middle), np.int32(0)
                for j in range(len(row)):
                    count = plus(count, np.int32(np.int8(row[j] ^ flip) >= bar))
                low, high = (middle, high) if count >= half else (low, middle)
            reached = np.uint64(0)
            for j in range(len(row)):
                beyond[reached] = j
                reached += np.uint64(row[j] ^ flip >= low)
            # Of the axes that tie for the last places, the first ones are dropped.
            spare, taken = np.int64(reached) - half, side * half
            for j in beyond[:reached]:
                if spare > 0 and row[j] ^ flip == low:
                    spare -= 1
                else:
                    out[i, taken], taken = j, taken + 1


@njit()
def _sift(extremes: Array, by_axis: Array, bar: int, passed: Array) -> None:
    for row in range(len(extremes)):
        _agreeing(extremes, row, by_axis, bar, passed)


@intrinsic
def _agreeing(_context: Any, extremes: Any, row: Any, by_axis: Any, bar: Any, passed: Any) -> Any:
    """In this `row` of `passed`, set the bit of each row of a tile that agrees at `bar` extremes or more."""
    line, index = ir.VectorType(ir.IntType(64), TILE // 64), ir.IntType(64)

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        first = builder.mul(arguments[1], index(_EXTREMES))
        digits = [cgutils.alloca_once_value(builder, line(None)) for _ in range(_EXTREMES.bit_length())]

        def carried(power: int, at: Any, high: bool) -> Any:
            """Add the agreements at 2 ** `power` extremes from `at` to the digits, and return the carry."""
            if power == 0:
                axis = builder.load(place(context, builder, extremes, arguments[0], ir.IntType(16), at))
                address = place(context, builder, by_axis, arguments[2], line, builder.zext(axis, index))
                return (
                    builder.load(address, align=8) if high else builder.not_(builder.load(address, align=8))
                )
            a, b = (carried(power - 1, builder.add(at, index(k << power - 1)), high) for k in range(2))
            odd, digit = builder.xor(a, b), builder.load(digits[power - 1])
            builder.store(builder.xor(odd, digit), digits[power - 1])
            return builder.or_(builder.and_(a, b), builder.and_(odd, digit))

        # Sixteen at a time, by carry-save adders.
        for start in (0, _EXTREMES // 32):
            with cgutils.for_range(builder, index(start + _EXTREMES // 32), index(start)) as loop:
                carry = carried(4, builder.add(first, builder.mul(loop.index, index(16))), start == 0)
                for slot in digits[4:]:
                    digit = builder.load(slot)
                    builder.store(builder.xor(digit, carry), slot)
                    carry = builder.and_(digit, carry)
        enough = line([-1] * line.count)
        for power, digit in enumerate(map(builder.load, digits)):
            needed = builder.trunc(builder.lshr(arguments[3], index(power)), ir.IntType(1))
            enough = builder.select(needed, builder.and_(digit, enough), builder.or_(digit, enough))
        builder.store(enough, place(context, builder, passed, arguments[4], line, arguments[1]), 8)

    return types.void(extremes, types.intp, by_axis, types.intp, passed), write


@njit()
def _differences(first: Array, a: Array, second: Array, b: Array) -> Array:
    out = np.empty(len(a), np.int64)
    for k in range(len(a)):
        one, other, count = first[a[k]], second[b[k]], 0
        for w in range(len(one)):
            count += ones(one[w] ^ other[w])
        out[k] = count
    return out

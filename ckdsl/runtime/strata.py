"""Rows grouped by their values on a block's boundary. Only the configurations that occur are numbered.

Compiled code takes cells as (columns, rows), so that each column is contiguous.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.runtime import streams
from ckdsl.runtime.kernel import Prepared


def prepared(
    compiled: Callable[..., None], cells: Covariates, rows: Array, fold: Fold, plan: Plan, *settings: Any
) -> Prepared:
    """A discrete kernel's compiled loop over blocks, bound to a fold."""
    blocks = (fold.members.starts, fold.members.items, fold.boundary.starts, fold.boundary.items, plan.ids)
    usable = rows[cells.strata[rows] >= 0]

    def draw(outs: Sequence[Array], key: int) -> None:
        for out, copy_key in zip(outs, copy_keys(key, len(outs)), strict=True):
            compiled(cells.values.T, out.T, cells.states, usable, cells.strata, blocks, copy_key, *settings)

    return Prepared(draw)


@lru_cache(maxsize=16)
def copy_keys(key: int, copies: int) -> tuple[int, ...]:
    """The key of each copy's streams.

    Independent draws from a column's law given its strata are exchangeable with it and with each other.
    """
    return (key, *(streams.key(key, number) for number in range(1, copies)))


@njit()
def complete_rows(values: Array, rows: Array, members: Array, boundary: Array) -> Array:
    """Those of the `rows` in which no cell of the `members` or of the `boundary` is missing."""
    if len(members) + len(boundary) == 0:
        return rows
    incomplete = np.zeros(values.shape[1], np.int8)
    for c in range(len(members) + len(boundary)):
        cells = values[members[c] if c < len(members) else boundary[c - len(members)]]
        for i in range(len(cells)):
            incomplete[i] |= cells[i] < 0
    kept, count = np.empty_like(rows), 0
    for row in rows:
        kept[count] = row
        count += not incomplete[np.uint64(row)]
    return kept[:count]


@njit(inline="always")
def movable_rows(values: Array, rows: Array, members: Array, boundary: Array) -> Array:
    """Those of the `rows` among which a block's values may be permuted.

    A group's missing cells are part of its value, and move with it. A lone column's would tell nothing.
    """
    return complete_rows(values, rows, members[: int(len(members) == 1)], boundary)


@njit()
def refine(labels: Array, values: Array, states: Array, rows: Array, columns: Array) -> bool:
    """Split the strata `labels` of `rows`, in place, by each of `columns`. True only if each row is alone.

    A column adds a digit to the labels. They take as many digits at once as 31 bits hold, and are then
    numbered afresh if they could outnumber the rows.
    """
    if len(columns) == 0:
        return False
    count, radix = 0, 1
    for label in labels:
        count = max(count, label + 1)
    # To take all the rows in their order is quicker than to pick these out.
    digits = np.zeros(values.shape[1], np.int32)
    for c in range(len(columns)):
        cells, width = values[columns[c]], np.int32(states[columns[c]])
        for i in range(len(digits)):
            digits[i] = digits[i] * width + cells[i]
        radix *= states[columns[c]]
        if c + 1 < len(columns) and radix * states[columns[c + 1]] < 2**31:
            continue
        for i in range(len(rows)):
            labels[i] = labels[i] * radix + digits[np.uint64(rows[i])]
        for i in range(len(digits)):
            digits[i] = 0
        count, radix = count * radix, 1
        if count > len(rows):
            count = _renumber(labels, count)
            if count == len(rows):
                return True
    return False


@njit()
def _renumber(labels: Array, bound: int) -> int:
    """Number labels below `bound` in the order of their first rows, and return how many there are."""
    size, count = min(bound, 12 * len(labels) + 1), 0
    numbers = np.zeros(size, np.int32)
    if size < bound:
        # Each label gives way to its place in a hash table.
        known = np.zeros(size, np.int64)
        for i in range(len(labels)):
            place = labels[i] % size
            while known[place] != 0 and known[place] != labels[i] + 1:
                place = (place + 1) % size
            known[place], labels[i] = labels[i] + 1, place
    # Without a branch, which the processor could not foresee.
    for i in range(len(labels)):
        label = np.uint64(labels[i])
        new = numbers[label] == 0
        count += new
        numbers[label] += new * count
        labels[i] = numbers[label] - 1
    return count


@njit()
def sort_by(keys: Array, order: Array) -> tuple[Array, Array]:
    """`order` stably sorted by the non-negative `keys[order]`, and where each run of one key starts."""
    largest = 0
    for value in keys:
        largest = max(largest, value)
    ends = np.zeros(largest + 2, np.int64)
    for value in keys:
        ends[np.uint64(value + 1)] += 1
    starts = np.zeros(len(ends), np.int64)
    runs = 0
    for value in range(1, len(ends)):
        if ends[value]:
            runs += 1
            starts[runs] = starts[runs - 1] + ends[value]
        ends[value] += ends[value - 1]
    sorted_order = np.empty_like(order)
    for item in order:
        key = np.uint64(keys[np.uint64(item)])
        sorted_order[np.uint64(ends[key])] = item
        ends[key] += 1
    return sorted_order, starts[: runs + 1]

"""Strata of points, by splitting with two-means again and again."""

from __future__ import annotations

from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import LANES, filled, load, total

# The points' dimension, which fills one vector register.
AXES = LANES
# So many halvings make up to 1,024 strata of each. That bounds the time; a biobank's strata stay larger.
_DEPTH = 10
# A cut is moved at most so often to lie midway between its halves' means. Later moves shift few points.
_STEPS = 3
# Points within this squared distance of their mean are equal but for rounding.
_EQUAL = 1e-7


def halve(points: Array, sample: Ragged, wanted: Ragged, least: int, labels: Array, label: int) -> None:
    """Split some strata of float32 `points` (rows, AXES), and give `labels` from `label` on to the `wanted`.

    Each stratum has a list of the `wanted` rows, and one of a `sample`. The cuts are learned from the sample
    alone, in the strata that have at `least` so many of its rows. Equal points are never parted.
    """
    lists = (part for rows in (sample, wanted) for part in (rows.items.astype(np.uint32), rows.starts))
    room = np.empty((_DEPTH + 1, 3), np.int64), np.empty(len(points), np.uint32)
    _halve(points, *lists, least, labels, label, *room)


# It makes no array, and so need not count references, which would take longer than a small stratum.
@njit(error_model="numpy", _nrt=False)
def _halve(
    points: Array,
    sample: Array,
    sample_starts: Array,
    wanted: Array,
    starts: Array,
    least: int,
    labels: Array,
    label: int,
    waiting: Array,
    spare: Array,
) -> None:
    """The upper halves are `waiting` their turn, each with its ends in both lists and its depth."""
    for s in range(len(starts) - 1):
        first, start = sample_starts[s], starts[s]
        last, stop, depth, height = sample_starts[s + 1], starts[s + 1], 0, 0
        while height >= 0:
            middle = first
            if last - first >= least and depth < _DEPTH:
                sums = filled(0)
                for i in range(first, last):
                    sums = sums + load(points, sample[np.uint64(i)])
                mean, across, farthest = sums * filled(1 / (last - first)), filled(0), np.float32(0)
                for i in range(first, last):
                    gap = load(points, sample[np.uint64(i)]) - mean
                    distance = total(gap * gap)
                    if distance > farthest:
                        across, farthest = gap, distance
                # The first cut is through the mean, across the way to the farthest point.
                bar, before = total(across * mean), 0
                for _ in range(_STEPS if farthest > _EQUAL else 0):
                    upper, above = filled(0), 0
                    for i in range(first, last):
                        spare[np.uint64(i)] = total(load(points, sample[np.uint64(i)]) * across) > bar
                    # In one loop with that, the sides would become branches.
                    for i in range(first, last):
                        side = spare[np.uint64(i)]
                        upper, above = upper + load(points, sample[np.uint64(i)]) * filled(side), above + side
                    if above == before or above == 0 or above == last - first:
                        break
                    high, low = upper * filled(1 / above), (sums - upper) * filled(1 / (last - first - above))
                    across, before = high - low, above
                    bar = total(across * (high + low)) * np.float32(0.5)
                if farthest > _EQUAL:
                    middle = _parted(points, across, bar, sample, first, last, spare)
                if first < middle < last:
                    waiting[height, 0], waiting[height, 1], waiting[height, 2] = last, stop, depth + 1
                    below = _parted(points, across, bar, wanted, start, stop, spare)
                    last, stop, depth, height = middle, below, depth + 1, height + 1
                    continue
            for i in range(start, stop):
                labels[wanted[np.uint64(i)]] = label
            first, start, label, height = last, stop, label + 1, height - 1
            last, stop, depth = waiting[height, 0], waiting[height, 1], waiting[height, 2]


@njit(inline="always")
def _parted(points: Array, across: Any, bar: float, rows: Array, start: int, stop: int, spare: Array) -> int:
    """Put first those of `rows[start:stop]` that are below the cut, and return where the others start."""
    above = 0
    # Every row is written to both sides, as the processor could foresee no branch.
    for i in range(start, stop):
        row = rows[np.uint64(i)]
        rows[np.uint64(i - above)] = spare[np.uint64(above)] = row
        above += total(load(points, row) * across) > bar
    for i in range(above):
        rows[np.uint64(stop - above + i)] = spare[i]
    return stop - above

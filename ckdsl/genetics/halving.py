"""Strata of points, by splitting with two-means again and again."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

# The points' dimension. Eight single-precision numbers fill one vector register.
AXES = 8
# So many halvings make up to 1,024 strata of each. That bounds the time; a biobank's strata stay larger.
_DEPTH = 10

_kernel = njit(fastmath=True, error_model="numpy")


def halved(points: Array, labels: Array, sample: Array, wanted: Array, least: int) -> Array:
    """The `labels` of float32 `points` (rows, AXES), split further on the `wanted` rows.

    The cuts are learned from the rows of the `sample`, in the strata that have at `least` so many of those.
    Equal points are never parted.
    """
    sample_points, sample_labels = points.take(sample, axis=0), labels[sample].astype(np.uint32)
    wanted_points, wanted_labels = points.take(wanted, axis=0), labels[wanted].astype(np.uint32)
    count = int(labels.max()) + 1
    for _ in range(_DEPTH):
        cuts, upper = np.zeros((count, AXES + 1), np.float32), np.arange(count, dtype=np.uint32)
        sides = np.zeros(max(len(sample), len(wanted)), np.uint8)
        work = np.empty((count, 2), np.int64), np.empty((count, 2, AXES), np.float32), np.zeros((count, 2))
        if (count := _learn(sample_points, sample_labels, least, *work, sides, cuts, upper)) == len(cuts):
            break
        _sides(wanted_points, wanted_labels, cuts, sides)
        _move(wanted_labels, sides, upper)
    labels = labels.copy()
    labels[wanted] = wanted_labels
    return labels


@_kernel
def _sides(points: Array, labels: Array, cuts: Array, sides: Array) -> None:
    for i in range(len(points)):
        label, projection = labels[i], np.float32(0)
        for k in range(AXES):
            projection += cuts[label, k] * points[i, k]
        sides[i] = projection > cuts[label, AXES]


@_kernel
def _move(labels: Array, sides: Array, upper: Array) -> None:
    for i in range(len(labels)):
        labels[i] += (upper[labels[i]] - labels[i]) * sides[i]


@_kernel
def _learn(
    points: Array,
    labels: Array,
    least: int,
    sizes: Array,
    centres: Array,
    farthest: Array,
    sides: Array,
    cuts: Array,
    upper: Array,
) -> int:
    """Halve the strata once, in place, and return how many there are now.

    Fill in each one's `cuts`, and the label of its `upper` half.
    """
    count = len(cuts)
    for step in range(4):
        for s in range(count):
            for half in range(2):
                sizes[s, half] = 0
                for k in range(AXES):
                    centres[s, half, k] = 0
        for i in range(len(points)):
            label, side = labels[i], sides[i]
            sizes[label, side] += 1
            for k in range(AXES):
                centres[label, side, k] += points[i, k]
        for s in range(count):
            for half in range(2):
                for k in range(AXES):
                    centres[s, half, k] /= max(sizes[s, half], 1)
        if step == 0:
            # The first cut is through the mean, across the way to the farthest point.
            for i in range(len(points)):
                label, gap = labels[i], 0.0
                for k in range(AXES):
                    gap += (points[i, k] - centres[label, 0, k]) ** 2
                if gap > farthest[label, 0]:
                    farthest[label, 0], farthest[label, 1] = gap, i
            for s in range(count):
                for k in range(AXES):
                    centres[s, 1, k] = points[int(farthest[s, 1]), k]
                    centres[s, 0, k] = 2 * centres[s, 0, k] - centres[s, 1, k]
        for s in range(count):
            if farthest[s, 0] > 1e-7 and sizes[s, 0] + sizes[s, 1] >= least:
                cuts[s, AXES] = 0
                for k in range(AXES):
                    cuts[s, k] = centres[s, 1, k] - centres[s, 0, k]
                    cuts[s, AXES] += cuts[s, k] * (centres[s, 1, k] + centres[s, 0, k]) / 2
        _sides(points, labels, cuts, sides)
    for i in range(len(points)):
        if sides[i] and upper[labels[i]] == labels[i]:
            upper[labels[i]], count = count, count + 1
    _move(labels, sides, upper)
    return count

"""Sets of free units -> blocks, fold sizes and a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array, Ragged

_UNEVEN = 1.25  # Folds whose weights differ by less get equal rows, which treats all their columns alike.


def separate(part: Part, free: Array) -> Fold:
    """The fold in which the units `free` (a mask) are free. Its `rows` is the fewest that it works with.

    Rotated blocks are the connected components of the free units. A discrete block is one unit.
    """
    return from_labels(part, _block_labels(part, free))


def as_stated(part: Part, blocked: Array) -> Fold:
    """The fold that blocks exactly the columns `blocked` (a mask), sound or not: the verifier checks it."""
    free = np.bincount(part.units, ~blocked) > 0
    return from_labels(part, np.where(blocked, -1, _block_labels(part, free)))


def _block_labels(part: Part, free: Array) -> Array:
    labels = part.unit_graph.components(free) if part.rotates else np.where(free, np.cumsum(free) - 1, -1)
    return labels[part.units]


def from_labels(part: Part, labels: Array) -> Fold:
    """The fold whose block `b` is the columns labelled `b`."""
    members = Ragged.from_labels(labels)
    single_block = len(members) == 1 and len(members.items) == part.size
    boundary = Ragged.of([[]]) if single_block else part.graph.boundaries(labels)
    least = int(
        part.rows_needed(members.sizes, boundary.sizes).max(initial=1 + part.design if part.rotates else 2)
    )
    return Fold(least, members, boundary, np.zeros(len(members), np.int64))


def apportion(total: int, weights: Array, least: Array) -> Array:
    """Whole numbers that sum to `total`, as near to proportional to `weights` as `least` allows."""
    pinned = np.zeros(len(weights), bool)
    while True:
        exact = np.where(pinned, least, weights * (total - least[pinned].sum()) / weights[~pinned].sum())
        short = exact < least - 1e-9
        if not short.any():
            break
        pinned |= short
    sizes = np.floor(exact + 1e-9).astype(np.int64)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return sizes


def fits(folds: Sequence[Fold], rows: int) -> bool:
    """Whether there are `rows` enough for the fewest that the `folds` need."""
    return sum(fold.rows for fold in folds) <= rows


def assemble(part: Part, folds: Sequence[Fold], rows: int, *, equal: bool, **choices: Any) -> Plan:
    """A plan that shares `rows` among `folds`, each of which comes with the fewest rows it needs.

    Unless `equal`, a fold that frees few columns of its own gets fewer rows. Where even the fewest do not
    fit, the rows are shared equally, and the verifier will say which block is too large.
    """
    least = np.array([fold.rows for fold in folds])
    if not fits(folds, rows):
        least[:] = 0
    weights = np.ones(len(folds))
    if not equal and len(folds) > 1:
        free = np.array([fold.free(part.size) for fold in folds])
        times_free = free.sum(axis=0)
        weights = np.sqrt(1 + free @ np.where(times_free < len(folds), 1 / np.maximum(times_free, 1), 0))
        if weights.max() < _UNEVEN * weights.min():
            weights[:] = 1
    sized = tuple(
        replace(f, rows=int(n)) for f, n in zip(folds, apportion(rows, weights, least), strict=True)
    )
    shares = np.zeros((1 + max(int(fold.rounds.max(initial=0)) for fold in sized), part.size))
    for fold in sized:
        shares[fold.rounds[fold.members.owners], fold.members.items] += fold.rows / rows
    return Plan(
        folds=sized,
        ids=np.arange(part.size),
        units=part.units,
        ordered=part.ordered,
        shares=shares.cumsum(axis=0),
        mean=part.mean,
        copies=part.copies,
        **choices,
    )


def with_flanks(part: Part, fold: Fold) -> Fold:
    """The fold with each block, which is one unit, drawn given its whole flanks."""
    first_columns = fold.members.items[fold.members.starts[:-1]]
    return replace(fold, boundary=part.boundaries.take(part.units[first_columns]))

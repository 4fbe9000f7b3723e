"""The effects that a round works on, where there is no room for all. Every member is treated alike."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference.bayes.effects import Effects
from ckdsl.inference.lasso.design import Design

# Where not even one effect of each unit fits, a unit brings so many at most.
_PER_UNIT = 2
# A unit's spare effects are all sampled once it has this chance of an effect. So many others are sampled as
# well, which is a few for each signal that a wide table can show. Each costs as much as a plain effect.
_LIKELY, _SPARE = 0.2, 100


@dataclass(frozen=True, eq=False)
class Stretch:
    """The effects `kept`, in increasing order, stand for all those of the `units`."""

    kept: Array
    units: range


def stretches(effects: Effects, kept: Array, width: int) -> list[Stretch]:
    """The effects `kept`, cut between units into about equal runs of about `width` columns at most."""
    ends = np.cumsum(effects.widths[kept])
    unit = effects.unit[kept]
    parts = -(-int(ends[-1]) // width)
    firsts = np.setdiff1d(unit[np.searchsorted(ends, np.arange(1, parts) * ends[-1] / parts)], unit[:1])
    spans = pairwise([0, *firsts.tolist(), int(effects.unit[-1]) + 1])
    return [Stretch(kept[slice(*np.searchsorted(unit, span))], range(*span)) for span in spans]


def scores(design: Design, effects: Effects, residual: Array) -> Array:
    """How well each effect's best member explains the `residual` (m, n): its mean squared product."""
    squares = np.square(design.products(residual), dtype=np.float64).sum(axis=0)
    columns = effects.columns
    by_member = (np.add.reduceat(squares[places], columns.starts[:-1]) for places in effects.places())
    return np.max(list(by_member), axis=0) / columns.sizes


def promising(effects: Effects, score: Array, inclusion: Array) -> Array:
    """The mask of the plain effects, and of the spare ones that have a likely unit or the best `score`."""
    likely = np.bincount(effects.unit, inclusion)[effects.unit] > _LIKELY
    mask = ~effects.spare | likely
    others = np.flatnonzero(~mask)
    mask[others[np.argsort(-score[others], kind="stable")[:_SPARE]]] = True
    return mask


def widened(effects: Effects, chi_squares: Array, inclusion: Array, room: int) -> int:
    """The next round's room, in columns: twice `room`, or more.

    It is enough for the units that have an effect or plainly need one, and for as many others.
    """
    plain = np.bincount(effects.unit, chi_squares > 2 * np.log(effects.widths.sum())) > 0
    wanted = np.count_nonzero(plain | (np.bincount(effects.unit, inclusion) > 0.5))
    return max(2 * room, int(2 * wanted * _PER_UNIT * effects.widths.mean()))


def best(effects: Effects, score: Array, inclusion: Array, room: int) -> Array:
    """The effects to keep: those in use, and then those with the best `score`, up to `room` columns."""
    active = np.bincount(effects.unit, inclusion)[effects.unit] > _LIKELY
    idle = ~(active & (inclusion > 0.02 * effects.share))
    order = np.lexsort((-score, idle))
    if room < effects.widths.mean() * effects.units:
        # Else the linked neighbours of a few strong signals would take all the room.
        by_unit = order[np.argsort(effects.unit[order], kind="stable")]
        rank = np.empty(len(order), np.int64)
        rank[by_unit] = np.arange(len(order)) - np.searchsorted(effects.unit, effects.unit[by_unit])
        order = order[np.argsort(((rank >= _PER_UNIT) & idle)[order], kind="stable")]
    fitting = int(np.searchsorted(np.cumsum(effects.widths[order]), room, side="right"))
    return np.sort(order[: max(1, fitting)])

"""The effects that a unit may have, as sets of columns of the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute.arrays import Array, Ragged

# A group of up to this many coded columns may have an effect on all at once, with this prior share.
_MOST_JOINT, _JOINT_SHARE = 16, 0.25
# The prior share of a genotype's effects that have no dominance.
_ADDITIVE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects that the units may have, in order of unit.

    Effect e is on the `columns[e]` of one of its `members`, which are `stride` columns apart in the design.
    It has the prior `share` among the effects of its `unit`. There are so many `units`. A `spare` effect is
    sampled only where it shows promise.
    """

    columns: Ragged
    members: Array
    stride: int
    unit: Array
    share: Array
    units: int
    spare: Array

    @cached_property
    def widths(self) -> Array:
        """The design's columns that each effect takes, with all its members."""
        return self.members * self.columns.sizes

    def places(self) -> Iterator[Array]:
        """For each member in turn, the items of `columns` in the design. A lone member stands for all."""
        for member in range(self.members.max()):
            yield self.columns.items + self.stride * (member % self.members)[self.columns.owners]


def effects(
    column: Array, members: Array, stride: int, unit: Array, covariate: Array, lines: Array, indicators: Array
) -> Effects:
    """The possible effects: one covariate of a unit has the effect, or all of a small group have.

    The arrays are by coded column. A covariate whose first feature is a line (`lines`) may have that alone,
    or all its features. If the others are `indicators`, as a homozygote's is, each may have it alone too.
    """
    _, first, owner = np.unique(
        unit * (covariate.max() + 1) + covariate, return_index=True, return_inverse=True
    )
    by_covariate, units = Ragged.from_labels(owner), Ragged.from_labels(unit)
    curved = np.flatnonzero(lines[first] & (by_covariate.sizes > 1))
    recessive = np.flatnonzero(indicators & lines[first][owner])
    alone = np.concatenate([first[curved], recessive])
    covariates = np.bincount(unit[first])
    joint = (covariates > 1) & (units.sizes <= _MOST_JOINT)
    share = ((1 - _JOINT_SHARE * joint) / np.maximum(covariates, 1))[unit[first]]
    line_share = np.full(len(first), 0.5)
    line_share[owner[recessive]] = _ADDITIVE_SHARE
    alone_share = (share * line_share)[curved]
    share[curved] -= alone_share
    share[owner[recessive]] /= 2
    sets = _joined(
        [by_covariate, Ragged(np.arange(len(alone) + 1), alone), units.take(np.flatnonzero(joint))]
    )
    order = np.argsort(unit[sets.items[sets.starts[:-1]]], kind="stable")
    sets = sets.take(order)
    shares = np.concatenate([share, alone_share, share[owner[recessive]], np.full(joint.sum(), _JOINT_SHARE)])
    leading = sets.items[sets.starts[:-1]]
    return Effects(
        columns=sets.renamed(column),
        members=members[leading],
        stride=stride,
        unit=unit[leading],
        share=shares[order],
        units=int(np.count_nonzero(covariates)),
        spare=np.zeros(len(sets), bool),
    )


def with_spare(plain: Effects, covariate: Array, spare: Array, rises: Array) -> Effects:
    """The `plain` effects, and those on the `spare` features. The arrays are by coded column.

    A covariate's line then shares its prior equally with each spare feature that `rises`, and with a curve
    on them all. So it does not matter which of its scales came first.
    """
    leading = plain.columns.items[plain.columns.starts[:-1]]
    lone = np.flatnonzero((plain.columns.sizes == 1) & (leading < len(covariate)))
    lone = lone[rises[leading[lone]] & np.isin(covariate[leading[lone]], covariate[spare])]
    line_of = np.full(covariate.max() + 1, -1)
    line_of[covariate[leading[lone]]] = np.arange(len(lone))
    owner = line_of[covariate]
    in_curve = np.union1d(leading[lone], np.flatnonzero(spare & (owner >= 0)))
    curves = Ragged.from_pairs(owner[in_curve], in_curve, len(lone))
    lines = np.flatnonzero(spare & rises & (owner >= 0))
    # The plain effect whose unit, members and share each effect takes.
    parent = np.concatenate([np.arange(len(leading)), lone[owner[lines]], lone])
    sets = _joined([plain.columns, Ragged(np.arange(len(lines) + 1), lines), curves])
    order = np.argsort(plain.unit[parent], kind="stable")
    return replace(
        plain,
        columns=sets.take(order),
        members=plain.members[parent[order]],
        unit=plain.unit[parent[order]],
        share=(plain.share / np.bincount(parent))[parent[order]],
        spare=order >= len(leading),
    )


def _joined(kinds: Sequence[Ragged]) -> Ragged:
    return Ragged(
        np.append(0, np.cumsum(np.concatenate([kind.sizes for kind in kinds]))),
        np.concatenate([kind.items for kind in kinds]),
    )

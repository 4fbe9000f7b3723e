"""Spare features of a number, so that a fit does not depend on the scale that the covariates' model took.

A fit with lines on one scale leaves a residual of a signal that is straight on another, or curved. Under a
model that is only nearly true, null columns explain that residual better than their knockoffs do.

Each feature is one map for a column and all its copies. The map reads only their pooled cells, and nothing of
any other column. So no swap changes it, and a fit without a unit owes nothing to that unit.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ckdsl.compute.arrays import Array, chunks
from ckdsl.inference.statistics.coding import AugmentedBlock

# Cosines of the rank with so many half waves are a rise, a U and an S. With a line they follow nine tenths
# of a step at the median. They are bounded, so no outlier can carry one.
WAVES = 3
# They are stored as codes from 0 to twice this, which take one byte a cell.
_HALF_RANGE = 63

Recorded = Callable[[Array, Array], Array]
"""Takes cells (m, k) on a model's scale, and their k columns' numbers, to the data's own scale."""


def spare_features(block: AugmentedBlock, columns: Array, recorded: Recorded | None) -> list[AugmentedBlock]:
    """For these `columns` of the `block`: a line on the scale that it lacks, and waves in the ranks.

    If the block's cells are not the data's own, that scale is the `recorded` one. Otherwise it is the normal
    scores.
    """
    members, rows = len(block.members), len(block.members[0])
    lines = np.empty((members, len(columns), rows))
    waves = np.empty((WAVES, *lines.shape), np.int8)
    for run in chunks(len(columns), members * rows):
        pooled = np.vstack([member[:, columns[run]] for member in block.members])
        if pooled.dtype.kind != "f":
            pooled = np.where(pooled < 0, np.nan, pooled)
        if recorded:
            pooled = recorded(pooled, columns[run])
        ranks = _shares_below(pooled.T)
        lines[:, run] = _by_member(pooled.T if recorded else ndtri(ranks), members)
        for number, wave in enumerate(waves, 1):
            codes = np.rint(_HALF_RANGE * (1 - np.cos(np.float32(number * np.pi) * ranks.astype(np.float32))))
            wave[:, run] = _by_member(np.nan_to_num(codes, nan=-1), members)

    def spare(features: Array, coding: str, rises: bool) -> AugmentedBlock:
        units, covariates = block.units[columns], block.covariates[columns]
        signed = np.full(len(columns), rises)
        return AugmentedBlock([cells.T for cells in features], units, covariates, coding, signed, spare=True)

    rise, *bends = waves
    return [
        spare(lines, "number", True),
        spare(rise, "score", True),
        *(spare(bend, "score", False) for bend in bends),
    ]


def _shares_below(columns: Array) -> Array:
    """For each cell of `columns` (k, m), the share of its column that is below it, with half of its ties."""
    shares = np.full(columns.shape, np.nan)
    for column, out in zip(columns, shares, strict=True):
        present = ~np.isnan(column)
        _, places, ties = np.unique(column[present], return_inverse=True, return_counts=True)
        out[present] = (np.cumsum(ties) - ties / 2)[places] / len(places)
    return shares


def _by_member(pooled: Array, members: int) -> Array:
    """(members, k, n) from (k, members × n)."""
    return pooled.reshape(len(pooled), members, -1).swapaxes(0, 1)

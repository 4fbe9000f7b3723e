"""Near copies within a selected group, which get one joint effect.

With the others held fixed, each would have a huge and uncertain one, for a change that no row shows. So the
first stands for them all, and the regression has of each other only what the first does not predict. The
first's effect is then that of a step in which its copies go along, as they do in the data.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.terms import Variable
from ckdsl.effects.fitting import ALIASED

# Near copies have at least this correlation, which doubles the standard error of each. It is a little below
# that by which `init` groups, as that is an average over a group's pairs.
_NEAR = 0.85
# The correlations are taken on so many rows, which gives them to two digits.
_ROWS = 5_000


def firsts(correlations: Array) -> Array:
    """For each column, the first of those that are joined to it by a chain of near copies."""
    labels = connected_components(np.abs(np.nan_to_num(correlations)) >= _NEAR, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def firsts_among(columns: Sequence[Variable]) -> Array:
    """The `firsts` of some columns. Their values or their ranks may be what is alike."""
    rows = fixed_sample(len(columns[0].levels), _ROWS)
    frame = pd.DataFrame(np.column_stack([_values(column.on(rows)) for column in columns]))
    return firsts(np.fmax(frame.corr().abs().to_numpy(), frame.rank().corr().abs().to_numpy()))


def own_part(copy: Variable, first: Variable, freedom: int) -> list[Variable]:
    """What a spline of this `freedom` in the `first` leaves of its `copy`. An exact copy has nothing."""
    values, present = _values(copy), ~copy.absent
    features = first.terms(freedom, len(first.counts)).at(slice(None))[:, present]
    design = np.column_stack([np.ones(present.sum()), features.T])
    centred = values[present] - values[present].mean()
    centred /= np.abs(centred).max()
    left = np.full(len(values), np.nan)
    left[present] = centred - design @ np.linalg.lstsq(design, centred)[0]
    return [Variable.of(pd.Series(left))] if np.nansum(left**2) > ALIASED * (centred @ centred) else []


def _values(column: Variable) -> Array:
    """Its numbers, or the indicator of the second of two labels. More labels have none."""
    if column.numbers is not None:
        return column.numbers
    if column.second is None:
        return np.full(len(column.levels), np.nan)
    return np.where(column.absent, np.nan, column.levels == column.second)

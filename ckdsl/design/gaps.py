"""What the other columns predict of each missing cell.

Where a column that matters has a gap, the response still follows its unseen value, and so the columns that
predict that. They would seem to matter themselves. To allow for the prediction takes that part away.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.splines import FREEDOM, spline
from ckdsl.design.terms import RARE, Variable

# To bound the time, a label predicts by so many of its commoner levels, the regressions are fitted on so many
# rows, and they are repeated so many times.
_MOST_INDICATORS, _MOST_ROWS, _ROUNDS = 4, 20_000, 8
# A prediction's curve is fitted to the gaps alone, so it has one degree of freedom for so many of them.
_GAPS_PER_BEND = 40
# A prediction that explains less than this share of its column has next to no effect to pass on.
_LEAST_EXPLAINED = 0.02
# The predictions take at most this share of the spare rows. The rest measure the noise.
_SHARE_OF_SPARE = 0.25
# In a label that is empty more often than this, an empty cell is taken to mean "none", and is a level.
OFTEN_EMPTY = 0.3
# The regressions have a ridge of this much for each line per row, which keeps them steady when rows are few.
_RIDGE = 0.1


class PredictedGaps(NamedTuple):
    """The `features` (rows, k), which are curves of the predictions and 0 outside the gaps.

    `columns` has the places of the columns that they are for.
    """

    features: Array
    columns: list[int]


def predicted_gaps(columns: Sequence[Variable], spare_rows: float) -> PredictedGaps:
    """Predict the gaps of each of the `columns` from the others, as far as the `spare_rows` allow.

    Those come first that have the most gaps and are predicted best.
    """
    rows, most = len(columns[0].levels), _SHARE_OF_SPARE * spare_rows
    if most < 1 or not any(column.counts[column.missing] >= RARE for column in columns if _has_gaps(column)):
        return PredictedGaps(np.empty((rows, 0)), [])
    blocks = [lines_of(column) for column in columns]
    owners = np.repeat(np.arange(len(columns)), [len(block) for block in blocks])
    values = np.vstack(blocks)
    absent = np.isnan(values)
    explained = _fill(values, absent, owners)
    features: list[Array] = []
    filled = []
    gaps = absent.sum(axis=1)
    for line in np.argsort(-gaps * explained, kind="stable"):
        most_freedom = 1 if columns[owners[line]].numbers is None else FREEDOM
        freedom = int(np.clip(gaps[line] // _GAPS_PER_BEND, 1, most_freedom))
        if gaps[line] >= RARE and explained[line] > _LEAST_EXPLAINED and len(features) + freedom <= most:
            features.extend(spline(np.where(absent[line], values[line], np.nan), freedom).T)
            filled.append(int(owners[line]))
    return PredictedGaps(np.array(features).reshape(-1, rows).T, sorted(set(filled)))


def _has_gaps(column: Variable) -> bool:
    """Whether its empty cells hide values."""
    if column.missing is None:
        return False
    return bool(
        column.numbers is not None or column.counts[column.missing] <= OFTEN_EMPTY * len(column.levels)
    )


def lines_of(column: Variable) -> Array:
    """(k, rows): a number, or the indicators of a label's commoner levels, standardised, with NaN in gaps."""
    if column.numbers is not None:
        # The squares of the numbers themselves may be out of range.
        lines = column.numbers[None] / np.nanmax(np.abs(column.numbers))
    else:
        hidden = column.missing if _has_gaps(column) else -1
        levels = [level for level in range(len(column.counts)) if level != hidden][1 : _MOST_INDICATORS + 1]
        lines = np.where(
            column.levels == hidden, np.nan, column.levels == np.array(levels, np.int64)[:, None]
        )
    if not len(lines):
        return lines
    spreads = np.nanstd(lines, axis=1, keepdims=True)
    return (lines - np.nanmean(lines, axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)


def _fill(values: Array, absent: Array, owners: Array) -> Array:
    """Put each line's regression on the other columns into its gaps, in rounds.

    Returns the shares explained.
    """
    values[absent] = 0
    rows, explained = fixed_sample(values.shape[1], _MOST_ROWS), np.zeros(len(values))
    for _ in range(_ROUNDS):
        sample = values[:, rows]
        moments = sample @ sample.T / len(rows)
        # What a filled cell lacks of a real one's variance is put back, as in the EM algorithm.
        moments += np.diag(absent.mean(axis=1) * (1 - explained) + _RIDGE * len(values) / len(rows) + 1e-6)
        precision = np.linalg.inv(moments)
        for owner in np.unique(owners[absent.any(axis=1)]):
            lines, gaps = np.flatnonzero(owners == owner), np.flatnonzero(absent[owners == owner][0])
            leftover = np.linalg.inv(precision[np.ix_(lines, lines)])
            values[np.ix_(lines, gaps)] -= leftover @ precision[lines] @ values[:, gaps]
            explained[lines] = np.clip(1 - np.diag(leftover) / np.diag(moments)[lines], 0, 1)
    return explained

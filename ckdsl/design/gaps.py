"""What the other columns predict of each missing cell.

Where a column that matters has a gap, the response still follows its unseen value, and so the columns that
predict that. They would seem to matter themselves. To allow for the prediction takes that part away.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.splines import FREEDOM, spline
from ckdsl.design.terms import RARE, Variable

_MOST_INDICATORS, _MOST_ROWS, _ROUNDS = 4, 20_000, 8
# A prediction has one degree of freedom for so many gaps. It is of no use if it explains less than this
# share.
_GAPS_PER_BEND, _LEAST_EXPLAINED = 40, 0.02
_OFTEN_EMPTY = 0.3


def predicted_gaps(
    variables: Sequence[Variable], confounders: Mapping[str, Variable], most: int
) -> tuple[Array, list[int]]:
    """At `most` so many features (rows, k), which are curves of the predictions and 0 outside the gaps.

    It also returns the covariates that they are for.
    """
    columns, rows = [*variables, *confounders.values()], len(variables[0].levels)
    if not any(np.count_nonzero(column.absent) >= RARE for column in columns if _has_gaps(column)):
        return np.empty((rows, 0)), []
    blocks = [_lines(column) for column in columns]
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
    return np.array(features).reshape(-1, rows).T, sorted({j for j in filled if j < len(variables)})


def _has_gaps(column: Variable) -> bool:
    """Whether its empty cells hide values.

    In a label that is often empty, they mean "none", and are a level.
    """
    if column.missing is None:
        return False
    return bool(
        column.numbers is not None or column.counts[column.missing] <= _OFTEN_EMPTY * len(column.levels)
    )


def _lines(column: Variable) -> Array:
    """(k, rows): a number, or the indicators of a label's commoner levels, standardised, with NaN in gaps."""
    if column.numbers is not None:
        lines = column.numbers[None].copy()
    else:
        hidden = column.missing if _has_gaps(column) else -1
        levels = [level for level in range(len(column.counts)) if level != hidden][1 : _MOST_INDICATORS + 1]
        lines = np.where(
            column.levels == hidden, np.nan, column.levels == np.array(levels, np.int64)[:, None]
        )
    if not len(lines):
        return lines
    return (lines - np.nanmean(lines, axis=1, keepdims=True)) / np.nanstd(lines, axis=1, keepdims=True)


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
        moments += np.diag(absent.mean(axis=1) * (1 - explained) + 0.1 * len(values) / len(rows) + 1e-6)
        precision = np.linalg.inv(moments)
        for owner in np.unique(owners[absent.any(axis=1)]):
            lines, gaps = np.flatnonzero(owners == owner), np.flatnonzero(absent[owners == owner][0])
            leftover = np.linalg.inv(precision[np.ix_(lines, lines)])
            values[np.ix_(lines, gaps)] -= leftover @ precision[lines] @ values[:, gaps]
            explained[lines] = np.clip(1 - np.diag(leftover) / np.diag(moments)[lines], 0, 1)
    return explained

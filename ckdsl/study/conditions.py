"""`given` and `adjust` columns as the regressors and strata that the other layers take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckdsl.arrays import Array
from ckdsl.data import levels_of

_MOST_NUMERIC_STRATA = 20


@dataclass(frozen=True)
class Coding:
    """`values` is (rows, names) for regressors, and (rows,) indices into `names` for strata."""

    values: Array
    names: list[str]


def regressors(columns: Mapping[str, pd.Series], rows: int, *, intercept: bool) -> Coding:
    """Numbers as they are and text as indicators, NaN where missing. An intercept takes the first level."""
    blocks, names = [np.empty((rows, 0))], []
    for name, cells in columns.items():
        if cells.dtype == float:
            blocks.append(cells.to_numpy()[:, None])
            names.append(name)
        else:
            codes, levels = levels_of(cells)
            kept = np.arange(int(intercept and len(levels) > 1), len(levels))
            blocks.append(np.where(codes[:, None] < 0, np.nan, codes[:, None] == kept))
            names += [f"{name} = {levels[level]}" for level in kept]
    return Coding(np.hstack(blocks), names)


def strata(columns: Mapping[str, pd.Series], rows: int) -> Coding:
    """One stratum for each combination of values that occurs; -1 where any is missing."""
    if not columns:
        return Coding(np.zeros(rows, np.int64), [""])
    coded = [levels_of(cells) for cells in columns.values()]
    codes = np.column_stack([own for own, _ in coded])
    known = (codes >= 0).all(axis=1)
    seen, inverse = np.unique(codes[known], axis=0, return_inverse=True)
    values = np.full(rows, -1, np.int64)
    values[known] = inverse.ravel()
    shown = [
        [f"{name} = {v:g}" if isinstance(v, float) else f"{name} = {v}" for v in levels]
        for name, (_, levels) in zip(columns, coded, strict=True)
    ]
    return Coding(values, [", ".join(own[c] for own, c in zip(shown, row, strict=True)) for row in seen])


def continuous(cells: pd.Series) -> bool:
    """Whether a column is a measurement, which has no strata, as opposed to a numeric label."""
    if cells.dtype != float:
        return False
    distinct = cells.dropna().unique()
    return len(distinct) > (min(10, max(2, len(cells) / 2)) if (distinct % 1).any() else _MOST_NUMERIC_STRATA)


def filled(values: Array) -> Array:
    """Regressors with each missing cell at its column's mean."""
    absent = np.isnan(values)
    return np.where(absent, np.nansum(values, axis=0) / np.maximum((~absent).sum(axis=0), 1), values)

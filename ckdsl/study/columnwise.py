"""The covariates one by one, for the marginal question: a run at a time, so that any number fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.terms import MOST_LEVELS, Variable
from ckdsl.errors import DataError
from ckdsl.study.study import Study

# A run has about so many cells, which stay in the processor's cache. Tables of up to so many are read once.
_RUN_CELLS, _KEPT_CELLS = 2**18, 5e7
# Logarithms are taken where they lessen the skewness by this much. So many columns or more are taken to be of
# one assay, and share the choice, for which a smaller gain is plain. It is made on a sample of them.
_GAIN, _SHARED_GAIN, _ONE_ASSAY, _SAMPLED = 0.5, 0.2, 50, 300


@dataclass(frozen=True, eq=False)
class ColumnRun:
    """Some covariates as `values` (features, rows), with NaN in the gaps. A number is one feature.

    A label has an indicator for each level, or one if it has two. `covariates` has each feature's covariate,
    `levels` its level or "", and `logged` whether it is the log2 of its column.
    """

    values: Array
    covariates: Array
    levels: list[str]
    logged: Array


class Columnwise:
    """The covariates of a `study` on its labeled rows. Skewed amounts are logged, which reads no response."""

    def __init__(self, study: Study) -> None:
        self._dataset, self._labeled = study.dataset, study.labeled
        self._names = names = study.layout.columns.covariates
        self._markers = "pos" in study.layout.places and any(study.effect_alleles(np.arange(1)))
        size = max(1, _RUN_CELLS // study.labeled_rows)
        self._runs = [range(start, min(start + size, len(names))) for start in range(0, len(names), size)]

    def __iter__(self) -> Iterator[ColumnRun]:
        if len(self._names) * len(self._labeled) <= _KEPT_CELLS:
            return iter(self._kept)
        return self._each()

    @cached_property
    def _kept(self) -> list[ColumnRun]:
        return list(self._each())

    def _each(self) -> Iterator[ColumnRun]:
        for run in self._runs:
            yield self.of(run)
            progress.report("Reading columns", run.stop, len(self._names))

    def of(self, covariates: Sequence[int]) -> ColumnRun:
        """Some of the covariates."""
        values, owners, levels = self._recorded(covariates)
        if self._markers or self._shared_choice is False:
            return ColumnRun(values, owners, levels, np.zeros(len(values), bool))
        amounts = _are_amounts(values)
        logs = _logarithms(values[amounts])
        chosen = np.full(len(logs), True) if self._shared_choice else _gain(values[amounts], logs) > _GAIN
        amounts[amounts] = chosen
        values[amounts] = logs[chosen]
        return ColumnRun(values, owners, levels, amounts)

    @cached_property
    def _shared_choice(self) -> bool | None:
        """Whether all amounts are logged. None if they are too few to share the choice."""
        values = self._recorded(fixed_sample(len(self._names), _SAMPLED).tolist())[0]
        amounts = values[_are_amounts(values)]
        if len(amounts) < _ONE_ASSAY:
            return None if len(values) < 2 * _ONE_ASSAY else False
        return bool(np.median(_gain(amounts, _logarithms(amounts))) > _SHARED_GAIN)

    def _recorded(self, covariates: Sequence[int]) -> tuple[Array, Array, list[str]]:
        names = [self._names[j] for j in covariates]
        try:
            return self._dataset.numbers(names).T[:, self._labeled], np.array(covariates), [""] * len(names)
        except DataError:
            # Some are labels. A cell that is wrong is refused again here.
            each = [
                _features(self._dataset.in_order(name, cells[self._labeled]))
                for name, cells in zip(names, self._dataset.columns(names), strict=True)
            ]
        values = np.vstack([features for features, _ in each])
        owners = np.repeat(covariates, [len(levels) for _, levels in each])
        return values, owners, [level for _, levels in each for level in levels]


def _features(cells: pd.Series) -> tuple[Array, list[str]]:
    if cells.dtype == float:
        return cells.to_numpy()[None], [""]
    label = Variable.of(cells)
    levels = [level for level in label.listed if level < MOST_LEVELS and level != label.missing]
    levels = levels if label.second is None else [label.second]
    indicators = np.where(label.absent, np.nan, label.levels == np.array(levels, np.int64)[:, None])
    return indicators, [label.names[level] for level in levels]


def _are_amounts(values: Array) -> Array:
    """The mask of the rows of `values` that are never negative, and have more than one value above 0."""
    least = np.where(values > 0, values, np.inf).min(axis=1)
    return ~(values < 0).any(axis=1) & (np.fmax.reduce(values, axis=1) > least)


def _logarithms(amounts: Array) -> Array:
    """To the base 2. A 0 lies below what can be detected, and counts as half of the least that was."""
    return np.log2(np.maximum(amounts, np.where(amounts > 0, amounts, np.inf).min(axis=1, keepdims=True) / 2))


def _gain(amounts: Array, logs: Array) -> Array:
    def skewness(values: Array) -> Array:
        centred = values - np.nanmean(values, axis=1, keepdims=True)
        centred /= np.nanmax(np.abs(centred), axis=1, keepdims=True)
        return np.abs(np.nanmean(centred**3, axis=1)) / np.nanmean(centred**2, axis=1) ** 1.5

    return skewness(amounts) - skewness(logs)

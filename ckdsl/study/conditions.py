"""`given` and `adjust` columns as the regressors and strata that the other layers take."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.sets import Sets
from ckdsl.data import levels_of
from ckdsl.design.absorb import indicators
from ckdsl.design.splines import spline
from ckdsl.errors import DataError
from ckdsl.study.rows import RowDesign, constant_within

# A `given` column with more values is a measurement, since a stratum for each would leave too few rows to
# move among. Labels are seldom fractions, so fewer of those are enough.
_MOST_NUMERIC_STRATA, _MOST_FRACTIONAL_STRATA = 20, 10
# n rows make √n / 4 clusters, so that more rows give both tighter clusters, which leave less confounding, and
# larger ones, which leave more room to move. These numbers are a judgement, and not a measured optimum.
_CLUSTERS_PER_ROOT, _MOST_CLUSTERS = 1 / 4, 32
# The centres are the best of so many starts on so many rows, which bounds the time. That is over 150 rows for
# each centre.
_STARTS, _CLUSTERED_ROWS = 10, 5_000
# Up to so many families, of at least so many rows, have an effect of their own in a statistic. That is for
# power, and not for validity: a smaller family's effect would take more of the signal than of the noise.
_MOST_FITTED_FAMILIES, _LEAST_FITTED_ROWS = 300, 5
# A label with more levels is absorbed, as its indicators would cost their number squared. With fewer they
# are cheap, and let a likelihood's lasso fit an intercept for each.
_MOST_INDICATORS = 30


@dataclass(frozen=True)
class ConfounderCoding:
    """`values` is (rows, names) for regressors, and (rows,) indices into `names` for strata."""

    values: Any
    names: list[str]


def regressors(
    columns: Mapping[str, pd.Series], rows: int, *, intercept: bool, smooth: Collection[str] = ()
) -> ConfounderCoding:
    """Numbers as they are and text as indicators, NaN where missing. An intercept takes the first level."""
    blocks = [np.empty((rows, 0))]
    names = []
    for name, cells in columns.items():
        if cells.dtype == float and name in smooth:
            bends = spline(cells.to_numpy())[:, 1:] * np.sqrt(rows)
            blocks.append(np.column_stack([cells, np.where(cells.isna().to_numpy()[:, None], np.nan, bends)]))
            names += [name, *(f"{name}, bend {b + 1}" for b in range(bends.shape[1]))]
        elif cells.dtype == float:
            blocks.append(cells.to_numpy()[:, None])
            names.append(name)
        else:
            codes, levels = levels_of(cells)
            kept = np.arange(int(intercept and len(levels) > 1), len(levels))
            blocks.append(np.where(codes[:, None] < 0, np.nan, codes[:, None] == kept))
            names += [f"{name} = {levels[level]}" for level in kept]
    return ConfounderCoding(np.hstack(blocks), names)


def strata(columns: Mapping[str, pd.Series], rows: int) -> ConfounderCoding:
    """One stratum for each combination of values that occurs; -1 where any is missing."""
    if not columns:
        return ConfounderCoding(np.zeros(rows, np.int64), [""])
    coded = [levels_of(cells) for cells in columns.values()]
    codes = np.column_stack([column_codes for column_codes, _ in coded])
    known = (codes >= 0).all(axis=1)
    seen, inverse = np.unique(codes[known], axis=0, return_inverse=True)
    values = np.full(rows, -1, np.int64)
    values[known] = inverse.ravel()
    shown = [
        [f"{name} = {v:g}" if isinstance(v, float) else f"{name} = {v}" for v in levels]
        for name, (_, levels) in zip(columns, coded, strict=True)
    ]
    return ConfounderCoding(
        values,
        [", ".join(column_names[c] for column_names, c in zip(shown, row, strict=True)) for row in seen],
    )


def continuous(cells: pd.Series) -> bool:
    """Whether a column is a measurement, which has no strata, as opposed to a numeric label."""
    if cells.dtype != float:
        return False
    distinct = cells.dropna().unique()
    if (distinct % 1).any():
        return len(distinct) > min(_MOST_FRACTIONAL_STRATA, max(2, len(cells) / 2))
    return len(distinct) > _MOST_NUMERIC_STRATA


def filled(values: Array) -> Array:
    """Regressors with each missing cell at its column's mean."""
    absent = np.isnan(values)
    return np.where(absent, np.nansum(values, axis=0) / np.maximum((~absent).sum(axis=0), 1), values)


def _absorbed(columns: Mapping[str, pd.Series]) -> str | None:
    """The name of the label with the most levels, if they are many."""
    levels = {name: cells.nunique() for name, cells in columns.items() if cells.dtype != float}
    name = max(levels, key=levels.__getitem__, default=None)
    return name if name is not None and levels[name] > _MOST_INDICATORS else None


def _clusters(numbers: Array) -> pd.Series:
    """Clusters of rows that are near one another, by k-means from fixed starts.

    More rows make more, and so tighter, clusters.
    """
    from scipy.cluster.vq import kmeans, vq

    known = ~np.isnan(numbers).any(axis=1)
    labels = np.full(len(numbers), np.nan)
    if known.any():
        count = int(
            min(np.clip(round(np.sqrt(known.sum()) * _CLUSTERS_PER_ROOT), 2, _MOST_CLUSTERS), known.sum())
        )
        sample = numbers[known][fixed_sample(int(known.sum()), _CLUSTERED_ROWS)]
        labels[known] = 1 + vq(numbers[known], kmeans(sample, count, _STARTS, seed=0)[0])[0]
    return pd.Series(labels)


@dataclass(frozen=True, eq=False)
class Confounders:
    """The columns that are allowed for and not tested.

    Attributes
    ----------
    given : dict of Series
        The columns on which the covariates may depend.
    adjust_or_error : dict of Series, or DataError
        The `adjust` columns, or why they cannot be read. Knockoffs need none of them, so that error waits.
    smooth : collection of str
        The names of those whose effect may be a curve.
    components : ndarray of shape (rows, k)
        The covariates' principal components. The first has variance 1, and the others are in proportion.
    families : ndarray of shape (rows,), optional
        Each row's inferred family, or -1 if it has no relative.
    stratifying : collection of str
        The names of the `given` columns that are clusters of a discrete model. They make strata, as the
        families do, and need no regressors.
    """

    given: Mapping[str, pd.Series]
    adjust_or_error: Mapping[str, pd.Series] | DataError
    smooth: Collection[str]
    components: Array
    families: Array | None = None
    stratifying: Collection[str] = ()

    @property
    def rows(self) -> int:
        """The number of rows, unlabeled ones included."""
        return len(self.components)

    @property
    def adjust(self) -> Mapping[str, pd.Series]:
        """The columns that are independent of the covariates."""
        if isinstance(self.adjust_or_error, DataError):
            raise self.adjust_or_error
        return self.adjust_or_error

    @cached_property
    def _modelled(self) -> dict[str, pd.Series]:
        """The `given` columns that are regressors. A label that the absorbed one fixes adds nothing to it."""
        given = {name: cells for name, cells in self.given.items() if name not in self.stratifying}
        if (absorbed := _absorbed(given)) is None:
            return given
        levels = levels_of(given[absorbed])[0] + 1
        return {
            name: cells
            for name, cells in given.items()
            if name == absorbed or cells.dtype == float or not constant_within(levels_of(cells)[0], levels)
        }

    @cached_property
    def _absorbed_label(self) -> str | None:
        """The name of the `given` label that a Gaussian mean has without indicators, if any."""
        return _absorbed(self._modelled)

    def _coded(self, known_mean: bool, components: Array | None, without: str | None) -> ConfounderCoding:
        """The `given` columns but one, and any `components`."""
        columns = {name: cells for name, cells in self._modelled.items() if name != without}
        if components is not None:
            columns |= {f"component {c + 1}": pd.Series(v) for c, v in enumerate(components.T)}
        return regressors(columns, self.rows, intercept=not known_mean, smooth=self.smooth)

    def regressors(self, known_mean: bool, *, components: bool) -> ConfounderCoding:
        """The `given` columns, and the principal `components` if asked for, as a sparse matrix.

        A complete graph takes no components: they are sums of its own columns, which would all be held.
        """
        absorbed = self._absorbed_label
        coded = self._coded(known_mean, self.components if components else None, absorbed)
        blocks, names = [sparse.csr_array(np.nan_to_num(coded.values))], coded.names
        if absorbed is not None:
            (codes, levels), first = levels_of(self.given[absorbed]), int(not known_mean)
            blocks.append(indicators(codes)[:, first:])
            names = [*names, *(f"{absorbed} = {level}" for level in levels[first:])]
        return ConfounderCoding(sparse.hstack(blocks, format="csr"), names)

    def design(self, known_mean: bool, *, components: bool) -> Regressors:
        """The `regressors` for a fit, with a label of many levels absorbed.

        The numbers are centred and follow an intercept, unless the mean is known and no label is absorbed.
        """
        absorbed = self._absorbed_label
        given = self._coded(known_mean, self.components if components else None, absorbed).values
        if known_mean and absorbed is None:
            return Regressors(given)
        levels = None if absorbed is None else levels_of(self.given[absorbed])[0]
        intercept = np.ones(self.rows) if levels is None else np.where(levels < 0, np.nan, 1.0)
        return Regressors(np.column_stack([intercept, given - filled(given).mean(axis=0)]), levels)

    def sample(self, most: int) -> Array:
        """The places of about the `most` rows. The small levels of an absorbed label are taken whole."""
        if (absorbed := self._absorbed_label) is None:
            return fixed_sample(self.rows, most)
        sets = Sets(pd.factorize(self.given[absorbed], use_na_sentinel=False)[0])
        return RowDesign(sets=sets).sample(self.rows, most)

    @cached_property
    def measured(self) -> list[str]:
        """The names of the `given` columns that are measurements."""
        return [name for name, cells in self.given.items() if continuous(cells)]

    @cached_property
    def strata(self) -> ConfounderCoding:
        """The strata of the `given` columns.

        Measurements and components have no strata of their own, so rows are clustered on them.
        """
        labels = {name: cells for name, cells in self.given.items() if name not in self.measured}
        if self._measurements.size:
            labels["cluster"] = _clusters(self._measurements)
        if self.families is not None:
            # Relatives share their ancestry, so their family stands in for that too.
            labels["family"] = pd.Series(self.families + 1.0)
            if "cluster" in labels and not self.measured:
                labels["cluster"] = labels["cluster"].where(self.families < 0, 0.0)
        return strata(labels, self.rows)

    def numbers(self) -> Array:
        """What the clusters are of: the measurements at variance 1, and the components."""
        return filled(self._measurements)

    @cached_property
    def _measurements(self) -> Array:
        standardised = [
            (cells - cells.mean()) / cells.std() for cells in map(self.given.__getitem__, self.measured)
        ]
        return np.column_stack([*standardised, self.components])

    def adjusted(self, rows: Array | slice) -> ConfounderCoding:
        """The `adjust` columns as regressors, on these `rows`."""
        columns = {name: cells.iloc[rows] for name, cells in self.adjust.items()}
        return regressors(columns, len(self.components[rows]), intercept=True, smooth=self.smooth)

    def _by_family(self) -> Array:
        """The components, with each relative's at their family's mean.

        What differs within a family is not ancestry, but some of the very genotypes that are tested.
        """
        if self.families is None:
            return self.components
        means = pd.DataFrame(self.components).groupby(self.families).transform("mean").to_numpy()
        return np.where(self.families[:, None] < 0, self.components, means)

    def fixed(self, rows: Array) -> Regressors:
        """All the confounders on the rows masked by `rows`, as they enter a statistic."""
        # To absorb levels of a row or two loses nothing where knockoffs keep their means, as for given ones.
        adjust = {name: cells for name, cells in self.adjust.items() if cells.nunique() <= rows.sum() / 2}
        absorbed = _absorbed(labels := {**adjust, **self._modelled})
        adjust = {name: cells for name, cells in self.adjust.items() if name != absorbed}
        columns = [
            self._coded(False, self._by_family(), absorbed).values,
            regressors(adjust, self.rows, intercept=True, smooth=self.smooth).values,
        ]
        clusters = [levels_of(self.given[name])[0] for name in self.stratifying]
        for codes in clusters if self.families is None else [self.families]:
            fitted = np.flatnonzero(np.bincount(codes[rows] + 1)[1:] >= _LEAST_FITTED_ROWS)
            if len(fitted) <= _MOST_FITTED_FAMILIES:
                columns.append(codes[:, None] == fitted)
        levels = None if absorbed is None else levels_of(labels[absorbed])[0][rows]
        return Regressors(filled(np.hstack(columns)[rows]), levels)

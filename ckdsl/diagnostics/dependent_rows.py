"""Signs that the rows are not independent: values that are alike within a label, or along time.

They are sought in the data themselves, whatever a column is called. Each statistic is divided by a variance
made of the same values, so that unequal variance and rare events do not pass for dependence.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.data.times import as_times, read_dates
from ckdsl.design.absorb import indicators
from ckdsl.design.splines import spline
from ckdsl.diagnostics.misfits import MOST_ROWS, Departure, correlation
from ckdsl.diagnostics.rows import LEAST_IDS
from ckdsl.errors import DataError
from ckdsl.responses import Response
from ckdsl.study.rows import NEARLY_DISTINCT, RowDesign, cluster_codes, constant_within, has_fractions

if TYPE_CHECKING:
    from ckdsl.study.study import Study

LEAST_ROWS = 30  # The tails below are those of large samples.
_MOST_COLUMNS = 300  # Each column that is tried as a label costs a pass over the rows.
_CLIPPED = 4.0  # A value counts for so many standard deviations at most, lest two outliers pass for likeness.
_LARGEST_SHARE = 0.25  # No id has this share of the rows, as 0 may have among counts.
# Neighbours are compared in a run of so many rows, where a correlation has a standard error of 0.007.
_LONGEST_RUN = 20_000
_WAVES = 4  # A drift of so many half waves is left out. More would take up the slow part of a true series.
# A label is named before the order of the rows if it accounts for most of the neighbours' correlation.
_ACCOUNTS = 0.6
_HARMFUL = 0.1  # Below this correlation of neighbours, no variance is out by more than a fifth or so.
_CONFIRMED = 0.01  # The covariates only confirm what the response has shown, so a lenient level serves.
# By chance, half of the changes go each way. In a sorted file under this share go back, where groups start.
_SORTED = 0.06
# A fit that leaves less than this share of a cluster's mean has allowed for that cluster. What remains is the
# trace of a prior or of rounding, and would be measured against a variance of next to nothing.
_FITTED_AWAY = 0.05
_ONE_OUTCOME = 0.95  # A column that is filled only after an event may still have a few slips.


@dataclass(frozen=True)
class Likeness:
    """How alike some values are: a `correlation`, and the `p_value` of independence."""

    correlation: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Arrangements:
    """The ways in which the labeled rows might be dependent.

    Attributes
    ----------
    labels : dict
        For each column that repeats its labels or whole numbers, the codes, and the numbers if it has any.
    orders : dict
        The rows in the order of each column of dates, and under the name None, in their own.
    """

    labels: Mapping[str, tuple[Array, Array | None]]
    orders: Mapping[str | None, Array]

    @classmethod
    def of(cls, columns: Iterable[tuple[str, pd.Series, bool]], rows: int) -> Arrangements:
        """From columns with their names, and whether their numbers are known to be times."""
        labels: dict[str, tuple[Array, Array | None]] = {}
        orders: dict[str | None, Array] = {}
        for name, cells, timed in columns:
            if timed or are_dates(cells):
                orders[name] = np.argsort(as_times(cells).to_numpy(), kind="stable")
            elif has_fractions(cells):
                continue
            codes = cluster_codes(cells)
            if cells.nunique() >= LEAST_IDS and codes.max() < NEARLY_DISTINCT * rows:
                labels[name] = codes, cells.to_numpy() if cells.dtype == float else None
        return cls(labels, orders | {None: np.arange(rows)})


def are_dates(cells: pd.Series) -> bool:
    """Whether a column is dates that are written as text, going by its first cells."""
    if cells.dtype == float or not len(first := cells.iloc[:200].dropna()):
        return False
    return bool(np.isfinite(read_dates(first.astype(str).tolist())[0]).all())


def arrangements(study: Study, tested: Mapping[str, Array]) -> Arrangements:
    """Among the columns that are left out, the numbers that are allowed for, and these `tested` numbers.

    Beside stated sets, a tested number is taken for the amount that it is declared to be.
    """
    response, tested = study.outcome.usable, {} if study.spec.rows.matched else tested
    stated = {word.text for word in study.spec.rows.columns}
    given = [name for name, cells in study.confounders.given.items() if cells.dtype == float]

    def columns() -> Iterator[tuple[str, pd.Series, bool]]:
        for name in [*given, *study.layout.columns.adjust, *study.left_out][:_MOST_COLUMNS]:
            with suppress(DataError):
                if name in stated:
                    continue
                cells = study.dataset.column(name)[study.labeled]
                if (cells.dtype == float or name in study.left_out) and not _follows(cells, response):
                    yield name, cells, study.dataset.is_time(name)
        if (
            (key := study.spec.key)
            and key.text not in stated
            and are_dates(cells := study.dataset.column(key.text))
        ):
            yield key.text, cells[study.labeled], True
        whole = [name for name, numbers in tested.items() if _could_be_ids(numbers)]
        for name in whole[:_MOST_COLUMNS]:
            yield name, pd.Series(tested[name], copy=False), study.dataset.is_time(name)

    return Arrangements.of(columns(), study.labeled_rows)


def _follows(cells: pd.Series, response: Response | None) -> bool:
    """Whether a column is filled for one outcome only, as a cause of death is. Its rows are alike by that."""
    if response is None or not cells.isna().any():
        return False
    outcomes, filled = response.values if response.event is None else response.event, cells.notna().to_numpy()
    same = outcomes == np.median(outcomes[filled] if filled.any() else outcomes)
    return bool(same.mean() < _ONE_OUTCOME <= same[filled].sum() / max(filled.sum(), 1))


def _could_be_ids(numbers: Array) -> bool:
    """Whether they are whole, and no one value has a large share of the rows."""
    sample = pd.Series(numbers[fixed_sample(len(numbers), MOST_ROWS)])
    most = _LARGEST_SHARE * len(sample)
    return not has_fractions(sample) and sample.value_counts(dropna=False).max() < most


def _tamed(values: Array, trend: Array | None) -> Array:
    """Centred and clipped values of variance about 1, less their smooth curve in any `trend`."""
    values = np.nan_to_num(values - np.nanmean(values))
    values = np.clip(values / (values.std() or 1), -_CLIPPED, _CLIPPED)
    values -= values.mean()
    return values if trend is None else dependence.residual(values, spline(trend))


def within(
    values: Array, codes: Array, numbers: Array | None = None, unrelated: Array | None = None
) -> Likeness:
    """Of the pairs of rows that share a code. A smooth effect of the code's `numbers` is no likeness.

    If the values are residuals, their fit may have taken up much of each cluster's mean. `unrelated` (rows,
    k) are the same fit's residuals of independent noise, which show how much.
    """
    values = _tamed(values, numbers)
    sizes, variance = np.bincount(codes), max(float(values.var()), 1e-300)
    sums, squares, fourths = (np.bincount(codes, values**power) for power in (1, 2, 4))
    pairs = sizes * (sizes - 1.0)
    # The larger of each cluster's own variance and what the rows have at large.
    spreads = np.maximum(squares**2 - fourths, pairs * variance**2)
    kept = np.ones(len(sizes))
    if unrelated is not None:
        unrelated = unrelated if numbers is None else dependence.residual(unrelated, spline(numbers))
        of_sums = np.square(indicators(codes).T @ unrelated).sum(axis=1)
        kept = of_sums / np.maximum(np.bincount(codes, np.square(unrelated).sum(axis=1)), 1e-300)
        left = kept > _FITTED_AWAY
        sums, kept = sums * left, kept * left
        spreads = spreads * np.minimum(kept, 1) * (1 + 1 / unrelated.shape[1])
    if not spreads.any() or variance < 1e-20:
        return Likeness(0.0, 1.0)
    excess, freedom = float((sums**2 - kept * squares).sum()), spreads.sum() ** 3 / (spreads**1.5).sum() ** 2
    p_value = chdtrc(freedom, max(freedom + excess * np.sqrt(freedom / spreads.sum()), 0))
    return Likeness(excess / pairs.sum() / variance, float(p_value))


def along(values: Array, order: Array) -> Likeness:
    """Of each row and the next in this `order`. A smooth drift, as in a sorted file, is no likeness."""
    values = _tamed(values[order[max(len(order) - _LONGEST_RUN, 0) // 2 :][:_LONGEST_RUN]], None)
    phases = np.pi * np.outer((np.arange(len(values)) + 0.5) / len(values), np.arange(1, _WAVES + 1))
    values = dependence.residual(values, np.cos(phases) * np.sqrt(2 / len(values)))
    products, variance = values[1:] * values[:-1], float(values.var())
    if variance < 1e-20:
        return Likeness(0.0, 1.0)
    spread = np.sqrt(max(products @ products, len(products) * variance**2))
    return Likeness(float(products.mean()) / variance, float(ndtr(-products.sum() / spread)))


def sorted_by(y: Array) -> bool:
    """Whether the rows were sorted by `y`, perhaps within groups, which makes independent rows alike."""
    steps = np.sign(np.diff(y))
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    changes_by_chance = len(y) * (1 - np.square(np.unique(y, return_counts=True)[1] / len(y)).sum())
    return min(rises, falls) < _SORTED * changes_by_chance


def dependent_rows(
    candidates: Arrangements,
    residuals: Array,
    response: Response,
    level: float,
    covariates: Array | None = None,
    *,
    declared: RowDesign | None = None,
    unrelated: Array | None = None,
) -> list[Departure]:
    """A departure for the plainest dependence in the `residuals` of the `response`, if there is any.

    It has to show in the `covariates` (rows, k) too, if they are given. Beside `declared` rows, only other
    labels are looked at.
    """
    if len(residuals) < LEAST_ROWS or (declared and declared.times is not None):
        return []
    clusters = declared.outermost()[0] if declared and declared.clusters else None
    witnesses = () if covariates is None else covariates.T
    by_label = {}
    for name, (codes, numbers) in candidates.labels.items():
        likeness = (
            within(residuals, codes, numbers, unrelated)
            if clusters is None
            else _beyond(clusters, residuals, codes, numbers)
        )
        if likeness.p_value * len(candidates.labels) >= level:
            continue
        p_values = [within(column, codes, numbers).p_value for column in witnesses]
        if covariates is None or min(p_values) * len(p_values) < _CONFIRMED:
            by_label[name] = likeness
    by_order = {}
    for time, order in candidates.orders.items() if clusters is None else ():
        likeness = along(residuals, order)
        harmful = likeness.p_value * len(candidates.orders) < level and likeness.correlation > _HARMFUL
        outcomes = [part[order] for part in (response.values, response.event) if part is not None]
        if not harmful or any(map(sorted_by, outcomes)):
            continue
        p_values = [along(column, order).p_value for column in witnesses]
        if covariates is None or np.median(p_values) < _CONFIRMED:
            by_order[time] = likeness
    label = max(by_label, key=lambda name: by_label[name].correlation, default=None)
    # Of orders that are the same, that of the dates comes first.
    time = max(by_order, key=lambda name: by_order[name].correlation, default=None)
    if label is not None and (
        not by_order or by_label[label].correlation > _ACCOUNTS * by_order[time].correlation
    ):
        kind, name, likeness, tried = "clustered", label, by_label[label], len(candidates.labels)
    elif by_order:
        kind = "serial" if time else "serial_order"
        name, likeness, tried = time or "", by_order[time], len(candidates.orders)
    else:
        return []
    return [Departure.of_rows(kind, likeness.p_value * tried, correlation(likeness.correlation), name)]


def _beyond(clusters: Array, residuals: Array, codes: Array, numbers: Array | None) -> Likeness:
    """The likeness within `codes` of what the `clusters` leave, or of their means if the codes hold them."""
    means = np.bincount(clusters, residuals) / np.bincount(clusters)
    if constant_within(clusters, codes):
        return Likeness(0.0, 1.0)  # The robust test of the outer clusters covers any within them.
    if not constant_within(codes, clusters):
        # Neighbours in one cluster may be alike, so each pair of a cluster and a code counts once.
        _, first, cells = np.unique(
            clusters * (codes.max() + 1) + codes, return_index=True, return_inverse=True
        )
        means = np.bincount(cells, residuals - means[clusters]) / np.bincount(cells)
    else:
        first = np.unique(clusters, return_index=True)[1]
    return within(means, codes[first], None if numbers is None else numbers[first])

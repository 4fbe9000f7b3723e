"""What the covariates alone show of how the rows arose: clusters, panels, series, and numbers that are codes.

An id differs from a measurement in that its order means nothing. So other columns are alike within its
values, and yet follow no smooth curve in them. Names only settle what the data leave open.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.data.times import as_times
from ckdsl.design.splines import spline
from ckdsl.diagnostics.dependent_rows import LEAST_ROWS, along, are_dates, within
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind, words_of
from ckdsl.study.rows import (
    NEARLY_DISTINCT,
    USUAL_CLUSTERS,
    RowDesign,
    cluster_codes,
    constant_within,
    has_fractions,
)

_GROUP = re.compile(
    r"(school|class|cluster|family|fam|household|hh|hospital|clinic|ward|village|county|state|firm|company|litter|"
    r"cage|herd|team|psu|teacher|doctor|pair|child|nr)(id|no|nr|num|number|code)?"
)
_CODE = re.compile(
    r"code|type|batch|plate|site|cent(er|re)|region|race|ethnic(ity)?|group|arm|occupation|industry|country|lab|"
    r"operator|block|category|marital|religion|cohort|chip|lane|sector|dept|"
    r"department|district|state|province|hospital|clinic"
)
_TIME = re.compile(r"(date|time|year|yr|month|week|day|quarter|period|wave|visit|occasion|session|t|age)s?")
# The thresholds below make a guess for the user to confirm. Lower ones would take more measurements for ids,
# which leaves them untested. Higher ones would miss more clusters, which is then for the screen to see.
_WITNESSES, _MOST_CANDIDATES = 30, 200  # The time goes with the covariates compared, times the labels tried.
_SURE = 1e-6  # Among those 6,000 comparisons, under one table in a hundred has such a p-value by chance.
_SEVERAL = 3  # One or two witnesses may be mere functions of the column.
_MANY_LEVELS = 30  # From so many levels a label is a cluster, as each would cost a parameter.
_FEW_LEVELS, _LARGE_LEVEL = 50, 60  # But so few levels, of so many rows each, are better tested.
_ALIKE = 0.1  # This correlation within a label doubles the variance of a mean of eleven rows.
_FIXED = 0.7  # With this one, a column all but describes the clusters.
_SERIAL = 0.25  # This correlation of neighbours adds two thirds to the variance of an autoregression's mean.
_UNDATED = 0.65  # With no times it takes more, as the rows of a file sorted by place are a little alike too.
# For the same reason, a larger share of the covariates must then show it, each at this level.
_SHOWING, _SHOWING_UNDATED, _SERIAL_LEVEL = 0.25, 0.5, 1e-3
_FEW_VALUES = 12  # Up to a year's months, numbers may be the levels of a factor, and bear no curve.
_SHORTEST_SERIES = 10  # Shorter runs of a label show too little of a correlation in time.
_MOST_CLUSTERINGS = 3  # Each costs a variance to estimate.
# Room for untidy data. Sizes are even if this share have the median; rows are contiguous with this many runs
# to a level; values are constant with this many to a level; and steps are distinct if this share are.
_EVEN, _CONTIGUOUS, _CONSTANT, _DISTINCT = 0.7, 1.1, 1.2, 0.98
_MOSTLY_ONE = 0.75  # A count of things may be named as a code is, and has 0 in more than this share of rows.


def _named(name: str, kind: re.Pattern[str]) -> bool:
    """Whether the name's last word, or the whole of it, is of this kind."""
    words = words_of(name) or [""]
    return bool(kind.fullmatch(words[-1]) or kind.fullmatch("".join(words)))


def names_a_group(name: str) -> bool:
    """Whether a column's name is that of an id or of a group of rows."""
    return bool(id_kind(name)) or _named(name, _GROUP)


@dataclass(frozen=True)
class RowStructure:
    """A guess at the `rows` statement.

    Attributes
    ----------
    clusters : list of str
        The labels that dependent rows share, or the one within which there is a series.
    serial, time
        Whether there is a series, and the column of its times, if it is not just the rows' order.
    inner : list of str
        Labels whose clusters lie within those of a series, or are the same as another's. They add nothing.
    codes : list of str
        Columns of numbers that are codes, and are not clusters.
    perhaps : list of str
        Columns that might be clusters, though the data do not show it.
    """

    clusters: list[str] = field(default_factory=list)
    serial: bool = False
    time: str | None = None
    inner: list[str] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    perhaps: list[str] = field(default_factory=list)

    def design(self, columns: Mapping[str, pd.Series], rows: int) -> RowDesign:
        """The clusters and the times themselves."""
        times = as_times(columns[self.time]).to_numpy() if self.time else np.arange(float(rows))
        return RowDesign(
            {name: cluster_codes(columns[name]) for name in self.clusters}, times if self.serial else None
        )


class _Label:
    """A column that repeats its labels or whole numbers, and how alike the `witnesses` are within them."""

    def __init__(self, name: str, cells: pd.Series, witnesses: Mapping[str, Array]) -> None:
        self.name, self.numeric = name, cells.dtype == float
        self.codes = pd.factorize(cells, use_na_sentinel=False)[0]
        self.sizes = np.bincount(self.codes)
        self.levels = len(self.sizes)
        self.even = bool(np.mean(self.sizes == np.median(self.sizes)) > _EVEN and np.median(self.sizes) > 1)
        self.contiguous = bool(np.count_nonzero(np.diff(self.codes)) < _CONTIGUOUS * self.levels)
        numbers = cells.to_numpy() if self.numeric else None
        others = [values for other, values in witnesses.items() if other != name]
        likeness = [within(values, self.codes, numbers) for values in others]
        self.likeness = float(np.mean([one.correlation for one in likeness])) if others else 0.0
        # A column that is only this one in bands, or its square, says nothing of it.
        own = [k for k, values in enumerate(others) if not (self.numeric and _made_from(values, self.codes))]
        sure = [likeness[k].correlation for k in own if likeness[k].p_value < _SURE]
        self.witnesses = sum(correlation > _ALIKE for correlation in sure)
        self.describes = any(correlation > _FIXED for correlation in sure)
        self.ordered = numbers is not None and _order_matters([others[k] for k in own], self.codes, numbers)

    @property
    def hinted(self) -> bool:
        """Whether its name is that of an id or of a group of rows."""
        return names_a_group(self.name)

    @property
    def arbitrary(self) -> bool:
        """Whether its values are seen to be names, and not amounts."""
        evident = self.describes or self.likeness > _ALIKE or self.even or self.contiguous or self.hinted
        return not self.numeric or bool(self.witnesses and evident and not self.ordered)

    @property
    def clustering(self) -> bool:
        """Whether to take it for clusters."""
        if self.levels < LEAST_IDS or self.sizes.max() > 0.5 * self.sizes.sum():
            return False
        if id_kind(self.name) or (
            self.hinted and self.levels >= USUAL_CLUSTERS and (self.arbitrary or self.contiguous or self.even)
        ):
            return True
        if self.levels <= _FEW_LEVELS and self.sizes.mean() >= _LARGE_LEVEL and not self.contiguous:
            return False
        regular = self.contiguous or self.even
        if self.numeric:
            return self.levels >= (USUAL_CLUSTERS / 2 if regular else _MANY_LEVELS) and (
                self.arbitrary or (self.contiguous and self.even and self.levels >= USUAL_CLUSTERS)
            )
        # A label that shows nothing of the kind is tested, which allows for it too.
        too_many_to_test = self.levels > 2 * _FEW_LEVELS and self.sizes.mean() >= 2
        shown = bool(self.witnesses) or self.contiguous or too_many_to_test
        return shown and self.levels >= (USUAL_CLUSTERS if regular and self.witnesses else _MANY_LEVELS)


def _made_from(values: Array, codes: Array) -> bool:
    """Whether the values are a function of the codes that seldom turns."""
    if not constant_within(values, codes):
        return False
    steps = np.sign(np.diff(np.bincount(codes, values) / np.bincount(codes)).round(9))
    return bool(np.count_nonzero(np.diff(steps[steps != 0])) <= 1)


def _order_matters(witnesses: list[Array], codes: Array, numbers: Array) -> bool:
    """Whether a smooth curve in the `numbers` has most of what the other columns' means differ by."""
    sizes = np.bincount(codes)
    curve = spline(numbers, 1 if len(sizes) < _FEW_VALUES else 3)
    smooth = rough = 0.0
    for values in witnesses:
        values = (values - values.mean()) / (values.std() or 1)
        smooth += (explained := float(np.square(values @ curve).sum())) - curve.shape[1]
        between = float((np.bincount(codes, values) ** 2 / sizes).sum())
        rough += between - explained - (len(sizes) - 1 - curve.shape[1])
    return bool(smooth > rough)


def _as_numbers(cells: pd.Series) -> Array:
    """Numbers as ranks, and labels as the indicator of the commonest."""
    if cells.dtype == float:
        return cells.rank().fillna((cells.count() + 1) / 2).to_numpy()
    codes = pd.factorize(cells)[0] + 1
    return 1.0 * (codes == np.bincount(codes).argmax())


def row_structure(
    columns: Mapping[str, pd.Series], covariates: Collection[str], dates: Collection[str]
) -> RowStructure:
    """Look among the `columns`, of which some are `covariates` and some are known to be `dates`."""
    rows, names = len(next(iter(columns.values()), ())), list(covariates)
    dates = [name for name, cells in columns.items() if name in dates or are_dates(cells)]
    witnesses = {
        names[j]: _as_numbers(columns[names[j]])
        for j in fixed_sample(len(names), _WITNESSES)
        if names[j] not in dates
    }
    repeating = [
        name
        for name, cells in columns.items()
        if name not in dates
        and not has_fractions(cells)
        and 3 <= cells.nunique() <= NEARLY_DISTINCT * cells.count()
    ]
    labels = [_Label(name, columns[name], witnesses) for name in repeating[:_MOST_CANDIDATES]]
    clustering = sorted(
        (label for label in labels if label.clustering), key=lambda label: (not label.hinted, -label.likeness)
    )
    kept = _distinct(clustering)

    def described(clusters: list[_Label], serial: bool = False, time: str | None = None) -> RowStructure:
        used = {time, *(label.name for label in clusters)}
        inner = [
            label.name
            for label in clustering
            if label.name not in used and (label.hinted or any(_same(label, one) for one in clusters))
        ]
        others = [label for label in labels if label.name not in {*used, *inner}]
        return RowStructure(
            clusters=[label.name for label in clusters],
            serial=serial,
            time=time,
            inner=inner,
            codes=[label.name for label in others if label.numeric and _is_code(label, clusters)],
            perhaps=[label.name for label in others if label.hinted and label.levels >= LEAST_IDS],
        )

    # A few long series, such as those of ten countries, are a panel too.
    runs = (label for label in labels if label.contiguous and label.sizes.min() >= _SHORTEST_SERIES)
    few = [label for label in runs if not label.clustering]
    for label in [*kept, *few]:
        time = _time_within(label, columns, dates)
        outer = any(
            other.levels < label.levels and constant_within(other.codes, label.codes) for other in kept
        )
        if time and not outer and (label in kept or _serial(witnesses, time, label.codes, columns)):
            return described([label], True, time)
    times: list[str | None] = [name for name in dates if columns[name].notna().all()]
    times += [
        name
        for name, cells in columns.items()
        if _named(name, _TIME) and cells.dtype == float and cells.is_unique and cells.is_monotonic_increasing
    ]
    if not any(label.contiguous and not _named(label.name, _TIME) for label in kept):
        times.append(None)
    for time in times:
        if _serial(witnesses, time, np.zeros(rows), columns):
            return described([], True, time)
    return described(kept)


def _same(first: _Label, second: _Label) -> bool:
    return first.levels == second.levels and constant_within(first.codes, second.codes)


def _distinct(labels: list[_Label]) -> list[_Label]:
    """Without those that only measure the clusters of another, or are the same as an earlier one's."""
    kept = []
    for place, label in enumerate(labels):
        finer = (other for other in labels if other.levels > label.levels)
        amount = label.numeric and not label.hinted
        measures = amount and any(_mostly_constant(label.codes, other.codes) for other in finer)
        if not measures and not any(_same(label, other) for other in labels[:place]):
            kept.append(label)
    return kept[:_MOST_CLUSTERINGS]


def _mostly_constant(values: Array, codes: Array) -> bool:
    return len(np.unique(codes * (values.max() + 1) + values)) < _CONSTANT * (codes.max() + 1)


def _is_code(label: _Label, clusters: list[_Label]) -> bool:
    if label.levels > _FEW_LEVELS:
        return False
    # What measures the clusters is as rough as a code.
    measures = any(_mostly_constant(label.codes, cluster.codes) for cluster in clusters)
    named = _named(label.name, _CODE) and label.sizes.max() < _MOSTLY_ONE * label.sizes.sum()
    # A scale of up to ten points may look as arbitrary as a code.
    return named or (not measures and label.arbitrary and label.witnesses >= _SEVERAL and label.levels > 10)


def _time_within(label: _Label, columns: Mapping[str, pd.Series], dates: Collection[str]) -> str | None:
    """A column that no cluster has twice, and that is a date, is named as a time, or has shared steps."""
    if label.sizes.max() < 3:
        return None
    found = []
    for name, cells in columns.items():
        if name == label.name or (name not in dates and cells.dtype != float) or cells.isna().any():
            continue
        hinted = name in dates or _named(name, _TIME)
        if not hinted and not (label.even and cells.iloc[:2_000].nunique() <= label.sizes.max()):
            continue
        steps = cluster_codes(cells)
        shared = steps.max() < 2 * label.sizes.max()
        order = np.argsort(label.codes, kind="stable")
        rising = (np.diff(as_times(cells).to_numpy()[order]) > 0)[np.diff(label.codes[order]) == 0].all()
        distinct = len(np.unique(label.codes * (steps.max() + 1) + steps)) > _DISTINCT * len(steps)
        if distinct and (name in dates or shared or (hinted and rising)):
            found.append((not hinted, steps.max(), name))
    return min(found)[2] if found else None


def _serial(
    witnesses: Mapping[str, Array], time: str | None, series: Array, columns: Mapping[str, pd.Series]
) -> bool:
    """Whether a good share of the covariates are like their neighbours in `time`, within each `series`."""
    order = np.lexsort(
        (np.arange(len(series)) if time is None else as_times(columns[time]).to_numpy(), series)
    )
    others = [values for name, values in witnesses.items() if name != time]
    if time is None:
        # The factors of a designed table run in blocks, and are no series.
        others = [values for values in others if len(np.unique(values)) > _FEW_VALUES]
    if len(order) < LEAST_ROWS or len(others) < (1 if time else _SEVERAL):
        return False
    codes = np.unique(series, return_inverse=True)[1]
    likeness = [
        along(values - (np.bincount(codes, values) / np.bincount(codes))[codes], order) for values in others
    ]
    least, share = (_SERIAL, _SHOWING) if time else (_UNDATED, _SHOWING_UNDATED)
    alike = [one.correlation > least and one.p_value < _SERIAL_LEVEL for one in likeness]
    return bool(np.mean(alike) >= share)

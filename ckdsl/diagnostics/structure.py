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
from ckdsl.diagnostics.dependent_rows import LEAST_LEVELS, along, are_dates, within
from ckdsl.diagnostics.rows import id_kind
from ckdsl.study.rows import USUAL_CLUSTERS, RowDesign, cluster_codes, constant_within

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
_WITNESSES, _MOST_CANDIDATES = 30, 200
# From so many levels a label is a cluster, unless its levels are few and large enough to be tested.
_MANY_LEVELS, _LARGE_LEVELS = 30, (50, 60)
# The correlations, within a label and between neighbours, from which the covariates are plainly alike.
_ALIKE, _SERIAL = 0.1, 0.25
# With no column of times it takes more, as the rows of a file that is sorted by place are a little alike too.
_UNDATED = 0.65
# With this correlation, a column all but describes the clusters.
_FIXED = 0.7
_FEW_VALUES = 12


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case."""
    return re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower().split()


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
        self.name, self.codes, self.numeric = (
            name,
            pd.factorize(cells, use_na_sentinel=False)[0],
            cells.dtype == float,
        )
        self.sizes = np.bincount(self.codes)
        self.levels = len(self.sizes)
        self.even = bool(np.mean(self.sizes == np.median(self.sizes)) > 0.7 and np.median(self.sizes) > 1)
        self.contiguous = bool(np.count_nonzero(np.diff(self.codes)) < 1.1 * self.levels)
        numbers = cells.to_numpy() if self.numeric else None
        others = [values for other, values in witnesses.items() if other != name]
        likeness = [within(values, self.codes, numbers) for values in others]
        # A column that is only this one in bands, or its square, says nothing of it.
        made = [self.numeric and _made_from(values, self.codes) for values in others]
        self.witnesses = sum(
            one.p_value < 1e-6 and one.correlation > _ALIKE and not derived
            for one, derived in zip(likeness, made, strict=True)
        )
        self.likeness = float(np.mean([one.correlation for one in likeness])) if others else 0.0
        self.describes = any(
            one.p_value < 1e-6 and one.correlation > _FIXED and not derived
            for one, derived in zip(likeness, made, strict=True)
        )
        self.ordered = numbers is not None and _order_matters(others, self.codes, numbers, made)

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
        if self.levels < LEAST_LEVELS or self.sizes.max() > 0.5 * self.sizes.sum():
            return False
        if id_kind(self.name) or (
            self.hinted and self.levels >= USUAL_CLUSTERS and (self.arbitrary or self.contiguous or self.even)
        ):
            return True
        if self.levels <= _LARGE_LEVELS[0] and self.sizes.mean() >= _LARGE_LEVELS[1] and not self.contiguous:
            return False
        regular = self.contiguous or self.even
        if self.numeric:
            return self.levels >= (USUAL_CLUSTERS / 2 if regular else _MANY_LEVELS) and (
                self.arbitrary or (self.contiguous and self.even and self.levels >= USUAL_CLUSTERS)
            )
        # A label that shows nothing of the kind is tested, which allows for it too.
        shown = (
            bool(self.witnesses)
            or self.contiguous
            or (self.levels > 2 * _LARGE_LEVELS[0] and self.sizes.mean() >= 2)
        )
        return shown and self.levels >= (USUAL_CLUSTERS if regular and self.witnesses else _MANY_LEVELS)


def _made_from(values: Array, codes: Array) -> bool:
    """Whether the values are a function of the codes that seldom turns."""
    if not constant_within(values, codes):
        return False
    steps = np.sign(np.diff(np.bincount(codes, values) / np.bincount(codes)).round(9))
    return bool(np.count_nonzero(np.diff(steps[steps != 0])) <= 1)


def _order_matters(witnesses: list[Array], codes: Array, numbers: Array, made: list[bool]) -> bool:
    """Whether a smooth curve in the `numbers` has most of what the other columns' means differ by."""
    sizes = np.bincount(codes)
    curve = spline(numbers, 1 if len(sizes) < 12 else 3)
    smooth = rough = 0.0
    for values in (values for values, derived in zip(witnesses, made, strict=True) if not derived):
        values = (values - values.mean()) / (values.std() or 1)
        smooth += (explained := float(np.square(values @ curve).sum())) - curve.shape[1]
        rough += (
            float((np.bincount(codes, values) ** 2 / sizes).sum())
            - explained
            - (len(sizes) - 1 - curve.shape[1])
        )
    return bool(smooth > rough)


def _as_numbers(cells: pd.Series) -> Array:
    """Numbers as ranks, and labels as the indicator of the commonest."""
    if cells.dtype == float:
        return cells.rank().fillna((cells.count() + 1) / 2).to_numpy()
    codes = pd.factorize(cells)[0] + 1
    return 1.0 * (codes == np.bincount(codes).argmax())


def _whole(cells: pd.Series) -> bool:
    values = cells.to_numpy()
    return cells.dtype == float and not (values[:200] % 1 > 0).any() and not (values % 1 > 0).any()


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
        and (cells.dtype != float or _whole(cells))
        and 3 <= cells.nunique() <= 0.9 * cells.count()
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
            perhaps=[label.name for label in others if label.hinted and label.levels >= LEAST_LEVELS],
        )

    # A few long series, such as those of ten countries, are a panel too.
    few = [label for label in labels if not label.clustering and label.contiguous and label.sizes.min() >= 10]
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
    for time in [
        *times,
        *([] if any(label.contiguous and not _named(label.name, _TIME) for label in kept) else [None]),
    ]:
        if _serial(witnesses, time, np.zeros(rows), columns):
            return described([], True, time)
    return described(kept)


def _same(first: _Label, second: _Label) -> bool:
    return first.levels == second.levels and constant_within(first.codes, second.codes)


def _distinct(labels: list[_Label]) -> list[_Label]:
    """Without those that only measure the clusters of another, or are the same as an earlier one's."""
    kept = []
    for place, label in enumerate(labels):
        measures = (
            label.numeric
            and not label.hinted
            and any(
                other.levels > label.levels and _mostly_constant(label.codes, other.codes) for other in labels
            )
        )
        if not measures and not any(_same(label, other) for other in labels[:place]):
            kept.append(label)
    return kept[:3]


def _mostly_constant(values: Array, codes: Array) -> bool:
    return len(np.unique(codes * (values.max() + 1) + values)) < 1.2 * (codes.max() + 1)


def _is_code(label: _Label, clusters: list[_Label]) -> bool:
    if label.levels > _LARGE_LEVELS[0]:
        return False
    # What measures the clusters is as rough as a code.
    measures = any(_mostly_constant(label.codes, cluster.codes) for cluster in clusters)
    # A count of things may have such a name too, and is mostly 0.
    named = _named(label.name, _CODE) and label.sizes.max() < 0.75 * label.sizes.sum()
    return named or (not measures and label.arbitrary and label.witnesses >= 3 and label.levels > 10)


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
        distinct = len(np.unique(label.codes * (steps.max() + 1) + steps)) > 0.98 * len(steps)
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
    if len(order) < 30 or len(others) < (1 if time else 3):
        return False
    codes = np.unique(series, return_inverse=True)[1]
    likeness = [
        along(values - (np.bincount(codes, values) / np.bincount(codes))[codes], order) for values in others
    ]
    alike = np.mean(
        [one.correlation > (_SERIAL if time else _UNDATED) and one.p_value < 1e-3 for one in likeness]
    )
    # With no column of times, a file that is sorted by a few columns must not pass for a series.
    return bool(alike >= (0.25 if time else 0.5))

"""How the rows arose: the clusters, sets, times and weights that a model's `rows` statements name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.sets import Sets
from ckdsl.data import Dataset
from ckdsl.data.times import EITHER_ORDER, as_times, read_dates
from ckdsl.errors import DataError, count
from ckdsl.language.spec import RowsSpec
from ckdsl.language.syntax import Word
from ckdsl.responses import Continuous, Response
from ckdsl.responses.conditional import within_sets
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.study.outcome import ColumnCells

ROW_ORDER = "the rows' order"  # The name of the time of a series that has no column for it.
# With fewer clusters their variance cannot be estimated at all, and with fewer than are usual, only roughly.
LEAST_CLUSTERS, USUAL_CLUSTERS = 5, 20
# A column with more values than this share of the rows names them, and gathers next to none.
NEARLY_DISTINCT = 0.9
# A sample takes whole sets if it has room for so many of them.
_LEAST_SAMPLED_SETS = 100


@dataclass(frozen=True, eq=False)
class RowDesign:
    """The dependence and the weights of the rows that have a response.

    Attributes
    ----------
    clusters : dict of ndarray
        For each label by its name, the rows' clusters, counted from 0. In a series it is the `by`.
    times : ndarray or None
        The time of each row of a series.
    weights : ndarray or None
        Sampling weights, scaled so that they add up to Kish's effective number of rows.
    sets : Sets or None
        The sets that each have a baseline of their own, which is conditioned out. `matched` names their
        label.
    """

    clusters: Mapping[str, Array] = field(default_factory=dict)
    times: Array | None = None
    weights: Array | None = None
    sets: Sets | None = None
    matched: str | None = None

    @property
    def dependent(self) -> bool:
        """Whether there are clusters or a series."""
        return bool(self.clusters) or self.times is not None

    @property
    def plain(self) -> bool:
        """Whether the rows are independent, given any sets' baselines, and count alike."""
        return not self.dependent and self.weights is None

    @property
    def row_weights(self) -> Array | float:
        """The weights, or 1."""
        return 1.0 if self.weights is None else self.weights

    def on(self, rows: Array) -> RowDesign:
        """The design of some of its rows. Their clusters are numbered as they come."""
        return replace(
            self,
            clusters={name: pd.factorize(codes[rows])[0] for name, codes in self.clusters.items()},
            times=None if self.times is None else self.times[rows],
            weights=None if self.weights is None else self.weights[rows],
            sets=None if self.sets is None else Sets(pd.factorize(self.sets.codes[rows])[0]),
        )

    def sample(self, rows: int, most: int) -> Array:
        """The places of about the `most` of so many `rows`. Small sets are taken whole."""
        if self.sets is None or (wanted := len(self.sets) * most // rows) < _LEAST_SAMPLED_SETS:
            return fixed_sample(rows, most)
        return np.flatnonzero(np.isin(self.sets.codes, fixed_sample(len(self.sets), wanted)))

    def conditioned(self, likelihood: Likelihood) -> Likelihood:
        """The `likelihood` within the sets, if there are any."""
        return likelihood if self.sets is None else within_sets(likelihood, self.sets)

    def likelihoods(self, response: Response) -> list[Likelihood]:
        """Those of the `response`, with the weights and within the sets."""
        return list(map(self.conditioned, response.likelihoods(self.row_weights)))

    def most_features(self, response: Response) -> float:
        """How many a regression of the `response` can bear. Each set's baseline takes one of its rows."""
        rows = len(response.values)
        if self.sets is None:
            return response.most_features()
        return min(response.most_features(), Continuous(np.empty(rows - len(self.sets) + 1)).most_features())

    def centre(self, design: Array) -> Array:
        """Take each set's mean out of a `design` (features, rows), in place. The intercept, first, stays."""
        if self.sets is not None:
            for feature in design[1:]:
                feature[:] = self.sets.centred(feature, self.row_weights)
        return design

    def outermost(self) -> list[Array]:
        """The clusters of each label that does not lie within another's."""
        kept: list[Array] = []
        for codes in sorted(self.clusters.values(), key=np.max):
            if not any(constant_within(outer, codes) for outer in kept):
                kept.append(codes)
        return kept


def constant_within(values: Array, codes: Array) -> bool:
    """Whether the rows of each cluster have one value."""
    by_cluster = np.empty(codes.max() + 1, values.dtype)
    by_cluster[codes] = values
    return np.array_equal(by_cluster[codes], values, equal_nan=values.dtype.kind == "f")


def response_is_constant(response: Response, codes: Array) -> bool:
    """Whether the rows of each cluster have one outcome."""
    parts = (response.values, response.event)
    return all(constant_within(np.asarray(part), codes) for part in parts if part is not None)


def has_fractions(cells: pd.Series) -> bool:
    """Whether a column is numbers of which some are not whole, and so cannot be ids or codes."""
    values = cells.to_numpy()
    # The first rows mostly settle it.
    return cells.dtype == float and any((part % 1 > 0).any() for part in (values[:200], values))


def cluster_codes(cells: pd.Series) -> Array:
    """The clusters, from 0. A row without a label is a cluster of its own."""
    codes = pd.factorize(cells, sort=True)[0]
    codes[codes < 0] = codes.max(initial=-1) + 1 + np.arange(np.count_nonzero(codes < 0))
    return codes


def survey_strata(rows: RowsSpec, dataset: Dataset) -> Word | None:
    """The label within whose levels the clusters' codes start afresh, if any.

    It need not be stated as such beside codes that are too few to be clusters by themselves.
    """
    if rows.within or len(rows.clusters) != 2:
        return rows.within
    few, many = sorted(rows.clusters, key=lambda word: dataset.column(word.text).nunique())
    return many if dataset.column(few.text).nunique() < LEAST_CLUSTERS else None


def cluster_labels(rows: RowsSpec, dataset: Dataset) -> dict[Word, pd.Series]:
    """Each row's label for each kind of cluster. In a survey it tells the strata apart."""
    strata = survey_strata(rows, dataset)
    labels = {word: dataset.column(word.text) for word in rows.clusters if word is not strata}
    if strata is None:
        return labels
    of_strata = pd.factorize(dataset.column(strata.text), sort=True)[0]
    return {
        word: pd.Series(of_strata * len(cells) + pd.factorize(cells, sort=True)[0]).where(cells.notna())
        for word, cells in labels.items()
    }


def series_times(rows: RowsSpec, dataset: Dataset) -> pd.Series:
    """The time of each row of a series, as a number. Without a column, it is the row's place in the data."""
    if rows.time is None:
        return pd.Series(np.arange(float(dataset.rows)))
    cells = dataset.column(rows.time.text)
    times = as_times(cells)
    ColumnCells(rows.time.text, cells, partial(dataset.place, name=rows.time.text)).refuse(
        times.isna() & cells.notna(), "is neither a number nor a date. Write dates as 2024-12-31."
    )
    return times


def row_design(rows: RowsSpec, dataset: Dataset, labeled: Array) -> tuple[RowDesign, list[str]]:
    """Read the columns of the `rows` statements on the `labeled` rows. It also returns any warnings."""

    def complete(name: str, cells: pd.Series, role: str) -> ColumnCells:
        if (absent := cells.isna().to_numpy() & labeled).any():
            raise DataError(
                f"{dataset.place(int(absent.argmax()), name)}: the row has a response and no {role}. "
                "Fill it in, or remove the row."
            )
        return ColumnCells(name, cells[labeled], partial(dataset.place, name=name))

    clusters, warnings, times, weights = {}, [], None, None
    for word, labels in cluster_labels(rows, dataset).items():
        cells = labels[labeled]
        clusters[word.text] = codes = cluster_codes(cells)
        size = int(codes.max()) + 1
        if size < LEAST_CLUSTERS and not rows.serial:
            raise word.error(
                f"'{word.text}' has {count(size, 'cluster')}, too few to estimate how they vary. "
                f"Allow for each instead: write 'given {word.span.text}' and 'labels {word.span.text}'."
            )
        if size < USUAL_CLUSTERS and not rows.serial:
            warnings.append(
                f"'{word.text}' has only {size} clusters. With fewer than {USUAL_CLUSTERS}, a column "
                "that is alike within them has little power, and the rate is less sure."
            )
        if size == len(codes):
            raise word.error(f"No two rows share their '{word.text}', so it makes no clusters. Remove it.")
        if unlabelled := int(cells.isna().sum()):
            warnings.append(
                f"'{word.text}' is missing in {count(unlabelled, 'row')}, each taken as a cluster by itself."
            )
    if rows.serial:
        times = complete(
            rows.time.text if rows.time else "", series_times(rows, dataset), "time"
        ).cells.to_numpy()
        if rows.time and np.ptp(times) == 0:
            raise rows.time.error("All the rows have the same time, so they are no series. Check the column.")
        if (
            rows.time
            and (texts := dataset.column(rows.time.text)).dtype != float
            and read_dates(list(texts.dropna().unique()))[1]
        ):
            warnings.append(f"In '{rows.time.text}', {EITHER_ORDER}")
    if rows.weight:
        column = complete(rows.weight.text, dataset.column(rows.weight.text, numeric=True), "weight")
        weights = column.numbers("a sampling weight")
        column.refuse(weights < 0, "is a negative weight. Correct it.")
        column.refuse(not weights.any(), "is the weight of every row. Check the column.")
        weights = weights / weights.max()
        weights = weights * (weights.sum() / (weights @ weights))
    return RowDesign(clusters, times, weights), warnings

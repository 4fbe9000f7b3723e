"""Signs that the rows of a cluster are dependent even given its mean, as the visits of a patient are.

A declared model lets each cluster have a mean or a law of its own, and takes its rows as exchangeable. Both
signs here hold in any order of the file, unless that order is the only record of the visits.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, missing
from ckdsl.compute.sampling import fixed_sample
from ckdsl.data.times import as_times
from ckdsl.design.absorb import Absorber, indicators
from ckdsl.diagnostics.dependent_rows import LEAST_ROWS, are_dates, sorted_by
from ckdsl.diagnostics.misfits import MOST_ROWS, Departure, correlation
from ckdsl.errors import DataError
from ckdsl.language.syntax import spell
from ckdsl.responses import Response
from ckdsl.study.conditions import filled
from ckdsl.study.rows import USUAL_CLUSTERS, cluster_codes, has_fractions

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# To bound the time, so many covariates are looked at, and so many columns are tried as the visit.
_WITNESSES, _MOST_TRIED = 40, 50
# Independent noise shows what the fit and the gaps alone make of a statistic. It has so many columns.
_DRAWS = 40
# The covariates show that the model is false, and the response only that it matters, so this level serves.
_CONFIRMED = 0.05
# Below this excess of a score's variance, or this correlation of neighbours, no variance is out by much.
_HARMFUL = 0.1


def serial_visits(study: ModelledStudy, response: Response, level: float) -> list[Departure]:
    """A departure if both the covariates and the `response` are dependent within the finest clusters."""
    given = study.confounders.given
    labels = {word.text: cluster_codes(given[word.text][study.labeled]) for word in study.spec.rows.clusters}
    if not labels:
        return []
    name = max(labels, key=lambda label: labels[label].max())
    sizes = np.bincount(labels[name])
    # Two rows less their mean are exchangeable whatever their order.
    usable = np.flatnonzero(sizes > 2)
    if sizes[usable].sum() < LEAST_ROWS:
        return []
    usable = usable[fixed_sample(len(usable), max(USUAL_CLUSTERS, int(MOST_ROWS / sizes[usable].mean())))]
    places = np.flatnonzero(np.isin(labels[name], usable))
    rows, codes = np.flatnonzero(study.labeled)[places], np.searchsorted(usable, labels[name][places])
    covariates, noise, residual = _residuals(study, rows, codes, response.targets()[places, -1])
    if not covariates.shape[1]:
        return []
    orders = dict(_orders(study, rows, codes))
    for visit, order in orders.items():
        size, p_value = _neighbours(covariates[order], codes[order])
        if size < _HARMFUL or (p_value := 2 * len(orders) * p_value) >= level:
            continue
        shown = _neighbours(residual[order], codes[order])[1] < _CONFIRMED
        if shown and not sorted_by(response.values[places][order]):
            return [_departure(name, visit, p_value, f"neighbours have {correlation(size)}")]
    # Only Gaussian rows are spherical. A discrete cluster's own law may tie its columns in any way.
    if covariates.shape[1] > 1 and all(part.rotates for part in study.layout.parts):
        ratio, p_value = _alignment(covariates, None, noise, codes)
        shown = _alignment(covariates, residual, noise, codes)[1] < _CONFIRMED
        if shown and ratio > 1 + _HARMFUL and 2 * p_value < level:
            size_text = f"the columns' products vary {ratio:.1f} times as much as they should"
            further = f". VISIT is a column of their order. Without one, keep one row for each {spell(name)}."
            return [_departure(name, "VISIT", 2 * p_value, size_text, further)]
    return []


def _departure(cluster: str, visit: str | None, p_value: float, size: str, further: str = "") -> Departure:
    """With the statement that allows for it. Without a `visit`, that takes the file's order."""
    time = f"{spell(visit)}, " if visit else ""
    remedy = f"rows series({time}by = {spell(cluster)}), with '~ any' and method = tests{further}"
    return replace(Departure.of_rows("visits", p_value, size, cluster), remedy=remedy)


def _residuals(study: ModelledStudy, rows: Array, codes: Array, target: Array) -> tuple[Array, Array, Array]:
    """Some covariates, made uncorrelated; noise with their gaps; and what they leave of the `target`.

    All are (rows, k), and less their fit on the clusters and the other `given` columns.
    """
    parts, given = study.cells[:_WITNESSES], study.confounders.given.values()
    blocks = [
        cells.values[np.ix_(rows, fixed_sample(cells.values.shape[1], _WITNESSES // len(parts)))]
        for cells in parts
    ]
    values = np.hstack([np.where(missing(block), np.nan, block) for block in blocks])
    # The covariates take at most a quarter of what the clusters' means leave.
    values = values[:, : (len(rows) - codes.max() - 1) // 4]
    if not values.shape[1]:
        return values, values, target[:, None]
    noise = np.random.default_rng(0).standard_normal((len(rows), _DRAWS))
    noise[np.isnan(values)[:, np.arange(_DRAWS) % values.shape[1]]] = np.nan
    numbers = [cells.to_numpy()[rows] for cells in given if cells.dtype == float]
    absorber = Absorber(
        [codes, *(cluster_codes(cells.iloc[rows]) for cells in given if cells.dtype != float)],
        filled(np.array(numbers).reshape(-1, len(rows)).T),
    )

    def left(columns: Array) -> Array:
        frame = pd.DataFrame(columns / np.fmax(np.fmax.reduce(np.abs(columns)), 1e-300))
        return absorber.residual((frame - frame.groupby(codes).transform("mean")).fillna(0).to_numpy())

    values = left(values)
    covariates = dependence.design_basis(values[:, np.linalg.norm(values, axis=0) > dependence.TOLERANCE])
    return covariates, left(noise), dependence.residual(left(target[:, None]), covariates)


def _orders(study: ModelledStudy, rows: Array, codes: Array) -> Iterator[tuple[str | None, Array]]:
    """The rows by cluster and visit, for each untested column that could be the visit, then the file's."""
    columns = study.layout.columns
    for name in (*columns.given, *columns.adjust, *study.left_out)[:_MOST_TRIED]:
        with suppress(DataError):
            cells = study.dataset.column(name).iloc[rows]
            dated, times = study.dataset.is_time(name) or are_dates(cells), as_times(cells)
            # A measurement may follow the covariates, which would make neighbours in its order alike.
            counted = not has_fractions(times) and times.nunique() <= 2 * np.bincount(codes).max()
            once = not pd.DataFrame({"cluster": codes, "visit": times.to_numpy()}).duplicated().any()
            if (dated or counted) and once and times.notna().all():
                yield name, np.lexsort((times, codes))
    yield None, np.argsort(codes, kind="stable")


def _neighbours(columns: Array, codes: Array) -> tuple[float, float]:
    """The correlation of each row with the next of its cluster, beyond a random order's, and its p-value.

    The `columns` are uncorrelated, and have mean 0 in each cluster. The rows are sorted by their `codes`.
    """
    members, sizes = indicators(codes).T, np.bincount(codes)[:, None]
    products = members[:, 1:] @ (columns[1:] * columns[:-1] * (np.diff(codes) == 0)[:, None])
    squares = members @ columns**2
    excess = products + squares / sizes
    # The larger of the clusters' own spread, and a bound on what random orders give.
    variance = max(np.square(excess).sum(), (squares**2 / sizes).sum(), 1e-300)
    return float(excess.sum() / max(squares.sum(), 1e-300)), float(ndtr(-excess.sum() / np.sqrt(variance)))


def _alignment(columns: Array, other: Array | None, noise: Array, codes: Array) -> tuple[float, float]:
    """How much more the `columns` line up within clusters than `noise` does, and the p-value of that.

    Independent Gaussian rows leave each column pointing anywhere in its cluster's space. A series crowds them
    all into its few smooth directions, whatever the order. Given an `other` column, each is set against that.
    """
    members = indicators(codes).T

    def squared_cosines(first: Array, second: Array | None) -> Array:
        """(clusters, pairs), with each pair of the `first` once if there is no `second`."""
        first, against = (
            matrix / np.sqrt(np.maximum(members @ matrix**2, 1e-20))[codes]
            for matrix in (first, first if second is None else second)
        )
        cosines = [
            members @ (first[:, j + 1 if second is None else 0 :] * against[:, [j]])
            for j in range(against.shape[1])
        ]
        return np.hstack(cosines) ** 2

    seen, expected = squared_cosines(columns, other), squared_cosines(noise, None)
    variance = expected.var(axis=1).sum() * (1 / seen.shape[1] + 1 / expected.shape[1])
    seen_sum, expected_sum = seen.mean(axis=1).sum(), max(expected.mean(axis=1).sum(), 1e-300)
    return float(seen_sum / expected_sum), float(ndtr((expected_sum - seen_sum) / np.sqrt(variance + 1e-300)))

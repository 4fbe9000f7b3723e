"""Whether the rows that have a response differ from the others, in more than their means.

The guarantee needs the choice of labeled rows to be independent of the covariates. Studies often measure the
response only in the extremes of a column, or only where two columns agree, and neither moves a mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array, missing
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.absorb import indicators
from ckdsl.diagnostics import misfits
from ckdsl.diagnostics.misfits import LABELED, MOST_PARTS, MOST_ROWS, Departure

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

_MOST_COLUMNS, _MOST_PAIRED = 400, 100  # These bound the time, at 2,800 bands and 4,950 products.
# Ranges of a column's quantiles: its tails, its middle, and bands between.
_BANDS = ((0.0, 0.1), (0.9, 1.0), (0.1, 0.9), (0.25, 0.75), (0.4, 0.6), (0.2, 0.4), (0.6, 0.8))


def uneven_labeling(study: ModelledStudy, level: float) -> Iterator[Departure]:
    """A departure if having a response goes with a band of some column's values, or with a pair's product."""
    labeled = study.labeled
    if labeled.all() or not labeled.any():
        return
    kinds = (np.flatnonzero(labeled), np.flatnonzero(~labeled))
    rows = np.concatenate([kind[fixed_sample(len(kind), MOST_ROWS // 2)] for kind in kinds])
    parts = study.layout.parts[:MOST_PARTS]
    p_values, correlations, pairs = [], [], []
    for i, part in enumerate(parts):
        columns = fixed_sample(part.size, _MOST_COLUMNS // len(parts))
        cells = study.cells[i]
        known = rows[cells.strata[rows] >= 0]
        values = cells.values[np.ix_(known, columns)]
        absent = missing(values)
        if part.rotates:
            values = cells.regressors.on(known).standard_residuals(values)
        strata = np.unique(cells.strata[known], return_inverse=True)[1]
        for features, owners in _features(np.where(absent, np.nan, values)):
            p, correlation = _association(features, labeled[known], strata)
            p_values.append(p)
            correlations.append(correlation)
            pairs.append(study.layout.span(i).start + columns[owners])
    adjusted = np.concatenate(p_values) * sum(map(len, p_values))
    worst = np.argsort(adjusted, kind="stable")[: np.count_nonzero(adjusted < level)]
    if len(worst):
        covariates = np.concatenate(pairs)[worst].ravel()
        items = np.column_stack([covariates, np.zeros_like(covariates)])
        size = misfits.correlation(np.concatenate(correlations)[worst[0]])
        p_value = float(adjusted[worst[0]])
        yield Departure("labels", p_value, items, singled_out=True, size=size, partners=(LABELED,))


def _features(values: Array) -> Iterator[tuple[Array, Array]]:
    """Bounded features (rows, k), NaN where a cell is missing, each with the two columns (k, 2) it reads."""
    frame = pd.DataFrame(values)
    quantiles = ((frame.rank() - 0.5) / frame.count()).to_numpy()
    alone = np.repeat(np.arange(values.shape[1])[:, None], 2, axis=1)
    for low, high in _BANDS:
        yield np.where(np.isnan(quantiles), np.nan, (low < quantiles) & (quantiles < high)), alone
    paired = fixed_sample(values.shape[1], _MOST_PAIRED)
    sides = np.sign(quantiles - 0.5).astype(np.float32)
    for place, column in enumerate(paired[:-1]):
        others = paired[place + 1 :]
        yield sides[:, [column]] * sides[:, others], np.column_stack([np.full(len(others), column), others])


def _association(features: Array, labeled: Array, strata: Array) -> tuple[Array, Array]:
    """Bernstein's bound on each feature's p-value, were it shuffled within the strata, and its correlation.

    A feature moves only among the rows that have it, since the unlabeled rows may well have more gaps.
    """
    by_stratum = indicators(strata).T
    present = ~np.isnan(features)
    counts, labeled_counts = by_stratum @ (1.0 * present), by_stratum @ (1.0 * (present & labeled[:, None]))
    centred = np.where(present, features, 0.0)
    centred -= present * (by_stratum @ centred / np.maximum(counts, 1))[strata]
    squares = by_stratum @ centred**2
    label_squares = labeled_counts * (1 - labeled_counts / np.maximum(counts, 1))
    sums = np.abs(labeled @ centred)
    variances = (squares * label_squares / np.maximum(counts - 1, 1)).sum(axis=0)
    p = misfits.bernstein_tail(sums, variances, np.abs(centred).max(axis=0, initial=0))
    return p, sums / np.sqrt(squares.sum(axis=0) * label_squares.sum(axis=0) + 1e-12)

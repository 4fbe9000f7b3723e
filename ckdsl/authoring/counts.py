"""Whether a table's columns are counts whose totals are an accident, as the depths of sequencing are."""

from __future__ import annotations

import numpy as np

from ckdsl.authoring.sisters import known_before
from ckdsl.authoring.survey import Survey

# An assay counts at least so many things, and some hundreds of reads in a sample. So many others may stand
# beside them, and are then allowed for.
_LEAST_COUNTS, _LEAST_TOTAL, _MOST_OTHERS = 20, 300, 5
# Depths differ if the deep rows have this many times the total of the shallow ones. Less is not worth the
# reads that thinning costs.
_DEEPER = 1.5
# A depth lifts all the counts of a row, so two halves of the columns have at least this correlation.
_TOGETHER = 0.5
# Genes and taxa differ in abundance by more than this factor, which a scale's items or a picture's pixels
# seldom do. Those also share their highest value, as no more than this share of counts would.
_UNEVEN, _SAME_HIGHEST = 3, 0.3


def deep_counts(survey: Survey) -> tuple[list[str], float] | None:
    """The columns that are such counts, and how many times the shallow rows' total the deep ones have."""
    names = [
        name
        for name, cells in survey.cells.items()
        if cells.dtype == float and not known_before(name) and _are_counts(cells.to_numpy())
    ]
    if len(names) < max(_LEAST_COUNTS, len(survey.cells) - _MOST_OTHERS):
        return None
    counts = np.column_stack([survey.cells[name] for name in names])
    # A column of the depths themselves is at least as large as all the others together.
    counted = (2 * counts < counts.sum(axis=1, keepdims=True)).any(axis=0)
    names, counts = [name for name, kept in zip(names, counted, strict=True) if kept], counts[:, counted]
    totals = counts.sum(axis=1)
    shallow, usual, deep = np.quantile(totals, [0.1, 0.5, 0.9])
    if not totals.all() or usual < _LEAST_TOTAL or deep < _DEEPER * shallow:
        return None
    rare, common = np.quantile(counts.mean(axis=0), [0.1, 0.9])
    highest = counts.max(axis=0)
    if common < _UNEVEN * rare or np.mean(highest == highest.max()) > _SAME_HIGHEST:
        return None
    halves = [np.log1p(counts[:, start::2]).mean(axis=1) for start in (0, 1)]
    return (names, deep / shallow) if np.corrcoef(halves)[0, 1] > _TOGETHER else None


def log_shares(counts: np.ndarray) -> np.ndarray:
    """About the scale on which a run takes the `counts` (rows, columns)."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.log(shares + 0.5 / np.quantile(counts.sum(axis=1), 0.1))


def _are_counts(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values % 1 == 0)).all())

"""A summary from a bare matrix of covariances or correlations."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import __version__
from ckdsl.compute.arrays import Array
from ckdsl.errors import DataError, count, listing
from ckdsl.summaries.file import impossibility
from ckdsl.summaries.sums import ROWS_PER_FEATURE, CodedColumn, SiteSums

OWN_ROWS = (
    "The correlations must be those of the study's own rows, all the same ones. A reference panel's "
    "correlations void the guarantee."
)
# Two spellings of one correlation may differ by this much, which is more than single precision loses.
_SAME = 1e-6


def sums_from_covariance(frame: Any, rows: int) -> SiteSums:
    """Those of so many `rows` whose sample covariance, or correlation, is the `frame`."""
    frame = _square(frame)
    names, matrix = list(frame.columns), _filled(frame)
    if (variances := np.diag(matrix)).min() <= 0:
        raise DataError(
            f"The matrix gives '{names[int(variances.argmin())]}' a variance of {variances.min():g}, and it "
            "must be above 0. Leave out a constant column, and put 1 on the diagonal of correlations."
        )
    deviations = np.sqrt(variances)
    correlations = matrix / deviations / deviations[:, None]
    for wrong, cause in (
        (np.abs(correlations - correlations.T) > _SAME, "differs from the one across the diagonal"),
        (np.abs(correlations) > 1 + _SAME, "makes a correlation beyond 1"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise DataError(
                f"No rows could have this matrix: its entry for '{names[i]}' and '{names[j]}' "
                f"({matrix[i, j]:g}) {cause}. Correct it, or leave one triangle empty."
            )
    correlations = np.clip((correlations + correlations.T) / 2, -1, 1)
    np.fill_diagonal(correlations, 1)
    if reason := impossibility(correlations, rows):
        raise DataError(
            f"No rows could have this matrix: {reason}. Check the number of rows, and give more digits if it "
            f"was rounded. {OWN_ROWS}"
        )
    if rows < (needed := ROWS_PER_FEATURE * (len(names) - 1)):
        raise DataError(
            f"A summary of {count(len(names) - 1, 'column')} and a response needs {needed:,} rows, and there "
            f"are {rows:,}. Take fewer columns."
        )
    return SiteSums(
        rows=rows,
        columns=tuple(CodedColumn(name, None) for name in names),
        means=None,
        deviations=deviations,
        correlations=correlations,
        version=__version__,
    )


def _square(frame: Any) -> pd.DataFrame:
    """The matrix with its rows in the order of its columns. Their names may be in a first column."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"The matrix must be a pandas frame that names its columns, not a {type(frame).__name__}. Use "
            "pandas.DataFrame(matrix, index=names, columns=names)."
        )
    if frame.shape[1] == len(frame) + 1 and not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        frame = frame.set_index(frame.columns[0])
    names = [str(name).strip() for name in frame.columns]
    if not 2 <= len(names) == len(frame):
        raise DataError(
            f"The matrix has {count(len(frame), 'row')} and {count(len(names), 'column')}. It must be "
            "square, with the response and the covariates, as table.cov() is."
        )
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(f"The matrix has two columns named '{repeated[0]}'. Give each a name of its own.")
    counting = frame.index.equals(pd.RangeIndex(len(frame)))
    index = names if counting else [str(name).strip() for name in frame.index]
    if odd := sorted(set(index) ^ set(names)):
        raise DataError(f"The matrix's rows and columns have other names ({listing(odd)}). Name them alike.")
    return frame.set_axis(index).set_axis(names, axis=1).loc[names]


def _filled(frame: pd.DataFrame) -> Array:
    """The numbers, with an empty triangle taken from the other."""
    matrix = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    matrix = np.where(frame.isna(), matrix.T, matrix)
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(
            f"The matrix has no number for '{frame.index[i]}' and '{frame.columns[j]}'. Fill it in, or leave "
            "out a column."
        )
    return matrix

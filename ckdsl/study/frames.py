"""Values or state codes -> a frame with the data's own labels and types."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data import Block


def labeled_frame(block: Block, dtypes: dict[str, Any]) -> pd.DataFrame:
    """A block as a frame, with labels in place of codes, in the data's `dtypes` where they fit."""
    if block.labels is None:
        return pd.DataFrame(block.values, columns=list(block.names), copy=False)
    first = block.labels[0]
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(dtypes.values()))
    alike = plain and len(set(dtypes.values())) < 2 and all(labels is first for labels in block.labels)
    if alike and first.dtype.kind in "iuf" and block.values.min() >= 0:
        # One block of numbers. Codes that are their own labels, as genotypes are, stay one byte a cell.
        values = block.values
        if dtypes or first.dtype.kind == "f" or not np.array_equal(first, np.arange(len(first))):
            values = first.astype(next(iter(dtypes.values()), first.dtype))[values]
        return pd.DataFrame(values, columns=list(block.names), copy=False)
    columns = zip(block.names, block.values.T, block.labels, strict=True)
    return pd.DataFrame({name: _column(codes, labels, dtypes.get(name)) for name, codes, labels in columns})


def _column(codes: Array, labels: Array, dtype: Any) -> Any:
    if codes.min() >= 0:
        column = pd.Series(labels[codes])
    else:
        column = pd.Series(
            np.append(labels if labels.dtype.kind in "iuf" else labels.astype(object), np.nan)[codes]
        )
    if isinstance(dtype, pd.CategoricalDtype):
        # The reader trims labels and reads numbers out of text, so match categories by their spelling too.
        spelled = {str(category).strip(): category for category in dtype.categories}
        column = column.map(lambda label: spelled.get(str(label), label), na_action="ignore")
        return column.astype(dtype) if column.dropna().isin(dtype.categories).all() else column
    if dtype is None:
        return column
    try:
        return column.astype(dtype)
    except (TypeError, ValueError):
        return column


def plain_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A table and its index as lists that JSON can hold."""
    columns = table.reset_index().items()
    return {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in columns}

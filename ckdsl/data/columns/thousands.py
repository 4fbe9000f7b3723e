"""Whole numbers whose thousands are marked by a sign that could also mark decimals: 1.407 beside 987."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import matches

# So many different whole hundreds settle it. Fewer may be codes or limits among measurements.
_TELLING = 3
# Read as decimals, thousands lie far below the hundreds. A fraction among them, such as their mean, does not.
_GAP = 10


def _are_hundreds(values: Array) -> Array:
    """Whole numbers of three digits, but for those that often mark a missing cell."""
    sizes = np.abs(values)
    return (sizes >= 100) & (sizes < 990) & (sizes == np.round(sizes)) & (sizes != 777) & (sizes != 888)


def could_have_thousands(values: Array) -> Array:
    """Which columns, as they were read with decimals, have fractions beside whole hundreds and no more."""
    largest = np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))
    suspect = (largest >= 100) & (largest < 1_000)
    some = values[:, suspect]
    suspect[suspect] = _are_hundreds(some).any(axis=0) & (np.abs(some - np.round(some)) > 0).any(axis=0)
    return suspect


def read_thousands(cells: pa.Array) -> Array | None:
    """A column's distinct cells as whole numbers, with NaN where the sign's meaning is open.

    None unless they all have that form, and the column gives reason to think that the sign marks thousands.
    """
    for sign in ".,":
        if not matches(cells, rf"[+-]?(0|[1-9]\d{{0,2}}([{sign}]\d{{3}})*)").all():
            continue
        values = pc.replace_substring(cells, sign, "").cast(pa.float64()).to_numpy()
        marked, hundreds = np.abs(values) >= 1_000, np.abs(values[_are_hundreds(values)])
        if (np.abs(values) >= 1e6).any():
            return values
        if marked.any() and len(hundreds) and _GAP * np.abs(values[marked]).min() / 1_000 < hundreds.max():
            return values if len(hundreds) >= _TELLING else np.where(marked, np.nan, values)
    return None

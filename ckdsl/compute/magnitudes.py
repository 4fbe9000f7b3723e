"""Units in which numbers of any size can be squared and summed."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array

# Within this factor of 1, sums of squares stay far inside the range of single precision.
_USUAL_SIZE = 1e9


def working_units(values: Array) -> Array:
    """For each column of `values`, 1 if its size is usual, and otherwise a power of two that is near it.

    To divide by a power of two changes no digit.
    """
    largest = np.fmax(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))
    usual = (largest == 0) | ((largest > 1 / _USUAL_SIZE) & (largest < _USUAL_SIZE))
    return np.where(usual, 1.0, np.ldexp(0.5, np.frexp(largest)[1]))

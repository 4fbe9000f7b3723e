"""Dosages at a byte a cell: code c stands for c / 50 copies of an allele, and -1 for a missing cell.

The codes are ordered states like any others, so whatever moves or scores calls does the same for them.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array

PER_ALLELE = 50  # The codes then fit a signed byte, and rounding is at most 0.01 of an allele.
LARGEST = 2 * PER_ALLELE
VALUES = np.arange(LARGEST + 1) / PER_ALLELE
"""The dosage that each code stands for."""
STATES = tuple(f"{value:g}" for value in VALUES)
"""The same, as a model's declared states."""
OUTSIDE = -2
"""The code of a number that is no dosage."""


def encode(values: Array) -> Array:
    """The int8 codes of dosages from 0 to 2, with NaN where missing.

    Formats blur the fourth decimal each in its own way, so that goes first. A tie then goes to the even code,
    which gives the same dosages whichever allele is counted.
    """
    with np.errstate(over="ignore"):
        steps = np.rint(np.rint(values * 1000) / (1000 // PER_ALLELE))
    steps[(steps < 0) | (steps > LARGEST)] = OUTSIDE
    steps[np.isnan(steps)] = -1
    return steps.astype(np.int8)


def of_calls(calls: Array) -> Array:
    """The codes of int8 allele counts."""
    return np.maximum(calls * np.int8(PER_ALLELE), np.int8(-1))

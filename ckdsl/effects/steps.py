"""The step of a column for which its effect is shown, and what to call it."""

from __future__ import annotations

import math

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample

# So many values tell whether a column has only whole numbers.
_GLANCE = 2_000
# A logarithm goes by doublings if its standard deviation is at least this, so that the rows span one.
_SPANS_A_DOUBLING = 0.25


def round_step(deviation: float, numbers: Array | None = None) -> float:
    """The 1, 2 or 5 times a power of ten that is nearest to a column's standard `deviation`.

    If its `numbers` are whole, no step is less than 1.
    """
    power = math.floor(math.log10(deviation))
    steps = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    step = min(steps, key=lambda step: abs(math.log(step / deviation)))
    if step < 1 and numbers is not None and len(numbers):
        return step if (numbers[fixed_sample(len(numbers), _GLANCE)] % 1 > 0).any() else 1.0
    return step


def named_step(deviation: float, numbers: Array | None = None, scale: str = "") -> tuple[float, str]:
    """A measurement's step and its name, such as "per 10". `scale` is what it was taken as, such as log2."""
    if scale.startswith("log2") and deviation >= _SPANS_A_DOUBLING:
        return 1.0, "per doubling" + " of its share" * scale.endswith("share")
    step = round_step(deviation, numbers)
    return step, f"per {step:,.12g}" + (f" in {scale}" if scale else "")


def on_axis(value: float, axis: Array) -> str:
    """A `value`, with the digits that place it among the evenly spaced points of an `axis`."""
    digits = -math.floor(math.log10(np.ptp(axis) / len(axis)))
    return f"{round(value, digits) + 0.0:,.12g}"

"""Cycles in time, and the waves that span them: the calendar's, and any other that the covariates show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array

# The cycles of the calendar, with their lengths in days.
CALENDAR = {"the seasons of the year": 365.2425, "the days of the week": 7.0, "the hours of the day": 1.0}
# So many harmonics follow any pattern of twelve months, and twice as many any pattern of 24 hours.
_COMBS, MOST_HARMONICS = (1, 2, 3, 6), 12
# A cycle that is not there costs only a few degrees of freedom, so the search can be lenient.
_LEVEL = 0.05
# Whole numbers of steps, up to the weeks of a year, are the likeliest lengths. They get half of that level.
_WHOLE_LENGTHS = np.arange(2, 53)
# With fewer turns a cycle is not told from a drift, which the trend and the noise's autoregression cover.
_LEAST_TURNS = 3
# The background of a spectrum is the median of so many frequencies, which is as steady as a mean of half.
_WINDOW = 31
# Frequencies are tried at so many times their natural spacing. That finds all but a hundredth of a wave.
_PADDING = 8
# To bound the time, a longer grid is made coarser.
_LONGEST_GRID = 2**15


@dataclass(frozen=True)
class Cycle:
    """A pattern that repeats after a `length` of time, and is a sum of so many `harmonics`."""

    name: str
    length: float
    harmonics: int

    def phases(self, times: Array) -> Array:
        """How far through the cycle each time is, from 0 to 1."""
        return (times - times.min()) / self.length % 1

    def waves(self, times: Array, step: float) -> Array:
        """(rows, k): the sine and cosine of each harmonic that times a `step` apart can show."""
        # Months differ in length, so twelve steps are only about a year.
        visible = int(self.length / step / 2 + 0.1)
        angles = 2 * np.pi * np.outer(self.phases(times), 1 + np.arange(min(self.harmonics, visible)))
        return np.hstack([np.cos(angles), np.sin(angles)])


def usual_step(times: Array) -> float:
    """The mean gap between one time and the next, without the longer gaps where times are skipped."""
    gaps = np.diff(np.unique(times))
    return float(gaps[gaps < 1.5 * np.median(gaps)].mean())


def strongest_cycle(columns: Array, known: Array, times: Array, step: float) -> Cycle | None:
    """The plainest cycle in the (rows, k) `columns`, which have no trend, or None if chance explains it.

    The orthonormal waves that are `known` already are taken out. Each frequency's power is summed with that
    of its harmonics, in each column and over them all.
    """
    step *= np.ceil(np.ptp(times) / step / _LONGEST_GRID)
    slots = np.rint((times - times.min()) / step).astype(np.int64)
    size = int(slots.max()) + 1
    if size < _WINDOW or not 0 < columns.shape[1] < len(columns):
        return None
    # Powers can be added up only if their columns are uncorrelated. These are the nearest that are.
    left = dependence.residual(columns, known)
    _, lengths, rotation = np.linalg.svd(left, full_matrices=False)
    whitening = rotation.T / np.where(lengths > 1e-6, lengths, np.inf) @ rotation
    pairs = zip((left @ whitening).T, (columns @ whitening).T, strict=True)
    powers = np.array([_relative_power(*(np.bincount(slots, one) for one in pair)) for pair in pairs])
    grid = np.arange(_LEAST_TURNS * _PADDING, powers.shape[1]) / (_PADDING * size)
    whole = 1 / _WHOLE_LENGTHS[size >= _LEAST_TURNS * _WHOLE_LENGTHS]
    best, found = 0.0, None
    for frequencies, tried in ((whole, len(whole)), (grid, size / 2)):
        for harmonics in _COMBS:
            usable = frequencies[frequencies * harmonics <= 0.5 + 1e-9]
            if not len(usable):
                continue
            places = np.rint(np.outer(1 + np.arange(harmonics), usable) * _PADDING * size).astype(np.int64)
            sums = np.array([power[places].sum(axis=0) for power in powers])
            evidence = _evidence(sums, harmonics) - np.log(2 * len(_COMBS) * tried / _LEVEL)
            if evidence.max() > best:
                length = step / usable[evidence.argmax()]
                best, found = evidence.max(), Cycle(f"a cycle of length {length:.4g}", length, harmonics)
    return found


def _evidence(sums: Array, terms: int) -> Array:
    """At each frequency, minus the logarithm of the p-value of the columns' `sums` of so many `terms`.

    It is Chernoff's bound for the largest sum, or for their total if that is better.
    """

    def exponent(total: Array, count: int) -> Array:
        ratio = np.maximum(total / count, 1)
        return count * (ratio - 1 - np.log(ratio))

    alone = exponent(sums.max(axis=0), terms) - np.log(len(sums))
    return np.maximum(alone, exponent(sums.sum(axis=0), terms * len(sums)))


def _relative_power(series: Array, whole: Array) -> Array:
    """The periodogram over its background, which is standard exponential where there is no cycle.

    The background is that of the `whole` series, as the waves that were taken out of it leave holes.
    """
    from scipy.ndimage import median_filter

    # Taking out an autoregression flattens the spectrum, so that a running median can follow it.
    carried = series[1:] @ series[:-1] / max(float(series @ series), 1e-300)
    power = np.abs(np.fft.rfft(series[1:] - carried * series[:-1], _PADDING * len(series))) ** 2
    of_whole = np.abs(np.fft.rfft(whole[1:] - carried * whole[:-1], len(series))) ** 2
    medians = median_filter(of_whole, _WINDOW, mode="mirror")
    background = np.interp(np.arange(len(power)) / _PADDING, np.arange(len(medians)), medians) / np.log(2)
    # A ratio to an estimate has the longer tail of an F law, which this undoes.
    steadiness = _WINDOW / 2
    return steadiness * np.log1p(power / np.maximum(background, 1e-12 * power.max() + 1e-300) / steadiness)

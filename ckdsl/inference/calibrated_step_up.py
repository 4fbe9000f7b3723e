"""Benjamini and Hochberg's rule, made exact under any dependence between the units' scores.

This is the conditional calibration of Fithian and Lei (2022). The false discovery rate is a sum over the null
units of the mean of 1{selected} / (number selected). A unit is accepted only if, given all that its test
conditions on, its term would be at most fdr / units. That conditional law is known, so the term is an
integral over the unit's own scores, with every other p-value recomputed as they change.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference import filters
from ckdsl.inference.unit_scores import UnitScores

# The number selected is estimated by the step-up at this share of the level, so that it is seldom too high.
_CAUTION = 0.9
# A first, rough integral decides a unit if it is this many standard errors from the bound. The fine
# one, with 32 times the points and the time, is for the few that are closer.
_ROUGH_POINTS, _FINE_POINTS, _CLEAR = 128, 4_096, 5
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples, modulo 1, are spread evenly however many are taken.
_CELLS_AT_ONCE = 2**20


def calibrated_step_up(units: UnitScores, scores: Array, residual_squares: float, fdr: float) -> Array:
    """The mask of the selected units, for a response with these `scores` and this residual sum of squares.

    They are among those that the plain rule selects.
    """
    p_values = units.p_values(scores[:, None], np.array([residual_squares]))[:, 0]
    candidates = np.flatnonzero(filters.passes(filters.step_up(p_values), fdr))
    bound, accepted, estimates = fdr / len(units), [], []
    for unit in candidates.tolist():
        cutoff = p_values[unit] / len(candidates)
        # No draw counts unless its p-value is below the cutoff times the number of units.
        term = cutoff * len(units)
        for points in (_ROUGH_POINTS, _FINE_POINTS) if term > bound else ():
            term, error = null_term(
                units, scores, residual_squares, unit, cutoff, len(candidates), fdr, points
            )
            if abs(term - bound) > _CLEAR * error:
                break
        if term <= bound:
            accepted.append(unit)
            estimates.append(_step_up_counts(p_values[:, None], unit, _CAUTION * fdr)[0])
    selected = np.zeros(len(units), bool)
    selected[accepted] = _pruned(np.array(estimates))
    return selected


def null_term(
    units: UnitScores,
    scores: Array,
    residual_squares: float,
    unit: int,
    cutoff: float,
    selected: int,
    fdr: float,
    points: int,
) -> tuple[float, float]:
    """The unit's term of the rate, were it null and accepted up to `cutoff`, with a standard error.

    That is the mean of 1{p / R(fdr) ≤ cutoff} / R(0.9 fdr), where p is the unit's p-value, and R counts what
    the step-up selects once p is set to 0. Under the null p is uniform, so this is an integral over p, taken
    at fixed points: half of them evenly up to `selected` cutoffs, and the others evenly in the logarithm
    beyond that.
    """
    steps = (np.arange(points // 2) + 0.5) / (points // 2)
    beyond = selected * (len(units) / selected) ** steps
    multiples = np.concatenate([selected * steps, beyond])
    widths = cutoff * np.concatenate([np.full(len(steps), selected), beyond * np.log(len(units) / selected)])

    totals, shares = units.law(unit).given(cutoff * multiples, (np.arange(points) + 0.5) * _GOLDEN % 1)
    observed = scores[units.of(unit)]
    # The response's length, and its fit on the other units, stay as they are.
    length_squared = observed @ observed + residual_squares
    directions = _directions(len(observed), units.line_counts[unit], shares)
    redrawn = units.rotation(unit, scores, residual_squares) @ directions
    redrawn *= np.sqrt(length_squared * totals / (totals + units.freedom))
    residuals = length_squared * units.freedom / (totals + units.freedom)

    overlap = units.axes.T @ units.axes[:, units.of(unit)]
    hints, hinted = units.hinting @ scores, units.hinting @ overlap
    terms, step = np.empty(points), max(1, _CELLS_AT_ONCE // len(scores))
    for start in range(0, points, step):
        run = slice(start, start + step)
        change = redrawn[:, run] - observed[:, None]
        p_values = units.p_values(
            scores[:, None] + overlap @ change, residuals[run], hints[:, None] + hinted @ change
        )
        counted = multiples[run] <= _step_up_counts(p_values, unit, fdr)
        terms[run] = widths[run] * counted / _step_up_counts(p_values, unit, _CAUTION * fdr)
    halves = terms.reshape(2, -1)
    return float(halves.mean(axis=1).sum()), float(np.sqrt(halves.var(axis=1).sum() / len(steps)))


def _directions(size: int, lines: int, shares: Array) -> Array:
    """Fixed, scattered vectors (size, points) of length 1, with these `shares` of it along the `lines`."""
    halves = np.random.default_rng(0).standard_normal((size, len(shares) // 2))
    directions = np.stack([halves, -halves], axis=2).reshape(size, -1)
    for block, share in ((directions[:lines], shares), (directions[lines:], 1 - shares)):
        if len(block):
            block *= np.sqrt(share) / np.linalg.norm(block, axis=0)
    return directions


def _step_up_counts(p_values: Array, unit: int, level: float) -> Array:
    """For each column of `p_values`, how many the step-up selects once the `unit`'s is set to 0."""
    others = np.sort(np.delete(p_values, unit, axis=0).T, axis=1)
    ranks = np.arange(2, len(p_values) + 1)
    return (filters.passes(others * (len(p_values) / ranks), level) * ranks).max(axis=1, initial=1)


def _pruned(estimates: Array) -> Array:
    """The mask of the most units, r of them, whose `estimates` of the number selected are all at most r."""
    enough = np.sort(estimates) <= np.arange(1, len(estimates) + 1)
    return estimates <= (np.flatnonzero(enough) + 1).max(initial=0)

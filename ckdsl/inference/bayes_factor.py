"""The statistic of a unit's test under `any`, and its law under the null.

A unit has k scores: its features' coordinates given all other units, in units of the estimated noise. An F
test spreads its power evenly over them, though most effects are nearly straight. This statistic is the Bayes
factor of a mixture of a line and a curve, so it has nearly the power of a t test against a line, and nearly
that of the F test against a curve. The prior affects only the power. The p-value comes from the statistic's
exact law.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ckdsl.compute.arrays import Array

# The prior chance of a line. A higher one gains power against lines, and loses it against curves.
LINE_CHANCE = 0.6
# The scores' total prior variance: a z-score of about 3.5, near the edge of selection among many units.
PRIOR_VARIANCE = 12.0
SMALLEST_P = 1e-300  # Just above the least float, so that its logarithm is finite.
# The nodes of the quadrature, the points of the table and of its interpolation, and the steps that invert it.
# More of any would be more exact, and slower for each shape of unit.
_SHARES, _TABLE_POINTS, _INTERPOLATED_POINTS, _NEWTON_STEPS = 64, 240, 4_096, 12


class NullLaw:
    """The law of the statistic for a null unit with so many `scores`, of which the first are its `lines`.

    The noise is estimated with `freedom` degrees of freedom. The sum of the squared scores is then `scores`
    times an F variable, and independently of that, the lines' share of it is a beta variable. So the tail is
    a mean of F tails over that share, which is tabulated by Gauss–Jacobi quadrature.
    """

    def __init__(self, lines: int, scores: int, freedom: int) -> None:
        sizes = np.array([lines, scores])
        variances = PRIOR_VARIANCE / sizes
        self._offsets = np.log([LINE_CHANCE, 1 - LINE_CHANCE]) - sizes / 2 * np.log1p(variances)
        self._slopes = variances / (1 + variances) / 2
        self._least = np.logaddexp(*self._offsets)
        if lines == scores:
            self._shares, weights = np.ones(1), np.ones(1)
        else:
            nodes, weights = special.roots_jacobi(_SHARES, (scores - lines) / 2 - 1, lines / 2 - 1)
            self._shares, weights = (1 + nodes) / 2, weights / weights.sum()

        grid = np.linspace(0, np.log1p(1e4), _TABLE_POINTS)
        totals, steepness = self._total_at(grid[:, None], self._shares)
        tails = special.fdtrc(scores, freedom, totals / scores) @ weights
        reached = tails > SMALLEST_P
        self._grid = np.linspace(0, grid[reached][-1], _INTERPOLATED_POINTS)
        self._log_tails = np.minimum(CubicSpline(grid[reached], np.log(tails[reached]))(self._grid), 0)

        # The law of the lines' share, given the statistic.
        totals = np.maximum(totals, 1e-12)
        density = (scores / 2 - 1) * np.log(totals) - (scores + freedom) / 2 * np.log1p(totals / freedom)
        chances = np.exp(density - density.max(axis=1, keepdims=True)) * weights / steepness
        self._table_step = grid[1]
        self._share_quantiles = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)

    def p_values(self, line_squares: Array, all_squares: Array) -> Array:
        """From the sum of the lines' squared scores, and the sum of all the squared scores."""
        statistic = np.logaddexp(
            self._offsets[0] + self._slopes[0] * line_squares,
            self._offsets[1] + self._slopes[1] * all_squares,
        )
        place = np.log1p(np.sqrt(np.maximum(statistic - self._least, 0)))
        return np.exp(np.interp(place, self._grid, self._log_tails))

    def given(self, p_values: Array, quantiles: Array) -> tuple[Array, Array]:
        """The sum of the squared scores, and the lines' share of it, for null units with these `p_values`.

        The share is at these `quantiles` of its law given the p-value.
        """
        place = np.interp(-np.log(p_values), np.maximum.accumulate(-self._log_tails), self._grid)
        cumulative = self._share_quantiles[np.round(place / self._table_step).astype(int)]
        nodes = np.minimum((cumulative < quantiles[:, None]).sum(axis=1), len(self._shares) - 1)
        return self._total_at(place, self._shares[nodes])[0], self._shares[nodes]

    def _total_at(self, place: Array, share: Array) -> tuple[Array, Array]:
        """The sum of squares at which the statistic reaches a `place` of the grid, and its slope there.

        The statistic is convex in that sum, so Newton's steps from above converge.
        """
        statistic = self._least + np.expm1(place) ** 2
        line_slope, curve_slope = self._slopes[0] * share, self._slopes[1]
        total = np.minimum(
            (statistic - self._offsets[0]) / line_slope, (statistic - self._offsets[1]) / curve_slope
        )
        for _ in range(_NEWTON_STEPS):
            line, curve = self._offsets[0] + line_slope * total, self._offsets[1] + curve_slope * total
            steepness = curve_slope + (line_slope - curve_slope) * special.expit(line - curve)
            total = np.maximum(total - (np.logaddexp(line, curve) - statistic) / steepness, 0)
        return total, steepness


@lru_cache(maxsize=128)
def null_law(lines: int, scores: int, freedom: int) -> NullLaw:
    """The `NullLaw` of this shape, tabulated once."""
    return NullLaw(lines, scores, freedom)

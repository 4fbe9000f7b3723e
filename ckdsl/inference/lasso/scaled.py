"""The square-root lasso (Belloni, Chernozhukov and Wang, 2011), as a scaled lasso (Sun and Zhang, 2012).

The noise level has a floor, as in Ndiaye and others (2017). That keeps the fit from interpolating and the
problem convex, so the residual is unique and does not change when an inactive column is removed.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference.lasso.solver import Solver

# The least noise level, as a share of the response's standard deviation.
NOISE_FLOOR = 0.1
# The search is tight, so that a fit without a unit keeps no trace of the fit with it, from which it starts.
_TOLERANCE = 1e-9
_MOST_ROUNDS = 200


def solve_scaled(solver: Solver, rate: float, noise: Array, banned: Array | None = None) -> Array:
    """Solve each Gaussian fit at the penalty `rate` times its own residual standard deviation.

    `noise` (F,) is a first guess at those deviations, and their final values are returned. While the active
    set stays the same, the residual variance is linear in the squared penalty, so secant steps find the
    fixed point in a few rounds. They are kept within the bracket that the earlier rounds give.
    """
    floor = (NOISE_FLOOR * solver.loss.scale) ** 2
    guess, last = noise**2, None
    low, high = np.full_like(guess, floor), np.full_like(guess, solver.loss.scale**2)
    for _ in range(_MOST_ROUNDS):
        solver.solve(rate * np.sqrt(guess), _TOLERANCE, screen=0.9, banned=banned)
        variance = np.maximum(2 * solver.loss.value(solver.eta, solver.mask) / solver.sizes, floor)
        gap = variance - guess
        settled = np.abs(gap) <= 10 * _TOLERANCE * guess
        if settled.all():
            break
        low, high = np.where(gap > 0, variance, low), np.where(gap < 0, variance, high)
        following = variance
        if last is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                secant = guess - gap * (guess - last[0]) / (gap - last[1])
            following = np.where((low <= secant) & (secant <= high), secant, np.sqrt(low * high))
        last = (guess, gap)
        guess = np.where(settled, guess, np.maximum(following, guess / 4))
    else:
        solver.converged = False
    return np.sqrt(guess)

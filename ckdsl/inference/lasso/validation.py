"""The lasso with its penalty chosen by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.inference.lasso.design import Design
from ckdsl.inference.lasso.path import follow, penalty_grid
from ckdsl.inference.lasso.solver import Solver
from ckdsl.inference.lasso.tall import is_tall, shortened
from ckdsl.responses import Response
from ckdsl.responses.losses import Loss

# The usual number. Each fit has nine tenths of the rows, so its best penalty is near that of them all.
FOLDS = 10
# Each penalty is this share of the last: about the step of a usual grid of 100 down to 1/10,000.
RATIO = 0.92
# Violations of optimality that are let pass, as shares of the penalty.
PATH_TOLERANCE = 1e-2
FINAL_TOLERANCE = 1e-4
# The path goes on for this many steps past its best penalty, or for the smaller number if by then the
# held-out loss has risen by that of `_CLEAR_RISE` average rows.
PATIENCE, _LEAST_PATIENCE, _CLEAR_RISE = 10, 4, 10
# A large design waits less for such a rise to turn, as each of those steps costs a fifth of its whole path.
_LARGE_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class LassoFit:
    """A cross-validated lasso.

    `coef` (K, width) are the coefficients of the standardised columns at the chosen `penalty`. `penalties`
    are those that were tried, and `losses` the mean held-out loss at each.
    """

    coef: Array
    penalty: float
    penalties: Array
    losses: Array
    converged: bool


def draw_folds(response: Response, rng: np.random.Generator) -> Array:
    """The fold (n,) of each row, dealt at random within classes, events and non-zero counts.

    A row that is alone in its stratum gets -1 and is never held out: a fit without it could not predict it.
    """
    strata = response.fold_strata()
    _, stratum, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    order = rng.permutation(np.flatnonzero(sizes[stratum] > 1))
    order = order[np.argsort(stratum[order], kind="stable")]
    folds = np.full(len(strata), -1)
    folds[order] = np.arange(len(order)) % FOLDS
    return folds


def cross_validate(design: Design, basis: Array, loss: Loss, folds: Array) -> LassoFit:
    """The lasso at the penalty with the least held-out loss, with the rows of `basis` (r, n) unpenalised.

    The path is solved loosely in float32 and ends once that loss has turned. The fit that is returned is
    then solved tightly in float64.
    """
    rows = design.n
    held = np.append(np.bincount(folds[folds >= 0]), 0)
    if loss.quadratic and is_tall(design, basis):
        design, basis, loss, folds = shortened(design, basis, loss, folds)
    # No row is in the last of these folds, so the last fit uses them all.
    mask = (folds != np.arange(folds.max() + 2)[:, None]).astype(np.float64)
    solver = Solver(
        design, basis, loss, mask, np.float32, lazy=design.large, sizes=(rows - held) * (design.n / rows)
    )
    grid = penalty_grid(solver, RATIO)
    losses: list[float] = []
    best, start, gradient = 0, solver.coef[:, -1:].copy(), solver.gradient[:, -1:].copy()
    for step, _ in enumerate(follow(solver, grid, PATH_TOLERANCE)):
        progress.report("lasso", step + 1, len(grid))
        losses.append(loss.held_out(solver.eta, folds) / design.n)
        if losses[step] < losses[best]:
            best, start, gradient = step, solver.coef[:, -1:].copy(), solver.gradient[:, -1:].copy()
        risen = losses[step] > losses[best] * (1 + _CLEAR_RISE / rows)
        if step - best >= ((_LARGE_PATIENCE if design.large else _LEAST_PATIENCE) if risen else PATIENCE):
            break
    converged = solver.converged
    if best > 0:
        solver = Solver(design, basis, loss, mask[-1:], np.float64, lazy=design.large)
        solver.coef[:], solver.gradient[:] = start, gradient
        solver.solve(grid[best], FINAL_TOLERANCE, screen=0.9)
        start = solver.coef
    progress.report("lasso", len(grid), len(grid))
    penalty = float(grid[best]) if len(grid) else 0.0
    coef = start[:, 0, : design.width]
    return LassoFit(coef, penalty, grid[: len(losses)], np.array(losses), converged and solver.converged)

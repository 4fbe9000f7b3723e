"""The signed maximum of the penalties at which columns enter the lasso path (Barber and Candès, 2015)."""

from __future__ import annotations

import numpy as np

from ckdsl.compute import progress
from ckdsl.inference.lasso.path import NOT_CONVERGED, follow, penalty_grid
from ckdsl.inference.lasso.solver import Solver
from ckdsl.inference.statistics.problem import Problem, Scores

# Each penalty is this share of the last. W is read off the path, so it is finer and is solved more tightly
# than that of the cross-validated lasso.
_RATIO = 0.95
_TOLERANCE = 3e-3


def lasso_path(problem: Problem) -> Scores:
    """W is the entry penalty of whichever member of a unit enters first, with that member's sign.

    The path ends when every unit has entered, or when the model has half as many columns as there are rows.
    """
    design = problem.design
    solver = Solver(design, problem.basis, problem.loss(), np.ones((1, design.n)), np.float32)
    grid = penalty_grid(solver, _RATIO)
    entry, effect = np.zeros(design.width), np.zeros(design.width)
    testable = problem.per_unit(problem.by_member(design.usable).sum(axis=0)) > 0
    previous, gradient = grid[:1].sum(), solver.gradient[:, 0].max(axis=0)
    for step, penalty in enumerate(follow(solver, grid, _TOLERANCE)):
        progress.report("lasso path", step + 1, len(grid))
        coef = solver.coef[:, 0, : design.width]
        size = np.abs(coef).max(axis=0)
        new = np.flatnonzero((size > 0) & (entry == 0))
        # Between two penalties, a column entered the sooner the less it fell short and the more it grew.
        short = np.maximum(previous - gradient[new], 0.0)
        entry[new] = penalty + (previous - penalty) * size[new] / (size[new] + short)
        effect[new] = coef[0, new]
        previous, gradient = penalty, solver.gradient[:, 0].max(axis=0)
        entered = problem.per_unit(problem.by_member(entry).sum(axis=0)) > 0
        if entered[testable].all() or 2 * np.count_nonzero(size) >= problem.rows:
            break
    progress.report("lasso path", len(grid), len(grid))
    first_entry = np.zeros((problem.members, problem.n_units))
    for best, member_entry in zip(first_entry, problem.by_member(entry), strict=True):
        np.maximum.at(best, problem.coded.unit, member_entry * ~problem.trivial)
    notes = problem.linear_notes()
    if not solver.converged:
        notes.append(NOT_CONVERGED)
    first = first_entry.max(axis=0)
    merit = first * (first_entry == first)
    return Scores(first_entry, size=entry, effect=effect, notes=notes, magnitude=first, merit=merit)

"""Many least-squares lasso fits on the same many rows, which share the Gram matrix of their working sets."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ckdsl.compute.arrays import Array
from ckdsl.compute.threads import runs
from ckdsl.inference.lasso.design import Design
from ckdsl.inference.lasso.scaled import solve_scaled
from ckdsl.inference.lasso.solver import Solver
from ckdsl.responses.likelihoods import Normal
from ckdsl.responses.losses import Loss

# The Gram matrix repays its cost with so many rows, which are several for each column of a usual working set.
LEAST_ROWS = 5_000
# Columns start in the working set from this share of the penalty. With a lower bar, more passes over all the
# columns would find nothing to add, and the Gram matrix would be larger.
_NEAR = 0.93
# A column is left out only if its gradient is below the penalty by more than that gradient's rounding.
_CLEAR = 1 - 1e-4


def refitted(full: Solver, rate: float, noise: Array, banned: Array) -> tuple[Array, bool]:
    """The residuals (F, n) of the `full` scaled lasso without each row of `banned` (F, width) columns.

    It also says whether all the fits converged. They are solved on as many rows as there are working columns,
    with the same products as the real rows. A pass over all the columns then confirms them, or adds to the
    set.
    """
    design, pool, y, n = full.design, full.pool, full.loss.likelihood.y, full.design.n
    coef = np.where(banned, 0.0, full.coef[0, :, : design.width])
    noise, residuals, live = np.repeat(noise, len(banned)), np.empty((len(banned), n)), np.arange(len(banned))
    new = np.flatnonzero(coef.any(axis=0) | (full.gradient[0, 0] > _NEAR * rate * noise[0]))
    columns, gram, converged = new[:0], np.array([[y @ y]]), True
    while len(live):
        columns = np.append(columns, new)
        slots = pool.slots(columns)

        def rows(run: slice, slots: Array = slots) -> Array:
            return np.vstack([y[run], pool.rows[:, :n][slots, run]])

        def with_new(run: slice, known: int = len(gram)) -> Array:
            cells = rows(run)
            return np.vstack([cells[:known] @ cells[known:].T, cells[known:] @ cells[known:].T])

        added = design.workers.summed(with_new, n, (1 + len(columns), len(new)), 2_048)
        gram = np.hstack([np.vstack([gram, added[: len(gram)].T]), added])
        short = _short_solver(full, gram, len(live))
        solution = short.coef[0, :, :-1]
        solution[:] = coef[np.ix_(live, columns)]
        noise[live] = solve_scaled(short, rate, noise[live], banned[np.ix_(live, columns)])
        coef[np.ix_(live, columns)], converged = solution, converged and short.converged
        weights = np.column_stack([np.ones(len(live)), -solution])
        residuals[live] = np.hstack([weights @ rows(run) for run in runs(n, 2_048)])
        penalties = rate * noise[live, None]
        gradient = np.abs(design.products(residuals[live] / n, beyond=_CLEAR * penalties.min())) / penalties
        gradient[banned[live]] = gradient[:, columns] = 0
        live = live[(gradient > _CLEAR).any(axis=1)]
        new = np.flatnonzero((gradient > _NEAR).any(axis=0))
    return residuals, converged


def _short_solver(full: Solver, gram: Array, fits: int) -> Solver:
    """A solver on a few rows, whose response and columns have this `gram` matrix."""
    factor, order, rank, _ = lapack.dpstrf(gram / full.design.n)
    # A working set is never empty, as it has the basis. Here that is a last row, apart from all the others.
    rows = rank + 1
    root = np.vstack([np.triu(factor[:rank])[:, np.argsort(order)], np.zeros(len(gram))]) * np.sqrt(rows)
    loss = Loss(Normal(root[:, 0].copy()))
    loss.scale = full.loss.scale
    design = Design.of(root[:, 1:], full.design.workers, raw=True)
    return Solver(design, np.sqrt(rows) * np.eye(1, rows, rank), loss, np.ones((fits, rows)), np.float64)

"""The ridge coefficient difference, tuned by generalised cross-validation (Golub, Heath and Wahba, 1979)."""

from __future__ import annotations

import numpy as np

from ckdsl.inference.statistics.problem import Problem, Scores

# Candidate penalties, as multiples of the mean eigenvalue.
_GRID = np.logspace(-4, 3, 57)


def ridge(problem: Problem) -> Scores:
    """Least squares on the response's targets, from one eigendecomposition of the smaller Gram matrix."""
    design, basis = problem.design, problem.basis
    usable = np.flatnonzero(design.usable)
    n = design.n
    problem.require_memory("The ridge statistic", 2 * n * len(usable) + 4 * min(n, len(usable)) ** 2)
    X = design.within(design.dense(usable).T).T
    targets = problem.targets().T
    X -= basis.T @ (basis @ X / n)
    wide = len(usable) > n
    values, vectors = np.linalg.eigh(X @ X.T if wide else X.T @ X)
    kept = values > 1e-10 * max(n, values.max(initial=0.0))
    values, vectors = values[kept], vectors[:, kept]
    coef = np.zeros((design.width, targets.shape[1]))
    if kept.any():
        # The targets' coordinates along the left singular vectors of X.
        along = vectors.T @ targets if wide else vectors.T @ (X.T @ targets) / np.sqrt(values)[:, None]
        squares = (along**2).sum(axis=1)
        penalties = values.mean() * _GRID
        shrunk = penalties[:, None] / (values + penalties[:, None])
        error = max((targets**2).sum() - squares.sum(), 0.0) + shrunk**2 @ squares
        freedom = problem.rows - design.absorbed - len(basis) - len(values) + shrunk.sum(axis=1)
        along /= (values + penalties[np.argmin(error / freedom**2)])[:, None]
        coef[usable] = X.T @ (vectors @ along) if wide else vectors @ (np.sqrt(values)[:, None] * along)
    size = np.abs(coef).sum(axis=1)
    return Scores(problem.unit_importance(size), size, coef[:, 0], problem.linear_notes())

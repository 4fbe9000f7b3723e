"""The difference of absolute marginal correlations (Barber and Candès, 2015)."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import chunks
from ckdsl.inference.statistics.problem import Problem, Scores

# Float32 products cannot measure a column that keeps less of its variance than this beside the fixed ones.
_LEAST_VARIANCE = 1e-5


def marginal(problem: Problem) -> Scores:
    """Partial correlations with the response's targets, given the fixed columns, in one pass."""
    design = problem.design
    targets = problem.targets()
    products = design.products(np.vstack([targets, problem.basis[1:]])).astype(np.float64) / design.n
    left = 1 - (products[len(targets) :] ** 2).sum(axis=0)
    for run in chunks(design.width, design.n) if design.sets else ():
        left[run] += design.within(design.dense(np.arange(design.width)[run]).T).var(axis=1) - 1
    correlation = products[: len(targets)] / np.sqrt(np.where(left > _LEAST_VARIANCE, left, np.inf))
    size = np.linalg.norm(correlation, axis=0)
    notes = []
    if design.width > problem.augmented_width:
        notes.append("The given and adjusted columns are too many for the rows, and were not regressed out.")
    return Scores(problem.unit_importance(size), size, correlation[0], notes)

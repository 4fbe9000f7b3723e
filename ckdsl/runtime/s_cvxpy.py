"""The rules for s as convex programs in cvxpy, on the scale of `s_rules`, with a full block per group."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import PlanError
from ckdsl.runtime import s_rules, stacked
from ckdsl.runtime.s_rules import LIMIT, SProblem, SSolution

# Interior-point solvers need memory of order v⁴ for a v × v cone; past this size a first-order one is used.
_INTERIOR_POINT = 60
# A smooth optimum is found only to the root of the gap, and s must not follow the rounding of its input.
_CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def solve(problem: SProblem, rule: str, groups: Sequence[Array]) -> Array:
    """F, (blocks, v, v), such that F Fᵀ is the paper's diag(s), or its block-diagonal form for groups."""
    if rule == "asdp":
        s = s_rules.asdp(problem, lambda part: SSolution(np.einsum("bii->bi", solve(part, "sdp", [])) ** 2)).s
        return np.sqrt(s)[:, :, None] * np.eye(s.shape[1])
    roots = np.array(
        [_solve_block(problem, b, rule, groups if rule == "sdp" else []) for b in range(len(problem.cap))]
    )
    # A solver meets its constraints only to a tolerance, and exactness needs them met.
    excess = stacked.largest_eigenvalue(roots.mT @ problem.precision @ roots) / LIMIT
    return roots / np.sqrt(np.maximum(excess, 1))[:, :, None]


def _solve_block(problem: SProblem, b: int, rule: str, groups: Sequence[Array]) -> Array:
    import cvxpy as cp

    # Solvers do best on the correlation scale.
    variance, cap, weight = problem.variance[b], problem.cap[b], problem.weight[b]
    size = len(variance)
    spread = np.sqrt(variance)
    covariance = np.linalg.inv(problem.precision[b]) / np.outer(spread, spread)
    floor = s_rules.SProblem(*(f[b : b + 1] for f in vars(problem).values())).floor[0] / variance
    s = cp.Variable(size)
    matrix = cp.diag(s)
    off_diagonals = {
        i: cp.Variable((len(g), len(g)), symmetric=True) for i, g in enumerate(groups) if len(g) > 1
    }
    constraints = [cp.diag(off_diagonal) == 0 for off_diagonal in off_diagonals.values()]
    for i, off_diagonal in off_diagonals.items():
        place = np.eye(size)[groups[i]]
        matrix = matrix + place.T @ off_diagonal @ place
        group_s = off_diagonal + cp.diag(s[groups[i]])
        constraints += [group_s >> np.diag(floor[groups[i]]), group_s << np.diag((cap / variance)[groups[i]])]
    slack = LIMIT * (covariance + covariance.T) / 2 - matrix
    if rule == "maxent":
        objective = cp.log_det(slack) + weight @ cp.log(s)
    elif rule == "mvr":
        objective = -cp.matrix_frac(np.eye(size), slack) - weight**2 @ cp.inv_pos(s)
    elif rule == "equi":
        objective = cp.min(s)
        constraints += [slack >> 0, s == s[0]]
    else:
        objective = cp.sum(s)
        constraints += [slack >> 0, s >= floor, s <= cap / variance]
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Maximize(objective), constraints).solve(
                **(_CLARABEL if size <= _INTERIOR_POINT else {"solver": "SCS"})
            )
    except cp.SolverError:
        s.value = None
    if s.value is None:
        raise PlanError("cvxpy could not solve for s on these data. Remove 'solver = cvxpy' from the plan.")
    if not off_diagonals:
        unscaled = np.maximum(s.value, 0) * variance
        return np.diag(np.sqrt(unscaled if rule in ("mvr", "maxent") else np.minimum(unscaled, cap)))
    root = np.diag(np.sqrt(np.maximum(s.value, 0)))
    for i in off_diagonals:
        block = np.ix_(groups[i], groups[i])
        scales, axes = np.linalg.eigh(np.asarray(matrix.value)[block])
        root[block] = axes * np.sqrt(np.maximum(scales, 0))
    return spread[:, None] * root

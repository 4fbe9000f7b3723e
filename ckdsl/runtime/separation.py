"""From a Gaussian block's triangular factor to the matrix S that separates columns from their knockoffs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.runtime import s_cvxpy, s_rules

# The most that antithetic coupling moves a column, in its variance given all the others. 2 is a
# reflection, which leaves the knockoff no noise of its own, so the cap stays short of it.
ANTITHETIC_CAP = 1.9


def separation(
    inverse: Array,
    reference: Array,
    groups: Sequence[Array],
    shares: Array | None,
    rule: str,
    solver: str,
    copies: int = 1,
) -> tuple[Array, bool]:
    """F, (blocks, v, v) and block-diagonal on `groups`, such that S = F Fᵀ satisfies 0 ⪯ S ≺ Σ(M + 1)/M.

    With it comes whether the search for s stopped early, which leaves S valid but short of the optimum.

    `inverse` times its transpose is Σ⁻¹. The Gram matrix of `reference` sets the correlation scale.
    `shares` is the share of rows in which each column is free, under antithetic coupling, else None.

    A group is first turned to the axes on which its covariance and its precision are both diagonal.
    Knockoffs of those axes one by one are knockoffs of the group, so every rule for s serves groups too.
    """
    lengths = np.linalg.norm(inverse, axis=2)
    axes = np.eye(lengths.shape[1]) / lengths[:, None, :]
    dual = inverse / lengths[:, :, None]
    variance = (reference**2).sum(axis=1) * lengths**2
    for group in (group for group in groups if len(group) > 1):
        group_root = np.asarray(np.linalg.qr(reference[:, :, group], mode="r"))
        rotation, singular_values, dual[:, group] = np.linalg.svd(
            group_root @ inverse[:, group], full_matrices=False
        )
        axes[:, group[:, None], group] = group_root.mT @ rotation / singular_values[:, None, :]
        variance[:, group] = singular_values**2
    # The rules are written for the bound 2Σ, so with M copies they solve for a multiple of S.
    scale = 2 * copies / (copies + 1)
    cap = (
        scale * variance
        if shares is None
        else np.minimum(scale * variance / shares, max(ANTITHETIC_CAP, scale))
    )
    aim = np.full_like(cap, scale * s_rules.LIMIT / 2) if shares is None else cap
    problem = s_rules.SProblem(dual @ dual.mT, variance, cap, aim)
    axes /= np.sqrt(scale)
    if solver == "cvxpy":
        return axes @ s_cvxpy.solve(problem, rule, groups), False
    s, stopped_early = s_rules.solve(problem, rule)
    return axes * np.sqrt(s)[:, None, :], stopped_early

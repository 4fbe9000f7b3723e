"""Lasso residuals that owe nothing to one unit, for exact conditional p-values.

This is the distillation of Liu, Katsevich, Janson and Ramdas (2022), with a square-root lasso so that no
tuning looks at the data. Removing inactive columns does not change a lasso's solution, so one fit serves
every inactive unit and only the active ones are fitted again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.threads import working
from ckdsl.inference.lasso import gram
from ckdsl.inference.lasso.design import ColumnRefs, Design, as_source
from ckdsl.inference.lasso.scaled import solve_scaled
from ckdsl.inference.lasso.solver import Solver
from ckdsl.inference.statistics.coding import AugmentedBlock, code, place_fixed, unexplained
from ckdsl.responses.losses import Loss

_REFITS_AT_ONCE = 24


def penalty_rate(n: int, p: int) -> float:
    """The penalty as a multiple of the residual standard deviation, for n rows and p columns.

    The universal threshold sqrt(2 log(p) / n) leaves most of many moderate signals in the residual, and 0.45
    of it was a good compromise between sparse and dense simulations. The rate is raised where that would
    let in more null columns than a third of the rows or 200, since each costs a refit.
    """
    share = min(1.0, min(n / 3, 200) / p)
    return max(0.45 * math.sqrt(2 * math.log(max(p, 2))), NormalDist().inv_cdf(1 - share / 2)) / math.sqrt(n)


def held_out_residuals(
    blocks: Sequence[AugmentedBlock],
    n_units: int,
    fixed: Regressors,
    target: Array,
    jobs: int,
    client: Any = None,
    wanted: Array | None = None,
    rows: int | None = None,
) -> tuple[Array, dict[int, Array], bool]:
    """Residuals (n,) of `target` on the `fixed` regressors and on the columns outside each unit.

    `blocks` have the columns as their only member. Returns the residual that all inactive units
    share, each active unit's own, and whether all the fits converged. If only some units are `wanted`, no
    others are fitted again. The table may stand for more `rows`, with which it shares its correlations.
    """
    sources = [as_source(block.members[0]) for block in blocks]
    coded = code(blocks, [[source] for source in sources])
    # Stored columns are counted, since the number of indicators depends on the values of each. Spare features
    # are not: a higher penalty would leave more of the signals in the residual, for null units to explain.
    rate = penalty_rate(rows or len(target), sum(len(block.units) for block in blocks if not block.spare))
    columns = ColumnRefs(coded.block, coded.row, coded.level, np.arange(len(coded.row)))
    with working(jobs, client) as workers:
        sources, columns, basis = place_fixed(sources, columns, fixed)
        design = Design(sources, columns, workers, sets=fixed.sets)
        (y,), (scale,) = unexplained(np.asarray(target, dtype=np.float64)[None], design, basis)
        loss = Loss.squared(y)
        full = Solver(design, basis, loss, np.ones((1, design.n)), np.float64)
        full.fit_basis()
        noise = solve_scaled(full, rate, np.ones(1))

        unit = np.full(design.width, n_units)  # penalised fixed columns belong to no tested unit
        unit[: len(coded.unit)] = coded.unit
        active = np.setdiff1d(unit[full.coef[0, 0, : design.width] != 0], [n_units])
        if wanted is not None:
            active = np.intersect1d(active, wanted)
        refitted: dict[int, Array] = {}
        converged = full.converged
        for start in range(0, len(active), _REFITS_AT_ONCE):
            batch = active[start : start + _REFITS_AT_ONCE]
            banned = unit == batch[:, None]
            refit = gram.refitted if design.n >= gram.LEAST_ROWS else _refitted
            residuals, fitted = refit(full, rate, noise, banned)
            refitted.update(zip(batch.tolist(), scale * residuals, strict=True))
            converged &= fitted
            progress.report("held-out fits", start + len(batch), len(active))
    return scale * (y - full.eta[0, 0]), refitted, bool(converged)


def _refitted(full: Solver, rate: float, noise: Array, banned: Array) -> tuple[Array, bool]:
    """As `gram.refitted`, on the rows themselves."""
    refits = Solver(full.design, full.basis, full.loss, np.ones((len(banned), full.design.n)), np.float64)
    refits.coef[:], refits.gradient[:] = full.coef, full.gradient
    refits.coef[0, :, : full.design.width][banned] = 0.0
    solve_scaled(refits, rate, np.repeat(noise, len(banned)), banned)
    return full.loss.likelihood.y - refits.eta[0], refits.converged

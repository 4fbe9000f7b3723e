"""Importance statistics: how much better each unit explains the response than its knockoff does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compute.regressors import Regressors
from ckdsl.compute.threads import working
from ckdsl.errors import Error, did_you_mean
from ckdsl.inference.statistics import forest, lasso, lasso_path, marginal, mlr, ridge
from ckdsl.inference.statistics.coding import AugmentedBlock, with_dominance
from ckdsl.inference.statistics.estimator import from_estimator
from ckdsl.inference.statistics.function import from_function
from ckdsl.inference.statistics.held_out import held_out_residuals
from ckdsl.inference.statistics.problem import Problem, Scores
from ckdsl.inference.statistics.symmetry import Importance, symmetrised
from ckdsl.responses import Response

__all__ = ["STATISTICS", "AugmentedBlock", "Importance", "held_out_residuals", "importance", "with_dominance"]

STATISTICS: dict[str, Callable[[Problem], Scores]] = {
    "lasso": lasso.lasso,
    "mlr": mlr.mlr,
    "lasso_path": lasso_path.lasso_path,
    "ridge": ridge.ridge,
    "marginal": marginal.marginal,
    "forest": forest.forest,
}


def importance(
    statistic: Any,
    blocks: Sequence[AugmentedBlock],
    n_units: int,
    fixed: Regressors,
    response: Response,
    rng: np.random.Generator,
    jobs: int,
    client: Any = None,
) -> Importance:
    """W for each unit, from a name in `STATISTICS`, a scikit-learn estimator or a function.

    `fixed` holds what is allowed for but not tested. For a given state of `rng`, swapping
    any units with their knockoffs changes exactly the signs of their W, and `jobs` changes nothing. Passes
    over packed columns go to the `client` of a cluster, if there is one.
    """
    compute = _resolve(statistic)
    with working(jobs, client) as workers:
        w = symmetrised(compute, blocks, n_units, fixed, response, rng, workers)
    # A statistic from Python may be in the response's own unit, which must not weigh in a sum over responses.
    return w if isinstance(statistic, str) else replace(w, merit=w.merit / (np.abs(w.W).max() or 1))


def _resolve(statistic: Any) -> Callable[[Problem], Scores]:
    if isinstance(statistic, str):
        if statistic not in STATISTICS:
            hint = did_you_mean(statistic, STATISTICS) or f" The statistics are {', '.join(STATISTICS)}."
            raise Error(f"There is no statistic called {statistic!r}.{hint}")
        return STATISTICS[statistic]
    if isinstance(statistic, type):
        raise Error(f"The statistic is a class. Pass an instance of it, such as {statistic.__name__}().")
    if hasattr(statistic, "fit") and hasattr(statistic, "get_params"):
        return partial(from_estimator, statistic)
    if callable(statistic):
        return partial(from_function, statistic)
    raise Error(f"A statistic is a name, a scikit-learn estimator or a function, not {statistic!r}.")

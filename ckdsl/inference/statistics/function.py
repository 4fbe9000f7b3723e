"""Importances from a function of the user's."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ckdsl.errors import Error
from ckdsl.inference.statistics.problem import Problem, Scores


def from_function(function: Callable[..., Any], problem: Problem) -> Scores:
    """Call `function(X, X_knockoff, y)`, which returns k values of W or 2k importances.

    With several copies, `X_knockoff` has them side by side, and only importances tell them apart.
    """
    name = f"The statistic {getattr(function, '__name__', type(function).__name__)}"
    k = problem.k
    problem.require_memory(name, problem.augmented_width * problem.design.n)
    augmented = problem.design.dense(np.arange(problem.augmented_width), standardised=False)
    response = problem.response
    y = response.values.copy()
    if response.event is not None:
        y = np.column_stack([y, response.event]).astype(np.float64)
    extra = {"fixed": problem.fixed.matrix().copy()} if _takes_fixed(function) else {}
    with threadpool_limits(1):
        returned = function(augmented[:, :k], augmented[:, k:], y, **extra)
    expected = f"{problem.augmented_width:,} importances"
    shapes = [(problem.augmented_width,)]
    if problem.members == 2:
        expected = f"one W for each of the {k:,} coded columns, or {expected}"
        shapes.append((k,))
    try:
        values = np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise Error(f"{name} must return numbers: {expected}.") from error
    if values.shape not in shapes:
        got = "nothing" if returned is None else f"an array of shape {values.shape}"
        raise Error(f"{name} must return {expected}, but it returned {got}.")
    if not np.isfinite(values).all():
        raise Error(f"{name} returned values that are not finite.")
    if len(values) == k:
        return Scores(np.outer([1, 0], problem.per_unit(values)), np.concatenate([values, -values]))
    return Scores(problem.unit_importance(values), values)


def _takes_fixed(function: Callable[..., Any]) -> bool:
    try:
        return "fixed" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled functions may have no signature
        return False

"""Importances from any scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ckdsl.compute.arrays import Array
from ckdsl.errors import Error
from ckdsl.inference.lasso.design import standardised
from ckdsl.inference.statistics.problem import Problem, Scores

# An importance by permutation is the mean of so many. More would steady it, and each costs a prediction.
_PERMUTATIONS = 3


def features(problem: Problem, name: str) -> tuple[Array, Array]:
    """A standardised matrix of the usable pair members and then the fixed columns; the members' numbers."""
    usable = np.flatnonzero(problem.design.usable[: problem.augmented_width])
    fixed = problem.fixed.numbers.shape[1] + problem.design.absorbed
    problem.require_memory(name, 3 * problem.design.n * (len(usable) + fixed))
    return np.hstack([problem.design.dense(usable), standardised(problem.fixed.matrix())]), usable


def from_estimator(estimator: Any, problem: Problem) -> Scores:
    """Fit a clone of `estimator`, and read its coefficients, its importances or else permute its inputs."""
    from sklearn.base import clone, is_classifier, is_regressor
    from sklearn.inspection import permutation_importance

    name = type(estimator).__name__
    kind = problem.response.kind
    roles = problem.response.estimators
    if not roles:
        raise Error(
            f"{name} cannot fit a {kind} response. Use a named statistic such as lasso, "
            "or a function, which is given both time and event."
        )
    for role, has_role in (("regressor", is_regressor), ("classifier", is_classifier)):
        if role not in roles and has_role(estimator):
            raise Error(f"{name} is a {role}, and a {kind} response needs a {roles[0]}.")
    X, usable = features(problem, name)
    size, effect = np.zeros((2, problem.design.width))
    if not len(usable):
        return Scores(problem.unit_importance(size), size)

    model = clone(estimator)
    y = problem.response.values.copy()
    seed = int(problem.rng.integers(2**31))
    unseeded = [
        key for key, value in model.get_params().items() if key.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    with threadpool_limits(1):
        try:
            model.fit(X, y)
            importances, signed = _reported(model, X.shape[1])
            if importances is None:
                shuffled = permutation_importance(model, X, y, n_repeats=_PERMUTATIONS, random_state=seed)
                importances = np.maximum(shuffled.importances_mean, 0.0)[None]
        except (ValueError, TypeError) as error:
            raise Error(f"{name} failed as a statistic: {error}") from error
    if not np.isfinite(importances).all():
        raise Error(f"{name} gave importances that are not finite.")
    size[usable] = np.abs(importances).sum(axis=0)[: len(usable)]
    effect[usable] = importances[0, : len(usable)]
    return Scores(problem.unit_importance(size), size, effect if signed and len(importances) == 1 else None)


def _reported(model: Any, width: int) -> tuple[Array | None, bool]:
    """A fitted model's own importances (m, width), if it has any, and whether they are coefficients."""
    if hasattr(model, "best_estimator_"):
        return _reported(model.best_estimator_, width)
    if hasattr(model, "steps"):
        kept = _passed_through(model, width)
        if kept is None:
            return None, False
        inner, signed = _reported(model.steps[-1][1], len(kept))
        if inner is None:
            return None, False
        importances = np.zeros((len(inner), width))
        importances[:, kept] = inner
        return importances, signed
    for attribute in ("coef_", "feature_importances_"):
        values = getattr(model, attribute, None)
        if values is not None:
            values = np.atleast_2d(values.toarray() if hasattr(values, "toarray") else values)
            if values.shape[1] == width:
                return values, attribute == "coef_"
    return None, False


def _passed_through(pipeline: Any, width: int) -> Array | None:
    """The inputs that reach a pipeline's last step, or None if the earlier steps make new features."""
    position = {f"x{j}": j for j in range(width)}
    try:
        return np.array([position[name] for name in pipeline[:-1].get_feature_names_out(list(position))])
    except (AttributeError, KeyError, ValueError):
        return None

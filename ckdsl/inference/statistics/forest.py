"""The difference of impurity importances in a random forest (Breiman, 2001)."""

from __future__ import annotations

import numpy as np

from ckdsl.inference.statistics.estimator import features
from ckdsl.inference.statistics.problem import Problem, Scores

# More trees only steady the importances, in proportionate time. The guarantee holds with any number.
TREES = 200


def forest(problem: Problem) -> Scores:
    """A regression forest on the response's targets. On class indicators its splits are those of Gini."""
    from sklearn.ensemble import RandomForestRegressor

    X, usable = features(problem, "The forest statistic")
    size = np.zeros(problem.design.width)
    targets = problem.response.targets()
    if len(usable):
        model = RandomForestRegressor(
            TREES,
            max_features=1 / 3,
            min_samples_leaf=min(5, max(1, len(X) // 10)),
            n_jobs=problem.design.workers.jobs,
            random_state=int(problem.rng.integers(2**31)),
        )
        centred = targets - targets.mean(axis=0)
        centred /= np.abs(centred).max() or 1.0
        model.fit(X, centred[:, 0] if centred.shape[1] == 1 else centred)
        size[usable] = model.feature_importances_[: len(usable)]
    return Scores(problem.unit_importance(size), size)

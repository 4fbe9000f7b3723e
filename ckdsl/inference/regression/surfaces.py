"""Fits that need not be additive: a kernel for smooth surfaces, and boosted trees for rules.

Both read only the few inputs that matter most. Arrays are (features, rows).
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import linalg
from threadpoolctl import ThreadpoolController

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.threads import runs
from ckdsl.inference.regression.working_model import Complement

# An input's weight in the distance is the root of its z-score, which counts up to this. So one huge effect
# does not hide the others.
_LARGEST_SCORE = 10.0
# The Matérn 3/2 kernel's length, where the inputs have a total variance of 1. It is rough enough for a kink.
_LENGTH = 0.9
# The kernel is centred on so many rows (Williams and Seeger 2001), and its features take at most so many
# cells.
_LANDMARKS, _MOST_CELLS = 100, 1e8
# It is worked out on so many rows at a time, which stay in the processor's cache.
_CACHED_ROWS = 512
# The kernel's prior variance is tried at these multiples of what would halve its smoothest part.
_PRIORS = np.append(0, np.geomspace(0.1, 1e4, 26))
# Relevance is judged on so many rows, among so many inputs of the largest marginal effects.
_JUDGED_ROWS, _JUDGED_INPUTS = 4_000, 100
# A ridge of this share of the rows keeps near copies from having huge effects that cancel.
_RIDGE = 0.01
# Trees of eight leaves hold rules on three or four inputs. A few large steps find the strong rules, which
# are those that could pass for another column's effect.
_TREES = {"max_iter": 30, "learning_rate": 0.25, "max_leaf_nodes": 8, "min_samples_leaf": 8}
# Each row is predicted by trees that did not see it, and that learned from at most so many rows.
_FOLDS, _MOST_LEARNED = 3, 20_000


def relevance(inputs: Array, fitted: Array, noise: float) -> Array:
    """Roughly each input's z-score, from its line and its square in a fit with this much `noise`."""
    rows = fixed_sample(len(fitted), _JUDGED_ROWS)
    lines, target = inputs[:, rows].astype(float), (fitted[rows] - fitted[rows].mean()) / noise
    squares = lines**2 - np.mean(lines**2, axis=1, keepdims=True)
    both = np.stack([lines, squares / np.maximum(squares.std(axis=1, keepdims=True), 1)])
    kept = np.argsort(-np.square(both @ target).sum(axis=0), kind="stable")[:_JUDGED_INPUTS]
    features = both[:, kept].reshape(-1, len(rows))
    gram = features @ features.T + _RIDGE * len(rows) * np.eye(len(features))
    slopes = linalg.solve(gram, features @ target, assume_a="pos").reshape(2, -1, 1)
    scores = np.zeros(len(inputs))
    scores[kept] = (slopes * both[:, kept]).sum(axis=0).std(axis=1) * np.sqrt(len(fitted))
    return scores


def kernel_features(inputs: Array, scores: Array) -> Array:
    """Features whose products are a Matérn kernel on the `inputs`, weighted by their z-`scores`."""
    weights = np.sqrt(np.minimum(scores, _LARGEST_SCORE)) + 1e-9
    points = inputs * (np.sqrt(3) / _LENGTH * weights / np.linalg.norm(weights))[:, None]
    rows = points.shape[1]
    landmarks = fixed_sample(rows, int(min(_LANDMARKS, _MOST_CELLS / rows)))
    centres, features = points[:, landmarks], np.empty((len(landmarks), rows))

    def kernel(others: Array) -> Array:
        squares = (
            -2 * centres.T @ others + np.square(centres).sum(axis=0)[:, None] + np.square(others).sum(axis=0)
        )
        distances = np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
        return np.exp(-distances) * (1 + distances)

    whitening = np.linalg.inv(np.linalg.cholesky(kernel(centres) + 1e-6 * np.eye(len(landmarks))))
    for run in runs(rows, _CACHED_ROWS):
        np.matmul(whitening, kernel(points[:, run]), out=features[:, run])
    return features


class Smoother:
    """Smooths on some kernel `features` within a `complement`, each target with a penalty of its own.

    One penalty for all would suit the response, and leave too much of a column that others nearly fix.
    """

    def __init__(self, features: Array, complement: Complement) -> None:
        self._features, self._complement = features, complement
        sizes, axes = np.linalg.eigh(complement.gram(features))
        # What the complement has taken out of the features leaves rounding error.
        kept = sizes > 1e-9 * np.vdot(features, features) / len(features)
        self._sizes, self._axes = sizes[kept] / sizes[-1], axes[:, kept] / np.sqrt(sizes[kept])

    def likeliest(self, targets: Array, most: float = np.inf) -> tuple[Array, Array]:
        """The prior variance, up to `most`, at which each target has the largest restricted likelihood.

        It also returns each one's likelihood ratio against no surface.
        """
        solved, priors = (
            self._complement.model.noise.solve(targets),
            _PRIORS[: np.searchsorted(_PRIORS, most, "right")],
        )
        totals, odds = np.maximum(np.vecdot(targets, solved), 1e-300), np.outer(priors, self._sizes)
        explained = np.square(solved @ self._features.T @ self._axes) @ (odds / (1 + odds)).T
        unexplained = np.maximum(1 - explained / totals[:, None], 1e-12)
        ratios = -self._complement.freedom * np.log(unexplained) - np.log1p(odds).sum(axis=1)
        return priors[ratios.argmax(axis=1)], ratios.max(axis=1)

    def left(self, targets: Array, priors: Array) -> Array:
        """What the smoothing leaves of some `targets` in the complement, at these prior variances."""
        odds = np.outer(priors, self._sizes)
        coordinates = self._complement.model.noise.solve(targets) @ self._features.T @ self._axes
        return targets - self._complement.of(coordinates * odds / (1 + odds) @ self._axes.T @ self._features)

    def freedom_left(self, prior: float) -> float:
        """The degrees of freedom of the sum of squares that it leaves of noise."""
        return self._complement.freedom - float((1 - (1 + prior * self._sizes) ** -2).sum())


@cache
def _libraries() -> ThreadpoolController:
    """Those with threads, once the trees' are loaded. To look for them takes longer than a small fit."""
    return ThreadpoolController()


def boosted_prediction(inputs: Array, target: Array, weights: Array, groups: Array) -> Array:
    """The `target` as boosted trees predict it from the `inputs`. The rows of a group share their fold."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    folds = (np.random.default_rng(0).permutation(groups.max() + 1) % _FOLDS)[groups]
    target = (target - target.mean()) / (target.std() or 1)
    table, prediction = inputs.T.astype(float), np.zeros(len(target))
    with _libraries().limit(limits=1, user_api="openmp"):
        for fold in np.unique(folds):
            learned = np.flatnonzero((folds != fold) & (weights > 0))
            learned = learned[fixed_sample(len(learned), _MOST_LEARNED)]
            if len(learned):
                trees = HistGradientBoostingRegressor(**_TREES, early_stopping=False)
                prediction[folds == fold] = trees.fit(table[learned], target[learned]).predict(
                    table[folds == fold]
                )
    return prediction

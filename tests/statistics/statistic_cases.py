"""Small simulated studies for the tests of the statistics."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ckdsl.compute.regressors import Regressors
from ckdsl.inference.statistics import AugmentedBlock, importance
from ckdsl.inference.statistics.symmetry import leads
from ckdsl.responses import KINDS


class Pair(NamedTuple):
    original: np.ndarray
    knockoff: np.ndarray
    units: np.ndarray
    coding: str


def augmented_width(pairs):
    firsts = np.cumsum([0, *(len(pair.units) for pair in pairs)])
    return [
        AugmentedBlock(pair[:2], pair.units, first + np.arange(len(pair.units)), pair.coding)
        for pair, first in zip(pairs, firsts, strict=False)
    ]


def respond(kind, signal, rng):
    """A response that rises with `signal`; for survival, its hazard does."""
    n = len(signal)
    if kind == "continuous":
        return KINDS[kind](signal + rng.standard_normal(n))
    if kind == "binary":
        return KINDS[kind]((2 * signal + rng.logistic(size=n) > 0).astype(float))
    if kind == "binomial":
        return KINDS[kind](rng.binomial(5, 1 / (1 + np.exp(-signal))) / 5, trials=np.full(n, 5.0))
    if kind == "count":
        return KINDS[kind](rng.poisson(3 * np.exp(signal / 2)).astype(float))
    if kind == "ordinal":
        return KINDS[kind](np.digitize(2 * signal + rng.logistic(size=n), [-2, 0, 2]))
    if kind == "categorical":
        return KINDS[kind](np.argmax(np.outer(signal, [-2, 0, 2]) + rng.gumbel(size=(n, 3)), axis=1))
    time, censored = rng.exponential(np.exp(-signal)), rng.exponential(4, n)
    return KINDS[kind](np.minimum(time, censored).round(2), (time < censored).astype(int))


def numbers(X, knockoff):
    return [Pair(X, knockoff, np.arange(X.shape[1]), "number")]


def run(statistic, pairs, response, fixed=None, seed=0, jobs=1):
    n_units = 1 + max(int(pair.units.max()) for pair in pairs)
    fixed = np.empty((len(response.values), 0)) if fixed is None else fixed
    found = importance(
        statistic,
        augmented_width(pairs),
        n_units,
        Regressors(fixed),
        response,
        np.random.default_rng(seed),
        jobs,
    )
    lead = leads(found.size, np.concatenate([pair.units for pair in pairs]))
    return SimpleNamespace(W=found.W, direction=found.sign[lead], notes=found.notes)


def mixed_pairs(n, rng):
    """Twelve units over all three codings, with missing cells. Unit 11 equals its knockoff."""
    floats, scores = rng.standard_normal((2, n, 9)), rng.integers(3, size=(2, n, 5), dtype=np.int8)
    states = rng.integers(4, size=(2, n, 3), dtype=np.int16)
    floats[1, :, 8], scores[1, :, 4], floats[1, : n // 2] = (
        floats[0, :, 8],
        scores[0, :, 4],
        floats[0, : n // 2],
    )
    for values, gap in ((floats, np.nan), (scores, -1), (states, -1)):
        values[:, rng.random(values.shape[1:]) < 0.05] = gap
    return [
        Pair(*floats, np.array([0, 1, 2, 3, 0, 4, 5, 6, 11]), "number"),
        Pair(*scores, np.array([7, 8, 7, 1, 2]), "score"),
        Pair(*states, np.array([9, 10, 3]), "category"),
    ]

"""How alike a column and its knockoff are."""

from __future__ import annotations

import numpy as np
from numba import njit

from ckdsl.arrays import Array


def correlations(original: Array, *knockoffs: Array, unordered: bool) -> Array:
    """Of each column with its knockoffs, on average: Pearson's, or Cohen's kappa for unordered states."""
    return np.mean([_correlations(original, knockoff, unordered) for knockoff in knockoffs], axis=0)


def _correlations(original: Array, knockoff: Array, unordered: bool) -> Array:
    if not unordered:
        return _pearson(original.T, knockoff.T, -np.inf if original.dtype.kind == "f" else 0.0)
    kappas = np.ones(original.shape[1])
    for j, (first, second) in enumerate(zip(original.T, knockoff.T, strict=True)):
        if (first != second).any():
            both = (first >= 0) & (second >= 0)
            first, second = first[both], second[both]
            by_chance = ((np.bincount(np.concatenate([first, second])) / max(2 * len(first), 1)) ** 2).sum()
            kappas[j] = 1 - np.mean(first != second) / (1 - by_chance) if (first != second).any() else 1
    return kappas


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _pearson(original: Array, knockoff: Array, lowest: float) -> Array:
    """The pair shares one mean and variance, as exchangeable columns do."""
    result = np.ones(len(original))
    for j in range(len(original)):
        first, second = original[j], knockoff[j]
        total, count, spread, apart = 0.0, 0.0, 0.0, 0.0
        for i in range(len(first)):
            both = (first[i] >= lowest) & (second[i] >= lowest)
            total += float(first[i]) + float(second[i]) if both else 0.0
            count += 2.0 if both else 0.0
        mean = total / max(count, 1.0)
        for i in range(len(first)):
            both = (first[i] >= lowest) & (second[i] >= lowest)
            spread += (first[i] - mean) ** 2 + (second[i] - mean) ** 2 if both else 0.0
            apart += (float(first[i]) - float(second[i])) ** 2 if both else 0.0
        if apart > 0:
            result[j] = 1 - apart / spread
    return result

"""Facts about cells and their knockoffs that the output reports."""

from __future__ import annotations

import zlib
from collections import defaultdict

import numpy as np
from numba import njit

from ckdsl.arrays import Array, missing
from ckdsl.compiler.plan import Fold
from ckdsl.runtime.kernel import Covariates

_CHUNK_CELLS = 8_000_000


def _chunks(values: Array) -> list[slice]:
    step = max(1, _CHUNK_CELLS // max(1, len(values)))
    return [slice(start, start + step) for start in range(0, values.shape[1], step)]


def missing_counts(values: Array) -> Array:
    return np.concatenate([np.count_nonzero(missing(values[:, run]), axis=0) for run in _chunks(values)])


def complete_counts(cells: Covariates, fold: Fold, holed: Array) -> Array:
    """For each block, the rows of the data in which it, its boundary and the given columns are present."""
    known = cells.strata >= 0
    counts = np.full(len(fold.members), known.sum())
    touched = np.union1d(*(lists.owners[holed[lists.items]] for lists in (fold.members, fold.boundary)))
    for b in touched:
        columns = np.concatenate([fold.members[b], fold.boundary[b]])
        counts[b] = np.count_nonzero(known & ~missing(cells.values.T[columns[holed[columns]]]).any(axis=0))
    return counts


def constant(values: Array) -> Array:
    """The mask of columns with at most one value."""
    masks = []
    for run in _chunks(values):
        cells = values[:, run]
        if cells.dtype.kind == "f":
            masks.append(~(np.fmin.reduce(cells, axis=0) < np.fmax.reduce(cells, axis=0)))
        else:
            # As an unsigned number the code for missing is the largest, so it is never the minimum.
            masks.append(cells.view(cells.dtype.str.replace("i", "u")).min(axis=0) >= cells.max(axis=0))
    return np.concatenate(masks)


def duplicates(values: Array, candidates: Array) -> list[list[int]]:
    """Sets of identical columns among `candidates`."""
    alike = defaultdict(list)
    for j in candidates.tolist():
        alike[zlib.crc32(values[:, j].tobytes())].append(j)
    sets = defaultdict(list)
    for j in (j for bucket in alike.values() if len(bucket) > 1 for j in bucket):
        sets[values[:, j].tobytes()].append(j)
    return sorted(columns for columns in sets.values() if len(columns) > 1)


def few_valued(values: Array) -> Array:
    """The mask of numeric columns that repeat a handful of values, as no Gaussian does."""
    sample = np.sort(values[:: max(1, len(values) // 100)], axis=0)
    distinct = 1 + (np.diff(sample, axis=0) > 0).sum(axis=0)
    return distinct <= np.minimum(10, (~np.isnan(sample)).sum(axis=0) // 4)


def correlations(original: Array, knockoff: Array, *, unordered: bool) -> Array:
    """Of each column with its knockoff: Pearson's, or Cohen's kappa for unordered states; 1 for a copy."""
    if not unordered:
        return _pearson(original.T, knockoff.T, -np.inf if original.dtype.kind == "f" else 0.0)
    kappas = np.ones(original.shape[1])
    for j, (first, second) in enumerate(zip(original.T, knockoff.T, strict=True)):
        if (first != second).any():
            first, second = first[first >= 0], second[first >= 0]
            by_chance = ((np.bincount(np.concatenate([first, second])) / (2 * len(first))) ** 2).sum()
            kappas[j] = 1 - np.mean(first != second) / (1 - by_chance)
    return kappas


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _pearson(original: Array, knockoff: Array, lowest: float) -> Array:
    """The pair shares one mean and variance, as exchangeable columns do."""
    result = np.ones(len(original))
    for j in range(len(original)):
        first, second = original[j], knockoff[j]
        total, count, spread, apart = 0.0, 0.0, 0.0, 0.0
        for i in range(len(first)):
            total += float(first[i]) + float(second[i]) if first[i] >= lowest else 0.0
            count += 2.0 if first[i] >= lowest else 0.0
        mean = total / max(count, 1.0)
        for i in range(len(first)):
            spread += (first[i] - mean) ** 2 + (second[i] - mean) ** 2 if first[i] >= lowest else 0.0
            apart += (float(first[i]) - float(second[i])) ** 2 if first[i] >= lowest else 0.0
        if apart > 0:
            result[j] = 1 - apart / spread
    return result

"""`estimated` and `tree`: graphs read off the data, which make the guarantee approximate.

Huang and Janson (2020, Appendix D) need only a superset of the true edges, so the first errs towards edges.
Each column is regressed on the others by the scaled lasso (Meinshausen and Bühlmann 2006; Sun and Zhang
2012), at a penalty that lets in about one false neighbour, and an edge is kept if either end chose it.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.compiled import njit

MOST_COLUMNS = 20_000  # The correlations of every two are held, in 3.2 GB.
# Past so many columns, whose correlations take 130 MB, a tree and its groups are found without them all.
MOST_SQUARE = 4_000
_SWEEPS, _SETTLED = 200, 1e-4  # Only which coefficients are zero matters, so a rough solution serves.
_CANDIDATES = 8  # More of each column's edges would come nearer to the exact tree, at a pass for each.


def estimate_edges(residuals: Array) -> Array:
    """(edges, 2) from (rows, columns) residuals of unit length, which are zero where missing."""
    rows, size = residuals.shape
    penalty = NormalDist().inv_cdf(1 - 0.5 / max(size, 10)) / np.sqrt(rows)
    gram = residuals.T @ residuals
    chosen = [_neighbours(gram, column, penalty) for column in range(size)]
    return np.column_stack([np.repeat(np.arange(size), list(map(len, chosen))), np.concatenate(chosen)])


@njit()
def _neighbours(gram: Array, target: int, penalty: float) -> Array:
    coefficients, gradient = np.zeros(len(gram)), gram[target].copy()
    noise = 1.0
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(len(gram)):
            free = gradient[j] + coefficients[j]
            change = np.sign(free) * max(abs(free) - penalty * noise, 0.0) - coefficients[j]
            if j != target and change != 0:
                coefficients[j] += change
                largest = max(largest, abs(change))
                for k in range(len(gram)):
                    gradient[k] -= change * gram[j, k]
        # The floor keeps a duplicate column from driving the penalty to zero.
        noise = np.sqrt(max(1 - (coefficients * (gram[target] + gradient)).sum(), 1e-3))
        if largest < _SETTLED:
            break
    return np.flatnonzero(coefficients)


def spanning_tree(strengths: Array) -> Array:
    """(edges, 2) of the tree whose strengths have the largest sum (Chow and Liu 1968), by Prim's method."""
    best, nearest = strengths[0].copy(), np.zeros(len(strengths), np.int64)
    outside = np.arange(len(strengths)) > 0
    for _ in range(len(strengths) - 1):
        new = np.where(outside, best, -1).argmax()
        outside[new] = False
        nearer = outside & (strengths[new] > best)
        best[nearer], nearest[nearer] = strengths[new, nearer], new
    return np.column_stack([np.arange(len(strengths)), nearest])[1:]


def wide_spanning_tree(residuals: Array) -> Array:
    """`spanning_tree` from (rows, columns) residuals of unit length, with no square matrix.

    Only each column's few strongest edges are candidates, so it may be a forest.
    """
    cells = np.asfortranarray(residuals, np.float32)
    size = residuals.shape[1]
    edges, costs = [], []
    for run in chunks(size, size // 4):
        progress.report("Comparing columns", run.start, size)
        strengths = np.abs(cells[:, run].T @ cells)
        in_run = np.arange(len(strengths))
        strengths[in_run, run.start + in_run] = -1
        for _ in range(_CANDIDATES):
            top = strengths.argmax(axis=1)
            edges.append(np.column_stack([run.start + in_run, top]))
            costs.append(2.0 - strengths[in_run, top])
            strengths[in_run, top] = -1
    graph = sparse.csr_array(
        (np.concatenate(costs), np.concatenate(edges).astype(np.int32).T), shape=(size, size)
    )
    return np.column_stack(minimum_spanning_tree(graph).nonzero()).astype(np.int64)

"""The features of one numeric column: a line, and the bends of a natural cubic spline."""

from __future__ import annotations

import numpy as np

from ckdsl.arrays import Array, read_only
from ckdsl.compiled import njit
from ckdsl.threads import runs

FREEDOM = 4
_SAMPLE = 20_000


def spline(values: Array, freedom: int = FREEDOM, out: Array | None = None) -> Array:
    """(rows, up to `freedom`) centred, orthonormal features, the line first. They are 0 where a value is
    missing.

    The knots are at evenly spaced quantiles, from the 2nd percentile to the 98th. Beyond them the curve is
    straight. Given `out` (freedom, rows), they are written to its first rows.
    """
    values = values.astype(float, copy=False)
    present = ~np.isnan(values)
    seen = values if present.all() else values[present]
    if not len(seen) or seen.min() == seen.max():
        return np.empty((len(values), 0))
    sample, shares = seen[:: 1 + len(seen) // _SAMPLE], np.linspace(0.02, 0.98, freedom + 1)
    knots = np.unique(np.quantile(sample, shares, method="nearest"))
    if len(knots) <= freedom:
        knots = np.unique(np.quantile(np.unique(sample), np.linspace(0, 1, freedom + 1), method="nearest"))
    low, width = knots[0], np.ptp(knots) or np.ptp(seen)
    size = max(1, len(knots) - 1)
    whole = np.empty((size, len(values))) if out is None else out[:size]
    features = whole if seen is values else np.empty((size, len(seen)))
    _centred_basis(read_only(seen), float(low), float(width), (knots - low) / width, features)
    each = [features[:, run] for run in runs(len(seen))]
    turn = orthonormaliser(np.sum([np.vecdot(own[:, None], own) for own in each], axis=0), 1e-11).T
    for own in each:
        own[: len(turn)] = turn @ own
    if features is not whole:
        whole[:, ~present], whole[:, present] = 0, features
    return whole[: len(turn)].T


@njit(error_model="numpy", fastmath={"reassoc", "contract"})
def _centred_basis(values: Array, low: float, width: float, knots: Array, out: Array) -> None:
    """Within the knots the bends are truncated cubics, and past the last they go on along their tangents."""
    scale, last = 1 / width, knots[max(len(knots) - 2, 0)]
    for k in range(len(out)):
        row, knot, total = out[k], knots[max(k - 1, 0)], 0.0
        steep, steepest = 1 / (1 - knot), 1 / (1 - last)
        for i in range(len(values)):
            x = (values[i] - low) * scale
            own, final = max(min(x, 1.0) - knot, 0.0), max(min(x, 1.0) - last, 0.0)
            bend = own * own * own * steep - final * final * final * steepest
            row[i] = bend + 3 * (last - knot) * max(x - 1, 0.0) if k else x
            total += row[i]
        mean = total / len(values)
        for i in range(len(values)):
            row[i] -= mean


def orthonormaliser(gram: Array, tolerance: float, scale: Array | None = None) -> Array:
    """T (v, rank) such that TᵀGT = I, by Gram–Schmidt in order. It skips a column that keeps less than
    `tolerance` of its `scale`, which is its own sum of squares unless given."""
    scale = np.diag(gram) if scale is None else scale
    found = np.zeros((len(gram), 0))
    for j, column in enumerate(np.eye(len(gram))):
        for _ in range(2):
            column = column - found @ (found.T @ (gram @ column))
        if (length := column @ gram @ column) > tolerance * scale[j]:
            found = np.column_stack([found, column / np.sqrt(length)])
    return found

"""The features of one numeric column: a line, and the bends of a natural cubic spline."""

from __future__ import annotations

import numpy as np

from ckdsl.arrays import Array

FREEDOM = 4
_SAMPLE = 20_000


def spline(values: Array, freedom: int = FREEDOM) -> Array:
    """(rows, up to `freedom`) centred, orthonormal features, the line first. They are 0 where a value is
    missing.

    The knots are at evenly spaced quantiles, from the 2nd percentile to the 98th. Beyond them the curve is
    straight.
    """
    present = ~np.isnan(values)
    seen = values if present.all() else values[present]
    if not len(seen) or seen.min() == seen.max():
        return np.empty((len(values), 0))
    sample, shares = seen[:: 1 + len(seen) // _SAMPLE], np.linspace(0.02, 0.98, freedom + 1)
    knots = np.unique(np.quantile(sample, shares, method="nearest"))
    if len(knots) <= freedom:
        knots = np.unique(np.quantile(np.unique(sample), np.linspace(0, 1, freedom + 1), method="nearest"))
    low, width = knots[0], np.ptp(knots) or np.ptp(seen)
    x, knots = (seen - low) / width, (knots - low) / width
    features = np.empty((max(1, len(knots) - 1), len(x)))
    features[0] = x
    if len(knots) > 2:
        # Within the knots these are truncated cubics, and past the last one they go on along their tangents.
        inside, beyond = np.minimum(x, 1), np.maximum(x - 1, 0)
        bends = [np.maximum(inside - knot, 0) for knot in knots[:-1]]
        bends = [
            bend * bend * bend / (1 - knot) + 3 * (1 - knot) * beyond
            for bend, knot in zip(bends, knots, strict=False)
        ]
        for row, bend in zip(features[1:], bends, strict=False):
            np.subtract(bend, bends[-1], out=row)
    features -= features.mean(axis=1, keepdims=True)
    features = orthonormaliser(features @ features.T, 1e-11).T @ features
    if present.all():
        return features.T
    whole = np.zeros((len(features), len(values)))
    whole[:, present] = features
    return whole.T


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

"""Exact linear dependence among columns, up to rounding error."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array

# A unit-length column nearer than this to the span of others lies in it. Spectra whose covariance has a
# condition number of 1e12 are about 1e-6 away.
TOLERANCE = 1e-9


def unit_columns(columns: Array, weights: Array | None, *, centre: bool) -> tuple[Array, Array]:
    """Columns of length one over the rows with weight 1, zero elsewhere, and the lengths that they had.

    `columns` is (..., k, rows), one column in each row. A column with no variation becomes zero.
    """
    weights = None if weights is None or weights.all() else weights
    if weights is not None:
        columns = np.where(weights, columns, 0)
    size = np.sqrt(np.einsum("...i,...i->...", columns, columns))[..., None]
    if centre and weights is None:
        columns = columns - columns.mean(axis=-1, keepdims=True)
    elif centre and weights is not None:
        used = np.maximum(weights.sum(axis=-1, keepdims=True), 1)
        columns = (columns - columns.sum(axis=-1, keepdims=True) / used) * weights
    lengths = np.sqrt(np.einsum("...i,...i->...", columns, columns))[..., None]
    divisors = np.where(lengths > 1e-13 * size, lengths, np.inf)
    return np.divide(columns, divisors, out=columns if centre else None), lengths[..., 0]


def span(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis for (rows, k) columns of length about one, and the columns that provide it."""
    if not columns.size:
        return columns[:, :0], np.empty(0, np.int64)
    q, r, pivots = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(r)) > TOLERANCE).sum())
    return q[:, :rank], np.sort(pivots[:rank]).astype(np.int64)


def design_basis(design: Array) -> Array:
    """An orthonormal basis for the columns of a (rows, k) design, whatever their scales."""
    return span(unit_columns(design.T, None, centre=False)[0].T)[0]


def residual(columns: Array, basis: Array) -> Array:
    """`columns` less their projection on an orthonormal basis. The second pass removes rounding error."""
    for _ in range(2):
        columns = columns - basis @ (basis.mT @ columns)
    return columns


def entangled(columns: Array) -> Array:
    """The mask of the (rows, k) columns that take part in some exact linear dependence."""
    involved = np.ones(columns.shape[1], bool)
    basis, kept = span(columns)
    if len(kept):
        dual = np.linalg.inv(basis.T @ columns[:, kept])
        others = basis.T @ np.delete(columns, kept, axis=1)
        # How far each redundant column would be from the span if this kept one were taken out of it.
        gaps = np.abs(dual @ others) / np.linalg.norm(dual, axis=1, keepdims=True)
        involved[kept] = gaps.max(axis=1, initial=0) > TOLERANCE
    return involved


def independent_within(columns: Array, units: Array) -> Array:
    """The positions of columns that, within each unit, span all of that unit's columns."""
    sizes = np.bincount(units)[units]
    alone = np.flatnonzero((sizes == 1) & (np.linalg.norm(columns, axis=0) > TOLERANCE))
    # Copies tie as pivots. A slight tilt lets their order decide, not rounding, which a swap could change.
    columns = columns * (1 - 1e-3 * np.arange(len(units)) / len(units))
    groups = (np.flatnonzero(units == unit) for unit in np.unique(units[sizes > 1]))
    return np.sort(np.concatenate([alone, *(group[span(columns[:, group])[1]] for group in groups)]))

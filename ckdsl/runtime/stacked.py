"""Linear algebra on stacks of matrices, where one that is not positive definite must not stop the rest."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

# Below this size, the cost of calling LAPACK from Python is more than the arithmetic.
_SMALL = 32


def cholesky(matrices: Array) -> tuple[Array, Array]:
    """Lower factors (only their lower triangles are meant), and log-determinants, NaN where none exists."""
    factors = np.array(matrices, order="C")
    if factors.shape[1] <= _SMALL:
        _small_cholesky(factors)
    else:
        for factor in factors:
            if lapack.dpotrf(factor.T, overwrite_a=True, clean=False)[1]:
                factor[0, 0] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return factors, 2 * np.log(np.einsum("bii->bi", factors)).sum(axis=1)


def solve(factors: Array, vectors: Array) -> Array:
    """Solve a system for each of the `vectors`, given the matrices' lower Cholesky `factors`."""
    if factors.shape[1] <= _SMALL:
        return _small_solve(factors, np.array(vectors[:, :, None], order="C"))[:, :, 0]
    return np.array([lapack.dpotrs(f.T, vector)[0] for f, vector in zip(factors, vectors, strict=True)])


def inverse(factors: Array) -> Array:
    """The inverses of the matrices that have these lower Cholesky `factors`."""
    if factors.shape[1] <= _SMALL:
        return _small_solve(factors, np.tile(np.eye(factors.shape[1]), (len(factors), 1, 1)))
    lower = np.array([lapack.dpotri(factor.T)[0].T for factor in factors])
    return np.where(np.tri(factors.shape[1], dtype=bool), lower, lower.mT)


def triangular_inverse(uppers: Array) -> Array:
    """The inverses of upper triangular matrices."""
    if uppers.shape[1] <= _SMALL:
        return np.linalg.inv(uppers)
    return np.array([lapack.dtrtri(upper)[0] for upper in uppers])


def qr(matrices: Array) -> tuple[Array, Array]:
    """The QR factors of a matrix or a stack, with no negative number on the diagonal of R."""
    if matrices.ndim == 3 and matrices.shape[2] <= min(_SMALL, matrices.shape[1]):
        columns = np.array(matrices.mT, order="C")
        return columns.mT, _small_qr(columns)
    basis, factors = np.linalg.qr(matrices)
    signs = np.where(np.einsum("...ii->...i", factors) < 0, -1.0, 1.0)
    return basis * signs[..., None, :], factors * signs[..., None]


def largest_eigenvalue(matrices: Array) -> Array:
    """The largest eigenvalue of each symmetric matrix, (blocks, 1)."""
    return np.linalg.eigvalsh(matrices)[:, -1:]


@njit(fastmath={"reassoc", "contract"})
def _small_qr(stack: Array) -> Array:
    """Gram–Schmidt on each matrix's rows, in place, and R. The second pass removes rounding error."""
    factors = np.zeros((len(stack), stack.shape[1], stack.shape[1]))
    for b in range(len(stack)):
        for j in range(stack.shape[1]):
            column = stack[b, j]
            for step in range(2 * j):
                axis, along = stack[b, step % j], 0.0
                for i in range(len(column)):
                    along += axis[i] * column[i]
                for i in range(len(column)):
                    column[i] -= along * axis[i]
                factors[b, step % j, j] += along
            squares = 0.0
            for i in range(len(column)):
                squares += column[i] * column[i]
            factors[b, j, j] = np.sqrt(squares)
            scale = 1 / factors[b, j, j] if squares else 0.0
            for i in range(len(column)):
                column[i] *= scale
    return factors


@njit()
def _small_cholesky(stack: Array) -> None:
    for a in stack:
        for i in range(len(a)):
            for j in range(i + 1):
                remainder = a[i, j]
                for k in range(j):
                    remainder -= a[i, k] * a[j, k]
                a[i, j] = remainder / a[j, j] if j < i else np.sqrt(remainder) if remainder > 0 else np.nan


@njit()
def _small_solve(factors: Array, sides: Array) -> Array:
    size, width = sides.shape[1:]
    for b in range(len(factors)):
        a, x = factors[b], sides[b]
        for i in range(size):
            for k in range(i):
                for c in range(width):
                    x[i, c] -= a[i, k] * x[k, c]
            for c in range(width):
                x[i, c] /= a[i, i]
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                for c in range(width):
                    x[i, c] -= a[k, i] * x[k, c]
            for c in range(width):
                x[i, c] /= a[i, i]
    return sides

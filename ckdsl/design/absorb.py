"""Projection off an intercept, factors and a few numeric columns, with no dense matrix of indicators."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ckdsl.compute.arrays import Array

# A regressor of length 1 that the others leave less than this sum of squares depends on them exactly.
_ROUNDING = 1e-10


def indicators(codes: Array) -> sparse.csr_array:
    """A column for each code from 0. A row with a negative code has none."""
    starts = np.concatenate([[0], np.cumsum(codes >= 0)])
    return sparse.csr_array(
        (np.ones(starts[-1]), codes[codes >= 0], starts), shape=(len(codes), codes.max(initial=-1) + 1)
    )


class Absorber:
    """The least-squares fit on an intercept, some `factors` and the columns of `numbers`.

    The factor with the most levels is removed by its means, and the other regressors through their Gram
    matrix after that. Matched `sets` take that first place, and never become features. `rank` is the
    dimension that they all span, and `spanned` is that without the sets.
    """

    def __init__(self, factors: Sequence[Array], numbers: Array, sets: Array | None = None) -> None:
        by_size = sorted([np.zeros(len(numbers), np.int64), *factors], key=lambda codes: -codes.max())
        largest, *others = by_size if sets is None else [sets, *by_size]
        largest = np.maximum(largest, -1).astype(np.int64) + 1
        self._codes = (np.cumsum(np.bincount(largest) > 0) - 1)[largest]
        self._levels = indicators(self._codes)
        self._counts = np.bincount(self._codes)
        regressors = sparse.hstack([sparse.csr_array(numbers), *map(indicators, others)], format="csr")
        sums = self._levels.T @ regressors
        gram = (regressors.T @ regressors).toarray()
        scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
        gram -= (sums.T @ sparse.diags_array(1 / self._counts) @ sums).toarray()
        factor, order, rank, _ = lapack.dpstrf(gram * scale * scale[:, None], _ROUNDING)
        # LAPACK holds only the later pivots to the bound.
        kept = order[: rank if len(gram) and factor[0, 0] ** 2 > _ROUNDING else 0] - 1
        self._regressors, self._root = regressors, np.zeros((len(gram), len(kept)))
        if len(kept):
            self._root[kept] = scale[kept, None] * lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
        self._sums = sums
        self.rank = len(self._counts) + len(kept)
        self._spanned_levels = len(self._counts) if sets is None else 1
        self.spanned = self._spanned_levels + len(kept)

    @property
    def width(self) -> int:
        """The number of coefficients in a fit."""
        return len(self._counts) + len(self._root)

    def fit(self, columns: Array) -> Array:
        """The coefficients (width, k) of (rows, k) columns."""
        means = self._levels.T @ columns / self._counts[:, None]
        slopes = self._root @ (self._root.T @ (self._regressors.T @ (columns - means[self._codes])))
        return np.vstack([means - self._sums @ slopes / self._counts[:, None], slopes])

    @cached_property
    def _design(self) -> sparse.csr_array:
        return sparse.hstack([self._levels, self._regressors], format="csr")

    def fitted(self, coefficients: Array, rows: Array | slice) -> Array:
        """The fitted values on these `rows`, from the `coefficients` that `fit` gave."""
        return self._design[rows] @ coefficients

    def residual(self, columns: Array) -> Array:
        """What the fit leaves of (rows, k) `columns`."""
        if self.rank == 1:
            return columns - columns.mean(axis=0)
        return columns - self._design @ self.fit(columns)

    def spanning(self, rows: Array) -> Array:
        """(spanned - 1, rows): features of variance about 1. With the baselines they span the fit."""
        size, codes = len(self._codes), self._codes[rows]
        shares = self._counts[1 : self._spanned_levels, None] / size
        levels = ((codes == np.arange(1, self._spanned_levels)[:, None]) - shares) / np.sqrt(shares)
        means = (self._sums @ self._root) / self._counts[:, None]
        return np.vstack([levels, np.sqrt(size) * (self._regressors[rows] @ self._root - means[codes]).T])

    def leverage(self, rows: Array) -> Array:
        """The diagonal of the hat matrix at these `rows`."""
        means = (self._sums @ self._root) / self._counts[:, None]
        within = self._regressors[rows] @ self._root - means[self._codes[rows]]
        return 1 / self._counts[self._codes[rows]] + np.square(within).sum(axis=1)

"""Rows that are gathered into sets, and sums within those. The rows are the last axis."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ckdsl.compute.arrays import Array

# A sparse product first transposes its matrix. Past so many rows, a product for each feature is quicker.
_TRANSPOSED = 2**13


class Sets:
    """The sets of some rows. Their `codes` count from 0, and each occurs. `sizes` has each set's rows."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def _members(self) -> sparse.csr_array:
        rows = len(self.codes)
        return sparse.csr_array((np.ones(rows), (self.codes, np.arange(rows))), shape=(len(self), rows))

    def sums(self, values: Array) -> Array:
        """Each set's sum."""
        if values.ndim > 2:
            return self.sums(values.reshape(-1, len(self.codes))).reshape(*values.shape[:-1], len(self))
        if values.ndim == 2 and values.flags.c_contiguous and values.shape[1] > _TRANSPOSED and len(values):
            return np.array([self._members @ row for row in values])
        return (self._members @ values.T).T

    @cached_property
    def firsts(self) -> Array:
        """Each set's first row."""
        return self._members.indices[self._members.indptr[:-1]]

    def reflected(self, values: Array) -> Array:
        """A reflection that leaves only contrasts within sets in all the rows but the `firsts`."""
        normal = self.sizes[self.codes] ** -0.5
        normal[self.firsts] += 1
        return values - normal * (self.sums(values * normal) / normal[self.firsts]).take(self.codes, -1)

    def products(self, values: Array) -> Array:
        """Each set's product."""
        return np.multiply.reduceat(
            values.take(self._members.indices, -1), self._members.indptr[:-1], axis=-1
        )

    def weighted_sums(self, weights: Array, columns: Array) -> Array:
        """(sets, k): each set's sum of the (rows, k) `columns` times the rows' `weights`."""
        rows, starts = self._members.indices, self._members.indptr
        return sparse.csr_array((weights[rows], rows, starts), self._members.shape) @ columns

    def largest(self, values: Array) -> Array:
        """Each set's largest value."""
        return np.maximum.reduceat(values[self._members.indices], self._members.indptr[:-1])

    def means(self, values: Array, weights: Array | float = 1.0) -> Array:
        """Each set's weighted mean, which is 0 if it has no weight."""
        totals = self.sums(weights * np.ones(len(self.codes)))
        return self.sums(values * weights) / np.where(totals > 0, totals, 1)

    def centred(self, values: Array, weights: Array | float = 1.0) -> Array:
        """The `values` less those means."""
        return values - self.means(values, weights).take(self.codes, -1)

"""Each row's thinned markers, less what its ancestry explains, worked out from the codes when needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit
from ckdsl.compute.components import CODES_AT_ONCE, ROWS_AT_ONCE, centres_and_scales, scaled
from ckdsl.compute.dependence import design_basis
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.threads import runs
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.design.absorb import Absorber, indicators
from ckdsl.genetics.linkage import thinned

# On so many markers a correlation has a standard error of 0.016.
_MOST_MARKERS = 4_000
# A row with less than this share of the usual length is all ancestry, and what is left of it is rounding.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Profiles:
    """Some `markers` of the `codes` (rows, markers), which may be packed, and their fit on the ancestry.

    That is a label of each row, and an orthonormal `basis` (rows, k) of numbers within the labels. Each
    marker has a `scaling` to mean 0 and length 1, and then its `means` by label and its `slopes`.
    """

    codes: Any
    markers: Array
    labels: Array
    basis: Array
    scaling: Array
    means: Array
    slopes: Array

    @classmethod
    def fitted(cls, codes: Any, labels: Array, numbers: Array, workers: Workers) -> Profiles:
        """The profiles of the rows of `codes`, beyond their `labels` and the columns of `numbers`."""
        if codes.dtype.kind == "f":
            # A correlation does not depend on the scale, and a hundred steps are enough for dosages.
            above = codes - np.nanmin(codes)
            codes = np.nan_to_num(np.rint(above * (100 / (np.nanmax(above) or 1))), nan=-1).astype(np.int8)
        markers, labels = thinned(codes), np.unique(labels, return_inverse=True)[1]
        markers = markers[fixed_sample(len(markers), _MOST_MARKERS)]
        left = Absorber([labels], numbers[:, :0]).residual(numbers)
        # A column that the labels fix leaves only rounding.
        varies = np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(numbers, axis=0)
        basis = (design_basis(left[:, varies]) if varies.any() else left[:, :0]).astype(np.float32)
        tasks = [markers[run] for run in runs(max(len(markers), 1), CODES_AT_ONCE)]
        fits = workers.map(partial(_fit, codes, labels, basis), tasks, len(tasks), "Allowing for ancestry")
        return cls(codes, markers, labels, basis, *map(np.concatenate, zip(*fits, strict=True)))

    def __len__(self) -> int:
        return len(self.labels)

    def on_markers(self, which: Array | slice) -> Profiles:
        """The same rows, on only some of the markers."""
        fields = "markers", "scaling", "means", "slopes"
        return replace(self, **{field: getattr(self, field)[which] for field in fields})

    def read(self, rows: Array) -> Array:
        """The codes (markers, rows) of these rows."""
        return np.ascontiguousarray(self.codes.T[np.ix_(self.markers, rows)])

    def residuals(self, codes: Array, rows: Array, run: slice) -> Array:
        """What the ancestry leaves (markers, rows) of a `run` of the `rows`, whose `codes` were `read`."""
        cells, rows = scaled(codes, self.scaling, run), rows[run]
        cells -= self.slopes @ self.basis[rows].T
        if self.means.shape[1] > 1:
            cells -= self.means.take(self.labels[rows], axis=1)
        return cells

    def reciprocals(self, squares: Array) -> Array:
        """The factors that bring rows to length 1 from these sums of squared residuals, or to 0."""
        usual = len(self.markers) / len(self)
        return 1 / np.sqrt(np.where(squares > _ROUNDING**2 * usual, squares, np.inf))

    def of(self, rows: Array, codes: Array | None = None, run: slice = slice(None)) -> Array:
        """(markers, rows) of length 1, whose inner products are the rows' correlations.

        If their `codes` have been read, it may be of only a `run` of the rows.
        """
        cells = self.residuals(self.read(rows) if codes is None else codes, rows, run)
        cells *= self.reciprocals(np.einsum("ji,ji->i", cells, cells))
        return cells

    def correlations(self, pairs: Array, workers: Workers) -> Array:
        """The correlation of each of the `pairs` (pairs, 2) of rows."""
        rows, places = np.unique(pairs, return_inverse=True)
        # Each row's product with itself comes first.
        places = np.vstack([np.repeat(np.arange(len(rows)), 2).reshape(-1, 2), places.reshape(-1, 2)])
        tasks = [self.on_markers(run) for run in runs(len(self.markers), CODES_AT_ONCE)]
        work = partial(_products, rows, places.astype(np.uint32))
        products = sum(workers.map(work, tasks, len(tasks), "Measuring kinship"), np.zeros(len(places)))
        return products[len(rows) :] * self.reciprocals(products[: len(rows)])[places[len(rows) :]].prod(
            axis=1
        )


def _fit(codes: Any, labels: Array, basis: Array, markers: Array) -> tuple[Array, Array, Array]:
    values, sizes = np.ascontiguousarray(codes[:, markers].T), np.bincount(labels)
    scaling = centres_and_scales(values)
    sums, slopes = (np.zeros((len(markers), width), np.float32) for width in (len(sizes), basis.shape[1]))
    with blas_threads(1):
        for rows in runs(len(labels), ROWS_AT_ONCE):
            cells = scaled(values, scaling, rows)
            slopes += cells @ basis[rows]
            if len(sizes) > 1:
                present, own = np.unique(labels[rows], return_inverse=True)
                sums[:, present] += cells @ indicators(own)
    return scaling, sums / sizes.astype(np.float32), slopes


def _products(rows: Array, pairs: Array, profiles: Profiles) -> Array:
    codes, cells = profiles.read(rows), np.empty((len(rows), len(profiles.markers)), np.float32)
    with blas_threads(1):
        for run in runs(len(rows), ROWS_AT_ONCE):
            cells[run] = profiles.residuals(codes, rows, run).T
    return _inner_products(cells, pairs)


@njit(fastmath={"reassoc"})
def _inner_products(cells: Array, pairs: Array) -> Array:
    out = np.empty(len(pairs), np.float32)
    for k in range(len(pairs)):
        first, second, product = cells[pairs[k, 0]], cells[pairs[k, 1]], np.float32(0)
        for j in range(len(first)):
            product += first[j] * second[j]
        out[k] = product
    return out

"""The sums of a site's features, and the search for a combination of them that rests on a few rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.design.rank import orthonormaliser
from ckdsl.summaries.sums import FEWEST_ROWS

# A combination rests on some rows if the others have less than this share of its sum of squares. Its products
# with the other features would then give away those rows' values to about a tenth of their spread.
_ELSEWHERE = 0.01
# A feature is fixed by the earlier ones if they leave less than this share of it, which is rounding error.
_FIXED = 1e-10
# A column takes part in a combination from this share of the sum of squares of the largest part.
_TAKES_PART = 0.1


class SingledOut(NamedTuple):
    """The numbers of the `rows` that could be read from the sums, and of the `columns` that allow it."""

    rows: set[int]
    columns: set[int]


class SummedFeatures:
    """The count, sums and cross-products of the features in some `blocks` of shape (features, rows).

    They are summed about the first block's medians and in units of its largest values, so that no size of
    number loses digits, and a constant column has exactly no variance.
    """

    def __init__(self, blocks: Iterable[Array], size: int) -> None:
        self._centres, self._units = np.zeros((size, 1)), np.ones((size, 1))
        # Under five rows cannot be in all of five folds, so the folds can show that nothing rests on so few.
        self._folds = np.zeros((FEWEST_ROWS, size + 1, size + 1))
        for number, block in enumerate(blocks):
            if number == 0:
                self._centres = np.median(block, axis=1, keepdims=True)
                largest = np.abs(block - self._centres).max(axis=1, keepdims=True)
                self._units = np.where(
                    largest > 0, largest, np.where(self._centres, np.abs(self._centres), 1)
                )
            scaled = self._scaled(block)
            self._folds[number % FEWEST_ROWS] += scaled @ scaled.T
        self._gram = self._folds.sum(axis=0)
        self.rows = round(self._gram[0, 0])

    def _scaled(self, block: Array) -> Array:
        """A row of ones, and then the features."""
        out = np.empty((len(block) + 1, block.shape[1]))
        out[0] = 1
        np.subtract(block, self._centres, out=out[1:])
        out[1:] /= self._units
        return out

    @property
    def means(self) -> Array:
        """Each feature's."""
        return self._centres[:, 0] + self._units[:, 0] * self._gram[0, 1:] / self.rows

    def spread(self) -> tuple[Array, Array]:
        """The sample's standard deviations and correlations. A constant feature correlates with none."""
        sums = self._gram[0, 1:]
        centred = self._gram[1:, 1:] - np.outer(sums, sums) / self.rows
        lengths = np.sqrt(np.maximum(np.diag(centred), 0))
        divisors = np.where(lengths > 0, lengths, np.inf)
        lower = np.tril(np.clip(centred / divisors / divisors[:, None], -1, 1), -1)
        return self._units[:, 0] * lengths / np.sqrt(self.rows - 1), lower + lower.T + np.eye(len(lower))

    def resting_on_few(self, blocks: Iterable[Array], owners: Array) -> SingledOut:
        """The combinations of features that rest on under five rows, which could be read from the sums.

        Examples are a rare value, the tail of a curve, and two columns that differ in one row. In the hat
        matrix, such rows have a block with an eigenvalue near 1, so one of them has a leverage of a quarter,
        and the others are those on which its fit leans most. The `blocks` are read again only if the folds
        leave it in doubt. `owners` has each feature's column, or -1 if the feature is to have no part.
        """
        used = np.append(True, owners >= 0)
        whitening = orthonormaliser(self._gram * np.outer(used, used), _FIXED * np.diag(self._gram))
        found, few = SingledOut(set(), set()), FEWEST_ROWS - 1
        if all(np.linalg.eigvalsh(whitening.T @ fold @ whitening)[0] > _ELSEWHERE for fold in self._folds):
            return found
        rows, numbers = _of_high_leverage(self._scaled(block).T @ whitening for block in blocks)
        sums = self._gram[0, 1:]
        own = (self._gram[1:, 1:] - np.outer(sums, sums) / self.rows) * (owners == owners[:, None])
        for row in rows[np.vecdot(rows, rows) >= (1 - _ELSEWHERE) / few]:
            nearest = np.argsort(-np.abs(rows @ row))[:few]
            sizes, axes = np.linalg.eigh(rows[nearest] @ rows[nearest].T)
            if sizes[-1] > 1 - _ELSEWHERE:
                weights = (whitening @ (axes[:, -1] @ rows[nearest]))[1:]
                squares = np.bincount(np.maximum(owners, 0), weights * (own @ weights))
                found.columns.update(np.flatnonzero(squares >= _TAKES_PART * squares.max()).tolist())
                found.rows.update(numbers[nearest[axes[:, -1] ** 2 > _ELSEWHERE]].tolist())
        return found


def _of_high_leverage(whitened: Iterable[Array]) -> tuple[Array, Array]:
    """The rows of some blocks (rows, k) that could have a part in such a combination, and their numbers."""
    rows, numbers, start = [], [], 0
    for block in whitened:
        high = np.flatnonzero(np.vecdot(block, block) > _ELSEWHERE)
        rows.append(block[high])
        numbers.append(start + high)
        start += len(block)
    return np.vstack(rows), np.concatenate(numbers)

"""The rotation of a block with many complete rows, worked out on Gram matrices.

Its orthonormal basis and its random frame are both combinations of the columns and the noise, so neither is
formed. The knockoffs are those of `gaussian`, up to rounding. Where a group's axes are tied, rounding chooses
among them, and any choice is valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import MeanSpace

# Blocks that are both shorter and narrower take the plain path, which stacks many at once. This decides only
# the speed.
LEAST_ROWS, _LEAST_COLUMNS = 5_000, 100
# With this many spare rows for each frame, and a few more, the noise has a condition number of about ten.
_ROWS_PER_FRAME, _MORE_ROWS = 1.5, 30
# The Gram matrix squares the condition number, so at this one it still has 10 of a double's 16 digits.
_WELL_CONDITIONED = 1_000
# A column is taken for constant if its spread is this share of its mean, which rounding alone could give, or
# if it is so short that products of two lengths would underflow.
_ROUNDING, _SHORTEST = 1e-12, 1e-150


@dataclass(frozen=True)
class _Block:
    """The rows of `design`, and then the rows `columns` of `values` less their `means`."""

    design: Array
    values: Array
    columns: Array
    means: Array

    def at(self, run: slice) -> Array:
        stack = np.vstack([self.design[:, run], *(self.values[j, run] for j in self.columns)])
        stack[len(self.design) :] -= self.means[:, None]
        return stack


@dataclass(frozen=True)
class Tall:
    """A factored block. Scaled to length one, its regressors and columns have the triangular `factor`."""

    block: _Block
    lengths: Array
    factor: Array
    inverse: Array

    def add(
        self, outs: Sequence[Array], members: Array, rows: Array, noise: Array, shift: Array, frames: Array
    ) -> None:
        """Add to each copy the frame that Gram–Schmidt makes of `noise` (Mv, rows), less Q times `shift`.

        Each copy takes that frame times its own weights, which `frames` (M, Mv, v) has.
        """
        inverse, workers = self.inverse / self.lengths[:, None], threads.current()
        across = workers.summed(
            lambda run: self.block.at(run) @ noise[:, run].T, len(rows), (len(inverse), len(noise))
        )
        along = _triangular_product(inverse.T, across, lower=True)
        root = linalg.cholesky(workers.gram(noise) - along.T @ along, check_finite=False)
        on_noise = [linalg.solve_triangular(root, weights, check_finite=False) for weights in frames]
        on_basis = [along @ weights for weights in on_noise]
        for weights in on_basis:
            weights[-len(members) :] += shift
        on_columns = [_triangular_product(inverse, weights, lower=False) for weights in on_basis]
        all_rows = np.array_equal(rows, np.arange(len(outs[0])))

        def move(run: slice) -> None:
            columns = self.block.at(run)
            for out, of_noise, of_columns in zip(outs, on_noise, on_columns, strict=True):
                changes = of_noise.T @ noise[:, run]
                changes -= of_columns.T @ columns
                for column, change in zip(members, changes, strict=True):
                    out[run if all_rows else rows[run], column] += change

        workers.run(move, threads.runs(len(rows)))


def _triangular_product(triangle: Array, right: Array, *, lower: bool) -> Array:
    """It takes half the work of a plain product."""
    return linalg.blas.dtrmm(1.0, triangle, right.T, side=1, lower=lower, trans_a=1).T


def factored(span: MeanSpace, values: Array, columns: Array, frames: int, *, centre: bool) -> Tall | None:
    """Factor the axes of the `span`, and beyond its levels the rows `columns` of `values`.

    None where the Gram matrix would be too inexact.
    """
    design, rows = span.axes.T, values.shape[1]
    size = len(design) + len(columns)
    spare = rows - span.rank - len(columns)
    if (rows < LEAST_ROWS and size < _LEAST_COLUMNS) or spare < _ROWS_PER_FRAME * frames + _MORE_ROWS:
        return None
    means = np.array([values[j].mean() * centre for j in columns])
    if np.isnan(means).any():
        return None
    block = _Block(design, values, columns, means)
    if span.regressors.sets is not None:
        within = span.regressors.within(values[columns] - means[:, None])
        # A column that the levels all but fix has lost as many digits as an ill-conditioned one.
        if (_WELL_CONDITIONED * within.std(axis=1) < values[columns].std(axis=1)).any():
            return None
        block = _Block(design, within, np.arange(len(columns)), 0 * means)
    gram = threads.current().summed(lambda run: (stack := block.at(run)) @ stack.T, rows, (size, size))
    means = np.pad(means, (len(design), 0))
    lengths = np.sqrt(np.diag(gram))
    if not (np.isfinite(lengths) & (lengths > _ROUNDING * np.sqrt(rows) * np.abs(means) + _SHORTEST)).all():
        return None
    gram /= np.outer(lengths, lengths)
    try:
        factor = linalg.cholesky(gram)
    except linalg.LinAlgError:
        return None
    inverse = linalg.lapack.dtrtri(factor)[0]
    # These bound the largest eigenvalues of the Gram matrix and of its inverse.
    if not np.linalg.norm(gram, 1) * np.vdot(inverse, inverse) < _WELL_CONDITIONED**2:
        return None
    return Tall(block, lengths, factor, inverse)

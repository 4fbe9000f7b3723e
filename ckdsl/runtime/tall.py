"""The rotation of a block with many complete rows, worked out on Gram matrices.

Its orthonormal basis and its random frame are both combinations of the columns and the noise, so neither is
formed. The knockoffs are those of `gaussian`, up to rounding. Where a group's axes are tied, rounding chooses
among them, and any choice is valid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Span

# Shorter blocks take the plain path, which stacks many at once. This decides only the speed.
LEAST_ROWS = 5_000
# With this many rows for each column and frame, the noise is as far from singular as the columns have to be.
_ROWS_PER_COLUMN = 4
# The Gram matrix squares the condition number, so at this one it still has 11 of a double's 16 digits.
_WELL_CONDITIONED = 300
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

    def at(self, run: slice, *below: Array) -> Array:
        stack = np.vstack([self.design[:, run], *(self.values[j, run] for j in self.columns), *below])
        stack[len(self.design) :][: len(self.means)] -= self.means[:, None]
        return stack


@dataclass(frozen=True)
class Tall:
    """A factored block. Scaled to length one, its regressors and columns have the triangular `factor`."""

    block: _Block
    lengths: Array
    factor: Array

    def add(
        self,
        outs: Sequence[Array],
        members: Array,
        rows: Array,
        noise: Array,
        changes: Callable[[Array, Array], Iterator[Array]],
    ) -> None:
        """Add to each copy its `changes` of Q and the frame that Gram–Schmidt makes of `noise` (Mv, rows)."""
        inverse = np.linalg.inv(self.factor) / self.lengths[:, None]
        eye = np.eye(len(noise))
        size = len(inverse)
        workers = threads.current()

        def products(run: slice) -> Array:
            return np.vstack([self.block.at(run) @ noise[:, run].T, noise[:, run] @ noise[:, run].T])

        across, within = np.split(workers.summed(products, len(rows), (size + len(eye), len(eye))), [size])
        along = inverse.T @ across
        residual_root = np.linalg.cholesky(within - along.T @ along)
        frame = np.linalg.solve(residual_root, np.hstack([-(inverse @ along).T, eye])).T
        block_basis = np.vstack([inverse[:, -len(members) :], 0 * eye[:, : len(members)]])
        weights = [change[0] for change in changes(block_basis[None], frame[None])]
        all_rows = np.array_equal(rows, np.arange(len(outs[0])))

        def move(run: slice) -> None:
            both = self.block.at(run, noise[:, run])
            for out, weight in zip(outs, weights, strict=True):
                for column, change in zip(members, weight @ both, strict=True):
                    out[run if all_rows else rows[run], column] += change

        workers.run(move, threads.runs(len(rows)))


def factored(span: Span, values: Array, columns: Array, frames: int, *, centre: bool) -> Tall | None:
    """Factor the axes of the `span`, and beyond its levels the rows `columns` of `values`.

    None where the Gram matrix would be too inexact.
    """
    design, rows = span.axes.T, values.shape[1]
    size = len(design) + len(columns)
    if rows < LEAST_ROWS or rows - span.rank < _ROWS_PER_COLUMN * (size + frames):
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
    if np.linalg.cond(factor) > _WELL_CONDITIONED:
        return None
    return Tall(block, lengths, factor)

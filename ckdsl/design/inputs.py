"""The columns as plain inputs, for the fits that need not be additive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.design.gaps import lines_of
from ckdsl.design.terms import Variable

# An input is cut at this many standard deviations, so that a few rows do not decide every distance.
_FARTHEST = 4.0


@dataclass(frozen=True, eq=False)
class PlainInputs:
    """The `values` (inputs, rows) of each number and of each label's commoner levels, and each one's column.

    They have mean 0 and a variance of about 1, and are 0 in a gap. `cut` masks the numbers whose outliers
    were pulled in. `distances` has each row's distance from the centre of them all, which owes nothing to
    units, to the columns' order, or to how labels are spelt.
    """

    values: Array
    columns: Array
    cut: Array
    distances: Array

    @classmethod
    def of(cls, variables: Sequence[Variable]) -> PlainInputs:
        """Those of some `variables`."""
        blocks, cut, distances = [], [], np.zeros(len(variables[0].levels))
        for variable in variables:
            lines = np.nan_to_num(lines_of(variable), copy=False)
            distances += (
                variable.counts[variable.levels] ** -0.5 if variable.numbers is None else np.abs(lines[0])
            )
            cut += [variable.numbers is not None and np.abs(lines).max() > _FARTHEST] * len(lines)
            block = np.clip(lines, -_FARTHEST, _FARTHEST, out=lines)
            blocks.append((block - block.mean(axis=1, keepdims=True)).astype(np.float32))
        columns = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        return cls(np.vstack(blocks), columns, np.array(cut, bool), distances)

    def on(self, rows: Array) -> PlainInputs:
        """The same on these `rows`."""
        return PlainInputs(self.values.take(rows, axis=1), self.columns, self.cut, self.distances[rows])

    def canonical_order(self, ties: Array) -> Array:
        """The rows by distance, and then by `ties`. A sample of it is the same in any copy of a table."""
        # Rounding must not tell apart rows that are equally far.
        return np.lexsort((ties, self.distances.round(7)))

    def product_scores(self, residuals: Array) -> Array:
        """(inputs, inputs): the z-score of each two columns' product, whatever the `residuals`' variances."""
        sums, squares = np.zeros((2, len(self.values), len(self.values)))
        residuals = (residuals / (np.abs(residuals).max() or 1)).astype(np.float32)
        # Where the residuals are next to 0, as among rare events, their squares understate the variance.
        variances = np.maximum(residuals**2, np.mean(residuals**2) / 2)
        for run in chunks(len(residuals), len(self.values)):
            values = self.values[:, run]
            sums += values * residuals[run] @ values.T
            squares += values**2 * variances[run] @ (values**2).T
        return sums / np.sqrt(np.maximum(squares, 1e-30)) * (self.columns[:, None] != self.columns)

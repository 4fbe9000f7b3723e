"""The equations of the random intercepts, I + ZᵀZ, where Z has a column for each level of each label."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ckdsl.compute.arrays import Array

# The factor of crossed labels fills in, and its time grows with the cube of their levels. Past this many,
# beside those of the largest label, conjugate gradients are quicker.
_MOST_FACTORED = 1_000
# They stop at this share of the first residual, far below what the tests take for rounding error.
_RESIDUAL = 1e-10
# Labels that are well mixed need a few dozen steps. Those that need more fill their factor little.
_MOST_STEPS = 100


class InterceptSystem:
    """The system of the `intercepts` Z, whose labels have so many `levels` each."""

    def __init__(self, intercepts: sparse.csr_array, levels: Sequence[int]) -> None:
        self._matrix = (intercepts.T @ intercepts + sparse.eye_array(sum(levels))).tocsc()
        self._iterates = sum(levels) - max(levels) > _MOST_FACTORED
        # The largest label's block is diagonal, so to take it first fills nothing else. The search for a
        # better order is itself slow where a level of another label meets all of its levels.
        self._order = np.argsort(np.repeat(-np.array(levels), levels), kind="stable")

    @cached_property
    def _factor(self) -> Any:
        ordered = self._matrix[self._order][:, self._order]
        search = "MMD_AT_PLUS_A" if self._iterates else "NATURAL"
        return splu(ordered, search, 0, options={"SymmetricMode": True})

    @property
    def log_determinant(self) -> float:
        """That of the matrix."""
        return float(np.log(self._factor.U.diagonal()).sum())

    def solve(self, sides: Array) -> Array:
        """The solution for each column of `sides`."""
        if self._iterates and "_factor" not in vars(self) and (found := self._iterated(sides)) is not None:
            return found
        solutions = np.empty(sides.shape)
        solutions[self._order] = self._factor.solve(sides[self._order])
        return solutions

    def _iterated(self, sides: Array) -> Array | None:
        """Conjugate gradients on all the columns at once, scaled by the diagonal. None if they are slow."""
        diagonal = self._matrix.diagonal()[:, None]
        solutions, residuals = np.zeros(sides.shape), np.array(sides, order="C")
        directions = residuals / diagonal
        first = sizes = np.einsum("ij,ij->j", residuals, directions)
        for _ in range(_MOST_STEPS):
            if (sizes <= _RESIDUAL**2 * first).all():
                return solutions
            moves = self._matrix @ directions
            lengths = sizes / np.maximum(np.einsum("ij,ij->j", directions, moves), 1e-300)
            solutions += lengths * directions
            residuals -= lengths * moves
            scaled, before = residuals / diagonal, sizes
            sizes = np.einsum("ij,ij->j", residuals, scaled)
            directions = scaled + sizes / np.maximum(before, 1e-300) * directions
        return None

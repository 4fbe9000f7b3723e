"""The exact test of each unit's features given those of all the others, for independent Gaussian noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.workers import blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.features import FeatureBasis
from ckdsl.inference.calibrated_step_up import calibrated_step_up
from ckdsl.inference.regression.residual_tests import ScoreTerms
from ckdsl.inference.unit_scores import UnitScores
from ckdsl.procedures.interface import UnitTests
from ckdsl.procedures.response.pooled_tests import KeptScore
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response

# The residual sum of squares is kept above this share of the fit's, lest rounding error pass for signal.
_ROUNDING = 1e-18


class ExactTests:
    """Tests in a `basis` by a Bayes factor that favours lines, with a calibrated rule to select by.

    `units` has the unit of each covariate. Of a unit that has only lines, it is the F test.
    """

    def __init__(self, basis: FeatureBasis, units: Array) -> None:
        self._basis, self._units, self._members = basis, units, Ragged.from_labels(units)
        self._testable, owners = np.unique(units[basis.covariate], return_inverse=True)
        with blas_threads(1):
            self._inverse = linalg.solve_triangular(basis.factor, np.eye(len(basis.factor)))
            self._scores = UnitScores(basis.factor, owners, basis.lines, basis.residual_freedom)

    def test(self, response: Response) -> UnitTests:
        """Test all the units, which costs no more than a few."""
        coordinates, residuals = (part[:, 0] for part in self._basis.project(response.targets()))
        noise = max(float(residuals @ residuals), _ROUNDING * float(coordinates @ coordinates), 1e-300)
        scores, p_values = self._scores.axes.T @ coordinates, np.full(len(self._members), np.nan)
        p_values[self._testable] = self._scores.p_values(scores[:, None], np.array([noise]))[:, 0]
        z = self._inverse @ coordinates / np.linalg.norm(self._inverse, axis=1)
        tests = np.column_stack([p_values, *strongest_members(self._basis, self._members, z)])
        smallest = SmallestPValues(self._units)
        smallest.add(np.arange(len(self._members)), self._members, tests)
        return replace(smallest.corrected(response), calibrated=partial(self._calibrated, scores, noise))

    def scores(self, response: Response) -> Callable[[int], list[KeptScore]]:
        """A call that gives the terms of a unit's scores, by its number."""
        residuals, targets = self._basis.project(response.targets())[1][:, 0], response.targets()[:, 0]
        targets = targets - targets.mean()

        def of(unit: int) -> list[KeptScore]:
            if unit not in self._leading_axes:
                return []
            axes, lines = self._leading_axes[unit]
            freedom = self._basis.residual_freedom + len(axes)
            return [KeptScore(ScoreTerms(axes, lines, residuals + axes @ targets @ axes, freedom))]

        return of

    @cached_property
    def _leading_axes(self) -> dict[int, tuple[Array, int]]:
        """The axes of each unit's lines and of its first bend, on the rows, and how many are lines."""
        scores, basis = self._scores, cast(AdditiveBasis, self._basis)  # Only rows are pooled, and no sums.
        sizes = np.minimum(scores.line_counts + 1, np.diff(scores.starts))
        places = np.concatenate(
            [start + np.arange(size) for start, size in zip(scores.starts, sizes, strict=False)]
        )
        axes = basis.at(np.arange(basis.rows), self._inverse @ scores.axes[:, places])[0].T
        by_unit = zip(np.split(axes, np.cumsum(sizes)[:-1]), scores.line_counts.tolist(), strict=True)
        return dict(zip(self._testable.tolist(), by_unit, strict=True))

    def _calibrated(self, scores: Array, noise: float, fdr: float) -> Array:
        selected = np.zeros(len(self._members), bool)
        with blas_threads(1):
            selected[self._testable] = calibrated_step_up(self._scores, scores, noise, fdr)
        return selected


def strongest_members(basis: FeatureBasis, members: Ragged, z: Array) -> tuple[Array, Array]:
    """For each unit, the sign of its strongest member's line, and that member's place among its `members`.

    `z` has the z-score of each feature of the `basis`.
    """
    signs = np.sign(np.bincount(basis.covariate, z * basis.signed, len(basis.variables)))
    strengths = np.bincount(basis.covariate, z * z, len(basis.variables))
    strongest = np.array([strengths[covariates].argmax() for covariates in members])
    return signs[members.items[members.starts[:-1] + strongest]], strongest

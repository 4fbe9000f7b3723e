"""The test of each unit's features, given those of all the others."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.inference.calibrated_step_up import calibrated_step_up
from ckdsl.inference.gaussian_tests import f_test
from ckdsl.inference.unit_scores import UnitScores
from ckdsl.procedures.interface import UnitTests, Wanted
from ckdsl.procedures.response.knockoffs import additive_targets
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response


class FeatureTests:
    """F tests in a `basis`. `units` has the unit of each covariate. Nothing is drawn at random."""

    def __init__(self, basis: AdditiveBasis, units: Array) -> None:
        self._basis, self._units, self._members = basis, units, Ragged.from_labels(units)
        self._inverse = linalg.solve_triangular(basis.factor, np.eye(len(basis.factor)))

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test all the units, which costs no more than a few. Each class is tested against the rest."""
        smallest = SmallestPValues(self._units)
        for coordinates, unexplained in self._projected(response):
            signs, strongest = self._leads(coordinates)
            tests = np.column_stack([self._p_values(coordinates, unexplained), signs, strongest])
            smallest.add(np.arange(len(self._members)), self._members, tests)
        return smallest.corrected(response)

    def _projected(self, response: Response) -> list[tuple[Array, float]]:
        """For each target, its coordinates in the basis and its residual sum of squares."""
        coordinates, residuals = self._basis.project(self._targets(response))
        return list(zip(coordinates.T, np.square(residuals).sum(axis=0), strict=True))

    def _targets(self, response: Response) -> Array:
        return additive_targets(response) if response.directed else response.targets()

    def _leads(self, coordinates: Array) -> tuple[Array, Array]:
        """For each unit, the sign of its strongest member's line, and that member's place in the unit."""
        basis, members = self._basis, self._members
        z = self._inverse @ coordinates / np.linalg.norm(self._inverse, axis=1)
        signs = np.sign(np.bincount(basis.covariate, z * basis.signed, len(self._units)))
        strengths = np.bincount(basis.covariate, z * z, len(self._units))
        strongest = np.array([strengths[covariates].argmax() for covariates in members])
        return signs[members.items[members.starts[:-1] + strongest]], strongest

    def _p_values(self, coordinates: Array, unexplained: float) -> Array:
        """Each unit's, or NaN if it has no feature."""
        p_values = []
        for features in Ragged.from_labels(self._units[self._basis.covariate], len(self._members)):
            explained = np.square(np.linalg.qr(self._inverse[features].T)[0].T @ coordinates).sum()
            p_values.append(
                f_test(explained, unexplained, len(features), self._basis.residual_freedom, np.ones(1))[0]
            )
        return np.array(p_values)


class BayesFactorTests(FeatureTests):
    """The same tests with a statistic that favours straight lines, and with a calibrated rule to select by.

    `labels` masks the covariates that are labels, whose indicators count as lines.
    """

    def __init__(self, basis: AdditiveBasis, units: Array, labels: Array) -> None:
        super().__init__(basis, units)
        self._testable, owners = np.unique(units[basis.covariate], return_inverse=True)
        with blas_threads(1):
            lines = basis.signed | labels[basis.covariate]
            self._scores = UnitScores(basis.factor, owners, lines, basis.residual_freedom)

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """For a continuous response."""
        tests, (projected,) = super().test(response, seed, workers), self._projected(response)
        return replace(tests, calibrated=partial(self._calibrated, *projected))

    def _p_values(self, coordinates: Array, unexplained: float) -> Array:
        p_values = np.full(len(self._members), np.nan)
        scores, noise = self._scores.axes.T @ coordinates, _noise(coordinates, unexplained)
        p_values[self._testable] = self._scores.p_values(scores[:, None], np.array([noise]))[:, 0]
        return p_values

    def _calibrated(self, coordinates: Array, unexplained: float, fdr: float) -> Array:
        selected = np.zeros(len(self._members), bool)
        scores, noise = self._scores.axes.T @ coordinates, _noise(coordinates, unexplained)
        with blas_threads(1):
            selected[self._testable] = calibrated_step_up(self._scores, scores, noise, fdr)
        return selected


def _noise(coordinates: Array, unexplained: float) -> float:
    """The residual sum of squares, kept above rounding error, which a perfect fit would take for signal."""
    return max(unexplained, 1e-18 * float(coordinates @ coordinates), 1e-300)

"""Each unit's test from the sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.errors import listing
from ckdsl.inference.gaussian_tests import dense_tests, f_test
from ckdsl.inference.statistics import AugmentedBlock, held_out_residuals
from ckdsl.procedures.interface import UnitTests, Wanted
from ckdsl.procedures.response.tests import ExactTests
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response
from ckdsl.summaries.basis import SummedBasis

# A curve that is not tested is named if it would pass Bonferroni's bound at this level.
_CLEAR = 0.05
_NOT_CONVERGED = "The lasso behind the p-values reached its limit of iterations, so they are approximate."
_ONLY_LINES = (
    "As the response is not as the model says, each number is tested by its line alone, given the other "
    "columns' curves. That keeps the rate for any response if the column is a sum of the others' effects and "
    "a noise of its own, but it misses a pure U."
)


@dataclass(frozen=True, eq=False)
class SummedRotationTests:
    """The tests of Gaussian `covariates` on a stand-in for so many `rows`, as on those rows.

    Their means are linear in the features that are `given`. A fit of the response allows for the `fixed`
    ones.
    """

    covariates: Array
    units: Array
    given: Array
    fixed: Array
    rows: int
    residual: str

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test each unit, or those `wanted`, against what the other units leave of the response."""
        members, ones = Ragged.from_labels(self.units), np.ones(len(self.covariates))
        chosen = np.arange(len(members)) if wanted is None else np.union1d(wanted.deciding, wanted.settled)
        refitted: dict[int, Array] = {}
        if self.residual == "lasso":
            block = AugmentedBlock([self.covariates], self.units, np.arange(len(self.units)), "number")
            shared, refitted, converged = held_out_residuals(
                [block],
                len(members),
                Regressors(self.fixed),
                response.values,
                workers.jobs,
                wanted=chosen,
                rows=self.rows,
            )
        else:
            basis = dependence.design_basis(np.column_stack([ones, self.fixed]))
            shared, converged = dependence.residual(response.values, basis), True
        cells = Covariates(
            self.covariates, np.column_stack([ones, self.given]), np.zeros(len(ones), np.int64)
        )
        targets, smallest = (
            [refitted.get(unit, shared) for unit in chosen.tolist()],
            SmallestPValues(self.units),
        )
        with blas_threads(1):
            tests = np.array(list(dense_tests(cells, None, members.take(chosen), targets, self.rows)))
        smallest.add(chosen, members.take(chosen), tests)
        approximations = () if converged else (_NOT_CONVERGED,)
        return replace(smallest.corrected(response), residual=self.residual, approximations=approximations)


@dataclass(frozen=True, eq=False)
class SummedAdditiveTests:
    """The exact tests in a `basis`, or if the sites saw a `misfit` of the additive model, those of lines.

    On the rows, a misfit calls for robust variances and flexible fits, which no sums allow. But a bend of a
    null column follows an interaction or an unequal variance where its line does not: if the column is a sum
    of the others' effects and an independent noise, what they leave of its line is independent of the
    response.
    """

    basis: SummedBasis
    units: Array
    names: Sequence[str]
    misfit: bool

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test all the units. The seed has no part."""
        tests = ExactTests(self.basis, self.units).test(response)
        if not self.misfit or self.basis.lines.all():
            return tests
        with blas_threads(1):
            of_lines = self._of_lines(response)
        level = _CLEAR / len(of_lines)
        passed_over = np.flatnonzero((tests.p_values < level) & (of_lines > level)).tolist()
        missed = listing([self.names[unit] for unit in passed_over])
        note = (
            f"The curves of {missed} stand out more than their lines, which may be an effect or the misfit."
        )
        notes = (note,) if missed else ()
        return replace(tests, p_values=of_lines, calibrated=None, approximations=(_ONLY_LINES,), notes=notes)

    def _of_lines(self, response: Response) -> Array:
        """The F test of each unit's lines, with its own bends left in the noise."""
        basis, p_values = self.basis, np.ones(self.units.max() + 1)
        coordinates, residual = (part[:, 0] for part in basis.project(response.targets()))
        inverse = linalg.solve_triangular(basis.factor, np.eye(len(coordinates)))
        for unit, features in enumerate(Ragged.from_labels(self.units[basis.covariate])):
            if (lines := basis.lines[features]).any():
                # What the other units leave of this one's features lies along its rows of the inverse.
                own = np.linalg.qr(inverse[features].T)[0]
                scores = own.T @ coordinates
                along = np.linalg.qr(own.T @ basis.factor[:, features[lines]])[0].T @ scores
                unexplained = residual @ residual + max(scores @ scores - along @ along, 0)
                freedom = basis.residual_freedom + len(features) - len(along)
                p_values[unit] = f_test(along @ along, unexplained, len(along), freedom, along).p_value
        return p_values

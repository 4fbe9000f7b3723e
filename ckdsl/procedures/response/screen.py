"""The screen under `any`, which looks at the response's residuals."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.gaps import predicted_gaps
from ckdsl.diagnostics.dependent_rows import arrangements, dependent_rows
from ckdsl.diagnostics.misfits import Departure, correlation
from ckdsl.diagnostics.screen import LEVEL, screen_response
from ckdsl.procedures.response.suited_tests import ALLOWED_FOR, SuitedTests
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy

# The multiply-adds of a Gram matrix, up to which a likelihood is fitted for the screen alone.
_AFFORDABLE = 1e10
# What the fit takes of the clusters' means is measured on so many draws, up to so many rows.
_DRAWS, _MOST_DRAWN_ROWS = 24, 20_000
_LEAK_ROWS, _LEAST_VALUES = 500, 10


class ResidualScreen:
    """The departures that a response shows in a `basis`. It keeps no study, and so can go to a worker.

    If it is for the `tests`, what those allow for is no departure.
    """

    def __init__(
        self, study: AdditiveStudy, basis: AdditiveBasis, tests: SuitedTests, *, for_tests: bool
    ) -> None:
        self._basis, self._rows, self._tests, self._for_tests = basis, study.design, tests, for_tests
        named = zip(study.layout.columns.covariates, study.variables, strict=True)
        self._gaps = None
        if not for_tests:
            features, self._gapped = predicted_gaps(
                study.variables, study.allowed_for, basis.residual_freedom // 4
            )
            self._gaps = dependence.span(basis.project(features)[1])[0] if self._gapped else None
        self._candidates = arrangements(
            study, {name: variable.numbers for name, variable in named if variable.numbers is not None}
        )
        self._unrelated = None
        if self._candidates.labels and study.design.plain and basis.rows <= _MOST_DRAWN_ROWS:
            self._unrelated = basis.project(np.random.default_rng(0).standard_normal((basis.rows, _DRAWS)))[1]

    def __call__(self, response: Response) -> list[Departure]:
        """Dependent rows, which make all else misleading; or else the misfits of a Gaussian response."""
        basis = self._basis
        affordable = basis.rows * (basis.projected_out + len(basis.covariate)) ** 2 <= _AFFORDABLE
        # What a linear fit misses of another likelihood can be alike within labels.
        if self._for_tests or (affordable and not response.gaussian_noise):
            first = self._tests.first_fit(response)
            basis, residuals = first.basis, first.residuals
        else:
            residuals = basis.project(response.targets()[:, -1:])[1][:, 0]
        with blas_threads(1):
            departures = dependent_rows(
                self._candidates,
                residuals,
                response.values,
                LEVEL,
                declared=self._rows,
                unrelated=self._unrelated,
            )
        if departures or not response.gaussian_noise or not self._rows.plain:
            return departures
        departures = screen_response(basis, response)
        if self._for_tests and any(departure.kind in ALLOWED_FOR for departure in departures):
            robust = screen_response(basis, response, robust=True)
            return [departure for departure in robust if departure.kind not in ALLOWED_FOR]
        return [*self._through_gaps(residuals), *departures]

    def _through_gaps(self, residuals: Array) -> list[Departure]:
        """A departure if the residuals follow what the other columns predict of the gaps, by an F test."""
        if self._gaps is None or not self._gaps.size or not residuals.any():
            return []
        size = self._gaps.shape[1]
        share = min(float(np.square(residuals @ self._gaps).sum() / (residuals @ residuals)), 1)
        p_value = float(betainc((self._basis.residual_freedom - size) / 2, size / 2, 1 - share))
        items = np.array(self._gapped)[:, None]
        return [Departure("gaps", p_value, items, True, correlation(share**0.5))] if p_value < LEVEL else []


def leaks(study: AdditiveStudy, response: Response) -> list[Departure]:
    """A departure if a covariate rises or falls with the response in every row, as its logarithm would."""
    rows = fixed_sample(len(response.values), _LEAK_ROWS)
    rows = rows[np.argsort(response.values[rows], kind="stable")]
    rising = np.diff(response.values[rows]) > 0
    if rising.sum() < _LEAST_VALUES:
        return []
    leaked = []
    for j, variable in enumerate(study.variables):
        if variable.numbers is not None:
            steps = np.sign(np.diff(variable.numbers[rows])[rising])
            rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
            if min(rises, falls) == 0 and rises + falls >= max(_LEAST_VALUES, len(steps) / 4):
                leaked.append([j])
    size = "their ranks agree"
    return [Departure("leak", 0.0, np.array(leaked), singled_out=True, size=size)] if leaked else []

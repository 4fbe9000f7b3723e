"""The screen under `any`, which looks at the response's residuals."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.diagnostics.dependent_rows import arrangements, dependent_rows
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.screen import LEVEL, screen_response
from ckdsl.procedures.response.suited_tests import SuitedTests
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy

# The multiply-adds of a Gram matrix, up to which a likelihood is fitted for the screen alone.
_AFFORDABLE = 1e10
# What the fit takes of the clusters' means is measured on so many draws, up to so many rows.
_DRAWS, _MOST_DRAWN_ROWS = 24, 20_000
# A leak is sought on so many rows, and needs so many rises of the response, lest ranks agree by chance.
_LEAK_ROWS, _LEAST_VALUES = 500, 10


class ResidualScreen:
    """What a response shows against the knockoffs of a `basis`. It keeps no study, and so can go to a worker.

    The `tests` lend it their fit of the response's likelihood.
    """

    def __init__(self, study: AdditiveStudy, basis: AdditiveBasis, tests: SuitedTests) -> None:
        self._basis, self._rows, self._tests = basis, study.design, tests
        named = zip(study.layout.columns.covariates, study.variables, strict=True)
        self._candidates = arrangements(
            study, {name: variable.numbers for name, variable in named if variable.numbers is not None}
        )
        self._unrelated = None
        if self._candidates.labels and study.design.plain and basis.rows <= _MOST_DRAWN_ROWS:
            self._unrelated = basis.project(np.random.default_rng(0).standard_normal((basis.rows, _DRAWS)))[1]

    def __call__(self, response: Response) -> list[Departure]:
        """Dependent rows, which make all else misleading; or else the misfits of a Gaussian response."""
        residuals = self._residuals(response)
        with blas_threads(1):
            departures = dependent_rows(
                self._candidates,
                residuals,
                response,
                LEVEL,
                declared=self._rows,
                unrelated=self._unrelated,
            )
        return departures or self._misfits(response)

    def _residuals(self, response: Response) -> Array:
        basis = self._basis
        affordable = basis.rows * basis.width**2 <= _AFFORDABLE
        # What a linear fit misses of another likelihood can be alike within labels.
        if affordable and not response.gaussian_noise:
            return self._tests.first_fit(response).residuals
        return basis.project(response.targets()[:, -1:])[1][:, 0]

    def _misfits(self, response: Response) -> list[Departure]:
        return screen_response(self._basis, response) if response.gaussian_noise else []


class ScreenAfterTests(ResidualScreen):
    """The same where the tests alone decide. What they allow for is then no departure."""

    def _residuals(self, response: Response) -> Array:
        return self._tests.first_fit(response).residuals

    def _misfits(self, response: Response) -> list[Departure]:
        return self._tests.misfits_left(response)


def leaks(study: AdditiveStudy, response: Response) -> list[Departure]:
    """A departure if a covariate rises or falls with the response in every row, as its logarithm would."""
    rows = fixed_sample(len(response.values), _LEAK_ROWS)
    rows = rows[np.argsort(response.values[rows], kind="stable")]
    starts = np.unique(response.values[rows], return_index=True)[1]
    if len(starts) <= _LEAST_VALUES:
        return []
    leaked = [
        [j]
        for j, variable in enumerate(study.variables)
        if variable.numbers is not None
        and (_rises(variable.numbers[rows], starts) or _rises(-variable.numbers[rows], starts))
    ]
    size = "their ranks agree"
    return [Departure("leak", 0.0, np.array(leaked), singled_out=True, size=size)] if leaked else []


def _rises(numbers: Array, starts: Array) -> bool:
    """Whether the `numbers` often rise, and never fall, from any row of a run of ties to any of the next."""
    lowest, highest = np.fmin.reduceat(numbers, starts), np.fmax.reduceat(numbers, starts)
    rises = int(np.count_nonzero(highest[1:] > lowest[:-1]))
    return not (lowest[1:] < highest[:-1]).any() and rises >= max(_LEAST_VALUES, (len(starts) - 1) / 4)

"""The choice of tests under `any`: exact ones where the response allows them, and otherwise score tests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.bends import CurveSearch
from ckdsl.design.inputs import PlainInputs
from ckdsl.design.splines import FREEDOM
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.screen import screen_response
from ckdsl.errors import listing
from ckdsl.procedures.interface import Adaptations, UnitTests, Wanted
from ckdsl.procedures.response.assumptions import AdditiveModel
from ckdsl.procedures.response.pooled_tests import RowScores
from ckdsl.procedures.response.score_tests import MISFIT_LEVEL, ScoreResult, ScoreTests
from ckdsl.procedures.response.tests import ExactTests
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy

# The misfits that score tests allow for: of the noise by a robust variance, and of the mean by flexible fits.
_OF_NOISE, _OF_MEAN = {"noise", "variance"}, {"interaction", "bend", "step"}
# So many curves are added at most, while the noise keeps these degrees of freedom.
_MOST_CURVES, _LEAST_FREEDOM = 15, 20
# The z-score from which a line is taken to matter, which is a p-value of 0.005.
_LEADING = 2.8
_ROBUST = (
    "The residuals are not Gaussian with one variance, so each test takes its variance from them. "
    "That needs no such assumption, and is approximate."
)
_FLEXIBLE = (
    "The residuals suggest that the effects do not simply add up, so the tests allow for interactions, steps "
    "and a curved link. That is approximate."
)


@dataclass(frozen=True)
class FirstFit:
    """A `basis`, its `scores` tests, the covariates whose `curves` were added, and the `residuals`.

    `misfits` are what those residuals show against independent Gaussian noise, if that is the model.
    """

    basis: AdditiveBasis
    scores: ScoreTests
    curves: list[int]
    residuals: Array
    misfits: list[Departure]

    def shows(self, kinds: set[str]) -> bool:
        """Whether it has a misfit of one of these `kinds`."""
        return any(misfit.kind in kinds for misfit in self.misfits)


class SuitedTests:
    """The tests of a `study` in a `basis` that suit each response. It keeps no study, and can go to a worker.

    The choice reads the fit as well as its residuals, so it is not independent of the exact tests. The chance
    that it leaves them, where they hold, adds to their bound at most. The tests that follow have about the
    same rate, so it adds far less.
    """

    def __init__(self, study: AdditiveStudy, basis: AdditiveBasis) -> None:
        self._basis, self._units, self._rows = basis, study.layout.units, study.design
        self._names = [*study.layout.columns.covariates, *study.allowed_for]
        self._variables = [*study.variables, *study.allowed_for.values()]
        self._labeled, self._assumed = study.labeled, AdditiveModel.of(study, basis)
        self._last: tuple[Response, FirstFit] | None = None

    @cached_property
    def _exact(self) -> ExactTests:
        return ExactTests(self._basis, self._units.of)

    @cached_property
    def _curves(self) -> CurveSearch:
        return CurveSearch(self._basis)

    @cached_property
    def _inputs(self) -> PlainInputs:
        return PlainInputs.of(self._variables)

    def first_fit(self, response: Response) -> FirstFit:
        """Fit the response as if its rows were independent, and add the curves that it plainly lacks.

        The screen and the tests both start from it, so the last is kept.
        """
        if self._last is not None and self._last[0] is response:
            return self._last[1]
        basis = self._basis
        curves: list[int] = []
        with blas_threads(1):
            while True:
                scores = ScoreTests(basis, self._units.of, self._rows, self._inputs, response)
                if response.gaussian_noise:
                    residuals = basis.project(response.targets())[1][:, 0]
                else:
                    residuals = scores.residuals()
                room = len(curves) < _MOST_CURVES and basis.residual_freedom > _LEAST_FREEDOM
                if not (self._rows.plain and room and self._curves.possible):
                    break
                leading = basis.covariate[
                    basis.signed & (np.abs(_z_scores(basis, scores, response)) > _LEADING)
                ]
                if (covariate := self._curves.strongest(residuals, leading, curves)) is None:
                    break
                basis, curves = basis.with_curve(covariate), [*curves, covariate]
        misfits = screen_response(basis, response) if response.gaussian_noise and self._rows.plain else []
        self._last = response, FirstFit(basis, scores, curves, residuals, misfits)
        return self._last[1]

    def misfits_left(self, response: Response) -> list[Departure]:
        """The misfits that these tests do not allow for. Unequal variance could account for any."""
        first = self.first_fit(response)
        return [] if first.shows(_OF_NOISE | _OF_MEAN) else first.misfits

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test all the units. The seed has no part."""
        first = self.first_fit(response)
        misfit, keep = first.shows(_OF_MEAN), wanted is not None and wanted.pooled is not None
        # What a found curve still misses lies in a few rows, where it acts as unequal variance does.
        unequal = misfit or first.shows(_OF_NOISE) or (response.gaussian_noise and bool(first.curves))
        if response.gaussian_noise and self._rows.plain and not unequal:
            if first.scores.chance_of_misfit(first.residuals) > MISFIT_LEVEL:
                scores = (
                    RowScores(self._exact.scores(response), np.flatnonzero(self._labeled)) if keep else None
                )
                return replace(self._exact.test(response), scores=scores)
            misfit = True
        result = first.scores.test(unequal=unequal, misfit=misfit, keep=keep)
        found = Adaptations(
            robust=unequal or result.flexible,
            curved=[self._names[j] for j in first.curves],
            flexible=result.flexible,
            changing=[self._names[j] for j in result.changing or ()],
        )
        planned, needed = (
            self._assumed.conditions(type(response)),
            self._assumed.conditions(type(response), found),
        )
        return replace(
            result.tests,
            approximations=tuple(self._approximations(first, result, unequal=unequal)),
            waived=tuple(text for text in planned if text not in needed),
            instead=tuple(text for text in needed if text not in planned),
            adaptations=found,
            scores=self._scores(result),
        )

    def _scores(self, result: ScoreResult) -> RowScores | None:
        if (kept := result.scores) is None:
            return None
        return RowScores(lambda unit: kept.get(unit, []), np.flatnonzero(self._labeled)[result.order])

    def _approximations(self, first: FirstFit, result: ScoreResult, *, unequal: bool) -> Iterator[str]:
        if first.curves:
            names = listing([self._names[j] for j in first.curves], 12)
            yield (
                f"The residuals showed curves in {names}, so those were given splines of {FREEDOM} "
                "degrees of freedom."
            )
        if unequal:
            yield _ROBUST
        if result.flexible:
            yield _FLEXIBLE
        if result.changing:
            names = listing([self._names[j] for j in result.changing])
            others = " Any other column is tested within strata of that." * (len(self._names) > 1)
            yield (
                f"The hazards are not proportional in {names}, so such a ratio is an average over the "
                f"time.{others}"
            )


def _z_scores(basis: AdditiveBasis, scores: ScoreTests, response: Response) -> Array:
    """Each feature's, given all the others."""
    if not response.gaussian_noise:
        fit = scores.fits[0]
        variances = np.diag(fit.covariance())
        return (fit.coefficients / np.sqrt(variances))[1 : len(basis.covariate) + 1]
    coordinates, residuals = (part[:, 0] for part in basis.project(response.targets()))
    inverse = linalg.solve_triangular(basis.factor, np.eye(len(coordinates)))
    noise = max(float(np.linalg.norm(residuals)), 1e-150) / np.sqrt(basis.residual_freedom)
    return inverse @ coordinates / np.linalg.norm(inverse, axis=1) / noise

"""The choice of tests under `any`: the exact ones where the noise allows them, and otherwise score tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.bends import CurveSearch
from ckdsl.design.splines import FREEDOM
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.screen import screen_response
from ckdsl.errors import listing
from ckdsl.procedures.guarantee import Contradiction
from ckdsl.procedures.interface import Adaptations, UnitTests, Wanted
from ckdsl.procedures.response.score_tests import ScoreTests
from ckdsl.procedures.response.tests import ExactTests
from ckdsl.responses import Continuous, Response
from ckdsl.study.additive import AdditiveStudy

# The misfits that score tests allow for.
_ALLOWED_FOR = {"noise", "variance", "interaction"}
# So many curves are added at most, while the noise keeps these degrees of freedom.
_MOST_CURVES, _LEAST_FREEDOM = 15, 20
# The z-score from which a line is taken to matter, which is a p-value of 0.005.
_LEADING = 2.8
_ROBUST = (
    "The residuals are not Gaussian with one variance, so each test takes its variance from them. "
    "That needs no such assumption, and is approximate."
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

    @property
    def unusual_noise(self) -> bool:
        """Whether it shows a misfit that score tests allow for."""
        return any(misfit.kind in _ALLOWED_FOR for misfit in self.misfits)


class SuitedTests:
    """The tests of a `study` in a `basis` that suit each response. It keeps no cells of the study.

    The screen that decides reads only the direction of the residuals, which under the model is independent of
    the exact tests. So those stay exact where they are chosen.
    """

    def __init__(self, study: AdditiveStudy, basis: AdditiveBasis) -> None:
        self._basis, self._units, self._rows = basis, study.layout.units, study.design
        self._names = study.layout.columns.covariates
        self._scores = ScoreTests(basis, self._units.of, study.design)
        self._last: tuple[Response, FirstFit] | None = None

    @cached_property
    def _exact(self) -> ExactTests:
        return ExactTests(self._basis, self._units.of)

    @cached_property
    def _curves(self) -> CurveSearch:
        return CurveSearch(self._basis)

    def first_fit(self, response: Response) -> FirstFit:
        """Fit the response as if its rows were independent, and add the curves that it plainly lacks.

        The screen and the tests both start from it, so the last is kept.
        """
        if self._last is not None and self._last[0] is response:
            return self._last[1]
        basis, scores = self._basis, self._scores
        curves: list[int] = []
        with blas_threads(1):
            while True:
                if response.gaussian_noise:
                    coordinates, residuals = (part[:, 0] for part in basis.project(response.targets()))
                    root = basis.factor * np.sqrt(
                        basis.residual_freedom / max(float(residuals @ residuals), 1e-300)
                    )
                    coefficients = linalg.solve_triangular(basis.factor, coordinates)
                else:
                    fit = scores.fit(response.likelihoods(1.0)[0])
                    residuals = fit.likelihood.at(fit.predictor).residuals
                    root = np.linalg.cholesky(fit.information + np.diag(fit.penalties)).T
                    coefficients = fit.coefficients
                room = (
                    self._rows.plain
                    and len(curves) < _MOST_CURVES
                    and basis.residual_freedom > _LEAST_FREEDOM
                )
                if not room or not self._curves.possible:
                    break
                errors = np.linalg.norm(linalg.solve_triangular(root, np.eye(len(root))), axis=1)
                z = (coefficients / errors)[int(not response.gaussian_noise) :][: len(basis.covariate)]
                leading = basis.covariate[basis.signed & (np.abs(z) > _LEADING)]
                if (covariate := self._curves.strongest(residuals, leading, curves)) is None:
                    break
                basis, curves = basis.with_curve(covariate), [*curves, covariate]
                scores = ScoreTests(basis, self._units.of, self._rows)
        misfits = screen_response(basis, response) if response.gaussian_noise and self._rows.plain else []
        self._last = response, FirstFit(basis, scores, curves, residuals, misfits)
        return self._last[1]

    def misfits_left(self, response: Response) -> list[Departure]:
        """The misfits that these tests do not allow for, and that unequal variance cannot account for."""
        first = self.first_fit(response)
        if not first.unusual_noise:
            return first.misfits
        robust = screen_response(first.basis, response, robust=True)
        return [misfit for misfit in robust if misfit.kind not in _ALLOWED_FOR]

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test all the units. Nothing is drawn at random."""
        first = self.first_fit(response)
        approximations, contradictions = [], []
        if first.curves:
            names = listing([self._names[j] for j in first.curves], 12)
            approximations.append(
                f"The residuals showed curves in {names}, so those were given splines of {FREEDOM} "
                "degrees of freedom."
            )
        # What a found curve still misses lies in a few rows, where it acts as unequal variance does.
        unequal = first.unusual_noise or (response.gaussian_noise and bool(first.curves))
        if response.gaussian_noise and self._rows.plain and not unequal:
            return self._exact.test(response)
        approximations += [_ROBUST] * unequal
        result = first.scores.test(response, unequal=unequal)
        pairs = [" × ".join(self._units.names[unit] for unit in pair) for pair in result.products]
        if pairs:
            approximations.append(
                f"The residuals showed interactions, so these products are allowed for, and not tested: "
                f"{listing(pairs, 12)}."
            )
        if result.more:
            text = (
                "The data contradict the model. The residuals show more interactions than can be "
                "allowed for. Transform the response, or declare a model of the covariates, which assumes "
                "nothing of it."
            )
            contradictions.append(Contradiction("interaction", text))
        return replace(
            result.tests,
            approximations=tuple(approximations),
            contradictions=tuple(contradictions),
            waived=(Continuous.model,) if unequal else (),
            adaptations=Adaptations(robust=unequal, curved=bool(first.curves)),
        )

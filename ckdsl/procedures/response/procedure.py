"""The interface of procedures, for `any`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NoReturn, Self

import pandas as pd

from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.compute.workers import Workers
from ckdsl.design.basis import AdditiveBasis
from ckdsl.diagnostics.advice import ROW_KINDS
from ckdsl.diagnostics.fit import residual_departures
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.rows import repeated_subjects
from ckdsl.errors import Error
from ckdsl.language.columns import resolve
from ckdsl.language.spec import CONDITIONAL, Spec
from ckdsl.procedures.interface import (
    NO_STATISTIC,
    ConditionalTests,
    FitCheck,
    Procedure,
    Signal,
    TestOptions,
)
from ckdsl.procedures.response import planning
from ckdsl.procedures.response.knockoffs import GramKnockoffs
from ckdsl.procedures.response.planning import FeaturePlan
from ckdsl.procedures.response.screen import ResidualScreen, ScreenAfterTests, leaks
from ckdsl.procedures.response.sizing import Sizing, feature_count
from ckdsl.procedures.response.suited_tests import SuitedTests
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy, bind_additive
from ckdsl.study.binding import Inputs
from ckdsl.study.schema import schema

# The statistic's time grows with the square of the features and their copies, so no more are chosen unasked.
_MOST_AUGMENTED = 6_000


class ResponseProcedure(Procedure[AdditiveStudy, FeaturePlan]):
    """Fixed-X knockoffs and tests of each column's features. Nothing is assumed of the covariates."""

    calibrates = True

    def __init__(self, study: AdditiveStudy) -> None:
        super().__init__(study)
        self._sizing = Sizing(study)
        self._tests: dict[AdditiveBasis, SuitedTests] = {}

    def basis(self, plan: FeaturePlan) -> AdditiveBasis:
        """The features that the plan is for."""
        return self._sizing.basis(plan.rows_per_feature)

    @classmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read the columns on the rows that have a response."""
        return cls(bind_additive(spec, inputs, layout))

    @classmethod
    def lay_out(cls, spec: Spec) -> Layout:
        """The columns and their units."""
        known = schema(spec, None)
        return lay_out_columns(spec, resolve(spec, known), known, None)

    @classmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> FeaturePlan:
        """Every column is taken to be a number."""
        return planning.plan_for_rows(spec, layout, rows, copies)

    def plan_knockoffs(
        self, copies: int, earlier: FeaturePlan | None = None, scorer: PlanScorer | None = None
    ) -> FeaturePlan:
        """There is one plan for given features, so there is nothing to keep or to compare."""
        return planning.plan_for_data(self.study, self._sizing, copies)

    def plan_tests(self) -> FeaturePlan:
        """Tests need no room for copies, so they may have more features."""
        return planning.plan_for_data(self.study, self._sizing, 0)

    def allows_copies(self, copies: int) -> bool:
        """Only if the rows hold them without straightening curves that one copy could have."""
        flexibility, with_one = self._sizing.flexibility(copies + 1), self._sizing.flexibility(2)
        if flexibility is None or with_one is None or flexibility.freedom == 1 < with_one.freedom:
            return False
        return (copies + 1) * feature_count(self.study.variables, flexibility) <= _MOST_AUGMENTED

    def knockoffs(self, plan: FeaturePlan) -> GramKnockoffs:
        """The features' copies, from their Gram matrix."""
        assert plan.knockoffs is not None
        return GramKnockoffs(self.basis(plan), plan.knockoffs, self.study.layout.units.of)

    def tests(self, plan: FeaturePlan, options: TestOptions) -> ConditionalTests:
        """The tests that suit the response and the rows, whatever is done with their p-values."""
        if options.residual != "lasso" or options.permutations:
            raise Error(
                "Under 'any', each column is tested given all the others, by an F test or the like. That has "
                "no use for a residual or permutations."
            )
        return self._tests_of(plan)

    def _tests_of(self, plan: FeaturePlan) -> SuitedTests:
        """The screen and the tests share their first fit through this."""
        if (basis := self.basis(plan)) not in self._tests:
            self._tests[basis] = self._suited(basis)
        return self._tests[basis]

    def _suited(self, basis: AdditiveBasis) -> SuitedTests:
        return SuitedTests(self.study, basis)

    def screen(self, plan: FeaturePlan, response: Response | None) -> list[Departure]:
        """It looks at the response's residuals, and at the ids."""
        if response is None:
            return []
        departures = self.response_screen(plan)(response)
        if any(departure.kind in ROW_KINDS for departure in departures):
            return departures
        return leaks(self.study, response) or [*repeated_subjects(self.study), *departures]

    def response_screen(self, plan: FeaturePlan) -> Callable[[Response], list[Departure]]:
        """The screen of the residuals. Knockoffs allow for less than the tests do."""
        screen = ResidualScreen if plan.copies else ScreenAfterTests
        return screen(self.study, self.basis(plan), self._tests_of(plan))

    def approximations_for(self, kind: type[Response]) -> list[str]:
        """Only Gaussian noise makes it exact."""
        return planning.not_gaussian(kind)

    def check(self, seed: int, copies: int, workers: Workers) -> FitCheck:
        """The copies are other directions that the response's residual might have had."""
        study, observed = self.study, self.study.response()
        response, plan = observed.response, self.plan_tests()
        departures = [departure for departure in self.screen(plan, response) if departure.kind in ROW_KINDS]
        if not study.design.plain or study.spec.question != CONDITIONAL:
            note = "These rows, or this question, have no exact model to test. Use 'ckdsl calibrate'."
        elif departures:
            note = "The other tests of the residuals need independent rows, and were not made."
        elif response.gaussian_noise:
            departures += residual_departures(self.basis(plan), response.values, copies, seed)
            note = "Under 'any' nothing is assumed of the covariates, so this tests the response's residuals."
        else:
            note = (
                f"Under 'any', a {response.kind} response has no exact model to test. Use 'ckdsl calibrate'."
            )
        return FitCheck(
            departures=departures,
            copies=copies,
            assumptions=plan.guarantee.assumptions,
            evaluate=partial(self.require_model, study.spec, NO_STATISTIC),
            notes=[note],
            warnings=list(observed.warnings),
        )

    def signal(self, covariate: int) -> Signal:
        """A column of two values is a label."""
        variable = self.study.variables[covariate]
        if variable.numbers is None:
            return Signal(variable.levels, labels=True)
        return Signal(variable.numbers, labels=False)

    def regressor(self, covariate: int) -> pd.Series:
        """The column as it is recorded."""
        study = self.study
        if (numbers := study.variables[covariate].numbers) is not None:
            return pd.Series(numbers, copy=False)
        return study.cells(study.layout.columns.covariates[covariate])

    @classmethod
    def require_model(cls, spec: Spec, refusal: str) -> NoReturn:
        """They have none."""
        raise spec.parts[0].law.error(refusal)

"""The interface of procedures, for `any`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn, Self, cast

import numpy as np
import pandas as pd

from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.compute.workers import Workers
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.terms import Variable
from ckdsl.diagnostics.advice import ROW_KINDS
from ckdsl.diagnostics.fit import residual_departures
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.rows import repeated_subjects
from ckdsl.errors import Error, PlanError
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
from ckdsl.procedures.response.knockoffs import CommonRowKnockoffs, GramKnockoffs
from ckdsl.procedures.response.planning import FeaturePlan
from ckdsl.procedures.response.screen import ResidualScreen, ScreenAfterTests, leaks
from ckdsl.procedures.response.sizing import Sizing, feature_count
from ckdsl.procedures.response.suited_tests import SuitedTests
from ckdsl.procedures.several import rows_with_any
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy, bind_additive, on_rows
from ckdsl.study.binding import Inputs
from ckdsl.study.outcome import LEAST_LABELED
from ckdsl.study.schema import named_layout

# The statistic's time grows with the square of the features and their copies, so no more are chosen unasked.
_MOST_AUGMENTED = 6_000
_COMMON_ROWS = "Under 'any', knockoffs for several responses can use only the rows that have them all."
_JOINTLY_GAUSSIAN = "Their noise is jointly Gaussian, with the same correlations in all the rows."


class ResponseProcedure(Procedure[AdditiveStudy, FeaturePlan]):
    """Fixed-X knockoffs and tests of each column's features. Nothing is assumed of the covariates."""

    calibrates = True

    def __init__(self, study: AdditiveStudy, sizing: Sizing | None = None) -> None:
        super().__init__(study)
        self._sizing = sizing or Sizing(study)
        self._tests: dict[AdditiveBasis, SuitedTests] = {}
        self._knockoffs: dict[tuple[AdditiveBasis, int], GramKnockoffs] = {}
        self._sizings = {_design_of(study): self._sizing}

    def _sister(self, study: AdditiveStudy) -> Self:
        """Responses of one design share its features, and the tests and knockoffs of those."""
        sizing = self._sizings.setdefault(_design_of(study), Sizing(study))
        sister = type(self)(study, sizing.for_sister(study))
        vars(sister).update(_tests=self._tests, _knockoffs=self._knockoffs)
        return sister

    @cached_property
    def _on_common_rows(self) -> Self:
        """The procedure on the rows that have every response, with the features that any of them can bear."""
        studies = self.study.each()
        common = np.all([study.labeled for study in studies], axis=0)
        if common.sum() < LEAST_LABELED:
            raise PlanError(f"{_COMMON_ROWS} There are only {common.sum()}. Use method = tests.")
        return type(self)(on_rows(max(studies, key=_has_gaussian_noise), common))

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
        return named_layout(spec)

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
        studies = self.study.each()
        if any((study.labeled != studies[0].labeled).any() for study in studies):
            return self._on_common_rows.allows_copies(copies)
        if self.study.sisters:
            return all(one.allows_copies(copies) for one in self.each)
        flexibility, with_one = self._sizing.flexibility(copies + 1), self._sizing.flexibility(2)
        if flexibility is None or with_one is None or flexibility.freedom == 1 < with_one.freedom:
            return False
        return (copies + 1) * feature_count(self.study.variables, flexibility) <= _MOST_AUGMENTED

    def knockoffs(self, plan: FeaturePlan) -> GramKnockoffs:
        """The features' copies, from their Gram matrix."""
        assert plan.knockoffs is not None
        if (key := (self.basis(plan), plan.copies)) not in self._knockoffs:
            self._knockoffs[key] = GramKnockoffs(key[0], plan.knockoffs, self.study.layout.units.of)
        return self._knockoffs[key]

    def plan_shared_knockoffs(self, plans: Sequence[FeaturePlan]) -> FeaturePlan:
        """Responses whose rows or features differ share the knockoffs of the rows that they all have."""
        if len({one.basis(plan) for one, plan in zip(self.each, plans, strict=True)}) == 1:
            plan = plans[0]
        else:
            common = self._on_common_rows
            try:
                plan = common.plan_knockoffs(plans[0].copies)
            except PlanError as problem:
                raise PlanError(f"{_COMMON_ROWS} Use method = tests. {problem}") from None
            if plan.rows < rows_with_any(self.study):
                plan = replace(plan, notes=(f"{_COMMON_ROWS} There are {plan.rows:,}. Tests use them all.",))
        gaussian = sum(_has_gaussian_noise(one.study) for one in self.each)
        return replace(plan, guarantee=plan.guarantee.without((), [_JOINTLY_GAUSSIAN] * (gaussian > 1)))

    def shared_knockoffs(self, plan: FeaturePlan) -> GramKnockoffs | CommonRowKnockoffs:
        """Each response's own, if they all have the same features."""
        each = list(zip(self.each, cast(Sequence[FeaturePlan], plan.each), strict=True))
        if len({one.basis(own) for one, own in each}) == 1:
            return each[0][0].knockoffs(each[0][1])
        common = self._on_common_rows
        rows = [common.study.labeled[one.study.labeled] for one in self.each]
        return CommonRowKnockoffs(common.knockoffs(plan), rows)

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

    def variable(self, covariate: int) -> Variable:
        """The study's own."""
        return self.study.variables[covariate]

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


def _has_gaussian_noise(study: AdditiveStudy) -> bool:
    return study.outcome.usable is not None and study.outcome.usable.gaussian_noise


def _design_of(study: AdditiveStudy) -> Hashable:
    """What is the same in two responses' studies if they can have the same features."""
    seasons = tuple(feature.tobytes() for feature in study.time_features)
    return id(study.variables), study.design.matched, tuple(study.design.clusters), seasons

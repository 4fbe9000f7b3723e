"""The interface of procedures, for `question = marginal`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.compute.workers import Workers
from ckdsl.design.absorb import Absorber
from ckdsl.diagnostics.dependent_rows import arrangements, dependent_rows
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.rows import repeated_subjects
from ckdsl.diagnostics.screen import LEVEL
from ckdsl.errors import Error
from ckdsl.language.questions import only_tests
from ckdsl.language.spec import Spec
from ckdsl.procedures.guarantee import Guarantee
from ckdsl.procedures.interface import NO_STATISTIC, FitCheck, Procedure, Signal, TestOptions
from ckdsl.procedures.planned import Planned, no_knockoffs, unmodelled_part
from ckdsl.procedures.questions.marginal_tests import MarginalTests
from ckdsl.procedures.response.assumptions import row_conditions
from ckdsl.responses import Response
from ckdsl.study.binding import Inputs
from ckdsl.study.marginal import MarginalStudy, bind_marginal
from ckdsl.study.schema import named_layout
from ckdsl.study.study import Study

_APPROXIMATE = (
    "The tests take each column's noise as roughly normal, and the step-up rule is not proved for every "
    "dependence between the columns, so the guarantee is approximate."
)
_MODERATED = (
    "each column is regressed on the response by itself, with a variance that the other columns moderate, "
    "and a tail that allows for skewness"
)
_ROBUST = "each column is regressed on the response by itself, with a robust variance"


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalPlan(Planned):
    """Each column's own test. There is nothing to size."""

    uses_unlabeled_rows = False

    def free_parameters(self) -> None:
        """The covariates have no model."""

    def describe_parts(self) -> list[dict[str, Any]]:
        """All the columns as one part."""
        size, rows = len(self.layout.columns.covariates), self.spec.rows
        part = unmodelled_part(self.spec, self.layout, {"count": size, "spline_freedom": 1, "held": 0})
        return [part | no_knockoffs(_ROBUST if rows.dependence or rows.weight else _MODERATED)]


class MarginalProcedure(Procedure[MarginalStudy, MarginalPlan]):
    """Which columns are related to the response, each by itself."""

    calibrates = True

    @classmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read the response and what is given. The columns are read as they are tested."""
        return cls(bind_marginal(spec, inputs, layout))

    @classmethod
    def lay_out(cls, spec: Spec) -> Layout:
        """The columns and their units."""
        return named_layout(spec)

    @classmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> MarginalPlan:
        """Any number of rows will do."""
        return _plan(spec, layout, rows, None)

    def plan_knockoffs(
        self, copies: int, earlier: MarginalPlan | None = None, scorer: PlanScorer | None = None
    ) -> NoReturn:
        """There are none."""
        raise Error(only_tests(self.study.spec.question))

    def plan_tests(self) -> MarginalPlan:
        """With what the reading had to say."""
        return _plan(self.study.spec, self.study.layout, self.study.labeled_rows, self.study)

    def allows_copies(self, copies: int) -> bool:
        """It has none."""
        return False

    def knockoffs(self, plan: MarginalPlan) -> NoReturn:
        """There are none."""
        self.plan_knockoffs(1)

    @cached_property
    def marginal(self) -> MarginalTests:
        """The tests, which the effects share."""
        return MarginalTests.of(self.study)

    def tests(self, plan: MarginalPlan, options: TestOptions) -> MarginalTests:
        """Each column's, whatever is done with their p-values."""
        if options.residual != "lasso" or options.permutations:
            raise Error("The marginal question has no use for a residual or permutations.")
        return self.marginal

    def screen(self, plan: MarginalPlan, response: Response | None) -> list[Departure]:
        """It looks for rows that are dependent in a way that the model does not state."""
        if response is None:
            return []
        study, tests = self.study, self.marginal
        absorber = Absorber([], tests.given.T, study.design.sets.codes if study.design.sets else None)
        residuals = absorber.residual(tests.targets(response)[-1:].T)[:, 0]
        candidates = arrangements(study, {})
        departures = dependent_rows(candidates, residuals, response, LEVEL, declared=study.design)
        return departures or repeated_subjects(study)

    def check(self, seed: int, copies: int, workers: Workers) -> FitCheck:
        """Only the rows' independence can be checked. The screen lists only what it finds."""
        observed, plan = self.study.response(), self.plan_tests()
        return FitCheck(
            departures=self.screen(plan, observed.response),
            copies=0,
            assumptions=plan.guarantee.assumptions,
            evaluate=partial(self.require_model, self.study.spec, NO_STATISTIC),
            screened=True,
            notes=["The marginal question has no model of the columns. 'ckdsl calibrate' measures its rate."],
            warnings=list(observed.warnings),
        )

    def signal(self, covariate: int) -> Signal:
        """Its first feature."""
        return Signal(self.marginal.columns.of([covariate]).values[0], labels=False)

    def regressor(self, covariate: int) -> pd.Series:
        """The column on the scale on which it was tested."""
        run = self.marginal.columns.of([covariate])
        if run.levels[0]:
            dataset, name = self.study.dataset, self.study.layout.columns.covariates[covariate]
            return dataset.in_order(name, dataset.column(name)[self.study.labeled])
        return pd.Series(run.values[0])

    @classmethod
    def require_model(cls, spec: Spec, refusal: str) -> NoReturn:
        """It has none."""
        raise spec.parts[0].law.error(
            "The marginal question uses no model of the covariates. Remove 'question'."
        )


def _plan(spec: Spec, layout: Layout, rows: int, study: Study | None) -> MarginalPlan:
    conditions = ["What is given acts additively on each column."] * bool(layout.columns.given)
    conditions += list(row_conditions(spec.rows)) or ["The rows are independent."]
    return MarginalPlan(
        spec=spec,
        layout=layout,
        rows=rows,
        labeled_rows=rows if study else None,
        copies=0,
        untestable=np.empty(0, np.int64),
        guarantee=Guarantee("response", tuple(conditions), (_APPROXIMATE,), question=spec.question),
        notes=study.notes if study else spec.unasked,
        warnings=study.warnings if study else (),
    )

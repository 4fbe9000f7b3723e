"""The interface of procedures, for a declared model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from ckdsl.compiler.choices import is_genetic
from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout, lay_out
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics import screen
from ckdsl.diagnostics.misfits import Departure
from ckdsl.language.columns import resolve
from ckdsl.language.spec import Spec
from ckdsl.procedures.covariates import planning
from ckdsl.procedures.covariates.check import check_model
from ckdsl.procedures.covariates.knockoffs import ModelKnockoffs, ResponseRows
from ckdsl.procedures.covariates.markers import StudyMarkers
from ckdsl.procedures.covariates.parts import bound_parts, is_estimated
from ckdsl.procedures.covariates.planning import ModelPlan
from ckdsl.procedures.covariates.tests import ModelTests
from ckdsl.procedures.interface import FitCheck, Procedure, Signal, TestOptions
from ckdsl.responses import Response
from ckdsl.study.binding import Inputs
from ckdsl.study.modelled import ModelledStudy, bind_modelled
from ckdsl.study.schema import schema


class CovariateProcedure(Procedure[ModelledStudy, ModelPlan]):
    """Conditional knockoffs and conditional randomisation tests. Nothing is assumed of the response."""

    calibrates = checks_response = False

    @classmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read each part's cells."""
        return cls(bind_modelled(spec, inputs, layout))

    @classmethod
    def lay_out(cls, spec: Spec) -> Layout:
        """Undeclared states are taken to be two."""
        known = schema(spec, None)
        return lay_out(spec, resolve(spec, known), known)

    @classmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> ModelPlan:
        """Candidate plans are compared at a nominal dependence."""
        if not copies:
            return planning.plan_tests(spec, layout, rows)
        return planning.plan_knockoffs(spec, layout, rows, copies)

    def plan_knockoffs(
        self, copies: int, earlier: ModelPlan | None = None, scorer: PlanScorer | None = None
    ) -> ModelPlan:
        """Choose each part's algorithm, blocks and folds."""
        study = self.study
        if isinstance(earlier, ModelPlan) and earlier.copies == copies:
            return planning.replay(earlier, study)
        return planning.plan_knockoffs(
            study.spec, study.layout, study.rows, copies, study=study, scorer=scorer
        )

    def plan_tests(self) -> ModelPlan:
        """Each unit is tested given its neighbours."""
        study = self.study
        return planning.plan_tests(study.spec, study.layout, study.rows, study)

    def allows_copies(self, copies: int) -> bool:
        """The compiler is asked."""
        return planning.allows_copies(self.study, copies)

    def markers(self) -> StudyMarkers | None:
        """Chains of states that have places, or an estimated order, are taken for markers."""
        return StudyMarkers(self.study) if is_genetic(self.study.layout) else None

    def knockoffs(self, plan: ModelPlan) -> ModelKnockoffs:
        """Each part's sampler, and the statistic on all of them."""
        return self._knockoffs(plan, [self.study])

    def shared_knockoffs(self, plan: ModelPlan) -> ModelKnockoffs:
        """They are drawn on all the rows, so they are every response's own."""
        return self._knockoffs(plan, self.study.each())

    def _knockoffs(self, plan: ModelPlan, studies: Sequence[ModelledStudy]) -> ModelKnockoffs:
        rows = [ResponseRows(study.labeled, study.confounders.fixed(study.labeled)) for study in studies]
        return ModelKnockoffs(bound_parts(self.study), plan.plans, rows, len(self.study.layout.units.names))

    def tests(self, plan: ModelPlan, options: TestOptions) -> ModelTests:
        """Rotations of real columns, and permutations of discrete ones."""
        study = self.study
        confounders = study.confounders.fixed(study.labeled)
        return ModelTests(plan.layout, bound_parts(study), study.labeled, confounders, options)

    def screen(self, plan: ModelPlan, response: Response | None) -> list[Departure]:
        """It looks at the covariates, and at the response only to see whether the rows are dependent."""
        return screen.screen(self.study, response)

    def estimated(self) -> Array:
        """Genotypes are left out. They have guards of their own."""
        layout = self.study.layout
        by_part = [is_estimated(layout, part) for part in layout.parts]
        return np.repeat(by_part, [part.size for part in layout.parts])

    def check(self, seed: int, copies: int, workers: Workers) -> FitCheck:
        """The copies have the data's sufficient statistic."""
        return check_model(self.study, seed, copies, workers)

    def signal(self, covariate: int) -> Signal:
        """Numbers are as they were recorded. Ordered states are numbers, and the others are labels."""
        study, layout, (i, j) = self.study, self.study.layout, self._locate(covariate)
        if layout.parts[i].rescaled:
            return Signal(self.regressor(covariate).to_numpy(), labels=False)
        values, labels = study.cells[i].values[study.labeled, j], study.labels[i]
        if labels is None or not layout.parts[i].ordered[j]:
            return Signal(values, labels=labels is not None)
        numbers = labels[j] if labels[j].dtype.kind in "iuf" else np.arange(len(labels[j]))
        return Signal(np.append(numbers, np.nan).astype(np.float32)[values], labels=False)

    def regressor(self, covariate: int) -> pd.Series:
        """A marker is its count of one allele. Other states are numbers only if they are ordered numbers."""
        study, (i, j) = self.study, self._locate(covariate)
        part, labels = study.layout.parts[i], study.labels[i]
        if not study.as_recorded(i):
            return pd.Series(study.dataset.numbers([part.names[j]])[study.labeled, 0])
        values = study.cells[i].values[:, j]
        values = values if study.labeled.all() else values[study.labeled]
        if labels is None:
            return pd.Series(values, copy=False)
        marker = "pos" in study.layout.places and part.spec.states is not None
        if part.ordered[j] and (labels[j].dtype.kind in "iuf" or marker):
            numbers = labels[j] if labels[j].dtype.kind in "iuf" else np.arange(len(labels[j]))
            return pd.Series(np.append(numbers, np.nan)[values])
        names = [label if isinstance(label, str) else f"{label:.15g}" for label in labels[j].tolist()]
        return pd.Series(pd.Categorical.from_codes(values, names, ordered=bool(part.ordered[j])))

    def _locate(self, covariate: int) -> tuple[int, int]:
        """The covariate's part, and its place in that."""
        layout = self.study.layout
        i = next(i for i in range(len(layout.parts)) if covariate < layout.span(i).stop)
        return i, covariate - layout.span(i).start

    @classmethod
    def require_model(cls, spec: Spec, refusal: str) -> None:
        """They have one."""

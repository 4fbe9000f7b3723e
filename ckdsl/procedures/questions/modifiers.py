"""The procedure for `question = modifiers`: the tests under `any`, with products as their units."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.rank import independent
from ckdsl.design.splines import spline
from ckdsl.inference.regression.flexible_tests import FlexibleTests
from ckdsl.inference.regression.residual_tests import ResidualTests
from ckdsl.inference.regression.surfaces import boosted_prediction
from ckdsl.language.spec import Spec
from ckdsl.procedures.guarantee import Guarantee
from ckdsl.procedures.interface import Adaptations, UnitTests, Wanted
from ckdsl.procedures.response.assumptions import row_conditions, shape_of
from ckdsl.procedures.response.planning import FeaturePlan
from ckdsl.procedures.response.procedure import ResponseProcedure
from ckdsl.procedures.response.score_tests import ScoreTests
from ckdsl.procedures.response.suited_tests import FirstFit, SuitedTests
from ckdsl.responses import Continuous, Response
from ckdsl.study.additive import bind_additive
from ckdsl.study.binding import Inputs
from ckdsl.study.treatment import ModifierStudy, with_products

# Trees predict the response from so many rows. With fewer they find next to nothing that the splines miss.
_ROWS_FOR_TREES = 200
_TESTED = (
    "each unit's products with the treatment are tested, given every column's own effect, a prognosis by "
    "boosted trees and the other units' products, with a robust variance"
)
_ROBUST = "Each test takes its variance from the residuals, which is approximate."
_PREDICTED = (
    "The covariates predict the treatment, so it does not look randomised, or some of them were measured "
    "after it. It was centred on that prediction, and the guarantee rests on that too."
)


class _WithPrognosis(ScoreTests):
    """Score tests that also allow for what trees predict of the response, which takes out noise."""

    @cached_property
    def _design(self) -> Array:
        design, rows = self._additive_design(), self._rows
        if design.shape[1] < _ROWS_FOR_TREES:
            return design
        groups = (*rows.outermost(), np.arange(design.shape[1]))[0]
        weights = np.broadcast_to(rows.row_weights, design.shape[1])
        inputs, predictions = self._inputs.values, []
        for target in self._response.contrasts().T:
            # Trees break ties by the inputs' order, so that must not be the file's.
            ordered = inputs[np.argsort(-np.abs(inputs @ (target - target.mean())), kind="stable")]
            predictions.append(boosted_prediction(ordered, target, weights, groups))
        curves = np.vstack([spline(prediction, 2).T for prediction in predictions]) * np.sqrt(design.shape[1])
        design = rows.centre(np.vstack([design, curves]))
        kept = independent(gram := design @ design.T, 1e-6 * np.diag(gram))[0]
        kept[: -len(curves) or None] = True
        return design[kept]

    def _doubts(self, additive: ResidualTests, flexible: FlexibleTests) -> bool:
        """The products are centred, so what the fit misses of the prognosis is only noise."""
        return False


class ModifierTests(SuitedTests):
    """The tests of each unit's products with the treatment."""

    def __init__(self, study: ModifierStudy, basis: AdditiveBasis) -> None:
        super().__init__(study, basis)
        self._variables = [*study.own, *study.others()]

    def first_fit(self, response: Response) -> FirstFit:
        """The one fit, which the screen and the tests share."""
        if self._last is None or self._last[0] is not response:
            scores = _WithPrognosis(self._basis, self._units.of, self._rows, self._inputs, response)
            self._last = response, FirstFit(self._basis, scores, [], scores.residuals(), [])
        return self._last[1]

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test all the units. The seed has no part."""
        keep = wanted is not None and wanted.pooled is not None
        result = self.first_fit(response).scores.test(unequal=True, misfit=False, keep=keep)
        return replace(result.tests, adaptations=Adaptations(robust=True), scores=self._scores(result))


class ModifierProcedure(ResponseProcedure):
    """Which columns change the effect of the treatment."""

    study: ModifierStudy

    @classmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read the columns, and centre the treatment."""
        first, *others = map(with_products, bind_additive(spec, inputs, layout).each())
        return cls(replace(first, sisters=tuple(others)))

    @classmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> FeaturePlan:
        """With two arms, of which each has half of the rows."""
        plan = super().plan_for_rows(spec, layout, rows // 2, copies)
        return _for_modifiers(
            replace(plan, rows=rows), spec.response.kind if spec.response else None, predicted=False
        )

    def plan_tests(self) -> FeaturePlan:
        """The products get the features that the rows leave beside the columns' own effects."""
        study = self.study
        kind = type(response) if (response := study.outcome.usable) else study.outcome.kind
        return _for_modifiers(super().plan_tests(), kind, predicted=study.predicted)

    def _suited(self, basis: AdditiveBasis) -> SuitedTests:
        return ModifierTests(self.study, basis)

    def approximations_for(self, kind: type[Response]) -> list[str]:
        """It is approximate for every kind."""
        return []


def _for_modifiers(plan: FeaturePlan, kind: type[Response] | None, *, predicted: bool) -> FeaturePlan:
    spec = plan.spec
    assert spec.treatment is not None
    scale, treatment = (kind or Continuous).scale, spec.treatment.text
    conditions = [
        (
            f"The effect of {treatment} is measured as a{'n' * (scale[0] == 'o')} {scale}. On another scale, "
            "other columns may modify it."
        ),
        f"Its changes with the columns add up: {shape_of(plan.freedom)} for a number, and one for a level.",
        "No unmeasured cause of the response chose the arms." if predicted else "The arms were randomised.",
        "The columns were measured before the treatment.",
        *(list(row_conditions(spec.rows)) or ["The rows are independent."]),
    ]
    approximations = (_ROBUST, *[_PREDICTED] * predicted)
    guarantee = Guarantee("response", tuple(conditions), approximations, question=spec.question)
    return replace(plan, guarantee=guarantee, tested_by=_TESTED)

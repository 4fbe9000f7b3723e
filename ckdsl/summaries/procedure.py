"""The interface of procedures, for summaries.

Given the sums, the dense Gaussian construction and fixed-X knockoffs draw the same thing: where the
response's residual falls among the copies. So one construction keeps whichever guarantee the model rests on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.gram_plan import gram_plan
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.statistic import PartStatistic, number
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import Error, PlanError, listing
from ckdsl.language.laws import GRAM_STATISTICS
from ckdsl.language.spec import SelectOptions, Spec
from ckdsl.procedures.covariates.describe import tested_part
from ckdsl.procedures.interface import ConditionalTests, Procedure, TestOptions
from ckdsl.procedures.planned import Planned, no_knockoffs, plan_settings, unmodelled_part
from ckdsl.procedures.response.knockoffs import GramKnockoffs
from ckdsl.procedures.response.planning import DRAWN, TESTED
from ckdsl.responses import Response
from ckdsl.study.binding import Inputs
from ckdsl.summaries import grading
from ckdsl.summaries.basis import SummedBasis
from ckdsl.summaries.models import is_additive
from ckdsl.summaries.study import SummedStudy, bind_summaries
from ckdsl.summaries.tests import SummedAdditiveTests, SummedRotationTests

NEEDS_ROWS = "That needs the rows, and a summary has only their sums. Do it at each site, on its own rows."
# As on the rows, no more features and copies than this are chosen unasked, to bound the statistic's time.
_MOST_AUGMENTED = 6_000
_SUMS = {
    "text": "each site's count of rows and means, and the cross-products about those means",
    "latex": r"n_s,\ \bar{x}_s,\ \sum_s \sum_{i \in s} (x_i - \bar{x}_s)(x_i - \bar{x}_s)^{\top}",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedPlan(Planned):
    """The `features` as a description has them, and the plan of their `knockoffs` unless it is for tests."""

    features: dict[str, int]
    knockoffs: Plan | None

    uses_unlabeled_rows = False

    def free_parameters(self) -> int | str | None:
        """Those of the Gaussian parts, if there are any."""
        counts = [PartStatistic(part, self.rows).free_parameters or 0 for part in self.layout.parts]
        return number(sum(counts)) if counts else None

    def describe_parts(self) -> list[dict[str, Any]]:
        """Each part as on the rows. All are drawn together, so there are no folds."""
        drawn = plan_settings(self.knockoffs) | {"reason": DRAWN} if self.knockoffs else {}
        if not self.layout.parts:
            return [unmodelled_part(self.spec, self.layout, self.features) | no_knockoffs(TESTED) | drawn]
        drawn |= {"conditions_on": _SUMS} if drawn else {}
        return [tested_part(part, self.rows) | drawn for part in self.layout.parts]


class SummedKnockoffs(GramKnockoffs):
    """Knockoffs from the Gram matrix, for the statistics that read no more."""

    def draws(self, response: Response, options: SelectOptions, seed: int, workers: Workers) -> Any:
        """As under `any`."""
        if options.statistic not in GRAM_STATISTICS:
            name = options.statistic if isinstance(options.statistic, str) else "that you passed"
            raise Error(
                f"The statistic {name} needs the rows, and a summary has only their sums. Use one of: "
                f"{', '.join(GRAM_STATISTICS)}."
            )
        return super().draws(response, options, seed, workers)


class SummedProcedure(Procedure[SummedStudy, SummedPlan]):
    """Knockoffs and tests from the sums of some sites. The screens were made at the sites."""

    @cached_property
    def basis(self) -> SummedBasis:
        """The features, which the sites fixed."""
        with blas_threads(1):
            return SummedBasis(self.study)

    @classmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read and pool the summaries."""
        return cls(bind_summaries(spec, inputs, layout))

    @classmethod
    def lay_out(cls, spec: Spec) -> NoReturn:
        """Without summaries, a model has its usual procedure."""
        raise AssertionError

    @classmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> NoReturn:
        """As for `lay_out`."""
        raise AssertionError

    def plan_knockoffs(
        self, copies: int, earlier: Any = None, scorer: PlanScorer | None = None
    ) -> SummedPlan:
        """There is one plan for given features."""
        study, basis = self.study, self.basis
        options, plan = study.spec.plan, self._plan(copies)
        if options.algorithm not in ("auto", "dense"):
            message = (
                "This algorithm needs the rows. From sums all the columns are drawn together: remove it."
            )
            raise PlanError(options.stated["algorithm"].locate(message))
        units = np.unique(study.layout.units.of[basis.covariate], return_inverse=True)[1]
        if copies > self._most_copies:
            raise PlanError(
                f"{basis.rows:,} rows have room for {self._most_copies:,} copies of these {len(units):,} "
                "features. Use fewer copies, or method = tests."
            )
        return replace(plan, knockoffs=gram_plan(units, basis.rows, basis.projected_out, copies, options))

    def plan_tests(self) -> SummedPlan:
        """Each unit is tested given all the others."""
        return self._plan(0)

    def _plan(self, copies: int) -> SummedPlan:
        study, basis = self.study, self.basis
        names, units = np.array(study.layout.columns.covariates), study.layout.units.of
        warnings, obstacles = list(study.warnings), []
        if len(idle := names[~np.isin(units, units[basis.covariate])]):
            warnings.append(
                "Untestable, because they are constant at each site, or are fixed by other columns: "
                f"{listing(list(idle))}."
            )
        if not len(basis.covariate):
            raise PlanError(study.spec.parts[0].law.span.locate(f"No column can be tested. {warnings[-1]}"))
        if basis.shared.any():
            obstacles.append(
                f"{listing(list(names[basis.shared]), 20)} depend on one another exactly, and only what is "
                "their own is tested. Leave out the columns that are made from others, or put them in one "
                "group."
            )
        freedom = max(len(terms.curve.transform) if terms.curve else 1 for terms in study.table.terms)
        return SummedPlan(
            spec=study.spec,
            layout=study.layout,
            rows=study.rows,
            labeled_rows=study.rows,
            copies=copies,
            untestable=np.setdiff1d(np.arange(len(units)), basis.covariate),
            guarantee=grading.guarantee(study, knockoffs=copies > 0),
            notes=(*study.notes, *obstacles),
            warnings=tuple(warnings),
            obstacles=tuple(obstacles),
            features={"count": len(basis.covariate), "spline_freedom": freedom, "held": basis.projected_out},
            knockoffs=None,
        )

    @property
    def _most_copies(self) -> int:
        return self.basis.residual_freedom // max(len(self.basis.covariate), 1)

    def allows_copies(self, copies: int) -> bool:
        """If the rows hold them, and they are not too slow."""
        quick = copies == 1 or (copies + 1) * len(self.basis.covariate) <= _MOST_AUGMENTED
        return quick and copies <= self._most_copies

    def knockoffs(self, plan: SummedPlan) -> SummedKnockoffs:
        """The features' copies, from their Gram matrix."""
        assert plan.knockoffs is not None
        return SummedKnockoffs(self.basis, plan.knockoffs, self.study.layout.units.of)

    def tests(self, plan: SummedPlan, options: TestOptions) -> ConditionalTests:
        """The tests of the model's own procedure."""
        study, units = self.study, self.study.layout.units.of
        if options.permutations or (is_additive(study.spec) and options.residual != "lasso"):
            raise Error(
                "These tests have a closed form, and no use for permutations or, under 'any', a residual."
            )
        if is_additive(study.spec):
            return SummedAdditiveTests(
                self.basis, units, study.layout.units.names, grading.misfit_seen(study)
            )
        covariates = np.array([study.table.values(j) for j in study.covariates]).T
        return SummedRotationTests(
            covariates, units, study.given_features(), study.held, study.rows, options.residual
        )

    def screen(self, plan: SummedPlan, response: Response | None) -> list[Departure]:
        """The plan's guarantee has the sites' findings already. The stand-in's rows are nobody's."""
        return []

    def check(self, seed: int, copies: int, workers: Workers) -> NoReturn:
        """It needs the rows."""
        raise Error(f"'check' compares the data with copies of them. {NEEDS_ROWS}")

    def signal(self, covariate: int) -> NoReturn:
        """It needs the rows."""
        raise Error(f"'calibrate' plants signals in the data. {NEEDS_ROWS}")

    def regressor(self, covariate: int) -> pd.Series:
        """The covariate's line on the stand-in."""
        return pd.Series(self.study.table.values(covariate))

    @classmethod
    def require_model(cls, spec: Spec, refusal: str) -> NoReturn:
        """A summary has no knockoff matrix."""
        raise Error(f"A knockoff matrix has a row for each row of the data. {NEEDS_ROWS}")

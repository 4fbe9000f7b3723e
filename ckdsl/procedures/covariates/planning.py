"""A declared model's plans, with what the data that they were made for says about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.compiler import driver
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.request import Request
from ckdsl.compiler.statistic import PartStatistic, number
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import blas_threads
from ckdsl.diagnostics.findings import PartFindings, examine
from ckdsl.errors import PlanError, count, listing
from ckdsl.language.spec import Spec
from ckdsl.procedures.covariates import describe, tuning
from ckdsl.procedures.covariates.assumptions import guarantee
from ckdsl.procedures.planned import Planned

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# A count falls this many standard deviations short about once in a thousand times.
_SAFE_DEVIATIONS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPlan(Planned):
    """For each part: the compiler's `choices`, its `plans` as set for the data, and `findings` on those.

    A plan of tests has none of these.
    """

    choices: Sequence[driver.Choice] = ()
    plans: Sequence[Plan] = ()
    findings: Sequence[PartFindings] = ()

    def rows_used(self) -> Array | None:
        """The share of the rows that each covariate's knockoffs can use, if missing cells take any away."""
        if not any(findings.usable for findings in self.findings):
            return None
        return np.concatenate(list(map(PartFindings.usable_by_column, self.findings, self.plans)))

    def doubtful(self) -> Array:
        """With those whose blocks have so many missing cells that a fold may lack complete rows."""
        doubtful = [self.untestable]
        for i, (part, plan, findings) in enumerate(
            zip(self.layout.parts, self.plans, self.findings, strict=False)
        ):
            if not part.rotates or not findings.usable:
                continue
            safe = np.zeros(part.size, bool)
            for fold, share in zip(plan.folds, findings.usable, strict=True):
                # A fold's number of complete rows is hypergeometric.
                spread = np.sqrt(fold.rows * share * (1 - share) * (1 - fold.rows / plan.rows))
                needed = part.rows_needed(fold.members.sizes, fold.boundary.sizes)
                ample = np.round(fold.rows * share - _SAFE_DEVIATIONS * spread) >= needed
                safe[fold.members.take(np.flatnonzero(ample)).items] = True
            doubtful.append(self.layout.span(i).start + np.flatnonzero(~safe))
        return np.unique(np.concatenate(doubtful))

    def free_parameters(self) -> int | str | None:
        """The number that the covariates' model has, or None if that is not finite."""
        counts = [PartStatistic(part, self.rows).free_parameters for part in self.layout.parts]
        return None if None in counts else number(sum(filter(None, counts)))

    def describe_parts(self) -> list[dict[str, Any]]:
        """For each part, its model and its plan as plain data."""
        if not self.copies:
            return [describe.tested_part(part, self.rows) for part in self.layout.parts]
        return list(map(describe.knockoff_part, self.layout.parts, self.choices, self.plans, self.findings))


def plan_knockoffs(
    spec: Spec,
    layout: Layout,
    rows: int,
    copies: int,
    *,
    study: ModelledStudy | None = None,
    scorer: driver.PlanScorer | None = None,
) -> ModelPlan:
    """Choose and verify each part's plan. Without a `scorer`, the candidates are tried on stand-in data."""
    layout = _with_copies(layout, copies)

    def by_trial(i: int, plans: Sequence[Plan]) -> Sequence[float]:
        with blas_threads(1):
            return tuning.score(layout.parts[i], plans, study.cells[i] if study else None)

    choices = driver.choose(_requests(spec, layout, rows), scorer or by_trial)
    return _for_cells(spec, layout, choices, study, tuned_on_data=study is not None)


def replay(earlier: ModelPlan, study: ModelledStudy) -> ModelPlan:
    """The same plans on other data. If that has other rows, or asks more of them, new ones with a warning."""
    parts = zip(study.layout.parts, earlier.layout.parts, earlier.plans, strict=True)
    if study.rows == earlier.rows and all(_still_suits(plan, now, then) for now, then, plan in parts):
        layout = _with_copies(study.layout, earlier.copies)
        return _for_cells(study.spec, layout, earlier.choices, study, tuned_on_data=earlier.tuned_on_data)
    fresh = plan_knockoffs(study.spec, study.layout, study.rows, earlier.copies, study=study)
    warning = (
        f"The program was compiled for {count(earlier.rows, 'row')} of another shape, so it was planned "
        f"again for these {count(study.rows, 'row')}."
    )
    return replace(fresh, warnings=(*fresh.warnings, warning))


def plan_tests(spec: Spec, layout: Layout, rows: int, study: ModelledStudy | None = None) -> ModelPlan:
    """Each unit is tested given its own neighbours on all the rows, so there is nothing to choose.

    It is refused if the rows are too few to test anything.
    """
    untestable, warnings = [], []
    for i, part in enumerate(layout.parts):
        if part.rotates and part.graph.complete:
            driver.require_memory(part, rows, part.size, copies=0)
        needed = _rows_to_test(part)
        untestable += (layout.span(i).start + np.flatnonzero(needed[part.units] > rows)).tolist()
        if len(untestable) == len(layout.units.of):
            raise PlanError(
                part.spec.law.span.locate(
                    f"No column can be tested: given its neighbours, each needs {needed.min():,} rows or "
                    f"more, and there are {rows:,}. Add rows, test fewer columns, or declare a sparser "
                    "graph, such as precision = tree."
                )
            )
    if untestable:
        names = listing([layout.columns.covariates[j] for j in untestable])
        warnings.append(f"Untestable, because they have about as many neighbours as there are rows: {names}.")
    return ModelPlan(
        spec=spec,
        layout=layout,
        rows=rows,
        labeled_rows=study.labeled_rows if study else None,
        copies=0,
        untestable=np.array(untestable, np.int64),
        guarantee=guarantee(layout, study),
        notes=study.notes if study else _assumed(layout),
        warnings=(*(study.warnings if study else ()), *warnings),
    )


def _rows_to_test(part: Part) -> Array:
    """The fewest rows in which each unit's test has a degree of freedom."""
    if not part.rotates:
        return np.full(len(part.members), 2)
    if part.graph.complete:
        return np.full(len(part.members), part.size + part.design + 1)
    return part.members.sizes + part.boundaries.sizes + part.design + 1


def allows_copies(study: ModelledStudy, copies: int) -> bool:
    """Whether there is a plan for so many that tests all that one copy would."""
    spec, layout = study.spec, study.layout
    if not spec.plan.stated and not any(part.rotates for part in layout.parts):
        return True  # Two rows can be permuted any number of times.

    def plan(copies: int) -> ModelPlan:
        """The candidates all test as many columns, so they need not be compared."""
        copied = _with_copies(layout, copies)
        choices = driver.choose(_requests(spec, copied, study.rows), None)
        return _for_cells(spec, copied, choices, study, tuned_on_data=False)

    try:
        many = plan(copies)
        return copies == 1 or not len(many.doubtful()) or many.tests_all_that(plan(1))
    except PlanError:
        return False


def _requests(spec: Spec, layout: Layout, rows: int) -> list[Request]:
    parts = zip(layout.parts, layout.blocked, strict=True)
    return [Request(part, rows, spec.plan, blocked) for part, blocked in parts]


def _with_copies(layout: Layout, copies: int) -> Layout:
    parts = (part if part.copies == copies else replace(part, copies=copies) for part in layout.parts)
    return replace(layout, parts=tuple(parts))


def _still_suits(plan: Plan, now: Part, then: Part) -> bool:
    if now.rotates:
        return now.design == then.design
    return plan.kernel != "scip" or bool((now.states <= then.states).all())


def _for_cells(
    spec: Spec,
    layout: Layout,
    choices: Sequence[driver.Choice],
    study: ModelledStudy | None,
    *,
    tuned_on_data: bool,
) -> ModelPlan:
    """The chosen plans, set for the columns as the study has them. That changes no block and no fold."""
    cells = study.cells if study else (None,) * len(choices)
    cautious = spec.plan.s == "auto" and not spec.plan.paper
    plans = []
    for choice, part, part_cells in zip(choices, layout.parts, cells, strict=True):
        damping = _damping(part, part_cells) if part_cells and cautious else None
        plans.append(replace(choice.plan, ordered=part.ordered, damping=damping))
    findings = list(map(examine, layout.parts, plans, cells))
    return ModelPlan(
        spec=spec,
        layout=layout,
        rows=plans[0].rows,
        labeled_rows=study.labeled_rows if study else None,
        copies=plans[0].copies,
        untestable=np.concatenate(
            [layout.span(i).start + part.untestable for i, part in enumerate(findings)]
        ),
        guarantee=guarantee(layout, study),
        notes=study.notes if study else _assumed(layout),
        warnings=(*(study.warnings if study else ()), *(text for part in findings for text in part.warnings)),
        tuned_on_data=tuned_on_data,
        choices=choices,
        plans=plans,
        findings=findings,
    )


def _damping(part: Part, cells: Covariates) -> Array | None:
    """Half the usual s for columns that are plainly not Gaussian, and for their groups.

    A column differs from its knockoff by s times its own residual, plus Gaussian noise of size √s. A smaller
    s makes that difference more nearly symmetric whatever the column's law. Gaussian data never shows such a
    column, so looking for one costs nothing where the guarantee is exact.
    """
    coarse = np.bincount(part.units, cells.coarse)[part.units] > 0
    return np.where(coarse, 0.5, 1.0) if coarse.any() else None


def _assumed(layout: Layout) -> tuple[str, ...]:
    notes = []
    families = [part.spec.family for part in layout.parts if not part.spec.states]
    if any(family.discrete and not family.states for family in families):
        notes.append("With no data and no 'states', two states are assumed.")
    if layout.columns.given:
        notes.append("With no data, each given column is assumed to have two values.")
    return tuple(notes)

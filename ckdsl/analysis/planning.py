"""A model's plans, with what the data that they were made for says about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.analysis import tuning
from ckdsl.arrays import Array
from ckdsl.cells import Covariates
from ckdsl.compiler import driver
from ckdsl.compiler.graph import Graph
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.request import Request
from ckdsl.diagnostics.findings import PartFindings, examine, examine_features, feature_notes
from ckdsl.errors import PlanError, count
from ckdsl.language.spec import Spec
from ckdsl.study.additive import too_few_rows
from ckdsl.study.guarantee import guarantee
from ckdsl.study.splines import FREEDOM
from ckdsl.workers import blas_threads

if TYPE_CHECKING:
    from ckdsl.study.study import Study


@dataclass(frozen=True, eq=False)
class Planned:
    """It holds no data. `plans` are the `choices`' own, set for the columns as the data has them."""

    spec: Spec
    layout: Layout
    choices: Sequence[driver.Choice]
    plans: Sequence[Plan]
    findings: Sequence[PartFindings]
    guarantee: dict[str, Any]
    labeled_rows: int | None
    tuned_on_data: bool
    notes: list[str]
    warnings: list[str]

    @property
    def rows(self) -> int:
        return self.plans[0].rows

    @property
    def copies(self) -> int:
        return self.plans[0].copies

    @property
    def testable(self) -> int:
        """How many units have a column that can move."""
        pairs = enumerate(self.findings)
        free = [np.delete(self.layout.units.of[self.layout.span(i)], found.untestable) for i, found in pairs]
        return len(np.unique(np.concatenate(free)))


def plan(
    spec: Spec, layout: Layout, rows: int, copies: int, study: Study | None, judge: driver.Judge | None = None
) -> Planned:
    layout = _with_copies(layout, copies)
    if spec.additive:
        return _for_features(spec, layout, rows, study)

    def by_trial(i: int, plans: Sequence[Plan]) -> Sequence[float]:
        with blas_threads(1):
            return tuning.score(layout.parts[i], plans, study.cells(i) if study else None)

    requests = [
        Request(part, rows, spec.plan, blocked)
        for part, blocked in zip(layout.parts, layout.blocked, strict=True)
    ]
    return _settled(
        spec, layout, driver.choose(requests, judge or by_trial), study, tuned_on_data=study is not None
    )


def _with_copies(layout: Layout, copies: int) -> Layout:
    parts = (part if part.copies == copies else replace(part, copies=copies) for part in layout.parts)
    return replace(layout, parts=tuple(parts))


def plan_study(study: Study, copies: int, judge: driver.Judge | None = None) -> Planned:
    return plan(study.spec, study.layout, study.rows, copies, study, judge)


def replay(earlier: Planned, study: Study, copies: int) -> Planned:
    """The same plans on other data; or new ones where that has other rows, or asks more of them."""
    if copies != earlier.copies or study.spec.additive:
        return plan_study(study, copies)
    if study.rows == earlier.rows and all(
        now.design == then.design
        if now.rotates
        else own.kernel != "scip" or (now.states <= then.states).all()
        for now, then, own in zip(study.layout.parts, earlier.layout.parts, earlier.plans, strict=True)
    ):
        return _settled(
            study.spec,
            _with_copies(study.layout, copies),
            earlier.choices,
            study,
            tuned_on_data=earlier.tuned_on_data,
        )
    study.warnings.append(
        f"The program was compiled for {count(earlier.rows, 'row')} of another shape, so it was planned "
        f"again for these {count(study.rows, 'row')}."
    )
    return plan_study(study, copies)


def _settled(
    spec: Spec, layout: Layout, choices: Sequence[driver.Choice], study: Study | None, *, tuned_on_data: bool
) -> Planned:
    cells = [study.cells(i) if study else None for i in range(len(choices))]
    cautious = spec.plan.s == "auto" and not spec.plan.paper
    plans = [
        replace(choice.plan, ordered=part.ordered, damping=_damping(part, own) if own and cautious else None)
        for choice, part, own in zip(choices, layout.parts, cells, strict=True)
    ]
    findings = list(map(examine, layout.parts, plans, cells))
    return Planned(
        spec,
        layout,
        choices,
        plans,
        findings,
        guarantee(spec, layout, study),
        int(study.outcome.labeled.sum()) if study else None,
        tuned_on_data,
        study.notes if study else _assumed(layout),
        (study.warnings if study else []) + [message for found in findings for message in found.warnings],
    )


def _for_features(spec: Spec, layout: Layout, rows: int, study: Study | None) -> Planned:
    """Under `any`, the plan is the dense one for the features, in groups. Without data, all columns are
    numbers."""
    (part,) = layout.parts
    if study:
        features = study.features(part.copies + 1)
        owners, rows, taken, freedom = features.covariate, features.rows, features.rank, features.freedom
        found, notes = examine_features(part, features), study.notes + feature_notes(part, features)
        if not len(owners):
            raise PlanError(part.spec.law.span.locate(f"No column can be tested. {' '.join(found.warnings)}"))
    else:
        taken = 1 + part.given + len(layout.columns.adjust)
        freedom = min(
            1 if part.spec.effects == "linear" else FREEDOM, (rows - taken) // (part.copies + 1) // part.size
        )
        if freedom < 1:
            raise PlanError(
                too_few_rows(
                    part.spec, part.size, taken + (part.copies + 1) * part.size, rows, part.copies + 1
                )
            )
        owners, notes = (
            np.repeat(np.arange(part.size), freedom),
            ["With no data, each column is assumed to be a number."],
        )
        found = PartFindings(
            owners[:0], features={"count": len(owners), "spline_freedom": freedom, "held": taken}
        )
    units = np.unique(part.units[owners], return_inverse=True)[1]
    wide = replace(
        part,
        names=tuple(part.names[j] for j in owners),
        graph=Graph(len(owners), None),
        units=units,
        states=units,
        ordered=units >= 0,
        given=taken - 1,
    )
    request = Request(wide, rows, replace(spec.plan, algorithm="dense"))
    if spec.plan.algorithm not in ("auto", "dense"):
        raise request.refuse("algorithm", "Under 'any', all the features are drawn together. Remove this.")
    (choice,) = driver.choose([request], lambda _, plans: [0.0] * len(plans))
    own = replace(
        choice, reason="all the features are drawn together, through their Gram matrix", verdicts=()
    )
    warnings = (study.warnings if study else []) + found.warnings
    return Planned(
        spec,
        layout,
        [own],
        [own.plan],
        [found],
        guarantee(spec, layout, study, freedom),
        rows if study else None,
        False,
        notes,
        warnings,
    )


def _damping(part: Part, cells: Covariates) -> Array | None:
    """Half the usual s for columns that are plainly not Gaussian, and for their groups.

    A column differs from its knockoff by s times its own residual, plus Gaussian noise of size √s. A smaller
    s makes that difference more nearly symmetric whatever the column's law. Gaussian data never shows such a
    column, so looking for one costs nothing where the guarantee is exact.
    """
    coarse = np.bincount(part.units, cells.coarse)[part.units] > 0
    return np.where(coarse, 0.5, 1.0) if coarse.any() else None


def _assumed(layout: Layout) -> list[str]:
    notes = []
    families = [part.spec.family for part in layout.parts if not part.spec.states]
    if any(family.discrete and not family.states for family in families):
        notes.append("With no data and no 'states', two states are assumed.")
    if layout.columns.given:
        notes.append("With no data, each given column is assumed to have two values.")
    return notes

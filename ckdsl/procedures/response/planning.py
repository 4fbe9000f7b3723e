"""The plan under `any`: the features, the guarantee that they allow, and their knockoffs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckdsl.compiler.gram_plan import gram_plan
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array
from ckdsl.design.basis import AdditiveBasis, Flexibility
from ckdsl.design.splines import FREEDOM
from ckdsl.design.terms import MOST_LEVELS, RARE
from ckdsl.errors import PlanError, count, listing
from ckdsl.language.spec import Spec
from ckdsl.procedures.guarantee import Guarantee
from ckdsl.procedures.planned import Planned, no_knockoffs, plan_settings, unmodelled_part
from ckdsl.procedures.response.assumptions import AdditiveModel
from ckdsl.procedures.response.sizing import LEAST_ROWS_PER_TEST, USUAL_ROWS_PER_TEST, Sizing, too_few_rows
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy

DRAWN = "all the features are drawn together, through their Gram matrix"
TESTED = (
    "each unit is tested given the features of all the others, by the Bayes factor of a line or a curve, and "
    "the step-up is calibrated to their dependence"
)
_UNLABELED = "Under 'any', rows without a response are of no use, and were left out."
_COMPONENTS = (
    "The principal components are sums of the tested columns. Under 'any' each column is tested given all "
    "the others, which allows for the components already."
)
_ONLY_LINES = (
    "The data allow only straight lines at first. Tests add a curve where the residuals show one, and one "
    "that is missed could break the guarantee."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class FeaturePlan(Planned):
    """The number of `features`, their splines' `freedom`, and the dimensions `projected_out` before them.

    They were sized to leave `rows_per_feature`. `knockoffs` is their plan, unless they are for tests,
    of which `tested_by` gives an account.
    """

    features: int
    freedom: int
    projected_out: int
    rows_per_feature: float
    knockoffs: Plan | None
    tested_by: str

    uses_unlabeled_rows = False

    @property
    def effect_freedom(self) -> int:
        """That of the splines."""
        return self.freedom

    def free_parameters(self) -> None:
        """The covariates have no model."""

    def describe_parts(self) -> list[dict[str, Any]]:
        """The one part, with the keys that a declared model's has. It has no graph and no folds."""
        features = {"count": self.features, "spline_freedom": self.freedom, "held": self.projected_out}
        described, plan = unmodelled_part(self.spec, self.layout, features), self.knockoffs
        described |= no_knockoffs(self.tested_by)
        if plan is not None:
            described |= plan_settings(plan) | {"reason": DRAWN}
        return [described]


def plan_for_data(study: AdditiveStudy, sizing: Sizing, copies: int) -> FeaturePlan:
    """The plan of so many `copies` of the study's features, or with none, of their tests."""
    rows_per_feature = copies + 1 if copies else sizing.rows_per_test()
    basis = sizing.basis(rows_per_feature)
    spec, layout, freedom = study.spec, study.layout, basis.flexibility.freedom
    units, warnings = layout.units.of, []
    if len(idle := np.flatnonzero(~np.isin(units, units[basis.covariate]))):
        warnings.append(
            f"Untestable, because they are constant, vary in under {RARE} rows, or are fixed by other "
            f"columns: {_named(layout, idle)}."
        )
    if not len(basis.covariate):
        raise PlanError(spec.parts[0].law.span.locate(f"No column can be tested. {' '.join(warnings)}"))
    numbers = any(variable.numbers is not None for variable in study.variables)
    kind = type(response) if (response := study.outcome.usable) else study.outcome.kind
    return FeaturePlan(
        spec=spec,
        layout=layout,
        rows=basis.rows,
        labeled_rows=basis.rows,
        copies=copies,
        untestable=np.setdiff1d(np.arange(len(units)), basis.covariate),
        guarantee=_guarantee(spec, AdditiveModel.of(study, basis), kind, numbers=numbers),
        notes=(*study.notes, *_notes(study, basis, sizing.gaps.columns)),
        obstacles=tuple(_dependences(study, basis)),
        obstructed=tuple(np.flatnonzero(basis.shared).tolist()),
        tested_by=_tested_by(spec, kind),
        warnings=(*study.warnings, *warnings),
        features=len(basis.covariate),
        freedom=freedom,
        projected_out=basis.projected_out,
        rows_per_feature=rows_per_feature,
        knockoffs=_knockoffs(spec, units[basis.covariate], basis.rows, basis.projected_out, copies),
    )


def plan_for_rows(spec: Spec, layout: Layout, rows: int, copies: int) -> FeaturePlan:
    """The plan without data, for which every column is taken to be a number."""
    declared, columns, size = spec.parts[0], layout.columns, len(layout.units.of)
    bends = (FREEDOM - 1) * len(set(columns.smooth) & set(columns.given))
    projected_out = 1 + len(columns.given) + len(columns.adjust) + bends
    rows_per_feature = copies + 1 if copies else LEAST_ROWS_PER_TEST
    most = FREEDOM if declared.effects == "smooth" else 1
    freedom = min(most, int((rows - projected_out) / rows_per_feature) // size)
    if not copies and (roomy := min(most, int((rows - projected_out) / USUAL_ROWS_PER_TEST) // size)) > 1:
        freedom = roomy
    if freedom < 1:
        needed = projected_out + math.ceil(rows_per_feature * size)
        raise too_few_rows(
            declared,
            columns=size,
            needed=needed,
            rows=rows,
            copies=copies > 1,
            tests=projected_out + LEAST_ROWS_PER_TEST * size <= rows,
        )
    confounders = [*columns.given, *columns.adjust]
    assumed = AdditiveModel.stated(spec, layout, Flexibility(freedom, MOST_LEVELS), confounders)
    kind = spec.response.kind if spec.response else None
    return FeaturePlan(
        spec=spec,
        layout=layout,
        rows=rows,
        labeled_rows=None,
        copies=copies,
        untestable=np.empty(0, np.int64),
        guarantee=_guarantee(spec, assumed, kind, numbers=True),
        tested_by=_tested_by(spec, kind),
        notes=("With no data, each column is assumed to be a number.",),
        warnings=(),
        features=size * freedom,
        freedom=freedom,
        projected_out=projected_out,
        rows_per_feature=rows_per_feature,
        knockoffs=_knockoffs(spec, np.repeat(layout.units.of, freedom), rows, projected_out, copies),
    )


def not_gaussian(kind: type[Response]) -> list[str]:
    """Why the guarantee is approximate for this kind of response, if it is."""
    if kind.gaussian_noise:
        return []
    article = "An" if kind.kind[0] in "aeiou" else "A"
    return [
        f"{article} {kind.kind} response relies on large samples under 'any', so the guarantee is "
        "approximate."
    ]


def _knockoffs(spec: Spec, units: Array, rows: int, projected_out: int, copies: int) -> Plan | None:
    if not copies:
        return None
    return gram_plan(np.unique(units, return_inverse=True)[1], rows, projected_out, copies, spec.plan)


def _guarantee(
    spec: Spec, assumed: AdditiveModel, fitted: type[Response] | None, *, numbers: bool
) -> Guarantee:
    """`fitted` is the kind of response, if that is known. `numbers` says whether any covariate is one."""
    approximations = []
    if spec.parts[0].effects == "smooth" and numbers and assumed.flexibility.freedom == 1:
        approximations.append(_ONLY_LINES)
    if spec.response and spec.response.kind:
        approximations += not_gaussian(spec.response.kind)
    if spec.rows.dependence:
        approximations.append(
            "The dependence between the rows is estimated, so the guarantee is approximate."
        )
    if spec.rows.weight:
        approximations.append(
            "With weights, the variances are estimated from the residuals, which is approximate."
        )
    return Guarantee("response", assumed.conditions(fitted), tuple(approximations))


def _tested_by(spec: Spec, kind: type[Response] | None) -> str:
    rows, likelihood = spec.rows, kind is not None and not kind.gaussian_noise
    if not (rows.dependence or rows.weight or likelihood):
        return TESTED
    pieces = [
        "each unit is tested given the features of all the others, by the Bayes factor of a line or a curve"
    ]
    if likelihood:
        pieces.append(
            "its scores come from the fit without it, and their tail from the response's likelihood"
        )
    if rows.matched:
        pieces.append(f"the baseline of each {rows.matched.text} is conditioned out")
    if rows.weight:
        pieces.append(f"the fit is weighted by {rows.weight.text}")
    elif rows.dependence and not rows.matched and (kind is None or kind.columns == 1):
        parts = [f"a random intercept for each {word.text}" for word in rows.clusters]
        parts += ["an autoregression in time"] if rows.serial else []
        pieces.append(f"the noise has {' and '.join(parts)}, fitted by restricted likelihood")
    if rows.dependence or rows.weight:
        pieces.append("a robust variance covers what that misses")
    return "; ".join(pieces)


def _notes(study: AdditiveStudy, basis: AdditiveBasis, gapped: Sequence[int]) -> Iterator[str]:
    """`gapped` has the places, among the covariates and then the confounders, of the predicted columns."""
    freedom = basis.flexibility.freedom
    if study.smooth and freedom < FREEDOM:
        shape = "straight lines" if freedom == 1 else f"splines with {freedom} degrees of freedom"
        yield (
            f"The data are too few for the usual {FREEDOM} degrees of freedom, so the effects of numbers are "
            f"{shape}."
        )
    if study.smooth and (
        capped := [j for j, variable in enumerate(basis.variables) if variable.most_freedom < freedom]
    ):
        yield (
            f"Only the clusters inform the curves of {_named(study.layout, np.array(capped))}, so those have "
            f"{count(basis.variables[capped[0]].most_freedom, 'degree')} of freedom."
        )
    if study.design.sets and not study.spec.rows.matched:
        levels, name = len(study.design.sets), study.design.matched
        yield f"Small levels of '{name}' are conditioned out, as {levels:,} matched sets."
    if not study.labeled.all():
        yield _UNLABELED
    if study.layout.columns.components:
        yield _COMPONENTS
    if gapped:
        names = [*study.layout.columns.covariates, *study.allowed_for]
        yield (
            f"The gaps of {listing([names[j] for j in gapped], 6)} are allowed for by what the other columns "
            "predict of them."
        )
    if len(rare := np.flatnonzero(basis.untested_levels)):
        yield f"The rarer levels of {_named(study.layout, rare)} are allowed for, and not tested."
    if basis.shared.any():
        yield (
            f"These columns share exact dependences, and only what is their own is tested: "
            f"{_named(study.layout, np.flatnonzero(basis.shared))}."
        )


def _dependences(study: AdditiveStudy, basis: AdditiveBasis) -> Iterator[str]:
    if basis.shared.any():
        yield (
            f"{_named(study.layout, np.flatnonzero(basis.shared), 20)} depend on one another exactly, so an "
            "effect along those dependences belongs to none of them alone. Leave out the columns that are "
            "made from others, or put them in one group."
        )


def _named(layout: Layout, covariates: Array, most: int = 6) -> str:
    return listing([layout.columns.covariates[j] for j in covariates], most)

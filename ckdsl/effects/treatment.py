"""A treatment's overall effect, and its effect along each column that modifies it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.design.products import Product, ProductTerms
from ckdsl.design.splines import FREEDOM
from ckdsl.design.terms import RARE, Variable
from ckdsl.effects.curves import is_curved, usual_values
from ckdsl.effects.estimates import (
    MISSED_SHARE,
    EffectEstimates,
    allowed_for,
    given_columns,
    rows_for_effects,
)
from ckdsl.effects.fitting import ColumnFit, Noisiness
from ckdsl.effects.models import EffectModel
from ckdsl.effects.rows import Contrast, effect_row, on_scale, quantile
from ckdsl.effects.shapes import shape_of
from ckdsl.effects.steps import named_step
from ckdsl.procedures.interface import Procedure
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response
from ckdsl.study.treatment import ModifierStudy, arm_indicators, arms, comparisons, other_arms

# The effect is also adjusted for the tested columns if they are at most so many.
_MOST_ADJUSTED = 200
# Each modifier takes a regression of its own, so only so many are described.
_MOST_MODIFIERS = 30
# A likelihood's estimates are biased well before it runs out of information, so it gets twice what it needs.
_SPARE = 2


def overall_effect(procedure: Procedure[Any, Any], response: Response) -> list[dict[str, Any]]:
    """Each arm against the reference, with a 95% interval. Nothing selected it, so that is not widened.

    The first rows allow only for what is given, as is right in a randomised trial whatever the columns are.
    If the rows can bear it, the others are adjusted for all the tested columns.
    """
    study, word = procedure.study, procedure.study.spec.treatment
    if word is None:
        return []
    treatment, covariates = arms(study), range(len(study.layout.units.of))
    given = given_columns(study, without=word.text)
    models = {"": EffectModel(given, [treatment], [], full=True)}
    if len(covariates) <= _MOST_ADJUSTED and study.spec.question != "marginal":
        others = [replace(Variable.of(procedure.regressor(j)), most_freedom=1) for j in covariates]
        adjusted = EffectModel(given, [treatment], others, full=True)
        if adjusted.bearable(study.labeled_rows, study.design.most_features(response), spare=_SPARE):
            models[", adjusted for the columns"] = adjusted
    rows = []
    for suffix, model in models.items():
        (fit,) = model.fit(response, Noisiness(rows_for_effects(study), unequal=response.gaussian_noise))
        for arm, term in zip(other_arms(treatment), comparisons(treatment), strict=True):
            weights = 1.0 * (fit.terms.levels == arm)
            if fit.estimated[weights > 0].all():
                estimated = _rows(
                    response, fit, weights, word.text, Contrast(term + suffix, term), MISSED_SHARE
                )
                rows += [row | {"allows_for": "all" if suffix else "given"} for row in estimated]
    return rows


def _rows(
    response: Response, fit: ColumnFit, weights: Array, name: str, contrast: Contrast, alpha: float
) -> list[dict[str, Any]]:
    """The effect that has these `weights` on the coefficients, for each of the response's contrasts."""
    return [
        effect_row(
            response,
            name,
            contrast.of_class(suffix),
            (weights @ fit.coefficients[place], np.sqrt(max(weights @ fit.covariance[place] @ weights, 0))),
            quantile(alpha, fit.freedom),
        )
        for place, suffix in enumerate(response.contrast_names())
    ]


def modifier_effects(
    study: ModifierStudy, plan: Planned, response: Response, leads: Array, fdr: float
) -> EffectEstimates:
    """The treatment's effect in each level of the selected `leads`, or its slope and its curve along them.

    Each is with the other selected columns at their means.
    """
    missed_share, treatment = min(fdr, MISSED_SHARE), arms(study)
    alpha = missed_share * len(leads) / max(plan.testable_units, len(leads), 1)
    indicators, names = arm_indicators(treatment), comparisons(treatment)
    freedom, layout = min(plan.effect_freedom or 1, FREEDOM), plan.layout
    own = [replace(column, most_freedom=freedom) for column in study.own]
    word = study.spec.treatment
    given = [
        replace(column, most_freedom=freedom if curved else 1)
        for column, curved in allowed_for(study, curved=True, without=word.text if word else None)
    ]
    rows: list[dict[str, Any]] = []
    curves = []
    for lead in leads[:_MOST_MODIFIERS].tolist():
        others: list[Variable] = [Product.times(own[j], indicators) for j in leads.tolist() if j != lead]
        model = EffectModel(
            [*given, *own], [Product.times(own[lead], indicators, constant=True)], others, full=False
        )
        (fit,) = model.fit(response, Noisiness(rows_for_effects(study), unequal=True))
        unit, column = layout.units.names[layout.units.of[lead]], layout.columns.covariates[lead]
        if own[lead].numbers is None:
            rows += _in_levels(response, fit, (unit, column), names, alpha)
        else:
            for row, curve in _along(response, fit, (unit, column), names, alpha):
                rows.append(row)
                curves.append(curve)
    turning = {row["name"]: 0 for row in rows if row["course"]}
    return EffectEstimates(rows, curves, missed_share, 1 - alpha, allows_for="selected", directions=turning)


def _contrast(named: tuple[str, str], term: str, change: str, step: float = 1.0) -> Contrast:
    """That of a unit's column, which are `named` in this order."""
    unit, column = named
    return Contrast(f"{column}: {term}", change if column == unit else f"{column}: {change}", step)


def _in_levels(
    response: Response, fit: ColumnFit, named: tuple[str, str], arms: Sequence[str], alpha: float
) -> Iterator[dict[str, Any]]:
    assert isinstance(fit.terms, ProductTerms)
    own, column = fit.terms.own, fit.terms.column
    levels = [level for level in column.listed if column.counts[level] >= RARE]
    for arm, contrast in zip(arms, np.eye(len(arms)), strict=True):
        for level in levels:
            features = np.append(1, (own.levels == level) - column.counts[own.levels] / len(column.levels))
            if fit.estimated[np.kron(np.append(1, own.levels == level), contrast) > 0].all():
                change = f"{arm}, at {column.names[level]}"
                shown = _contrast(named, change, change)
                shared = alpha / len(levels) / len(arms)
                yield from _rows(response, fit, np.kron(features, contrast), named[0], shown, shared)


def _along(
    response: Response, fit: ColumnFit, named: tuple[str, str], arms: Sequence[str], alpha: float
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """For each arm, the slope of its effect along a number, and the curve of that effect."""
    assert isinstance(fit.terms, ProductTerms)
    own, numbers = fit.terms.own, fit.terms.column.numbers
    if own.curve is None or numbers is None:
        return
    x, size = usual_values(numbers), len(own.curve.transform)
    features = np.zeros((1 + own.size, len(x)))
    own.curve.write(x, features[1 : 1 + size])
    features[0], features[1:] = 1, features[1:] * own.natural_sizes[:, None]
    slope = own.curve.slope * own.natural_sizes[0]
    step, per_step = named_step(1 / slope, numbers)
    for number, (arm, contrast) in enumerate(zip(arms, np.eye(len(arms)), strict=True)):
        weights, term = np.kron(features, contrast[:, None]), f"{named[1]}: {arm}"
        line = np.kron(slope * (np.arange(1 + own.size) == 1), contrast)
        shown = _contrast(named, f"{arm}, slope", f"{arm}, {per_step}", step)
        rows = _rows(response, fit, line, named[0], shown, alpha / len(arms))
        for place, (row, suffix) in enumerate(zip(rows, response.contrast_names(), strict=True)):
            curve = fit.coefficients[place] @ weights
            reach = np.sqrt(np.maximum(np.einsum("fx,fx->x", weights, fit.covariance[place] @ weights), 0))
            reach *= quantile(alpha, fit.freedom)
            curved = is_curved(fit, place, np.arange(1, 1 + size) * len(arms) + number)
            bands = zip(("estimate", "low", "high"), (curve, curve - reach, curve + reach), strict=True)
            described = {key: on_scale(response, values) for key, values in bands}
            drawn = {"name": named[0], "term": term + suffix, "x": x.tolist(), **described, "curved": curved}
            yield row | shape_of(row, drawn if curved else None), drawn

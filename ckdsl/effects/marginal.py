"""The effects of columns that were selected one by one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.effects.curves import curves_of, with_splines
from ckdsl.effects.estimates import (
    MISSED_SHARE,
    SHARES,
    EffectEstimates,
    given_columns,
    rows_for_effects,
    taken_as_shares,
)
from ckdsl.effects.fitting import Noisiness
from ckdsl.effects.models import EffectModel
from ckdsl.effects.rows import Contrast, Reported, effect_row, effect_rows, notes_on, quantile
from ckdsl.effects.shapes import with_shapes
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.questions.marginal import MarginalProcedure
from ckdsl.procedures.questions.marginal_tests import are_classes
from ckdsl.responses import Continuous, Response

# Beside a response that is no classes, each effect takes a regression of its own. So only the strongest get
# one, and only those that the text shows get a second, for their curves.
_MOST_REGRESSIONS, _MOST_CURVES = 200, 30


def marginal_effects(
    procedure: MarginalProcedure, plan: Planned, response: Response, leads: Array, fdr: float
) -> EffectEstimates:
    """The effects of the selected units' `leads`, at the level that holds the false coverage rate.

    Between classes they are differences of the column's mean, which exist even where it separates them.
    """
    missed_share = min(fdr, MISSED_SHARE)
    if not len(leads):
        return EffectEstimates(missed_share=missed_share)
    alpha = missed_share * len(leads) / plan.testable_units
    estimate = _between_classes if are_classes(response) else _by_regression
    return replace(estimate(procedure, response, leads, alpha), missed_share=missed_share, level=1 - alpha)


def _titles(procedure: MarginalProcedure, response: Response, leads: Array) -> list[tuple[str, str, str]]:
    """Each lead's unit, its own name, and its scale if it was not taken as recorded."""
    layout, evidence = procedure.study.layout, procedure.marginal.evidence(response)
    logged, shares = np.bincount(evidence.covariates, evidence.logged) > 0, taken_as_shares(procedure.study)
    names = [layout.columns.covariates[j] for j in leads]
    return [
        (layout.units.names[layout.units.of[j]], name, SHARES if name in shares else "log2" * bool(logged[j]))
        for j, name in zip(leads, names, strict=True)
    ]


def _between_classes(
    procedure: MarginalProcedure, response: Response, leads: Array, alpha: float
) -> EffectEstimates:
    evidence = procedure.marginal.evidence(response)
    fits, (variances, freedom) = evidence.fits, evidence.fits.noise()
    first, *others = [(response.levels or ["0", "1"])[int(code)] for code in np.unique(response.values)]
    starts = np.searchsorted(evidence.covariates, [leads, leads + 1])
    # The column is what is explained here, so its effects are a measurement's.
    differences, rows = Continuous(np.empty(0)), []
    for (unit, name, scale), start, end in zip(_titles(procedure, response, leads), *starts, strict=True):
        for j in range(start, end):
            reach = quantile(alpha / len(others) / (end - start), freedom[j])
            measure = f"share of {evidence.levels[j]}" if evidence.levels[j] else scale
            term = f"{name}: {measure}" if measure else name
            for slope, factor, other in zip(fits.slopes[j], fits.factors[j], others, strict=True):
                classes = f"{other} vs {first}"
                change = f"{name}: " * (name != unit) + classes + f", in {measure}" * bool(measure)
                if factor:
                    contrast = Contrast(term if len(others) == 1 else f"{term}, {classes}", change)
                    fitted = slope, np.sqrt(factor * variances[j])
                    rows.append(effect_row(differences, unit, contrast, fitted, reach))
    return EffectEstimates(rows, allows_for="given")


def _by_regression(
    procedure: MarginalProcedure, response: Response, leads: Array, alpha: float
) -> EffectEstimates:
    study, shown = procedure.study, leads[:_MOST_REGRESSIONS]
    columns = [replace(procedure.variable(j), most_freedom=1) for j in shown.tolist()]
    about = zip(_titles(procedure, response, shown), columns, study.effect_alleles(shown), strict=True)
    reported = [
        Reported(unit, name, column, allele, lead=True, scale=scale)
        for (unit, name, scale), column, allele in about
    ]
    model = EffectModel(given_columns(study, components=True), columns, [], full=True, one_by_one=True)
    fits = model.fit(response, Noisiness(rows_for_effects(study), unequal=response.gaussian_noise))
    notes = [f"Only the {len(shown):,} strongest have an effect here."] * (len(shown) < len(leads))
    first = reported[:_MOST_CURVES]
    splined = with_splines(study.design, response, first, replace(model, selected=columns[:_MOST_CURVES]), 2)
    curves = curves_of(response, first, splined, alpha) if splined else []
    rows = with_shapes(effect_rows(response, reported, fits, alpha, gaps_count=False), curves)
    return EffectEstimates(
        rows,
        curves,
        allows_for="given",
        directions={row["name"]: 0 for row in rows if row["course"]},
        notes=[*notes, *notes_on(reported, fits)],
    )

"""The effects of a selection from sums: the pooled ones, and each site's own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import blas_threads
from ckdsl.design.rank import independent
from ckdsl.effects import near_copies
from ckdsl.effects.curves import CURVE_POINTS, MOST_CURVES, fitted_curves
from ckdsl.effects.estimates import MISSED_SHARE, EffectEstimates, members_of
from ckdsl.effects.fitting import ALIASED, ColumnFit, absorbing_features
from ckdsl.effects.rows import (
    Contrast,
    Reported,
    contrasts_of,
    directions_of,
    effect_row,
    effect_rows,
    notes_on,
    quantile,
)
from ckdsl.effects.shapes import with_shapes
from ckdsl.procedures.planned import Planned
from ckdsl.responses import KINDS, Response
from ckdsl.summaries.grading import misfit_seen
from ckdsl.summaries.sites import is_standardised
from ckdsl.summaries.study import SummedStudy


def summed_effects(
    study: SummedStudy, plan: Planned, units: Array, leads: Array, fdr: float
) -> EffectEstimates:
    """Those of the selected `units`, whose strongest covariates are the `leads`, as on the rows."""
    missed_share, table, layout = min(fdr, MISSED_SHARE), study.table, plan.layout
    sites: list[dict[str, Any]] = [
        {"name": site.name, "rows": site.sums.rows, "effects": []} for site in study.sites
    ]
    if not len(units):
        return EffectEstimates(missed_share=missed_share, sites=sites)
    alpha, response = (
        missed_share * len(units) / max(plan.testable_units, len(units)),
        study.response().response,
    )
    # A marker given its close neighbours would have next to no effect of its own.
    markers = "pos" in layout.places or any(study.effect_alleles(leads))
    members = leads.tolist() if markers else members_of(units, leads, layout.units.of)
    first_of = _firsts(study, members, layout.units.of)
    members = [j for j in members if j not in first_of]
    others = [] if markers else np.setdiff1d(study.covariates, members).tolist()
    reported = [
        Reported(
            layout.units.names[layout.units.of[j]],
            table.columns[j].name,
            table.terms[j].column,
            allele,
            lead=j in leads,
            scale=table.columns[j].scale or "",
            copies=tuple(table.columns[copy].name for copy, first in first_of.items() if first == j),
        )
        for j, allele in zip(members, study.effect_alleles(np.array(members)), strict=True)
    ]
    natural = _natural_features(study, [*members, *others], first_of)
    with blas_threads(1):
        weights = study.allowances.weights
        fits = _fits(study, members, natural, study.held, weights, study.rows)
        rows = effect_rows(response, reported, fits, alpha, gaps_count=True)
        own = (
            [_of_site(study, site, members, natural, reported) for site in range(len(sites))]
            if sites[1:]
            else []
        )
    curves = list(_curves(response, reported, fits, alpha))
    rows = with_shapes(rows, curves)
    for row in rows:
        key = row["name"], row["term"]
        row["heterogeneity"] = _heterogeneity([each[key] for each in own if key in each])
        contrast = Contrast(row["term"], row["change"], row["step"])
        for site, fitted in zip(sites, own, strict=False):
            if key in fitted:
                estimate, error, freedom = fitted[key]
                reach = quantile(MISSED_SHARE, freedom)
                site["effects"].append(effect_row(response, row["name"], contrast, (estimate, error), reach))
    return EffectEstimates(
        rows=rows,
        curves=curves[:MOST_CURVES],
        missed_share=missed_share,
        level=1 - alpha,
        allows_for="selected" if markers else "all",
        directions=directions_of(rows, {each.name for each in reported if not each.lead}, ratio=False),
        notes=[*notes_on(reported, fits), *_notes(study)],
        sites=sites,
    )


def _firsts(study: SummedStudy, members: Sequence[int], unit_of: Array) -> dict[int, int]:
    """Each of the `members` that is a near copy of an earlier one of its group, with the first of those."""
    table = study.table
    first_of: dict[int, int] = {}
    lines = [j for j in members if table.terms[j].lines == 1]
    for _, of_unit in groupby(lines, unit_of.__getitem__):
        group = list(of_unit)
        features = np.array([table.features(j)[:, 0] for j in group])
        features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-300)
        firsts = near_copies.firsts(features @ features.T).tolist()
        first_of |= {j: group[first] for j, first in zip(group, firsts, strict=True) if j != group[first]}
    return first_of


def _natural_features(study: SummedStudy, columns: Sequence[int], first_of: dict[int, int]) -> list[Array]:
    """Those of each column, at their natural sizes. A near copy has only what its first does not predict."""
    natural = {j: study.table.features(j) * study.table.terms[j].natural_sizes for j in columns}
    for copy, first in first_of.items():
        left = natural[copy] - natural[first] @ np.linalg.lstsq(natural[first], natural[copy])[0]
        natural[copy] = left[:, np.square(left).sum(axis=0) > ALIASED * np.square(natural[copy]).sum(axis=0)]
    return list(natural.values())


def _fits(
    study: SummedStudy,
    members: Sequence[int],
    features: Sequence[Array],
    held: Array,
    weights: Array,
    rows: int,
) -> list[ColumnFit]:
    """The `members`' parts of the regression of so many `rows` on what is `held` and on the `features`.

    The members' are the first. The `weights` are of the stand-in's rows. Of columns that are dependent, the
    later give way.
    """
    table, natural = study.table, np.hstack(features)
    design, y = np.hstack([held, weights[:, None] * natural]), weights * table.response
    starts = np.cumsum([held.shape[1], *(block.shape[1] for block in features)])
    gram, squares = design.T @ design, np.append(np.ones(held.shape[1]), np.square(natural).sum(axis=0))
    kept, factor = independent(gram, ALIASED * squares)
    absorbing = absorbing_features(gram, kept, np.arange(starts[len(members)], starts[-1]), squares)
    root = np.zeros((len(gram), len(factor)))
    root[kept] = np.linalg.inv(factor).T
    coefficients, freedom = root @ (y @ design @ root), rows - 1 - len(factor)
    variance = np.sum((y - design @ coefficients) ** 2) / freedom
    return [
        ColumnFit(
            terms=table.terms[j],
            coefficients=coefficients[None, start:end],
            covariance=variance * (root[start:end] @ root[start:end].T)[None],
            freedom=freedom,
            estimated=kept[start:end],
            absorbs=bool(absorbing[start:end].any()),
            steadied=False,
        )
        for j, start, end in zip(members, starts, starts[1:], strict=False)
    ]


def _of_site(
    study: SummedStudy,
    site: int,
    members: Sequence[int],
    natural: Sequence[Array],
    reported: Sequence[Reported],
) -> dict[tuple[str, str], tuple[float, float, float]]:
    """By its unit and term, each of a site's own effects: the estimate, its error, and its freedom."""
    table, own = study.table, 1.0 * (study.table.site == site)
    held = own[:, None] * table.side_by_side(range(len(study.covariates), len(table.terms)))
    fits, found = _fits(study, members, natural, held, own, int(table.counts[site])), {}
    for j, column, fit in zip(members, reported, fits, strict=True):
        for feature, per_unit, shown in contrasts_of(column, fit.terms, gaps_count=True):
            if not (fit.estimated[feature] and table.has_reference(j, site)):
                continue
            contrast = np.eye(fit.terms.size)[feature]
            if fit.terms.curve:
                # The bends are orthogonal to the line on the pooled rows, and not on this site's.
                features = own[:, None] * table.features(j)
                contrast = features[:, 0] @ features / (features[:, 0] @ features[:, 0])
            error = np.sqrt(max(contrast @ fit.covariance[0] @ contrast, 0))
            found[column.unit, shown.term] = (
                per_unit * fit.coefficients[0] @ contrast,
                per_unit * error,
                fit.freedom,
            )
    return found


def _heterogeneity(fitted: Sequence[tuple[float, float, float]]) -> float | None:
    """The p-value of Cochran's Q for the sites' estimates, if there are several."""
    if len(fitted) < 2 or not all(error > 0 for _, error, _ in fitted):
        return None
    values, errors, _ = np.array(fitted).T
    mean = np.average(values, weights=(errors.min() / errors) ** 2)
    return float(chdtrc(len(values) - 1, np.sum(((values - mean) / errors) ** 2)))


def _curves(
    response: Response, reported: Sequence[Reported], fits: Sequence[ColumnFit], alpha: float
) -> Iterator[dict[str, Any]]:
    """Each curve runs between its outer knots."""
    for column, fit in zip(reported, fits, strict=True):
        if (knots := column.column.numbers) is not None and len(knots) and column.allele is None:
            x = np.linspace(knots[0], knots[-1], CURVE_POINTS)
            yield from fitted_curves(response, column, fit, x, alpha)


def _notes(study: SummedStudy) -> Iterator[str]:
    if is_standardised(study.sites[0].sums):
        yield "The summary has correlations, so every unit, the response's too, is one standard deviation."
    if KINDS[study.response().description["kind"]].ratio:
        yield (
            "A ratio needs the rows. These effects are by least squares, so their intervals are approximate."
        )
    elif misfit_seen(study):
        yield (
            "The intervals assume an additive response with one variance, on which the sites' rows cast "
            "doubt."
        )

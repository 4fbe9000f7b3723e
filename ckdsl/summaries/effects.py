"""The effects of a selection from sums: the pooled ones, and each site's own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import blas_threads
from ckdsl.design.rank import independent
from ckdsl.effects import estimates
from ckdsl.effects.estimates import MISSED_SHARE, EffectEstimates, Reported
from ckdsl.effects.fitting import ALIASED, ColumnFit, absorbing_features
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
    members = leads.tolist() if markers else estimates.members_of(units, leads, layout.units.of)
    others = [] if markers else np.setdiff1d(study.covariates, members).tolist()
    reported = [
        Reported(
            layout.units.names[layout.units.of[j]], _term(study, j), table.terms[j].column, allele, j in leads
        )
        for j, allele in zip(members, study.effect_alleles(np.array(members)), strict=True)
    ]
    with blas_threads(1):
        weights = study.allowances.weights
        fits = _fits(study, members, others, study.held, weights, study.rows)
        rows = estimates.effect_rows(response, reported, fits, alpha, gaps_count=True)
        own = (
            [_of_site(study, site, members, others, reported) for site in range(len(sites))]
            if sites[1:]
            else []
        )
    curves = list(_curves(response, reported, fits, alpha))
    curved = {(curve["name"], curve["term"]) for curve in curves if curve["curved"]}
    for row in rows:
        key = row["name"], row["term"]
        row |= {
            "curved": key in curved,
            "heterogeneity": _heterogeneity([each[key] for each in own if key in each]),
        }
        for site, fitted in zip(sites, own, strict=False):
            if key in fitted:
                estimate, error, freedom = fitted[key]
                reach = estimates.quantile(MISSED_SHARE, freedom)
                site["effects"].append(
                    estimates.effect_row(response, *key, (estimate, error), reach, row["step"])
                )
    return EffectEstimates(
        rows=rows,
        curves=curves[: estimates.MOST_CURVES],
        missed_share=missed_share,
        level=1 - alpha,
        allows_for="selected" if markers else "all",
        directions=estimates.directions_of(
            rows, {each.name for each in reported if not each.lead}, ratio=False
        ),
        notes=[*estimates.notes_on(reported, fits), *_notes(study)],
        sites=sites,
    )


def _term(study: SummedStudy, j: int) -> str:
    column = study.table.columns[j]
    return f"{column.name}: {column.scale}" if column.scale else column.name


def _fits(
    study: SummedStudy, members: Sequence[int], others: Sequence[int], held: Array, weights: Array, rows: int
) -> list[ColumnFit]:
    """The `members`' parts of the regression of so many `rows` on what is `held`, them and the `others`.

    The `weights` are of the stand-in's rows. Of columns that are dependent, the later give way.
    """
    table, columns = study.table, [*members, *others]
    natural = np.hstack([table.features(j) * table.terms[j].natural_sizes for j in columns])
    design, y = np.hstack([held, weights[:, None] * natural]), weights * table.response
    starts = np.cumsum([held.shape[1], *(table.terms[j].size for j in columns)])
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
    study: SummedStudy, site: int, members: Sequence[int], others: Sequence[int], reported: Sequence[Reported]
) -> dict[tuple[str, str], tuple[float, float, float]]:
    """By its unit and term, each of a site's own effects: the estimate, its error, and its freedom."""
    table, own = study.table, 1.0 * (study.table.site == site)
    held = own[:, None] * table.side_by_side(range(len(study.covariates), len(table.terms)))
    fits, found = _fits(study, members, others, held, own, int(table.counts[site])), {}
    for j, column, fit in zip(members, reported, fits, strict=True):
        for feature, term, per_unit, _ in estimates.contrasts_of(column, fit.terms, gaps_count=True):
            if not (fit.estimated[feature] and table.has_reference(j, site)):
                continue
            contrast = np.eye(fit.terms.size)[feature]
            if fit.terms.curve:
                # The bends are orthogonal to the line on the pooled rows, and not on this site's.
                features = own[:, None] * table.features(j)
                contrast = features[:, 0] @ features / (features[:, 0] @ features[:, 0])
            error = np.sqrt(max(contrast @ fit.covariance[0] @ contrast, 0))
            found[column.unit, term] = (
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
            x = np.linspace(knots[0], knots[-1], estimates.CURVE_POINTS)
            yield from estimates.fitted_curves(response, column, fit, x, alpha)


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

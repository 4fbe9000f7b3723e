"""Each selected column's effect, with an interval that allows for its selection."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.design.splines import FREEDOM, USUAL_RANGE
from ckdsl.design.terms import POOLED, Terms, Variable
from ckdsl.effects.fitting import ColumnFit, Noisiness
from ckdsl.effects.models import EffectModel, fullest_model
from ckdsl.errors import listing
from ckdsl.procedures.interface import Adaptations, Procedure
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response
from ckdsl.study.rows import RowDesign, cluster_codes
from ckdsl.study.study import Study

COLUMNS = ("name", "term", "estimate", "low", "high", "scale")
# The false coverage rate, unless the false discovery rate is lower.
MISSED_SHARE = 0.05
# To bound the time, a regression has all the tested columns only if they are at most so many.
_MOST_TESTED = 1_000
# Under a declared model they may also take only this share of the features that the response can bear. Such
# a model selects well where a regression on all the columns would say next to nothing.
_ROOMY = 0.6
# Clusters beyond this number get random intercepts, as their indicators would fill the design.
_MOST_INDICATORS = 1_000
# To keep the output readable, it has at most so many members of a group, levels of a label, and curves.
_MOST_MEMBERS, _MOST_REPORTED_LEVELS, MOST_CURVES = 20, 100, 60
# A curve is drawn through so many points. One that needs a regression of its own gets so many rows.
CURVE_POINTS, _CURVE_ROWS = 25, 10_000
# An effect is marked as curved if its bends are significant at this level, so that one straight effect in a
# hundred is, and have this share of the curve's variance. Below it the line is within a tenth of the curve.
_CURVED_LEVEL, _CURVED_SHARE = 0.01, 0.01


@dataclass(frozen=True)
class Reported:
    """A `column` of a selected `unit`, by its `name`. A marker has the `allele` that it counts."""

    unit: str
    name: str
    column: Variable
    allele: str | None
    lead: bool


@dataclass(frozen=True)
class EffectEstimates:
    """The effects of a selection, as plain data.

    Attributes
    ----------
    rows : list of dict
        One for each number and level, with the `COLUMNS`. `step` is the change that a plot shows, which is a
        standard deviation for a measurement and otherwise 1. `curved` marks a number whose effect is not
        straight, so that its estimate is only the slope of the best straight line.
    curves : list of dict
        Each measurement's fitted curve: its `name` and `term`, and at each `x`, an `estimate`, `low` and
        `high`. It also says whether it is `curved`.
    missed_share : float
        The false coverage rate: the expected share of the selected units with an interval that misses.
    level : float
        The confidence level of one unit's intervals together.
    allows_for : {"all", "selected", "none", "given"}
        Which of the other tested columns the regression has. It has only the given ones if the question is
        marginal. With "selected" or "none", the selection chose the regression, and the intervals only
        describe.
    treatment : list of dict
        The overall effect of each arm of the model's treatment, in rows like those.
    directions : dict
        The sign of each unit's lead, where that has one effect.
    sites : list of dict
        For a run from summaries, each site's `name`, its `rows`, and its own `effects`, in rows like those.
    notes : list of str
        What the user should know of them.
    """

    rows: list[dict[str, Any]] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)
    missed_share: float = MISSED_SHARE
    level: float = 1 - MISSED_SHARE
    allows_for: str = "all"
    directions: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    treatment: list[dict[str, Any]] = field(default_factory=list)
    sites: list[dict[str, Any]] = field(default_factory=list)

    @property
    def descriptive(self) -> bool:
        """Whether the intervals only describe."""
        return self.allows_for in ("selected", "none")

    @property
    def curved(self) -> list[str]:
        """The terms whose effect is not straight."""
        return [row["term"] for row in self.rows if row.get("curved")]

    def to_dict(self) -> dict[str, Any]:
        """As a run's record keeps them."""
        kept = (
            "rows",
            "curves",
            "missed_share",
            "level",
            "allows_for",
            "notes",
            "descriptive",
            "curved",
            "treatment",
            "sites",
        )
        return {key: getattr(self, key) for key in kept}


def estimate_effects(
    procedure: Procedure[Any, Any],
    plan: Planned,
    response: Response,
    *,
    units: Array,
    leads: Array,
    fdr: float,
    adaptations: Adaptations,
) -> EffectEstimates:
    """The effects of the selected `units`, strongest first, whose strongest covariates are the `leads`.

    With R of m units selected, each has the level 1 − qR/m, which holds the false coverage rate at q
    (Benjamini and Yekutieli 2005). A unit with several effects shares that among them. The regression follows
    the tests' `adaptations`.
    """
    missed_share = min(fdr, MISSED_SHARE)
    if not len(units):
        return EffectEstimates(missed_share=missed_share)
    alpha = missed_share * len(units) / max(plan.testable_units, len(units))
    with threads.working(procedure.study.jobs):
        reported, model = _choose(procedure, plan, response, units, leads, curves_found=adaptations.curved)
        if model is None:
            note = "The rows are too few, beside the columns that are allowed for, to estimate any effect."
            return EffectEstimates(missed_share=missed_share, allows_for="none", notes=[note])
        fits = model.fit(response, Noisiness(rows_for_effects(procedure.study), adaptations.robust))
        gaps_count = plan.guarantee.rests_on == "response"
        rows = effect_rows(response, reported, fits, alpha, gaps_count=gaps_count)
        curves = list(_curves(plan, procedure.study.design, response, reported, model, fits, alpha))
    curved = {(curve["name"], curve["term"]) for curve in curves if curve["curved"]}
    return EffectEstimates(
        rows=[row | {"curved": (row["name"], row["term"]) in curved} for row in rows],
        curves=curves[: MOST_CURVES * len(response.contrast_names())],
        missed_share=missed_share,
        level=1 - alpha,
        allows_for="all" if model.full else "none" if model.one_by_one and len(reported) > 1 else "selected",
        directions=directions_of(
            rows, {column.name for column in reported if not column.lead}, ratio=response.ratio
        ),
        notes=notes_on(reported, fits),
    )


def rows_for_effects(study: Study) -> RowDesign:
    """The rows as they arose. Inferred families, or too many for indicators, get random intercepts."""
    confounders = study.confounders
    labels = {
        name: confounders.given[name] for name in confounders.stratifying if name != study.design.matched
    }
    labels = {name: cells for name, cells in labels.items() if cells.nunique() > _MOST_INDICATORS}
    if confounders.families is not None and confounders.families.max() > 0:
        labels["inferred families"] = pd.Series(confounders.families).where(confounders.families >= 0)
    if not labels:
        return study.design
    clusters = {name: cluster_codes(cells[study.labeled]) for name, cells in labels.items()}
    return replace(study.design, clusters=clusters)


def _choose(
    procedure: Procedure[Any, Any],
    plan: Planned,
    response: Response,
    units: Array,
    leads: Array,
    *,
    curves_found: bool,
) -> tuple[list[Reported], EffectModel | None]:
    """The columns whose effects are reported, and their regression.

    Where all the columns can be in it, each member of a selected group is reported, and otherwise its lead.
    Markers never all can: a lead given its close neighbours would have next to no effect of its own.
    """
    study, layout = procedure.study, plan.layout
    names, unit_of = layout.columns.covariates, layout.units.of
    curved = plan.effect_freedom is not None and plan.effect_freedom > 1
    confounders = allowed_for(study, curved=curved)

    def report(covariates: Sequence[int]) -> list[Reported]:
        alleles = study.effect_alleles(np.array(covariates))
        return [
            Reported(
                layout.units.names[unit_of[j]],
                names[j],
                procedure.variable(j),
                allele,
                j in leads,
            )
            for j, allele in zip(covariates, alleles, strict=True)
        ]

    reported, room = report(leads.tolist()), study.design.most_features(response)
    markers = "pos" in layout.places or any(column.allele for column in reported)
    most = room * (1 if plan.effect_freedom else _ROOMY)
    if not markers and len(names) <= min(_MOST_TESTED, most):
        members = members_of(units, leads, unit_of)
        whole_groups = report(members) if len(members) > len(leads) else reported
        unreported = np.setdiff1d(np.arange(len(names)), members).tolist()
        # The components are sums of the columns, so a regression on them all has allowed for those too.
        model = fullest_model(
            response,
            room,
            confounders=confounders,
            selected=[column.column for column in whole_groups],
            others=lambda: [procedure.variable(j) for j in unreported],
            freedom=FREEDOM if curves_found else plan.effect_freedom or 1,
        )
        if model is not None and model.full:
            return whole_groups, model
    selected = [column.column for column in reported]
    return reported, fullest_model(
        response,
        room,
        confounders=allowed_for(study, curved=curved, components=True),
        selected=selected,
        others=None,
        freedom=1,
    )


def members_of(units: Array, leads: Array, unit_of: Array) -> list[int]:
    """The covariates of the selected `units` whose effects are reported, with each one's lead first."""
    members = []
    for unit, lead in zip(units.tolist(), leads.tolist(), strict=True):
        others = [j for j in np.flatnonzero(unit_of == unit).tolist() if j != lead]
        members += [lead, *others[: _MOST_MEMBERS - 1]]
    return members


def allowed_for(
    study: Study, *, curved: bool, components: bool = False, without: str | None = None
) -> list[tuple[Variable, bool]]:
    """The confounders of a regression, but for the one that it is `without`, and whether each has a curve.

    All numbers have one if they are `curved`. The principal `components` are there if asked for.
    """
    confounders = study.confounders
    apart = {
        study.design.matched,
        without,
        *(rows_for_effects(study).clusters if confounders.stratifying else ()),
    }
    columns = [
        (Variable.of(cells[study.labeled]), curved or name in confounders.smooth)
        for name, cells in {**confounders.given, **confounders.adjust}.items()
        if name not in apart
    ]
    lines = [*study.time_features, *(confounders.components[study.labeled].T if components else ())]
    return columns + [(_as_line(feature), False) for feature in lines]


def given_columns(study: Study, *, components: bool = False, without: str | None = None) -> list[Variable]:
    """What is `allowed_for`, each number as a line unless the model calls it smooth."""
    columns = allowed_for(study, curved=False, components=components, without=without)
    return [replace(column, most_freedom=FREEDOM if curved else 1) for column, curved in columns]


def _as_line(feature: Array) -> Variable:
    return Variable(feature, np.zeros(len(feature), np.int8), np.array([len(feature)]), distinct=len(feature))


def effect_rows(
    response: Response,
    reported: Sequence[Reported],
    fits: Sequence[ColumnFit],
    alpha: float,
    *,
    gaps_count: bool,
) -> list[dict[str, Any]]:
    """A row for each effect. If `gaps_count`, being missing is a level of a label."""
    effects = []
    for column, fit in zip(reported, fits, strict=True):
        for feature, label, per_unit, step in contrasts_of(column, fit.terms, gaps_count=gaps_count):
            for place, suffix in enumerate(response.contrast_names() if fit.estimated[feature] else ()):
                estimate = fit.coefficients[place, feature] * per_unit
                error = np.sqrt(max(fit.covariance[place, feature, feature], 0)) * per_unit
                effects.append((column, label + suffix, estimate, error, fit.freedom, step))
    per_unit_count = Counter(column.unit for column, *_ in effects)
    return [
        effect_row(
            response,
            column.unit,
            label,
            (estimate, error),
            quantile(alpha / per_unit_count[column.unit], freedom),
            step,
        )
        | {"column": column.name}
        for column, label, estimate, error, freedom, step in effects
    ]


def effect_row(
    response: Response, name: str, term: str, fitted: tuple[float, float], reach: float, step: float
) -> dict[str, Any]:
    """A row of the effects, from a `fitted` estimate and its error. The interval has a `reach` of errors."""
    estimate, error = fitted
    values = on_scale(response, estimate + reach * error * np.array([0, -1, 1]))
    return dict(zip(COLUMNS, (name, term, *values, response.scale), strict=True)) | {
        "step": step,
        "curved": False,
    }


def contrasts_of(
    reported: Reported, terms: Terms, *, gaps_count: bool
) -> Iterator[tuple[int, str, float, float]]:
    """Each effect's feature, its name, the factor to the column's own unit, and the step that is plotted.

    A number's bends are orthogonal to its line, whose slope is so that of the line nearest to the curve.
    """
    column, name = terms.column, reported.name
    per_number = name if reported.allele is None else f"{name}: allele {reported.allele}"
    if terms.curve:
        slope = float(terms.curve.slope * terms.natural_sizes[0])
        yield 0, per_number, slope, 1 / slope if _measured(reported) else 1.0
    elif column.spacing:
        yield 0, per_number, 1 / column.spacing, 1.0
    else:
        for feature, level in enumerate(terms.levels[: _MOST_REPORTED_LEVELS - 1].tolist()):
            if column.names[level] != POOLED and (gaps_count or level != column.missing):
                label = f"{column.names[level]} vs {column.names[column.reference]}"
                yield feature, label if reported.unit == name else f"{name}: {label}", 1.0, 1.0


def _measured(reported: Reported) -> bool:
    return reported.column.numbers is not None and reported.allele is None


def _curves(
    plan: Planned,
    design: RowDesign,
    response: Response,
    reported: Sequence[Reported],
    model: EffectModel,
    fits: Sequence[ColumnFit],
    alpha: float,
) -> Iterator[dict[str, Any]]:
    """Each measurement's fitted curve about its mean, with a band that holds at each point by itself.

    A declared model says nothing of the curves' shape, and its effects are slopes. So its curves come from a
    second regression with splines, on a sample of the rows, if those can bear it.
    """
    measured = [j for j, column in enumerate(reported) if _measured(column)]
    if measured and plan.effect_freedom is None and not model.one_by_one:
        rows = design.sample(len(response.values), _CURVE_ROWS)
        splined = [
            replace(column, most_freedom=FREEDOM) if j in measured[:MOST_CURVES] else column
            for j, column in enumerate(model.selected)
        ]
        confounders, selected, others = (
            [column.on(rows) if len(rows) < len(response.values) else column for column in columns]
            for columns in (model.confounders, splined, model.others)
        )
        second, sample = EffectModel(confounders, selected, others, model.full), response.on(rows)
        design = design.on(rows)
        bearable = second.bearable(len(rows), design.most_features(sample), spare=2)
        if bearable and sample.contrast_names() == response.contrast_names():
            fits = second.fit(sample, Noisiness(design, unequal=False))
    for j in measured:
        if (numbers := fits[j].terms.column.numbers) is not None:
            yield from fitted_curves(response, reported[j], fits[j], usual_values(numbers), alpha)


def fitted_curves(
    response: Response, reported: Reported, fit: ColumnFit, x: Array, alpha: float
) -> Iterator[dict[str, Any]]:
    """A measurement's curve at the points `x`, for each of the response's contrasts."""
    if (spline := fit.terms.curve) is None or not fit.estimated[: len(spline.transform)].any():
        return
    features = np.zeros((fit.terms.size, len(x)))
    spline.write(x, features[: len(spline.transform)])
    features *= fit.terms.natural_sizes[:, None]
    for place, suffix in enumerate(response.contrast_names()):
        curve = fit.coefficients[place] @ features
        variances = np.einsum("fx,fx->x", features, fit.covariance[place] @ features)
        reach = np.sqrt(np.maximum(variances, 0)) * quantile(alpha, fit.freedom)
        yield {
            "name": reported.unit,
            "term": reported.name + suffix,
            "x": x.tolist(),
            "estimate": on_scale(response, curve),
            "low": on_scale(response, curve - reach),
            "high": on_scale(response, curve + reach),
            "curved": is_curved(fit, place, np.arange(len(spline.transform))),
        }


def is_curved(fit: ColumnFit, contrast: int, spline: Array) -> bool:
    """Whether the features of a `spline`, of which the first is its line, have bends that matter."""
    bends = spline[1:][fit.estimated[spline[1:]]]
    coefficients, covariance = fit.coefficients[contrast], fit.covariance[contrast]
    # The features are uncorrelated and have variance 1, so their squared coefficients share out the curve's.
    if np.square(coefficients[bends]).sum() <= _CURVED_SHARE * np.square(coefficients[spline]).sum():
        return False
    wald = coefficients[bends] @ np.linalg.pinv(covariance[np.ix_(bends, bends)]) @ coefficients[bends]
    return bool(fdtrc(len(bends), min(fit.freedom, 1e9), wald / len(bends)) < _CURVED_LEVEL)


def usual_values(numbers: Array) -> Array:
    """Evenly spaced points between a spline's outer knots, or if those are one, over all the `numbers`."""
    low, high = np.quantile(numbers[~np.isnan(numbers)], USUAL_RANGE)
    if low == high:
        low, high = np.nanmin(numbers), np.nanmax(numbers)
    return np.linspace(low, high, CURVE_POINTS)


def quantile(alpha: float, freedom: float) -> float:
    """The reach of a two-sided interval that misses with the chance `alpha`, in standard errors."""
    return float(-stdtrit(min(freedom, 1e12), alpha / 2))


def on_scale(response: Response, values: Array) -> list[float]:
    """Ratios from their logarithms, or differences in the response's own unit, kept finite for JSON."""
    with np.errstate(over="ignore"):
        differences = np.nan_to_num(values * response.unit, nan=np.nan)
    return list((np.exp(np.clip(values, -700, 700)) if response.ratio else differences).tolist())


def directions_of(rows: Sequence[dict[str, Any]], members: Collection[str], *, ratio: bool) -> dict[str, int]:
    """The sign of each unit's lead, where that has one effect. The other `members` of groups do not count."""
    of_leads = [row for row in rows if row["column"] not in members]
    counts = Counter(row["name"] for row in of_leads)
    return {
        row["name"]: int(np.sign(row["estimate"] - ratio)) for row in of_leads if counts[row["name"]] == 1
    }


def notes_on(reported: Sequence[Reported], fits: Sequence[ColumnFit]) -> list[str]:
    """What the user should know of the `fits`."""
    named = list(zip((column.name for column in reported), fits, strict=True))
    notes = []
    if fixed := [name for name, fit in named if not fit.estimated.any()]:
        notes.append(f"Other columns fix {listing(fixed)}, so no effect is given there.")
    if absorbing := [name for name, fit in named if fit.absorbs]:
        notes.append(
            f"The effects of {listing(absorbing)} take in part of those of columns that depend on "
            "them exactly."
        )
    if any(fit.steadied for fit in fits):
        notes.append(
            "Some columns separate the outcomes, so their effects have no finite estimate. A weak "
            "prior (a normal law of standard deviation 2.5, on the scale of logarithms) keeps them finite."
        )
    return notes

"""Each selected column's effect, with an interval that allows for its selection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.design.splines import FREEDOM
from ckdsl.design.terms import Variable
from ckdsl.effects.curves import MOST_CURVES, curves_of, with_splines
from ckdsl.effects.fitting import ColumnFit, Noisiness
from ckdsl.effects.models import EffectModel, fullest_model
from ckdsl.effects.near_copies import firsts_among, own_part
from ckdsl.effects.rows import Reported, directions_of, effect_rows, notes_on
from ckdsl.effects.shapes import with_shapes
from ckdsl.procedures.interface import Adaptations, Procedure
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response
from ckdsl.study.rows import RowDesign, cluster_codes
from ckdsl.study.study import Study

SHARES = "log2 share"
# The false coverage rate, unless the false discovery rate is lower.
MISSED_SHARE = 0.05
# To bound the time, a regression has all the tested columns only if they are at most so many.
_MOST_TESTED = 1_000
# Under a declared model they may also take only this share of the features that the response can bear. Such
# a model selects well where a regression on all the columns would say next to nothing.
_ROOMY = 0.6
# Clusters beyond this number get random intercepts, as their indicators would fill the design.
_MOST_INDICATORS = 1_000
# To keep the output readable, it has at most so many members of a group.
_MOST_MEMBERS = 20


@dataclass(frozen=True)
class EffectEstimates:
    """The effects of a selection, as plain data.

    Attributes
    ----------
    rows : list of dict
        One for each number and level, with the `COLUMNS`, which are for one of the column's own unit. The
        reports show those three figures `for_step`, for the `step` that `change` names. `curved` marks a
        number whose effect is not straight, so that its estimate is only the slope of the best straight line.
        If the curve belies that slope's sign, `course` describes it. A joint effect lists the near `copies`.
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
        reported, model = _choose(
            procedure, plan, response, units, leads, curves_found=bool(adaptations.curved)
        )
        if model is None:
            note = "The rows are too few, beside the columns that are allowed for, to estimate any effect."
            return EffectEstimates(missed_share=missed_share, allows_for="none", notes=[note])
        noisiness = Noisiness(rows_for_effects(procedure.study), adaptations.robust)
        fits = model.fit(response, noisiness)
        if not (model.full or model.one_by_one) and reported[1:] and fits[0].steadied:
            # Together the selected columns separate the outcomes, and no figure would say anything.
            model = replace(model, one_by_one=True)
            fits = model.fit(response, noisiness)
        gaps_count = plan.guarantee.rests_on == "response"
        rows = effect_rows(response, reported, fits, alpha, gaps_count=gaps_count)
        splined = _splined(plan, procedure.study.design, response, reported, model, adaptations)
        curves = curves_of(response, reported, splined or fits, alpha)
    rows = with_shapes(rows, curves)
    return EffectEstimates(
        rows=rows,
        curves=curves[: MOST_CURVES * len(response.contrast_names())],
        missed_share=missed_share,
        level=1 - alpha,
        allows_for="all" if model.full else "none" if model.one_by_one and len(reported) > 1 else "selected",
        directions=directions_of(
            rows, {column.name for column in reported if not column.lead}, ratio=response.ratio
        ),
        notes=notes_on(reported, fits),
    )


def _splined(
    plan: Planned,
    design: RowDesign,
    response: Response,
    reported: Sequence[Reported],
    model: EffectModel,
    adaptations: Adaptations,
) -> list[ColumnFit] | None:
    """The fits that give the curves, where the `model` of the effects has only lines."""
    if model.one_by_one:
        return None  # The rows could not even bear the lines together.
    if plan.effect_freedom is None:
        # A declared model says nothing of the curves' shape.
        return with_splines(design, response, reported, model, spare=2)
    if (plan.effect_freedom > 1 or adaptations.curved) and model.selected[0].most_freedom == 1:
        # The tests had curves, so a finding may have no slope at all. These only describe, and a likelihood
        # may make do with half its usual events.
        return with_splines(design, response, reported, model, spare=0.5 if response.ratio else 1)
    return None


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

    Where all the columns can be in it, each member of a selected group is reported, with near copies as one.
    Otherwise its lead is. Markers never all can: a lead given its close neighbours would have next to no
    effect of its own.
    """
    study, layout = procedure.study, plan.layout
    names, unit_of = layout.columns.covariates, layout.units.of
    curved = plan.effect_freedom is not None and plan.effect_freedom > 1
    confounders, shares = allowed_for(study, curved=curved), taken_as_shares(study)

    def report(covariates: Sequence[int]) -> list[Reported]:
        alleles = study.effect_alleles(np.array(covariates))
        return [
            Reported(
                layout.units.names[unit_of[j]],
                names[j],
                procedure.variable(j),
                allele,
                j in leads,
                SHARES * (names[j] in shares),
            )
            for j, allele in zip(covariates, alleles, strict=True)
        ]

    reported, room = report(leads.tolist()), study.design.most_features(response)
    markers = "pos" in layout.places or any(column.allele for column in reported)
    most = room * (1 if plan.effect_freedom else _ROOMY)
    if not markers and len(names) <= min(_MOST_TESTED, most):
        members = members_of(units, leads, unit_of)
        freedom = FREEDOM if curves_found else plan.effect_freedom or 1
        whole_groups, own_parts = _joined(report(members) if len(members) > len(leads) else reported, freedom)
        unreported = np.setdiff1d(np.arange(len(names)), members).tolist()
        # The components are sums of the columns, so a regression on them all has allowed for those too.
        model = fullest_model(
            response,
            room,
            confounders=confounders,
            selected=[column.column for column in whole_groups],
            others=lambda: [*own_parts, *(procedure.variable(j) for j in unreported)],
            freedom=freedom,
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


def _joined(members: Sequence[Reported], freedom: int) -> tuple[list[Reported], list[Variable]]:
    """The `members` with each set of near copies as its first, and what that leaves of the others."""
    reported, own_parts = [], []
    for _, of_unit in groupby(members, lambda member: member.unit):
        group = list(of_unit)
        firsts = firsts_among([member.column for member in group]).tolist() if group[1:] else [0]
        for place in dict.fromkeys(firsts):
            first, *copies = (member for member, own in zip(group, firsts, strict=True) if own == place)
            reported.append(replace(first, copies=tuple(copy.name for copy in copies)))
            own_parts += [part for copy in copies for part in own_part(copy.column, first.column, freedom)]
    return reported, own_parts


def taken_as_shares(study: Study) -> set[str]:
    """The covariates that are counts, and were taken as the logarithms of their shares."""
    parts = zip(study.spec.parts, study.layout.columns.parts, strict=True)
    return {name for part, names in parts if part.shares for name in names}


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

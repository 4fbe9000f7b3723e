"""The driver. It chains the phases of an analysis, and passes on the warnings that they return.

bind the data -> plan -> rehearse -> read the response -> screen -> apply the method -> grade -> effects
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.analysis import record, rehearsal
from ckdsl.analysis.record import DataSource, ModelSource, Record, RowStatements
from ckdsl.analysis.rehearsal import Rehearsal
from ckdsl.analysis.settings import Settings
from ckdsl.analysis.tables import unit_table
from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.compute import scratch
from ckdsl.compute.arrays import Array
from ckdsl.compute.threads import meanwhile
from ckdsl.compute.warn import ApproximationNotice, warn
from ckdsl.compute.workers import Workers, cores, workers
from ckdsl.diagnostics import advice
from ckdsl.effects.estimates import EffectEstimates, estimate_effects
from ckdsl.effects.loci import describe_loci, echo_warnings
from ckdsl.effects.marginal import marginal_effects
from ckdsl.effects.treatment import modifier_effects, overall_effect
from ckdsl.errors import ModelError, PlanError
from ckdsl.language.spec import CONDITIONAL, SelectOptions, SelectStatement, Spec
from ckdsl.procedures import procedure_for
from ckdsl.procedures.covariates.procedure import CovariateProcedure
from ckdsl.procedures.guarantee import Contradiction, Guarantee
from ckdsl.procedures.interface import Adaptations, PlanType, Procedure, TestOptions
from ckdsl.procedures.methods.choice import method_for, plan_p_values, plan_selection, plan_selection_for_rows
from ckdsl.procedures.methods.method import Evidence, Method
from ckdsl.procedures.methods.p_values import PValues
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.questions.marginal import MarginalProcedure, pointer
from ckdsl.responses import Response
from ckdsl.study.binding import Inputs
from ckdsl.study.study import ObservedResponse
from ckdsl.study.treatment import ModifierStudy
from ckdsl.summaries.effects import summed_effects
from ckdsl.summaries.procedure import SummedProcedure
from ckdsl.summaries.sites import has_summaries

_Ready = tuple[Procedure[Any, Any], Planned, Rehearsal | None]


@dataclass(frozen=True)
class Analysis:
    """The `observed` response, the `evidence` and its `table`, the final `guarantee`, and all `warnings`."""

    observed: ObservedResponse
    evidence: Evidence
    table: pd.DataFrame
    guarantee: Guarantee
    warnings: list[str]


def bind(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Procedure[Any, Any]:
    """The model's procedure on these data. With an earlier plan's `layout`, it has that one's columns."""
    return _kind(spec, inputs).bind(spec, inputs, layout)


def _kind(spec: Spec, inputs: Inputs) -> type[Procedure[Any, Any]]:
    return SummedProcedure if has_summaries(inputs.data) else procedure_for(spec)


def bind_modelled(spec: Spec, inputs: Inputs, layout: Layout | None, refusal: str) -> CovariateProcedure:
    """As `bind`, for what only a declared model has. Under `any` it raises the `refusal`."""
    _kind(spec, inputs).require_model(spec, refusal)
    return CovariateProcedure.bind(spec, inputs, layout)


def plan(
    procedure: Procedure[Any, PlanType],
    settings: Settings,
    earlier: Any = None,
    scorer: PlanScorer | None = None,
) -> PlanType:
    """Plan the selection for the procedure's data. The warnings go out at once, before any long work."""
    return _announced(plan_selection(procedure, settings.select, earlier, scorer), settings)


def plan_matrix(procedure: Procedure[Any, PlanType], copies: int, earlier: Any = None) -> PlanType:
    """Plan a knockoff matrix, whatever the method that the model selects by."""
    planned = plan_selection(procedure, SelectStatement(method="knockoffs", copies=copies), earlier)
    warn(planned.warnings)
    return planned


def plan_for_rows(
    spec: Spec, procedure: Procedure[Any, Any] | None, rows: int, settings: Settings
) -> Planned:
    """Plan for a number of rows. The columns and states are those of the `procedure`'s data, if any."""
    study = procedure.study if procedure else None
    layout = study.layout if study else procedure_for(spec).lay_out(spec)
    planned = plan_selection_for_rows(spec, layout, rows, settings.select)
    if study:
        planned = replace(planned, notes=study.notes, warnings=(*study.warnings, *planned.warnings))
    return _announced(planned, settings)


def _announced(planned: PlanType, settings: Settings) -> PlanType:
    planned = replace(planned, warnings=(*settings.warnings, *planned.warnings))
    warn(planned.warnings)
    return planned


def rehearse(
    procedure: Procedure[Any, Any], planned: Planned, settings: Settings, inputs: Inputs | None = None
) -> _Ready:
    """The procedure and the plan to carry out, and what planted signals showed if a misfit called for them.

    Where they put the rate above its target, the first revision of the model that holds it takes over. That
    needs the `inputs`, to be bound again.
    """
    spec, jobs = procedure.study.spec, cores(settings.jobs)
    written = rehearsal.rehearse(procedure, planned, jobs)
    if written is None or inputs is None or not written.doubtful:
        return procedure, planned, written
    for revision in rehearsal.revisions(spec, procedure.study.rows):
        try:
            revised = bind(revision.of(spec), inputs)
            replanned = plan_selection(revised, settings.select)
        except (ModelError, PlanError):
            continue
        measured = rehearsal.measure(revised, replanned, written.misfits, jobs)
        if measured.holds:
            measured = replace(measured, revision=revision, rate_as_written=written.rate)
            return revised, _announced(replanned, settings), measured
    return procedure, planned, written


def screened(
    procedure: Procedure[Any, Any],
    planned: Planned,
    response: Response | None,
    rehearsed: Rehearsal | None = None,
) -> Guarantee:
    """The plan's guarantee, after the screen has looked at the data.

    If the plan was `rehearsed`, the misfits of what was estimated count only if it failed there.
    """
    departures = procedure.screen(planned, response)
    if rehearsed and not rehearsed.failed:
        departures = [found for found in departures if not rehearsal.in_question(procedure, found)]
    guarantee = rehearsed.grade(procedure, planned.guarantee) if rehearsed else planned.guarantee
    return guarantee.contradicted(
        Contradiction(finding["kind"], advice.caveat(finding))
        for finding in advice.advise(departures, planned.layout)
    )


def announce(guarantee: Guarantee) -> None:
    """Tell the caller if the guarantee is not exact."""
    warn(guarantee.approximations, ApproximationNotice)
    warn(contradiction.text for contradiction in guarantee.contradictions)


def analyse(
    procedure: Procedure[Any, Any],
    method: Method,
    seed: int,
    pool: Workers,
    rehearsed: Rehearsal | None = None,
) -> Analysis:
    """Carry out a method on the procedure's study. It plants nothing, but goes by what was `rehearsed`."""
    observed = procedure.study.response()
    response = observed.response
    layout = procedure.study.layout
    before = [*observed.warnings, *_at_width(layout, method.forewarnings(procedure))]
    before += rehearsed.warnings if rehearsed else []
    warn(before)
    guarantee = screened(procedure, method.plan, response, rehearsed)
    evidence = method.apply(response, seed, pool)
    guarantee, after = guarantee.approximate(procedure.approximations_for(type(response))), evidence.warnings
    if tests := evidence.tests:
        guarantee = guarantee.approximate(tests.approximations).contradicted(tests.contradictions)
        guarantee, after = guarantee.without(tests.waived, tests.instead), (*after, *tests.warnings)
    announce(guarantee)
    warn(after := _at_width(layout, after))
    return Analysis(
        observed=observed,
        evidence=evidence,
        table=unit_table(procedure.study, evidence, guarantee),
        guarantee=guarantee,
        warnings=list(dict.fromkeys([*method.plan.warnings, *before, *after])),
    )


def _at_width(layout: Layout, warnings: Iterable[str]) -> tuple[str, ...]:
    """Warnings about the selection at one of several widths say which."""
    where = f"At the width {layout.width:,.12g}: " if len(layout.windows) > 1 else ""
    return tuple(where + text for text in warnings)


def select(
    procedure: Procedure[Any, Any],
    planned: Planned,
    settings: Settings,
    scorers: Mapping[float, PlanScorer] | None = None,
    *,
    inputs: Inputs | None = None,
    stored: Record | None = None,
) -> Record:
    """Select by the plan, and then at each finer width that the model has.

    The widths share the settings that were chosen, and the study: its reading, components and families. All
    are planned before any is run, by their `scorers` if there are any. With the `inputs`, a rehearsal may
    revise the model. The repeat of a `stored` run takes that run's rehearsals.
    """
    earlier = {one.width: Rehearsal.stored(one.guarantee) for one in stored.at_each_width} if stored else {}

    def ready(procedure: Procedure[Any, Any], planned: Planned) -> _Ready:
        if stored:
            return procedure, planned, earlier.get(planned.layout.width)
        return rehearse(procedure, planned, settings, inputs)

    resolutions = [ready(procedure, planned)]
    settings = settings.fixed(resolutions[0][1].options)
    for width in procedure.study.spec.widths[1:]:
        finer = procedure.at_width(width)
        resolutions.append(ready(finer, plan(finer, settings, scorer=(scorers or {}).get(width))))
    analyses = []
    with workers(settings.jobs, settings.scheduler) as pool:
        checksums = meanwhile(partial(record.checksums, procedure.study), pool.jobs)
        for procedure, planned, rehearsed in resolutions:
            with scratch.reclaimed():
                method = method_for(procedure, planned)
                analyses.append(analyse(procedure, method, settings.seed, pool, rehearsed))
    sources, y_sha256 = checksums()
    widest, *others = (
        _recorded(procedure, planned, analysis, settings, sources, y_sha256)
        for (procedure, planned, _), analysis in zip(resolutions, analyses, strict=True)
    )
    warnings = [text for one in (widest, *others) for text in one.warnings]
    return replace(widest, resolutions=tuple(others), warnings=list(dict.fromkeys(warnings)))


def _recorded(
    procedure: Procedure[Any, Any],
    planned: Planned,
    analysis: Analysis,
    settings: Settings,
    sources: list[DataSource],
    y_sha256: str | None,
) -> Record:
    """Size the effects of what an analysis selected, locate them, and write the record."""
    table, evidence, options = analysis.table, analysis.evidence, planned.options
    units = _strongest_first(table)
    effects = _effects(procedure, planned, analysis, units)
    if "p_value" in table:
        # A test's direction is that of a linear fit, which can differ from the effect's where that is near 0.
        table.loc[list(effects.directions), "direction"] = list(effects.directions.values())
    loci = describe_loci(procedure, analysis.observed.response, table, units, evidence.lead[units])
    warn(echoes := echo_warnings(loci))
    study, layout, guarantee = procedure.study, procedure.study.layout, analysis.guarantee
    conditional = study.spec.question == CONDITIONAL and not isinstance(procedure, SummedProcedure)
    pointers = pointer(study, analysis.observed.response, len(units), options.fdr) if conditional else []
    return Record(
        question=study.spec.question,
        selected=list(table.index[table["selected"]]),
        **evidence.facts,
        why_empty=None if len(units) else _why_empty(procedure, planned, evidence, pointers),
        options=record.as_used(options),
        seed=settings.seed,
        rows=study.rows,
        labeled_rows=study.labeled_rows,
        response=analysis.observed.description,
        guarantee=guarantee.to_dict() | {"statement": record.statement(options, guarantee.grade)},
        allowed_for=study.allowed_for_names(),
        left_out=list(study.left_out),
        row_design=RowStatements.of(study),
        groups=record.groups(layout),
        width=layout.width,
        effects=effects,
        loci=loci,
        notes=[*(pointers if len(units) else ()), *planned.notes, *evidence.notes],
        warnings=[*analysis.warnings, *echoes],
        model=ModelSource.of(study.spec),
        data=sources,
        y_sha256=y_sha256,
        from_python=record.from_python(study, options, sources),
        versions=dict(record.versions()),
        table=table,
        planned=planned,
    )


def _effects(
    procedure: Procedure[Any, Any], planned: Planned, analysis: Analysis, units: Array
) -> EffectEstimates:
    """Those of the selected `units`, as the question has them, and that of any treatment."""
    response, evidence, fdr = analysis.observed.response, analysis.evidence, planned.options.fdr
    leads = evidence.lead[units]
    if isinstance(procedure, MarginalProcedure):
        effects = marginal_effects(procedure, planned, response, leads, fdr)
    elif isinstance(procedure, SummedProcedure):
        effects = summed_effects(procedure.study, planned, units, leads, fdr)
    elif isinstance(procedure.study, ModifierStudy):
        effects = modifier_effects(procedure.study, planned, response, leads, fdr)
    else:
        adaptations = evidence.tests.adaptations if evidence.tests else Adaptations()
        effects = estimate_effects(
            procedure, planned, response, units=units, leads=leads, fdr=fdr, adaptations=adaptations
        )
    return replace(effects, treatment=overall_effect(procedure, planned, response))


def _why_empty(
    procedure: Procedure[Any, Any], planned: Planned, evidence: Evidence, pointers: list[str]
) -> str:
    """What hides any signal comes before what the method has to say."""
    reasons = [
        *pointers,
        *planned.obstacles,
        *([evidence.why_empty(procedure)] if evidence.why_empty else []),
    ]
    return " ".join(reasons)


def _strongest_first(table: pd.DataFrame) -> Array:
    """The places of the selected units."""
    strength = table["W"] if "W" in table else -table["p_value"]
    order = np.lexsort((-strength, table["q_value"]))
    return order[table["selected"].to_numpy()[order]]


def p_values(
    procedure: Procedure[Any, Any], options: TestOptions, seed: int, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    """The table of p-values, with the facts of the analysis in its `attrs`."""
    planned = plan_p_values(procedure)
    warn(planned.warnings)
    # The p-values are judged by what the step-up rule makes of them, and that has the lasso's residual.
    as_tests = replace(planned, options=SelectOptions(options.level, "tests"))
    rehearsed = rehearsal.rehearse(procedure, as_tests, cores(jobs)) if options.residual == "lasso" else None
    with workers(jobs, scheduler) as pool:
        analysis = analyse(procedure, PValues(procedure, planned, options), seed, pool, rehearsed)
    analysis.table.attrs.update(
        seed=seed,
        **analysis.evidence.facts,
        response=analysis.observed.description,
        guarantee=analysis.guarantee.to_dict(),
        left_out=list(procedure.study.left_out),
        notes=[*planned.notes, *analysis.evidence.notes],
        warnings=analysis.warnings,
    )
    return analysis.table

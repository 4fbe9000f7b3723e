"""The driver. It chains the phases of an analysis, and passes on the warnings that they return.

bind the data -> plan -> rehearse -> read the response -> screen -> apply the method -> grade -> effects

With several responses, the last five are done for each, and then for their evidence added up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.analysis import causes, record, rehearsal, several
from ckdsl.analysis.facts import Gaps, RowStatements, described_response
from ckdsl.analysis.record import DataSource, ModelSource, Record
from ckdsl.analysis.rehearsal import Rehearsal
from ckdsl.analysis.settings import Settings
from ckdsl.analysis.tables import unit_table
from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.compute import scratch
from ckdsl.compute.arrays import Array
from ckdsl.compute.threads import meanwhile
from ckdsl.compute.warn import ContradictionWarning, warn
from ckdsl.compute.workers import Workers, cores, workers
from ckdsl.diagnostics import advice
from ckdsl.effects.estimates import MISSED_SHARE, EffectEstimates, estimate_effects
from ckdsl.effects.loci import describe_loci, echo_warnings
from ckdsl.effects.marginal import marginal_effects
from ckdsl.effects.treatment import modifier_effects, overall_effect
from ckdsl.errors import ModelError, PlanError
from ckdsl.language.spec import SelectOptions, SelectStatement, Spec
from ckdsl.procedures import procedure_for
from ckdsl.procedures.covariates.procedure import CovariateProcedure
from ckdsl.procedures.guarantee import Contradiction, Guarantee
from ckdsl.procedures.interface import Adaptations, PlanType, Procedure, TestOptions
from ckdsl.procedures.methods.choice import method_for, plan_p_values, plan_selection, plan_selection_for_rows
from ckdsl.procedures.methods.method import Evidence, Method
from ckdsl.procedures.methods.p_values import PValues
from ckdsl.procedures.methods.several import SeveralResponses
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.questions.marginal import MarginalProcedure
from ckdsl.procedures.several import fullest, joint_guarantee, merged, rows_with_any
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
    """The `observed` response, the `evidence` and its `table`, the final `guarantee`, and all `warnings`.

    If it is for any of several responses, it has that of `each`.
    """

    observed: ObservedResponse
    evidence: Evidence
    table: pd.DataFrame
    guarantee: Guarantee
    warnings: list[str]
    each: tuple[Analysis, ...] = ()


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
    planned = plan_selection(procedure.each[0], SelectStatement(method="knockoffs", copies=copies), earlier)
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
    written = rehearsal.rehearse(*fullest(procedure, planned), jobs)
    if written is None or inputs is None or not written.doubtful:
        return procedure, planned, written
    for revision in rehearsal.revisions(spec, procedure.study.rows):
        try:
            revised = bind(revision.of(spec), inputs)
            replanned = plan_selection(revised, settings.select)
        except (ModelError, PlanError):
            continue
        measured = rehearsal.measure(*fullest(revised, replanned), written.misfits, jobs)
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
    """Warn the caller of what the data show against the guarantee."""
    warn((contradiction.text for contradiction in guarantee.contradictions), ContradictionWarning)


def analyse(
    procedure: Procedure[Any, Any],
    method: Method,
    seed: int,
    pool: Workers,
    rehearsed: Rehearsal | None = None,
) -> Analysis:
    """Carry out a method on the procedure's study. It plants nothing, but goes by what was `rehearsed`."""
    observed = procedure.study.response()
    warn(before := _forewarnings(procedure, method, observed, rehearsed))
    guarantee = screened(procedure, method.plan, observed.response, rehearsed)
    evidence = method.apply(observed.response, seed, pool)
    analysis = _graded(procedure, observed, evidence, guarantee, [*method.plan.warnings, *before])
    announce(analysis.guarantee)
    _warn_of_new(analysis.warnings, [*method.plan.warnings, *before])
    return analysis


def _analyse_all(
    procedure: Procedure[Any, Any],
    planned: Planned,
    method_of: Callable[[Procedure[Any, Any], Planned], Method],
    seed: int,
    pool: Workers,
    rehearsed: Rehearsal | None,
) -> Analysis:
    """As `analyse`, for the one response, or else for each of several and for any of them."""
    if not planned.each:
        return analyse(procedure, method_of(procedure, planned), seed, pool, rehearsed)
    names, methods = procedure.study.response_names, SeveralResponses(procedure, planned, method_of)
    observed = [one.study.response() for one in procedure.each]
    cases = list(zip(procedure.each, methods.methods, observed, strict=True))
    before = [_forewarnings(*case, rehearsed) for case in cases]
    warn(told := merged(names, before))
    evidences, each = methods.apply([own.response for own in observed], seed, pool), []
    # A response is screened straight after its tests, whose fit the screen shares.
    for (one, method, own), earlier, evidence in zip(cases, before, evidences, strict=False):
        guarantee = screened(one, method.plan, own.response, rehearsed)
        each.append(_graded(one, own, evidence, guarantee, [*method.plan.warnings, *earlier]))
    evidence = next(evidences)
    guarantee = joint_guarantee(names, [one.guarantee for one in each], planned.shared)
    announce(guarantee := guarantee.approximate(evidence.tests.approximations if evidence.tests else ()))
    warnings = list(dict.fromkeys([*planned.warnings, *merged(names, (one.warnings for one in each))]))
    _warn_of_new(warnings, [*planned.warnings, *told])
    columns = several.by_response(names, [one.table for one in each])
    table = unit_table(procedure.study, evidence, guarantee).assign(**columns)
    together = replace(observed[0], description=several.description([own.description for own in observed]))
    return Analysis(together, evidence, table, guarantee, warnings, tuple(each))


def _forewarnings(
    procedure: Procedure[Any, Any], method: Method, observed: ObservedResponse, rehearsed: Rehearsal | None
) -> list[str]:
    of_method = _at_width(procedure.study.layout, method.forewarnings(procedure))
    return [*observed.warnings, *of_method, *(rehearsed.warnings if rehearsed else [])]


def _graded(
    procedure: Procedure[Any, Any],
    observed: ObservedResponse,
    evidence: Evidence,
    guarantee: Guarantee,
    earlier: Sequence[str],
) -> Analysis:
    """The analysis, with what its tests add to the screened `guarantee` and to the `earlier` warnings."""
    guarantee, after = (
        guarantee.approximate(procedure.approximations_for(type(observed.response))),
        evidence.warnings,
    )
    if tests := evidence.tests:
        guarantee = guarantee.approximate(tests.approximations).contradicted(tests.contradictions)
        guarantee, after = guarantee.without(tests.waived, tests.instead), (*after, *tests.warnings)
    return Analysis(
        observed=observed,
        evidence=evidence,
        table=unit_table(procedure.study, evidence, guarantee),
        guarantee=guarantee,
        warnings=list(dict.fromkeys([*earlier, *_at_width(procedure.study.layout, after)])),
    )


def _warn_of_new(warnings: Iterable[str], told: Sequence[str]) -> None:
    warn(text for text in warnings if text not in told)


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
                analyses.append(_analyse_all(procedure, planned, method_for, settings.seed, pool, rehearsed))
    sources, y_sha256 = checksums()
    records = []
    for (procedure, planned, _), analysis in zip(resolutions, analyses, strict=True):
        write = _recorded_jointly if analysis.each else _recorded
        records.append(write(procedure, planned, analysis, settings, sources, y_sha256))
        _warn_of_new(records[-1].warnings, analysis.warnings)
    return several.across_widths(*records)


def _recorded(
    procedure: Procedure[Any, Any],
    planned: Planned,
    analysis: Analysis,
    settings: Settings,
    sources: list[DataSource],
    y_sha256: str | None,
    *,
    alone: bool = True,
) -> Record:
    """Size the effects of what an analysis selected, locate them, and write the record.

    A response that is `alone` in its run may be pointed to the marginal question.
    """
    table, evidence, options = analysis.table, analysis.evidence, planned.options
    units = _strongest_first(table)
    effects = _effects(procedure, planned, analysis, units, evidence.lead[units], options.fdr)
    effects = replace(effects, treatment=overall_effect(procedure, analysis.observed.response))
    # A statistic's direction is that of a linear fit, which can differ from the effect's, or belie its curve.
    table.loc[list(effects.directions), "direction"] = list(effects.directions.values())
    loci = describe_loci(procedure, analysis.observed.response, table, units, evidence.lead[units])
    study, layout, guarantee = procedure.study, procedure.study.layout, analysis.guarantee
    response = analysis.observed.response
    marginal = causes.marginal_q_values(study, response, len(units)) if alone else None
    pointer = causes.pointer(marginal, len(units), options.fdr) if len(units) else None
    return Record(
        question=study.spec.question,
        selected=list(table.index[table["selected"]]),
        **evidence.facts,
        why_empty=None if len(units) else causes.why_empty(procedure, planned, evidence, marginal),
        options=record.as_used(options),
        seed=settings.seed,
        rows=study.rows,
        labeled_rows=study.labeled_rows,
        response=described_response(study, analysis.observed),
        guarantee=guarantee.to_dict() | {"statement": record.statement(options, guarantee.grade)},
        allowed_for=study.allowed_for_names(),
        left_out=list(study.left_out),
        row_design=RowStatements.of(study),
        gaps=Gaps.of(procedure, response),
        adaptations=_adaptations(evidence),
        groups=record.groups(layout),
        width=layout.width,
        effects=effects,
        loci=loci,
        notes=[*filter(None, [pointer]), *planned.notes, *evidence.notes],
        notes_on_data=list(study.notes),
        warnings=[*analysis.warnings, *echo_warnings(loci)],
        model=ModelSource.of(study.spec),
        data=sources,
        y_sha256=y_sha256,
        from_python=record.from_python(study, options, sources),
        versions=dict(record.versions()),
        table=table,
        planned=planned,
    )


def _recorded_jointly(
    procedure: Procedure[Any, Any],
    planned: Planned,
    analysis: Analysis,
    settings: Settings,
    sources: list[DataSource],
    y_sha256: str | None,
) -> Record:
    """The record of the selection for any of several responses, which holds that of each."""
    table, evidence, names = analysis.table, analysis.evidence, procedure.study.response_names
    cases = list(zip(procedure.each, planned.each, analysis.each, strict=True))
    records = [_recorded(*case, settings, sources, y_sha256, alone=False) for case in cases]
    units, missed_share = _strongest_first(table), min(planned.options.fdr, MISSED_SHARE)
    effects = []
    loci: dict[int, dict[str, Any]] = {}
    for name, (one, plan, own) in zip(names, cases, strict=True):
        # A unit's intervals for all the responses share its level.
        tested = units[own.table["testable"].to_numpy()[units]]
        effects.append(_effects(one, plan, own, tested, evidence.lead[tested], missed_share / len(names)))
        if (strongest := table["strongest"].to_numpy()[units] == name).any():
            located = describe_loci(one, own.observed.response, table, units, evidence.lead[units])
            loci |= {
                place: locus | {"response": name} for place, locus in enumerate(located) if strongest[place]
            }
    return replace(
        records[0],
        selected=list(table.index[table["selected"]]),
        threshold=evidence.facts["threshold"],
        calibrated=False,
        why_empty=None if len(units) else causes.why_empty(procedure, planned, evidence, None),
        labeled_rows=rows_with_any(procedure.study),
        response=several.description([one.response for one in records]),
        guarantee=analysis.guarantee.to_dict()
        | {"statement": record.statement(planned.options, analysis.guarantee.grade)},
        effects=several.joint_effects(records, effects, missed_share, list(table.index[units])),
        loci=[loci[place] for place in sorted(loci)],
        notes=list(
            dict.fromkeys([*planned.notes, *merged(names, (one.notes for one in records)), *evidence.notes])
        ),
        warnings=list(dict.fromkeys([*analysis.warnings, *merged(names, (one.warnings for one in records))])),
        table=table,
        planned=planned,
        responses=tuple(records),
    )


def _effects(
    procedure: Procedure[Any, Any],
    planned: Planned,
    analysis: Analysis,
    units: Array,
    leads: Array,
    fdr: float,
) -> EffectEstimates:
    """Those of the selected `units`, whose strongest covariates are the `leads`, as the question has them."""
    response, evidence = analysis.observed.response, analysis.evidence
    if isinstance(procedure, MarginalProcedure):
        return marginal_effects(procedure, planned, response, leads, fdr)
    if isinstance(procedure, SummedProcedure):
        return summed_effects(procedure.study, planned, units, leads, fdr)
    if isinstance(procedure.study, ModifierStudy):
        return modifier_effects(procedure.study, planned, response, leads, fdr)
    return estimate_effects(
        procedure, planned, response, units=units, leads=leads, fdr=fdr, adaptations=_adaptations(evidence)
    )


def _adaptations(evidence: Evidence) -> Adaptations:
    return evidence.tests.adaptations if evidence.tests else Adaptations()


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
    one, its_plan = fullest(procedure, planned)
    as_tests = replace(its_plan, options=SelectOptions(options.level, "tests"))
    rehearsed = rehearsal.rehearse(one, as_tests, cores(jobs)) if options.residual == "lasso" else None
    with workers(jobs, scheduler) as pool:
        analysis = _analyse_all(procedure, planned, partial(PValues, options=options), seed, pool, rehearsed)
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

"""From what a model asks to a plan and its method, with an account of what that can select."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ckdsl.compiler.choices import ChosenSetting, Situation, choose
from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.errors import PlanError, count
from ckdsl.inference.selection import floor
from ckdsl.language.spec import CONDITIONAL, SelectOptions, SelectStatement, Spec
from ckdsl.procedures import procedure_for
from ckdsl.procedures.interface import PlanType, Procedure
from ckdsl.procedures.methods.floor import floor_text
from ckdsl.procedures.methods.knockoff_filter import KnockoffFilter
from ckdsl.procedures.methods.method import Method
from ckdsl.procedures.methods.step_up import StepUp
from ckdsl.procedures.methods.union import TEST_SHARE, FilterAndTests, filter_options
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.several import joint_plan

METHODS: dict[str, type[KnockoffFilter | StepUp | FilterAndTests]] = {
    "knockoffs": KnockoffFilter,
    "tests": StepUp,
    "both": FilterAndTests,
}


def plan_selection(
    procedure: Procedure[Any, PlanType],
    stated: SelectStatement,
    earlier: Any = None,
    scorer: PlanScorer | None = None,
) -> PlanType:
    """Choose the settings that are not `stated`, and plan the selection for the procedure's data."""
    options, choices = choose(stated, _situation(procedure))

    def plan(one: Procedure[Any, PlanType], first: PlanType | None) -> PlanType:
        """Further responses keep the plan of the `first` where it suits them."""
        if options.uses_knockoffs:
            return _for_method(one.plan_knockoffs(options.copies, first or earlier, scorer), options, choices)
        return _for_method(one.plan_tests(), options, choices)

    return _for_each_response(procedure.holding(options.twins), plan)


def plan_p_values(procedure: Procedure[Any, PlanType]) -> PlanType:
    """The plan of `method = tests`, without the rule that selects."""
    options, _ = choose(SelectStatement(method="tests"), _situation(procedure))
    return _for_each_response(procedure.holding(options.twins), lambda one, _: one.plan_tests())


def _for_each_response(
    procedure: Procedure[Any, PlanType], plan: Callable[[Procedure[Any, PlanType], PlanType | None], PlanType]
) -> PlanType:
    """The `plan` of the one response, or the joint plan of several. Each is passed that of the first."""
    if not procedure.study.sisters:
        return plan(procedure, None)
    each: list[PlanType] = []
    for name, one in zip(procedure.study.response_names, procedure.each, strict=True):
        try:
            each.append(plan(one, each[0] if each else None))
        except PlanError as problem:
            raise PlanError(f"For the response '{name}': {problem}") from None
    return joint_plan(
        procedure.study, each, procedure.plan_shared_knockoffs(each) if each[0].copies else None
    )


def _situation(procedure: Procedure[Any, Any]) -> Situation:
    study = procedure.study
    return Situation(
        study.spec,
        study.layout,
        min(one.labeled_rows for one in (study, *study.sisters)) or study.rows,
        allows_copies=procedure.allows_copies,
        allows_tests=partial(_can_be_planned, procedure.plan_tests),
        markers=procedure.markers(),
    )


def plan_selection_for_rows(spec: Spec, layout: Layout, rows: int, stated: SelectStatement) -> Planned:
    """The same from a number of rows alone. The guards that read the cells are left to a run."""
    plan = partial(procedure_for(spec).plan_for_rows, spec, layout, rows)

    def allows_copies(copies: int) -> bool:
        try:
            return plan(copies).tests_all_that(plan(1))
        except PlanError:
            return False

    situation = Situation(spec, layout, rows, allows_copies, partial(_can_be_planned, partial(plan, 0)))
    options, choices = choose(stated, situation)
    return _for_method(plan(options.copies if options.uses_knockoffs else 0), options, choices)


def _can_be_planned(plan: Callable[[], Planned]) -> bool:
    try:
        plan()
    except PlanError:
        return False
    return True


def method_for(procedure: Procedure[Any, Any], plan: Planned) -> Method:
    """The method of a plan from `plan_selection`, ready to be carried out."""
    return METHODS[plan.options.method](procedure, plan, plan.options)


def _for_method(plan: PlanType, options: SelectOptions, choices: list[ChosenSetting]) -> PlanType:
    """The plan with what its method adds: an account of itself, and any reasons why it is approximate."""
    approximations = METHODS[options.method].approximations(procedure_for(plan.spec), options)
    made = [*choices, *_read_as_dosages(plan.spec)]
    return replace(
        plan,
        options=options,
        selection=_account(plan, options) | {"choices": [asdict(choice) for choice in made]},
        guarantee=plan.guarantee.approximate(approximations),
        notes=(*plan.notes, *_unused(plan, options)),
    )


def _read_as_dosages(spec: Spec) -> list[ChosenSetting]:
    if not any(part.perhaps_dosages and part.dosages for part in spec.parts):
        return []
    return [ChosenSetting("dosages", True, "the cells are expected counts of an allele, and not calls")]


def _account(plan: Planned, options: SelectOptions) -> dict[str, Any]:
    """The fewest units that the method can select, how it works, and why another might suit."""
    units, fdr = max(plan.testable_units, 1), options.fdr
    tall = units <= (plan.labeled_rows or plan.rows) / 2
    if options.method == "tests":
        rule = "a step-down rule" if options.kfwer else "a step-up rule"
        alone = fdr * min(options.kfwer or 1, units) / units
        fewest, text = (
            1,
            f"each unit's conditional test, then {rule}. It can select one alone, at p ≤ {alone:.2g}",
        )
        if tall:
            other = (
                "knockoffs",
                f"it can have more power with many signals, but selects {floor(options):,} or none",
            )
        else:
            other = (
                "both",
                f"among {count(units, 'unit')}, knockoffs have more power where there are many signals",
            )
    elif options.method == "both":
        half, alone = filter_options(options), TEST_SHARE * fdr / len(plan.layout.units.names)
        fewest = 1
        text = (
            f"the filter at q = {half.fdr:g}, which selects at least {max(floor(half), 1):,} or none, and "
            f"Bonferroni's rule at {TEST_SHARE * fdr:g}, which can select one alone, at p ≤ {alone:.2g}"
        )
        if tall:
            other = (
                "tests",
                "with this many rows it has more power for a few signals, and barely depends on the seed",
            )
        else:
            other = (
                "knockoffs",
                "where there are surely many signals, it spends the whole level on the filter",
            )
    else:
        fewest = max(floor(options), 1)
        text = "the knockoff filter, for the familywise error" if options.kfwer else floor_text(options)
        if tall or options.kfwer:
            other = "tests", "it can select one alone, and barely depends on the seed"
        else:
            other = "both", "it can select one strong signal alone"
    alternatives = [{"method": other[0], "reason": other[1]}]
    if plan.spec.question != CONDITIONAL:
        text, alternatives = text.replace("conditional ", ""), []
    return {"method": options.method, "fewest": fewest, "text": text, "alternatives": alternatives}


def _unused(plan: Planned, options: SelectOptions) -> list[str]:
    """A note of the model's settings that only knockoffs use, if this method draws none."""
    stated = [*plan.spec.knockoff_settings, *plan.spec.plan.stated]
    if options.uses_knockoffs or not stated:
        return []
    return [
        f"With method = tests no knockoffs are drawn, so the model's {', '.join(stated)} had no part in it."
    ]

"""What a model asks: `select question = ...`, and what of the model has no part in that question."""

from __future__ import annotations

from dataclasses import replace

from ckdsl.errors import ModelError, listing
from ckdsl.language.laws import ANY
from ckdsl.language.spec import CONDITIONAL, GraphSpec, PlanOptions, SelectStatement, Spec

QUESTIONS = (CONDITIONAL, "marginal", "modifiers")


def only_tests(question: str) -> str:
    """Why knockoffs are refused."""
    return f"Knockoffs answer only the conditional question. With question = {question}, use method = tests."


def asking(spec: Spec, question: str) -> Spec:
    """The model for a `question` other than the conditional one. Tests answer it, with no model of columns.

    Its `unasked` notes name what was stated and has no part in that.
    """
    if question == "modifiers" and spec.treatment is None:
        raise ModelError(
            f"{spec.source.label}: question = modifiers asks what changes the effect of a treatment. Name "
            "its column in a line: treatment COLUMN"
        )
    marginal, idle = question == "marginal", []
    markers = any(part.graph.flanked or part.family.support == "states" for part in spec.parts)
    if any(part.effects is None for part in spec.parts):
        idle.append("the model of the covariates")
    if spec.knockoff_settings or spec.plan.stated or spec.select.method in ("knockoffs", "both"):
        idle.append("the settings of knockoffs")
    # Columns that are alike hide one another only from a test given the others.
    if ungrouped := marginal and bool(spec.groups) and spec.groups[0].kind == "correlated":
        idle.append("the correlated groups")
    # The ancestry of genotypes confounds. The components of other columns may be the very difference sought.
    if (components := spec.components if marginal and markers else 0) < spec.components:
        idle.append("the components")
    if not marginal and spec.rows.related and spec.rows.dependence:
        raise spec.rows.dependence.error("To find modifiers, name the families: rows clustered(family).")
    parts = [replace(part, effects=part.effects or "smooth", ranks=False) for part in spec.parts]
    if not marginal:
        parts = [replace(part, family=ANY, graph=GraphSpec("complete", part.law.span)) for part in parts]
    return replace(
        spec,
        question=question,
        parts=tuple(parts),
        groups=() if ungrouped else spec.groups,
        components=components,
        plan=PlanOptions(),
        knockoff_settings=(),
        select=SelectStatement(spec.select.fdr, "tests", kfwer=spec.select.kfwer, seed=spec.select.seed),
        unasked=(f"With question = {question}, the run has no use for {listing(idle)}.",) * bool(idle),
    )

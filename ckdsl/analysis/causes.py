"""Why a run selected nothing, with the main cause first, or why it selected so few."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.findings import share_of_near_copies
from ckdsl.errors import count
from ckdsl.inference import filters
from ckdsl.language.spec import CONDITIONAL
from ckdsl.procedures.interface import Procedure
from ckdsl.procedures.methods.floor import held_by_floor
from ckdsl.procedures.methods.method import Evidence
from ckdsl.procedures.methods.p_values import corrected
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.questions.marginal_tests import MarginalTests
from ckdsl.responses import Response
from ckdsl.study.study import Study
from ckdsl.summaries.study import SummedStudy

TO_MARGINAL = "To list them, ask 'select question = marginal'."
# A run that selected something points to the marginal question if that is fewer units than the first number,
# among at least so many, and if this many more columns differ by themselves and so many times as many.
_FEW, _MANY_COLUMNS, _MORE, _TIMES = 10, 40, 4, 3
# It takes two to stand in for one another. The work of finding them is bounded by the cells.
_STAND_INS, _MOST_CELLS = 2, 2e7
# A column with so small a q-value by itself would be found given the others too, unless they stood in for it.
_PLAIN = 1e-3


def marginal_q_values(study: Study, response: Response, selected: int) -> Array | None:
    """Each covariate's q-value under the marginal question, if a conditional run `selected` few or none.

    None if they were not worked out.
    """
    columns = len(study.layout.columns.covariates)
    linked = "pos" in study.layout.places or any(part.graph.flanked for part in study.spec.parts)
    if study.spec.question != CONDITIONAL or isinstance(study, SummedStudy) or linked:
        return None
    if (
        selected >= _FEW
        or not (_MANY_COLUMNS if selected else _STAND_INS) <= columns <= _MOST_CELLS / study.rows
    ):
        return None
    study = replace(study, confounders=replace(study.confounders, components=np.empty((study.rows, 0))))
    tests = replace(MarginalTests.of(study), units=np.arange(columns)).test(response, 0, Workers())
    return corrected(filters.step_up, tests)


def pointer(q_values: Array | None, selected: int, fdr: float) -> str | None:
    """The advice to ask the marginal question, if by its `q_values` many more differ than were `selected`."""
    related = 0 if q_values is None else int(filters.passes(q_values, fdr).sum())
    if related < (max(selected + _MORE, _TIMES * selected) if selected else _STAND_INS):
        return None
    plain = selected or _are_plain(q_values)
    cause = ", but they stand in for one another, so few add anything to all the others" if plain else ""
    return f"{count(related, 'column')} are related to the response by themselves{cause}. {TO_MARGINAL}"


def _are_plain(q_values: Array | None) -> bool:
    return q_values is not None and bool(q_values.min() <= _PLAIN)


def why_empty(
    procedure: Procedure[Any, Any], plan: Planned, evidence: Evidence, q_values: Array | None
) -> str:
    """What hides a signal that is there comes first, then what the method has to say, and then the rest.

    The `q_values` are the marginal question's, if they are known.
    """
    fdr, testable = plan.options.fdr, evidence.columns["testable"]
    to_marginal = pointer(q_values, 0, fdr)
    causes: list[str] = []
    # An exact dependence is the cause only if its columns have to do with the response at all.
    if q_values is None or (q_values[list(plan.obstructed)] <= fdr).any():
        causes += plan.obstacles
    if 0 < testable.sum() <= len(testable) / 2:
        causes.append(f"Only {testable.sum():,} of the {len(testable):,} could be tested; see the warnings.")
    # Where only the filter's floor holds back some clear signals, they do not stand in for one another.
    if held_by_floor(evidence.columns, plan.options):
        to_marginal = None
    elif to_marginal and _are_plain(q_values):
        causes.append(to_marginal)
    if testable.any() and (
        share := share_of_near_copies(evidence.columns.get("knockoff_correlation", np.empty(0)))
    ):
        causes.append(
            f"The columns are too alike for the rows: {share:.0%} of the knockoffs are near copies."
        )
    of_method = evidence.why_empty(procedure) if evidence.why_empty else None
    return " ".join(dict.fromkeys(filter(None, [*causes, of_method, to_marginal, *plan.obstacles])))

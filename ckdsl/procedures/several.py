"""What is said of several responses together: their messages, their guarantee and their plan."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ckdsl.errors import listing
from ckdsl.procedures.guarantee import Contradiction, Guarantee
from ckdsl.procedures.interface import PlanType, Procedure
from ckdsl.procedures.planned import Planned
from ckdsl.study.study import Study

_TOGETHER = "the responses together"


def attributed(names: Sequence[str], texts: Iterable[Iterable[str]]) -> dict[str, str]:
    """Each of the responses' `texts`, once, and how it reads with the `names` of those that have it."""
    holders: dict[str, dict[str, None]] = {}
    for name, own in zip(names, texts, strict=True):
        for text in own:
            holders.setdefault(text, {})[name] = None
    return {
        text: text if len(who) == len(names) else f"For {listing(list(who))}: {text}"
        for text, who in holders.items()
    }


def merged(
    names: Sequence[str], texts: Iterable[Iterable[str]], of_shared: Iterable[str] = ()
) -> tuple[str, ...]:
    """The responses' `texts`, attributed, and then those `of_shared` knockoffs that none of them has."""
    said = attributed(names, texts)
    return (*said.values(), *(f"For {_TOGETHER}: {text}" for text in of_shared if text not in said))


def joint_guarantee(names: Sequence[str], each: Sequence[Guarantee], shared: Planned | None) -> Guarantee:
    """That of the selection for any response. It needs all that `each` does, and any `shared` knockoffs."""
    further = shared.guarantee if shared else Guarantee(each[0].rests_on, ())
    kinds = {seen.text: seen.kind for one in each for seen in one.contradictions}
    contradictions = attributed(names, ([seen.text for seen in one.contradictions] for one in each))
    return replace(
        each[0],
        conditions=merged(names, (one.conditions for one in each), further.conditions),
        approximations=merged(names, (one.approximations for one in each), further.approximations),
        contradictions=tuple(Contradiction(kinds[text], said) for text, said in contradictions.items()),
        responses=tuple(names),
    )


def rows_with_any(study: Study) -> int:
    """The number of rows that have some response."""
    return int(np.any([one.labeled for one in study.each()], axis=0).sum())


def fullest(procedure: Procedure[Any, Any], plan: Planned) -> tuple[Procedure[Any, Any], Planned]:
    """The procedure and the plan of the response that has the most rows, on which a misfit tells most."""
    return max(
        zip(procedure.each, plan.each or [plan], strict=True), key=lambda one: one[0].study.labeled_rows
    )


def joint_plan(study: Study, each: Sequence[PlanType], shared: PlanType | None) -> PlanType:
    """The plan for any of a study's responses, from that of `each`, and that of any `shared` knockoffs."""
    names, labeled = study.response_names, rows_with_any(study)
    largest = max(each, key=lambda plan: plan.labeled_rows or 0)
    untestable = reduce(np.intersect1d, (plan.untestable for plan in each))
    return replace(
        shared
        or replace(largest, rows=max(largest.rows, labeled), labeled_rows=labeled, untestable=untestable),
        guarantee=joint_guarantee(names, [plan.guarantee for plan in each], shared),
        notes=merged(names, (plan.notes for plan in each), shared.notes if shared else ()),
        warnings=merged(names, (plan.warnings for plan in each), shared.warnings if shared else ()),
        obstacles=merged(names, (plan.obstacles for plan in each)),
        obstructed=(),
        options=largest.options,
        selection=largest.selection,
        each=tuple(each),
        shared=shared,
    )

"""A method for several responses: on each by itself, and on their evidence added up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compute.workers import Workers
from ckdsl.inference.statistics.symmetry import summed
from ckdsl.procedures.interface import Draw, Procedure, UnitTests, Wanted
from ckdsl.procedures.methods.method import Evidence, Method
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response

# A unit's pooled scores, which show what many responses share, have this share of its level. Its smallest
# p-value, which shows what is one response's own, has the rest.
_POOLED_SHARE = 0.5
_SIMES = (
    "A unit's p-values for the responses are combined by Simes's rule, which is not proved for every "
    "dependence between them."
)


class SeveralResponses:
    """What `method_for` makes of a `plan`, for each response of a `procedure` and for any of them.

    It holds no study, and can go to a worker.

    Attributes
    ----------
    methods : list of Method
        That of each response by itself.
    joint : Method
        That which weighs their pooled evidence.
    """

    def __init__(
        self,
        procedure: Procedure[Any, Any],
        plan: Planned,
        method_for: Callable[[Procedure[Any, Any], Planned], Method],
    ) -> None:
        self.methods = list(map(method_for, procedure.each, plan.each))
        self.joint = self.methods[0].for_plan(plan)
        self._knockoffs = procedure.shared_knockoffs(plan) if plan.copies else None

    def apply(self, responses: Sequence[Response], seed: int, workers: Workers) -> Iterator[Evidence]:
        """The evidence for each of the `responses` in turn, and last, that for any of them."""
        knockoffs, options = self._knockoffs, self.joint.plan.options
        shared = list(knockoffs.shared_draws(responses, options, seed, workers)) if knockoffs else []
        pooled_draws = list(map(_pooled_draw, shared))
        wanted, each = self.joint.wanted(pooled_draws), []
        for k, (method, response) in enumerate(zip(self.methods, responses, strict=True)):
            own = knockoffs is not None and knockoffs.serves_each
            draws = [draw[k] for draw in shared] if own else method.draws(response, seed, workers)
            if method.tests is None:
                yield method.weigh(draws, None)
                continue
            tests = method.tests.test(
                response, seed, workers, replace(method.wanted(draws), pooled=wanted.tested)
            )
            each.append(tests)
            yield method.weigh(draws, replace(tests, scores=None))
        yield self.joint.weigh(pooled_draws, _pooled_tests(each, wanted, seed, workers) if each else None)


def _pooled_draw(each: Sequence[Draw]) -> Draw:
    return replace(
        each[0],
        importance=summed([draw.importance for draw in each]),
        correlation=np.mean([draw.correlation for draw in each], axis=0),
    )


def _pooled_tests(each: Sequence[UnitTests], wanted: Wanted, seed: int, workers: Workers) -> UnitTests:
    """The test of each unit for any response. It has no direction, and the lead of its strongest test."""
    p_values, testable = np.array([one.p_values for one in each]), np.any([one.testable for one in each], 0)
    responses, units = p_values.shape
    scores = [one.scores for one in each if one.scores]
    if len(scores) == responses:
        alone = responses * p_values.min(axis=0)
        pooled = scores[0].pooled(scores, alone, wanted, seed, workers)
        combined = np.fmin(alone / (1 - _POOLED_SHARE), pooled / _POOLED_SHARE)
        testable, approximations = testable | ~np.isnan(pooled), scores[0].approximations
    else:
        ranks = np.arange(1, responses + 1)[:, None]
        combined, approximations = (np.sort(p_values, axis=0) * responses / ranks).min(axis=0), (_SIMES,)
    return UnitTests(
        p_values=np.minimum(combined, 1),
        testable=testable,
        direction=np.zeros(units, np.int64),
        lead=np.array([one.lead for one in each])[p_values.argmin(axis=0), np.arange(units)],
        residual=each[0].residual,
        approximations=approximations,
    )

"""What the driver asks of a method."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.procedures.interface import (
    ConditionalTests,
    Draw,
    KnockoffStatistics,
    Procedure,
    UnitTests,
    Wanted,
)
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response

TOO_WEAK = "No evidence is strong enough."


@dataclass(frozen=True)
class Evidence:
    """What a method learned from a response.

    Attributes
    ----------
    columns : dict of ndarray
        The columns of the result's table, which has a row for each unit.
    lead : ndarray
        Each unit's strongest covariate.
    facts : dict
        What the record keeps of the method's outcome, such as its threshold.
    warnings, notes : tuple of str
        What else the user should know.
    tests : UnitTests or None
        The tests behind it, if any, with all that they saw of the guarantee.
    why_empty : callable or None
        Says why nothing was selected, and what the procedure allows instead.
    """

    columns: dict[str, Array]
    lead: Array
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    tests: UnitTests | None = None
    why_empty: Callable[[Procedure[Any, Any]], str] | None = None


class Method(ABC):
    """A `plan` that is ready to be carried out on any response, by `knockoffs`, `tests` or both.

    It holds no study, and can go to a worker.
    """

    plan: Planned
    knockoffs: KnockoffStatistics | None = None
    tests: ConditionalTests | None = None

    def for_plan(self, plan: Planned) -> Method:
        """One that weighs evidence by the same settings, for the units that another `plan` can test."""
        other = copy.copy(self)
        other.plan = plan
        return other

    def forewarnings(self, procedure: Procedure[Any, Any]) -> list[str]:
        """What the user should hear before the work starts."""
        return []

    def apply(self, response: Response, seed: int, workers: Workers) -> Evidence:
        """Draw any knockoffs, make any tests, and weigh the evidence that each unit matters."""
        draws = self.draws(response, seed, workers)
        tests = self.tests.test(response, seed, workers, self.wanted(draws)) if self.tests else None
        return self.weigh(draws, tests)

    def draws(self, response: Response, seed: int, workers: Workers) -> list[Draw]:
        """The statistic of each draw of its knockoffs, if it has any."""
        return (
            list(self.knockoffs.draws(response, self.plan.options, seed, workers)) if self.knockoffs else []
        )

    def wanted(self, draws: Sequence[Draw]) -> Wanted:
        """The units that are to be tested after these `draws`."""
        return Wanted(np.arange(len(self.plan.layout.units.names)), np.empty(0, np.int64))

    @abstractmethod
    def weigh(self, draws: Sequence[Draw], tests: UnitTests | None) -> Evidence:
        """What follows from the `draws` and the `tests`, be they of one response or of several together."""

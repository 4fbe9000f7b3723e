"""What the driver asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.procedures.interface import Procedure, UnitTests
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response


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
    """A `plan` that is ready to be carried out on any response. It holds no study, and can go to a worker."""

    plan: Planned

    def forewarnings(self, procedure: Procedure[Any, Any]) -> list[str]:
        """What the user should hear before the work starts."""
        return []

    @abstractmethod
    def apply(self, response: Response, seed: int, workers: Workers) -> Evidence:
        """Weigh the evidence that each unit matters for the `response`."""

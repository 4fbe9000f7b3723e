"""What an algorithm is asked to plan for."""

from __future__ import annotations

from dataclasses import dataclass

from ckdsl.arrays import Array
from ckdsl.compiler.part import Part
from ckdsl.errors import PlanError
from ckdsl.language.spec import PlanOptions


@dataclass(frozen=True)
class Request:
    """`blocked` is the user's own blocking, as a mask over the part's columns for each fold."""

    part: Part
    rows: int
    options: PlanOptions
    blocked: tuple[Array, ...] | None = None

    def refuse(self, key: str, message: str) -> PlanError:
        """An error that points at `key` in the `plan` statement, or else at the part's family."""
        return PlanError(self.options.stated.get(key, self.part.spec.law.span).locate(message))

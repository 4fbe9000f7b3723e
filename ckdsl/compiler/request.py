"""What an algorithm is asked to plan for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ckdsl.compiler.folds import assemble, with_flanks
from ckdsl.compiler.kernels import FLANKS
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array
from ckdsl.errors import PlanError
from ckdsl.language.spec import PlanOptions


@dataclass(frozen=True)
class Request:
    """A part, its number of rows, and the options of the `plan` statement.

    `blocked` is the user's own blocking, as a mask over the part's columns for each fold.
    """

    part: Part
    rows: int
    options: PlanOptions
    blocked: tuple[Array, ...] | None = None

    def plan(self, folds: Sequence[Fold], method: str, algorithm: str, **choices: Any) -> Plan:
        """A candidate with these folds, and with the coupling and fold sizes that the options call for."""
        options, coupling = self.options, self.options.coupling
        if coupling == "auto":
            can_pair = self.part.rotates or (self.part.copies == 1 and not self.part.flanked)
            coupling = "antithetic" if len(folds) > 1 and can_pair and not options.paper else "independent"
        if self.part.flanked:
            folds = [with_flanks(self.part, fold) for fold in folds]
            choices |= {"kernel": FLANKS.name, "twins": self.part.spec.twins}
        equal = options.paper or self.blocked is not None
        return assemble(
            self.part,
            folds,
            self.rows,
            equal=equal,
            algorithm=algorithm,
            coupling=coupling,
            method=method,
            **{"kernel": self.part.kernel.name} | choices,
        )

    def refuse(self, key: str, message: str) -> PlanError:
        """An error that points at `key` in the `plan` statement, or else at the part's family."""
        return PlanError(self.options.stated.get(key, self.part.spec.law.span).locate(message))


def require_obeyed(options: PlanOptions, obeyed: set[str]) -> None:
    """Refuse a key of the `plan` statement that is not among those `obeyed`."""
    for key in sorted(options.stated.keys() - obeyed):
        raise PlanError(
            options.stated[key].locate(f"'{key}' has no effect on this model's algorithm. Remove it.")
        )

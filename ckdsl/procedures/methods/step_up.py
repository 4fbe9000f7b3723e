"""`method = tests`: each unit's conditional test, and then a step-up rule."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import count, listing
from ckdsl.inference import filters
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.interface import Draw, Procedure, TestOptions, UnitTests
from ckdsl.procedures.methods.method import TOO_WEAK, Evidence, Method
from ckdsl.procedures.methods.p_values import corrected, untestable_warning
from ckdsl.procedures.planned import Planned

_PLAIN_RULE = (
    "The p-values are exact, but Benjamini and Hochberg's rule is not proved for the dependence "
    "between them, so the guarantee is approximate."
)


class StepUp(Method):
    """Selects by Benjamini and Hochberg's rule, which is calibrated where the procedure can do that.

    With `kfwer`, the rule is the step-down of Lehmann and Romano (2005), which holds under any dependence.
    """

    def __init__(self, procedure: Procedure[Any, Any], plan: Planned, options: SelectOptions) -> None:
        self.plan, self._options = plan, options
        self.tests = procedure.tests(plan, TestOptions(level=options.fdr))

    @classmethod
    def approximations(cls, procedure: type[Procedure[Any, Any]], options: SelectOptions) -> list[str]:
        """The plain rule is not exact under dependence."""
        return [] if procedure.calibrates or options.kfwer else [_PLAIN_RULE]

    def weigh(self, draws: Sequence[Draw], tests: UnitTests | None) -> Evidence:
        """Apply the rule. A unit that cannot be tested does not count against the others."""
        assert tests is not None
        fdr, kfwer = self._options.fdr, self._options.kfwer
        p_values, testable = tests.p_values, tests.testable
        q_values = corrected(filters.step_up, tests)
        selected, notes = filters.passes(q_values, fdr), list(tests.notes)
        if kfwer:
            selected = filters.passes(corrected(lambda p_values: filters.holm(p_values, kfwer), tests), fdr)
        elif tests.calibrated and selected.any():
            plain, selected = selected, tests.calibrated(fdr)
            if names := [self.plan.layout.units.names[unit] for unit in np.flatnonzero(plain & ~selected)]:
                notes.append(
                    f"By q-value alone, {listing(names)} would just pass, but not once the rule "
                    "allows for the dependence between the tests."
                )
        columns = {
            "selected": selected,
            "p_value": p_values,
            "q_value": q_values,
            "direction": tests.direction,
            "testable": testable,
            **tests.columns,
        }
        return Evidence(
            columns,
            tests.lead,
            facts={
                "threshold": float(p_values[selected].max()) if selected.any() else None,
                "calibrated": tests.calibrated is not None and not kfwer,
            },
            warnings=tuple(untestable_warning(self.plan, testable)),
            notes=tuple(notes),
            tests=tests,
            why_empty=partial(self._why_empty, columns),
        )

    def _why_empty(self, columns: dict[str, Array], _: Procedure[Any, Any]) -> str:
        tested, fdr = int(columns["testable"].sum()), self._options.fdr
        if not tested:
            return "Nothing could be tested. See the warnings."
        best = int(columns["p_value"].argmin())
        smallest = (
            f"{TOO_WEAK} The smallest p-value is {columns['p_value'][best]:.2g}, for "
            f"{self.plan.layout.units.names[best]}"
        )
        if filters.passes(columns["q_value"][best], fdr) and not self._options.kfwer:
            return (
                f"{smallest}. That is not enough once the rule allows for the dependence between the tests."
            )
        alone = fdr * min(self._options.kfwer or 1, tested) / tested
        among = count(tested, "test")
        return f"{smallest}. Among {among} at level {fdr:g}, one alone needs {alone:.2g} or less."

"""A view of the tests that `method = tests` selects by: their p-values with corrections, and no selection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import listing
from ckdsl.inference import filters
from ckdsl.procedures.interface import Draw, Procedure, TestOptions, UnitTests
from ckdsl.procedures.methods.method import Evidence, Method
from ckdsl.procedures.planned import Planned


class PValues(Method):
    """Tests every unit, by the `procedure`'s `plan` and with these `options`."""

    def __init__(self, procedure: Procedure[Any, Any], plan: Planned, options: TestOptions) -> None:
        self.plan, self.tests = plan, procedure.tests(plan, options)

    def weigh(self, draws: Sequence[Draw], tests: UnitTests | None) -> Evidence:
        """The p-values, with Holm's correction and two step-ups."""
        assert tests is not None
        columns = {
            "p_value": tests.p_values,
            "p_holm": corrected(filters.holm, tests),
            "p_by": corrected(filters.benjamini_yekutieli, tests),
            "p_bh": corrected(filters.step_up, tests),
            "direction": tests.direction,
            "testable": tests.testable,
            **tests.columns,
        }
        return Evidence(
            columns,
            tests.lead,
            facts={"residual": tests.residual},
            warnings=tuple(untestable_warning(self.plan, tests.testable)),
            notes=tests.notes,
            tests=tests,
        )


def corrected(correction: Callable[[Array], Array], tests: UnitTests) -> Array:
    """The p-values after a `correction`. A unit that cannot be tested does not count against the others."""
    adjusted = np.ones(len(tests.p_values))
    adjusted[tests.testable] = correction(tests.p_values[tests.testable])
    return adjusted


def untestable_warning(plan: Planned, testable: Array) -> list[str]:
    """A warning about the units that turned out not to be `testable`, if the plan has not given one."""
    units = plan.layout.units
    foretold = ~np.isin(np.arange(len(testable)), np.delete(units.of, plan.untestable))
    if not (names := [units.names[unit] for unit in np.flatnonzero(~testable & ~foretold)]):
        return []
    if plan.spec.question == "marginal":
        return [f"Constant, or fixed by what is allowed for, so their p-value is 1: {listing(names)}."]
    return [
        f"Fixed by their neighbours on these rows, so their p-value is 1: {listing(names)}. Constant, "
        "duplicate and collinear columns are, and so are columns with about as many neighbours as rows."
    ]

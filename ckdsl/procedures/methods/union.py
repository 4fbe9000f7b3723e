"""`method = both`: the knockoff filter for many signals, and Bonferroni's rule for a few strong ones."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference import filters
from ckdsl.inference.selection import floor
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.interface import Draw, Procedure, TestOptions, UnitTests, Wanted
from ckdsl.procedures.methods.knockoff_filter import KnockoffFilter
from ckdsl.procedures.methods.method import TOO_WEAK, Evidence, Method
from ckdsl.procedures.planned import Planned

# A fifth of the level costs Bonferroni's rule about 0.4 in z, and leaves the filter nearly all its power.
FILTER_SHARE, TEST_SHARE = 0.8, 0.2
# A unit that could pass alone is nearly always among the leading ones by |W|. So many of the selected units
# are tested, for the table, and so many more of the others than the filter's floor.
_LEADING = 10


def filter_options(options: SelectOptions) -> SelectOptions:
    """The settings of the filter's half."""
    return replace(options, fdr=round(FILTER_SHARE * options.fdr, 12))


def _of_filter(condition: str) -> str:
    return f"For the knockoff filter alone, {condition[0].lower()}{condition[1:]}"


class FilterAndTests(Method):
    """The union of two selections. Its false share is at most the sum of theirs, so it is as exact as they.

    Only the units with the largest |W| are tested. Bonferroni's rule still counts all the units, so to choose
    them by the data can only leave out selections that the whole rule would have made.
    """

    def __init__(self, procedure: Procedure[Any, Any], plan: Planned, options: SelectOptions) -> None:
        self.plan, self._options = plan, options
        self._filter = KnockoffFilter(procedure, plan, filter_options(options))
        self.knockoffs = self._filter.knockoffs
        self.tests = procedure.tests(plan, TestOptions(level=TEST_SHARE * options.fdr, bonferroni=True))

    @classmethod
    def approximations(cls, procedure: type[Procedure[Any, Any]], options: SelectOptions) -> list[str]:
        """Those of the filter."""
        return KnockoffFilter.approximations(procedure, options)

    def for_plan(self, plan: Planned) -> Method:
        """Its filter too has that `plan`."""
        other = copy.copy(self)
        vars(other).update(plan=plan, _filter=self._filter.for_plan(plan))
        return other

    def wanted(self, draws: Sequence[Draw]) -> Wanted:
        """The units that lead in the filter."""
        filtered = self._filter.weigh(draws, None)
        by_filter = filtered.columns["selected"]
        order = np.argsort(-np.abs(filtered.columns["W"]), kind="stable")
        passed_over = order[~by_filter[order]][: _LEADING + floor(filter_options(self._options))]
        # No fold frees some units, such as a graph's hubs, which a test on all the rows may still reach.
        unfreed = self.plan.layout.units.of[self.plan.untestable]
        return Wanted(deciding=np.union1d(passed_over, unfreed), settled=order[by_filter[order]][:_LEADING])

    def weigh(self, draws: Sequence[Draw], tests: UnitTests | None) -> Evidence:
        """Join the filter's selection and that of the tests."""
        assert tests is not None
        filtered = self._filter.weigh(draws, None)
        by_filter, units = filtered.columns["selected"], len(self.plan.layout.units.names)
        p_values = np.where(tests.testable, tests.p_values, np.nan)
        adjusted = np.minimum(1, tests.p_values * units / TEST_SHARE)
        by_test = filters.passes(adjusted, self._options.fdr)
        test_alone = by_test & ~by_filter
        columns = filtered.columns | {
            "selected": by_filter | by_test,
            "q_value": np.minimum(filtered.columns["q_value"] / FILTER_SHARE, adjusted),
            "direction": np.where(test_alone, tests.direction, filtered.columns["direction"]),
            "testable": filtered.columns["testable"] | tests.testable,
            "p_value": p_values,
            "selected_by": np.array([None, "knockoffs", "test", "both"], object)[by_filter + 2 * by_test],
        }
        return Evidence(
            columns,
            np.where(test_alone, tests.lead, filtered.lead),
            facts=filtered.facts,
            warnings=filtered.warnings,
            notes=filtered.notes,
            # The filter still rests on what the tests could do without.
            tests=replace(tests, instead=(*tests.instead, *map(_of_filter, tests.waived))),
            why_empty=partial(self._why_empty, p_values),
        )

    def _why_empty(self, p_values: Array, _: Procedure[Any, Any]) -> str:
        options = filter_options(self._options)
        by_filter = (
            f"The filter, at q = {options.fdr:g}, found no {max(floor(options), 1):,} or more that beat "
            "their knockoffs."
        )
        if np.isnan(p_values).all():
            return f"Nothing could be tested on its own. {by_filter} See the warnings."
        best = int(np.nanargmin(p_values))
        return (
            f"{TOO_WEAK} The smallest p-value is {p_values[best]:.2g}, for "
            f"{self.plan.layout.units.names[best]}, and one alone needs "
            f"{TEST_SHARE * self._options.fdr / len(p_values):.2g} or less. {by_filter}"
        )

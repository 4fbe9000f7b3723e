"""The knockoff filter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compute.arrays import Array
from ckdsl.diagnostics.findings import after_drawing
from ckdsl.inference.selection import select
from ckdsl.inference.statistics.symmetry import leads
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.interface import Draw, Procedure, UnitTests
from ckdsl.procedures.methods.floor import floor_warning, why_empty
from ckdsl.procedures.methods.method import Evidence, Method
from ckdsl.procedures.planned import Planned

_MODIFIED_RATE = "With offset = 0, control of the false discovery rate itself is only approximate."


class KnockoffFilter(Method):
    """Selects the units that beat their knockoffs, by the `procedure`'s `plan` and with these `options`."""

    def __init__(self, procedure: Procedure[Any, Any], plan: Planned, options: SelectOptions) -> None:
        self.plan, self._options, self.knockoffs = plan, options, procedure.knockoffs(plan)

    @classmethod
    def approximations(cls, procedure: type[Procedure[Any, Any]], options: SelectOptions) -> list[str]:
        """Without its offset, the filter controls another rate."""
        return [_MODIFIED_RATE] if options.modified_rate else []

    def forewarnings(self, procedure: Procedure[Any, Any]) -> list[str]:
        """That the filter cannot select few enough, if so."""
        return floor_warning(procedure, self.plan, self._options)

    def weigh(self, draws: Sequence[Draw], tests: UnitTests | None) -> Evidence:
        """Apply the threshold to W."""
        layout, options = self.plan.layout, self._options
        statistics = [draw.importance for draw in draws]
        correlation = np.mean([draw.correlation for draw in draws], axis=0)
        testable = np.bincount(layout.units.of, correlation != 1) > 0
        w = np.array([statistic.W for statistic in statistics])
        selection = select(w, options)
        lead = leads(np.sum([statistic.size for statistic in statistics], axis=0), layout.units.of)
        signs = np.sum([statistic.sign[lead] * (statistic.W > 0) for statistic in statistics], axis=0)
        columns = selection.columns | {
            "knockoff_correlation": _unit_means(layout, correlation),
            "direction": np.sign(signs).astype(np.int64),
            "testable": testable,
        }
        if (rows_used := self.plan.rows_used()) is not None:
            columns["rows_used"] = _unit_means(layout, rows_used)
        warnings = after_drawing(
            layout,
            self.plan.untestable,
            unlabeled_help=self.plan.uses_unlabeled_rows,
            correlation=correlation,
            collinear=np.any([draw.collinear for draw in draws], axis=0),
            too_few_rows=np.any([draw.too_few_rows for draw in draws], axis=0),
        )
        return Evidence(
            columns,
            lead,
            facts={"threshold": None if np.isinf(selection.threshold) else selection.threshold},
            warnings=tuple(warnings),
            notes=tuple(dict.fromkeys(note for statistic in statistics for note in statistic.notes)),
            why_empty=partial(
                why_empty,
                w=w,
                e_values=columns.get("e_value"),
                testable=int(testable.sum()),
                options=options,
            ),
        )


def _unit_means(layout: Layout, values: Array) -> Array:
    return np.bincount(layout.units.of, values) / np.bincount(layout.units.of)

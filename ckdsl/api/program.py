"""A compiled model: its statistic and its frozen plan."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from ckdsl.api import arguments, findings
from ckdsl.compiler import driver
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.request import Request
from ckdsl.errors import Error, count
from ckdsl.language.spec import Spec
from ckdsl.simulate import tuning
from ckdsl.workers import blas_threads

if TYPE_CHECKING:
    import pandas as pd

    from ckdsl.api.audit import Audit
    from ckdsl.api.result import Result
    from ckdsl.api.study import Study
    from ckdsl.api.sufficient import SufficientStatistic


def compile_program(
    spec: Spec, layout: Layout, rows: int, study: Study | None, judge: driver.Judge | None = None
) -> Program:
    def by_trial(i: int, plans: Sequence[Plan]) -> Sequence[float]:
        with blas_threads(1):
            return tuning.score(layout.parts[i], plans, study.cells(i) if study else None)

    requests = [
        Request(part, rows, spec.plan, blocked)
        for part, blocked in zip(layout.parts, layout.blocked, strict=True)
    ]
    return Program(
        spec, layout, driver.choose(requests, judge or by_trial), study, tuned_on_data=study is not None
    )


class Program:
    """Made by `Model.compile`. It keeps no data, and can be replayed on any with the same columns."""

    def __init__(
        self,
        spec: Spec,
        layout: Layout,
        choices: Sequence[driver.Choice],
        study: Study | None,
        *,
        tuned_on_data: bool,
    ) -> None:
        self._spec, self._layout, self._choices, self._tuned_on_data = spec, layout, choices, tuned_on_data
        cautious = spec.plan.s == "auto" and not spec.plan.paper
        self._plans = [
            replace(
                choice.plan,
                ordered=part.ordered,
                damping=findings.damping(part, study.cells(i).values) if study and cautious else None,
            )
            for i, (choice, part) in enumerate(zip(choices, layout.parts, strict=True))
        ]
        self._findings = [
            findings.examine(i, part, self._plans[i], study) for i, part in enumerate(layout.parts)
        ]
        self._guarantee = findings.guarantee(layout, study)
        self._labeled = study and int(study.outcome.labeled.sum())
        self._notes = study.notes if study else _assumed(layout)
        self._warnings = (study.warnings if study else []) + [
            w for found in self._findings for w in found.warnings
        ]

    @property
    def rows(self) -> int:
        """The number of rows that it is planned for, unlabeled ones included."""
        return self._plans[0].rows

    @cached_property
    def statistic(self) -> SufficientStatistic:
        from ckdsl.api.sufficient import SufficientStatistic

        return SufficientStatistic(self._spec, self._layout, self.rows)

    def to_dict(self) -> dict[str, Any]:
        """The statistic and the plan as plain data; docs/api.md lists the keys."""
        from ckdsl.api import describe

        layout, statistics = self._layout, self.statistic._parts
        free = [one.free_parameters for one in statistics]
        return {
            "format": describe.FORMAT,
            "rows": self.rows,
            "labeled_rows": self._labeled,
            "groups": len(layout.units.names) if layout.units.grouped else None,
            "given": list(layout.columns.given),
            "adjust": list(layout.columns.adjust),
            "free_parameters": None if None in free else describe.number(sum(n or 0 for n in free)),
            "untestable": [
                part.names[j]
                for part, f in zip(layout.parts, self._findings, strict=True)
                for j in f.untestable
            ],
            "tuned_on_data": self._tuned_on_data,
            "guarantee": dict(self._guarantee),
            "notes": list(self._notes),
            "warnings": list(self._warnings),
            "parts": list(
                map(
                    describe.describe_part,
                    layout.parts,
                    statistics,
                    self._choices,
                    self._plans,
                    self._findings,
                )
            ),
        }

    def explain(self, format: str = "text") -> str:
        """The statistic and the plan as `text`, `json` or `latex`."""
        from ckdsl.report import latex, text

        forms = {"text": text.explain, "latex": latex.explain, "json": partial(json.dumps, indent=2)}
        if format not in forms:
            raise Error(f"format must be text, json or latex, not {format!r}.")
        return forms[format](self.to_dict())  # type: ignore[operator]

    def knockoffs(
        self,
        data: Any,
        *,
        seed: int | None = None,
        unlabeled: Any = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """The knockoff matrix, with the covariates' names and the data's rows, order and labels.

        Its `attrs` hold the `seed` and the `guarantee`.
        """
        from ckdsl.api import knockoffs

        program, study = self._bound(data, unlabeled)
        return knockoffs.draw(program, study, seed, jobs, scheduler).frame()

    def run(self, data: Any, *, y: Any = None, unlabeled: Any = None, **options: Any) -> Result:
        """Draw knockoffs, compute W and filter. The options are those of `Model.run`."""
        from ckdsl.api import run

        settings = run.Settings.of(self._spec, **options)
        return run.run(*self._bound(data, unlabeled, y), settings)

    def audit(self, data: Any, knockoffs: Any) -> Audit:
        """Whether a knockoff matrix keeps what this plan says that it preserves."""
        from ckdsl.api.audit import audit

        return audit(*self._bound(data), knockoffs)

    def _bound(self, data: Any, unlabeled: Any = None, y: Any = None) -> tuple[Program, Study]:
        """This plan on the data; or a new one where the data has other rows, or asks more of them."""
        from ckdsl.api.study import Study

        study = Study(self._spec, data, unlabeled, y, frozen=self._layout)
        same = study.rows == self.rows and all(
            now.design == then.design
            if now.gaussian
            else plan.algorithm != "scip" or (now.states <= then.states).all()
            for now, then, plan in zip(study.layout.parts, self._layout.parts, self._plans, strict=True)
        )
        if same:
            program = Program(
                self._spec, study.layout, self._choices, study, tuned_on_data=self._tuned_on_data
            )
        else:
            study.warnings.append(
                f"The program was compiled for {count(self.rows, 'row')} of another shape, so it was "
                f"planned again for these {count(study.rows, 'row')}."
            )
            program = compile_program(self._spec, study.layout, study.rows, study)
        arguments.warn(program._warnings)
        return program, study

    def __repr__(self) -> str:
        return self.explain()

    def _repr_html_(self) -> str:
        from ckdsl.report import html

        return html.program_fragment(self.to_dict())


def _assumed(layout: Layout) -> list[str]:
    notes = []
    if any(
        not part.gaussian and part.family not in ("independent", "ising") and not part.spec.states
        for part in layout.parts
    ):
        notes.append("With no data and no 'states', two states are assumed.")
    if layout.columns.given:
        notes.append("With no data, each given column is assumed to have two values.")
    return notes

"""A compiled model: its statistic and its frozen plan."""

from __future__ import annotations

import json
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from ckdsl import arguments
from ckdsl.analysis import planning
from ckdsl.analysis.describe import describe
from ckdsl.analysis.settings import Settings, copies_from
from ckdsl.api.sufficient import SufficientStatistic
from ckdsl.errors import Error
from ckdsl.scratch import using

if TYPE_CHECKING:
    from ckdsl.api.checks import Audit
    from ckdsl.api.result import Result
    from ckdsl.study.study import Study


class Program:
    """Made by `Model.compile`. It keeps no data, and can be replayed on any with the same columns."""

    def __init__(self, planned: planning.Planned) -> None:
        self._planned = planned

    @property
    def rows(self) -> int:
        """The number of rows that it is planned for, unlabeled ones included."""
        return self._planned.rows

    @cached_property
    def statistic(self) -> SufficientStatistic:
        return SufficientStatistic(self._planned.spec, self._planned.layout, self.rows)

    def to_dict(self) -> dict[str, Any]:
        """The statistic and the plan as plain data; docs/api.md lists the keys."""
        return describe(self._planned)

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
        copies: int | None = None,
        unlabeled: Any = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Any:
        """The knockoff matrix, with the covariates' names and the data's rows, order and labels.

        Its `attrs` hold the `seed` and the `guarantee`. With `copies`, a list of that many simultaneous ones.
        """
        from ckdsl.analysis import knockoffs

        frames = knockoffs.draw(
            *self._bound(data, unlabeled, copies=copies), copies or 1, seed, jobs, scheduler
        ).frames()
        return frames[0] if copies is None else frames

    def run(self, data: Any, *, y: Any = None, unlabeled: Any = None, **options: Any) -> Result:
        """Draw knockoffs, compute W and filter. The options are those of `Model.run`."""
        from ckdsl.api.result import result_of

        options["copies"] = copies_from(options.get("copies"), self._planned.copies)
        scratch = options.pop("scratch", None)
        settings = Settings.of(self._planned.spec, **options)
        with using(scratch, settings.select.copies, settings.scheduler):
            return result_of(
                *self._bound(data, unlabeled, y, settings.select.copies, settings.jobs), settings
            )

    def audit(self, data: Any, knockoffs: Any) -> Audit:
        """Whether a knockoff matrix keeps what this plan says that it preserves."""
        from ckdsl.api.checks import Audit
        from ckdsl.diagnostics.audit import audit

        planned, study = self._bound(data)
        return Audit(audit(study, planned.plans, knockoffs))

    def _bound(
        self, data: Any, unlabeled: Any = None, y: Any = None, copies: int | None = None, jobs: int | None = 1
    ) -> tuple[planning.Planned, Study]:
        from ckdsl.study.study import Study

        study = Study(self._planned.spec, data, unlabeled, y, frozen=self._planned.layout, jobs=jobs)
        planned = planning.replay(self._planned, study, copies_from(copies, self._planned.copies))
        arguments.warn(planned.warnings)
        return planned, study

    def __repr__(self) -> str:
        return self.explain()

    def _repr_html_(self) -> str:
        from ckdsl.report import html

        return html.program_fragment(self.to_dict())

"""The driver of a selection: knockoffs, W, the filter, and the record of what was done."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.api import arguments, findings, record
from ckdsl.api.program import Program
from ckdsl.api.result import Result
from ckdsl.api.study import Study
from ckdsl.arrays import Array
from ckdsl.compiler.layout import Layout
from ckdsl.errors import Error, did_you_mean
from ckdsl.inference import filters
from ckdsl.inference.draws import PartInput, Question, draws
from ckdsl.inference.features import features
from ckdsl.inference.selection import select
from ckdsl.language import limits
from ckdsl.language.checker import STATISTICS
from ckdsl.language.spec import SelectOptions, Spec
from ckdsl.workers import workers


@dataclass(frozen=True)
class Settings:
    """The model's `select` statement, overridden by the arguments that are not None."""

    select: SelectOptions
    seed: int
    jobs: int | None
    scheduler: str | None

    @classmethod
    def of(
        cls, spec: Spec, *, jobs: int | None = None, scheduler: str | None = None, **stated: Any
    ) -> Settings:
        for key in stated.keys() - vars(spec.select).keys():
            raise Error(f"run has no option '{key}'.{did_you_mean(key, vars(spec.select))}")
        options = replace(spec.select, **{key: value for key, value in stated.items() if value is not None})
        filters.check_level(options.fdr, options.offset)
        kfwer = options.kfwer if options.kfwer is None else arguments.whole(options.kfwer, "kfwer")
        count = arguments.whole(options.draws, "draws", 1, limits.DRAWS)
        if kfwer and (count > 1 or options.offset == 0):
            raise Error("kfwer uses one draw and has no offset. Leave out draws and offset.")
        if isinstance(name := options.statistic, str) and name not in STATISTICS:
            raise Error(
                f"Unknown statistic '{name}'.{did_you_mean(name, STATISTICS)} Choose from: "
                f"{', '.join(STATISTICS)}."
            )
        options = replace(
            options, fdr=float(options.fdr), offset=int(options.offset), kfwer=kfwer, draws=count
        )
        return cls(options, arguments.seed_for(spec, options.seed), jobs, scheduler)


def part_inputs(program: Program, study: Study) -> list[PartInput]:
    layout = study.layout
    return [
        PartInput(
            plan,
            study.cells(i),
            features(part.size, study.labels(i), part.ordered),
            layout.units.of[layout.span(i)],
            partial(study.remote, i),
        )
        for i, (part, plan) in enumerate(zip(layout.parts, program._plans, strict=True))
    ]


def run(program: Program, study: Study, settings: Settings) -> Result:
    layout, options = study.layout, settings.select
    response, described = study.response()
    units = len(layout.units.names)
    question = Question(
        study.outcome.labeled, response, study.fixed(), options.statistic, units, settings.seed
    )
    with workers(settings.jobs, settings.scheduler) as pool:
        done = list(draws(part_inputs(program, study), question, options.draws, pool))

    correlation = np.mean([draw.correlation for draw in done], axis=0)
    held, starved = (
        np.any([draw.held for draw in done], axis=0),
        np.any([draw.starved for draw in done], axis=0),
    )
    messages = findings.after_drawing(layout, program._findings, correlation, held, starved)
    messages += dict.fromkeys(note for draw in done for note in draw.importance.notes)
    arguments.warn(program._guarantee["caveats"] + messages)

    testable = np.bincount(layout.units.of, correlation != 1) > 0
    w = np.array([draw.importance.W for draw in done])
    selection = select(w, int(testable.sum()), options.fdr, options.offset, options.kfwer)
    direction = np.sign(
        np.sum([draw.importance.direction * (draw.importance.W > 0) for draw in done], axis=0)
    )
    columns = selection.columns | {
        "knockoff_correlation": unit_means(layout, correlation),
        "direction": direction.astype(np.int64),
        "testable": testable,
    }
    if any(found.usable for found in program._findings):
        shares = [
            found.usable_by_column(plan)
            for found, plan in zip(program._findings, program._plans, strict=True)
        ]
        columns["rows_used"] = unit_means(layout, np.concatenate(shares))
    facts = record.run_record(program, study, settings, described, selection, messages)
    return Result(facts, unit_table(layout, columns, facts["guarantee"]), program)


def unit_means(layout: Layout, values: Array) -> Array:
    return np.bincount(layout.units.of, values) / np.bincount(layout.units.of)


def unit_table(layout: Layout, columns: dict[str, Array], guarantee: dict[str, Any]) -> pd.DataFrame:
    """A table with a row for each unit, with its size if grouped, and its place on the genome if known."""
    table = pd.DataFrame(columns, pd.Index(layout.units.names, name="name"))
    if layout.units.grouped:
        table["columns"] = np.bincount(layout.units.of)
    if "pos" in layout.places and not any(isinstance(value, str) for value in layout.places["pos"]):
        places = pd.DataFrame(layout.places).groupby(layout.units.of)
        if "chr" in layout.places:
            table["chr"] = [
                value if isinstance(value, str) else None if pd.isna(value) else f"{value:g}"
                for value in places["chr"].first()
            ]
        table["pos"] = places["pos"].mean().to_numpy(float)
    if not guarantee["exact"]:
        # The table is often passed on by itself.
        table["guarantee"] = "approximate"
    return table

"""The driver of a selection: knockoffs, W, the filter, and the record of what was done."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import arguments
from ckdsl.analysis import record
from ckdsl.analysis.planning import Planned
from ckdsl.analysis.screening import screened
from ckdsl.analysis.settings import Settings
from ckdsl.analysis.tables import unit_means, unit_table
from ckdsl.arrays import Array
from ckdsl.diagnostics import findings
from ckdsl.inference.additive import GramRace
from ckdsl.inference.draws import PartInput, Question, Race
from ckdsl.inference.features import features
from ckdsl.inference.selection import floor_warning, select
from ckdsl.inference.statistics.symmetry import leads
from ckdsl.study.study import Study
from ckdsl.threads import meanwhile
from ckdsl.workers import workers


def race(planned: Planned, study: Study) -> tuple[Race | GramRace, Array]:
    """All that a run needs but the response, with the columns that its statistic allows for."""
    layout, labeled = study.layout, study.outcome.labeled
    if study.spec.additive:
        own = GramRace.of(study.features(planned.copies + 1), planned.plans[0], layout.units.of)
        return own, study.confounders.components[labeled]
    parts = [
        PartInput(
            plan,
            study.cells(i),
            features(part.size, study.labels(i), part.ordered),
            layout.units.of[layout.span(i)],
            layout.span(i).start,
            partial(study.remote, i),
        )
        for i, (part, plan) in enumerate(zip(layout.parts, planned.plans, strict=True))
    ]
    return Race(parts), study.fixed()


def run(
    planned: Planned, study: Study, settings: Settings, *, screen: bool = True
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The record of the run, and its table."""
    layout, options = study.layout, settings.select
    response, described = study.response()
    early = floor_warning(planned.testable, options)
    arguments.warn(early)
    with workers(settings.jobs, settings.scheduler) as pool:
        sums = meanwhile(partial(record.checksums, study), pool.jobs)
        rivals, fixed = race(planned, study)
        promise = planned.guarantee
        if screen:
            promise = screened(
                promise, study, response, rivals.features if isinstance(rivals, GramRace) else None
            )
        question = Question(
            study.outcome.labeled, response, fixed, options.statistic, len(layout.units.names), settings.seed
        )
        done = list(rivals.draws(question, options.draws, pool))
    correlation = np.mean([draw.correlation for draw in done], axis=0)
    held, starved = (
        np.any([draw.held for draw in done], axis=0),
        np.any([draw.starved for draw in done], axis=0),
    )
    messages = findings.after_drawing(layout, planned.findings, correlation, held, starved)
    messages += dict.fromkeys(note for draw in done for note in draw.importance.notes)
    arguments.warn(promise["caveats"] + messages)

    testable = np.bincount(layout.units.of, correlation != 1) > 0
    w = np.array([draw.importance.W for draw in done])
    selection = select(w, int(testable.sum()), options)
    lead = leads(np.sum([draw.importance.size for draw in done], axis=0), layout.units.of)
    direction = np.sign(
        np.sum([draw.importance.sign[lead] * (draw.importance.W > 0) for draw in done], axis=0)
    )
    columns = selection.columns | {
        "knockoff_correlation": unit_means(layout, correlation),
        "direction": direction.astype(np.int64),
        "testable": testable,
    }
    if any(found.usable for found in planned.findings):
        shares = [
            found.usable_by_column(plan) for found, plan in zip(planned.findings, planned.plans, strict=True)
        ]
        columns["rows_used"] = unit_means(layout, np.concatenate(shares))
    facts = record.run_record(
        planned, study, settings, described, selection, promise, early + messages, sums()
    )
    return facts, unit_table(study, columns, lead, facts["guarantee"])

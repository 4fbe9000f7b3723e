"""The driver of `check`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ckdsl import arguments, dependence
from ckdsl.compiler.statistic import PartStatistic
from ckdsl.diagnostics import regression
from ckdsl.diagnostics.advice import advise
from ckdsl.diagnostics.discrepancies import Probes
from ckdsl.diagnostics.fit import departures
from ckdsl.errors import count, listing
from ckdsl.study.guarantee import guarantee
from ckdsl.study.study import Study
from ckdsl.workers import workers

FORMAT = 1
THIN = 5
_THIN_SHARE = 0.1
_THIN_GIVEN = 20


def check(
    study: Study, seed: int, copies: int, alpha: float, jobs: int | None, scheduler: str | None
) -> tuple[dict[str, Any], pd.Series]:
    """The facts of the check, and the value of the sufficient statistic."""
    layout, adjusted = study.layout, study.adjusted()
    cells = [study.cells(i) for i in range(len(layout.parts))]
    with workers(jobs, scheduler) as pool:
        probes = Probes(
            layout.parts, cells, dependence.standard_residuals(adjusted.values, np.ones((study.rows, 1)))
        )
        found, frozen = departures(probes, copies, seed, pool)
    p_value = min((one.p_value for one in found), default=1.0)
    notes = list(study.notes)
    if not found:
        notes.append("This model allows any distribution, so there is nothing to test.")
    elif frozen.any():
        names = [name for name, still in zip(layout.columns.covariates, frozen, strict=True) if still]
        study.warnings.append(
            f"{'Nothing could be tested. ' * bool(frozen.all())}The statistic, thin strata or missing cells "
            f"leave {count(len(names), 'column')} no room to move, so the check says little about them: "
            f"{listing(names)}."
        )
    if not probes.all_pairs:
        notes.append(
            "With this many columns, only pairs that are near in the graph or the order were screened."
        )
    estimated = any(part.estimated for part in layout.parts)
    if estimated:
        notes.append("The graph was estimated from these rows, so this p-value is approximate.")
    arguments.warn(study.warnings)
    value = study.statistic()
    facts = {
        "format": FORMAT,
        "p_value": p_value,
        "alpha": alpha,
        "rejected": p_value <= alpha,
        "exact": not estimated,
        "tested": bool(found) and not frozen.all(),
        "copies": copies,
        "seed": seed,
        "rows": study.rows,
        "findings": advise([one for one in found if one.p_value <= alpha], layout, adjusted.names),
        "discrepancies": {one.kind: one.p_value for one in found},
        "statistic": [PartStatistic(part, study.rows).to_dict() for part in layout.parts],
        "values": [
            _summary(str(formula), own) for formula, own in value.groupby(level="statistic", sort=False)
        ],
        "thin": _thin(study),
        "assumptions": guarantee(layout, study)["assumptions"],
        "notes": notes,
        "warnings": study.warnings,
    }
    return facts, value


def _summary(formula: str, values: pd.Series) -> dict[str, Any]:
    first = [
        {"columns": columns, "at": at, "value": value} for (_, columns, at), value in values.head(4).items()
    ]
    counts = "1{x" in formula
    return {
        "statistic": formula,
        "size": len(values),
        "least": values.min(),
        "median": values.median(),
        "most": values.max(),
        "first": first,
        "thin_cells": int((values < THIN).sum()) if counts else None,
    }


def _thin(study: Study) -> list[str]:
    """Strata with so few rows that values can hardly move in them."""
    messages = []
    for i, part in enumerate(study.layout.parts):
        if not part.rotates:
            cells, lists = study.cells(i), part.graph.neighbours
            shares = regression.thin_shares(
                cells.values.T, part.states, cells.strata, lists.starts, lists.items, THIN
            )
            if len(thin := np.argsort(-shares, kind="stable")[: (shares > _THIN_SHARE).sum()]):
                messages.append(
                    f"For {count(len(thin), 'column')}, over {_THIN_SHARE:.0%} of the rows (up to "
                    f"{shares.max():.0%}) are in a stratum of neighbours' values with fewer than {THIN} "
                    f"rows: {part.named(thin)}. Their knockoffs will stay close to them."
                )
    if study.layout.columns.given and not all(part.rotates for part in study.layout.parts):
        strata = study.strata
        sizes = np.bincount(strata.values[strata.values >= 0], minlength=len(strata.names))
        if small := [
            f"{name} ({count(size, 'row')})"
            for name, size in zip(strata.names, sizes, strict=True)
            if size < _THIN_GIVEN
        ]:
            messages.append(
                f"Small strata of the given columns: {listing(small)}. Merge them if they are alike."
            )
    return messages

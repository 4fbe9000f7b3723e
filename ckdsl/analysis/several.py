"""The table, the effects and the record of a selection for any of several responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.analysis.record import Record
from ckdsl.effects.estimates import EffectEstimates
from ckdsl.errors import listing
from ckdsl.procedures.several import merged

# From the most that a regression of effects can allow for to the least.
_ALLOWED_FOR = ("all", "given", "selected", "none")


def description(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """What stands for the responses together, where one has its name and kind."""
    name = listing([one["name"] for one in each])
    return {"name": name, "kind": "several", "inferred": False, "levels": None, "each": list(each)}


def by_response(names: Sequence[str], tables: Sequence[pd.DataFrame]) -> dict[str, Any]:
    """The columns that the responses' own `tables` add to the joint one.

    Each unit has its `strongest` response, and those that it was `selected_for`. A table of p-values has each
    response's instead.
    """
    if "selected" not in tables[0]:
        return {f"p_value[{name}]": table["p_value"] for name, table in zip(names, tables, strict=True)}
    strengths = np.array([table["W"] if "W" in table else -table["p_value"] for table in tables])
    q_values, selected = (np.array([table[key] for table in tables]) for key in ("q_value", "selected"))
    named = np.array(names, object)
    return {
        "strongest": named[np.lexsort((-strengths, q_values), axis=0)[0]],
        "selected_for": [", ".join(named[own]) for own in selected.T],
    }


def joint_effects(
    records: Sequence[Record], each: Sequence[EffectEstimates], missed_share: float, order: Sequence[str]
) -> EffectEstimates:
    """The effects on `each` response in one list, by the `order` of their units, and any treatment's."""
    names, rank = [one.response["name"] for one in records], {name: place for place, name in enumerate(order)}
    rows = [
        row | {"response": name, "allows_for": own.allows_for}
        for name, own in zip(names, each, strict=True)
        for row in own.rows
    ]
    return EffectEstimates(
        rows=sorted(rows, key=lambda row: rank[row["name"]]),
        missed_share=missed_share,
        level=min((own.level for own in each if own.rows), default=1 - missed_share),
        allows_for=max((own.allows_for for own in each), key=_ALLOWED_FOR.index),
        notes=list(merged(names, (own.notes for own in each))),
        treatment=[
            row | {"response": one.response["name"]} for one in records for row in one.effects.treatment
        ],
    )


def across_widths(widest: Record, *finer: Record) -> Record:
    """The record of a run with all the warnings of its widths, and likewise that of each response."""
    warnings = [text for one in (widest, *finer) for text in one.warnings]
    by_width = zip(widest.responses, *(one.responses for one in finer), strict=True)
    return replace(
        widest,
        resolutions=finer,
        warnings=list(dict.fromkeys(warnings)),
        responses=tuple(across_widths(*own) for own in by_width),
    )

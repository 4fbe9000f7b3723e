"""A run.json of any release, brought up to date once, as it is loaded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ckdsl.effects.estimates import EffectEstimates
from ckdsl.effects.rows import WIDEST_LOG
from ckdsl.effects.shapes import shape_of, turns_beyond_doubt
from ckdsl.effects.steps import named_step
from ckdsl.procedures.guarantee import FIXED_BEFOREHAND, MODEL_HOLDS, Contradiction, Guarantee

# Every release has written these with a value.
_ALWAYS = ["selected", "fdr", "offset", "draws", "statistic", "seed", "rows", "labeled_rows", "response"]
_ALWAYS += ["guarantee", "notes", "warnings", "model", "data", "from_python", "versions", "table", "plan"]
_NO_EFFECTS = "This run was stored without effects. 'ckdsl repeat' runs it again, and estimates them."
_ADJUSTED = ", adjusted for the columns"
# How records from before the grades began the caveats that are contradictions. The screen's came with kinds.
_SCREENED = "The data contradict the model."
_UNLISTED = {"Columns that take only a few values": "few_values", "The columns are not sorted": "order"}


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored record, with what a run of its release meant by leaving out the keys that came later.

    A KeyError names a key that is absent or null, and has to have a value.
    """
    for key in _ALWAYS:
        if stored.get(key) is None:
            raise KeyError(key)
    plan = stored["plan"]
    for key in ("parts", "selection"):
        if key in plan and plan[key] is None:
            raise KeyError(f"plan.{key}")
    implied = {
        "method": "knockoffs",
        "copies": 1,
        "min_w": 0.0,
        "dominance": False,
        "calibrated": False,
        "allowed_for": plan["given"] + plan["adjust"],
        "left_out": [],
        "row_design": {"clusters": [], "related": False, "serial": False, "time": None, "weight": None},
        "effects": EffectEstimates(notes=[_NO_EFFECTS] if stored["selected"] else []).to_dict(),
        "loci": [],
        "notes_on_data": [],
        "resolutions": [],
        "responses": [],
    }
    for key in implied:
        if key in stored and stored[key] is None:
            raise KeyError(key)
    return {
        **dict.fromkeys(("width", "gaps", "adaptations")),
        **implied,
        **stored,
        **({"effects": _with_steps(stored["effects"])} if "effects" in stored else {}),
        "guarantee": _graded(stored["guarantee"]) | {"planted": stored["guarantee"].get("planted")},
        "plan": plan | {"copies": plan.get("copies", 1), "windows": plan.get("windows", [])},
    }


def _with_steps(effects: dict[str, Any]) -> dict[str, Any]:
    """Stored effects, with the keys that their rows lack if they were written before steps were named."""
    # The first curves do not say whether they bend. One that plainly turns does.
    bent = {
        (curve["name"], curve["term"]): curve
        for curve in effects["curves"]
        if (curve["curved"] if "curved" in curve else turns_beyond_doubt(curve))
    }
    numbers = {(curve["name"], curve["term"]) for curve in effects["curves"]}

    def completed(row: dict[str, Any]) -> dict[str, Any]:
        if "change" in row:
            return row
        key, ratio = (row["name"], row["term"]), row["scale"] != "difference"
        change, step = row["term"].removeprefix(f"{row['name']}: "), 1.0
        if row["step"] != 1 or key in numbers or row["term"] == row["name"]:
            step, per_step = named_step(row["step"])
            change = per_step if change == row["name"] else f"{change}: {per_step}"
        figures = np.array([row[name] for name in ("estimate", "low", "high")])
        for_step = (
            np.exp(np.clip(step * np.log(figures), -WIDEST_LOG, WIDEST_LOG)) if ratio else step * figures
        )
        # What a ratio was before it was cut off is lost.
        lost = ratio and np.abs(np.log(figures)).max() > WIDEST_LOG - 1
        implied = {"change": change, "for_step": None if lost else for_step.tolist(), "copies": []}
        if row in effects.get("treatment", ()):
            implied |= {
                "allows_for": "all" if _ADJUSTED in change else "given",
                "change": change.replace(_ADJUSTED, ""),
            }
        return implied | shape_of(row, bent.get(key)) | row

    sites = [site | {"effects": list(map(completed, site["effects"]))} for site in effects.get("sites", ())]
    rows = {key: list(map(completed, effects.get(key, ()))) for key in ("rows", "treatment")}
    return effects | rows | {"sites": sites}


def _graded(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored guarantee, with the keys that it lacks if it was written before there were grades."""
    if "grade" in stored:
        return stored
    screened_kinds = iter(stored.get("contradicted", ()))
    approximations, contradictions = [], []
    for text in stored["caveats"]:
        kind = next((kind for start, kind in _UNLISTED.items() if text.startswith(start)), None)
        if text.startswith(_SCREENED):
            kind = next(screened_kinds, "screen")
        if kind is None:
            approximations.append(text)
        else:
            contradictions.append(Contradiction(kind, text))
    conditions = tuple(text for text in stored["assumptions"] if text not in (MODEL_HOLDS, FIXED_BEFOREHAND))
    rests_on = stored.get("rests_on", "covariates")
    return Guarantee(rests_on, conditions, tuple(approximations), tuple(contradictions)).to_dict() | stored

"""A run.json of any release, brought up to date once, as it is loaded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ckdsl.effects.estimates import EffectEstimates
from ckdsl.procedures.guarantee import FIXED_BEFOREHAND, MODEL_HOLDS, Contradiction, Guarantee

# Every release has written these with a value.
_ALWAYS = ["selected", "fdr", "offset", "draws", "statistic", "seed", "rows", "labeled_rows", "response"]
_ALWAYS += ["guarantee", "notes", "warnings", "model", "data", "from_python", "versions", "table", "plan"]
_NO_EFFECTS = "This run was stored without effects. 'ckdsl repeat' runs it again, and estimates them."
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
        "resolutions": [],
        "responses": [],
    }
    for key in implied:
        if key in stored and stored[key] is None:
            raise KeyError(key)
    return {
        "width": None,
        **implied,
        **stored,
        "guarantee": _graded(stored["guarantee"]) | {"planted": stored["guarantee"].get("planted")},
        "plan": plan | {"copies": plan.get("copies", 1), "windows": plan.get("windows", [])},
    }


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

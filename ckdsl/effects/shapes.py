"""Whether a fitted curve has one direction, and its course in words if it has not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.effects.steps import on_axis

# A curve turns where it goes back by this share of its whole range. A spline that levels off often dips by
# a tenth, which nobody would read as a turn.
_TURN = 0.2


def with_shapes(rows: Sequence[dict[str, Any]], curves: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The effects' `rows`, each with whether it is `curved`, and its `course` if its slope belies that."""
    bent = {(curve["name"], curve["term"]): curve for curve in curves if curve["curved"]}
    return [row | shape_of(row, bent.get((row["name"], row["term"]))) for row in rows]


def shape_of(row: Mapping[str, Any], curve: Mapping[str, Any] | None) -> dict[str, Any]:
    """The `curved` and `course` of an effect that has this bent `curve`, or none."""
    if curve is None:
        return {"curved": False, "course": None}
    ratio = row["scale"] != "difference"
    heights = np.log(curve["estimate"]) if ratio else np.array(curve["estimate"])
    ends = _ends_of_runs(heights)
    moves = ["rises" if change > 0 else "falls" for change in np.diff(heights[ends])]
    if len(moves) == 1:
        # The slope is over all the rows, so a few far out can set it against the curve of the others.
        agrees = (moves[0] == "rises") == (row["estimate"] > ratio)
        return {"curved": True, "course": None if agrees else f"{moves[0]}, but for outliers"}
    if len(moves) == 2:
        turn = on_axis(curve["x"][ends[1]], np.array(curve["x"]))
        return {"curved": True, "course": f"{moves[0]} until {turn}, then {moves[1]}"}
    return {"curved": True, "course": ", ".join(moves)}


def turns_beyond_doubt(curve: Mapping[str, Any]) -> bool:
    """Whether a curve's band both rises and falls, so that no monotone curve fits within it."""
    low, high = np.array(curve["low"]), np.array(curve["high"])
    return bool((low > np.minimum.accumulate(high)).any() and (high < np.maximum.accumulate(low)).any())


def _ends_of_runs(heights: Array) -> list[int]:
    """The places of the lowest and highest points between which the `heights` rise and fall in turn."""
    least = _TURN * np.ptp(heights)
    moved = int(np.argmax(np.maximum.accumulate(heights) - np.minimum.accumulate(heights) >= least))
    start = int(np.abs(heights[: moved + 1] - heights[moved]).argmax())
    ends = [start, moved]
    for place in range(moved + 1, len(heights)):
        onward = (heights[place] - heights[ends[-1]]) * np.sign(heights[ends[-1]] - heights[ends[-2]])
        if onward > 0:
            ends[-1] = place
        elif onward < -least:
            ends.append(place)
    return ends

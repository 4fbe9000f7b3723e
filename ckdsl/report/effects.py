"""The words and numbers with which the text and the page give a run's effects."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record
    from ckdsl.effects.estimates import EffectEstimates

_BESIDE = {
    "all": "with all the other columns held fixed",
    "selected": "with only the other selected columns held fixed",
    "none": "with no other tested column held fixed",
    "given": "with no other tested column held fixed",
}
# A ratio beyond this, or its inverse, is that of a level with next to no events, and its digits say nothing.
_WIDEST_RATIO = 1_000
# A difference between these sizes is written without an exponent.
_PLAIN = (1e-4, 1e9)


def scale(effects: EffectEstimates) -> str:
    """What all the effects of a run are: "difference", or some ratio."""
    return str(effects.rows[0]["scale"])


def level(effects: EffectEstimates) -> str:
    """The confidence level of a finding's intervals, with the digits that tell it from 100%."""
    digits = max(1, -math.floor(math.log10(max(100 * (1 - effects.level), 1e-12))))
    return f"{round(100 * effects.level, digits):.12g}%"


def allows_for(record: Record) -> str:
    """Which other columns the effects hold fixed. A lone finding has no other selected ones."""
    alone = record.effects.allows_for == "selected" and len(record.selected) == 1
    return "none" if alone else record.effects.allows_for


def in_short(record: Record) -> str:
    """What an estimate is, in one sentence."""
    from ckdsl.responses import KINDS

    if record.responses:
        return f"Each is on its response's own scale, {_BESIDE[allows_for(record)]}."
    if "difference" in record.table:
        return "Each is the difference in the column's mean between the classes."
    kind = KINDS[record.response["kind"]]
    by_sums = record.effects.sites and kind.ratio
    quantity = _by_least_squares(record.response) if by_sums else kind.quantity(record.response)
    if record.question != "modifiers":
        return f"Each is {quantity}, {_BESIDE[allows_for(record)]}."
    moves = "adds to" if scale(record.effects) == "difference" else "multiplies"
    return f"Each is {quantity} between two arms at one level, or what a number's step {moves} that."


def meaning(record: Record) -> str:
    """What an estimate is, in full."""
    rows, sentences = record.effects.rows, [in_short(record)]
    if record.responses:
        sentences.append(
            "A finding is shown for the responses whose own selection has it, or else for its strongest. "
            "effects.csv has it for all, and those intervals share its level."
        )
    if "difference" in record.table:
        sentences += ["On a log2 scale, 1 is a doubling."] * any(": log2" in row["term"] for row in rows)
    elif record.effects.curves or any(row["step"] != 1 for row in rows):
        sentences.append(
            "A number's is the slope of the best straight line, for the step that is named; effects.csv has "
            "it for one of the column's own unit."
        )
    if record.effects.curved:
        sentences.append(
            "Where an effect is marked as curved, that line describes it poorly: read the fitted curve. One "
            "that turns has its course in place of a figure."
        )
    if any(row["copies"] for row in rows):
        sentences.append("A joint effect is for a step in which the column's near copies go along with it.")
    if any(": allele " in row["term"] for row in rows):
        sentences.append(
            "A marker's is for one more copy of the allele, or for one step towards the state shown."
        )
    return " ".join(sentences)


def _by_least_squares(response: dict[str, Any]) -> str:
    """What an effect is where sums give only a difference, for a kind of response that has ratios."""
    name, levels = response["name"], response["levels"] or []
    if len(levels) == 2:
        return f"the difference in the chance of {name} being {levels[1]}"
    return f"the difference in the mean of {name}" + (
        ", with its classes counted as 0, 1, 2" if levels else ""
    )


def of_treatment(record: Record) -> str:
    """What the treatment's overall effect is."""
    from ckdsl.responses import KINDS

    quantity = "a difference or a ratio"
    if not record.responses:
        quantity = KINDS[record.response["kind"]].quantity(record.response)
    sentences = f"Its overall effect is {quantity} between two arms, with a 95% interval."
    if any(row["allows_for"] == "all" for row in record.effects.treatment):
        sentences += " Trust the adjusted one only if every column was measured before the treatment."
    return sentences


def coverage(effects: EffectEstimates) -> str:
    """What the intervals promise."""
    widened = f"The intervals have the level {level(effects)}, to allow for the selection"
    if effects.descriptive:
        return (
            f"{widened}. They only describe these data: the regression has the columns that were "
            "selected, so it may overstate them."
        )
    return (
        f"{widened}: on average at most {100 * effects.missed_share:g}% of the selected have one "
        "that misses, if the regression's model holds."
    )


def numbers(row: dict[str, Any]) -> list[str]:
    """The estimate and its two limits for the effect's step, with the digits that tell them apart."""
    if row["for_step"] is None:
        return ["too large", "", ""]
    figures = estimate, low, high = row["for_step"]
    reach, size = (high - low) / 2, max(abs(estimate), (high - low) / 2)
    if row["scale"] == "difference" and reach > 0 and _PLAIN[0] <= size < _PLAIN[1]:
        # All three have the decimals that give the estimate three digits, and the interval's reach one.
        decimals = max(0, 2 - math.floor(math.log10(size)), min(-math.floor(math.log10(reach)), 9))
        return [f"{value:z,.{decimals}f}" for value in figures]
    for digits in range(3, 10):
        if float(f"{high:.{digits - 1}g}") > float(f"{low:.{digits - 1}g}"):
            break

    def written(value: float) -> str:
        if row["scale"] != "difference" and not 1 / _WIDEST_RATIO <= value < _WIDEST_RATIO:
            return f">{_WIDEST_RATIO:,}" if value > 1 else f"<{1 / _WIDEST_RATIO:g}"
        return f"{value:#.{digits}g}".rstrip(".")

    return list(map(written, figures))


def change(row: dict[str, Any]) -> str:
    """The step or the levels that an effect is for, or else the course of a curve that turns."""
    if not row["course"]:
        return str(row["change"])
    # The course takes the place of the step, among whatever else names the effect.
    return re.sub(r"\bper ([\d.,e+-]*\d|doubling)", lambda _: row["course"], row["change"], count=1)


def remark(record: Record, row: dict[str, Any]) -> str:
    """What stands beside a figure that does not hold all the other columns fixed."""
    held = row.get("allows_for") or allows_for(record)
    if any(row is arm for arm in record.effects.treatment):
        return "overall, adjusted" if held == "all" else "overall"
    if record.question == "modifiers":
        return ""
    if held == "selected" and len(record.selected) > 1:
        return "partly adjusted"
    return "by itself" if held != "all" else "joint" if row["copies"] else ""


def title(row: dict[str, Any], *, of_line: bool = False) -> str:
    """The name of an effect: its column's, and its `change`. If it is `of_line`, that is always its step."""
    mark, named = " (curved)" * row["curved"], row["change"] if of_line else change(row)
    # A member of a group is named in its change.
    return f"{named}{mark}" if named.startswith(f"{row.get('column')}: ") else f"{row['name']}{mark}, {named}"

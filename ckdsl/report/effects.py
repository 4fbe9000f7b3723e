"""The words and numbers with which the text and the page give a run's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record
    from ckdsl.effects.estimates import EffectEstimates

_BESIDE = {
    "all": "with all the other columns held fixed",
    "selected": "with the other selected columns held fixed",
    "none": "one column at a time",
    "given": "one column at a time",
}


def scale(effects: EffectEstimates) -> str:
    """What all the effects of a run are: "difference", or some ratio."""
    return str(effects.rows[0]["scale"])


def meaning(record: Record) -> str:
    """What an estimate is."""
    from ckdsl.responses import KINDS

    effects = record.effects
    if record.responses:
        return (
            "Each selected unit has its effect on every response, on that response's scale, and those "
            "intervals share its level. A number's is for one more of its own unit."
        )
    quantity = KINDS[record.response["kind"]].quantity(record.response)
    if effects.sites and KINDS[record.response["kind"]].ratio:
        quantity = _by_least_squares(record.response)
    if record.question == "modifiers":
        change = "adds to" if scale(effects) == "difference" else "multiplies"
        return (
            f"Each is {quantity} between two arms, in the rows of one level. A slope is what one "
            f"more of its unit {change} that, by the best straight line; the report has the curve."
        )
    if "difference" in record.table:
        levels = record.response["levels"]
        between = f"from {levels[0]} to {levels[1]}" if len(levels) == 2 else "between two classes"
        logged = " On a log2 scale, 1 is a doubling." * any(": log2" in row["term"] for row in effects.rows)
        return f"Each is the difference in the column's mean, {between}.{logged}"
    sentences = (
        f"Each is {quantity}, for one more of a number's own unit or for a level against its reference, "
        f"{_BESIDE[effects.allows_for]}. A number's is the slope of the best straight line."
    )
    if effects.curved:
        sentences += (
            " Where an effect is marked as curved, that line describes it poorly, and its slope is not the "
            "mean of the curve's slopes: read the fitted curve."
        )
    if any(": log2" in row["term"] for row in effects.rows):
        sentences += " On a log2 scale, one more is a doubling."
    if any(": allele " in row["term"] for row in effects.rows):
        sentences += (
            " A marker's is for one more copy of the allele, or for one step towards the state shown."
        )
    return sentences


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
    if any("adjusted" in row["term"] for row in record.effects.treatment):
        sentences += " Trust the adjusted one only if every column was measured before the treatment."
    return sentences


def coverage(effects: EffectEstimates) -> str:
    """What the intervals promise."""
    widened = f"The intervals have the level {100 * effects.level:.4g}%, to allow for the selection"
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
    """The estimate and its two limits, with the digits that tell them apart."""
    values = [row[key] for key in ("estimate", "low", "high")]
    for digits in range(3, 10):
        if float(f"{row['high']:.{digits - 1}g}") > float(f"{row['low']:.{digits - 1}g}"):
            break
    return [
        f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:#.{digits}g}".rstrip(".")
        for value in values
    ]


def title(row: dict[str, Any]) -> str:
    """The name of an effect: its unit's, and its term if that says more. A curved one is marked."""
    name, term = row["name"], row["term"]
    named = term if term == name or term.startswith((f"{name}:", f"{name},")) else f"{name}: {term}"
    return f"{named} (curved)" if row.get("curved") else str(named)

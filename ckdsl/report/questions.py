"""What the reports say differently for each question."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Phrases:
    """The words for one question. In them, {response}, {treatment} and {given} stand for columns.

    Attributes
    ----------
    tests : str
        What its tests are called.
    claim : str
        What is said of a selected unit, after "appears to".
    null : str
        What makes a unit null, after "if".
    tested : str
        How a unit is tested, after "tested".
    how : str
        A paragraph on the tests, for the report.
    paper : str
        The same for a paper.
    """

    tests: str
    claim: str
    null: str
    tested: str
    how: str
    paper: str


_PHRASES = {
    "marginal": Phrases(
        tests="marginal tests",
        claim="be related to {response}, each taken by itself{given}",
        null=(
            "it is unrelated to the response, given only what is allowed for. That is the weaker claim: a "
            "finding may owe all its relation to other columns"
        ),
        tested="by itself",
        how=(
            "Each column is regressed on the response and on what is allowed for. Among many columns, its "
            "variance is drawn toward the others'."
        ),
        paper=(
            "Each variable was regressed on the response, with a variance that was moderated across the "
            "variables (Smyth 2004), or that was robust where observations were dependent or weighted."
        ),
    ),
    "modifiers": Phrases(
        tests="tests of products with the treatment",
        claim="change the effect of {treatment} on {response}, beyond what the others do{given}",
        null="the treatment's effect does not change with it, given how it changes with the others",
        tested="as a modifier, given all the others",
        how=(
            "Each column stands for a few features. Its test asks whether their products with the "
            "treatment add to the fit of every column's own effect and of the other columns' products."
        ),
        paper=(
            "The products of each variable's features with the centred treatment were tested with a robust "
            "variance, given all main effects, a cross-fitted prognosis and the other variables' products."
        ),
    ),
}


def of(guarantee: dict[str, Any]) -> Phrases | None:
    """Those of the question that a `guarantee` is for. None if that is the conditional one."""
    return _PHRASES.get(guarantee.get("question", ""))

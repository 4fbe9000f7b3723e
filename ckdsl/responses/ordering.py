"""The order of classes, as far as their names tell it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

_NUMBER = r"-?\d+(?:\.\d+)?"
_BELOW, _ABOVE = r"<|≤|under|below|less|fewer|up to", r">|≥|\+|over|above|more|plus"
_ROMAN = {
    numeral: value for value, numeral in enumerate(("0", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii"))
}
# Each scale rises from left to right. Names that are alternatives for one step are joined by a bar.
_SCALES = (
    "none|no|absent|normal|nil|not at all, minimal|trace|very mild, mild|slight|slightly|a "
    "little|minor|some|light, moderate|moderately|somewhat, marked|very|a lot|major|heavy, "
    "severe|extremely|serious, very severe|extreme|critical",
    "none|zero, very low|lowest|very small, low|lower|small|short|below average|slow|weak, "
    "mid|medium|middle|med|moderate|intermediate|average|normal, high|higher|upper|large|big|long|above "
    "average|fast|strong, very high|highest|very large",
    "very poor|very bad|terrible, poor|bad, fair|average|ok|okay|neutral, good, very good|great, excellent",
    "very poor, poor, fair, below average, average|typical, above average, good, very good, excellent, "
    "very excellent",
    "never, almost never|very rarely, rarely|seldom, occasionally, sometimes, monthly, "
    "often|frequently|regularly|weekly, very often|usually|almost always|daily, always",
    "far too little, too little|too low|too few, about right|just right, too much|too high|too many, "
    "far too much",
    "much worse, worse|worsened, same|unchanged|no change|stable, better|improved, much better|much improved",
    "not too happy|unhappy, pretty happy|happy, very happy",
)
_AGREEING = ("agree", "satisfied", "likely", "important", "happy", "approve", "support", "favorable")
_DEGREES = {
    "strongly": 3,
    "very": 3,
    "extremely": 4,
    "completely": 4,
    "somewhat": 1,
    "slightly": 1,
    "mildly": 1,
}
# Of two classes, the one whose odds are asked for, and the one that it is compared with.
_EVENT = re.compile(
    r"(yes|true|ja|oui|s[ií]|pos(itive)?|\+|present|case|event|dead|died|death|deceased|disease|diseased|ill|"
    r"sick|affected|infected|patient|tumou?r|cancer|malignant|abnormal|relapsed?|success|responder|treated|"
    r"exposed|mutant|resistant)s?"
)
_BASELINE = re.compile(
    r"(no|false|nein|non|neg(ative)?|-|absent|none|control|ctrl|ctl|hc|healthy|normal|benign|alive|living|"
    r"censored|placebo|sham|vehicle|reference|baseline|wt|wild ?type|other)s?|healthy .*|.* controls?"
)
_CONTROL = re.compile(r"(placebo|control|standard|usual|untreated|obs(ervation)?)\b.*")
_NEGATION = r"(no|non|not|never|without|un|in|dis) ?"


def event_last(names: Sequence[str]) -> list[str] | None:
    """Two classes with the event last, as in control and case. None if their names do not tell it."""
    # Exports put a class's code before its name, as in `1. Yes`.
    plain = [re.sub(r"^\W?\d+\W+(?=\w)", "", name.lower()) for name in names]
    plain = [" ".join(re.split(r"[\s_]+|(?<=\w)-(?=\w)", name)) for name in plain]

    def rank(name: str) -> int:
        if _BASELINE.fullmatch(name) or any(re.fullmatch(_NEGATION + re.escape(x), name) for x in plain):
            return -1
        return 1 if _EVENT.fullmatch(name) else -1 if re.match("(no|non|not) ", name) else 0

    ranks = list(map(rank, plain))
    return [name for _, name in sorted(zip(ranks, names, strict=True))] if len(set(ranks)) == 2 else None


def baseline_of(names: Sequence[str]) -> str:
    """The arm that the others are compared with: one that is named as a control, or else the first."""
    controls = [
        name for name in names if any(words.fullmatch(name.lower()) for words in (_CONTROL, _BASELINE))
    ]
    return (controls or (event_last(names) if len(names) == 2 else None) or natural_order(names) or names)[0]


def natural_order(names: Sequence[str]) -> list[str] | None:
    """The names from the lowest to the highest, or None if nothing says which that is.

    They may be numbers, with bounds and ranges such as `<2` and `10-19`; numerals, as in `stage II`; or the
    words of a usual scale, such as mild, moderate and severe.
    """
    plain = [" ".join(name.lower().replace("_", " ").split()) for name in names]
    readers: list[Callable[[str], Any]] = [_agreement]
    readers += [_steps(scale).get for scale in _SCALES]
    # A common stem, as in clinic 1 and clinic 2, says nothing of an order unless it is a word for a rank.
    if all(
        re.match(rf"({_BELOW}|{_ABOVE}|stage|grade|level|class|score|\W)*\s*(\d|[iv]+[abc]?$)", name)
        for name in plain
    ):
        readers += [_amount, _numeral]
    for read in readers:
        places = list(map(read, plain))
        if None not in places and len(set(places)) == len(names):
            return [name for _, name in sorted(zip(places, names, strict=True))]
    return None


def _steps(scale: str) -> dict[str, int]:
    return {name: place for place, step in enumerate(scale.split(", ")) for name in step.split("|")}


def _amount(name: str) -> tuple[float, int] | None:
    """The first number, and -1 or 1 if the class lies below or above it."""
    if not (number := re.search(_NUMBER, re.sub(r"(?<=\d),(?=\d{3})", "", name))):
        return None
    return float(number[0]), -1 if re.search(_BELOW, name) else 1 if re.search(_ABOVE, name) else 0


def _numeral(name: str) -> tuple[int, str] | None:
    numeral = re.search(r"\b([iv]+|0)([abc]?)$", name)
    return (_ROMAN[numeral[1]], numeral[2]) if numeral and numeral[1] in _ROMAN else None


def _agreement(name: str) -> int | None:
    """From strongly disagree to strongly agree, and scales like that."""
    if name in ("neutral", "undecided") or name.startswith("neither"):
        return 0
    if not any(word in name for word in _AGREEING):
        return None
    degree = next((degree for word, degree in _DEGREES.items() if word in name), 2)
    return -degree if re.search(r"\b(dis|un|not\b)", name) else degree

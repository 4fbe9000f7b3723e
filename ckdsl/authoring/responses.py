"""Which column is the response, and whether it is a time to an event, going by the columns' names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from ckdsl.diagnostics.rows import words_of
from ckdsl.language.columns import attribute_text

_FEW_VALUES = 10  # Numbers of up to so many values may be the points of a scale, and so no measurement.
_RESPONSES = ("y", "response", "outcome", "target", "label", "class", "pheno(type)?1?", "trait")
_WEAKER = ("diagnosis", "status", "case")
_TIME = re.compile(
    r"\w{0,8}time|(fu|surv|survival|follow ?up)?(days|weeks?|months|years)|"
    r"duration|survival|follow ?up|t?stop|exit"
)
_ENTRY = re.compile(r"(t|age|time)?(start|entry|enter|begin)(age|time)?|t0|time1")
_EVENT = re.compile(r"(fu)?stat(us)?|event|death|dead|died|deceased|cens(or(ed|ing)?)?|failure|relapse|delta")
_PLAIN_EVENT = re.compile(r"event|cens(or(ed|ing)?)?|delta")
_HAPPENED = re.compile(
    r"(1 ?:)?(dead|death|died|deceased|event|yes|y|true|fail(ed|ure)|relapsed?|recurred)", re.I
)
_SPARED = re.compile(r"(0 ?:)?(censored|alive|living|no event)", re.I)


@dataclass(frozen=True)
class SurvivalColumns:
    """The columns of a survival response.

    `when` is the value that marks an event, unless that is 1 among 0 and 1.
    """

    time: str
    event: str
    when: str | None
    entry: str | None = None


def _stem(name: str, kind: re.Pattern[str]) -> tuple[str, ...] | None:
    """The name's other words if one is of this kind: ('os',) for OS_time."""
    words = words_of(name)
    others = tuple(word for word in words if not kind.fullmatch(word))
    return () if kind.fullmatch(" ".join(words)) else others if len(others) < len(words) else None


def _pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Times and events whose names match, as os_time does os_event or os, time status, and t.os e.os."""
    times = {name: stem for name in names if (stem := _stem(name, _TIME)) is not None}
    events = {name: _stem(name, _EVENT) for name in names} if times else {}
    short = [(name, f"e{name[1:]}") for name in names if re.match("t[._]", name) and f"e{name[1:]}" in names]
    return short + [
        (time, event)
        for time, stem in times.items()
        for event in sorted(events, key=lambda name: events[name] != stem)
        if event != time
        and (
            events[event] == stem
            or (stem and tuple(words_of(event)) == stem)
            or (events[event] == () and len(times) == 1)
        )
    ]


def _beside(
    response: str | None, names: Sequence[str], column: Callable[[str], pd.Series]
) -> list[tuple[str, str]]:
    """A stated response that could be a time, with each column that is named as nothing but an event."""
    if response not in names or response is None:
        return []
    timed = _stem(response, _TIME) is not None
    events = [
        name for name in names if name != response and _stem(name, _EVENT if timed else _PLAIN_EVENT) == ()
    ]
    if (
        not events
        or (cells := column(response)).dtype != float
        or cells.min() < 0
        or cells.nunique() <= _FEW_VALUES
    ):
        return []
    return [(response, event) for event in events]


def _entry(time: str, names: Sequence[str], column: Callable[[str], pd.Series]) -> str | None:
    """A column that is named as a start, and that comes before the `time` in every row."""
    for name in names:
        named = name != time and _ENTRY.fullmatch("".join(words_of(name))) and column(name).dtype == float
        if named and not (column(name) >= column(time)).any() and column(name).nunique() > 1:
            return name
    return None


def survival(
    response: str | None, names: Sequence[str], column: Callable[[str], pd.Series]
) -> SurvivalColumns | None:
    """The time and event columns, if two names pair up as such and one of them is any stated `response`.

    The event column's codes are read, to say which is the event.
    """
    for time, event in [*_pairs(names), *_beside(response, names, column)]:
        if response not in (None, time, event) or column(time).dtype != float:
            continue
        levels = sorted(column(event).dropna().unique())
        if not 2 <= len(levels) <= 3:
            continue
        entry = _entry(time, names, column)
        inverse = "censored" in words_of(event)
        if isinstance(levels[0], str):
            marked = [level for level in levels if bool(_HAPPENED.fullmatch(level)) != inverse]
            others = [level for level in levels if not _SPARED.fullmatch(level)]
            if marked := marked or (others if len(others) == 1 else []):
                return SurvivalColumns(time, event, marked[0], entry)
        elif levels == [0, 1] and not inverse:
            return SurvivalColumns(time, event, None, entry)
        elif set(levels) <= {0, 1, 2, 3}:
            return SurvivalColumns(time, event, attribute_text(float(levels[0 if inverse else -1])), entry)
    return None


def guess_response(
    names: Sequence[str], column: Callable[[str], pd.Series], beside_markers: bool
) -> str | None:
    """A column with a response's name, a time to an event, or else the only column unlike the rest."""

    def named(patterns: Sequence[str]) -> str | None:
        return next(
            (name for pattern in patterns for name in names if re.fullmatch(pattern, name, re.I)), None
        )

    timed = survival(None, names, column)
    if guess := named(_RESPONSES) or (timed and timed.time) or named(_WEAKER):
        return guess
    if beside_markers or len(names) < 3:
        return names[0] if beside_markers and len(names) == 1 else None
    traits: tuple[Callable[[str], object], ...] = (
        lambda name: re.sub(r"\d.*", "", name),
        lambda name: column(name).dtype == float and column(name).nunique() > _FEW_VALUES,
    )
    for trait in traits:
        values = list(map(trait, names))
        common = Counter(values).most_common(1)[0][0]
        if len(odd := [name for name, value in zip(names, values, strict=True) if value != common]) == 1:
            return odd[0]
    return None

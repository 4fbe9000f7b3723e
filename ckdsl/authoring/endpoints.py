"""A study's endpoints: which columns are times to an event, which event goes with each, and how it is coded.

Times of one follow-up end together in the rows that had neither event. Where one ends before another, its own
event must have happened. That shape pairs them up, and names settle what it leaves open.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckdsl.authoring.endpoint_names import (
    OUTCOME,
    PLAIN,
    SAME,
    agreement,
    lettered_events,
    name_an_endpoint,
    names_a_time,
    names_an_entry,
    names_an_event,
    names_an_outcome,
    stem_of,
)
from ckdsl.compute.arrays import Array
from ckdsl.diagnostics.rows import words_of
from ckdsl.language.columns import attribute_text

Column = Callable[[str], pd.Series]

FEW_VALUES = 10  # Numbers of up to so many values may be the points of a scale, and so no measurement.
_MOST_CODES = 10  # Censoring, and the competing causes.
_HAPPENED = re.compile(
    r"(1 ?:)?(dead|death|died|deceased|event|yes|y|true|fail(ed|ure)|relapsed?|recurred|progress(ed|ion))"
    r"( .*)?",
    re.I,
)
_SPARED = re.compile(
    r"(0 ?:)?(censor(ed)?|alive|living|no event|none|no|n|false|(disease|event).?free)", re.I
)
_INVERSE, _EITHER_WAY = {"censored", "cnsr", "alive", "survived"}, {"cens", "censor", "censoring"}

# What is added to the `agreement` of two names. The shape outweighs all but names that agree, and being
# neighbours breaks a tie.
_SHAPE, _BESIDE = 5, 1
# A rule such as "never later than" shows if chance would break it in so many rows, which it then keeps with a
# chance under 1%. Untidy data may break it in this share of those.
_EXPECTED, _SLIPS = 5, 0.1
# Two times share a follow-up if they tie, beyond chance, in this share of the rows and in so many.
_TIED_SHARE, _TIED_ROWS = 0.1, 8
_LATER = 3  # The z-score from which a code's times are plainly the longer ones, as those of survivors are.


@dataclass(frozen=True)
class Endpoint:
    """A time and its event.

    Attributes
    ----------
    time, event, entry : str
        The columns. Only some studies have an `entry`.
    when : str
        The code that is taken to mark the event.
    counts : dict
        The number of rows with each of the event's codes.
    others : list of str
        The other codes that may be the event, the likeliest first.
    """

    time: str
    event: str
    when: str
    counts: dict[str, int]
    others: list[str]
    entry: str | None = None


def holds(broken: float, by_chance: float) -> bool:
    """Whether a rule that is `broken` in so many rows is one, where chance would break it in `by_chance`."""
    return by_chance >= _EXPECTED and broken <= _SLIPS * by_chance


def expected_above(values: Array, bounds: Array) -> float:
    """In how many rows the `values` would pass the `bounds`, if the two were unrelated."""
    return float(np.searchsorted(np.sort(bounds), values).sum() / max(len(bounds), 1))


def tied_rows(first: pd.Series, second: pd.Series) -> int:
    """The rows in which two times are the same, if those are far more than chance. Otherwise 0."""
    tied = int(np.count_nonzero((first.to_numpy() == second.to_numpy()) & (first.to_numpy() > 0)))
    if tied < _TIED_ROWS or min(first.nunique(), second.nunique()) <= FEW_VALUES:
        return 0
    both = first.notna() & second.notna() & (first > 0)
    rows = int(both.sum())
    chance = float((first[both].value_counts() * second[both].value_counts()).sum()) / rows
    # Beside the share, five standard deviations: a wide table has many columns to tie with.
    return tied * (tied - chance > max(_TIED_ROWS, _TIED_SHARE * (rows - chance), 5 * chance**0.5))


class Endpoints:
    """The times and events among the columns of these `names`, paired up. The `response` may be neither."""

    def __init__(self, response: str | None, names: Sequence[str], column: Column) -> None:
        self._response, self._names, self._column = response, names, column
        self._place = {name: j for j, name in enumerate(names)}
        self._marks: dict[tuple[str, str], str] = {}
        times = [
            name
            for name in names
            if (name == response or names_a_time(name) or lettered_events(name)) and self._could_be_time(name)
        ]
        self._scores = {pair: score for pair, score in self._named_pairs(times) if self._codes(pair[1])}
        if response and response in times:
            self._add_own_evidence(response)
        if response in times and response and (self._scores or names_a_time(response)):
            self._add_shapes(response)
        elif self._scores:
            own = [pair for pair in self._scores if response in (None, pair[1])]
            self._add_shapes(max(own or self._scores, key=self._scores.__getitem__)[0])

    def _could_be_time(self, name: str) -> bool:
        cells = self._column(name)
        if cells.dtype != float:
            return False
        # A negative time among many is a slip, which the run will point at.
        return cells.nunique() > (2 if names_a_time(name) else FEW_VALUES) and (cells < 0).mean() < 0.05

    def _named_pairs(self, times: list[str]) -> Iterator[tuple[tuple[str, str], int]]:
        events = {name for name in self._names if names_an_event(name)} if times else set()
        by_stem: dict[tuple[str, ...], list[str]] = {}
        for name in self._names if any(map(names_a_time, times)) else ():
            by_stem.setdefault(stem_of(name), []).append(name)
        for time in times:
            j = self._place[time]
            near = self._names[max(j - 1, 0) : j + 2]
            lettered = filter(self._place.__contains__, lettered_events(time))
            candidates = {*events, *near, *lettered, *by_stem.get(stem_of(time), ())} - {time}
            for event in sorted(candidates, key=self._place.__getitem__):
                if score := agreement(time, event, beside=event in near):
                    yield (time, event), score + _BESIDE * (event in near)

    def _codes(self, event: str) -> list[str]:
        """The codes of a column that could mark events. There are none if it could not."""
        levels = sorted(self._column(event).dropna().unique())
        if not 2 <= len(levels) <= (_MOST_CODES if names_an_event(event) else 2):
            return []
        if isinstance(levels[0], str):
            known = any(_HAPPENED.fullmatch(level) or _SPARED.fullmatch(level) for level in levels)
            return levels if known else []
        # More than three codes that do not start at 0 are a scale, such as a performance status.
        coded = set(levels) <= set(range(_MOST_CODES if levels[0] == 0 else 4))
        return [attribute_text(float(level)) for level in levels] if coded else []

    def _add_own_evidence(self, time: str) -> None:
        """An age beside one at entry is a time at risk. The rows that last to a study's end are censored."""
        cells = self._column(time)
        if not names_a_time(time) and self._entry(time):
            events = (name for name in self._names if name != time and names_an_outcome(name))
            self._scores |= {(time, event): SAME for event in events if self._codes(event)}
        elif names_a_time(time) and cells.nunique() > FEW_VALUES and time not in self.pairs():
            for flag, mark in self._flags_of(cells == cells.max()):
                if mark == 0:
                    self._scores[time, flag] = self._scores.get((time, flag), 0) + PLAIN

    def _add_shapes(self, time: str) -> None:
        """Find the times of the same follow-up, and the event that marks the rows where each ends early."""
        own = self._column(time)
        numbers = [name for name in self._names if name != time and self._column(name).dtype == float]
        if not (shared := [name for name in numbers if tied_rows(own, self._column(name))]):
            return
        longest = pd.concat(map(self._column, [time, *shared]), axis=1).max(axis=1)
        for name in [time, *shared]:
            for flag, mark in self._flags_of(self._column(name) < longest):
                self._scores[name, flag] = self._scores.get((name, flag), 0) + _SHAPE
                self._marks[name, flag] = attribute_text(mark)

    def _flags_of(self, rows: pd.Series) -> Iterator[tuple[str, float | str]]:
        """The columns of two codes that have one of them throughout these rows, each with that code."""
        for name in self._names if rows.sum() >= _TIED_ROWS else ():
            cells = self._column(name)
            if cells.nunique() == 2 and self._codes(name) and len(among := cells[rows].dropna()):
                mark = among.mode()[0]
                if holds((among != mark).sum(), len(among) * (cells.dropna() != mark).mean()):
                    yield name, mark

    def pairs(self) -> dict[str, str]:
        """Each time's event, the surest first. No event serves two times."""
        paired: dict[str, str] = {}
        for time, event in sorted(
            self._scores, key=lambda pair: (-self._scores[pair], pair[0] != self._response)
        ):
            if time not in paired and event not in paired.values():
                paired[time] = event
        return paired

    def is_sure(self, time: str, event: str) -> bool:
        """Whether the shape or the names show a pair to be an endpoint."""
        named = self._scores[time, event] >= OUTCOME and name_an_endpoint(time, event)
        return named or (time, event) in self._marks

    def of_response(self) -> Endpoint | None:
        """The endpoint that has the response as its time or its event. With no response, the surest."""
        response, scores = self._response, self._scores
        own = [
            (time, event)
            for time, event in self.pairs().items()
            # A time of a few values beside a binary response is that of a visit.
            if time == response
            or (
                response in (None, event)
                and scores[time, event] > PLAIN
                and self._column(time).nunique() > FEW_VALUES
            )
        ]
        if not own and response and names_a_time(response):
            # Another time has its event, as the same time in other units would.
            least = PLAIN if names_an_outcome(response) else OUTCOME + _BESIDE
            sharing = [pair for pair in scores if pair[0] == response and scores[pair] >= least]
            own = sorted(sharing, key=lambda pair: -scores[pair])[:1]
        return self.endpoint(*max(own, key=lambda pair: self.is_sure(*pair))) if own else None

    def perhaps(self) -> Endpoint | None:
        """The endpoint that the response would be if it were a time, beside an event that no time has."""
        response = self._response
        if response is None or response not in self._place or not self._could_be_time(response):
            return None
        taken, j = {response, *self.pairs().values()}, self._place[response]
        events = [name for name in self._names if names_an_outcome(name)]
        if names_a_time(response):
            beside = [*self._names[j + 1 : j + 2], *self._names[max(j - 1, 0) : j]]
            events += [name for name in beside if self._column(name).dtype == float]
        events = [event for event in events if event not in taken and 0 < len(self._codes(event)) <= 3]
        measured = self._column(response).nunique() > FEW_VALUES
        return self.endpoint(response, events[0]) if events and measured else None

    def endpoint(self, time: str, event: str) -> Endpoint:
        """The two columns, with a guess at the code of the event."""
        times, codes = self._column(time), self._column(event).map(attribute_text, na_action="ignore")
        counts = {code: int((times.notna() & (codes == code)).sum()) for code in self._codes(event)}
        when = self._marks.get((time, event))
        likely = [when] if when else _event_codes(event, counts, times.rank().groupby(codes).mean())
        return Endpoint(time, event, likely[0], counts, likely[1:], self._entry(time))

    def _entry(self, time: str) -> str | None:
        """A column that is named as a start, and that comes before the `time` in every row."""
        for name in self._names:
            if name != time and names_an_entry(name):
                cells, times = self._column(name), self._column(time)
                # A start may be as late as the time in a few rows that are censored at once.
                if cells.dtype == float and cells.nunique() > 1 and not (cells > times).any():
                    return name if (cells == times).mean() < _TIED_SHARE else None
        return None


def _event_codes(event: str, counts: dict[str, int], ranks: pd.Series) -> list[str]:
    """The codes that may mark the event, the likeliest first. `ranks` are the mean ranks of their times."""
    codes, words = list(counts), set(words_of(event))
    by_size = sorted(codes, key=lambda code: -counts[code])
    if len(codes) == 2 and (codes[0].isdigit() or codes[0].lower() in ("no", "n", "false")):
        first, second = codes
        spread = sum(counts.values()) * np.sqrt((1 / max(counts[first], 1) + 1 / max(counts[second], 1)) / 12)
        later = (ranks.get(second, 0) - ranks.get(first, 0)) / spread > _LATER
        # Only 0 and 1 under a plain name leave no doubt. In R, 2 is the event beside 1.
        doubtful = bool(words & _EITHER_WAY) or (first.isdigit() and codes != ["0", "1"])
        if words & _INVERSE or (doubtful and later):
            return [first, second]
        return [second, first] if doubtful else [second]
    if codes[0].isdigit():
        censored = "0" if "0" in codes else max(codes, key=lambda code: ranks.get(code, 0))
        return [code for code in by_size if code != censored] + [censored] * (censored != "0")
    events = [code for code in by_size if not _SPARED.fullmatch(code)] or by_size
    return sorted(events, key=lambda code: not _HAPPENED.fullmatch(code))

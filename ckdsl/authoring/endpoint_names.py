"""What the names of columns say of times and events, and of which go together."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from ckdsl.diagnostics.rows import words_of

_TIME = re.compile(
    r"(fu|surv|survival|followup)?(time|days|weeks?|months|years)|duration|su?rv|survival|followup|fu|t?stop|"
    r"exit|tte"
)
_EVENT = re.compile(
    r"(fu)?stat(us)?|event|cens(or(ed|ing)?)?|cnsr|delta|observed|failure|fail(ed)?|ind(icator)?"
)
_PLAIN_EVENT = re.compile(r"event|cens(or(ed|ing)?)?|cnsr|delta|fustat(us)?")
_FILLERS = ("to", "until", "till", "of", "in", "at", "free", "vital", "is")
# What may happen to a patient, each with the abbreviations of the times that end in it.
_OUTCOMES = {
    "death": (r"deaths?|dead|died|deceased|mort(ality)?|alive|survived|overall", "os|dss|css"),
    "relapse": (r"relapsed?|rel|recur(red|rence)?", "rfs|dfs|dfi|ttr|efs"),
    "progression": (r"prog(ress(ed|ion)?)?", "pfs|pfi|ttp"),
    "metastasis": (r"metastas[ie]s", "dmfs|mfs"),
    "rejection": (r"reject(ed|ion)", "gfs"),
}
_ABBREVIATION = re.compile("|".join(short for _, short in _OUTCOMES.values()))
_LETTERED = re.compile(r"t(\d+|[a-z]|[._].+)", re.I)
_MARKED = re.compile(r"[._](s|e|event|cens(or)?)$")  # As srv.s stands beside srv.
_ENTRY = re.compile(r"(t|age|time)?(start|entry|enter|begin)(age|time)?|t0|time1")

# How well an event goes with a time. Their names agree in full, or by an initial, a number or being plain;
# a plain time goes with death before another outcome; and any time may have the one plain event.
SAME, ALIKE, DEATH, OUTCOME, PLAIN, POSSIBLE = 8, 6, 5, 4, 3, 2


def _words(name: str) -> list[str]:
    """With numbers apart, as in time1, and with what is written on to 'time' or 'stat', as in ptime."""
    text = " ".join(words_of(name)).replace("follow up", "followup")
    text = re.sub(r"(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", text)
    text = re.sub(r"\b(\w{1,8}?)(time|status|stat|event|cens)\b", r"\1 \2", text)
    return [word for word in text.split() if word not in _FILLERS]


@lru_cache(maxsize=1_000)
def _outcome(word: str) -> str:
    """The outcome that a word names or abbreviates, or else the word."""
    return next((one for one, forms in _OUTCOMES.items() if re.fullmatch("|".join(forms), word)), word)


def stem_of(name: str) -> tuple[str, ...]:
    """What a name says beside being that of a time or an event: ('death',) for OS_time."""
    return _stem(_words(name))


def _stem(words: Sequence[str]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(
            _outcome(word) for word in words if not _TIME.fullmatch(word) and not _EVENT.fullmatch(word)
        )
    )


def names_a_time(name: str) -> bool:
    """Whether a column's name is that of a time, such as futime, days_to_death or PFS."""
    return any(_TIME.fullmatch(word) or _ABBREVIATION.fullmatch(word) for word in _words(name))


def names_an_outcome(name: str) -> bool:
    """Whether a column's name is that of an outcome and no more, such as Recurrence or death_date."""
    words = [word for word in _words(name) if word not in ("date", "dt", "last", "cause")]
    stem = _stem(words)
    plain = any(_PLAIN_EVENT.fullmatch(word) or word in ("fu", "followup") for word in words)
    return (len(stem) == 1 and stem[0] in _OUTCOMES and name.lower() != "overall") or (not stem and plain)


def names_an_event(name: str) -> bool:
    """Whether a column's name is that of an outcome, a status or censoring."""
    return any(_EVENT.fullmatch(word) for word in _words(name)) or names_an_outcome(name)


def agreement(time: str, event: str, *, beside: bool) -> int:
    """How well the names go together. It is 0 if not at all."""
    of_time, of_event = _words(time), _words(event)
    ours, theirs = _stem(of_time), _stem(of_event)
    timed, named = names_a_time(time), names_an_event(event)
    if event in lettered_events(time) or _MARKED.sub("", event) == time != event:
        return SAME
    if not timed:
        written_on = named and beside and len(event) > 2 and time.lower().endswith(event.lower())
        return ALIKE if written_on else POSSIBLE * bool(not theirs and _PLAIN_EVENT.search("".join(of_event)))
    if ours and ours == theirs:
        return SAME
    if beside and ours and ours[-1].isdigit() and ours[-1:] == theirs[-1:]:
        return ALIKE
    if not named:
        return 0
    if not theirs:
        return PLAIN if ours else ALIKE
    if theirs[0] not in _OUTCOMES:
        return POSSIBLE * (beside and not ours and "status" not in of_event)
    if not ours:
        return DEATH if theirs == ("death",) else OUTCOME
    return ALIKE if ours == (theirs[0][0],) else POSSIBLE * (beside or ours[0] in _OUTCOMES)


def lettered_events(time: str) -> list[str]:
    """The names that the event may have if the time's is a t and a suffix: d1 for t1, and e.os for t.os."""
    return [letter + time[1:] for letter in "deDE"] if _LETTERED.fullmatch(time) else []


def names_an_entry(name: str) -> bool:
    """Whether a column's name is that of the time from which a row is at risk."""
    return bool(_ENTRY.fullmatch("".join(words_of(name))))


def name_an_endpoint(time: str, event: str) -> bool:
    """Whether a pair is named as an endpoint. smoking_years and smoking_status are a trait of the past."""
    said = {"time", "to"} <= set(words_of(time)) or event in lettered_events(time)
    return bool(
        said or names_an_outcome(time) or names_an_outcome(event) or _PLAIN_EVENT.search(event.lower())
    )

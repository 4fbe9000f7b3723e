"""The errors that a user can cause, and the wording that their messages share."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Sequence


class Error(ValueError):
    """The root of every error that a user can cause.

    It is a `ValueError`, and is raised itself for an argument that is not valid. `ModelError`, `DataError`
    and `PlanError` narrow it.
    """


class ModelError(Error):
    """The model text is wrong, or does not match the data's columns."""


class DataError(Error):
    """A data file or frame cannot be read or written as asked."""


class PlanError(Error):
    """No valid plan exists for this model and this many rows."""


class StudyWarning(UserWarning):
    """The work went on, but there is something that you should look into or act on.

    It is a `UserWarning`. A result also keeps these messages, in its `warnings` or among the caveats of its
    `guarantee`.
    """


class _WithExamples(str):
    shown: str


def with_examples(counted: str, shown: str) -> str:
    """A warning that is issued as `shown`, with ids or cells of the data, and is kept only as `counted`.

    A saved report is passed on to people who may not see the data.
    """
    warning = _WithExamples(counted)
    warning.shown = shown
    return warning


def as_shown(warning: str) -> str:
    """A warning with any examples that it has."""
    return warning.shown if isinstance(warning, _WithExamples) else warning


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice most like `word`, ignoring case, if any is close."""
    folded = {choice.casefold(): choice for choice in choices}
    if word.casefold() in folded:
        return folded[word.casefold()]
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest choice; empty if none is close."""
    close = nearest(word, choices)
    return "" if close is None else f" Did you mean '{close}'?"


def listing(names: Sequence[object], most: int = 6) -> str:
    """The first `most` names, and how many others there are: `a, b, c and 12 more`."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def count(number: int, noun: str) -> str:
    """A number with its noun in the singular or the plural: `1 row`, `2,000 rows`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a column's name cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(
        repr(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )

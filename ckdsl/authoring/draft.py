"""A model's statements, each with the comment that says why it is there."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ckdsl.errors import count, listing, printable
from ckdsl.language.syntax import spell


@dataclass
class Draft:
    """A model as it is being written. `used` are the columns that the statements test or allow for."""

    lines: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def say(self, reason: str, *statements: str) -> None:
        """Add the statements under a comment that gives the reason for them."""
        text = printable(reason).replace("\n", " ")
        comment = textwrap.wrap(
            text,
            90,
            break_on_hyphens=False,
            break_long_words=False,
            initial_indent="# ",
            subsequent_indent="# ",
        )
        self.lines += [*comment, *statements, ""]

    def group_correlated(self, least: float) -> None:
        """Add the statement that groups columns whose correlation is at least `least`."""
        reason = "Columns this alike can hardly be told apart, so they are tested together."
        self.say(reason, f"group correlated({least})")

    def allow_for(self, keyword: str, names: Sequence[str], reason: str) -> None:
        """Add a `given` or `adjust` statement for these columns, if there are any."""
        if names:
            self.used.update(names)
            self.say(reason, f"{keyword} {listed(names)}")


def listed(names: Sequence[str]) -> str:
    """The names as a model writes them, with numbered runs as ranges."""
    runs: list[list[str]] = []
    for name in names:
        last = re.fullmatch(r"([^\W\d]\w*?)([1-9][0-9]{0,8}|0)", runs[-1][-1]) if runs else None
        if last and name == f"{last[1]}{int(last[2]) + 1}":
            runs[-1].append(name)
        else:
            runs.append([name])
    pieces: list[str] = []
    for run in runs:
        stem = run[0].rstrip("0123456789")
        is_range = len(run) > 2 and run[0][len(stem) :] == str(int(run[0][len(stem) :]))
        pieces += [f"{stem}[{run[0][len(stem) :]}..{run[-1][len(stem) :]}]"] if is_range else map(spell, run)
    return pieces[0] if len(pieces) == 1 else f"[{', '.join(pieces)}]"


def values(texts: Sequence[str]) -> str:
    """A column's values as a model lists them."""
    return spell(texts[0]) if len(texts) == 1 else f"[{', '.join(map(spell, texts))}]"


def tallied(counts: Mapping[str, int]) -> str:
    """Each value with its number of rows: 1 in 57 rows, 2 in 134, 3 in 14."""
    (first, rows), *others = counts.items()
    return listing(
        [f"{first} in {count(rows, 'row')}", *(f"{value} in {rows:,}" for value, rows in others)], 12
    )


def tested(names: Sequence[str], others: Sequence[str]) -> str:
    """The shorter way to say `names`, where `rest` would take the `others` too."""
    if not others:
        return "rest"
    return min(f"rest except {listed(others)}", listed(names), key=len)

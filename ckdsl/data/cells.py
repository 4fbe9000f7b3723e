"""What the text in a cell means: a number, a truth value, a missing value or a label."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.arrays import Array
from ckdsl.errors import printable

NUMBER, TRUTH, TEXT, DOUBTFUL, MISSING = range(5)
"""Kinds of cell. A doubtful one is a number whose value depends on which sign marks decimals."""

MISSING_SPELLINGS = frozenset(
    ["", ".", "?", "-", "--", "–", "—", "\\N", "<NA>", "NaT", "#N/A", "#NA", "#NV", "#NULL!"]
) | {
    form
    for word in ("NA", "N/A", "N.A.", "NaN", "-NaN", "Null")
    for form in (word, word.lower(), word.upper())
}

FORMULA_START = r"'*[=+\-@\t\r\n]"
"""How text that a spreadsheet would run begins. Writers put an apostrophe before it; readers remove one."""

PLAIN_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"

_DECIMAL = r"[+-]?[0-9]*[{mark}][0-9]+([eE][+-]?[0-9]+)?"
_EITHER = r"[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{mark}][0-9]+)?"
_SPACERS = " '’\u00a0\u202f"


def strings(texts: Iterable[str | None]) -> pa.Array:
    return pa.array(texts, pa.large_string())


def flags(answers: pa.Array) -> Array:
    return answers.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> Array:
    """Where the whole cell matches `pattern`."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def among(cells: pa.Array, words: Iterable[str]) -> Array:
    return flags(pc.is_in(cells, strings(list(words))))


def spell(value: Any) -> str:
    """A value as a text file would hold it, with 7.0 as `7`."""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def quoted(text: str) -> str:
    """A cell or a name as a message shows it."""
    return "'" + printable(text if len(text) <= 60 else text[:57] + "...").replace("\n", "\\n") + "'"


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers. `grouped`: the other sign is known to separate thousands."""

    mark: str = "."
    grouped: bool = False

    @property
    def other(self) -> str:
        return "," if self.mark == "." else "."

    @classmethod
    def of(cls, cells: pa.Array, usual: str) -> Notation:
        """The notation that `cells` bear out. `usual` is the decimal mark where none of them tells."""
        sample = cells if len(cells) <= 200_000 else cells.take(_spread(len(cells), 200_000))
        if not flags(pc.match_substring(sample, ",")).any():
            return cls()
        votes, grouped = {}, {}
        for mark, other in (".,", ",."):
            decimal = matches(sample, _DECIMAL.format(mark=mark)) & ~matches(
                sample, _EITHER.format(mark=mark)
            )
            long = matches(sample, _GROUPED.format(mark=mark, group=other))
            decimal |= matches(sample, _GROUPED.format(mark=mark, group=_SPACERS)) & flags(
                pc.match_substring(sample, mark)
            )
            long &= ~matches(sample, _EITHER.format(mark=other))
            votes[mark], grouped[mark] = int((decimal | long).sum()), bool(long.any())
        if votes["."] != votes[","]:
            mark = max(votes, key=votes.__getitem__)
        else:
            mark = usual if matches(sample, _DECIMAL.format(mark=",")).any() else "."
        return cls(mark, grouped[mark])

    def parse(self, cells: pa.Array) -> tuple[Array, Array]:
        """Each cell's value, NaN where it has none, and its kind."""
        absent = among(cells, MISSING_SPELLINGS)
        values = np.full(len(cells), np.nan)
        kinds = np.where(absent, np.int8(MISSING), np.int8(NUMBER))
        present = cells.filter(~absent) if absent.any() else cells
        values[~absent], kinds[~absent] = self._all_numbers(present) or self._mixed(present)
        return values, kinds

    def _all_numbers(self, cells: pa.Array) -> tuple[Array, Array] | None:
        if self.mark == ",":
            if flags(pc.match_substring(cells, ".")).any():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            # A failing cast is slow, as it words an error for every cell. A few cells settle most cases.
            cells[:64].cast(pa.float64())
            values = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        return values, np.where(np.isnan(values), np.int8(TEXT), np.int8(NUMBER))

    def _mixed(self, cells: pa.Array) -> tuple[Array, Array]:
        encoded = cells.dictionary_encode()
        words = pc.replace_substring(pc.utf8_lower(encoded.dictionary), "−", "-")
        group = _SPACERS + (self.other if self.grouped else "")
        long = matches(words, _GROUPED.format(mark=self.mark, group=group))
        if long.any():
            words = pc.if_else(long, pc.replace_substring_regex(words, f"[{group}]", ""), words)
        doubtful = matches(
            words,
            _DECIMAL.format(mark=self.other) + "|" + _GROUPED.format(mark=".,", group=".," + _SPACERS),
        )
        foreign = flags(pc.match_substring(words, self.other))
        if self.mark == ",":
            words = pc.replace_substring(words, ",", ".")
        number = matches(words, PLAIN_NUMBER + "|[+-]?inf(inity)?") & ~foreign
        truth = among(words, ["true", "false"])
        values = np.where(truth, among(words, ["true"]), np.nan)
        values[number] = words.filter(number).cast(pa.float64()).to_numpy()
        kinds = np.select([number, truth, doubtful], [NUMBER, TRUTH, DOUBTFUL], TEXT)
        index = encoded.indices.to_numpy()
        return values[index], kinds[index]


def _spread(size: int, most: int) -> Array:
    """Scattered positions: a fixed stride could land in the same column of every row."""
    return np.random.default_rng(0).integers(size, size=most)


def are_numbers(texts: list[str]) -> Array:
    """Which of a few cells are numbers in any notation."""
    return np.isin(Notation().parse(strings(texts))[1], (NUMBER, DOUBTFUL))

"""What the text in a cell means: a number, a truth value, a missing value or a label."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.errors import printable

NUMBER, TRUTH, TEXT, DOUBTFUL, MISSING = range(5)
"""Kinds of cell. A doubtful one is a number whose value depends on which sign marks decimals."""

MISSING_WORDS = frozenset(
    form for word in ("NA", "N/A", "N.A.", "NaN", "Null") for form in (word, word.lower(), word.upper())
)
"""Missing in a text file, but labels where a column is stored as text: NA may be North America."""

ERROR_CELLS = frozenset(
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#ERROR!", "#WERT!", "#BEZUG!"]
) | {"#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!", "#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!", "#¿NOMBRE?"}
"""What spreadsheets show where a formula fails."""

MISSING_SPELLINGS = (
    MISSING_WORDS
    | ERROR_CELLS
    | {"", ".", "?", "-", "--", "–", "—", "\\N", "<NA>", "NaT", "-NaN", "-nan", "-NAN"}
    | {"#N/A", "#NA", "#NV", "#NULL!"}
)

CODE = r"0[0-9]+(\.[0-9]+)?"
"""Digits with a leading zero, which name something rather than count it."""

FORMULA_START = r"'*[=+\-@\t\r\n]"
"""How text that a spreadsheet would run begins. Writers put an apostrophe before it; readers remove one."""

PLAIN_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"

_DECIMAL = r"[+-]?[0-9]*[{mark}][0-9]+([eE][+-]?[0-9]+)?"
_EITHER = r"[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{mark}][0-9]+)?"
_SPACERS = " '’\u00a0\u202f"
# The decimal mark is told from so many cells, spread over the table, which bounds the time.
_VOTING_CELLS = 200_000


def strings(texts: Iterable[str | None]) -> pa.Array:
    """The texts as an Arrow array of large strings, with null for None."""
    return pa.array(texts, pa.large_string())


def flags(answers: pa.Array) -> Array:
    """An Arrow array of booleans as a NumPy mask."""
    return answers.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> Array:
    """Where the whole cell matches `pattern`."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def fields(cells: pa.Array, pattern: str) -> tuple[Array, dict[str, pa.Array]]:
    """Where the whole cell matches `pattern`, and what each of its named groups holds in those cells."""
    groups = pc.extract_regex(cells, f"^(?:{pattern})$")
    found = flags(groups.is_valid())
    groups = groups.filter(found)
    return found, {field.name: groups.field(field.name) for field in groups.type}


def among(cells: pa.Array, words: Iterable[str]) -> Array:
    """Where the cell is one of `words`."""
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
        """The sign, comma or point, that does not mark decimals."""
        return "," if self.mark == "." else "."

    @classmethod
    def of(cls, cells: pa.Array, usual: str) -> Notation:
        """The notation that `cells` bear out. `usual` is the decimal mark where none of them tells."""
        sample = cells if len(cells) <= _VOTING_CELLS else cells.take(_spread(len(cells), _VOTING_CELLS))
        if not flags(pc.match_substring(sample, ",")).any():
            return cls()
        votes, grouped = {}, {}
        for mark, other in (".,", ",."):
            decimal = matches(sample, _DECIMAL.format(mark=mark)) & ~matches(
                sample, _EITHER.format(mark=mark)
            )
            has_thousands = matches(sample, _GROUPED.format(mark=mark, group=other))
            decimal |= matches(sample, _GROUPED.format(mark=mark, group=_SPACERS)) & flags(
                pc.match_substring(sample, mark)
            )
            has_thousands &= ~matches(sample, _EITHER.format(mark=other))
            votes[mark], grouped[mark] = int((decimal | has_thousands).sum()), bool(has_thousands.any())
        if votes["."] != votes[","]:
            mark = max(votes, key=votes.__getitem__)
        else:
            mark = usual if matches(sample, _DECIMAL.format(mark=",")).any() else "."
        return cls(mark, grouped[mark])

    def parse(self, cells: pa.Array) -> tuple[Array, Array]:
        """Each cell's value, NaN where it has none, and its kind."""
        absent = _are_missing(cells)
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
        has_thousands = matches(words, _GROUPED.format(mark=self.mark, group=group))
        if has_thousands.any():
            words = pc.if_else(has_thousands, pc.replace_substring_regex(words, f"[{group}]", ""), words)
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


def _are_missing(cells: pa.Array) -> Array:
    """No spelling of a missing cell ends in a digit, which spares looking up most numbers."""
    if len(cells) < 1000 or not (data := cells.buffers()[2]):
        return among(cells, MISSING_SPELLINGS)
    offsets = np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)
    last = np.frombuffer(data, np.uint8).take(offsets[1:] - 1, mode="clip")
    absent = (last - ord("0") > 9) | (offsets[1:] == offsets[:-1])
    absent[absent] = among(cells.filter(absent), MISSING_SPELLINGS)
    return absent


def _spread(size: int, most: int) -> Array:
    """Scattered positions: a fixed stride could land in the same column of every row."""
    return np.random.default_rng(0).integers(size, size=most)


def are_numbers(texts: list[str]) -> Array:
    """Which of a few cells are numbers in any notation."""
    return np.isin(Notation().parse(strings(texts))[1], (NUMBER, DOUBTFUL))


def days(times: Any) -> Array:
    """Dates and times as days since 1970, in UTC if they have a zone, and durations as days."""
    import pandas as pd

    index = pd.Index(times)
    if index.dtype.kind != "m":
        index = pd.to_datetime(index, utc=True, format="ISO8601") - pd.Timestamp(0, unit="s", tz="UTC")
    return np.asarray(index / pd.Timedelta(days=1), dtype=np.float64)

"""What the text in a cell means: a number, a truth value, a missing value or a label."""

from __future__ import annotations

import datetime
import warnings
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
# In thousands, or as in India, where 35,16,400 has its higher digits in pairs.
_GROUPED = r"[+-]?[1-9]([0-9]{{0,2}}([{group}][0-9]{{3}})+|[0-9]?(,[0-9][0-9])+,[0-9]{{3}})([{mark}][0-9]+)?"
_SPACERS = " '’\u00a0\u202f"
# The decimal mark is told from so many cells, spread over the table, which bounds the time.
_VOTING_CELLS = 200_000


def strings(texts: Iterable[str | None]) -> pa.Array:
    """The texts as an Arrow array of large strings, with null for None."""
    return pa.array(texts, pa.large_string())


def concatenated(pieces: Iterable[pa.Array], size: int) -> pa.Array:
    """Arrays of strings, of `size` bytes in all at most, as one. No two of them need be held at once."""
    data, ends, used = np.empty(size, np.uint8), [], [0]
    for piece in filter(len, pieces):
        _, offsets, texts = piece.buffers()
        ends.append(np.frombuffer(offsets, np.int32)[1 : len(piece) + 1])
        used.append(used[-1] + int(ends[-1][-1]))
        data[used[-2] : used[-1]] = np.frombuffer(texts, np.uint8, used[-1] - used[-2])
    firsts = np.cumsum([1, *map(len, ends)])
    offsets = np.zeros(firsts[-1], np.int64)
    for k, own in enumerate(ends):
        np.add(own, np.int64(used[k]), out=offsets[firsts[k] : firsts[k + 1]])
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, *map(pa.py_buffer, (offsets, data[: used[-1]])))


def trim(cells: pa.Array) -> pa.Array:
    """The cells without white space at either end, including no-break and zero-width spaces."""
    return pc.utf8_trim(cells, " \t\n\r\v\f\u00a0\u2007\u2009\u200b\u202f\u3000")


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
        if usual == "." and not flags(pc.match_substring(sample, ",")).any():
            return cls()
        sample = trim(sample)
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
            mark = usual if matches(sample, _DECIMAL.format(mark=".,")).any() else "."
        return cls(mark, grouped[mark])

    def parse(self, cells: pa.Array) -> tuple[Array, Array]:
        """Each cell's value, NaN where it has none, and its kind."""
        if (values := self.numbers(cells)) is not None:
            return values, np.where(np.isnan(values), np.int8(MISSING), np.int8(NUMBER))
        absent = _are_missing(cells)
        values, kinds = np.full(len(cells), np.nan), np.full(len(cells), MISSING, np.int8)
        values[~absent], kinds[~absent] = self._mixed(cells.filter(~absent))
        return values, kinds

    def numbers(self, cells: pa.Array) -> Array | None:
        """The cells' values if all are plain numbers or missing, which is quick to tell. Otherwise None."""
        if (absent := _are_missing(cells)).any():
            present = pa.py_buffer(np.packbits(~absent, bitorder="little"))
            cells = pa.Array.from_buffers(cells.type, len(cells), [present, *_buffers(cells)])
        if self.mark == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            # A failing cast is slow, as it words an error for every cell. A few cells settle most cases.
            cells[:64].cast(pa.float64())
            values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return values if np.count_nonzero(np.isnan(values)) == cells.null_count else None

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


def _buffers(cells: pa.Array) -> tuple[pa.Buffer, pa.Buffer]:
    """Where each cell starts in the bytes of them all, and those bytes."""
    _, offsets, data = cells.buffers()
    return offsets.slice(8 * cells.offset, 8 * len(cells) + 8), data or pa.py_buffer(b"")


def _are_missing(cells: pa.Array) -> Array:
    """No spelling of a missing cell ends in a digit, which spares looking up most numbers."""
    if len(cells) < 1000 or not cells.buffers()[2]:
        return among(cells, MISSING_SPELLINGS)
    offsets, data = map(np.frombuffer, _buffers(cells), (np.int64, np.uint8))
    absent = (data.take(offsets[1:] - 1, mode="clip") - ord("0") > 9) | (offsets[1:] == offsets[:-1])
    if absent.any():
        absent[absent] = among(cells.filter(absent), MISSING_SPELLINGS)
    return absent


def are_codes(cells: pa.Array) -> Array:
    """Where a cell is digits with a leading zero. Its first two bytes rule out nearly every other."""
    offsets, data = map(np.frombuffer, _buffers(cells), (np.int64, np.uint8))
    codes = np.zeros(len(cells), bool)
    if len(data) > 1:
        codes = data.take(offsets[:-1], mode="clip") == ord("0")
        codes &= (data[1:].take(offsets[:-1], mode="clip") != ord(".")) & (np.diff(offsets) > 1)
    if codes.any():
        codes[codes] = matches(cells.filter(codes), CODE)
    return codes


def _spread(size: int, most: int) -> Array:
    """Scattered positions: a fixed stride could land in the same column of every row."""
    return np.sort(np.random.default_rng(0).integers(size, size=most))


def are_numbers(texts: list[str]) -> Array:
    """Which of a few cells are numbers in any notation."""
    return np.isin(Notation().parse(strings(texts))[1], (NUMBER, DOUBTFUL))


def days(times: Any) -> Array:
    """Dates and times as days since 1970, in UTC if they have a zone, and durations as days."""
    if getattr(times, "dtype", np.dtype(object)).kind not in "mM":
        # In microseconds, as pandas 2's nanoseconds do not reach 9999-12-31, which marks an open end.
        spans = any(isinstance(time, datetime.timedelta | np.timedelta64) for time in times)
        with warnings.catch_warnings(action="ignore"):  # NumPy warns that it turns a zone into UTC.
            times = np.array(list(times), "m8[us]" if spans else "M8[us]")
    ticks = np.asarray(times, f"{times.dtype.kind}8[us]")
    return (ticks - np.zeros((), ticks.dtype)) / np.timedelta64(1, "D")

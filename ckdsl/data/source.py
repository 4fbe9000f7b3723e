"""What every kind of input offers, and the form in which it hands over discrete columns."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.compute.arrays import Array
from ckdsl.data.amounts import LIMIT
from ckdsl.data.cells import (
    CODE,
    DOUBTFUL,
    MISSING,
    MISSING_WORDS,
    NUMBER,
    TEXT,
    TRUTH,
    Notation,
    among,
    matches,
    quoted,
    spell,
    strings,
)
from ckdsl.data.files import checksum
from ckdsl.errors import DataError, listing

AMBIGUOUS = (
    "is ambiguous: it is not clear whether a comma or a point marks decimals here. "
    "Use one decimal mark throughout, and no thousands separators"
)


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The distinct values of some columns. The last entry is a missing one, so that -1 points at it."""

    numbers: Array
    kinds: Array
    spellings: Array | None = None
    dtype: np.dtype[Any] | None = None
    """The type of the data's own labels; None for a text file, where the values tell."""
    categorical: bool = False
    """The user declared these to be categories, so text among numbers is no mistake."""
    ranked: bool = False
    """The entries stand in the order of an ordered categorical."""
    complete: bool = False
    """Every column has all these states, seen or not."""
    stated: Array | None = None
    """The entries that make their column one of labels, whatever they look like."""
    timed: bool = False
    """The numbers are dates or times, in days."""

    @classmethod
    def of_numbers(cls, values: Array) -> Vocabulary:
        """The vocabulary whose entries are these distinct numbers or truth values."""
        kinds = np.full(len(values) + 1, TRUTH if values.dtype.kind == "b" else NUMBER, np.int8)
        kinds[-1] = MISSING
        return cls(np.append(values.astype(np.float64), np.nan), kinds, dtype=values.dtype)

    @classmethod
    def of_texts(cls, texts: pa.Array, notation: Notation, *, typed: bool = False) -> Vocabulary:
        """The vocabulary whose entries are these distinct texts, read as numbers in `notation`.

        `typed`: the data says that these are text. A text file says so only by leading zeros.
        """
        numbers, kinds = notation.parse(texts)
        spellings = np.append(texts.to_numpy(zero_copy_only=False), np.array([None]))
        stated = (kinds != MISSING) | among(texts, MISSING_WORDS) if typed else matches(texts, CODE)
        return cls(
            np.append(numbers, np.nan),
            np.append(kinds, MISSING),
            spellings,
            stated=np.append(stated, False) if stated.any() else None,
        )

    def as_times(self, days: Array) -> Vocabulary:
        """The same spellings, for these numbers of days."""
        numbers = np.append(days, np.nan)
        kinds = np.where(np.isnan(numbers), MISSING, NUMBER)
        return Vocabulary(numbers, kinds, self.spellings, np.dtype(object), timed=True)

    def are_stated(self, entries: Array) -> Array:
        """Which of the entries make their column one of labels."""
        return np.zeros(len(entries), bool) if self.stated is None else self.stated[entries]

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def texts(self) -> Array:
        """Every entry as text, and None for the last."""
        if self.spellings is not None:
            return self.spellings
        values = self.numbers[:-1].astype(bool if self.dtype == bool else np.float64)
        return np.array([*map(spell, values.tolist()), None], dtype=object)

    def followed_by(self, other: Vocabulary) -> Vocabulary:
        """These entries and then those of `other`, whose positions grow by `len(self)`."""
        has_text = self.spellings is not None or other.spellings is not None
        stated = np.concatenate(
            [vocabulary.are_stated(np.arange(len(vocabulary))) for vocabulary in (self, other)]
        )
        return replace(
            self,
            stated=stated if stated.any() else None,
            numbers=np.concatenate([self.numbers, other.numbers]),
            kinds=np.concatenate([self.kinds, other.kinds]),
            spellings=np.concatenate([self.texts, other.texts]) if has_text else None,
        )


@dataclass(frozen=True, eq=False)
class Factor:
    """Some of the columns asked for: cell `(i, j)` of column `columns[j]` is entry `index[i, j]`."""

    columns: Array
    index: Array
    vocabulary: Vocabulary

    def unstated(self) -> Factor:
        """With its cells classified by their spelling alone, whatever type they were stored as."""
        return replace(self, vocabulary=replace(self.vocabulary, stated=None))

    def stating(self, labels: Collection[str]) -> Factor:
        """With these spellings as labels, whatever they look like."""
        vocabulary = self.vocabulary
        if not labels or vocabulary.spellings is None:
            return self
        stated = np.array([text in labels for text in vocabulary.spellings.tolist()])
        return replace(
            self,
            vocabulary=replace(vocabulary, stated=stated | vocabulary.are_stated(np.arange(len(vocabulary)))),
        )


@dataclass(frozen=True)
class Spelling:
    """How a column's text was read: a `note`, any `doubt`, and the fault of each cell that does not fit."""

    note: str
    doubt: str | None = None
    faults: Mapping[str, str] = field(default_factory=dict)


def as_floats(numbers: Array, kinds: Array) -> Array:
    """`numbers` with infinity for cells that hold none, so that one check finds every bad cell."""
    bad = (kinds == TEXT) | (kinds == DOUBTFUL)
    return np.where(bad, np.inf, numbers) if bad.any() else numbers


class Source(ABC):
    """One file, frame or array."""

    attributes: pd.DataFrame | None = None
    row_labels: pd.Index | None = None
    """R's row names, a frame's index, or a genotype file's sample ids."""
    row_labels_are_ids = False
    """The row labels answer to whichever key the model names."""
    families: list[str] | None = None
    """PLINK's FID of each row label."""
    plink = False
    """It is a phenotype or covariate file, to which PLINK's conventions apply."""
    missing: frozenset[str] = frozenset()
    """Further spellings of a missing cell. `floats`, `factors` and `texts` do not apply them."""
    bookkeeping: Sequence[str] = ()
    """Those of `names` that are PLINK's record of who a row is, rather than data."""
    index_levels: Sequence[str] = ()
    """Those of `names` that are a frame's index."""
    named: frozenset[str] = frozenset()
    """The names that the model spells out, none of which may stand for two columns."""
    copies: frozenset[str] = frozenset()
    """Those of `names` that an earlier source has too, with the same cells."""
    order_lost: frozenset[str] = frozenset()
    """Those of `names` whose classes had an order, which the file does not hold."""
    extra: Sequence[str] = ()
    """The columns of `companion`."""

    def __init__(self, label: str, path: Path | None, names: list[str], rows: int) -> None:
        """A name that occurs again among `names` gets a number, as in R and pandas: `a`, `a.1`, `a.2`."""
        self.label = label
        self.path = path
        self.repeated: dict[str, str] = {}
        """The name as it is written, for each column that had to be given another."""
        self.names = names = self._distinct(names)
        self.rows = rows
        self.position = {name: j for j, name in enumerate(names)}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.missing_in: dict[str, frozenset[str]] = {}
        """Spellings of a missing cell that hold in one column only, by its name."""
        self.blanked: dict[str, dict[str, int]] = {}
        """For each column read so far, how many of its cells each such spelling has made missing."""
        self.blanked_values: dict[str, str] = {}
        """For each column in which it looks like a real value, a spelling of `missing`."""
        self._spellings: dict[str, Spelling] = {}

    def _distinct(self, names: list[str]) -> list[str]:
        if len(taken := set(names)) == len(names):
            return names
        distinct, uses = list(names), Counter[str]()
        for j, name in enumerate(names):
            if uses[name]:
                distinct[j] = next(new for k in count(uses[name]) if (new := f"{name}.{k}") not in taken)
                self.repeated[distinct[j]] = name
                taken.add(distinct[j])
            uses[name] += 1
        return distinct

    @cached_property
    def companion(self) -> Source | None:
        """More columns for the same rows, which count only where a model names them and no file has them."""
        return None

    def remarks(self) -> list[str]:
        """The notes, with those on the columns read so far and on choices that a join may still change."""
        columns: dict[str, list[str]] = {}
        for name, spelling in self._spellings.items():
            columns.setdefault(spelling.note, []).append(name)
        notes = [*self.notes, *(f"{about(self.label, names)}: {note}." for note, names in columns.items())]
        if self.repeated:
            new = listing(list(map(quoted, self.repeated)), 4)
            notes.append(f"{self.label} has several columns of one name, so the later ones are called {new}.")
        totals = sorted((-sum(cells.values()), name) for name, cells in self.blanked.items())
        if blanked := [f"{-cells:,} in {quoted(name)}" for cells, name in totals]:
            notes.append(f"{self.label}: cells that have a code for missing: {listing(blanked, 8)}.")
        return notes

    def missing_codes(self, name: str) -> frozenset[str]:
        """The further spellings of a missing cell in this column."""
        return self.missing.union(self.missing_in.get(name, ()))

    def record(self, name: str, spelling: Spelling) -> None:
        """Remember how a column's text was read, for the notes, the warnings and the errors."""
        if spelling.doubt and name not in self._spellings:
            self.warnings.append(f"{about(self.label, [name])}: {spelling.doubt}")
        self._spellings[name] = spelling

    def rename(self, names: Mapping[str, str]) -> None:
        """Call some columns by other `names` from now on."""
        self.names = [names.get(name, name) for name in self.names]
        self.position = {name: j for j, name in enumerate(self.names)}
        self.index_levels = [names.get(name, name) for name in self.index_levels]
        self.order_lost = frozenset(names.get(name, name) for name in self.order_lost)
        if self.attributes is not None:
            self.attributes = self.attributes.rename(index=names)

    def positions(self, names: Sequence[str]) -> Array:
        """Where each of these columns stands among the source's `names`."""
        return np.array([self.position[name] for name in names], dtype=np.int64)

    @abstractmethod
    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers: NaN where missing, infinite where not a number."""

    @abstractmethod
    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """The columns, in groups that share a vocabulary."""

    @abstractmethod
    def row_place(self, row: int) -> str:
        """Where the user finds a row."""

    @property
    def places_by_id(self) -> bool:
        """Whether `row_place` may give a person's id."""
        return True

    def texts(self, name: str) -> list[str]:
        """One column as it is spelled, with empty text where it is missing."""
        factor = next(self.factors([name]))
        return [text or "" for text in factor.vocabulary.texts[factor.index[:, 0]]]

    def place(self, row: int, name: str) -> str:
        """Where the user finds a cell."""
        return f"{self.row_place(row)}, column {quoted(name)}"

    def not_a_number(self, row: int, name: str) -> DataError:
        """The error for a cell that had to be a finite number."""
        text = self.texts(name)[row]
        kind = Vocabulary.of_texts(strings([text]), self.notation).kinds[0]
        if name in self._spellings and text in self._spellings[name].faults:
            cause = self._spellings[name].faults[text]
        elif kind == NUMBER:
            cause = "is infinite. Replace it with a finite number, or with NA if it is missing"
        elif kind == DOUBTFUL:
            cause = AMBIGUOUS
        elif matches(strings([text]), LIMIT)[0]:
            cause = (
                "is a limit, in a column of measurements. Replace such cells with a number beyond the limit, "
                "or with NA"
            )
        else:
            cause = "is text in a numeric column. Correct it, or write NA if the value is missing"
        return DataError(f"{self.place(row, name)}: {quoted(text)} {cause}.")

    @property
    def notation(self) -> Notation:
        """How the source writes numbers."""
        return Notation()

    def holds_floats(self, name: str) -> bool:
        """Whether the column is known to be plain numbers, which need no vocabulary."""
        return False

    def sha256(self) -> str:
        """The checksum of the source's content."""
        assert self.path is not None
        return checksum(self.path)


def about(label: str, names: Sequence[str]) -> str:
    """A source and some of its columns, as a message about them begins."""
    return f"{label}, {'columns' if len(names) > 1 else 'column'} {listing(list(map(quoted, names)), 4)}"


def one_line(name: str) -> str:
    """A column's name with a space for each line break, which a model could not write."""
    return name if name.isprintable() else re.sub(r"\s*[\n\r\v\f\x85\u2028\u2029]\s*", " ", name).strip()


def first_repeat(items: Sequence[str]) -> tuple[int, int] | None:
    """The positions of the first item that occurs twice."""
    if len(set(items)) < len(items):
        seen: dict[str, int] = {}
        for i, item in enumerate(items):
            if seen.setdefault(item, i) != i:
                return seen[item], i
    return None


def require_distinct(names: Sequence[str], place: str) -> None:
    """Refuse a repeated column name."""
    if repeat := first_repeat(names):
        first, second = (i + 1 for i in repeat)
        raise DataError(
            f"{place}: columns {first} and {second} are both named {quoted(names[repeat[0]])}. "
            "Give every column a name of its own."
        )

"""A grid of cells as named columns: the row names, the body, and the types that a workbook states."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import (
    ERROR_CELLS,
    MISSING,
    MISSING_SPELLINGS,
    NUMBER,
    Notation,
    among,
    are_codes,
    days,
    quoted,
    trim,
)
from ckdsl.data.files import PathLike, extension, label_of
from ckdsl.data.source import Factor, Source, Vocabulary, as_floats, one_line
from ckdsl.data.tables.delimited import split
from ckdsl.data.tables.grid import STRING, TIME, TOP, UNCOMPUTED, Grid
from ckdsl.data.tables.header import find_header, is_one_short
from ckdsl.data.tables.workbook import WORKBOOKS, read_sheet
from ckdsl.data.text import read_utf8
from ckdsl.errors import DataError, count, listing

ROW_LABEL_HEADERS = ("", "Unnamed: 0")
_CELLS_AT_ONCE = 100_000


def read_grid(path: PathLike, expected: Collection[str] = (), encoding: str | None = None) -> Grid:
    """A text file's or a workbook's non-empty rows. `expected` names help to pick sheet and code page."""
    if extension(path) in WORKBOOKS:
        return read_sheet(path, expected)
    raw, warnings = read_utf8(path, expected, encoding)
    return replace(split(raw, label_of(path)), warnings=warnings)


class TableSource(Source):
    """A text file or a sheet. Cells stay text until it is known what their column is used for."""

    def __init__(
        self,
        grid: Grid,
        path: Path | None,
        expected: Collection[str] = (),
        *,
        header: tuple[int, list[str]] | None = None,
    ) -> None:
        """`header` is the row and the names where they are known; the row is -1 if the grid lacks it."""
        top, names = header or find_header(grid, set(expected))
        names = list(map(one_line, names))
        where = grid.place(max(top, 0))
        body = grid.take(slice(top + 1, None))
        if grid.spread is not None:
            body = replace(body, cells=grid.spread, spread=None)
        while not names[-1]:
            names.pop()
        if body.comments.any():
            kept = ~body.comments
            kept[body.comments] = body.take(body.comments).extents >= len(names)
            body = body.take(kept)
        if not len(body):
            raise DataError(f"{where}: there are no rows below this header. Check the file.")
        if header is None and is_one_short(names, body):
            names.insert(0, "")
        reference = f"{grid.unit} {grid.lines[max(top, 0)]}"
        if top >= 0:
            reference = f"the header on {reference}"
        body.require_width(len(names), f"{reference} has {len(names):,}")

        used = [j for j, name in enumerate(names) if name or not among(body.columns([j]), [""]).all()]
        labels = used.pop(0) if names[used[0]] in ROW_LABEL_HEADERS else None
        if nameless := [j for j in used if not names[j]]:
            raise DataError(
                f"{where}: column {nameless[0] + 1} holds values but has no name. "
                "Name it in the header, or remove it."
            )

        super().__init__(grid.label, path, [names[j] for j in used], len(body))
        self.body, self.columns = body, np.array(used, dtype=np.int64)
        self._plain: dict[int, Array | None] = {}
        self.notes += grid.notes
        if titles := int((~grid.comments[: max(top, 0)]).sum()):
            self.notes.append(
                f"{where} was read as the header, and {count(titles, grid.unit)} above it skipped."
            )
        if labels is not None:
            self.row_labels = pd.Index(body.columns([labels]).to_pylist(), dtype=object)
            self.notes.append(f"The first column of {grid.label} has no name and was read as row labels.")
        self.warnings += [*grid.warnings, *self._failed_formulas()]

    def _failed_formulas(self) -> Iterator[str]:
        if not self.body.holds("#"):
            return
        failed = among(self.body.cells, ERROR_CELLS)[self.body.spots(self.columns)]
        if failed.any():
            j, row = np.argwhere(failed)[0].tolist()
            names = [quoted(name) for name, errors in zip(self.names, failed, strict=True) if errors.any()]
            yield (
                f"{self.label}: {count(int(failed.sum()), 'spreadsheet error')} such as "
                f"{self.body.row(row)[self.columns[j]]}, in {listing(names, 4)}, read as missing. "
                "Mend the formulas if those values should be there."
            )

    @property
    def notation(self) -> Notation:
        """How the cells write numbers."""
        return self.body.notation

    @property
    def top(self) -> Grid:
        """The first rows of `body`."""
        return self.body.take(slice(2 * TOP))

    def skip_rows(self, number: int) -> None:
        """Drop the first `number` rows, with their labels."""
        self.body, self.rows = self.body.take(slice(number, None)), self.rows - number
        self._plain.clear()
        self.row_labels = None if self.row_labels is None else self.row_labels[number:]

    def end_at(self, row: int) -> None:
        """Drop the rows from `row` on, with their labels."""
        self.body, self.rows = self.body.take(slice(row)), row
        self._plain.clear()
        self.row_labels = None if self.row_labels is None else self.row_labels[:row]

    def cells(self, names: Sequence[str], rows: slice) -> pa.Array:
        """Some rows of these columns as text, one column after another."""
        return self.body.take(rows).columns(self.columns[self.positions(names)])

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers: NaN where missing, infinite where not a number."""
        body = self.body if stop is None else self.body.take(slice(stop))
        positions, values = self.positions(names), np.empty((len(body), len(names)), order="F")
        unread = []
        for k, j in enumerate(positions.tolist()):
            if (known := self._plain.get(j)) is None:
                unread.append(k)
            else:
                values[:, k] = known[:stop]
        for start in range(0, len(unread), width := _columns_at_once(len(body))):
            some = unread[start : start + width]
            cells = body.padded_columns(self.columns[positions[some]])
            if (numbers := self.notation.numbers(cells)) is None:
                numbers = as_floats(*self.notation.parse(trim(cells)))
            values.T[some] = numbers.reshape(len(some), -1)
        if self.body.marks is not None:
            for j in np.flatnonzero(self._types(names) == TIME).tolist():
                factor = next(self.factors([names[j]]))
                values[:, j] = factor.vocabulary.numbers[factor.index[:stop, 0]]
        return values

    def holds_floats(self, name: str) -> bool:
        """Whether every cell is a plain number or missing. Its neighbours are looked at with it."""
        j = self.position[name]
        if j not in self._plain:
            first = j - j % (width := _columns_at_once(self.rows))
            self._plain.update(enumerate(self._plain_numbers(self.columns[first : first + width]), first))
        return self._plain[j] is not None

    def _plain_numbers(self, columns: Array) -> list[Array | None]:
        """The values of each of these columns, or None for one that is not plain numbers."""
        # The first row settles it for most columns of text.
        plain = np.isin(self.notation.parse(self.body.take(slice(1)).columns(columns))[1], (NUMBER, MISSING))
        cells = self.body.padded_columns(columns[plain])
        if (values := self.notation.numbers(cells)) is None:
            values, kinds = self.notation.parse(cells := trim(cells))
            values = np.where(np.isin(kinds, (NUMBER, MISSING)), values, np.inf)
        sound = ~np.isinf(values) & ~are_codes(cells)
        if self.body.marks is not None:
            marks = self.body.marks[self.body.spots(columns[plain])].ravel()
            sound &= (marks & (STRING | TIME | UNCOMPUTED) == 0) | among(cells, [""])
        read = zip(values.reshape(-1, self.rows), sound.reshape(-1, self.rows), strict=True)
        numbers = (column if is_sound.all() else None for column, is_sound in read)
        return [next(numbers) if is_plain else None for is_plain in plain]

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """The columns, in one group for each type that a workbook states; a text file has only one."""
        types, columns = self._types(names), self.columns[self.positions(names)]
        for kind in np.unique(types).tolist():
            which = np.flatnonzero(types == kind)
            encoded = self.body.padded_columns(columns[which]).dictionary_encode()
            if not trim(encoded.dictionary).equals(encoded.dictionary):
                encoded = self.body.columns(columns[which]).dictionary_encode()
            vocabulary = Vocabulary.of_texts(encoded.dictionary, self.notation, typed=kind == STRING)
            if kind == TIME:
                vocabulary = vocabulary.as_times(
                    days([None if text in MISSING_SPELLINGS else text for text in vocabulary.texts[:-1]])
                )
            yield Factor(which, encoded.indices.to_numpy().reshape(len(which), -1).T, vocabulary)

    def _types(self, names: Sequence[str]) -> Array:
        """STRING or TIME for a workbook's columns whose values are all of that type, and otherwise 0."""
        if self.body.marks is None:
            return np.zeros(len(names), np.uint8)
        columns = self.columns[self.positions(names)]
        marks = self.body.marks[self.body.spots(columns)]
        if (marks & UNCOMPUTED).any():
            j, row = np.argwhere(marks & UNCOMPUTED)[0].tolist()
            raise DataError(
                f"{self.place(row, names[j])}: the formula {quoted(self.body.row(row)[columns[j]])} has no "
                "stored value. Open the workbook in a spreadsheet program and save it, which computes it."
            )
        absent = among(self.body.columns(columns), MISSING_SPELLINGS).reshape(marks.shape)
        shared = np.bitwise_and.reduce(np.where(absent, STRING | TIME, marks), axis=1) & (STRING | TIME)
        return np.where(absent.all(axis=1), 0, shared)

    @property
    def places_by_id(self) -> bool:
        """Never, as rows are told by their lines."""
        return False

    def row_place(self, row: int) -> str:
        """The line, or the sheet's row, on which a row stands."""
        return self.body.place(row)


def _columns_at_once(rows: int) -> int:
    """Enough to be worth a call, and few enough that one stray word slows only its neighbours."""
    return max(1, _CELLS_AT_ONCE // rows)

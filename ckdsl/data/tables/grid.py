"""Rows of trimmed cells, before any row is called the header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, Notation, among, flags, strings
from ckdsl.errors import DataError, count

STRING, TIME, UNCOMPUTED, CARRIED = 1, 2, 4, 8
"""Marks of a workbook's cell: text, a date, a formula with no value, and one merged with the cell above."""

TOP = 100
"""How many rows are searched for the header, and examined to tell the separator."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Row `i` is the `widths[i]` cells from `cells[starts[i]]`, and stands on line `lines[i]`."""

    label: str
    cells: pa.Array
    starts: Array
    widths: Array
    lines: Array
    unit: str = "line"
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    marks: Array | None = None
    spread: pa.Array | None = None
    """`cells` with merged ranges filled sideways too, which would hide which row is the header."""

    @classmethod
    def of_rows(cls, label: str, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Grid:
        """The grid of these rows of cells, which stand on these lines."""
        widths = np.array(list(map(len, rows)), dtype=np.int64)
        cells = strings(list(chain.from_iterable(rows)))
        return cls(label, cells, np.cumsum(widths) - widths, widths, np.array(lines))

    @classmethod
    def rectangular(cls, label: str, cells: pa.Array, height: int, width: int, unit: str) -> Grid:
        """The grid of these `cells`, one row after another. A message calls a row by the `unit`."""
        rows = np.arange(height)
        return cls(label, cells, rows * width, np.full(height, width), rows + 1, unit)

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, i: int) -> list[str]:
        """The cells of row `i`."""
        return self.cells.slice(self.starts[i], self.widths[i]).to_pylist()

    def place(self, i: int) -> str:
        """Where the user finds row `i`."""
        return f"{self.label}, {self.unit} {self.lines[i]}"

    def take(self, rows: Array | slice) -> Grid:
        """The grid of these rows. It shares the cells."""
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows])

    def without_first_column(self) -> Grid:
        """The grid with each row's first cell left out."""
        return replace(self, starts=self.starts + 1, widths=self.widths - 1)

    def without_empty_rows(self) -> Grid:
        """The rows that hold anything. The grid must still have all its rows."""
        lengths = pc.binary_length(self.cells).to_numpy()
        return self.take(np.add.reduceat(lengths, self.starts) > 0 if len(lengths) else slice(0))

    def spots(self, which: Sequence[int] | Array) -> Array:
        """Where in `cells` these columns are, shape (columns, rows). Every row must reach them."""
        return np.asarray(which, dtype=np.int64)[:, None] + self.starts

    def columns(self, which: Sequence[int] | Array) -> pa.Array:
        """The cells of these columns, one column after another."""
        return self.cells.take(self.spots(which).ravel())

    def transposed(self, which: Array) -> Grid:
        """These columns as rows."""
        marks = None if self.marks is None else self.marks[self.spots(which).ravel()]
        grid = Grid.rectangular(self.label, self.columns(which), len(which), len(self), "column")
        return replace(grid, lines=which + 1, separator=self.separator, notes=self.notes, marks=marks)

    @cached_property
    def extents(self) -> Array:
        """Each row's width without its trailing empty cells."""
        filled = np.concatenate([[-1], np.flatnonzero(pc.binary_length(self.cells).to_numpy())])
        last = filled[np.searchsorted(filled, self.starts + self.widths) - 1]
        return np.maximum(last + 1 - self.starts, 0)

    @cached_property
    def comments(self) -> Array:
        """Which rows start with `#`, other than a spreadsheet's missing value."""
        first = self.columns([0])
        return flags(pc.starts_with(first, "#")) & ~among(first, MISSING_SPELLINGS)

    @cached_property
    def notation(self) -> Notation:
        """How the cells write numbers."""
        # Semicolons separate cells in exactly those countries where the comma marks decimals.
        return Notation.of(self.cells, "," if self.separator == ";" else ".")

    def require_width(self, width: int, reason: str) -> None:
        """Refuse a row that is short of `width` cells or holds something beyond them."""
        ragged = self.widths < width
        if (self.widths > width).any():
            ragged |= self.extents > width
        if ragged.any():
            i = int(ragged.argmax())
            remedy = (
                "Write NA for a missing value, and remove lines that are not data."
                if self.widths[i] < width
                else "Put quotes around a cell that holds the separator, or remove the extra cells."
            )
            size = self.extents[i] if self.widths[i] > width else self.widths[i]
            raise DataError(
                f"{self.place(i)}: this row has {count(int(size), 'cell')}, but {reason}. {remedy}"
            )


def trim(cells: pa.Array) -> pa.Array:
    """The cells without white space at either end, including no-break and zero-width spaces."""
    return pc.utf8_trim(cells, " \t\n\v\f\u00a0\u2007\u2009\u200b\u202f\u3000")

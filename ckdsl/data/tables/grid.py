"""Rows of cells, before any row is called the header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, Notation, among, flags, trim
from ckdsl.errors import DataError, count

STRING, TIME, UNCOMPUTED, CARRIED = 1, 2, 4, 8
"""Marks of a workbook's cell: text, a date, a formula with no value, and one merged with the cell above."""

TOP = 100
"""How many rows are searched for the header, and examined to tell the separator."""

# These decide only the speed: the rows that are copied as a run, and the bytes that fit a processor's cache.
_LONG_RUN, _BYTES_AT_ONCE = 100, 1 << 17


@dataclass(frozen=True, eq=False)
class Grid:
    """Row `i` is `widths[i]` cells, `steps[i]` apart from `cells[starts[i]]`, and stands on line `lines[i]`.

    `cells` may be padded with white space. What the methods hand out is trimmed.
    """

    label: str
    cells: pa.Array
    starts: Array
    steps: Array
    widths: Array
    lines: Array
    unit: str = "line"
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    marks: Array | None = None
    spread: pa.Array | None = None
    """`cells` with merged ranges filled sideways too, which would hide which row is the header."""

    @classmethod
    def of_blocks(cls, label: str, cells: pa.Array, shapes: Sequence[tuple[int, int]]) -> Grid:
        """The grid of blocks of these `shapes`, one below another. `cells` has each column by column."""
        heights, widths = np.array(shapes).T
        firsts = np.append(0, np.cumsum(heights * widths))
        rows = np.arange(heights.sum())
        starts = rows + (firsts[:-1] - np.cumsum(heights) + heights).repeat(heights)
        return cls(label, cells, starts, heights.repeat(heights), widths.repeat(heights), rows + 1)

    @classmethod
    def rectangular(cls, label: str, cells: pa.Array, height: int, width: int, unit: str) -> Grid:
        """The grid of these `cells`, one row after another. A message calls a row by the `unit`."""
        rows = np.arange(height)
        return cls(label, cells, rows * width, np.ones(height, int), np.full(height, width), rows + 1, unit)

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, i: int) -> list[str]:
        """The cells of row `i`."""
        return trim(self.cells.take(self.starts[i] + self.steps[i] * np.arange(self.widths[i]))).to_pylist()

    def place(self, i: int) -> str:
        """Where the user finds row `i`."""
        return f"{self.label}, {self.unit} {self.lines[i]}"

    def take(self, rows: Array | slice) -> Grid:
        """The grid of these rows. It shares the cells."""
        starts, steps, widths, lines = (a[rows] for a in (self.starts, self.steps, self.widths, self.lines))
        return replace(self, starts=starts, steps=steps, widths=widths, lines=lines)

    def from_column(self, first: int) -> Grid:
        """The grid with each row's cells before column `first` left out."""
        return replace(
            self, starts=self.starts + first * self.steps, widths=np.maximum(self.widths - first, 0)
        )

    def without_empty_rows(self) -> Grid:
        """The rows that hold anything."""
        filled = ~among(self.columns([0]), [""])
        filled[~filled] = self.take(~filled).extents > 0
        return self.take(filled)

    def spots(self, which: Sequence[int] | Array) -> Array:
        """Where in `cells` these columns are, shape (columns, rows). Every row must reach them."""
        return np.asarray(which, dtype=np.int64)[:, None] * self.steps + self.starts

    def columns(self, which: Sequence[int] | Array) -> pa.Array:
        """The cells of these columns, one column after another."""
        return trim(self.padded_columns(which))

    def padded_columns(self, which: Sequence[int] | Array) -> pa.Array:
        """`columns` with any white space around their cells, which is quicker."""
        if not len(which) or len(self) <= _LONG_RUN * len(self._runs):
            return self.cells.take(self.spots(which).ravel())
        spots = self.take(self._runs).spots(which).tolist()
        heights = np.diff(self._runs, append=len(self)).tolist()
        return pa.concat_arrays([run for starts in spots for run in map(self.cells.slice, starts, heights)])

    @cached_property
    def _runs(self) -> Array:
        """The first row of each run in which a column's cells follow one another. Long ones copy quickly."""
        return np.flatnonzero((np.diff(self.starts, prepend=-2) != 1) | (np.diff(self.steps, prepend=0) != 0))

    def _row_by_row(self) -> tuple[Array, Array]:
        """The place in `cells` of each cell of each row, and its column."""
        columns = np.arange(self.widths.sum()) - (np.cumsum(self.widths) - self.widths).repeat(self.widths)
        return self.starts.repeat(self.widths) + columns * self.steps.repeat(self.widths), columns

    def holds(self, sign: str) -> bool:
        """Whether any of `cells` has this sign, which is one byte."""
        data = self.cells.buffers()[2] or pa.py_buffer(b"")
        pieces = (data[start : start + _BYTES_AT_ONCE] for start in range(0, len(data), _BYTES_AT_ONCE))
        return any(sign.encode() in piece.to_pybytes() for piece in pieces)

    def count(self, sign: str) -> Array:
        """How often each row's cells hold this sign, which is one byte."""
        if not self.holds(sign):
            return np.zeros(len(self), np.int64)
        counts = pc.count_substring(self.cells, sign).to_numpy()[self._row_by_row()[0]]
        return np.add.reduceat(counts, np.cumsum(self.widths) - self.widths)

    def transposed(self, which: Array) -> Grid:
        """These columns as rows."""
        marks = None if self.marks is None else self.marks[self.spots(which).ravel()]
        grid = Grid.rectangular(self.label, self.columns(which), len(which), len(self), "column")
        grid = replace(grid, notes=self.notes, warnings=self.warnings)
        return replace(grid, lines=which + 1, separator=self.separator, marks=marks)

    @cached_property
    def extents(self) -> Array:
        """Each row's width without its trailing empty cells."""
        spots, columns = self._row_by_row()
        filled = ~among(trim(self.cells.take(spots)), [""])
        extents = np.zeros(len(self), np.int64)
        np.maximum.at(extents, np.arange(len(self)).repeat(self.widths)[filled], columns[filled] + 1)
        return extents

    @cached_property
    def comments(self) -> Array:
        """Which rows start with `#`, other than a spreadsheet's missing value."""
        first = self.columns([0])
        return flags(pc.starts_with(first, "#")) & ~among(first, MISSING_SPELLINGS)

    @cached_property
    def notation(self) -> Notation:
        """How the cells write numbers."""
        if self.separator != ";" and not self.holds(","):
            return Notation()
        # Semicolons separate cells in exactly those countries where the comma marks decimals.
        return Notation.of(self.cells, "," if self.separator == ";" else ".")

    def require_width(self, width: int, reason: str) -> None:
        """Refuse a row that is short of `width` cells or holds something beyond them."""
        ragged = self.widths < width
        wider = self.widths > width
        ragged[wider] = self.take(wider).from_column(width).extents > 0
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

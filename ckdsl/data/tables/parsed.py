"""Large, plain tables of measurements, whose numbers pyarrow parses without making a text of each cell.

The first lines are read by the usual rules. Anything in the rest that those rules would have to decide, such
as a quote, a ragged row or text among numbers, sends the whole file to them, so results and errors are the
same.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, Notation, matches
from ckdsl.data.files import extension, label_of, read_bytes
from ckdsl.data.source import Factor, Source, Vocabulary, as_floats
from ckdsl.data.tables.delimited import split
from ckdsl.data.tables.grid import TOP, Grid, trim
from ckdsl.data.tables.table import TableSource
from ckdsl.data.tables.workbook import WORKBOOKS
from ckdsl.errors import DataError

# A smaller file is quick enough to read cell by cell. This decides only the speed.
LEAST_BYTES = 1 << 20
HEAD_SHARE = 0.05
"""The first lines are read twice, which pays only where they are a small part of the file."""

_HEAD = re.compile(rb"(?:[^\n]*\n){%d}" % (3 * TOP))


class ParsedTable(TableSource):
    """A large text table whose columns of measurements pyarrow has parsed.

    `head` has the first rows, `table` all of them, and `read_as_text` reads the file again as text.
    """

    def __init__(
        self,
        head: TableSource,
        table: pa.Table,
        padded: Callable[[], bool],
        read_as_text: Callable[[], TableSource],
    ) -> None:
        Source.__init__(self, head.label, head.path, head.names, len(table))
        self._head = head
        self._table = table
        self._padded = padded
        self._read_as_text = read_as_text
        self.columns, self.notes, self.plink = head.columns, head.notes, head.plink
        if head.row_labels is not None:
            self.row_labels = pd.Index(self._cells(0).to_pylist(), dtype=object)

    @cached_property
    def body(self) -> Grid:  # type: ignore[override]
        """All the rows as text, for which the file is read again."""
        return self._read_as_text().body.take(slice(self.rows))

    @property
    def top(self) -> Grid:
        """The first rows as text, which need no second reading."""
        return self._head.top

    @property
    def notation(self) -> Notation:
        """Decimal points and no thousands separators, as only such files are parsed."""
        return Notation()

    def _cells(self, column: int) -> pa.Array:
        return trim(self._table.column(column).combine_chunks())

    def end_at(self, row: int) -> None:
        """Drop the rows from `row` on, with their labels."""
        self._table, self.rows = self._table[:row], row
        self.row_labels = None if self.row_labels is None else self.row_labels[:row]

    def cells(self, names: Sequence[str], rows: slice) -> pa.Array:
        """Some rows of these columns as text, in which a parsed number has its shortest spelling."""
        columns = (
            self._table.column(column)[rows] for column in self.columns[self.positions(names)].tolist()
        )
        texts = [column.cast(pa.large_string()).combine_chunks() for column in columns]
        return trim(pa.concat_arrays(texts).fill_null(""))

    def _is_parsed(self, column: int) -> bool:
        return self._table.field(column).type == pa.float64()

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers: NaN where missing, infinite where not a number."""
        out = np.empty((min(self.rows, stop or self.rows), len(names)), order="F")
        for j, column in enumerate(self.columns[self.positions(names)].tolist()):
            if self._is_parsed(column):
                out[:, j] = self._table.column(column)[:stop].to_numpy()
            else:
                out[:, j] = as_floats(*self.notation.parse(self._cells(column)[:stop]))
        return out

    def holds_floats(self, name: str) -> bool:
        """Whether the column was parsed as numbers, and no cell of the file may have a leading zero."""
        return self._is_parsed(int(self.columns[self.position[name]])) and not self._padded()

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """Each column on its own, unless leading zeros make it necessary to read them as text."""
        columns = self.columns[self.positions(names)].tolist()
        if any(map(self._is_parsed, columns)) and self._padded():
            yield from super().factors(names)
            return
        for j, column in enumerate(columns):
            if self._is_parsed(column):
                index, values = pd.factorize(self._table.column(column).to_numpy())
                vocabulary = replace(Vocabulary.of_numbers(values), dtype=None)
            else:
                encoded = self._cells(column).dictionary_encode()
                index = encoded.indices.to_numpy()
                vocabulary = Vocabulary.of_texts(encoded.dictionary, self.notation)
            yield Factor(np.array([j]), index[:, None], vocabulary)

    def texts(self, name: str) -> list[str]:
        """One column as the file spells it."""
        column = int(self.columns[self.position[name]])
        return (self.body.columns([column]) if self._is_parsed(column) else self._cells(column)).to_pylist()

    def row_place(self, row: int) -> str:
        """The line on which a row stands."""
        return f"{self.label}, line {self.top.lines[0] + row}"


def parse_table(
    path: Path, name_columns: Callable[[Grid], TableSource], read_as_text: Callable[[], TableSource]
) -> TableSource | None:
    """The file as `read_as_text` would read it, if it is large and plain; otherwise None.

    `name_columns` finds the columns of a grid.
    """
    if extension(path) in WORKBOOKS or path.stat().st_size < LEAST_BYTES:
        return None
    raw = read_bytes(path).removeprefix(codecs.BOM_UTF8)
    if not raw.isascii() or b"\0" in raw or b"\x1a" in raw or not (first_lines := _HEAD.match(raw)):
        return None
    if first_lines.end() > HEAD_SHARE * len(raw):
        return None
    lines = first_lines[0].decode().replace("\r\n", "\n")
    if not lines.replace("\n", "").replace("\t", "").isprintable():
        return None
    try:
        head = name_columns(grid := split(lines, label_of(path)))
    except DataError:
        return None
    width = len(head.names) + (head.row_labels is not None)
    sign = grid.separator
    body = head.body
    if sign not in ",\t" or body.separator != sign or body.unit != "line" or head.notation != Notation():
        return None
    # An empty first cell may begin R/qtl's row of chromosomes.
    if not body.row(0)[head.columns[0]]:
        return None
    # The header is as wide as the rows, or else its first name is absent and they have to bear that out.
    if head.rows < 2 * TOP or (grid.widths[-head.rows - 1 :] != width).any():
        return None
    measured = matches(
        body.take(slice(TOP, None)).columns(range(width)), r"[+-]?[0-9]*\.[0-9]*[1-9][0-9]*([eE].*)?"
    )
    measured = measured.reshape(width, -1).mean(axis=1) > 0.25
    measured[0] &= head.row_labels is None
    start = sum(map(len, first_lines[0].splitlines(keepends=True)[: body.lines[0] - 1]))
    if 2 * measured.sum() < width or any(
        raw.find(mark, start) >= 0 for mark in b"\"'#," if mark != ord(sign)
    ):
        return None
    table = _parse(raw, start, sign, measured)
    return (
        None
        if table is None
        else ParsedTable(head, table, cache(partial(_is_padded, raw, start)), read_as_text)
    )


def _parse(raw: bytes, start: int, sign: str, measured: Array) -> pa.Table | None:
    from pyarrow import csv

    end = len(raw)
    while raw[end - 1] in b"\r\n":
        end -= 1
    types = {str(j): pa.float64() if number else pa.large_string() for j, number in enumerate(measured)}
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(raw)[start:end]),
            csv.ReadOptions(use_threads=False, block_size=1 << 22, column_names=list(types)),
            csv.ParseOptions(delimiter=sign, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=sorted(MISSING_SPELLINGS)),
        )
    except pa.ArrowInvalid:
        return None
    filled = np.zeros(len(table), bool)
    for column in (table.column(j) for j in np.flatnonzero(measured).tolist()):
        finite = np.isfinite(column.to_numpy())
        if finite.sum() + column.null_count < len(table):
            return None
        filled |= finite
    # A row with no number may be an empty one, which does not count.
    return table if filled.all() else None


def _is_padded(raw: bytes, start: int) -> bool:
    """Whether any cell may have a leading zero, which would make its column one of labels."""
    cells = pa.LargeBinaryArray.from_buffers(
        pa.large_binary(), 1, [None, pa.py_buffer(np.array([max(start - 1, 0), len(raw)])), pa.py_buffer(raw)]
    )
    return pc.match_substring_regex(cells, r"(^|[,\s])0[0-9]")[0].as_py()

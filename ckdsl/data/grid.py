"""Delimited text and spreadsheets as rows of trimmed cells, before any row is called the header."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.arrays import Array
from ckdsl.data.cells import FORMULA_START, Notation, flags, matches, spell, strings
from ckdsl.data.files import PathLike, existing, extension, label_of, reading
from ckdsl.data.text import decode
from ckdsl.errors import DataError, count, listing, printable

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TOP = 100
"""How many rows are searched for the header, and judged to tell the separator."""

_WORD = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')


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

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, i: int) -> list[str]:
        return self.cells.slice(self.starts[i], self.widths[i]).to_pylist()

    def place(self, i: int) -> str:
        return f"{self.label}, {self.unit} {self.lines[i]}"

    def take(self, rows: Array | slice) -> Grid:
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows])

    def without_first_column(self) -> Grid:
        return replace(self, starts=self.starts + 1, widths=self.widths - 1)

    def columns(self, which: Sequence[int] | Array) -> pa.Array:
        """The cells of these columns, one column after another. Every row must reach them."""
        return self.cells.take((np.asarray(which, dtype=np.int64)[:, None] + self.starts).ravel())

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
        return flags(pc.starts_with(first, "#")) & ~matches(first, "#N/?A|#NV|#NULL!")

    @cached_property
    def notation(self) -> Notation:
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


def read_grid(path: PathLike, expected: Collection[str] = ()) -> Grid:
    """A text file's or a workbook's non-empty rows. `expected` names help to pick sheet and code page."""
    if extension(path) in WORKBOOKS:
        return _sheet(path, expected)
    text, notes = decode(path, expected)
    return replace(split(text, label_of(path)), notes=notes)


def split(text: str, label: str) -> Grid:
    """Cut `text` into cells at whichever separator it uses."""
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    if declared and declared[1].isascii():
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = "\n".join("\t".join(_words(line)) for line in text.split("\n"))
    between = "\t" if separator == " " else separator
    cells, widths, lines = _split_simple(text, between) or _split_quoted(text, between, label)
    if "'" in text:
        guarded = matches(cells, f"(?s)'{FORMULA_START}.*")
        cells = pc.if_else(guarded, pc.utf8_slice_codeunits(cells, 1), cells)
    grid = _without_empty_rows(
        Grid(label, cells, np.cumsum(widths) - widths, widths, lines, "line", separator)
    )
    if not len(grid):
        raise DataError(f"{label} is empty: all its cells are blank. Check that it was saved in full.")
    return grid


def _without_empty_rows(grid: Grid) -> Grid:
    lengths = pc.binary_length(grid.cells).to_numpy()
    return grid.take(np.add.reduceat(lengths, grid.starts) > 0) if len(lengths) else grid.take(slice(0))


def _words(line: str) -> list[str]:
    return _WORD.findall(line) if '"' in line else line.split()


def _separator(text: str) -> str:
    """The sign that cuts the most lines into equally many cells; a space stands for any white space."""
    found = (match[0] for match in re.finditer(r"[^\n]+", text))
    lines = list(islice((line for line in found if line.strip(" \t,;")[:1] not in ("", "#")), TOP))
    bare = [re.sub(r'"[^"]*"', "q", line) if '"' in line else line for line in lines]
    # One column with decimal commas would otherwise pass for two under a short header.
    commas = [line for line in bare if "," in line]
    if commas and "," not in bare[0] and all(re.fullmatch(r"\s*[+-]?\d+,\d+\s*", line) for line in commas):
        return ";"
    best, most = "", 0
    for sign in "\t;,|":
        cuts = Counter(line.count(sign) for line in bare)
        plain = cuts.pop(0, 0)
        # The last line is asked too, because title lines may outnumber the rows of a small table.
        if cuts and (2 * plain < len(bare) or sign in bare[-1]) and max(cuts.values()) > most:
            best, most = sign, max(cuts.values())
    if best and 2 * sum(best in line for line in bare) >= min(len(bare), 4):
        return best
    return " " if 2 * sum(len(line.split()) > 1 for line in bare) > len(bare) else best or ","


def _split_simple(text: str, separator: str) -> tuple[pa.Array, Array, Array] | None:
    """Cut at every separator without making a Python string per cell; None if quotes need a parser."""
    raw = np.frombuffer(bytearray(text if text.endswith("\n") else text + "\n", "utf-8"), np.uint8)
    ends = np.flatnonzero((raw == ord(separator)) | (raw == ord("\n")))
    widths = np.diff(np.flatnonzero(raw[ends] == ord("\n")), prepend=-1)
    raw[ends] = ord(" ")
    offsets = np.concatenate([[0], ends + 1]).astype(np.int64)
    padded = pa.LargeStringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(raw))
    cells = _trim(padded)
    if '"' in text:
        if not matches(cells.filter(pc.starts_with(cells, '"')), '"[^"]*"').all():
            return None
        cells = pc.if_else(pc.starts_with(cells, '"'), _trim(pc.utf8_trim(cells, '"')), cells)
    return cells, widths, np.arange(1, len(widths) + 1)


def _split_quoted(text: str, separator: str, label: str) -> tuple[pa.Array, Array, Array]:
    # The extra line makes a quote left open on the last line run over a line end, like any other.
    source = [line + "\n" for line in text.split("\n")] + ["\n"]
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows, lines, done = [], [], 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                record = source[done : reader.line_num]
                list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            rows.append(row or [""])
            lines.append(done + 1)
            done = reader.line_num
    except csv.Error:
        raise DataError(
            f"{label}, line {done + 1}: a quote opens a cell here and is never closed. "
            'Close it, and write a quote inside a cell as "".'
        ) from None
    return _trim(strings(list(chain.from_iterable(rows)))), np.array(list(map(len, rows))), np.array(lines)


def _trim(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, " \t\n\v\f\u00a0\u2007\u2009\u200b\u202f\u3000")


def _sheet(path: PathLike, expected: Collection[str]) -> Grid:
    """The only sheet that holds anything, or the one with most of the `expected` names."""
    from python_calamine import CalamineWorkbook

    label, sheets = label_of(path), {}
    with reading(path, "a workbook"), existing(path).open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            cells = _trim(strings([spell(value) for row in rows for value in row]))
            widths = np.array([len(row) for row in rows], dtype=np.int64)
            whole = Grid(label, cells, np.cumsum(widths) - widths, widths, np.arange(len(rows)) + 1, "row")
            if len(grid := _without_empty_rows(whole)):
                sheets[name] = grid
    if not sheets:
        raise DataError(f"{label} is empty: no sheet holds anything. Check that it was saved in full.")
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    wanted = set(expected)
    # Names are counted within one row, so that a sheet which lists and describes the columns loses.
    hits = {
        name: max(len(wanted.intersection(grid.row(i))) for i in range(min(len(grid), TOP)))
        for name, grid in sheets.items()
    }
    best = [name for name in sheets if hits[name] == max(hits.values())]
    if len(best) > 1:
        raise DataError(
            f"{label} has several sheets that could be the one meant: {printable(listing(best))}. "
            "Save that sheet as a file of its own."
        )
    note = (
        f"{label} has {len(sheets)} sheets; '{printable(best[0])}' was read, as it holds the model's names."
    )
    return replace(sheets[best[0]], notes=[note])

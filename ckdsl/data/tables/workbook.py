"""A workbook's sheet as a grid that remembers what kind of cell each text came from."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.data.cells import NUMBER, spell, strings, trim
from ckdsl.data.files import PathLike, existing, label_of, reading
from ckdsl.data.tables.grid import CARRIED, STRING, TIME, TOP, UNCOMPUTED, Grid
from ckdsl.data.tables.sheet_xml import Details, is_open_document, opened
from ckdsl.errors import DataError, listing, printable

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MARKS = {str: STRING, datetime.date: TIME, datetime.datetime: TIME}
# A sheet is the table if it has so many times the numbers of any other.
_DOMINANT = 5


def read_sheet(path: PathLike, expected: Collection[str]) -> Grid:
    """The sheet with most of the `expected` names. Among equals, the one that has nearly all the data."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    label, sheets = label_of(path), {}
    with reading(path, "a workbook"):
        stream, details_by_sheet = opened(existing(path))
        book = CalamineWorkbook.from_filelike(stream)
        # Calamine knows the merged cells of Excel's formats only. Those of ODS are among the details.
        excel = not is_open_document(existing(path))
        for name in (sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet):
            sheet = book.get_sheet_by_name(name, load_merged_cells=excel)
            odd_cells = details_by_sheet.get(name, Details())
            if excel:
                odd_cells.merged = sheet.merged_cell_ranges
            if len(grid := _grid(label, sheet.to_python(skip_empty_area=False), odd_cells)):
                sheets[name] = replace(grid, lines=np.array([odd_cells.line(row) for row in grid.lines]))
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
    reason = "it holds the model's names"
    if len(best) > 1:
        # Notes and lists of the columns have few numbers, and so has a summary beside its table.
        numbers = {
            name: int((sheets[name].notation.parse(sheets[name].cells)[1] == NUMBER).sum()) for name in best
        }
        sizes = numbers if any(numbers.values()) else {name: len(sheets[name].cells) for name in best}
        best = [name for name in best if _DOMINANT * sizes[name] > max(sizes.values())]
        reason = "it holds the table"
    if len(best) > 1:
        raise DataError(
            f"{label} has several sheets that could be the one meant: {printable(listing(best))}. "
            "Save that sheet as a file of its own."
        )
    note = f"{label} has {len(sheets)} sheets; '{printable(best[0])}' was read, as {reason}."
    return replace(sheets[best[0]], notes=[note])


def _text(value: Any) -> str:
    """With an accented letter as one character, as it is in a text file once that is read."""
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else spell(value)


def _grid(label: str, rows: list[list[Any]], odd_cells: Details) -> Grid:
    places = [*odd_cells.errors, *odd_cells.uncomputed]
    height = max([len(rows), *(row + 1 for row, _ in places)])
    width = max([0, *map(len, rows), *(column + 1 for _, column in places)])
    texts, marks = np.full((height, width), "", dtype=object), np.zeros((height, width), np.uint8)
    for i, row in enumerate(rows):
        if row.count("") == len(row):
            continue
        texts[i, : len(row)] = list(map(_text, row))
        marks[i, : len(row)] = [_MARKS.get(type(value), 0) for value in row]
    for mark, text_at in ((0, odd_cells.errors), (UNCOMPUTED, odd_cells.uncomputed)):
        for place, text in text_at.items():
            texts[place], marks[place] = text, mark

    def cells() -> Any:
        """The texts as they now stand, trimmed, one row after another."""
        return trim(strings(texts.ravel()))

    grid = Grid.rectangular(label, cells(), height, width, "row").without_empty_rows()
    grid = replace(grid, marks=marks.ravel())
    merged = [(a, b) for a, b in odd_cells.merged if a[0] < height and a[1] < width]
    if not merged:
        return grid
    for (top, left), (bottom, _) in merged:
        texts[top + 1 : bottom + 1, left] = texts[top, left]
        marks[top + 1 : bottom + 1, left] = marks[top, left] | CARRIED
    downwards = cells()
    for (top, left), (bottom, right) in merged:
        # A text that has a row to itself is a title or a footnote.
        if np.count_nonzero(texts[top] != "") > 1:
            texts[top : bottom + 1, left + 1 : right + 1] = texts[top, left]
            marks[top : bottom + 1, left + 1 : right + 1] = marks[top, left]
    return replace(grid, cells=downwards, spread=cells(), marks=marks.ravel())

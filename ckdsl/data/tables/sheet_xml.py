"""What calamine does not tell of a workbook: error cells, formulas with no value, and merged cells in ODS.

It also fills in the whole rectangle that a sheet's cells span, so one stray cell far away is moved nearer.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from ckdsl.data.files import require_unpackable

Place = tuple[int, int]

# A rectangle of so many times the cells that are filled, and so many more, costs little to fill in.
_SPARSE, _FEW_CELLS = 4, 100_000
# In ODS, a row of empty cells that is repeated thousands of times.
_OPEN_GAP = re.compile(
    rb'(rows-repeated=)"\d{4,}"(?=[^>]*>(?:\s*<(?![^>]*value)[^>]*/>)*\s*</table:table-row>)'
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Details:
    """One sheet's odd cells, by row and column from 0. A merged range is its first and its last cell."""

    errors: dict[Place, str] = field(default_factory=dict)
    uncomputed: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    """The number that the user sees for each row, if empty ones were taken out."""

    def line(self, row: int) -> int:
        """The number that the user sees for a row, counted from 1."""
        return self.rows[row - 1] if self.rows else row


def is_open_document(path: Path) -> bool:
    """Whether a workbook is ODS. As for calamine, its content decides, and not its name."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "content.xml" in archive.namelist()


def opened(path: Path) -> tuple[IO[bytes], dict[str, Details]]:
    """The workbook for calamine, and each sheet's odd cells by its name. The binary formats have none."""
    stream = io.BytesIO(path.read_bytes())
    if not zipfile.is_zipfile(path):
        return stream, {}
    with zipfile.ZipFile(path) as archive:
        require_unpackable(path, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        if is_open_document(path):
            xml, gaps = _OPEN_GAP.subn(rb'\1"1000"', archive.read("content.xml"))
            return _changed(archive, {"content.xml": xml}) if gaps else stream, _open_document(xml)
        if "xl/workbook.xml" not in archive.namelist():
            return stream, {}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
        sheets, moved = {}, {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
            if member in archive.namelist():
                xml, rows = _without_gaps(archive.read(member))
                sheets[sheet.get("name", "")] = replace(_office_sheet(xml, stale), rows=rows)
                if rows:
                    moved[member] = xml
        return _changed(archive, moved) if moved else stream, sheets


def _changed(archive: zipfile.ZipFile, members: dict[str, bytes]) -> io.BytesIO:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, members.get(name) or archive.read(name))
    stream.seek(0)
    return stream


def _without_gaps(xml: bytes) -> tuple[bytes, list[int]]:
    """A mostly empty sheet without its empty rows and columns, and the rows that are kept. Others stay."""
    span = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"', xml[:2_000])
    if span and int(span[2]) * (_column(span[1].decode()) + 1) <= _SPARSE * xml.count(b' r="') + _FEW_CELLS:
        return xml, []
    used = re.findall(rb' r="([A-Z]+)(\d+)"[^>/]*>', xml)
    rows = sorted({int(number) for number in {number for _, number in used}})
    columns = sorted({_column(letters.decode()) for letters in {letters for letters, _ in used}})
    if not used or rows[-1] * (columns[-1] + 1) <= _SPARSE * len(used) + _FEW_CELLS:
        return xml, []

    def nearer(reference: re.Match[bytes]) -> bytes:
        # A range ends at the last row and column that are kept, and anything else starts at the first.
        end, letters, number = reference.groups()
        column = max(0, bisect_left(columns, _column(letters.decode()) + len(end)) - len(end))
        row = max(0, bisect_left(rows, int(number) + len(end)) - len(end))
        return b"%b%b%d" % (end, _letters(column) if letters else b"", row + 1)

    def renumbered(attribute: re.Match[bytes]) -> bytes:
        return re.sub(rb"(:?)([A-Z]*)(\d+)", nearer, attribute[0])

    return re.sub(rb' (r|ref)="[A-Z\d:]+"', renumbered, xml), rows


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([65 + column % 26])


def _office_sheet(xml: bytes, stale: bool) -> Details:
    odd_cells = Details()
    row = -1
    if not any(sign in xml for sign in (b't="e"', b"t='e'", b"<f>", b"<f ", b":f>", b":f ")):
        return odd_cells
    formulas: dict[Place, tuple[str, str | None]] = {}
    for line in ElementTree.fromstring(xml).iterfind("{*}sheetData/{*}row"):
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line.iterfind("{*}c"):
            column = _column(cell.get("r", "")) if cell.get("r") else column + 1
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e" and value:
                odd_cells.errors[row, column] = value
            elif formula is not None and cell.get("t") != "inlineStr":
                # Empty text is a value, which formulas such as IF(A1 > 0, A1, "") have.
                formulas[row, column] = f"={formula}", value if value or cell.get("t") == "str" else None
    # Some libraries store 0 for every formula, and ask the spreadsheet to compute them when it opens the
    # file.
    zeros = stale and all(value in ("0", None) for _, value in formulas.values())
    odd_cells.uncomputed = {
        place: text for place, (text, value) in formulas.items() if value is None or zeros
    }
    return odd_cells


def _column(reference: str) -> int:
    letters = re.sub("[^A-Z]", "", reference.upper())
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def _open_document(xml: bytes) -> dict[str, Details]:
    if b"-spanned" not in xml and b":formula" not in xml:
        return {}
    sheets = {}
    for table in ElementTree.fromstring(xml).iter(f"{_TABLE}table"):
        odd_cells = sheets[table.get(f"{_TABLE}name", "")] = Details()
        row = 0
        for line in table.iter(f"{_TABLE}table-row"):
            column = 0
            for cell in line:
                rows, columns = (
                    int(cell.get(f"{_TABLE}number-{side}-spanned", 1)) for side in ("rows", "columns")
                )
                if rows * columns > 1:
                    odd_cells.merged.append(((row, column), (row + rows - 1, column + columns - 1)))
                if formula := cell.get(f"{_TABLE}formula"):
                    if "error" in cell.attrib.values():
                        odd_cells.errors[row, column] = "".join(cell.itertext())
                    elif not len(cell) and not any(key.endswith("value") for key in cell.attrib):
                        odd_cells.uncomputed[row, column] = formula.removeprefix("of:")
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(line.get(f"{_TABLE}number-rows-repeated", 1))
    return sheets

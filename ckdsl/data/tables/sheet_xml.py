"""What calamine does not tell of a workbook: error cells, formulas with no value, and merged cells in ODS."""

from __future__ import annotations

import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

Place = tuple[int, int]

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Details:
    """One sheet's odd cells, by row and column from 0. A merged range is its first and its last cell."""

    errors: dict[Place, str] = field(default_factory=dict)
    uncomputed: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)


def is_open_document(path: Path) -> bool:
    """Whether a workbook is ODS. As for calamine, its content decides, and not its name."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "content.xml" in archive.namelist()


def details(path: Path) -> dict[str, Details]:
    """Each sheet's odd cells, by the sheet's name. The binary formats have no XML to look into."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if is_open_document(path):
            return _open_document(archive.read("content.xml"))
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
        sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
            if member in archive.namelist():
                sheets[sheet.get("name", "")] = _office_sheet(archive.read(member), stale)
        return sheets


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

"""Delimited text as a grid: which sign separates its cells, and cutting at it with pyarrow's parser."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ckdsl.data.cells import FORMULA_START, concatenated, matches
from ckdsl.data.tables.grid import TOP, Grid
from ckdsl.errors import DataError

LONGEST_CELL = 4_000_000
"""In bytes. That is a long book, so a longer cell is the mark of a damaged file."""

# The parser spends kilobytes on each column, so the rows of a wider table are all taken as odd ones.
_MOST_COLUMNS = 10_000
_EVERY_LINE = {"newlines_in_values": True, "ignore_empty_lines": False}
_QUOTED = rb'"[^"]*(?:""[^"]*)*"'


def split(raw: bytes, label: str, separator: str | None = None) -> Grid:
    """Cut UTF-8 text into cells, by default at whichever separator it uses. A space is any white space."""
    if raw.find(b"\r\r\n", 0, raw.find(b"\n") + 1) >= 0:
        raw = raw.replace(b"\r\r\n", b"\n")  # Python's csv module doubles the carriage return on Windows.
    if declared := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t ]*(?=[\r\n])', raw):
        separator, raw = declared[1].decode(), raw[declared.end() :]
    lines = (line[0].decode(errors="replace") for line in re.finditer(rb"[^\r\n]+", raw[:LONGEST_CELL]))
    top = list(islice((line for line in lines if line.strip(" \t,;")[:1] not in ("", "#")), TOP)) or [""]
    bare = [re.sub(r'"[^"]*"', "q", line) for line in top]
    separator = sign = separator or _separator(bare)
    if separator == " ":
        words = re.compile(_QUOTED + rb"(?!\S)|\S+").findall if b'"' in raw else bytes.split
        raw, sign = b"\n".join(b"\t".join(words(line)) for line in raw.splitlines()), "\t"
        bare = ["\t".join(line.split()) for line in bare]
    elif b'"' in raw and b' "' in raw:
        raw = re.sub(rb'(?<!%b) *(%b|")' % (_within_cell(sign), _QUOTED), rb"\1", raw)
    width = 1 + Counter(line.count(sign) for line in bare).most_common(1)[0][0]
    grid = replace(_grid(raw, label, sign, width), separator=separator)
    if b"'" in raw and re.search(f"'{FORMULA_START}".encode(), raw):
        guarded = matches(grid.cells, f"(?s) *'{FORMULA_START}.*")
        unguarded = pc.replace_substring(grid.cells, "'", "", max_replacements=1)
        grid = replace(grid, cells=pc.if_else(guarded, unguarded, grid.cells))
    if not len(grid := grid.without_empty_rows()):
        raise DataError(f"{label} is empty: all its cells are blank. Check that it was saved in full.")
    return grid


def _separator(lines: list[str]) -> str:
    """The sign that cuts the most lines into equally many cells; a space stands for any white space."""
    # One column with decimal commas would otherwise pass for two under a short header.
    commas = [line for line in lines if "," in line]
    if commas and "," not in lines[0] and all(re.fullmatch(r"\s*[+-]?\d+,\d+\s*", line) for line in commas):
        return ";"
    best, most = "", 0
    for sign in "\t;,|":
        cuts = Counter(line.count(sign) for line in lines)
        plain = cuts.pop(0, 0)
        # The last line counts too, because title lines may outnumber the rows of a small table.
        if cuts and (2 * plain < len(lines) or sign in lines[-1]) and max(cuts.values()) > most:
            best, most = sign, max(cuts.values())
    if best and 2 * sum(best in line for line in lines) >= min(len(lines), 4):
        return best
    return " " if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines) else best or ","


def _grid(raw: bytes, label: str, sign: str, width: int) -> Grid:
    """The parser takes rows of one width, the usual one. The cells of all the others are one long column."""
    odd: list[Any] = []
    shapes: list[tuple[int, int]] = []
    # A block has room for a row with the longest cell, and for enough rows of a wide table to be quick.
    block = min(LONGEST_CELL + width * (2_000 if width <= _MOST_COLUMNS else 100), 2**30)
    swapped = bytes.maketrans(f"{sign}\n".encode(), f"\n{sign}".encode())

    def set_aside(row: Any) -> str:
        odd.append(row)
        return "skip"

    def parse(text: bytes, width: int) -> Iterator[pa.RecordBatch]:
        names = list(map(str, range(width)))
        return csv.open_csv(
            pa.BufferReader(text),
            csv.ReadOptions(use_threads=False, block_size=block, column_names=names),
            csv.ParseOptions(delimiter=sign, invalid_row_handler=set_aside, **_EVERY_LINE),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )

    def pieces() -> Iterator[pa.Array]:
        for batch in parse(raw, width if width <= _MOST_COLUMNS else 1):
            shapes.append(batch.shape)
            yield pa.concat_arrays(batch.columns)
        text = "".join(row.text + sign for row in odd).encode().translate(swapped)
        for batch in parse(text, 1) if odd else ():
            *layout, texts = batch[0].buffers()
            restored = pa.py_buffer(bytes(texts).translate(swapped))
            yield pa.Array.from_buffers(pa.string(), len(batch), [*layout, restored])

    try:
        cells = concatenated(pieces(), len(raw))
    except pa.ArrowInvalid:
        _require_closed(raw, label, sign)
        raise DataError(
            f"{label} has a cell or a row of over {LONGEST_CELL // 10**6} MB, which is the limit. Check that "
            "the file is a table, and remove any column that holds whole documents."
        ) from None
    grid = Grid.of_blocks(label, cells, shapes + [(1, row.actual_columns) for row in odd])
    if places := [row.number - 1 for row in odd]:
        usual = np.delete(np.arange(len(grid)), places)
        grid = grid.take(np.argsort(np.append(usual, places), kind="stable"))
    if b'"' not in raw:
        return replace(grid, lines=np.arange(len(grid)) + 1)
    breaks = grid.count("\n")
    _require_closed(raw, label, sign, start=0 if breaks.any() else raw.rfind(b"\n", 0, -1) + 1)
    cells = pc.replace_substring(cells, "\r\n", "\n") if breaks.any() else cells
    return replace(grid, cells=cells, lines=np.cumsum(breaks + 1) - breaks)


def _require_closed(raw: bytes, label: str, sign: str, start: int = 0) -> None:
    """The parser lets a stray quote swallow the rows up to the next one, or to the file's end."""
    within = _within_cell(sign)
    closed = rb'%b(?= *(?!%b))|"(?:[^"\r\n]|"")*"(?!")' % (_QUOTED, within)
    for cell in re.compile(rb'(?<!%b)(?:%b|("))' % (within, closed)).finditer(raw, start):
        if cell[1]:
            raise DataError(
                f"{label}, line {len(raw[: cell.end()].splitlines())}: a quote opens a cell here and is "
                'never closed. Close it, and write a quote inside a cell as "".'
            )


def _within_cell(sign: str) -> bytes:
    return rb"[^\r\n%b]" % re.escape(sign).encode()

"""Which row of a grid names the columns."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from ckdsl.data.cells import MISSING_SPELLINGS, are_numbers, matches, quoted
from ckdsl.data.source import first_repeat, one_line
from ckdsl.data.tables.grid import CARRIED, TOP, Grid
from ckdsl.errors import DataError

MARKER_TITLE = re.compile(r"(markers?|snps?|variants?|locus|loci|rs#?)[ _.]?(id|name)?", re.IGNORECASE)


def find_header(grid: Grid, expected: set[str]) -> tuple[int, list[str]]:
    """The header's row and its names."""
    top = grid.take(slice(TOP + int(grid.comments.argmin())))
    plain = np.flatnonzero(~top.comments)
    if not len(plain):
        raise DataError(f"{grid.label} holds only lines that start with #. Add a header line and rows.")
    # Titles may outnumber the rows of a small table, so the later half of the rows tells its width.
    width = Counter(top.widths[plain[len(plain) // 2 :]].tolist()).most_common(1)[0][0]
    first = _below_titles(top, plain.tolist(), width, expected)
    # Under a heading that spans several columns, the names are on the last row of the merged cells beside it.
    while first + 2 < len(top) and _continues(top, first + 1):
        first += 1
    names = list(map(one_line, top.row(first)))

    if first > 0 and top.comments[first - 1]:
        commented = _uncommented(top.row(first - 1), width, expected)
        hits = [len(expected.intersection(row)) for row in (commented, names)]
        if len(commented) == width and not hits[1] and (hits[0] or _is_data(names) or _is_row(top, first)):
            return first - 1, commented
    if _is_data(names) and not expected.intersection(names):
        if first > 0 and not top.comments[first - 1]:
            return first - 1, top.row(first - 1)
        raise DataError(
            f"{grid.place(first)}: this {grid.unit} holds values such as {quoted(names[-1])} where the "
            "column names should be. Add a header line above it."
        )
    return first, names


def _is_row(top: Grid, i: int) -> bool:
    """Whether row `i` has numbers in just those columns where the next one has, so that it is no header."""
    if i + 1 >= len(top) or top.widths[i] != top.widths[i + 1]:
        return False
    cells, below = top.row(i), top.row(i + 1)
    both = np.array([MISSING_SPELLINGS.isdisjoint(pair) for pair in zip(cells, below, strict=True)])
    numbers = are_numbers(cells)[both]
    return bool(numbers.any() and not _are_ordered(cells) and (numbers == are_numbers(below)[both]).all())


def _continues(top: Grid, i: int) -> bool:
    return top.marks is not None and bool((top.marks[top.starts[i] :][: top.widths[i]] & CARRIED).any())


def _below_titles(top: Grid, rows: list[int], width: int, expected: set[str]) -> int:
    """The first of `rows` that is not a title: one with too few cells, or above a better header."""
    later = rows[len(rows) // 2 :]
    usual = sorted(_filled(top.row(i)) for i in later[:9])[min(len(later), 9) // 2]
    for i, below in pairwise(rows):
        cells, following = top.row(i), top.row(below)
        hits = len(expected.intersection(cells))
        if hits > 1 and hits >= len(expected.intersection(following)):
            return i
        if top.widths[i] < width - 1 or 2 * _filled(cells) < usual:
            continue
        if _filled(cells) == 1 and cells[0] and usual > 1 and not are_numbers(following).any() and not hits:
            continue
        gives_way = _filled(cells) < _filled(following) or len(expected.intersection(following)) > hits
        if not (gives_way and _is_header(top, below, expected, hits)):
            return i
    return rows[0]


def _is_header(top: Grid, i: int, expected: set[str], hits_above: int) -> bool:
    """Whether row `i` is distinct names, unlike the rows below it.

    `hits_above` is how many of the `expected` names the row above it has.
    """
    names = [name for name in top.row(i) if name]
    if i + 1 >= len(top) or first_repeat(names):
        return False
    below = {cell for k in range(i + 1, min(i + 20, len(top))) for cell in top.row(k)}
    hits = len(expected.intersection(names) - below)
    # In a table with genes in rows, the model's names start rows of numbers.
    numbers = np.array(names)[are_numbers(names)].tolist()
    if 2 * len(numbers) > len(names) and expected.isdisjoint(numbers) and _is_row(top, i):
        return False
    if hits or hits_above:
        return hits > hits_above
    has_values = are_numbers(names).any() or not MISSING_SPELLINGS.isdisjoint(names)
    return not has_values and below.isdisjoint(names) and bool(are_numbers(top.row(i + 1)).any())


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _uncommented(cells: list[str], width: int, expected: set[str]) -> list[str]:
    """A header that starts with `#`. NumPy and PLINK 2 write it so, and to people it means "number"."""
    if cells[0] == "#":
        return cells[1:] if len(cells) > width else cells
    bare = cells[0].lstrip("# ")
    counts = bare.lower().startswith("of ") or any(cell.startswith("#") for cell in cells[1:])
    return cells if cells[0] in expected or (counts and bare not in expected) else [bare, *cells[1:]]


def _is_data(cells: list[str]) -> bool:
    """Whether a row is values."""
    numeric = are_numbers([cell for cell in cells if cell not in MISSING_SPELLINGS])
    if not numeric[1:].all() or not numeric.any() or MARKER_TITLE.fullmatch(cells[0]):
        return False
    return not _are_ordered(cells)


def _are_ordered(cells: list[str]) -> bool:
    """Whether a row's numbers are in strict order, and so are names: wavelengths, or pandas' 0, 1, 2."""
    numbers = np.array(cells)[are_numbers(cells)]
    values = [re.sub(r"[^\d.e-]", "", cell.lower().replace(",", ".")) for cell in numbers]
    steps = np.diff(pd.to_numeric(values, errors="coerce"))
    counting = len(steps) > 0 and values[0] == "0" and (steps == 1).all()
    return bool(counting or (len(steps) > 2 and ((steps > 0).all() or (steps < 0).all())))


def is_one_short(header: list[str], body: Grid) -> bool:
    """Whether the rows start with labels that the header leaves out, as R's write.table does."""
    if not header[0] or 2 * (body.widths > len(header)).sum() <= len(body):
        return False
    if (body.from_column(len(header)).extents > 0).sum() < min(2, len(body)):
        return False
    # Without these signs of row names, a header that lost its last name would shift every column.
    first = body.columns([0])
    return len(first.unique()) == len(first) and not matches(first, r"|[+-]?\d*[.,]\d+(e.*)?").any()

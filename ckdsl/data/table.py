"""A grid of cells as named columns: finding the header, the row names and the body."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from ckdsl.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, Notation, among, are_numbers, matches, quoted
from ckdsl.data.grid import TOP, Grid
from ckdsl.data.source import Factor, Source, Vocabulary, as_floats, first_repeat, require_distinct
from ckdsl.errors import DataError, count

ROW_LABEL_HEADERS = ("", "Unnamed: 0")


class TableSource(Source):
    """A text file or a sheet. Cells stay text until it is known what their column is used for."""

    def __init__(self, grid: Grid, path: Path, expected: Collection[str] = ()) -> None:
        top, header = _find_header(grid, set(expected))
        body = grid.take(slice(top + 1, None))
        while not header[-1]:
            header.pop()
        if body.comments.any():
            body = body.take(~body.comments | (body.extents >= len(header)))
        if not len(body):
            raise DataError(f"{grid.place(top)}: there are no rows below this header. Check the file.")
        if _is_one_short(header, body):
            header.insert(0, "")
        body.require_width(len(header), f"the header on {grid.unit} {grid.lines[top]} has {len(header):,}")

        _refuse_totals(body, len(header))

        used = [j for j, name in enumerate(header) if name or not among(body.columns([j]), [""]).all()]
        labels = used.pop(0) if header[used[0]] in ROW_LABEL_HEADERS else None
        if nameless := [j for j in used if not header[j]]:
            raise DataError(
                f"{grid.place(top)}: column {nameless[0] + 1} holds values but has no name. "
                "Name it in the header, or remove it."
            )
        require_distinct([name or f"\0{j}" for j, name in enumerate(header)], grid.place(top))

        super().__init__(grid.label, path, [header[j] for j in used], len(body))
        self._body, self._columns = body, np.array(used, dtype=np.int64)
        self.notes += grid.notes
        if titles := int((~grid.comments[:top]).sum()):
            self.notes.append(
                f"{grid.place(top)} was read as the header, and {count(titles, grid.unit)} above it skipped."
            )
        if labels is not None:
            self.row_labels = pd.Index(body.columns([labels]).to_pylist(), dtype=object)
            self.notes.append(f"The first column of {grid.label} has no name and was read as row labels.")

    @property
    def notation(self) -> Notation:
        return self._body.notation

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        cells = self._body.take(slice(stop)).columns(self._columns[self.positions(names)])
        return as_floats(*self.notation.parse(cells)).reshape(len(names), -1).T

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        encoded = self._body.columns(self._columns[self.positions(names)]).dictionary_encode()
        index = encoded.indices.to_numpy().reshape(len(names), -1).T
        yield Factor(np.arange(len(names)), index, Vocabulary.of_texts(encoded.dictionary, self.notation))

    def row_place(self, row: int) -> str:
        return self._body.place(row)


def _refuse_totals(body: Grid, width: int) -> None:
    """A spreadsheet's closing row of sums would count as one more, very influential, observation."""
    title = next(cell for cell in body.row(len(body) - 1) if cell)
    if len(body) < 4 or not re.fullmatch(r"((grand )?totals?|sum|mean|average):?", title, re.IGNORECASE):
        return
    values = body.notation.parse(body.columns(range(width)))[0].reshape(width, -1)
    last, above = values[:, -1], values[:, :-1]
    sums = np.nansum(above, axis=1)
    if title.lower().startswith(("mean", "average")):
        sums /= np.maximum(1, np.isfinite(above).sum(axis=1))
    if 2 * np.isclose(last, sums, rtol=0.01).sum() > np.isfinite(last).sum():
        raise DataError(
            f"{body.place(len(body) - 1)}: the row {quoted(title)} sums up the rows above it. Remove it."
        )


def _find_header(grid: Grid, expected: set[str]) -> tuple[int, list[str]]:
    """The header's row and its names."""
    top = grid.take(slice(TOP + int(grid.comments.argmin())))
    plain = np.flatnonzero(~top.comments)
    if not len(plain):
        raise DataError(f"{grid.label} holds only lines that start with #. Add a header line and rows.")
    # Titles may outnumber the rows of a small table, so the later half of the rows tells its width.
    width = Counter(top.widths[plain[len(plain) // 2 :]].tolist()).most_common(1)[0][0]
    first = _below_titles(top, plain.tolist(), width, expected)
    names = top.row(first)

    if first > 0 and top.comments[first - 1]:
        commented = _uncommented(top.row(first - 1), width, expected)
        hits = [len(expected.intersection(row)) for row in (commented, names)]
        if len(commented) == width and not hits[1] and (hits[0] or _is_data(names)):
            return first - 1, commented
    if _is_data(names) and not expected.intersection(names):
        if first > 0 and not top.comments[first - 1]:
            return first - 1, top.row(first - 1)
        raise DataError(
            f"{grid.place(first)}: this {grid.unit} holds values such as {quoted(names[-1])} where the "
            "column names should be. Add a header line above it."
        )
    return first, names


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


def _is_header(top: Grid, i: int, expected: set[str], rival_hits: int) -> bool:
    """Whether row `i` is distinct names, unlike the rows below it."""
    names = [name for name in top.row(i) if name]
    if i + 1 >= len(top) or first_repeat(names):
        return False
    below = {cell for k in range(i + 1, min(i + 20, len(top))) for cell in top.row(k)}
    hits = len(expected.intersection(names) - below)
    if hits or rival_hits:
        return hits > rival_hits
    has_values = are_numbers(names).any() or not MISSING_SPELLINGS.isdisjoint(names)
    return not has_values and below.isdisjoint(names) and bool(are_numbers(top.row(i + 1)).any())


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _uncommented(cells: list[str], width: int, expected: set[str]) -> list[str]:
    """A header that starts with `#`, as NumPy and PLINK 2 write it."""
    if cells[0] == "#":
        return cells[1:] if len(cells) > width else cells
    return cells if cells[0] in expected else [cells[0].lstrip("# "), *cells[1:]]


def _is_data(cells: list[str]) -> bool:
    """Whether a row is values. Numbers in strict order are names: wavelengths, or pandas' 0, 1, 2."""
    present = [cell for cell in cells if cell not in MISSING_SPELLINGS]
    numeric = are_numbers(present)
    if not numeric[1:].all() or not numeric.any():
        return False
    values = [re.sub(r"[^\d.e-]", "", cell.lower().replace(",", ".")) for cell in np.array(present)[numeric]]
    steps = np.diff(pd.to_numeric(values, errors="coerce"))
    counting = len(steps) > 0 and values[0] == "0" and (steps == 1).all()
    return not (counting or (len(steps) > 2 and ((steps > 0).all() or (steps < 0).all())))


def _is_one_short(header: list[str], body: Grid) -> bool:
    """Whether the rows start with labels that the header leaves out, as R's write.table does."""
    if not header[0] or 2 * (body.widths > len(header)).sum() <= len(body):
        return False
    if (body.extents > len(header)).sum() < min(2, len(body)):
        return False
    # Without these signs of row names, a header that lost its last name would shift every column.
    first = body.columns([0])
    return len(first.unique()) == len(first) and not matches(first, r"|[+-]?\d*[.,]\d+(e.*)?").any()

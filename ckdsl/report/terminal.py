"""Fields, paragraphs and tables of plain text, with control characters in users' names spelled out."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Collection, Iterable, Sequence

from rich.cells import cell_len

from ckdsl.errors import printable

WIDTH = 100
_LABEL = 17


def lines_taken(text: str) -> int:
    """How many lines a terminal of the usual `WIDTH` needs for a text."""
    return sum(max(1, math.ceil(cell_len(line) / WIDTH)) for line in text.split("\n"))


def one_line(text: str) -> str:
    """A text with its control characters and line breaks spelled out."""
    return printable(text).replace("\n", "\\n")


def field(label: str, text: str, indent: int, hanging: int = 0, most: int | None = None) -> str:
    """A label, and beside it a text that is wrapped, and cut short if it takes over `most` lines."""
    text = one_line(text)
    # Each wide letter, as those of Chinese are, takes a second cell.
    width = max(WIDTH - (cell_len(text) - len(text)), WIDTH // 2) if cell_len(text) > len(text) else WIDTH
    return textwrap.fill(
        text,
        width,
        initial_indent=label.ljust(indent),
        subsequent_indent=" " * (indent + hanging),
        break_on_hyphens=False,
        max_lines=most,
        placeholder=" …",
    )


def fields(rows: Iterable[tuple[str, str | None]]) -> str:
    """Labels on the left and wrapped text on the right. A row whose text is None is left out."""
    return "\n".join(field(label, text, _LABEL, hanging=2) for label, text in rows if text is not None)


def paragraph(text: str) -> str:
    """Text wrapped to the width of the report."""
    return field("", text, 0)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)) -> str:
    """A table with the columns at the places `left` aligned left, and the others right."""
    cells = [list(map(one_line, row)) for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(place: int, cell: str) -> str:
        padding = " " * (widths[place] - cell_len(cell))
        return cell + padding if place in left else padding + cell

    return "\n".join("  " + "  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)

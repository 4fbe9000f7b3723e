"""Fields, paragraphs and tables of plain text, with control characters in users' names spelled out."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from ckdsl.errors import printable

WIDTH = 100
_LABEL = 17


def cells_taken(text: str) -> int:
    """The width of a line in a terminal, where a letter such as one of Chinese takes two cells."""
    return len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text if letter > "\xff")


def lines_taken(text: str) -> int:
    """How many lines a terminal of the usual `WIDTH` needs for a text."""
    return sum(max(1, math.ceil(cells_taken(line) / WIDTH)) for line in text.split("\n"))


def one_line(text: str) -> str:
    """A text with its control characters and line breaks spelled out."""
    return printable(text).replace("\n", "\\n")


def field(label: str, text: str, indent: int, hanging: int = 0, most: int | None = None) -> str:
    """A label, and beside it a text that is wrapped, and cut short if it takes over `most` lines."""
    text = one_line(text)
    # textwrap counts letters, so wide ones are allowed for as if they all fell in one line.
    width = max(WIDTH - (cells_taken(text) - len(text)), WIDTH // 2)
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
    widths = [max(map(cells_taken, column)) for column in zip(*cells, strict=True)]

    def padded(place: int, cell: str) -> str:
        padding = " " * (widths[place] - cells_taken(cell))
        return cell + padding if place in left else padding + cell

    return "\n".join("  " + "  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)

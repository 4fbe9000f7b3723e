"""A run for several responses, in the words and the table rows that the reports share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ckdsl.errors import listing
from ckdsl.report.summary import ranked, shorten, unit

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record

HEADER = ("response", "kind", "rows", "selected", "guarantee")


def by_response(record: Record) -> list[list[str]]:
    """For each response: its name, kind and rows, the size of its own selection, and its grade."""
    return [
        [
            shorten(own.response["name"], 40),
            ", ".join(filter(None, [own.response["kind"], own.response.get("scale")])),
            f"{own.labeled_rows:,}",
            f"{len(own.selected):,}",
            own.guarantee["grade"],
        ]
        for own in record.responses
    ]


def strongest_selected(own: Record, most: int) -> str:
    """The names that lead one response's own selection."""
    names = [shorten(row["name"], 40) for row in ranked(own, len(own.selected))]
    return listing(names, most) or "nothing"


def only_own(record: Record) -> list[str]:
    """The units that some response's own selection has, and that for any response does not."""
    names = [row["name"] for own in record.responses for row in ranked(own, len(own.selected))]
    joint = set(record.selected)
    return [name for name in dict.fromkeys(names) if name not in joint]


def coverage(record: Record) -> str:
    """Which of the statements about several responses the guarantees cover."""
    return (
        f"The guarantee is for the {unit(record)}s that matter for at least one response, and does not say "
        "for which. Each response's own selection has its own guarantee. Neither covers the union of those "
        "selections, or the claim that a finding holds for several responses, or for one only."
    )

"""The loci of a run in windows, at one width or several, in the words that the reports share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ckdsl.errors import count, listing
from ckdsl.report.summary import place, shorten

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record

COLUMNS = (
    "name",
    "width",
    "chr",
    "start",
    "end",
    "lead",
    "q_value",
    "credible",
    "credible_start",
    "credible_end",
)


def finest(record: Record) -> list[dict[str, Any]]:
    """The selected windows that have no selected window within them, those of one wide window together."""
    selected = [locus for resolution in record.at_each_width for locus in resolution.loci]
    resolved = {name for locus in selected for name in locus["within"]}
    order = {name: rank for rank, name in enumerate(dict.fromkeys(map(outermost, selected)))}
    innermost = [locus for locus in selected if locus["name"] not in resolved]
    return sorted(innermost, key=lambda locus: order[outermost(locus)])


def outermost(locus: dict[str, Any]) -> str:
    """The name of the widest window that a locus lies in."""
    return [*locus["within"], locus["name"]][0]


def width(value: float | None) -> str:
    """A width, with its thousands marked."""
    return f"{value:,.12g}"


def by_width(record: Record) -> list[list[str]]:
    """For each resolution: its width, its numbers of windows and of selected ones, and its grade."""
    return [
        [
            width(resolution.width),
            f"{len(resolution.table):,}",
            f"{len(resolution.selected):,}",
            resolution.guarantee["grade"],
        ]
        for resolution in record.at_each_width
    ]


def credible(locus: dict[str, Any], most: int) -> str:
    """A locus's credible set: its size, where it lies, and up to `most` of its variants."""
    if not (variants := locus["credible"]):
        return ""
    size = count(len(variants), "variant")
    if locus["credible_start"] is not None:
        size += f" at {place({'pos': None, 'start': locus['credible_start'], 'end': locus['credible_end']})}"
    named = [f"{shorten(name, 40)} ({share:.0%})" for name, share in variants.items()]
    return f"{size}: {listing(named, most)}" if most else size


def coverage(record: Record) -> str:
    """Which of the statements about loci the guarantee covers."""
    sets = (
        "The 95% sets take a window to have one variant with an effect, among those that were measured. They "
        "only describe, as the leads do."
    )
    if record.responses:
        sets += " Each is for the window's strongest response."
    if not record.resolutions:
        return f"The guarantee is for the windows. {sets}"
    return (
        "The guarantee holds for each width's own selection, by itself. It does not cover this list, which "
        f"mixes the widths and gives each locus the finest at which it was selected. {sets}"
    )

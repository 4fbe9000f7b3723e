"""The one table of a run: each finding with its effects, as the text, a notebook and the page give it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ckdsl.errors import count
from ckdsl.report import effects, loci
from ckdsl.report.summary import ranked

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record

# What stands before a window of a finer width than the headline's.
FINER = "> "


@dataclass(frozen=True)
class Entry:
    """A row of the table, as text.

    Attributes
    ----------
    name : str
        The finding's, or the treatment's.
    evidence : dict
        The finding's row of the table of results, in its first line. Its other lines have none.
    response, change, scale : str
        The response if there are several, the step or the levels that are compared, and the kind of effect.
    estimate, interval, remark : str
        The figures for that change, and what they do not allow for.
    curved, finer : bool
        Whether the effect is not straight, and whether the window is of a finer width.
    """

    name: str
    evidence: dict[str, Any] = field(default_factory=dict)
    response: str = ""
    change: str = ""
    scale: str = ""
    estimate: str = ""
    interval: str = ""
    remark: str = ""
    curved: bool = False
    finer: bool = False


def lines(record: Record, units: Sequence[dict[str, Any]], most_effects: int) -> list[Entry]:
    """Those of some rows of the table of results, with at most so many effects of each."""
    by_unit: dict[str, list[dict[str, Any]]] = {}
    for row in record.effects.rows:
        by_unit.setdefault(row["name"], []).append(row)
    return [
        line for unit in units for line in _of_unit(record, unit, by_unit.get(unit["name"], []), most_effects)
    ]


def of_treatment(record: Record) -> list[Entry]:
    """The treatment's overall effects, which nothing selected."""
    return [_of_effect(record, row) for row in record.effects.treatment]


def at_a_glance(record: Record, most: int, most_effects: int) -> list[Entry]:
    """The `most` strongest findings, each with the finest windows within it, and then any treatment."""
    units = ranked(record, most) if record.selected else []
    within: dict[str, list[Entry]] = {}
    finest = [locus for locus in loci.finest(record) if locus["width"] != record.width]
    for finer in record.resolutions:
        outermost = {
            locus["name"]: loci.outermost(locus) for locus in finest if locus["width"] == finer.width
        }
        chosen = [unit for unit in ranked(finer, len(finer.selected)) if unit["name"] in outermost]
        for line in lines(finer, chosen[:most], most_effects):
            within.setdefault(outermost[line.name], []).append(replace(line, finer=True))
    own: dict[str, list[Entry]] = {}
    for line in lines(record, units, most_effects):
        own.setdefault(line.name, []).append(line)
    nested = [line for name in own | within for line in (*own.get(name, ()), *within.get(name, ()))]
    return [*nested, *of_treatment(record)]


def scale(shown: Sequence[Entry]) -> str | None:
    """The kind of all the effects, if they have one."""
    scales = {line.scale for line in shown if line.scale}
    return scales.pop() if len(scales) == 1 else None


def interval_title(record: Record, shown: Sequence[Entry]) -> str:
    """The heading of the intervals, with their level if the findings have one."""
    if not record.effects.rows or record.effects.treatment or any(line.finer for line in shown):
        return "interval"
    return f"{effects.level(record.effects)} interval"


def _of_unit(record: Record, unit: dict[str, Any], rows: list[dict[str, Any]], most: int) -> Iterator[Entry]:
    if record.responses:
        # Each response's own result has the others.
        own = {one.response["name"] for one in record.responses if unit["name"] in one.selected}
        rows = [row for row in rows if row["response"] in (own or {unit["strongest"]})]
    if not rows:
        yield Entry(unit["name"], unit)
    kept = sorted(sorted(range(len(rows)), key=lambda place: -_clearness(rows[place]))[:most])
    # One further effect takes no more room than to say that it is there.
    for order, place in enumerate(kept if len(rows) > most + 1 else range(len(rows))):
        yield replace(_of_effect(record, rows[place]), evidence={} if order else unit)
    if len(rows) > most + 1:
        yield Entry(unit["name"], change=f"and {count(len(rows) - most, 'weaker effect')}")


def _clearness(row: dict[str, Any]) -> float:
    """How far an estimate is from no effect, in the widths of its interval."""
    figures = (row[key] for key in ("estimate", "low", "high"))
    estimate, low, high = figures if row["scale"] == "difference" else map(math.log, figures)
    return float(abs(estimate) / (high - low)) if high > low else 0.0


def _of_effect(record: Record, row: dict[str, Any]) -> Entry:
    line = Entry(
        row["name"],
        response=row.get("response", ""),
        change=effects.change(row),
        scale=row["scale"],
        remark=effects.remark(record, row),
        curved=row["curved"],
    )
    if row["course"]:
        return line
    estimate, low, high = effects.numbers(row)
    return replace(line, estimate=estimate, interval=f"{low} to {high}" if row["for_step"] else "")

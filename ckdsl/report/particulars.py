"""What is particular to a run, in a few sentences: its question, rows and grade, and what to do next.

Each sentence has a rank, by which a text that is short of room leaves some out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from ckdsl.errors import listing
from ckdsl.report import effects, findings, loci, responses, sites, words
from ckdsl.report.summary import shorten, unit, untestable

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record

CAUSE = ""  # The label of the reasons why nothing was selected.
# The grade stands before its reasons, so they need not end in it.
_SO_APPROXIMATE = re.compile(
    r",? (so|and|which) (under 'any' )?(the guarantee |they )?(is|are) approximate( at best)?(?=\.$)"
)
# The name of a column is cut to this length within a sentence.
_NAME = 40


class Rank(IntEnum):
    """How hard a sentence is to do without."""

    NEEDED = 0
    HIGH = 1
    USUAL = 2
    LOW = 3


class Sentence(NamedTuple):
    """A `text`, under its `label`."""

    label: str
    text: str
    rank: Rank


def sentences(record: Record) -> list[Sentence]:
    """All of them, in the order in which they are read."""
    topics = {
        CAUSE: _causes,
        "Question": _question,
        "Rows": _rows,
        "Data": _data,
        "Effects": _effects,
        "Widths": _widths,
        "Responses": _responses,
        "Guarantee": _guarantee,
        "Next": _next,
    }
    return [Sentence(label, *said) for label, topic in topics.items() for said in topic(record)]


def by_label(chosen: list[Sentence]) -> dict[str, str]:
    """Some sentences as one text for each label."""
    labels = dict.fromkeys(one.label for one in chosen)
    return {label: " ".join(one.text for one in chosen if one.label == label) for label in labels}


def split(text: str) -> list[str]:
    """The sentences of a text."""
    return re.split(r"(?<=\.) (?=[A-Z\d'])", text)


def _names(names: list[str], most: int) -> str:
    return words.joined([shorten(name, _NAME) for name in names], most)


def _causes(record: Record) -> Iterator[tuple[str, Rank]]:
    if not record.selected:
        # A cause is followed by its remedy or its figures.
        said = split(record.why_empty or "")
        parts = (said[:2], Rank.NEEDED), (said[2:3], Rank.HIGH), (said[3:], Rank.USUAL)
        yield from ((" ".join(part), rank) for part, rank in parts if part)


def _question(record: Record) -> Iterator[tuple[str, Rank]]:
    if record.responses:
        response = f"any of {_names([own.response['name'] for own in record.responses], 3)}"
    else:
        response = f"{shorten(record.response['name'], _NAME)} ({words.kind(record.response)})"
    arms = record.effects.treatment
    given = [
        name
        for name in record.allowed_for
        if not (record.question == "modifiers" and arms and name == arms[0]["name"])
    ]
    if record.question == "marginal":
        allowing = f", given {_names(given, 3)}" if given else ""
        yield f"Which {unit(record)}s are related to {response}, each by itself{allowing}?", Rank.NEEDED
        yield "That is a weaker claim than that they add to one another.", Rank.USUAL
    elif record.question == "modifiers":
        treatment = shorten(arms[0]["name"], _NAME) if arms else "the treatment"
        yield f"Which {unit(record)}s change the effect of {treatment} on {response}?", Rank.NEEDED
        if scales := " or ".join(dict.fromkeys(words.with_article(arm["scale"]) for arm in arms)):
            yield (
                f"It is measured as {scales}" + (f", given {_names(given, 3)}." if given else "."),
                Rank.USUAL,
            )
    else:
        held = _names(["all the others", *given], 4)
        yield f"Which {unit(record)}s matter for {response}, given {held}?", Rank.NEEDED
    if names := untestable(record):
        yield f"Untestable: {_names(names, 2)}.", Rank.LOW
    if record.left_out:
        yield f"Left out: {_names(record.left_out, 3)}.", Rank.USUAL


def _rows(record: Record) -> Iterator[tuple[str, Rank]]:
    design, of_sites = record.row_design, record.effects.sites
    rows = f"{record.labeled_rows:,}" + (f", one for each {design.pooled}" if design.pooled else "")
    rows += f" at {len(of_sites):,} sites" if of_sites[1:] else ""
    rows += f" where {' and '.join(design.where)}" if design.where else ""
    yield "; ".join([rows, *words.outcomes(record.response)]) + ".", Rank.NEEDED
    if arose := words.design(design):
        yield f"{arose[0].upper()}{arose[1:]}.", Rank.HIGH
    if unlabeled := record.rows - record.labeled_rows:
        yield f"Another {unlabeled:,} {'has' if unlabeled == 1 else 'have'} no response.", Rank.USUAL
    if record.gaps and record.gaps.cells:
        yield f"Missing cells: {record.gaps.cells:,}.", Rank.LOW


def _data(record: Record) -> Iterator[tuple[str, Rank]]:
    for note in record.notes_on_data:
        yield note, Rank.USUAL


def _effects(record: Record) -> Iterator[tuple[str, Rank]]:
    estimated = record.effects
    if not all(row["course"] for row in estimated.rows):
        yield effects.in_short(record), Rank.HIGH
    if estimated.rows and estimated.descriptive:
        yield "The figures only describe, and may overstate.", Rank.USUAL
    if estimated.treatment:
        widened = f", and a finding's {effects.level(estimated)}" if estimated.rows else ""
        yield f"The treatment's interval is 95%{widened}.", Rank.USUAL
    if any(row["allows_for"] == "all" for row in estimated.treatment):
        yield "Trust its adjusted effect only if every column was measured before it.", Rank.USUAL
    if differing := sites.differing(estimated):
        yield f"The sites differ in {_names(differing, 3)}.", Rank.HIGH
    for note in estimated.notes:
        yield split(note)[0], Rank.USUAL


def _widths(record: Record) -> Iterator[tuple[str, Rank]]:
    if record.resolutions:
        finer = [
            f"{selected} of {windows} at {width}" for width, windows, selected, _ in loci.by_width(record)
        ]
        yield f"Also {listing(finer[1:])}.", Rank.HIGH
        if any(one.selected for one in record.resolutions):
            mark = findings.FINER.strip()
            yield (
                f"'{mark}' marks the finest. Each width has its own guarantee, and their mix has none.",
                Rank.HIGH,
            )


def _responses(record: Record) -> Iterator[tuple[str, Rank]]:
    if record.responses:
        own = [
            f"{len(one.selected):,} for {shorten(one.response['name'], _NAME)}" for one in record.responses
        ]
        yield f"By itself, with its own guarantee: {listing(own, 5)}.", Rank.HIGH
        if others := responses.only_own(record):
            yield f"Only in those: {_names(others, 4)}.", Rank.USUAL
        if record.selected:
            yield "The table's guarantee does not say for which response.", Rank.USUAL


def _guarantee(record: Record) -> Iterator[tuple[str, Rank]]:
    guarantee, against = record.guarantee, contradictions(record)
    if guarantee["grade"] == "contradicted":
        yield "CONTRADICTED.", Rank.NEEDED
    elif guarantee["grade"] == "exact":
        yield words.guarantee(guarantee), Rank.NEEDED
    else:
        yield "approximate.", Rank.NEEDED
    for place, text in enumerate(against):
        yield text.replace("The data contradict the model. ", ""), Rank.HIGH if place else Rank.NEEDED
    for place, reason in enumerate(reasons(guarantee) if guarantee["grade"] == "approximate" else ()):
        yield reason, Rank.LOW if place else Rank.NEEDED
    if guarantee["grade"] == "exact" and not words.on_response(guarantee):
        for condition in guarantee["conditions"]:
            yield f"It assumes that {condition[0].lower()}{condition[1:]}", Rank.LOW


def contradictions(record: Record) -> list[str]:
    """What the data show against the guarantee, and then against that of any finer width."""
    widest = words.contradictions(record.guarantee)
    finer = [
        f"CONTRADICTED at the width {loci.width(one.width)}: {text}"
        for one in record.resolutions
        for text in words.contradictions(one.guarantee)
        if text not in widest
    ]
    return [*widest, *finer]


def reasons(guarantee: dict[str, Any]) -> list[str]:
    """Why a guarantee is approximate, each in a sentence, and first what the data showed."""
    said = [_SO_APPROXIMATE.sub("", split(text)[0]) for text in reversed(guarantee["approximations"])]
    planted = guarantee["planted"]
    if planted and planted["rate"] is not None:
        revised = ", once the model was revised" if planted["revision"] else ""
        rate = f"{planted['rate']:.2f} ± {planted['error']:.2f}"
        said.insert(
            0, f"Planted signals gave a rate of {rate}{revised}, and {planted['power']:.0%} were found."
        )
    return said


def pointers(record: Record) -> list[str]:
    """The note that points a run with few findings to the marginal question, if it has one."""
    from ckdsl.analysis.causes import TO_MARGINAL

    return [note for note in record.notes if note.endswith(TO_MARGINAL)]


def _next(record: Record) -> Iterator[tuple[str, Rank]]:
    steps = []
    if contradictions(record):
        steps.append("Mend that and run again, before you rely on this result.")
    steps += pointers(record)
    if record.effects.curved:
        steps.append("Read the curves in the report: a figure is only the slope of the best straight line.")
    if any(one.loci for one in record.at_each_width):
        steps.append("The report has each locus's likeliest variants.")
    if record.effects.sites[1:] and record.selected:
        steps.append("Compare the sites' own effects in the report.")
    if not record.selected:
        steps.append("Do not conclude that nothing matters.")
    if record.effects.sites:
        steps.append("A site can test the model on its rows with 'ckdsl check'.")
    elif not record.selected:
        steps[-1] += " 'ckdsl calibrate' shows what these rows could find."
    elif record.guarantee["grade"] == "exact":
        steps.append("'ckdsl check' tests whether the model fits.")
    elif record.guarantee["grade"] == "approximate" and not record.guarantee["planted"]:
        steps.append("'ckdsl calibrate' measures the error rate on these columns.")
    for place, step in enumerate(steps or ["Read the report."]):
        yield step, Rank.LOW if place else Rank.NEEDED

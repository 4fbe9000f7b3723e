"""The sentences for a paper on what was tested: the events, the design and the gaps."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ckdsl.analysis.record import Record
from ckdsl.errors import count
from ckdsl.report import loci, sites, summary, words
from ckdsl.responses import KINDS

# So many responses have their events told, which is as many as a paragraph can bear.
_MOST_RESPONSES = 8


def sentences(record: Record) -> list[str]:
    """All of them, in order."""
    return [
        *_data(record),
        *sites.for_a_paper(record.effects),
        *_rows(record),
        *_scale(record),
        *_gaps(record),
    ]


def _data(record: Record) -> list[str]:
    plan, response = record.plan, record.response
    tested = count(sum(len(part["columns"]) for part in plan["parts"]), "variable")
    if record.width:
        widths = [loci.width(resolution.width) for resolution in record.at_each_width]
        tested += f", in windows of width {words.joined(widths)},"
    elif record.groups:
        tested += f", in {count(len(record.groups), 'group')},"
    design = record.row_design
    of_rows = (*design.clusters, design.matched, design.strata)
    allowed = [_in_prose(name) for name in record.allowed_for if name not in of_rows]
    purpose, given = (
        "for association with",
        f"each conditional on all the others{f' and on {words.joined(allowed)}' * bool(allowed)}",
    )
    if record.question == "marginal":
        given = "each by itself" + (f", adjusted for {words.joined(allowed)}" if allowed else "")
    elif record.question == "modifiers" and (arms := record.effects.treatment):
        scales = " or ".join(dict.fromkeys(words.with_article(arm["scale"]) for arm in arms))
        purpose = f"as modifiers of the effect of {arms[0]['name']}, as {scales}, on"
    observations = count(record.labeled_rows, "observation")
    named = words.joined([f"{one['name']} ({one['kind']})" for one in response.get("each", [response])])
    named = f"any of {named}" if record.responses else named
    sentences = [f"We tested {tested} {purpose} {named} in {observations}, {given}."]
    if untested := len(summary.untestable(record)):
        units = count(untested, "group" if record.groups else "variable")
        sentences.append(f"Of those, {units} could not be tested.")
    sentences += [text for own in (record.responses or [record])[:_MOST_RESPONSES] for text in _outcome(own)]
    return sentences


def _in_prose(name: str) -> str:
    """What is allowed for, without the language's spelling."""
    name = re.sub(r"^smooth\((.*)\)$", r"a spline in \1", name)
    return re.sub(r"^components\((\d+)\)$", lambda found: count(int(found[1]), "principal component"), name)


def _outcome(record: Record) -> Iterator[str]:
    """One response's event and its count, or else its classes or its scale."""
    facts, name = record.response, record.response["name"]
    levels, counts = facts["levels"] or [], facts.get("counts")
    if "events" in facts:
        marked = f" ({facts['event']} = {facts['when']})" if "event" in facts else ""
        entry = f", with delayed entry at {facts['entry']}" if "entry" in facts else ""
        yield (
            f"The times in {name} ended in {count(facts['events'], 'event')}{marked}, and were otherwise "
            f"censored{entry}."
        )
    elif "successes" in facts:
        yield f"In all, {name} had {facts['successes']:,} successes in {count(facts['total'], 'trial')}."
    elif len(levels) == 2:
        yield f"The event was {name} = {levels[1]}" + (f" ({count(counts[1], 'event')})." if counts else ".")
    elif levels:
        sizes = (
            [f"{level} ({size:,})" for level, size in zip(levels, counts, strict=True)] if counts else levels
        )
        order = ", from the lowest," if KINDS[facts["kind"]].ranked else ""
        yield f"The classes of {name}{order} were {words.joined(sizes, 12)}."
    elif details := KINDS[facts["kind"]].details(facts):
        yield f"The response {name} was {'modelled ' * ('exposure' in facts)}{details[0]}."


def _rows(record: Record) -> Iterator[str]:
    design = record.row_design

    clusters = words.joined(design.clusters)
    sizes = words.joined(
        [count(design.sizes[label], "cluster") for label in design.clusters if label in design.sizes]
    )
    sizes = f" ({sizes})" if sizes else ""
    if design.where:
        yield f"Only observations where {' and '.join(design.where)} were used."
    if design.pooled:
        yield f"The rows of each {design.pooled} were averaged into one observation."
    if design.matched and design.matched not in design.clusters:
        sets = f" ({count(design.sizes[design.matched], 'set')})" if design.matched in design.sizes else ""
        yield f"Comparisons were made within the sets of {design.matched}{sets}, each with its own baseline."
    if design.related:
        yield "Families were inferred from the genotypes, and comparisons were made within them."
    elif design.serial:
        within = f" within each {clusters}" if clusters else ""
        yield f"Serial dependence along {design.time or 'the rows'}{within}{sizes} was allowed for."
    elif clusters and words.on_response(record.guarantee):
        strata = f", within the strata of {design.strata}," if design.strata else ""
        yield f"Clustering by {clusters}{strata} was allowed for{sizes}."
    elif clusters:
        yield f"Comparisons were made within clusters of {clusters}{sizes}."
    if design.over_time:
        yield f"The analysis also allowed for {words.joined(design.over_time)}."
    if design.weight:
        yield f"Observations had the sampling weights {design.weight}."
    # The plan says how the tests under `any` model the dependence.
    for piece in record.plan["parts"][0]["reason"].split("; "):
        if piece.startswith("the noise has"):
            yield f"{piece.replace('the noise has', 'The noise had', 1)}."
    if words.on_response(record.guarantee) and (clusters or design.serial or design.weight):
        yield "Variances were robust to that design."


def _scale(record: Record) -> Iterator[str]:
    """What the variables were taken as, which only the notes say."""
    if any("log2 of their shares" in note for note in record.notes):
        yield "Counts were taken as the logarithms, to base 2, of their shares of each observation's total."
    elif any("tested as their log2" in note for note in record.notes):
        yield "Skewed amounts were taken as their logarithms to base 2, with 0 as half of the least amount."


def _gaps(record: Record) -> Iterator[str]:
    """The missing responses and cells, and how they were treated."""
    additive = words.on_response(record.guarantee)
    if lacking := record.rows - record.labeled_rows:
        fate = "left out" if additive else "used only for the variables' distribution"
        yield f"Observations with no response ({lacking:,}) were {fate}."
    if rows := [
        f"{own.labeled_rows:,} for {own.response['name']}"
        for own in record.responses
        if own.labeled_rows < record.labeled_rows
    ]:
        yield f"Each response was analysed where it was present: {words.joined(rows)}."
    if (gaps := record.gaps) is None:
        # A record of an earlier release counts them only under a declared model.
        cells = sum(part.get("missing_cells") or 0 for part in record.plan["parts"])
        yield from [f"Missing values ({cells:,}) were taken as missing completely at random."] * bool(cells)
    elif gaps.sites:
        yield f"Observations with a missing value were left out, at {count(gaps.sites, 'site')}."
    elif not gaps.cells:
        yield "No tested variable had a missing value."
    else:
        missing = f"{count(gaps.columns, 'variable')} had {count(gaps.cells, 'missing value')}"
        if record.question == "marginal":
            yield f"In all, {missing}; each was tested where it was present."
        elif additive:
            yield (
                f"In all, {missing}. No observation was left out for that: being missing had an effect of "
                "its own, and what the other variables predicted of a missing number was allowed for."
            )
        else:
            yield (
                f"In all, {missing}, which were not imputed, and were taken as missing completely at random."
            )

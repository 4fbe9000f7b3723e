"""What `run` prints: a text to read at a glance, or one with all the details."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ckdsl.errors import listing
from ckdsl.report import effects, findings, loci, particulars, responses, sites, words
from ckdsl.report.findings import Entry
from ckdsl.report.particulars import CAUSE, Rank, Sentence
from ckdsl.report.summary import shorten, unit, untestable
from ckdsl.report.terminal import WIDTH, field, fields, lines_taken, paragraph, table

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record

# A run takes at most so many lines of a terminal beside its table's rows, its warnings included. The text
# leaves two of them for what a command says of its work, and can make do with the least.
MOST_LINES, _USUAL_LINES, LEAST_LINES = 16, 14, 7
# The marginal question can have thousands of findings, and a label dozens of levels.
_MOST_MARGINAL, _MOST_EFFECTS, _ALL_EFFECTS = 30, 10, 100
_MOST_LOCI, _MOST_COMPARED, _MOST_SITES = 30, 30, 6
_LABEL = 11
# A table that is too wide first has its words cut to this length, and loses its q-values before any more go.
_READABLE, _SHORTEST = 28, 8
_WORDS = ("name", "response", "change")
_EVIDENCE: dict[str, tuple[str, Callable[[Any], str]]] = {
    "W": ("W", "{:.4g}".format),
    "p_value": ("p-value", words.chance),
    "q_value": ("q-value", words.chance),
    "knockoff_correlation": ("knockoff r", "{:.2f}".format),
    "selected_by": ("by", str),
}


def brief(record: Record, lines: int | None = None) -> str:
    """The findings with their effects, and what is particular to the run, in so many `lines` beside those.

    By default it leaves room for the run's warnings.
    """
    if lines is None:
        lines = MOST_LINES - sum(lines_taken(f"warning: {text}") for text in record.warnings)
    shown = findings.at_a_glance(record, _most(record), _MOST_EFFECTS)
    evidence = ["p_value", "q_value"] if record.options.method == "tests" else ["q_value"]
    body = _table(record, _narrowed(_columns(record, shown, evidence))) if shown else ""
    room = max(min(lines, _USUAL_LINES), LEAST_LINES) + len(shown)
    said = [*particulars.sentences(record), Sentence("More", _more(record), Rank.HIGH)]

    def written(chosen: Sequence[Sentence], spaced: bool, most: dict[str, int] | None = None) -> str:
        texts = particulars.by_label([one for one in said if one in chosen])
        wrapped = {
            label: field(label, text, _LABEL if label else 0, most=(most or {}).get(label))
            for label, text in texts.items()
        }
        blocks = [words.headline(record), wrapped.pop(CAUSE, ""), body, "\n".join(wrapped.values())]
        return ("\n\n" if spaced else "\n").join(filter(None, blocks))

    chosen, spaced = [one for one in said if one.rank is Rank.NEEDED], False
    for rank in (Rank.HIGH, Rank.USUAL, Rank.LOW):
        for one in (one for one in said if one.rank is rank):
            if lines_taken(written([*chosen, one], spaced)) <= room:
                chosen.append(one)
        spaced = spaced or lines_taken(written(chosen, True)) <= room
    # If even what is needed is too long, the fields are cut short, and the grade's reasons last of all.
    most = {
        label: lines_taken(field(label, text, _LABEL)) for label, text in particulars.by_label(chosen).items()
    }
    for label in sorted(most, key=lambda label: (label == "Guarantee", label == CAUSE)):
        while most[label] > 1 and lines_taken(written(chosen, spaced, most)) > room:
            most[label] -= 1
    return written(chosen, spaced, most)


def _more(record: Record) -> str:
    warnings = f" Warnings: {len(record.warnings)}." if record.warnings else ""
    seed = f" Seed {record.seed}." if words.is_random(record) else ""
    return f"See --details, .summary(details=True) or the report (--out).{warnings}{seed}"


def _most(record: Record) -> int:
    return _MOST_MARGINAL if record.question == "marginal" else len(record.table)


def _columns(record: Record, shown: Sequence[Entry], evidence: Sequence[str]) -> dict[str, list[str]]:
    """The table's columns by their headings, with those of the `evidence`. None of them is empty."""
    scale = findings.scale(shown)
    columns = {
        "name": [findings.FINER * line.finer + line.name + " (curved)" * line.curved for line in shown],
        "response": [line.response for line in shown],
        "change": [line.change for line in shown],
        "scale": ["" if scale else line.scale for line in shown],
        scale or "effect": [line.estimate for line in shown],
        findings.interval_title(record, shown): [line.interval for line in shown],
        "": [line.remark for line in shown],
    }
    if not any(line.scale for line in shown):
        columns["lead"] = [line.evidence.get("lead", "") for line in shown]
        columns["direction"] = ["-?+"[line.evidence["direction"] + 1] for line in shown]
    for key in evidence:
        title, form = _EVIDENCE[key]
        columns[title] = ["" if (value := line.evidence.get(key)) is None else form(value) for line in shown]
    return {title: cells for title, cells in columns.items() if any(cells)}


def _narrowed(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """The `columns` with no more left out, or cut short, than is needed for them to fit a terminal."""

    def fits(columns: dict[str, list[str]]) -> bool:
        written = table(list(columns), zip(*columns.values(), strict=True))
        return lines_taken(written) == written.count("\n") + 1

    if fits(columns):
        return columns
    for dropped, shortest in ((["p-value"], _READABLE), (["p-value", "q-value"], _SHORTEST)):
        for longest in range(WIDTH // 2, shortest - 1, -2):
            narrow = {
                title: [_cut(cell, longest) for cell in cells] if title in _WORDS else cells
                for title, cells in columns.items()
                if title not in dropped
            }
            if fits(narrow):
                return narrow
    return narrow


def _cut(cell: str, longest: int) -> str:
    """A shorter cell, which keeps any mark of a curve."""
    name, mark, _ = cell.partition(" (curved)")
    return shorten(name, max(longest - len(mark), _SHORTEST)) + mark


def _table(record: Record, columns: dict[str, list[str]]) -> str:
    left = [place for place, title in enumerate(columns) if title in (*_WORDS, "scale", "lead", "")]
    more = len(record.selected) - _most(record)
    body = table(list(columns), zip(*columns.values(), strict=True), left)
    return body + (f"\n  and {more:,} more, in selection.csv" if more > 0 else "")


def detailed(record: Record) -> str:
    """The findings with their effects and evidence, the settings, the assumptions, and every message."""
    blocks = [words.headline(record), "" if record.selected else paragraph(record.why_empty or "")]
    if shown := findings.at_a_glance(record, _most(record), _ALL_EFFECTS):
        blocks.append(_table(record, _columns(record, shown, list(_EVIDENCE))))
    estimated = record.effects
    of_effects = [
        ("Effects", effects.meaning(record) if estimated.rows else None),
        ("Intervals", effects.coverage(estimated) if estimated.rows else None),
        ("Treatment", effects.of_treatment(record) if estimated.treatment else None),
        *(("Note", note) for note in estimated.notes),
    ]
    blocks += [
        fields(of_effects),
        *_sites(record),
        *_responses(record),
        *_loci(record),
        fields(facts(record)),
    ]
    return "\n\n".join(filter(None, blocks))


def facts(record: Record) -> list[tuple[str, str | None]]:
    """Labelled rows for the settings, the guarantee with its assumptions, and the messages."""
    options, unlabeled = record.options, record.rows - record.labeled_rows
    threshold = f"; threshold {words.threshold(record)}"
    rows_used = record.table.get("rows_used")
    rows = f"{record.labeled_rows:,} with a response" + (f", {unlabeled:,} unlabeled" if unlabeled else "")
    return [
        ("Response", None if record.responses else words.response(record.response)),
        ("Rows", "; ".join(filter(None, [rows, words.design(record.row_design)]))),
        (
            "Missing cells",
            None
            if rows_used is None or rows_used.min() > 0.995
            else f"blocks could use {rows_used.min():.0%} to {rows_used.max():.0%} of the rows",
        ),
        ("Method", words.method(options, record.guarantee) + threshold * (options.method == "tests")),
        ("Statistic", None if options.method == "tests" else words.importance(options) + threshold),
        ("Untestable", listing(untestable(record), 20) or None),
        ("Conditional on", words.conditional(record)),
        ("Null", words.null(record.guarantee, unit(record))),
        *words.graded_statement(record.guarantee),
        *(
            ("Caveat", text)
            for text in particulars.contradictions(record)
            if text not in record.guarantee["caveats"]
        ),
        *words.assumptions(record.guarantee),
        *(("Warning", text) for text in record.warnings),
        *(("Note", note) for note in record.notes),
        ("Seed", str(record.seed)),
    ]


def _sites(record: Record) -> list[str]:
    """The paragraphs on each site's own effects, in a run from several summaries."""
    header, *rows = sites.side_by_side(record.effects, _MOST_SITES)
    shown = ([shorten(row[0], 32), *row[1:]] for row in rows[:_MOST_COMPARED])
    body = table([shorten(cell, 12) for cell in header], shown)
    return [body, fields([("Sites", f"{sites.MEANING} sites.csv has them all, with intervals.")])] * bool(
        rows
    )


def _responses(record: Record) -> list[str]:
    """The paragraphs on each response's own selection, if there are several."""
    if not record.responses:
        return []
    others = responses.only_own(record)
    rows = [("Only by itself", listing(others, 12) or None), ("Covered", responses.coverage(record))]
    return [table(responses.HEADER, responses.by_response(record)), fields(rows)]


def _loci(record: Record) -> list[str]:
    """The paragraphs on the selection at each width, and on each locus at its finest."""
    paragraphs = []
    if record.resolutions:
        paragraphs.append(table(["width", "windows", "selected", "guarantee"], loci.by_width(record)))
    if finest := loci.finest(record):
        body = table(
            ["finest window" if record.resolutions else "window", "lead", "95% of its posterior"],
            (
                [locus["name"], shorten(locus["lead"], 24), loci.credible(locus, 0)]
                for locus in finest[:_MOST_LOCI]
            ),
        )
        if len(finest) > _MOST_LOCI:
            body += f"\n  and {len(finest) - _MOST_LOCI:,} more, in loci.csv"
        paragraphs += [body, fields([("Loci", loci.coverage(record))])]
    return paragraphs

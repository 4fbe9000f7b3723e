"""A run's record as the sentences and table rows that the HTML report shows."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from ckdsl.errors import count, listing
from ckdsl.report import questions

if TYPE_CHECKING:
    from ckdsl.analysis.record import Record


def unit(record: Record) -> str:
    """What the run tested: "group" or "column"."""
    return "group" if record.groups else "column"


def windows(record: Record) -> bool:
    """Whether the groups' names are their places."""
    table = record.columns
    return "start" in table and all(re.fullmatch(r"\w{1,8}:[\d.]+-[\d.]+", name) for name in table["name"])


def ranked(record: Record, most: int) -> list[dict[str, Any]]:
    """The strongest selected rows of the table; or, if none is selected, the strongest with any evidence."""
    table = record.columns
    w = table["W"] if "W" in table else [-math.log(max(p_value, 1e-300)) for p_value in table["p_value"]]
    deciding = table.get("e_value", w)
    places = [j for j, chosen in enumerate(table["selected"]) if chosen]
    places = places or [j for j, value in enumerate(w) if value > 0]
    q_values = table["q_value"] if record.options.method == "both" else [0] * len(w)
    places.sort(key=lambda j: (q_values[j], -deciding[j], -w[j]))
    return [{key: column[j] for key, column in table.items()} for j in places[:most]]


def lead(record: Record) -> str:
    """What a selection that is not empty means."""
    discoveries = len(record.selected)
    names = listing([shorten(row["name"], 40) for row in ranked(record, 3)])
    others = f"all the other {unit(record)}s"
    if record.allowed_for:
        others += f" and {listing(record.allowed_for, 4)}"
    subject = (
        f"One {unit(record)} appears" if discoveries == 1 else f"{count(discoveries, unit(record))} appear"
    )
    which = "It is" if discoveries == 1 else "They are" if discoveries <= 3 else "The strongest are"
    about = f"{'at least one of ' * bool(record.responses)}{record.response['name']}"
    claim = f"carry information about {about} beyond what {others} carry"
    if phrases := questions.of(record.guarantee):
        treatment = record.effects.treatment[0]["name"] if record.effects.treatment else "the treatment"
        given = [name for name in record.allowed_for if name != treatment or record.question == "marginal"]
        allowing = f", allowing for {listing(given, 4)}" if given else ""
        claim = phrases.claim.format(response=about, treatment=treatment, given=allowing)
    return f"{subject} to {claim}. {which} {names}."


def direction(response: dict[str, Any], sign: int) -> str:
    """The sign of an effect, with what it means for this kind of response."""
    from ckdsl.responses import KINDS

    if not sign:
        return "none"
    meaning = KINDS[response["kind"]].direction(response, sign > 0)
    return f"{'+' if sign > 0 else '−'} {meaning}"


def place(row: dict[str, Any]) -> str:
    """The chromosome and the position, or range of positions, of a row of the table."""
    ends = dict.fromkeys(pos for key in ("start", "end") if (pos := row.get(key, row["pos"])) is not None)
    where = "–".join(f"{pos:,.0f}" if abs(pos) >= 1_000 else f"{pos:.4g}" for pos in ends) or None
    return ": ".join(str(piece) for piece in (row.get("chr"), where) if piece is not None)


def shorten(text: str, most: int) -> str:
    """At most `most` letters. The end is kept, as long names often differ only there."""
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def file_name(label: str) -> str:
    """An absolute path's last piece, since the rest says more about a machine than about the run."""
    return re.split(r"[\\/]", label)[-1] if re.match(r"[\\/~]|[A-Za-z]:[\\/]", label) else label


def inputs(record: Record) -> list[tuple[str, str, str]]:
    """The label, role and checksum of everything that was read."""
    return [(source.label, source.role, source.sha256) for source in record.data] + [
        (name, "read by the model", checksum) for name, checksum in record.model.files.items()
    ]


def messages(record: Record, texts: list[str]) -> list[str]:
    """The `texts` of the run's warnings or notes, with files called by their names."""
    for label in [record.model.label, *(label for label, _, _ in inputs(record))]:
        texts = [text.replace(label, file_name(label)) for text in texts]
    return texts


def untestable(record: Record) -> list[str]:
    """The names of the units that could not be tested."""
    table = record.columns
    return [name for name, tested in zip(table["name"], table["testable"], strict=True) if not tested]

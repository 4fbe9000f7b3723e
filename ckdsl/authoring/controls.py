"""Rows that check an assay and are no part of the study: blanks, pooled samples and standards."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ckdsl.authoring.endpoints import Column
from ckdsl.diagnostics.rows import words_of

_KIND_OF_SAMPLE = re.compile(r"(sample|injection|well)?(type|class|group|role|kind|category)|condition")
_CHECK = re.compile(
    r"(.* )?(p?qc|ntc|quality control)\d*( .*)?|"
    r"((solvent|process|procedural|extraction|field|method|reagent|sample|water|matrix) )?"
    r"blanks?( samples?)? ?\d*"
)
# These may be an arm of a trial or a place to swim, so they count only beside the others, or in full.
_PERHAPS_CHECK = re.compile(r"(.* )?(pool(ed)?|standards?|std|calibra\w+|ltr|nist|solvent|buffer)\d*( .*)?")
_POOLED = re.compile(r"pooled( samples?| controls?)?")
_MOST_KINDS = 30


@dataclass(frozen=True)
class Controls:
    """The `column` that marks them, the rows of each of its values, and the values that are `kept`."""

    column: str
    counts: dict[str, int]
    kept: list[str]


def find_controls(response: str | None, names: Sequence[str], column: Column) -> Controls | None:
    """Among the response's classes, or in a column that is named as the kind of sample.

    Only their names tell them, as how they differ in the tested columns must not be read.
    """
    kinds = [name for name in names if name == response or _KIND_OF_SAMPLE.fullmatch("".join(words_of(name)))]
    for name in sorted(kinds, key=lambda name: name != response):
        if (cells := column(name)).dtype == float or cells.nunique() > _MOST_KINDS:
            continue
        counts = {str(value): int(rows) for value, rows in cells.value_counts().sort_index().items()}
        plain = {value: " ".join(words_of(value)) for value in counts}
        if not any(_CHECK.fullmatch(text) or _POOLED.fullmatch(text) for text in plain.values()):
            continue
        kept = [
            value
            for value, text in plain.items()
            if not _CHECK.fullmatch(text) and not _PERHAPS_CHECK.fullmatch(text)
        ]
        # Among provinces, QC is Quebec.
        provinces = all(re.fullmatch("[A-Z]{2}", value) for value in counts) and "ON" in counts
        if (
            len(kept) > (name == response)
            and not provinces
            and 2 * sum(map(counts.__getitem__, kept)) > len(cells)
        ):
            return Controls(name, counts, kept)
    return None

"""Recognising columns that label rows rather than measure them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT
from ckdsl.data.columns.spellings import spelled_out
from ckdsl.data.source import Source, Vocabulary
from ckdsl.data.times import read_dates

_SUBJECT = "sample|subject|subj|patient|participant|person|individual|animal|mouse|case|record|row|obs"
_ID_NAME = re.compile(
    rf"(.* )?([efipu]?id|uuid|identifier|barcode|accession)|id .*"
    rf"|({_SUBJECT}) ?(id|no|nr|num|number|name|code)?"
    r"|index|idx|key|no|nr|number|unnamed \d+|level 0|"
)
# In fewer rows, any column may have a different value in each.
FEWEST_ROWS = 5
# The rows at the top that may clear a column. This decides only the speed.
_SCREENED_ROWS = 16
# An id is filled in for this share of the rows, which allows for a few that were lost.
_FILLED = 0.9
# The rows from which it is hardly chance that a column holds 1 to n in any order, or rises with few gaps.
_FEWEST_SHUFFLED, _FEWEST_RISING = 10, 20


def identifiers(source: Source, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Those of `names` that look like ids or row numbers, each with the reason."""
    if source.row_labels_are_ids or source.rows < FEWEST_ROWS or not names:
        return
    # A fraction or a repeated number near the top clears a column without reading the rest of it.
    head = np.sort(source.floats(names, _SCREENED_ROWS), axis=0)
    finite = np.isfinite(head)
    cleared = (finite & (head != np.round(head))).any(axis=0)
    cleared |= (finite[1:] & (head[1:] == head[:-1])).any(axis=0)
    suspects = [names[j] for j in np.flatnonzero(~cleared).tolist()]
    for part in chunks(len(suspects), source.rows):
        for written in source.factors(suspects[part]):
            if len(written.vocabulary) < _FILLED * source.rows:
                continue
            reasons = {}
            for factor, spelling in spelled_out(written, source.notation):
                for j, column in zip(factor.columns.tolist(), factor.index.T, strict=True):
                    name = suspects[part.start + j]
                    dated = spelling is not None and factor.vocabulary.timed
                    if reason := _reason(name, column, factor.vocabulary, dated=dated):
                        reasons[j] = reason
            yield from ((suspects[part.start + j], reasons[j]) for j in sorted(reasons))


def _are_in_order(dates: Array) -> bool:
    steps = np.diff(read_dates(dates.tolist())[0])
    return bool((steps > 0).all() or (steps < 0).all())


def _reason(name: str, column: Array, vocabulary: Vocabulary, *, dated: bool) -> str | None:
    """Why the column looks like an id. It is `dated` if its text spells dates or times."""
    entries = column[vocabulary.kinds[column] != MISSING]
    size = len(entries)
    if size < _FILLED * len(column) or len(np.unique(entries)) < size:
        return None
    kinds, values = vocabulary.kinds[entries], vocabulary.numbers[entries]
    if 2 * (kinds == TEXT).sum() > size or (dated and DOUBTFUL in kinds):
        return "every row has a different text"
    if dated and _are_in_order(vocabulary.texts[entries]):
        return "it dates the rows in their order"
    if not (kinds == NUMBER).all() or not np.isfinite(values).all() or (values != np.round(values)).any():
        return None
    span, rising = np.ptp(values) + 1, (np.diff(values) > 0).all()
    if span == size and (rising or (size >= _FEWEST_SHUFFLED and values.min() in (0, 1))):
        return f"it numbers the rows from {values.min():.0f} to {values.max():.0f}"
    if rising and size >= _FEWEST_RISING and span <= 2 * size:
        return "it counts upwards like row numbers, with a few left out"
    parts = re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower().strip()
    return "it is named like an id and every row has a different value" if _ID_NAME.fullmatch(parts) else None

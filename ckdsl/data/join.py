"""Lining up the rows of several sources by their ids."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd

from ckdsl.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, quoted
from ckdsl.data.frames import FrameSource, spelled
from ckdsl.data.source import Source, first_repeat
from ckdsl.errors import DataError, count, did_you_mean, listing, printable

SAMPLE_ID = "IID"
# 7.0 from a float column, and 1e+05 as R writes a round number.
_WHOLE = re.compile(r"-?\d+\.0+|\d(\.\d+)?e\+\d\d")


@dataclass(frozen=True, eq=False)
class Member:
    """A source in a join: joined row `i` is its row `rows[i]`, -1 if it has none. None: row `i` itself."""

    source: Source
    rows: Array | None = None

    def row(self, i: int) -> int:
        return i if self.rows is None else int(self.rows[i])

    def align(self, values: Array, absent: float) -> Array:
        """The source's `values` in the joined order."""
        if self.rows is None:
            return values
        out = values.T.take(self.rows, axis=1).T
        out[self.rows < 0] = absent
        return out


@dataclass(frozen=True, eq=False)
class Panel:
    """Sources side by side. The first one gives the order of the rows."""

    members: list[Member]
    size: int
    key: str | None = None
    ids: list[str] | None = None
    warnings: list[str] = field(default_factory=list)

    def holder(self, name: str) -> Member | None:
        """The member that holds a column."""
        found = [member for member in self.members if name in member.source.position]
        if len(found) > 1 and name != self.key:
            raise DataError(
                f"The column {quoted(name)} is in both {found[0].source.label} and {found[1].source.label}. "
                "Rename it or remove it in one of them."
            )
        return found[0] if found else None


def join(
    sources: Sequence[Source], key: str | None, anchor: str, required: Collection[str], *, need_key: bool
) -> Panel:
    """Join in the order of the source that holds `anchor`. Only `need_key` demands ids of a lone one."""
    lead = next((source for source in sources if anchor in source.position), sources[0])
    ordered = [lead, *(source for source in sources if source is not lead)]
    if key is None and all(source.row_labels_are_ids for source in sources):
        if len(sources) == 1:
            return Panel([Member(lead)], lead.rows, SAMPLE_ID, _row_labels(lead))
        key = SAMPLE_ID
    arrays = all(isinstance(source, FrameSource) and source.origin == "array" for source in sources)
    optional = len(sources) == 1 and not need_key and _labels_name(lead) != key
    if key is None or (key not in lead.position and (arrays or (optional and not lead.row_labels_are_ids))):
        _require_side_by_side(ordered)
        return Panel([Member(source) for source in ordered], lead.rows)

    ids = [pd.Index(ids_of(source, key), dtype=object) for source in ordered]
    matches = [own.get_indexer(ids[0]) for own in ids]
    needed = [any(name in source.position for name in required if name != key) for source in ordered]
    keep = np.ones(lead.rows, dtype=bool)
    for source, own, rows, is_needed in zip(ordered, ids, matches, needed, strict=True):
        if not (keep & (rows >= 0)).any():
            raise DataError(
                f"{source.label} has no {quoted(key)} in common with {lead.label}"
                f"{'' if keep.all() else ' and the other files'}: it has {_examples(own)}, against "
                f"{_examples(ids[0][keep])}. Spell the ids alike in every file."
            )
        if is_needed:
            keep &= rows >= 0

    members, warnings, kept = [], [], ids[0][keep]
    for source, own, rows in zip(ordered, ids, (rows[keep] for rows in matches), strict=True):
        members.append(Member(source, None if np.array_equal(rows, np.arange(source.rows)) else rows))
        if len(unmatched := own[~own.isin(kept)]):
            warnings.append(
                f"{source.label}: {count(len(unmatched), 'row')} of {source.rows:,} left out, for lack of a "
                f"matching {quoted(key)} in another file ({_examples(unmatched)})."
            )
        if len(absent := kept[rows < 0]):
            warnings.append(
                f"{source.label} lacks {count(len(absent), 'row')} of {lead.label} ({_examples(absent)}), "
                "so its columns count as missing there."
            )
    for source in ordered:
        if key not in source.position and not source.row_labels_are_ids and _labels_name(source) != key:
            warnings.append(f"{source.label} has no column {quoted(key)}, so its row labels serve as ids.")
    return Panel(members, len(kept), key, kept.tolist(), warnings)


def ids_of(source: Source, key: str) -> list[str]:
    """A source's ids in one spelling, none blank and none repeated."""
    if key in source.position:
        texts = source.texts(key)
    elif source.row_labels is not None and (source.row_labels_are_ids or _labels_name(source) in (None, key)):
        texts = _row_labels(source)
    else:
        raise DataError(
            f"There is no column {quoted(key)} in {source.label}, but the model says `id {printable(key)}`."
            + (printable(did_you_mean(key, source.names)) or " Every file needs the id column.")
        )
    ids = [_canonical(text) for text in texts]
    if not MISSING_SPELLINGS.isdisjoint(ids):
        row = next(i for i, text in enumerate(ids) if text in MISSING_SPELLINGS)
        raise DataError(f"{source.place(row, key)}: the id is missing. Give the row an id, or remove it.")
    if repeat := first_repeat(ids):
        earlier = source.row_place(repeat[0]).removeprefix(f"{source.label}, ")
        raise DataError(
            f"{source.place(repeat[1], key)}: the id {quoted(ids[repeat[1]])} is a duplicate of the one at "
            f"{earlier}. Keep one row for each id."
        )
    return ids


def _canonical(text: str) -> str:
    if _WHOLE.fullmatch(text) and (value := Decimal(text)) == int(value):
        return str(int(value))
    return text


def _row_labels(source: Source) -> list[str]:
    assert source.row_labels is not None
    return spelled(source.row_labels)


def _labels_name(source: Source) -> str | None:
    name = None if source.row_labels is None else source.row_labels.name
    return None if name is None else str(name)


def _examples(ids: pd.Index) -> str:
    return printable(listing(ids.tolist(), 3))


def _require_side_by_side(sources: Sequence[Source]) -> None:
    """Refuse to pair rows by position unless the sources are frames that visibly line up."""
    if len(sources) == 1:
        return
    frames = [source for source in sources if isinstance(source, FrameSource) and source.path is None]
    indexes = [frame.index for frame in frames if frame.origin == "pandas"]
    if len(frames) < len(sources):
        cause = "Several files need a key to join on"
    elif len({frame.rows for frame in frames}) > 1:
        cause = f"The frames have different numbers of rows ({listing([frame.rows for frame in frames])})"
    elif not all(index.equals(indexes[0]) for index in indexes):
        cause = "The frames have different indexes"
    else:
        return
    tables = [source for source in sources if not source.row_labels_are_ids]
    shared = [name for name in tables[0].names if all(name in table.position for table in tables)]
    example = f", such as `id {printable(shared[0])}`" if shared else ""
    raise DataError(
        f"{cause}, so the rows of {listing([source.label for source in sources])} cannot be matched. "
        f"Add `id COLUMN` to the model{example}."
    )

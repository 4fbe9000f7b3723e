"""Lining up the rows of several sources by their ids."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import quoted
from ckdsl.data.joins.ids import (
    FAMILY,
    PERSON,
    Ids,
    ids_of,
    labels_name,
    plink_column,
    role_of,
    rows_in,
    sample_ids,
    shared_parts,
)
from ckdsl.data.joins.spelling import near_miss
from ckdsl.data.source import Source
from ckdsl.data.tables.frames import FrameSource
from ckdsl.errors import DataError, count, listing, printable, with_examples


@dataclass(frozen=True, eq=False)
class Member:
    """A source in a join: joined row `i` is its row `rows[i]`, -1 if it has none. None: row `i` itself."""

    source: Source
    rows: Array | None = None

    def row(self, i: int) -> int:
        """The source's row for joined row `i`, or -1."""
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
    people: Ids | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def ids(self) -> list[str] | None:
        """Each row's id under the key; None if the rows have no ids."""
        return None if self.people is None else self.people.key_ids

    @property
    def repeated(self) -> bool:
        """Whether some rows are repeated measurements of one id."""
        return self.people is not None and not self.people.index().is_unique

    def only(self, rows: Array) -> Panel:
        """Some of its rows."""
        members = [Member(one.source, rows if one.rows is None else one.rows[rows]) for one in self.members]
        return Panel(members, len(rows), self.key, self.people and self.people.take(rows), self.warnings)

    def holder(self, name: str) -> Member | None:
        """The member that holds a column."""
        holders = [member for member in self.members if name in member.source.position]
        holders = [member for member in holders if name not in member.source.copies] or holders
        if len(holders) > 1 and name != self.key and not (self.people and role_of(name) in self.people.parts):
            raise DataError(
                f"The column {quoted(name)} is in both {holders[0].source.label} and "
                f"{holders[1].source.label}. Rename it or remove it in one of them."
            )
        if not holders and any(name in member.source.extra for member in self.members):
            holders = [member for member in self._companions if name in member.source.position]
        return holders[0] if holders else None

    @cached_property
    def _companions(self) -> list[Member]:
        return [Member(extra, member.rows) for member in self.members if (extra := member.source.companion)]


def join(
    sources: Sequence[Source], key: str | None, anchor: str, required: Collection[str], *, need_key: bool
) -> Panel:
    """Join in the order of the source that holds `anchor`. Only `need_key` demands ids of a lone one.

    A model that has the key among its `required` columns names it as the rows' cluster. One source may then
    have several rows for an id. It gives the order, and each of its rows meets that id's row of the others.
    """
    lead = next((source for source in sources if anchor in source.position), sources[0])
    ordered = [lead, *(source for source in sources if source is not lead)]
    samples = [source.row_labels_are_ids for source in sources]
    if key is None and samples == [True]:
        return Panel([Member(lead)], size=lead.rows, key=PERSON, people=sample_ids(lead, PERSON))
    if key is None and any(samples) and all(s.row_labels_are_ids or s.plink for s in sources):
        key = PERSON
    arrays = all(isinstance(source, FrameSource) and source.origin == "array" for source in sources)
    optional = len(sources) == 1 and not need_key and labels_name(lead) != key
    if key is None or (not _has_key(lead, key) and (arrays or (optional and not lead.row_labels_are_ids))):
        _require_side_by_side(ordered)
        return Panel([Member(source) for source in ordered], lead.rows)

    ids = [ids_of(source, key) for source in ordered]
    if repeats := key in required:
        ids = _repeating_first(ids)
        ordered = [source_ids.source for source_ids in ids]
        lead = ordered[0]
    matches = [rows_in(source_ids, ids[0], repeats=repeats) for source_ids in ids]
    wanted = set(required) - {key}
    unheld = wanted.difference(*(source.position for source in sources))
    keep = np.ones(lead.rows, dtype=bool)
    for source, source_ids, rows in zip(ordered, ids, matches, strict=True):
        if not (keep & (rows >= 0)).any():
            raise DataError(
                f"{source.label} has no {_compared(source_ids, ids[0])} in common with {lead.label}"
                f"{'' if keep.all() else ' and the other files'}: it has {_examples(source_ids.index())}, "
                f"against {_examples(ids[0].index()[keep])}.{near_miss(source_ids.index(), ids[0].index())} "
                "Spell the ids alike in every file."
            )
        if not wanted.isdisjoint(source.position) or not unheld.isdisjoint(source.extra):
            keep &= rows >= 0

    members, warnings = [], []
    kept = ids[0] if keep.all() else ids[0].take(np.flatnonzero(keep))
    for source, source_ids, rows in zip(ordered, ids, (rows[keep] for rows in matches), strict=True):
        members.append(Member(source, None if np.array_equal(rows, np.arange(source.rows)) else rows))
        if len(unmatched := np.setdiff1d(np.arange(source.rows), rows)):
            left_out = (
                f"{source.label}: {count(len(unmatched), 'row')} of {source.rows:,} left out, for lack of a "
                f"matching {_compared(source_ids, ids[0])} in another file"
            )
            examples = _examples(source_ids.take(unmatched).index())
            twins = near_miss(source_ids.index(), ids[0].index())
            counted = f"{left_out}." + (" Some may be one id in two spellings." if twins else "")
            warnings.append(with_examples(counted, f"{left_out} ({examples}).{twins}"))
        if len(absent := np.flatnonzero(rows < 0)):
            lacks = (
                f"{source.label} lacks {count(len(absent), 'row')} of {lead.label}, so its columns count as "
                "missing there"
            )
            warnings.append(with_examples(f"{lacks}.", f"{lacks} ({_examples(kept.take(absent).index())})."))
        if (
            source_ids is not ids[0]
            and FAMILY in source_ids.parts
            and FAMILY in kept.parts
            and FAMILY not in (shared_parts(source_ids, ids[0]) or ())
        ):
            warnings.append(
                f"No FID of {source.label} agrees with {lead.label}, so they are joined on IID alone."
            )
    for source in ordered:
        if not _has_key(source, key) and not source.row_labels_are_ids and labels_name(source) != key:
            warnings.append(f"{source.label} has no column {quoted(key)}, so its row labels serve as ids.")
    return Panel(members, size=int(keep.sum()), key=key, people=kept, warnings=warnings)


def _repeating_first(ids: list[Ids]) -> list[Ids]:
    """With the source that has several rows for an id, if there is one, before the others."""
    repeating = [source_ids for source_ids in ids if source_ids.repeat()]
    if len(repeating) > 1:
        raise DataError(
            f"{repeating[1].repeat()} The ids of {repeating[0].source.label} repeat too, so it is not clear "
            "which rows belong together. Put all the repeated measurements in one file."
        )
    return [*repeating, *(source_ids for source_ids in ids if source_ids not in repeating)]


def _has_key(source: Source, key: str) -> bool:
    return key in source.position or (
        role_of(key) in (FAMILY, PERSON) and plink_column(source, PERSON) is not None
    )


def _compared(ours: Ids, theirs: Ids) -> str:
    return "FID and IID" if min(len(ours.parts), len(theirs.parts)) > 1 else quoted(ours.key)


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

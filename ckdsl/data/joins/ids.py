"""The ids of a source's rows, and which rows of two sources are the same person."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import MISSING_SPELLINGS, quoted
from ckdsl.data.source import Source, first_repeat
from ckdsl.data.tables.frames import spelled
from ckdsl.errors import DataError, did_you_mean, printable
from ckdsl.language.syntax import spell

FAMILY, PERSON = "FID", "IID"
# 7.0 from a float column, and 1e+05 as R writes a round number.
_WHOLE = re.compile(r"-?\d+\.0+|\d(\.\d+)?e\+\d\d")


@dataclass(frozen=True, eq=False)
class Ids:
    """The ids of a source's rows.

    `parts` has one list of ids under the model's `key`, or PLINK's two under FID and IID.
    """

    source: Source
    key: str
    parts: dict[str, list[str]]

    @property
    def key_ids(self) -> list[str]:
        """The part that the key names, or else the only one."""
        return self.parts.get(role_of(self.key)) or next(iter(self.parts.values()))

    def take(self, rows: Array) -> Ids:
        """The ids of these rows."""
        return Ids(
            self.source, self.key, {k: [ids[i] for i in rows.tolist()] for k, ids in self.parts.items()}
        )

    def index(self, parts: list[str] | None = None) -> pd.Index:
        """One text for each row, from these parts or from all."""
        columns = [self.parts[part] for part in parts or self.parts]
        return pd.Index(list(map(" ".join, zip(*columns, strict=True))), dtype=object)

    def repeat(self, parts: list[str] | None = None) -> str | None:
        """Where an id, made of these parts or of all, first occurs again. None if each row has its own."""
        index = self.index(parts)
        if not (rows := first_repeat(index.tolist())):
            return None
        earlier = self.source.row_place(rows[0]).removeprefix(f"{self.source.label}, ")
        return (
            f"{self.source.place(rows[1], self.key)}: the id {quoted(index[rows[1]])} is a duplicate "
            f"of the one at {earlier}."
        )

    def distinct(self, parts: list[str] | None = None) -> pd.Index:
        """`index`, once it is known to have no repeats."""
        if repeat := self.repeat(parts):
            partial = parts is not None and len(parts) < len(self.parts)
            if partial or (self.source.families is not None and FAMILY not in self.parts):
                remedy = ", or give every file the columns FID and IID, and write `id IID`."
            else:
                remedy = (
                    ". If these are repeated measurements, add a line to the model: "
                    f"rows clustered({printable(spell(self.key))})"
                )
            raise DataError(f"{repeat} Keep one row for each id{remedy}")
        return self.index(parts)


def role_of(name: str) -> str:
    """FID or IID for those names in any case, also after PLINK 2's #. Any other name stands for itself."""
    return role if (role := name.lstrip("#").upper()) in (FAMILY, PERSON) else name


def plink_column(source: Source, part: str) -> str | None:
    """The source's name for FID or IID."""
    forms = (mark + form for form in (part, part.lower(), part.title()) for mark in ("", "#"))
    return next((name for name in forms if name in source.position), None)


def labels_name(source: Source) -> str | None:
    """The name of the source's row labels, if they have one."""
    name = None if source.row_labels is None else source.row_labels.name
    return None if name is None else str(name)


def ids_of(source: Source, key: str) -> Ids:
    """A source's ids in one spelling, none of them blank."""
    parts: dict[str, list[str]] = {}
    role = role_of(key)
    if role in (FAMILY, PERSON):
        if source.row_labels_are_ids:
            written = sample_ids(source, key).parts
            return _complete(Ids(source, key, {part: _canonical(ids) for part, ids in written.items()}))
        if plink_column(source, role) or plink_column(source, PERSON):
            for part in (FAMILY, PERSON):
                if column := plink_column(source, part):
                    parts[part] = _canonical(source.texts(column))
            if len(parts) > 1:
                parts[FAMILY] = ["0" if family in MISSING_SPELLINGS else family for family in parts[FAMILY]]
    if not parts:
        if key in source.position:
            texts = source.texts(key)
        elif source.row_labels is not None and (
            source.row_labels_are_ids or labels_name(source) in (None, key)
        ):
            texts = spelled(source.row_labels)
        else:
            raise DataError(
                f"There is no column {quoted(key)} in {source.label}, but the model says `id "
                f"{printable(key)}`."
                + (printable(did_you_mean(key, source.names)) or " Every file needs the id column.")
            )
        parts[role] = _canonical(texts)
    return _complete(Ids(source, key, parts))


def sample_ids(source: Source, key: str) -> Ids:
    """Those of a genotype file, which need no column, as they are written."""
    assert source.row_labels is not None
    parts = {} if source.families is None else {FAMILY: source.families}
    parts[PERSON] = source.row_labels.tolist()
    return Ids(source, key, parts)


def _complete(ids: Ids) -> Ids:
    last = list(ids.parts.values())[-1]
    if not MISSING_SPELLINGS.isdisjoint(last):
        row = next(i for i, text in enumerate(last) if text in MISSING_SPELLINGS)
        raise DataError(
            f"{ids.source.place(row, ids.key)}: the id is missing. Give the row an id, or remove it."
        )
    return ids


def _canonical(texts: list[str]) -> list[str]:
    return [
        str(int(value)) if _WHOLE.fullmatch(text) and (value := Decimal(text)) == int(value) else text
        for text in texts
    ]


def shared_parts(ours: Ids, theirs: Ids) -> list[str] | None:
    """What to compare: FID with FID and IID with IID. None where each has one part, under another name."""
    parts = [part for part in ours.parts if part in theirs.parts]
    # A converted file's FIDs are often made up, as 0 or as copies of the IIDs, and then match nobody.
    if (
        len(parts) > 1
        and (_made_up(ours) or _made_up(theirs))
        and not ours.index().isin(theirs.index()).any()
    ):
        told_apart = all(ids.index([PERSON]).nunique() == ids.index().nunique() for ids in (ours, theirs))
        return [PERSON] if told_apart else parts
    return parts or None


def _made_up(ids: Ids) -> bool:
    return ids.parts[FAMILY] == ids.parts[PERSON] or set(ids.parts[FAMILY]) == {"0"}


def rows_in(theirs: Ids, ours: Ids, *, repeats: bool = False) -> Array:
    """For each of our rows, the same person's row in `theirs`, or -1. `repeats`: we may have several."""
    parts = shared_parts(ours, theirs)
    # People of two families who share an IID are no repeated measurements of one.
    repeats = repeats and ours.index().nunique() == ours.index(parts).nunique()
    own = ours.index(parts) if repeats else ours.distinct(parts)
    return np.arange(len(own)) if theirs is ours else theirs.distinct(parts).get_indexer(own)

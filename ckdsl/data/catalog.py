"""The columns on offer, before the model has said which of them it uses."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ckdsl.data.cells import quoted
from ckdsl.data.dataset import Dataset
from ckdsl.data.genotypes import GenotypeSource
from ckdsl.data.identifiers import identifiers
from ckdsl.data.join import Member, Panel, join
from ckdsl.data.source import Source
from ckdsl.errors import DataError, count, did_you_mean, listing, printable


class Catalog:
    """Opened files and frames. `key` is the column on which they join."""

    def __init__(self, sources: Sequence[Source], key: str | None) -> None:
        self.sources, self.key = list(sources), key
        self.names = list(dict.fromkeys(name for source in sources for name in source.names))
        self.notes = [note for source in sources for note in source.notes]
        self.paths = [source.path for source in sources if source.path is not None]

    @cached_property
    def attributes(self) -> pd.DataFrame | None:
        """`chr` and `pos` of the columns that come from genotype files."""
        frames = [source.attributes for source in self.sources if source.attributes is not None]
        if not frames:
            return None
        stacked = pd.concat(frames)
        return stacked[~stacked.index.duplicated()]

    def describe(self) -> str:
        return listing([source.label for source in self.sources])

    def identifiers(self, names: Sequence[str]) -> dict[str, str]:
        """Those of `names` that look like ids or row numbers, each with the reason."""
        found: dict[str, str] = {}
        for source in self.sources:
            found.update(identifiers(source, [name for name in names if name in source.position]))
        return {name: found[name] for name in names if name in found}

    def join(self, anchor: str, required: Collection[str], unlabeled: Catalog | None = None) -> Dataset:
        """The rows found in every source with a `required` column, in the order of `anchor`'s source."""
        own = self.panel(anchor, required, need_key=True)
        if unlabeled is None:
            return Dataset(own)
        below = unlabeled.panel(anchor, required, need_key=False)
        if own.ids and below.ids and (both := sorted(set(own.ids).intersection(below.ids))):
            raise DataError(
                f"The unlabeled rows of {unlabeled.describe()} repeat {count(len(both), 'id')} of "
                f"{self.describe()} ({printable(listing(both, 3))}). A row may count only once: "
                "remove them from the unlabeled rows."
            )
        members = [_with_same_alleles(member, own, required) for member in below.members]
        return Dataset(own, replace(below, members=members))

    def panel(self, anchor: str, required: Collection[str], *, need_key: bool) -> Panel:
        known = {*self.names, self.key}
        if absent := [name for name in dict.fromkeys([anchor, *required]) if name not in known]:
            raise DataError(
                f"There is no column {listing([quoted(name) for name in absent])} in {self.describe()}."
                + printable(did_you_mean(absent[0], self.names))
                + ("" if need_key else " Unlabeled rows need every covariate and every `given` column.")
            )
        return join(self.sources, self.key, anchor, required, need_key=need_key)


def _with_same_alleles(member: Member, own: Panel, names: Collection[str]) -> Member:
    """An unlabeled member that counts the alleles which the data count: each file makes its own choice."""
    if not isinstance(member.source, GenotypeSource):
        return member
    source = copy.copy(member.source)
    source.flipped = source.flipped.copy()
    for lead in (one.source for one in own.members if isinstance(one.source, GenotypeSource)):
        for name in lead.position.keys() & source.position.keys() & set(names):
            ours, theirs = lead.alleles(name), source.alleles(name)
            if _agree(ours, theirs):
                continue
            if not _agree(ours, theirs[::-1]):
                raise DataError(
                    f"The variant {quoted(name)} has the alleles {printable('/'.join(ours))} in {lead.label} "
                    f"but {printable('/'.join(theirs))} in {source.label}. Put both on the same strand, "
                    "or leave the variant out."
                )
            source.flipped[source.position[name]] ^= True
    return replace(member, source=source)


def _agree(ours: list[str], theirs: list[str]) -> bool:
    """PLINK writes 0, and VCF a dot, for an allele that the file's samples do not carry."""
    return all(a == b or {a, b} & {"0", "."} for a, b in zip(ours, theirs, strict=True))

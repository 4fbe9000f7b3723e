"""The columns on offer, before the model has said which of them it uses."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import pandas as pd

from ckdsl.data.cells import quoted
from ckdsl.data.columns.dataset import Dataset
from ckdsl.data.genotypes.alleles import count_alike
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.joins.identifiers import identifiers
from ckdsl.data.joins.ids import PERSON, plink_column, shared_parts
from ckdsl.data.joins.join import Panel, join
from ckdsl.data.joins.namesakes import tell_apart
from ckdsl.data.joins.spelling import columns_holding, key_column, name_keys_alike
from ckdsl.data.source import Source
from ckdsl.data.tables.frames import spelled
from ckdsl.errors import DataError, count, did_you_mean, listing, printable
from ckdsl.language.chromosomes import unified


class Catalog:
    """Opened files and frames. `key` is the column on which they join."""

    def __init__(self, sources: Sequence[Source], key: str | None) -> None:
        self.sources, self.key = list(sources), key
        if key is not None and len(sources) > 1:
            name_keys_alike(sources, key)
        if len(sources) > 1 and (key is not None or all(s.row_labels_are_ids or s.plink for s in sources)):
            tell_apart(sources, key or PERSON)
        self.names = list(dict.fromkeys(name for source in sources for name in source.names))

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the sources."""
        return [note for source in self.sources for note in source.remarks()]

    @cached_property
    def known(self) -> list[str]:
        """All that a model may name: `names`, and a .fam file's columns."""
        return list(dict.fromkeys([*self.names, *(name for source in self.sources for name in source.extra)]))

    @cached_property
    def bookkeeping(self) -> list[str]:
        """Those of `known` that are PLINK's FID, IID, PAT, MAT, SEX and PHENO.

        A covariate file's SEX is data.
        """
        listed = dict.fromkeys(
            name for source in self.sources for name in (*source.bookkeeping, *source.extra)
        )
        return [
            name
            for name in listed
            if all(name in source.bookkeeping for source in self.sources if name in source.position)
        ]

    @property
    def outside_rest(self) -> list[str]:
        """The columns that a model takes only by name: `bookkeeping`, and the levels of an index."""
        return [*self.bookkeeping, *(name for source in self.sources for name in source.index_levels)]

    @property
    def genotypes(self) -> list[str]:
        """The columns that count alleles. The index of `attributes` also has markers coded otherwise."""
        return [
            name for source in self.sources if isinstance(source, GenotypeSource) for name in source.names
        ]

    @cached_property
    def attributes(self) -> pd.DataFrame | None:
        """`chr`, `pos` and `cm` of the markers, as far as their files give them."""
        frames = [source.attributes for source in self.sources if source.attributes is not None]
        if not frames:
            return None
        stacked = pd.concat(frames)
        stacked = stacked[~stacked.index.duplicated()].copy()
        if "chr" in stacked:
            stacked.loc[stacked["chr"].notna(), "chr"] = unified(stacked["chr"].dropna().tolist())
        return stacked

    def set_missing(self, codes: Mapping[str, Collection[str]]) -> None:
        """Give some columns, by name, codes of a missing cell of their own. Genotypes' calls take none."""
        for source in self.sources:
            if isinstance(source, GenotypeSource):
                table = None if codes.keys().isdisjoint(source.extra) else source.companion
            else:
                table = source
            if table is not None:
                table.missing_in = {name: frozenset(codes[name]) for name in codes if name in table.position}

    def suggested_key(self, other_than: Collection[str | None] = ()) -> str | None:
        """The column that a first model's `id` should name; None if the files show none."""
        tables = [source for source in self.sources if not source.row_labels_are_ids]
        if not tables:
            return PERSON if len(self.sources) > 1 else None
        if any(table.plink for table in tables) and all(plink_column(table, PERSON) for table in tables):
            return PERSON
        samples = {text for s in self.sources if s.row_labels_are_ids for text in spelled(s.row_labels)}
        candidates = [name for table in tables for name, _ in identifiers(table, table.names)]
        candidates += [name for table in tables for name in columns_holding(table, samples)]
        # Row labels serve as ids in a file that lacks the column.
        usable = [
            name
            for name in candidates
            if name not in other_than
            and all(key_column(table, name, tables) or table.row_labels is not None for table in tables)
        ]
        if len(self.sources) > 1:
            usable.sort(key=self._unmatched)
        return usable[0] if usable else None

    def _unmatched(self, key: str) -> int:
        """How many of the ids under this key are absent from some file."""
        names = [key_column(source, key, self.sources) for source in self.sources]
        ids = [
            set(source.texts(name) if name else spelled(source.row_labels))
            for source, name in zip(self.sources, names, strict=True)
        ]
        return len(set.union(*ids) - set.intersection(*ids))

    def describe(self) -> str:
        """The sources, as a message lists them."""
        return listing([source.label for source in self.sources])

    def identifiers(self, names: Sequence[str]) -> dict[str, str]:
        """Those of `names` that look like ids or row numbers, each with the reason."""
        reasons: dict[str, str] = {}
        for source in self.sources:
            reasons.update(identifiers(source, [name for name in names if name in source.position]))
        return {name: reasons[name] for name in names if name in reasons}

    def join(self, anchor: str, required: Collection[str], unlabeled: Catalog | None = None) -> Dataset:
        """The rows found in every source with a `required` column, in the order of `anchor`'s source.

        If the key is `required` too, one source may have several rows for an id, and gives the order.
        """
        labeled = self.panel(anchor, required, need_key=True)
        if unlabeled is None:
            return Dataset(labeled)
        unlabeled_panel = unlabeled.panel(anchor, required, need_key=False)
        if repeated := _in_both(labeled, unlabeled_panel):
            raise DataError(
                f"The unlabeled rows of {unlabeled.describe()} repeat {count(len(repeated), 'id')} of "
                f"{self.describe()} ({printable(listing(repeated, 3))}). A row may count only once: "
                "remove them from the unlabeled rows."
            )
        unlabeled_panel.warnings.extend(count_alike(labeled, unlabeled_panel, required))
        return Dataset(labeled, unlabeled_panel)

    def panel(self, anchor: str, required: Collection[str], *, need_key: bool) -> Panel:
        """The sources joined side by side, once `anchor` and every `required` column are known to exist."""
        known = {*self.known, self.key}
        if absent := [name for name in dict.fromkeys([anchor, *required]) if name not in known]:
            raise DataError(
                f"There is no column {listing([quoted(name) for name in absent])} in {self.describe()}."
                + printable(did_you_mean(absent[0], self.names))
                + ("" if need_key else " Unlabeled rows need every covariate and every `given` column.")
            )
        return join(self.sources, self.key, anchor, required, need_key=need_key)


def _in_both(labeled: Panel, unlabeled: Panel) -> list[str]:
    if labeled.people is None or unlabeled.people is None:
        return []
    parts = shared_parts(labeled.people, unlabeled.people)
    return sorted(set(labeled.people.index(parts)).intersection(unlabeled.people.index(parts)))

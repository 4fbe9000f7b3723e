"""The columns on offer, before the model has said which of them it uses."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import pandas as pd

from ckdsl.data.cells import quoted
from ckdsl.data.dataset import Dataset
from ckdsl.data.genotypes import GenotypeSource
from ckdsl.data.identifiers import identifiers
from ckdsl.data.join import Panel, join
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
        own = self._panel(anchor, required, need_key=True)
        if unlabeled is None:
            return Dataset(own)
        below = unlabeled._panel(anchor, required, need_key=False)
        if own.ids and below.ids and (both := sorted(set(own.ids).intersection(below.ids))):
            raise DataError(
                f"The unlabeled rows of {unlabeled.describe()} repeat {count(len(both), 'id')} of "
                f"{self.describe()} ({printable(listing(both, 3))}). A row may count only once: "
                "remove them from the unlabeled rows."
            )
        _require_same_alleles(own, below, required)
        return Dataset(own, below)

    def _panel(self, anchor: str, required: Collection[str], *, need_key: bool) -> Panel:
        known = {*self.names, self.key}
        if absent := [name for name in dict.fromkeys([anchor, *required]) if name not in known]:
            raise DataError(
                f"There is no column {listing([quoted(name) for name in absent])} in {self.describe()}."
                + printable(did_you_mean(absent[0], self.names))
                + ("" if need_key else " Unlabeled rows need every covariate and every `given` column.")
            )
        return join(self.sources, self.key, anchor, required, need_key=need_key)


def _require_same_alleles(own: Panel, below: Panel, names: Collection[str]) -> None:
    """PLINK picks the counted allele file by file, so two files can code one variant in opposite ways."""
    for first, second in ((a.source, b.source) for a in own.members for b in below.members):
        if not (isinstance(first, GenotypeSource) and isinstance(second, GenotypeSource)):
            continue
        for name in names:
            if name in first.position and name in second.position:
                ours, theirs = (one.variants[one.position[name]][4:] for one in (first, second))
                if any(a != b and not {a, b} & {"0", "."} for a, b in zip(ours, theirs, strict=True)):
                    raise DataError(
                        f"The variant {quoted(name)} has the alleles {printable('/'.join(ours))} in "
                        f"{first.label} but {printable('/'.join(theirs))} in {second.label}. Write both files "
                        "with the same counted allele, as `plink --a1-allele` does."
                    )

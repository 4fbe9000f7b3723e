"""What all genotype files share: samples, and counts or dosages of one allele at a byte a cell."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.dosages import LARGEST, PER_ALLELE, VALUES
from ckdsl.data.cells import quoted
from ckdsl.data.files import label_of
from ckdsl.data.genotypes.pedigree import Pedigree
from ckdsl.data.source import Factor, Source, Vocabulary
from ckdsl.errors import DataError, count, listing, printable

UNKNOWN_ALLELES = frozenset("0.")
"""PLINK writes 0, and VCF a dot, for an allele that the file's samples do not carry."""

_COUNTS = replace(Vocabulary.of_numbers(np.arange(3, dtype=np.int8)), complete=True)
_DOSAGES = Vocabulary.of_numbers(VALUES)


class GenotypeSource(Source):
    """A genotype file, whose columns count one allele of each variant.

    `variants` has the six fields of a .bim line, as text: chr, id, cM, pos, ALT and REF. With `dosages`, the
    cells are the codes of `ckdsl.compute.dosages`.
    """

    row_labels_are_ids = True
    pedigree: Pedigree | None = None
    excess: Array | None = None
    """Half of how many more ALT alleles there are than REF; known where minor alleles are counted."""
    follows = False
    """Another file decides which alleles this one counts."""

    def __init__(
        self, path: Path, variants: list[list[str]], samples: list[str] | Pedigree, *, dosages: bool = False
    ) -> None:
        if isinstance(samples, Pedigree):
            self.pedigree, self.families, self.extra = samples, samples.families, samples.names
            samples = samples.people
        if not variants or not samples:
            raise DataError(f"{label_of(path)} holds no genotypes: it needs both samples and variants.")
        names, renamed = _variant_names(variants)
        super().__init__(label_of(path), path, names, len(samples))
        self.variants = variants
        self.dosages = dosages
        self.flipped = np.zeros(len(variants), dtype=bool)
        """The variants whose REF allele is counted instead."""
        self.row_labels = pd.Index(samples, dtype=object)
        index = pd.Index(names, dtype=object)
        chromosomes = pd.Series([fields[0] for fields in variants], index, dtype=object)
        self.attributes = pd.DataFrame({"chr": chromosomes, "pos": [int(fields[3]) for fields in variants]})
        distances = [fields[2] for fields in variants]
        if np.nan_to_num(pd.to_numeric(list(set(distances)), errors="coerce")).any():
            self.attributes["cm"] = pd.to_numeric(distances, errors="coerce").astype(float)
        if renamed:
            self.notes.append(
                f"{count(len(renamed), 'variant')} of {self.label} share a name, so their alleles were "
                f"added to it: {printable(listing(renamed, 3))}."
            )
        if several := sum("," in fields[4] for fields in variants):
            self.notes.append(
                f"{self.label} has {count(several, 'variant')} with several ALT alleles, which are "
                "counted together. `bcftools norm -m-` would separate them."
            )
        if dosages:
            self.notes.append(f"{self.label} is read as dosages, to the nearest {1 / PER_ALLELE}.")

    @abstractmethod
    def _read(self, positions: Array) -> Array:
        """A new int8 array of these variants' ALT counts or dosage codes, with -1 where missing."""

    def counts(self, positions: Array) -> Array:
        """These variants' cells for the counted allele: int8 (samples, variants), with -1 for missing."""
        cells, which = self._read(positions), self.flipped[positions]
        if not self.dosages:
            return flip(cells, which)
        return np.subtract(LARGEST, cells, out=cells, where=which & (cells >= 0))

    def counted_allele(self, name: str) -> str:
        """The allele that a variant counts.

        Where the file names only the other allele, as a .raw file does, this is `not A`.
        """
        j = self.position[name]
        counted, other = self.variants[j][4:][:: -1 if self.flipped[j] else 1]
        return f"not {other}" if counted in UNKNOWN_ALLELES else counted

    def _excess(self, variants: slice) -> Array:
        cells = self._read(np.arange(variants.start, variants.stop))
        if self.dosages:
            absent = (cells < 0).sum(axis=0)
            return (
                cells.sum(axis=0, dtype=np.int64) + absent - PER_ALLELE * (self.rows - absent)
            ) / PER_ALLELE
        return (cells == 2).sum(axis=0) - (cells == 0).sum(axis=0)

    def count_minor_alleles(self) -> None:
        """Count each variant's rarer allele, which does not depend on what the file calls ALT."""
        self.excess = np.concatenate([self._excess(part) for part in chunks(len(self.names), self.rows)])
        self.choose_alleles(np.arange(len(self.names)), self.excess)

    def choose_alleles(self, positions: Array, excess: Array) -> None:
        """Count REF at those `positions` where `excess` shows ALT to be the commoner allele.

        On a tie the allele that sorts first is counted, unless that is an unknown REF.
        """
        self.flipped[positions] = excess > 0
        for j in positions[excess == 0].tolist():
            alt, ref = self.variants[j][4:]
            self.flipped[j] = alt > ref and ref not in UNKNOWN_ALLELES

    def remarks(self) -> list[str]:
        """The notes, with one on how many variants count REF because it is the minor allele."""
        if self.follows or not self.flipped.any():
            return self.notes
        return [
            *self.notes,
            f"Genotypes count the minor allele, which for {count(int(self.flipped.sum()), 'variant')} of "
            f"{self.label} is REF (A2) rather than ALT (A1).",
        ]

    @cached_property
    def companion(self) -> Source | None:
        """The columns of the list of samples, if there is one."""
        return None if self.pedigree is None else self.pedigree.table()

    @property
    def _vocabulary(self) -> Vocabulary:
        return _DOSAGES if self.dosages else _COUNTS

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The allele counts or dosages of the samples before `stop`, with NaN for a missing call."""
        return self._vocabulary.numbers[self.counts(self.positions(names))[:stop].T].T

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """All the variants as one factor with the states 0, 1 and 2, or those of dosages."""
        yield Factor(np.arange(len(names)), self.counts(self.positions(names)), self._vocabulary)

    def row_place(self, row: int) -> str:
        """The sample that a row holds, by its id or else its number."""
        return f"{self.label}, sample {row + 1 if self.row_labels is None else quoted(self.row_labels[row])}"

    def tell_of(self, *, filtered: int, has_dosages: bool, passing: str) -> None:
        """Warn of what the file holds and is not read. `passing` is the command that applies FILTER."""
        if filtered:
            self.warnings.append(
                f"{self.label}: FILTER is ignored, so {count(filtered, 'variant')} that failed it will be "
                f"used. To leave them out, run `{passing}` first."
            )
        if has_dosages and not self.dosages:
            self.warnings.append(
                f"{self.label}: its dosages are ignored, and only the called genotypes are read. To use "
                "them, declare markov(order = estimated, dosages = true)."
            )


class HeldGenotypes(GenotypeSource):
    """Holds all `cells`, a row for each variant, for formats with no cheap access by variant."""

    def __init__(
        self,
        path: Path,
        variants: list[list[str]],
        samples: list[str] | Pedigree,
        cells: Any,
        *,
        dosages: bool = False,
    ) -> None:
        super().__init__(path, variants, samples, dosages=dosages)
        self._cells = cells

    def _read(self, positions: Array) -> Array:
        return self._cells[positions].T


def not_a_dosage(source: Source, row: int, name: str) -> DataError:
    """The error for a cell that had to be a dosage."""
    return DataError(
        f"{source.place(row, name)}: {quoted(source.texts(name)[row])} is not a dosage from 0 to 2. "
        "Correct it, or write NA if it is missing."
    )


def flip(calls: Array, which: Array) -> Array:
    """`calls` with the other allele counted in the columns `which`."""
    if not which.any():
        return calls
    # 0 and 2 differ in one bit, and they are the even values.
    return calls ^ ((~calls & 1) * (2 * which).astype(np.int8))


def plink_allele(allele: str) -> str:
    """An allele as a .bim file can hold it. PLINK refuses the comma between several ALT alleles."""
    return "0" if allele == "." else allele.replace(",", "/")


def _variant_names(variants: list[list[str]]) -> tuple[list[str], list[str]]:
    """A distinct name for every variant, and those of them that had to be made distinct."""
    names = [f"{fields[0]}:{fields[3]}" if fields[1] == "." else fields[1] for fields in variants]
    uses, renamed = Counter(names), []
    for j, name in enumerate(names if len(uses) < len(names) else ()):
        if uses[name] > 1:
            longer = f"{name}:{variants[j][5]}:{variants[j][4]}"
            names[j] = f"{longer}:{uses[longer] + 1}" if uses[longer] else longer
            uses[longer] += 1
            renamed.append(names[j])
    return names, renamed

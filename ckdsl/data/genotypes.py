"""PLINK and VCF files as counts of the ALT allele, one byte a cell."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ckdsl.arrays import Array, chunks
from ckdsl.data.cells import quoted
from ckdsl.data.files import existing, file_set, label_of, reading
from ckdsl.data.source import Factor, Source, Vocabulary
from ckdsl.data.text import read_text
from ckdsl.errors import DataError, count, listing, printable

BED_MAGIC = b"\x6c\x1b\x01"
_COUNTS = replace(Vocabulary.of_numbers(np.arange(3, dtype=np.int8)), complete=True)


class GenotypeSource(Source):
    """`variants` has the six fields of a .bim line, as text: chr, id, cM, pos, ALT and REF."""

    row_labels_are_ids = True
    family: list[list[str]] | None = None
    """The fields of each .fam line."""

    def __init__(self, path: Path, variants: list[list[str]], samples: list[str]) -> None:
        if not variants or not samples:
            raise DataError(f"{label_of(path)} holds no genotypes: it needs both samples and variants.")
        names, renamed = _variant_names(variants)
        super().__init__(label_of(path), path, names, len(samples))
        self.variants = variants
        self.flipped = np.zeros(len(variants), dtype=bool)
        """The variants whose REF allele is counted instead."""
        self.row_labels = pd.Index(samples, dtype=object)
        index = pd.Index(names, dtype=object)
        chromosomes = pd.Series([fields[0] for fields in variants], index, dtype=object)
        self.attributes = pd.DataFrame({"chr": chromosomes, "pos": [int(fields[3]) for fields in variants]})
        if renamed:
            self.notes.append(
                f"{count(len(renamed), 'variant')} of {self.label} share a name, so their alleles were "
                f"added to it: {printable(listing(renamed, 3))}."
            )

    @abstractmethod
    def _read(self, positions: Array) -> Array:
        """A new int8 array of these variants' ALT counts, with -1 for a missing call."""

    def counts(self, positions: Array) -> Array:
        return flip(self._read(positions), self.flipped[positions])

    def alleles(self, name: str) -> list[str]:
        """The counted allele, then the other."""
        j = self.position[name]
        return self.variants[j][4:][:: -1 if self.flipped[j] else 1]

    def _excess(self, variants: slice) -> Array:
        """How many more samples have two ALT alleles than have none."""
        calls = self._read(np.arange(variants.start, variants.stop))
        return (calls == 2).sum(axis=0) - (calls == 0).sum(axis=0)

    def count_minor_alleles(self) -> None:
        """Count each variant's rarer allele, which does not depend on what the file calls ALT."""
        for part in chunks(len(self.names), self.rows):
            excess = self._excess(part)
            later = np.array([fields[4] > fields[5] for fields in self.variants[part]])
            self.flipped[part] = (excess > 0) | ((excess == 0) & later)
        if self.flipped.any():
            self.notes.append(
                f"Genotypes count the minor allele, which for {count(int(self.flipped.sum()), 'variant')} of "
                f"{self.label} is REF (A2) rather than ALT (A1)."
            )

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        return _COUNTS.numbers[self.counts(self.positions(names))[:stop].T].T

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        yield Factor(np.arange(len(names)), self.counts(self.positions(names)), _COUNTS)

    def row_place(self, row: int) -> str:
        return f"{self.label}, sample {row + 1 if self.row_labels is None else quoted(self.row_labels[row])}"


class PlinkSource(GenotypeSource):
    """Reads only the variants asked for, each time that they are asked for."""

    def __init__(self, path: Path) -> None:
        bed, bim, fam = map(existing, file_set(path))
        variants, self.family = _six_fields(bim, numeric=3), _six_fields(fam)
        super().__init__(bed, variants, [fields[1] for fields in self.family])
        self._bed, self._width = bed.resolve(), len(variants)
        with reading(bed, "PLINK genotypes"), bed.open("rb") as stream:
            if stream.read(3) != BED_MAGIC:
                raise DataError(
                    f"{self.label} is not a variant-major PLINK 1 file. "
                    "Write it again with `plink --make-bed`."
                )
        size, needed = bed.stat().st_size, 3 + self._width * -(-self.rows // 4)
        if size != needed:
            raise DataError(
                f"{self.label} has {size:,} bytes, but {count(self.rows, 'sample')} in {label_of(fam)} and "
                f"{count(self._width, 'variant')} in {label_of(bim)} need {needed:,}. "
                "Check that the three files are complete and belong together."
            )

    def _read(self, positions: Array) -> Array:
        from bed_reader import open_bed

        with (
            reading(self._bed, "PLINK genotypes"),
            open_bed(self._bed, iid_count=self.rows, sid_count=self._width, num_threads=1) as bed,
        ):
            calls = bed.read(np.s_[:, positions], dtype="int8", order="F")
        return np.maximum(calls, -1, out=calls)

    def _excess(self, variants: slice) -> Array:
        # A call is two bits: none set for two ALT alleles, both for none, and one otherwise.
        stride = -(-self.rows // 4)
        with reading(self._bed, "PLINK genotypes"):
            size = (variants.stop - variants.start) * stride
            packed = np.fromfile(self._bed, np.uint8, size, offset=3 + variants.start * stride).reshape(
                -1, stride
            )
        packed[:, -1] &= 0xFF >> 2 * (-self.rows % 4)
        return self.rows - np.bitwise_count(packed).sum(axis=1, dtype=np.int64)

    def only(self, names: Sequence[str]) -> PlinkSource:
        """A copy that knows just enough to read these variants, and so is small to send."""
        small = copy.copy(self)
        small.position = {name: self.position[name] for name in names if name in self.position}
        small.names, small.variants = [], []
        small.attributes = small.row_labels = small.family = None
        return small


class VcfSource(GenotypeSource):
    """Holds all calls in memory, as the format has no cheap access by variant."""

    def __init__(self, path: Path) -> None:
        try:
            from cyvcf2 import VCF
        except ImportError:
            raise DataError(
                f"Reading {label_of(path)} needs the cyvcf2 package. Install it with "
                "`pip install cyvcf2`, or convert the file with `plink --make-bed`."
            ) from None
        variants, calls, multiallelic = [], bytearray(), 0
        with reading(path, "VCF"):
            records = VCF(str(path.resolve()))
            try:
                samples = list(records.samples)
                for record in records if samples else ():
                    place = f"{label_of(path)}, variant {record.CHROM}:{record.POS}"
                    if "GT" not in record.FORMAT:
                        raise DataError(f"{place}: there is no GT field. Call genotypes, or remove it.")
                    calls += _alt_counts(record.genotype.array()[:, :-1], place).tobytes()
                    alt = ",".join(record.ALT) or "."
                    variants.append([record.CHROM, record.ID or ".", "0", str(record.POS), alt, record.REF])
                    multiallelic += len(record.ALT) > 1
            finally:
                records.close()
        super().__init__(path, variants, samples)
        self._calls = np.frombuffer(calls, np.int8).reshape(len(variants), len(samples))
        if multiallelic:
            self.notes.append(
                f"{self.label} has {count(multiallelic, 'variant')} with several ALT alleles, which are "
                "counted together. `bcftools norm -m-` would separate them."
            )

    def _read(self, positions: Array) -> Array:
        return self._calls[positions].T


def flip(calls: Array, which: Array) -> Array:
    """`calls` with the other allele counted in the columns `which`."""
    if not which.any():
        return calls
    # 0 and 2 differ in one bit, and they are the even values.
    return calls ^ ((~calls & 1) * (2 * which).astype(np.int8))


def _alt_counts(alleles: Array, place: str) -> Array:
    """`alleles` has a row per sample: -1 for an unknown allele, -2 beyond the sample's ploidy."""
    if alleles.shape[1] > 2:
        raise DataError(f"{place}: a call has more than two alleles. Give polyploid dosages as a table.")
    first, second = alleles[:, 0], alleles[:, -1]
    # A haploid call counts twice, as in PLINK, so that both formats agree on the X chromosome.
    second = np.where(second == -2, first, second)
    return np.where((first < 0) | (second < 0), -1, np.sign(first) + np.sign(second)).astype(np.int8)


def _six_fields(path: Path, numeric: int | None = None) -> list[list[str]]:
    """The lines of a .bim or .fam file. Field `numeric` must be a whole number."""
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (fields := line.split()):
            continue
        if len(fields) != 6:
            cause = f"there are {count(len(fields), 'field')}, where PLINK has 6"
        elif numeric is not None and not fields[numeric].removeprefix("-").isdecimal():
            cause = f"the position {quoted(fields[numeric])} is not a whole number"
        else:
            rows.append(fields)
            continue
        raise DataError(f"{label_of(path)}, line {number}: {cause}. Correct the line.")
    return rows


def _variant_names(variants: list[list[str]]) -> tuple[list[str], list[str]]:
    """A distinct name for every variant, and those of them that had to be made distinct."""
    names = [f"{fields[0]}:{fields[3]}" if fields[1] == "." else fields[1] for fields in variants]
    uses, renamed = Counter(names), []
    for j, name in enumerate(names):
        if uses[name] > 1:
            longer = f"{name}:{variants[j][5]}:{variants[j][4]}"
            names[j] = f"{longer}:{uses[longer] + 1}" if uses[longer] else longer
            uses[longer] += 1
            renamed.append(names[j])
    return names, renamed

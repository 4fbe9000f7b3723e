"""BGEN files of genotype probabilities, with the .sample file beside them."""

from __future__ import annotations

import copy
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl.compute import dosages
from ckdsl.compute.arrays import Array
from ckdsl.data.files import existing, label_of, optional_library, reading
from ckdsl.data.genotypes.endings import sample_file
from ckdsl.data.genotypes.pedigree import Pedigree
from ckdsl.data.genotypes.probabilities import expected_counts
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.source import require_distinct
from ckdsl.data.text import read_text
from ckdsl.errors import DataError, count

_PLINK_NAMES = {"sex": "SEX", "father": "PAT", "mother": "MAT"}
# PLINK joins FID and IID. Only where FID is 0, or a copy, can that be told from an id with an underscore.
_JOINED = re.compile(r"(0)_(.+)|(.+)_(\3)")
# The variants of an open file share its place in it.
_READING = threading.Lock()


class BgenSource(GenotypeSource):
    """A BGEN file, whose variants are read each time that they are asked for. The first allele is REF."""

    def __init__(self, path: Path) -> None:
        self._file = path.resolve()
        self._opened: tuple[Any, list[Any]] | None = None
        reader, records = self._open()
        with reading(path, "BGEN"):
            variants = list(map(_bim_fields, records))
            listed = list(reader.samples) if reader.header.has_sample_ids else None
        super().__init__(path, variants, _samples(path, listed, reader.header.nsamples), dosages=True)

    def __getstate__(self) -> dict[str, Any]:
        """Another process opens the file for itself."""
        return vars(self) | {"_opened": None}

    def _open(self) -> tuple[Any, list[Any]]:
        """The library's reader, and each variant's place in the file."""
        bgen = optional_library("bgen", self._file, extra="bgen")
        if self._opened is None:
            with reading(self._file, "BGEN"):
                reader = bgen.BgenReader(str(existing(self._file)), delay_parsing=True)
                self._opened = reader, list(reader)
        return self._opened

    def _read(self, positions: Array) -> Array:
        codes = np.empty((len(positions), self.rows), np.int8)
        with _READING, reading(self._file, "BGEN"):
            records = self._open()[1]
            for into, j in zip(codes, positions.tolist(), strict=True):
                # A record keeps what it has unpacked, so a copy is read and dropped.
                record = copy.copy(records[j])
                place = f"{self.label}, variant {record.chrom}:{record.pos}"
                into[:] = dosages.encode(_alt_dosages(record, place))
                if into.min() == dosages.OUTSIDE:
                    raise DataError(f"{place}: its probabilities do not sum to 1. Write the file again.")
        return codes.T


def _bim_fields(record: Any) -> list[str]:
    name = next((name for name in (record.rsid, record.varid) if name not in ("", ".")), ".")
    reference, *others = record.alleles
    return [record.chrom or "0", name, "0", str(record.pos), ",".join(others) or ".", reference]


def _alt_dosages(record: Any, place: str) -> Array:
    """Each sample's expected count of the alleles but the first. A haploid one's counts twice."""
    ploidy, alleles = record.ploidy, len(record.alleles)
    if ploidy.max() > 2:
        raise DataError(f"{place}: a sample has more than two alleles. Give polyploid dosages as a table.")
    if record.is_phased:
        references = record.probabilities[:, ::alleles]
        second = np.where(ploidy == 2, references[:, -1], references[:, 0])
        return 2 - references[:, 0] - second
    if alleles == 2 and ploidy.min() == 2 and record.layout == 2:
        return record.alt_dosage
    return expected_counts(record.probabilities, alleles)


def _samples(path: Path, listed: list[str] | None, size: int) -> list[str] | Pedigree:
    """Those of the .sample file, or else the ones `listed` in the BGEN file itself."""
    file = sample_file(path)
    if file.exists():
        pedigree = _pedigree(file)
        if len(pedigree.rows) != size:
            raise DataError(
                f"{label_of(path)} has {count(size, 'sample')}, but {label_of(file)} lists "
                f"{len(pedigree.rows):,}. Check that the two files are complete and belong together."
            )
        joined = ["_".join(fields[:2]) for fields in pedigree.rows]
        if listed and any(
            ids != listed and sorted(ids) == sorted(listed) for ids in (pedigree.people, joined)
        ):
            raise DataError(
                f"{label_of(file)} lists the samples of {label_of(path)} in another order. Restore the "
                "order, or move that file away."
            )
        return pedigree
    if listed is None:
        raise DataError(
            f"{label_of(path)} does not name its samples. Put its .sample file beside it, as "
            f"{label_of(file)}."
        )
    pairs = [[part for part in pair.groups() if part] for pair in map(_JOINED.fullmatch, listed) if pair]
    return Pedigree(path, ["FID", "IID"], pairs, [1] * size) if len(pairs) == size else listed


def _pedigree(path: Path) -> Pedigree:
    """A .sample file has a line of names, a line of types, and then a line for each sample."""
    lines = {
        number: fields
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if (fields := line.split())
    }
    if len(lines) < 2 or list(lines.values())[1][0] != "0":
        raise DataError(
            f"{label_of(path)}: its second line must give the types of the columns, as in `0 0 0 D`. Add it."
        )
    names, types, *rows = lines.values()
    for number, fields in lines.items():
        if len(fields) != len(names):
            raise DataError(
                f"{label_of(path)}, line {number}: there are {count(len(fields), 'field')}, "
                f"where the header has {len(names)}. Correct the line."
            )
    kept = [j for j, name in enumerate(names) if name.lower() != "missing" or types[j] != "0"]
    ids = ["FID", "IID"] if len(kept) > 1 and types[kept[1]] == "0" else ["IID"]
    header = ids + [_PLINK_NAMES.get(names[j].lower(), names[j]) for j in kept[len(ids) :]]
    require_distinct(header, label_of(path))
    kinds = {name: types[j].upper() for name, j in zip(header, kept, strict=True)}
    cells = [[fields[j] for j in kept] for fields in rows]
    labels = [name for name in header if kinds[name] == "D"]
    covariates = [name for name in header if kinds[name] in ("D", "C")]
    return Pedigree(path, header, cells, list(lines)[2:], labels, covariates)

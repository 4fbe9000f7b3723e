"""From a file's ending to the reader of its genotypes, or to the command that converts it."""

from __future__ import annotations

import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from ckdsl.data.files import extension, label_of
from ckdsl.data.genotypes.endings import BGEN, EXPORTS, PGEN, PLINK, VCF, is_phenotype_bed
from ckdsl.data.genotypes.exports import exported_genotypes
from ckdsl.data.genotypes.hapmap import hapmap_genotypes, is_hapmap
from ckdsl.data.genotypes.oxford import BgenSource
from ckdsl.data.genotypes.plink import BedSource, PgenSource
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.genotypes.vcf import read_vcf
from ckdsl.data.source import Source
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import DataError

Wanted = Literal["calls", "dosages", "letters"]
"""What is asked of a file that has several readings: its allele counts, its dosages, or its own text."""

_CONVERTED = {
    ".gen": ("Oxford GEN", "plink2 --gen {file} ref-first --sample {stem}.sample --make-pgen"),
    ".ped": ("PLINK's PED", "plink --file {stem} --make-bed"),
    ".tped": ("PLINK's TPED", "plink --tfile {stem} --make-bed"),
}
_UNPACKERS = {".bz2": "bunzip2", ".xz": "unxz", ".zip": "unzip", ".zst": "unzstd"}


def open_genotypes(path: Path, wanted: Wanted) -> GenotypeSource | None:
    """The source of a genotype file that is no plain table; None for any other file."""
    ending, label = extension(path), label_of(path)
    if ending in PLINK and is_phenotype_bed(path):
        return None
    if ending in _CONVERTED:
        form, command = _CONVERTED[ending]
        stem = shlex.quote(label[: label.lower().rindex(ending)])
        command = command.format(file=shlex.quote(label), stem=stem)
        raise DataError(
            f"{label} is in the {form} format, which is not read. Convert it with `{command} --out "
            f"converted`."
        )
    if ending in (*PLINK, *PGEN, BGEN) and path.suffix.lower() != ending:
        form, beside = (
            ("BGEN", "") if ending == BGEN else ("PLINK", ", and the two files beside it if they are packed")
        )
        raise DataError(
            f"{label} is a compressed {form} file, whose variants cannot be read one by one. Unpack it with "
            f"`{_UNPACKERS.get(path.suffix.lower(), 'gunzip')} {shlex.quote(label)}`{beside}."
        )
    if ending in PLINK:
        return BedSource(path)
    if ending in PGEN:
        return PgenSource(path, dosages=wanted == "dosages")
    if ending in VCF:
        return read_vcf(path, dosages=wanted == "dosages")
    return BgenSource(path) if ending == BGEN else None


def is_export(path: Path) -> bool:
    """Whether a text table's name says that it holds genotypes."""
    return any(ending.lower() in EXPORTS for ending in path.suffixes)


def as_genotypes(table: TableSource, expected: Collection[str], wanted: Wanted) -> Source:
    """The genotypes of a table that has the header of PLINK's exports or of HapMap, or else the table itself.

    `expected` are the names and patterns that the model mentions.
    """
    if is_hapmap(table):
        return table if wanted == "letters" else hapmap_genotypes(table, expected) or table
    return exported_genotypes(table, expected, dosages=wanted == "dosages") or table

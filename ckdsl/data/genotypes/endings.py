"""The endings of genotype files, and the files that belong together. Imports nothing heavy."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

PLINK = (".bed", ".bim", ".fam")
PGEN = (".pgen", ".pvar")
VCF = (".vcf", ".bcf")
BGEN = ".bgen"
EXPORTS = (".raw", ".traw", ".hmp", ".geno")


def sample_file(path: Path) -> Path:
    """Where the samples of a BGEN file are listed, if not only in itself."""
    return path.with_suffix(".sample")


def is_phenotype_bed(path: Path) -> bool:
    """Whether a .bed file is the text that QTL programs take, with a row for each gene, and not PLINK's."""
    from xopen import xopen

    with suppress(Exception), xopen(path, "rb", threads=0) as stream:  # Its reader says what is wrong.
        return bool(re.match(rb"(?i)#?chr(om(osome)?)?\s", stream.read(20)))
    return False


def genotype_files(path: Path) -> list[Path] | None:
    """The files of the set that `path` is one of, such as PLINK's three. None if it stands alone."""
    if path.suffix.lower() in PLINK and not is_phenotype_bed(path):
        return [path.with_suffix(ending) for ending in PLINK]
    if path.suffix.lower() in PGEN:
        forms = ([".pgen"], [".pvar", ".pvar.zst", ".bim"], [".psam", ".fam"])
        choices = ([path.with_suffix(ending) for ending in endings] for endings in forms)
        return [next(filter(Path.exists, files), files[0]) for files in choices]
    if path.suffix.lower() == BGEN and sample_file(path).exists():
        return [path, sample_file(path)]
    return None

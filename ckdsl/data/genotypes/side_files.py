"""Phenotype and covariate files by PLINK's conventions: FID and IID first, perhaps no header, and -9."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ckdsl.data.cells import MISSING_SPELLINGS, are_numbers, quoted
from ckdsl.data.files import extension
from ckdsl.data.genotypes.pedigree import BOOKKEEPING, NO_CATEGORY
from ckdsl.data.joins.ids import FAMILY, PERSON, plink_column, role_of
from ckdsl.data.source import Source
from ckdsl.data.tables.delimited import split
from ckdsl.data.tables.grid import TOP, Grid
from ckdsl.data.tables.layouts import rotated_cross
from ckdsl.data.tables.table import TableSource, read_grid
from ckdsl.data.text import read_utf8
from ckdsl.errors import DataError, listing

_STEMS = {".pheno": "PHENO", ".phen": "PHENO", ".phe": "PHENO", ".cov": "COVAR", ".covar": "COVAR"}
_STEMS |= {".qcovar": "COVAR", ".eigenvec": "PC"}
# A first line of a variant, its two alleles and the samples' dosages, as GEMMA takes it.
_BIMBAM, _BIMBAM_CELLS = re.compile(r"\S+( [ACGTXY]+){2}( ([012](\.\d*)?|NA|\?\??)){10,}"), 30
_HEADER = re.compile(r"#?FID IID\b|#IID\b", re.IGNORECASE)


def open_table(
    path: Path, expected: Collection[str], genotypes: Sequence[Source], encoding: str | None
) -> TableSource:
    """A text file or a workbook. The samples of `genotypes` tell a first row of values from a header."""
    if extension(path) == ".json":
        raise DataError(
            f"{path.name} is JSON, which is not read as a table. A summary serves only run, explain, "
            "pvalues and repeat. Give the rows here, as a CSV file for instance."
        )
    people = {
        person
        for source in genotypes
        if source.row_labels is not None
        for person in source.row_labels.tolist()
    }
    grid = rotated_cross(read_grid(path, expected, encoding))
    if grid.separator == "\t" and _mixes_tabs_and_spaces(grid, path, people):
        grid = replace(split(read_utf8(path, expected, encoding)[0], grid.label, " "), warnings=grid.warnings)
    if _BIMBAM.fullmatch(" ".join(grid.row(0)[:_BIMBAM_CELLS])):
        raise DataError(
            f"{grid.label} is in the BIMBAM format, which does not name its samples and is not read. Add a "
            "header line: SNP, A1, A2, and then the samples' ids. Give the phenotypes a column of those ids."
        )
    start = int(grid.comments.argmin())
    for i in range(min(start + 1, len(grid))):
        if (names := grid.row(i))[0].upper() in ("#FID", "#IID"):
            first = names[0] if names[0] in expected else names[0][1:]
            source = TableSource(grid, path, header=(i, [first, *names[1:]]))
            source.plink = True
            return source
        if names[0].lower() in ("#chr", "#chrom") and names[0] not in expected:
            return TableSource(grid, path, header=(i, [names[0][1:], *names[1:]]))
    first_row = _first_person(grid, path, expected, people)
    if first_row is None:
        return TableSource(grid, path, expected)
    stem = _STEMS.get(extension(path)) or ("COVAR" if "cov" in path.name.lower() else "PHENO")
    body = grid.take(slice(first_row, None))
    names = [FAMILY, PERSON, *(f"{stem}{j + 1}" for j in range(body.take(slice(1)).extents[0] - 2))]
    source = TableSource(body, path, header=(-1, names))
    source.notes.append(f"{source.label} has no header, so its columns have PLINK's names: {listing(names)}.")
    return source


def _top(grid: Grid) -> list[list[str]]:
    rows = (grid.row(i)[: grid.extents[i]] for i in range(len(grid)))
    return [row for row in rows if not row[0].startswith("#") or _HEADER.match(" ".join(row))]


def _mixes_tabs_and_spaces(grid: Grid, path: Path, people: set[str]) -> bool:
    """PLINK takes any white space for a separator, so its files often have both kinds."""
    if not people and extension(path) not in _STEMS and not _HEADER.match(" ".join(grid.row(0)[:2])):
        return False
    rows = _top(grid.take(slice(TOP)))
    words = [" ".join(row).split() for row in rows]
    if len(set(map(len, words))) != 1 or all(len(a) >= len(b) for a, b in zip(rows, words, strict=True)):
        return False
    return bool(_HEADER.match(" ".join(words[0]))) or extension(path) in _STEMS or words[0][1] in people


def _first_person(grid: Grid, path: Path, expected: Collection[str], people: set[str]) -> int | None:
    """The first row of a file that has FID, IID and values but no header; None for any other file."""
    if not people and extension(path) not in _STEMS:
        return None
    top = grid.take(slice(TOP))
    plain = np.flatnonzero(~top.comments).tolist()
    rows = [top.row(i)[: top.extents[i]] for i in plain]
    # Titles have fewer cells than the rows, or are text where those have numbers and so pass for a header.
    while rows and len(rows[0]) < min(3, len(rows[-1])):
        del rows[0], plain[0]
    if not rows or len(first := rows[0]) < 3 or not first[0] or role_of(first[0]) in (FAMILY, PERSON):
        return None
    if plain[0] and top.extents[plain[0] - 1] >= len(first) and set(top.row(plain[0] - 1)) & set(expected):
        return None
    if not set(first).isdisjoint(expected):
        return None
    values = are_numbers([cell for cell in first[2:] if cell not in MISSING_SPELLINGS] or ["0"])
    known = sum(row[1] in people for row in rows if len(row) > 1)
    listed = extension(path) in _STEMS or (
        2 * known > len(rows) and len({tuple(r[:2]) for r in rows}) == len(rows)
    )
    return plain[0] if listed and (values.all() or first[1] in people) else None


def apply_conventions(source: Source, *, beside_genotypes: bool) -> None:
    """Mark a table that has PLINK's ids: -9 and NONE are missing in it, and those columns are not data."""
    bookkeeping = family, person = [plink_column(source, FAMILY), plink_column(source, PERSON)]
    if person is None:
        return
    if not (family or source.plink or person.startswith("#")):
        if not beside_genotypes:
            return
        source.notes.append(f"{source.label} has the column {person}, so -9 is missing in it, as in PLINK.")
    source.plink = True
    if NO_CATEGORY not in source.missing and (labeled := _with_no_category(source)):
        source.warnings.append(
            f"{source.label}: as in PLINK 2, {NO_CATEGORY} is missing in {listing(labeled, 4)}. If it is a "
            "label, spell it 'none'."
        )
        source.missing |= {NO_CATEGORY}
    source.missing |= {"-9"}
    names = source.names[:7]
    bookkeeping += [name for name in ("SID", "PAT", "MAT") if name in names]
    if {"PAT", "MAT"} <= set(names) or (source.path is not None and extension(source.path) == ".psam"):
        bookkeeping += [name for name in (*BOOKKEEPING[4:], "PHENOTYPE") if name in names]
    source.bookkeeping = [name for name in bookkeeping if name]


def _with_no_category(source: Source) -> list[str]:
    """The columns of a text table that have PLINK 2's missing label, quoted."""
    if not isinstance(source, TableSource):
        return []
    names = [name for name in source.names if role_of(name) not in (FAMILY, PERSON)]
    return [
        quoted(name) for name in names if not source.holds_floats(name) and NO_CATEGORY in source.texts(name)
    ]

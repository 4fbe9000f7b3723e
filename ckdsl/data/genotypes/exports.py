"""The text files in which PLINK exports counts or dosages: .raw, and .traw with a line for each variant."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.dosages import OUTSIDE, PER_ALLELE, encode
from ckdsl.data.genotypes.pedigree import BOOKKEEPING, Pedigree
from ckdsl.data.genotypes.variants import HeldGenotypes, not_a_dosage
from ckdsl.data.tables.table import TableSource

_RAW = [*BOOKKEEPING[:5], "PHENOTYPE"]
_TRAW = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT"]
_COUNTED = re.compile(r"(.+)_([^_()]+)(?:\(/(.+)\))?")


def exported_genotypes(
    table: TableSource, expected: Collection[str], *, dosages: bool
) -> HeldGenotypes | None:
    """The genotypes in an exported table. None for any other, and for `dosages` that are not wanted."""
    lead, call_columns = table.names[:6], table.names[6:]
    if not call_columns or lead not in (_RAW, _TRAW):
        return None
    if lead == _TRAW:
        return _by_variant(table, call_columns, dosages)
    matches = [match for name in call_columns if (match := _COUNTED.fullmatch(name)) and match[2] != "HET"]
    if len(matches) < len(call_columns) or _named_with_alleles(matches, expected):
        return None
    if (read := _cells(table, call_columns, dosages)) is None:
        return None
    cells, dosages = read
    assert table.path is not None
    rows = list(map(list, zip(*map(table.texts, lead), strict=True)))
    variants = [["0", match[1], "0", "0", match[2], match[3] or "0"] for match in matches]
    people = Pedigree(table.path, lead, rows, table.body.lines.tolist())
    source = HeldGenotypes(table.path, variants, people, cells.T, dosages=dosages)
    assert source.attributes is not None
    source.attributes = source.attributes[["chr"]]
    source.warnings += table.warnings
    source.notes += [*table.notes, f"{table.label} has no map, so all its variants are on chromosome 0."]
    return source


def _named_with_alleles(columns: list[re.Match[str]], expected: Collection[str]) -> bool:
    """Whether the model has a name, or a pattern, that fits only the header's own `rs1_A`."""
    with_allele, bare = ([match[k] for match in columns] for k in (0, 1))
    patterns = [word for word in expected if re.search(r"[*?\[]", word)]
    return not set(with_allele).isdisjoint(expected) or any(
        fnmatch.filter(with_allele, word) and not fnmatch.filter(bare, word) for word in patterns
    )


def _cells(table: TableSource, names: list[str], dosages: bool) -> tuple[Array, bool] | None:
    """These columns as calls, or else as `dosages` if those are wanted; and whether they are dosages."""
    codes = np.empty((table.rows, len(names)), np.int8, order="F")
    called = True
    for part in chunks(len(names), table.rows):
        values = table.floats(names[part])
        called = called and bool((np.isin(values, (0, 1, 2)) | np.isnan(values)).all())
        if not called and not dosages:
            return None
        codes[:, part] = encode(values)
    if called:
        return np.floor_divide(codes, PER_ALLELE, out=codes), False
    if codes.min() == OUTSIDE:
        row, column = np.argwhere(codes == OUTSIDE)[0].tolist()
        raise not_a_dosage(table, row, names[column])
    return codes, True


def _by_variant(table: TableSource, samples: list[str], dosages: bool) -> HeldGenotypes | None:
    if not all(map(str.isdecimal, table.texts("POS"))) or (read := _cells(table, samples, dosages)) is None:
        return None
    cells, dosages = read
    assert table.path is not None
    variants = list(map(list, zip(*map(table.texts, _TRAW), strict=True)))
    # A sample is FID_IID, which can be taken apart if it has one underscore, or two halves that are the same.
    pairs = [re.fullmatch(r"([^_]+)_([^_]+)|(0)_(.+)|(.+)_(\5)", sample) for sample in samples]
    rows = [[part for part in pair.groups() if part] for pair in pairs if pair]
    people = Pedigree(table.path, ["FID", "IID"], rows, [1] * len(rows)) if all(pairs) else samples
    return HeldGenotypes(table.path, variants, people, np.ascontiguousarray(cells), dosages=dosages)

"""HapMap's text format, as TASSEL and GAPIT write it: a line for each variant, with its calls in letters."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from itertools import compress

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.data.cells import MISSING_SPELLINGS, quoted
from ckdsl.data.genotypes.variants import HeldGenotypes
from ckdsl.data.tables.grid import TOP
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import DataError, count, listing

# The columns that are not samples, by the letters of their names.
_NEEDED = (r"rs(id)?", r"(snp)?alleles", r"chr(om)?", r"pos(ition)?")
_OTHERS = r"strand|assembly|genomebuild|center|(prot|assay|panel)(lsid)?|qccode"
_ALLELES = "ACGT+-"
_UNKNOWN = len(_ALLELES)
# One letter for both alleles: IUPAC's codes, and TASSEL's 0 for an insertion beside a deletion.
_ONE_LETTER = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}
_TWO_LETTERS = re.compile(r"([ACGTN+-])[/|]?([ACGTN+-])")
# With a larger share of other cells, the calls are in a code of their own, such as A, H and B.
_MOST_STRAY = 0.05
# A table about markers may have a few columns of alleles.
_FEWEST_SAMPLES = 5


def _named(table: TableSource, form: str) -> list[str]:
    """The columns whose names, less case and punctuation, have this form."""
    return [name for name in table.names if re.fullmatch(form, re.sub(r"[\W_]", "", name).lower())]


def is_hapmap(table: TableSource) -> bool:
    """Whether the table has HapMap's header."""
    return any(name.lower().endswith("alleles") for name in table.names) and all(
        len(_named(table, form)) == 1 for form in _NEEDED
    )


def hapmap_genotypes(table: TableSource, expected: Collection[str]) -> HeldGenotypes | None:
    """The allele counts of a table with HapMap's header.

    None if its calls are not nucleotides, or if the `expected` names of the model take it as it stands.
    """
    name, listed, chromosome, position = (_named(table, form)[0] for form in _NEEDED)
    samples, remarks = _samples(table, {name, listed, chromosome, position, *_named(table, _OTHERS)})
    if len(samples) < _FEWEST_SAMPLES or not {name, *samples}.isdisjoint(expected):
        return None
    if (read := _calls(table, samples, table.texts(listed))) is None:
        return None
    calls, alleles = read
    positions = table.floats([position])[:, 0]
    if np.isinf(positions).any():
        raise table.not_a_number(int(np.isinf(positions).argmax()), position)
    # A line with neither alleles nor calls, such as one of totals, is no variant.
    kept = np.flatnonzero((np.array(table.texts(listed), object) != "") | (calls.max(axis=1) >= 0))
    names, chromosomes = table.texts(name), _chromosomes(table, chromosome)
    places = np.nan_to_num(positions).round().astype(np.int64).tolist()
    variants = [[chromosomes[j], names[j] or ".", "0", str(places[j]), *alleles[j]] for j in kept.tolist()]
    assert table.path is not None
    source = HeldGenotypes(table.path, variants, samples, calls[kept])
    if (np.nan_to_num(positions) % 1).any():
        assert source.attributes is not None
        source.attributes["pos"] = np.nan_to_num(positions[kept])
    source.notes += table.notes
    source.warnings += table.warnings
    if example := _perhaps_thousands(table.texts(position), positions):
        source.warnings.append(
            f"{table.label}: positions such as {quoted(example)} are read as decimals. If that sign "
            "separates thousands, save the file without it."
        )
    if skipped := np.setdiff1d(np.arange(table.rows), kept).tolist():
        source.warnings.append(
            f"{table.row_place(skipped[0])}: {count(len(skipped), 'line')} with neither alleles nor calls, "
            "from this one on, left out."
        )
    if remarks:
        source.warnings.append(
            f"{table.label}: there are no calls in {listing(list(map(quoted, remarks)), 4)}, so that is not "
            "read as a sample."
        )
    return source


def _perhaps_thousands(texts: list[str], positions: Array) -> str | None:
    """A position such as 5.000 that was read as 5, unless another shows that the sign marks decimals."""
    signed = [text for text in texts if "." in text or "," in text]
    if not signed or np.nanmax(positions, initial=0) >= 1000:
        return None
    return signed[0] if all(re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text) for text in signed) else None


def _samples(table: TableSource, about: set[str]) -> tuple[list[str], list[str]]:
    """The columns of samples, and those of remarks, which have text and no call among their first cells."""
    names = [name for name in table.names if name not in about]
    if not names:
        return [], []
    firsts = _pairs(table, slice(TOP), table.columns[table.positions(names)])[:, :, 0]
    remarks = (firsts < 0).any(axis=0) & ((firsts < 0) | (firsts == _UNKNOWN)).all(axis=0)
    return list(compress(names, ~remarks)), list(compress(names, remarks))


def _chromosomes(table: TableSource, name: str) -> list[str]:
    """As a .bim file has them: 1 for a spreadsheet's 1.0, and 0 if unknown."""
    pairs = zip(table.texts(name), table.floats([name])[:, 0].tolist(), strict=True)
    return [
        "0"
        if math.isnan(number)
        else str(int(number))
        if number.is_integer() and not text.isdecimal()
        else text
        for text, number in pairs
    ]


def _calls(table: TableSource, samples: list[str], listed: list[str]) -> tuple[Array, list[list[str]]] | None:
    """The counts (variants, samples), and each variant's ALT and REF. None if they are in another code."""
    calls = np.empty((table.rows, len(samples)), np.int8)
    alleles, strays, first_stray, has_bases = [], 0, None, False
    for run in chunks(table.rows, 8 * len(samples)):
        pairs = _pairs(table, run, table.columns[table.positions(samples)])
        stray = pairs[:, :, 0] < 0
        strays += int(stray.sum())
        has_bases |= bool((~stray & (pairs[:, :, 0] < _ALLELES.index("+"))).any())
        if first_stray is None and stray.any():
            first_stray = np.argwhere(stray)[0] + [run.start, 0]
        for j, variant_pairs in enumerate(np.where(pairs < 0, _UNKNOWN, pairs), run.start):
            calls[j], *named = _counts(variant_pairs, listed[j])
            alleles.append(named)
    if first_stray is None:
        return calls, alleles
    if strays > _MOST_STRAY * calls.size or not has_bases:
        return None
    row, sample = int(first_stray[0]), samples[first_stray[1]]
    raise DataError(
        f"{table.place(row, sample)}: {quoted(table.texts(sample)[row])} is not a call such as AG or R. "
        "Correct it, or write NN if it is missing."
    )


def _pairs(table: TableSource, rows: slice, columns: Array) -> Array:
    """(variants, samples, 2): each call's alleles by their places in `_ALLELES`, or -1 if it is no call."""
    encoded = table.body.take(rows).columns(columns).dictionary_encode()
    meanings = np.array(list(map(_pair, encoded.dictionary.to_pylist())), np.int8)
    return meanings[encoded.indices.to_numpy().reshape(len(columns), -1).T]


def _pair(cell: str) -> list[int]:
    text = cell.upper()
    if match := _TWO_LETTERS.fullmatch(_ONE_LETTER.get(text, 2 * text if len(text) == 1 else text)):
        return [(_ALLELES + "N").index(letter) for letter in match.groups()]
    return [_UNKNOWN] * 2 if cell in MISSING_SPELLINGS or text in ("00", "./.") else [-1] * 2


def _counts(pairs: Array, listed: str) -> tuple[Array, str, str]:
    """One variant's counts, its ALT and its REF. REF is the first `listed` allele that the calls have."""
    stated = [allele for allele in listed.upper().split("/") if allele in list(_ALLELES)]
    absent = pairs == _UNKNOWN
    # A dash is a deletion only where the variant is said to have one.
    if {"+", "-"}.isdisjoint(stated):
        absent |= pairs == _ALLELES.index("-")
    absent = absent.any(axis=1)
    times = np.bincount(pairs[~absent].ravel(), minlength=len(_ALLELES))
    seen = [_ALLELES[k] for k in np.argsort(-times, kind="stable") if times[k]]
    if len(stated) == 2 and set(seen) <= set(stated):
        reference, *others = stated
    else:
        reference, *others = dict.fromkeys([*(allele for allele in stated if allele in seen), *seen]) or ["0"]
    counts = (pairs != _ALLELES.find(reference)).sum(axis=1)
    return np.where(absent, -1, counts), ",".join(others) or "0", reference

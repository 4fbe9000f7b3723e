"""Further spellings of a missing cell: those of the `missing` statement, and PLINK's -9."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import CODE, MISSING, NUMBER, Notation, matches, quoted, strings
from ckdsl.data.source import Factor, Source, Vocabulary
from ckdsl.errors import listing


def code_values(codes: Collection[str]) -> Array:
    """The numbers among `codes`, which match a cell by value: -9 is also -9.0.

    A fraction such as 99.9 also matches what single precision makes of it.
    """
    texts = strings(sorted(codes))
    values, kinds = Notation().parse(texts)
    values = values[(kinds == NUMBER) & ~matches(texts, CODE)]
    return np.concatenate([values, values[np.modf(values)[0] != 0].astype(np.float32)])


def blanked(source: Source, names: Sequence[str], factor: Factor, codes: Collection[str]) -> Factor:
    """The factor with these `codes` as missing cells. Its `source` keeps count of them, for these `names`."""
    vocabulary = factor.vocabulary
    if not codes or not (is_code := _are_codes(vocabulary, codes)).any():
        return factor
    numbers = np.where(is_code, np.nan, vocabulary.numbers)
    for entry in np.flatnonzero(is_code).tolist():
        value = vocabulary.numbers[entry]
        code = vocabulary.texts[entry]
        cells = (factor.index == entry).sum(axis=0)
        for j in np.flatnonzero(cells).tolist():
            name = names[factor.columns[j]]
            source.blanked.setdefault(name, {})[code] = int(cells[j])
            if name not in source.missing_in and _lies_among(value, numbers[factor.index[:, j]]):
                source.blanked_values[name] = code
    vocabulary = replace(
        vocabulary,
        numbers=numbers,
        kinds=np.where(is_code, MISSING, vocabulary.kinds),
        spellings=None if vocabulary.spellings is None else np.where(is_code, "", vocabulary.spellings),
        stated=None if vocabulary.stated is None else vocabulary.stated & ~is_code,
    )
    return replace(factor, vocabulary=vocabulary)


def _are_codes(vocabulary: Vocabulary, codes: Collection[str]) -> Array:
    is_code = np.isin(vocabulary.numbers, code_values(codes)) & (vocabulary.kinds == NUMBER)
    if vocabulary.spellings is not None:
        is_code[:-1] &= ~matches(strings(vocabulary.spellings[:-1]), CODE)
        is_code |= np.array([text in codes for text in vocabulary.spellings.tolist()])
    return is_code


def _lies_among(value: float, others: Array) -> bool:
    """Whether the others lie on both sides. Only among whole numbers is a real value likely to be a code."""
    others = others[np.isfinite(others)]
    return bool((others < value).any() and (others > value).any() and not (others % 1).any())


def blanking_warnings(source: Source) -> list[str]:
    """A warning if a code for all the columns has blanked what look like real values of some."""
    cells = [
        f"{source.blanked[name][code]:,} of {code} in {quoted(name)}"
        for name, code in source.blanked_values.items()
    ]
    if not cells:
        return []
    return [
        f"{source.label}: cells are read as missing though they lie among their column's other values "
        f"({listing(cells, 4)}). If they are real, name the columns that have the code: missing [CODE] in "
        "[COLUMNS]"
    ]

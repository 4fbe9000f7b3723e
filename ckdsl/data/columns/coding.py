"""Columns as state codes, with the labels that give back the data's own values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data.amounts import LIMIT
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT, TRUTH, Notation, matches, spell, strings
from ckdsl.data.columns.spellings import MOST_STEPS, is_scale
from ckdsl.data.source import Factor, Vocabulary

UNDECLARED = -2
# Among a few whole numbers, a word in so many cells is a slip. A commoner one is a label, as they are.
_CELLS_PER_SLIP = 20


@dataclass(frozen=True, eq=False)
class StateCodes:
    """`labels[j][values[:, j]]` is column `j`, except where `values` is -1 for a missing cell."""

    values: Array
    labels: list[Array]
    ordered: Array


@dataclass(frozen=True, eq=False)
class Recoding:
    """One way to code the columns `members` of a factor: entry `used[i]` gets `codes[i]`."""

    members: Array
    used: Array
    codes: Array
    labels: Array
    ordered: bool


BadCell = Callable[[int, int], Exception]
"""Makes the error for the cell at a row and a column of the factor."""


def code_type(states: int) -> type[np.signedinteger[Any]]:
    """The narrowest signed integer type that holds the codes of this many states."""
    return np.int8 if states <= 128 else np.int16 if states <= 32768 else np.int32


def codings(factor: Factor, states: Sequence[str] | None, bad_cell: BadCell) -> Iterator[Recoding]:
    """The codings of a factor's columns, by the declared `states` or else by each column's own values."""
    declared = None if states is None else Vocabulary.of_texts(strings(list(states)), Notation())
    for members, used in _alike(factor):
        if declared is not None:
            coding = _by_states(factor.vocabulary, members, used, declared)
            refused = used[coding.codes == UNDECLARED]
        else:
            coding = _by_values(factor.vocabulary, members, used)
            refused = _not_numbers(factor.vocabulary, used)
        for j in members.tolist() if len(refused) else ():
            column = factor.index[:, j]
            wrong = np.isin(column, refused)
            if wrong.any() and (declared is not None or _is_numeric(factor.vocabulary, column)):
                raise bad_cell(int(wrong.argmax()), j)
        yield coding


def recode(factor: Factor, coding: Recoding) -> Array:
    """The codes of the coding's columns."""
    index = factor.index
    if len(coding.members) < index.shape[1]:
        index = index[:, coding.members]
    if np.array_equal(coding.used, coding.codes):
        return index
    table = np.empty(len(factor.vocabulary), code_type(len(coding.labels)))
    table[coding.used] = coding.codes
    return table.take(index.T).T


def _alike(factor: Factor) -> Iterator[tuple[Array, Array]]:
    """Groups of columns that use the same entries, with those entries; -1 stands for the missing one."""
    size, width = len(factor.vocabulary), factor.index.shape[1]
    if factor.vocabulary.complete and size == 4:
        yield np.arange(width), np.arange(-1, size - 1)
    elif size < 64 and width > 1:
        bits = np.left_shift(1, factor.index + 1, dtype=np.int64 if size > 14 else np.int16)
        patterns = np.bitwise_or.reduce(bits, axis=0).astype(np.int64)
        for pattern in np.unique(patterns):
            yield np.flatnonzero(patterns == pattern), np.flatnonzero(pattern >> np.arange(size) & 1) - 1
    else:
        for j in range(width):
            yield np.array([j]), np.sort(pd.unique(factor.index[:, j]))


def _present(vocabulary: Vocabulary, used: Array) -> Array:
    """Which of the entries are values. Beside a plus sign, a minus sign is one too."""
    present = (vocabulary.kinds[used] != MISSING) | vocabulary.are_stated(used)
    if vocabulary.spellings is not None and "+" in vocabulary.spellings[used[vocabulary.kinds[used] == TEXT]]:
        present |= vocabulary.spellings[used] == "-"
    return present


def _by_values(vocabulary: Vocabulary, members: Array, used: Array) -> Recoding:
    present = _present(vocabulary, used)
    entries = used[present]
    stated = bool(vocabulary.are_stated(entries).any())
    all_numbers = bool((vocabulary.kinds[entries] <= TRUTH).all())
    numeric = all_numbers and not (stated and vocabulary.spellings is not None)
    keys = vocabulary.numbers[entries] if numeric else vocabulary.texts[entries]
    if numeric and vocabulary.complete:
        keys = np.concatenate([keys, vocabulary.numbers[:3]])
    distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    if vocabulary.ranked or (all_numbers and not numeric):
        # Unlabeled rows may hold a category that the labeled rows lack: it still has its place among them.
        all_keys = (vocabulary.numbers if numeric else vocabulary.texts).tolist()
        ranks = (
            [all_keys.index(key) for key in distinct.tolist()]
            if vocabulary.ranked
            else vocabulary.numbers[entries[first]]
        )
        order = np.argsort(ranks, kind="stable")
        distinct, first, inverse = distinct[order], first[order], np.argsort(order)[inverse]
    if numeric and vocabulary.dtype == object:
        distinct = vocabulary.texts[entries[first]]
    elif numeric:
        distinct = _typed(distinct, vocabulary, entries)
    codes = np.full(len(used), -1)
    codes[present] = inverse[: len(entries)]
    return Recoding(
        members, used, codes, labels=distinct, ordered=(numeric and not stated) or vocabulary.ranked
    )


def _by_states(vocabulary: Vocabulary, members: Array, used: Array, states: Vocabulary) -> Recoding:
    names, values = states.texts[:-1], states.numbers[:-1]
    by_value = {value: code for code, value in reversed(list(enumerate(values.tolist())))}
    codes = np.array([by_value.get(value, UNDECLARED) for value in vocabulary.numbers[used].tolist()])
    codes[vocabulary.kinds[used] == MISSING] = -1
    if vocabulary.spellings is not None:
        by_text = {name: code for code, name in enumerate(names)}
        codes = np.array([by_text.get(*pair) for pair in zip(vocabulary.spellings[used], codes, strict=True)])

    entries = used[codes >= 0]
    labels = names.copy()
    if vocabulary.dtype == object or (
        vocabulary.spellings is not None and vocabulary.are_stated(entries).any()
    ):
        labels[codes[codes >= 0]] = vocabulary.texts[entries]
    elif not np.isnan(values).any() and len(set(values)) == len(values):
        labels = _typed(values, vocabulary, entries)
    elif vocabulary.spellings is None:
        numeric = ~np.isnan(values)
        labels[numeric] = _typed(values[numeric], vocabulary, entries).tolist()
    return Recoding(members, used, codes, labels, ordered=True)


def _typed(numbers: Array, vocabulary: Vocabulary, entries: Array) -> Array:
    """`numbers` in the data's own type, if that can hold them."""
    truths = len(entries) > 0 and (vocabulary.kinds[entries] == TRUTH).all()
    dtype = vocabulary.dtype if vocabulary.dtype is not None else bool if truths else np.int64
    with np.errstate(invalid="ignore", over="ignore"):
        for candidate in (dtype, np.int64):
            if np.array_equal(cast := numbers.astype(candidate), numbers):
                return cast
    return numbers


def _not_numbers(vocabulary: Vocabulary, used: Array) -> Array:
    """The entries that would be mistakes in a numeric column."""
    kinds = vocabulary.kinds[used]
    if vocabulary.categorical or vocabulary.are_stated(used).any():
        return used[:0]
    return used[np.isinf(vocabulary.numbers[used]) | (kinds == TEXT) | (kinds == DOUBTFUL)]


def _is_numeric(vocabulary: Vocabulary, column: Array) -> bool:
    """Whether a column is numbers with stray text, rather than labels such as 0, 1, 2 and `3+`."""
    kinds = vocabulary.kinds[column]
    numbers, texts = int(np.isin(kinds, (NUMBER, DOUBTFUL)).sum()), int((kinds == TEXT).sum())
    if numbers <= texts:
        return False
    limits = texts and matches(strings(vocabulary.texts[column[kinds == TEXT]]), LIMIT).all()
    if (
        limits
        and DOUBTFUL not in kinds
        and is_scale(len(np.unique(column[kinds != MISSING])), numbers + texts)
    ):
        return False
    values = vocabulary.numbers[column[kinds == NUMBER]]
    measured = bool((values != np.round(values)).any()) or len(np.unique(values)) > MOST_STEPS
    return measured or texts <= max(1, (numbers + texts) // _CELLS_PER_SLIP)


def as_series(factor: Factor, bad_cell: BadCell | None) -> pd.Series:
    """A factor's one column as floats or as text. Without `bad_cell`, any text makes it a text column."""
    vocabulary, index = factor.vocabulary, factor.index[:, 0]
    if bad_cell is None:
        coding = _by_values(vocabulary, *next(_alike(factor)))
    else:
        coding = next(codings(factor, None, bad_cell))
    entries = coding.used[coding.codes >= 0]
    if (vocabulary.kinds[entries] <= TRUTH).all() and not vocabulary.are_stated(entries).any():
        return pd.Series(vocabulary.numbers[index])
    labels = np.array([*map(spell, coding.labels.tolist()), None], dtype=object)
    return pd.Series(labels[recode(factor, coding)[:, 0]], dtype=object)


def levels_of(cells: pd.Series) -> tuple[Array, pd.Index]:
    """Codes, -1 where missing, and the sorted levels.

    A categorical keeps its own order. Other labels that are all digits sort as numbers do.
    """
    codes, levels = pd.factorize(cells, sort=True)
    if cells.dtype != float and not isinstance(cells.dtype, pd.CategoricalDtype):
        values, kinds = Notation().parse(strings(levels.tolist()))
        if len(levels) and (kinds <= TRUTH).all():
            order = np.argsort(values, kind="stable")
            return np.append(np.argsort(order), -1)[codes], levels[order]
    return codes, levels

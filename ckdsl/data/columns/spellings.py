"""What a column of text spells out: amounts in one unit, dates, times, or two answers in several spellings.

A cell alone cannot tell: `3 A` is an amount beside `4.5 A`, and a label beside `3 B`. So each column is
judged as a whole.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.amounts import LIMIT, could_be_amounts, is_usual, read_amounts
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT, Notation, among, matches, quoted, strings
from ckdsl.data.columns.thousands import could_have_thousands, read_thousands
from ckdsl.data.source import AMBIGUOUS, Factor, Spelling, Vocabulary
from ckdsl.data.times import EITHER_ORDER, could_be_times, read_dates, read_durations
from ckdsl.errors import listing

MOST_BATCHES = 20
"""So few dates may name batches."""
MOST_STEPS = 30
"""So few numbers, with limits such as `>24` among them, are the steps of a scale."""

# A column is dates, amounts or numbers if this share of it reads so. That leaves room for stray cells, and
# none for a column of labels of which some look like numbers.
_MOSTLY = 0.8
# Numbers that are stored as text are labels if each has this many rows on average, as codes do.
_ROWS_PER_LABEL = 4
# So few values are fit to be labels, whatever each of them says.
_FEW = 10
_ANSWERS = (
    (
        {"yes", "y", "true", "t", "1", "ja", "j", "oui", "si", "sí"},
        {"no", "n", "false", "f", "0", "nein", "non"},
    ),
    ({"female", "f", "woman"}, {"male", "m", "man"}),
)
# Single letters alone may be amino acids or bases.
_ANSWER_WORDS = [word for pair in _ANSWERS for words in pair for word in words if len(word) > 1]


@dataclass(frozen=True, eq=False)
class _Cells:
    """A column's distinct `texts` that are not missing, and the number of rows that have each."""

    texts: pa.Array
    counts: Array

    def are_measured(self, odd: Array) -> bool:
        """Whether they are too many to be labels, so that the `odd` ones are mistakes."""
        if matches(self.texts.filter(odd), LIMIT).all() and is_scale(len(self.counts), self.counts.sum()):
            return False
        return len(self.counts) > _FEW or (len(self.counts) > _FEW / 2 and self.counts.max() == 1)

    def example(self, among_these: Array) -> str:
        """The first of some cells, as a message shows it."""
        return quoted(self.texts[int(among_these.argmax())].as_py())


def is_scale(distinct: int, rows: int) -> bool:
    """Whether so many values in so many rows can be the steps of a scale."""
    return distinct <= min(MOST_STEPS, rows / 2)


def spelled_out(
    factor: Factor, notation: Notation, skipped: Collection[int] = ()
) -> Iterator[tuple[Factor, Spelling | None]]:
    """The factor in pieces: each column that spells something out, with how it was read, and the others.

    The `skipped` columns, counted within the factor, stay as they are written.
    """
    vocabulary = factor.vocabulary
    plain = np.ones(len(factor.columns), bool)
    for j in np.flatnonzero(_worth_a_look(factor)).tolist():
        if j not in skipped and (read := _column(factor.index[:, j], vocabulary, notation)):
            plain[j] = False
            index, own_vocabulary, spelling = read
            yield Factor(factor.columns[[j]], index[:, None], own_vocabulary), spelling
    if plain.all():
        yield factor, None
    elif plain.any():
        yield Factor(factor.columns[plain], factor.index[:, plain], vocabulary), None


def _worth_a_look(factor: Factor) -> Array:
    """The columns that have a cell which hints at more than plain numbers or labels."""
    vocabulary, columns = factor.vocabulary, np.zeros(len(factor.columns), bool)
    if vocabulary.spellings is None or vocabulary.categorical:
        return columns
    if (hinting := _hinting(vocabulary)).any():
        columns |= hinting[factor.index].any(axis=0)
    if could_have_thousands(np.where(np.abs(vocabulary.numbers) < 1_000, vocabulary.numbers, 0)[:, None])[0]:
        columns |= could_have_thousands(vocabulary.numbers[factor.index])
    return columns


def _hinting(vocabulary: Vocabulary) -> Array:
    hinting = (vocabulary.kinds == TEXT) | (vocabulary.kinds == DOUBTFUL)
    if hinting.any():
        texts = strings(vocabulary.texts[hinting])
        hints = among(pc.utf8_lower(texts), _ANSWER_WORDS)
        if matches(texts, r".*\d.*").any():
            hints = hints | could_be_amounts(texts) | could_be_times(texts)
        hinting[hinting] = hints
    if vocabulary.stated is not None:
        hinting |= vocabulary.stated & (np.modf(vocabulary.numbers)[0] != 0) & (vocabulary.kinds == NUMBER)
    return hinting


def _column(
    column: Array, vocabulary: Vocabulary, notation: Notation
) -> tuple[Array, Vocabulary, Spelling] | None:
    """The column's index into a vocabulary of its own, and how it was read. None if it is plain labels."""
    present = vocabulary.kinds[column] != MISSING
    entries, inverse, counts = np.unique(column[present], return_inverse=True, return_counts=True)
    cells = _Cells(strings(vocabulary.texts[entries]), counts)
    stored_as_text = bool(vocabulary.are_stated(entries).all())
    read = _answers(cells) or _times(cells, stored_as_text) or _amounts(cells, notation)
    if read is None and (not stored_as_text or len(cells.counts) > MOST_STEPS):
        read = _thousands(cells, notation)
    if read is None and stored_as_text:
        read = _measurements(cells, notation)
    if read is None:
        return None
    index = np.full(len(column), -1)
    index[present] = inverse
    return index, *read


def _numbers(cells: _Cells, values: Array, *, timed: bool = False) -> Vocabulary:
    """The cells with these values. One that has none is refused if the column is used."""
    kinds = np.append(np.where(np.isnan(values), DOUBTFUL, NUMBER), MISSING)
    spellings = np.array([*cells.texts.to_pylist(), None], object)
    return Vocabulary(np.append(values, np.nan), kinds, spellings, np.dtype(object), timed=timed)


def _answers(cells: _Cells) -> tuple[Vocabulary, Spelling] | None:
    """Two answers, such as yes and no, of which one has several spellings."""
    if len(cells.counts) > 2 * _FEW:
        return None
    texts = cells.texts.to_pylist()
    words = [text.lower() for text in texts]
    for first, second in _ANSWERS:
        if len(texts) < 3 or not set(words) <= first | second or set(words).isdisjoint(_ANSWER_WORDS):
            continue
        sides = [[text for text in texts if text.lower() in side] for side in (first, second)]
        # Both in one case, so that they sort as they would in a tidy file.
        names = [min(map(str.lower, side), key=lambda word: (-len(word), word), default="") for side in sides]
        labels = np.array([*(names[word in second] for word in words), None], object)
        kinds = np.append(np.full(len(texts), TEXT), MISSING)
        merged = [
            f"{listing(list(map(quoted, sorted(side))))} as {quoted(name)}"
            for side, name in zip(sides, names, strict=True)
            if len(side) > 1
        ]
        vocabulary = Vocabulary(np.full(len(labels), np.nan), kinds, labels, np.dtype(object))
        return vocabulary, Spelling(f"read with {', and '.join(merged)}")
    return None


def _times(cells: _Cells, stored_as_text: bool) -> tuple[Vocabulary, Spelling] | None:
    # To store a few dates as text is one way to say that they name batches.
    if (stored_as_text and len(cells.counts) <= MOST_BATCHES) or could_be_times(cells.texts).mean() <= 0.5:
        return None
    values, either = read_dates(cells.texts)
    noun, note = "a date", "read as dates, in days since 1970"
    if np.isnan(values).all():
        values, noun, note = read_durations(cells.texts), "a time", "read as times, in days"
    odd = np.isnan(values)
    if odd.any() and not (odd.mean() < 0.5 and cells.counts[~odd].sum() > _MOSTLY * cells.counts.sum()):
        return None
    if odd.any() and not cells.are_measured(odd):
        return None
    cause = (
        f"is not {noun} like the column's other cells, such as {cells.example(~odd)}. Correct it, or write "
        "NA if it is missing"
    )
    faults = dict.fromkeys(cells.texts.filter(odd).to_pylist(), cause)
    return _numbers(cells, values, timed=True), Spelling(note, EITHER_ORDER if either else None, faults)


def _amounts(cells: _Cells, notation: Notation) -> tuple[Vocabulary, Spelling] | None:
    amounts = read_amounts(cells.texts, notation)
    rows_by_unit: Counter[str | None] = Counter()
    for unit, rows in zip(amounts.units.tolist(), cells.counts.tolist(), strict=True):
        rows_by_unit[unit] += rows
    if 2 * rows_by_unit.pop(None, 0) >= cells.counts.sum():
        return None
    unit = rows_by_unit.most_common(1)[0][0] or ""
    if not unit and not _are_accounts(cells.texts):
        return None
    own = amounts.units == unit
    fitting = own | ((amounts.units == "") & _fit_among(amounts.values, amounts.values[own], unit))
    if not fitting.all() and not (
        cells.are_measured(~fitting) and (is_usual(unit) or fitting.mean() > _MOSTLY)
    ):
        return None

    faults = {}
    values = np.where(fitting, amounts.values, np.nan)
    for k in np.flatnonzero(np.isnan(values)).tolist():
        if fitting[k]:
            faults[cells.texts[k].as_py()] = AMBIGUOUS
        elif amounts.units[k] is not None:
            faults[cells.texts[k].as_py()] = (
                f"is not in the unit of the column's other cells, such as {cells.example(own)}. Convert them "
                "all to one unit"
            )
    if np.isnan(values[fitting]).any() and not cells.are_measured(np.isnan(values)):
        return None
    note = f"read as numbers, in {quoted(unit)}" if unit else "read with numbers in brackets as negative"
    return _numbers(cells, values), Spelling(note, faults=faults)


def _thousands(cells: _Cells, notation: Notation) -> tuple[Vocabulary, Spelling] | None:
    values = read_thousands(cells.texts)
    if values is None or np.array_equal(values, notation.parse(cells.texts)[0]):
        return None
    marked = ~(np.abs(values) < 1_000)
    if np.isnan(values).any():
        # Other columns may have shown that the sign marks thousands.
        if notation.grouped and not matches(cells.texts, f".*[{notation.mark}].*").any():
            return None
        faults = dict.fromkeys(cells.texts.filter(marked).to_pylist(), AMBIGUOUS)
        return _numbers(cells, values), Spelling("not clear in their decimal mark", faults=faults)
    return _numbers(cells, values), Spelling("read as whole numbers, whose points or commas mark thousands")


def _measurements(cells: _Cells, notation: Notation) -> tuple[Vocabulary, Spelling] | None:
    """Numbers that are stored as text, but have fractions, and repeat too seldom to be labels."""
    if len(cells.counts) <= max(MOST_STEPS, cells.counts.sum() / _ROWS_PER_LABEL):
        return None
    amounts = read_amounts(cells.texts, notation)
    bare = (amounts.units == "") & ~np.isnan(amounts.values)
    if cells.counts[bare].sum() < _MOSTLY * cells.counts.sum() or not (amounts.values[bare] % 1).any():
        return None
    values = np.where(bare, amounts.values, np.nan)
    return _numbers(cells, values), Spelling("read as numbers, though they are stored as text")


def _fit_among(values: Array, others: Array, unit: str) -> Array:
    """Which numbers could be in the `unit` of the `others`, though it is not written. 0.5 may be 50%."""
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    near = (values >= low - abs(low) / 2) & (values <= high + abs(high) / 2)
    return (values == 0) | (near & ("%" not in unit) & is_usual(unit))


def _are_accounts(texts: pa.Array) -> bool:
    """Whether brackets or a last dash stand for the minus sign, which then no cell starts with."""
    marked = matches(texts, r"\(\d.*\)|\d.*-")
    return bool(
        marked.any() and not marked.all() and len(texts) > _FEW and not matches(texts, "[-−].*").any()
    )


def as_labels(factor: Factor) -> Factor:
    """With any text among its cells as a label, and so no mistake."""
    vocabulary = factor.vocabulary
    textual = (vocabulary.kinds == TEXT) | (vocabulary.kinds == DOUBTFUL)
    if not textual.any():
        return factor
    stated = textual | vocabulary.are_stated(np.arange(len(vocabulary)))
    return replace(factor, vocabulary=replace(vocabulary, stated=stated))

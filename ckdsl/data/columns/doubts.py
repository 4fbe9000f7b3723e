"""Warnings about columns that were read by the rules, but perhaps not as their author meant."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import MISSING_WORDS, quoted, spell
from ckdsl.data.columns.spellings import MOST_BATCHES
from ckdsl.data.source import about
from ckdsl.errors import as_shown, count, listing, printable, with_examples
from ckdsl.language import syntax

# The numbers with which surveys mark a missing cell. They only raise a doubt, and never change a value.
_SIZES = [float(digit * length) for digit in "789" for length in range(2, 10)]
_SIZES += [97, 98, 997, 998, 9997, 9998, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_CODES = np.array([9, -7, -8, -9, *_SIZES, *np.negative(_SIZES)])
# More labels than this that look like dates or fractions, or like whole numbers, are hardly meant as labels.
_FEW_LEVELS, _MOST_LEVELS = 5, 20
# A share that leaves room for a few stray cells, or ties.
_NEARLY_ALL = 0.9
# A line that is advised ends in the columns that it is for. A code in more than so many is the whole file's.
_IN_THESE, _MOST_NAMED = " in these columns", 20
_FIGURE = re.compile(r"[-+−(<>$€£ ]*\d[\d.,'’\s]*([eE][-+]?\d+)?[-+)%$€£ ]*( [^\W\d]{1,5})?")
_DATE = re.compile(r"\d{1,4}([-/. ])(\d{1,2}|[^\W\d]{3,9})\1\d{1,4}([ T]\d.*)?")


class Doubts:
    """Looks at each column once, and words one warning for all the columns that share a doubt."""

    def __init__(self, warnings: list[str], origin: Callable[[str], str]) -> None:
        self._warnings, self._origin = warnings, origin
        self._seen: set[tuple[str, str]] = set()

    def say(self, doubt: str, names: Sequence[str]) -> None:
        """Warn of `doubt` for those of the columns that have not had this warning yet."""
        if names := [name for name in names if (doubt, name) not in self._seen]:
            self._seen.update((doubt, name) for name in names)
            these = f" in [{printable(', '.join(map(syntax.spell, names)))}]" * (len(names) <= _MOST_NAMED)
            counted, shown = (
                f"{about(self._origin(names[0]), names)}: {text.replace(_IN_THESE, these)}"
                for text in (doubt, as_shown(doubt))
            )
            self._warnings.append(with_examples(counted, shown))

    def of_numbers(self, names: Sequence[str], values: Array) -> None:
        """Warn of numbers, such as -999, that look like codes for a missing cell."""
        ends = np.stack([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
        suspects = np.flatnonzero(np.isin(ends, _CODES).any(axis=0)).tolist()
        self._gather([(doubt, names[j]) for j in suspects for doubt in _stray_codes(values[:, j])])

    def of_codes(self, names: Sequence[str], codes: Array, labels: Sequence[Array]) -> None:
        """Warn of suspect text labels, and of numeric levels that look like codes for a missing cell."""
        distinct = dict(zip(map(id, labels), labels, strict=True)).items()
        odd = {
            key: doubts
            for key, levels in distinct
            if levels.dtype == object and (doubts := list(_odd_labels(levels.tolist())))
        }
        coded = {key for key, levels in distinct if levels.dtype != object and np.isin(levels, _CODES).any()}
        flagged = []
        for j, levels in enumerate(labels if odd or coded else ()):
            flagged += [(doubt, names[j]) for doubt in odd.get(id(levels), ())]
            if id(levels) in coded:
                column = levels[codes[codes[:, j] >= 0, j]].astype(float)
                flagged += [(doubt, names[j]) for doubt in _stray_codes(column)]
        self._gather(flagged)

    def of_labels(self, name: str, labels: list[str]) -> None:
        """Warn of labels that look like missing cells, variants of one another, dates or measurements."""
        self._gather([(doubt, name) for doubt in _odd_labels(labels)])

    def of_times(self, name: str, distinct: int) -> None:
        """Warn of a column with so few distinct dates or times that they may name batches."""
        if 2 < distinct <= MOST_BATCHES:
            self.say(
                f"its {distinct} dates or times are read as numbers of days. If they name batches, add a "
                f"line to the model: labels {syntax.quote(name)}",
                [name],
            )

    def _gather(self, flagged: list[tuple[str, str]]) -> None:
        columns = defaultdict(list)
        for doubt, name in flagged:
            columns[doubt, as_shown(doubt)].append(name)
        for (doubt, _), names in list(columns.items())[:_MOST_LEVELS]:
            self.say(doubt, names)


def _stray_codes(column: Array) -> Iterator[str]:
    """Numbers such as -999 that repeat far outside the column's other values."""
    coded = np.isin(column, _CODES)
    ordinary = column[~coded & ~np.isnan(column)]
    if len(distinct := np.unique(ordinary)) < 2:
        return
    low, high = distinct[[0, -1]]
    for code, times in zip(*np.unique(column[coded], return_counts=True), strict=True):
        gap = max(low - code, code - high)
        if code == 9:
            # 9 is also an ordinary count, so it must be frequent, and beyond the others by their whole range.
            far = times >= 5 and gap >= max(high - low, 4)
        else:
            # Measurements hardly ever tie, so among them a repeated extreme needs no wide gap.
            untied = times > 2 and len(distinct) > _NEARLY_ALL * len(ordinary) and (distinct % 1).any()
            # The next whole number continues a run, as the year 97 follows 96.
            far = gap > max(2 * ordinary.std(), 1) or code < 0 <= low or (gap > 0 and untied)
        if far and times > 1:
            yield (
                f"{spell(code)} repeats far from the other values, and is read as a number. If it marks a "
                f"missing cell, add a line to the model: missing [{spell(code)}]{_IN_THESE}"
            )


def _folded(label: str) -> str:
    return re.sub(r"^0+(?=[0-9]+$)", "", unicodedata.normalize("NFKC", label).casefold().removesuffix("."))


def _odd_labels(labels: list[str]) -> Iterator[str]:
    if words := sorted(MISSING_WORDS.intersection(labels)):
        spelled = ", ".join(word if word.isalpha() else f'"{word}"' for word in words)
        yield (
            f"{listing([quoted(word) for word in words])} is read as a label, because the column is stored "
            f"as text. If it marks a missing cell, add a line to the model: missing [{spelled}]{_IN_THESE}"
        )
    alike = defaultdict(list)
    for label in labels:
        alike[_folded(label)].append(label)
    if twins := [" and ".join(map(quoted, spellings)) for spellings in alike.values() if len(spellings) > 1]:
        doubt = (
            "differ only in case, Unicode form, leading zeros or a last period, and are read as different "
            "levels. If they mean the same, spell them alike."
        )
        yield with_examples(f"some labels {doubt}", f"{printable(listing(twins, 4))} {doubt}")
    figures = [label for label in labels if _FIGURE.fullmatch(label)]
    measured = len(figures) > (
        _FEW_LEVELS if any(re.search("[.,]", figure) for figure in figures) else _MOST_LEVELS
    )
    if sum(bool(_DATE.fullmatch(label)) for label in labels) > max(_FEW_LEVELS, _NEARLY_ALL * len(labels)):
        doubt = (
            f"are text, so they are read as {count(len(labels), 'label')}. For a trend in time, give them as "
            "numbers of days."
        )
        yield with_examples(f"its dates {doubt}", f"dates such as {quoted(labels[0])} {doubt}")
    elif measured and len(figures) > _NEARLY_ALL * len(labels):
        doubt = (
            f"are stored as text or are not plain numbers, so they are read as "
            f"{count(len(labels), 'label')}. If they are measurements, store them as plain numbers."
        )
        yield with_examples(f"its cells {doubt}", f"cells such as {quoted(labels[0])} {doubt}")

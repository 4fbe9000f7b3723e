"""Columns of codes that have value labels, as in Stata, SPSS and SAS."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import Notation, quoted, spell, strings
from ckdsl.data.source import Factor, Spelling, Vocabulary
from ckdsl.data.tables.frames import FrameSource
from ckdsl.language import syntax

# Codes name classes if this share of them have a label. With fewer, the labels mark a scale's ends.
_LABELLED = 0.75
FROM_R = "ckdsl: the value labels of a table from R"
"""Among a frame's `attrs`, it marks one that a running R passed."""


@dataclass(frozen=True)
class ValueLabels:
    """The label of each of a column's codes that has one, and whether the file says they have an order."""

    by_code: Mapping[Any, str]
    ordered: bool = False


class LabelledSource(FrameSource):
    """A frame whose codes are classes under their labels, and numbers where a model asks for numbers."""

    def __init__(
        self, frame: pd.DataFrame, label: str, path: Path | None, labels: Mapping[str, ValueLabels]
    ) -> None:
        self._classes: dict[str, dict[Any, str]] = {}
        self._outliers: dict[str, dict[Any, str]] = {}
        for name, stated in labels.items():
            codes = frame[name].dropna().unique().tolist()
            named = {code: text for code in codes if (text := str(stated.by_code.get(code, "")).strip())}
            if not named:
                continue
            if isinstance(codes[0], str):
                frame[name] = frame[name].map(_distinct(codes, named))
            elif len(named) >= _LABELLED * len(codes) and _hide_codes(codes, named):
                texts = _distinct(codes, named)
                levels = [texts[code] for code in sorted(codes)]
                frame[name] = pd.Categorical(frame[name].map(texts), levels, ordered=stated.ordered)
            elif len(named) >= _LABELLED * len(codes):
                self._classes[name] = _distinct(codes, named)
                frame[name] = pd.Categorical(frame[name], sorted(codes), ordered=stated.ordered)
            else:
                self._outliers[name] = _apart(codes, named)
        super().__init__(frame, label, "arrow" if path else "pandas", path, wanted=None)

    def rename(self, names: Mapping[str, str]) -> None:
        """Call some columns by other names from now on. They keep their labels."""
        super().rename(names)
        self._classes = {names.get(name, name): labels for name, labels in self._classes.items()}
        self._outliers = {names.get(name, name): labels for name, labels in self._outliers.items()}

    def classes(self, name: str) -> list[str] | None:
        """The column's labels in the order of their codes. None if it is not one of labelled codes."""
        return [text for _, text in sorted(self._classes[name].items())] if name in self._classes else None

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers, which for classes are their codes."""
        self._doubt(names if stop is None else ())
        return super().floats(names, stop)

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """The columns in groups, with each one of classes by itself."""
        self._doubt(names)
        return super().factors(names)

    def _doubt(self, names: Sequence[str]) -> None:
        for name in filter(self._outliers.__contains__, names):
            for code, text in self._outliers[name].items():
                if spell(code) not in self.missing_codes(name):
                    doubt = (
                        f"{spell(code)} has the label {quoted(text)}, but is not declared missing, so it is "
                        "read as a number. If it marks a missing cell, add a line to the model: missing "
                        f"[{spell(code)}] in [{syntax.spell(name)}]"
                    )
                    self.record(name, Spelling("read as numbers, as most of the values have no label", doubt))

    def _encode(self, column: pd.Series, name: str) -> tuple[Array, Vocabulary]:
        index, vocabulary = super()._encode(column, name)
        if name not in self._classes:
            return index, vocabulary
        texts = np.array([*map(self._classes[name].get, column.dtype.categories.tolist()), None], object)
        return index, replace(vocabulary, spellings=texts, dtype=np.dtype(object))


class RSource(LabelledSource):
    """A table that a running R passed. Its rows count from 1."""

    def __init__(self, frame: pd.DataFrame, label: str) -> None:
        labels, frame = frame.attrs[FROM_R], frame.copy(deep=False)
        frame.attrs = {}
        super().__init__(frame, label, None, labels)
        if self.row_labels is None:
            self.index = pd.RangeIndex(1, self.rows + 1).astype(str)

    def row_place(self, row: int) -> str:
        """The row's number."""
        return f"{self.label}, row {row + 1}"

    @property
    def places_by_id(self) -> bool:
        """Never, as they are numbers."""
        return False


def _hide_codes(codes: Sequence[Any], named: Mapping[Any, str]) -> bool:
    """Whether a number would be taken for a label, as where R's factor of 0 and 1 has the codes 1 and 2."""
    values = Notation().parse(strings(list(named.values())))[0]
    other = values != np.array(list(named), float)
    return bool(other.any() and (np.isfinite(values).all() or np.isin(values[other], codes).any()))


def _distinct(codes: Sequence[Any], named: Mapping[Any, str]) -> dict[Any, str]:
    """A label of its own for each code."""
    texts = {code: named.get(code, spell(code)) for code in codes}
    uses = Counter(texts.values())
    return {code: text if uses[text] == 1 else f"{text} ({spell(code)})" for code, text in texts.items()}


def _apart(codes: Sequence[Any], named: Mapping[Any, str]) -> dict[Any, str]:
    """The labelled codes that do not go on from the plain values, as 99 does not after 1 to 10."""
    plain = np.array(sorted(code for code in codes if code not in named), float)
    step = np.diff(plain).max(initial=1)
    return {
        code: text
        for code, text in sorted(named.items())
        if code > plain[-1] + step or code < plain[0] - step or code < 0 <= plain[0]
    }

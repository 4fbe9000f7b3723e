"""The response: which rows have one, of what kind it is, and whether its values fit that kind."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import data as files
from ckdsl.arrays import Array
from ckdsl.data.digests import printed
from ckdsl.errors import DataError, ModelError, count, listing
from ckdsl.language.columns import attribute_text, require
from ckdsl.language.spec import Spec
from ckdsl.response import Response

LEAST_LABELED = 4


@dataclass(frozen=True)
class _Column:
    name: str
    cells: pd.Series
    place: Callable[[int], str]

    def refuse(self, bad: Any, cause: str) -> None:
        if (bad := np.asarray(bad, bool)).any():
            row = int(self.cells.index[bad.argmax()])
            value = self.cells[row]
            raise DataError(
                f"{self.place(row)}: {f'{value:g}' if isinstance(value, float) else repr(value)} {cause}"
            )

    def numbers(self, kind: str) -> Array:
        numbers = pd.to_numeric(self.cells, errors="coerce")
        self.refuse(
            numbers.isna(), f"is text, and {kind} needs numbers. Correct it, or declare another kind."
        )
        return numbers.to_numpy(float)


class Outcome:
    """`labeled` masks the rows with a response. Only `response()` looks at its values."""

    def __init__(self, spec: Spec, dataset: files.Dataset, catalog: files.Catalog, y: Any) -> None:
        self._spec, self._catalog = spec, catalog
        self.kind = spec.response.kind if spec.response else None
        self._words = [w for w in (spec.response.column, spec.response.event) if w] if spec.response else []
        self._columns: list[_Column] = []
        self.passed, self.passed_name = y is not None, getattr(y, "name", None)
        self._y: pd.DataFrame | None = None
        if y is not None:
            self._y = _passed(y, dataset, self.kind)
            self.kind = "survival" if self._y.shape[1] == 2 else self.kind
            own = _alone(self._y, spec.missing)
            self._columns = [_column(own, name, self.kind) for name in self._y]
            dataset.warnings += own.warnings
        elif self._words and all(word.text in catalog.known for word in self._words):
            self._columns = [_column(dataset, word.text, self.kind) for word in self._words]
        self.labeled = np.arange(dataset.rows) < dataset.own_rows
        for column in self._columns:
            self.labeled[: dataset.own_rows] &= column.cells.notna().to_numpy()[: dataset.own_rows]

    def checksum(self) -> str | None:
        """Of a response that was passed from Python, which no file's checksum covers."""
        if self._y is None:
            return None
        # Stored runs hold the checksum of numbers, also where y has them as text.
        own = _alone(self._y, ())
        try:
            cells = [own.column(name, numeric=True) for name in self._y]
        except DataError:
            cells = [column.cells for column in self._columns]
        lists = (
            printed(one.to_numpy()) if one.dtype == float else repr(one.tolist()).encode() for one in cells
        )
        return hashlib.sha256(b"[%b]" % b", ".join(lists)).hexdigest()

    def response(self) -> tuple[Response, dict[str, Any]]:
        """The response on the labeled rows, and how the output describes it."""
        if not self._columns:
            for word in self._words:
                require(word, [word.text], self._catalog.known, f"in {self._catalog.describe()}")
            raise ModelError(
                f"{self._spec.source.label}: the model has no response. Add a line: response COLUMN"
            )
        rows = np.flatnonzero(self.labeled)
        first, *others = (_Column(c.name, c.cells[rows], c.place) for c in self._columns)
        if len(rows) < LEAST_LABELED:
            raise DataError(
                f"{first.place(int(self.labeled.argmin()))}: the response '{first.name}' is present in "
                f"{count(len(rows), 'row')}; at least {LEAST_LABELED} are needed. Check the column and the "
                "ids."
            )
        # The first rows show that a measurement is one, which spares sorting them all.
        measured = first.cells.dtype == float and self.kind not in ("binary", "categorical")
        some = first.cells.iloc[:100]
        codes, levels = files.levels_of(some if measured and some.nunique() > 2 else first.cells)
        first.refuse(
            len(levels) == 1, "is the response in every row, so nothing can explain it. Check the column."
        )
        text = first.cells.dtype != float
        kind = self.kind or ("binary" if len(levels) == 2 else "categorical" if text else "continuous")
        shown = (
            [level if text else f"{level:g}" for level in levels]
            if kind in ("binary", "categorical")
            else None
        )
        described = {"name": first.name, "kind": kind, "inferred": self.kind is None, "levels": shown}
        if kind == "binary":
            rare = np.argsort(-np.bincount(codes), kind="stable")[2:]
            first.refuse(
                np.isin(codes, rare),
                f"is a third value of a binary response ({listing(shown or [])}). Correct it, or declare it "
                "categorical.",
            )
            return Response(kind, codes.astype(float)), described
        if kind == "categorical":
            first.refuse(
                len(levels) > max(3, len(rows) / 2),
                f"is one of {len(levels):,} classes in {len(rows):,} rows, too many to learn. Merge the "
                "rare ones, or declare the response continuous if these are measurements.",
            )
            return Response(kind, codes), described
        values = first.numbers(f"a {kind} response")
        if kind == "count":
            first.refuse(
                (values < 0) | (values % 1 != 0),
                "is not a count. Correct it, or declare the response continuous.",
            )
        if kind != "survival":
            return Response(kind, values), described
        first.refuse(values < 0, "is a negative time. Correct it.")
        when = self._spec.response.when if self._spec.response else None
        if when is None or self.passed:
            event = others[0].numbers("an event column (1 for an event, 0 for censored)")
        else:
            event = 1.0 * (others[0].cells.map(attribute_text) == when.text).to_numpy()
            others[0].refuse(
                not event.any(), f"is not the event '{when.text}', and nor is any other row. Check it."
            )
        others[0].refuse(
            (event != 0) & (event != 1),
            "is neither 1 (an event) nor 0 (censored). Recode the column, or name the event's value: "
            "survival(event = ..., when = ...).",
        )
        others[0].refuse(not event.any(), "stands in every row: with no event there is nothing to explain.")
        return Response(kind, values, event), described | {"events": int(event.sum())}


def _column(dataset: files.Dataset, name: str, kind: str | None) -> _Column:
    return _Column(name, dataset.response(name, kind), partial(dataset.place, name=name))


def _alone(y: pd.DataFrame, missing: Sequence[str]) -> files.Dataset:
    return files.open_data(y, missing=missing).join("y", list(y))


def _aligned(y: pd.Series | pd.DataFrame, dataset: files.Dataset) -> pd.Series | pd.DataFrame:
    """`y` in the data's order: by label where both have labels, and by position where either has none."""
    # An index that only counts the rows can refer to a frame's index, not to ids that happen to be numbers.
    counting = y.index.name is None and y.index.equals(pd.RangeIndex(len(y)))
    names = [dataset.index] * dataset.indexed if counting else dataset.row_names
    if not names or any(y.index.equals(own) for own in names):
        return y
    matching = [own for own in names if own.is_unique and y.index.is_unique and own.isin(y.index).all()]
    if matching or counting:
        return y.reindex(matching[-1]) if matching else y
    raise DataError(
        f"The index of y does not name the data's rows, which are {listing(list(names[-1]), 3)}. "
        "Give y the same labels, or pass y.to_numpy() to pair them by position."
    )


def _passed(y: Any, dataset: files.Dataset, kind: str | None) -> pd.DataFrame:
    """`y` as one column, or as time and event."""
    if isinstance(y, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(_aligned(y, dataset)).reset_index(drop=True)
    else:
        try:
            array = y if np.ma.isMaskedArray(y) else np.asarray(y)
        except ValueError:
            array = np.empty(())
        if array.ndim not in (1, 2):
            raise DataError(
                "y must have one value for each row. To use a column, name it in the model: response NAME"
            )
        frame = pd.DataFrame(array if array.dtype.kind != "U" else np.array(y, object)).infer_objects()
    if len(frame) != dataset.own_rows:
        raise DataError(
            f"y has {count(len(frame), 'value')}, but the data has {count(dataset.own_rows, 'row')}. Use "
            "NaN for rows with no response."
        )
    if frame.shape[1] != 1 + (kind == "survival") and (kind or frame.shape[1] != 2):
        raise DataError(
            f"y has {count(frame.shape[1], 'column')}. It needs one, or time and event for a survival "
            "response."
        )
    if frame.shape[1] == 2 and frame.dtypes.iloc[0] == np.bool_:
        frame = frame.iloc[:, ::-1]  # scikit-survival puts the event first.
    return frame.set_axis(["y", "event"][: frame.shape[1]], axis=1)

"""The response: which rows have one, of what kind it is, and whether its values fit that kind."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import data as files
from ckdsl.compute.arrays import Array
from ckdsl.data.amounts import LIMIT, read_amounts
from ckdsl.data.cells import Notation, matches, strings
from ckdsl.data.columns.spellings import MOST_STEPS
from ckdsl.data.tables.digests import printed
from ckdsl.data.tables.frames import as_pandas
from ckdsl.data.tables.labelled import LabelledSource
from ckdsl.errors import DataError, ModelError, count, listing
from ckdsl.language.columns import attribute_text, require
from ckdsl.language.spec import Spec
from ckdsl.responses import Binary, Categorical, Continuous, Ordinal, Response, Survival
from ckdsl.responses.ordering import natural_order
from ckdsl.study.wild import wild_cells, wild_warning

LEAST_LABELED = 4  # Fewer rows leave next to nothing once a mean and a slope are fitted.
# The square of a larger number, summed over the rows, may overflow.
_LARGEST = 1e150


@dataclass(frozen=True)
class ColumnCells:
    """A column that can point at a wrong cell, as a `ResponseColumn`.

    `place` says where the user finds a row.
    """

    name: str
    cells: pd.Series
    place: Callable[[int], str]

    @property
    def ordered(self) -> bool:
        """Whether they are numbers, or categories with an order."""
        dtype = self.cells.dtype
        return bool(dtype.ordered if isinstance(dtype, pd.CategoricalDtype) else dtype == np.float64)

    def refuse(self, wrong: Any, cause: str) -> None:
        """Raise an error that gives the `cause` at the first row masked by `wrong`, if there is one."""
        if (wrong := np.asarray(wrong, bool)).any():
            row = int(self.cells.index[wrong.argmax()])
            value = self.cells[row]
            raise DataError(
                f"{self.place(row)}: {f'{value:g}' if isinstance(value, float) else repr(value)} {cause}"
            )

    def numbers(self, purpose: str) -> Array:
        """The cells as numbers. An error for text says that `purpose` needs numbers."""
        numbers = pd.to_numeric(self.cells, errors="coerce")
        self.refuse(
            numbers.isna(), f"is text, and {purpose} needs numbers. Correct it, or declare another kind."
        )
        return numbers.to_numpy(float)

    def classes(self) -> tuple[Array, list[str]]:
        """The code of each row's class, and the classes' names."""
        codes, levels = files.levels_of(self.cells)
        return codes, [f"{level:g}" for level in levels] if self.cells.dtype == float else list(levels)

    def equals(self, text: str) -> Array:
        """The mask of the cells that are written as `text`."""
        written = self.cells.map(attribute_text) == text
        if self.cells.dtype == float:
            # The model may spell a number as its file does, with the unit.
            written |= self.cells == read_amounts(strings([text]), Notation()).values[0]
        return written.to_numpy()

    def distinct(self) -> int:
        """The number of different values, counted up to 3."""
        # The first rows show that a measurement is one, which spares a pass over them all.
        return 3 if self.cells.iloc[:100].nunique() > 2 else min(3, self.cells.nunique())


class Outcome:
    """The response's cells. Their values are read only when they are asked for.

    A `y` that is one of several has a `name`.

    Attributes
    ----------
    labeled : ndarray of shape (rows,)
        The mask of the rows that have a response.
    kind : type of Response, or None
        The kind that the model declares, or that the shape of `y` implies.
    passed, passed_name
        Whether it came from Python as `y`, and the name that it had there.
    warnings : list of str
        Doubts about the cells of that `y`, and the rows that were left out as wild.
    """

    def __init__(
        self, spec: Spec, dataset: files.Dataset, catalog: files.Catalog, y: Any, name: str | None = None
    ) -> None:
        self._spec, self._catalog = spec, catalog
        self.kind = spec.response.kind if spec.response else None
        self._words = spec.response.columns if spec.response else []
        self._columns: list[ColumnCells] = []
        self.passed = y is not None
        self.passed_name = name or getattr(y, "name", None)
        self._y: pd.DataFrame | None = None
        self.warnings: list[str] = []
        if y is not None:
            self._y = _passed(y, dataset, self.kind).rename(columns={"y": name or "y"})
            self.kind = self.kind or (Survival if self._y.shape[1] == Survival.columns else None)
            y_alone = _alone(self._y, spec.missing)
            self._columns = [_cells(y_alone, column, self.kind) for column in self._y]
            self.warnings = y_alone.warnings
        elif self._words and all(word.text in catalog.known for word in self._words):
            outcome = self._words[: self.kind.columns if self.kind else 1]
            self._columns = [_cells(dataset, word.text, self.kind) for word in outcome]
            settings = spec.response.settings if spec.response else {}
            if (
                self._columns[0].cells.dtype != float
                and self.kind is not Categorical
                and "levels" not in settings
            ):
                dataset.require_order([outcome[0].text], "in the model: ordinal(levels = [...])")
            when = settings.get("when")
            if when is not None and not self._columns[-1].equals(when).any():
                # The event may be named by its value label, and not by its code.
                self._columns[-1] = _cells(dataset, outcome[-1].text, Categorical)
        self._outcome_columns = len(self._columns)
        self._keys = ["event"] if self._outcome_columns > 1 else []
        for key, word in spec.response.conditions.items() if spec.response and self._columns else ():
            cells = dataset.column(word.text, numeric=True)
            self._columns.append(ColumnCells(word.text, cells, partial(dataset.place, name=word.text)))
            self._keys.append(key)
        self.labeled = np.arange(dataset.rows) < dataset.own_rows
        for column in self._columns:
            self.labeled[: dataset.own_rows] &= column.cells.notna().to_numpy()[: dataset.own_rows]

    def checksum(self) -> str | None:
        """The checksum of a response that was passed from Python, which no file's checksum covers."""
        if self._y is None:
            return None
        # Stored runs hold the checksum of numbers, also where y has them as text.
        y_alone = _alone(self._y, ())
        try:
            cells = [y_alone.column(name, numeric=True) for name in self._y]
        except DataError:
            cells = [column.cells for column in self._columns[: self._outcome_columns]]
        lists = (
            printed(series.to_numpy()) if series.dtype == float else repr(series.tolist()).encode()
            for series in cells
        )
        return hashlib.sha256(b"[%b]" % b", ".join(lists)).hexdigest()

    @cached_property
    def usable(self) -> Response | None:
        """The response, if there is a sound one. Work that needs none may then suit itself to its kind."""
        try:
            return self.response()[0]
        except (DataError, ModelError):
            return None

    def only(self, labeled: Array) -> Outcome:
        """The same, as if only the rows of this mask had a response."""
        narrowed = copy.copy(self)
        narrowed.labeled = labeled
        vars(narrowed).pop("usable", None)
        return narrowed

    def leave_out_wild(self) -> None:
        """Take the rows whose response is wild as having none."""
        with suppress(DataError, ModelError):
            rows = np.flatnonzero(self.labeled)[_wild_rows(self._read()[0])]
            self.labeled[rows] = False
            self.warnings += self._wild_warning(rows, "Such a row is left out.")

    def wild_warnings(self) -> list[str]:
        """Where the wild values are that `response` pulls in."""
        rows = np.flatnonzero(self.labeled)[_wild_rows(self._read()[0])]
        return self._wild_warning(rows, "Such a value is taken as the nearest of the others.")

    def _wild_warning(self, rows: Array, treatment: str) -> list[str]:
        if not len(rows):
            return []
        first = self._columns[0]
        return [wild_warning(rows, first.cells[rows].to_numpy(float), first.place, treatment)]

    def response(self) -> tuple[Response, dict[str, Any]]:
        """The response on the labeled rows, and how the output describes it.

        Wild values are pulled in to the range of the others. That is a function of the response alone, which
        a declared model's guarantee allows, and it keeps such rows as the most extreme.
        """
        response, description = self._read()
        if len(wild := _wild_rows(response)):
            others = np.delete(response.values, wild)
            response = replace(response, values=np.clip(response.values, others.min(), others.max()))
        response, first = response.rescaled(), self._columns[0]
        if response.amounts() and (large := np.abs(response.values) > _LARGEST).any():
            replace(first, cells=first.cells[self.labeled]).refuse(
                large, "is too large to compute with. Correct it, or write NA if it marks a missing cell."
            )
        return response, description

    def _read(self) -> tuple[Response, dict[str, Any]]:
        if not self._columns:
            for word in self._words:
                require(word, [word.text], self._catalog.known, f"in {self._catalog.describe()}")
            raise ModelError(
                f"{self._spec.source.label}: the model has no response. Add a line: response COLUMN"
            )
        rows = np.flatnonzero(self.labeled)
        columns = [replace(column, cells=column.cells[rows]) for column in self._columns]
        first = columns[0]
        if len(rows) < LEAST_LABELED:
            raise DataError(
                f"{first.place(int(self.labeled.argmin()))}: the response '{first.name}' is present in "
                f"{count(len(rows), 'row')}; at least {LEAST_LABELED} are needed. Check the column and the "
                "ids."
            )
        distinct = first.distinct()
        first.refuse(
            distinct == 1, "is the response in every row, so nothing can explain it. Check the column."
        )
        kind = self.kind or _inferred_kind(first, distinct)
        stated = self._spec.response
        settings = dict(stated.settings) if stated else {}
        if self.passed:
            settings.pop("when", None)  # It names a value of the data's own column.
        response = kind.read(first, dict(zip(self._keys, columns[1:], strict=True)), settings)
        conditions = {key: word.text for key, word in stated.conditions.items()} if stated else {}
        described = {"name": first.name, "kind": kind.kind, "inferred": self.kind is None}
        return response, described | conditions | response.facts()


def _wild_rows(response: Response) -> Array:
    found = [wild_cells(values) for values in response.amounts()]
    return reduce(np.intersect1d, found) if found else np.empty(0, np.int64)


def _inferred_kind(column: ColumnCells, distinct: int) -> type[Response]:
    if distinct == 2:
        return Binary
    if column.cells.dtype == float:
        return Continuous
    names = column.classes()[1]
    # Numbers among which a limit stands, such as >24, have an order.
    scale = matches(strings(names), LIMIT).any() and len(names) <= MOST_STEPS and natural_order(names)
    return Ordinal if scale else Categorical


def _cells(dataset: files.Dataset, name: str, kind: type[Response] | None) -> ColumnCells:
    cells = dataset.response(name, kind)
    if cells.dtype == object and (levels := dataset.factor_levels(name)):
        # An ordinal response rises with the codes of value labels. Any factor has its levels in some order.
        ranked = dataset.stated_order(name) or (kind and kind.ranked and value_labels(dataset, name))
        # A factor whose levels are in the alphabet's order was most likely never given one.
        if ranked or levels != sorted(levels):
            cells = cells.astype(pd.CategoricalDtype(levels, ordered=bool(ranked)))
    return ColumnCells(name, cells, partial(dataset.place, name=name))


def value_labels(dataset: files.Dataset, name: str) -> list[str] | None:
    """A column's value labels in the order of their codes. None if it has none."""
    source = dataset.holder(name).source
    return source.classes(name) if isinstance(source, LabelledSource) else None


def _alone(y: pd.DataFrame, missing: Sequence[str]) -> files.Dataset:
    return files.open_data(y, missing=missing).join(y.columns[0], list(y))


def aligned(y: pd.Series | pd.DataFrame, dataset: files.Dataset) -> pd.Series | pd.DataFrame:
    """`y` in the data's order: by label where both have labels, and by position where either has none."""
    # An index that only counts the rows can refer to a frame's index, not to ids that happen to be numbers.
    counting = y.index.name is None and y.index.equals(pd.RangeIndex(len(y)))
    frame_index = [dataset.index] if counting and dataset.indexed else []
    names = frame_index if counting else dataset.row_names
    if not names or any(y.index.equals(labels) for labels in names):
        return y
    matching = [
        labels for labels in names if labels.is_unique and y.index.is_unique and labels.isin(y.index).all()
    ]
    if matching or counting:
        return y.reindex(matching[-1]) if matching else y
    raise DataError(
        f"The index of y does not name the data's rows, which are {listing(list(names[-1]), 3)}. "
        "Give y the same labels, or pass y.to_numpy() to pair them by position."
    )


def _passed(y: Any, dataset: files.Dataset, kind: type[Response] | None) -> pd.DataFrame:
    """`y` as one column, or as time and event."""
    if isinstance(y, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(aligned(y, dataset)).reset_index(drop=True)
    elif isinstance(converted := as_pandas(y), pd.DataFrame):
        frame = converted
    elif isinstance(y, pd.Categorical):
        frame = pd.DataFrame({"y": y})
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
    if frame.shape[1] not in ((kind.columns,) if kind else (1, Survival.columns)):
        raise DataError(
            f"y has {count(frame.shape[1], 'column')}. It needs one, or time and event for a survival "
            "response. Several responses need their names: pass a frame."
        )
    if frame.shape[1] == 2 and frame.dtypes.iloc[0] == np.bool_:
        frame = frame.iloc[:, ::-1]  # scikit-survival puts the event first.
    return frame.set_axis(["y", "event"][: frame.shape[1]], axis=1)

"""The rows that a model's `rows where` statements keep."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data import Dataset
from ckdsl.data.cells import MISSING_SPELLINGS, quoted
from ckdsl.data.joins.join import Panel
from ckdsl.data.source import first_repeat
from ckdsl.errors import DataError, count, did_you_mean, listing, printable
from ckdsl.language.columns import attribute_text
from ckdsl.language.spec import RowFilter, RowsSpec
from ckdsl.language.syntax import Word, spell
from ckdsl.study.outcome import ColumnCells, aligned

_MOST_LISTED = 12  # So many of a column's values are shown beside one that it lacks.


class KeptRows:
    """The rows of the `whole` data that pass every filter.

    Attributes
    ----------
    dataset : Dataset
        Those rows. Its errors still give each row's place in its own file.
    notes : list of str
        How many rows were kept.
    """

    def __init__(self, rows: RowsSpec, whole: Dataset) -> None:
        self.dataset, self._whole = whole, whole
        self.notes: list[str] = []
        if not rows.where:
            return
        self._kept = np.ones(whole.rows, bool)
        for one in rows.where:
            self._kept &= self._passing(one)
            if not self._kept[: whole.own_rows].any():
                together = " and the ones before it" if one is not rows.where[0] else ""
                raise one.span.error(f"No row passes this filter{together}. Check the values.")
        own, unlabeled = np.split(self._kept, [whole.own_rows])
        if len(unlabeled) and not unlabeled.any():
            raise rows.where[0].span.error("None of the unlabeled rows is kept. Leave their file out.")
        self.dataset = whole.only(self._kept)
        also = f", and {unlabeled.sum():,} of {len(unlabeled):,} unlabeled ones" if len(unlabeled) else ""
        self.notes.insert(0, f"'rows where' keeps {own.sum():,} of {count(len(own), 'row')}{also}.")
        if self.dataset.labeled.repeated and whole.labeled.key not in [word.text for word in rows.design]:
            raise self._repeated_id()

    def _passing(self, one: RowFilter) -> Array:
        """The mask of the rows that one filter keeps. A missing cell has no value but NA."""
        whole, name = self._whole, one.column.text
        column = ColumnCells(name, whole.column(name), partial(whole.place, name=name))
        written = np.concatenate([_written(panel, name) for panel in whole.panels])
        listed = np.zeros(whole.rows, bool)
        for value in one.values:
            listed |= _having(value, column, written)
        passing = listed == one.equal
        if (
            whole.rows > whole.own_rows
            and whole.panels[-1].holder(name) is None
            and name != whole.labeled.key
        ):
            passing[whole.own_rows :] = True
            self.notes.append(
                f"The unlabeled rows have no column {quoted(name)}, so it leaves none of them out."
            )
        if blank := int((column.cells.isna().to_numpy() & ~listed)[: whole.own_rows].sum()):
            self.notes.append(
                f"{quoted(name)} is missing in {count(blank, 'row')}, which line {one.span.line} "
                f"{'leaves out' if one.equal else 'keeps'}. To change that, list NA among its values."
            )
        return passing

    def _repeated_id(self) -> DataError:
        panel = self.dataset.labeled
        assert panel.people is not None
        ids, key = panel.people.index().tolist(), panel.people.key
        row = (first_repeat(ids) or (0, 0))[1]
        lead = panel.members[0]
        return DataError(
            f"{lead.source.place(lead.row(row), key)}: the id {quoted(ids[row])} is in several of the rows "
            "that 'rows where' keeps. Keep one row for each id. If these are repeated measurements, add a "
            f"line to the model: rows clustered({printable(spell(key))})"
        )

    def response(self, y: Any) -> Any:
        """The values for the kept rows of a response from Python, which may have one for every row."""
        whole, kept = self._whole, self.dataset
        if (
            y is None
            or kept.own_rows == whole.own_rows
            or not hasattr(y, "__len__")
            or len(y) == kept.own_rows
        ):
            return y
        tabular = isinstance(y, pd.Series | pd.DataFrame)
        y = aligned(y, whole) if tabular else y
        if len(y) != whole.own_rows:
            raise DataError(
                f"y has {count(len(y), 'value')}, but the data has {count(whole.own_rows, 'row')}, of which "
                f"'rows where' keeps {kept.own_rows:,}. Give one value for each row."
            )
        rows = np.flatnonzero(self._kept[: whole.own_rows])
        if tabular:
            return y.iloc[rows].set_axis(kept.index)
        return [y[row] for row in rows.tolist()] if isinstance(y, Sequence) else y[rows]


def _written(panel: Panel, name: str) -> Array:
    """A column's cells as its file spells them, as TRUE or a date. They are empty where no file has them."""
    if (member := panel.holder(name)) is None:
        return np.full(panel.size, "", object)
    texts = np.array([*member.source.texts(name), ""], object)
    return texts[:-1] if member.rows is None else texts[member.rows]


def _having(value: Word, column: ColumnCells, written: Array) -> Array:
    """The mask of the rows that have this value. It is an error if there are none."""
    missing = column.cells.isna().to_numpy()
    rows = (column.equals(value.text) | (written == value.text)) & ~missing
    if rows.any():
        return rows
    if value.text in MISSING_SPELLINGS:
        return missing
    values = [attribute_text(cell) for cell in sorted(column.cells.dropna().unique())]
    raise value.error(
        printable(
            f"No row has {column.name} = {value.text}.{did_you_mean(value.text, values)} "
            f"The values are {listing(values, _MOST_LISTED) or 'all missing'}."
        )
    )

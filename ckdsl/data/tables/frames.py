"""Columns that already have types: pandas and Polars frames, arrays, Parquet and .npy files."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.compute.arrays import Array, as_slice, assign
from ckdsl.data.cells import MISSING, days, quoted, spell, strings
from ckdsl.data.source import Factor, Source, Vocabulary, as_floats, one_line, require_distinct
from ckdsl.data.tables.digests import printed
from ckdsl.data.tables.table import ROW_LABEL_HEADERS
from ckdsl.errors import DataError

_PANDAS_CATEGORY = "categorical"
ORDER_LOST = "ckdsl: the order of the classes is lost"
"""Marks an Arrow field, and lists such columns among a frame's `attrs`."""


class FrameSource(Source):
    """A data frame or an array, whose columns have types.

    `origin` says what the user passed: `pandas`, `array`, or `arrow` for Polars and Parquet.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        label: str,
        origin: str,
        path: Path | None = None,
        wanted: Collection[str] | None = (),
    ) -> None:
        """The `wanted` levels of the index, or all the named ones if None, become columns too."""
        names = [str(name) for name in frame.columns.tolist()]
        if path is not None:
            names = list(map(one_line, names))
        else:
            require_distinct(names, label)
        if not len(frame):
            raise DataError(f"There are no rows in {label}. Check how it was made.")
        self.origin, self.index = origin, frame.index
        self.order_lost = frozenset(map(one_line, frame.attrs.get(ORDER_LOST, ())))
        if names and names[0] in ROW_LABEL_HEADERS:
            self.row_labels = pd.Index(frame.iloc[:, 0]).rename(None)
            frame, names = frame.iloc[:, 1:], names[1:]
        elif frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
            self.row_labels = frame.index
        levels = {
            str(name): frame.index.get_level_values(k)
            for k, name in enumerate(frame.index.names)
            if name is not None and str(name) not in names and (wanted is None or str(name) in wanted)
        }
        if levels:
            frame = pd.concat([frame.reset_index(drop=True), pd.DataFrame(levels)], axis=1)
        super().__init__(label, path, [*names, *levels], len(frame))
        self.index_levels = list(levels)
        self._column_names = names
        self._frame = frame
        self.dtypes: list[Any] = frame.dtypes.tolist()

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers: NaN where missing, infinite where not a number."""
        frame = self._frame if stop is None else self._frame.iloc[:stop]
        positions = self.positions(names)
        plain, others = self._by_type(positions)
        if not others:
            return frame.iloc[:, as_slice(positions)].to_numpy(np.float64)
        out = np.empty((len(frame), len(names)), order="F")
        for columns in plain:
            out[:, columns] = frame.iloc[:, as_slice(positions[columns])].to_numpy(np.float64)
        for j in others:
            index, vocabulary = self._encode(frame.iloc[:, positions[j]], names[j])
            out[:, j] = as_floats(vocabulary.numbers, vocabulary.kinds)[index]
        return out

    def holds_floats(self, name: str) -> bool:
        """Whether the column has one of NumPy's floating-point types."""
        return _is_plain(dtype := self.dtypes[self.position[name]]) and dtype.kind == "f"

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """The columns in groups: one for each numeric type, one for plain text, and the others singly."""
        positions = self.positions(names)
        plain, others = self._by_type(positions)
        for columns in plain:
            index, values = _factorize(self._frame.iloc[:, as_slice(positions[columns])].to_numpy())
            yield Factor(columns, index, Vocabulary.of_numbers(values))
        texts = np.array([j for j in others if _is_text(self.dtypes[positions[j]])], dtype=np.int64)
        if len(texts) > 1:
            # One vocabulary for all text columns spares parsing the same few labels thousands of times.
            cells = self._frame.iloc[:, as_slice(positions[texts])].to_numpy(object).ravel("F")
            if pd.api.types.infer_dtype(cells[pd.notna(cells)]) == "string":
                index, values = pd.factorize(cells)
                yield Factor(texts, index.reshape(len(texts), -1).T, self._vocabulary(values))
                others = np.setdiff1d(others, texts).tolist()
        for j in others:
            index, vocabulary = self._encode(self._frame.iloc[:, positions[j]], names[j])
            yield Factor(np.array([j]), index[:, None], vocabulary)

    def texts(self, name: str) -> list[str]:
        """One column as text, empty where it is missing."""
        # Not through floats, which would round long integer ids.
        return spelled(self._frame.iloc[:, self.position[name]])

    def row_place(self, row: int) -> str:
        """The row's number in a file, or its index label in a frame."""
        if self.path is not None:
            return f"{self.label}, row {row + 1}"
        label = self.index[row]
        return f"{self.label}, index {quoted(label) if isinstance(label, str) else label}"

    @property
    def places_by_id(self) -> bool:
        """Whether it is a frame whose index does more than number its rows."""
        return self.path is None and (self.index.name is not None or self.index.dtype.kind != "i")

    def sha256(self) -> str:
        """The checksum of the file, or else of the frame's names, index and values."""
        if self.path is not None:
            return super().sha256()
        counted = isinstance(self.index.dtype, np.dtype) and self.index.dtype == np.int64
        labels = printed(self.index.to_numpy(), "'") if counted else repr(spelled(self.index)).encode()
        digest = hashlib.sha256(b"(%b, %b)" % (repr(self._column_names).encode(), labels))
        plain, others = self._by_type(np.arange(len(self._column_names)))
        for columns in plain:
            digest.update(columns.astype("<i8").tobytes())
            for part in np.array_split(columns, len(columns) * self.rows // 2**22 + 1):
                values = np.empty((self.rows, len(part)), "<f8", order="F")
                assign(values, self._frame.iloc[:, as_slice(part)].to_numpy("<f8"))
                if np.isnan(values.max(initial=0)):
                    np.copyto(values, np.nan, where=np.isnan(values))
                digest.update(values.T.data)
        for j in others:
            digest.update(repr(self.texts(self.names[j])).encode())
        return digest.hexdigest()

    def _by_type(self, positions: Array) -> tuple[list[Array], list[int]]:
        """Indices into `positions`: a group for each plain numeric type, and all the others."""
        groups: dict[Any, list[int]] = {}
        for j, position in enumerate(positions.tolist()):
            dtype = self.dtypes[position]
            groups.setdefault(dtype if _is_plain(dtype) else "other", []).append(j)
        others = groups.pop("other", [])
        return [np.array(columns) for columns in groups.values()], others

    def _encode(self, column: pd.Series, name: str) -> tuple[Array, Vocabulary]:
        if isinstance(column.dtype, pd.CategoricalDtype):
            vocabulary = self._vocabulary(column.dtype.categories)
            stated = (vocabulary.kinds != MISSING) | vocabulary.are_stated(np.arange(len(vocabulary)))
            vocabulary = replace(
                vocabulary, categorical=True, ranked=bool(column.dtype.ordered), stated=stated, timed=False
            )
            return column.array.codes, vocabulary
        try:
            index, values = pd.factorize(column)
        except (TypeError, NotImplementedError):
            raise DataError(
                f"{self.label}, column {quoted(name)}: its cells hold lists or other compound values. "
                "Give each value a column of its own."
            ) from None
        return index, self._vocabulary(values)

    def _vocabulary(self, distinct: Any) -> Vocabulary:
        values = distinct.tolist()
        kind = pd.api.types.infer_dtype(values)
        numeric = kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty")
        if numeric and _is_plain((numbers := np.array(values)).dtype):
            return Vocabulary.of_numbers(numbers)
        # An array has one type for all its columns, which says nothing of any of them.
        typed = kind in ("string", "bytes") and self.origin != "array"
        texts = strings([spell(value).strip() for value in values])
        vocabulary = Vocabulary.of_texts(texts, self.notation, typed=typed)
        if kind in ("date", "datetime", "datetime64", "timedelta", "timedelta64"):
            return vocabulary.as_times(days(distinct))
        return replace(vocabulary, dtype=np.dtype(object)) if kind == "string" else vocabulary


def spelled(values: pd.Series | pd.Index) -> list[str]:
    """Values as text, empty where missing."""
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        return list(map(str, values.tolist()))
    pairs = zip(values.tolist(), np.asarray(values.isna()).tolist(), strict=True)
    return ["" if absent else spell(value).strip() for value, absent in pairs]


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """A frame in which integers stay integers even where some are missing, and categories stay categories."""
    # Polars has unsigned codes, which older releases of pyarrow cannot hand to pandas.
    for j, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and pa.types.is_unsigned_integer(field.type.index_type):
            signed = pa.dictionary(pa.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(j, field.with_type(signed), table.column(j).cast(signed))
    frame = table.to_pandas(integer_object_nulls=True)
    for field in table.schema:
        marks = b" ".join(field.metadata or ())
        if b"_PL_ENUM" in marks:
            frame[field.name] = frame[field.name].cat.as_ordered()
        elif b"_PL_CATEGORICAL" in marks:
            # Polars lists these categories as it met them, which is no order of theirs.
            column = frame[field.name].cat
            frame[field.name] = column.reorder_categories(sorted(column.categories))
    ordered = pandas_categoricals(table.schema)
    ordered |= {field.name: True for field in table.schema if ORDER_LOST.encode() in (field.metadata or ())}
    for name in (name for name in ordered if name in frame and frame[name].dtype != "category"):
        frame[name] = pd.Categorical(frame[name])
        if ordered[name]:
            frame.attrs.setdefault(ORDER_LOST, []).append(name)
    return frame


def pandas_categoricals(schema: pa.Schema) -> dict[str, bool]:
    """The columns that pandas recorded as categorical, and whether each had an order."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return {
        column["name"]: bool(column["metadata"]["ordered"])
        for column in columns
        if column["pandas_type"] == _PANDAS_CATEGORY
    }


def times_of(seconds: Array, *, spans: bool) -> pd.Index:
    """Seconds since 1970 as dates, or seconds as `spans` of time, to the microsecond. NaN is missing."""
    known = np.isfinite(seconds)
    ticks = np.where(known, np.round(1e6 * seconds), 0).astype(np.int64)
    return pd.Index(ticks.astype("m8[us]" if spans else "M8[us]")).where(known)


def as_pandas(item: Any) -> Any:
    """A column or a table of Polars or Arrow as a frame, with its categories. Anything else as it is."""
    if type(item).__module__.partition(".")[0] == "polars":
        item = (item.to_frame() if hasattr(item, "to_frame") else item).to_arrow()
    elif isinstance(item, pa.Array | pa.ChunkedArray):
        item = pa.table({"y": item})
    return from_arrow(item) if isinstance(item, pa.Table) else item


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _is_text(dtype: Any) -> bool:
    return isinstance(dtype, pd.StringDtype) or pd.api.types.is_object_dtype(dtype)


def _factorize(block: Array) -> tuple[Array, Array]:
    """An index for every cell, -1 for NaN, and the values that it points at."""
    if block.dtype.kind == "b":
        return block.astype(np.int8), np.array([False, True])
    if block.dtype.kind in "iu":
        low, high = int(block.min()), int(block.max())
        if high - low < 60:
            return (block - low).astype(np.int8), np.array(range(low, high + 1), dtype=block.dtype)
    index, values = pd.factorize(block.ravel("F").astype(block.dtype.newbyteorder("="), copy=False))
    return index.reshape(block.shape, order="F"), values

"""Calls from R, through reticulate. `from_r.R` is the other half.

reticulate's own conversions lose what a result depends on, before Python sees it: a logical NA becomes FALSE
or TRUE, a factor by itself loses its order, and a matrix its names. So importing ckdsl from R gives ckdsl's
objects, and no others, a method of `$` that passes vectors whole, in both directions.
"""

from __future__ import annotations

import json
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.warn import warn
from ckdsl.data.cells import spell
from ckdsl.data.tables.labelled import FROM_R
from ckdsl.data.tables.r_vectors import CLASSES, RDataFrame, columns_of, frame_of
from ckdsl.errors import Error

Described = dict[str, Any]
"""A value of R's or for R: its `kind`, and its parts as reticulate passes them without loss."""

_LARGEST_INTEGER = 2**31 - 1
# By what pandas finds in a column, R's type.
_TYPES = {
    "boolean": "logical",
    "integer": "integer",
    "floating": "double",
    "mixed-integer-float": "double",
    "string": "character",
    "empty": "character",
}


class Package(ModuleType):
    """The module `ckdsl`, as a class for which R can have a method."""


def connect() -> None:
    """Have the R that runs this Python define its half."""
    r: Any = getattr(sys.modules["__main__"], "r", None)
    if type(r).__name__ != "R":
        warn(["Python's variable r no longer stands for R, so ckdsl cannot keep R's NA. Import ckdsl first."])
        return
    sys.modules["ckdsl"].__class__ = Package
    script = json.dumps(str(Path(__file__).with_suffix(".R")), ensure_ascii=False)
    r[f"sys.source({script}, new.env(parent = baseenv()))"]


def stop_workers() -> bool:
    """End the processes that a study left waiting for more work, and say whether there were any."""
    if not multiprocessing.active_children():
        return False
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(kill_workers=True)
    return True


def from_r(described: Described) -> Any:
    """R's table as a frame, or R's vector as an array."""
    value = _vector(described)
    if described["kind"] not in ("frame", "matrix"):
        column = columns_of("", value)[""]
        return column.to_numpy() if isinstance(column, pd.Index) else column
    frame, labels = frame_of(value, "the data frame")
    frame.attrs[FROM_R] = labels
    return frame


def _vector(described: Described) -> Any:
    """As the reader of R's files has it."""
    kind, values, attributes = described["kind"], described["values"], described["attributes"] or {}
    attributes = {name: _attribute(name, value) for name, value in attributes.items()}
    if kind == "frame":
        columns = dict(zip(attributes["names"], map(_vector, values), strict=True))
        return RDataFrame(columns, {"row.names": np.ma.masked} | attributes)
    if kind == "matrix":
        return pd.DataFrame(values, attributes.get("row.names"), attributes.get("names"), copy=False)
    if kind in ("logical", "integer"):
        absent = np.isnan(values)
        values = np.where(absent, 0, values).astype(bool if kind == "logical" else np.int32)
        values = np.ma.masked_array(values, absent) if absent.any() else values
    known = [name for name in attributes.get("class", ()) if name in CLASSES]
    return CLASSES[known[0]](values, attributes) if known else values


def _attribute(name: str, described: Described) -> Any:
    values = _vector(described)
    if name == "labels" and "names" in (own := described["attributes"] or {}):
        return pd.Series(values, _vector(own["names"]))
    return values


def call(function: Callable[..., Any], arguments: Sequence[Any], named: Mapping[str, Any]) -> Described:
    """What the function returns, or else the user's error, with any warnings, for R to signal as its own."""
    with warnings.catch_warnings(record=True) as issued:
        try:
            outcome = {"value": for_r(function(*arguments, **(named or {})))}
        except Error as problem:
            outcome = {"error": _condition(problem)}
    return outcome | {"warnings": [_condition(one.message) for one in issued]}


def _condition(problem: Any) -> Described:
    ours = [kind.__name__ for kind in type(problem).__mro__ if kind.__module__ == Error.__module__]
    return {"message": str(problem), "classes": [f"ckdsl.{name}" for name in ours]}


def for_r(value: Any) -> Described:
    """A frame as a data frame, a mapping as a named list, and a list of numbers or of names as a vector."""
    if isinstance(value, pd.DataFrame):
        # R has one name for a row, and no two alike.
        if value.index.nlevels > 1 or not value.index.is_unique:
            value = value.reset_index(allow_duplicates=True)
        return {
            "kind": "frame",
            "values": [_column(column) for _, column in value.items()],
            "names": list(map(str, value.columns)),
            "rows": len(value),
            "row_names": None if _counts_rows(value.index) else _texts(value.index),
            "attributes": for_r({key: fact for key, fact in value.attrs.items() if key != FROM_R}),
        }
    if isinstance(value, pd.Series):
        return _column(value) | {"names": _texts(value.index)}
    if isinstance(value, Mapping):
        return {"kind": "list", "values": list(map(for_r, value.values())), "names": list(map(spell, value))}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return _column(pd.Series(list(value), dtype=object))
    if isinstance(value, Integral | np.generic):
        return for_r([value])
    owner = value.__name__ if isinstance(value, ModuleType) else type(value).__module__
    return {"kind": "ours" if owner.partition(".")[0] == "ckdsl" else "other", "values": value}


def _counts_rows(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _texts(values: Any) -> list[str]:
    parts = (value if isinstance(value, tuple) else [value] for value in values)
    return [", ".join(filter(None, map(spell, own))) for own in parts]


def _column(column: pd.Series) -> Described:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(float) + 1
        levels = _texts(column.cat.categories)
        return {"kind": "factor", "values": codes, "levels": levels, "ordered": bool(column.cat.ordered)}
    if column.dtype.kind == "M":
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz and "UTC")).dt.total_seconds()
        return {"kind": "time", "values": seconds.to_numpy()}
    absent = column.isna().to_numpy()
    kind = _TYPES.get(pd.api.types.infer_dtype(column[~absent]), "list")
    if kind == "list":
        return {"kind": kind, "values": list(map(for_r, column))}
    if kind == "character":
        return {"kind": kind, "values": column.to_numpy(object, na_value="").tolist(), "absent": absent}
    numbers = column.to_numpy(float, na_value=np.nan)
    too_large = (np.abs(numbers) > _LARGEST_INTEGER).any()
    return {"kind": "double" if too_large else kind, "values": numbers, "absent": absent}

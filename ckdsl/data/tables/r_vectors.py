"""R's vectors and tables as those of pandas, whether they come from a file or from a running R."""

from __future__ import annotations

import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.data.source import require_distinct
from ckdsl.data.tables.frames import times_of
from ckdsl.data.tables.labelled import ValueLabels

Attributes = Mapping[str, Any]
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class _Labelled:
    """A vector with haven's value labels."""

    codes: Any
    labels: ValueLabels


@dataclass(frozen=True)
class RDataFrame:
    """R's data frame: its `columns` by name, and its attributes."""

    columns: Any
    attributes: Attributes


def frame_of(table: Any, label: str) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    """R's data frame or matrix, which messages call `label`, and the value labels of its columns."""
    if not isinstance(table, RDataFrame):
        return _matrix(table, "V"), {}
    require_distinct(list(map(str, table.attributes.get("names", ()))), label)
    columns, labels = {}, {}
    for name, vector in table.columns.items() if table.columns else ():
        if isinstance(vector, _Labelled):
            labels[str(name)] = vector.labels
        columns.update(columns_of(str(name), vector))
    frame = pd.DataFrame(columns)
    row_names = table.attributes["row.names"]
    # Row numbers are stored as NA and their count.
    if not np.ma.is_masked(row_names):
        frame.index = pd.Index(np.asarray(row_names).tolist())
    return frame, labels


def is_matrix(item: Any) -> bool:
    """Whether it has rows and columns, all of one type."""
    return getattr(item, "ndim", 0) == 2


def _matrix(item: Any, stem: str) -> pd.DataFrame:
    """With its own names for the rows and the columns, or else with columns numbered after `stem`."""
    frame = item.to_pandas() if hasattr(item, "to_pandas") else pd.DataFrame(item)
    frame = pd.DataFrame(_quiet(frame.to_numpy()), frame.index, frame.columns, copy=False)
    if frame.columns.dtype.kind == "i":
        frame.columns = [f"{stem}{j + 1}" for j in range(frame.shape[1])]
    return frame.rename_axis(index=None, columns=None)


def columns_of(name: str, vector: Any) -> dict[str, Any]:
    """One column, or for a matrix within a data frame, several that are named as R prints them."""
    if isinstance(vector, _Labelled):
        vector = vector.codes
    if is_matrix(vector):
        frame = _matrix(vector, "")
        return {name if frame.shape[1] == 1 else f"{name}.{part}": frame[part].to_numpy() for part in frame}
    if isinstance(vector, RDataFrame):
        parts = (columns_of(f"{name}.{part}", inner) for part, inner in vector.columns.items())
        return {inner: column for part in parts for inner, column in part.items()}
    if isinstance(vector, list | dict):
        return {name: pd.Series([[]] * len(vector), dtype=object)}  # Refused if it is used.
    if isinstance(vector, np.ma.MaskedArray):
        return {name: np.where(np.ma.getmaskarray(vector), np.array(None), vector.data.astype(object))}
    return {name: vector if isinstance(vector, pd.Categorical | pd.Index) else _quiet(np.asarray(vector))}


def doubles(vector: Any) -> Any:
    """With NaN for NA."""
    return _quiet(np.ma.filled(np.ma.asarray(vector).astype(np.float64), np.nan))


def _quiet(values: Any) -> Any:
    """R's NA is a signalling NaN, at which NumPy's arithmetic warns."""
    if values.dtype.kind == "f" and (absent := np.isnan(values)).any():
        return np.where(absent, np.nan, values)
    return values


def _factor(codes: Any, attributes: Attributes) -> pd.Categorical:
    levels = [None, *np.asarray(attributes["levels"]).tolist()]
    labels = np.array(levels, object)[np.nan_to_num(doubles(codes)).astype(np.int64)]
    named = [level for level in dict.fromkeys(levels) if level is not None]
    return pd.Categorical(labels, named, ordered="ordered" in attributes["class"])


def _clock_times(parts: Attributes, attributes: Attributes) -> pd.Index:
    """POSIXlt keeps a time as the clock and the calendar of its zone show it."""
    year, month, day, hour, minute, second = np.broadcast_arrays(
        *(doubles(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec"))
    )
    firsts = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("M8[M]").astype("M8[s]")
    seconds = firsts.astype(np.int64) + 60 * (60 * (24 * (day - 1) + hour) + minute) + second
    times, zone = times_of(seconds, spans=False), str(attributes.get("tzone", [""])[0])
    if zone not in zoneinfo.available_timezones():
        return times
    summer = np.broadcast_to(doubles(parts["isdst"]) > 0, len(times))
    return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def _long_integers(vector: Any, _: Attributes) -> Any:
    """bit64 keeps them in the bytes of doubles."""
    integers = np.ascontiguousarray(vector, np.float64).view(np.int64)
    return np.ma.masked_equal(integers, np.iinfo(np.int64).min)


def _labelled(codes: Any, attributes: Attributes) -> _Labelled:
    codes = pd.Series(columns_of("", codes)[""]).infer_objects()
    declared = codes.isin(np.asarray(attributes.get("na_values", ())).tolist())
    if (span := attributes.get("na_range")) is not None:
        declared |= codes.between(*span)
    stated: Any = attributes.get("labels")
    stated = stated.to_pandas() if hasattr(stated, "to_pandas") else stated
    names = stated.items() if isinstance(stated, pd.Series) else ()
    return _Labelled(codes.mask(declared).to_numpy(), ValueLabels({code: name for name, code in names}))


CLASSES: dict[str | bytes, Callable[[Any, Attributes], Any]] = {
    "data.frame": RDataFrame,
    "factor": _factor,
    "Date": lambda days, _: times_of(_SECONDS["days"] * doubles(days), spans=False),
    "POSIXct": lambda seconds, _: times_of(doubles(seconds), spans=False),
    "POSIXlt": _clock_times,
    "difftime": lambda spans, stated: times_of(_SECONDS[stated["units"][0]] * doubles(spans), spans=True),
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}
"""By the name of a class of R's, what makes sense of a vector's values and attributes."""

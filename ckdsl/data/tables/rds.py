"""A data frame or a matrix that R saved, through the rdata library."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.data.files import extension, label_of, optional_library, read_bytes, reading
from ckdsl.data.source import require_distinct
from ckdsl.data.tables.labelled import LabelledSource, ValueLabels
from ckdsl.errors import DataError, listing, printable

R_FILES = (".rds", ".rda", ".rdata")
Attributes = Mapping[str, Any]
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class _Labelled:
    """A vector with haven's value labels."""

    codes: Any
    labels: ValueLabels


@dataclass(frozen=True)
class _DataFrame:
    """R's data frame: its `columns` by name, and its attributes."""

    columns: Any
    attributes: Attributes


def read_r_file(path: Path) -> LabelledSource:
    """The table in an .rds file, or the only one in a saved workspace."""
    library, label = optional_library("rdata", path, extra="r"), label_of(path)
    with reading(path, "a file of R"), warnings.catch_warnings(action="ignore"):
        compact = dict(library.parser.DEFAULT_ALTREP_MAP)
        compact[b"compact_intseq"] = partial(_integer_run, compact[b"compact_intseq"])
        parsed = library.parser.parse_data(
            read_bytes(path), extension=extension(path), altrep_constructor_dict=compact
        )
        saved = library.conversion.convert(parsed, _CLASSES, default_encoding="utf-8")
    objects = {label: saved} if extension(path) == ".rds" or not isinstance(saved, dict) else saved
    tables = [name for name, item in objects.items() if isinstance(item, _DataFrame) or _is_matrix(item)]
    if len(tables) != 1:
        held = f"several tables ({printable(listing(tables))})" if tables else "no data frame or matrix"
        raise DataError(f'{label} holds {held}. In R, save the one to read with saveRDS(table, "table.rds").')
    table = objects[tables[0]]
    if not isinstance(table, _DataFrame):
        return LabelledSource(_matrix(table, "V"), label, path, {})
    require_distinct(list(map(str, table.attributes.get("names", ()))), label)
    columns, labels = {}, {}
    with reading(path, "a data frame of R"):
        for name, vector in table.columns.items() if table.columns else ():
            if isinstance(vector, _Labelled):
                labels[str(name)], vector = vector.labels, vector.codes
            columns.update(_columns(str(name), vector))
        frame = pd.DataFrame(columns)
        row_names = table.attributes["row.names"]
        # Row numbers are stored as NA and their count.
        if not np.ma.is_masked(row_names):
            frame.index = pd.Index(np.asarray(row_names).tolist())
    return LabelledSource(frame, label, path, labels)


def _integer_run(expand: Callable[[Any], tuple[Any, Any]], state: Any) -> tuple[Any, Any]:
    """A run such as 10:1, which R stores as its length, start and step. rdata cuts a falling one short."""
    length, start, step = state.value
    return expand(state)[0], (start + step * np.arange(length)).astype(np.int32)


def _is_matrix(item: Any) -> bool:
    return getattr(item, "ndim", 0) == 2


def _matrix(item: Any, stem: str) -> pd.DataFrame:
    """With its own names for the rows and the columns, or else with columns numbered after `stem`."""
    frame = item.to_pandas() if hasattr(item, "to_pandas") else pd.DataFrame(item)
    if frame.columns.dtype.kind == "i":
        frame.columns = [f"{stem}{j + 1}" for j in range(frame.shape[1])]
    return frame.rename_axis(index=None, columns=None)


def _columns(name: str, vector: Any) -> dict[str, Any]:
    """One column, or for a matrix within a data frame, several that are named as R prints them."""
    if _is_matrix(vector):
        frame = _matrix(vector, "")
        return {name if frame.shape[1] == 1 else f"{name}.{part}": frame[part].to_numpy() for part in frame}
    if isinstance(vector, _DataFrame):
        parts = (_columns(f"{name}.{part}", inner) for part, inner in vector.columns.items())
        return {inner: column for part in parts for inner, column in part.items()}
    if isinstance(vector, list | dict):
        return {name: pd.Series([[]] * len(vector), dtype=object)}  # Refused if it is used.
    if isinstance(vector, np.ma.MaskedArray):
        return {name: np.where(np.ma.getmaskarray(vector), np.array(None), vector.data.astype(object))}
    return {name: vector if isinstance(vector, pd.Categorical | pd.Index) else np.asarray(vector)}


def _floats(vector: Any) -> Any:
    return np.ma.filled(np.ma.asarray(vector).astype(np.float64), np.nan)


def _factor(codes: Any, attributes: Attributes) -> pd.Categorical:
    levels = [None, *np.asarray(attributes["levels"]).tolist()]
    labels = np.array(levels, object)[np.nan_to_num(_floats(codes)).astype(np.int64)]
    named = [level for level in dict.fromkeys(levels) if level is not None]
    return pd.Categorical(labels, named, ordered="ordered" in attributes["class"])


def _times(seconds: Any, kind: str) -> pd.Index:
    """Dates or durations, to the microsecond."""
    known = np.isfinite(seconds)
    ticks = np.where(known, np.round(1e6 * seconds), 0).astype(np.int64).astype(f"{kind}[us]")
    return pd.Index(ticks).where(known)


def _long_integers(vector: Any, _: Attributes) -> Any:
    """bit64 keeps them in the bytes of doubles."""
    integers = np.ascontiguousarray(vector, np.float64).view(np.int64)
    return np.ma.masked_equal(integers, np.iinfo(np.int64).min)


def _labelled(codes: Any, attributes: Attributes) -> _Labelled:
    codes = pd.Series(_columns("", codes)[""]).infer_objects()
    declared = codes.isin(np.asarray(attributes.get("na_values", ())).tolist())
    if (span := attributes.get("na_range")) is not None:
        declared |= codes.between(*span)
    stated: Any = attributes.get("labels")
    names = stated.to_pandas().items() if hasattr(stated, "to_pandas") else ()
    return _Labelled(codes.mask(declared).to_numpy(), ValueLabels({code: name for name, code in names}))


_CLASSES: dict[str | bytes, Callable[[Any, Attributes], Any]] = {
    "data.frame": _DataFrame,
    "factor": _factor,
    "Date": lambda days, _: _times(_SECONDS["days"] * _floats(days), "datetime64"),
    "POSIXct": lambda seconds, _: _times(_floats(seconds), "datetime64"),
    "difftime": lambda spans, stated: _times(_SECONDS[stated["units"][0]] * _floats(spans), "timedelta64"),
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}

"""A data frame or a matrix that R saved, through the rdata library."""

from __future__ import annotations

import warnings
import zoneinfo
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.data.files import CHECK_THE_FILE, extension, label_of, optional_library, read_bytes, reading
from ckdsl.data.source import require_distinct
from ckdsl.data.tables.frames import times_of
from ckdsl.data.tables.labelled import LabelledSource, ValueLabels
from ckdsl.data.text import encoding_of
from ckdsl.errors import DataError, listing, printable

R_FILES = (".rds", ".rda", ".rdata")
Attributes = Mapping[str, Any]
_SAVE_ALONE = 'In R, save the table by itself with saveRDS(table, "table.rds").'
_ENCODING_MARKS = 2 | 4 | 8 | 64  # A text's flags for bytes, Latin-1, UTF-8 and ASCII.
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


def read_r_file(path: Path, encoding: str | None) -> LabelledSource:
    """The table in an .rds file, or the only one in a saved workspace.

    `encoding` is the one that the model states, for text of which R did not record one.
    """
    library, label = optional_library("rdata", path, extra="r"), label_of(path)
    remedy = CHECK_THE_FILE if extension(path) == ".rds" else _SAVE_ALONE
    with reading(path, "a file of R", remedy), warnings.catch_warnings(action="ignore"):
        compact = dict(library.parser.DEFAULT_ALTREP_MAP)
        compact[b"compact_intseq"] = partial(_integer_run, compact[b"compact_intseq"])
        compact[b"deferred_string"] = partial(_numbers_as_text, compact[b"deferred_string"])
        parsed = library.parser.parse_data(
            read_bytes(path), extension=extension(path), altrep_constructor_dict=compact
        )
        native, doubts = _native_encoding(parsed, label, encoding)
        saved = library.conversion.convert(parsed, _CLASSES, default_encoding=native)
    source = _only_table(saved, path)
    source.warnings += doubts
    return source


def _native_encoding(parsed: Any, label: str, stated: str | None) -> tuple[str, list[str]]:
    """That of the texts that have no mark of their own, and any warning. Since version 3.5, R records it."""
    unmarked = b"\n".join(dict.fromkeys(_unmarked_texts(parsed.object)))
    with suppress(LookupError, UnicodeDecodeError):
        unmarked.decode(recorded := parsed.extra.encoding or "utf-8")
        return recorded, []
    return encoding_of(unmarked, label, (), stated)


def _unmarked_texts(item: Any) -> Iterator[bytes]:
    if isinstance(item, list | tuple):
        for part in item:
            yield from _unmarked_texts(part)
    elif isinstance(value := getattr(item, "value", None), bytes):
        if not item.info.gp & _ENCODING_MARKS:
            yield value
    elif hasattr(item, "attributes"):
        yield from _unmarked_texts((value, item.attributes))


def _only_table(saved: Any, path: Path) -> LabelledSource:
    label = label_of(path)
    objects = {label: saved} if extension(path) == ".rds" or not isinstance(saved, dict) else saved
    tables = [name for name, item in objects.items() if isinstance(item, _DataFrame) or _is_matrix(item)]
    if len(tables) != 1:
        held = f"several tables ({printable(listing(tables))})" if tables else "no data frame or matrix"
        raise DataError(f"{label} holds {held}. {_SAVE_ALONE}")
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


def _numbers_as_text(expand: Callable[[Any], tuple[Any, Any]], state: Any) -> tuple[Any, Any]:
    """What `as.character` makes of numbers, which R stores as those. rdata would spell NA as `nan`."""
    numbers = state.value[0]
    absent = np.isnan(_floats(numbers.value))
    numbers.value = np.where(absent, 0, np.ma.getdata(numbers.value))
    info, texts = expand(state)
    for row in np.flatnonzero(absent).tolist():
        texts[row].value = None
    return info, texts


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


def _clock_times(parts: Attributes, attributes: Attributes) -> pd.Index:
    """POSIXlt keeps a time as the clock and the calendar of its zone show it."""
    year, month, day, hour, minute, second = np.broadcast_arrays(
        *(_floats(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec"))
    )
    firsts = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("M8[M]").astype("M8[s]")
    seconds = firsts.astype(np.int64) + 60 * (60 * (24 * (day - 1) + hour) + minute) + second
    times, zone = times_of(seconds, spans=False), str(attributes.get("tzone", [""])[0])
    if zone not in zoneinfo.available_timezones():
        return times
    summer = np.broadcast_to(_floats(parts["isdst"]) > 0, len(times))
    return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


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
    "Date": lambda days, _: times_of(_SECONDS["days"] * _floats(days), spans=False),
    "POSIXct": lambda seconds, _: times_of(_floats(seconds), spans=False),
    "POSIXlt": _clock_times,
    "difftime": lambda spans, stated: times_of(_SECONDS[stated["units"][0]] * _floats(spans), spans=True),
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}

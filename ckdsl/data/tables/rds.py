"""A data frame or a matrix that R saved, through the rdata library."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl.data.files import CHECK_THE_FILE, extension, label_of, optional_library, read_bytes, reading
from ckdsl.data.tables.labelled import LabelledSource
from ckdsl.data.tables.r_vectors import CLASSES, RDataFrame, doubles, frame_of, is_matrix
from ckdsl.data.text import encoding_of
from ckdsl.errors import DataError, listing, printable

R_FILES = (".rds", ".rda", ".rdata")
_SAVE_ALONE = 'In R, save the table by itself with saveRDS(table, "table.rds").'
_ENCODING_MARKS = 2 | 4 | 8 | 64  # A text's flags for bytes, Latin-1, UTF-8 and ASCII.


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
        saved = library.conversion.convert(parsed, CLASSES, default_encoding=native)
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
    tables = [name for name, item in objects.items() if isinstance(item, RDataFrame) or is_matrix(item)]
    if len(tables) != 1:
        held = f"several tables ({printable(listing(tables))})" if tables else "no data frame or matrix"
        raise DataError(f"{label} holds {held}. {_SAVE_ALONE}")
    with reading(path, "a data frame of R"):
        frame, labels = frame_of(objects[tables[0]], label)
    return LabelledSource(frame, label, path, labels)


def _integer_run(expand: Callable[[Any], tuple[Any, Any]], state: Any) -> tuple[Any, Any]:
    """A run such as 10:1, which R stores as its length, start and step. rdata cuts a falling one short."""
    length, start, step = state.value
    return expand(state)[0], (start + step * np.arange(length)).astype(np.int32)


def _numbers_as_text(expand: Callable[[Any], tuple[Any, Any]], state: Any) -> tuple[Any, Any]:
    """What `as.character` makes of numbers, which R stores as those. rdata would spell NA as `nan`."""
    numbers = state.value[0]
    absent = np.isnan(doubles(numbers.value))
    numbers.value = np.where(absent, 0, np.ma.getdata(numbers.value))
    info, texts = expand(state)
    for row in np.flatnonzero(absent).tolist():
        texts[row].value = None
    return info, texts

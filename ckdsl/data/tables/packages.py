"""The files of Stata, SPSS and SAS, through ReadStat, which leaves their declared missing codes out."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ckdsl.data.files import extension, label_of, optional_library, read_bytes, reading
from ckdsl.data.tables.labelled import LabelledSource, ValueLabels
from ckdsl.data.tables.time_formats import stored_times
from ckdsl.data.text import guess_warning

# For each ending: the program, and the function that reads it.
PACKAGES = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}
_ORDERED_MEASURE = "ordinal"
_CATALOG = ".sas7bcat"
_WESTERN = "cp1252"


def read_package_file(path: Path, encoding: str | None) -> LabelledSource:
    """The table in the file, with its value labels. SAS keeps those in a catalog beside it.

    `encoding` is the one that the model states, for a file that does not name its own.
    """
    program, function = PACKAGES[extension(path)]
    library = optional_library("pyreadstat", path, extra=program.lower())
    with reading(path, f"a file of {program}"), _unpacked(path) as plain:
        (frame, facts), assumed = _decoded(library, function, plain, encoding)
    labels = dict(facts.variable_value_labels)
    notes = []
    foreign = (
        assumed and not str([*frame, labels, *frame.select_dtypes(exclude="number").values.flat]).isascii()
    )
    for name, form in facts.original_variable_types.items():
        if facts.readstat_variable_types[name] == "string":
            continue
        if (times := stored_times(frame[name].to_numpy(float), form or "", program)) is not None:
            frame[name] = times
            labels.pop(name, None)
        elif facts.readstat_variable_types[name] == "float":
            # Stata's usual type keeps seven digits, so that 99.9 would be 99.90000153.
            frame[name] = (
                pa.array(frame[name].to_numpy(np.float32)).cast(pa.string()).cast(pa.float64()).to_numpy()
            )
    if catalog := _catalog(path):
        with reading(catalog, "a catalog of SAS's formats"):
            formats = _decoded(library, "read_sas7bcat", catalog, encoding)[0][1].value_labels
        by_name = {name.upper(): codes for name, codes in formats.items()}
        labels = {column: by_name.get(name.upper(), {}) for column, name in facts.variable_to_label.items()}
        notes.append(f"The value labels of {label_of(path)} are those of {label_of(catalog)}.")
    stated = {
        name: ValueLabels(codes, ordered=facts.variable_measure.get(name) == _ORDERED_MEASURE)
        for name, codes in labels.items()
    }
    source = LabelledSource(frame, label_of(path), path, stated)
    source.notes += notes
    if foreign:
        source.warnings.append(guess_warning(label_of(path), _WESTERN))
    return source


def _decoded(library: Any, function: str, path: Path, stated: str | None) -> tuple[tuple[Any, Any], bool]:
    """The table with the facts about it, and whether its text was assumed to be Western.

    Stata's files before version 14 do not say how their text is encoded, nor do some of SPSS's and SAS's.
    """
    read = partial(getattr(library, function), str(path))
    if function != "read_sas7bcat":
        read = partial(read, disable_datetime_conversion=True)
    with path.open("rb") as stream:
        unmarked = function == "read_dta" and not re.search(rb"<release>1(1[89]|[2-9])", stream.read(40))
    if not unmarked:
        try:
            return read(), False
        except (UnicodeDecodeError, library.ReadstatError) as error:
            if function == "read_por" or not (
                isinstance(error, UnicodeDecodeError) or "encoding" in str(error)
            ):
                raise
    return read(encoding=stated or _WESTERN), not stated


def _catalog(path: Path) -> Path | None:
    names = (path.name.rpartition(".")[0] + _CATALOG, f"formats{_CATALOG}")
    beside = (path.with_name(name) for name in names if extension(path) == ".sas7bdat")
    return next(filter(Path.is_file, beside), None)


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy if it is compressed."""
    if path.suffix.lower() == extension(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "table")).write_bytes(read_bytes(path))
        yield copy

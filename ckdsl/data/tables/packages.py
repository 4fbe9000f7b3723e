"""The files of Stata, SPSS and SAS, through ReadStat, which leaves their declared missing codes out."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ckdsl.data.files import extension, label_of, optional_library, read_bytes, reading
from ckdsl.data.tables.labelled import LabelledSource, ValueLabels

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


def read_package_file(path: Path) -> LabelledSource:
    """The table in the file, with its value labels. SAS keeps those in a catalog beside it."""
    program, function = PACKAGES[extension(path)]
    library = optional_library("pyreadstat", path, extra=program.lower())
    with reading(path, f"a file of {program}"), _unpacked(path) as plain:
        frame, facts = _decoded(library, function, plain)
    labels = dict(facts.variable_value_labels)
    notes = []
    if catalog := _catalog(path):
        with reading(catalog, "a catalog of SAS's formats"):
            formats = _decoded(library, "read_sas7bcat", catalog)[1].value_labels
        by_name = {name.upper(): codes for name, codes in formats.items()}
        labels = {column: by_name.get(name.upper(), {}) for column, name in facts.variable_to_label.items()}
        notes.append(f"The value labels of {label_of(path)} are those of {label_of(catalog)}.")
    stated = {
        name: ValueLabels(codes, ordered=facts.variable_measure.get(name) == _ORDERED_MEASURE)
        for name, codes in labels.items()
    }
    source = LabelledSource(frame, label_of(path), path, stated)
    source.notes += notes
    return source


def _decoded(library: Any, function: str, path: Path) -> Any:
    """Older files do not say how their text is encoded, and are mostly from Western Windows."""
    try:
        return getattr(library, function)(str(path))
    except (UnicodeDecodeError, library.ReadstatError) as error:
        if function == "read_por" or not (isinstance(error, UnicodeDecodeError) or "encoding" in str(error)):
            raise
        return getattr(library, function)(str(path), encoding="WINDOWS-1252")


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

"""From what the user passed to the source that reads it."""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ckdsl.arrays import Array
from ckdsl.data.catalog import Catalog
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT, quoted
from ckdsl.data.coding import as_series
from ckdsl.data.files import PLINK, PathLike, existing, extension, label_of, read_bytes, reading
from ckdsl.data.frames import FrameSource, from_arrow, spelled
from ckdsl.data.genotypes import GenotypeSource, PlinkSource, VcfSource
from ckdsl.data.grid import read_grid
from ckdsl.data.source import Source, first_repeat
from ckdsl.data.table import TableSource
from ckdsl.errors import DataError, count

PARQUET = (".parquet", ".pq")


def open_data(
    data: Any,
    *,
    key: str | None = None,
    array_names: Sequence[str] | None = None,
    expected: Collection[str] = (),
    allele: Literal["alt", "minor"] = "alt",
) -> Catalog:
    """Open a path, frame or 2-D array, or a list of those.

    `key` is the id column. `array_names` names the columns of arrays, which are otherwise x1, x2, ...
    `expected` are names that the model mentions: they help to find the header and the sheet.
    `allele` is the one that genotypes count: the file's ALT (A1), or the rarer of the two.
    """
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise DataError("No data was given. Pass a file, a data frame or a 2-D array.")
    hints = {*expected, *([] if key is None else [key])}
    arrays = {i: array for i, item in enumerate(items) if (array := _as_array(item)) is not None}
    names = _array_names(list(arrays.values()), array_names)
    sources: list[Source] = []
    for i, item in enumerate(items):
        path = existing(item) if isinstance(item, str | os.PathLike) else None
        which = "the {}" if len(items) == 1 else f"{{}} {i + 1}"
        if i in arrays:
            own, names = names[: arrays[i].shape[1]], names[arrays[i].shape[1] :]
            frame = pd.DataFrame(arrays[i], columns=pd.Index(own, dtype=object), copy=False)
            label = which.format("array") if path is None else label_of(path)
            sources.append(FrameSource(frame, label, "array", path))
        elif path is not None:
            sources.append(_open_file(path, hints))
        else:
            sources.append(_open_frame(item, which.format("data frame")))
    for source in sources:
        if allele == "minor" and isinstance(source, GenotypeSource):
            source.count_minor_alleles()
    return Catalog(sources, key)


def read_attributes(path: PathLike, expected: Collection[str] = ()) -> pd.DataFrame:
    """A table about columns, indexed by the names in its first column. `expected` is as in `open_data`."""
    source = _open_file(existing(path), expected)
    if source.attributes is not None:
        return source.attributes
    labels = [] if source.row_labels is None else spelled(source.row_labels)
    # R writes the names as row names if it has them there, and otherwise row numbers before them.
    if source.names and all(label.isdecimal() for label in labels):
        title, names, others = source.names[0], source.texts(source.names[0]), source.names[1:]
    else:
        title, names, others = None, labels, source.names
    if "" in names:
        raise DataError(
            f"{source.row_place(names.index(''))}: the first cell is empty. It must name a covariate."
        )
    if repeat := first_repeat(names):
        raise DataError(
            f"{source.row_place(repeat[1])}: {quoted(names[repeat[1]])} is a duplicate of the name at "
            f"{source.row_place(repeat[0])}. List each column once."
        )
    table = pd.DataFrame({name: _attribute(source, name) for name in others}, pd.RangeIndex(len(names)))
    return table.set_axis(pd.Index(names, dtype=object, name=title))


def _attribute(source: Source, name: str) -> pd.Series:
    factor = next(source.factors([name]))
    entries = factor.index[:, 0]
    kinds = factor.vocabulary.kinds[entries]
    numbers = factor.vocabulary.numbers[entries[kinds == NUMBER]]
    # Small whole numbers beside text are labels, like chromosomes 1 to 22 and X. Positions are not.
    measured = DOUBTFUL in kinds or ((numbers != numbers.round()) | (abs(numbers) > 1000)).any()
    wrong = np.isin(kinds, (TEXT, DOUBTFUL)) | np.isinf(factor.vocabulary.numbers[entries])
    if measured and wrong.any() and 2 * (kinds == TEXT).sum() < (kinds != MISSING).sum():
        raise source.not_a_number(int(wrong.argmax()), name)
    values = as_series(factor, None)
    whole = values.dtype != object and (values.abs() < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if whole else values


def _open_file(path: Path, expected: Collection[str]) -> Source:
    ending = extension(path)
    if ending in PLINK:
        return PlinkSource(path)
    if ending in (".vcf", ".bcf"):
        return VcfSource(path)
    if ending in PARQUET:
        import pyarrow.parquet as pq

        with reading(path, "Parquet"), path.open("rb") as stream:
            frame = from_arrow(pq.ParquetFile(stream).read())
        return FrameSource(frame, label_of(path), "arrow", path)
    return TableSource(read_grid(path, expected), path, expected)


def _open_frame(item: Any, label: str) -> Source:
    if isinstance(item, pd.Series) and item.name is not None:
        item = item.to_frame()
    if isinstance(item, pd.DataFrame):
        return FrameSource(item, label, "pandas")
    # Told by name, so that nobody who does not use Polars pays for importing it.
    if type(item).__module__.partition(".")[0] == "polars" and hasattr(item, "lazy"):
        return FrameSource(from_arrow(item.lazy().collect().to_arrow()), label, "arrow")
    raise DataError(
        f"A value of type {type(item).__name__} cannot be used as data. "
        "Pass a file's path, a pandas or Polars frame, a 2-D NumPy array, or a list of those."
    )


def _as_array(item: Any) -> Array | None:
    label = "The array"
    if isinstance(item, str | os.PathLike) and extension(item) == ".npy":
        label = label_of(item)
        with reading(item, "a NumPy array without Python objects"):
            item = np.lib.format.read_array(io.BytesIO(read_bytes(item)), allow_pickle=False)
    elif type(item).__module__.startswith("scipy.sparse"):
        item = item.toarray()
    if not isinstance(item, np.ndarray):
        return None
    if item.ndim != 2:
        raise DataError(f"{label} has the shape {item.shape}. It must be 2-D: rows by columns.")
    if item.dtype.kind == "f" and item.itemsize < 4:
        return item.astype(np.float32)
    return item.astype(item.dtype.newbyteorder("="), copy=False)


def _array_names(arrays: list[Array], names: Sequence[str] | None) -> list[str]:
    width = sum(array.shape[1] for array in arrays)
    if names is None:
        return [f"x{j + 1}" for j in range(width)]
    if arrays and len(names) != width:
        raise DataError(
            f"The array has {count(width, 'column')}, but the model declares {len(names):,}. An array has no "
            "names, so it must hold exactly those columns, in order. Otherwise pass a data frame."
        )
    return list(names)

"""From what the user passed to the source that reads it."""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.compute import arguments
from ckdsl.compute.arrays import Array
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT, quoted
from ckdsl.data.columns.coding import as_series
from ckdsl.data.files import (
    PARQUET,
    PathLike,
    existing,
    extension,
    is_partitioned,
    label_of,
    read_bytes,
    reading,
    taking_memory,
)
from ckdsl.data.genotypes.opening import Wanted, as_genotypes, is_export, open_genotypes
from ckdsl.data.genotypes.side_files import apply_conventions, open_table
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.joins.catalog import Catalog
from ckdsl.data.source import Source, first_repeat
from ckdsl.data.tables.annotated import AnnDataSource, read_anndata
from ckdsl.data.tables.frames import FrameSource, from_arrow, spelled
from ckdsl.data.tables.labelled import FROM_R, RSource
from ckdsl.data.tables.layouts import upright, with_map
from ckdsl.data.tables.packages import PACKAGES, read_package_file
from ckdsl.data.tables.parquet import FEATHER, read_feather, read_parquet
from ckdsl.data.tables.rds import R_FILES, read_r_file
from ckdsl.data.tables.subheads import skip_subheads
from ckdsl.data.tables.summaries import skip_summaries
from ckdsl.data.tables.table import TableSource, read_grid
from ckdsl.errors import DataError, count
from ckdsl.language.chromosomes import unified

# Small whole numbers beside text are labels, like chromosomes 1 to 22 and X. Positions are not.
_LARGEST_LABEL = 1_000
# R's NA_integer_, which reticulate leaves as this number in an array of 32-bit integers.
_INTEGER_NA = -(2**31)


def open_data(
    data: Any,
    *,
    key: str | None = None,
    array_names: Sequence[str] | None = None,
    expected: Collection[str] = (),
    allele: Literal["alt", "minor"] = "alt",
    missing: Collection[str] = (),
    genotypes: Wanted = "calls",
    encoding: str | None = None,
) -> Catalog:
    """Open a path, frame or 2-D array, or a list of those.

    `key` is the id column. `array_names` names the columns of arrays, which are otherwise x1, x2, ...
    `expected` are names and patterns that the model mentions: they help to find the header and the sheet.
    `allele` is the one that genotypes count: the file's ALT (A1), or the rarer of the two.
    `missing` are further spellings of a missing cell, outside genotype files, which have their own.
    `genotypes` is what is read of a genotype file that has a choice.
    `encoding` is that of the files that are not Unicode and do not name their own.
    """
    items = arguments.listed(data)
    if not items:
        raise DataError("No data was given. Pass a file, a data frame or a 2-D array.")
    hints = {*expected, *([] if key is None else [key])}
    arrays = {i: array for i, item in enumerate(items) if (array := _as_array(item)) is not None}
    names = _array_names(list(arrays.values()), array_names)
    paths = {i: _located(item) for i, item in enumerate(items) if isinstance(item, str | os.PathLike)}
    opened: dict[int, Source] = {}
    for i, item in enumerate(items):
        path = paths.get(i)
        label_template = "the {}" if len(items) == 1 else f"{{}} {i + 1}"
        if i in arrays:
            column_names = names[: arrays[i].shape[1]]
            names = names[arrays[i].shape[1] :]
            frame = pd.DataFrame(arrays[i], columns=pd.Index(column_names, dtype=object), copy=False)
            label = label_template.format("array") if path is None else label_of(path)
            opened[i] = FrameSource(frame, label, "array", path)
        elif path is None:
            opened[i] = _open_frame(item, label_template.format("data frame"), hints)
        elif source := _open_typed(path, genotypes, encoding):
            opened[i] = source
    # Tables come last, and genotypes first among them: a table may need the samples to find its header.
    for i in sorted(paths.keys() - opened.keys(), key=lambda i: (not is_export(paths[i]), i)):
        known = [source for source in opened.values() if isinstance(source, GenotypeSource)]
        with taking_memory(paths[i]):
            opened[i] = as_genotypes(open_table(paths[i], hints, known, encoding), hints, genotypes)
    sources = [opened[i] for i in range(len(items))]
    beside_genotypes = any(isinstance(source, GenotypeSource) for source in sources)
    for i, source in enumerate(sources):
        if isinstance(source, GenotypeSource):
            if allele == "minor":
                source.count_minor_alleles()
            if missing and not {*expected}.isdisjoint(source.extra) and source.companion:
                source.companion.missing = frozenset(missing)
            continue
        source.missing = frozenset(missing)
        apply_conventions(source, beside_genotypes=beside_genotypes)
        if isinstance(source, TableSource):
            table = with_map(source)
            rows = table.rows
            skip_subheads(table)
            # A row of units may stand above a cross's map, as well as below it.
            if table.rows < rows and table.attributes is None:
                table = with_map(table)
            skip_summaries(table)
            sources[i] = upright(table, sources[:i] + sources[i + 1 :], key, {*expected} - {key})
    for source in sources:
        source.named = frozenset(hints)
        for new, name in source.repeated.items():
            if name in hints and new not in hints:
                raise DataError(
                    f"{source.label} has several columns named {quoted(name)}, so it is not clear which one "
                    "the model means. Give each a name of its own."
                )
    return Catalog(sources, key)


def _located(path: PathLike) -> Path:
    return Path(os.path.expanduser(path)) if is_partitioned(path) else existing(path)


def read_attributes(path: PathLike, encoding: str | None = None) -> pd.DataFrame:
    """A table about columns, indexed by the names in its first column."""
    file = existing(path)
    source = _open_typed(file, "calls", encoding) or TableSource(read_grid(file, (), encoding), file)
    if (marker_map := Catalog([source], None).attributes) is not None:
        return marker_map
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
    if "chr" in table and table["chr"].dtype == object:
        table.loc[table["chr"].notna(), "chr"] = unified(table["chr"].dropna().tolist())
    return table.set_axis(pd.Index(names, dtype=object, name=title))


def _attribute(source: Source, name: str) -> pd.Series:
    # Models compare attributes as they write them, and measure windows with them.
    factor = next(source.factors([name])).unstated()
    entries = factor.index[:, 0]
    kinds = factor.vocabulary.kinds[entries]
    numbers = factor.vocabulary.numbers[entries[kinds == NUMBER]]
    measured = DOUBTFUL in kinds or ((numbers != numbers.round()) | (abs(numbers) > _LARGEST_LABEL)).any()
    wrong = np.isin(kinds, (TEXT, DOUBTFUL)) | np.isinf(factor.vocabulary.numbers[entries])
    if measured and wrong.any() and 2 * (kinds == TEXT).sum() < (kinds != MISSING).sum():
        raise source.not_a_number(int(wrong.argmax()), name)
    values = as_series(factor, None)
    integral = values.dtype != object and (values.abs() < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if integral else values


def _open_typed(path: Path, genotypes: Wanted, encoding: str | None) -> Source | None:
    """The source of any file but a text table or a workbook."""
    ending, label = extension(path), label_of(path)
    if ending in PARQUET or path.is_dir():
        return FrameSource(read_parquet(path), label, "arrow", path, wanted=None)
    if ending in FEATHER:
        return FrameSource(read_feather(path), label, "arrow", path, wanted=None)
    if ending in PACKAGES:
        return read_package_file(path, encoding)
    if ending in R_FILES:
        return read_r_file(path, encoding)
    return read_anndata(path) if ending == ".h5ad" else open_genotypes(path, genotypes)


def _open_frame(item: Any, label: str, expected: Collection[str]) -> Source:
    if isinstance(item, pd.Series) and item.name is not None:
        item = item.to_frame()
    if isinstance(item, pd.DataFrame):
        if FROM_R in item.attrs:
            return RSource(item, label)
        return FrameSource(_without_integer_na(item), label, "pandas", wanted=expected)
    if isinstance(item, pa.Table):
        return FrameSource(from_arrow(item), label, "arrow")
    # Told by name, so that nobody who does not use these libraries pays for importing them.
    library = type(item).__module__.partition(".")[0]
    if library == "anndata" and hasattr(item, "obs_names"):
        return AnnDataSource(item, label.replace("data frame", "AnnData object"))
    if library == "polars" and hasattr(item, "lazy"):
        return FrameSource(from_arrow(item.lazy().collect().to_arrow()), label, "arrow")
    raise DataError(
        f"A value of type {type(item).__name__} cannot be used as data. "
        "Pass a file's path, a pandas, Polars or Arrow table, AnnData, a 2-D array, or a list of those."
    )


def _without_integer_na(frame: pd.DataFrame) -> pd.DataFrame:
    """With R's missing integers as missing cells. The caller's frame stays as it is."""
    integers = np.flatnonzero([dtype == np.int32 for dtype in frame.dtypes])
    gappy = integers[(frame.iloc[:, integers].to_numpy() == _INTEGER_NA).any(axis=0)]
    frame = frame.copy(deep=False) if len(gappy) else frame
    for j in gappy.tolist():
        frame.isetitem(j, frame.iloc[:, j].astype("Int32").mask(frame.iloc[:, j] == _INTEGER_NA))
    return frame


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
    if item.dtype == np.int32 and item.min(initial=0) == _INTEGER_NA:
        return np.where(item == _INTEGER_NA, np.nan, item)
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

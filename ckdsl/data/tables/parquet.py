"""A Feather or Parquet file, or a folder that is partitioned by `name=value` subfolders, as one frame."""

from __future__ import annotations

import warnings
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from ckdsl.data.cells import CODE, MISSING, NUMBER, Notation, matches, quoted, strings
from ckdsl.data.files import file_set, label_of, read_bytes, reading
from ckdsl.data.tables.frames import from_arrow
from ckdsl.data.tables.parquet_categories import StoredCategories
from ckdsl.errors import DataError, printable

FEATHER = (".feather", ".arrow", ".ipc")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(path: Path) -> pd.DataFrame:
    """The table in a Parquet file, or in a folder of them."""
    with reading(path, "Parquet"):
        return from_arrow(_stacked(path) if path.is_dir() else _part(path))


def read_feather(path: Path) -> pd.DataFrame:
    """The table in a Feather file, which is Arrow's own format, or in a stream of Arrow's."""
    raw = read_bytes(path)
    with reading(path, "Feather"), warnings.catch_warnings(action="ignore"):
        if raw.startswith(b"FEA1"):
            from pyarrow import feather

            return from_arrow(feather.read_table(pa.BufferReader(raw)))
        return from_arrow(
            (pa.ipc.open_file if raw.startswith(b"ARROW1") else pa.ipc.open_stream)(raw).read_all()
        )


def _part(path: Path) -> pa.Table:
    import pyarrow.parquet as pq

    with reading(path, "Parquet"), path.open("rb") as stream:
        return StoredCategories(stream).restore(pq.ParquetFile(stream).read())


def _stacked(folder: Path) -> pa.Table:
    """A folder's parts as one table.

    pyarrow's own reader would drop columns that the first part lacks, and read `site=01` as 1.
    """
    files = [file.relative_to(folder) for file in file_set(folder)]
    if not files:
        raise DataError(
            f"The folder {label_of(folder)} holds no Parquet files. Check that it was copied in full."
        )
    parts = [_part(folder / file) for file in files]
    keys = [_partition(file) for file in files]
    columns = [{*part.column_names, *partition} for part, partition in zip(parts, keys, strict=True)]
    for file, part_columns in zip(files, columns, strict=True):
        if odd := sorted(part_columns ^ columns[0]):
            raise DataError(
                f"{label_of(folder)}: only one of its parts {printable(str(files[0]))} and "
                f"{printable(str(file))} has the column {quoted(odd[0])}. Keep only the parts of one table "
                f"in the folder."
            )
    table = pa.concat_tables(parts, promote_options="permissive")
    owners = pa.array(pd.RangeIndex(len(parts)).repeat([len(part) for part in parts]).to_numpy())
    for name in (name for name in keys[0] if name not in table.column_names):
        table = table.append_column(name, _typed([partition[name] for partition in keys]).take(owners))
    return table


def _partition(file: Path) -> dict[str, str]:
    steps = (step.partition("=") for step in file.parent.parts)
    return {unquote(name): unquote(value) for name, sign, value in steps if sign}


def _typed(texts: list[str]) -> pa.Array:
    """Folder names have no type, so they are numbers where a CSV's cells would be."""
    cells = strings([None if text == _NO_VALUE else text for text in texts])
    values, kinds = Notation().parse(cells.fill_null(""))
    numeric = (
        (kinds == NUMBER) | ((kinds == MISSING) & cells.is_null().to_numpy(zero_copy_only=False))
    ).all()
    return (
        pa.array(values, from_pandas=True)
        if numeric and not matches(cells.fill_null(""), CODE).any()
        else cells
    )

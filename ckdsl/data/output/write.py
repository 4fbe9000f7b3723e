"""Writing result tables and knockoff matrices."""

from __future__ import annotations

import gzip
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import chunks, missing
from ckdsl.data.cells import FORMULA_START, PLAIN_NUMBER, spell, strings
from ckdsl.data.columns.dataset import Dataset
from ckdsl.data.files import PathLike, file_set, guarding, label_of
from ckdsl.data.output.atomic import atomic_file, check_target
from ckdsl.data.output.block import Block
from ckdsl.data.output.write_plink import write_plink
from ckdsl.errors import DataError

_TABLES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")
_MATRICES = (*_TABLES, ".npy", ".bed")


def write_frame(frame: pd.DataFrame, path: PathLike, *, index: bool) -> None:
    """Write CSV, TSV or Parquet, by the ending. Text is guarded against being run as a formula."""
    ending = _ending(path, _TABLES)
    if ending == ".parquet":
        frame.rename(columns=str).to_parquet(path, index=index)
        return
    if index:
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    separator = _separator(ending)
    columns = [
        [_cell(name, separator)]
        + [
            "" if absent else _cell(value, separator)
            for value, absent in zip(column, column.isna(), strict=True)
        ]
        for name, column in frame.items()
    ]
    with _output(Path(path), ending) as stream:
        stream.writelines((separator.join(row) + "\n").encode() for row in zip(*columns, strict=True))


def check_frame_target(path: PathLike, overwrite: bool) -> None:
    """Fail now on an unknown ending or on a file that is in the way."""
    _ending(path, _TABLES)
    check_target(path, overwrite, directory=False)


def check_matrix_target(path: PathLike, overwrite: bool) -> None:
    """Fail now on an unknown ending or on files that are in the way."""
    _ending(path, _MATRICES)
    for file in file_set(Path(path)):
        check_target(file, overwrite, directory=False)


@contextmanager
def matrix_files(
    path: PathLike, blocks: Sequence[Block], dataset: Dataset, *, overwrite: bool
) -> Iterator[None]:
    """Write the blocks side by side, after the ids if the dataset has any, in the format of the ending.

    The files appear only if the `with` block completes too.
    """
    ending = _ending(path, _MATRICES)
    with guarding(dataset.paths), ExitStack() as stack:
        files = [stack.enter_context(atomic_file(file, overwrite)) for file in file_set(Path(path))]
        if ending in _TABLES:
            # These are written by rows, or all at once.
            blocks = [replace(block, values=np.asarray(block.values)) for block in blocks]
        if ending == ".bed":
            write_plink(files, blocks, dataset)
        elif ending == ".npy":
            _write_npy(files[0], blocks, dataset.own_rows)
        elif ending == ".parquet":
            _write_parquet(files[0], blocks, dataset)
        else:
            _write_text(files[0], ending, blocks, dataset)
        yield


def _ending(path: PathLike, known: Sequence[str]) -> str:
    for ending in known:
        if Path(path).name.lower().endswith(ending):
            return ending
    raise DataError(
        f"The ending of '{label_of(path)}' names no output format. Use one of {', '.join(known)}."
    )


def _separator(ending: str) -> str:
    return "\t" if ending.startswith(".tsv") else ","


@contextmanager
def _output(path: Path, ending: str) -> Iterator[BufferedIOBase]:
    with path.open("wb") as stream:
        if not ending.endswith(".gz"):
            yield stream
            return
        # No name and no time in the header, so that equal runs give equal bytes.
        with gzip.GzipFile("", "wb", compresslevel=4, fileobj=stream, mtime=0) as packed:
            yield packed


def _cell(value: Any, separator: str) -> str:
    if isinstance(value, int | float | np.number):
        return str(value)
    text = str(value)
    if re.match(FORMULA_START, text) and not re.fullmatch(PLAIN_NUMBER, text):
        text = "'" + text
    # Any sign that a reader might take for the separator is quoted, not only the one in use.
    return '"' + text.replace('"', '""') + '"' if re.search(f'[{separator},;|\t"\r\n]', text) else text


def _id_columns(dataset: Dataset) -> dict[str, list[Any]]:
    ids = dataset.ids
    return (
        {}
        if ids is None
        else {str(name): ids.get_level_values(k).tolist() for k, name in enumerate(ids.names)}
    )


def _write_text(path: Path, ending: str, blocks: Sequence[Block], dataset: Dataset) -> None:
    separator, ids = _separator(ending), _id_columns(dataset)
    names = [*ids] + [name for block in blocks for name in block.names]
    tables = {block: block.label_table() for block in blocks if block.labels is not None}
    # An empty cell alone would make an empty line, which readers skip; but NA may be a state.
    absent = "" if any("NA" in table for table, _ in tables.values()) else "NA"
    texts = {
        block: strings([absent if label is None else _cell(label, separator) for label in table])
        for block, (table, _) in tables.items()
    }
    between = pa.scalar(separator, pa.large_string())
    with _output(path, ending) as stream:
        stream.write((separator.join(_cell(name, separator) for name in names) + "\n").encode())
        for rows in chunks(dataset.own_rows, 4 * len(names)):
            pieces = [
                strings([_cell(row_id, separator) for row_id in id_column[rows]])
                for id_column in ids.values()
            ]
            for block in filter(lambda block: len(block.names), blocks):
                values = block.values[rows]
                if block in tables:
                    cells = texts[block].take((values + tables[block][1]).ravel())
                else:
                    floats = pa.array(values.astype(np.float64).ravel(), from_pandas=True)
                    cells = floats.cast(pa.large_string()).fill_null(absent)
                offsets = np.arange(len(values) + 1) * values.shape[1]
                pieces.append(pc.binary_join(pa.LargeListArray.from_arrays(offsets, cells), between))
            lines = pc.binary_join_element_wise(*pieces, between).to_pylist()
            stream.write(("\n".join(lines) + "\n").encode())


def _write_parquet(path: Path, blocks: Sequence[Block], dataset: Dataset) -> None:
    import pyarrow.parquet as pq

    columns = {name: pa.array(ids) for name, ids in _id_columns(dataset).items()}
    dictionaries: dict[int, pa.Array] = {}
    for block in blocks:
        for j, name in enumerate(block.names):
            values = np.ascontiguousarray(block.values[:, j])
            present = pa.py_buffer(np.packbits(~missing(values), bitorder="little"))
            # Views of the caller's matrix: decoded labels could take eight times its memory.
            column = pa.Array.from_buffers(
                pa.from_numpy_dtype(values.dtype), len(values), [present, pa.py_buffer(values)]
            )
            if block.labels is not None:
                if id(labels := block.labels[j]) not in dictionaries:
                    dictionary = (
                        strings(list(map(spell, labels))) if labels.dtype == object else pa.array(labels)
                    )
                    dictionaries[id(labels)] = dictionary
                column = pa.DictionaryArray.from_arrays(column, dictionaries[id(labels)], safe=False)
            columns[name] = column
    pq.write_table(pa.table(columns), path, store_schema=False, write_statistics=False)


def _write_npy(path: Path, blocks: Sequence[Block], rows: int) -> None:
    shape = (rows, sum(len(block.names) for block in blocks))
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": True, "shape": shape})
        for block in blocks:
            for _, values in block.numbers(".npy"):
                stream.write(values.astype("<f8", copy=False).tobytes("F"))

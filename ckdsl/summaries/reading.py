"""A site's rows, read by the same code as for a run. A large Parquet file goes a batch at a time."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.compiler.layout import Layout
from ckdsl.compute import arguments, progress
from ckdsl.compute.sampling import fixed_sample
from ckdsl.data.files import PARQUET, extension, label_of, reading
from ckdsl.data.tables.frames import from_arrow
from ckdsl.data.tables.parquet_categories import StoredCategories
from ckdsl.errors import DataError, Error
from ckdsl.language.columns import statements
from ckdsl.language.spec import Spec
from ckdsl.language.syntax import Word, leaves
from ckdsl.procedures import procedure_for
from ckdsl.procedures.interface import Procedure
from ckdsl.study.binding import Inputs
from ckdsl.study.modelled import ModelledStudy
from ckdsl.summaries.models import require_one_number

# A file is read in batches of about so many cells if it has more than several of them. Reading holds a batch
# about ten times over.
_BATCH_CELLS, _LEAST_BATCHES = 4_000_000, 5
# The knots and the screen then come from a sample of so many rows, or of so many for each column, which is
# twice what its six features need. It is made of runs of neighbours, so that their dependence can show.
_SAMPLED_ROWS, _SAMPLED_PER_COLUMN, _RUN = 20_000, 40, 100
# Without a buffer of some size, a whole group of rows would be read at once.
_BUFFER = 2**16
_MOST_WARNINGS = 20

Cells = dict[str, pd.Series]
"""Columns by name, on the rows that have a response, with the response last."""


@dataclass(frozen=True)
class ReadRows:
    """Some rows: the `procedure` that is bound to them, their `cells`, and the `response`'s description."""

    procedure: Procedure[Any, Any]
    cells: Cells
    response: dict[str, Any]
    warnings: tuple[str, ...]


def _read(spec: Spec, data: Any, jobs: int | None, layout: Layout | None = None) -> ReadRows:
    procedure = procedure_for(spec).bind(spec, Inputs(data, jobs=jobs), layout)
    study, observed = procedure.study, procedure.study.response()
    response, names = observed.response, study.layout.columns.covariates
    require_one_number(spec, type(response), response.levels)
    if isinstance(study, ModelledStudy):
        units = [1.0 if each is None else each for each in study.working_units]
        values = np.hstack([part.values * each for part, each in zip(study.cells, units, strict=True)])
        covariates = map(pd.Series, values[study.labeled].T)
    else:
        covariates = map(procedure.regressor, range(len(names)))
    cells = dict(zip(names, covariates, strict=True))
    for name, column in {**study.confounders.given, **study.confounders.adjust}.items():
        cells[name] = column[study.labeled]
    cells[observed.description["name"]] = pd.Series(response.values * float(response.unit))
    return ReadRows(procedure, cells, observed.description, (*study.warnings, *observed.warnings))


class SiteRows:
    """All of a site's rows.

    Attributes
    ----------
    sample : ReadRows
        The rows from which the coding is chosen, and which are screened. Here they are all.
    share : float
        The share of the rows that are in the sample.
    warnings : list of str
        What reading has had to say so far. It is for the site alone, as it may quote cells.
    """

    def __init__(self, sample: ReadRows, share: float = 1.0) -> None:
        self.sample, self.share, self.warnings = sample, share, list(sample.warnings)

    def batches(self) -> Iterator[Cells]:
        """Every row once."""
        yield self.sample.cells


class ParquetRows(SiteRows):
    """Those of a large Parquet file, which is never held whole.

    Each batch is read below the sample, so that its columns get the same types, whatever it has by itself.
    """

    def __init__(self, spec: Spec, path: Path, jobs: int | None, rows: int, columns: int) -> None:
        self._spec, self._path, self._jobs, self._rows = spec, path, jobs, rows
        self._batch_rows = max(_BATCH_CELLS // columns, _sample_size(columns))
        self._in_sample = np.zeros(rows, bool)
        starts = _RUN * fixed_sample(rows // _RUN, _sample_size(columns) // _RUN)
        self._sampled = (starts[:, None] + np.arange(_RUN)).ravel()
        self._in_sample[self._sampled] = True
        self._sample = pa.concat_tables(
            table.filter(self._in_sample[numbers]) for table, numbers in self._tables("Sampling rows")
        ).combine_chunks()
        super().__init__(self._read(self._sample, self._sampled, None), len(self._sampled) / rows)

    def _tables(self, stage: str) -> Iterator[tuple[pa.Table, np.ndarray]]:
        """Each batch, with the numbers of its rows."""
        import pyarrow.parquet as pq

        start = 0
        with reading(self._path, "Parquet"), self._path.open("rb") as stream:
            categories = StoredCategories(stream)
            file = pq.ParquetFile(stream, buffer_size=_BUFFER, pre_buffer=False)
            for batch in file.iter_batches(self._batch_rows, use_threads=False):
                yield categories.restore(pa.Table.from_batches([batch])), np.arange(start, start + len(batch))
                progress.report(stage, start := start + len(batch), self._rows)

    def _read(self, table: pa.Table, numbers: np.ndarray, layout: Layout | None) -> ReadRows:
        """Read some rows as a frame. Its messages give their `numbers` in the file."""
        label, frame = label_of(self._path), from_arrow(table)
        named = {
            leaf.text for _, node in statements(self._spec) for leaf in leaves(node) if isinstance(leaf, Word)
        }
        if levels := [name for name in frame.index.names if name in named]:
            frame = frame.reset_index(levels)
        frame.index = pd.Index(numbers + 1)

        def in_file(text: str) -> str:
            return text.replace("the data frame, index", f"{label}, row").replace("the data frame", label)

        try:
            with progress.listening(None):
                read = _read(self._spec, frame, self._jobs, layout)
        except Error as problem:
            raise type(problem)(in_file(str(problem))) from None
        return ReadRows(read.procedure, read.cells, read.response, tuple(map(in_file, read.warnings)))

    def batches(self) -> Iterator[Cells]:
        """The sample, and then the other rows of each batch."""
        yield self.sample.cells
        for table, numbers in self._tables("Summing rows"):
            yield self._below_sample(table, numbers)
            # A study's parts refer to one another, and so hold its batch until they are collected.
            gc.collect()

    def _below_sample(self, table: pa.Table, numbers: np.ndarray) -> Cells:
        others = ~self._in_sample[numbers]
        read = self._read(
            pa.concat_tables([self._sample, table.filter(others)]),
            np.append(self._sampled, numbers[others]),
            self.sample.procedure.study.layout,
        )
        for name, cells in read.cells.items():
            other_classes = name == read.response["name"] and read.response != self.sample.response
            if other_classes or (cells.dtype == float) != (self.sample.cells[name].dtype == float):
                raise DataError(
                    f"{label_of(self._path)}, rows {numbers[0] + 1:,} to {numbers[-1] + 1:,}: '{name}' has "
                    "values of a kind or a class that a sample of the file lacks. Correct them, or merge "
                    "that class."
                )
        self.warnings = list(dict.fromkeys([*self.warnings, *read.warnings]))[:_MOST_WARNINGS]
        first = int(read.procedure.study.labeled[: len(self._sampled)].sum())
        return {name: cells.iloc[first:] for name, cells in read.cells.items()}


def _sample_size(columns: int) -> int:
    return max(_SAMPLED_ROWS, _SAMPLED_PER_COLUMN * columns)


def open_rows(spec: Spec, data: Any, jobs: int | None) -> SiteRows:
    """The rows of the `data`. A filter may keep few rows of a sample, so under one the file is read whole."""
    item = items[0] if len(items := arguments.listed(data)) == 1 else None
    if isinstance(item, str | os.PathLike) and extension(item) in PARQUET and not spec.rows.where:
        import pyarrow.parquet as pq

        if (path := Path(os.path.expanduser(item))).is_file():
            with reading(path, "Parquet"):
                shape = pq.read_metadata(path)
            rows, columns = shape.num_rows, shape.num_columns
            if rows * columns > _LEAST_BATCHES * _BATCH_CELLS and rows > _LEAST_BATCHES * _sample_size(
                columns
            ):
                return ParquetRows(spec, path, jobs, rows, columns)
    return SiteRows(_read(spec, data, jobs))

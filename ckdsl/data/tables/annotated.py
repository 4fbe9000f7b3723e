"""An AnnData object or file: a matrix, often sparse, with tables about its rows and about its columns."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array, chunks
from ckdsl.data.cells import quoted
from ckdsl.data.files import label_of, optional_library, reading
from ckdsl.data.source import Factor, Source, one_line
from ckdsl.data.tables.frames import FrameSource, spelled
from ckdsl.errors import DataError


def read_anndata(path: Path) -> AnnDataSource:
    """An .h5ad file."""
    library = optional_library("anndata", path, extra="anndata")
    with reading(path, "AnnData"), warnings.catch_warnings(action="ignore"):
        return AnnDataSource(library.read_h5ad(path), label_of(path), path)


class AnnDataSource(Source):
    """The columns of `X`, and those of `obs`, which a model takes only by name.

    A sparse `X` stays sparse, and only the columns that are asked for are filled in.
    """

    def __init__(self, annotated: Any, label: str, path: Path | None = None) -> None:
        if annotated.X is None or not annotated.n_obs:
            raise DataError(f"{label} has no rows in its matrix X. Put the layer to analyse there.")
        variables = [one_line(str(name)) for name in annotated.var_names]
        about_rows = FrameSource(annotated.obs, label, "arrow", path)
        if both := sorted(set(variables) & set(about_rows.names)):
            raise DataError(f"{label} has two columns named {quoted(both[0])}. Rename it in obs.")
        names = [*variables, *about_rows.names]
        super().__init__(label, path, names, annotated.n_obs)
        matrix = annotated.X.to_memory() if hasattr(annotated.X, "to_memory") else annotated.X
        self._matrix = matrix.tocsc() if hasattr(matrix, "tocsc") else np.asarray(matrix)
        self._about_rows = about_rows
        self._stored_names = names
        self.index_levels = about_rows.names
        self.row_labels = pd.Index(annotated.obs_names, dtype=object)
        if len(annotated.var.columns):
            self.attributes = _attributes(annotated.var).set_axis(
                pd.Index(self.names[: len(variables)], dtype=object)
            )

    def _pieces(
        self, names: Sequence[str], stop: int | None
    ) -> Iterator[tuple[Array, FrameSource, list[str]]]:
        """For the matrix and for `obs`: the places among `names`, a source of those, and its own names."""
        positions = self.positions(names)
        in_matrix = positions < self._matrix.shape[1]
        for places in (np.flatnonzero(in_matrix), np.flatnonzero(~in_matrix)):
            if not len(places):
                continue
            held = [self._stored_names[j] for j in positions[places].tolist()]
            if in_matrix[places[0]]:
                block = self._matrix[:, positions[places]][:stop]
                cells = block.toarray() if hasattr(block, "toarray") else block
                held = [f"x{j}" for j in range(len(held))]
                yield (
                    places,
                    FrameSource(pd.DataFrame(cells, columns=held, copy=False), self.label, "array"),
                    held,
                )
            else:
                yield places, self._about_rows, held

    def floats(self, names: Sequence[str], stop: int | None = None) -> Array:
        """The rows before `stop` as numbers: NaN where missing, infinite where not a number."""
        out = np.empty((min(self.rows, stop or self.rows), len(names)), order="F")
        for places, source, held in self._pieces(names, stop):
            out[:, places] = source.floats(held, stop)
        return out

    def factors(self, names: Sequence[str]) -> Iterator[Factor]:
        """The matrix's columns in one group, and the others as a frame gives them."""
        for places, source, held in self._pieces(names, None):
            yield from (replace(factor, columns=places[factor.columns]) for factor in source.factors(held))

    def texts(self, name: str) -> list[str]:
        """One column as text, empty where it is missing."""
        _, source, held = next(self._pieces([name], None))
        return source.texts(held[0])

    def holds_floats(self, name: str) -> bool:
        """Whether the column is one of the matrix's, and that has floats."""
        return self.position[name] < self._matrix.shape[1] and self._matrix.dtype.kind == "f"

    def row_place(self, row: int) -> str:
        """The row's name."""
        assert self.row_labels is not None
        return f"{self.label}, row {quoted(str(self.row_labels[row]))}"

    def sha256(self) -> str:
        """The checksum of the file, or else of the names and the values, however they are stored."""
        if self.path is not None:
            return super().sha256()
        digest = hashlib.sha256(repr((self._stored_names, self._about_rows.sha256())).encode())
        for part in chunks(self._matrix.shape[1], self.rows):
            digest.update(self.floats(self.names[part]).astype("<f8").tobytes("F"))
        return digest.hexdigest()


def _attributes(about_columns: pd.DataFrame) -> pd.DataFrame:
    """`var`, with numbers and text as a table of attributes has them."""

    def plain(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "iuf" and column.name != "chr":
            return column
        return pd.Series([text or None for text in spelled(column)], column.index, dtype=object)

    return pd.DataFrame({str(name): plain(column) for name, column in about_columns.items()})

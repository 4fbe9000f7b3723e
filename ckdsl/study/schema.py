"""What the model's column expressions are resolved against: the data's header and the model's own tables."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ckdsl import data as files
from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.compute import arguments
from ckdsl.language.columns import (
    Attributes,
    Columns,
    NeedsData,
    Schema,
    each_response,
    missing_codes,
    resolve,
    statements,
)
from ckdsl.language.spec import Spec
from ckdsl.language.syntax import Call, Range, Word, is_rest, leaves
from ckdsl.language.values import text_argument

if TYPE_CHECKING:
    import pandas as pd

_CALL = re.compile(r"[ACGTN][/|]?[ACGTN]|[ACGTRYSWKMN]")


def _attributes(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    present = {str(name): column.dropna() for name, column in table.items()}
    return {
        name: dict(zip(column.index.tolist(), column.tolist(), strict=True))
        for name, column in present.items()
    }


def schema(spec: Spec, catalog: files.Catalog | None) -> Schema:
    """The schema of the `catalog`'s columns, or without one, of the model's own tables alone."""

    @cache
    def read(name: str) -> tuple[list[str], Attributes]:
        table = files.read_attributes(spec.source.folder / name, spec.encoding)
        return table.index.tolist(), _attributes(table)

    if catalog is None:
        return Schema(read_table=lambda file: read(file.text))
    attributes = {} if catalog.attributes is None else _attributes(catalog.attributes)
    return Schema(
        catalog.names,
        catalog.describe(),
        attributes,
        lambda file: read(file.text),
        catalog.identifiers,
        catalog.outside_rest,
    )


def open_catalog(spec: Spec, data: Any, known: Columns | None) -> files.Catalog:
    """Open the data that a model is to be bound to.

    Arrays have no header, so their columns take the model's names, in declared order.
    """
    pieces = [leaf for _, node in statements(spec) for leaf in leaves(node) if not is_rest(leaf)]
    expected = [leaf.text for leaf in pieces if isinstance(leaf, Word)]
    expected += [f"{r.prefix}{r.first:0{r.width}d}{r.suffix}" for r in pieces if isinstance(r, Range)]
    expected += [text_argument(c).text for c in pieces if isinstance(c, Call) and c.name.text == "like"]
    widths = [width for item in arguments.listed(data) if (width := _width(item))]
    names = _array_names(spec, known, widths[0]) if widths else None
    catalog = files.open_data(
        data,
        key=spec.key.text if spec.key else None,
        array_names=names,
        expected=expected,
        allele="minor",
        missing=spec.missing,
        genotypes=_wanted(spec),
        encoding=spec.encoding,
    )
    if spec.missing_in:
        catalog.set_missing(known.missing if known else missing_codes(spec, schema(spec, catalog)))
    return catalog


def _wanted(spec: Spec) -> Literal["calls", "dosages", "letters"]:
    """What the model asks of a genotype file that can be read in several ways."""
    if any(part.dosages or part.perhaps_dosages for part in spec.parts):
        return "dosages"
    in_letters = any(part.states and all(map(_CALL.fullmatch, part.states)) for part in spec.parts)
    return "letters" if in_letters else "calls"


def _width(item: Any) -> int | None:
    if isinstance(item, str | os.PathLike):
        if not os.fspath(item).lower().endswith(".npy"):
            return None
        try:
            item = np.load(item, mmap_mode="r")
        except (OSError, ValueError, EOFError):
            return None  # The reader says what is wrong with the file.
    if isinstance(item, list | tuple):
        return len(item)
    return item.shape[1] if isinstance(item, np.ndarray) and item.ndim == 2 else None


def _array_names(spec: Spec, columns: Columns | None, width: int) -> Sequence[str] | None:
    try:
        columns = columns or resolve(spec, schema(spec, None))
    except NeedsData:
        return None
    names = [*columns.covariates, *columns.given, *columns.adjust]
    names = list(dict.fromkeys([*names, *(word.text for word in spec.rows.columns)]))
    words = [word for response in each_response(spec, columns) for word in response.columns]
    response = list(dict.fromkeys(word.text for word in words if word.text not in names))
    return next((n for n in (names + response, names) if len(n) == width), columns.covariates)


def named_layout(spec: Spec) -> Layout:
    """The columns and their units without data or a model of them, for which the model has to name them."""
    known = schema(spec, None)
    return lay_out_columns(spec, resolve(spec, known), known, None)

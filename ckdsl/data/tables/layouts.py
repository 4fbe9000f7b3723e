"""Tables that are not one row for each individual: R/qtl's crosses, and tables with markers in rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from ckdsl.data.cells import MISSING_SPELLINGS, NUMBER, quoted, strings
from ckdsl.data.joins.spelling import loosely
from ckdsl.data.source import Source
from ckdsl.data.tables.annotations import individuals
from ckdsl.data.tables.frames import spelled
from ckdsl.data.tables.grid import TOP, Grid
from ckdsl.data.tables.header import MARKER_TITLE
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import DataError, count

# Genotypes have few codes: four letters make 16 ordered pairs.
_MOST_CODES = 16
_CHROMOSOME = re.compile(r"(chr|lg)?_?([0-9]{1,2}[A-Z]?|[IVX]{1,5}|[YZW]|MT?|un)", re.IGNORECASE)
# R/qtl writes a call that rules out one homozygote as `not BB`.
_RULED_OUT = re.compile(r"not [A-Za-z]{1,2}")
_CALL = re.compile(r"(not )?[A-Z]{1,2}")
_MARKER = re.compile(r"rs[0-9]+|D[0-9X]+M(it)?[0-9]+|(chr)?[0-9XY]+:[0-9]{3,}.*")
_ABOUT_MARKERS = {
    "chr": r"#?chr(om(osome)?)?",
    "pos": r"pos(ition)?|bp|mbp?|(chrom)?start",
    "cm": r"cm|\(c\)m",
    "": r"alleles?[12]?|a[12]|ref|alt|counted|strand|assembly#|center|(prot|assay|panel)lsid|qccode"
    r"|(chrom)?end|gid",
}


def with_map(table: TableSource) -> TableSource:
    """Take R/qtl's rows of chromosomes and positions, which are empty under the traits, out of the data."""
    body = table.top
    if table.rows < 5 or len(table.names) < 3:
        return table
    first, second = (np.array(body.row(i), object)[table.columns] for i in range(2))
    markers = np.flatnonzero(first != "")
    if not 2 <= len(markers) < len(first):
        return table
    chromosomes, places = first[markers].tolist(), second[markers].tolist()
    codes = _codes(body.take(slice(2, TOP)).columns(table.columns[markers]))
    if not 0 < len(codes) <= _MOST_CODES:
        return table
    positions, kinds = table.notation.parse(strings(places))
    mapped = (
        not any(second[first == ""])
        and 2 * (kinds == NUMBER).sum() > len(places)
        and not codes >= set(places) - MISSING_SPELLINGS
    )
    named = set(chromosomes) - MISSING_SPELLINGS
    unlike = len(named - codes) >= min(2, len(named)) > 0 and _are_chromosomes(chromosomes)
    # R/qtl has the traits first. Anywhere else, only calls in letters tell this from a row with gaps.
    in_order = markers[0] == len(first) - len(markers)
    if not ((mapped or unlike) if in_order else unlike and _stand_out(named, codes)):
        return table
    if mapped and (wrong := kinds != NUMBER).any():
        j = int(wrong.argmax())
        raise DataError(
            f"{table.place(1, table.names[markers[j]])}: the position {quoted(places[j])} is not a number. "
            f"Correct it."
        )
    table.skip_rows(1 + mapped)
    index = pd.Index(table.names, dtype=object)[markers]
    table.attributes = pd.DataFrame({"chr": pd.Series(chromosomes, index, dtype=object)})
    if mapped:
        table.attributes["pos"] = table.attributes["cm"] = positions
    map_rows = "chromosomes and positions" if mapped else "chromosomes"
    table.notes.append(
        f"{table.label} is in R/qtl's layout: it gives the {map_rows} of "
        f"{count(len(index), 'marker')} before the first individual."
    )
    codes = _codes(table.body.columns(table.columns[markers])) - table.missing
    if open_calls := sorted(filter(_RULED_OUT.fullmatch, codes)):
        table.missing |= set(open_calls)
        table.notes.append(
            f"{table.label}: R/qtl's partly known genotypes ({', '.join(open_calls)}) are read as missing."
        )
    if codes <= set("ABCDH") and "H" in codes and (partial := sorted(codes & set("CD"))):
        table.warnings.append(
            f"{table.label}: R/qtl's partly known genotypes ({', '.join(partial)}) are read as states of "
            f"their own. To count them as missing, add a line to the model: missing [{', '.join(partial)}]"
        )
    return table


def _stand_out(chromosomes: set[str], codes: set[str]) -> bool:
    """Whether the codes are calls in a letter or two, none of which is one of these chromosomes."""
    return chromosomes.isdisjoint(codes) and all(_CALL.fullmatch(code) for code in codes)


def _are_chromosomes(cells: Sequence[str]) -> bool:
    """Whether these have the usual names of chromosomes, or any names that each hold one run of markers."""
    names = [cell for cell in cells if cell not in MISSING_SPELLINGS]
    runs = sum(1 for _ in groupby(names))
    return all(map(_CHROMOSOME.fullmatch, set(names))) or 1 < runs == len(set(names)) < len(names)


def _codes(cells: pa.Array) -> set[str]:
    return set(cells.unique().to_pylist()) - MISSING_SPELLINGS


def upright(
    table: TableSource, others: Sequence[Source], key: str | None, expected: Collection[str]
) -> TableSource:
    """`table`, or its transpose if its rows are markers and its columns are people."""
    if table.attributes is not None or table.plink or len(table.names) < 4 or table.rows < 2:
        return table
    title = 0 if table.row_labels is None else -1
    about = {name: role for name in table.names[title + 1 : 12] if (role := _role(name)) is not None}
    if title == 0 and _role(table.names[0]) is not None:
        # The names come after the places, as in a phenotype BED file: #chr, start, end, gene_id.
        title = next((j for j, name in enumerate(table.names[:6]) if _role(name) is None), 0)
        about[table.names[0]] = _role(table.names[0]) or ""
    heading = table.names[title] if title >= 0 else ""
    people = [name for name in table.names if name != heading and name not in about]
    reason = _why_transposed(table, heading, people, others, key, expected)
    if reason is None:
        return table
    markers = _first_column(table, heading)
    if "" in markers:
        raise DataError(
            f"{table.row_place(markers.index(''))}: this table has markers in rows, as {reason}, so each row "
            "needs a name. Give it one, or remove the row."
        )
    people = individuals(
        table, people, [text for other in others for text in _first_column(other, key or "IID")]
    )
    if twice := [table.repeated[name] for name in people if name in table.repeated]:
        raise DataError(
            f"{table.label} has markers in rows, as {reason}, and two columns for {quoted(twice[0])}. Keep "
            "one column for each id."
        )
    body = table.body.transposed(table.columns[table.positions(people)])
    transposed = TableSource(body, table.path, header=(-1, markers))
    transposed.row_labels, transposed.row_labels_are_ids = pd.Index(people, dtype=object), True
    transposed.notes = [note for note in table.notes if "row labels" not in note]
    transposed.missing, transposed.warnings = table.missing, table.warnings
    transposed.warnings.append(
        f"{table.label} has markers in rows, as {reason}. It is read as {count(len(markers), 'column')} "
        f"for {count(len(people), 'individual')}."
    )
    known = {role: _about(table, name, role) for name, role in about.items() if role}
    transposed.attributes = (
        pd.DataFrame(known).set_axis(pd.Index(transposed.names, dtype=object)) if known else None
    )
    return transposed


def _role(name: str) -> str | None:
    return next(
        (role for role, form in _ABOUT_MARKERS.items() if re.fullmatch(form, name, re.IGNORECASE)), None
    )


def _about(table: TableSource, name: str, role: str) -> pd.Series:
    if role == "chr":
        return pd.Series(
            [None if text in MISSING_SPELLINGS else text for text in table.texts(name)], dtype=object
        )
    values = table.floats([name])[:, 0]
    if np.isinf(values).any():
        raise table.not_a_number(int(np.isinf(values).argmax()), name)
    return pd.Series(values)


def _first_column(source: Source, name: str | None, top: bool = False) -> list[str]:
    if name in source.position and name is not None:
        if isinstance(source, TableSource) and top:
            return source.top.columns(source.columns[source.positions([name])]).to_pylist()
        return source.texts(name)
    if source.row_labels is not None:
        return spelled(source.row_labels[: 2 * TOP if top else None])
    return _first_column(source, source.names[0], top) if source.names else []


def _why_transposed(
    table: TableSource,
    heading: str,
    people: list[str],
    others: Sequence[Source],
    key: str | None,
    expected: Collection[str],
) -> str | None:
    # A model that names a column of the header takes the table as it stands.
    if not set(people).isdisjoint(expected) or key in people or len(people) < 3:
        return None
    markers = _first_column(table, heading, top=not others)
    for other in others:
        ids = set(_first_column(other, key or "IID"))
        if not ids.isdisjoint(markers):
            return None
        if 2 * len({*map(loosely, ids)} & {*map(loosely, people)}) > max(4, min(len(ids), len(people))):
            return f"its header holds the ids of {other.label}"
    if heading == key or heading in expected or 2 * len(set(markers)) <= len(markers):
        return None
    if named := [name for name in markers if name in expected and name != key]:
        return f"{quoted(named[0])} names a row"
    marked = MARKER_TITLE.fullmatch(heading) or all(map(_MARKER.fullmatch, markers))
    if marked and len(_codes(table.top.columns(table.columns[table.positions(people)]))) <= _MOST_CODES:
        return "its first column names markers and the others hold genotypes"
    return None


def rotated_cross(grid: Grid) -> Grid:
    """R/qtl's rotated layout, in which only markers fill the second column, as the usual one."""
    if len(grid) < 3 or grid.widths[0] < 6 or (grid.widths != grid.widths[0]).any():
        return grid
    first, last = grid.row(0), grid.row(len(grid) - 1)
    if not first[0] or first[1] or not last[1] or 2 * first.count("") > len(first):
        return grid
    second = grid.columns([1]).to_pylist()
    traits = second.count("")
    genotypes = grid.take(slice(traits, traits + TOP)).columns(range(3, len(first)))
    if any(second[:traits]) or not _are_chromosomes(second[traits:]) or len(_codes(genotypes)) > _MOST_CODES:
        return grid
    return grid.transposed(np.arange(len(first)))

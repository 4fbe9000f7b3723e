"""Graphs from files. A wrong graph voids the guarantee in silence, so every doubt is an error."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import PLAIN_NUMBER, TRUTH, are_numbers, quoted
from ckdsl.data.files import PathLike, extension, label_of, reading
from ckdsl.data.graphs.gal import read_gal
from ckdsl.data.graphs.nodes import Nodes
from ckdsl.data.tables.delimited import split
from ckdsl.data.tables.grid import Grid
from ckdsl.data.tables.table import ROW_LABEL_HEADERS, read_grid
from ckdsl.data.tables.workbook import WORKBOOKS
from ckdsl.data.text import read_text
from ckdsl.errors import DataError, count, nearest

_END_NAME = re.compile(
    r"(from|to|source|target|src|dst|start|end|head|tail|parent|child|row|col|column|first|second|left|right"
    r"|node|vertex|var|variable|name|focal|neighbou?r)[ _.]?[12ab]?|v[12]|[abijuvxy]",
    re.IGNORECASE,
)
_WEIGHT_NAME = re.compile(r"w|.*weights?|value|x", re.IGNORECASE)
_NOT_NUMBERS = re.compile(
    rf"^(?![ \t]*%)(?:.*?[ "
    rf"\t])??(?=(\S+))(?!(?:{PLAIN_NUMBER.replace('eE', 'eEdD')}|[+-]?(?i:nan|inf(?:inity)?))(?!\S))",
    re.MULTILINE,
)


def read_edges(path: PathLike, columns: Sequence[str]) -> Array:
    """Shape (edges, 2): positions in `columns`, the smaller first, each edge once and in order."""
    nodes, label = Nodes(columns), label_of(path)
    if extension(path) in WORKBOOKS:
        pairs = _table(read_grid(path, columns), nodes)
    else:
        text = read_text(path, columns)
        if extension(path) == ".gal":
            pairs = read_gal(text, label, nodes)
        elif extension(path) == ".mtx" or text.lstrip()[:14].lower() == "%%matrixmarket":
            pairs = _matrix_market(text, path, nodes)
        else:
            pairs = _table(split(text.encode(), label), nodes)
    pairs = np.sort(pairs.astype(np.int64).reshape(-1, 2), axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _matrix_market(text: str, path: PathLike, nodes: Nodes) -> Array:
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    # SciPy reads a number as far as it can and drops the rest, so that 0,5 would be 0.
    if wrong := _NOT_NUMBERS.search(text):
        line = text.count("\n", 0, wrong.start()) + 1
        raise DataError(
            f"{label_of(path)}, line {line}: {quoted(wrong[1])} is not a number as Matrix Market writes "
            f"them. Write decimals with a point, and 0 for no edge."
        )
    raw = (text.strip() + "\n").encode()
    with reading(path, "Matrix Market"):
        rows, columns, *_ = mminfo(io.BytesIO(raw))
        nodes.require_shape(rows, columns, label_of(path))
        # A fraction in a file that claims to hold integers would be cut off.
        matrix = coo_array(mmread(io.BytesIO(re.sub(rb"(?i)\A(.*\s)integer\b", rb"\1real", raw))))
    if np.isnan(matrix.data).any():
        raise DataError(f"{label_of(path)} holds NaN. Write 0 for no edge and any other number for an edge.")
    return np.column_stack([matrix.row, matrix.col])[matrix.data != 0]


def _table(grid: Grid, nodes: Nodes) -> Array:
    grid = _trimmed(grid, nodes)
    if not len(grid):
        return np.empty((0, 2))
    first = grid.row(0)[: grid.extents[0]]
    body = grid.take(slice(1, None))
    width = max(len(first), _usual(body.extents))
    # R leaves out the corner above row names.
    one_short = 1 < len(first) == width - 1 and 2 * (body.extents == width).sum() > len(body)
    if one_short and not _are_weights(first).all():
        first.insert(0, "")
    else:
        grid.take(slice(1)).require_width(width, f"the other rows have {width}")
    body.require_width(width, f"{grid.unit} {grid.lines[0]} has {width}")
    first += [""] * (width - len(first))
    return (_adjacency if _is_adjacency(grid, first, nodes) else _edge_list)(grid, first, nodes)


def _usual(widths: Array) -> int:
    """The commonest width; the larger on a tie."""
    return max(Counter(widths.tolist()).items(), key=lambda pair: pair[::-1], default=(0, 0))[0]


def _trimmed(grid: Grid, nodes: Nodes) -> Grid:
    """Without comments, titles and empty columns on the left."""
    firsts = grid.columns([0]).to_pylist()
    grid = grid.take(np.array([cell in nodes or cell[:1] not in ("#", "%") for cell in firsts]))
    while len(grid) > 1 and grid.extents[0] < max(2, _usual(grid.extents) - 1):
        cells = grid.row(0)
        if any(cell in nodes for cell in cells) or are_numbers(cells).any():
            break
        grid = grid.take(slice(1, None))
    while len(grid) and not any(grid.columns([0]).to_pylist()):
        grid = grid.from_column(1)
    return grid


def _are_weights(cells: Sequence[str]) -> Array:
    return are_numbers(["0" if cell.lower() in ("", "true", "false") else cell for cell in cells])


def _end_columns(header: list[str], nodes: Nodes) -> list[int]:
    """The columns whose names say that they hold the ends of edges."""
    return [j for j, name in enumerate(header) if _END_NAME.fullmatch(name) and name not in nodes]


def _is_adjacency(grid: Grid, first: list[str], nodes: Nodes) -> bool:
    """Whether a table is a matrix rather than a list of edges."""
    width = len(first)
    rows = [first, *(grid.row(i)[:width] for i in range(1, min(len(grid), 5)))]
    if (
        min(len(rows), width) > 1
        and all(cell in nodes for cell in first[1:])
        and not _are_weights(first[1:]).any()
    ):
        return all(_are_weights(row[1:]).mean() >= 0.5 for row in rows[1:])
    counting = first[-1] == f"V{width - (not first[0])}" and len(grid) - 1 == width - (not first[0])
    if len(_end_columns(first, nodes)) >= 2 and not counting:
        return False
    if width > 3:
        return bool(_are_weights(rows[-1][1:]).mean() >= 0.5)
    # With two or three columns, only a square of numbers can be a matrix.
    labelled = first[0] in ROW_LABEL_HEADERS
    values = np.array([row[labelled:] for row in rows[labelled or not _are_weights(first).any() :]])
    if values.shape != (width - labelled,) * 2 or not _are_weights(values.ravel().tolist()).all():
        return False
    binary = all(re.fullmatch(r"[01](\.0*)?|true|false", cell.lower()) for cell in values.ravel())
    symmetric = (values == values.T).all() and (width == 3 or len(nodes) == 2)
    return bool(binary or symmetric)


def _weights(grid: Grid, columns: Sequence[int], name: Callable[[int], str], blank: bool) -> Array:
    """Which cells mean an edge, shape (rows, columns). An empty cell is no edge if `blank`."""
    cells = grid.columns(columns)
    values, kinds = grid.notation.parse(cells)
    for k in np.flatnonzero(kinds > TRUTH).tolist():
        column, row = divmod(k, len(grid))
        text = cells[k].as_py()
        # A matrix's diagonal says nothing about edges, so it may hold anything.
        if not (blank and (not text or row == column)):
            raise DataError(
                f"{grid.place(row)}, column {name(columns[column])}: {quoted(text)} is not a number. "
                "Write 0 for no edge and any other number for an edge."
            )
    return (np.nan_to_num(values) != 0).reshape(len(columns), len(grid)).T


def _adjacency(grid: Grid, first: list[str], nodes: Nodes) -> Array:
    size, width = len(nodes), len(first)
    words = ~_are_weights(first)
    # Numbers along the top are labels only if they differ, and the size calls for them.
    has_header = bool(words[1:].sum() > (width - 1) / 2) or (
        len(grid) == size + 1 and len(set(first)) == width
    )
    has_labels = has_header and first[0] in ROW_LABEL_HEADERS
    has_labels |= not _are_weights(grid.row(len(grid) - 1)[:1]).all()
    has_labels |= width == size + 1 and len(grid.columns([0]).unique()) == len(grid)
    body = grid.take(slice(int(has_header), None))
    by_column = by_row = None
    if has_header:
        by_column = nodes.of_matrix(first[has_labels:], lambda _: grid.place(0), grid.label)
    if has_labels:
        by_row = nodes.of_matrix(body.columns([0]).to_pylist(), body.place, grid.label)
    nodes.require_shape(len(body), width - has_labels, grid.label)
    # Names on one side hold for the other too, as in any square matrix.
    by_column = next(order for order in (by_column, by_row, np.arange(size)) if order is not None)
    by_row = by_column if by_row is None else by_row
    edges = _weights(body, range(has_labels, width), lambda j: str(j + 1), blank=True)
    rows, columns = np.nonzero(edges)
    return np.column_stack([by_row[rows], by_column[columns]])


def _edge_list(grid: Grid, first: list[str], nodes: Nodes) -> Array:
    if len(first) < 2:
        raise DataError(
            f"{grid.place(0)}: an edge needs two nodes. Separate them with a comma, tab or space."
        )
    start = int(first[0] in ROW_LABEL_HEADERS and len(first) > 2)
    named = _end_columns(first, nodes)
    ends = named[:2] if len(named) > 1 else [start, start + 1]
    extra = [j for j in range(start, len(first)) if j not in ends]
    has_header = len(named) > 1 or bool(start) or _is_edge_header(grid, first[:2], nodes)
    if has_header and any(_WEIGHT_NAME.fullmatch(first[j]) for j in ends if j not in named):
        raise DataError(f"{grid.place(0)}: the two nodes must come before the weight. Reorder the columns.")
    body = grid.take(slice(int(has_header), None))
    if not len(body):
        return np.empty((0, 2))
    pairs = nodes.of_list(body.columns(ends).to_pylist(), lambda k: body.place(k % len(body)))
    pairs = pairs.reshape(2, -1).T

    weights = [j for j in extra if has_header and _WEIGHT_NAME.fullmatch(first[j])]
    if not weights and len(extra) == 1:
        cells = body.columns(extra).to_pylist()
        # networkx writes {} after an edge that has no attributes.
        if set(cells) != {"{}"} and (not has_header or are_numbers(cells).any()):
            weights = extra
    elif not weights and extra:
        raise DataError(
            f"{grid.place(0)}: there are {count(len(first), 'column')}, but an edge is two nodes and perhaps "
            "a weight. Remove the others, or name these three from, to and weight."
        )
    if not weights:
        return pairs
    return pairs[_weights(body, weights[:1], lambda j: str(j + 1), blank=False)[:, 0]]


def _is_edge_header(grid: Grid, ends: list[str], nodes: Nodes) -> bool:
    """Whether the first row names the list's columns. A first edge with two typos must not pass for that."""
    below = grid.row(1)[:2] if len(grid) > 1 else []
    if all(end in nodes for end in ends):
        return False
    if are_numbers(ends).any():
        return ends == ["0", "1"] and bool(below) and not are_numbers(below).any()
    if below and are_numbers(below).all():
        return True
    return bool(below) and not any(nearest(end, nodes.names) for end in ends)

"""Rows under the header that go on describing the columns: their units, or a survey's questions."""

from __future__ import annotations

import numpy as np

from ckdsl.data.amounts import could_be_amounts
from ckdsl.data.cells import DOUBTFUL, MISSING, NUMBER, TEXT, among, quoted
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import count

# Exports put a few rows of units, questions or codes under the header. More rows of words are data.
_MOST_SUBHEADS = 4
# The first rows show which columns hold numbers, if this many are left below the subheads.
_ROWS_SEEN, _LEAST_ROWS = 30, 4
# A column of numbers has more than this share of them, which leaves room for a stray word.
_MOSTLY_NUMBERS = 0.8


def skip_subheads(table: TableSource) -> None:
    """Drop the first rows, with a warning, while they have words and no numbers above columns of numbers."""
    top = table.top.take(slice(_ROWS_SEEN))
    first_kinds = table.notation.parse(top.take(slice(1)).columns(table.columns))[1]
    # Among units, a dash is that of a pure number. A row of data would have more than dashes and blanks.
    only_dashes = set(top.row(0)) == {"", "-"}
    if len(top) <= _LEAST_ROWS or 2 * (first_kinds == NUMBER).sum() > len(first_kinds):
        return
    if TEXT not in first_kinds and not only_dashes:
        return
    cells = top.columns(table.columns)
    shape = len(table.columns), len(top)
    kinds = table.notation.parse(cells)[1]
    filled = ((kinds != MISSING) & ~among(cells, table.missing)).reshape(shape)
    if only_dashes:
        filled[:, 0] = among(cells, ["-"]).reshape(shape)[:, 0]
    amounts = (kinds == TEXT) & could_be_amounts(cells)
    numbers = (np.isin(kinds, (NUMBER, DOUBTFUL)) | amounts).reshape(shape) & filled
    codes = cells.dictionary_encode().indices.to_numpy().reshape(shape)
    most = min(_MOST_SUBHEADS, len(top) - _LEAST_ROWS)
    numeric = numbers[:, most:].sum(axis=1) > _MOSTLY_NUMBERS * filled[:, most:].sum(axis=1)

    def is_subhead(i: int) -> bool:
        words = int(filled[numeric, i].sum())
        # A row of data has the labels that others have, and one stray word is a mistake in a cell.
        recurs = (codes[:, most:] == codes[:, [i]]).any(axis=1) & filled[:, i]
        enough = words > 1 or words == filled[:, i].sum() == 1
        return enough and not numbers[numeric, i].any() and not recurs.any()

    skipped = next((i for i in range(most) if not is_subhead(i)), most)
    if skipped:
        example = top.row(0)[table.columns[(numeric & filled[:, 0]).argmax()]]
        table.warnings.append(
            f"{table.row_place(0)}: {count(skipped, 'row')} under the header skipped, for having cells such "
            f"as {quoted(example)} where the other rows have numbers."
        )
        table.skip_rows(skipped)

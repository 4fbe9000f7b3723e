"""Columns of several tables that have one name, as a gene has among transcripts and among proteins."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.joins.ids import FAMILY, PERSON, ids_of, role_of, shared_parts
from ckdsl.data.source import Source, about


def tell_apart(sources: Sequence[Source], key: str) -> None:
    """Mark a column that only copies another file's. Add its file's name to each of the other namesakes.

    A name that the model spells out stays, and is refused if it is used, since it could mean either.
    """
    tables = [source for source in sources if not isinstance(source, GenotypeSource)]
    for first, second in combinations(tables, 2):
        if shared := [name for name in _own_names(second, key) if name in first.position]:
            second.copies |= _alike(first, second, shared, key)
    uses = Counter(name for table in tables for name in _own_names(table, key))
    stems = [table.path.name.partition(".")[0] if table.path else "" for table in tables]
    for number, (table, stem) in enumerate(zip(tables, stems, strict=True), 1):
        suffix = stem if stem and stems.count(stem) == 1 else number
        shared = [name for name in _own_names(table, key) if uses[name] > 1 and name not in table.named]
        if shared:
            table.rename({name: f"{name}.{suffix}" for name in shared})
            table.notes.append(
                f"{about(table.label, shared)}: another file has that name, so '.{suffix}' is added to it."
            )


def _own_names(table: Source, key: str) -> list[str]:
    others = {key, *table.bookkeeping, *table.copies, *table.index_levels}
    return [name for name in table.names if name not in others and role_of(name) not in (FAMILY, PERSON)]


def _alike(first: Source, second: Source, names: list[str], key: str) -> set[str]:
    """Those of the columns that agree for every id that both sources have."""
    ids = ids_of(first, key), ids_of(second, key)
    ours, theirs = (own.index(shared_parts(*ids)).to_frame(name="id").reset_index(drop=True) for own in ids)
    pairs = ours.reset_index().merge(theirs.reset_index(), on="id")
    rows = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
    left, right = first.floats(names)[rows[0]], second.floats(names)[rows[1]]
    agreeing = ((left == right) | (np.isnan(left) & np.isnan(right))).all(axis=0)
    # Text is infinite among floats, and is compared as it is spelled.
    for j in np.flatnonzero(agreeing & np.isinf(left).any(axis=0)).tolist():
        texts = (np.array(source.texts(names[j]), object) for source in (first, second))
        agreeing[j] = np.array_equal(*map(np.take, texts, rows))
    return {names[j] for j in np.flatnonzero(agreeing).tolist()}

"""A source's columns as they are meant: less their missing codes, and with what their text spells out."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import TEXT
from ckdsl.data.columns.missing import blanked, code_values
from ckdsl.data.columns.spellings import as_labels, spelled_out
from ckdsl.data.columns.thousands import could_have_thousands
from ckdsl.data.source import Factor, Source, as_floats
from ckdsl.data.tables.table import TableSource


def factors_of(
    source: Source, names: Sequence[str], states: Collection[str] = (), labels: Collection[str | None] = ()
) -> Iterator[Factor]:
    """The columns, in groups that share a vocabulary.

    A cell that is one of the declared `states` is that state, whatever else it may spell. The columns that
    are declared to be `labels` stay as they are written.
    """
    for factor in _by_codes(source, names):
        yield from _understood(source, names, factor, states, labels)


def _by_codes(source: Source, names: Sequence[str]) -> Iterator[Factor]:
    """The source's factors, in groups whose columns also share their codes of a missing cell."""
    if not source.missing_in:
        yield from source.factors(names)
        return
    groups: dict[frozenset[str], list[int]] = {}
    for j, name in enumerate(names):
        groups.setdefault(source.missing_codes(name), []).append(j)
    for columns in groups.values():
        for factor in source.factors([names[j] for j in columns]):
            yield replace(factor, columns=np.array(columns)[factor.columns])


def _understood(
    source: Source,
    names: Sequence[str],
    factor: Factor,
    states: Collection[str],
    labels: Collection[str | None],
) -> Iterator[Factor]:
    codes = source.missing_codes(names[factor.columns[0]]).difference(states)
    factor = blanked(source, names, factor, codes)
    declared = [j for j, column in enumerate(factor.columns.tolist()) if names[column] in labels]
    if len(declared) == len(factor.columns):
        yield as_labels(factor)
        return
    vocabulary = factor.vocabulary
    if states and not set(states).isdisjoint(vocabulary.texts[vocabulary.kinds == TEXT]):
        yield factor
        return
    for piece, spelling in spelled_out(factor, source.notation, declared):
        if spelling is not None:
            source.record(names[piece.columns[0]], spelling)
        # The code -9 is also -9%, but no day of 1969.
        yield piece if spelling is None or piece.vocabulary.timed else blanked(source, names, piece, codes)


def floats_of(source: Source, names: Sequence[str]) -> Array:
    """The columns as numbers: NaN where missing, infinite where not a number."""
    values = source.floats(names)
    unsettled = np.isinf(values)
    if isinstance(source, TableSource):
        unsettled[0] |= could_have_thousands(values)
    if source.missing:
        unsettled |= np.isin(values, code_values(source.missing))
    if source.missing_in:
        unsettled |= [name in source.missing_in for name in names]
    if not unsettled.any():
        return values
    touched = np.flatnonzero(unsettled.any(axis=0))
    values, touched_names = values.copy(order="F"), [names[j] for j in touched.tolist()]
    for stored in _by_codes(source, touched_names):
        # Numbers are asked for, so it does not matter that the cells are stored as text or as categories.
        untyped = replace(stored, vocabulary=replace(stored.vocabulary, stated=None, categorical=False))
        for factor in _understood(source, touched_names, untyped, (), ()):
            vocabulary = factor.vocabulary
            values[:, touched[factor.columns]] = as_floats(vocabulary.numbers, vocabulary.kinds)[factor.index]
    return values

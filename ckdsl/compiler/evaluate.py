"""The value of a derived statistic on data. Each sum runs over the rows in which its cells are present."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ckdsl.compiler.density.derivation import Tree, compute
from ckdsl.compiler.statistic import PartStatistic, Sum
from ckdsl.compute.arrays import Array, Ragged, chunks, missing

# A table with more cells than this lists only those that occur.
_FULL_TABLE = 4096

Entries = tuple[Sequence[str] | Array, Sequence[str], Array]


@dataclass(frozen=True)
class Sample:
    """A part's cells, on which its statistic is evaluated.

    `given` is the sparse (rows, k) regressors of a rotated part, or the (rows,) strata of a permuted one.
    """

    values: Array
    labels: Sequence[Array] | None
    given: Any
    given_names: Sequence[str]


def evaluate(statistic: PartStatistic, sample: Sample) -> pd.Series:
    """The value of each entry of the statistic.

    Indexed by the term's formula, its columns, and the states, stratum or regressor it is taken at.
    """
    pieces: list[tuple[Any, ...]] = [((),) * 4]
    for term in statistic.terms:
        kind = _order_statistics if term.sorted else _sums if term.expression else _counts
        for columns, at, values in kind(statistic, term, sample):
            pieces.append((np.full(len(values), statistic.formula(term), object), columns, at, values))
    formulas, all_columns, all_at, numbers = (
        np.concatenate([np.asarray(p, object) for p in f]) for f in zip(*pieces, strict=True)
    )
    index = pd.MultiIndex.from_arrays([formulas, all_columns, all_at], names=["statistic", "columns", "at"])
    return pd.Series(numbers.astype(float), index, name="value")


def _strata(term: Sum, sample: Sample) -> tuple[Sequence[str], Ragged]:
    """The names and the rows of those in which the `term` is taken."""
    if not term.by:
        return [""], Ragged.of([np.arange(len(sample.values))])
    known = np.flatnonzero(sample.given >= 0)
    return sample.given_names, Ragged.from_pairs(sample.given[known], known, len(sample.given_names))


def _reads(tree: Tree) -> set[str]:
    """The column indices, of j and k, that a tree reads."""
    if isinstance(tree, list):
        return set().union(*map(_reads, tree[1:]))
    return {tree[1]} if isinstance(tree, str) else set()


def _sums(statistic: PartStatistic, term: Sum, sample: Sample) -> Iterator[Entries]:
    assert term.expression is not None
    part, tree = statistic.part, term.expression.tree
    names = np.array(part.names, object)
    rows = len(sample.values)
    means = np.broadcast_to(part.spec.mean or (0.0,), part.size) if part.mean is None else part.mean

    def values(tree: Tree, **columns: Array) -> Array:
        """(rows, sets), zero where a cell is missing. A state is its position, and any other value itself."""
        inputs: dict[str, Array] = {}
        absent = np.zeros((1, 1), bool)
        for index, positions in columns.items():
            cells = sample.values[:, positions]
            absent = absent | missing(cells)
            if sample.labels is not None and part.spec.family.support != "states":
                labels = (np.append(sample.labels[j], np.nan) for j in positions)
                cells = np.array([of_codes[codes] for of_codes, codes in zip(labels, cells.T, strict=True)]).T
            inputs |= {f"x{index}": cells.astype(float), f"m{index}": means[positions]}
        return np.where(absent, 0.0, compute(tree, inputs))

    if term.by == "regressor":
        at, weights = sample.given_names, sample.given.T.tocsr()
    else:
        at, strata = _strata(term, sample)
        weights = sparse.csr_array((np.ones(len(strata.items)), strata.items, strata.starts), (len(at), rows))
    sets = statistic.index_sets(term.domain).items.reshape(statistic.count(term.domain), -1)
    labels = names[sets[:, 0]] if sets.shape[1] == 1 else names[sets[:, 0]] + ", " + names[sets[:, 1]]
    # Where there are many pairs to a column, one product of matrices is faster than a sum for each.
    if len(at) == 1 and len(sets) > 20 * part.size and all(len(_reads(factor)) < 2 for factor in tree[1:]):
        sides = {index: ["product", *(f for f in tree[1:] if index in _reads(f))] for index in "jk"}
        first, second = (values(side, **{index: np.arange(part.size)}) for index, side in sides.items())
        totals = ((weights.toarray() * first.T) @ second)[None, sets[:, 0], sets[:, 1]]
    else:
        runs = (dict(zip("jk", sets[run].T, strict=False)) for run in chunks(len(sets), rows))
        totals = np.hstack([weights @ values(tree, **columns) for columns in runs])
    for name, sums in zip(at, totals, strict=True):
        yield (
            (["all"], [name], sums.sum(keepdims=True)) if term.pooled else (labels, [name] * len(sums), sums)
        )


def _counts(statistic: PartStatistic, term: Sum, sample: Sample) -> Iterator[Entries]:
    for stratum, rows in zip(*_strata(term, sample), strict=True):
        values = sample.values[rows]
        for columns in statistic.index_sets(term.domain):
            yield _table(statistic, sample, values, columns, stratum)


def _table(statistic: PartStatistic, sample: Sample, values: Array, columns: Array, stratum: str) -> Entries:
    assert sample.labels is not None
    cells = values[:, columns]
    cells = cells[(cells >= 0).all(axis=1)]
    labels = [list(map(str, sample.labels[c].tolist())) or [""] for c in columns]
    shape = tuple(map(len, labels))
    if math.prod(shape) <= _FULL_TABLE and len(shape) < 32:
        counts = np.bincount(np.ravel_multi_index(tuple(cells.T), shape), minlength=math.prod(shape))
        settings = list(map(", ".join, itertools.product(*labels)))
    else:
        seen, counts = np.unique(cells, axis=0, return_counts=True)
        settings = [
            ", ".join(column_labels[code] for column_labels, code in zip(labels, row, strict=True))
            for row in seen
        ]
    name = ", ".join(statistic.part.names[c] for c in columns)
    return [name] * len(counts), [f"{at} | {stratum}" if stratum else at for at in settings], counts


def _order_statistics(statistic: PartStatistic, term: Sum, sample: Sample) -> Iterator[Entries]:
    """Sorted values; for text, whose order means nothing, the same information as counts."""
    assert sample.labels is not None
    for stratum, rows in zip(*_strata(term, sample), strict=True):
        values = sample.values[rows]
        for column, (name, labels) in enumerate(zip(statistic.part.names, sample.labels, strict=True)):
            if labels.dtype == object:
                yield _table(statistic, sample, values, np.array([column]), stratum)
            else:
                numbers = np.sort(labels[values[:, column][values[:, column] >= 0]].astype(float))
                suffix = f" | {stratum}" if stratum else ""
                yield [name] * len(numbers), [f"({r + 1}){suffix}" for r in range(len(numbers))], numbers

"""The value of a derived statistic on data. Each sum runs over the rows in which its cells are present."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from ckdsl.arrays import Array, missing
from ckdsl.compiler.densities import a, g, i, j, k, mu, s, x
from ckdsl.compiler.derive import Term
from ckdsl.compiler.statistic import PartStatistic

# A table with more cells than this lists only those that occur.
_FULL_TABLE = 4096
_CHUNK_CELLS = 4_000_000

Entries = tuple[Sequence[str] | Array, Sequence[str], Array]


@dataclass(frozen=True)
class Sample:
    """`given` is the (rows, k) regressors of a Gaussian part, or the (rows,) strata of a discrete one."""

    values: Array
    labels: Sequence[Array] | None
    given: Array
    given_names: Sequence[str]


def evaluate(statistic: PartStatistic, sample: Sample) -> pd.Series:
    """Indexed by the term's formula, its columns, and the states, stratum or regressor it is taken at."""
    pieces = []
    for term in statistic.terms:
        kind = _order_statistics if term.sorted else _counts if term.summand.has(a) else _sums
        for columns, at, values in kind(statistic, term, sample):
            pieces.append((np.full(len(values), statistic.formula(term), object), columns, at, values))
    formulas, all_columns, all_at, numbers = (
        np.concatenate([np.asarray(p, object) for p in f]) for f in zip(*pieces, strict=True)
    )
    index = pd.MultiIndex.from_arrays([formulas, all_columns, all_at], names=["statistic", "columns", "at"])
    return pd.Series(numbers.astype(float), index, name="value")


def _strata(term: Term, sample: Sample) -> list[tuple[str, Array | slice]]:
    if not term.summand.has(s):
        return [("", slice(None))]
    return [(name, sample.given == level) for level, name in enumerate(sample.given_names)]


def _sums(statistic: PartStatistic, term: Term, sample: Sample) -> Iterator[Entries]:
    part = statistic.part
    names = np.array(part.names, object)
    cell, centre = sympy.symbols("cell centre")

    def factor(index: sympy.Symbol, columns: Array) -> Array:
        """The factors of the summand that belong to one column index, on those columns."""
        own = sympy.Mul(*(f for f in sympy.Mul.make_args(term.summand) if f.has(index)))
        function = sympy.lambdify((cell, centre), own.xreplace({x[i, index]: cell, mu[index]: centre}))
        cells = sample.values[:, columns]
        return np.where(
            missing(cells), 0, function(cells.astype(float), 0 if part.mean is None else part.mean[columns])
        )

    weights: list[tuple[str, Array]] = [("", np.ones(len(sample.values)))]
    if term.summand.has(g):
        weights = list(zip(sample.given_names, np.nan_to_num(sample.given).T, strict=True))
    elif term.summand.has(s):
        weights = [(name, 1.0 * (sample.given == level)) for level, name in enumerate(sample.given_names)]
    sets = statistic.index_sets(term.domain).items.reshape(statistic.count(term.domain), -1)
    labels = names[sets[:, 0]] if sets.shape[1] == 1 else names[sets[:, 0]] + ", " + names[sets[:, 1]]
    everything, step = np.arange(part.size), max(1, _CHUNK_CELLS // len(sample.values))
    for name, weight in weights:
        if sets.shape[1] == 2 and len(sets) > 20 * part.size:
            sums = ((weight * factor(j, everything).T) @ factor(k, everything))[sets[:, 0], sets[:, 1]]
        else:
            chunks = np.split(sets, np.arange(step, len(sets), step))
            sums = np.concatenate(
                [
                    weight @ math.prod(factor(index, c) for index, c in zip((j, k), chunk.T, strict=False))
                    for chunk in chunks
                ]
            )
        yield labels, [name] * len(sums), sums


def _counts(statistic: PartStatistic, term: Term, sample: Sample) -> Iterator[Entries]:
    for stratum, rows in _strata(term, sample):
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
        settings = [", ".join(own[code] for own, code in zip(labels, row, strict=True)) for row in seen]
    name = ", ".join(statistic.part.names[c] for c in columns)
    return [name] * len(counts), [f"{at} | {stratum}" if stratum else at for at in settings], counts


def _order_statistics(statistic: PartStatistic, term: Term, sample: Sample) -> Iterator[Entries]:
    """Sorted values; for text, whose order means nothing, the same information as counts."""
    assert sample.labels is not None
    for stratum, rows in _strata(term, sample):
        values = sample.values[rows]
        for column, (name, labels) in enumerate(zip(statistic.part.names, sample.labels, strict=True)):
            if labels.dtype == object:
                yield _table(statistic, sample, values, np.array([column]), stratum)
            else:
                numbers = np.sort(labels[values[:, column][values[:, column] >= 0]].astype(float))
                suffix = f" | {stratum}" if stratum else ""
                yield [name] * len(numbers), [f"({r + 1}){suffix}" for r in range(len(numbers))], numbers

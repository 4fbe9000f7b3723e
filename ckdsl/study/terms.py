"""Under `any`: the columns' features, worked out for a run of rows at a time so that they are never all
held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ckdsl.arrays import Array
from ckdsl.data import levels_of
from ckdsl.study.absorb import Absorber
from ckdsl.study.splines import Spline
from ckdsl.threads import Threads, runs

MOST_FREEDOM, MOST_LEVELS = 6, 40
# A level with fewer rows is held: one outlier there would look like an effect.
RARE = 5
# One column goes this many rows at a time. With fewer, the threads mostly wait for the interpreter.
_RUN = 2**15


@dataclass(frozen=True, eq=False)
class Column:
    """A measurement has `numbers`. `levels` codes the rest, by falling count: a factor's levels, or a
    measurement's presence. Of two levels, `second` is the one that a positive effect favours."""

    numbers: Array | None
    levels: Array
    counts: Array
    second: int | None
    distinct: int

    @classmethod
    def of(cls, cells: pd.Series) -> Column:
        numbers = cells.to_numpy() if cells.dtype == float else None
        if numbers is not None and (distinct := cells.iloc[:2_000].nunique()) <= MOST_FREEDOM:
            distinct = cells.nunique()
        if numbers is not None and distinct > 2:
            levels = np.isnan(numbers).view(np.int8)
            counts = np.bincount(levels) if levels.any() else np.array([len(levels)])
            return cls(numbers, levels, counts, None, distinct)
        codes, labels = levels_of(cells)
        counts = np.bincount(codes := np.where(codes < 0, len(labels), codes))
        order = np.argsort(-counts, kind="stable")
        rank = np.argsort(order)
        return cls(None, rank[codes], counts[order], int(rank[1]) if len(labels) == 2 else None, len(labels))

    def equals(self, values: Array) -> bool:
        if self.numbers is not None:
            return np.array_equal(self.numbers, values)
        one = np.zeros(len(self.counts))
        one[self.levels] = values
        return len(np.unique(one)) == len(one) < len(values) / 2 and np.array_equal(one[self.levels], values)

    def tested(self, most: int) -> int:
        """How many levels are tested against one another. A column of rare levels only has its commonest
        tested."""
        common = 1 + int((self.counts[1:] >= RARE).sum())
        return min(most, common if common > 1 or len(self.counts) <= MOST_LEVELS else most)

    def rows_needed(self, freedom: int, most: int, each: float) -> float:
        bends = 0 if self.numbers is None else min(freedom, self.distinct - 1)
        return each * (bends + self.tested(most) - 1) + len(self.counts) - self.tested(most)

    def terms(self, freedom: int, most: int) -> Terms:
        levels = list(range(self.tested(most)))
        signed = self.second in levels and len(levels) > 1
        levels = sorted(levels, key=lambda level: level != self.second)[:-1] if signed else levels[1:]
        curve = None if self.numbers is None else Spline.of(self.numbers, freedom)
        turn = np.diag(1 / np.sqrt(self.counts[levels]))
        turn = linalg.block_diag(curve.turn, turn) if curve else turn
        return Terms(self, curve, np.array(levels, np.int64), turn, signed or curve is not None)


@dataclass(frozen=True, eq=False)
class Terms:
    """A column's features are `turn` times its `basis`: its `curve`, then the indicators of some `levels`.
    Each is taken at length one, and centred. If `signed`, the first has a direction."""

    column: Column
    curve: Spline | None
    levels: Array
    turn: Array
    signed: bool

    def basis(self, rows: Array | slice) -> Array:
        """(functions, rows)."""
        column, codes = self.column, self.column.levels[rows]
        out = np.empty((self.turn.shape[1], len(codes)))
        if self.curve and column.numbers is not None:
            self.curve.basis(column.numbers[rows], out)
        if len(self.levels):
            shares = column.counts[self.levels, None] / len(column.levels)
            np.subtract(codes == self.levels[:, None], shares, out=out[-len(shares) :])
        return out


class Residuals:
    """It stands for the matrix (rows, features) of all the `terms`, less their fit by the `absorber`."""

    def __init__(self, terms: Sequence[Terms], absorber: Absorber, threads: Threads) -> None:
        self._terms, self._absorber, self._rows = terms, absorber, len(terms[0].column.levels)
        self._ends = np.cumsum([len(own.turn) for own in terms])
        self._fit = np.zeros((absorber.width, self._ends[-1]))
        fits = np.split(self._fit, self._ends[:-1], axis=1)

        def fit(j: int) -> None:
            fits[j][:] = absorber.fit((terms[j].turn @ terms[j].basis(slice(None))).T)

        # The terms are centred already.
        threads.run(fit, range(len(terms)) if absorber.rank > 1 else ())

    def at(self, rows: Array | slice) -> Array:
        """Those rows of the matrix."""
        out = np.empty((self._ends[-1], len(self._terms[0].column.levels[rows])))
        for terms, own in zip(self._terms, np.split(out, self._ends[:-1]), strict=True):
            np.matmul(terms.turn, terms.basis(rows), out=own)
        if self._absorber.rank > 1:
            out -= self._absorber.fitted(self._fit, rows).T
        return out.T

    def gram(self, threads: Threads) -> Array:
        return threads.summed(lambda run: (own := self.at(run)).T @ own, self._rows, (self._ends[-1],) * 2)

    def products(self, residuals: Array, threads: Threads) -> Array:
        """The transpose times (rows, k) `residuals` of the absorber, which its fit does not touch."""
        return threads.summed(
            lambda run: np.vstack([own.turn @ (own.basis(run) @ residuals[run]) for own in self._terms]),
            self._rows,
            (self._ends[-1], residuals.shape[1]),
            _RUN,
        )

    def times(self, weights: Array, threads: Threads) -> Array:
        """The matrix times `weights` (features, k)."""
        out, each = np.zeros((weights.shape[1], self._rows)), np.split(weights.T, self._ends[:-1], axis=1)

        def add(run: slice) -> None:
            for terms, own in zip(self._terms, each, strict=True):
                out[:, run] += own @ terms.turn @ terms.basis(run)

        threads.run(add, runs(self._rows, _RUN))
        return self._absorber.residual(out.T)

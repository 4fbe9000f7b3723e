"""A column as features. They are worked out a run of rows at a time, so that they need never all be held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.compute.threads import Threads, current, runs
from ckdsl.data import levels_of
from ckdsl.design.absorb import Absorber
from ckdsl.design.splines import Spline
from ckdsl.responses.ordering import natural_order

# The most degrees of freedom of a spline, and the most levels of a label that are tested. Each further one
# would cost rows, and would spread the test more thinly.
MOST_FREEDOM, MOST_LEVELS = 6, 40
# A level with fewer rows is held: one outlier there would look like an effect.
RARE = 5
# A first level with fewer rows than both of these would make every comparison with it uncertain.
_THIN_ROWS, _THIN_SHARE = 30, 0.01
# The names of the level of the gaps, and of levels that were pooled.
MISSING, POOLED = "missing", "the rarer levels"
# One column goes this many rows at a time. With fewer, the threads mostly wait for the interpreter.
_RUN = 2**15
# So many rows usually show that a column has over twice the values that any spline has freedom.
_GLANCE = 64


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the data, as a measurement or a factor.

    Attributes
    ----------
    numbers : ndarray or None
        A measurement's values, with NaN in the gaps.
    levels, counts : ndarray
        Each row's level, and each level's rows. A factor's levels are coded by falling count, and a
        measurement's are its presence and its absence.
    distinct : int
        How many values it has, or if they are over twice `MOST_FREEDOM`, some number that is too.
    missing : int or None
        The level of the gaps, if there are any.
    names : sequence of str
        A factor's levels.
    listed : sequence of int
        Those levels in the order in which to list them: their own, if they have one, or else the alphabet's.
    reference : int
        The level that the others are compared with: the first of two labels or of those with an order
        (unless it is thin), so
        that an effect's sign is its direction, and otherwise the commonest. Beside one label, it is the gaps.
    second : int or None
        Of two labels, the one that a positive effect favours.
    spacing : float or None
        If those are two numbers, how far apart they are.
    most_freedom : int
        The most that its spline has, however much the others have.
    knots : sequence of float
        Those of its spline, if they are given and not chosen from its own values.
    """

    numbers: Array | None
    levels: Array
    counts: Array
    distinct: int
    missing: int | None = None
    names: Sequence[str] = ()
    reference: int = 0
    second: int | None = None
    spacing: float | None = None
    most_freedom: int = MOST_FREEDOM
    listed: Sequence[int] = ()
    knots: Sequence[float] = ()
    # Its copies share these, each with the numbers that it is of.
    _splines: dict[tuple[Any, ...], tuple[Array, Spline]] = field(
        default_factory=dict, repr=False, kw_only=True
    )

    @classmethod
    def of(cls, cells: pd.Series) -> Variable:
        """Read a column. It is a measurement if it has more than two distinct numbers."""
        numbers = cells.to_numpy() if cells.dtype == float else None
        if numbers is not None and (distinct := len(set(_present(numbers[:_GLANCE])))) <= 2 * MOST_FREEDOM:
            distinct = cells.nunique()
        if numbers is not None and distinct > 2:
            levels = np.isnan(numbers).view(np.int8)
            counts = np.bincount(levels) if levels.any() else np.array([len(levels)])
            return cls(numbers, levels, counts, distinct, 1 if levels.any() else None)
        codes, labels = levels_of(cells)
        counts = np.bincount(codes := np.where(codes < 0, len(labels), codes))
        ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered
        spacing = float(labels[1] - labels[0]) if len(labels) == 2 and numbers is not None else None
        return replace(cls.factor(codes, counts, list(labels), ordered=ordered), spacing=spacing)

    @classmethod
    def factor(cls, codes: Array, counts: Array, labels: Sequence[Any], *, ordered: bool) -> Variable:
        """The factor whose `labels` have these `counts`. A code or a count beyond them is of the gaps."""
        order = np.argsort(-counts, kind="stable")
        rank, two = np.argsort(order), len(labels) == 2
        names = [*(f"{label:g}" if isinstance(label, float) else str(label) for label in labels), MISSING]
        listed = list(range(len(rank)))
        if two or ordered:
            reference = 0
        elif 2 < len(labels) <= MOST_LEVELS and (scale := natural_order(names[:-1])):
            listed[: len(scale)] = map(names.index, scale)
            reference = listed[0]
        else:
            reference = -1 if len(labels) < 2 else int(counts[: len(labels)].argmax())
        if len(labels) > 2 and counts[reference] < min(_THIN_ROWS, _THIN_SHARE * counts.sum()):
            reference = int(counts[: len(labels)].argmax())
        return cls(
            None,
            rank[codes],
            counts[order],
            distinct=len(labels),
            missing=int(rank[-1]) if len(rank) > len(labels) else None,
            names=[names[code] for code in order],
            reference=int(rank[reference]) if len(rank) else 0,
            second=int(rank[1]) if two else None,
            listed=rank[listed].tolist(),
        )

    def on(self, rows: Array) -> Variable:
        """The column on some of its `rows`. The levels keep their codes."""
        numbers, levels = None if self.numbers is None else self.numbers[rows], self.levels[rows]
        return replace(
            self, numbers=numbers, levels=levels, counts=np.bincount(levels, None, len(self.counts))
        )

    def by_size(self) -> Variable:
        """The column with its levels taken by their sizes, so that no test depends on how they are spelt."""
        return self if self.distinct <= 2 else replace(self, reference=0, listed=())

    def pooled(self, most: int) -> Variable:
        """The column with the levels past its `most` commonest as one."""
        if len(self.counts) <= most + 1:
            return self
        levels, names = np.minimum(self.levels, most), [*self.names[:most], POOLED]
        missing = self.missing if self.missing in range(most) else None
        reference = self.reference if self.reference < most else 0
        listed = [*(level for level in self.listed if level < most), most]
        return Variable(None, levels, np.bincount(levels), most + 1, missing, names, reference, listed=listed)

    @property
    def width(self) -> int:
        """The most features that it has, with all its levels."""
        return self._curve_size(self.most_freedom) + len(self.counts) - 1

    def _curve_size(self, freedom: int) -> int:
        return 0 if self.numbers is None else min(freedom, self.most_freedom, self.distinct - 1)

    @property
    def absent(self) -> Array:
        """The mask of the gaps."""
        return self.levels == (-1 if self.missing is None else self.missing)

    def equals(self, values: Array) -> bool:
        """Whether the column is `values`: the same numbers, or the same levels under other labels."""
        if self.numbers is not None:
            return np.array_equal(self.numbers[:64], values[:64]) and np.array_equal(self.numbers, values)
        by_level = np.zeros(len(self.counts))
        by_level[self.levels] = values
        return len(np.unique(by_level)) == len(by_level) < len(values) / 2 and np.array_equal(
            by_level[self.levels], values
        )

    def tested(self, most: int) -> int:
        """How many levels are tested against one another.

        A column of rare levels only has its commonest tested.
        """
        common = 1 + int((self.counts[1:] >= RARE).sum())
        return min(most, common if common > 1 or len(self.counts) <= MOST_LEVELS else most)

    def rows_needed(self, freedom: int, most: int, rows_per_feature: float) -> float:
        """The rows that the column takes: so many for each feature, and one for each untested level."""
        tested = self.tested(most)
        return rows_per_feature * (self._curve_size(freedom) + tested - 1) + len(self.counts) - tested

    def terms(self, freedom: int, levels: int) -> Terms:
        """Its features: a spline of up to this `freedom`, and contrasts of so many commonest `levels`."""
        reference = self.reference if self.reference < levels else 0
        contrasted = [level for level in range(min(levels, len(self.counts))) if level != reference]
        places = {level: place for place, level in enumerate(self.listed)}
        contrasted.sort(key=lambda level: (level != self.second, places.get(level, level)))
        curve = None if self.numbers is None else self._spline(self.numbers, min(freedom, self.most_freedom))
        return Terms(
            self, curve, np.array(contrasted, np.int64), curve is not None or self.second in contrasted
        )

    def _spline(self, numbers: Array, freedom: int) -> Spline:
        """The tests, the effects and each of several responses ask for the same, so it is made once."""
        if (kept := self._splines.get(key := (freedom, *self.knots))) is None or kept[0] is not numbers:
            self._splines[key] = kept = numbers, Spline.of(numbers, freedom, self.knots)
        return kept[1]


def _present(numbers: Array) -> list[float]:
    return list(numbers[~np.isnan(numbers)].tolist())


def terms_of(columns: Sequence[Variable], levels: Sequence[int], freedom: int = MOST_FREEDOM) -> list[Terms]:
    """The `terms` of each of the `columns`, with so many of its `levels`. The threads share the work."""
    terms: dict[int, Terms] = {}
    current().run(lambda j: terms.update({j: columns[j].terms(freedom, levels[j])}), range(len(columns)))
    return [terms[j] for j in range(len(columns))]


@dataclass(frozen=True, eq=False)
class Terms:
    """A column's features: its `curve`, then the indicators of some `levels`.

    Each is taken at length one, and centred. If `signed`, the first has a direction.
    """

    column: Variable
    curve: Spline | None
    levels: Array
    signed: bool

    @property
    def size(self) -> int:
        """The number of features."""
        return (len(self.curve.transform) if self.curve else 0) + len(self.levels)

    @property
    def lines(self) -> int:
        """How many of the first features an effect is likeliest to follow: a line, or all the levels."""
        return min(1, self.size) if self.column.numbers is not None else self.size

    @property
    def of_gaps(self) -> Array:
        """The mask of the feature that marks a number's gaps, if there is one."""
        return (np.arange(self.size) >= self.size - len(self.levels)) & (self.column.numbers is not None)

    @property
    def natural_sizes(self) -> Array:
        """The factors that give the curve's features a variance of 1, and the indicators a step of 1."""
        present = np.full(self.size - len(self.levels), self.column.counts[0])
        return np.sqrt(np.append(present, self.column.counts[self.levels]))

    def write(self, rows: Array | slice, out: Array) -> None:
        """Write the features on these rows into `out` (features, rows)."""
        bends = self.size - len(self.levels)
        if self.curve and self.column.numbers is not None:
            self.curve.write(self.column.numbers[rows], out[:bends])
        if len(self.levels):
            out[bends:] = self._indicators(rows)

    def at(self, rows: slice) -> Array:
        """The features (features, rows) on these rows."""
        self.write(rows, out := np.empty((self.size, len(self.column.levels[rows]))))
        return out

    def _indicators(self, rows: Array | slice) -> Array:
        codes, counts = self.column.levels, self.column.counts[self.levels, None]
        centred = (codes[rows] == self.levels[:, None]) - counts / len(codes)
        return np.multiply(centred, np.maximum(counts, 1) ** -0.5, out=centred)


class Residuals:
    """The matrix (rows, features) of all the `terms` less their fit by the `absorber`, never held whole."""

    def __init__(self, terms: Sequence[Terms], absorber: Absorber, threads: Threads) -> None:
        self._terms = terms
        self._absorber = absorber
        self._rows = len(terms[0].column.levels)
        self._ends = np.cumsum([column_terms.size for column_terms in terms])
        self._fit = np.zeros((absorber.width, self._ends[-1]))
        fits = np.split(self._fit, self._ends[:-1], axis=1)

        def fit(j: int) -> None:
            fits[j][:] = absorber.fit(terms[j].at(slice(None)).T)

        # The terms are centred already.
        threads.run(fit, range(len(terms)) if absorber.rank > 1 else ())

    def at(self, rows: Array | slice) -> Array:
        """Those rows of the matrix."""
        out = np.empty((self._ends[-1], len(self._terms[0].column.levels[rows])))
        for terms, block in zip(self._terms, np.split(out, self._ends[:-1]), strict=True):
            terms.write(rows, block)
        if self._absorber.rank > 1:
            out -= self._absorber.fitted(self._fit, rows).T
        return out.T

    def gram(self, threads: Threads) -> Array:
        """The matrix's transpose times itself."""
        return threads.summed(
            lambda run: (block := self.at(run)).T @ block, self._rows, (self._ends[-1],) * 2
        )

    def products(self, residuals: Array, threads: Threads) -> Array:
        """The transpose times (rows, k) `residuals` of the absorber, which its fit does not touch."""

        def part(run: slice) -> Array:
            return np.vstack([terms.at(run) @ residuals[run] for terms in self._terms])

        return threads.summed(part, self._rows, (self._ends[-1], residuals.shape[1]), _RUN)

    def times(self, weights: Array, threads: Threads) -> Array:
        """The matrix times `weights` (features, k)."""
        out = np.zeros((weights.shape[1], self._rows))
        by_column = np.split(weights.T, self._ends[:-1], axis=1)

        def add(run: slice) -> None:
            for terms, column_weights in zip(self._terms, by_column, strict=True):
                out[:, run] += column_weights @ terms.at(run)

        threads.run(add, runs(self._rows, _RUN))
        return self._absorber.residual(out.T)

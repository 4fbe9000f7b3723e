"""What a block of markers owes to its flanks: the strata of rows that are alike there, and its twins.

Linkage is no chain of low order, but a block needs only to be independent of the rest given its strata. Those
are clusters of the rows on the flanking columns, each weighted by its strongest r² with the block.

A family is too small to be split so. Its members keep their own values of any marker that a flanking one
nearly fixes. Such a marker cannot be told from its neighbour, and would otherwise beat its knockoffs for that
neighbour's effect. With `twins`, all the rows keep theirs, since strata match a flank only roughly.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
from ckdsl.compute.lanes import filled, load, store
from ckdsl.compute.sampling import fixed_sample
from ckdsl.genetics import halving

# A stratum of this many rows is halved. Strata twice as large leave in enough of the linkage to put the false
# discovery rate above its target, and smaller ones cost power.
_SPLIT_ROWS = 22
# The cuts are learned from so many rows, and the r² from so many, which bounds the time of a block.
_LEARNED_ROWS, _SAMPLE = 4_000, 1_000
# Rows times r² passes this by chance about once in two thousand pairs.
_CHANCE = 12
# A declared cluster of fewer rows than this can be halved only a few times, too few to match its flanks.
_FAMILY_ROWS = 100
# A flank nearly fixes a marker from this r², the usual one for a proxy. Such markers are held where they are
# over this share of their block. Holding more of them would cost the loci that lie on them.
_TIED, _MANY_TIED = 0.8, 0.15
# The r² of two equal columns falls short of 1 by less than this.
_ROUNDING = 1e-4
# A block is summed up by so many evenly spaced members, and matched on so many flanking markers. More would
# take longer, and neighbours in linkage add little to one another.
_MOST_MEMBERS, _MOST_FLANKS = 128, 64
# A column whose states have no order enters by so many indicators: enough for genotypes and for bases.
_INDICATORS = 4


def in_families(cells: Covariates) -> Array:
    """The mask of the rows whose cluster is too small to be matched on a block's flanks."""
    return (
        cells.families
        & (cells.strata >= 0)
        & (np.bincount(cells.strata + 1)[cells.strata + 1] < _FAMILY_ROWS)
    )


def tied(squares: Array) -> Array:
    """The mask of a block's markers that relatives keep, from their `Flanks.squares`.

    A wide block has only a few such, at its ends. Those lead to few false selections, and are not counted.
    """
    fixed = squares >= _TIED
    return fixed & (fixed.mean() > _MANY_TIED)


def twinned(squares: Array, twins: float | None) -> Array:
    """The mask of a block's markers that all the rows keep, from their `Flanks.squares`."""
    return squares >= (np.inf if twins is None else twins - _ROUNDING)


class Flanks:
    """The blocks of some `cells` beside their flanks. What all the blocks share is worked out once.

    All rows shape the strata, but only those `wanted` are placed in them.
    """

    def __init__(self, cells: Covariates, ordered: Array, wanted: Array | None = None) -> None:
        self._cells = cells
        # A column is its code (level -1) if its states have an order, and otherwise its first few indicators.
        sizes = np.where(ordered, 1, np.minimum(cells.states, _INDICATORS))
        self._features = Ragged(np.append(0, np.cumsum(sizes)), np.arange(sizes.sum()))
        self._columns = columns = self._features.owners
        self._levels = np.where(ordered[columns], -1, self._features.items - self._features.starts[columns])
        # Most families cannot be split, and their number would only slow the search.
        large = np.append(np.bincount(cells.strata + 1)[1:] >= _SPLIT_ROWS * cells.families, False)
        self._groups = np.where(large[cells.strata], (np.cumsum(large) - 1)[cells.strata], -1)
        self._rows = rows = np.flatnonzero(self._groups >= 0)
        # Each row from which the cuts are learned stands for this many.
        weight = max(1, -(-len(rows) // _LEARNED_ROWS))
        self._least = -(-_SPLIT_ROWS // weight)
        learned_from = rows[fixed_sample(len(rows), -(-len(rows) // weight))]
        wanted = rows if wanted is None else wanted[self._groups[wanted] >= 0]
        self._learned_from, self._wanted = (
            Ragged.from_pairs(self._groups[own], own, int(large.sum())) for own in (learned_from, wanted)
        )
        placed = np.zeros(len(cells.strata), bool)
        placed[learned_from] = placed[wanted] = True
        self._placed = np.flatnonzero(placed).astype(np.uint32)

    def _standard(self, rows: Array, groups: Array) -> tuple[Array, Array, Array]:
        values = self._cells.values.T
        return _standard(values, self._columns, self._levels, rows, groups, int(groups.max()) + 1)

    @cached_property
    def _sampled(self) -> tuple[Array, Array, Array]:
        sample = self._rows[fixed_sample(len(self._rows), _SAMPLE)]
        return self._standard(sample, self._groups[sample])

    @cached_property
    def _in_whole_strata(self) -> Array:
        """The features on a sample of the strata, since a row that is alone in its own says nothing."""
        given = self._cells.strata
        chosen = np.zeros(int(given.max()) + 2, bool)
        chosen[fixed_sample(len(chosen) - 1, -(-_SAMPLE * (len(chosen) - 1) // len(given)))] = True
        sample = np.flatnonzero(chosen[given])
        sample = sample[fixed_sample(len(sample), 2 * _SAMPLE)]
        groups = (np.cumsum(chosen) - 1)[given[sample]]
        too_few = len(sample) - len(np.unique(groups)) < _SPLIT_ROWS
        return self._standard(sample, 0 * groups if too_few else groups)[0]

    def squares(self, members: Array, flanks: Array) -> Array:
        """The largest r² of each of the `members` with one of the `flanks`, within the strata."""
        if not len(flanks):
            return np.zeros(len(members))
        inside, outside = self._features.take(members), self._features.take(flanks)
        correlations = self._in_whole_strata[inside.items] @ self._in_whole_strata[outside.items].T
        return np.maximum.reduceat(np.square(correlations).max(axis=1), inside.starts[:-1])

    def strata(self, members: Array, flanks: Array) -> Array:
        """Each row's stratum, within those of the `given` columns. No row needs to be complete."""
        given = self._cells.strata
        if not len(flanks) or len(self._rows) < _SPLIT_ROWS:
            return given
        features, means, scales = self._sampled
        if len(members) > _MOST_MEMBERS:
            members = members[np.linspace(0, len(members) - 1, _MOST_MEMBERS).round().astype(int)]
        inside, outside = self._features.take(members).items, self._features.take(flanks).items
        weights = np.square(features[outside] @ features[inside].T).max(axis=1) - _CHANCE / features.shape[1]
        best = np.argsort(-weights, kind="stable")[: min(_MOST_FLANKS, np.count_nonzero(weights > 0))]
        if not len(best):
            return given
        strongest, roots = outside[best], np.sqrt(weights[best])
        weighted = features[strongest] * roots[:, None]
        axes = np.linalg.eigh((weighted @ weighted.T).astype(float))[1][:, ::-1][:, : halving.AXES]
        loadings = np.zeros((len(strongest), 1, halving.AXES), np.float32)
        loadings[:, 0, : axes.shape[1]] = axes * (roots * scales[strongest])[:, None]
        # What each feature adds to a row's point, for each code from -1. A missing cell counts as the mean.
        columns, levels = self._columns[strongest], self._levels[strongest, None]
        codes = np.arange(-1, self._cells.states[columns].max())
        centred = (np.where(levels < 0, codes, codes == levels) - means[strongest, None]) * (codes >= 0)
        terms = centred[:, :, None].astype(np.float32) * loadings
        points = np.empty((len(given), halving.AXES), np.float32)
        _add_up(self._cells.values.T, columns, terms, self._placed, points)
        labels, first = given.copy(), int(given.max()) + 1
        halving.halve(points, self._learned_from, self._wanted, self._least, labels, first)
        return labels


@njit()
def _add_up(values: Array, columns: Array, terms: Array, rows: Array, points: Array) -> None:
    """The `points` of these `rows`: the sums of `terms[f, code + 1]`, by their codes in `columns[f]`."""
    codes, last = terms.shape[1], len(rows) - 1
    # Four rows at a time, so that no sum waits for the last. The final row may stand in for several.
    for start in range(0, len(rows), 4):
        i, j = rows[start], rows[min(start + 1, last)]
        k, m = rows[min(start + 2, last)], rows[min(start + 3, last)]
        a = b = c = d = filled(0)
        for f in range(len(columns)):
            column, first = np.uint64(columns[f]), f * codes + 1
            a, b = a + load(terms, first + values[column, i]), b + load(terms, first + values[column, j])
            c, d = c + load(terms, first + values[column, k]), d + load(terms, first + values[column, m])
        store(points, i, a)
        store(points, j, b)
        store(points, k, c)
        store(points, m, d)


@njit(error_model="numpy")
def _standard(
    values: Array, columns: Array, levels: Array, rows: Array, groups: Array, count: int
) -> tuple[Array, Array, Array]:
    """Features of length one and of mean zero in each of the rows' groups, with their means and scales."""
    features = np.empty((len(columns), len(rows)), np.float32)
    means, scales = np.empty(len(columns)), np.empty(len(columns))
    # A group's sum and its count of cells are the two halves of one number.
    tallies, centres = np.empty(count, np.int64), np.empty(count, np.float32)
    for f in range(len(columns)):
        cells, level, feature = values[columns[f]], levels[f], features[f]
        tallies[:] = 0
        for i in range(len(rows)):
            cell = np.int64(cells[np.uint64(rows[i])])
            value = cell if level < 0 or cell < 0 else np.int64(cell == level)
            feature[i] = value
            tallies[np.uint64(groups[i])] += (cell >= 0) * (value << 32 | 1)
        overall, squares = 0, 0.0
        for s in range(count):
            overall += tallies[s]
            centres[s] = (tallies[s] >> 32) / max(tallies[s] & 0xFFFF_FFFF, 1)
        means[f] = (overall >> 32) / max(overall & 0xFFFF_FFFF, 1)
        for i in range(len(rows)):
            feature[i] = np.float32(feature[i] >= 0) * (feature[i] - centres[np.uint64(groups[i])])
            squares += feature[i] * feature[i]
        scales[f] = scale = np.float32(1 / np.sqrt(squares) if squares > 1e-6 else 0.0)
        for i in range(len(rows)):
            feature[i] *= scale
    return features, means, scales

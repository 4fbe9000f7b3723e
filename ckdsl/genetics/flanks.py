"""What a block of markers owes to its flanks: the strata of rows that are alike there, and its twins.

Linkage is no chain of low order, but a block needs only to be independent of the rest given its strata. Those
are clusters of the rows on the flanking columns, each weighted by its strongest r² with the block.

A family is too small to be split so. Its members keep their own values of any marker that a flanking one
nearly fixes. Such a marker cannot be told from its neighbour, and would otherwise beat its knockoffs for that
neighbour's effect. With `twins`, all the rows keep theirs, since strata match a flank only roughly.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.compiled import njit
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
    """The mask of a block's markers that relatives keep, from their `flank_squares`.

    A wide block has only a few such, at its ends. Those lead to few false selections, and are not counted.
    """
    fixed = squares >= _TIED
    return fixed & (fixed.mean() > _MANY_TIED)


def twinned(squares: Array, twins: float | None) -> Array:
    """The mask of a block's markers that all the rows keep, from their `flank_squares`."""
    return squares >= (np.inf if twins is None else twins - _ROUNDING)


def flank_squares(cells: Covariates, members: Array, flanks: Array, ordered: Array) -> Array:
    """The largest r² of each of the `members` with one of the `flanks`, within the strata."""
    if not len(flanks):
        return np.zeros(len(members))
    # Whole strata are taken, since a row that is alone in its own says nothing.
    wanted = -(-_SAMPLE * (int(cells.strata.max()) + 1) // len(cells.strata))
    chosen = np.zeros(int(cells.strata.max()) + 2, bool)
    chosen[fixed_sample(len(chosen) - 1, wanted)] = True
    sample = np.flatnonzero(chosen[cells.strata])
    sample = sample[fixed_sample(len(sample), 2 * _SAMPLE)]
    groups = (np.cumsum(chosen) - 1)[cells.strata[sample]]
    if len(sample) - len(np.unique(groups)) < _SPLIT_ROWS:
        groups = np.zeros_like(groups)
    columns, levels = _features(members, ordered, cells.states)
    inside, outside = (
        _standard(cells.values.T, *features, sample, groups, int(groups.max()) + 1)[0]
        for features in ((columns, levels), _features(flanks, ordered, cells.states))
    )
    of_features = np.square(inside @ outside.T).max(axis=1)
    return np.maximum.reduceat(of_features, np.flatnonzero(np.diff(columns, prepend=-1)))


def strata(
    cells: Covariates, members: Array, flanks: Array, ordered: Array, wanted: Array | None = None
) -> Array:
    """Each row's stratum, within those of the `given` columns.

    No row needs to be complete. All rows shape the strata, but only those `wanted` are sure to be placed in
    them.
    """
    if cells.families:
        # Most of them cannot be split, and their number would only slow the search.
        large = np.append(np.bincount(cells.strata + 1)[1:] >= _SPLIT_ROWS, False)
        in_large = large[cells.strata]
        others = cells.within(np.where(in_large, (np.cumsum(large) - 1)[cells.strata], -1))
        return np.where(in_large, len(large) + strata(others, members, flanks, ordered, wanted), cells.strata)
    rows = np.flatnonzero(cells.strata >= 0)
    if not len(flanks) or len(rows) < _SPLIT_ROWS:
        return cells.strata
    values = cells.values.T
    sample = rows[fixed_sample(len(rows), _SAMPLE)]
    members = members[np.linspace(0, len(members) - 1, min(len(members), _MOST_MEMBERS)).round().astype(int)]
    columns, levels = _features(flanks, ordered, cells.states)
    groups = cells.strata[sample]
    count = int(cells.strata.max()) + 1
    block_features = _standard(values, *_features(members, ordered, cells.states), sample, groups, count)[0]
    flank_features, means, scales = _standard(values, columns, levels, sample, groups, count)
    weights = np.square(flank_features @ block_features.T).max(axis=1) - _CHANCE / len(sample)
    strongest = np.argsort(-weights, kind="stable")[: min(_MOST_FLANKS, np.count_nonzero(weights > 0))]
    if not len(strongest):
        return cells.strata
    roots = np.sqrt(weights[strongest])
    weighted = flank_features[strongest] * roots[:, None]
    axes = np.linalg.eigh((weighted @ weighted.T).astype(float))[1][:, ::-1][:, : halving.AXES]
    loadings = np.zeros((len(strongest), halving.AXES), np.float32)
    loadings[:, : axes.shape[1]] = axes * (roots * scales[strongest])[:, None]
    points = _centred(values, columns[strongest], levels[strongest], means[strongest]).T @ loadings
    # Each row from which the cuts are learned stands for this many.
    weight = -(-len(rows) // _LEARNED_ROWS)
    learned_from = rows[fixed_sample(len(rows), -(-len(rows) // weight))]
    wanted = rows if wanted is None else wanted[cells.strata[wanted] >= 0]
    return halving.halved(
        points, cells.strata, sample=learned_from, wanted=wanted, least=-(-_SPLIT_ROWS // weight)
    )


def _features(columns: Array, ordered: Array, states: Array) -> tuple[Array, Array]:
    """Each column's code (level -1) if its states have an order, and otherwise its first few indicators."""
    sizes = np.where(ordered[columns], 1, np.minimum(states[columns], _INDICATORS))
    feature_columns = np.repeat(columns, sizes)
    indicator = np.arange(len(feature_columns)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return feature_columns, np.where(ordered[feature_columns], -1, indicator)


@njit()
def _centred(values: Array, columns: Array, levels: Array, means: Array) -> Array:
    features = np.empty((len(columns), values.shape[1]), np.float32)
    for f in range(len(columns)):
        cells, level, mean = values[columns[f]], levels[f], np.float32(means[f])
        for i in range(len(cells)):
            value = np.float32(cells[i]) if level < 0 else np.float32(cells[i] == level)
            features[f, i] = value - mean if cells[i] >= 0 else np.float32(0)
    return features


@njit()
def _standard(
    values: Array, columns: Array, levels: Array, rows: Array, groups: Array, count: int
) -> tuple[Array, Array, Array]:
    """Features of length one and of mean zero in each of the rows' groups, with their means and scales."""
    features = np.empty((len(columns), len(rows)), np.float32)
    means, scales = np.empty(len(columns)), np.empty(len(columns))
    sums, counts = np.empty(count), np.empty(count)
    for f in range(len(columns)):
        cells, level, feature, squares = values[columns[f]], levels[f], features[f], 0.0
        sums[:], counts[:] = 0.0, 1e-9
        for i in range(len(rows)):
            cell = cells[rows[i]]
            feature[i] = -1 if cell < 0 else cell if level < 0 else cell == level
            sums[groups[i]] += max(feature[i], 0)
            counts[groups[i]] += cell >= 0
        total, seen = 0.0, 0.0
        for s in range(count):
            total, seen = total + sums[s], seen + counts[s]
            sums[s] /= counts[s]
        means[f] = total / seen
        for i in range(len(rows)):
            feature[i] = 0 if feature[i] < 0 else feature[i] - sums[groups[i]]
            squares += feature[i] * feature[i]
        scales[f] = 1 / np.sqrt(squares) if squares > 1e-6 else 0.0
        for i in range(len(rows)):
            feature[i] *= scales[f]
    return features, means, scales

"""Relatives and their families, inferred from the genotypes.

Relatives share long stretches of their genomes and much of their lives, so any marker can pass for an effect
of the family. Within a family that is not so. Among many rows, only the pairs that pass a sieve have their
correlation worked out.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components

from ckdsl.compute import scratch
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.packed import Packed, PackedDosages, workers_for
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.threads import runs
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.design.absorb import indicators
from ckdsl.genetics.profiles import Profiles
from ckdsl.genetics.sieve import TILE, Sieve

# With fewer markers, five standard deviations of chance pass a half, so that even sibs are not seen.
LEAST_MARKERS = 100
# Large webs are cut on fewer markers, to keep within 400 MB, but never so few that chance passes CLOSE.
_MOST_CELLS, _FEWEST_MARKERS = 100_000_000, 1_000
# Rows are relatives from this correlation. Second-degree relatives have 0.25, and first cousins 0.125.
CLOSE = 0.2
# It must also be so many standard deviations of chance, which a normal law passes three times in 10⁷.
# With few chromosomes, as in a cross, that is the higher bar.
_CHANCE = 5.0
# A web of relatives is cut into families of about this size. Larger ones leave the markers more room to move,
# and their members less alike.
_FAMILY = 12
# Ward's method holds the distance of every two rows, so a larger web is halved first.
_MOST_LINKED = 3_000
# Clusters are sibships from this correlation, between half sibs' 0.25 and sibs' 0.5, if their mean size is
# below this. Larger ones may be breeds or populations.
_SIBS, _MOST_SIBS = 0.35, 50
MARKERS_WITHIN = 500  # Enough for a mean correlation within clusters, which pools many pairs.
# Up to so many rows, to work out every correlation takes no longer than to sift the pairs first.
_MOST_UNSIFTED = 4_000
# The tiles of rows in a task, and on each side of one. Either takes some tenths of a second.
_TILES_SKETCHED, _TILES_SIFTED = 16, 32


def relatives(profiles: Profiles, workers: Workers) -> tuple[Array, Array]:
    """The pairs of relatives (pairs, 2) among the rows, and their correlations. The closest come first."""
    rows = len(profiles)
    if not len(profiles.markers):
        return np.empty((0, 2), np.int64), np.empty(0)
    sample = profiles.of(fixed_sample(rows, 1_000))
    # The median size of a normal variable is 0.6745 of its standard deviation.
    least = max(CLOSE, _CHANCE * float(np.median(np.abs(sample.T @ sample))) / 0.6745)
    if rows > _MOST_UNSIFTED:
        pairs = _candidates(profiles, Sieve(len(profiles.markers), least), workers)
        correlations = profiles.correlations(pairs, workers)
    else:
        cells = profiles.of(np.arange(rows))
        matrix = cells.T @ cells
        pairs = np.argwhere(np.triu(matrix > least, 1))
        correlations = matrix[*pairs.T]
    order = np.argsort(-correlations, kind="stable")[: np.count_nonzero(correlations > least)]
    return pairs[order], correlations[order]


def _candidates(profiles: Profiles, sieve: Sieve, workers: Workers) -> Array:
    """The pairs that pass the `sieve`. The sketches of packed genotypes go to a scratch file too."""
    tiles, size = -(-len(profiles) // TILE), sieve.record.itemsize
    batches = np.split(
        np.arange(len(profiles)), [run.start * TILE for run in runs(tiles, _TILES_SKETCHED)[1:]]
    )
    with scratch.reclaimed():
        packed = isinstance(profiles.codes, Packed)
        store: Any = PackedDosages.empty(size, tiles) if packed else np.empty((size, tiles), np.int8, "F")
        sketched = workers.map(partial(_sketches, profiles, sieve), batches, len(batches), "Sketching rows")
        for run, records in zip(runs(tiles, _TILES_SKETCHED), sketched, strict=True):
            if packed:
                store.write_words(run.start, records)
            else:
                store.T[run] = records
        blocks = list(combinations_with_replacement(runs(tiles, _TILES_SIFTED), 2))
        found = workers.map(partial(_sifted, store, sieve), blocks, len(blocks), "Finding relatives")
        pairs = np.concatenate(list(found))
    return pairs[pairs[:, 1] < len(profiles)]


def _sketches(profiles: Profiles, sieve: Sieve, rows: Array) -> Array:
    """The bytes (tiles, size) of these rows' sketches."""
    codes = profiles.read(rows)
    with blas_threads(1):
        records = [sieve.sketch(profiles.of(rows, codes, run)) for run in runs(len(rows), TILE)]
    return np.stack(records).view(np.int8).reshape(len(records), -1)


def _sifted(store: Any, sieve: Sieve, blocks: tuple[slice, ...]) -> Array:
    first, second = (store.T[block].view(sieve.record)[:, 0] for block in blocks)
    starts = np.array([block.start for block in blocks])
    return sieve.pairs(first, second, int(starts[1] - starts[0])) + TILE * starts


def families(codes: Any, labels: Array, numbers: Array, workers: Workers) -> Array:
    """Each row's family, counted from 0, or -1 if it has no relative.

    What the rows' `labels` and the columns of `numbers` explain is ancestry, and no kinship.
    """
    rows, workers = len(codes), workers_for([codes], workers)
    profiles = Profiles.fitted(codes, labels, numbers, workers)
    pairs, correlations = relatives(profiles, workers)
    graph = sparse.coo_array((correlations, tuple(pairs.T)), shape=(rows, rows))
    web_of = connected_components(graph, directed=False)[1]
    webs = Ragged.from_labels(web_of)
    to_cut = np.flatnonzero(webs.sizes[web_of] >= 2 * _FAMILY)
    markers = fixed_sample(len(profiles.markers), max(_MOST_CELLS // max(len(to_cut), 1), _FEWEST_MARKERS))
    cells = profiles.on_markers(markers).of(to_cut).T
    family, number = np.full(rows, -1), 0
    for web in webs.take(np.flatnonzero(webs.sizes > 1)):
        small = len(web) < 2 * _FAMILY
        for members in [web] if small else (to_cut[own] for own in _cut(cells, to_cut.searchsorted(web))):
            family[members], number = number, number + 1
    return family


def correlation_within(cells: Array, clusters: Array) -> float:
    """The mean correlation, over the markers' `standard` cells, of two rows that share a cluster."""
    clusters = np.unique(clusters, return_inverse=True)[1]
    sums, sizes = indicators(clusters).T @ cells, np.bincount(clusters)
    squares, pairs = float(np.square(cells).sum()), sizes @ (sizes - 1)
    return float((np.square(sums).sum() - squares) / max(pairs, 1) / max(squares / len(cells), 1e-9))


def are_sibships(cells: Array, clusters: Array, rows: Array) -> bool:
    """Whether the `clusters` are so small and so alike that no ancestry or closer kinship is left in them.

    `cells` are the `standard` markers of some of the `rows`.
    """
    return len(clusters) < _MOST_SIBS * clusters.max() and correlation_within(cells, clusters[rows]) > _SIBS


def _cut(profiles: Array, web: Array) -> Iterator[Array]:
    """The families within a `web` of relatives: Ward's clusters of the rows of its kinship matrix."""
    if len(web) < 2 * _FAMILY:
        yield web
    elif len(web) > _MOST_LINKED:
        centred = profiles[web] - profiles[web].mean(axis=0)
        axis = np.linalg.svd(centred[fixed_sample(len(web), 500)], full_matrices=False)[2][0]
        for half in np.array_split(web[np.argsort(centred @ axis, kind="stable")], 2):
            yield from _cut(profiles, np.sort(half))
    else:
        kinship = (profiles[web] @ profiles[web].T).astype(float)
        gram = kinship @ kinship
        squares = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
        tree = hierarchy.linkage(np.sqrt(np.maximum(squares[np.triu_indices(len(web), 1)], 0)), "ward")
        labels = hierarchy.fcluster(tree, len(web) // _FAMILY, "maxclust")
        yield from (web[labels == label] for label in np.unique(labels))

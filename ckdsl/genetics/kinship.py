"""Relatives and their families, inferred from the genotypes.

Relatives share long stretches of their genomes and much of their lives, so any marker can pass for an effect
of the family. Within a family that is not so. The kinship matrix is worked out a few rows at a time, and is
never held.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components

from ckdsl.compute.arrays import Array, Ragged, chunks
from ckdsl.compute.components import standard
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers
from ckdsl.design.absorb import Absorber, indicators
from ckdsl.genetics.linkage import thinned

# With fewer markers, five standard deviations of chance pass a half, so that even sibs are not seen.
LEAST_MARKERS = 100
# On 4,000 markers a correlation has a standard error of 0.016. Many rows get fewer, to keep within 400 MB,
# but never so few that chance passes CLOSE.
_MOST_MARKERS, _MOST_CELLS, _FEWEST_SAMPLED = 4_000, 100_000_000, 1_000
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
_PAIRS_AT_ONCE = 2**24


def profiles(codes: Array, ancestry: Absorber) -> Array:
    """(rows, thinned markers) of length 1, whose inner products are the rows' correlations.

    What the `ancestry` explains is no kinship, and is taken out.
    """
    rows, markers = len(codes), thinned(codes)
    wanted = int(np.clip(_MOST_CELLS // rows, _FEWEST_SAMPLED, _MOST_MARKERS))
    markers = markers[fixed_sample(len(markers), wanted)]
    cells = np.empty((rows, len(markers)), np.float32)
    for run in chunks(len(markers), rows):
        cells[:, run] = ancestry.residual(standard(codes[:, markers[run]]))
    cells /= np.maximum(np.sqrt(np.einsum("ij,ij->i", cells, cells)), 1e-9)[:, None]
    return cells


def relatives(profiles: Array, jobs: int = 1) -> tuple[Array, Array]:
    """Every pair of relatives (pairs, 2) among the rows of the `profiles`, and their correlations.

    The closest come first.
    """
    rows = len(profiles)
    sample = profiles[fixed_sample(rows, 1_000)]
    # The median size of a normal variable is 0.6745 of its standard deviation.
    by_chance = np.median(np.abs(sample @ sample.T)) / 0.6745
    least, step = max(CLOSE, _CHANCE * by_chance), max(1, _PAIRS_AT_ONCE // rows)

    def pairs_from(start: int) -> tuple[Array, Array]:
        correlations = profiles[start : start + step] @ profiles[start:].T
        pairs = np.column_stack(np.divmod(np.flatnonzero(correlations > least), rows - start))
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        return start + pairs, correlations[*pairs.T]

    starts = range(0, rows, step)
    found = Workers(jobs).map(pairs_from, starts, len(starts), "Finding relatives")
    pairs, correlations = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(-correlations, kind="stable")
    return pairs[order], correlations[order]


def families(codes: Array, ancestry: Absorber, jobs: int = 1) -> Array:
    """Each row's family, counted from 0, or -1 if it has no relative beyond what the `ancestry` explains."""
    rows, cells = len(codes), profiles(codes, ancestry)
    pairs, correlations = relatives(cells, jobs)
    graph = sparse.coo_array((correlations, tuple(pairs.T)), shape=(rows, rows))
    webs = connected_components(graph, directed=False)[1]
    family, number = np.full(rows, -1), 0
    for web in Ragged.from_labels(webs):
        for members in _cut(cells, web) if len(web) > 1 else ():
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

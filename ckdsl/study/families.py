"""Families, inferred from the genotypes.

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

from ckdsl.compute import components
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers
from ckdsl.genetics import linkage

# Fewer markers than this cannot tell who is related.
LEAST_MARKERS = 100
_MOST_MARKERS, _MOST_CELLS, _FEWEST_SAMPLED = 4_000, 100_000_000, 1_000
# Rows are relatives from this correlation, if it is also so many standard deviations of what unrelated rows
# have.
_CLOSE, _CHANCE = 0.2, 5.0
# A web of relatives is cut into families of about this size. Ward's method is given so many rows at most.
_FAMILY, _MOST_LINKED = 12, 3_000
_PAIRS_AT_ONCE = 2**24


def families(codes: Array, ancestry: Array, jobs: int = 1) -> Array:
    """Each row's family, counted from 0, or -1 if it has no relative.

    `codes` are the allele counts (rows, markers). What the `ancestry` (rows, k) explains is no kinship.
    """
    profiles = _profiles(codes, ancestry)
    webs = connected_components(_relatives(profiles, jobs), directed=False)[1]
    family, number = np.full(len(profiles), -1), 0
    order = np.argsort(webs, kind="stable")
    for web in np.split(order, np.flatnonzero(np.diff(webs[order])) + 1):
        for members in _cut(profiles, web) if len(web) > 1 else ():
            family[members], number = number, number + 1
    return family


def _profiles(codes: Array, ancestry: Array) -> Array:
    """(rows, markers) of length 1, whose inner products are the rows' correlations."""
    rows = len(codes)
    thinned = linkage.thinned(codes)
    markers = thinned[
        fixed_sample(len(thinned), int(np.clip(_MOST_CELLS // rows, _FEWEST_SAMPLED, _MOST_MARKERS)))
    ]
    basis = np.linalg.qr(ancestry)[0].astype(np.float32)
    profiles = np.empty((rows, len(markers)), np.float32)
    for run in chunks(len(markers), rows):
        cells = components.standard(codes[:, markers[run]])
        profiles[:, run] = cells - basis @ (basis.T @ cells)
    profiles /= np.maximum(np.sqrt(np.einsum("ij,ij->i", profiles, profiles)), 1e-9)[:, None]
    return profiles


def _relatives(profiles: Array, jobs: int) -> sparse.coo_array:
    """The graph that joins each pair of relatives."""
    rows = len(profiles)
    sample = profiles[fixed_sample(rows, 1_000)]
    # The median size of a normal variable is 0.6745 of its standard deviation.
    by_chance = np.median(np.abs(sample @ sample.T)) / 0.6745
    least, step = max(_CLOSE, _CHANCE * by_chance), max(1, _PAIRS_AT_ONCE // rows)

    def pairs_from(start: int) -> Array:
        close = profiles[start : start + step] @ profiles[start:].T > least
        return start + np.array(np.divmod(np.flatnonzero(close), rows - start))

    starts = range(0, rows, step)
    first, second = np.hstack(list(Workers(jobs).map(pairs_from, starts, len(starts), "Finding relatives")))
    return sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(rows, rows))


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

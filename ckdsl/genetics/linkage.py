"""Linkage: which markers are alike, and how far along a chromosome that reaches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.components import MOST_COLUMNS, standard
from ckdsl.compute.sampling import fixed_sample, spread

# A marker is rare if a cell has this squared z-score: a homozygote of an allele below 5%, or a heterozygote
# of one below about 1%. A rare allele would make its few carriers look alike.
_RARE = 40
# Thinning keeps a marker whose r² with each of the last 50 kept is below 0.2, as is usual before components.
_THINNED_BELOW, _LAST_KEPT = 0.2, 50
# On this many rows, a correlation has a standard error of about 0.03.
_SAMPLED_ROWS = 1_000
# Linkage is read from this many people, among whom chance gives an r² of 0.0005.
SAMPLED_PEOPLE = 2_000
# The r² of every two of this many markers is held, in 36 MB.
_SAMPLED_MARKERS = 3_000
# A genotype in under 2% of the rows may be a calling error, and so may a third one at a tenth of the markers.
_SEEN_IN_ROWS, _SEEN_AT_MARKERS = 0.02, 0.1
# Markers are linked if most have a partner at this r², a correlation of a half.
_LINKED = 0.25
# A window reaches to where the mean r² is this low. Further costs resolution, and nearer lets a locus show in
# the next window.
_DECAYED = 0.05
# In a cross, r² starts above this and falls so slowly that a window reaches only to where a quarter is left.
_CROSS, _LEFT_IN_CROSS = 0.7, 0.25
# Pairs more markers apart than this are taken to be unlinked, and show the background.
_MOST_APART = 500
# In a short region even those are linked, so ancestry is credited with an r² of this at most.
_MOST_BACKGROUND = 0.03
# A mean r² of fewer pairs is too noisy to read.
_FEWEST_PAIRS = 10
# However slowly linkage decays, this many windows are left to choose among.
_FEWEST_WINDOWS = 10


@dataclass(frozen=True)
class MarkerSample:
    """Some `rows` of the data, on which `read` gives the codes (rows, k) of any markers.

    Every marker has its place in `chromosomes`, numbered from 0, and in `positions` if those are known.
    """

    read: Callable[[Array], Array]
    rows: Array
    chromosomes: Array
    positions: Array | None

    def three_genotypes(self) -> bool:
        """Whether many markers have three states. Inbred lines and backcrosses have two."""
        codes = self.read(fixed_sample(len(self.chromosomes), 200))
        all_seen = np.all([(codes == state).mean(axis=0) > _SEEN_IN_ROWS for state in range(3)], axis=0)
        return bool(codes.max() == 2 and all_seen.mean() > _SEEN_AT_MARKERS)

    def places(self) -> Array:
        """The markers' positions, or else their numbers."""
        return np.arange(len(self.chromosomes), dtype=float) if self.positions is None else self.positions

    def windows(self, width: float) -> Array:
        """The number of each marker's window."""
        bins = pd.factorize(self.places() // width)[0]
        return pd.factorize(self.chromosomes * len(bins) + bins)[0]

    def count(self, width: float | None) -> int:
        """The number of windows of this `width`, or without one, of markers."""
        return len(self.chromosomes) if width is None else int(self.windows(width).max()) + 1

    @cached_property
    def linkage(self) -> tuple[Array, Array]:
        """Some runs of common markers, and the r² of each two."""
        sampled = spread(len(self.chromosomes), _SAMPLED_MARKERS)
        cells = standard(self.read(sampled))
        kept = np.flatnonzero(common(cells))
        return sampled[kept], np.square(cells[:, kept].T @ cells[:, kept])

    def twinned(self, units: Array, least: float) -> float:
        """The share of the common markers that have at `least` this r² with one of another of the `units`."""
        sampled, squares = self.linkage
        apart = units[sampled, None] != units[sampled]
        return float(((squares >= least) & apart).any(axis=1).mean()) if len(sampled) else 0.0

    def linked_distance(self) -> float | None:
        """The round distance over which markers are alike, or None if even neighbours are not."""
        sampled, squares = self.linkage
        if not len(sampled):
            return None
        chromosomes, positions = self.chromosomes[sampled], self.places()[sampled]
        first, second = np.triu_indices(len(sampled), 1)
        near = (chromosomes[first] == chromosomes[second]) & (sampled[second] - sampled[first] <= _MOST_APART)
        of_pairs, chance = squares[first, second], 1 / len(self.rows)
        # Ancestry and chance make any two markers a little alike.
        background = chance if near.all() else min(of_pairs[~near].mean(), chance + _MOST_BACKGROUND)
        if np.median((squares - np.eye(len(sampled))).max(axis=0)) - background < _LINKED:
            return None
        length = pd.Series(self.places()).groupby(self.chromosomes).agg(np.ptp).sum()
        distances = np.abs(positions[second] - positions[first])
        return _decay_distance(distances[near], of_pairs[near] - background, length / _FEWEST_WINDOWS)


def common(cells: Array) -> Array:
    """The mask of the markers that vary and are not rare, from their `standard` cells."""
    return cells.any(axis=0) & (np.square(cells).max(axis=0) * len(cells) < _RARE)


def thinned(codes: Array) -> Array:
    """Of a sample of the markers, those that are common and not linked to the last few that were kept.

    Linkage would otherwise make components of its own.
    """
    markers, rows = fixed_sample(codes.shape[1], MOST_COLUMNS), fixed_sample(len(codes), _SAMPLED_ROWS)
    kept = []
    for run in chunks(len(markers), 4_000):
        cells = standard(codes[np.ix_(rows, markers[run])])
        squares = np.square(cells.T @ cells)
        chosen: list[int] = []
        for j in np.flatnonzero(common(cells)).tolist():
            if not chosen or squares[j, chosen[-_LAST_KEPT:]].max() < _THINNED_BELOW:
                chosen.append(j)
        kept.append(markers[run][chosen])
    return np.concatenate(kept)


def _decay_distance(distances: Array, squares: Array, most: float) -> float | None:
    """The round distance, up to `most`, beyond which the mean r² is small."""
    if len(distances) < _FEWEST_PAIRS or not distances.any():
        return None
    nearest = np.argsort(distances, kind="stable")[: max(_FEWEST_PAIRS, len(distances) // 200)]
    start = squares[nearest].mean()
    small = start * _LEFT_IN_CROSS if start > _CROSS else _DECAYED
    widths = np.outer(10.0 ** np.arange(-4, 10), [1, 2, 5]).ravel()
    widths = widths[widths <= min(most, distances.max())]
    for width in widths[widths >= distances[distances > 0].min()]:
        # Round widths lie a factor of 2 or 2.5 apart, so these bands about meet.
        around = squares[(distances >= width / 1.5) & (distances <= width * 1.5)]
        if len(around) >= _FEWEST_PAIRS and around.mean() < small:
            return float(width)
    return float(widths[-1])

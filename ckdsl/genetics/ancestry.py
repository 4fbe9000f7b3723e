"""Whether rows share ancestry, from two halves of the markers that a chain makes independent.

Linkage is local, so whatever one half finds among the rows shows in the other only if the rows share
ancestry: from afar, as populations do, or from nearby, as relatives do.
"""

from __future__ import annotations

import math

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.components import standard
from ckdsl.compute.sampling import fixed_sample, spread
from ckdsl.compute.workers import Workers
from ckdsl.design.absorb import Absorber
from ckdsl.genetics import kinship
from ckdsl.genetics.linkage import common
from ckdsl.genetics.profiles import Profiles

_LEAST_ROWS = 50  # Among fewer, only the plainest structure or kinship could reach the screen's level.
# So many components are tested, with Bonferroni's correction. Each more costs time and a little power.
_MOST_COMPONENTS = 20
# A component counts if the other half has this many times the usual variance along it. A lower bar would
# notice fainter structure, and contradict more models for it.
_RATIO = 1.4
# A component that rests on fewer rows is a family, and is left to the search for relatives.
_FEWEST_ROWS = 8
# Where a chromosome has to be cut, so many markers on either side are left out: the reach of a unit's flanks.
_GAP = 200
# The closest pair shows a duplicate. Several pairs show relatives who are too many for any one to stand out.
_PAIRS_TESTED = (1, 3, 9)
# A span within these bounds is a few megabases; a shorter one is taken for centimorgans. Its markers are in
# tight linkage if neighbours have this mean r².
_REGION, _TIGHT = (1e3, 5e6), 0.1


def has_halves(codes: Array, chromosomes: Array, positions: Array | None) -> bool:
    """Whether the markers and rows are enough to search, and are not one region of tight linkage.

    No two halves of such a region are independent. `codes` may have only a sample of the markers.
    """
    if len(chromosomes) < kinship.LEAST_MARKERS or len(codes) < _LEAST_ROWS:
        return False
    if positions is None or np.ptp(chromosomes) or not _REGION[0] < np.ptp(positions) < _REGION[1]:
        return True
    cells = standard(codes[:1_000, spread(codes.shape[1], 500)])
    return bool(np.mean(np.einsum("ij,ij->j", cells[:, 1:], cells[:, :-1]) ** 2) <= _TIGHT)


class Halves:
    """Two halves of the markers, on these `rows` of `codes`, less their fit on the confounders.

    The confounders are the `labels` and `numbers` of all the rows. The halves are whole `chromosomes` if
    those divide about evenly. Otherwise the `order` markers at the cut become a factor too. Each half has
    `most` markers at most.
    """

    def __init__(
        self,
        codes: Array,
        chromosomes: Array,
        order: int,
        rows: Array,
        labels: Array,
        numbers: Array,
        most: int,
    ) -> None:
        size = len(chromosomes)
        self._rows, self._numbers = rows, numbers[rows]
        self._labels = labels[rows]
        at_cut = []
        ends = np.flatnonzero(np.diff(chromosomes)) + 1
        low = high = ends[np.abs(ends - size / 2).argmin()] if len(ends) else 0
        if abs(low - size / 2) > size / 4:
            gap = max(order, min(_GAP, size // 10))
            low, high = size // 2 - gap, size // 2 + gap
            cut = codes[np.ix_(rows, size // 2 + np.arange(order))]
            at_cut.append(np.unique(cut, axis=0, return_inverse=True)[1].ravel())
        absorber = Absorber([self._labels, *at_cut], self._numbers)
        self._freedom = len(rows) - absorber.rank
        self._cells, sampled = [], []
        for first, last in ((0, low), (high, size)):
            markers = first + fixed_sample(last - first, most)
            pieces = []
            for run in chunks(len(markers), 8 * len(rows)):
                sampled.append(codes.T[np.ix_(markers[run], rows)])
                cells = standard(sampled[-1].T)
                pieces.append(absorber.residual(cells[:, common(cells)]).T.astype(np.float32))
            self._cells.append(np.vstack(pieces).T)
        self._codes = np.vstack(sampled).T

    def structure(self, level: float) -> list[tuple[float, float]]:
        """The p-value and the variance ratio of each leading component that the second half confirms.

        Each such component then joins the confounders. The tail is the bound of Laurent and Massart (2000) on
        a quadratic form.
        """
        first, second = self._cells
        confirmed: list[tuple[float, float]] = []
        if not first.size or not second.size:
            return confirmed
        total = np.einsum("ij,ij", second, second)
        for axis in _leading(first, _MOST_COMPONENTS + 5)[1][: min(_MOST_COMPONENTS, self._freedom // 4)]:
            usual = total / self._freedom
            along = np.square(axis @ second).sum()
            if along <= _RATIO * usual + 1e-6 or np.sum(axis**4) > 1 / _FEWEST_ROWS:
                continue
            gram = second @ second.T if len(second) < second.shape[1] else second.T @ second
            scatter = np.sqrt(max(np.vdot(gram, gram) - usual**2 * self._freedom, 1e-9)) / self._freedom
            largest = (max(_leading(second, 3)[0][0], along) - usual) / self._freedom
            root = (np.sqrt(scatter**2 + 2 * largest * (along - usual)) - scatter) / (2 * largest)
            if (p_value := _MOST_COMPONENTS * np.exp(-(root**2))) < level:
                confirmed.append((float(p_value), float(along / usual)))
                self._freedom -= 1
                self._numbers = np.column_stack([self._numbers, axis])
                for cells in self._cells:
                    cells -= np.outer(axis @ cells, axis).T
                total = np.einsum("ij,ij", second, second)
        return confirmed

    def relatives(self, level: float, most: int) -> tuple[float, Array, Array] | None:
        """A p-value, and the `kinship.relatives` among `most` of the rows. None unless that is below `level`.

        Among many pairs, or with few chromosomes, some pass for relatives by chance. So the search is made
        only if the halves agree that there are some.
        """
        sampled = spread(len(self._rows), most)
        if (p_value := _agreement([cells[sampled] for cells in self._cells])) >= level:
            return None
        profiles = Profiles.fitted(
            self._codes[sampled], self._labels[sampled], self._numbers[sampled], Workers()
        )
        pairs, correlations = kinship.relatives(profiles, Workers())
        return (p_value, self._rows[sampled][pairs], correlations) if len(pairs) else None


def _agreement(halves: list[Array]) -> float:
    """The p-value of the pairs that are most alike in the first of the `halves` being close in the second.

    Among unrelated rows, such pairs have random ranks there, and independent ones if they share no row.
    """
    scaled = (half / np.maximum(np.linalg.norm(half, axis=1, keepdims=True), 1e-6) for half in halves)
    first, second = (np.triu(half @ half.T, 1) for half in scaled)
    p_values, least = [1.0], 1.0
    for number in range(1, max(_PAIRS_TESTED) + 1):
        a, b = np.unravel_index(first.argmax(), first.shape)
        least = min(least, second[a, b])
        if min(first[a, b], least) <= kinship.CLOSE:
            break
        if number in _PAIRS_TESTED:
            share = np.count_nonzero(second >= least) / math.comb(len(second), 2)
            p_values.append(len(_PAIRS_TESTED) * share**number)
        first[[a, b]] = first[:, [a, b]] = 0
    return float(min(p_values))


def _leading(cells: Array, count: int) -> tuple[Array, Array]:
    """Nearly the largest squared singular values, and their vectors over the rows, one in each row."""
    frame = np.random.default_rng(0).standard_normal((cells.shape[1], min(count, *cells.shape)), np.float32)
    for _ in range(4):
        for _ in range(2):
            frame = cells.T @ (cells @ frame)
        frame = np.linalg.qr(frame)[0]
    axes, sizes, _ = np.linalg.svd(cells @ frame, full_matrices=False)
    return sizes**2, axes.T

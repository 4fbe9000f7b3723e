"""The windows in which a first model tests its markers, from how fast their linkage decays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ckdsl.authoring.draft import Draft
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.diagnostics.misfits import spread
from ckdsl.errors import count
from ckdsl.study.components import standard

_FEWEST, _MOST_IN_WINDOW = 10, 500
# Markers are grouped if most have a partner at r² _LINKED. A window reaches to where r² has _DECAYED; in a
# cross, where it starts near 1 and falls slowly, to where a quarter is left.
_LINKED, _DECAYED, _CROSS = 0.25, 0.05, 0.7
# A second width has to make this many times the windows. A third has to keep so many markers in each.
_MORE_WINDOWS, _LEAST_IN_WINDOW = 1.5, 3
# The time of a width goes with its windows times the rows.
_MOST_WORK = 1e9


@dataclass(frozen=True)
class MarkerSample:
    """Some `rows` of the data, on which `read` gives the codes (rows, k) of any markers.

    Every marker has its place in `chromosomes`, and in `positions` if those are known.
    """

    read: Callable[[Array], Array]
    rows: Array
    chromosomes: Array
    positions: Array | None

    def three_genotypes(self) -> bool:
        """Whether many markers have three states. Inbred lines and backcrosses have two."""
        codes = self.read(fixed_sample(len(self.chromosomes), 200))
        common = np.all([(codes == state).mean(axis=0) > 0.02 for state in range(3)], axis=0)
        return bool(codes.max() == 2 and common.mean() > 0.1)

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
        sampled = spread(len(self.chromosomes), 3_000)
        cells = standard(self.read(sampled))
        common = np.flatnonzero((np.square(cells).max(axis=0) * len(cells) < 40) & cells.any(axis=0))
        return sampled[common], np.square(cells[:, common].T @ cells[:, common])

    def twinned(self, width: float, least: float) -> float:
        """The share of the common markers that have an r² of at `least` this with one in another window."""
        sampled, squares = self.linkage
        windows = self.windows(width)[sampled]
        return float(((squares >= least) & (windows[:, None] != windows)).any(axis=1).mean())


class Widths(NamedTuple):
    """The width over which markers are `linked`, and the `finest` that is tested. None without windows."""

    linked: float | None = None
    finest: float | None = None


def for_windows(sample: MarkerSample, rows: int, draft: Draft) -> Widths:
    """Group the markers if neighbours are alike."""
    size, width = len(sample.chromosomes), _linked_distance(sample)
    if not width or sample.count(width) > 0.8 * size:
        return Widths()
    groups = count(sample.count(width), "group")
    reason = f"Markers this near are too alike to tell apart, so they are tested in {groups}."
    if sample.positions is None:
        draft.say(
            f"{reason} Wider ones have more power, and say less about the place.",
            f"group blocks({width:.0f})",
        )
        return Widths(width, width)
    widths = _nested(width, sample.count, size, rows)
    written = ", ".join(f"{width:.12g}" for width in widths)
    if len(widths) > 1:
        reason += (
            " Narrower windows say more about the place, with less power. Each width takes a run's time."
        )
        written = f"[{written}]"
    draft.say(reason, f"group window(pos, {written})")
    return Widths(width, widths[-1])


def _nested(width: float, windows: Callable[[float], int], markers: int, rows: int) -> list[float]:
    """The `width` with up to two finer ones. Where those would take too long, it gets two wider ones."""
    second = _finer(width)
    if windows(second) * rows > _MOST_WORK:
        return [_wider(_wider(width)), _wider(width), width]
    if windows(second) < _MORE_WINDOWS * windows(width):
        return [width]
    third = _finer(second)
    if markers < _LEAST_IN_WINDOW * windows(third) or windows(third) * rows > _MOST_WORK:
        return [width, second]
    return [width, second, third]


def _wider(width: float) -> float:
    return float(f"{width * (4 if f'{width:e}'.startswith('5') else 5):.3g}")


def _finer(width: float) -> float:
    """The next round width that divides this one: 2 gives 0.5, 5 gives 1, and 1 gives 0.2."""
    return float(f"{width / (4 if f'{width:e}'.startswith('2') else 5):.3g}")


def _linked_distance(sample: MarkerSample) -> float | None:
    """The distance over which markers are alike, or None if even neighbours are not."""
    chromosomes, positions, rows = sample.chromosomes, sample.places(), len(sample.rows)
    sampled, squares = sample.linkage
    first, second = np.triu_indices(len(sampled), 1)
    same_chromosome = chromosomes[sampled[first]] == chromosomes[sampled[second]]
    near = same_chromosome & (sampled[second] - sampled[first] <= _MOST_IN_WINDOW)
    typical_best_square = np.median((squares - np.eye(len(sampled))).max(axis=0)) if len(sampled) else 0
    squares = squares[first, second]
    # Ancestry and chance make any two markers a little alike.
    background = min(squares[~near].mean(), 1 / rows + 0.03) if (~near).any() else 1 / rows
    length = pd.Series(positions).groupby(chromosomes).agg(np.ptp).sum()
    width = _decay_distance(
        np.abs(positions[sampled[second]] - positions[sampled[first]])[near],
        squares[near] - background,
        length / _FEWEST,
    )
    return width if typical_best_square - background >= _LINKED else None


def _decay_distance(distances: Array, squares: Array, most: float) -> float | None:
    """The round distance beyond which the mean r² is small."""
    if len(distances) < _FEWEST or not distances.any():
        return None
    order = np.argsort(distances, kind="stable")
    start = squares[order[: max(_FEWEST, len(order) // 200)]].mean()
    widths = np.outer(10.0 ** np.arange(-4, 10), [1, 2, 5]).ravel()
    widths = widths[widths <= min(most, distances.max())]
    for width in widths[widths >= distances[distances > 0].min()]:
        around = squares[(distances >= width / 1.5) & (distances <= width * 1.5)]
        if len(around) >= _FEWEST and around.mean() < (start / 4 if start > _CROSS else _DECAYED):
            return float(width)
    return float(widths[-1])

"""Random streams, derived from the seed, a fixed salt and the place where they are used.

The salt keeps `seed=0` from replaying data that the user drew from `default_rng(0)`. Compiled kernels
draw from SplitMix64 (Steele, Lea and Flood 2014), whose state is cheap enough to start for every block.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

_SALT = 0x636B64736C
_POINTS = 1_024


class Use(IntEnum):
    """What a stream is for. It comes first in the stream's path, which keeps the uses independent."""

    FOLDS = 1
    KNOCKOFFS = 2
    STATISTIC = 3
    P_VALUES = 4
    CHECK = 5
    SIMULATION = 6
    TUNING = 7


def _sequence(seed: int, path: tuple[int, ...]) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_SALT, *map(int, path)))


def generator(seed: int, *path: int) -> np.random.Generator:
    """NumPy's generator for this `path` under the `seed`."""
    return np.random.default_rng(_sequence(seed, path))


def key(seed: int, *path: int) -> int:
    """63 bits from which `stream` starts one stream for each block."""
    return int(_sequence(seed, path).generate_state(1, np.uint64)[0] >> np.uint64(1))


@njit(inline="always")
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit()
def stream(key: int, block: int) -> Array:
    """The starting state of a block's stream. Each draw advances it in place."""
    state = np.empty(1, np.uint64)
    state[0] = _mix(np.uint64(key) ^ _mix(np.uint64(block + 1)))
    return state


@njit()
def uniform(state: Array) -> float:
    """A uniform number in [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return np.int64(_mix(state[0]) >> np.uint64(11)) * 2.0**-53


@njit(inline="always")
def below(state: Array, bound: int) -> int:
    """A uniform integer from 0 to `bound` - 1."""
    return int(uniform(state) * bound)


@njit()
def chance(state: Array, probability: float) -> bool:
    """True with this `probability`. A certain event draws nothing from the stream."""
    return probability >= 1 or uniform(state) < probability


@njit()
def pick(state: Array, weights: Array) -> int:
    """An index with probability proportional to its weight."""
    left, last = uniform(state) * weights.sum(), 0
    for i in range(len(weights)):
        if weights[i] > 0:
            left, last = left - weights[i], i
            if left < 0:
                break
    return last


@njit()
def shuffle(state: Array, items: Array, start: int, stop: int) -> None:
    """Permute `items[start:stop]` uniformly, in place."""
    for i in range(start + 1, stop):
        other = start + below(state, i - start + 1)
        items[i], items[other] = items[other], items[i]


@njit(_nrt=False)
def shuffle_runs(state: Array, items: Array, starts: Array) -> None:
    """`shuffle` each run of `items` from one of the `starts` to the next.

    It counts no references to the arrays, which would take longer than a short run does.
    """
    for run in range(len(starts) - 1):
        start = starts[run]
        for i in range(start + 1, starts[run + 1]):
            this, other = np.uint64(i), np.uint64(start + below(state, i - start + 1))
            items[this], items[other] = items[other], items[this]


@njit()
def fill_normal(state: Array, out: Array) -> None:
    """Fill `out` with standard normals, by Marsaglia's polar method.

    The points are found first and scaled after, so no step waits on a guess.
    """
    points = np.empty(_POINTS)
    for start in range(0, len(out), _POINTS):
        batch, accepted = out[start : start + _POINTS], 0
        while accepted < len(batch):
            x, y = 2 * uniform(state) - 1, 2 * uniform(state) - 1
            radius = x * x + y * y
            points[accepted], points[accepted + 1] = x, y
            accepted += 2 * ((radius > 0) & (radius < 1))
        for i in range(0, accepted, 2):
            radius = points[i] * points[i] + points[i + 1] * points[i + 1]
            scale = math.sqrt(-2 * math.log(radius) / radius)
            points[i], points[i + 1] = points[i] * scale, points[i + 1] * scale
        for i in range(len(batch)):
            batch[i] = points[i]


@njit()
def normals(key: int, blocks: Array, size: int) -> Array:
    """(blocks, size) standard normals, each row from its block's own stream."""
    out = np.empty((len(blocks), size))
    for b in range(len(blocks)):
        fill_normal(stream(key, blocks[b]), out[b])
    return out

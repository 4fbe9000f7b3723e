"""Samples of rows or columns, for work that is too slow on them all.

Never take every k-th row instead. Real files are sorted and their columns cycle, so a stride can meet one
visit, sex or season only.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ckdsl.compute.arrays import Array


def fixed_sample(size: int, most: int) -> Array:
    """All the positions below `size`, or `most` of them at random, in increasing order.

    The draw is the same on every call, so a result that rests on it does not depend on the user's seed.
    """
    return np.arange(size) if size <= most else _drawn(size, most).copy()


def spread(size: int, most: int) -> Array:
    """All the positions below `size`, or at `most` so many in five runs of neighbours."""
    if size <= most:
        return np.arange(size)
    length = max(1, most // 5)
    return np.unique((np.linspace(0, size - length, 5).astype(int)[:, None] + np.arange(length)).ravel())


@lru_cache(maxsize=16)
def _drawn(size: int, most: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(size, most, replace=False))

"""A block's codes, moved from row to row.

To pick rows out is slow, and to pass over them all is quick. So the codes of several columns are first joined
in one cell, a word of cells at a time, and move together.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit


@njit()
def move(values: Array, out: Array, states: Array, members: Array, targets: Array, origins: Array) -> None:
    """Give the rows `targets` of `out`, which start as copies, the `members`' values in the `origins`."""
    # A code takes so many bits, all of which are set where it is missing.
    size, cell = 1, 8 * values.itemsize
    for column in members:
        while 1 << size <= states[column]:
            size += 1
    # The lowest bit of each cell in a word.
    lowest = np.uint64(0xFFFF_FFFF_FFFF_FFFF) // ((np.uint64(1) << np.uint64(cell)) - np.uint64(1))
    # A missing code gets the rest of its bits back, unless it fills its cell.
    narrowed = lowest * np.uint64(size < cell)
    whole = values.shape[1] // 8 * 8
    joined, moved = np.empty(values.shape[1], values.dtype), np.empty(values.shape[1], values.dtype)
    joined_words, moved_words = joined[:whole].view(np.uint64), moved[:whole].view(np.uint64)
    low = (np.uint64(1) << np.uint64(size)) - np.uint64(1)
    for start in range(0, len(members), cell // size):
        count = min(cell // size, len(members) - start)
        for m in range(count):
            old, shift = values[members[start + m]], np.uint64(m * size)
            words, kept = old[:whole].view(np.uint64), np.uint64(0) - np.uint64(m > 0)
            for i in range(len(words)):
                moved_words[i] = joined_words[i] = joined_words[i] & kept | (words[i] & low * lowest) << shift
            for i in range(whole, len(old)):
                moved[i] = joined[i] = np.uint64(joined[i]) & kept | (np.uint64(old[i]) & low) << shift
        # Unsigned indices spare a test for each cell.
        for i in range(len(targets)):
            moved[np.uint64(targets[i])] = joined[np.uint64(origins[i])]
        for m in range(count):
            old, new, shift = values[members[start + m]], out[members[start + m]], np.uint64(m * size)
            words, into = old[:whole].view(np.uint64), new[:whole].view(np.uint64)
            # The other rows of `out` may have been drawn in another fold, so only what changes is written.
            for i in range(len(words)):
                codes = moved_words[i] >> shift & low * lowest
                absent = (codes + narrowed) >> np.uint64(size) & narrowed
                into[i] ^= words[i] ^ (codes | (absent << np.uint64(cell)) - absent)
            for i in range(whole, len(old)):
                code = np.int64(np.uint64(moved[i]) >> shift & low)
                new[i] ^= old[i] ^ (-1 if code == np.int64(low) else code)

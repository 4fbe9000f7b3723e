"""The steps of `s_rules.sdp`, compiled, for blocks so small that NumPy's calls cost more than their sums."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit

# The largest block that is solved here. Both paths take the same steps, so this decides only the speed.
LARGEST = 16
# The line search, here and in `s_rules`. A step lowers no s by more than this share, which keeps it positive.
LONGEST_FALL = 0.9
# A step must bring this share of the gain that its slope promises (Armijo's rule). It is halved until it
# does, or is too short to matter.
ARMIJO, SHORTEST_STEP = 0.05, 1e-9


@njit(error_model="numpy")
def _invert(a: Array) -> float:
    """In place, by sweeping. Returns the log-determinant, or NaN unless the matrix is positive definite."""
    determinant = 1.0
    for k in range(len(a)):
        pivot = a[k, k]
        if not pivot > 0:
            return np.nan
        determinant *= pivot
        a[k, k] = 1.0
        for j in range(len(a)):
            a[k, j] /= pivot
        for i in range(len(a)):
            if i != k:
                multiple, a[i, k] = a[i, k], 0.0
                for j in range(len(a)):
                    a[i, j] -= multiple * a[k, j]
    return np.log(determinant)


@njit(error_model="numpy")
def minimise(
    precision: Array, terms: Array, s: Array, limit: float, tolerance: float, steps: int, work: Array
) -> int:
    """Improve `s` in place, and return how many blocks ran out of `steps`.

    `terms` (3, blocks, v) are the floors, caps and prices, and `work` is (2v + 3, v) of room.
    """
    size, unfinished = s.shape[1], 0
    inverse, hessian, gradient, step, trial = work[:size], work[size:-3], work[-3], work[-2], work[-1]
    for b in range(len(s)):
        floor, cap, price, block_s = terms[0, b], terms[1, b], terms[2, b], s[b]
        current, gain, length, taken = np.inf, 0.0, 0.0, -1
        for i in range(size):
            step[i] = 0.0
        # The first trial is the start itself.
        while True:
            reached = 0.0
            for i in range(size):
                trial[i] = block_s[i] * (1 + length * step[i])
                room = (trial[i] - floor[i]) * (cap[i] - trial[i])
                reached -= np.log(room) + price[i] * trial[i]
                for j in range(i + 1):
                    load = precision[b, i, j] * np.sqrt(trial[i] * trial[j])
                    inverse[i, j] = inverse[j, i] = limit * (i == j) - load
            reached -= _invert(inverse)
            if not reached <= current - ARMIJO * length * gain:
                length /= 2
                if length < SHORTEST_STEP:
                    break
                continue
            current, taken = reached, taken + 1
            for i in range(size):
                block_s[i] = trial[i]
                low, high = block_s[i] / (block_s[i] - floor[i]), block_s[i] / (cap[i] - block_s[i])
                gradient[i] = limit * inverse[i, i] - 1 - low + high - price[i] * block_s[i]
                for j in range(size):
                    n = limit * inverse[i, j] - (i == j)
                    hessian[i, j] = n * n
                hessian[i, i] += low * low + high * high
            if taken == steps:
                unfinished += 1
                break
            if np.isnan(_invert(hessian)):
                break
            gain, length = 0.0, 1.0
            for i in range(size):
                step[i] = 0.0
                for j in range(size):
                    step[i] -= hessian[i, j] * gradient[j]
                gain -= gradient[i] * step[i]
                if -step[i] * length > LONGEST_FALL:
                    length = -LONGEST_FALL / step[i]
            if not gain > tolerance:
                break
    return unfinished

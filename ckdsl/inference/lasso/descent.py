"""Compiled coordinate descent on a weighted least-squares model with an L1 penalty.

The model of a loss around the current linear predictor is `sum(weight * move**2 / 2 - pull * move)`, where
`move` is the change in the predictor. Coordinate descent follows Friedman, Hastie and Tibshirani (2010),
and its Anderson acceleration Bertrand and Massias (2021).
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.inference.lasso.cells import kernel

# What `descend` found for a fit.
UNFINISHED, SOLVED, ALREADY_SOLVED = 0, 1, 2

# Anderson's acceleration combines so many sweeps. It affects only the speed.
_MEMORY = 5
# Cells that one fit may visit in one call, so that the call is short enough for Ctrl-C.
_VISITS = 1_000_000_000


@kernel
def _sweep(
    rows: Array,
    slots: Array,
    order: Array,
    penalty: Array,
    beta: Array,
    curvature: Array,
    pull: Array,
    weight: Array,
    move: Array,
) -> float:
    """Minimise over each coordinate in `order`; return the largest violation of optimality that was met."""
    worst, real = 0.0, rows.dtype.type
    # A step reaches `move` in the loop that finds the next slope, which saves a pass over memory.
    owed, step = slots[0], real(0.0)
    for j in order:
        s, slope = slots[j], real(0.0)
        if step == 0.0:
            for i in range(len(move)):
                slope += rows[s, i] * (pull[i] - weight[i] * move[i])
        else:
            for i in range(len(move)):
                moved = move[i] + step * rows[owed, i]
                slope += rows[s, i] * (pull[i] - weight[i] * moved)
                move[i] = moved
        owed, step = s, real(0.0)
        if beta[j] == 0.0 and abs(slope) <= penalty[j]:
            continue
        if curvature[j] == 0.0:
            total = real(0.0)
            for i in range(len(move)):
                total += weight[i] * rows[s, i] * rows[s, i]
            curvature[j] = max(total, 1e-12)
        target = slope + curvature[j] * beta[j]
        new = np.sign(target) * max(abs(target) - penalty[j], 0.0) / curvature[j]
        step = real(new - beta[j])
        beta[j] = new
        worst = max(worst, abs(step) * curvature[j])
    for i in range(len(move)):
        move[i] += step * rows[owed, i]
    return worst


@kernel
def _mixture(betas: Array, size: int) -> Array:
    """Weights, summing to 1, under which the steps between the rows of `betas[:, :size]` nearly cancel."""
    gram, mix = np.empty((_MEMORY, _MEMORY)), np.empty(_MEMORY)
    for a in range(_MEMORY):
        for b in range(a + 1):
            total = 0.0
            for j in range(size):
                total += (betas[a + 1, j] - betas[a, j]) * (betas[b + 1, j] - betas[b, j])
            gram[a, b] = gram[b, a] = total
        gram[a, a] *= 1 + 1e-8
        mix[a] = 1.0
    for a in range(_MEMORY):
        for b in range(_MEMORY):
            if b != a:
                ratio = gram[b, a] / gram[a, a]
                mix[b] -= ratio * mix[a]
                for c in range(_MEMORY):
                    gram[b, c] -= ratio * gram[a, c]
    total = 0.0
    for a in range(_MEMORY):
        mix[a] /= gram[a, a]
        total += mix[a]
    for a in range(_MEMORY):
        mix[a] /= total
    return mix


@kernel
def _extrapolate(
    rows: Array,
    slots: Array,
    active: Array,
    penalty: Array,
    beta: Array,
    betas: Array,
    pull: Array,
    weight: Array,
    move: Array,
) -> None:
    """Jump to the Anderson mixture of the iterates `betas`, stopping at zero, if the objective falls."""
    mix, real = _mixture(betas, len(active)), rows.dtype.type
    jump, change = np.zeros(len(move), rows.dtype), 0.0
    for at in range(len(active)):
        j, new = active[at], 0.0
        for a in range(_MEMORY):
            new += mix[a] * betas[a + 1, at]
        if penalty[j] > 0.0 and new * beta[j] <= 0.0:
            new = 0.0
        betas[0, at] = new
        change += penalty[j] * (abs(new) - abs(beta[j]))
        s, step = slots[j], real(new - beta[j])
        for i in range(len(move)):
            jump[i] += step * rows[s, i]
    for i in range(len(move)):
        change += jump[i] * (weight[i] * (move[i] + 0.5 * jump[i]) - pull[i])
    if change < 0.0:
        for at in range(len(active)):
            beta[active[at]] = betas[0, at]
        for i in range(len(move)):
            move[i] += jump[i]


@kernel
def _solve(
    rows: Array,
    slots: Array,
    penalty: Array,
    beta: Array,
    pull: Array,
    weight: Array,
    move: Array,
    tolerance: float,
    forcing: float,
) -> int:
    """Alternate one sweep over the working set with many over its non-zero coefficients."""
    size = len(slots)
    all_columns, active = np.arange(size), np.empty(size, np.int64)
    curvature, betas = np.zeros(size), np.empty((_MEMORY + 1, size))
    # Give up once the sweeps have cost about as much as an exact step on the active set would.
    sweeps = max(2 * _MEMORY, min(30 + size // 8, _VISITS // (size * len(move))))
    worst = _sweep(rows, slots, all_columns, penalty, beta, curvature, pull, weight, move)
    if worst <= tolerance:
        return ALREADY_SOLVED
    goal = max(tolerance, forcing * worst)
    while sweeps > 0:
        count = 0
        for j in range(size):
            if beta[j] != 0.0 or penalty[j] == 0.0:
                active[count] = j
                count += 1
        stored = 0
        while worst > goal and sweeps > 0:
            for at in range(count):
                betas[stored, at] = beta[active[at]]
            stored += 1
            if stored > _MEMORY:
                _extrapolate(rows, slots, active[:count], penalty, beta, betas, pull, weight, move)
                stored = 0
            else:
                worst = _sweep(rows, slots, active[:count], penalty, beta, curvature, pull, weight, move)
                sweeps -= 1
        worst = _sweep(rows, slots, all_columns, penalty, beta, curvature, pull, weight, move)
        sweeps -= 1
        if worst <= goal:
            return SOLVED
    return UNFINISHED


@kernel
def descend(
    rows: Array,
    starts: Array,
    slots: Array,
    penalty: Array,
    beta: Array,
    pull: Array,
    weight: Array,
    move: Array,
    tolerance: Array,
    forcing: float,
    fits: Array,
    status: Array,
) -> None:
    """Solve the model of each of `fits`, updating `beta`, `move` (zero at first) and `status` in place.

    Fit f owns `starts[f]:starts[f + 1]` of `slots` (its columns among `rows`), `penalty` and `beta`, and row
    f of `pull`, `weight` and `move`. It stops once no coordinate violates optimality by more than
    `tolerance[f]`, or by more than `forcing` times the violation at the start.
    """
    for f in fits:
        a, b = starts[f], starts[f + 1]
        status[f] = _solve(
            rows, slots[a:b], penalty[a:b], beta[a:b], pull[f], weight[f], move[f], tolerance[f], forcing
        )


@kernel
def predict(rows: Array, starts: Array, slots: Array, beta: Array, fits: Array, out: Array) -> None:
    """Add the linear predictor of each of `fits` to its row of `out`. The layout is that of `descend`."""
    real = rows.dtype.type
    for f in fits:
        into = out[f]
        for j in range(starts[f], starts[f + 1]):
            if beta[j] != 0.0:
                s, step = slots[j], real(beta[j])
                for i in range(len(into)):
                    into[i] += step * rows[s, i]

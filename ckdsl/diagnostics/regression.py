"""Each column given its neighbours: its residual, and for a Gaussian a fresh draw of that residual."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.compiled import njit
from ckdsl.compute.dependence import TOLERANCE
from ckdsl.runtime.strata import complete_rows, refine
from ckdsl.runtime.streams import fill_normal


@njit(fastmath=True)
def _project_out(vector: Array, basis: Array) -> float:
    """Remove the orthonormal rows of `basis` from `vector`, and return the length that is left."""
    for _ in range(2):
        for axis in basis:
            along = 0.0
            for i in range(len(vector)):
                along += axis[i] * vector[i]
            for i in range(len(vector)):
                vector[i] -= along * axis[i]
    squares = 0.0
    for i in range(len(vector)):
        squares += vector[i] * vector[i]
    return np.sqrt(squares)


@njit()
def _centre(vector: Array, levels: Array, usable: Array) -> None:
    """Remove from the `usable` cells of `vector` their mean in each level, if there are `levels`."""
    if not len(levels):
        return
    sums, counts = np.zeros(levels.max() + 1), np.zeros(levels.max() + 1)
    for i in range(len(vector)):
        sums[levels[i]] += vector[i]
        counts[levels[i]] += usable[i]
    for i in range(len(vector)):
        if usable[i]:
            vector[i] -= sums[levels[i]] / counts[levels[i]]


@njit()
def gaussian_sweep(
    values: Array,
    design: Array,
    levels: Array,
    starts: Array,
    neighbours: Array,
    columns: Array,
    state: Array,
    out: Array,
) -> None:
    """For each of `columns` in turn: write its residual to `out`, or if `out` is empty, rotate it at random.

    `values` is (columns, rows) and `design` (regressors, rows). Any `levels` have a mean each. A residual
    that is zero but for rounding counts as zero, lest the rounding tell the data from its copies.
    """
    rows = values.shape[1]
    basis = np.empty((min(rows, len(design) + np.diff(starts).max()) + 1, rows))
    usable, residual = np.empty(rows, np.bool_), np.empty(rows)
    for column in columns:
        near = neighbours[starts[column] : starts[column + 1]]
        usable[:] = True
        for r in range(len(design) + len(near) + 1):
            cells = (
                design[r]
                if r < len(design)
                else values[near[r - len(design)] if r - len(design) < len(near) else column]
            )
            for i in range(rows):
                usable[i] &= not np.isnan(cells[i])
        rank, length = 0, 0.0
        for r in range(len(design) + len(near) + 1):
            cells = (
                design[r]
                if r < len(design)
                else values[near[r - len(design)] if r - len(design) < len(near) else column]
            )
            for i in range(rows):
                residual[i] = cells[i] if usable[i] else 0.0
            size = _project_out(residual, basis[:0])
            _centre(residual, levels, usable)
            length = _project_out(residual, basis[:rank])
            length *= length > TOLERANCE * size
            if length and r < len(design) + len(near):
                for i in range(rows):
                    basis[rank, i] = residual[i] / length
                rank += 1
        if len(out):
            for i in range(rows):
                out[column, i] = residual[i] / length if length else 0.0
        elif length:
            noise = basis[rank]
            fill_normal(state, noise)
            for i in range(rows):
                noise[i] *= usable[i]
            _centre(noise, levels, usable)
            scale = length / _project_out(noise, basis[:rank])
            for i in range(rows):
                values[column, i] += scale * noise[i] - residual[i]


@njit()
def _strata(values: Array, states: Array, given: Array, columns: Array, around: Array) -> tuple[Array, Array]:
    rows = complete_rows(values, np.flatnonzero(given >= 0), columns, around)
    labels = given[rows]
    refine(labels, values, states, rows, around)
    return rows, labels


@njit()
def discrete_residuals(
    values: Array,
    states: Array,
    given: Array,
    starts: Array,
    neighbours: Array,
    columns: Array,
    levels: Array,
) -> Array:
    """Each feature less its mean among the rows that agree on its column's neighbours; (features, rows).

    A feature is a column's code, or if its level is not -1, that state's indicator.
    """
    out = np.zeros((len(columns), values.shape[1]), np.float32)
    for f, column in enumerate(columns):
        rows, labels = _strata(
            values, states, given, columns[f : f + 1], neighbours[starts[column] : starts[column + 1]]
        )
        sums = np.zeros((2, labels.max() + 1 if len(rows) else 0))
        for i, row in enumerate(rows):
            out[f, row] = values[column, row] if levels[f] < 0 else values[column, row] == levels[f]
            sums[0, labels[i]] += out[f, row]
            sums[1, labels[i]] += 1
        for i, row in enumerate(rows):
            out[f, row] -= sums[0, labels[i]] / sums[1, labels[i]]
    return out


@njit()
def _counts(labels: Array) -> Array:
    counts = np.zeros(labels.max() + 1 if len(labels) else 0, np.int64)
    for label in labels:
        counts[label] += 1
    return counts


@njit()
def deviances(
    values: Array, states: Array, given: Array, pairs: Array, starts: Array, between: Array
) -> Array:
    """G² for the independence of each pair of columns, given the columns listed between them."""
    out = np.zeros(len(pairs))
    for e in range(len(pairs)):
        pair = pairs[e]
        rows, outer = _strata(values, states, given, pair, between[starts[e] : starts[e + 1]])
        for first, last, sign in ((0, 0, 2), (0, 1, -2), (1, 2, -2), (0, 2, 2)):
            labels = outer.copy()
            refine(labels, values, states, rows, pair[first:last])
            for count in _counts(labels):
                out[e] += sign * count * np.log(max(count, 1))
    return out


@njit()
def thin_shares(
    values: Array, states: Array, given: Array, starts: Array, neighbours: Array, least: int
) -> Array:
    """For each column, the share of its usable rows whose stratum has fewer than `least` rows."""
    out = np.zeros(len(values))
    for column in range(len(values)):
        rows, labels = _strata(
            values, states, given, np.full(1, column), neighbours[starts[column] : starts[column + 1]]
        )
        for count in _counts(labels):
            out[column] += count / len(rows) if count < least else 0.0
    return out

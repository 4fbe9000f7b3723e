"""Scores candidate plans by running them on a few columns of stand-in data.

The stand-in is drawn, with a fixed seed, from a law fitted to the correlations or pair counts on the
graph's edges. Those are functions of the sufficient statistic, which no swap changes, so choosing a plan
this way costs nothing in validity. The real rows lend only their missing cells and `given` columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array, Ragged, missing
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import Workers
from ckdsl.runtime import streams
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.sampler import Sampler

# The dependence between neighbours that is assumed when there is no data.
NOMINAL = 0.5
_RUNS, _RUN_LENGTH = 3, 48
_MOST_PARENTS = 12
# Not a seed that a user would pass: a plan must not be chosen with sight of the noise that it then gets.
_SEED = streams.key(0, streams.Use.TUNING)
_MOST_TABLE_CELLS = 1_000_000


def score(part: Part, plans: Sequence[Plan], cells: Covariates | None) -> list[float]:
    """For each plan, the mean of 1 - r², r being the correlation of a column with its knockoff."""
    probes = np.arange(part.size)
    if part.size > _RUNS * _RUN_LENGTH:
        centres = (np.arange(_RUNS) + 0.5) * part.size / _RUNS
        probes = (np.round(centres - _RUN_LENGTH / 2).astype(int)[:, None] + np.arange(_RUN_LENGTH)).ravel()
    pieces = [plan.restricted(probes) for plan in plans]
    columns = np.unique(np.concatenate([read for _, read in pieces]))
    trial = stand_in(part, columns, cells and cells.columns(columns), plans[0].rows)
    scores = []
    for plan, read in pieces:
        original, at = trial.columns(np.searchsorted(columns, read)), np.searchsorted(read, probes)
        plan = replace(plan, solver=None, mean=None if plan.mean is None else 0 * plan.mean)
        copy = Sampler(plan, original, np.ones(plan.rows, bool), _SEED).draw(0, Workers()).copies[0]
        r = correlations(original.values[:, at], copy[:, at], unordered=not part.ordered[probes].all())
        scores.append(float(np.mean(1 - r**2)))
    return scores


def stand_in(part: Part, columns: Array, real: Covariates | None, rows: int) -> Covariates:
    """Trial `rows` of these `columns`: fitted to the `real` ones, or with none, at a nominal correlation."""
    rng = streams.generator(0, streams.Use.TUNING)
    joined = part.graph.matrix[columns][:, columns].toarray() > 0
    later, before = np.nonzero(np.tril(joined))
    earlier = Ragged.from_pairs(later, before, len(columns))
    if part.rotates:
        mean = 0 if part.mean is None else part.mean[columns]
        residuals = real.regressors.standard_residuals(real.values - mean) if real else None
        values = _gaussian(earlier, joined, residuals, rows, rng)
    else:
        values = _discrete(earlier, part.states[columns], real.values if real else None, rows, rng)
    if real is None:
        return replace(Covariates.plain(values), design=np.ones((rows, int(part.mean is None))))
    holes = missing(real.values)
    if not part.rotates and holes.any():
        # A group's missing cells move with a swap, so only their number may be used.
        moving = part.members.sizes[part.units[columns]] > 1
        holes[:, moving] = rng.permuted(np.sort(holes[:, moving], axis=0), axis=0)
    values[holes] = np.nan if part.rotates else -1
    return replace(real, values=values)


def _gaussian(
    earlier: Ragged, joined: Array, residuals: Array | None, rows: int, rng: np.random.Generator
) -> Array:
    """Each column is regressed on a clique of its earlier neighbours, so that only edges are consulted."""
    size = len(earlier)
    correlation = np.where(joined, NOMINAL if residuals is None else residuals.T @ residuals, np.eye(size))
    values = rng.standard_normal((size, rows))
    for column, neighbours in enumerate(earlier):
        parents: list[int] = []
        while len(neighbours) and len(parents) < _MOST_PARENTS:
            parents.append(neighbours[-1])
            neighbours = neighbours[joined[parents[-1], neighbours]]
        if parents:
            with_parents = correlation[parents, column]
            slopes = np.linalg.solve(
                correlation[parents][:, parents] + 1e-6 * np.eye(len(parents)), with_parents
            )
            values[column] = (
                slopes @ values[parents] + np.sqrt(max(1 - slopes @ with_parents, 1e-6)) * values[column]
            )
    return values.T


def _discrete(
    earlier: Ragged, states: Array, real: Array | None, rows: int, rng: np.random.Generator
) -> Array:
    """Each column is drawn given its last earlier neighbour."""
    values = np.empty((rows, len(earlier)), np.min_scalar_type(-states.max()), order="F")
    for column, neighbours in enumerate(earlier):
        parent = neighbours[-1] if len(neighbours) else None
        if parent is not None and states[parent] * states[column] > _MOST_TABLE_CELLS:
            parent = None
        shape = (1 if parent is None else states[parent], states[column])
        if real is None:
            table = (1 - NOMINAL) / shape[1] + NOMINAL * np.eye(*shape) * (parent is not None)
        else:
            first = np.zeros(rows, np.int64) if parent is None else real[:, parent].astype(np.int64)
            both = (first >= 0) & (real[:, column] >= 0)
            cells = np.bincount((first * shape[1] + real[:, column])[both], minlength=shape[0] * shape[1])
            table = cells.reshape(shape) + 1e-6
        # Row r of the table takes up the interval from r to r + 1.
        ladder = np.cumsum(table / table.sum(axis=1, keepdims=True))
        above = 0 if parent is None else values[:, parent].astype(np.int64)
        values[:, column] = np.searchsorted(ladder, above + rng.random(rows)) % shape[1]
    return values

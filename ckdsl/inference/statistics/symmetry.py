"""The wrapper that gives any statistic the flip-sign property (Candès, Fan, Janson and Lv, 2018).

Each unit's two members are put in an order that depends only on the unordered pair, and a fair coin then
keeps or reverses it. Swapping a unit with its knockoff therefore leaves the statistic's input unchanged to
the last bit, and only changes the sign with which its result is read.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ckdsl.arrays import Array, chunks, missing
from ckdsl.inference.lasso.design import Columns, Design, as_source
from ckdsl.inference.statistics.coding import Coded, code, place_fixed
from ckdsl.inference.statistics.problem import Problem, Scores
from ckdsl.response import Response
from ckdsl.threads import Threads

# Most pairs differ within this many rows, which spares reading the others.
_GLANCE = 64


@dataclass(frozen=True, eq=False)
class Pair:
    """Columns (n, k) and their knockoffs, with missing cells at the same places.

    `units` (k,) numbers the tested unit of each column. `coding` is "number" (floats, NaN if missing),
    "score" (integer codes used as numbers, -1 if missing) or "category" (codes of unordered states).
    """

    original: Array
    knockoff: Array
    units: Array
    coding: str


@dataclass(frozen=True, eq=False)
class Importance:
    """For each unit, `W`, and the `direction` of the original's effect: -1, +1, or 0 if it has none."""

    W: Array
    direction: Array
    notes: list[str]


def _first_difference(a: Array, b: Array) -> Array:
    """For each row of `a` and `b`, the sign of a - b at the first cell where they differ, or 0."""
    differs = (a != b) & ~missing(a)
    at = np.arange(len(a)), differs.argmax(axis=1)
    return np.where(differs[at], np.where(a[at] > b[at], 1, -1), 0)


def _compare(a: Array, b: Array) -> Array:
    """`_first_difference` of two sources, in little time and memory."""
    order = _first_difference(a[:, :_GLANCE], b[:, :_GLANCE])
    alike = np.flatnonzero(order == 0)
    for run in chunks(len(alike), a.shape[1]):
        order[alike[run]] = _first_difference(a[alike[run]], b[alike[run]])
    return order


def knockoff_first(order: Array, units: Array, n_units: int, rng: np.random.Generator) -> Array:
    """Whether each unit's knockoff goes first, given the `order` (k,) of each column and its knockoff."""
    differing = np.flatnonzero(order)
    decided, first = np.unique(units[differing], return_index=True)
    larger = np.zeros(n_units, bool)
    larger[decided] = order[differing[first]] > 0
    return larger ^ (rng.random(n_units) < 0.5)


def symmetrised(
    statistic: Callable[[Problem], Scores],
    pairs: Sequence[Pair],
    n_units: int,
    fixed: Array,
    response: Response,
    rng: np.random.Generator,
    workers: Threads,
) -> Importance:
    """Run `statistic` on `pairs` with each unit's members in a random order, and undo that order."""
    both = [(as_source(pair.original), as_source(pair.knockoff)) for pair in pairs]
    coded = code([(sources, pair.units, pair.coding) for sources, pair in zip(both, pairs, strict=True)])
    offsets = np.cumsum([0, *(len(pair.units) for pair in pairs)])
    order = np.concatenate([_compare(*sources) for sources in both])[offsets[coded.block] + coded.row]
    swapped = knockoff_first(order, coded.unit, n_units, rng)

    k, trivial, swap = len(order), order == 0, swapped[coded.unit]
    columns = Columns(
        np.concatenate([2 * coded.block + swap, 2 * coded.block + ~swap]),
        np.tile(coded.row, 2),
        np.tile(coded.level, 2),
        np.roll(np.arange(2 * k), k),
    )
    sources, columns, basis = place_fixed([source for pair in both for source in pair], columns, fixed)
    wanted = np.ones(len(columns.row), bool)
    wanted[k : 2 * k] = ~trivial
    design = Design(sources, columns, workers, wanted)
    problem = Problem(design, basis, fixed, coded.unit, trivial, n_units, response, rng)
    scores = statistic(problem)
    originals = np.arange(k) + k * (swap & ~trivial)
    W = np.where(swapped, -scores.W, scores.W) + 0.0  # adding 0 turns -0.0 into 0.0
    return Importance(W, _direction(problem, scores, coded, originals), scores.notes)


def _direction(problem: Problem, scores: Scores, coded: Coded, originals: Array) -> Array:
    """The sign of the effect of each unit's most important original column."""
    direction = np.zeros(problem.n_units, np.int64)
    if problem.response.kind != "categorical":
        effect = problem.design.products(problem.targets())[0] if scores.effect is None else scores.effect
        ranked = np.argsort(-scores.size[originals], kind="stable")
        units, first = np.unique(coded.unit[ranked], return_index=True)
        direction[units] = np.sign(effect[originals[ranked[first]]]) * coded.signed[ranked[first]]
    return direction

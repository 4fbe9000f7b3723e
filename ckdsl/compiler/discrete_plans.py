"""Candidate plans for discrete and independent parts."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ckdsl.compiler import colouring
from ckdsl.compiler.expanding import expand
from ckdsl.compiler.folds import as_stated, from_labels, separate
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compiler.request import Request
from ckdsl.compute.arrays import Array
from ckdsl.errors import count

# SCIP may visit (K_j K_{j+1})^n0 pairs of configurations for one pair of neighbours in one small fold.
SCIP_BUDGET = 2**24
_SCIP_TOTAL = 2e11  # And so many in all, unless the rows are stated. Larger folds move more, and take longer.
_STEPS_PER_STATE = 25  # The walk is valid at any length. A longer one moves further, and costs time.
LEAST_DISCRETE_ROWS = 2  # One row cannot be permuted.


def permutation(request: Request) -> Iterator[Plan]:
    """The plan that permutes every unit on its own, in one fold."""
    everything = np.ones(len(request.part.members), bool)
    yield request.plan([separate(request.part, everything)], "nothing blocked", "permutation")


def blocking(request: Request) -> Iterator[Plan]:
    """The plan that frees an independent set of units in each fold."""
    folds, method = _first_round(request)
    yield request.plan(folds, method, "blocking")


def refined(request: Request) -> Iterator[Plan]:
    """The folds of `blocking`, drawn by a walk that keeps only the tables of neighbouring pairs."""
    folds, method = _first_round(request)
    steps = request.options.steps or _STEPS_PER_STATE * int(request.part.states.max())
    yield request.plan(folds, method, "refined", kernel="refined", steps=steps)


def expanding(request: Request) -> Iterator[Plan]:
    """The folds of `blocking`, with later rounds for the units that the first round blocks."""
    part, options = request.part, request.options
    first, method = _first_round(request)
    starts = [np.bincount(part.units, fold.free(part.size)) > 0 for fold in first]
    # Too few folds to free every column in the first round call for as many rounds as it takes.
    rounds = options.rounds or (2 if np.any(starts, axis=0).all() else part.size)
    folds = [expand(part, free, rounds) for free in starts]
    if any(
        (fold.free(part.size) != free[part.units]).any() for fold, free in zip(first, starts, strict=True)
    ):
        folds = first  # The stated sets split a group, which is for the verifier to say.
    used = 1 + max(int(fold.rounds.max(initial=0)) for fold in folds)
    yield request.plan(folds, f"{method}, {count(used, 'round')}", "expanding")


def scip(request: Request) -> Iterator[Plan]:
    """The plan that draws each chain whole, in folds of as many rows as the budget allows."""
    part, stated = request.part, request.options.fold_rows
    states = np.maximum(part.states, 2).astype(float)
    pairs = np.append(states[part.graph.edges].prod(axis=1), 2 * states.max())
    most = int(math.log(SCIP_BUDGET) / math.log(pairs.max()) + 1e-9)
    if (stated or LEAST_DISCRETE_ROWS) > most:
        remedy = (
            f"Use fold_rows = {most} or less." if most >= LEAST_DISCRETE_ROWS else "Use blocking instead."
        )
        raise request.refuse(
            "fold_rows",
            f"SCIP on folds of {stated or LEAST_DISCRETE_ROWS} rows costs "
            f"{pairs.max():.0f}^{stated or LEAST_DISCRETE_ROWS} steps for each column, past the budget of "
            f"{SCIP_BUDGET:,}. {remedy}",
        )
    affordable = (n for n in range(most, 1, -1) if (pairs**n).sum() * request.rows / n <= _SCIP_TOTAL)
    rows = min(stated or next(affordable, LEAST_DISCRETE_ROWS), request.rows)
    chains = from_labels(part, part.graph.components())
    yield request.plan(
        [chains], f"nothing blocked, folds of at most {rows} rows", "scip", kernel="scip", fold_rows=rows
    )


def _first_round(request: Request) -> tuple[list[Fold], str]:
    part, folds = request.part, request.options.folds
    if request.blocked is not None:
        return [as_stated(part, blocked) for blocked in request.blocked], "the stated blocking sets"
    most = max(1, request.rows // LEAST_DISCRETE_ROWS)
    if folds and folds > most:
        raise request.refuse("folds", f"{count(request.rows, 'row')} make {count(most, 'fold')} at most.")
    colours = colouring.colour(part.unit_graph)
    largest = np.argsort(-np.bincount(colours), kind="stable")
    classes: list[Array] = [
        colours == largest[i % len(largest)] for i in range(min(folds or len(largest), most))
    ]
    if not request.options.paper:
        classes = colouring.extended(part.unit_graph, classes)
    return [separate(part, free) for free in classes], f"colouring with {count(len(largest), 'colour')}"

"""Candidate plans for discrete and independent parts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler import colouring
from ckdsl.compiler.expanding import expand
from ckdsl.compiler.folds import LEAST_DISCRETE_ROWS, assemble, from_labels, separate
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compiler.request import Request
from ckdsl.errors import count

# SCIP may visit (K_j K_{j+1})^n0 pairs of configurations for one pair of neighbours in one small fold.
SCIP_BUDGET = 2**24
_SCIP_TOTAL = 2e11
_STEPS_PER_STATE = 25


def permutation(request: Request) -> Iterator[Plan]:
    everything = np.ones(len(request.part.members), bool)
    yield _plan(request, [separate(request.part, everything)], "nothing blocked", "permutation")


def blocking(request: Request) -> Iterator[Plan]:
    folds, method = _first_round(request, request.options.folds)
    yield _plan(request, folds, method, "blocking")


def refined(request: Request) -> Iterator[Plan]:
    folds, method = _first_round(request, request.options.folds)
    steps = request.options.steps or _STEPS_PER_STATE * int(request.part.states.max())
    yield _plan(request, folds, method, "refined", steps=steps)


def expanding(request: Request) -> Iterator[Plan]:
    part, options = request.part, request.options
    first, method = _first_round(request, options.folds)
    starts = [np.bincount(part.units, fold.free(part.size)) > 0 for fold in first]
    # Too few folds to free every column in the first round call for as many rounds as it takes.
    rounds = options.rounds or (2 if np.any(starts, axis=0).all() else part.size)
    folds = [expand(part, free, rounds) for free in starts]
    if any(
        (fold.free(part.size) != free[part.units]).any() for fold, free in zip(first, starts, strict=True)
    ):
        folds = first  # The stated sets split a group, which is for the verifier to say.
    used = 1 + max(int(fold.rounds.max(initial=0)) for fold in folds)
    yield _plan(request, folds, f"{method}, {count(used, 'round')}", "expanding")


def scip(request: Request) -> Iterator[Plan]:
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
    yield _plan(request, [chains], f"nothing blocked, folds of at most {rows} rows", "scip", fold_rows=rows)


def _first_round(request: Request, folds: int | None) -> tuple[list[Fold], str]:
    part = request.part
    if request.blocked is not None:
        stated = []
        for blocked in request.blocked:
            free = np.bincount(part.units, ~blocked) > 0
            stated.append(from_labels(part, np.where(blocked, -1, (np.cumsum(free) - 1)[part.units])))
        return stated, "the stated blocking sets"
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


def _plan(request: Request, folds: Sequence[Fold], method: str, algorithm: str, **choices: Any) -> Plan:
    options = request.options
    coupling = options.coupling
    if coupling == "auto":
        coupling = "antithetic" if len(folds) > 1 and not options.paper else "independent"
    return assemble(
        request.part,
        folds,
        request.rows,
        equal=options.paper or request.blocked is not None,
        algorithm=algorithm,
        coupling=coupling,
        method=method,
        **choices,
    )

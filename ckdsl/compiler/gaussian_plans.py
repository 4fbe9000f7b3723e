"""Candidate plans for Gaussian parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ckdsl.compiler import colouring, greedy
from ckdsl.compiler.folds import as_stated, fits, from_labels, separate
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compiler.request import Request
from ckdsl.compute.arrays import Array
from ckdsl.errors import count

# Candidate values of n', as multiples of the rows that a typical column needs on its own. They grow by
# large steps, since the score changes slowly with n' and each candidate takes time.
_LIMIT_MULTIPLES = (1.4, 1.8, 2.6, 4.0, 8.0)
# Blocks that need more rows than this gain nothing over smaller ones, and cost more.
_AMPLE_ROWS = 300
_MOST_FOLDS = 12  # Further folds free few more columns, and take rows from all the others.
_TURNS = (2, 3, 4)  # More turns free each column in more rows, but make longer blocks in smaller folds.
_LAST_FOLDS = (2, 3, 4, 6, 1)  # As a last resort, the fewest folds come first. One fold leaves some blocked.
_UNBLOCKED = "no blocking: each connected component is a block"
_SEARCHES = {"ordered": "ordered", "random": "randomised", "min_degree": "minimum-degree"}


def dense(request: Request) -> Iterator[Plan]:
    """The plan that rotates all the columns together."""
    single_block = from_labels(request.part, np.zeros(request.part.size, np.int64))
    yield _plan(request, [single_block], "one block, nothing blocked", "dense")


def blocking(request: Request) -> Iterator[Plan]:
    """Plans that block different columns in different folds: the stated one, or those of the searches."""
    part, options = request.part, request.options
    if request.blocked is not None:
        folds = [as_stated(part, blocked) for blocked in request.blocked]
        yield _plan(request, folds, "the stated blocking sets")
        return
    if (options.block_rows or 0) * (options.folds or 1) > request.rows:
        raise request.refuse(
            "block_rows",
            f"block_rows can be at most {request.rows // (options.folds or 1):,}, the rows of one fold.",
        )
    rows_alone = part.rows_alone
    never_testable = int((rows_alone[part.units] > request.rows).sum())
    fewest = part.size
    for plan in _usual(request, rows_alone):
        fewest = min(fewest, len(plan.untestable))
        yield plan
    for plan in _last_resorts(request, rows_alone) if fewest > never_testable else ():
        yield plan
        if len(plan.untestable) == never_testable:
            break


def _usual(request: Request, rows_alone: Array) -> Iterator[Plan]:
    part, rows, options = request.part, request.rows, request.options
    search = "ordered" if options.search == "auto" else options.search
    all_free = separate(part, np.ones(len(rows_alone), bool))
    unblocked = all_free.rows <= (options.block_rows or rows) and options.folds in (None, 1)
    if search == "colouring":
        yield from _coloured(request, rows_alone)
        return
    # Blocking cannot improve on a clique drawn whole; a long sparse component is better cut up.
    cliques = int((all_free.members.sizes * (all_free.members.sizes - 1)).sum()) == 2 * part.graph.edge_count
    settled = options.paper or options.folds == 1 or cliques or not part.unit_graph.edge_count
    if unblocked and (settled or all_free.rows <= _AMPLE_ROWS):
        yield _plan(request, [all_free], _UNBLOCKED)
        if settled:
            return
    if options.paper or options.block_rows:
        limit = options.block_rows or rows // (options.folds or 2)
        yield from _greedy(request, np.full(len(rows_alone), limit), search, limit)
        return
    coloured = list(_coloured(request, rows_alone))
    if options.search == "auto":
        yield from coloured
        yield from _alternating_runs(request)
    # A unit with many neighbours may stand alone above n', if the colouring found rows for it.
    wide = np.where(np.bincount(part.units, coloured[0].shares[-1]) > 0, rows_alone, 0) if coloured else 0
    searches = [search] if options.search != "auto" or part.graph.band else [search, "min_degree"]
    typical = np.median(rows_alone)
    top = min(max(2 * typical, _AMPLE_ROWS), rows // (options.folds or 2))
    multiples = _LIMIT_MULTIPLES[1:-1] if part.graph.band else _LIMIT_MULTIPLES
    limits = {int(min(round(multiple * typical), top)) for multiple in multiples}
    for limit in sorted(limits):
        for search_name in searches if limit < all_free.rows or options.folds else ():
            yield from _greedy(request, np.maximum(np.full(len(rows_alone), limit), wide), search_name, limit)


def _alternating_runs(request: Request) -> Iterator[Plan]:
    """On a band, folds take turns at blocking runs as long as the band is wide, which treats all alike."""
    part = request.part
    if part.graph.band and not part.grouped:
        for turns in [request.options.folds] if request.options.folds else _TURNS:
            turn = np.arange(part.size) // part.graph.band % turns
            if not 0 < turns - 1 <= turn.max():
                continue
            folds = [separate(part, turn != blocked_turn) for blocked_turn in range(turns)]
            if fits(folds, request.rows):
                yield _plan(request, folds, f"{turns} folds that block runs of {part.graph.band:,} in turn")


def _last_resorts(request: Request, rows_alone: Array) -> Iterator[Plan]:
    """The largest blocks that the rows allow, by every search that the options leave open."""
    options = request.options
    all_free = separate(request.part, np.ones(len(rows_alone), bool))
    if all_free.rows <= (options.block_rows or request.rows) and not options.folds:
        yield _plan(request, [all_free], _UNBLOCKED)
    if options.search in ("auto", "colouring") and not options.block_rows:
        yield from _coloured(request, rows_alone)
    searches = [search for search in _SEARCHES if options.search in ("auto", search)]
    for attempt, search in enumerate(searches + [s for s in searches if s == "random"] * 2):
        for folds in [options.folds] if options.folds else _LAST_FOLDS:
            limit = options.block_rows or request.rows // folds
            yield from _greedy(request, np.full(len(rows_alone), limit), search, limit, attempt)


def _greedy(request: Request, limits: Array, search: str, limit: int, attempt: int = 0) -> Iterator[Plan]:
    """The search's folds: as many as stated, or as many as free something new and fit."""
    part, stated = request.part, request.options.folds
    most = stated or max(1, min(_MOST_FOLDS, request.rows // max(limit, 1)))
    covered = np.zeros(len(limits), bool)
    folds = []
    for free in islice(greedy.free_sets(part, limits, search, attempt), most):
        if stated or (free & ~covered).any():
            folds.append(separate(part, free))
            covered |= free
        if not stated and covered[limits >= part.rows_alone].all():
            break
    if folds and fits(folds, request.rows):
        yield _plan(request, folds, f"{_SEARCHES[search]} greedy search with n′ = {limit:,}")


def _coloured(request: Request, rows_alone: Array) -> Iterator[Plan]:
    """One fold for each colour. While the folds need too many rows, the costliest units are given up."""
    part, options = request.part, request.options
    kept = rows_alone <= (options.block_rows or request.rows)
    while kept.any():
        colours = colouring.colour(part.unit_graph, kept)
        classes = sorted((colours == c for c in range(colours.max() + 1)), key=lambda free: -free.sum())
        if options.folds:
            classes = [classes[i % len(classes)] for i in range(options.folds)]
        needs = np.cumsum([rows_alone[free].max() for free in classes])
        usable = int((needs <= request.rows).sum())
        costliest = kept & (rows_alone >= rows_alone[kept].max())
        # Give up whichever is less: the costliest units, or the colours that do not fit.
        if usable == len(classes) or (
            usable and not options.folds and costliest.sum() >= np.sum(classes[usable:])
        ):
            classes = classes[:usable]
            if not options.paper:
                room = 0
                if usable * max(rows_alone[free].max() for free in classes) <= request.rows:
                    room = min(request.rows // usable, options.block_rows or request.rows)
                allowed = [rows_alone <= max(room, rows_alone[free].max()) for free in classes]
                classes = colouring.extended(part.unit_graph, classes, allowed)
            folds = [separate(part, free) for free in classes]
            yield _plan(request, folds, f"colouring with {count(len(folds), 'fold')}")
            return
        kept &= ~costliest


def _plan(request: Request, folds: Sequence[Fold], method: str, algorithm: str = "blocking") -> Plan:
    options, rule = request.options, request.options.s
    if rule == "auto":
        rule = "sdp" if len(folds) > 1 or options.paper else "maxent"
    return request.plan(folds, method, algorithm, s=rule, solver=options.solver)

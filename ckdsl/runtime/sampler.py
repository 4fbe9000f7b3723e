"""Runs a plan: deals rows to folds, cuts the columns into independent tasks, and calls the kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.packed import Packed
from ckdsl.compute.threads import Threads, working
from ckdsl.compute.workers import THREADED_BLOCK, Workers
from ckdsl.runtime import flanks, gaussian, permutation, refined, scip, streams
from ckdsl.runtime.kernel import Prepared, Preparer
from ckdsl.runtime.streams import Use

KERNELS: dict[str, Preparer] = {
    "rotation": gaussian.prepare,
    "permutation": permutation.prepare,
    "flanks": flanks.prepare,
    "refined": refined.prepare,
    "scip": scip.prepare,
}
# About this many cells make a task: enough to outweigh its overhead, few enough to stop promptly.
TASK_CELLS = 10_000_000

# Gives a small, picklable way to read these columns from their file, if there is one.
Remote = Callable[[Array], Callable[[], Array] | None]


@dataclass(frozen=True)
class Knockoffs:
    """One draw of a part's knockoffs, with a matrix for each copy.

    `collinear` and `too_few_rows` mask the columns that some fold had to copy, and `stopped_early` says that
    the search for s did so in some fold; see `Prepared`.
    """

    copies: list[Any]
    collinear: Array
    too_few_rows: Array
    stopped_early: bool = False


def deal(sizes: list[int], labeled: Array, rng: np.random.Generator) -> list[Array]:
    """The rows of each fold, at random, with the labeled rows spread in proportion to the folds' sizes."""
    if list(sizes) == [len(labeled)]:
        return [np.arange(len(labeled))]
    order = rng.permutation(len(labeled))
    ends = np.cumsum(sizes)[:-1]
    with_label, without_label = order[labeled[order]], order[~labeled[order]]
    cuts = ends * len(with_label) // len(labeled)
    shares = zip(np.split(with_label, cuts), np.split(without_label, ends - cuts), strict=True)
    return [np.sort(np.concatenate(pair)) for pair in shares]


@dataclass
class _SamplingTask:
    """A range of columns to draw. `wanted` has their places among all the columns that `plan` reads."""

    plan: Plan
    cells: Covariates
    read: Callable[..., Array] | None
    wanted: Array
    rows: list[Array] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    keep: bool = False
    kept: dict[int, Prepared] = field(default_factory=dict)
    into: Sequence[Packed] = ()
    rooms: list[Array] = field(default_factory=list)
    jobs: int = 1


def _unpacked(task: _SamplingTask) -> tuple[Array, list[Array]]:
    """Some memory, and in it the task's columns of packed cells and the start of each copy.

    The memory is that of an earlier task if there is one, since fresh memory takes longer than to fill it.
    """
    assert task.read is not None
    plan, shape = task.plan, (1 + task.plan.copies, task.plan.size, task.plan.rows)
    room = np.empty(0, np.int8)
    with suppress(IndexError):
        room = task.rooms.pop()
    if room.size < math.prod(shape):
        room = np.empty(math.prod(shape) * 5 // 4, np.int8)
    matrices = room[: math.prod(shape)].reshape(shape)
    task.read(out=matrices[0])
    # Only a later round looks at a copy's boundary.
    used = np.concatenate([task.wanted, *(fold.members.items for fold in plan.folds)])
    later = any(fold.rounds.any() for fold in plan.folds)
    copied = slice(None) if later else slice(used.min(), used.max() + 1)
    matrices[1:, copied] = matrices[0, copied]
    return room, [matrix.T for matrix in matrices]


def _run(task: _SamplingTask) -> Knockoffs:
    plan = task.plan
    if task.into:
        room, (values, *outs) = _unpacked(task)
        cells = replace(task.cells, values=values)
    else:
        cells = task.cells if task.read is None else replace(task.cells, values=task.read())
        outs = [cells.values.copy(order="F") for _ in range(plan.copies)]
    collinear, too_few_rows = np.zeros((2, plan.size), bool)
    stopped_early = np.zeros(len(plan.folds), bool)
    small = cells.values.dtype.kind == "f" and all(
        fold.members.sizes.max(initial=0) < THREADED_BLOCK for fold in plan.folds
    )

    def draw_fold(number: int) -> None:
        prepared = task.kept.get(number)
        prepared = prepared or KERNELS[plan.kernel](cells, task.rows[number], plan.folds[number], plan)
        if task.keep:
            task.kept[number] = prepared
        prepared.draw(outs, task.keys[number])
        collinear[prepared.collinear] = too_few_rows[prepared.too_few_rows] = True
        stopped_early[number] = prepared.stopped_early

    # Each fold has rows of its own.
    with working(task.jobs) if small else nullcontext(Threads()) as threads:
        threads.run(draw_fold, range(len(plan.folds)))
    if task.into:
        for packed, out in zip(task.into, outs, strict=True):
            packed.write(int(plan.ids[task.wanted[0]]), out[:, task.wanted[0] : task.wanted[-1] + 1])
        outs = []
        task.rooms.append(room)
    return Knockoffs(
        outs if len(task.wanted) == plan.size else [out[:, task.wanted] for out in outs],
        collinear[task.wanted],
        too_few_rows[task.wanted],
        bool(stopped_early.any()),
    )


class Sampler:
    """Knockoffs of one part. With `reuse`, a plan of one fold keeps its factors from draw to draw.

    The knockoffs of packed cells are packed too, by the tasks themselves, and each draw overwrites the last.
    """

    def __init__(
        self,
        plan: Plan,
        cells: Covariates,
        labeled: Array,
        seed: int,
        part: int = 0,
        *,
        remote: Remote | None = None,
        reuse: bool = False,
    ) -> None:
        """Cut the columns into tasks. `part` numbers the part, which gives it random streams of its own."""
        self._plan = plan
        self._cells = cells
        self._labeled = labeled
        self._remote = remote
        self._seed = seed
        self._part = part
        self._reuse = reuse and len(plan.folds) == 1 and not cells.packed
        self._into = [cells.values.empty(*cells.values.shape) for _ in range(plan.copies * cells.packed)]
        self._kept: list[_SamplingTask] = []
        largest_block = max(int(fold.members.sizes.max(initial=1)) for fold in plan.folds)
        # A block that spans two tasks is drawn in both, from one stream; so tasks are wider than blocks, and
        # end where units do. Each also reads its boundary.
        largest_boundary = max(int(fold.boundary.sizes.max(initial=0)) for fold in plan.folds) * cells.packed
        width = max(TASK_CELLS // plan.rows, 2 * largest_block, 2 * largest_boundary)
        cuts = np.arange(width, plan.size, width)
        ends = np.flatnonzero(np.diff(plan.units)) + 1
        next_ends = np.append(ends, plan.size)[np.searchsorted(ends, cuts)]
        cuts = np.where(next_ends - cuts < width / 2, next_ends, cuts)
        self._ranges = np.split(np.arange(plan.size), cuts[cuts < plan.size])

    def _tasks(self, workers: Workers) -> Iterator[_SamplingTask]:
        for wanted in self._ranges:
            plan, columns = self._plan.restricted(wanted) if len(self._ranges) > 1 else (self._plan, wanted)
            read = self._remote(columns) if self._remote and workers.client and not self._into else None
            yield _SamplingTask(
                plan, *self._cells.for_task(columns, read), np.searchsorted(columns, wanted), into=self._into
            )

    def draw(self, number: int, workers: Workers) -> Knockoffs:
        """The draw of this `number`, which is the same however the work is shared among the `workers`."""
        path = (self._part, number)
        sizes = [fold.rows for fold in self._plan.folds]
        rows = deal(sizes, self._labeled, streams.generator(self._seed, Use.FOLDS, *path))
        keys = [streams.key(self._seed, Use.KNOCKOFFS, *path, fold) for fold in range(len(sizes))]
        if self._reuse and not workers.client and not self._kept:
            self._kept = list(self._tasks(workers))

        rooms: list[Array] = []

        def dealt() -> Iterator[_SamplingTask]:
            for task in self._kept or self._tasks(workers):
                task.rows, task.keys, task.rooms = rows, keys, rooms
                task.keep = bool(self._kept)
                task.jobs = workers.jobs if len(self._ranges) == 1 and not workers.client else 1
                yield task

        pieces = workers.map(_run, dealt(), len(self._ranges), "Drawing knockoffs")
        if len(self._ranges) == 1 and not self._into:
            (knockoffs,) = pieces
            return knockoffs
        copies: list[Any] = self._into or [
            np.empty_like(self._cells.values, order="F") for _ in range(self._plan.copies)
        ]
        collinear, too_few_rows = np.zeros((2, self._plan.size), bool)
        stopped_early = False
        for columns, piece in zip(self._ranges, pieces, strict=True):
            for copy, values in zip(copies, piece.copies, strict=False):
                copy[:, columns[0] : columns[-1] + 1] = values
            collinear[columns] = piece.collinear
            too_few_rows[columns] = piece.too_few_rows
            stopped_early |= piece.stopped_early
        return Knockoffs(copies, collinear, too_few_rows, stopped_early)

"""Threads for compiled kernels, with BLAS held to one thread so that results do not depend on `jobs`."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ckdsl.compute.arrays import Array, assign
from ckdsl.compute.workers import executor

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Multiply-adds. Less work than the first is not worth waking a thread; more than the second delays Ctrl-C.
_LEAST_SHARED = 1_000_000
_MOST_PER_CALL = 1_000_000_000
# Long sums go this many terms at a time, whatever the cores, so that their rounding is always the same.
RUN = 8_192
# A Gram matrix of this width is worth sharing even among few terms, so its runs are shorter.
_WIDE, _WIDE_RUN = 512, 1_536
_WAITING_CELLS = 2**22


@dataclass(frozen=True)
class Threads:
    """The calling thread and `jobs - 1` others, and perhaps the `client` of a cluster."""

    jobs: int = 1
    pool: ThreadPoolExecutor | None = None
    client: Any = None

    def run(self, work: Callable[[Task], object], tasks: Iterable[Task]) -> None:
        """Call `work` on every task. After an error or an interrupt, no further task is started."""
        waiting = deque(tasks)

        def drain() -> None:
            """Take tasks until none is left. A failure leaves none for the other threads either."""
            try:
                while True:
                    try:
                        task = waiting.popleft()
                    except IndexError:
                        return
                    work(task)
            finally:
                waiting.clear()

        extra = min(self.jobs, len(waiting)) - 1
        others = [self.pool.submit(drain) for _ in range(extra)] if self.pool else []
        drain()
        for other in others:
            if not other.cancel():
                other.result()

    def split(self, items: int, cost: int) -> list[slice]:
        """Cut `items` things of `cost` multiply-adds each into runs that are worth a call."""
        total = items * cost
        parts = 1 if total < _LEAST_SHARED else self.jobs * -(-total // (self.jobs * _MOST_PER_CALL))
        size = max(1, -(-items // parts))
        return [slice(start, min(start + size, items)) for start in range(0, items, size)]

    def summed(
        self, term: Callable[[slice], Array], length: int, shape: tuple[int, int], run: int = RUN
    ) -> Array:
        """The sum of `term` over the `runs` of this length, in an order that `jobs` does not change."""
        total = np.zeros(shape)
        slices = runs(length, run)
        step = max(self.jobs, _WAITING_CELLS // max(total.size, 1))
        parts: dict[int, Array] = {}
        for start in range(0, len(slices), step):
            numbers = range(start, min(start + step, len(slices)))
            self.run(lambda number: parts.update({number: term(slices[number])}), numbers)
            for number in numbers:
                total += parts.pop(number)
        return total

    def assign(self, out: Array, values: Array) -> None:
        """`out[:] = values`, a few columns to each thread."""
        self.run(lambda run: assign(out[:, run], values[:, run]), self.split(out.shape[1], len(out)))

    def gram(self, rows: Array) -> Array:
        """`rows @ rows.T`, summed in an order that `jobs` does not change."""
        size = len(rows)
        run = RUN if size < _WIDE else _WIDE_RUN
        return self.summed(lambda run: rows[:, run] @ rows[:, run].T, rows.shape[1], (size, size), run)


_active: ContextVar[Threads | None] = ContextVar("threads", default=None)


def current() -> Threads:
    """The threads of the `working` block that this thread is in, or else this thread alone."""
    return _active.get() or Threads()


def runs(length: int, step: int = RUN) -> list[slice]:
    """Slices that cut `length` terms into runs of `step`."""
    return [slice(start, start + step) for start in range(0, length, step)]


def meanwhile(work: Callable[[], Outcome], jobs: int) -> Callable[[], Outcome]:
    """A call that gives the result of `work`, which starts at once if there are cores to share."""
    with executor(1) as pool:
        return work if jobs == 1 else pool.submit(work).result


@contextmanager
def working(jobs: int, client: Any = None) -> Iterator[Threads]:
    """Use at most `jobs` cores inside the block."""
    with executor(max(1, jobs - 1)) as pool:
        token = _active.set(threads := Threads(jobs, pool, client))
        try:
            yield threads
        finally:
            _active.reset(token)

"""Threads for compiled kernels, with BLAS held to one thread so that results do not depend on `jobs`."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ckdsl.workers import blas_threads

Task = TypeVar("Task")

# Multiply-adds. Less work than the first is not worth waking a thread; more than the second delays Ctrl-C.
_LEAST_SHARED = 1_000_000
_MOST_PER_CALL = 1_000_000_000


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
        parts = 1 if total < _LEAST_SHARED else max(self.jobs, total // _MOST_PER_CALL)
        size = max(1, -(-items // parts))
        return [slice(start, min(start + size, items)) for start in range(0, items, size)]


@contextmanager
def working(jobs: int, client: Any = None) -> Iterator[Threads]:
    """Use at most `jobs` cores inside the block."""
    with blas_threads(1), ThreadPoolExecutor(max(1, jobs - 1)) as pool:
        yield Threads(jobs, pool, client)

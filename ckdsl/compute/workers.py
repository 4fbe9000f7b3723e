"""Independent tasks on local cores or on a Dask cluster.

Tasks carry their own seeds, so where they run does not change what they return.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from ckdsl.compute import progress
from ckdsl.compute.arguments import is_whole
from ckdsl.compute.cluster import Cluster, connected
from ckdsl.errors import Error

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
# Smaller Gaussian blocks make many short BLAS calls, whose threads on a busy machine mostly wait.
THREADED_BLOCK = 1_000


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS has to be loaded before it can be limited.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Limit BLAS and OpenMP to `count` threads, until the returned context exits."""
    return _controller().limit(limits=count)


@contextmanager
def executor(count: int) -> Iterator[ThreadPoolExecutor]:
    """So many threads, with BLAS held to one. After Ctrl-C, nothing waits for the tasks that are running."""
    pool = ThreadPoolExecutor(count)
    try:
        with blas_threads(1):
            yield pool
    finally:
        pool.shutdown(wait=False)


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on `jobs` local cores, or on a cluster if there is a `client`."""

    jobs: int = 1
    client: Any = None

    def map(
        self,
        work: Callable[[Task], Outcome],
        tasks: Iterable[Task],
        total: int,
        stage: str,
        *,
        processes: bool = False,
    ) -> Iterator[Outcome]:
        """`work` of each task, in order. Threads suit compiled work, and `processes` interpreted work."""
        progress.report(stage, 0, total)
        for done, outcome in enumerate(self._outcomes(work, tasks, total, processes), 1):
            progress.report(stage, done, total)
            yield outcome

    def _outcomes(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task], total: int, processes: bool
    ) -> Iterator[Outcome]:
        if self.client is not None:
            cluster = Cluster(self.client)
            with cluster.watched():
                ahead = 2 * max(1, cluster.threads())
                yield from _in_order(partial(cluster.submit, work), tasks, ahead, cluster.result)
        elif self.jobs == 1 or total == 1:
            yield from map(work, tasks)
        elif processes:
            import joblib

            with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
                pool = joblib.Parallel(self.jobs, return_as="generator", batch_size=1)
                yield from pool(joblib.delayed(work)(task) for task in tasks)
        else:
            with executor(self.jobs) as threads:
                submit: Any = threads.submit
                yield from _in_order(partial(submit, work), tasks, 2 * self.jobs, Future.result)


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: int, result: Callable[[Any], Any]
) -> Iterator[Any]:
    """Few tasks are submitted ahead, which bounds memory and lets Ctrl-C stop the rest."""
    waiting: deque[Any] = deque()
    try:
        for task in tasks:
            waiting.append(submit(task))
            if len(waiting) >= ahead:
                yield result(waiting.popleft())
        while waiting:
            yield result(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()


def cores(jobs: int | None) -> int:
    """The number that `jobs` asks for: all of them if None."""
    if jobs is None or jobs == -1:
        import joblib

        return int(joblib.cpu_count())
    if not is_whole(jobs) or jobs < 1:
        raise Error(f"jobs must be a whole number of cores, at least 1, not {jobs!r}.")
    return int(jobs)


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """`jobs` local cores, and the cluster at `scheduler` if there is one."""
    jobs = cores(jobs)
    with blas_threads(min(jobs, cores(None))):
        if scheduler is None:
            yield Workers(jobs)
        else:
            with connected(scheduler) as client:
                yield Workers(jobs, client)

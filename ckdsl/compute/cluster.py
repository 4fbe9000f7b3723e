"""A Dask cluster, whose failures become errors that say what happened and where."""

from __future__ import annotations

import gc
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ckdsl.compute.warn import warn
from ckdsl.errors import DataError, Error

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2.0


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    client = _connect(address)
    # The client logs tracebacks while it tries to reach a scheduler that is gone.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()
        log.disabled = was_disabled


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Error("A scheduler needs Dask. In the ckdsl folder, run: pip install '.[cluster]'") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as problem:
        cause = str(problem)
    # If the half-made client were collected later, in the thread of the next one, it would block that one.
    gc.collect()
    raise Error(
        f"No Dask scheduler answers at '{address}' ({cause}). Check the address that 'dask scheduler' "
        f"printed."
    )


class Cluster:
    """Submits tasks through a Dask client, and waits for their results."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._idle = False
        self._address = client.scheduler.address if client.scheduler else "its address"

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Inside the block, dying workers and a lost scheduler become errors that say what to do."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker as problem:
            raise Error(
                f"Dask workers keep dying on one task, last the one at {problem.last_worker.address}. Look "
                "at its log; it may need more memory."
            ) from None
        except Exception as problem:
            # Once its scheduler is gone, a client fails in whichever way the next call happens to.
            if self._client.status == "running" and not isinstance(problem, CancelledError | CommClosedError):
                raise
            raise Error(
                f"The connection to the Dask scheduler at '{self._address}' was lost. Start the scheduler "
                "again, or run without it."
            ) from None

    def threads(self) -> int:
        """How many tasks can run at once. It warns whenever that falls to none."""
        threads = sum(self._client.nthreads().values())
        if not threads and not self._idle:
            warn(
                [
                    f"Waiting for workers: the Dask scheduler has none. Start one with: dask worker "
                    f"{self._address}"
                ]
            )
        self._idle = not threads
        return threads

    def submit(self, work: Callable[[Any], Any], task: Any) -> Any:
        """Start `work(task)` on a worker, and return its future."""
        return self._client.submit(_on_worker, work, task, pure=False)

    def result(self, future: Any) -> Any:
        """Wait for a future's result, with a warning if the cluster has no workers meanwhile."""
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
            if not future.done():
                self.threads()
        return future.result()


def _on_worker(work: Callable[[Any], Any], task: Any) -> Any:
    try:
        return work(task)
    except DataError as problem:
        from distributed import get_worker

        # The caller has already read this data, so the fault is in what this worker sees.
        raise DataError(
            f"The Dask worker at {get_worker().address} cannot read the data. {problem} Every worker needs "
            "the files at the same path."
        ) from None

"""Room on disk for matrices too large to hold: sized before the work starts, and removed however it ends."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ckdsl.compute import memory
from ckdsl.errors import Error

_active: ContextVar[Scratch | None] = ContextVar("scratch", default=None)
_temporary: set[Path] = set()


class Scratch(ExitStack):
    """A temporary folder that will hold a matrix, and as many copies as `copies` gives for its cells.

    If `shared`, a cluster's workers have to see it too. The folder is removed at the end of a `with` block.
    """

    def __init__(
        self, parent: str | os.PathLike[str] | None, copies: Callable[[int], int], shared: bool
    ) -> None:
        super().__init__()
        self._stated = parent if parent is not None else os.environ.get("CKDSL_SCRATCH") or None
        self._copies = copies
        self._shared = shared
        self._folder = ""
        if self._stated is not None and not Path(self._stated).expanduser().is_dir():
            raise Error(f"The scratch folder {self._stated} does not exist. Make it, or name another.")

    def files(self) -> set[Path]:
        """The files that the folder holds."""
        return set(Path(self._folder).iterdir()) if self._folder else set()

    def open(self, size: int, cells: int, data: Path) -> bool:
        """Make sure of room for matrices of `size` bytes. False if they had better stay in memory."""
        # The workers are known to see the data's folder.
        beside = self._shared and os.access(data.parent, os.W_OK)
        parent = (
            Path(self._stated or (data.parent if beside else tempfile.gettempdir())).expanduser().absolute()
        )
        matrices = 1 + self._copies(cells)
        needed, free = size * matrices, shutil.disk_usage(parent).free
        if needed > free:
            if self._stated is None and cells * matrices < memory.available() / 2:
                return False
            raise Error(
                f"The genotypes and their knockoffs need {needed / 1e9:,.2f} GB of scratch space, and "
                f"{parent} has {free / 1e9:,.2f} GB free. Make room, use fewer copies, or name another "
                "folder with --scratch."
            )
        if not self._folder:
            with writing(parent):
                self._folder = tempfile.mkdtemp(prefix="ckdsl-scratch-", dir=parent)
            self.enter_context(temporary(Path(self._folder)))
        return True

    def file(self, size: int) -> str:
        """The path of a new file of `size` zero bytes in the folder."""
        with writing(self._folder):
            handle, path = tempfile.mkstemp(dir=self._folder)
            with open(handle, "wb") as stream:
                stream.truncate(size)
        return path


@contextmanager
def writing(place: str | Path) -> Iterator[None]:
    """Inside the block, a failure to write at `place` becomes an error that says what to do."""
    try:
        yield
    except OSError as problem:
        raise Error(
            f"Scratch files cannot be written at {place}: {problem.strerror}. Make room, or name another "
            "folder with --scratch. On a cluster, every worker must see it at the same path."
        ) from None


@contextmanager
def using(
    parent: str | os.PathLike[str] | None,
    scheduler: str | None = None,
    copies: Callable[[int], int] = lambda cells: 0,
) -> Iterator[None]:
    """Inside the block, large genotype matrices go to disk. Nothing that refers to them may outlive it."""
    with Scratch(parent, copies, shared=scheduler is not None) as room:
        token = _active.set(room)
        try:
            yield
        finally:
            _active.reset(token)


@contextmanager
def reclaimed() -> Iterator[None]:
    """The scratch files that are made inside the block are removed at its end."""
    room = current()
    before = room.files() if room else set()
    yield
    for path in room.files() - before if room else ():
        path.unlink()


def current() -> Scratch | None:
    """The scratch space of the `using` block that this thread is in, if any."""
    return _active.get()


@contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """Whatever file or folder is at `path` is removed at the end of the block, or by `discard_all`."""
    _temporary.add(path)
    try:
        yield path
    finally:
        _discard(path)


def discard_all() -> None:
    """Remove all that is `temporary`, for an exit that will not unwind."""
    for path in list(_temporary):
        _discard(path)


def _discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
    _temporary.discard(path)

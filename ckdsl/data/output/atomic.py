"""Output that appears whole or not at all."""

from __future__ import annotations

import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ckdsl.compute import scratch
from ckdsl.data.files import PathLike, is_input
from ckdsl.errors import DataError, printable

_UNFINISHED = re.compile(r"\.[0-9a-f]{8}\.")


def check_target(path: PathLike, overwrite: bool, directory: bool) -> None:
    """Fail now if writing this file or folder would fail after the work is done."""
    shown = printable(str(path))
    with _writing(path):
        target = resolved(path)
        if is_input(target):
            raise DataError(f"'{shown}' is one of the input files. Write the output under another name.")
        if target.exists():
            if directory and not target.is_dir():
                raise DataError(f"'{shown}' is a file, but the output is a folder. Choose another name.")
            if not directory and not target.is_file():
                kind = "a folder" if target.is_dir() else "not an ordinary file"
                raise DataError(f"'{shown}' is {kind}, but the output is a file. Choose another name.")
            if not overwrite and (not directory or _holds_output(target)):
                raise DataError(
                    f"'{shown}' already exists. Choose another name, or overwrite it with --force "
                    "(overwrite=True in Python)."
                )
        home = next(place for place in ([target] if directory else []) + [*target.parents] if place.exists())
        if not home.is_dir() or not os.access(home, os.W_OK | os.X_OK):
            cause = "is read-only" if home.is_dir() else "is a file, not a folder"
            raise DataError(
                f"Cannot write '{shown}': '{printable(str(home))}' {cause}. Choose another place."
            )


def _holds_output(folder: Path) -> bool:
    """Whether it has anything but what a killed run was writing."""
    return not all(_UNFINISHED.match(entry.name) for entry in folder.iterdir())


@contextmanager
def atomic_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """A temporary path with the same ending, which becomes `path` if the block completes."""
    check_target(path, overwrite, directory=False)
    target = resolved(path)
    with _writing(path), scratch.temporary(target.with_name(_hidden(Path(path).name))) as temporary:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        # Long work leaves time for another run to have taken the name.
        check_target(path, overwrite, directory=False)
        temporary.replace(target)


@contextmanager
def atomic_directory(path: PathLike, overwrite: bool, earlier: Iterable[str] = ()) -> Iterator[Path]:
    """A temporary folder whose files move to `path` if the block completes.

    The files there that are named as `earlier` output then go, and any others stay.
    """
    check_target(path, overwrite, directory=True)
    target = resolved(path)
    # An existing folder may be a mount point, or the only place that the user can write to.
    home = target if target.is_dir() else target.parent
    with _writing(path), scratch.temporary(home / _hidden(target.name)) as temporary:
        temporary.mkdir(parents=True)
        yield temporary
        if not target.exists():
            temporary.rename(target)
            return
        moves = {
            file: target / file.relative_to(temporary) for file in temporary.rglob("*") if file.is_file()
        }
        for destination in moves.values():
            check_target(destination, overwrite, directory=False)
        for stale in (target / name for name in earlier):
            if stale.is_file() and stale not in moves.values() and not is_input(stale):
                stale.unlink()
        for file, destination in moves.items():
            destination.parent.mkdir(parents=True, exist_ok=True)
            file.replace(destination)


def resolved(path: PathLike) -> Path:
    """The absolute path, through links, so that a link's file is replaced and not the link."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _hidden(name: str) -> str:
    return f".{secrets.token_hex(4)}.{name[-60:]}"


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"Cannot write '{printable(str(path))}': {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        ) from error

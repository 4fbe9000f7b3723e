"""Files as bytes: finding, unpacking and hashing them. Imports nothing heavy."""

from __future__ import annotations

import hashlib
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO

from ckdsl.data.genotypes.endings import genotype_files
from ckdsl.errors import DataError, count, did_you_mean, listing, printable

PathLike = str | os.PathLike[str]

_PACKED = (".gz", ".bgz", ".bz2", ".xz", ".zip", ".zst")
# Genotypes and sparse counts, the most repetitive of real tables, pack to about a hundredth of their size.
# Whatever unpacks to more than both of these would only exhaust the memory.
_MOST_UNPACKED, _MOST_PACKING = 250_000_000, 200
CHECK_THE_FILE = "Check that the file is complete and that its ending matches its format."
PARQUET = (".parquet", ".pq")

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


def label_of(path: PathLike) -> str:
    """What messages call a file."""
    return printable(Path(path).name)


def relative_path(path: PathLike, folder: PathLike) -> str | None:
    """The way from `folder` to `path`, with forward slashes. None if they are on different drives."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return None


def extension(path: PathLike) -> str:
    """The ending that tells the format: `.csv` for `A.CSV.gz`."""
    name = Path(Path(path).name.lower())
    return Path(name.stem).suffix if name.suffix in _PACKED else name.suffix


@contextmanager
def taking_memory(path: PathLike) -> Iterator[None]:
    """Name the file if the memory runs out inside the block."""
    try:
        yield
    except MemoryError:
        raise DataError(
            f"The machine ran out of memory in reading {label_of(path)}. Keep only the columns that are "
            "needed, or save a table as Parquet and genotypes as PLINK's files."
        ) from None


@contextmanager
def reading(path: PathLike, form: str, remedy: str = CHECK_THE_FILE) -> Iterator[None]:
    """Blame the file for whatever a format's library raises: they share no error type."""
    try:
        with taking_memory(path):
            yield
    except DataError:
        raise
    except PermissionError:
        raise DataError(f"{label_of(path)} cannot be read: permission denied. Check who owns it.") from None
    except Exception as error:
        raise DataError(
            f"{label_of(path)} cannot be read as {form}: {printable(str(error)[:200]).rstrip('. ')}. {remedy}"
        ) from error


def optional_library(name: str, path: PathLike, *, extra: str = "", converter: str = "") -> ModuleType:
    """The library that reads a file. An `extra` of the package installs it, or a `converter` avoids it."""
    try:
        return import_module(name)
    except ImportError:
        remedy = (
            f"the extra '{extra}'. In the ckdsl folder, run: pip install '.[{extra}]' (or anywhere: pip "
            f"install {name})"
            if extra
            else f"the {name} package. Install it with `pip install {name}`, or convert the file with "
            f"`{converter}`."
        )
        raise DataError(f"Reading {label_of(path)} needs {remedy}") from None


@contextmanager
def guarding(paths: Iterable[PathLike]) -> Iterator[None]:
    """Inside the block, these inputs and any file that is read there are no place for output."""
    files = {file for path in paths for file in file_set(Path(os.path.expanduser(path)))}
    token = _inputs.set(files.union(_inputs.get() or ()))
    try:
        yield
    finally:
        _inputs.reset(token)


def is_input(path: Path) -> bool:
    """Whether this file, under any of its names, is one that the current `guarding` block guards."""
    return path.is_file() and any(file.is_file() and file.samefile(path) for file in _inputs.get() or ())


def existing(path: PathLike) -> Path:
    """`path`, once it is known to be a file."""
    file = Path(os.path.expanduser(path))
    shown = printable(str(path)[:300])
    if os.path.isdir(file):
        raise DataError(f"'{shown}' is a folder, not a file. Name a file in it.")
    if not os.path.exists(file):
        try:
            hint = did_you_mean(file.name[:300], os.listdir(file.parent))
        except (OSError, ValueError):
            hint = ""
        raise DataError(f"The file '{shown}' does not exist.{printable(hint) or ' Check the path.'}")
    if (inputs := _inputs.get()) is not None:
        inputs.add(file)
    return file


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if its first bytes say that it is compressed."""
    from xopen import xopen

    with reading(path, "a file"):
        packed = io.BytesIO(raw := existing(path).read_bytes())
    with reading(path, "a compressed file"):
        stream = _only_member(packed, path) if raw.startswith(b"PK\3\4") else xopen(packed, "rb", threads=0)
        if stream is packed:
            return raw
        unpacked = io.BytesIO()
        while unpacked.write(stream.read(1 << 22)):
            require_unpackable(path, unpacked.tell(), packed.tell())
        return unpacked.getvalue()


def require_unpackable(path: PathLike, unpacked: int, packed: int) -> None:
    """Refuse a file of which `packed` bytes stand for far more `unpacked` ones than those of data do."""
    if unpacked > max(_MOST_UNPACKED, _MOST_PACKING * packed):
        raise DataError(
            f"{label_of(path)} unpacks to over {_MOST_UNPACKED // 10**6} MB and over {_MOST_PACKING} times "
            "its size, which is the limit. If it is a real table, unpack it yourself, or save it as Parquet."
        )


def _only_member(packed: io.BytesIO, path: PathLike) -> IO[bytes]:
    archive = zipfile.ZipFile(packed)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
    if len(names) != 1:
        raise DataError(
            f"{label_of(path)} holds {count(len(names), 'file')} ({printable(listing(names))}). "
            "Unpack it and name the one to read. If it is a workbook, give it the ending .xlsx."
        )
    return archive.open(names[0])


def is_partitioned(path: PathLike) -> bool:
    """Whether this is a folder that holds one Parquet table."""
    folder = Path(os.path.expanduser(path))
    if not os.path.isdir(folder):
        return False
    return extension(folder) in PARQUET or any(extension(file) in PARQUET for file in folder.glob("*=*/**/*"))


def file_set(path: Path) -> list[Path]:
    """All the files that `path` stands for: three for PLINK, and the parts of a Parquet folder."""
    if files := genotype_files(path):
        return files
    if not is_partitioned(path):
        return [path]
    # Writers leave marks such as _SUCCESS and .crc files among the parts, and some give the parts no ending.
    parts = [file for file in path.rglob("*") if file.is_file() and extension(file) in (*PARQUET, "")]
    steps = {file: file.relative_to(path).parts for file in parts}
    visible = [file for file in parts if all("=" in step or step[0] not in "._" for step in steps[file])]
    return sorted(
        visible,
        key=lambda file: (
            [re.sub("[0-9]+", lambda n: n[0].zfill(20), step) for step in steps[file]] + [file.name]
        ),
    )


def checksum(path: PathLike) -> str:
    """SHA-256 of a file's bytes; for PLINK, of its three files in turn; for a folder, with their names."""
    digest, path = hashlib.sha256(), os.path.expanduser(path)
    for file in file_set(Path(path)):
        if os.path.isdir(path):
            digest.update(os.fsencode(file.relative_to(path).as_posix()) + b"\0")
        with reading(file, "a file"), existing(file).open("rb") as stream:
            while chunk := stream.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()

"""Files as bytes: finding, unpacking and hashing them. Imports nothing heavy."""

from __future__ import annotations

import hashlib
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ckdsl.data.genotypes.endings import genotype_files
from ckdsl.errors import DataError, count, did_you_mean, listing, printable

PathLike = str | os.PathLike[str]

_PACKED = (".gz", ".bgz", ".bz2", ".xz", ".zip", ".zst")
# How each kind of compressed file begins, by the standard module that unpacks it.
_MAGIC = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh.(1AY&SY|\x17rE8P\x90)", "lzma": rb"\xfd7zXZ\0"}
PARQUET = (".parquet", ".pq")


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
def reading(path: PathLike, form: str) -> Iterator[None]:
    """Blame the file for whatever a format's library raises: they share no error type."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except PermissionError:
        raise DataError(f"{label_of(path)} cannot be read: permission denied. Check who owns it.") from None
    except Exception as error:
        raise DataError(
            f"{label_of(path)} cannot be read as {form}: {printable(str(error)[:200]).rstrip('. ')}. "
            "Check that the file is complete and that its ending matches its format."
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
    return file


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if its first bytes say that it is compressed."""
    file = existing(path)
    with reading(file, "a file"):
        raw = file.read_bytes()
    with reading(file, "a compressed file"):
        for library, magic in _MAGIC.items():
            if re.match(magic, raw):
                return import_module(library).decompress(raw)
        if raw.startswith(b"\x28\xb5\x2f\xfd"):
            import pyarrow as pa

            return pa.input_stream(pa.py_buffer(raw), compression="zstd").read()
        return _only_member(raw, file) if raw.startswith(b"PK\x03\x04") else raw


def _only_member(raw: bytes, file: Path) -> bytes:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if "[Content_Types].xml" in names:
            raise DataError(
                f"{label_of(file)} is an Office document, not text. "
                "If it is a workbook, give it the ending .xlsx."
            )
        if len(names) != 1:
            raise DataError(
                f"{label_of(file)} holds {count(len(names), 'file')} ({printable(listing(names))}). "
                "Unpack it and name the one to read."
            )
        return archive.read(names[0])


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

"""Where compiled kernels and derived densities are kept between runs, and what they are keyed on."""

from __future__ import annotations

import hashlib
import os
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from ckdsl import __version__

_PACKAGE = Path(__file__).parents[1]
_OWN = _PACKAGE / "__pycache__"


def source_digest() -> str:
    """Of the version and all the source: numba alone would miss an upgrade of what a kernel calls."""
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")) if _OWN not in path.parents)
    return hashlib.sha256(b"".join([__version__.encode(), *sources])).hexdigest()[:20]


@cache
def cache_folder() -> Path | None:
    """A folder for what this very source has made, in the first place that can be written, if any."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ckdsl")
    for parent in filter(None, [*map(os.environ.get, ("CKDSL_CACHE_DIR", "NUMBA_CACHE_DIR")), _OWN, users]):
        with suppress(OSError, RuntimeError):
            folder = Path(parent).expanduser() / f"kernels-{source_digest()}"
            # Only this installation uses its own folder, so anything else there is of an earlier source.
            for stale in set(_OWN.glob("kernels-*")) - {folder} if parent == _OWN else ():
                shutil.rmtree(stale, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None

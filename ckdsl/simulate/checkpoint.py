"""A study's finished replicates, one JSON line each, so that it can resume after an interruption."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ckdsl import __version__
from ckdsl.compute.warn import warn
from ckdsl.errors import DataError

FORMAT = 1
# What a header means that was written before it had these keys.
_IMPLIED = {"version": "0.2.0 or earlier"}
_IMPLIED_IN_A_CALIBRATION = {"method": "knockoffs", "min_w": 0.0, "dominance": False}
_TO_READ = "ckdsl.load_replicates reads what it holds."


class Checkpoint:
    """The file of a study, with the `header` and the `records` that it held when it was opened.

    The first line describes the study, and names the version of ckdsl that began it. Only that version adds
    to the file, since another may choose or draw differently. A last line cut short by an interruption is
    dropped.
    """

    def __init__(self, path: str | os.PathLike[str], *, overwrite: bool) -> None:
        self._path = Path(os.path.expanduser(path))
        self.header: dict[str, Any] | None = None
        self.records: list[dict[str, Any]] = []
        self._complete_bytes = 0
        try:
            content = self._path.read_bytes() if self._path.exists() and not overwrite else b""
            self._complete_bytes = content.rfind(b"\n") + 1
            if content:
                header, *self.records = map(json.loads, content[: self._complete_bytes].splitlines())
                if not isinstance(header, dict) or header.pop("ckdsl_study") != FORMAT:
                    raise ValueError
                self.header = _IMPLIED | (_IMPLIED_IN_A_CALIBRATION if "explained" in header else {}) | header
        except (KeyError, OSError, ValueError):
            raise DataError(f"{path} is not the checkpoint of a ckdsl study. Check the path.") from None

    def begin(self, setting: dict[str, Any], *, adding: bool) -> None:
        """Start the file, or check that it is of a study with this `setting`.

        With `adding`, the study lacks replicates, and the file is made ready for them.
        """
        if self.header is None:
            self._write({"ckdsl_study": FORMAT, "version": __version__, **setting}, "w")
            return
        stored, version = self.header, self.header["version"]
        # Another version may have had fewer settings.
        compared = [key for key in setting if key in stored or version == __version__]
        if different := [_named(key, stored.get(key)) for key in compared if setting[key] != stored.get(key)]:
            raise DataError(
                f"{self._path} holds a study with another {' and '.join(different)}. Use the same settings "
                f"to resume it, or another place to start afresh. {_TO_READ}"
            )
        if version != __version__:
            made = f"The replicates in {self._path} were made by ckdsl {version}, and this is {__version__}"
            if adding:
                raise DataError(
                    f"{made}, so no more can be added to them. Ask only for those that it has, or use "
                    f"another place to start afresh. {_TO_READ}"
                )
            warn([f"{made}. They measure that version, with its own defaults."])
        elif adding:
            os.truncate(self._path, self._complete_bytes)

    def add(self, record: dict[str, Any]) -> None:
        """Append a finished replicate."""
        self._write(record, "a")

    def _write(self, line: dict[str, Any], mode: str) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open(mode, encoding="utf-8") as file:
                file.write(json.dumps(line) + "\n")
        except OSError as problem:
            raise DataError(f"Cannot write {self._path}: {problem.strerror}. Choose another place.") from None


def _named(key: str, stored: Any) -> str:
    """A setting's name, with its `stored` value unless that is a checksum."""
    return key if key in ("model", "data") else f"{key} (it has {json.dumps(stored)})"

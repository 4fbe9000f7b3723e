"""A summary's file, which docs/summaries.md describes."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.data import read_text
from ckdsl.data.files import PathLike, extension, label_of
from ckdsl.errors import DataError
from ckdsl.responses import KINDS
from ckdsl.summaries.sums import CURVE, LABEL, LINE, CodedColumn, SiteChecks, SiteFinding, SiteSums

FORMAT, KIND, ENDING = 1, "ckdsl summary", ".json"
# An eigenvalue of a correlation matrix may fall this far below 0, as a share of the largest, through the
# rounding of single precision.
_ROUNDING = 1e-7
_AGAIN = "Ask its site for the file again, as 'ckdsl summarise' wrote it."


def is_summary(item: Any) -> bool:
    """Whether something that was passed as data is a summary, or has the name of one's file."""
    return isinstance(item, SiteSums) or (isinstance(item, str | os.PathLike) and extension(item) == ENDING)


def as_stored(sums: SiteSums) -> dict[str, Any]:
    """What the file holds. The `path` is no part of it."""
    plain = CodedColumn("", None)
    stored = {
        "kind": KIND,
        "format": FORMAT,
        "version": sums.version,
        "rests_on": sums.rests_on,
        "rows": sums.rows,
        "gaps": sums.gaps,
        "filtered_on": sums.filtered_on,
        "left_out": sums.left_out,
        "response": sums.response,
        "checks": sums.checks and asdict(sums.checks),
        "columns": [
            {"name": column.name, "role": column.role, "shape": column.shape}
            | {key: value for key, value in vars(column).items() if value != getattr(plain, key)}
            for column in sums.columns
        ],
        "means": None if sums.means is None else sums.means.tolist(),
        "deviations": sums.deviations.tolist(),
        "correlations": [row[:i].tolist() for i, row in enumerate(sums.correlations)],
    }
    return json.loads(json.dumps(stored | {"sha256": _digest(stored)}))


def as_text(sums: SiteSums) -> str:
    """The file's text. Each column and each row of the matrix has a line, so that a person can review it."""

    def written(key: str, value: Any) -> str:
        lines = value if key in ("columns", "correlations") else [value]
        text = ",\n  ".join(json.dumps(line, allow_nan=False) for line in lines)
        return f' "{key}": [\n  {text}\n ]' if lines is value else f' "{key}": {text}'

    return "{\n" + ",\n".join(written(*item) for item in as_stored(sums).items()) + "\n}\n"


def _digest(stored: dict[str, Any]) -> str:
    """That of the content, whatever the spacing, the order of the keys, and the spelling of the numbers."""
    content = {key: value for key, value in stored.items() if key != "sha256"}
    canonical = json.dumps(json.loads(json.dumps(content), parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def read_sums(path: PathLike) -> SiteSums:
    """The summary in a file, once it is known to be whole and to be the sums of some rows."""
    label, text = label_of(path), read_text(path)
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as problem:
        raise DataError(
            f"{label}, line {problem.lineno}: this is not JSON ({problem.msg}), so the summary is damaged or "
            f"cut short. {_AGAIN}"
        ) from None
    except (RecursionError, ValueError):
        stored = None
    if not isinstance(stored, dict) or stored.get("kind") != KIND:
        raise DataError(
            f"{label} is not a summary. Give a file that 'ckdsl summarise' wrote, or the rows as a table, "
            "such as CSV or Parquet."
        )
    if isinstance(version := stored.get("format"), int) and version > FORMAT:
        raise DataError(f"{label} has format {version}, and this ckdsl reads up to {FORMAT}. Upgrade ckdsl.")
    if stored.get("sha256") != _digest(stored):
        raise DataError(
            f"{label} is damaged, or was edited: its content does not match its checksum. {_AGAIN}"
        )
    try:
        sums = _from_stored(stored, Path(os.path.realpath(os.path.expanduser(path))))
    except (AttributeError, KeyError, TypeError, ValueError) as problem:
        lack = f"it has no value for {problem}" if isinstance(problem, KeyError) else problem
        raise DataError(f"{label} is not a complete summary: {lack}. {_AGAIN}") from None
    if cause := impossibility(sums.correlations, sums.rows):
        raise DataError(f"{label}: no rows could have these sums, as {cause}. {_AGAIN}")
    return sums


def _from_stored(stored: dict[str, Any], path: Path) -> SiteSums:
    columns = tuple(map(_column, stored["columns"]))
    size = sum(column.size for column in columns)
    if [len(row) for row in stored["correlations"]] != list(range(size)):
        raise ValueError(f"its correlations are not the lower triangle of its {size:,} features")
    lower = np.zeros((size, size))
    for i, row in enumerate(stored["correlations"]):
        lower[i, :i] = _numbers(row, i, "correlations")
    checks, response = stored["checks"], stored["response"]
    if response is not None:
        if response["kind"] not in KINDS or response["name"] != columns[-1].name:
            raise ValueError("its response is not its last column, or is of no known kind")
        levels = response["levels"]
        response = response | {"inferred": bool(response["inferred"]), "levels": levels and list(levels)}
    sums = SiteSums(
        rows=int(stored["rows"]),
        columns=columns,
        means=None if stored["means"] is None else _numbers(stored["means"], size, "means"),
        deviations=_numbers(stored["deviations"], size, "deviations"),
        correlations=lower + lower.T + np.eye(size),
        version=str(stored["version"]),
        rests_on=stored["rests_on"],
        response=response,
        checks=None if checks is None else _checks(checks),
        gaps=bool(stored["gaps"]),
        filtered_on=tuple(stored["filtered_on"]),
        left_out=tuple(stored["left_out"]),
        path=path,
    )
    if (sums.deviations < 0).any():
        raise ValueError("a standard deviation is negative")
    return sums


def _checks(stored: dict[str, Any]) -> SiteChecks:
    texts = ([str(each[key]) for key in ("kind", "message", "suggestion")] for each in stored["findings"])
    additive = None if stored["additive"] is None else float(stored["additive"])
    return SiteChecks(int(stored["rows"]), tuple(SiteFinding(*each) for each in texts), additive)


def _column(stored: dict[str, Any]) -> CodedColumn:
    """A later release may have stored more keys."""
    values: dict[str, Any] = {}
    for key, usual in vars(CodedColumn("", None)).items():
        if key in stored:
            values[key] = value = tuple(stored[key]) if isinstance(stored[key], list) else stored[key]
            if not isinstance(value, str | None if usual is None else type(usual)):
                raise ValueError(f"a column has {value!r} for its {key}")
    column = CodedColumn(**values)
    if column.shape not in (LINE, CURVE, LABEL) or not (np.diff(column.knots) > 0).all():
        raise ValueError(f"the column '{column.name}' has an unknown shape, or knots that do not rise")
    return column


def _numbers(values: list[Any], size: int, name: str) -> Array:
    numbers = np.array(values, float)
    if numbers.shape != (size,) or not np.isfinite(numbers).all():
        raise ValueError(f"its {name} are not {size:,} finite numbers")
    return numbers


def impossibility(correlations: Array, rows: int) -> str | None:
    """Why so many `rows` cannot have these `correlations`, if they cannot."""
    sizes = np.linalg.eigvalsh(correlations)
    if sizes[0] < -_ROUNDING * sizes[-1]:
        return f"a combination of the columns would have a negative variance ({sizes[0]:.2g})"
    if (rank := int((sizes > _ROUNDING * sizes[-1]).sum())) >= rows:
        return f"the matrix has rank {rank:,}, which takes more than {rows:,} rows"
    return None

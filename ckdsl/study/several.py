"""The responses that a study is of: those that the model names, or the columns of a `y` from Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ckdsl.data.tables.frames import as_pandas
from ckdsl.errors import DataError, listing
from ckdsl.language.spec import ResponseSpec, Spec
from ckdsl.language.syntax import Word

# A column with no more values than this may be an event's codes, such as censored, dead and transplanted.
_MOST_EVENT_CODES = 5


class Asked(NamedTuple):
    """A response's `statement`, if any, and the values passed as `y`. One of several has a `name`."""

    statement: ResponseSpec | None
    y: Any = None
    name: str | None = None


def asked_of(spec: Spec, stated: Sequence[ResponseSpec], y: Any) -> list[Asked]:
    """Each response of a study. A `y` takes the place of all that the model has `stated`."""
    if y is None:
        return [Asked(statement) for statement in stated] or [Asked(None)]
    by_name = {statement.name: statement for statement in stated}
    # A kind that the model gives all its responses is that of any other.
    for_all = stated[0] if len(spec.responses) == 1 else None
    if (frame := _several(y, list(by_name), for_all)) is None:
        return [Asked(by_name.get(getattr(y, "name", ""), for_all), y)]
    names = list(map(str, frame.columns))
    if len(set(names)) < len(names):
        raise DataError(f"The columns of y ({listing(names)}) must each have a name of their own.")
    asked = []
    for name, (_, cells) in zip(names, frame.items(), strict=True):
        word = Word(spec.parts[0].law.span, name)
        statement = by_name.get(name) or (replace(for_all, column=word) if for_all else ResponseSpec(word))
        # Only a frame of pandas is matched by its index.
        asked.append(Asked(statement, cells if isinstance(y, pd.DataFrame) else cells.array, name))
    return asked


def _several(y: Any, stated: Sequence[str], for_all: ResponseSpec | None) -> pd.DataFrame | None:
    """`y` with a name for each column, if those are several responses. An array takes the `stated` names."""
    frame = as_pandas(y)
    if isinstance(frame, np.ndarray) and frame.ndim == 2:
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] < 2:
        return None
    if not all(isinstance(name, str) for name in frame):
        return frame.set_axis(list(stated), axis=1) if len(stated) == frame.shape[1] else None
    if len(stated) > 1 and set(frame) <= set(stated):
        return frame
    if for_all and for_all.kind:
        return frame if for_all.kind.columns == 1 else None
    return None if _time_and_event(frame) else frame


def _time_and_event(frame: pd.DataFrame) -> bool:
    """Whether two columns could be those, in either order."""
    if frame.shape[1] != 2:
        return False
    event, time = sorted((cells for _, cells in frame.items()), key=pd.Series.nunique)
    times = pd.to_numeric(time, errors="coerce")
    return bool(event.nunique() <= _MOST_EVENT_CODES and times.nunique() > 2 and times.min() >= 0)

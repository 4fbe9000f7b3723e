"""Which column is the response, where the user has not said."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import pandas as pd

from ckdsl.authoring.endpoints import FEW_VALUES, Endpoints

_RESPONSES = ("y", "response", "outcome", "target", "label", "class", "pheno(type)?1?", "trait")
_WEAKER = ("diagnosis", "status", "case", "n?_?cases")


def guess_response(
    names: Sequence[str], column: Callable[[str], pd.Series], beside_markers: bool
) -> str | None:
    """A column with a response's name, a time to an event, or else the only column unlike the rest."""

    def named(patterns: Sequence[str]) -> str | None:
        return next(
            (name for pattern in patterns for name in names if re.fullmatch(pattern, name, re.I)), None
        )

    timed = Endpoints(None, names, column).of_response()
    if guess := named(_RESPONSES) or (timed and timed.time) or named(_WEAKER):
        return guess
    if beside_markers or len(names) < 3:
        return names[0] if beside_markers and len(names) == 1 else None
    traits: tuple[Callable[[str], object], ...] = (
        lambda name: re.sub(r"\d.*", "", name),
        lambda name: column(name).dtype == float and column(name).nunique() > FEW_VALUES,
    )
    for trait in traits:
        values = list(map(trait, names))
        common = Counter(values).most_common(1)[0][0]
        if len(odd := [name for name, value in zip(names, values, strict=True) if value != common]) == 1:
            return odd[0]
    return None

"""The response's sisters: other drugs, yields or traits that were measured with it, and are kept with it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckdsl.authoring.endpoints import FEW_VALUES
from ckdsl.authoring.survey import Survey
from ckdsl.diagnostics.rows import words_of

# What is known of a person or a sample beforehand, and so is no outcome, whichever file it is in.
_BACKGROUND = re.compile(
    r"age.*|sex|gender|(fe)?male|bmi|height|weight|race|ethnic.*|smok.*|site|cent(er|re)|batch|plate|cohort|"
    r"pc\d+|year|dose|treat(ment)?|trt|arm|baseline.*|educ.*|income"
)
_OF_OUTCOMES = re.compile(r"(response|outcome|endpoint|target|trait|drug|yield)s?|y")
_EARLIER = {"pre", "baseline", "base", "before", "prior", "0"}
_FEW_AMONG = 0.05  # Measurements that are under this share of a table of states are a block of their own.
_MOST_SISTERS = 20  # One gene among more, which are most of the columns, is to be explained by the others.
_SAME_SCALE = 4  # Measurements of one kind have spreads within this factor, and means within so many spreads.


def sisters(survey: Survey) -> Iterator[tuple[str, str]]:
    """Each with the evidence. Their own values are compared with the response's, but never row by row."""
    response, cells = survey.response, survey.cells
    if response is None:
        return
    source, own = survey.dataset.holder(response).source, survey.response_cells
    beside = [name for name in cells if name in source.position]
    place = f"beside it in {source.path.name if source.path else 'its table'}"
    if together := len(beside) == len(cells):
        beside, place = _measured_among_states(survey), "among columns of another kind"
    others = [name for name in beside if not known_before(name)]
    kindred = [name for name in others if _same_kind(own, cells[name])]
    stem = words_of(response)[:1]
    named = [
        name for name in kindred if family_of(name) == family_of(response) != "" or words_of(name)[:1] == stem
    ]
    if len(named) > max(len(cells) / 2, _MOST_SISTERS):
        return
    yield from ((name, f"named like {response}, {place}") for name in named)
    # Columns such as x1, x2 and x3 are a family of their own.
    families = Counter(map(family_of, others))
    others = [name for name in others if not family_of(name) or families[family_of(name)] == 1]
    if source.path and not together and any(map(_OF_OUTCOMES.fullmatch, words_of(source.path.stem))):
        yield from ((name, f"beside {response} in {source.path.name}") for name in others)
    elif kindred == beside and all(_same_scale(own, cells[name]) for name in kindred):
        yield from ((name, f"on the scale of {response}, {place}") for name in others)


def _measured_among_states(survey: Survey) -> list[str]:
    """The few measurements, if there are two or more, in a table of many flags such as mutations."""
    measured: list[str] = []
    for name, cells in survey.cells.items():
        if cells.dtype == float and cells.nunique() > FEW_VALUES:
            measured.append(name)
            if len(measured) > _FEW_AMONG * len(survey.cells):
                return []
    return measured if len(measured) > 1 else []


def known_before(name: str) -> bool:
    """Whether it names what is known of a person or a sample beforehand."""
    words = words_of(name)
    return bool(_BACKGROUND.fullmatch("".join(words)) or _EARLIER & set(words))


def family_of(name: str) -> str:
    """The name without the number or the letter that ends it: drug for drugA. Empty if it has neither."""
    return match[1].lower() if (match := re.fullmatch(r"(.*?\D)([1-9]\d*|(?<=[a-z_.])[A-Z])", name)) else ""


def _same_kind(first: pd.Series, second: pd.Series) -> bool:
    """Whether both are measurements, or both have the same classes."""
    if min(first.nunique(), second.nunique()) > FEW_VALUES:
        return first.dtype == float and second.dtype == float
    return set(first.dropna()) == set(second.dropna())


def _same_scale(first: pd.Series, second: pd.Series) -> bool:
    if first.dtype != float:
        return True
    if min(first.min(), second.min()) >= 0 and min(first.skew(), second.skew()) > 1:
        first, second = (np.log(cells[cells > 0]) for cells in (first, second))
    narrow, wide = sorted([first.std(), second.std()])
    return bool(wide < _SAME_SCALE * narrow and abs(first.mean() - second.mean()) < _SAME_SCALE * wide)

"""The choice of the regression: the fullest that the rows can bear."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ckdsl.design.gaps import predicted_gaps
from ckdsl.design.splines import FREEDOM
from ckdsl.design.terms import Variable, terms_of
from ckdsl.effects.fitting import ColumnFit, Noisiness, regress
from ckdsl.responses import Response

# These bound the time and memory of what is only a companion to the selection. They are the multiply-adds of
# a Gram matrix up to which the columns that were not selected get curves, and up to which they are in the
# regression at all; the most features and cells of any design; and the most levels with effects of their own.
_CHEAP, _AFFORDABLE, _MOST_FEATURES, _MOST_CELLS, _ALL_LEVELS = 4e9, 1e11, 2_500, 1e8, 2_000
# Where the rows cannot bear every level, a label keeps so many, and the rest are pooled.
_FEW_LEVELS = 10


@dataclass(frozen=True)
class EffectModel:
    """The columns of a regression: the `confounders`, the `selected` ones, and the `others` that were tested.

    Each number's spline has its `most_freedom`. The model is `full` if it has all the columns that were
    tested, so that the selection had no part in choosing it. If `one_by_one`, each selected column has a
    regression of its own.
    """

    confounders: list[Variable]
    selected: list[Variable]
    others: list[Variable]
    full: bool
    one_by_one: bool = False

    @property
    def width(self) -> int:
        """The most features of a regression."""
        widths = [column.width for column in self.selected]
        allowed_for = sum(column.width for column in (*self.confounders, *self.others))
        return allowed_for + (max(widths) if self.one_by_one else sum(widths))

    def bearable(self, rows: int, room: float, work: float = _AFFORDABLE, spare: float = 1) -> bool:
        """Whether so many `rows` have `room` for `spare` times its features, and the `work` is enough."""
        width = self.width
        affordable = width <= _MOST_FEATURES and rows * width <= _MOST_CELLS and rows * width**2 <= work
        return affordable and spare * width <= room

    def fit(self, response: Response, noisiness: Noisiness) -> list[ColumnFit]:
        """The fit of each selected column. Gaps are allowed for as in the tests."""
        rows, fits = len(response.values), []
        spare_rows = min(rows - self.width, _MOST_FEATURES, _MOST_CELLS / rows)
        for selected in [[column] for column in self.selected] if self.one_by_one else [self.selected]:
            columns = [*self.confounders, *selected, *self.others]
            terms = terms_of(columns, [len(column.counts) for column in columns])
            places = range(len(self.confounders), len(self.confounders) + len(selected))
            fits += regress(response, noisiness, terms, places, predicted_gaps(columns, spare_rows).features)
        return fits


def fullest_model(
    response: Response,
    room: float,
    *,
    confounders: Sequence[tuple[Variable, bool]],
    selected: Sequence[Variable],
    others: Callable[[], list[Variable]] | None,
    freedom: int,
) -> EffectModel | None:
    """The first of a series of ever smaller regressions that is bearable. None if even the last is not.

    The response has `room` for so many features. Each of the `confounders` says whether it is curved.
    `others` reads the columns that were not selected, if they may be few enough. Numbers have splines of this
    `freedom` where the rows allow.
    """

    def shaped(columns: Sequence[Variable], freedom: int, levels: int = _ALL_LEVELS) -> list[Variable]:
        return [replace(column.pooled(levels), most_freedom=freedom) for column in columns]

    rows = len(response.values)
    given = [shaped([column], max(freedom, FREEDOM) if curved else 1)[0] for column, curved in confounders]
    if others is not None:
        unselected = others()
        lines = EffectModel(given, shaped(selected, 1), shaped(unselected, 1), full=True)
        # A likelihood's estimates are biased well before it runs out of information, so curves have to wait.
        spare = 2 if response.ratio else 1
        if freedom > 1:
            curved = replace(lines, selected=shaped(selected, freedom))
            all_curved = replace(curved, others=shaped(unselected, freedom))
            if all_curved.bearable(rows, room, _CHEAP, spare):
                return all_curved
            if curved.bearable(rows, room, spare=spare):
                return curved
        if lines.bearable(rows, room):
            return lines
    together = EffectModel(given, shaped(selected, 1), [], full=False)
    pooled = replace(together, selected=shaped(selected, 1, _FEW_LEVELS))
    for model in (together, pooled):
        # These only describe, so a likelihood may make do with half its usual events.
        if model.bearable(rows, room, spare=0.5 if response.ratio else 1):
            return model
    alone = replace(pooled, one_by_one=True)
    return alone if alone.width + 2 <= rows and alone.bearable(rows, room, spare=0) else None

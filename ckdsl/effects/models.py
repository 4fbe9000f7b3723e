"""The choice of the regression: the fullest that the rows can bear."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ckdsl.design.splines import FREEDOM
from ckdsl.effects.fitting import FittedRegression, Noisiness, RegressionTerm, regress
from ckdsl.effects.regressors import Regressor
from ckdsl.responses import Response

ALL_LEVELS, FEW_LEVELS = 2_000, 10
# The multiply-adds of a Gram matrix, up to which the columns that were not selected get curves, and up to
# which they are in the regression at all; and the most features and cells of any design.
_CHEAP, _AFFORDABLE, _MOST_FEATURES, _MOST_CELLS = 4e9, 1e11, 2_500, 1e8


@dataclass(frozen=True)
class EffectModel:
    """The columns of a regression: the `confounders`, the `selected` ones, and the `others` that were tested.

    It is `full` if it has all the columns that were tested, so that the selection had no part in choosing it.
    If `one_by_one`, each selected column has a regression of its own.
    """

    confounders: list[RegressionTerm]
    selected: list[RegressionTerm]
    others: list[RegressionTerm]
    full: bool
    one_by_one: bool = False

    @property
    def width(self) -> int:
        """The most features of a regression."""
        widths = [term.width for term in self.selected]
        allowed_for = sum(term.width for term in (*self.confounders, *self.others))
        return allowed_for + (max(widths) if self.one_by_one else sum(widths))

    def bearable(self, response: Response, work: float = _AFFORDABLE, spare: float = 1) -> bool:
        """Whether the response has information for `spare` times its features, and the `work` is enough."""
        width, rows = self.width, len(response.values)
        affordable = width <= _MOST_FEATURES and rows * width <= _MOST_CELLS and rows * width**2 <= work
        return affordable and spare * width <= response.most_features()

    def fit(self, response: Response, noisiness: Noisiness) -> list[FittedRegression]:
        """The regression, or one for each selected column."""
        if self.one_by_one:
            return [regress(response, noisiness, self.confounders, [term], []) for term in self.selected]
        return [regress(response, noisiness, self.confounders, self.selected, self.others)]


def fullest_model(
    response: Response,
    *,
    confounders: Sequence[tuple[Regressor, bool]],
    selected: Sequence[Regressor],
    others: Callable[[], list[Regressor]] | None,
    freedom: int,
) -> EffectModel | None:
    """The first of a series of ever smaller regressions that is bearable. None if even the last is not.

    Each of the `confounders` says whether it is curved. `others` reads the columns that were not selected, if
    they may be few enough. Numbers have splines of this `freedom` where the rows allow.
    """

    def terms(columns: Sequence[Regressor], freedom: int, levels: int = ALL_LEVELS) -> list[RegressionTerm]:
        return [RegressionTerm(column, freedom, levels) for column in columns]

    curves = max(freedom, FREEDOM)
    given = [RegressionTerm(column, curves if curved else 1, ALL_LEVELS) for column, curved in confounders]
    if others is not None:
        unselected = others()
        lines = EffectModel(given, terms(selected, 1), terms(unselected, 1), full=True)
        # A likelihood's estimates are biased well before it runs out of information, so curves have to wait.
        spare = 2 if response.ratio else 1
        if freedom > 1:
            curved = replace(lines, selected=terms(selected, freedom))
            if (all_curved := replace(curved, others=terms(unselected, freedom))).bearable(
                response, _CHEAP, spare
            ):
                return all_curved
            if curved.bearable(response, spare=spare):
                return curved
        if lines.bearable(response):
            return lines
    together = EffectModel(given, terms(selected, 1), [], full=False)
    pooled = replace(together, selected=terms(selected, 1, FEW_LEVELS))
    for model in (together, pooled):
        if model.bearable(response, spare=0.5 if response.ratio else 1):
            return model
    alone = replace(pooled, one_by_one=True)
    return alone if alone.width + 2 <= len(response.values) and alone.bearable(response, spare=0) else None

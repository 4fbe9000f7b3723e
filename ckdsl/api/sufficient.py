"""The public face of the derived statistic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ckdsl.compiler.layout import Layout
from ckdsl.compiler.statistic import PartStatistic, written
from ckdsl.language.spec import Spec

if TYPE_CHECKING:
    import pandas as pd


class SufficientStatistic:
    """The model's minimal sufficient statistic T(X), as formulas and as numbers."""

    def __init__(self, spec: Spec, layout: Layout, rows: int) -> None:
        self._spec, self._layout = spec, layout
        self._parts = [PartStatistic(part, rows) for part in layout.parts]

    @property
    def text(self) -> str:
        return written(self._parts)[0]

    @property
    def latex(self) -> str:
        return written(self._parts)[1]

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return sum(part.size for part in self._parts)

    def evaluate(self, data: Any, *, unlabeled: Any = None) -> pd.Series:
        """Its value, indexed by formula, columns, and the states or stratum at which it is taken."""
        from ckdsl.study.study import Study

        return Study(self._spec, data, unlabeled, frozen=self._layout).statistic()

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"

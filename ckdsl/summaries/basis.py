"""The covariates' features on a stand-in."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.design.features import FeatureBasis
from ckdsl.design.terms import MOST_FREEDOM, MOST_LEVELS
from ckdsl.summaries.between import less_fit, span
from ckdsl.summaries.study import SummedStudy


class SummedBasis(FeatureBasis):
    """The features of a `study`'s covariates, less their fit on the sites and the confounders.

    As on the rows, a label's levels beyond the commonest are allowed for, and not tested.
    """

    def __init__(self, study: SummedStudy) -> None:
        table, self._weights = study.table, study.allowances.weights[:, None]
        self.variables = [table.terms[j].column for j in study.covariates]
        terms, tested, held = [], [], [study.held]
        for j, variable in enumerate(self.variables):
            own = table.terms[j]
            if len(own.levels):
                by_size, most = variable.by_size(), variable.tested(MOST_LEVELS)
                every = by_size.terms(MOST_FREEDOM, len(variable.counts))
                held.append(self._weights * table.features(j, every)[:, every.levels >= most])
                own = by_size.terms(MOST_FREEDOM, most)
            terms.append(own)
            tested.append(self._weights * table.features(j, own))
        self._held = span(np.hstack(held))
        self._raw = less_fit(np.hstack(tested), self._held)
        super().__init__(
            terms, study.layout.units.of, self._raw.T @ self._raw, table.rows, 1 + self._held.shape[1]
        )

    def project(self, columns: Array) -> tuple[Array, Array]:
        """The coordinates of one column of the stand-in, and its residual's length, as one row."""
        residuals = less_fit(self._weights * columns, self._held)
        coordinates, weights = self._fit(self._raw.T @ residuals)
        return coordinates, np.linalg.norm(residuals - self._raw @ weights, axis=0, keepdims=True)

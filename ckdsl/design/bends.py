"""The search for a curve that the features were too few to have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.splines import FREEDOM, spline

# A curve that is added costs the exact grade, so the first is sought at a strict level. Later ones cost less.
_LEVEL, _ONCE_CURVED = 0.01, 0.1
# To bound the time, the search looks at so many rows.
_MOST_ROWS = 4_000


class CurveSearch:
    """The bends of the usual spline, for each number that has fewer in a `basis`."""

    def __init__(self, basis: AdditiveBasis) -> None:
        self._rows, bends = fixed_sample(basis.rows, _MOST_ROWS), {}
        for j, variable in enumerate(basis.variables):
            freedom = min(basis.flexibility.freedom, variable.most_freedom)
            if variable.numbers is not None and freedom < min(FREEDOM, variable.distinct - 1):
                bends[j] = spline(variable.numbers[self._rows])[:, 1:].T
        self._covariates = np.repeat(list(bends), [len(block) for block in bends.values()]).astype(np.int64)
        self._bends = np.vstack([np.empty((0, len(self._rows))), *bends.values()])

    @property
    def possible(self) -> bool:
        """Whether any number lacks bends."""
        return len(self._covariates) > 0

    def strongest(self, residuals: Array, leading: Array, added: Sequence[int]) -> int | None:
        """The number whose bends the `residuals` follow most, if that passes Bonferroni's bound.

        Half the level goes to the `leading` covariates, whose lines matter. Once some were `added`, the
        effects are known to be curved, and less evidence will do. Each score is divided by a variance from
        the same residuals, so the rows' variances may differ.
        """
        residuals = residuals[self._rows]
        variances = np.maximum(self._bends**2 @ residuals**2, max(float(residuals.var()), 1e-300))
        counts = np.bincount(self._covariates)
        p_values = chdtrc(
            np.maximum(counts, 1), np.bincount(self._covariates, (self._bends @ residuals) ** 2 / variances)
        )
        p_values[list(added)] = 1
        likely = np.isin(np.arange(len(counts)), leading)
        bounds = np.where(likely, _LEVEL / max(len(leading), 1), _LEVEL / np.count_nonzero(counts)) / 2
        if added:
            bounds = np.where(likely, _ONCE_CURVED, 10 * bounds)
        return int((p_values / bounds).argmin()) if (p_values < bounds).any() else None

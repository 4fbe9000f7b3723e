"""A binary, count or survival response as a noisy measurement of its linear predictor.

Each row's likelihood is replaced by the normal one that gives its predictor the same posterior mean, starting
from what the other rows predict for it (expectation propagation with one variance; Minka 2001, Rangan 2011).
With no signal this is the score: the response itself, or the martingale residual. With much signal it is
close to the logarithm of a count or of the cumulative hazard.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.inference.lasso.design import residualised
from ckdsl.responses import Response

# A predictor's normal prior is summed over these many standard deviations from its mean.
_GRID = np.linspace(-4, 4, 21)
# The variance of that prior: before any fit, at the least, and at the most. These affect only the power.
_START, _LEAST, _MOST = 0.5, 0.02, 9.0


class WorkingResponse:
    """The noisy measurement of a response's linear predictor.

    `values` (1, n) is that measurement, less its fit on the `basis` and its means in any `sets`.
    """

    def __init__(self, response: Response, basis: Array, sets: Sets | None = None) -> None:
        self._sets = sets
        self._likelihood, self._basis, rows = response.loss().likelihood, basis, len(response.values)
        self._baseline: Array | None = None
        self._measurement, self.values = np.zeros(rows), np.zeros((1, rows))
        for _ in range(5):
            self._measure(self._measurement - self.values[0], _START)

    def update(self, residual: Array, noise: float) -> None:
        """Measure the predictor again, after a round of the sampler.

        The posterior's spread makes up what its mean's `residual` (n,) lacks of the `noise`.
        """
        outside = float(np.clip(np.mean(residual**2) / noise, 0.1, 1))
        self._measure(
            self._measurement - residual / outside, float(np.clip(noise * (1 / outside - 1), _LEAST, _MOST))
        )

    def _measure(self, predicted: Array, variance: float) -> None:
        eta = np.clip(predicted + np.sqrt(variance) * _GRID[:, None], -30, 30)
        chances, self._baseline = self._likelihood.posterior(eta, -(_GRID**2) / 2, self._baseline)
        shift = _GRID @ chances
        information = max(float(np.mean(1 - _GRID**2 @ chances + shift**2)), 1e-6)
        self._measurement = predicted + np.sqrt(variance) * shift / information
        within = self._measurement if self._sets is None else self._sets.centred(self._measurement)
        self.values = residualised(within[None], self._basis)

"""Under `any`: the ways in which the response's residuals can contradict an additive, Gaussian response.

The residual is a uniformly random direction that is independent of the fit, so the fit may choose what to
test.
"""

from __future__ import annotations

import numpy as np

from ckdsl.arrays import Array
from ckdsl.diagnostics import misfits
from ckdsl.diagnostics.discrepancies import Measured
from ckdsl.study.additive import Features

_MOST_COLUMNS = 60


class ResidualProbe:
    """It looks at `most` rows, and at the columns with the largest effects. Item -1 is the fit as a whole."""

    def __init__(self, features: Features, y: Array, most: int) -> None:
        inside, rest = features.split(y[:, None])
        self.residual = rest[:, 0] * (np.linalg.norm(rest) > 1e-9 * np.linalg.norm(y - y.mean()))
        self._spare, rows = features.spare, np.arange(0, features.rows, -(-features.rows // most))
        values, leverage = features.at(rows)
        self._rows, values, self._left = (
            rows[leverage < 0.8],
            values[leverage < 0.8],
            1 - leverage[leverage < 0.8],
        )
        # A little shrinkage keeps near-copies from having huge effects that cancel.
        gram = features.factor.T @ features.factor
        beta = np.linalg.solve(gram + 0.01 * np.eye(len(gram)), features.factor.T @ inside[:, 0])
        covariates, first = np.unique(features.covariate, return_index=True)
        top = np.argsort(-np.bincount(features.covariate, beta**2)[covariates], kind="stable")[:_MOST_COLUMNS]
        effects = np.add.reduceat(values * beta, first, axis=1)[:, top] if len(top) else values
        fitted = (y - self.residual)[self._rows, None]
        self._terms = misfits.unit(np.hstack([fitted, effects, values[:, first[top]]]))
        self._owners = np.concatenate([[-1], covariates[top], covariates[top]])
        rounded = np.ascontiguousarray(self._terms.T).round(12)
        order, ranks = np.argsort(rounded, kind="stable"), np.empty(self._terms.shape)
        np.put_along_axis(ranks.T, order, np.arange(len(fitted)) / max(len(fitted), 1), 1)
        spread = np.count_nonzero(np.diff(np.take_along_axis(rounded, order, 1)), axis=1) >= 10
        halves = self._terms > np.median(self._terms, axis=0) + 1e-12 if len(fitted) else self._terms
        halves = halves * (np.minimum(halves.sum(axis=0), (~halves.astype(bool)).sum(axis=0)) >= 20)
        self._orders = misfits.unit(
            np.hstack([np.where(spread, ranks, halves), np.abs(ranks - 0.5) * spread])
        )

    @property
    def usable(self) -> bool:
        return min(len(self._rows), self._spare) >= 20 and bool(self.residual.any())

    def measure(self, residual: Array) -> dict[str, Measured]:
        """Squared normal scores, which are at most chi-square under the model."""
        own = (residual / np.linalg.norm(residual))[self._rows]
        even = own / np.sqrt(self._left)
        skew, kurtosis, used = misfits.moments(misfits.unit(even[:, None]))
        # Residuals are correlated where the leverage is high, which widens the scatter of their sizes.
        loose = np.sqrt(np.mean(self._left))
        spread = misfits.unit(np.abs(even)[:, None])[:, 0] @ self._orders
        squares = np.square(self._terms)
        products = (self._terms.T * own) @ self._terms / np.sqrt(np.maximum(squares.T @ squares, 1e-12))
        scores = -(self._spare - 1.5) * np.log1p(-np.minimum(products**2, 1 - 1e-9))
        first, second = np.triu_indices(len(products))
        pairs = np.sort(np.column_stack([self._owners[first], self._owners[second]]), axis=1)
        alone = (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] >= 0)
        sizes = np.abs(products[first, second]) / np.linalg.norm(own)
        return {
            "noise": Measured(
                (loose * misfits.abnormality(skew, kurtosis, used)) ** 2,
                np.full((1, 1), -1),
                np.column_stack([skew, kurtosis]),
            ),
            "variance": Measured(
                len(own) * (0.9 * loose * spread) ** 2, np.tile(self._owners, 2)[:, None], spread
            ),
            "interaction": Measured(scores[first, second][~alone], pairs[~alone], sizes[~alone]),
            "bend": Measured(scores[first, second][alone], pairs[alone, :1], sizes[alone]),
        }

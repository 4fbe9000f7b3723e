"""Under `any`: the ways in which the response's residuals can contradict an additive, Gaussian response.

The residual is a uniformly random direction that is independent of the fit, so the fit may choose what to
test.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, erfc, ndtri

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.rank import orthonormaliser
from ckdsl.design.splines import spline
from ckdsl.design.steps import Steps
from ckdsl.diagnostics import misfits
from ckdsl.diagnostics.discrepancies import Measured

# Products grow with the square of the columns, so only so many with the largest effects are looked at.
_MOST_COLUMNS = 60
# A confounder's effect is sought in splines of these degrees of freedom, with 10 rows for each at least.
_CONFOUNDER_FREEDOM, _ROWS_PER_BEND = (4, 12, 36), 10
# To bound the time, steps are sought in so many columns, and only on rows enough to place one.
_MOST_STEPPED, _LEAST_STEPPED = 15, 120
# The tails are this share of the rows at either end.
_TAIL = 0.06
# A row of more leverage than this is all but fitted exactly, so its residual says little and is left out.
_MOST_LEVERAGE = 0.8
# A normal tail is trusted from so many rows, or degrees of freedom.
_LEAST_ROWS = 20


class ResidualProbe:
    """The discrepancies of the response's residual on an additive basis.

    It looks at `most` rows, and at the columns with the largest effects. Item -1 is the fit as a whole.
    """

    def __init__(self, basis: AdditiveBasis, y: Array, most: int) -> None:
        coordinates, residuals = basis.project(y[:, None])
        self.residual = residuals[:, 0] * (np.linalg.norm(residuals) > 1e-9 * np.linalg.norm(y - y.mean()))
        self._freedom = basis.residual_freedom
        rows = fixed_sample(basis.rows, most)
        # A little shrinkage keeps near-copies from having huge effects that cancel.
        gram = basis.factor.T @ basis.factor
        beta = np.linalg.solve(gram + 0.01 * np.eye(len(gram)), basis.factor.T @ coordinates[:, 0])
        covariates, first = np.unique(basis.covariate, return_index=True)
        top = np.argsort(-np.bincount(basis.covariate, beta**2)[covariates], kind="stable")[:_MOST_COLUMNS]
        effects = beta[:, None] * (basis.covariate[:, None] == covariates[top])
        values, leverage = basis.at(rows, np.hstack([effects, np.arange(len(beta))[:, None] == first[top]]))
        telling = leverage < _MOST_LEVERAGE
        self._rows, self._residual_variance = rows[telling], 1 - leverage[telling]
        terms = np.vstack([(y - self.residual)[rows], values.T])
        self._terms = misfits.unit(np.compress(telling, terms, axis=1).T)
        self._owners = np.concatenate([[-1], covariates[top], covariates[top]])
        orders = np.array([_orders(term) for term in self._terms.T])
        self._orders = misfits.unit(np.vstack(list(orders.transpose(1, 0, 2))).T)
        measured = [
            j for j in covariates[top].tolist() if basis.measured[j] and len(self._rows) >= _LEAST_STEPPED
        ]
        steps = (
            (j, Steps(numbers[self._rows], basis.flexibility.freedom))
            for j in measured[:_MOST_STEPPED]
            if (numbers := basis.variables[j].numbers) is not None
        )
        self._stepped = [(j, of_column) for j, of_column in steps if len(of_column.cuts)]
        self.partners = {"confounder_bend": tuple(basis.measurements)}
        # Covariates that follow a confounder take up most of its curve, so only the rest of it is sought.
        fitted = dependence.span(self._terms)[0] if basis.measurements else self._terms
        self._curves = [
            (number, _beyond(spline(values[self._rows], freedom), fitted))
            for number, values in enumerate(list(basis.measurements.values())[:_MOST_COLUMNS])
            for freedom in _CONFOUNDER_FREEDOM
            if _ROWS_PER_BEND * freedom <= min(len(self._rows), self._freedom)
        ]

    @property
    def usable(self) -> bool:
        """Whether there is a residual, with rows and degrees of freedom enough to test it."""
        return min(len(self._rows), self._freedom) >= _LEAST_ROWS and bool(self.residual.any())

    def measure(self, residual: Array) -> dict[str, Measured]:
        """The discrepancies by kind, as squared normal scores that are at most chi-square under the model."""
        sampled = (residual / np.linalg.norm(residual))[self._rows]
        studentised = sampled / np.sqrt(self._residual_variance)
        skew, kurtosis, used = misfits.moments(misfits.unit(studentised[:, None]))
        # Residuals are correlated where the leverage is high, which widens the scatter of their sizes.
        loose = np.sqrt(np.mean(self._residual_variance))
        spread = misfits.unit(np.abs(studentised)[:, None])[:, 0] @ self._orders
        squares = np.square(self._terms)
        products = (self._terms.T * sampled) @ self._terms / np.sqrt(np.maximum(squares.T @ squares, 1e-12))
        scores = -(self._freedom - 1.5) * np.log1p(-np.minimum(products**2, 1 - 1e-9))
        first, second = np.triu_indices(len(products))
        pairs = np.sort(np.column_stack([self._owners[first], self._owners[second]]), axis=1)
        alone = (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] >= 0)
        sizes = np.abs(products[first, second]) / np.linalg.norm(sampled)
        return {
            "noise": Measured(
                (loose * misfits.abnormality(skew, kurtosis, used)) ** 2,
                np.full((1, 1), -1),
                np.column_stack([skew, kurtosis]),
            ),
            "variance": Measured(
                len(sampled) * (0.9 * loose * spread) ** 2, np.tile(self._owners, 3)[:, None], spread
            ),
            "interaction": Measured(scores[first, second][~alone], pairs[~alone], sizes[~alone]),
            "bend": Measured(scores[first, second][alone], pairs[alone, :1], sizes[alone]),
            "step": self._steps(sampled),
            "confounder_bend": self._along_confounders(sampled),
        }

    def _steps(self, residual: Array) -> Measured:
        """For each measurement, the cut at which the residuals follow a step most closely."""
        scores, sizes = np.zeros((2, len(self._stepped)))
        for place, (_, steps) in enumerate(self._stepped):
            along, variances = steps.scores(residual)
            p_value = erfc(np.sqrt((along**2 / np.maximum(variances, 1 / self._freedom)).max() / 2)) * len(
                along
            )
            scores[place] = ndtri(np.clip(p_value, 1e-300, 1) / 2) ** 2
            sizes[place] = np.abs(along).max() / np.linalg.norm(residual)
        return Measured(
            scores, np.array([covariate for covariate, _ in self._stepped], np.int64)[:, None], sizes
        )

    def _along_confounders(self, residual: Array) -> Measured:
        """The share of a residual of length 1 that lies in each spline of a confounder.

        Projecting the fit out of the spline could only raise that share, so its beta tail is conservative.
        """
        shares = np.array([np.square(residual @ curve).sum() for _, curve in self._curves])
        freedom = np.array([max(curve.shape[1], 1) for _, curve in self._curves])
        p_values = betainc((self._freedom - freedom) / 2, freedom / 2, np.maximum(1 - shares, 0))
        items = np.array([(-1, number) for number, _ in self._curves], np.int64).reshape(-1, 2)
        return Measured(ndtri(np.maximum(p_values, 1e-300) / 2) ** 2, items, np.sqrt(shares))


def _beyond(columns: Array, basis: Array) -> Array:
    """An orthonormal basis for what an orthonormal `basis` leaves of the `columns`."""
    residuals = dependence.residual(columns, basis)
    return residuals @ orthonormaliser(residuals.T @ residuals, 1e-6)


def _orders(term: Array) -> tuple[Array, Array, Array]:
    """What the noise might grow with: the term's rank, the rank's distance from the middle, and its tails.

    A term of few values has only the indicator of its upper half, if both halves have rows enough.
    """
    rounded = term.round(12)
    ranks = np.zeros(len(term))
    order = np.argsort(rounded)
    steps = np.count_nonzero(np.diff(rounded[order]))
    if steps < 10:
        upper = term > np.median(term) + 1e-12 if len(term) else ranks
        return upper * (_LEAST_ROWS <= upper.sum() <= len(term) - _LEAST_ROWS), ranks, ranks
    # Only the slower sort puts ties in the same order on every processor.
    order = order if steps == len(term) - 1 else np.argsort(rounded, kind="stable")
    ranks[order] = np.arange(len(term)) / len(term)
    tails = np.maximum(np.abs(ranks - 0.5) - 0.5 + _TAIL, 0) * (_TAIL * len(term) >= _LEAST_ROWS)
    return ranks, np.abs(ranks - 0.5), np.minimum(tails, _TAIL / 2)

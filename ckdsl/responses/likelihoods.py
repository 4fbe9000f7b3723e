"""Log-likelihoods of one linear predictor for each row. The tests, the effects, the lasso and mlr share them.

The rows are the last axis of a predictor, so that several can be evaluated at once. A `design` is (features,
rows). Any parameter of shape, such as a dispersion, is held at a value that `refitted` renews.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ckdsl.compute.arrays import Array, chunks

# Predictors are cut here: far beyond any fitted value, and well short of overflow.
LARGEST = 60.0
# A negative binomial's dispersion is sought between these logarithms: from as good as Poisson's, to 150.
_DISPERSIONS = (-12.0, 5.0)
# Overdispersion is fitted if its score has this z, a level of 0.05. Less than that is left to the robust
# variance, so that the estimates are then those of the plain likelihood.
_OVERDISPERSED = 1.645
# There a residual counts for three standard deviations at most, as one event where none was expected has
# more.
_MOST_SQUARE = 9.0


class Derivatives(NamedTuple):
    """The slope of the log-likelihood in each row's predictor, and the variance of each slope."""

    residuals: Array
    variances: Array


def weighted_gram(design: Array, weights: Array) -> Array:
    """The design's Gram matrix with these weights on the rows."""
    gram = np.zeros((len(design), len(design)))
    for run in chunks(design.shape[1], max(len(design), 1)):
        scaled = design[:, run] * np.sqrt(weights[run])
        gram += scaled @ scaled.T
    return gram


def overdispersion(squares: Array, growth: Array, spent: float) -> float:
    """The a at which Pearson's `squares` have the means 1 + a × `growth`, or 0 unless they show that plainly.

    It maximises their normal likelihood (Carroll and Ruppert 1982), in which the rows of most growth count
    most. The fit has `spent` so many of their degrees of freedom.
    """
    from scipy.optimize import brentq

    squares = squares * len(squares) / max(len(squares) - spent, 1)

    def score(log_dispersion: float) -> float:
        means = 1 + np.exp(log_dispersion) * growth
        return float(growth / means @ (np.minimum(squares / means, _MOST_SQUARE) - 1))

    spreads = np.maximum((np.minimum(squares, _MOST_SQUARE) - 1) ** 2, 2)
    if score(-LARGEST) <= _OVERDISPERSED * np.sqrt(growth**2 @ spreads):
        return 0.0
    most = _DISPERSIONS[1]
    return float(np.exp(most if score(most) > 0 else brentq(score, -LARGEST, most, xtol=1e-4)))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of the values `y`, with sampling `weights` if there are any.

    One that is a sum over the rows defines `row_values` and `row_derivatives`.

    Attributes
    ----------
    quadratic : bool
        Whether it is that of least squares, whose variance is estimated from the residuals.
    fixes_variance : bool
        Whether the mean of independent rows leaves no doubt of their variance.
    quasi : bool
        Whether its information may understate its scores' variance, so that intervals need the robust one.
    rowwise : bool
        Whether it is a sum over the rows, so that a model of correlated noise suits their residuals.
    """

    y: Array
    weights: Array | float = field(default=1.0, kw_only=True)

    quadratic: ClassVar[bool] = False
    fixes_variance: ClassVar[bool] = True
    quasi: ClassVar[bool] = False
    rowwise: ClassVar[bool] = True

    def row_values(self, predictor: Array) -> Array:
        """Each row's log-likelihood, unweighted, and but for terms that do not depend on the predictor."""
        raise NotImplementedError

    def row_derivatives(self, predictor: Array) -> tuple[Array, Array | float]:
        """Each row's slope, and the variance of that, unweighted."""
        raise NotImplementedError

    def value(self, predictor: Array, weights: Array | None = None) -> Array:
        """The log-likelihood of each predictor, with these `weights` on the rows in place of its own."""
        return np.vecdot(np.broadcast_to(self._or_own(weights), predictor.shape), self.row_values(predictor))

    def at(self, predictor: Array, weights: Array | None = None) -> Derivatives:
        """The derivatives of that `value`."""
        residuals, variances = self.row_derivatives(predictor)
        by_row = np.broadcast_to(self._or_own(weights), predictor.shape)
        return Derivatives(by_row * residuals, by_row if self.quadratic else by_row * variances)

    def row_slopes(self, predictor: Array) -> Array:
        """Each row's slope without its weight, which is 0 in a row that has none."""
        return self.at(predictor).residuals / np.where(self.weights, self.weights, 1)

    def early_slopes(self, predictor: Array) -> Array:
        """(periods, rows): the slopes for an effect that differs in an early period, if there is a time."""
        return np.empty((0, len(predictor)))

    def stratified(self, strata: Array) -> Self:
        """With a baseline of its own in each of the rows' `strata`, if it has `early_slopes`."""
        raise NotImplementedError

    def posterior(self, predictors: Array, log_prior: Array, baseline: Array | None) -> tuple[Array, Any]:
        """Each row's posterior chances on a grid of `predictors` (points, rows), which have a `log_prior`.

        It also returns the `baseline` to start from next time, if it has to estimate one.
        """
        logs = self.row_values(predictors)
        logs += log_prior[:, None]
        logs -= logs.max(axis=0)
        chances = np.exp(logs, out=logs)
        return np.divide(chances, chances.sum(axis=0), out=chances), None

    @property
    def scale(self) -> float:
        """The order of magnitude of one row's slope."""
        return 1.0

    def intercept(self) -> float:
        """The predictor to start from."""
        return 0.0

    def refitted(self, predictor: Array, spent: float) -> Self:
        """With its shape estimated, beside a fit that has `spent` so many degrees of freedom."""
        return self

    def information(self, design: Array, predictor: Array) -> Array:
        """Fisher's information on the design's coefficients."""
        return weighted_gram(design, self.at(predictor).variances)

    def _or_own(self, weights: Array | float | None) -> Array | float:
        return self.weights if weights is None else weights


class Normal(Likelihood):
    """Least squares."""

    quadratic = True
    fixes_variance = False

    def row_values(self, predictor: Array) -> Array:
        """At a variance of 1."""
        return -0.5 * (self.y - predictor) ** 2

    def row_derivatives(self, predictor: Array) -> tuple[Array, float]:
        """The residuals."""
        return self.y - predictor, 1.0

    @property
    def scale(self) -> float:
        """The values' standard deviation."""
        return float(self.y.std()) or 1.0

    def intercept(self) -> float:
        """The mean."""
        return float(self.y.mean())


class Bernoulli(Likelihood):
    """Logistic regression of `y` in {0, 1}."""

    def row_values(self, predictor: Array) -> Array:
        """The predictor is the log-odds."""
        return -np.log(1 + np.exp(np.minimum((1 - 2 * self.y) * predictor, LARGEST)))

    def row_derivatives(self, predictor: Array) -> tuple[Array, Array]:
        """The residuals, and the binomial variances."""
        chance = 1 / (1 + np.exp(np.minimum(-predictor, LARGEST)))
        return self.y - chance, chance * (1 - chance)

    def intercept(self) -> float:
        """The log-odds of all the rows together."""
        return float(np.log((self.y.sum() + 0.5) / ((1 - self.y).sum() + 0.5)))


@dataclass(frozen=True, eq=False)
class Shares(Bernoulli):
    """Logistic regression of the shares `y` of so many `trials`, with `sampling` weights.

    If a row's trials have a correlation r, they count as trials / (1 + r × (trials − 1)) independent ones
    (Williams 1982). The `weights` include that number.
    """

    trials: Array
    sampling: Array | float

    fixes_variance = False
    quasi = True

    def row_values(self, predictor: Array) -> Array:
        """Those of one trial."""
        return self.y * predictor - np.logaddexp(0, predictor)

    def intercept(self) -> float:
        """The log-odds of all the trials together."""
        return float(np.log((self.y @ self.trials + 0.5) / ((1 - self.y) @ self.trials + 0.5)))

    def refitted(self, predictor: Array, spent: float) -> Self:
        """With the correlation that Pearson's statistic shows."""
        residuals, variances = self.row_derivatives(predictor)
        squares, others = (
            self.trials * residuals**2 / np.maximum(variances, 1e-9),
            np.maximum(self.trials - 1, 0),
        )
        correlation = min(overdispersion(squares[self.trials > 0], others[self.trials > 0], spent), 1)
        return replace(self, weights=self.sampling * self.trials / (1 + correlation * others))


@dataclass(frozen=True, eq=False)
class Poisson(Likelihood):
    """Counts with a mean of `exposure` × exp(predictor)."""

    exposure: Array | float = 1.0

    def _mean(self, predictor: Array) -> Array:
        return self.exposure * np.exp(np.minimum(predictor, LARGEST))

    @cached_property
    def _perfect(self) -> Array:
        return self.y * np.log(np.maximum(self.y, 1) / np.where(self.y > 0, self.exposure, 1)) - self.y

    def row_values(self, predictor: Array) -> Array:
        """Less those of a perfect fit."""
        return self.y * np.minimum(predictor, LARGEST) - self._mean(predictor) - self._perfect

    def row_derivatives(self, predictor: Array) -> tuple[Array, Array]:
        """The residuals, and the means."""
        mean = self._mean(predictor)
        return self.y - mean, mean

    @property
    def scale(self) -> float:
        """The counts' standard deviation."""
        return float(self.y.std()) or 1.0

    def intercept(self) -> float:
        """The logarithm of the overall rate."""
        return float(np.log(self.y.mean() / np.mean(self.exposure)))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Poisson):
    """Counts with the same mean m, and a variance of m + `dispersion` × m²."""

    dispersion: float = 1.0

    fixes_variance = False

    def row_values(self, predictor: Array) -> Array:
        """Without the terms that depend on the dispersion alone."""
        inflation = np.log1p(self.dispersion * self._mean(predictor))
        return self.y * np.minimum(predictor, LARGEST) - (self.y + 1 / self.dispersion) * inflation

    def row_derivatives(self, predictor: Array) -> tuple[Array, Array]:
        """Poisson's, over the factor by which the variance is larger."""
        residuals, mean = super().row_derivatives(predictor)
        inflation = 1 + self.dispersion * mean
        return residuals / inflation, mean / inflation

    def refitted(self, predictor: Array, spent: float) -> Self:
        """By maximum likelihood, with the adjustment of Cox and Reid (1987) at the mean leverage."""
        from scipy.optimize import minimize_scalar
        from scipy.special import betaln

        mean, positive = self._mean(predictor), self.y > 0
        counts = self.y[positive]

        def loss(log_dispersion: float) -> float:
            size = np.exp(-log_dispersion)
            inflation = np.log1p(mean / size)
            values = self.y * log_dispersion - (self.y + size) * inflation
            values[positive] -= betaln(counts, size)
            return float(-(self.weights * values).sum() - spent * inflation.mean() / 2)

        best = minimize_scalar(loss, bounds=_DISPERSIONS, method="bounded", options={"xatol": 1e-4})
        return replace(self, dispersion=float(np.exp(best.x)))


@dataclass(frozen=True, eq=False)
class ProportionalOdds(Likelihood):
    """Ordered classes from 0. The log-odds of a class above k are the predictor less `cuts[k]`."""

    cuts: Array

    @classmethod
    def of(cls, values: Array, weights: Array | float) -> Self:
        """With the cuts of the classes' overall shares."""
        codes = np.unique(values, return_inverse=True)[1]
        below = np.cumsum(np.bincount(codes))[:-1] / len(codes)
        return cls(codes, np.log(below / (1 - below)), weights=weights)

    def _shares(self, predictor: Array) -> tuple[Array, Array]:
        """The chance to be below each class (classes + 1, rows), and to be in it (classes, rows)."""
        below = 1 / (1 + np.exp(np.clip(predictor - self.cuts[:, None], -LARGEST / 2, LARGEST / 2)))
        below = np.vstack([np.zeros(len(predictor)), below, np.ones(len(predictor))])
        return below, np.maximum(np.diff(below, axis=0), 1e-15)

    def row_values(self, predictor: Array) -> Array:
        """Of one predictor, with the cuts as they are."""
        return np.log(self._shares(predictor)[1][self.y, np.arange(len(predictor))])

    def row_derivatives(self, predictor: Array) -> tuple[Array, Array]:
        """A class's slope is the chance of a lower class less that of a higher one."""
        below, chances = self._shares(predictor)
        slopes = below[:-1] + below[1:] - 1
        return slopes[self.y, np.arange(len(predictor))], (chances * slopes**2).sum(axis=0)

    def _about_cuts(self, predictor: Array) -> tuple[Array, Array, Array]:
        """The cuts' score and information, and (cuts, rows) of what they share with each row's predictor."""
        below, chances = self._shares(predictor)
        density = (below * (1 - below))[1:-1]
        observed = (self.y == np.arange(len(chances))[:, None]) / chances
        score = -(self.weights * density * np.diff(observed, axis=0)).sum(axis=1)
        diagonal = (self.weights * density**2 * (1 / chances[:-1] + 1 / chances[1:])).sum(axis=1)
        beside = (self.weights * density[:-1] * density[1:] / chances[1:-1]).sum(axis=1)
        information = np.diag(diagonal) - np.diag(beside, 1) - np.diag(beside, -1)
        return score, information, -self.weights * density * (below[2:] - below[:-2])

    def refitted(self, predictor: Array, spent: float) -> Self:
        """After a step of Fisher's scoring on the cuts, which keeps them in order."""
        score, information, _ = self._about_cuts(predictor)
        step = np.linalg.lstsq(information, score)[0]
        while (np.diff(self.cuts + step) < np.diff(self.cuts) / 2).any():
            step = step / 2
        return replace(self, cuts=self.cuts + step)

    def information(self, design: Array, predictor: Array) -> Array:
        """Less what the unknown cuts take. The intercept stands for the first of them."""
        _, among_cuts, shared = self._about_cuts(predictor)
        across = shared[1:] @ design.T
        taken = across.T @ np.linalg.solve(among_cuts[1:, 1:], across)
        return super().information(design, predictor) - taken

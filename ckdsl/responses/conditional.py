"""Likelihoods in which each set of rows has a baseline of its own, which is conditioned out.

To estimate a baseline for each of many small sets biases all else: in pairs it squares an odds ratio (Breslow
and Day 1980, chapter 7). Given each set's total, the baselines drop out of the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce, singledispatch
from typing import NamedTuple, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.responses.cox import PartialLikelihood
from ckdsl.responses.likelihoods import (
    LARGEST,
    Bernoulli,
    Derivatives,
    Likelihood,
    Normal,
    Poisson,
    ProportionalOdds,
    Shares,
    overdispersion,
    weighted_gram,
)

# The chance of a set's total is a sum over at most so many frequencies. That is exact up to 23 cases and 23
# controls. In larger sets it confounds totals that are this many standard deviations apart, which errs by
# 1e-8.
_MOST_FREQUENCIES, _PERIOD = 12, 8
# An ordinal response is cut in two at so many places. Each costs a likelihood, and more add next to nothing.
_MOST_CUTS = 5


@dataclass(frozen=True, eq=False)
class _GivenTotals(Likelihood):
    """Of the counts `y`, given their total in each of the `sets`.

    A row's `size` is its trials or its exposure, and is 0 if it tells nothing. A set's log-likelihood counts
    `set_weights` times. The `weights` say how precise each row is, and have no part in the likelihood.
    """

    sets: Sets
    size: Array
    set_weights: Array

    rowwise = False

    @cached_property
    def _totals(self) -> Array:
        return self.sets.sums(self.y)

    @cached_property
    def _by_row(self) -> Array:
        return self.set_weights[self.sets.codes]

    @cached_property
    def _among_few(self) -> Array:
        """Times this, the rows' variances give the curvature along an axis that is centred in each set."""
        members = self.sets.sums(1.0 * (self.size > 0))
        return self._by_row * (members / np.maximum(members - 1, 1))[self.sets.codes]

    def _with_intercept(self, information: Array, design: Array) -> Array:
        """An intercept has no information, so it is tied to the design's mean."""
        sums = design @ self.weights
        return information + np.outer(sums, sums) / max(float(np.sum(self.weights)), 1e-300)


class OneCase(_GivenTotals):
    """Each set's total falls on its rows in proportion to their risks. With one case, that is exact."""

    def _log_shares(self, predictor: Array) -> Array:
        sets, predictor = self.sets, np.where(self.size > 0, predictor, -1e9)
        logs = np.maximum(predictor - sets.largest(predictor)[sets.codes], -LARGEST)
        return logs - np.log(np.maximum(sets.sums(self.size * np.exp(logs)), 1e-30))[sets.codes]

    def _shares(self, predictor: Array) -> Array:
        return self.size * np.exp(self._log_shares(predictor))

    def value(self, predictor: Array, weights: Array | None = None) -> Array:
        """The multinomial log-likelihood."""
        return (self._by_row * self.y) @ self._log_shares(predictor)

    def at(self, predictor: Array, weights: Array | None = None) -> Derivatives:
        """The counts less their shares of the total."""
        shares = self._shares(predictor)
        means = self._totals[self.sets.codes] * shares
        return Derivatives(
            self._by_row * (self.y - means), self._among_few * means * np.maximum(1 - shares, 0)
        )

    def information(self, design: Array, predictor: Array) -> Array:
        """The covariance within the sets."""
        shares = self._shares(predictor)
        means = self._by_row * self._totals[self.sets.codes] * shares
        return self._with_intercept(weighted_gram(self.sets.centred(design, shares), means), design)


@dataclass(frozen=True, eq=False)
class SharedCounts(OneCase):
    """Poisson's counts, given their totals. Overdispersion takes weight from the sets of large counts."""

    fixes_variance = False
    quasi = True

    def refitted(self, predictor: Array, spent: float) -> Self:
        """With the overdispersion that Pearson's statistic shows."""
        sets, telling = self.sets, self.size > 0
        shares, usual = self._shares(predictor), self._totals / sets.sizes
        means = self._totals[sets.codes] * shares
        squares = (self.y - means) ** 2 / np.maximum(means * (1 - shares), 1e-9)
        inflation = 1 + overdispersion(squares[telling], usual[sets.codes][telling], spent) * usual
        weights = self.weights / self._by_row / inflation[sets.codes]
        return replace(self, set_weights=1 / inflation, weights=weights)


class _Inversion(NamedTuple):
    """The `log_odds` with a baseline for each set, and the `chance` there of each set's total.

    Given that total, a row's moments are means over the frequencies, with the `weights` (frequencies, sets),
    of those of a binomial with the complex `chances` (frequencies, rows).
    """

    log_odds: Array
    chance: Array
    weights: Array
    chances: Array


class SeveralCases(_GivenTotals):
    """Conditional logistic regression, for any numbers of cases and controls in a set.

    The chance of a set's total sums over all the ways to have it, which are too many to list. It is found
    by inverting the total's characteristic function (Fernández and Williams 2010).
    """

    @cached_property
    def _trials(self) -> Array:
        return self.sets.sums(self.size)

    def _with_baselines(self, predictor: Array) -> tuple[Array, Array]:
        """Log-odds at which each set's total is a likely one, by bisection; and its standard deviation there.

        The likelihood is the same at any baseline, but far from this one the chance would be lost to
        rounding.
        """
        from scipy.special import expit

        sets, totals = self.sets, self._totals
        overall = np.log((totals + 1e-9) / (self._trials - totals + 1e-9))
        low, high = overall - sets.largest(predictor), overall + sets.largest(-predictor)
        while True:
            log_odds = predictor + (middle := (low + high) / 2)[sets.codes]
            means = self.size * expit(log_odds)
            excess, spread = sets.sums(means) - totals, np.sqrt(sets.sums(means * expit(-log_odds)))
            if not (far := np.abs(excess) > np.maximum(spread, 1) / 4).any():
                return log_odds, spread
            low, high = np.where(far & (excess < 0), middle, low), np.where(far & (excess > 0), middle, high)

    @cached_property
    def _last(self) -> list[tuple[Array, _Inversion]]:
        return []

    def _inversion(self, predictor: Array) -> _Inversion:
        """A fit asks for the value and then the slopes at one predictor, so the last is kept."""
        if not (self._last and np.array_equal(self._last[0][0], predictor)):
            self._last[:] = [(predictor.copy(), self._inverted(predictor))]
        return self._last[0][1]

    def _inverted(self, predictor: Array) -> _Inversion:
        from scipy.special import expit

        sets, totals = self.sets, self._totals
        log_odds, spread = self._with_baselines(np.clip(predictor, -LARGEST, LARGEST))
        count = min(int(np.maximum(totals, self._trials - totals).max()) // 2 + 1, _MOST_FREQUENCIES)
        halves = np.maximum(count, np.ceil(_PERIOD * spread / 2) * (count == _MOST_FREQUENCIES))
        # Each frequency stands for its negative too. None is π, where a row's factor can be 0.
        frequencies = np.pi * (np.arange(count)[:, None] + 0.5) / halves
        turned = np.exp(1j * frequencies).take(sets.codes, -1)
        turned *= expit(log_odds)
        factors = expit(-log_odds) + turned
        if self.size.max() > 1:
            # The real logarithm and the angle are several times faster than the complex logarithm.
            logs = np.log(factors.real**2 + factors.imag**2) / 2, np.angle(factors)
            products = np.exp(sets.sums(self.size * logs[0]) + 1j * sets.sums(self.size * logs[1]))
        else:
            products = sets.products(factors if self.size.all() else np.where(self.size > 0, factors, 1))
        terms = products * np.exp(-1j * frequencies * totals) / halves
        chance = terms.real.sum(axis=0)
        return _Inversion(log_odds, chance, terms / chance, np.divide(turned, factors, out=turned))

    def value(self, predictor: Array, weights: Array | None = None) -> Array:
        """The binomial log-likelihood, less the logarithm of each total's chance."""
        log_odds, chance, _, _ = self._inversion(predictor)
        rows = self.y * log_odds - self.size * np.logaddexp(0, log_odds)
        return self._by_row @ rows - self.set_weights @ np.log(chance)

    def _mean(self, inversion: _Inversion, values: Array) -> Array:
        return (inversion.weights.take(self.sets.codes, -1) * values).real.sum(axis=0)

    def at(self, predictor: Array, weights: Array | None = None) -> Derivatives:
        """The counts less their means given the total."""
        inversion = self._inversion(predictor)
        shares = np.clip(self._mean(inversion, inversion.chances), 0, 1)
        means = self.size * shares
        return Derivatives(self._by_row * (self.y - means), self._among_few * means * (1 - shares))

    def information(self, design: Array, predictor: Array) -> Array:
        """The covariance of the sum of a set's cases' features: within frequencies, and between them."""
        inversion = self._inversion(predictor)
        chances, shares = inversion.chances, self._mean(inversion, inversion.chances)
        variances = self._by_row * self.size * self._mean(inversion, chances * (1 - chances))
        information, columns = design * variances @ design.T, np.ascontiguousarray(design.T)
        for weights, own in zip(inversion.weights, chances, strict=True):
            # With the root of its weight in a sum, the real part of its square is a difference of squares.
            terms = np.sqrt(self.set_weights * weights)[self.sets.codes] * self.size * (own - shares)
            real, imaginary = (self.sets.weighted_sums(part, columns) for part in (terms.real, terms.imag))
            information += real.T @ real - imaginary.T @ imaginary
        return self._with_intercept(information, design)


class _SeveralShares(SeveralCases):
    """The same where a row has several trials, which may be overdispersed."""

    fixes_variance = False
    quasi = True


@dataclass(frozen=True, eq=False)
class _AtEachCut(Likelihood):
    """The sum of the conditional likelihoods of an ordinal response's `cuts` (Baetschmann et al. 2015)."""

    cuts: list[Likelihood]

    rowwise = False
    fixes_variance = False
    quasi = True

    def value(self, predictor: Array, weights: Array | None = None) -> Array:
        return np.sum([cut.value(predictor) for cut in self.cuts])

    def at(self, predictor: Array, weights: Array | None = None) -> Derivatives:
        return Derivatives(*np.sum([cut.at(predictor) for cut in self.cuts], axis=0))

    def information(self, design: Array, predictor: Array) -> Array:
        return np.sum([cut.information(design, predictor) for cut in self.cuts], axis=0)


@singledispatch
def within_sets(likelihood: Likelihood, sets: Sets) -> Likelihood:
    """The `likelihood` with a baseline for each of the `sets` conditioned out.

    The rows of a set that tells nothing, such as one with no case, get no weight.
    """
    raise NotImplementedError(f"{type(likelihood).__name__} has no conditional form.")


@within_sets.register
def _of_measurements(likelihood: Normal, sets: Sets) -> Likelihood:
    return replace(likelihood, y=sets.centred(likelihood.y, likelihood.weights))


@within_sets.register
def _of_times(likelihood: PartialLikelihood, sets: Sets) -> Likelihood:
    telling = (sets.sums(likelihood.event) > 0) & (sets.sizes > 1)
    return replace(likelihood.stratified(sets.codes), weights=likelihood.weights * telling[sets.codes])


@within_sets.register
def _of_counts(likelihood: Poisson, sets: Sets) -> Likelihood:
    weights = likelihood.weights / np.mean(likelihood.weights) * (sets.sizes > 1)[sets.codes]
    counts, exposure = weights * likelihood.y, weights * likelihood.exposure
    totals = sets.sums(counts)
    expected = exposure * (totals / np.maximum(sets.sums(exposure), 1e-300))[sets.codes]
    return SharedCounts(counts, sets, expected, np.ones(len(sets)), weights=expected)


@within_sets.register
def _of_two_classes(likelihood: Bernoulli, sets: Sets) -> Likelihood:
    weights = np.broadcast_to(likelihood.weights, likelihood.y.shape)
    return _logistic(likelihood.y, 1.0 * (weights > 0), weights, sets)


@within_sets.register
def _of_shares(likelihood: Shares, sets: Sets) -> Likelihood:
    weights = np.broadcast_to(likelihood.sampling, likelihood.y.shape)
    return _logistic(likelihood.y, likelihood.trials * (weights > 0), weights, sets)


@within_sets.register
def _of_ordered_classes(likelihood: ProportionalOdds, sets: Sets) -> Likelihood:
    codes, tops = likelihood.y, np.arange(likelihood.y.max())
    if len(tops) > _MOST_CUTS:
        places = np.arange(1, _MOST_CUTS + 1) / (_MOST_CUTS + 1)
        tops = np.unique(np.minimum(np.quantile(codes, places, method="lower"), tops[-1]))
    cuts = [within_sets(Bernoulli(1.0 * (codes > top), weights=likelihood.weights), sets) for top in tops]
    return _AtEachCut(codes, cuts, weights=reduce(np.maximum, [cut.weights for cut in cuts]))


def _logistic(shares: Array, trials: Array, weights: Array, sets: Sets) -> Likelihood:
    """A set counts by the mean of its rows' sampling `weights`, as its rows are only seen together."""
    cases, present = sets.sums(np.rint(shares * trials)), 1.0 * (trials > 0)
    telling = (cases > 0) & (cases < sets.sums(trials)) & (sets.sums(present) > 1)
    trials, set_weights = trials * telling[sets.codes], sets.means(weights, present)
    if trials.max() > 1:
        kind: type[_GivenTotals] = _SeveralShares
    else:
        kind = SeveralCases if (cases[telling] > 1).any() else OneCase
    return kind(np.rint(shares * trials), sets, trials, set_weights, weights=trials * set_weights[sets.codes])

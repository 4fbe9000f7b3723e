"""Each column by itself against the response: a residual against a residual, for many columns at once.

The column is regressed on the response and on what is allowed for, so one design serves them all. Arrays are
(features, rows), and a leading axis is over the columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.inference.regression.noise import Noise, fit_noise
from ckdsl.inference.regression.sandwich import independent_groups
from ckdsl.study.rows import RowDesign

# A residual that keeps less than this share of its sum of squares is rounding error.
_ROUNDING = 1e-12
# Variances are moderated among at least so many columns, whose spread then shows how alike they are.
_LEAST_MODERATED = 50
# A column is coarse if one value has this share of the rows, and three of them. Its fit can be perfect by
# chance.
_COARSE_SHARE, _COARSE_ROWS = 0.25, 3


@dataclass(frozen=True, eq=False)
class ColumnFits:
    """Each column's regression on the response's `k` targets.

    Attributes
    ----------
    slopes, factors : ndarray of shape (columns, k)
        The coefficients, and the factors by which the noise's variance gives theirs.
    explained, total : ndarray
        The sums of squares that the targets take, and that was there to take.
    rank, freedom : ndarray
        The degrees of freedom of what they take, and of what they leave. A column with none cannot be tested.
    credit : ndarray
        The share of its squared score that a column's tails and unequal variances leave standing.
    coarse : ndarray
        The mask of the columns in which many rows share a value.
    robust : ndarray
        The p-value that allows for the rows' dependence and weights, or NaN if they have none.
    """

    slopes: Array
    factors: Array
    explained: Array
    total: Array
    rank: Array
    freedom: Array
    credit: Array
    coarse: Array
    robust: Array

    @classmethod
    def joined(cls, runs: Sequence[ColumnFits]) -> ColumnFits:
        """Those of several runs of columns."""
        return cls(*(np.concatenate([getattr(run, field.name) for run in runs]) for field in fields(cls)))

    @property
    def testable(self) -> Array:
        """The mask of the columns that vary, on rows where the response does."""
        return (self.rank > 0) & (self.freedom > 0) & (self.total > 0)

    def noise(self) -> tuple[Array, Array]:
        """Each column's variance and its degrees of freedom, moderated by the others' (Smyth 2004)."""
        freedom = np.maximum(self.freedom, 1.0)
        variances = np.maximum(self.total - self.explained, _ROUNDING * self.total) / freedom
        alike = self.testable & ~self.coarse & np.isnan(self.robust)
        if np.count_nonzero(alike) >= _LEAST_MODERATED:
            usual, weight = _prior(variances[alike], freedom[alike])
            variances[alike] = (weight * usual + (freedom * variances)[alike]) / (weight + freedom[alike])
            freedom[alike] += weight
        return variances, freedom

    def p_values(self) -> Array:
        """By the moderated F test. A coarse column has the score test, with its whole variance."""
        (variances, freedom), rank = self.noise(), np.maximum(self.rank, 1)
        squares = self.credit * self.explained
        by_fit = special.fdtrc(rank, freedom, squares / rank / np.maximum(variances, 1e-300))
        by_score = special.chdtrc(rank, squares * (self.freedom + rank) / np.maximum(self.total, 1e-300))
        p_values = np.where(self.coarse, np.maximum(by_fit, by_score), by_fit)
        return np.where(self.testable, np.where(np.isnan(self.robust), p_values, self.robust), 1.0)


def _prior(variances: Array, freedom: Array) -> tuple[float, float]:
    """The centre and the freedom of the variances' inverse chi-square law, by moments of their logarithms."""
    logs = np.log(variances) - special.digamma(freedom / 2) + np.log(freedom / 2)
    beyond_chance = float(logs.var(ddof=1) - special.polygamma(1, freedom / 2).mean())
    # However alike they are, the prior knows no more than all the columns together.
    half = most = float(freedom.sum()) / 2
    if beyond_chance > special.polygamma(1, most):
        half = optimize.brentq(lambda half: special.polygamma(1, half) - beyond_chance, 1e-4, most)
    return float(np.exp(logs.mean() + special.digamma(half) - np.log(half))), 2 * half


class MarginalFit:
    """Fits columns on the `targets` (k, rows) and the `given` (q, rows), with the `rows` as they arose.

    The dependence of the rows is estimated from a `sample` of the columns.
    """

    def __init__(self, targets: Array, given: Array, rows: RowDesign, sample: Array) -> None:
        self._size = size = targets.shape[1]
        self._targets, self._given, self._rows = targets, given, rows
        self._sets = rows.sets or Sets(np.zeros(size, np.int64))
        self._weights = np.broadcast_to(rows.row_weights, size)
        self._noise = Noise(RowDesign())
        if whitened := rows.dependent and rows.weights is None and rows.sets is None:
            residuals = self._residuals(sample)[0]
            if (varied := residuals.any(axis=1)).any():
                self._noise = fit_noise(rows, np.vstack([np.ones(size), given]), residuals[varied])
        groups = independent_groups(rows, whitened=whitened) or [np.arange(size)]
        if rows.sets and not rows.dependent and len(rows.sets) > size / 10:
            groups = [rows.sets.codes]
        self._groups = [] if rows.plain else [Sets(self._noise.reordered(codes)) for codes in groups]

    def _residuals(self, columns: Array) -> tuple[Array, Array, Array, Array]:
        """What the given leaves of the `columns` and of the targets, the rows' weights, and the freedom left.

        Each column has its own rows if any has gaps. Otherwise the last three have one entry for them all.
        """
        absent = np.isnan(columns)
        gaps = absent.any()
        weights = self._weights * ~absent if gaps else self._weights[None]
        values = np.where(absent, 0, columns) if gaps else columns
        left = self._centred(values[:, None], weights)
        targets, given = (self._centred(features[None], weights) for features in (self._targets, self._given))
        present = 1.0 * (weights > 0)
        freedom = present.sum(axis=1) - np.count_nonzero(self._sets.sums(present), axis=1)
        if len(self._given):
            weighted = given * weights[:, None]
            inverse, rank = _inverse(weighted @ given.mT, self._given)
            left, targets = (each - each @ weighted.mT @ inverse @ given for each in (left, targets))
            freedom = freedom - rank
        left = left[:, 0] * present
        left[np.vecdot(left, left) <= _ROUNDING**2 * np.vecdot(values, values)] = 0
        return left, targets * present[:, None], weights, freedom

    def _centred(self, features: Array, weights: Array) -> Array:
        """The `features` (columns or 1, k, rows), less each set's mean under each column's `weights`."""
        sets, weighted = self._sets, features * weights[:, None]
        if len(sets) == 1:
            totals = np.maximum(weights.sum(axis=1), 1e-300)[:, None, None]
            return features - weighted.sum(axis=2, keepdims=True) / totals
        sums = sets.sums(weighted.reshape(-1, self._size)).reshape(*weighted.shape[:2], len(sets))
        return features - (sums / np.maximum(sets.sums(weights), 1e-300)[:, None]).take(sets.codes, -1)

    def fit(self, columns: Array) -> ColumnFits:
        """The fits of some `columns`, which have NaN in their gaps."""
        left, targets, weights, freedom = self._residuals(columns)
        weighted = targets * weights[:, None]
        inverse, rank = _inverse(weighted @ targets.mT, self._targets)
        scores = (left[:, None] @ weighted.mT)[:, 0]
        slopes = (scores[:, None] @ inverse)[:, 0]
        explained, total = np.vecdot(scores, slopes), np.vecdot(left * weights, left)
        factors, freedom = np.diagonal(inverse, axis1=1, axis2=2), freedom - rank
        each = np.ones(len(columns))
        if self._groups:
            robust, slopes, errors, counted = self._robust(left * weights, targets, weighted, slopes)
            freedom = np.minimum(freedom, counted)
            factors = errors * (freedom / np.maximum(total - explained, 1e-300))[:, None]
            credit = each
        else:
            credit = self._credit(left, (slopes[:, None] @ targets)[:, 0], weights.sum(axis=1))
            robust = np.nan * each
        return ColumnFits(
            slopes,
            factors * each[:, None],
            explained,
            total,
            rank * each,
            freedom * each,
            credit,
            _coarse(columns),
            robust,
        )

    def _credit(self, left: Array, fitted: Array, rows: Array) -> Array:
        """A sum of products of two skewed residuals has a tail like a Poisson count's, and not the normal's.

        The credit is the deviance of the count of that skewness, over its square (Bennett 1962). Beside what
        is given, the two residuals may also be large in the same rows.
        """
        x, d = (_standard(each, rows) for each in (left, fitted))
        x_squares, d_squares = x * x, d * d
        z = np.vecdot(x, d) / np.sqrt(rows)
        skewness = np.vecdot(x_squares, x) * np.vecdot(d_squares, d) / rows**2.5
        x_excess, d_excess = (
            np.maximum(np.vecdot(each, each) / rows - 3, 0) for each in (x_squares, d_squares)
        )
        beyond = np.maximum(x_excess * d_excess / rows - np.minimum(skewness, 0) ** 2, 0)
        reach = np.maximum(z * np.sqrt(np.maximum(np.maximum(skewness, 0) ** 2, beyond)), 1e-4)
        credit = 2 * ((1 + reach) * np.log1p(reach) - reach) / reach**2
        noise = np.square(left - fitted)
        return credit / np.maximum(noise @ self._spreads / np.maximum(noise.sum(axis=1), 1e-300), 1)

    @cached_property
    def _spreads(self) -> Array:
        """The targets' variance in each row over their usual one, as what is given predicts it."""
        squares = np.square(_standard(self._residuals(self._targets)[0], np.array([self._size]))).mean(axis=0)
        return np.maximum(squares - self._residuals(squares[None])[0][0], 0)

    def _robust(
        self, left: Array, targets: Array, weighted: Array, slopes: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Hotelling's test that the groups' terms of the score have mean 0, for the worst grouping.

        It also returns the slopes by generalised least squares, their variances, and the degrees of freedom.
        """
        noise, size, k = self._noise, self._size, targets.shape[1]
        filtered = noise.filtered(targets.reshape(-1, size))
        solved = noise.solve(filtered).reshape(targets.shape)
        along = noise.filtered(weighted.reshape(-1, size)).reshape(targets.shape)
        inverse, rank = _inverse(solved @ along.mT, self._targets)
        left = noise.filtered(left)[:, None]
        slopes = (left @ solved.mT @ inverse)[:, 0]
        p_values, errors, freedom = np.zeros(len(left)), np.zeros((len(left), k)), np.full(len(left), np.inf)
        for groups in self._groups:

            def sums(values: Array, groups: Sets = groups) -> Array:
                return groups.sums(values.reshape(-1, size)).reshape(*values.shape[:2], len(groups))

            terms, spent = sums(left * solved), self._spent_between(groups)
            count = np.count_nonzero(terms.any(axis=1), axis=1) - spent
            # What is given takes its share of the variation between the groups.
            between = sums(left) * sums(solved) / groups.sizes
            taken = (spent / np.maximum(count, 1))[:, None, None] * (between @ between.mT)
            scores = terms.sum(axis=2)[:, None]
            squares = (scores @ np.linalg.pinv(terms @ terms.mT + taken, hermitian=True) @ scores.mT)[:, 0, 0]
            share = np.minimum(squares / np.maximum(count, 1), 1 - 1 / np.maximum(count, 1) ** 2)
            tails = special.betainc(np.maximum(count - rank, 1e-9) / 2, np.maximum(rank, 1) / 2, 1 - share)
            p_values, freedom = (
                np.maximum(p_values, np.where(count > rank, tails, 1)),
                np.minimum(freedom, count - rank),
            )
            terms = inverse @ sums((left - slopes[:, None] @ along) * solved)
            errors = np.maximum(
                errors, np.vecdot(terms, terms) * ((count + spent) / np.maximum(count - rank, 1))[:, None]
            )
        return p_values, slopes, errors, freedom

    def _spent_between(self, groups: Sets) -> float:
        """How many of the given features vary only between the `groups`, and so take their freedom."""
        given = self._noise.reordered((self._given - self._given.mean(axis=1, keepdims=True)).T).T
        shares = (groups.sums(given) ** 2 / groups.sizes).sum(axis=1) / np.maximum(
            np.vecdot(given, given), 1e-300
        )
        return float((shares**4).sum())


def _inverse(grams: Array, features: Array) -> tuple[Array, Array]:
    """The pseudo-inverses and the ranks of the `grams` of what is left of some `features`."""
    scales = 1 / np.sqrt(np.maximum(features.var(axis=1) * features.shape[1], 1e-300))
    sizes, axes = np.linalg.eigh(grams * scales * scales[:, None])
    kept, axes = sizes > 1e3 * _ROUNDING, axes * scales[:, None]
    return axes * (kept / np.where(kept, sizes, 1))[:, None] @ axes.mT, kept.sum(axis=1)


def _standard(values: Array, rows: Array) -> Array:
    return values / np.sqrt(np.maximum(np.vecdot(values, values) / rows, 1e-300))[:, None]


def _coarse(columns: Array) -> Array:
    ordered, present = np.sort(columns, axis=1), np.count_nonzero(~np.isnan(columns), axis=1)
    reach = np.maximum(np.ceil(_COARSE_SHARE * present), _COARSE_ROWS).astype(np.int64) - 1
    places = np.arange(columns.shape[1]) + reach[:, None]
    further = np.take_along_axis(ordered, np.minimum(places, columns.shape[1] - 1), axis=1)
    return ((ordered == further) & (places < columns.shape[1])).any(axis=1)

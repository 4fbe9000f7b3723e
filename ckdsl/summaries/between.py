"""How the sites differ, which none of them can see alone, and the sums do show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import digamma, fdtrc, gammaincc, polygamma

from ckdsl.compute.arrays import Array
from ckdsl.design.rank import independent, orthonormaliser
from ckdsl.summaries.stand_in import StandIn

# To allow for a difference costs the exact grade, so each of the two kinds is sought at this level.
_LEVEL = 0.01
# Of a feature that has length 1 on the pooled rows, a sum of squares below this is rounding error.
ROUNDING = 1e-10


def span(columns: Array) -> Array:
    """An orthonormal basis for `columns` of length 1 or less."""
    basis = columns @ orthonormaliser(columns.T @ columns, ROUNDING)
    return np.linalg.qr(basis)[0]


def less_fit(columns: Array, basis: Array) -> Array:
    """What an orthonormal `basis` leaves of the `columns`."""
    return columns - basis @ (basis.T @ columns)


def chance_of_one_covariance(products: Sequence[Array], freedoms: Array) -> float:
    """A p-value for Gaussian cross-products, with these degrees of freedom, having one covariance.

    The statistic is Box's M, which for one column is Bartlett's. Its law is taken as the gamma law with its
    exact mean and variance, since the usual chi-squared law is far off with a few rows for each column.
    """
    size, total = len(products[0]), freedoms.sum()
    weights, every = np.append(-freedoms, total), np.append(freedoms, total)
    signs, logs = np.linalg.slogdet(np.array([*products, np.sum(products, axis=0)]) / every[:, None, None])
    if (signs <= 0).any():
        return float(signs[-1] <= 0)
    halves = (every[:, None] - np.arange(size)) / 2
    mean = weights @ (digamma(halves).sum(axis=1) + size * np.log(2 / every))
    # M is independent of the pooled matrix, so that matrix's variance comes off.
    variance = -(weights * every) @ polygamma(1, halves).sum(axis=1)
    return float(gammaincc(mean**2 / variance, max(weights @ logs, 0) * mean / variance))


def unequal_covariances(table: StandIn, covariates: range, given: Sequence[int]) -> tuple[float, list[int]]:
    """A p-value for the `covariates` having one covariance at all sites, and those that differ the most."""
    columns, design = table.side_by_side(covariates), table.side_by_side(given)
    owners = np.repeat(covariates, [table.terms[j].size for j in covariates])
    products, freedoms = [], table.counts - 1.0
    for site in range(len(table.counts)):
        basis = span(design[table.site == site])
        residuals = less_fit(columns[table.site == site], basis)
        products.append(residuals.T @ residuals)
        freedoms[site] -= basis.shape[1]
    kept = independent(pooled := np.sum(products, axis=0), ROUNDING)[0]
    if not kept.any():
        return 1.0, []
    products, pooled = (
        [each[np.ix_(kept, kept)] for each in products],
        pooled[np.ix_(kept, kept)] / freedoms.sum(),
    )
    scales = np.sqrt(np.outer(np.diag(pooled), np.diag(pooled)))
    gaps = sum(n * ((each / n - pooled) / scales) ** 2 for each, n in zip(products, freedoms, strict=True))
    return chance_of_one_covariance(products, freedoms), owners[kept][
        np.argsort(-np.max(gaps, axis=1))
    ].tolist()


@dataclass(frozen=True, eq=False)
class Allowances:
    """What an additive model has to allow for between the sites.

    Attributes
    ----------
    weights : ndarray
        A factor for each row of the stand-in, which gives every site's noise one variance.
    unequal : bool
        Whether those differ from 1.
    differing : list of int
        The columns whose effects differ between the sites.
    features : ndarray
        Their lines at each site, less their pooled lines, which so keep the average effect. They are
        weighted.
    """

    weights: Array
    features: Array
    unequal: bool = False
    differing: list[int] = field(default_factory=list)

    @classmethod
    def none(cls, table: StandIn) -> Allowances:
        """Those of sites that are alike."""
        return cls(np.ones(len(table.site)), np.empty((len(table.site), 0)))

    @classmethod
    def found(cls, table: StandIn) -> Allowances:
        """Compare the noise that each site's own fit leaves, and then each column's effects."""
        if len(table.counts) == 1:
            return cls.none(table)
        design, squares, freedoms = table.side_by_side(range(len(table.terms))), [], table.counts - 1.0
        for site in range(len(table.counts)):
            basis = span(design[table.site == site])
            squares.append(np.sum(less_fit(table.response[table.site == site], basis) ** 2))
            freedoms[site] -= basis.shape[1]
        noise = np.maximum(squares, ROUNDING * table.counts)
        unequal = chance_of_one_covariance(list(noise[:, None, None]), freedoms) < _LEVEL
        # Less two degrees of freedom, the estimate of a precision has no bias.
        precisions = np.maximum(freedoms - 2, 1) / noise if unequal else np.ones(len(noise))
        by_site = np.sqrt(precisions / np.average(precisions, weights=table.counts))
        weights = np.append(by_site, 1.0)[table.site]
        variance = noise @ by_site**2 / freedoms.sum()
        features, differing = _differing_effects(table, weights, variance, freedoms.sum())
        return cls(weights, features, unequal, differing)


def _differing_effects(
    table: StandIn, weights: Array, variance: float, freedom: float
) -> tuple[Array, list[int]]:
    """Add the column whose effects differ most, until none passes Bonferroni's bound.

    Where an effect differs, a null column whose correlation with that one differs too would pick it up.
    """
    within = (weights * (table.site >= 0))[:, None]
    columns = [j for j, terms in enumerate(table.terms) if terms.size]
    at_site = table.site[:, None] == np.arange(len(table.counts))

    def by_site(j: int) -> Array:
        lines = within * table.side_by_side([j], lines=True)
        return less_fit((at_site[:, :, None] * lines[:, None]).reshape(len(lines), -1), span(lines))

    basis = span(within * table.side_by_side(columns))
    residuals = less_fit(within[:, 0] * table.response, basis)
    candidates = {j: less_fit(by_site(j), basis) for j in columns}
    differing: list[int] = []
    while candidates:
        spans = {j: span(each) for j, each in candidates.items()}
        sizes = np.array([max(each.shape[1], 1) for each in spans.values()])
        ratios = np.array([np.sum((residuals @ each) ** 2) for each in spans.values()]) / sizes / variance
        chances = fdtrc(sizes, freedom, ratios)
        if chances.min() * len(columns) >= _LEVEL:
            break
        differing.append(worst := list(spans)[np.lexsort((-ratios, chances))[0]])
        residuals = less_fit(residuals, spans[worst])
        candidates = {j: less_fit(each, spans[worst]) for j, each in candidates.items() if j != worst}
    return np.hstack([np.empty((len(weights), 0)), *map(by_site, differing)]), differing

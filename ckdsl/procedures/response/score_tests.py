"""Each unit's test in the response's own likelihood, with the rows as they arose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute import memory
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.workers import blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.errors import PlanError, count
from ckdsl.inference.bayes_factor import null_law
from ckdsl.inference.regression.null_fits import NullFits, deviance_along, shrunk_fit
from ckdsl.inference.regression.products import strongest_product
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.procedures.interface import UnitTests
from ckdsl.procedures.response.tests import strongest_members
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.regression import Fit
from ckdsl.study.rows import RowDesign

# Each product costs a refit, so at most so many are added, while the noise keeps these degrees of freedom.
_MOST_PRODUCTS, _LEAST_FREEDOM = 12, 20
# The laws are tabulated at these degrees of freedom, and a test takes the next below its own.
_FREEDOMS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 60, 100, 200, 500, 2_000, 100_000])
# The matrix of the features is held about so many times.
_COPIES = 3


@dataclass(frozen=True)
class ScoreResult:
    """The `tests`, the pairs of units whose `products` were allowed for, and whether there were `more`."""

    tests: UnitTests
    products: list[tuple[int, int]]
    more: bool


class ScoreTests:
    """Tests in a `basis` on these `rows`. `units` has the unit of each covariate."""

    def __init__(self, basis: AdditiveBasis, units: Array, rows: RowDesign) -> None:
        self._basis, self._units, self._rows = basis, units, rows
        self._members = Ragged.from_labels(units)

    @cached_property
    def _design(self) -> Array:
        """The intercept, the tested features, and all that is allowed for."""
        basis = self._basis
        width = basis.projected_out + len(basis.covariate)
        if (needed := _COPIES * 8 * width * basis.rows + 32 * width**2) > memory.available():
            raise PlanError(
                f"These tests fit {count(width, 'feature')} on {count(basis.rows, 'row')}, which needs about "
                f"{needed / 2**30:,.0f} GB of memory. Name a label of many levels in 'rows "
                "clustered(...)' and not in 'given', or use effects = linear."
            )
        return basis.design()

    def _by_feature(self, of_tested: Array, otherwise: int, width: int) -> Array:
        return np.concatenate([[otherwise], of_tested, np.full(width - len(of_tested) - 1, otherwise)])

    def fit(self, likelihood: Likelihood, design: Array | None = None) -> Fit:
        """The fit on all the features. Each covariate's lines share a prior, and so do its bends."""
        design = self._design if design is None else design
        batches = np.unique(2 * self._basis.covariate + self._basis.lines, return_inverse=True)[1]
        return shrunk_fit(likelihood, design, self._by_feature(batches, -1, len(design)))

    def test(self, response: Response, *, unequal: bool) -> ScoreResult:
        """Test every unit. With `unequal`, the rows' variances are known to differ."""
        smallest, products, more = SmallestPValues(self._units), [], False
        with blas_threads(1):
            for likelihood in response.likelihoods(self._rows.row_weights):
                design = self._design
                for added in range(_MOST_PRODUCTS + 1):
                    model = WorkingModel(design, self.fit(likelihood, design), self._rows)
                    sandwich = Sandwich(model, unequal=unequal)
                    units = self._by_feature(self._units[self._basis.covariate], -1, len(design))
                    lines = self._by_feature(self._basis.lines, 0, len(design)).astype(bool)
                    product = strongest_product(design, units, lines, model, sandwich)
                    if product is None or added == _MOST_PRODUCTS or model.freedom < _LEAST_FREEDOM:
                        break
                    design = np.vstack([design, product.values])
                    products.append(product.units)
                more |= product is not None
                tests = self._tests(design, units, lines, model, sandwich)
                smallest.add(np.arange(len(self._members)), self._members, tests)
        return ScoreResult(smallest.corrected(response), list(dict.fromkeys(products)), more)

    def _tests(
        self, design: Array, units: Array, lines: Array, model: WorkingModel, sandwich: Sandwich
    ) -> Array:
        """(units, 3): the p-value or NaN, the sign, and the place in the unit of its strongest member."""
        fit, basis = model.fit, self._basis
        likelihood, p_values = fit.likelihood, np.full(len(self._members), np.nan)
        robust = not self._rows.plain or not likelihood.fixes_variance
        if not likelihood.quadratic:
            null_fits = NullFits(design, fit)
            independent = (
                WorkingModel(design, fit, replace(self._rows, clusters={}, times=None))
                if model.correlated
                else model
            )
        z = (model.coefficients / np.sqrt(np.diag(model.covariance)))[1 : len(basis.covariate) + 1]
        for unit in np.unique(units[units >= 0]).tolist():
            features = np.flatnonzero(units == unit)
            features = features[np.argsort(~lines[features], kind="stable")]
            straight = int(lines[features].sum()) or len(features)
            weights = model.axes(features)
            axes, correction = weights @ model.design, np.ones(2)
            if likelihood.quadratic:
                scores = np.linalg.solve(weights[:, features].T, model.coefficients[features])
            else:
                predictor = null_fits.without(features)
                slopes = likelihood.at(predictor).residuals
                scores = axes @ model.noise.solve(model.standardised(slopes[None]))[0]
                plain_axes = independent.axes(features) @ design
                correction = _tail_correction(
                    likelihood, predictor, plain_axes, plain_axes @ slopes, straight
                )
            scores = scores / np.sqrt(model.scale)
            squares = _squares(sandwich.scores(axes, scores) if robust else scores, straight) * correction
            freedom = _FREEDOMS[model.freedom_along(axes[0]) >= _FREEDOMS].max(initial=1)
            law = null_law(straight, len(features), int(freedom))
            p_values[unit] = law.p_values(min(squares), squares[1])
        return np.column_stack([p_values, *strongest_members(basis, self._members, z)])


def _squares(scores: Array, lines: int) -> Array:
    """The sum of the squares of the lines' scores, and that of them all."""
    return np.array([scores[:lines] @ scores[:lines], scores @ scores])


def _tail_correction(
    likelihood: Likelihood, predictor: Array, axes: Array, scores: Array, lines: int
) -> Array:
    """The factors that take the `_squares` of the scores of independent rows to their deviances."""
    whole = deviance_along(likelihood, predictor, axes)
    straight = whole if lines == len(axes) else deviance_along(likelihood, predictor, axes[:lines])
    return (np.array([straight, whole]) + 1e-6) / (_squares(scores, lines) + 1e-6)

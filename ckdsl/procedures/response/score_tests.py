"""Each unit's test in the response's own likelihood, with the rows as they arose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ckdsl.compute import memory, progress
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.workers import blas_threads
from ckdsl.design.basis import AdditiveBasis
from ckdsl.design.inputs import PlainInputs
from ckdsl.errors import PlanError, count
from ckdsl.inference.regression import hazards
from ckdsl.inference.regression.flexible_tests import FlexibleTests
from ckdsl.inference.regression.null_fits import shrunk_fit
from ckdsl.inference.regression.residual_tests import ResidualTests, Unit
from ckdsl.inference.regression.sharp_terms import product_chance
from ckdsl.procedures.interface import UnitTests
from ckdsl.procedures.response.pooled_tests import KeptScore, leading
from ckdsl.procedures.response.tests import strongest_members
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response
from ckdsl.responses.likelihoods import Likelihood, Normal
from ckdsl.responses.regression import Fit
from ckdsl.study.rows import RowDesign

# The matrix of the features is held about so many times.
_COPIES = 3
# A surface is sought on so many rows, or on three for each feature. That shows one with 1% of the noise's
# variance. A fainter one is mostly products of two columns, which are sought on all the rows.
_SAMPLED_ROWS, _ROWS_PER_FEATURE = 4_000, 3
# The flexible fits are made if the additive one fails at this level. They cost a little power, and under
# Gaussian noise the exact grade, which with the screen's other alarms stays in about 94% of additive runs.
MISFIT_LEVEL = 0.05


@dataclass(frozen=True)
class ScoreResult:
    """The `tests`, whether their fits were `flexible`, and the columns with `changing` effects.

    `scores` has each unit's, if they were to be kept. Their rows are in the `order` of the work.
    """

    tests: UnitTests
    flexible: bool
    changing: list[int]
    scores: dict[int, list[KeptScore]] | None
    order: Array


class ScoreTests:
    """The tests of a `response` in a `basis` on these `rows`. `units` has the unit of each covariate.

    `inputs` are the covariates and then the confounders. The work is done in their canonical order of the
    rows.
    """

    def __init__(
        self, basis: AdditiveBasis, units: Array, rows: RowDesign, inputs: PlainInputs, response: Response
    ) -> None:
        self._basis, self._units, self._members = basis, units, Ragged.from_labels(units)
        self._order = inputs.canonical_order(response.values)
        self._rows, self._response = rows.on(self._order), response.on(self._order)
        self._inputs = inputs.on(self._order)
        self._input_units = np.append(units, -1)[np.minimum(inputs.columns, len(units))]

    @cached_property
    def _design(self) -> Array:
        return self._additive_design()

    def _additive_design(self) -> Array:
        """The intercept, the tested features, and all that is allowed for."""
        basis, width = self._basis, self._basis.width
        if (needed := _COPIES * 8 * width * basis.rows + 32 * width**2) > memory.available():
            raise PlanError(
                f"These tests fit {count(width, 'feature')} on {count(basis.rows, 'row')}, which needs about "
                f"{needed / 2**30:,.0f} GB of memory. Name a label of many levels in 'rows "
                "clustered(...)' and not in 'given', or use effects = linear."
            )
        return self._rows.centre(basis.design(self._order))

    @cached_property
    def _tested(self) -> dict[int, Unit]:
        """The units that have features, by their numbers."""
        basis, tested = self._basis, {}
        for number, features in enumerate(Ragged.from_labels(self._units[basis.covariate])):
            if len(features):
                lines = basis.lines[features]
                places = 1 + features[np.argsort(~lines, kind="stable")]
                tested[number] = Unit(places, int(lines.sum()) or len(features))
        return tested

    def _fitted(self, likelihood: Likelihood, design: Array) -> Fit:
        """The fit on all the features. Each covariate's lines share a prior, and so do its bends."""
        batches = np.full(len(design), -1)
        codes = 2 * self._basis.covariate + self._basis.lines
        batches[1 : len(codes) + 1] = np.unique(codes, return_inverse=True)[1]
        return shrunk_fit(likelihood, design, batches)

    @cached_property
    def fits(self) -> list[Fit]:
        """One for each of the response's likelihoods."""
        return [
            self._fitted(likelihood, self._design) for likelihood in self._rows.likelihoods(self._response)
        ]

    def residuals(self) -> Array:
        """The first fit's, in the data's order of the rows."""
        fit, residuals = self.fits[0], np.empty(len(self._order))
        residuals[self._order] = fit.likelihood.row_slopes(fit.predictor)
        return residuals

    def chance_of_misfit(self, residuals: Array) -> float:
        """A p-value for the additive fit that left these `residuals` of a continuous response."""
        with blas_threads(1):
            return self._chance_on_sample(
                np.asarray(self._response.values, float), residuals[self._order], 1.0
            )

    def _chance_on_sample(self, target: Array, residuals: Array, weights: Array | float) -> float:
        basis, weights = self._basis, np.broadcast_to(weights, residuals.shape)
        rows = self._rows.sample(basis.rows, max(_SAMPLED_ROWS, _ROWS_PER_FEATURE * basis.width))
        sample = RowDesign(weights=weights[rows], sets=self._rows.on(rows).sets)
        design = sample.centre(basis.design(self._order[rows]))
        fit = self._fitted(sample.conditioned(Normal(target[rows], weights=weights[rows])), design)
        additive = ResidualTests(design, fit, sample)
        chance = FlexibleTests(additive, self._inputs.on(rows), self._input_units).chance_of_misfit()
        if len(rows) == basis.rows:
            return chance
        return min(1.0, 1.5 * chance, 3 * product_chance(self._inputs.product_scores(weights * residuals)))

    def test(self, *, unequal: bool, misfit: bool, keep: bool = False) -> ScoreResult:
        """Test every unit. The variances may be known to be `unequal`, and the additive fit to `misfit`.

        It can `keep` the scores' terms, which can be pooled across responses if the rows are independent.
        """
        scores: dict[int, list[KeptScore]] | None = {} if keep and not self._rows.dependent else None
        smallest, changing, flexible = SmallestPValues(self._units), [], False
        with blas_threads(1):
            for whole in self.fits:
                changes = hazards.changing_effects(
                    whole, self._inputs.values, self._input_units, self._rows.sets
                )
                changing += self._inputs.columns[changes != 0].tolist()
                tests = np.full((len(self._members), 3), np.nan)
                for fit, numbers in self._within_strata(whole, changes):
                    additive = ResidualTests(self._design, fit, self._rows, unequal=unequal)
                    beyond = FlexibleTests(additive, self._inputs, self._input_units)
                    second = beyond if misfit or self._doubts(additive, beyond) else None
                    tests[numbers] = self._tests(additive, second, numbers, scores)
                    flexible |= second is not None
                smallest.add(np.arange(len(self._members)), self._members, tests)
        changing = list(dict.fromkeys(changing))
        return ScoreResult(smallest.corrected(self._response), flexible, changing, scores, self._order)

    def _within_strata(self, fit: Fit, changes: Array) -> Iterator[tuple[Fit, Sequence[int]]]:
        """Each fit with the units that are tested in it. No unit is tested within strata of its own."""

        def stratified(changes: Array) -> Fit:
            if not changes.any():
                return fit
            strata = hazards.strata_of(self._inputs.values, changes)
            return self._fitted(fit.likelihood.stratified(strata), self._design)

        changing = set(self._input_units[changes != 0].tolist()) - {-1}
        if steady := [number for number in range(len(self._members)) if number not in changing]:
            yield stratified(changes), steady
        for number in sorted(changing):
            yield stratified(changes * (self._input_units != number)), [number]

    def _doubts(self, additive: ResidualTests, flexible: FlexibleTests) -> bool:
        """Whether the residuals show a misfit. A sample would break up dependent rows."""
        if self._rows.dependent or self._basis.rows <= _SAMPLED_ROWS:
            return flexible.chance_of_misfit() < MISFIT_LEVEL
        target = additive.slope * additive.fit.predictor + additive.residuals
        return self._chance_on_sample(target, additive.residuals, additive.weights) < MISFIT_LEVEL

    def _tests(
        self,
        additive: ResidualTests,
        flexible: FlexibleTests | None,
        numbers: Sequence[int],
        scores: dict[int, list[KeptScore]] | None,
    ) -> Array:
        """(units, 3): the p-value or NaN, the sign, and the place in the unit of its strongest member."""
        p_values = np.full(len(self._members), np.nan)
        for done, number in enumerate(numbers):
            if unit := self._tested.get(number):
                first = additive.test(unit)
                p_values[number] = flexible.p_value(number, unit, first) if flexible else first.p_value
                if scores is not None:
                    second = partial(flexible.terms, number, unit) if flexible else None
                    scores.setdefault(number, []).append(KeptScore(leading(first.terms), second))
            progress.report("Testing", done + 1, len(numbers))
        z = additive.z_scores()[1 : len(self._basis.covariate) + 1]
        return np.column_stack([p_values, *strongest_members(self._basis, self._members, z)])[numbers]

"""The conditional randomisation test of each unit, given the same sufficient statistic as the knockoffs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.workers import Workers
from ckdsl.inference import filters
from ckdsl.inference.conditional_tests import part_pvalues
from ckdsl.inference.gaussian_tests import Target
from ckdsl.inference.permutation_tests import Permutations
from ckdsl.inference.statistics import held_out_residuals
from ckdsl.procedures.covariates.parts import BoundPart
from ckdsl.procedures.interface import TestOptions, UnitTests, Wanted
from ckdsl.procedures.unit_tests import SmallestPValues
from ckdsl.responses import Response
from ckdsl.runtime import streams

# These resolve a p-value of 0.001 to within a third of itself.
_LEAST_PERMUTATIONS = 9_999
# The multiple of the draws that a lone signal needs, and the exceedances at which a test stops. With these,
# the seed seldom decides whether a unit passes. Bonferroni's rule has no use for a middling p-value.
_FOR_STEP_UP, _FOR_BONFERRONI = (10, 100), (3, 10)
# Each class of a response has a random stream by its number, and no response has this many.
_POOLED_STREAM = 2**31
_NOT_CONVERGED = "The lasso behind the p-values reached its limit of iterations, so they are approximate."


@dataclass(frozen=True, eq=False)
class ModelTests:
    """The `layout`'s `parts`, the mask of the `labeled` rows, and the `confounders` on those rows."""

    layout: Layout
    parts: Sequence[BoundPart]
    labeled: Array
    confounders: Regressors
    options: TestOptions

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test each unit, or those `wanted`, against what the other units leave of the response."""
        wanted = wanted or Wanted(np.arange(len(self.layout.units.names)), np.empty(0, np.int64))
        held_out = wanted.tested if wanted.pooled is None else np.union1d(wanted.tested, wanted.pooled)
        targets = response.targets().T
        if len(targets) == 2:
            targets = targets[-1:]  # The indicators of two classes say the same.
        permutations, warnings = self._permutations(len(targets))
        smallest, converged, kept = SmallestPValues(self.layout.units.of), True, []
        for number, target in enumerate(targets):
            residuals, fitted = self._residuals(target, workers, held_out)
            converged &= fitted
            self._test_parts(residuals, wanted, permutations, (seed, number), workers, smallest)
            kept += [residuals] * (wanted.pooled is not None)
        return replace(
            smallest.corrected(response),
            residual=self.options.residual,
            approximations=() if converged else (_NOT_CONVERGED,),
            warnings=warnings,
            scores=_HeldOutResiduals(self, kept) if kept else None,
        )

    def pooled(
        self, targets: Sequence[Target], alone: Array, wanted: Wanted, seed: int, workers: Workers
    ) -> Array:
        """The p-values of the `wanted` units against several `targets` each, or NaN.

        A unit is spared its draws if the p-value that it has `alone` is below their floor.
        """
        # It shares the level with that other p-value.
        permutations, units = self._permutations(2)[0], self.layout.units.of
        rotates = np.repeat(
            [part.rotates for part in self.layout.parts], [len(part.units) for part in self.parts]
        )
        open_ = np.union1d(np.flatnonzero(alone * permutations.most > 1), units[rotates])
        wanted = Wanted(np.intersect1d(wanted.deciding, open_), np.intersect1d(wanted.settled, open_))
        smallest = SmallestPValues(units)
        self._test_parts(targets, wanted, permutations, (seed, _POOLED_STREAM), workers, smallest)
        return smallest.p_values()

    def _test_parts(
        self,
        targets: Sequence[Target],
        wanted: Wanted,
        permutations: Permutations,
        stream: tuple[int, int],
        workers: Workers,
        smallest: SmallestPValues,
    ) -> None:
        """Add the tests of the `wanted` units, in each part that they span, to the `smallest`."""
        rough, settled = replace(permutations, most=_LEAST_PERMUTATIONS), set(wanted.settled.tolist())
        for i, (part, bound) in enumerate(zip(self.layout.parts, self.parts, strict=True)):
            # The part numbers its units by itself, and the layout across all the parts.
            in_layout = bound.units[part.members.items[part.members.starts[:-1]]]
            if not len(in_part := np.flatnonzero(np.isin(in_layout, wanted.tested))):
                continue
            tests = part_pvalues(
                part,
                bound.cells,
                in_part,
                codings=bound.codings,
                remote=bound.remote,
                targets=[targets[unit] for unit in in_layout[in_part]],
                key=streams.key(stream[0], streams.Use.P_VALUES, stream[1], i),
                permutations=[rough if unit in settled else permutations for unit in in_layout[in_part]],
                workers=workers,
            )
            members = part.members.take(in_part).renamed(bound.first + np.arange(part.size))
            smallest.add(in_layout[in_part], members, tests)

    def _permutations(self, targets: int) -> tuple[Permutations, tuple[str, ...]]:
        """By default, a few times what lets a lone signal pass. Too few get a warning."""
        units, options = len(self.layout.units.names), self.options
        alone = units * targets / options.level
        spare, exceedances = _FOR_BONFERRONI if options.bonferroni else _FOR_STEP_UP
        if options.permutations is None:
            most = max(_LEAST_PERMUTATIONS, math.ceil(spare * alone))
            return Permutations(most, exceedances, needed=math.floor(alone) * options.bonferroni), ()
        most, enough = options.permutations, math.ceil(alone * filters.harmonic(units))
        permutations = Permutations(most, exceedances, bounded=False)
        if most >= enough or all(part.rotates for part in self.layout.parts):
            return permutations, ()
        warning = (
            f"With {most:,} permutations a lone signal may not pass the corrections at {options.level}; that "
            f"takes {enough:,}."
        )
        return permutations, (warning,)

    def _residuals(self, target: Array, workers: Workers, wanted: Array) -> tuple[list[Array], bool]:
        """For each `wanted` unit, a residual that owes nothing to it; and whether the fits converged."""
        units = len(self.layout.units.names)
        if self.options.residual == "lasso":
            blocks = []
            for part in self.parts:
                plain = part.augmented((), self.labeled)
                blocks += [*plain, *part.spare(plain)]
            shared, refitted, converged = held_out_residuals(
                blocks, units, self.confounders, target, workers.jobs, workers.client, wanted
            )
        else:
            shared, refitted, converged = self.confounders.with_intercept().span().residual(target), {}, True
        residuals = [self._on_all_rows(shared)] * units
        for unit, residual in refitted.items():
            residuals[unit] = self._on_all_rows(residual)
        return residuals, converged

    def _on_all_rows(self, residual: Array) -> Array:
        """Zero on the unlabeled rows, which still help to pin down each column's law."""
        padded = np.zeros(len(self.labeled))
        padded[self.labeled] = residual
        return padded


@dataclass(frozen=True, eq=False)
class _HeldOutResiduals:
    """For each target of a response, each unit's residual in its `tests`.

    A unit may be tested against anything that owes nothing to it. So the test against those of all the
    responses at once is as exact as each one's, whatever their kinds and their rows.
    """

    tests: ModelTests
    residuals: list[list[Array]]

    approximations = ()

    def pooled(
        self, each: Sequence[_HeldOutResiduals], alone: Array, wanted: Wanted, seed: int, workers: Workers
    ) -> Array:
        """The p-values of the `wanted` units against the residuals of `each` response."""
        targets = list(zip(*(residuals for one in each for residuals in one.residuals), strict=True))
        return self.tests.pooled(targets, alone, wanted, seed, workers)

"""The conditional randomisation test of each unit, given the same sufficient statistic as the knockoffs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.inference import filters
from ckdsl.inference.conditional_tests import part_pvalues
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
_NOT_CONVERGED = "The lasso behind the p-values reached its limit of iterations, so they are approximate."


@dataclass(frozen=True, eq=False)
class ModelTests:
    """The `layout`'s `parts`, the mask of the `labeled` rows, and the `confounders` on those rows."""

    layout: Layout
    parts: Sequence[BoundPart]
    labeled: Array
    confounders: Array
    options: TestOptions

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test each unit, or those `wanted`, against what the other units leave of the response."""
        units = None if wanted is None else np.union1d(wanted.deciding, wanted.settled)
        settled = set() if wanted is None else set(wanted.settled.tolist())
        targets = response.targets().T
        if len(targets) == 2:
            targets = targets[-1:]  # The indicators of two classes say the same.
        permutations, warnings = self._permutations(len(targets))
        rough = replace(permutations, most=_LEAST_PERMUTATIONS)
        smallest, converged = SmallestPValues(self.layout.units.of), True
        for number, target in enumerate(targets):
            residuals, fitted = self._residuals(target, workers, units)
            converged &= fitted
            for i, (part, bound) in enumerate(zip(self.layout.parts, self.parts, strict=True)):
                # The part numbers its units by itself, and the layout across all the parts.
                in_layout = bound.units[part.members.items[part.members.starts[:-1]]]
                in_part = (
                    np.arange(len(in_layout)) if units is None else np.flatnonzero(np.isin(in_layout, units))
                )
                if not len(in_part):
                    continue
                tests = part_pvalues(
                    part,
                    bound.cells,
                    in_part,
                    codings=bound.codings,
                    remote=bound.remote,
                    targets=[residuals[unit] for unit in in_layout[in_part]],
                    key=streams.key(seed, streams.Use.P_VALUES, number, i),
                    permutations=[rough if unit in settled else permutations for unit in in_layout[in_part]],
                    workers=workers,
                )
                members = part.members.take(in_part).renamed(bound.first + np.arange(part.size))
                smallest.add(in_layout[in_part], members, tests)
        return replace(
            smallest.corrected(response),
            residual=self.options.residual,
            approximations=() if converged else (_NOT_CONVERGED,),
            warnings=warnings,
        )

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

    def _residuals(self, target: Array, workers: Workers, wanted: Array | None) -> tuple[list[Array], bool]:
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
            basis = dependence.design_basis(np.column_stack([np.ones(len(target)), self.confounders]))
            shared, refitted, converged = dependence.residual(target, basis), {}, True
        residuals = [self._on_all_rows(shared)] * units
        for unit, residual in refitted.items():
            residuals[unit] = self._on_all_rows(residual)
        return residuals, converged

    def _on_all_rows(self, residual: Array) -> Array:
        """Zero on the unlabeled rows, which still help to pin down each column's law."""
        padded = np.zeros(len(self.labeled))
        padded[self.labeled] = residual
        return padded

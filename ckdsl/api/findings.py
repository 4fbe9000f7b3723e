"""What the covariates themselves say about a plan: missing cells, degenerate columns, and the guarantee."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.errors import count, listing
from ckdsl.runtime import diagnostics

if TYPE_CHECKING:
    from ckdsl.api.study import Study

_SMALL_SHARE = 0.5
_NEAR_COPY = 0.9


@dataclass
class PartFindings:
    """`usable[f]` is the share of rows that each block of fold `f` can use; empty if none is missing."""

    untestable: Array
    missing_cells: int = 0
    usable: list[Array] = field(default_factory=list)
    constant: Array = field(default_factory=lambda: np.empty(0, np.int64))
    duplicates: list[list[int]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def usable_by_column(self, plan: Plan) -> Array:
        shares = np.ones(plan.size)
        for fold, own in zip(plan.folds, self.usable, strict=False):
            np.minimum.at(shares, fold.members.items, own[fold.members.owners])
        return shares


def named(part: Part, columns: Any) -> str:
    return listing([part.names[j] for j in columns])


def examine(i: int, part: Part, plan: Plan, study: Study | None) -> PartFindings:
    found = PartFindings(plan.untestable)
    if len(plan.untestable):
        found.warnings.append(
            f"Untestable, because no fold can free them with {count(plan.rows, 'row')}: "
            f"{named(part, plan.untestable)}. They are conditioned on and can never be selected. More rows "
            "(unlabeled ones count), more folds or fewer neighbours would free them."
        )
    if study is None:
        return found
    cells = study.cells(i)
    holes = diagnostics.missing_counts(cells.values)
    found.missing_cells = int(holes.sum())
    if found.missing_cells or (cells.strata < 0).any():
        _missing(
            part, plan, [diagnostics.complete_counts(cells, fold, holes > 0) for fold in plan.folds], found
        )
    constant = diagnostics.constant(cells.values)
    found.constant = np.flatnonzero(constant)
    found.duplicates = diagnostics.duplicates(cells.values, np.flatnonzero(~constant))
    if constant.any():
        found.untestable = np.union1d(found.untestable, found.constant)
        found.warnings.append(f"Constant, so never selected: {named(part, found.constant)}.")
    if apart := [same for same in found.duplicates if len(set(part.units[same])) > 1]:
        sets = listing([" = ".join(part.names[j] for j in same[:4]) for same in apart], 4)
        found.warnings.append(
            f"Duplicate columns cannot be told apart: {sets}. Keep one of each, or group them."
        )
    return found


def _missing(part: Part, plan: Plan, complete: Sequence[Array], found: PartFindings) -> None:
    found.usable = [counts / plan.rows for counts in complete]
    workable = np.zeros(part.size, bool)
    for fold, counts in zip(plan.folds, complete, strict=True):
        needed = 2 * fold.members.sizes + fold.boundary.sizes + part.design if part.gaussian else 2
        workable[fold.members.take(np.flatnonzero(counts >= needed)).items] = True
    if len(starved := np.setdiff1d(np.flatnonzero(~workable), plan.untestable)):
        found.untestable = np.flatnonzero(~workable)
        found.warnings.append(
            f"Untestable, because too few rows are complete in their block: {named(part, starved)}. Leave "
            "out the columns with the most missing cells, or use a sparser graph or smaller groups."
        )
    shares = found.usable_by_column(plan)
    if len(thin := np.flatnonzero(workable & (shares < _SMALL_SHARE))):
        found.warnings.append(
            f"Missing cells leave as few as {shares[thin].min():.0%} of the rows to the blocks of "
            f"{named(part, thin)}, which costs power."
        )


def _not_gaussian(part: Part, values: Array) -> Array:
    if not part.gaussian:
        return np.zeros(part.size, bool)
    return diagnostics.few_valued(values) & ~diagnostics.constant(values)


def damping(part: Part, values: Array) -> Array | None:
    """Half the usual s for columns that are plainly not Gaussian, and for their groups.

    A column differs from its knockoff by s times its own residual, plus Gaussian noise of size √s. A smaller
    s makes that difference more nearly symmetric whatever the column's law. Gaussian data never shows such a
    column, so looking for one costs nothing where the guarantee is exact.
    """
    coarse = np.bincount(part.units, _not_gaussian(part, values))[part.units] > 0
    return np.where(coarse, 0.5, 1.0) if coarse.any() else None


def guarantee(layout: Layout, study: Study | None) -> dict[str, Any]:
    """The assumptions behind the guarantee, and the known reasons why it is only approximate."""
    assumptions = [
        "The rows are independent draws from one distribution, of the form that the model declares."
    ]
    caveats = []
    if len(layout.parts) > 1:
        assumptions.append(
            "The parts are independent of one another"
            + (", given the given columns." if layout.columns.given else ".")
        )
    if layout.columns.adjust:
        assumptions.append(f"The covariates are independent of {listing(layout.columns.adjust)}.")
    holes = False
    for i, part in enumerate(layout.parts):
        if part.estimated:
            caveats.append("The graph was estimated from the data, so the guarantee is approximate.")
        if study is None:
            continue
        cells = study.cells(i)
        holes |= bool(diagnostics.missing_counts(cells.values).any() or (cells.strata < 0).any())
        if len(coarse := np.flatnonzero(_not_gaussian(part, cells.values))):
            caveats.append(
                f"Columns that take only a few values are not Gaussian ({named(part, coarse)}), so the "
                "guarantee is approximate."
            )
    if holes:
        assumptions.append("Cells are missing completely at random.")
    assumptions.append("The model was not revised after looking at these rows.")
    return {"exact": not caveats, "assumptions": assumptions, "caveats": list(dict.fromkeys(caveats))}


def after_drawing(
    layout: Layout, known: Sequence[PartFindings], correlation: Array, held: Array, starved: Array
) -> list[str]:
    """Warnings from the knockoffs themselves. The arguments have an entry for each covariate."""
    names = np.array(layout.columns.covariates, object)
    told = np.zeros(len(names), bool)
    for i, found in enumerate(known):
        told[layout.span(i)][found.untestable] = True
    messages = []
    if (held := held & ~told).any():
        where = "" if (correlation[held] == 1).all() else " in some or all folds"
        messages.append(
            f"Collinear (an exact linear dependence), so held fixed and conditioned on{where}: "
            f"{listing(list(names[held]))}."
        )
    if (starved := starved & ~told).any():
        messages.append(
            f"Too few complete rows in a fold, so untestable there: {listing(list(names[starved]))}. "
            "Use fewer folds, or leave out the columns with the most missing cells."
        )
    tested = correlation[~told & ~held & ~starved]
    if len(tested) and (close := np.mean(tested > _NEAR_COPY)) > 0.25:
        advice = (
            "Use wider groups"
            if layout.units.grouped
            else "Test groups instead, such as 'group blocks(10)' or 'group window(pos, 20)'"
        )
        messages.append(
            f"The knockoffs of {close:.0%} of the columns are nearly copies (correlation above "
            f"{_NEAR_COPY}), so there is little power: the columns are too alike, or the rows too few. "
            f"{advice}, or add unlabeled rows."
        )
    return messages

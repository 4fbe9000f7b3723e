"""What the covariates themselves say about a plan: missing cells, degenerate columns and near copies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array, missing
from ckdsl.compute.cells import Covariates
from ckdsl.errors import count, listing

_SMALL_SHARE = 0.5  # A block that cannot use most of the rows is worth a warning.
# A knockoff with this correlation leaves under a fifth of its column's variance to tell the two apart. A few
# such are usual, so it takes this share of the columns to warn.
_NEAR_COPY, _MANY_NEAR_COPIES = 0.9, 0.25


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
        """The least share of the rows that each column's blocks can use."""
        shares = np.ones(plan.size)
        for fold, usable in zip(plan.folds, self.usable, strict=False):
            np.minimum.at(shares, fold.members.items, usable[fold.members.owners])
        return shares


def examine(part: Part, plan: Plan, cells: Covariates | None) -> PartFindings:
    """What the plan leaves untestable, and what the `cells` add to that if there are any."""
    findings = PartFindings(plan.untestable)
    if len(plan.untestable):
        findings.warnings.append(
            f"Untestable, because no fold can free them with {count(plan.rows, 'row')}: "
            f"{part.named(plan.untestable)}. They are conditioned on and can never be selected. More rows "
            "(unlabeled ones count), more folds or fewer neighbours would free them."
        )
    if cells is None:
        return findings
    findings.missing_cells = int(cells.missing_counts.sum())
    if cells.incomplete:
        complete = [_complete_counts(part, cells, fold) for fold in plan.folds]
        _missing(part, plan, cells.missing_counts / plan.rows, complete, findings)
    constant = cells.constant
    findings.constant, findings.duplicates = np.flatnonzero(constant), cells.duplicates()
    if constant.any():
        findings.untestable = np.union1d(findings.untestable, findings.constant)
        findings.warnings.append(f"Constant, so never selected: {part.named(findings.constant)}.")
    # In dense markers, some twins always fall on both sides of a window's edge.
    expected = part.flanked and part.grouped
    if apart := [same for same in findings.duplicates if not expected and len(set(part.units[same])) > 1]:
        sets = listing([" = ".join(part.names[j] for j in same[:4]) for same in apart], 4)
        findings.warnings.append(
            f"Duplicate columns cannot be told apart: {sets}. Keep one of each, or group them."
        )
    return findings


def _complete_counts(part: Part, cells: Covariates, fold: Fold) -> Array:
    """For each block, the rows of the data that have the cells which it needs."""
    known, has_gaps = cells.strata >= 0, cells.missing_counts > 0
    counts = np.full(len(fold.members), known.sum())
    alone = part.members.sizes[part.units] == 1
    touched = np.union1d(*(lists.owners[has_gaps[lists.items]] for lists in (fold.members, fold.boundary)))
    for b in touched:
        needs_members = part.rotates or alone[fold.members[b][0]]
        columns = fold.members[b] if needs_members else np.empty(0, np.int64)
        if not part.flanked:
            columns = np.append(columns, fold.boundary[b])
        counts[b] = np.count_nonzero(known & ~missing(cells.values.T[columns[has_gaps[columns]]]).any(axis=0))
    return counts


def _missing(part: Part, plan: Plan, empty: Array, complete: Sequence[Array], findings: PartFindings) -> None:
    findings.usable = [counts / plan.rows for counts in complete]
    emptiest = listing(
        [f"{part.names[j]}: {empty[j]:.0%}" for j in np.argsort(-empty, kind="stable")[:3] if empty[j]]
    )
    workable = np.zeros(part.size, bool)
    for fold, counts in zip(plan.folds, complete, strict=True):
        needed = part.rows_needed(fold.members.sizes, fold.boundary.sizes)
        workable[fold.members.take(np.flatnonzero(counts >= needed)).items] = True
    if len(too_few_rows := np.setdiff1d(np.flatnonzero(~workable), plan.untestable)):
        findings.untestable = np.flatnonzero(~workable)
        findings.warnings.append(
            "Untestable, because too few rows are complete in their block: "
            f"{part.named(too_few_rows)}. Leave out the columns with the most missing cells ({emptiest}), or "
            "use a sparser graph or smaller groups."
        )
    shares = findings.usable_by_column(plan)
    if len(thin := np.flatnonzero(workable & (shares < _SMALL_SHARE))):
        findings.warnings.append(
            f"Missing cells leave as few as {shares[thin].min():.0%} of the rows to the blocks of "
            f"{part.named(thin)}, which costs power. Leave out the emptiest columns ({emptiest})."
        )


def share_of_near_copies(correlation: Array) -> float:
    """The share of knockoffs with such a `correlation` that are nearly copies, or 0 if they are few."""
    share = float(np.mean(correlation > _NEAR_COPY)) if len(correlation) else 0.0
    return share if share > _MANY_NEAR_COPIES else 0.0


def after_drawing(
    layout: Layout,
    untestable: Array,
    *,
    correlation: Array,
    collinear: Array,
    too_few_rows: Array,
    unlabeled_help: bool = True,
) -> list[str]:
    """Warnings from the knockoffs themselves, but for the covariates that were known to be `untestable`.

    The arrays are those of a `Draw`. `unlabeled_help` says whether the knockoffs would use unlabeled rows.
    """
    names = np.array(layout.columns.covariates, object)
    planned = ~np.isin(np.arange(len(names)), untestable)
    collinear, too_few_rows = collinear & planned, too_few_rows & planned
    messages = []
    if collinear.any():
        where = "" if (correlation[collinear] == 1).all() else " in some or all folds"
        messages.append(
            f"Collinear (an exact linear dependence), so held fixed and conditioned on{where}: "
            f"{listing(list(names[collinear]))}."
        )
    if too_few_rows.any():
        messages.append(
            f"Too few complete rows in a fold, so untestable there: {listing(list(names[too_few_rows]))}. "
            "Use fewer folds, or leave out the columns with the most missing cells."
        )
    if close := share_of_near_copies(correlation[planned & ~collinear & ~too_few_rows]):
        advice = (
            "Use wider groups"
            if layout.units.grouped
            else "Test groups instead, such as 'group correlated(0.7)' or 'group blocks(10)'"
        )
        messages.append(
            f"The knockoffs of {close:.0%} of the columns are nearly copies (correlation above "
            f"{_NEAR_COPY}), so there is little power: the columns are too alike, or the rows too few. "
            f"{advice}{', or add unlabeled rows' if unlabeled_help else ''}."
        )
    return messages

"""The screen of a permuted part.

Within the strata of its boundary, a unit must not depend on anything outside. The tails are Bernstein's,
since sums of rare states are far from normal.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.diagnostics.discrepancies import Measured
from ckdsl.diagnostics.misfits import Partners, bernstein_tail
from ckdsl.genetics import flanks

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# The cells that may be passed over: for each cell of the part, and at least and at most. That keeps the
# screen a small share of a run. A unit counts for so many cells more, and the check can afford far more.
_WORK_PER_CELL, _LEAST_WORK, _MOST_WORK = 0.5, 2_500_000, 30_000_000
_OVERHEAD, _THOROUGH_WORK = 25_000, 2_000_000_000
# A missing edge is likeliest near by. So a unit's outermost members are set against so many columns past its
# boundary, or against all of a small part. The check adds so many distant ones.
_MOST_MEMBERS, _FLANK, _ALL_COLUMNS, _DISTANT = 12, 12, 100, 300


def strata_misfits(
    study: ModelledStudy, i: int, sampled: Array, others: dict[str, Partners], *, thorough: bool
) -> Iterator[tuple[str, Array, Measured]]:
    """The kind, the p-values and the measurements of each misfit of part `i`, on the `sampled` rows.

    Units are tested in turn until a budget of work is spent, which is far larger if `thorough`.
    """
    part, cells = study.layout.parts[i], study.cells[i]
    outside = {
        kind: of_kind.matrix.T.astype(np.float32)
        for kind, of_kind in others.items()
        if not kind.startswith("given")
    }
    if part.flanked and not thorough and not outside:
        return
    work = (
        _THOROUGH_WORK if thorough else np.clip(_WORK_PER_CELL * cells.values.size, _LEAST_WORK, _MOST_WORK)
    )
    distant = fixed_sample(part.size, _DISTANT if thorough else 0)
    by_kind: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    # The golden ratio spreads any first few of these over the whole part.
    for done, unit in enumerate(np.argsort(np.arange(len(part.members)) * 0.618034 % 1, kind="stable")):
        if thorough:
            progress.report("Testing groups", done, len(part.members))
        members, boundary = part.members[unit], part.boundaries[unit]
        if part.flanked:
            both = np.union1d(members, boundary)
            inner, outer = both.searchsorted(members), both.searchsorted(boundary)
            labels = flanks.Flanks(cells.columns(both), part.ordered[both]).strata(inner, outer)
            order, starts = _strata(cells.values, labels, sampled, boundary[:0])
            work -= 4 * len(labels) * len(boundary)
        else:
            order, starts = _strata(cells.values, cells.strata, sampled, boundary)
        reach = _FLANK + len(boundary) if part.size > _ALL_COLUMNS else part.size
        near = np.arange(max(0, members[0] - reach), min(part.size, members[-1] + reach + 1))
        inside = np.append(members, boundary)
        near = np.setdiff1d(near, inside, assume_unique=True)
        near = near[np.argsort(np.abs(near - members.mean()), kind="stable")[: 2 * _ALL_COLUMNS]]
        if thorough:
            near = np.setdiff1d(np.append(near, distant), inside)
        elif part.flanked:
            near = near[:0]
        members = np.unique(np.append(members[: _MOST_MEMBERS // 2], members[-_MOST_MEMBERS // 2 :]))
        if len(order) > len(starts):
            features, owners = _features(part, cells.values, sampled[order], members)
            partners = {kind: (matrix[:, order], np.arange(len(matrix))) for kind, matrix in outside.items()}
            partners |= {"far": _features(part, cells.values, sampled[order], near)} if len(near) else {}
            for kind, (values, names) in partners.items():
                p_values, sizes = _within(features, values, starts)
                f, g = np.unravel_index(p_values.argmin(), p_values.shape)
                by_kind[kind].append((p_values[f, g] * p_values.size, (owners[f], names[g]), sizes[f, g]))
        if (work := work - _OVERHEAD - len(sampled) * (len(members) + len(near))) < 0:
            break
    for kind, entries in by_kind.items():
        p_values, items, sizes = map(np.array, zip(*entries, strict=True))
        yield kind, p_values, Measured(sizes**2, items, sizes)


def _strata(values: Array, given: Array, sampled: Array, boundary: Array) -> tuple[Array, Array]:
    """The usable rows among `sampled` in order of stratum, and where each stratum starts."""
    keys = np.vstack([given[sampled], values.T[np.ix_(boundary, sampled)]])
    order = np.lexsort(keys)
    order = order[(keys[:, order] >= 0).all(axis=0)]
    return order, np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))


def _features(part: Part, values: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The columns as features (features, rows), and the column that each is of.

    A column has its code or its first state; with more states, also its second. A missing cell takes the
    mean.
    """
    cells = values.T[np.ix_(columns, rows)]
    as_numbers = part.grouped or part.spec.dosages
    more = np.flatnonzero((part.states[columns] > 2) & (not as_numbers or ~part.ordered[columns]))
    first = np.where(part.ordered[columns, None], cells, cells == 0)
    coded = np.vstack([first, cells[more] == 1], dtype=np.float32)
    if (absent := np.vstack([cells, cells[more]]) < 0).any():
        coded[absent] = 0
        means = coded.sum(axis=1) / np.maximum((~absent).sum(axis=1), 1)
        coded += absent * means[:, None].astype(np.float32)
    return coded, np.append(columns, columns[more])


def _within(features: Array, others: Array, starts: Array) -> tuple[Array, Array]:
    """The p-values and the correlations, (features, others), when `features` are permuted within strata."""
    sizes = np.diff(starts, append=features.shape[1])
    features, others = (
        matrix - np.repeat(np.add.reduceat(matrix, starts, axis=1) / sizes.astype(np.float32), sizes, axis=1)
        for matrix in (features, others)
    )
    first, second = (
        np.add.reduceat(matrix * matrix, starts, axis=1).astype(float) for matrix in (features, others)
    )
    sums = np.abs(features @ others.T)
    variance = first / np.maximum(sizes - 1, 1) @ second.T
    largest = np.outer(np.abs(features).max(axis=1), np.abs(others).max(axis=1))
    p_values = bernstein_tail(sums, variance, largest)
    return p_values, sums / np.sqrt(np.outer(first.sum(axis=1), second.sum(axis=1)) + 1e-12)

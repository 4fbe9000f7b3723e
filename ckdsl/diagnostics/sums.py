"""Columns with a constant sum, such as shares of a whole, where the model leaves each free to vary.

No pair of such columns need look dependent, yet each is fixed by the others. A model that joins all the terms
of the sum allows that, and any other is contradicted.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.absorb import Absorber
from ckdsl.diagnostics.misfits import LEAST_ROWS, MOST_ROWS, Departure

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

_MOST_CELLS = 4_000_000  # Wide data get fewer rows, which bounds the time.
_MOST_SEARCHED = 300  # Sums with any weights are looked for among this many columns, at a cost of their cube.
# A sum counts as constant if its variance is below this share of what the model leaves to one of its terms.
# Under the model it is at least all of that.
_CONSTANT = 0.05
# Rare states may add up by chance, so a term's variation has to be spread over this many rows.
_LEAST_VARYING_ROWS = 8
# So many of the best determined columns start a sum, and so many of its largest terms are set against it.
_SUMS_TRIED, _TERMS_TRIED = 10, 3
# A term needs a slope of so many standard errors. Weights this near to 1 are taken for those of a plain sum.
_STANDARD_ERRORS, _NEAR_ONE = 4, 0.1


def constant_sums(study: ModelledStudy, level: float) -> Iterator[Departure]:
    """A departure for the first sum of three or more columns that is constant against the model."""
    layout = study.layout
    parts = [
        i
        for i, part in enumerate(layout.parts)
        if not part.flanked and not part.spec.ranks and not study.cells[i].packed
    ]
    allows_any_sum = len(parts) == 1 and all(
        part.graph.complete and not part.transformed for part in layout.parts
    )
    width = sum(layout.parts[i].size for i in parts)
    if allows_any_sum or not 3 <= width <= _MOST_CELLS // LEAST_ROWS:
        return
    rows = fixed_sample(study.rows, min(MOST_ROWS, _MOST_CELLS // width))
    values = np.hstack([_numbers(study, i, rows) for i in parts])
    part_of = np.repeat(parts, [layout.parts[i].size for i in parts])
    covariates = np.concatenate([np.arange(len(layout.units.of))[layout.span(i)] for i in parts])
    for weights in _candidates(values, part_of):
        terms = np.flatnonzero(weights)
        summands = values[:, terms] * weights[terms]
        complete = ~np.isnan(summands).any(axis=1)
        if len(terms) < 3 or complete.sum() < LEAST_ROWS:
            continue
        total = summands[complete].sum(axis=1)
        variances = summands[complete].var(axis=0)
        if not total.var() < _CONSTANT * variances.max():
            continue
        for place in np.argsort(-variances, kind="stable")[:_TERMS_TRIED]:
            i = int(part_of[terms[place]])
            column = int(covariates[terms[place]]) - layout.span(i).start
            share, freedom = _unexplained(study, i, column, rows[complete])
            left = share * variances[place]
            if total.var() < _CONSTANT * left:
                fitted = 0 if (weights[terms] == 1).all() else len(terms) - 1
                p = float(betainc(max(freedom - fitted, 1) / 2, max(fitted, 1) / 2, total.var() / left))
                if p < level:
                    size = _described(total, weighted=fitted > 0)
                    yield Departure("sum", p, covariates[terms][:, None], singled_out=True, size=size)
                    return


def _numbers(study: ModelledStudy, i: int, rows: Array) -> Array:
    """Part `i` on these rows, in the data's own numbers. A label counts as its position."""
    part, labels = study.layout.parts[i], study.labels[i]
    cells = study.cells[i].values
    cells = cells if len(rows) == len(cells) else cells[rows]
    if labels is None:
        return cells if study.as_recorded(i) else study.dataset.numbers(part.names)[rows]
    numbers = np.where(cells < 0, np.nan, cells)
    for j, states in enumerate(labels):
        if states.dtype.kind in "iuf" and len(states) and (states[0], states[-1]) != (0, len(states) - 1):
            numbers[:, j] = np.append(states, np.nan)[cells[:, j]]
    return numbers


def _candidates(values: Array, part_of: Array) -> Iterator[Array]:
    """Weights for the columns: those of the plain sums, and then those of the sums that vary least."""
    for i in np.unique(part_of):
        yield 1.0 * (part_of == i)
    if part_of[0] != part_of[-1]:
        yield np.ones(len(part_of))
    complete = values[~np.isnan(values).any(axis=1)] if len(part_of) <= _MOST_SEARCHED else values[:0]
    if len(complete) < 2 * len(part_of) + LEAST_ROWS:
        return
    scaled, lengths = dependence.unit_columns(complete.T, None, centre=True)
    precision = np.linalg.inv(scaled @ scaled.T + 1e-9 * np.eye(len(scaled)))
    # Row j of the precision has the regression of column j on all the others.
    determined = np.diag(precision) * scaled.any(axis=1)
    tried = min(_SUMS_TRIED, np.count_nonzero(determined > 1 / _CONSTANT))
    for j in np.argsort(-determined, kind="stable")[:tried]:
        slopes = precision[j] / precision[j, j]
        errors = np.sqrt(np.maximum(np.diag(precision) - slopes * precision[j], 0) / precision[j, j])
        needed = np.abs(slopes) > np.maximum(_STANDARD_ERRORS * errors / np.sqrt(len(complete)), 1e-4)
        weights = np.where(needed, slopes * lengths[j] / np.maximum(lengths, 1e-300), 0)
        yield 1.0 * needed if np.allclose(weights[needed], 1, atol=_NEAR_ONE) else weights


def _unexplained(study: ModelledStudy, i: int, column: int, rows: Array) -> tuple[float, int]:
    """The share of a column's variance that the model leaves to it, and its degrees of freedom.

    That is what its neighbours, its group and the given columns leave. It is 0 if only a few rows have it.
    """
    part, cells = study.layout.parts[i], study.cells[i]
    unit = part.units[column]
    around = np.setdiff1d(np.concatenate([part.members[unit], part.boundaries[unit]]), [column])
    values = cells.values[rows] if part.rotates else _numbers(study, i, rows)
    values = np.hstack([cells.design[rows], values[:, np.append(around, column)]])
    known = ~np.isnan(values).any(axis=1)
    if known.sum() < LEAST_ROWS + values.shape[1]:
        return 0.0, 0
    labels = cells.strata if cells.levels is None else cells.levels
    absorber = Absorber([labels[rows][known]], values[known, :-1])
    squares = absorber.residual(values[known, -1:])[:, 0] ** 2
    variance = values[known, -1].var()
    if not squares.mean() > 1e-9 * variance or squares.sum() ** 2 < _LEAST_VARYING_ROWS * (squares**2).sum():
        return 0.0, 0
    return float(squares.mean() / variance), int(known.sum()) - absorber.rank


def _described(total: Array, *, weighted: bool) -> str:
    if weighted:
        return "a weighted sum of them is the same in every row, or nearly"
    exact = np.ptp(total) <= 1e-9 * max(np.abs(total).max(), 1)
    middle = np.median(total).round(9) + 0.0
    return f"they add up to {f'{middle:.10g}' if exact else f'about {middle:.3g}'} in every row"

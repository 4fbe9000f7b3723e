"""A quick look for plain contradictions of the model, which every run takes before it claims a guarantee.

It draws nothing at random, and looks at a bounded share of the rows and columns. Each kind of misfit has a
conservative p-value with Bonferroni's correction, and alarms below `LEVEL`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, erfc

from ckdsl import dependence
from ckdsl.arrays import Array
from ckdsl.diagnostics import misfits, rows
from ckdsl.diagnostics.discrepancies import Measured
from ckdsl.diagnostics.misfits import Departure, Partners
from ckdsl.diagnostics.residuals import ResidualProbe
from ckdsl.diagnostics.strata_screen import strata_misfits
from ckdsl.study.additive import Features
from ckdsl.study.components import standard
from ckdsl.workers import blas_threads

if TYPE_CHECKING:
    from ckdsl.study.study import Study

LEVEL = 7e-4
_LEAST_ROWS, _MOST_ROWS = 20, 2_000
# Cells for the columns' own shapes, and for the misfits of pairs.
_SHAPE_CELLS, _PAIR_CELLS, _MOST_PAIRED = 400_000, 120_000, 300


def screen(study: Study) -> list[Departure]:
    """Of a declared model."""
    if study.rows < _LEAST_ROWS:
        return []
    some, layout = np.arange(0, study.rows, -(-study.rows // _MOST_ROWS)), study.layout
    others, found = misfits.partners(study, some), []
    with blas_threads(1):
        parts = list(enumerate(layout.parts))[:8]
        samples = [_spread(part.size, 40 // len(parts)) for _, part in parts]
        cells = [
            standard(study.cells(i).values[np.ix_(some, own)])
            for (i, _), own in zip(parts, samples, strict=True)
        ]
        for i, part in parts:
            outside = Partners()
            for k, own in ((k, own) for k, own in enumerate(samples) if k != i):
                for j, values in zip(own, cells[k].T, strict=True):
                    outside.add(layout.parts[k].names[j], values)
            own_partners = others | ({"parts": outside} if outside.names else {})
            look = _real_misfits if part.rotates else strata_misfits
            for kind, chances, measured in look(study, i, some, own_partners):
                names = tuple(own_partners[kind].names) if kind in own_partners else ()
                shift = np.array([1, not names][: measured.items.shape[1]]) * layout.span(i).start
                found += _alarm(kind, chances * len(parts), measured, names, shift)
        found += rows.repeated_ids(study, np.hstack(cells), some, LEVEL)
    return found


def screen_response(features: Features, y: Array) -> list[Departure]:
    """Under `any`, of a continuous response."""
    with blas_threads(1):
        probe = ResidualProbe(features, y, 2 * _MOST_ROWS)
        found = probe.measure(probe.residual) if probe.usable else {}
    return [
        one for kind, own in found.items() for one in _alarm(kind, 2 * erfc(np.sqrt(own.values / 2)), own)
    ]


def screen_additive(study: Study, features: Features, y: Array | None) -> list[Departure]:
    labeled = np.flatnonzero(study.outcome.labeled)
    left = np.empty((len(labeled), 0)) if y is None else features.split(y[:, None])[1]
    return [
        *([] if y is None else screen_response(features, y)),
        *rows.repeated_ids(study, left, labeled, LEVEL),
    ]


def _alarm(
    kind: str, chances: Array, measured: Measured, names: tuple[str, ...] = (), shift: Array | int = 0
) -> list[Departure]:
    """`chances` are the items' own p-values."""
    chances = chances * len(chances)
    worst = np.lexsort((-measured.values, chances))[: np.count_nonzero(chances < LEVEL)]
    if not len(worst):
        return []
    return [
        Departure(
            kind,
            float(chances[worst[0]]),
            measured.items[worst] + shift,
            True,
            measured.size(worst[0]),
            names,
        )
    ]


def _spread(size: int, most: int) -> Array:
    """All the columns, or a few runs of neighbours."""
    if size <= most:
        return np.arange(size)
    length = max(1, most // 5)
    return np.unique((np.linspace(0, size - length, 5).astype(int)[:, None] + np.arange(length)).ravel())


def _tail(correlations: Array, freedom: Array) -> Array:
    """Of a random direction in `freedom` dimensions. Those that are nowhere near are not worked out."""
    squares, freedom = np.broadcast_arrays(np.minimum(np.square(correlations, dtype=float), 1), freedom)
    chances, near = np.ones(squares.shape), (squares * freedom > 8) & (freedom > 3)
    chances[near] = betainc((freedom[near] - 1) / 2, 0.5, 1 - squares[near])
    return chances


def _correlated(
    kind: str, values: Array, freedom: Array, columns: Array, others: Array
) -> tuple[str, Array, Measured]:
    """Each column's strongest partner, with a p-value that allows for them all."""
    best = np.abs(values).argmax(axis=1)
    top = values[np.arange(len(values)), best]
    return (
        kind,
        _tail(top, freedom) * values.shape[1],
        Measured(top**2, np.column_stack([columns, others[best]]), top),
    )


def _real_misfits(
    study: Study, i: int, some: Array, others: dict[str, Partners]
) -> Iterator[tuple[str, Array, Measured]]:
    part, cells = study.layout.parts[i], study.cells(i)
    columns, design = _spread(part.size, _SHAPE_CELLS // len(some)), cells.design[some]
    if part.mean is not None:
        design = np.column_stack([np.ones(len(some)), design])
    residuals = dependence.standard_residuals(cells.values[np.ix_(some, columns)], design)
    skew, kurtosis, used = misfits.moments(residuals)
    freedom = used - design.shape[1]
    if part.mean is not None and not cells.design.shape[1]:
        gaps = np.nan_to_num(cells.values[np.ix_(some, columns)] - part.mean[columns])
        lean = gaps.sum(axis=0) / np.sqrt(np.maximum(used * np.square(gaps).sum(axis=0), 1e-300))
        yield "mean", _tail(lean, used), Measured(lean**2, columns[:, None], lean)
    if design.shape[1] < len(some) / 4:
        scores = misfits.abnormality(skew, kurtosis, used) * ~cells.coarse[columns]
        yield (
            "normal",
            3 * erfc(scores / 2**0.5),
            Measured(scores, columns[:, None], np.column_stack([skew, kurtosis])),
        )
    real, whole = misfits.RealMisfits(design, others), used == used.max()
    # A faint effect on many columns shows in their leading direction, which is a random direction too.
    leading = residuals[:, whole] @ np.ones(whole.sum())
    for _ in range(3):
        leading = residuals[:, whole] @ (residuals[:, whole].T @ leading)
    shared = (used.max() == (~np.isnan(design).any(axis=1)).sum()) * leading / (np.linalg.norm(leading) or 1)
    nearest = int(np.abs(shared @ residuals).argmax())
    for kind, values in real.against_partners(np.column_stack([residuals, shared])).items():
        yield _correlated(
            kind,
            values,
            np.append(freedom, freedom.max()),
            np.append(columns, columns[nearest]),
            np.arange(values.shape[1]),
        )
    paired = _spread(len(columns), min(_MOST_PAIRED, max(60, _PAIR_CELLS // len(some))))
    columns = columns[paired]
    yield _correlated("curved", real.curved(residuals[:, paired]), freedom[paired] - 1, columns, columns)
    if not part.graph.complete:
        yield from _edges(study, i, some, design, columns)


def _edges(
    study: Study, i: int, some: Array, design: Array, columns: Array
) -> Iterator[tuple[str, Array, Measured]]:
    """Each column's residual on its neighbours, against those of the columns that are not."""
    part, values = study.layout.parts[i], study.cells(i).values.T
    lists, known = part.graph.neighbours.take(columns), np.asarray(~np.isnan(design).any(axis=1))
    basis = dependence.design_basis(np.where(known[:, None], design, 0)).T
    rest, freedom = np.zeros((len(columns), len(some))), np.zeros(len(columns))
    for degree in np.unique(lists.sizes[lists.sizes + len(basis) <= min(24, len(some) // 3)]):
        alike = np.flatnonzero(lists.sizes == degree)
        own = np.column_stack([lists.take(alike).items.reshape(len(alike), degree), columns[alike]])
        cells = values[own[:, :, None], some]
        usable = known & ~np.isnan(cells).any(axis=1, keepdims=True)
        frame, factor = np.linalg.qr(
            np.concatenate(
                [basis * usable, dependence.unit_columns(cells, usable, centre=True)[0]], axis=1
            ).mT
        )
        rest[alike] = frame[:, :, -1] * (np.abs(factor[:, -1, -1:]) > 1e-6)
        freedom[alike] = usable.sum(axis=(1, 2)) - len(basis) - degree
    joined = part.graph.matrix[columns][:, columns]
    products = rest @ rest.T * (joined.toarray() + np.eye(len(columns)) == 0)
    yield _correlated("far", products, freedom, columns, columns)
    # A faint dependence between all the pairs that share a neighbour.
    first, second = np.nonzero(np.triu((joined @ joined).toarray() > 0, 1) & (products != 0))
    squares = products[first, second] ** 2 * freedom[first]
    if len(squares) >= 10 and squares.mean() > 1.1 + 8 * np.sqrt(2 / len(squares)):
        pairs = columns[np.column_stack([first, second])]
        yield "near", 1.0 * (squares < np.median(squares)), Measured(squares, pairs, products[first, second])

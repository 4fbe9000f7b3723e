"""The conditional test of a Gaussian unit, in closed form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.regressors import MeanSpace
from ckdsl.inference.pooled_scores import frame_p_value

# What a unit is tested against: one response's residual, or those of several responses together.
Target = Array | tuple[Array, ...]


class Test(NamedTuple):
    """A p-value, which is NaN if the unit cannot move, the association's sign, and the strongest member."""

    p_value: float
    sign: float
    strongest: int


UNTESTABLE = Test(np.nan, 0.0, 0)


def f_test(explained: float, unexplained: float, size: int, freedom: int, scores: Array) -> Test:
    """The test of `size` directions that explain so much of a sum of squares. `scores` are the members'."""
    if size < 1 or freedom < 1:
        return UNTESTABLE
    if explained + unexplained < 1e-20:
        return Test(1.0, 0.0, 0)
    strongest = int(np.abs(scores).argmax())
    p_value = betainc(freedom / 2, size / 2, unexplained / (explained + unexplained))
    return Test(float(p_value), float(np.sign(scores[strongest])), strongest)


def product_test(product: float, moving: float, reach: float, freedom: int) -> Test:
    """The test of a column's whole `product` with a residual, of which only the part `moving` is random.

    That part is `reach` times a coordinate of a random direction in `freedom` + 1 dimensions. The rest is the
    product of the column's fit on its neighbours, which tells the likely sign of an effect. So this has
    nearly the power of a one-sided test, as Sengupta and Janson (2024) found of the lasso's coefficient.
    """
    if reach < 1e-10:
        return Test(1.0, 0.0, 0)
    fixed = product - moving
    ends = np.clip(np.array([abs(product) - fixed, abs(product) + fixed]) / reach, -1, 1)
    tails = betainc(freedom / 2, 0.5, 1 - ends**2) / 2
    return Test(float(min(1, np.where(ends > 0, tails, 1 - tails).sum())), float(np.sign(product)), 0)


def pooled_test(along: Array, gram: Array, freedom: int) -> Test:
    """The test of several targets with this `gram` matrix, by their coordinates `along` a unit's frame."""
    return Test(frame_p_value(along, gram, freedom), 0.0, 0) if len(along) and freedom > 0 else UNTESTABLE


def gaussian_test(
    cells: Covariates, mean: Array | None, members: Array, boundary: Array, target: Target
) -> Test:
    """The test of the `members` given their `boundary`. One alone has the `product_test`."""
    rows, design, columns = _regression(cells, mean, np.concatenate([boundary, members]))
    neighbours = dependence.span(columns[:, : len(boundary)])[0]
    residuals = dependence.residual(columns[:, len(boundary) :], neighbours)
    frame = dependence.span(residuals)[0]
    freedom = len(rows) - design.rank - neighbours.shape[1] - frame.shape[1]
    if isinstance(target, tuple):
        free = design.residual(np.column_stack([_unit_length(one[rows]) for one in target]))
        free = dependence.residual(free, neighbours)
        return pooled_test(frame.T @ free, free.T @ free, freedom)
    target = _unit_length(target[rows])
    free_target = dependence.residual(design.residual(target), neighbours)
    along, scores = frame.T @ free_target, free_target @ residuals
    if len(members) == len(along) == 1 and freedom > 0:
        reach = float(np.linalg.norm(residuals) * np.linalg.norm(free_target))
        return product_test(float(target @ columns[:, -1]), scores[0], reach, freedom)
    unexplained = free_target - frame @ along
    return f_test(along @ along, unexplained @ unexplained, len(along), freedom, scores)


def dense_tests(
    cells: Covariates,
    mean: Array | None,
    units: Ragged,
    targets: Sequence[Target],
    stands_for: int | None = None,
) -> Iterator[Test]:
    """As `gaussian_test`, where each unit's boundary is all the others, so one decomposition serves all.

    The table `stands_for` more rows than it has if it only shares their Gram matrix.
    """
    rows, design, columns = _regression(cells, mean, np.arange(cells.values.shape[1]))
    left, scales, right = np.linalg.svd(columns, full_matrices=False)
    rank = int((scales > dependence.TOLERANCE).sum())
    left, scales, right = left[:, :rank], scales[:rank], right[:rank]
    freedom = (stands_for or len(rows)) - design.rank - rank
    projections: dict[int, tuple[Array, Array]] = {}

    def projected(target: Array) -> tuple[Array, Array]:
        """Its coordinates among the columns, and its residual. Most units share theirs."""
        if id(target) not in projections:
            centred = design.residual(_unit_length(target[rows]))
            projections[id(target)] = left.T @ centred, dependence.residual(centred, left)
        return projections[id(target)]

    for members, target in zip(units, targets, strict=True):
        # The combinations of the unit's columns that take part in no dependence are its own directions.
        leverage, combinations = np.linalg.eigh(right[:, members].T @ right[:, members])
        dual = right[:, members] / scales[:, None]
        frame = np.linalg.qr(dual @ combinations[:, leverage > 1 - 1e-8])[0]
        if isinstance(target, tuple):
            coordinates, residuals = map(np.column_stack, zip(*map(projected, target), strict=True))
            along = frame.T @ coordinates
            yield pooled_test(along, along.T @ along + residuals.T @ residuals, freedom)
            continue
        coordinates, residuals = projected(target)
        along, unexplained = frame.T @ coordinates, float((residuals**2).sum())
        lengths = np.maximum(np.linalg.norm(dual, axis=0), 1e-300)
        scores = coordinates @ dual / lengths
        if len(members) == len(along) == 1 and freedom > 0:
            product = coordinates @ (scales * right[:, members[0]])
            reach = np.sqrt(along @ along + unexplained) / lengths[0]
            yield product_test(product, scores[0] / lengths[0], reach, freedom)
        else:
            yield f_test(along @ along, unexplained, len(along), freedom, scores)


def _regression(cells: Covariates, mean: Array | None, columns: Array) -> tuple[Array, MeanSpace, Array]:
    """The complete rows, what the design spans on them, and the columns less their fit on it."""
    values = cells.values[:, columns] - (0 if mean is None else mean[columns])
    rows = np.flatnonzero((cells.strata >= 0) & ~np.isnan(values).any(axis=1))
    design = cells.regressors.on(rows).span()
    scaled = dependence.unit_columns(values[rows].T, None, centre=mean is None and len(rows) > 0)[0].T
    return rows, design, design.residual(scaled)


def _unit_length(target: Array) -> Array:
    return target / (np.linalg.norm(target) or 1)

"""Gaussian blocks: the partial algorithm of Huang and Janson (2020, Appendix B.1).

It serves the dense, known-mean, `given` and graphical cases, which differ only in what a block is
regressed on. With QR the factors of the block's residuals and S = F Fᵀ,

    knockoff = X - Q R⁻ᵀ S + U C Fᵀ,      CᵀC = 2I - (R⁻ᵀF)ᵀ(R⁻ᵀF),

where U is a uniformly random orthonormal frame, orthogonal to the regressors and to X. With M copies,
(M + 1)/M takes the place of 2, and the copies add M contrasts of M - 1 further frames times Fᵀ (Gimenez and
Zou 2019).

Blocks of one shape go through together. A row that a block cannot use is set to zero throughout, which leaves
it a copy. The levels of an absorbed label are no columns of the design: their means leave X and the noise.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.regressors import Regressors
from ckdsl.runtime import stacked, streams, tall
from ckdsl.runtime.kernel import Prepared
from ckdsl.runtime.separation import separation

# A triangular factor with a smaller diagonal may hide an exact dependence, and gets a closer look.
_SUSPECT = 1e-5
# Blocks of one shape go through in stacks of about so many cells, which bounds the memory.
_STACK_CELLS = 400_000
# A frame of so many columns comes from its Gram matrix. That squares the condition number, so the least of
# the factor's diagonal must be this share of the largest. Both ways give the same frame, up to rounding.
_CHOLESKY_COLUMNS, _EVEN_DIAGONAL = 100, 0.2


class Moves(NamedTuple):
    """The matrices that take a block to its copies, each (blocks, v, columns).

    `shift` is R⁻ᵀS, `noise` is C Fᵀ and `contrast` is Fᵀ.
    """

    shift: Array
    noise: Array
    contrast: Array

    def times(self, right: Array) -> Moves:
        """Each of the matrices multiplied by `right`."""
        return Moves(*(matrix @ right for matrix in self))

    def on_frame(self, copies: int) -> Array:
        """(copies, blocks, copies × v, columns): each copy's weights on the frame."""
        contrasts = linalg.helmert(copies).T
        return np.array([np.hstack([self.noise, *(w * self.contrast for w in each)]) for each in contrasts])

    def changes(self, block_basis: Array, frame: Array, copies: int) -> Iterator[Array]:
        """Each copy less the columns, (blocks, columns, rows).

        `block_basis` is Q, and `frame` has v columns for each copy.
        """
        shifted = self.shift.mT @ block_basis.mT
        for weights in self.on_frame(copies):
            yield weights.mT @ frame.mT - shifted


@dataclass(frozen=True)
class _Stack:
    """`members` is (blocks, v); `usable` (blocks, 1, rows) or None; `basis` (blocks, rows, regressors + v).

    The copies' mean is the columns plus (U `noise` - Q `shift`), Q being the last columns of `basis`, and
    they differ from it by other frames times `contrast`. `stopped_early` is said of the search for s.
    """

    members: Array
    usable: Array | None
    basis: Array
    moves: Moves
    stopped_early: bool


def prepare(cells: Covariates, rows: Array, fold: Fold, plan: Plan) -> Prepared:
    """Factor each block of the fold and solve for its s, which leaves only the random frames to draw."""
    rows = rows[~np.isnan(cells.design[rows]).any(axis=1)]
    all_rows = len(rows) == len(cells.values) and bool((np.diff(rows) > 0).all())
    values = cells.values.T if all_rows else np.take(cells.values.T, rows, axis=1)
    if plan.mean is not None:
        values = values - plan.mean[:, None]
    regressors = cells.regressors.on(rows)
    span = regressors.span()
    design = span.axes.T
    stacks: list[_Stack] = []
    talls: list[tuple[tall.Tall, Array, Moves]] = []
    collinear: list[int] = []
    too_few_rows: list[int] = []
    tall_stopped_early = False
    for members, boundary in _shapes(fold, plan.units, len(rows)):
        columns = np.concatenate([boundary, members], axis=1)
        size = members.shape[1]
        centre = plan.mean is None
        if len(members) == 1 and (
            block := tall.factored(span, values, columns[0], plan.copies * size, centre=centre)
        ):
            unit_moves, stopped_early = moves(block.factor[None], len(design), members, plan)
            block_moves = Moves(*(move * block.lengths[-size:] for move in unit_moves))
            talls.append((block, members[0], block_moves))
            tall_stopped_early |= stopped_early
            continue
        block_values = values[columns]
        usable = ~np.isnan(block_values).any(axis=1, keepdims=True)
        enough = usable.sum(axis=(1, 2)) >= span.rank + columns.shape[1] + plan.copies * size
        too_few_rows += members[~enough].ravel().tolist()
        if not enough.any():
            continue
        if not enough.all():
            members, columns = members[enough], columns[enough]
            usable, block_values = usable[enough], block_values[enough]
        mask = None if usable.all() else usable
        scaled, lengths = dependence.unit_columns(block_values, mask, centre=centre)
        lengths = lengths[:, boundary.shape[1] :]
        matrix = regressors.within(np.concatenate([design * usable, scaled], axis=1), usable).mT
        basis, factor = stacked.qr(matrix)
        full_rank = np.abs(np.einsum("bii->bi", factor)).min(axis=1) > _SUSPECT
        if full_rank.any():
            keep = slice(None) if full_rank.all() else full_rank
            unit_moves, stopped_early = moves(factor[keep], len(design), members[keep], plan)
            scale = lengths[keep][:, None, :]
            kept_mask = None if mask is None else usable[keep]
            block_moves = Moves(*(move * scale for move in unit_moves))
            stacks.append(_Stack(members[keep], kept_mask, basis[keep], block_moves, stopped_early))
        for b in np.flatnonzero(~full_rank):
            stack = _dependent(matrix[b], len(design), members[b], lengths[b], plan)
            collinear += np.setdiff1d(members[b], [] if stack is None else stack.members).tolist()
            if stack is not None:
                stacks.append(replace(stack, usable=usable[b : b + 1]))

    def draw(outs: Sequence[Array], key: int) -> None:
        for stack in stacks:
            for out, change in zip(outs, _changes(stack, regressors, key, plan), strict=True):
                change = change if stack.usable is None else change * stack.usable
                if all_rows:
                    out.T[stack.members] += change
                else:
                    places = (stack.members[:, :, None] * len(out) + rows).ravel()
                    out.T.put(places, out.T.take(places) + change.ravel())
        for block, members, block_moves in talls:
            noise = streams.normals(key, plan.ids[members[:1]], plan.copies * len(members) * len(rows))
            block.add(
                outs,
                members,
                rows,
                regressors.within(noise.reshape(-1, len(rows))),
                block_moves.shift[0],
                block_moves.on_frame(plan.copies)[:, 0],
            )

    stopped_early = tall_stopped_early or any(stack.stopped_early for stack in stacks)
    return Prepared(draw, collinear, too_few_rows, stopped_early)


def _shapes(fold: Fold, units: Array, rows: int) -> Iterator[tuple[Array, Array]]:
    """Members and boundaries, (blocks, v) and (blocks, b), of blocks with the same sizes and groups."""
    by_shape = defaultdict(list)
    grouped = len(np.unique(units)) < len(units)
    for b, shape in enumerate(zip(fold.members.sizes.tolist(), fold.boundary.sizes.tolist(), strict=True)):
        pattern = np.unique(units[fold.members[b]], return_inverse=True)[1].tobytes() if grouped else b""
        by_shape[(*shape, pattern)].append(b)
    for (size, boundary_size, _), blocks in by_shape.items():
        step = max(1, _STACK_CELLS // max(1, rows * (size + boundary_size)))
        for start in range(0, len(blocks), step):
            batch = np.array(blocks[start : start + step])
            yield (
                fold.members.take(batch).items.reshape(len(batch), size),
                fold.boundary.take(batch).items.reshape(len(batch), boundary_size),
            )


def moves(factor: Array, design: int, members: Array, plan: Plan) -> tuple[Moves, bool]:
    """The moves of a stack of blocks, and whether the search for s stopped early.

    `factor` is the triangular factor of [design, boundary, members].
    """
    size = members.shape[1]
    inverse = stacked.triangular_inverse(factor[:, -size:, -size:])
    antithetic = plan.coupling == "antithetic"
    # The paper measures correlation given the boundary. Antithetic coupling aims at the marginal one.
    reference = factor[:, design if antithetic else -size :, -size:]
    groups = list(Ragged.from_labels(np.unique(plan.units[members[0]], return_inverse=True)[1]))
    shares = plan.shares[-1][members] if antithetic else None
    root, stopped_early = separation(
        inverse,
        reference,
        groups,
        shares,
        rule=plan.s or "sdp",
        solver=plan.solver or "auto",
        copies=plan.copies,
    )
    if plan.damping is not None:
        root *= np.sqrt(plan.damping[members])[:, :, None]
    # Without groups F is diagonal, and a product with it only scales.
    diagonal = np.einsum("bii->bi", root)[:, None]

    def times(left: Array, right: Array) -> Array:
        return left * diagonal if len(groups) == size and plan.solver != "cvxpy" else left @ right

    pull = times(inverse.mT, root)
    noise_root = np.linalg.cholesky((1 + 1 / plan.copies) * np.eye(size) - pull.mT @ pull)
    return Moves(times(pull, root.mT), times(noise_root.mT, root.mT), root.mT), stopped_early


def _dependent(matrix: Array, design: int, members: Array, lengths: Array, plan: Plan) -> _Stack | None:
    """One block that may hold exact dependences, reduced to a block that has none.

    A column that depends on the regressors and on others of its own group follows them. Columns in a
    dependence across units are conditioned on. The Gram matrix decides both, and no swap changes it.
    """
    size = len(members)
    design_span = dependence.span(matrix[:, :design])[0]
    boundary_span = dependence.span(dependence.residual(matrix[:, design:-size], design_span))[0]
    fixed = np.linalg.qr(np.hstack([design_span, boundary_span]))[0]
    residuals = dependence.residual(matrix[:, -size:], fixed)
    units = plan.units[members]
    leaders = dependence.independent_within(residuals, units)
    tied = dependence.entangled(residuals[:, leaders])
    free = leaders[~tied]
    if not len(free):
        return None
    fixed = np.hstack([fixed, dependence.span(residuals[:, leaders[tied]])[0]])
    basis, factor = np.linalg.qr(np.hstack([fixed, matrix[:, -size:][:, free]]))
    free_moves, stopped_early = moves(factor[None], design_span.shape[1], members[free][None], plan)
    follow = np.eye(size)[leaders]
    for column in np.setdiff1d(np.arange(size), leaders):
        group_leaders = np.flatnonzero(units[leaders] == units[column])
        if len(group_leaders) and np.linalg.norm(residuals[:, column]) > dependence.TOLERANCE:
            regressors = residuals[:, leaders[group_leaders]]
            follow[group_leaders, column] = np.linalg.lstsq(regressors, residuals[:, column])[0]
    follow = follow[~tied]
    moving = np.abs(follow).max(axis=0) > dependence.TOLERANCE
    follow = follow[:, moving] * lengths[moving]
    return _Stack(members[moving][None], None, basis[None], free_moves.times(follow), stopped_early)


def _changes(stack: _Stack, regressors: Regressors, key: int, plan: Plan) -> Iterator[Array]:
    blocks, rows, _ = stack.basis.shape
    size = stack.moves.noise.shape[1]
    noise = streams.normals(key, plan.ids[stack.members[:, 0]], plan.copies * size * rows).reshape(
        blocks, -1, rows
    )
    if stack.usable is not None:
        noise *= stack.usable
    noise = regressors.within(noise, 1.0 if stack.usable is None else stack.usable)
    frame = haar_frame(noise.mT, stack.basis)
    return stack.moves.changes(stack.basis[:, :, -size:], frame, plan.copies)


def haar_frame(noise: Array, basis: Array) -> Array:
    """Gram–Schmidt on Gaussian `noise`, orthogonally to `basis`: a uniformly random orthonormal frame."""
    # Both are kept by columns, and so should their difference be.
    residuals = ((noise.mT @ basis) @ basis.mT).mT
    np.subtract(noise, residuals, out=residuals)
    if residuals.shape[-1] >= _CHOLESKY_COLUMNS or residuals.shape[-2] >= tall.LEAST_ROWS:
        # The same frame from the Gram matrix, several times faster, where rows to spare make that accurate.
        stack = residuals.reshape(-1, *residuals.shape[-2:])
        factors, logdet = stacked.cholesky(stack.mT @ stack)
        diagonal = np.einsum("bii->bi", factors)
        if np.isfinite(logdet).all() and diagonal.min() > _EVEN_DIAGONAL * diagonal.max():
            return (stacked.triangular_inverse(np.tril(factors).mT).mT @ stack.mT).mT.reshape(residuals.shape)
    # Householder's own signs depend on the noise, and they would bias the frame.
    return stacked.qr(residuals)[0]

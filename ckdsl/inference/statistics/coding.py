"""How stored columns become the columns of a design: numbers as they are, unordered states as indicators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.regressors import Regressors
from ckdsl.inference.lasso.design import (
    ColumnRefs,
    Design,
    as_source,
    orthonormal_basis,
    residualised,
    standardised,
)

CODINGS = ("number", "score", "genotype", "category")
# The indicator of fewer rows than this would only fit outliers.
_LEAST_CARRIERS = 10


@dataclass(frozen=True, eq=False)
class AugmentedBlock:
    """Columns (n, k) and then each of their copies.

    `units` (k,) numbers the tested unit of each column, and `covariates` the column of the data that it is,
    or is a feature of. `coding` is "number" (floats, NaN if missing), "score" (integer codes used as numbers,
    -1 if missing), "genotype" (a score, and of three states also the rarer end's indicator) or "category"
    (codes of unordered states). `signed` masks the numbers whose rise means anything, if not all. `spare`
    columns are further features of covariates that an earlier block has, which a fit may well do without.
    """

    members: Sequence[Array]
    units: Array
    covariates: Array
    coding: str
    signed: Array | None = None
    spare: bool = False


@dataclass(frozen=True, eq=False)
class CodedColumns:
    """The c coded columns of several blocks. The arrays have shape (c,).

    With `dominance`, some block is coded as genotypes.
    """

    block: Array
    row: Array
    level: Array
    unit: Array
    signed: Array  # whether a larger value means anything
    covariate: Array  # the column of the data that it codes
    spare: Array  # whether its block is spare
    dominance: bool = False


def with_dominance(blocks: Sequence[AugmentedBlock]) -> list[AugmentedBlock]:
    """The blocks, coded so that a heterozygote need not lie halfway between the homozygotes."""
    return [
        replace(block, coding="genotype") if block.coding == "score" and not block.spare else block
        for block in blocks
    ]


def _state_counts(sources: Sequence[Array], states: int) -> Array:
    """(columns, states): how often each of the first so many states occurs in all the like `sources`."""
    counts = np.zeros((len(sources[0]), states), np.int64)
    for source in sources:
        for run in chunks(*source.shape):
            cells = source[run]
            for state in range(states):
                counts[run, state] += np.count_nonzero(cells == state, axis=1)
    return counts


def _genotypes(sources: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Row, level and signedness of each score, and of three states also the rarer homozygote's indicator."""
    counts = _state_counts(sources, 4)
    three_states = (counts[:, :3].min(axis=1) >= _LEAST_CARRIERS * len(sources)) & (counts[:, 3] == 0)
    rows, second = np.nonzero(np.column_stack([np.ones(len(counts), bool), three_states]))
    rarer = np.where(counts[:, 0] < counts[:, 2], 0, 2)
    return rows, np.where(second, rarer[rows], -1), second == 0


def _indicators(sources: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Row, level and signedness of an indicator for each state that occurs in any of the like `sources`.

    Of two states only the second gets one, and a column with no observed state still gets one.
    """
    states = 1 + int(max(np.fmax.reduce(source, axis=None, initial=0) for source in sources))
    occurs = _state_counts(sources, states) > 0
    state_counts = occurs.sum(axis=1)
    signed = occurs[:, 2:].sum(axis=1) == 0
    occurs[state_counts == 2, occurs.argmax(axis=1)[state_counts == 2]] = False
    occurs[state_counts == 0, 0] = True
    rows, levels = np.nonzero(occurs)
    return rows, levels, signed[rows]


def code(blocks: Sequence[AugmentedBlock], sources: Sequence[Sequence[Array]]) -> CodedColumns:
    """The coded columns of the `blocks`, whose `sources` these are. A block's members are coded alike."""
    parts = []
    for number, (block, block_sources) in enumerate(zip(blocks, sources, strict=True)):
        units = np.asarray(block.units, np.int64)
        coding = block.coding
        if coding not in CODINGS:
            raise ValueError(f"Unknown coding {coding!r}.")
        if coding == "category":
            rows, levels, signed = _indicators(block_sources)
        elif coding == "genotype":
            rows, levels, signed = _genotypes(block_sources)
        else:
            rows = np.arange(len(units))
            levels = np.full(len(units), -1)
            signed = np.ones(len(units), bool)
            signed = signed if block.signed is None else block.signed
        parts.append((np.full(len(rows), number), rows, levels, units[rows], signed, block.covariates[rows]))
    source, row, level, unit, signed, covariate = map(np.concatenate, zip(*parts, strict=True))
    dominance = any(block.coding == "genotype" for block in blocks)
    spare = np.array([block.spare for block in blocks])[source]
    return CodedColumns(source, row, level, unit, signed, covariate, spare, dominance)


def place_fixed(
    sources: list[Array], columns: ColumnRefs, fixed: Regressors
) -> tuple[list[Array], ColumnRefs, Array]:
    """The sources, columns and unpenalised basis (r, n) of a linear fit that allows for `fixed` ones.

    Unpenalised columns cost a row each. If they would cost more than half of the rows, they are appended to
    the penalised ones instead, and the basis is the constant alone.
    """
    basis = orthonormal_basis(fixed)
    if len(basis) - 1 <= len(fixed.numbers) // 2:
        return sources, columns, basis
    extra = standardised(fixed.numbers)
    positions = np.arange(extra.shape[1])
    columns = ColumnRefs(
        np.concatenate([columns.source, np.full_like(positions, len(sources))]),
        np.concatenate([columns.row, positions]),
        np.concatenate([columns.level, np.full_like(positions, -1)]),
        np.concatenate([columns.twin, len(columns.twin) + positions]),
    )
    return [*sources, as_source(extra)], columns, basis[:1]


def unexplained(targets: Array, design: Design, basis: Array) -> tuple[Array, Array]:
    """What the `design`'s sets and the `basis` leave of `targets` (m, n), at variance 1, and the scales.

    A target that is explained up to rounding error becomes zeros.
    """
    centred = targets - targets.mean(axis=1, keepdims=True)
    reach = np.abs(centred).max(axis=1, keepdims=True)
    residuals = residualised(design.within(centred / np.where(reach > 0, reach, 1.0)), basis)
    spread = residuals.std(axis=1, keepdims=True)
    return np.divide(residuals, spread, out=np.zeros_like(residuals), where=spread > 1e-12), (spread * reach)[
        :, 0
    ]

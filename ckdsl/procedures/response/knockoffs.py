"""W from the features' Gram matrix, as for the fixed-X knockoffs of Barber and Candès (2015)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import THREADED_BLOCK, Workers, blas_threads
from ckdsl.design.features import FeatureBasis
from ckdsl.inference.bayes.working_response import WorkingResponse
from ckdsl.inference.statistics import AugmentedBlock, importance
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.interface import Draw
from ckdsl.responses import Continuous, Response
from ckdsl.runtime import gram, streams
from ckdsl.runtime.s_rules import STOPPED_EARLY


def _additive_targets(response: Response) -> Array:
    """(rows, k) numbers for the features to explain."""
    if response.skewed:
        return WorkingResponse(response, np.ones((1, len(response.values)))).values.T
    return response.contrasts()


@dataclass(frozen=True, eq=False, kw_only=True)
class _Coordinates(Continuous):
    """A response on a few rows that have the same Gram matrix with the features as all its `data_rows`."""

    data_rows: int

    @property
    def rows(self) -> int:
        return self.data_rows


class _ClassCoordinates(_Coordinates):
    """The same of the indicators of classes, which have no direction."""

    directed = False


@dataclass(frozen=True, eq=False)
class _Projection:
    """The targets' `coordinates` in the features' basis, and what is needed of their residuals.

    That is a triangular root of their Gram matrix, and the `freedom` dimensions in which they lie.
    """

    coordinates: Array
    residual_root: Array
    freedom: int
    directed: bool


class GramKnockoffs:
    """The features of a `basis` and their copies, in coordinates. `units` has the unit of each covariate."""

    def __init__(self, basis: FeatureBasis, plan: Plan, units: Array) -> None:
        with blas_threads(1) if len(basis.factor) < THREADED_BLOCK else nullcontext():
            members, stopped_early = gram.members(basis.factor, plan)
        self._notes = [STOPPED_EARLY] if stopped_early else []
        self._block = AugmentedBlock(members, units[basis.covariate], basis.covariate, "number", basis.signed)
        self._basis, self._units = basis, units

    def draws(
        self, response: Response, options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[Draw]:
        """The copies stay where they are. What is drawn is where the residuals fall among them."""
        count = options.draws
        coordinates, residuals = self._basis.project(_additive_targets(response))
        projection = _Projection(
            coordinates=coordinates,
            residual_root=np.asarray(np.linalg.qr(residuals, mode="r")),
            freedom=self._basis.residual_freedom,
            directed=response.directed,
        )
        where = workers if workers.client and count > 1 else Workers()
        jobs = 1 if where.client else workers.jobs
        task = partial(
            _draw,
            self._block,
            self._units,
            projection,
            statistic=options.statistic,
            seed=seed,
            jobs=jobs,
            notes=self._notes,
        )
        return where.map(task, range(count), count, "Draws")


def _draw(
    block: AugmentedBlock,
    units: Array,
    projection: _Projection,
    number: int,
    *,
    statistic: Any,
    seed: int,
    jobs: int,
    notes: list[str],
) -> Draw:
    features, covariates = len(projection.coordinates), len(units)
    rng = streams.generator(seed, streams.Use.KNOCKOFFS, 0, number)
    scattered = gram.scattered(
        projection.residual_root, projection.freedom, len(block.members[0]) - features, rng
    )
    columns = np.vstack([projection.coordinates, scattered])
    y = _centred(columns, len(columns))
    data_rows = 1 + features + projection.freedom
    if projection.directed:
        response = _Coordinates(y[:, 0], data_rows=data_rows)
    else:
        response = _ClassCoordinates(y, data_rows=data_rows)
    centred = replace(block, members=[_centred(member, len(columns)) for member in block.members])
    rng = streams.generator(seed, streams.Use.STATISTIC, number)
    w = importance(statistic, [centred], int(units.max()) + 1, np.empty((len(y), 0)), response, rng, jobs)

    # The last covariates may have no feature.
    padding = (0, covariates - len(w.size))
    w = replace(w, size=np.pad(w.size, padding), sign=np.pad(w.sign, padding), notes=[*w.notes, *notes])
    originals, *copies = block.members
    by_feature = np.mean([np.einsum("ij,ij->j", originals, copy) for copy in copies], axis=0)
    widths = np.bincount(block.covariates, minlength=covariates)
    sums = np.bincount(block.covariates, by_feature, covariates)
    none = np.zeros(covariates, bool)
    return Draw(w, np.where(widths, sums / np.maximum(widths, 1), 1), collinear=none, too_few_rows=none)


def _centred(columns: Array, rows: int) -> Array:
    """Columns of mean 0 with the same Gram matrix, on `rows` + 1 rows.

    A reflection takes the last row to the vector of ones.
    """
    centred, mirror = np.zeros((rows + 1, columns.shape[1]), order="F"), np.full(rows + 1, (rows + 1) ** -0.5)
    centred[: len(columns)] = columns
    mirror[-1] -= 1
    centred -= np.outer(mirror, mirror @ centred) * (2 / (mirror @ mirror))
    return centred

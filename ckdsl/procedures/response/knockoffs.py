"""W from the features' Gram matrix, as for the fixed-X knockoffs of Barber and Candès (2015)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.workers import THREADED_BLOCK, Workers, blas_threads
from ckdsl.design.features import FeatureBasis
from ckdsl.errors import PlanError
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

    That is a triangular root of their Gram matrix, and the `freedom` dimensions in which they lie. Each
    response has one of the `widths` of the targets in turn, and may be `directed`.
    """

    coordinates: Array
    residual_root: Array
    freedom: int
    widths: Sequence[int]
    directed: Sequence[bool]


class GramKnockoffs:
    """The features of a `basis` and their copies, in coordinates. `units` has the unit of each covariate."""

    serves_each = True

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
        return (draw for (draw,) in self.shared_draws([response], options, seed, workers))

    def shared_draws(
        self, responses: Sequence[Response], options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[list[Draw]]:
        """One rotation moves the residuals of all the `responses`, which have the same rows.

        So their products with a copy are as correlated as those with a null feature are. With a rotation for
        each they would not be, and the real features would stand out in the sum.
        """
        count, targets = options.draws, list(map(_additive_targets, responses))
        coordinates, residuals = self._basis.project(np.hstack(targets))
        projection = _Projection(
            coordinates=coordinates,
            residual_root=np.asarray(np.linalg.qr(residuals, mode="r")),
            freedom=self._basis.residual_freedom,
            widths=[own.shape[1] for own in targets],
            directed=[response.directed for response in responses],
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


@dataclass(frozen=True, eq=False)
class CommonRowKnockoffs:
    """The `knockoffs` of the rows that have every response. `common` masks those among each response's rows.

    Features and their copies have one Gram matrix on those rows only, so no others can be added.
    """

    knockoffs: GramKnockoffs
    common: Sequence[Array]

    serves_each = False

    def shared_draws(
        self, responses: Sequence[Response], options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[list[Draw]]:
        """The statistic of each response that varies on those rows."""
        there = [
            response.on(np.flatnonzero(rows)) for response, rows in zip(responses, self.common, strict=True)
        ]
        if not (varying := [response for response in there if np.ptp(response.values)]):
            raise PlanError("No response varies on the rows that have them all. Use method = tests.")
        return self.knockoffs.shared_draws(varying, options, seed, workers)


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
) -> list[Draw]:
    features, covariates = len(projection.coordinates), len(units)
    rng = streams.generator(seed, streams.Use.KNOCKOFFS, 0, number)
    scattered = gram.scattered(
        projection.residual_root, projection.freedom, len(block.members[0]) - features, rng
    )
    columns = np.vstack([projection.coordinates, scattered])
    y = _centred(columns, len(columns))
    data_rows = 1 + features + projection.freedom
    centred = replace(block, members=[_centred(member, len(columns)) for member in block.members])
    statistics = []
    for own, directed in zip(
        np.split(y, np.cumsum(projection.widths)[:-1], axis=1), projection.directed, strict=True
    ):
        response = (
            _Coordinates(own[:, 0], data_rows=data_rows)
            if directed
            else _ClassCoordinates(own, data_rows=data_rows)
        )
        rng = streams.generator(seed, streams.Use.STATISTIC, number)
        w = importance(
            statistic, [centred], int(units.max()) + 1, Regressors(np.empty((len(y), 0))), response, rng, jobs
        )
        # The last covariates may have no feature.
        padding = (0, covariates - len(w.size))
        statistics.append(
            replace(w, size=np.pad(w.size, padding), sign=np.pad(w.sign, padding), notes=[*w.notes, *notes])
        )

    originals, *copies = block.members
    by_feature = np.mean([np.einsum("ij,ij->j", originals, copy) for copy in copies], axis=0)
    widths = np.bincount(block.covariates, minlength=covariates)
    sums = np.bincount(block.covariates, by_feature, covariates)
    none = np.zeros(covariates, bool)
    correlation = np.where(widths, sums / np.maximum(widths, 1), 1)
    return [Draw(w, correlation, collinear=none, too_few_rows=none) for w in statistics]


def _centred(columns: Array, rows: int) -> Array:
    """Columns of mean 0 with the same Gram matrix, on `rows` + 1 rows.

    A reflection takes the last row to the vector of ones.
    """
    centred, mirror = np.zeros((rows + 1, columns.shape[1]), order="F"), np.full(rows + 1, (rows + 1) ** -0.5)
    centred[: len(columns)] = columns
    mirror[-1] -= 1
    centred -= np.outer(mirror, mirror @ centred) * (2 / (mirror @ mirror))
    return centred

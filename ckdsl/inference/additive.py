"""Under `any`: W and p-values from the features' Gram matrix, as for the fixed-X knockoffs of Barber and
Candès (2015)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from ckdsl.arrays import Array, Ragged
from ckdsl.compiler.plan import Plan
from ckdsl.inference.bayes.working_response import WorkingResponse
from ckdsl.inference.draws import Draw, Question
from ckdsl.inference.pvalues import f_test
from ckdsl.inference.statistics import Rivals, importance
from ckdsl.response import Response
from ckdsl.runtime import gram, streams
from ckdsl.study.additive import Features
from ckdsl.workers import THREADED_BLOCK, Workers, blas_threads


def targets(response: Response) -> Array:
    """(rows, k) numbers that the features explain. Raw counts and times are too skewed to stand for
    themselves."""
    if response.kind in ("count", "survival"):
        return WorkingResponse(response, np.ones((1, len(response.values)))).values.T
    values = response.targets()
    return values[:, np.ptp(values, axis=0) > 0][:, int(response.kind == "categorical") :]


@dataclass(frozen=True, eq=False)
class GramRace:
    """`rivals` has the features and their copies in coordinates, and `units` the unit of each covariate."""

    features: Features
    rivals: Rivals
    units: Array

    @classmethod
    def of(cls, features: Features, plan: Plan, units: Array) -> GramRace:
        with blas_threads(1) if len(features.factor) < THREADED_BLOCK else nullcontext():
            members = gram.members(features.factor, plan)
        return cls(
            features,
            Rivals(members, units[features.covariate], features.covariate, "number", features.signed),
            units,
        )

    def draws(self, question: Question, count: int, workers: Workers) -> Iterator[Draw]:
        """The question's fixed columns go through the Gram matrix beside the response."""
        own = targets(question.response)
        inside, rest = self.features.split(np.hstack([own, question.fixed]))
        task = _Task(
            self.rivals,
            inside,
            np.asarray(np.linalg.qr(rest, mode="r")),
            self.features.spare,
            own.shape[1],
            len(self.units),
        )
        light = replace(
            question,
            labeled=np.empty(0),
            fixed=np.empty(0),
            response=replace(question.response, values=np.empty(0), event=None),
        )
        where = workers if workers.client and count > 1 else Workers()
        return where.map(
            partial(_draw, task, light, 1 if where.client else workers.jobs), range(count), count, "Draws"
        )


@dataclass(frozen=True, eq=False)
class _Task:
    rivals: Rivals
    inside: Array
    root: Array
    spare: int
    targets: int
    covariates: int


def _draw(task: _Task, question: Question, jobs: int, number: int) -> Draw:
    size, own = len(task.inside), task.rivals
    rng = streams.generator(question.seed, streams.Use.KNOCKOFFS, 0, number)
    columns = np.vstack([task.inside, gram.scattered(task.root, task.spare, len(own.members[0]) - size, rng)])
    y, fixed = np.split(_centred(columns, len(columns)), [task.targets], axis=1)
    directed = task.targets == 1 and question.response.kind != "categorical"
    response = Response("continuous", y[:, 0] if directed else y, stands_for=1 + size + task.spare)
    blocks = [replace(own, members=[_centred(member, len(columns)) for member in own.members])]
    rng = streams.generator(question.seed, streams.Use.STATISTIC, number)
    found = importance(question.statistic, blocks, question.units, fixed, response, rng, jobs)
    more = (0, task.covariates - len(found.size))
    alike = np.mean([np.einsum("ij,ij->j", own.members[0], copy) for copy in own.members[1:]], axis=0)
    widths = np.bincount(own.covariates, minlength=task.covariates)
    correlation = np.where(
        widths, np.bincount(own.covariates, alike, task.covariates) / np.maximum(widths, 1), 1
    )
    nothing = np.zeros(task.covariates, bool)
    return Draw(
        replace(found, size=np.pad(found.size, more), sign=np.pad(found.sign, more)),
        correlation,
        nothing,
        nothing,
    )


def _centred(columns: Array, rows: int) -> Array:
    """Columns of mean 0 with the same Gram matrix, on `rows` + 1 rows: a reflection takes the last row to the
    ones."""
    whole, mirror = np.zeros((rows + 1, columns.shape[1]), order="F"), np.full(rows + 1, (rows + 1) ** -0.5)
    whole[: len(columns)] = columns
    mirror[-1] -= 1
    whole -= np.outer(mirror, mirror @ whole) * (2 / (mirror @ mirror))
    return whole


def f_tests(features: Features, units: Array, response: Response) -> Iterator[Array]:
    """For each target, (units, 3): the `Test` of each unit given all the others."""
    inside, rest = features.split(response.targets() if response.kind == "categorical" else targets(response))
    inverse = linalg.solve_triangular(features.factor, np.eye(len(inside)))
    members, covariates = (
        Ragged.from_labels(units[features.covariate], units.max() + 1),
        Ragged.from_labels(units),
    )
    for along, unexplained in zip(inside.T, np.square(rest).sum(axis=0), strict=True):
        z = inverse @ along / np.linalg.norm(inverse, axis=1)
        signs = np.sign(np.bincount(features.covariate, z * features.signed, len(units)))
        sizes, found = np.bincount(features.covariate, z * z, len(units)), []
        for own, its in zip(members, covariates, strict=True):
            explained = np.square(np.linalg.qr(inverse[own].T)[0].T @ along).sum()
            p, _, best = f_test(explained, unexplained, len(own), features.spare, sizes[its])
            found.append((p, signs[its[best]], best))
        yield np.array(found)

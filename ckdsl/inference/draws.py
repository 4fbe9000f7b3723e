"""One draw of the whole pipeline, knockoffs to W, as a task that can run here or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ckdsl import progress
from ckdsl.arrays import Array
from ckdsl.cells import Covariates
from ckdsl.compiler.plan import Plan
from ckdsl.inference.features import Features
from ckdsl.inference.statistics import Importance, Rivals, importance
from ckdsl.response import Response
from ckdsl.runtime import streams
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.sampler import Remote, Sampler
from ckdsl.workers import Workers


@dataclass(frozen=True, eq=False)
class PartInput:
    """`units` numbers each column's unit across all parts, and `first` is the part's first covariate."""

    plan: Plan
    cells: Covariates
    features: Sequence[Features]
    units: Array
    first: int
    remote: Remote | None = None


@dataclass(frozen=True, eq=False)
class Question:
    """What is asked of the knockoffs. Of all this, the samplers see only which rows are labeled."""

    labeled: Array
    response: Response
    fixed: Array
    statistic: Any
    units: int
    seed: int


@dataclass(frozen=True)
class Draw:
    """`correlation`, `held` and `starved` have an entry for each covariate."""

    importance: Importance
    correlation: Array
    held: Array
    starved: Array


@dataclass(frozen=True, eq=False)
class Race:
    """The parts against their own knockoffs."""

    parts: Sequence[PartInput]

    def draws(self, question: Question, count: int, workers: Workers) -> Iterator[Draw]:
        parts = self.parts
        if count > 1 and workers.client and not any(part.cells.packed for part in parts):
            reads = [part.remote and part.remote(np.arange(part.plan.size)) for part in parts]
            light = [
                replace(part, remote=None, cells=part.cells.columns(np.arange(0)) if read else part.cells)
                for part, read in zip(parts, reads, strict=True)
            ]
            yield from workers.map(
                _elsewhere, ((light, reads, question, n) for n in range(count)), count, "Draws"
            )
            return
        samplers = _samplers(parts, question, reuse=count > 1)
        for number in range(count):
            yield _draw(parts, samplers, question, number, workers)
            progress.report("Draws", number + 1, count)


def rivals(part: PartInput, copies: Sequence[Array], rows: Array) -> list[Rivals]:
    """The part's columns and their copies on the rows masked by `rows`, as a statistic takes them."""
    return [
        Rivals(
            [some.take(values, rows) for values in (part.cells.values, *copies)],
            part.units[some.columns],
            part.first + some.columns,
            some.coding,
        )
        for some in part.features
    ]


def _samplers(parts: Sequence[PartInput], question: Question, *, reuse: bool) -> list[Sampler]:
    return [
        Sampler(part.plan, part.cells, question.labeled, question.seed, i, remote=part.remote, reuse=reuse)
        for i, part in enumerate(parts)
    ]


def _elsewhere(task: tuple[Sequence[PartInput], Sequence[Callable[[], Array] | None], Question, int]) -> Draw:
    light, reads, question, number = task
    parts = [
        replace(part, cells=replace(part.cells, values=read())) if read else part
        for part, read in zip(light, reads, strict=True)
    ]
    return _draw(parts, _samplers(parts, question, reuse=False), question, number, Workers())


def _draw(
    parts: Sequence[PartInput], samplers: Sequence[Sampler], question: Question, number: int, workers: Workers
) -> Draw:
    blocks, facts = [], []
    for part, sampler in zip(parts, samplers, strict=True):
        knockoffs = sampler.draw(number, workers)
        correlation = np.empty(part.plan.size)
        for some, block in zip(part.features, rivals(part, knockoffs.copies, question.labeled), strict=True):
            blocks.append(block)
            correlation[some.columns] = correlations(
                *block.members, unordered=some.coding == "category", workers=workers
            )
        facts.append((correlation, knockoffs.held, knockoffs.starved))
        del knockoffs
    rng = streams.generator(question.seed, streams.Use.STATISTIC, number)
    found = importance(
        question.statistic,
        blocks,
        question.units,
        question.fixed,
        question.response,
        rng,
        workers.jobs,
        workers.client,
    )
    return Draw(found, *map(np.concatenate, zip(*facts, strict=True)))

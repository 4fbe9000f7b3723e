"""Draws of the parts' knockoffs and of their statistic, as tasks that can run here or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ckdsl.compiler.plan import Plan
from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.inference.statistics import importance, with_dominance
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.covariates.parts import BoundPart
from ckdsl.procedures.interface import Draw
from ckdsl.responses import Response
from ckdsl.runtime import streams
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.s_rules import STOPPED_EARLY
from ckdsl.runtime.sampler import Sampler


@dataclass(frozen=True, eq=False)
class ModelKnockoffs:
    """The `parts` with their `plans`, the mask of the `labeled` rows, and the `confounders` on those rows.

    Of the response, the samplers see only which rows have one.
    """

    parts: Sequence[BoundPart]
    plans: Sequence[Plan]
    labeled: Array
    confounders: Array
    units: int

    def draws(
        self, response: Response, options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[Draw]:
        """Make as many draws of the knockoffs as the `options` say, and compute the statistic of each."""
        count = options.draws
        if count > 1 and workers.client and not any(part.cells.packed for part in self.parts):
            readers = [part.remote and part.remote(np.arange(len(part.units))) for part in self.parts]
            parts = [
                replace(part, cells=part.cells.columns(np.arange(0))) if read else part
                for part, read in zip(self.parts, readers, strict=True)
            ]
            task = partial(_draw_on_worker, replace(self, parts=parts), readers, response, options, seed)
            yield from workers.map(task, range(count), count, "Draws")
            return
        samplers = self.samplers(seed, reuse=count > 1)
        for number in range(count):
            yield self.draw(samplers, response, options, seed, number, workers)
            progress.report("Draws", number + 1, count)

    def samplers(self, seed: int, *, reuse: bool) -> list[Sampler]:
        """One for each part. With `reuse`, they keep their factors from draw to draw."""
        return [
            Sampler(plan, part.cells, self.labeled, seed, i, remote=part.remote, reuse=reuse)
            for i, (part, plan) in enumerate(zip(self.parts, self.plans, strict=True))
        ]

    def draw(
        self,
        samplers: Sequence[Sampler],
        response: Response,
        options: SelectOptions,
        seed: int,
        number: int,
        workers: Workers,
    ) -> Draw:
        """The draw of this `number`."""
        blocks, by_part = [], []
        stopped_early = False
        for part, sampler in zip(self.parts, samplers, strict=True):
            knockoffs = sampler.draw(number, workers)
            correlation = np.empty(len(part.units))
            augmented = part.augmented(knockoffs.copies, self.labeled)
            # Only mlr can leave out the spare features that a unit does not need.
            blocks += [*augmented, *(part.spare(augmented) if options.statistic == "mlr" else ())]
            for block in augmented:
                unordered = block.coding == "category"
                correlation[block.covariates - part.first] = correlations(
                    *block.members, unordered=unordered, workers=workers
                )
            by_part.append((correlation, knockoffs.collinear, knockoffs.too_few_rows))
            stopped_early |= knockoffs.stopped_early
            del knockoffs, augmented
        rng = streams.generator(seed, streams.Use.STATISTIC, number)
        blocks = with_dominance(blocks) if options.dominance else blocks
        w = importance(
            options.statistic,
            blocks,
            self.units,
            self.confounders,
            response,
            rng,
            workers.jobs,
            workers.client,
        )
        if stopped_early:
            w = replace(w, notes=[*w.notes, STOPPED_EARLY])
        return Draw(w, *map(np.concatenate, zip(*by_part, strict=True)))


def _draw_on_worker(
    knockoffs: ModelKnockoffs,
    readers: Sequence[Callable[[], Array] | None],
    response: Response,
    options: SelectOptions,
    seed: int,
    number: int,
) -> Draw:
    """One draw, on a worker that first reads the genotypes from their file."""
    parts = [
        replace(part, cells=replace(part.cells, values=read())) if read else part
        for part, read in zip(knockoffs.parts, readers, strict=True)
    ]
    knockoffs = replace(knockoffs, parts=parts)
    return knockoffs.draw(knockoffs.samplers(seed, reuse=False), response, options, seed, number, Workers())

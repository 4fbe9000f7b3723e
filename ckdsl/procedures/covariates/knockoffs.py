"""Draws of the parts' knockoffs and of their statistic, as tasks that can run here or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ckdsl.compiler.plan import Plan
from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.workers import Workers
from ckdsl.inference.statistics import AugmentedBlock, importance, with_dominance
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.covariates.parts import BoundPart
from ckdsl.procedures.interface import Draw
from ckdsl.responses import Response
from ckdsl.runtime import streams
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.s_rules import STOPPED_EARLY
from ckdsl.runtime.sampler import Knockoffs, Sampler


class ResponseRows(NamedTuple):
    """The mask of the rows that have a response, which are `labeled`, and the `confounders` on those."""

    labeled: Array
    confounders: Regressors


@dataclass(frozen=True, eq=False)
class ModelKnockoffs:
    """The `parts` with their `plans`, and the `rows` of each response.

    Of a response, the samplers see only which rows have one. So one draw serves any number of responses.
    """

    parts: Sequence[BoundPart]
    plans: Sequence[Plan]
    rows: Sequence[ResponseRows]
    units: int

    serves_each = True

    def draws(
        self, response: Response, options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[Draw]:
        """Make as many draws of the knockoffs as the `options` say, and compute the statistic of each."""
        return (draw for (draw,) in self.shared_draws([response], options, seed, workers))

    def shared_draws(
        self, responses: Sequence[Response], options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[list[Draw]]:
        """For each draw of the knockoffs, the statistic of each response on its own rows."""
        count = options.draws
        if count > 1 and workers.client and not any(part.cells.packed for part in self.parts):
            readers = [part.remote and part.remote(np.arange(len(part.units))) for part in self.parts]
            parts = [
                replace(part, cells=part.cells.columns(np.arange(0))) if read else part
                for part, read in zip(self.parts, readers, strict=True)
            ]
            task = partial(_draw_on_worker, replace(self, parts=parts), readers, responses, options, seed)
            yield from workers.map(task, range(count), count, "Draws")
            return
        samplers = self.samplers(seed, reuse=count > 1)
        for number in range(count):
            yield self.draw(samplers, responses, options, seed, number, workers)
            progress.report("Draws", number + 1, count)

    def samplers(self, seed: int, *, reuse: bool) -> list[Sampler]:
        """One for each part. With `reuse`, they keep their factors from draw to draw.

        Responses with different rows are dealt to the folds as they fall. Otherwise each one's guarantee
        would depend on why the others are missing.
        """
        first = self.rows[0].labeled
        labeled = first if len(self._by_rows) == 1 else np.ones_like(first)
        return [
            Sampler(plan, part.cells, labeled, seed, i, remote=part.remote, reuse=reuse)
            for i, (part, plan) in enumerate(zip(self.parts, self.plans, strict=True))
        ]

    @property
    def _by_rows(self) -> list[list[int]]:
        """The places of the responses, with those together that have the same rows."""
        places: dict[bytes, list[int]] = {}
        for place, rows in enumerate(self.rows):
            places.setdefault(rows.labeled.tobytes(), []).append(place)
        return list(places.values())

    def draw(
        self,
        samplers: Sequence[Sampler],
        responses: Sequence[Response],
        options: SelectOptions,
        seed: int,
        number: int,
        workers: Workers,
    ) -> list[Draw]:
        """The draw of this `number`, for each response."""
        drawn = [sampler.draw(number, workers) for sampler in samplers]
        collinear = np.concatenate([part.collinear for part in drawn])
        too_few_rows = np.concatenate([part.too_few_rows for part in drawn])
        notes = [STOPPED_EARLY] * any(part.stopped_early for part in drawn)
        draws, by_rows = {}, self._by_rows
        for places in by_rows:
            blocks, correlation = self._blocks(drawn, self.rows[places[0]].labeled, options, workers)
            if places is by_rows[-1]:
                drawn.clear()  # The statistic needs the room.
            for place in places:
                w = importance(
                    options.statistic,
                    blocks,
                    self.units,
                    self.rows[place].confounders,
                    responses[place],
                    streams.generator(seed, streams.Use.STATISTIC, number),
                    workers.jobs,
                    workers.client,
                )
                draws[place] = Draw(
                    replace(w, notes=[*w.notes, *notes]), correlation, collinear, too_few_rows
                )
        return [draws[place] for place in range(len(responses))]

    def _blocks(
        self, drawn: Sequence[Knockoffs], labeled: Array, options: SelectOptions, workers: Workers
    ) -> tuple[Sequence[AugmentedBlock], Array]:
        """The columns beside their copies on the `labeled` rows, and each one's correlation with those."""
        blocks, correlation = [], np.empty(sum(len(part.units) for part in self.parts))
        for part, knockoffs in zip(self.parts, drawn, strict=True):
            augmented = part.augmented(knockoffs.copies, labeled)
            # Only mlr can leave out the spare features that a unit does not need.
            blocks += [*augmented, *(part.spare(augmented) if options.statistic == "mlr" else ())]
            for block in augmented:
                unordered = block.coding == "category"
                correlation[block.covariates] = correlations(
                    *block.members, unordered=unordered, workers=workers
                )
        return with_dominance(blocks) if options.dominance else blocks, correlation


def _draw_on_worker(
    knockoffs: ModelKnockoffs,
    readers: Sequence[Callable[[], Array] | None],
    responses: Sequence[Response],
    options: SelectOptions,
    seed: int,
    number: int,
) -> list[Draw]:
    """One draw, on a worker that first reads the genotypes from their file."""
    parts = [
        replace(part, cells=replace(part.cells, values=read())) if read else part
        for part, read in zip(knockoffs.parts, readers, strict=True)
    ]
    knockoffs = replace(knockoffs, parts=parts)
    return knockoffs.draw(knockoffs.samplers(seed, reuse=False), responses, options, seed, number, Workers())

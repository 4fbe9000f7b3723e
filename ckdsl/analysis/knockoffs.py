"""A knockoff matrix on its way out: as a frame with the data's labels, or as a file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import arguments, progress
from ckdsl.analysis.planning import Planned
from ckdsl.data import Block, write_matrix
from ckdsl.diagnostics import findings
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.sampler import Sampler
from ckdsl.study.frames import labeled_frame
from ckdsl.study.study import Study
from ckdsl.workers import workers


@dataclass(frozen=True)
class Matrix:
    blocks: list[Block]
    study: Study
    facts: dict[str, Any]

    def frame(self) -> pd.DataFrame:
        dataset = self.study.dataset
        frame = pd.concat(
            [labeled_frame(block, dataset.dtypes(block.names)) for block in self.blocks], axis=1
        )
        frame.index = dataset.index
        frame.attrs.update(self.facts)
        return frame

    def write(self, path: str | os.PathLike[str], overwrite: bool) -> dict[str, Any]:
        columns = sum(len(block.names) for block in self.blocks)
        progress.report("Writing columns", 0, columns)
        write_matrix(path, self.blocks, self.study.dataset, overwrite=overwrite)
        return {
            "path": os.fspath(path),
            "rows": self.study.dataset.own_rows,
            "columns": columns,
            **self.facts,
        }


def draw(planned: Planned, study: Study, seed: int | None, jobs: int | None, scheduler: str | None) -> Matrix:
    seed = arguments.seed_from(seed, study.spec.select.seed)
    blocks, facts = [], []
    with workers(jobs, scheduler) as pool:
        for i, (part, plan) in enumerate(zip(study.layout.parts, planned.plans, strict=True)):
            cells = study.cells(i)
            drawn = Sampler(
                plan, cells, study.outcome.labeled, seed, i, remote=partial(study.remote, i)
            ).draw(0, pool)
            blocks.append(study.block(i, drawn.values))
            correlation = correlations(cells.values, drawn.values, unordered=not part.ordered.all())
            facts.append((correlation, drawn.held, drawn.starved))
    messages = findings.after_drawing(
        study.layout, planned.findings, *map(np.concatenate, zip(*facts, strict=True))
    )
    arguments.warn(planned.guarantee["caveats"] + messages)
    return Matrix(blocks, study, {"seed": seed, "guarantee": dict(planned.guarantee), "notes": study.notes})

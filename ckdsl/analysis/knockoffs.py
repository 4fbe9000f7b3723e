"""A knockoff matrix on its way out: as a frame with the data's labels, or as a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import arguments, progress
from ckdsl.analysis.planning import Planned
from ckdsl.analysis.screening import screened
from ckdsl.data import Block, matrix_files
from ckdsl.diagnostics import findings
from ckdsl.diagnostics.audit import require_matrix
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.sampler import Sampler
from ckdsl.study.frames import labeled_frame
from ckdsl.study.study import Study
from ckdsl.workers import workers


@dataclass(frozen=True)
class Matrices:
    """`copies[m]` has the blocks of copy m, one for each part."""

    copies: list[list[Block]]
    study: Study
    facts: dict[str, Any]

    def frames(self) -> list[pd.DataFrame]:
        dataset, frames = self.study.dataset, []
        for blocks in self.copies:
            frames.append(
                pd.concat([labeled_frame(block, dataset.dtypes(block.names)) for block in blocks], axis=1)
            )
            frames[-1].index = dataset.index
            frames[-1].attrs.update(self.facts)
        return frames

    def write(self, paths: Sequence[Path], overwrite: bool) -> dict[str, Any]:
        """All of the files, or none."""
        columns = sum(len(block.names) for block in self.copies[0])
        with ExitStack() as written:
            for number, (path, blocks) in enumerate(zip(paths, self.copies, strict=True)):
                progress.report("Writing columns", number * columns, len(paths) * columns)
                written.enter_context(matrix_files(path, blocks, self.study.dataset, overwrite=overwrite))
        places = {"path": str(paths[0]), "paths": list(map(str, paths))}
        return {**places, "rows": self.study.dataset.own_rows, "columns": columns, **self.facts}


def numbered(path: str | os.PathLike[str], copies: int | None) -> list[Path]:
    """k.csv.gz itself, or with `copies`, k_1.csv.gz and so on."""
    path = Path(path)
    ending = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    stem = path.name.removesuffix(ending)
    return [path] if copies is None else [path.with_name(f"{stem}_{m + 1}{ending}") for m in range(copies)]


def draw(
    planned: Planned,
    study: Study,
    count: int,
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
    *,
    screen: bool = False,
) -> Matrices:
    """The first `count` of the plan's copies."""
    require_matrix(study)
    promise = screened(planned.guarantee, study) if screen else planned.guarantee
    seed = arguments.seed_from(seed, study.spec.select.seed)
    copies: list[list[Block]] = [[] for _ in range(count)]
    facts = []
    with workers(jobs, scheduler) as pool:
        for i, (part, plan) in enumerate(zip(study.layout.parts, planned.plans, strict=True)):
            cells = study.cells(i)
            drawn = Sampler(
                plan, cells, study.outcome.labeled, seed, i, remote=partial(study.remote, i)
            ).draw(0, pool)
            for blocks, values in zip(copies, drawn.copies, strict=False):
                blocks.append(study.block(i, values))
            correlation = correlations(
                cells.values, *drawn.copies, unordered=not part.ordered.all(), workers=pool
            )
            facts.append((correlation, drawn.held, drawn.starved))
    messages = findings.after_drawing(
        study.layout, planned.findings, *map(np.concatenate, zip(*facts, strict=True))
    )
    arguments.warn(promise["caveats"] + messages)
    return Matrices(copies, study, {"seed": seed, "guarantee": dict(promise), "notes": study.notes})

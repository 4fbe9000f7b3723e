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

from ckdsl.analysis import driver
from ckdsl.compute import progress
from ckdsl.compute.warn import warn
from ckdsl.compute.workers import Workers
from ckdsl.data import Block, matrix_files
from ckdsl.diagnostics.findings import after_drawing
from ckdsl.procedures.covariates.planning import ModelPlan
from ckdsl.procedures.covariates.procedure import CovariateProcedure
from ckdsl.runtime.correlation import correlations
from ckdsl.runtime.s_rules import STOPPED_EARLY
from ckdsl.runtime.sampler import Sampler
from ckdsl.study.frames import labeled_frame
from ckdsl.study.study import Study


@dataclass(frozen=True)
class Matrices:
    """`copies[m]` has the blocks of copy m, one for each part."""

    copies: list[list[Block]]
    study: Study
    facts: dict[str, Any]

    def frames(self) -> list[pd.DataFrame]:
        """Each copy as a frame, with the data's index and types."""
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
    procedure: CovariateProcedure, planned: ModelPlan, *, count: int, seed: int, pool: Workers, screen: bool
) -> Matrices:
    """The first `count` of the plan's copies. With `screen`, their guarantee has been screened."""
    study = procedure.study
    guarantee = driver.screened(procedure, planned, None) if screen else planned.guarantee
    copies: list[list[Block]] = [[] for _ in range(count)]
    by_part = []
    stopped_early = False
    for i, (part, plan, cells) in enumerate(zip(study.layout.parts, planned.plans, study.cells, strict=True)):
        drawn = Sampler(plan, cells, study.labeled, seed, i, remote=partial(study.remote, i)).draw(0, pool)
        for blocks, values in zip(copies, drawn.copies, strict=False):
            blocks.append(study.block(i, values))
        correlation = correlations(
            cells.values, *drawn.copies, unordered=not part.ordered.all(), workers=pool
        )
        by_part.append((correlation, drawn.collinear, drawn.too_few_rows))
        stopped_early |= drawn.stopped_early
    correlation, collinear, too_few_rows = map(np.concatenate, zip(*by_part, strict=True))
    warnings = after_drawing(
        study.layout,
        planned.untestable,
        correlation=correlation,
        collinear=collinear,
        too_few_rows=too_few_rows,
    )
    driver.announce(guarantee)
    warn(warnings)
    notes = [*study.notes, *[STOPPED_EARLY] * stopped_early]
    return Matrices(copies, study, {"seed": seed, "guarantee": guarantee.to_dict(), "notes": notes})

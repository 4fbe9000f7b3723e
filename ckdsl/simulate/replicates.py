"""A study's replicates, run on the workers and kept in a checkpoint as they end."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ckdsl.compiler.layout import Layout
from ckdsl.compute import arguments, progress
from ckdsl.compute.workers import blas_threads, workers
from ckdsl.language.spec import Spec
from ckdsl.simulate.checkpoint import Checkpoint

Record = dict[str, Any]
# From a point, some variants and the study's seed: for each variant, how many were `selected`, how many of
# those are `true`, and how many `signals` there are.
Work = Callable[[Record, list[str], int], list[Record]]


def fingerprint(spec: Spec, layout: Layout) -> str:
    """A hash of the model's text, and of the columns, edges and groups that its files and graphs gave it."""
    digest = hashlib.sha256(repr((spec.source.text, layout.columns.parts)).encode())
    for array in (layout.units.of, *(part.graph.edges for part in layout.parts if not part.graph.complete)):
        digest.update(array.astype("<i8").tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class Running:
    """How a study is run. These are the arguments of `Model.power` and `Model.calibrate` by those names."""

    seed: Any
    checkpoint: str | os.PathLike[str] | None
    overwrite: bool
    jobs: int | None
    scheduler: str | None


@dataclass(frozen=True)
class Job:
    """The work of a study: each of the `variants` at each of the `points`.

    `by` is the column that names the variant. `facts` must match those of a checkpoint to resume from it,
    so they hold every setting of the selection.
    """

    work: Work
    by: str
    variants: Sequence[str]
    points: Sequence[Record]
    facts: Record

    def run(self, how: Running, model_seed: int | None) -> tuple[pd.DataFrame, int]:
        """Run the replicates that the checkpoint lacks.

        It returns all the records, with each one's false discovery proportion and power, and the seed.
        """
        stored = None if how.checkpoint is None else Checkpoint(how.checkpoint, overwrite=how.overwrite)
        stored_seed = stored.header.get("seed") if stored and stored.header else None
        seed = arguments.seed_from(stored_seed if how.seed is None else how.seed, model_seed)
        keys = (self.by, *self.points[0])
        done = {tuple(record[key] for key in keys): record for record in (stored.records if stored else ())}
        tasks = [
            (point, pending)
            for point in self.points
            if (pending := [name for name in self.variants if (name, *point.values()) not in done])
        ]
        if stored:
            stored.begin(self.facts | {"seed": seed}, adding=bool(tasks))
        with workers(how.jobs, how.scheduler) as pool:
            outcomes = pool.map(
                partial(_quietly, self.work, seed), tasks, len(tasks), "Replicates", processes=True
            )
            for (point, variants), records in zip(tasks, outcomes, strict=True):
                for variant, record in zip(variants, records, strict=True):
                    done[variant, *point.values()] = record = {self.by: variant} | point | record
                    if stored:
                        stored.add(record)
        return scored([done[name, *point.values()] for name in self.variants for point in self.points]), seed


def scored(records: Sequence[Record]) -> pd.DataFrame:
    """The replicates as a table, with each one's false discovery proportion and power."""
    frame = pd.DataFrame(records, columns=None if records else ["selected", "true", "signals"])
    frame["fdp"] = (frame["selected"] - frame["true"]) / frame["selected"].clip(lower=1)
    frame["power"] = frame["true"] / frame["signals"].clip(lower=1)
    return frame


def _quietly(work: Work, seed: int, task: tuple[Record, list[str]]) -> list[Record]:
    with blas_threads(1), progress.listening(None):
        return work(*task, seed)

"""A knockoff matrix on its way out: as a frame with the data's labels, or as a file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.api import arguments, findings
from ckdsl.api.program import Program
from ckdsl.api.study import Study
from ckdsl.arrays import Array
from ckdsl.data import Block, write_matrix
from ckdsl.runtime import diagnostics
from ckdsl.runtime.sampler import Sampler
from ckdsl.workers import workers


@dataclass(frozen=True)
class Matrix:
    blocks: list[Block]
    study: Study
    facts: dict[str, Any]

    def frame(self) -> pd.DataFrame:
        dataset = self.study.dataset
        frame = pd.concat([_frame(block, dataset.dtypes(block.names)) for block in self.blocks], axis=1)
        frame.index = dataset.index
        frame.attrs.update(self.facts)
        return frame

    def write(self, path: str | os.PathLike[str], overwrite: bool) -> dict[str, Any]:
        write_matrix(path, self.blocks, self.study.dataset, overwrite=overwrite)
        columns = sum(len(block.names) for block in self.blocks)
        return {
            "path": os.fspath(path),
            "rows": self.study.dataset.own_rows,
            "columns": columns,
            **self.facts,
        }


def draw(program: Program, study: Study, seed: int | None, jobs: int | None, scheduler: str | None) -> Matrix:
    seed = arguments.seed_for(study.spec, seed)
    blocks, facts = [], []
    with workers(jobs, scheduler) as pool:
        for i, (part, plan) in enumerate(zip(study.layout.parts, program._plans, strict=True)):
            cells = study.cells(i)
            drawn = Sampler(
                plan, cells, study.outcome.labeled, seed, i, remote=partial(study.remote, i)
            ).draw(0, pool)
            blocks.append(Block(part.names, drawn.values[: study.dataset.own_rows], study.labels(i)))
            correlation = diagnostics.correlations(
                cells.values, drawn.values, unordered=not part.ordered.all()
            )
            facts.append((correlation, drawn.held, drawn.starved))
    messages = findings.after_drawing(
        study.layout, program._findings, *map(np.concatenate, zip(*facts, strict=True))
    )
    arguments.warn(program._guarantee["caveats"] + messages)
    return Matrix(blocks, study, {"seed": seed, "guarantee": dict(program._guarantee)})


def _frame(block: Block, dtypes: dict[str, Any]) -> pd.DataFrame:
    if block.labels is None:
        return pd.DataFrame(block.values, columns=list(block.names), copy=False)
    first = block.labels[0]
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(dtypes.values()))
    if (
        plain
        and len(set(dtypes.values())) < 2
        and first.dtype.kind in "iuf"
        and block.values.min() >= 0
        and all(labels is first for labels in block.labels)
    ):
        # One block of numbers. Codes that are their own labels, as genotypes are, stay one byte a cell.
        own = not dtypes and first.dtype.kind != "f" and np.array_equal(first, np.arange(len(first)))
        values = block.values if own else first.astype(next(iter(dtypes.values()), first.dtype))[block.values]
        return pd.DataFrame(values, columns=list(block.names), copy=False)
    columns = zip(block.names, block.values.T, block.labels, strict=True)
    return pd.DataFrame({name: _column(codes, labels, dtypes.get(name)) for name, codes, labels in columns})


def _column(codes: Array, labels: Array, dtype: Any) -> Any:
    if codes.min() >= 0:
        column = pd.Series(labels[codes])
    else:
        column = pd.Series(
            np.append(labels if labels.dtype.kind in "iuf" else labels.astype(object), np.nan)[codes]
        )
    if isinstance(dtype, pd.CategoricalDtype):
        # The reader trims labels and reads numbers out of text, so match categories by their spelling too.
        spelled = {str(category).strip(): category for category in dtype.categories}
        column = column.map(lambda label: spelled.get(str(label), label), na_action="ignore")
        return column.astype(dtype) if column.dropna().isin(dtype.categories).all() else column
    if dtype is None:
        return column
    try:
        return column.astype(dtype)
    except (TypeError, ValueError):
        return column

"""Checking a knockoff matrix against what a plan preserves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compiler import colouring
from ckdsl.compiler.evaluate import Sample, evaluate
from ckdsl.compiler.graph import Graph
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.statistic import PartStatistic, rotation_keeps
from ckdsl.compute.arrays import Array, missing
from ckdsl.data import Dataset
from ckdsl.data.cells import spell
from ckdsl.errors import DataError, count, listing
from ckdsl.study import support
from ckdsl.study.modelled import ModelledStudy
from ckdsl.study.schema import open_catalog

# For each row, on standardised columns: room for a file written with six significant digits.
_TOLERANCE = 1e-5
_MOVED = 100 * _TOLERANCE  # A cell has moved if it differs by far more than that rounding.


def audit(study: ModelledStudy, plans: Sequence[Plan], knockoffs: Any) -> list[str]:
    """A sentence for each way in which the `knockoffs` fail to preserve what the `plans` do."""
    layout = study.layout
    catalog = open_catalog(study.spec, knockoffs, layout.columns)
    # Ids that repeat cannot pair the rows, so those go by their order.
    if (repeated := study.dataset.labeled.repeated) or catalog.key not in catalog.names:
        catalog.key = None
    matrix = catalog.join(layout.columns.covariates[0], layout.columns.covariates)
    if matrix.rows != study.rows:
        raise DataError(
            f"{catalog.describe()} has {count(matrix.rows, 'row')} and the data has {study.rows:,}. An "
            "audit needs a knockoff for every row that was drawn from, so put any unlabeled rows in the "
            "data itself."
        )
    ids, order = None if repeated else study.dataset.ids, np.arange(study.rows)
    if ids is not None and matrix.ids is not None and (order := matrix.ids.get_indexer(ids)).min() < 0:
        raise DataError(
            f"{catalog.describe()} has no row for id {ids[order.argmin()]}. Give the knockoffs of this data."
        )
    problems: list[str] = []
    for i, (part, plan) in enumerate(zip(layout.parts, plans, strict=True)):
        sample = study.sample(i)
        copy, units = _cells(matrix, part, sample)[order], study.working_units[i]
        problems += _problems(part, plan, sample, copy if units is None else copy / units)
    return problems


def _cells(matrix: Dataset, part: Part, sample: Sample) -> Array:
    """The matrix in the data's own codes. A label that the data lacks becomes missing, and so shows."""
    if sample.labels is None:
        return support.reals(matrix, part.names, part.spec.family, part.derived)
    texts = {label for labels in sample.labels if labels.dtype == object for label in labels.tolist()}
    coded = matrix.codes(part.names, part.spec.states, texts=texts)
    pairs = zip(sample.labels, coded.labels, coded.values.T, strict=True)
    columns = [np.append(_positions(ours, theirs), -1)[codes] for ours, theirs, codes in pairs]
    return np.array(columns, sample.values.dtype).T


def _positions(data_labels: Array, knockoff_labels: Array) -> Array:
    """Where the knockoffs' labels are among the data's.

    A text file cannot say whether its 1 is a number or a label.
    """
    if data_labels.dtype != object and knockoff_labels.dtype == object:
        data_labels = np.array(list(map(spell, data_labels.tolist())), dtype=object)
    return pd.Index(data_labels.tolist()).get_indexer(knockoff_labels.tolist())


def _problems(part: Part, plan: Plan, sample: Sample, copy: Array) -> Iterator[str]:
    original = sample.values
    shift = missing(original).astype(np.int8) - missing(copy)
    moving = (part.members.sizes[part.units] > 1) & (not part.rotates)
    if len(mismatched := np.flatnonzero(np.where(moving, shift.sum(axis=0), shift.any(axis=0)))):
        yield (f"Missing cells are not where the data has them, or a label is new: {part.named(mismatched)}.")
        return
    if part.rotates:
        frame = pd.DataFrame(original)
        centre = frame.mean().fillna(0).to_numpy() if part.mean is None else part.mean
        spread = np.sqrt(((frame - centre) ** 2).mean().fillna(0).to_numpy())
        spread = np.maximum(spread, 1e-9 * np.abs(centre) + 1e-300)
        original, copy = (
            (values - centre) / spread + (0 if part.mean is None else centre) for values in (original, copy)
        )
        sizes = np.maximum(abs(sample.given).max(axis=0).toarray().ravel(), 1e-300)
        sample = replace(sample, values=original, given=sample.given.multiply(1 / sizes))
    changed = np.count_nonzero(np.abs(original - copy) > _MOVED, axis=0)
    if len(overchanged := np.flatnonzero(changed > np.round(plan.shares[-1] * plan.rows))):
        yield f"Changed in more rows than the plan leaves them free in: {part.named(overchanged)}."
    if part.flanked:
        # Clusters keep the tables within a unit, and those between units only nearly.
        edges = part.graph.edges[np.equal(*part.units[part.graph.edges.T])]
        part = replace(part, graph=Graph(part.size, edges))
    statistic = PartStatistic(part, plan.rows, rotation_keeps(part) if part.rotates else None)
    before = evaluate(statistic, sample)
    allowed = _TOLERANCE * plan.rows if part.rotates else 1e-12 * max(before.abs().max(), 1)
    for swapped in _swaps(part):
        after = evaluate(statistic, replace(sample, values=np.where(swapped, copy, original)))
        gaps = (after - before if after.index.equals(before.index) else after.sub(before, fill_value=0)).abs()
        if len(broken := gaps[gaps > allowed].sort_values(ascending=False)):
            places = listing(
                [f"({columns})" for columns in dict.fromkeys(broken.index.get_level_values("columns"))], 4
            )
            yield (
                f"Swapping columns with their knockoffs changes {count(len(broken), 'number')} of the "
                f"sufficient statistic, most of all {broken.index[0][0]} at {places}."
            )
            return


def _swaps(part: Part) -> Iterator[Array]:
    """All units, and sets that between them put each end of each edge on its own."""
    yield np.ones(part.size, bool)
    of_units = np.arange(len(part.members)) if part.graph.complete else colouring.colour(part.unit_graph)
    colours = of_units[part.units]
    for bit in range(int(colours.max()).bit_length()):
        yield (colours >> bit) & 1 == 0
        yield (colours >> bit) & 1 == 1

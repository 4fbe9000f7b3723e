"""A part's cells as the statistics and the tests take them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.compiler.choices import is_genetic
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.inference.codings import ColumnCoding, column_codings
from ckdsl.inference.statistics import AugmentedBlock
from ckdsl.inference.statistics.curves import Recorded, spare_features
from ckdsl.runtime.sampler import Remote
from ckdsl.study import support

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy


@dataclass(frozen=True, eq=False)
class BoundPart:
    """A part's `cells`, and their `codings` as numbers, scores or categories.

    `units` numbers each column's unit across all the parts, and `first` is the part's first covariate.
    `remote` makes the calls with which a cluster's workers read columns for themselves. `flexible` masks
    the columns that a fit gives spare features, and `recorded` takes rescaled cells back to the data's scale.
    """

    cells: Covariates
    codings: Sequence[ColumnCoding]
    units: Array
    first: int
    flexible: Array
    recorded: Recorded | None = None
    remote: Remote | None = None

    def __getstate__(self) -> dict[str, Any]:
        """`remote` refers to the whole study, which must not travel to a worker."""
        return vars(self) | {"remote": None}

    def augmented(self, copies: Sequence[Array], rows: Array) -> list[AugmentedBlock]:
        """The part's columns beside their `copies`, on the rows that `rows` masks."""
        return [
            AugmentedBlock(
                members=[coding.take(values, rows) for values in (self.cells.values, *copies)],
                units=self.units[coding.columns],
                covariates=self.first + coding.columns,
                coding=coding.coding,
            )
            for coding in self.codings
        ]

    def spare(self, blocks: Sequence[AugmentedBlock]) -> list[AugmentedBlock]:
        """The spare features of the part's `augmented` blocks."""
        features = []
        for block, coding in zip(blocks, self.codings, strict=True):
            if coding.coding != "category" and len(columns := np.flatnonzero(self.flexible[coding.columns])):
                features += spare_features(block, columns, self.recorded)
        return features


def is_estimated(layout: Layout, part: Part) -> bool:
    """Whether a part that is not genotypes has a graph, normal scores or components from the data."""
    if is_genetic(layout) or part.flanked or part.spec.dosages:
        return False
    return part.estimated or part.spec.ranks or bool(layout.columns.components and not part.graph.complete)


def _flexible(layout: Layout, part: Part) -> Array:
    """The columns whose effects may be curved, or straight on another scale than the model's.

    Under an exact model of the data's own numbers a wrong fit costs only power, and lines have the most for
    straight effects. Two states have no curve, and markers have their dominance.
    """
    return (part.rotates | (part.states > 2)) & (part.rescaled or is_estimated(layout, part))


def bound_parts(study: ModelledStudy) -> list[BoundPart]:
    """One for each of the study's parts."""
    layout = study.layout
    return [
        BoundPart(
            cells=study.cells[i],
            codings=column_codings(part.size, study.labels[i], part.ordered),
            units=layout.units.of[layout.span(i)],
            first=layout.span(i).start,
            flexible=_flexible(layout, part),
            recorded=support.recorded_scale(study.dataset, part),
            remote=partial(study.remote, i),
        )
        for i, part in enumerate(layout.parts)
    ]

"""A study under a declared model: each part's cells as its kernel takes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compiler.evaluate import Sample, evaluate
from ckdsl.compiler.layout import Layout, lay_out
from ckdsl.compiler.part import Part
from ckdsl.compiler.statistic import PartStatistic
from ckdsl.compute import dosages, memory
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.packed import Packed
from ckdsl.data import Block
from ckdsl.errors import PlanError, count
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study import support
from ckdsl.study.binding import Binding, Inputs
from ckdsl.study.conditions import ConfounderCoding, Confounders
from ckdsl.study.learning import DataEstimator
from ckdsl.study.sets import with_sets
from ckdsl.study.study import Study

# A covariate that differs from the response mostly does so within this many rows.
_FIRST_ROWS = 64
# The matrix of the given columns is held about so many times.
_DESIGN_COPIES = 10


@dataclass(frozen=True, eq=False)
class ModelledStudy(Study):
    """A study whose covariates have a declared model.

    Attributes
    ----------
    cells : tuple of Covariates
        Each part's real numbers, after its transform, or its state codes.
    labels : tuple
        For each part, what the codes of each column stand for. None for a part of real numbers.
    working_units : tuple
        For each part of real numbers, what 1 of each column's cells stands for. None if that is 1 throughout.
    """

    cells: tuple[Covariates, ...]
    labels: tuple[list[Array] | None, ...]
    working_units: tuple[Array | None, ...]

    def as_recorded(self, i: int) -> bool:
        """Whether the cells of part `i` are the data's own numbers, or their codes."""
        return not self.layout.parts[i].rescaled and self.working_units[i] is None

    def copies_of(self, response: Response) -> list[str]:
        """The names of the covariates that equal the response."""
        rows, recorded = np.flatnonzero(self.labeled), response.values * response.unit
        names = []
        for i, (part, cells) in enumerate(zip(self.layout.parts, self.cells, strict=True)):
            values = cells.values if self.as_recorded(i) else self.dataset.numbers(part.names)
            y = recorded if part.rotates else np.unique(recorded, return_inverse=True)[1]
            if part.spec.dosages:
                y = dosages.encode(response.values.astype(float))
            alike = np.flatnonzero((values[rows[:_FIRST_ROWS], :] == y[:_FIRST_ROWS, None]).all(axis=0))
            names += [part.names[j] for j in alike if (values[rows, j] == y).all()]
        return names

    def remote(self, i: int, columns: Array) -> Callable[[], Array] | None:
        """A small call with which a worker can read these columns of part `i` from their file, if any."""
        part = self.layout.parts[i]
        if part.rotates:
            return None
        return self.dataset.remote([part.names[j] for j in columns], part.spec.states)

    def sample(self, i: int) -> Sample:
        """Part `i` and its `given` columns, as a sufficient statistic is evaluated on them."""
        part = self.layout.parts[i]
        given = _regressors(self.confounders, part) if part.rotates else self.confounders.strata
        return Sample(self.cells[i].values, self.labels[i], given.values, given.names)

    def statistic(self) -> pd.Series:
        """The value of the sufficient statistic."""
        values = []
        for i, part in enumerate(self.layout.parts):
            sample = self.sample(i)
            if part.transformed or self.working_units[i] is not None:
                sample = replace(sample, values=self.dataset.numbers(part.names))
            values.append(evaluate(PartStatistic(part, self.rows), sample))
        return pd.concat(values)

    def block(self, i: int, values: Any) -> Block:
        """Cells like part `i`'s, such as its knockoffs, as the data writes them, on the data's own rows."""
        part = self.layout.parts[i]
        if isinstance(values, Packed):
            return Block(part.names, values.of_rows(slice(self.dataset.own_rows)), self.labels[i])
        copied, units = self.cells[i].values, self.working_units[i]
        if units is not None:
            values, copied = values * units, copied * units
        if part.spec.ranks:
            restored = support.values_at_scores(values, self.dataset.numbers(part.names))
        elif (restored := support.restored(part, values)) is not values:
            # A copied cell stays the same to the last digit.
            restored = np.where(values == copied, self.dataset.numbers(part.names), restored)
        return Block(part.names, restored[: self.dataset.own_rows], self.labels[i])


def bind_modelled(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> ModelledStudy:
    """Read the data. With the `layout` of an earlier compilation, the graphs and groups are that one's."""
    binding = Binding(spec, inputs, layout, modelled=True)
    estimator = DataEstimator(binding.reader, binding.confounders, spec.select.copies or 1)
    layout = layout or lay_out(binding.spec, binding.columns, binding.schema, estimator)
    read = [
        _real_part(binding, part) if part.rotates else _discrete_part(binding, part) for part in layout.parts
    ]
    parts, cells, labels, units = zip(*read, strict=True)
    layout = replace(layout, parts=parts)
    return binding.studies(
        lambda one: with_sets(
            one.finish(ModelledStudy, layout, cells=cells, labels=labels, working_units=units)
        )
    )


def _regressors(confounders: Confounders, part: Part) -> ConfounderCoding:
    return confounders.regressors(part.mean is not None, components=not part.graph.complete)


def _real_part(binding: Binding, part: Part) -> tuple[Part, Covariates, None, Array | None]:
    """The part with the number of regressors that the `given` columns make, its cells and their units."""
    if (needed := 8 * binding.dataset.rows * part.size) > memory.available():
        raise PlanError(
            part.spec.law.span.locate(
                f"As real numbers, {count(part.size, 'column')} of {count(binding.dataset.rows, 'row')} need "
                f"about {needed / 2**30:,.0f} GB of memory. Test fewer columns, or declare states."
            )
        )
    levels = {
        name: cells.nunique() for name, cells in binding.confounders.given.items() if cells.dtype != float
    }
    # The label with the most levels has no indicators.
    for name in sorted(levels, key=levels.__getitem__)[:-1]:
        if _DESIGN_COPIES * 8 * binding.dataset.rows * levels[name] > memory.available():
            raise PlanError(
                part.spec.law.span.locate(
                    f"A mean of its own for each of the {levels[name]:,} values of '{name}', beside those of "
                    "another label, needs more memory than there is. Use '~ any' and 'rows clustered'."
                )
            )
    design = binding.confounders.design(part.mean is not None, components=not part.graph.complete)
    part = replace(part, given=len(_regressors(binding.confounders, part).names), strata=1)
    values, units = binding.reader.reals(part.spec, part.names)
    cells = Covariates(values, design.numbers, np.where(design.known, 0, -1), levels=design.levels)
    return part, cells, None, None if (units == 1).all() else units


def _discrete_part(binding: Binding, part: Part) -> tuple[Part, Covariates, list[Array], None]:
    """The part with the states and the strata that the data has, its cells, and their labels."""
    coded = binding.reader.codes(part.spec, part.names)
    strata = binding.confounders.strata
    states = np.maximum([len(labels) for labels in coded.labels], 1)
    ordered = coded.ordered if part.spec.ordered is None else part.spec.ordered
    part = replace(part, states=states, ordered=ordered | (states < 3), strata=max(1, len(strata.names)))
    families = binding.spec.rows.dependence is not None
    cells = Covariates(coded.values, np.empty((binding.dataset.rows, 0)), strata.values, families)
    return part, cells, coded.labels, None

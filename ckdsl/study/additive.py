"""A study under `any`: the columns as they are recorded, on the rows that have a response."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.compute.arrays import Array
from ckdsl.data import Dataset
from ckdsl.design.basis import Flexibility
from ckdsl.design.terms import Variable
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study.binding import Binding, Inputs, StudyType
from ckdsl.study.conditions import Confounders
from ckdsl.study.learning import correlated_groups
from ckdsl.study.outcome import LEAST_LABELED
from ckdsl.study.rows import row_design, survey_strata
from ckdsl.study.sets import with_sets
from ckdsl.study.shared_time import shared_time
from ckdsl.study.study import Study
from ckdsl.study.wild import wild_cells, wild_warning


@dataclass(frozen=True, eq=False)
class AdditiveStudy(Study):
    """A study whose covariates have no model.

    Attributes
    ----------
    variables : tuple of Variable
        The covariates.
    allowed_for : dict of Variable
        The `given` and `adjust` columns and a survey's strata, by name, but for the label of the sets.
    wild : dict of ndarray
        For each column that has wild cells, their rows. They are taken as missing.
    """

    variables: tuple[Variable, ...]
    allowed_for: Mapping[str, Variable]
    wild: Mapping[str, Array]

    @property
    def smooth(self) -> bool:
        """Whether the model lets a number's effect be a curve."""
        return self.spec.parts[0].effects == "smooth"

    @property
    def curved_confounders(self) -> Collection[str]:
        """The names of the confounders whose effect may be a curve."""
        return self.allowed_for.keys() if self.smooth else self.confounders.smooth

    @property
    def most_tested(self) -> float:
        """How many tested features the design can inform, where less than all the rows do that."""
        return np.inf

    def untested(self, flexibility: Flexibility, gaps: Array) -> Array:
        """(rows, k): the features that are allowed for beside the confounders', with those of the `gaps`."""
        return np.column_stack([gaps, *self.time_features])

    def cells(self, name: str) -> pd.Series:
        """A column as it is recorded, on the rows that have a response, and without its wild cells."""
        cells = self.dataset.column(name)
        return (_without(cells, self.wild[name]) if name in self.wild else cells)[self.labeled]

    def copies_of(self, response: Response) -> list[str]:
        """The names of the covariates that equal the response."""
        named = zip(self.layout.columns.covariates, self.variables, strict=True)
        return [name for name, variable in named if variable.equals(response.values * response.unit)]


def bind_additive(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> AdditiveStudy:
    """Read the data. With the `layout` of an earlier compilation, the columns and groups are that one's."""
    binding = Binding(spec, inputs, layout, modelled=False)
    binding.outcome.leave_out_wild()
    spec = binding.spec
    names, labeled, confounders = (
        binding.columns.covariates,
        binding.outcome.labeled,
        with_strata(binding.confounders, spec, binding.dataset),
    )
    clusters = partial(correlated_groups, binding.reader, spec.parts[0], names)
    layout = layout or lay_out_columns(spec, binding.columns, binding.schema, lambda rule: [clusters(rule)])
    if labeled.sum() < LEAST_LABELED:
        binding.outcome.response()  # It raises the error that says what is lacking.

    dataset, rows, wild = binding.dataset, np.flatnonzero(labeled), {}
    design, warnings = row_design(spec.rows, dataset, labeled)

    def tamed(name: str, cells: pd.Series) -> pd.Series:
        if cells.dtype != float or not len(found := rows[wild_cells(cells.to_numpy()[rows])]):
            return cells
        wild[name], place = found, partial(dataset.place, name=name)
        warnings.append(
            wild_warning(found, cells.to_numpy()[found], place, "Such a cell is taken as missing.")
        )
        return _without(cells, found)

    def variable(cells: pd.Series) -> Variable:
        return Variable.of(cells if labeled.all() else cells[labeled])

    given = {name: tamed(name, cells) for name, cells in confounders.given.items()}
    adjust = {name: tamed(name, cells) for name, cells in confounders.adjust.items()}
    binding.confounders = replace(confounders, given=given, adjust_or_error=adjust)
    variables = tuple(map(variable, map(tamed, names, dataset.columns(names))))
    study = binding.finish(
        AdditiveStudy,
        layout,
        warnings,
        design=design,
        variables=variables,
        allowed_for={},
        wild=wild,
    )
    study = with_sets(study)
    allowed_for = {name: cells for name, cells in {**given, **adjust}.items() if name != study.design.matched}
    study = replace(study, allowed_for={name: variable(cells) for name, cells in allowed_for.items()})
    return with_shared_time(study, dict(zip(names, variables, strict=True)))


def with_strata(confounders: Confounders, spec: Spec, dataset: Dataset) -> Confounders:
    """Two clusters of one stratum of a survey are alike, so each stratum gets an effect of its own."""
    if (strata := survey_strata(spec.rows, dataset)) is None:
        return confounders
    return replace(confounders, given={**confounders.given, strata.text: dataset.column(strata.text)})


def with_shared_time(study: StudyType, covariates: Mapping[str, Variable]) -> StudyType:
    """The `study` with the seasons and the shocks that its `covariates` show."""
    shared, design = shared_time(study, covariates), study.design
    return replace(
        study,
        design=replace(study.design, clusters={**design.clusters, **shared.clusters}),
        time_features=tuple(shared.features.T),
        notes=(*study.notes, *shared.notes),
        warnings=(*study.warnings, *shared.warnings),
    )


def _without(cells: pd.Series, rows: Array) -> pd.Series:
    return cells.mask(np.isin(np.arange(len(cells)), rows))

"""A study under `any`: the columns as they are recorded, on the rows that have a response."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.data import Dataset
from ckdsl.design.basis import Flexibility
from ckdsl.design.terms import MOST_LEVELS, Variable
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study.binding import Binding, Inputs, StudyType
from ckdsl.study.conditions import Confounders
from ckdsl.study.learning import correlated_groups
from ckdsl.study.outcome import LEAST_LABELED
from ckdsl.study.rows import RowDesign, row_design, survey_strata
from ckdsl.study.sets import MOST_INDICATORS, need_conditioning, with_sets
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
        """A column as it is recorded, on the rows that have a response, and without its wild cells.

        Levels that are sets of their own are written as the commonest, which makes no difference within
        those.
        """
        cells = self.dataset.column(name)
        cells = (_without(cells, self.wild[name]) if name in self.wild else cells)[self.labeled]
        if self.design.sets and name == self.design.matched:
            return cells.mask(self.design.sets.codes > 0, cells[self.design.sets.codes == 0].mode()[0])
        return self.dataset.in_order(name, cells)

    def copies_of(self, response: Response) -> list[str]:
        """The names of the covariates that equal the response."""
        named = zip(self.layout.columns.covariates, self.variables, strict=True)
        return [name for name, variable in named if variable.equals(response.values * response.unit)]


class _Columns(NamedTuple):
    variables: tuple[Variable, ...]
    confounders: Confounders
    design: RowDesign
    wild: dict[str, Array]
    warnings: list[str]


def bind_additive(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> AdditiveStudy:
    """Read the data. With the `layout` of an earlier compilation, the columns and groups are that one's."""
    binding = Binding(spec, inputs, layout, modelled=False)
    spec, names = binding.spec, binding.columns.covariates
    binding.confounders = with_strata(binding.confounders, spec, binding.dataset)
    clusters = partial(correlated_groups, binding.reader, spec.parts[0], names)
    layout = layout or lay_out_columns(spec, binding.columns, binding.schema, lambda rule: [clusters(rule)])
    return binding.studies(partial(_study, layout=layout, by_rows={}))


def _study(binding: Binding, layout: Layout, by_rows: dict[bytes, _Columns]) -> AdditiveStudy:
    """That of one response. Responses that have the same rows share their columns, through `by_rows`."""
    binding.outcome.leave_out_wild()
    if (labeled := binding.outcome.labeled).sum() < LEAST_LABELED:
        binding.outcome.response()  # It raises the error that says what is lacking.
    if (key := labeled.tobytes()) not in by_rows:
        by_rows[key] = _read(binding, labeled)
    variables, binding.confounders, design, wild, warnings = by_rows[key]
    study = binding.finish(
        AdditiveStudy, layout, warnings, design=design, variables=variables, allowed_for={}, wild=wild
    )
    study = _with_confounders(study)
    return with_shared_time(study, dict(zip(layout.columns.covariates, variables, strict=True)))


def _read(binding: Binding, labeled: Array) -> _Columns:
    """The columns on the `labeled` rows, without their wild cells."""
    spec, names, confounders = binding.spec, binding.columns.covariates, binding.confounders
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

    def variable(name: str, cells: pd.Series) -> Variable:
        return Variable.of(dataset.in_order(name, cells if labeled.all() else cells[labeled]))

    given = {name: tamed(name, cells) for name, cells in confounders.given.items()}
    adjust = {name: tamed(name, cells) for name, cells in confounders.adjust.items()}
    variables = tuple(map(variable, names, map(tamed, names, dataset.columns(names))))
    return _Columns(
        variables, replace(confounders, given=given, adjust_or_error=adjust), design, wild, warnings
    )


def _with_confounders(study: AdditiveStudy) -> AdditiveStudy:
    """The `study` with its sets, if any, and with the other confounders as what is allowed for."""
    study, labeled = _with_rare_levels_as_sets(with_sets(study)), study.labeled
    allowed_for = {
        name: Variable.of(cells if labeled.all() else cells[labeled])
        for name, cells in {**study.confounders.given, **study.confounders.adjust}.items()
        if name != study.design.matched
    }
    return replace(study, allowed_for=allowed_for)


def _with_rare_levels_as_sets(study: AdditiveStudy) -> AdditiveStudy:
    """A tested label's levels past those that can be tested would have free intercepts, with their bias.

    So in a likelihood, or if they are very many, each is a set, and the rows of all the others are one more.
    """
    response, variables = study.outcome.usable, list(study.variables)
    j = int(np.argmax([len(variable.counts) for variable in variables]))
    rare = variables[j].counts[MOST_LEVELS:]
    if (
        study.design.sets
        or response is None
        or (response.gaussian_noise and len(rare) <= MOST_INDICATORS)
        or not need_conditioning(study, len(rare), rare.sum())
    ):
        return study
    sets, name = (
        Sets(np.maximum(variables[j].levels - MOST_LEVELS + 1, 0)),
        study.layout.columns.covariates[j],
    )
    study = replace(study, design=replace(study.design, sets=sets, matched=name))
    variables[j] = Variable.of(study.cells(name))
    return replace(study, variables=tuple(variables))


def on_rows(study: AdditiveStudy, labeled: Array) -> AdditiveStudy:
    """A `study` of independent rows, on those of them that `labeled` masks."""
    study = replace(study, outcome=study.outcome.only(labeled), design=RowDesign())
    variables = tuple(Variable.of(study.cells(name)) for name in study.layout.columns.covariates)
    return _with_confounders(replace(study, variables=variables))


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
        over_time=shared.allowed_for,
        notes=(*study.notes, *shared.notes),
        warnings=(*study.warnings, *shared.warnings),
    )


def _without(cells: pd.Series, rows: Array) -> pd.Series:
    return cells.mask(np.isin(np.arange(len(cells)), rows))

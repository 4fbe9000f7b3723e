"""A study under `any`: the columns as they are recorded, on the rows that have a response."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.design.terms import Variable
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study.binding import Binding, Inputs
from ckdsl.study.learning import correlated_groups
from ckdsl.study.outcome import LEAST_LABELED
from ckdsl.study.rows import row_design
from ckdsl.study.study import Study


@dataclass(frozen=True, eq=False)
class AdditiveStudy(Study):
    """A study whose covariates have no model.

    Attributes
    ----------
    variables : tuple of Variable
        The covariates.
    allowed_for : dict of Variable
        The `given` and `adjust` columns, by name.
    """

    variables: tuple[Variable, ...]
    allowed_for: Mapping[str, Variable]

    @property
    def smooth(self) -> bool:
        """Whether the model lets a number's effect be a curve."""
        return self.spec.parts[0].effects == "smooth"

    @property
    def curved_confounders(self) -> Collection[str]:
        """The names of the confounders whose effect may be a curve."""
        return self.allowed_for.keys() if self.smooth else self.confounders.smooth

    def copies_of(self, response: Response) -> list[str]:
        """The names of the covariates that equal the response."""
        named = zip(self.layout.columns.covariates, self.variables, strict=True)
        return [name for name, variable in named if variable.equals(response.values)]


def bind_additive(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> AdditiveStudy:
    """Read the data. With the `layout` of an earlier compilation, the columns and groups are that one's."""
    binding = Binding(spec, inputs, layout)
    names, labeled, confounders = binding.columns.covariates, binding.outcome.labeled, binding.confounders
    clusters = partial(correlated_groups, binding.reader, spec.parts[0], names)
    layout = layout or lay_out_columns(spec, binding.columns, binding.schema, lambda rule: [clusters(rule)])
    if labeled.sum() < LEAST_LABELED:
        binding.outcome.response()  # It raises the error that says what is lacking.

    def variable(cells: pd.Series) -> Variable:
        return Variable.of(cells if labeled.all() else cells[labeled])

    design, warnings = row_design(spec.rows, binding.dataset, labeled)
    return binding.finish(
        AdditiveStudy,
        layout,
        warnings,
        design=design,
        variables=tuple(map(variable, binding.dataset.columns(names))),
        allowed_for={
            name: variable(cells) for name, cells in {**confounders.given, **confounders.adjust}.items()
        },
    )

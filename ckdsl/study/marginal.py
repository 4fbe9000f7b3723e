"""A study for the marginal question: the response, the rows and the confounders, and no column yet."""

from __future__ import annotations

from dataclasses import dataclass

from ckdsl.compiler.layout import Layout, lay_out_columns
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.terms import Variable
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study.additive import with_shared_time, with_strata
from ckdsl.study.binding import Binding, Inputs
from ckdsl.study.outcome import LEAST_LABELED
from ckdsl.study.rows import row_design
from ckdsl.study.sets import with_sets
from ckdsl.study.study import Study

# Seasons and shared shocks are sought in so many columns.
_WITNESSES = 40


@dataclass(frozen=True, eq=False)
class MarginalStudy(Study):
    """A study whose covariates are tested one by one."""

    def copies_of(self, response: Response) -> list[str]:
        """None are sought, as a copy of the response takes nothing from any other column's test."""
        return []


def bind_marginal(spec: Spec, inputs: Inputs, layout: Layout | None = None) -> MarginalStudy:
    """Read the data. With the `layout` of an earlier compilation, the columns and groups are that one's."""
    binding = Binding(spec, inputs, layout, modelled=False)
    laid_out = layout or lay_out_columns(binding.spec, binding.columns, binding.schema, None)
    return binding.studies(lambda one: _study(one, laid_out))


def _study(binding: Binding, layout: Layout) -> MarginalStudy:
    binding.outcome.leave_out_wild()
    if (labeled := binding.outcome.labeled).sum() < LEAST_LABELED:
        binding.outcome.response()  # It raises the error that says what is lacking.
    design, warnings = row_design(binding.spec.rows, binding.dataset, labeled)
    binding.confounders = with_strata(binding.confounders, binding.spec, binding.dataset)
    study = with_sets(binding.finish(MarginalStudy, layout, warnings, design=design))
    if not design.dependent:
        return study
    names = [layout.columns.covariates[j] for j in fixed_sample(len(layout.units.of), _WITNESSES)]
    witnesses = [Variable.of(cells[labeled]) for cells in study.dataset.columns(names)]
    return with_shared_time(study, dict(zip(names, witnesses, strict=True)))

"""A model bound to summaries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compiler.layout import Layout, lay_out, lay_out_columns
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import blas_threads, cores
from ckdsl.errors import Error, count, listing
from ckdsl.language.columns import resolve
from ckdsl.language.spec import GroupSpec, PartSpec, Spec
from ckdsl.responses import Continuous, Response
from ckdsl.study.binding import Inputs
from ckdsl.study.conditions import Confounders
from ckdsl.study.learning import by_average, column_correlations
from ckdsl.study.study import ObservedResponse, Study
from ckdsl.summaries.between import Allowances, less_fit, span
from ckdsl.summaries.models import is_additive, summable
from ckdsl.summaries.sites import Site, described_response, matched, open_sites, schema_of
from ckdsl.summaries.stand_in import StandIn
from ckdsl.summaries.sums import COVARIATE, GIVEN


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedResponse(Continuous):
    """The response's column of a stand-in for so many `data_rows`."""

    data_rows: int

    @property
    def rows(self) -> int:
        """Those of all the sites."""
        return self.data_rows


@dataclass(frozen=True)
class SummedSources:
    """What a run's record asks of a study's data and its outcome, where those are the `sites`' summaries."""

    sites: Sequence[Site]
    passed = False

    def checksums(self) -> list[dict[str, str | None]]:
        """Each summary's path, label, role and checksum."""
        return [site.source() for site in self.sites]

    def checksum(self) -> None:
        """No response comes from Python."""


@dataclass(frozen=True, eq=False)
class SummedStudy(Study):
    """A study of some `sites`, whose rows the `table` stands in for. Its confounders are on that table."""

    dataset: SummedSources  # type: ignore[assignment]
    outcome: SummedSources  # type: ignore[assignment]
    sites: Sequence[Site]
    table: StandIn
    allowances: Allowances

    @property
    def rows(self) -> int:
        """Those of all the sites."""
        return self.table.rows

    @property
    def labeled(self) -> Array:
        """Every row of the stand-in."""
        return np.ones(len(self.table.site), bool)

    @property
    def labeled_rows(self) -> int:
        """Only rows with a response were summed."""
        return self.table.rows

    @property
    def covariates(self) -> range:
        """The places of the tested columns in the table."""
        return range(len(self.layout.units.of))

    @property
    def given(self) -> list[int]:
        """Those of the columns on which the covariates may depend."""
        return [j for j, column in enumerate(self.table.columns) if column.role == GIVEN]

    @cached_property
    def held(self) -> Array:
        """All the features that are allowed for, weighted: the sites', and the confounders'."""
        features = _held(self.table, range(len(self.covariates), len(self.table.terms)))
        return np.hstack([self.allowances.weights[:, None] * features, self.allowances.features])

    def given_features(self) -> Array:
        """Those of the sites and of the `given` columns."""
        return _held(self.table, self.given)

    def allowed_for_names(self) -> list[str]:
        """With the site."""
        return self.with_site(super().allowed_for_names())

    def with_site(self, names: list[str]) -> list[str]:
        """Some `names` and then the site, if there are several and no column is called so."""
        named = any(name.casefold() == "site" for name in names)
        return names if named or len(self.sites) == 1 else [*names, "the site"]

    def response(self) -> ObservedResponse:
        """The sites checked its values."""
        table = self.table
        response = SummedResponse(table.response, unit=table.unit, data_rows=table.rows)
        warnings = [
            f"The covariate '{name}' equals the response. Leave it out with 'except'."
            for name in self.copies_of(response)
        ]
        return ObservedResponse(response, described_response(self.sites, self.spec), tuple(warnings))

    def copies_of(self, response: Response) -> list[str]:
        """The covariates that have a correlation of 1 with the response, up to rounding."""
        lines = np.array([self.table.values(j) for j in self.covariates])
        alike = np.isclose(lines @ response.values, np.sqrt(self.rows), rtol=1e-12, atol=0)
        return [self.layout.columns.covariates[j] for j in np.flatnonzero(alike)]

    def effect_alleles(self, covariates: Array) -> list[str | None]:
        """The allele that each of these counts."""
        return [next(iter(self.table.columns[j].alleles), None) for j in covariates]


def _held(table: StandIn, columns: Sequence[int]) -> Array:
    return np.hstack([table.indicators[:, 1:] / np.sqrt(table.counts[1:]), table.side_by_side(columns)])


def bind_summaries(spec: Spec, inputs: Inputs, earlier: Layout | None = None) -> SummedStudy:
    """Read and pool the summaries. With the layout of an `earlier` compilation, the groups are that one's."""
    for name, passed in (("y", inputs.y), ("unlabeled", inputs.unlabeled)):
        if passed is not None:
            raise Error(
                f"A summary has its own response and no single rows, so it takes no {name}. Leave that out."
            )
    declared, spec, sites = spec, summable(spec), open_sites(inputs.data)
    known = schema_of(spec, sites)
    columns = earlier.columns if earlier else resolve(spec, known)
    sites = matched(sites, spec, columns)
    with blas_threads(1):
        table = StandIn([site.sums for site in sites])
        allowances = Allowances.found(table) if is_additive(spec) else Allowances.none(table)
        learner = _Correlations(table)
        if is_additive(spec):
            layout = lay_out_columns(
                spec, columns, known, lambda rule: [learner.of(columns.covariates, rule)]
            )
        else:
            layout = lay_out(spec, columns, known, learner)
    others = range(len(columns.covariates), len(table.terms))
    regressors = len(sites) - 1 + sum(table.terms[j].size for j in others if table.columns[j].role == GIVEN)
    layout = replace(layout, parts=tuple(replace(part, given=regressors, strata=1) for part in layout.parts))
    summed = {column.name for column in table.columns}
    unused = [
        name for site in sites for name in (*(c.name for c in site.as_given.columns), *site.sums.left_out)
    ]
    features = {f"feature {k}": pd.Series(values) for k, values in enumerate(_held(table, others).T)}
    return SummedStudy(
        spec=spec,
        dataset=SummedSources(sites),
        layout=layout.with_units(earlier.units) if earlier and not spec.widths else layout,
        outcome=SummedSources(sites),
        confounders=Confounders({}, features, (), np.empty((len(table.site), 0))),
        left_out=tuple(name for name in dict.fromkeys(unused) if name not in summed),
        notes=tuple(_notes(declared, sites)),
        warnings=columns.warnings,
        jobs=cores(inputs.jobs),
        sites=sites,
        table=table,
        allowances=allowances,
    )


class _Correlations:
    """Correlated groups from the sums: those of the columns' lines, given the sites and what is given."""

    def __init__(self, table: StandIn) -> None:
        self._table = table

    def edges(self, part: PartSpec, derived: Derivation, names: Sequence[str], kind: str) -> Array:
        """Every graph was made complete."""
        raise AssertionError

    def clusters(self, part: Part, rule: GroupSpec) -> Array:
        """Those of a part's columns."""
        return self.of(part.names, rule)

    def of(self, names: Sequence[str], rule: GroupSpec) -> Array:
        """A label for each of these columns, the same for those that correlate strongly."""
        table, wanted = self._table, set(names)
        if len(names) == 1:
            return np.zeros(1, np.int64)
        given = span(_held(table, [j for j, column in enumerate(table.columns) if column.role == GIVEN]))
        tested = [j for j, each in enumerate(table.columns) if each.role == COVARIATE and each.name in wanted]
        blocks = [table.side_by_side([j], lines=True) for j in tested]
        blocks = [block if block.size else np.zeros((len(block), 1)) for block in blocks]
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return by_average(
            column_correlations(less_fit(np.hstack(blocks), given), owners), rule.size, len(names)
        )


def _notes(declared: Spec, sites: Sequence[Site]) -> Iterator[str]:
    sizes = listing([f"{site.name} ({count(site.sums.rows, 'row')})" for site in sites], 12)
    if len(sites) == 1:
        yield f"This is from the summary of {sizes}."
    else:
        yield f"This is from the summaries of {sizes}. Each site has a mean of its own."
    if any(part.graph.kind != "complete" or part.mean is not None for part in declared.parts):
        yield (
            "From sums, the graph is taken as complete and the mean as unknown. That contains the declared "
            "model."
        )
    sampled = [site for site in sites if site.sums.checks and site.sums.checks.rows < site.sums.rows]
    if sampled:
        yield f"The screen saw a sample of the rows of {listing([site.name for site in sampled])}."

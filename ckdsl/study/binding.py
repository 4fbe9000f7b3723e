"""The reading that every study starts with: the files are joined, and the response and confounders found."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ckdsl.compiler.layout import Layout
from ckdsl.compute import dosages
from ckdsl.compute.workers import Workers, blas_threads, cores, workers
from ckdsl.data import Dataset
from ckdsl.errors import DataError, count, nearest
from ckdsl.genetics.kinship import LEAST_MARKERS, families
from ckdsl.language.columns import Schema, each_response, require, resolve
from ckdsl.language.spec import Spec
from ckdsl.study.conditions import Confounders, strata
from ckdsl.study.filters import KeptRows
from ckdsl.study.outcome import Outcome
from ckdsl.study.pooling import ClusterMeans, ClusterOutcome, Pooling
from ckdsl.study.reader import Reader, are_dosages
from ckdsl.study.rows import ROW_ORDER, series_times
from ckdsl.study.schema import open_catalog, schema
from ckdsl.study.several import asked_of
from ckdsl.study.shares import LogShares
from ckdsl.study.study import Study

StudyType = TypeVar("StudyType", bound=Study)


@dataclass(frozen=True)
class Inputs:
    """What the user passed: the `data`, any `unlabeled` rows, a response `y`, and the cores to read with.

    The cluster at the `scheduler` shares the work of finding components and relatives.
    """

    data: Any
    unlabeled: Any = None
    y: Any = None
    jobs: int | None = 1
    scheduler: str | None = None


class Binding:
    """A study in the making. With the `layout` of an earlier compilation, it has that one's columns.

    The covariates are `modelled` unless they are declared `any`. Its `spec` and `outcome` are the first
    response's.
    """

    def __init__(self, spec: Spec, inputs: Inputs, layout: Layout | None, *, modelled: bool) -> None:
        self._jobs, spec = cores(inputs.jobs), replace(spec, rows=spec.rows.as_written or spec.rows)
        self._catalog = catalog = open_catalog(spec, inputs.data, layout.columns if layout else None)
        self.schema = Schema() if layout else schema(spec, catalog)
        self.columns = columns = layout.columns if layout else resolve(spec, self.schema)
        if layout:
            for part, names in zip(spec.parts, columns.parts, strict=True):
                require(part.columns, names, catalog.known, f"in {catalog.describe()}")
        unlabeled = None if inputs.unlabeled is None else open_catalog(spec, inputs.unlabeled, columns)
        required = [*columns.covariates, *columns.given, *(word.text for word in spec.rows.design)]
        if spec.rows.where and catalog.key:
            required.append(catalog.key)  # An id may repeat in the rows that are left out.
        whole = catalog.join(columns.covariates[0], list(dict.fromkeys(required)), unlabeled)
        kept = KeptRows(spec.rows, whole)
        self.dataset = kept.dataset
        self.dataset.labels = frozenset(columns.labels)
        self.dataset.time = spec.rows.time.text if spec.rows.time else None
        self.spec = spec = _with_dosages(spec, self.dataset, columns.parts, layout)
        self._stated = each_response(spec, columns)
        self._asked = asked = asked_of(spec, self._stated, inputs.y)
        self._outcomes = [
            Outcome(replace(spec, response=statement), self.dataset, catalog, kept.response(y), name)
            for statement, y, name in asked
        ]
        self._notes = (*kept.notes, *spec.unasked)
        if counted := [names for part, names in zip(spec.parts, columns.parts, strict=True) if part.shares]:
            self.dataset = LogShares(self.dataset, counted, only_means=spec.question == "marginal")
            self._notes += (
                "The counts are thinned to one total, and taken as the log2 of their shares of it.",
            )
        self._pooling = pooling = self._shared_pooling(modelled=modelled)
        if pooling:
            self.spec, self._notes = replace(spec, rows=pooling.rows(spec.rows)), (*self._notes, str(pooling))
            arms = spec.treatment.text if spec.treatment else None
            shared = [name for name in (*columns.covariates, *columns.given) if name != arms]
            self.dataset = ClusterMeans(self.dataset, pooling.clusters, shared)
            self._outcomes = [
                ClusterOutcome(outcome, pooling.clusters, varies=pooling.varies) for outcome in self._outcomes
            ]
        self.spec, self.outcome = replace(self.spec, response=asked[0].statement), self._outcomes[0]
        self.reader = Reader(self.dataset, self._jobs)
        searches = bool(columns.components or spec.rows.related)
        with workers(self._jobs, inputs.scheduler) if searches else nullcontext(Workers()) as pool:
            self.confounders = self._confounders(pool)
        self._catalogs = [catalog, unlabeled] if unlabeled else [catalog]
        if (family := self.confounders.families) is not None:
            related, number = count(int((family >= 0).sum()), "row"), int(family.max()) + 1
            self._notes += (
                f"{related} of {len(family):,} have relatives, in {number:,} "
                f"{'family' if number == 1 else 'families'}.",
            )
        self._warnings: list[str] = []
        for response in self._stated if inputs.y is None and not layout else ():
            self._warnings += _misspelt_response(response.name, catalog.known, columns.covariates)

    def _shared_pooling(self, *, modelled: bool) -> Pooling | None:
        """The clusters that become one row each, on which all the responses have to agree."""
        first, *others = (
            Pooling.of(self.spec, self.columns.covariates, self.dataset, outcome, modelled=modelled)
            for outcome in self._outcomes
        )
        names = [asked.statement.name for asked in self._asked if asked.statement]
        for name, other in zip(names[1:], others, strict=True):
            if str(other) != str(first):
                pooled, who = (first, names[0]) if first and not first.varies else (other or first, name)
                assert pooled is not None
                raise pooled.label.error(
                    f"'{who}' is the same in all the rows of each '{pooled.label.text}', and "
                    f"'{name if who != name else names[0]}' is not, so they have different observations. "
                    "Give each a model of its own."
                )
        return first

    def studies(self, study_of: Callable[[Binding], StudyType]) -> StudyType:
        """The study of the first response, with the others' as its sisters. They share all that was read."""
        studies = []
        for asked, outcome in zip(self._asked, self._outcomes, strict=True):
            one = copy.copy(self)
            one.spec, one.outcome = replace(self.spec, response=asked.statement), outcome
            studies.append(study_of(one))
        return replace(studies[0], sisters=tuple(studies[1:]))

    def _confounders(self, pool: Workers) -> Confounders:
        columns, dataset = self.columns, self.dataset
        adjust: dict[str, pd.Series] = {}
        unreadable = None
        for name in columns.adjust:
            try:
                adjust[name] = dataset.column(name)
            except DataError as problem:
                unreadable = unreadable or problem
        given = {name: dataset.column(name) for name in columns.given}
        spec, smooth = self.spec, columns.smooth
        if self._pooling:
            given = self._pooling.given(given, spec)
        for response in spec.responses:
            if (exposure := response.others.get("exposure")) and exposure.text in given:
                cells = dataset.column(exposure.text, numeric=True)
                given[exposure.text] = np.log(cells.where(cells > 0))
        if spec.rows.serial:
            name = spec.rows.time.text if spec.rows.time else ROW_ORDER
            given[name], smooth = series_times(spec.rows, dataset), (*smooth, name)
        components = np.empty((dataset.rows, 0))
        if columns.components:
            parts = list(zip(self.spec.parts, columns.parts, strict=True))
            axes, variances = self.reader.components(parts, columns.components, pool)
            components = axes * np.sqrt(dataset.rows * variances / variances.max(initial=0))
        discrete = all(part.family.discrete for part in spec.parts)
        stratifying = [word.text for word in spec.rows.clusters if discrete and word.text in given]
        confounders = Confounders(given, unreadable or adjust, smooth, components, stratifying=stratifying)
        if not (spec.rows.related and spec.rows.dependence):
            return confounders
        if len(columns.covariates) < LEAST_MARKERS:
            raise spec.rows.dependence.error(
                f"Fewer than {LEAST_MARKERS} markers cannot tell who is related. Name the families: "
                "rows clustered(family)."
            )
        codes = self.reader.codes(spec.parts[0], columns.parts[0]).values
        # As in the screen, what the given columns and the components explain is no kinship.
        labels = {name: cells for name, cells in given.items() if name not in confounders.measured}
        with blas_threads(1):
            found = families(codes, strata(labels, dataset.rows).values, confounders.numbers(), pool)
        return replace(confounders, families=found)

    def finish(
        self, kind: type[StudyType], layout: Layout, warnings: Sequence[str] = (), **covariates: Any
    ) -> StudyType:
        """The study, once its `covariates` have been read, and so no more warnings can come."""
        return kind(
            spec=self.spec,
            dataset=self.dataset,
            layout=layout,
            outcome=self.outcome,
            confounders=self.confounders,
            left_out=self._left_out(),
            notes=(*(note for catalog in self._catalogs for note in catalog.notes), *self._notes),
            warnings=(
                *self.columns.warnings,
                *self.dataset.warnings,
                *self.outcome.warnings,
                *self._warnings,
                *warnings,
            ),
            jobs=self._jobs,
            **covariates,
        )

    def _left_out(self) -> tuple[str, ...]:
        columns, spec = self.columns, self.spec
        used = {*columns.covariates, *columns.given, *columns.adjust, *self._catalog.bookkeeping}
        used.update(word.text for word in spec.rows.columns)
        used.update(word.text for response in self._stated for word in response.columns)
        used.update(word.text for word in [spec.key] if word)
        passed = [outcome.passed_name for outcome in self._outcomes]
        return tuple(name for name in self._catalog.names if name not in used and name not in passed)


def _with_dosages(
    spec: Spec, dataset: Dataset, names: Sequence[Sequence[str]], layout: Layout | None
) -> Spec:
    """The model, with the states of dosages in each part that leaves that open and has them."""
    parts = list(spec.parts)
    for i, part in enumerate(parts):
        if part.perhaps_dosages and (
            layout.parts[i].spec.dosages if layout else are_dosages(dataset, names[i])
        ):
            parts[i] = replace(part, states=dosages.STATES)
    return replace(spec, parts=tuple(parts))


def _misspelt_response(name: str, present: Sequence[str], covariates: Sequence[str]) -> list[str]:
    """Planning needs no response, but a misspelt one lets `rest` take the real one as a covariate."""
    if name in present or (close := nearest(name, covariates)) is None:
        return []
    return [
        f"The response '{name}' is not in the data, and '{close}' is taken as a covariate. Is it misspelt?"
    ]

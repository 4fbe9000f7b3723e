"""A model bound to data: joined rows, typed cells, and the layout that they settle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ckdsl import arguments
from ckdsl.arrays import Array
from ckdsl.cells import Covariates
from ckdsl.compiler.layout import Layout, lay_out
from ckdsl.compiler.part import Part
from ckdsl.data import Block, Dataset
from ckdsl.errors import DataError, nearest
from ckdsl.language.columns import Schema, require, resolve
from ckdsl.language.spec import Spec
from ckdsl.packed import Packed
from ckdsl.response import Response
from ckdsl.study import support
from ckdsl.study.additive import Features, richest
from ckdsl.study.conditions import Coding, Confounders
from ckdsl.study.learning import Learner
from ckdsl.study.outcome import LEAST_LABELED, Outcome
from ckdsl.study.reader import Reader
from ckdsl.study.schema import open_catalog, schema
from ckdsl.study.terms import Column
from ckdsl.threads import working
from ckdsl.workers import cores

if TYPE_CHECKING:
    from ckdsl.compiler.evaluate import Sample


class Study:
    """With `frozen`, the columns, graphs and groups are those of an earlier compilation. Reading and
    features use `jobs` cores."""

    def __init__(
        self,
        spec: Spec,
        data: Any,
        unlabeled: Any = None,
        y: Any = None,
        frozen: Layout | None = None,
        jobs: int | None = 1,
    ) -> None:
        self.spec, self._jobs = spec, cores(jobs)
        catalog = open_catalog(spec, data, frozen.columns if frozen else None)
        known = Schema() if frozen else schema(spec, catalog)
        columns = frozen.columns if frozen else resolve(spec, known)
        for part, names in zip(spec.parts, columns.parts, strict=True) if frozen else ():
            require(part.columns, names, catalog.known, f"in {catalog.describe()}")
        below = None if unlabeled is None else open_catalog(spec, unlabeled, columns)
        self.dataset = catalog.join(columns.covariates[0], [*columns.covariates, *columns.given], below)
        self.rows = self.dataset.rows
        self.outcome = Outcome(spec, self.dataset, catalog, y)
        self.notes = catalog.notes + (below.notes if below else [])
        self.warnings = self.dataset.warnings
        self.warnings[:0] = columns.warnings
        if y is None and spec.response and not frozen:
            self.warnings += _mistaken_response(spec.response.column.text, catalog.known, columns.covariates)
        self.dataset.look_over(columns.adjust)
        self._catalog, self._reader = catalog, Reader(self.dataset, self._jobs)
        parts = list(zip(spec.parts, columns.parts, strict=True))
        self.confounders = Confounders(
            _columns(self.dataset, columns.given),
            partial(_columns, self.dataset, columns.adjust),
            columns.smooth,
            partial(self._reader.components, parts, columns.components) if columns.components else None,
            self.rows,
        )
        self._cells: dict[int, Covariates] = {}
        self._features: dict[float, Features] = {}
        layout = frozen or lay_out(
            spec, columns, known, Learner(self._reader, self.confounders, spec.select.copies)
        )
        self.layout = replace(layout, parts=tuple(map(self._settled, layout.parts)))

    def _regressors(self, part: Part) -> Coding:
        return self.confounders.regressors(part.mean is not None, components=not part.graph.complete)

    def _settled(self, part: Part) -> Part:
        """The part with the state counts and `given` sizes that the data has."""
        if self.spec.additive:
            return part
        if part.rotates:
            return replace(part, given=len(self._regressors(part).names), strata=1)
        coded = self._reader.codes(part.spec, part.names)
        states = np.maximum([len(labels) for labels in coded.labels], 1)
        ordered = coded.ordered if part.spec.ordered is None else part.spec.ordered
        strata = max(1, len(self.confounders.strata.names))
        return replace(part, states=states, ordered=ordered | (states < 3), strata=strata)

    def cells(self, i: int) -> Covariates:
        """Real cells are read on first use, so that a model too large for memory is refused first."""
        if i not in self._cells:
            part = self.layout.parts[i]
            if part.rotates:
                design = self.confounders.design(part.mean is not None, components=not part.graph.complete)
                known = np.where(np.isnan(design).any(axis=1), -1, 0)
                self._cells[i] = Covariates(self._reader.reals(part.spec, part.names), design, known)
            else:
                codes = self._reader.codes(part.spec, part.names).values
                self._cells[i] = Covariates(codes, np.empty((self.rows, 0)), self.confounders.strata.values)
        return self._cells[i]

    def labels(self, i: int) -> list[Array] | None:
        part = self.layout.parts[i]
        return None if part.rotates else self._reader.codes(part.spec, part.names).labels

    def components(self, count: int) -> Array:
        """The covariates' leading principal components, orthonormal over the rows."""
        return self._reader.components([(part.spec, part.names) for part in self.layout.parts], count)[0]

    def _labeled(self, cells: pd.Series) -> Column:
        return Column.of(cells if self.outcome.labeled.all() else cells[self.outcome.labeled])

    @cached_property
    def columns(self) -> list[Column]:
        """Under `any`, the covariates on the rows that have a response."""
        if self.outcome.labeled.sum() < LEAST_LABELED:
            self.outcome.response()
        return list(map(self._labeled, self.dataset.columns(self.layout.columns.covariates)))

    def features(self, each: float) -> Features:
        """Under `any`, the richest features that leave `each` rows for every one of them."""
        if each not in self._features:
            own = {**self.confounders.given, **self.confounders.adjust}
            confounders = {name: self._labeled(cells) for name, cells in own.items()}
            part, smooth = self.layout.parts[0], self.confounders.smooth
            with working(self._jobs):
                self._features[each] = richest(
                    self.columns, self.layout.units.of, confounders, smooth, part.spec, each
                )
        return self._features[each]

    @cached_property
    def left_out(self) -> list[str]:
        """The data's columns that are neither tested nor allowed for."""
        columns, spec = self.layout.columns, self.spec
        words = (spec.key, *((spec.response.column, spec.response.event) if spec.response else ()))
        used = {*columns.covariates, *columns.given, *columns.adjust, *(word.text for word in words if word)}
        used.update(self._catalog.bookkeeping, [self.outcome.passed_name])
        return [name for name in self._catalog.names if name not in used]

    def effect_alleles(self, covariates: Array) -> list[str | None]:
        """The allele that each counts; for markers in letters, the last of the states in their declared
        order.
        """
        names, found = self.layout.columns.covariates, []
        declared = [part.spec.states for part in self.layout.parts for _ in range(part.size)]
        for j, allele in zip(
            covariates, self.dataset.counted_alleles([names[j] for j in covariates]), strict=True
        ):
            states = declared[j] if "pos" in self.layout.places else None
            found.append(allele or (states[-1] if states and not states[-1].isdigit() else None))
        return found

    def remote(self, i: int, columns: Array) -> Callable[[], Array] | None:
        part = self.layout.parts[i]
        return (
            None if part.rotates else self.dataset.remote([part.names[j] for j in columns], part.spec.states)
        )

    def sample(self, i: int) -> Sample:
        from ckdsl.compiler.evaluate import Sample

        part = self.layout.parts[i]
        given = self._regressors(part) if part.rotates else self.confounders.strata
        return Sample(self.cells(i).values, self.labels(i), given.values, given.names)

    def response(self) -> tuple[Response, dict[str, Any]]:
        """As `Outcome.response`, after making sure that no covariate is the response under another name."""
        response, described = self.outcome.response()
        rows = np.flatnonzero(self.outcome.labeled)
        for i, part in enumerate(self.layout.parts):
            if self.spec.additive:
                self._refuse_twins(
                    [n for n, c in zip(part.names, self.columns, strict=True) if c.equals(response.values)]
                )
                continue
            values = self.dataset.numbers(part.names) if part.transformed else self.cells(i).values
            y = response.values if part.rotates else np.unique(response.values, return_inverse=True)[1]
            alike = np.flatnonzero((values[rows[:64], :] == y[:64, None]).all(axis=0))
            self._refuse_twins([part.names[j] for j in alike if (values[rows, j] == y).all()])
        return response, described

    def _refuse_twins(self, names: Sequence[str]) -> None:
        for name in names:
            message = f"The covariate '{name}' equals the response. Leave it out with 'except'."
            if name == self.outcome.passed_name:
                raise DataError(message)
            arguments.warn([message])
            self.warnings.append(message)

    def statistic(self) -> pd.Series:
        """The value of the sufficient statistic."""
        from ckdsl.compiler.evaluate import evaluate
        from ckdsl.compiler.statistic import PartStatistic

        if self.spec.additive:
            raise self.spec.parts[0].law.error(
                "Under 'any' the covariates have no model, and so no statistic."
            )
        values = []
        for i, part in enumerate(self.layout.parts):
            sample = self.sample(i)
            if part.transformed:
                sample = replace(sample, values=self.dataset.numbers(part.names))
            values.append(evaluate(PartStatistic(part, self.rows), sample))
        return pd.concat(values)

    def block(self, i: int, values: Any) -> Block:
        """Cells like part `i`'s, such as its knockoffs, as the data writes them, on the data's own rows."""
        part = self.layout.parts[i]
        if isinstance(values, Packed):
            return Block(part.names, values.of_rows(slice(self.dataset.own_rows)), self.labels(i))
        if (restored := support.restored(part, values)) is not values:
            # A copied cell stays the same to the last digit.
            restored = np.where(values == self.cells(i).values, self.dataset.numbers(part.names), restored)
        return Block(part.names, restored[: self.dataset.own_rows], self.labels(i))

    def fixed(self) -> Array:
        return self.confounders.fixed(self.outcome.labeled)


def _columns(dataset: Dataset, names: Sequence[str]) -> dict[str, pd.Series]:
    return {name: dataset.column(name) for name in names}


def _mistaken_response(name: str, present: Sequence[str], covariates: Sequence[str]) -> list[str]:
    """Planning needs no response, but a misspelt one lets `rest` take the real one as a covariate."""
    if name in present or (close := nearest(name, covariates)) is None:
        return []
    return [
        f"The response '{name}' is not in the data, and '{close}' is taken as a covariate. Is it misspelt?"
    ]

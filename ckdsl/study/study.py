"""A model bound to data: joined rows, typed cells, and the layout that they settle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ckdsl import arguments, dependence
from ckdsl.arrays import Array
from ckdsl.cells import Covariates
from ckdsl.compiler import estimate
from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compiler.layout import Layout, lay_out
from ckdsl.compiler.part import Part, known_mean
from ckdsl.data import Block, Coded
from ckdsl.errors import DataError, nearest
from ckdsl.language.columns import Schema, require, resolve
from ckdsl.language.spec import PartSpec, Spec
from ckdsl.language.syntax import Word, leaves
from ckdsl.response import Response
from ckdsl.study import conditions, support
from ckdsl.study.outcome import Outcome
from ckdsl.study.schema import open_catalog, schema

if TYPE_CHECKING:
    from ckdsl.compiler.evaluate import Sample


class Study:
    """With `frozen`, the columns, graphs and groups are those of an earlier compilation."""

    def __init__(
        self, spec: Spec, data: Any, unlabeled: Any = None, y: Any = None, frozen: Layout | None = None
    ) -> None:
        self.spec = spec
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
        self._given = {name: self.dataset.column(name) for name in columns.given}
        self._adjust = columns.adjust
        self.dataset.look_over(columns.adjust)
        self._cells: dict[int, Covariates] = {}
        self._coded: dict[int, Coded] = {}
        layout = frozen or lay_out(spec, columns, known, self._estimate)
        self.layout = replace(
            layout, parts=tuple(self._settled(i, part) for i, part in enumerate(layout.parts))
        )

    def _regressors(self, known_mean: bool) -> conditions.Coding:
        return conditions.regressors(self._given, self.rows, intercept=not known_mean)

    def _design(self, known_mean: bool) -> Array:
        given = self._regressors(known_mean).values
        if known_mean:
            return given
        return np.column_stack([np.ones(self.rows), given - conditions.filled(given).mean(axis=0)])

    @cached_property
    def strata(self) -> conditions.Coding:
        for name, cells in self._given.items():
            if conditions.continuous(cells):
                pieces = [leaf for node in self.spec.given for leaf in leaves(node)]
                raise next((w for w in pieces if isinstance(w, Word) and w.text == name), pieces[0]).error(
                    f"'{name}' is continuous ({cells.nunique():,} distinct numbers). A discrete model may "
                    "depend on given columns in any way, so it moves values only between rows that agree "
                    "on them exactly, and hardly any do. Cut it into a few bands (or write numeric labels "
                    "as text), or use 'adjust' if the covariates do not depend on it."
                )
        return conditions.strata(self._given, self.rows)

    def _settled(self, i: int, part: Part) -> Part:
        """The part with the state counts and `given` sizes that the data has."""
        if part.rotates:
            return replace(part, given=len(self._regressors(part.mean is not None).names), strata=1)
        coded = self._coded[i] = support.codes(self.dataset, part)
        states = np.maximum([len(labels) for labels in coded.labels], 1)
        ordered = coded.ordered if part.spec.ordered is None else part.spec.ordered
        return replace(
            part, states=states, ordered=ordered | (states < 3), strata=max(1, len(self.strata.names))
        )

    def _estimate(self, part: PartSpec, derived: Derivation, names: Sequence[str]) -> Array:
        if len(names) > estimate.MOST_COLUMNS:
            raise part.graph.span.error(
                f"A graph can be estimated for {estimate.MOST_COLUMNS:,} columns at most. Declare it instead."
            )
        mean = known_mean(part, derived)
        values = support.reals(self.dataset, names, part.family, derived) - np.array(mean or 0.0)
        return estimate.estimate_edges(dependence.standard_residuals(values, self._design(mean is not None)))

    def cells(self, i: int) -> Covariates:
        """Real cells are read on first use, so that a model too large for memory is refused first."""
        if i not in self._cells:
            part = self.layout.parts[i]
            if part.rotates:
                values = support.reals(self.dataset, part.names, part.spec.family, part.derived)
                design = self._design(part.mean is not None)
                self._cells[i] = Covariates(values, design, np.where(np.isnan(design).any(axis=1), -1, 0))
            else:
                self._cells[i] = Covariates(
                    self._coded[i].values, np.empty((self.rows, 0)), self.strata.values
                )
        return self._cells[i]

    def labels(self, i: int) -> list[Array] | None:
        return self._coded[i].labels if i in self._coded else None

    def remote(self, i: int, columns: Array) -> Callable[[], Array] | None:
        part = self.layout.parts[i]
        return (
            None if part.rotates else self.dataset.remote([part.names[j] for j in columns], part.spec.states)
        )

    def sample(self, i: int) -> Sample:
        from ckdsl.compiler.evaluate import Sample

        part = self.layout.parts[i]
        given = self._regressors(part.mean is not None) if part.rotates else self.strata
        return Sample(self.cells(i).values, self.labels(i), given.values, given.names)

    def response(self) -> tuple[Response, dict[str, Any]]:
        """As `Outcome.response`, after making sure that no covariate is the response under another name."""
        response, described = self.outcome.response()
        rows = np.flatnonzero(self.outcome.labeled)
        for i, part in enumerate(self.layout.parts):
            values = self.cells(i).values
            values = self.dataset.numbers(part.names) if part.transformed else values
            y = response.values if part.rotates else np.unique(response.values, return_inverse=True)[1]
            alike = np.flatnonzero((values[rows[:64]] == y[:64, None]).all(axis=0))
            for name in (part.names[j] for j in alike if (values[rows, j] == y).all()):
                message = f"The covariate '{name}' equals the response. Leave it out with 'except'."
                if name == self.outcome.passed_name:
                    raise DataError(message)
                arguments.warn([message])
                self.warnings.append(message)
        return response, described

    def statistic(self) -> pd.Series:
        """The value of the sufficient statistic."""
        from ckdsl.compiler.evaluate import evaluate
        from ckdsl.compiler.statistic import PartStatistic

        values = []
        for i, part in enumerate(self.layout.parts):
            sample = self.sample(i)
            if part.transformed:
                sample = replace(sample, values=self.dataset.numbers(part.names))
            values.append(evaluate(PartStatistic(part, self.rows), sample))
        return pd.concat(values)

    def block(self, i: int, values: Array) -> Block:
        """Cells like part `i`'s, such as its knockoffs, as the data writes them, on the data's own rows."""
        part = self.layout.parts[i]
        if (restored := support.restored(part, values)) is not values:
            # A copied cell stays the same to the last digit.
            restored = np.where(values == self.cells(i).values, self.dataset.numbers(part.names), restored)
        return Block(part.names, restored[: self.dataset.own_rows], self.labels(i))

    def adjusted(self) -> conditions.Coding:
        columns = {name: self.dataset.column(name) for name in self._adjust}
        return conditions.regressors(columns, self.rows, intercept=True)

    def fixed(self) -> Array:
        """The `given` and `adjust` columns on the labeled rows, as they enter a statistic."""
        given = conditions.regressors(self._given, self.rows, intercept=True)
        return conditions.filled(np.hstack([given.values, self.adjusted().values])[self.outcome.labeled])


def _mistaken_response(name: str, present: Sequence[str], covariates: Sequence[str]) -> list[str]:
    """Planning needs no response, but a misspelt one lets `rest` take the real one as a covariate."""
    if name in present or (close := nearest(name, covariates)) is None:
        return []
    return [
        f"The response '{name}' is not in the data, and '{close}' is taken as a covariate. Is it misspelt?"
    ]

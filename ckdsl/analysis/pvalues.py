"""The driver of `pvalues`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ckdsl import arguments, dependence
from ckdsl.analysis.screening import screened
from ckdsl.analysis.tables import unit_table
from ckdsl.arrays import Array, Ragged
from ckdsl.diagnostics.findings import feature_notes
from ckdsl.errors import Error, listing
from ckdsl.inference import filters
from ckdsl.inference.additive import f_tests
from ckdsl.inference.features import features
from ckdsl.inference.pvalues import part_pvalues
from ckdsl.inference.statistics import Rivals, held_out_residuals
from ckdsl.response import Response
from ckdsl.runtime import streams
from ckdsl.study.guarantee import guarantee, with_caveats
from ckdsl.study.splines import FREEDOM
from ckdsl.study.study import Study
from ckdsl.workers import Workers, workers

_LEVEL = 0.05
# Under `any`, a fifth of the rows is left to measure the noise.
_ROWS_PER_FEATURE = 1.25
_NOT_CONVERGED = "The lasso behind the p-values reached its limit of iterations, so they are approximate."
_LEAST_PERMUTATIONS = 9_999


@dataclass
class _Tests:
    """The smallest p-value of each unit so far, its direction and lead, and how many tests it has had."""

    smallest: Array
    direction: Array
    lead: Array
    count: Array
    messages: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def add(self, units: Array, members: Ragged, found: Array) -> None:
        """`members` has the covariates that each test was of."""
        p, sign, best = found.T
        better = p < self.smallest[units]
        self.lead[units[better]] = members.items[members.starts[:-1] + best.astype(int)][better]
        self.smallest[units[better]], self.direction[units[better]] = p[better], sign[better]
        self.count[units] += ~np.isnan(p)


def pvalues(
    study: Study, seed: int, residual: str, permutations: int | None, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    layout, size, own = study.layout, len(study.layout.units.names), None
    response, described = study.response()
    members = Ragged.from_labels(layout.units.of)
    tests = _Tests(
        np.ones(size), np.zeros(size, np.int64), members.items[members.starts[:-1]], np.zeros(size)
    )
    with workers(jobs, scheduler) as pool:
        if not study.spec.additive:
            _conditional(tests, study, response, seed, residual, permutations, pool)
        elif residual != "lasso" or permutations or study.spec.components:
            raise Error(
                "Under 'any', each p-value is an F test given all other columns. It has no use for a "
                "residual, permutations or components."
            )
        else:
            own = study.features(_ROWS_PER_FEATURE)
            for found in f_tests(own, layout.units.of, response):
                tests.add(np.arange(size), members, found)
        promise = screened(
            with_caveats(
                guarantee(study.spec, layout, study, own.freedom if own else FREEDOM), tests.caveats
            ),
            study,
            response,
            own,
        )
    # Bonferroni, for a unit tested once for each class of the response or each part that it spans.
    p = np.minimum(1, tests.smallest * np.maximum(tests.count, 1))
    columns = {"p_value": p, "p_holm": filters.holm(p), "p_by": filters.benjamini_yekutieli(p)}
    directed = response.directed or len(described["levels"]) == 2
    table = unit_table(
        study,
        columns | {"direction": tests.direction * directed, "testable": tests.count > 0},
        tests.lead,
        promise,
    )
    messages = study.warnings + tests.messages
    if not tests.count.all():
        messages.append(
            "Fixed by their neighbours on these rows, so their p-value is 1: "
            f"{listing(list(table.index[tests.count == 0]))}. Constant, duplicate and collinear columns are, "
            f"and so are columns with about as many neighbours as rows."
        )
    arguments.warn(promise["caveats"] + messages)
    notes = study.notes + (feature_notes(layout.parts[0], own) if own else [])
    table.attrs.update(
        seed=seed,
        residual=None if own else residual,
        response=described,
        guarantee=promise,
        left_out=study.left_out,
        notes=notes,
        warnings=messages,
    )
    return table


def _conditional(
    tests: _Tests,
    study: Study,
    response: Response,
    seed: int,
    residual: str,
    permutations: int | None,
    pool: Workers,
) -> None:
    layout, labeled, fixed = study.layout, study.outcome.labeled, study.fixed()
    targets, size = response.targets().T, len(layout.units.names)
    targets = targets[-1:] if len(targets) == 2 else targets
    coded = [features(part.size, study.labels(i), part.ordered) for i, part in enumerate(layout.parts)]
    units = [layout.units.of[layout.span(i)] for i in range(len(layout.parts))]
    blocks = [
        Rivals([some.take(study.cells(i).values, labeled)], units[i][some.columns], some.columns, some.coding)
        for i, own in enumerate(coded)
        for some in own
    ]
    # Twice what lets a lone signal pass the stricter correction.
    enough = math.ceil(size * len(targets) * filters.harmonic(size) / _LEVEL)
    most = permutations or max(_LEAST_PERMUTATIONS, 2 * enough)
    if most < enough and not all(part.rotates for part in layout.parts):
        tests.messages.append(
            f"With {most:,} permutations a lone signal may not pass the corrections at {_LEVEL}; that takes "
            f"{enough:,}."
        )

    def padded(values: Array) -> Array:
        """Zero on the unlabeled rows, which still help to pin down each column's law."""
        whole = np.zeros(study.rows)
        whole[labeled] = values
        return whole

    for t, target in enumerate(targets):
        if residual == "lasso":
            shared, own, converged = held_out_residuals(blocks, size, fixed, target, pool.jobs, pool.client)
            tests.caveats += [_NOT_CONVERGED] * (not converged)
        else:
            basis = dependence.design_basis(np.column_stack([np.ones(len(target)), fixed]))
            shared, own = dependence.residual(target, basis), {}
        shared, own = padded(shared), {unit: padded(values) for unit, values in own.items()}
        for i, part in enumerate(layout.parts):
            which = units[i][part.members.items[part.members.starts[:-1]]]
            key = streams.key(seed, streams.Use.P_VALUES, t, i)
            residuals = [own.get(unit, shared) for unit in which.tolist()]
            tests.add(
                which,
                part.members.renamed(layout.span(i).start + np.arange(part.size)),
                part_pvalues(
                    part, study.cells(i), coded[i], partial(study.remote, i), residuals, key, most, pool
                ),
            )

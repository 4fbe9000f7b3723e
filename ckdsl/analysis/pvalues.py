"""The driver of `pvalues`."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd

from ckdsl import arguments, dependence
from ckdsl.analysis.tables import unit_table
from ckdsl.arrays import Array
from ckdsl.errors import listing
from ckdsl.inference import filters
from ckdsl.inference.features import features
from ckdsl.inference.pvalues import part_pvalues
from ckdsl.inference.statistics import Rivals, held_out_residuals
from ckdsl.runtime import streams
from ckdsl.study.guarantee import guarantee
from ckdsl.study.study import Study
from ckdsl.workers import workers

_LEVEL = 0.05
_LEAST_PERMUTATIONS = 9_999


def pvalues(
    study: Study, seed: int, residual: str, permutations: int | None, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    layout, labeled = study.layout, study.outcome.labeled
    response, described = study.response()
    fixed = study.fixed()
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

    def padded(values: Array) -> Array:
        """Zero on the unlabeled rows, which still help to pin down each column's law."""
        whole = np.zeros(study.rows)
        whole[labeled] = values
        return whole

    smallest, tests, direction = np.ones(size), np.zeros(size), np.zeros(size, np.int64)
    with workers(jobs, scheduler) as pool:
        for t, target in enumerate(targets):
            if residual == "lasso":
                shared, own = held_out_residuals(blocks, size, fixed, target, pool.jobs)
            else:
                basis = dependence.design_basis(np.column_stack([np.ones(len(target)), fixed]))
                shared, own = dependence.residual(target, basis), {}
            shared, own = padded(shared), {unit: padded(values) for unit, values in own.items()}
            for i, part in enumerate(layout.parts):
                which = units[i][part.members.items[part.members.starts[:-1]]]
                key = streams.key(seed, streams.Use.P_VALUES, t, i)
                residuals = [own.get(unit, shared) for unit in which.tolist()]
                p, sign = part_pvalues(
                    part, study.cells(i), coded[i], partial(study.remote, i), residuals, key, most, pool
                ).T
                better = p < smallest[which]
                smallest[which[better]], direction[which[better]] = p[better], sign[better]
                tests[which] += ~np.isnan(p)

    # Bonferroni, for a unit tested once for each class of the response or each part that it spans.
    p = np.minimum(1, smallest * np.maximum(tests, 1))
    columns = {"p_value": p, "p_holm": filters.holm(p), "p_by": filters.benjamini_yekutieli(p)}
    promise, messages = guarantee(layout, study), list(study.warnings)
    columns |= {"direction": direction * (len(targets) == 1), "testable": tests > 0}
    table = unit_table(layout, columns, promise)
    if not tests.all():
        messages.append(
            "Fixed by their neighbours on these rows, so their p-value is 1: "
            f"{listing(list(table.index[tests == 0]))}. Constant, duplicate and collinear columns are, and "
            "so are columns with about as many neighbours as rows."
        )
    if most < enough and not all(part.rotates for part in layout.parts):
        messages.append(
            f"With {most:,} permutations a lone signal may not pass the corrections at {_LEVEL}; that takes "
            f"{enough:,}."
        )
    arguments.warn(promise["caveats"] + messages)
    table.attrs.update(
        seed=seed,
        residual=residual,
        response=described,
        guarantee=promise,
        notes=study.notes,
        warnings=messages,
    )
    return table

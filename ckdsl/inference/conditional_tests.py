"""Exact conditional p-values: a randomisation test of each unit against a residual that never saw it.

Given the sufficient statistic and the other columns, a Gaussian unit's residual is a uniformly random
frame, and a discrete unit's values are uniform within strata. No parameter is fitted. This module cuts a
part's units into tasks. `gaussian_tests` and `permutation_tests` have the tests themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import Workers
from ckdsl.genetics import flanks
from ckdsl.inference.codings import ColumnCoding
from ckdsl.inference.gaussian_tests import UNTESTABLE, Target, Test, dense_tests, gaussian_test
from ckdsl.inference.permutation_tests import Permutations, permutation_test
from ckdsl.runtime.sampler import Remote

_UNITS_PER_TASK, _CELLS_PER_TASK = 64, 50_000_000
# With this share of the rows in families, a marker that its flanks nearly fix is left out of its unit's test.
_MANY_RELATIVES = 0.2


@dataclass(frozen=True, eq=False)
class _TestingTask:
    """Some units of one part, with the `cells` that they need or a call that can `read` those.

    `targets[u]` is unit u's residual and `keys[u]` the key of its random stream. In a discrete part,
    `numbers[j]` has what the codes of column j stand for, if they are ordered. A dense Gaussian has no
    `boundary`.
    """

    cells: Covariates
    read: Callable[[], Array] | None
    members: Ragged
    boundary: Ragged | None
    targets: Sequence[Target]
    mean: Array | None
    numbers: Sequence[Array | None] | None
    keys: Sequence[int]
    permutations: Sequence[Permutations]
    flanked: bool
    twins: float | None


def part_pvalues(
    part: Part,
    cells: Covariates,
    units: Array,
    *,
    codings: Sequence[ColumnCoding],
    remote: Remote | None,
    targets: Sequence[Target],
    key: int,
    permutations: Sequence[Permutations],
    workers: Workers,
) -> Array:
    """(units, 3): the `Test` of each of the part's `units`, with its own `targets` and `permutations`."""
    dense = part.rotates and part.graph.complete
    numbers = None if part.rotates else _state_numbers(part, codings)
    cells_each = cells.values.size / len(part.members)
    count = max(
        -(-len(units) // _UNITS_PER_TASK), min(len(units), int(cells_each * len(units) // _CELLS_PER_TASK))
    )
    if cells.packed:
        count = max(count, min(len(units), workers.jobs))
    runs = np.array_split(np.arange(len(units)), 1 if dense else count)

    def tasks() -> Iterator[_TestingTask]:
        for run in runs:
            members = part.members.take(units[run])
            boundary = None if dense else part.boundaries.take(units[run])
            columns = np.arange(part.size) if boundary is None else np.union1d(members.items, boundary.items)
            place = np.zeros(part.size, np.int64)
            place[columns] = np.arange(len(columns))
            reader = remote(columns) if remote and workers.client and not cells.packed else None
            task_cells, read = cells.for_task(columns, reader)
            yield _TestingTask(
                cells=task_cells,
                read=read,
                members=members.renamed(place),
                boundary=None if boundary is None else boundary.renamed(place),
                targets=[targets[i] for i in run],
                mean=None if part.mean is None else part.mean[columns],
                numbers=None if numbers is None else [numbers[j] for j in columns],
                keys=[key ^ unit for unit in units[run].tolist()],
                permutations=[permutations[i] for i in run],
                flanked=part.flanked,
                twins=part.spec.twins,
            )

    return np.concatenate(list(workers.map(_run, tasks(), len(runs), "Testing")))


def _state_numbers(part: Part, codings: Sequence[ColumnCoding]) -> list[Array | None]:
    """For each discrete column, the numbers that its codes stand for. None if its states have no order."""
    numbers: list[Array | None] = [None] * part.size
    for coding in codings:
        if coding.coding != "category":
            for place, j in enumerate(coding.columns.tolist()):
                numbers[j] = coding.labels[place] if coding.labels else np.arange(part.states[j], dtype=float)
    return numbers


def _run(task: _TestingTask) -> Array:
    cells = replace(task.cells, values=task.read()) if task.read else task.cells
    if task.boundary is None:
        return np.array(list(dense_tests(cells, task.mean, task.members, task.targets)))
    tests = []
    if task.flanked and task.numbers is not None:
        flanked = flanks.Flanks(cells, np.array([numbers is not None for numbers in task.numbers]))
        many_relatives = flanks.in_families(cells).mean() > _MANY_RELATIVES
    for members, boundary, target, key, permutations in zip(
        task.members, task.boundary, task.targets, task.keys, task.permutations, strict=True
    ):
        if task.numbers is None:
            tests.append(gaussian_test(cells, task.mean, members, boundary, target))
            continue
        within, tested = cells, np.arange(len(members))
        if task.flanked:
            if many_relatives or task.twins:
                squares = flanked.squares(members, boundary)
                held = flanks.twinned(squares, task.twins) | (many_relatives & flanks.tied(squares))
                tested = np.flatnonzero(~held)
            permutations = replace(permutations, approximate=True)
            within, boundary = cells.within(flanked.strata(members, boundary)), boundary[:0]
        if not len(tested):
            tests.append(UNTESTABLE)
            continue
        test = permutation_test(within, members[tested], boundary, task.numbers, target, key, permutations)
        tests.append(Test(test.p_value, test.sign, int(tested[test.strongest])))
    return np.array(tests)

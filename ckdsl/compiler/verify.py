"""The one check that every plan passes, the compiler's and the user's alike.

It shares no code with the searches: it reads the declared edges and the plan's own lists, and restates
the conditions of Huang and Janson's theorems as sparse-matrix inclusions.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse

from ckdsl.arrays import Array
from ckdsl.compiler.graph import incidence
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.errors import PlanError, count, listing


def verify(part: Part, plan: Plan, rows: int, untestable: Collection[int]) -> None:
    """Raise unless `plan` gives valid knockoffs and frees every column but the `untestable` somewhere."""
    if plan.rows != rows or min(fold.rows for fold in plan.folds) < 1:
        raise PlanError(
            f"{count(len(plan.folds), 'fold')} cannot share {count(rows, 'row')}. Use fewer folds."
        )
    covered = np.zeros(part.size, bool)
    for number, fold in enumerate(plan.folds, 1):
        problem = _groups(part, fold) or _separation(part, fold) or _sizes(part, plan, fold)
        if problem:
            raise PlanError(f"In fold {number}, {problem}")
        covered[fold.members.items] = True
    covered[list(untestable)] = True
    if not covered.all():
        raise PlanError(
            f"The plan blocks {_names(part, np.flatnonzero(~covered))} in every fold, so they could never be "
            "selected. Leave each column out of at least one fold's set, or declare it as 'given'."
        )


def _names(part: Part, columns: Array) -> str:
    return listing([part.names[j] for j in columns])


def _groups(part: Part, fold: Fold) -> str | None:
    times = np.bincount(fold.members.items, minlength=part.size)
    if (times > 1).any():
        return f"{_names(part, np.flatnonzero(times > 1))} would be drawn twice."
    block = np.full(part.size, -1)
    block[fold.members.items] = fold.members.owners
    of_unit = np.full(part.size, -1)
    of_unit[part.units] = block
    if len(split := np.flatnonzero(of_unit[part.units] != block)):
        group = np.flatnonzero(part.units == part.units[split[0]])
        return f"the group of {_names(part, group)} is split. Block a group whole, or free it whole."
    return None


def _separation(part: Part, fold: Fold) -> str | None:
    """Each block conditions on all that its law depends on, and on nothing that is drawn beside it."""
    if len(fold.members) == 1 and len(fold.members.items) == part.size and not len(fold.boundary.items):
        return None
    if (np.diff(fold.rounds) < 0).any():
        return "the rounds are out of order."
    members, boundary = incidence(fold.members, part.size), incidence(fold.boundary, part.size)
    drawn, reader = (members @ boundary.T).nonzero()
    if len(clash := np.flatnonzero(fold.rounds[drawn] == fold.rounds[reader])):
        pair = np.sort([fold.members[block[clash[0]]][0] for block in (drawn, reader)])
        return (
            f"'{part.names[pair[0]]}' and '{part.names[pair[1]]}' are neighbours and both are free, so the "
            "blocked columns are not a global cut set. Block one of them."
        )
    # A block drawn earlier, given some of these columns, makes their law depend on all that it saw.
    earlier = fold.rounds[reader] < fold.rounds[drawn]
    shape = (len(fold.members),) * 2
    inherits = sparse.csr_array((np.ones(earlier.sum()), (drawn[earlier], reader[earlier])), shape=shape)
    seen = members + boundary
    needed = members @ part.graph.matrix + inherits @ seen
    blocks, columns = ((needed > 0) > (seen > 0)).nonzero()
    if len(blocks):
        return f"{_names(part, fold.members[blocks[0]])} must be drawn given '{part.names[columns[0]]}'."
    return None


def _sizes(part: Part, plan: Plan, fold: Fold) -> str | None:
    if part.gaussian:
        needed = 2 * fold.members.sizes + fold.boundary.sizes + part.design
        if needed.max(initial=0) > fold.rows:
            block = int(needed.argmax())
            return (
                f"the block of {_names(part, fold.members[block])} is not n-separated: with "
                f"{count(len(fold.members[block]), 'column')} and {len(fold.boundary[block]):,} on its "
                f"boundary it needs {needed[block]:,} rows, and the fold has {fold.rows:,}. Block more, or "
                "use fewer folds."
            )
    elif plan.algorithm != "scip":
        first = part.units[fold.members.items[fold.members.starts[:-1]]]
        if (part.units[fold.members.items] != first[fold.members.owners]).any():
            return "a discrete block holds more than one column or group."
    return None

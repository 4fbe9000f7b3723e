"""The one check that every plan passes, the compiler's and the user's alike.

It shares no code with the searches: it reads the derived terms, the graph and the plan's own lists, and
restates the conditions of Huang and Janson's theorems as sparse-matrix inclusions.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse

from ckdsl.compiler.graph import incidence
from ckdsl.compiler.kernels import FLANKS, KERNELS, PERMUTATION, ROTATION, SCIP
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.errors import PlanError, count


def verify(part: Part, plan: Plan, rows: int, untestable: Collection[int]) -> None:
    """Raise unless `plan` gives valid knockoffs and frees every column but the `untestable` somewhere."""
    if plan.rows != rows or min(fold.rows for fold in plan.folds) < 1:
        raise PlanError(
            f"{count(len(plan.folds), 'fold')} cannot share {count(rows, 'row')}. Use fewer folds."
        )
    if problem := _terms(part, plan):
        raise PlanError(problem)
    covered = np.zeros(part.size, bool)
    for number, fold in enumerate(plan.folds, 1):
        separation = _flanks if plan.kernel == FLANKS.name else _separation
        problem = _groups(part, fold) or separation(part, fold) or _sizes(part, plan, fold)
        if problem:
            raise PlanError(f"In fold {number}, {problem}")
        covered[fold.members.items] = True
    covered[list(untestable)] = True
    if not covered.all():
        raise PlanError(
            f"The plan blocks {part.named(np.flatnonzero(~covered))} in every fold, so they could never be "
            "selected. Leave each column out of at least one fold's set, or declare it as 'given'."
        )


def verify_gram(plan: Plan, rows: int, projected_out: int) -> None:
    """Raise unless `plan` gives valid fixed-X knockoffs of its features.

    Of the `rows` dimensions, `projected_out` are already taken.
    """
    (fold,) = plan.folds
    together = len(fold.members) == 1 and np.array_equal(fold.members.items, np.arange(plan.size))
    if plan.kernel != ROTATION.name or not together or len(fold.boundary.items):
        raise PlanError("Under 'any', all the features have to be rotated together.")
    needed = (plan.copies + 1) * plan.size + projected_out
    if plan.rows != rows or rows < needed:
        raise PlanError(f"The features and their copies need {needed:,} rows, and there are {rows:,}.")


def _terms(part: Part, plan: Plan) -> str | None:
    """The kernel keeps each term's form.

    That a block sees all the columns of a term is for `_separation` to check.
    """
    if plan.copies > 1 and plan.kernel != ROTATION.name:
        one_round = all(not fold.rounds.any() for fold in plan.folds)
        permutes = plan.kernel in (PERMUTATION.name, FLANKS.name)
        if not (permutes and plan.coupling == "independent" and one_round):
            return "Several copies need one round of independent permutations."
    for term in part.derived.terms:
        name = term.expression.text if term.expression else f"the table of each {term.domain}"
        if term.domain == "edge" and not part.graph.edge_count:
            continue
        if not KERNELS[plan.kernel].keeps(term, part.spec.family.discrete, part.graph):
            return f"The kernel '{plan.kernel}' does not keep {name}."
        # A rotation about a fixed point keeps the squares and products about that point, and not the sums.
        centre = part.derived.centre if part.spec.mean is None else np.array(part.spec.mean)
        if plan.mean is not None and not (term.centred and np.all(plan.mean == centre)):
            return f"A rotation about a fixed mean does not keep {name}."
    return None


def _groups(part: Part, fold: Fold) -> str | None:
    times = np.bincount(fold.members.items, minlength=part.size)
    if (times > 1).any():
        return f"{part.named(np.flatnonzero(times > 1))} would be drawn twice."
    block = np.full(part.size, -1)
    block[fold.members.items] = fold.members.owners
    of_unit = np.full(part.size, -1)
    of_unit[part.units] = block
    if len(split := np.flatnonzero(of_unit[part.units] != block)):
        group = np.flatnonzero(part.units == part.units[split[0]])
        return f"the group of {part.named(group)} is split. Block a group whole, or free it whole."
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
        return _both_free(part, fold.members[drawn[clash[0]]][0], fold.members[reader[clash[0]]][0])
    # A block drawn earlier, given some of these columns, makes their law depend on all that it saw.
    earlier = fold.rounds[reader] < fold.rounds[drawn]
    shape = (len(fold.members),) * 2
    inherits = sparse.csr_array((np.ones(earlier.sum()), (drawn[earlier], reader[earlier])), shape=shape)
    seen = members + boundary
    needed = members @ part.graph.matrix + inherits @ seen
    blocks, columns = ((needed > 0) > (seen > 0)).nonzero()
    if len(blocks):
        return f"{part.named(fold.members[blocks[0]])} must be drawn given '{part.names[columns[0]]}'."
    return None


def _flanks(part: Part, fold: Fold) -> str | None:
    """Each block sees its flanks and none of itself, and its neighbours are blocked.

    This is for a chain of estimated order. Farther columns of the flanks may be drawn in the same fold, which
    is why this kernel is approximate.
    """
    if fold.rounds.any():
        return "a chain of estimated order has one round only."
    members, boundary = incidence(fold.members, part.size), incidence(fold.boundary, part.size)
    neighbours = (members @ part.graph.matrix > 0) > (members > 0)
    blocks, columns = neighbours.nonzero()
    if len(clash := np.flatnonzero(fold.free(part.size)[columns])):
        return _both_free(part, fold.members[blocks[clash[0]]][0], columns[clash[0]])
    blocks, columns = (neighbours > (boundary > 0)).nonzero()
    if len(blocks):
        return f"{part.named(fold.members[blocks[0]])} must be drawn given '{part.names[columns[0]]}'."
    blocks, columns = (members * boundary).nonzero()
    if len(blocks):
        return f"'{part.names[columns[0]]}' is among its own flanks."
    return None


def _both_free(part: Part, column: int, other: int) -> str:
    first, second = sorted((column, other))
    return (
        f"'{part.names[first]}' and '{part.names[second]}' are neighbours and both are free, so the blocked "
        "columns are not a global cut set. Block one of them."
    )


def _sizes(part: Part, plan: Plan, fold: Fold) -> str | None:
    if plan.kernel == ROTATION.name:
        needed = (
            (plan.copies + 1) * fold.members.sizes + fold.boundary.sizes + part.given + (plan.mean is None)
        )
        if needed.max(initial=0) > fold.rows:
            block = int(needed.argmax())
            return (
                f"the block of {part.named(fold.members[block])} is not n-separated: with "
                f"{count(len(fold.members[block]), 'column')} and {len(fold.boundary[block]):,} on its "
                f"boundary it needs {needed[block]:,} rows, and the fold has {fold.rows:,}. Block more, or "
                "use fewer folds."
            )
    elif plan.kernel != SCIP.name:
        first = part.units[fold.members.items[fold.members.starts[:-1]]]
        if (part.units[fold.members.items] != first[fold.members.owners]).any():
            return "a discrete block holds more than one column or group."
    return None

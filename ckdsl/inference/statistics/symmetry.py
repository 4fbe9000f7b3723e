"""The wrapper that gives any statistic the flip-sign property (Candès, Fan, Janson and Lv, 2018).

Each unit's members are put in an order that depends only on the unordered set, and are then shuffled.
Permuting a unit's columns and copies therefore leaves the statistic's input unchanged to the last bit, and
only changes which member is read as the real one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.threads import Threads
from ckdsl.inference.lasso.design import ColumnRefs, Design, as_source
from ckdsl.inference.statistics.coding import AugmentedBlock, code, place_fixed
from ckdsl.inference.statistics.problem import Problem, Scores
from ckdsl.responses import Response

# Most pairs differ within this many rows, which spares reading the others. The rest are read so many
# times as far, again and again.
_GLANCE, _FURTHER = 64, 16


@dataclass(frozen=True, eq=False)
class Importance:
    """The knockoff statistic of each unit, and the importance of each covariate.

    `W` is positive for each unit whose real member is the most important. For each covariate, `size` is its
    own importance and `sign` the direction of its effect: -1, +1, or 0 if it has none. `merit`
    (members, units) is that of the real member and then of each copy. With one copy, W is their difference.
    """

    W: Array
    size: Array
    sign: Array
    notes: list[str]
    merit: Array


def summed(each: Sequence[Importance]) -> Importance:
    """The statistic for several responses, from `each` one's on the same knockoffs. It has no directions.

    Each member's merits are added up, so the members are treated alike, as they were for each response. With
    one copy that is the sum of the W. With more, that sum would not do: a null unit would owe its negative W
    to different copies, and they would add up as no positive ones can.
    """
    merit = np.sum([one.merit for one in each], axis=0)
    second, first = np.sort(merit, axis=0)[-2:]
    W = np.where(merit.argmax(axis=0) == 0, first - second, second - first) + 0.0
    return Importance(W, np.sum([one.size for one in each], axis=0), 0 * each[0].sign, [], merit)


def leads(size: Array, units: Array) -> Array:
    """The covariate of each unit that has the largest `size`."""
    order = np.argsort(-size, kind="stable")
    return order[np.unique(units[order], return_index=True)[1]]


def _first_difference(a: Array, b: Array) -> Array:
    """For each row of `a` and `b`, the sign of a - b at the first cell where they differ, or 0.

    A missing cell counts as minus infinity. A group's missing cells move with its values, so without a place
    in the order they would leave the members with no total order, and the real one could be told apart.
    """
    if a.dtype.kind == "f":
        a, b = np.fmax(a, -np.inf), np.fmax(b, -np.inf)
    differs = a != b
    at = np.arange(len(a)), differs.argmax(axis=1)
    return np.where(differs[at], np.where(a[at] > b[at], 1, -1), 0)


def _compare(sources: Sequence[Array], heads: Sequence[Array], first: int, second: int) -> Array:
    """`_first_difference` of two of the sources, in little time and memory."""
    a = sources[first]
    b = sources[second]
    order = _first_difference(heads[first], heads[second])
    start = _GLANCE
    while start < a.shape[1]:
        alike, rows, start = np.flatnonzero(order == 0), slice(start, _FURTHER * start), _FURTHER * start
        for run in chunks(len(alike), min(rows.stop, a.shape[1])):
            order[alike[run]] = _first_difference(a[alike[run], rows], b[alike[run], rows])
    return order


def places(
    orders: dict[tuple[int, int], Array], units: Array, n_units: int, rng: np.random.Generator
) -> Array:
    """Where each member of each unit goes, as (members, n_units).

    `orders` has the order (k,) of each column in each pair of members.
    """
    members = 1 + max(second for _, second in orders)
    ranks = np.zeros((members, n_units), np.int64)
    for (first, second), order in orders.items():
        differing = np.flatnonzero(order)
        decided, at = np.unique(units[differing], return_index=True)
        larger = np.zeros(n_units, bool)
        larger[decided] = order[differing[at]] > 0
        ranks[first] += larger
        ranks[second] += ~larger
    if members == 2:
        return ranks ^ (rng.random(n_units) < 0.5)
    return np.take_along_axis(rng.random(ranks.shape).argsort(axis=0), ranks, axis=0)


def symmetrised(
    statistic: Callable[[Problem], Scores],
    blocks: Sequence[AugmentedBlock],
    n_units: int,
    fixed: Regressors,
    response: Response,
    rng: np.random.Generator,
    workers: Threads,
) -> Importance:
    """Run `statistic` with each unit's members in a random order, and undo that order."""
    by_block = [list(map(as_source, block.members)) for block in blocks]
    coded = code(blocks, by_block)
    members = len(by_block[0])
    stored = np.cumsum([0, *(len(block.units) for block in blocks)])[coded.block] + coded.row
    heads = [[source[:, :_GLANCE] for source in sources] for sources in by_block]
    orders = {
        (a, b): np.concatenate([_compare(*arrays, a, b) for arrays in zip(by_block, heads, strict=True)])[
            stored
        ]
        for a, b in combinations(range(members), 2)
    }
    place = places(orders, coded.unit, n_units, rng)
    k = len(stored)
    trivial = ~np.any(list(orders.values()), axis=0)
    columns = ColumnRefs(
        (members * coded.block + place.argsort(axis=0)[:, coded.unit]).ravel(),
        *(np.tile(field, members) for field in (coded.row, coded.level, np.arange(k))),
    )
    sources, columns, basis = place_fixed(
        [source for block_sources in by_block for source in block_sources], columns, fixed
    )
    wanted = np.ones(len(columns.row), bool)
    wanted[k : members * k] = np.tile(~trivial, members - 1)
    design = Design(sources, columns, workers, wanted, sets=fixed.sets)
    problem = Problem(
        design=design,
        basis=basis,
        fixed=fixed,
        coded=coded,
        members=members,
        trivial=trivial,
        n_units=n_units,
        response=response,
        rng=rng,
    )
    scores = statistic(problem)
    second, first = np.sort(scores.unit_importance, axis=0)[-2:]
    magnitude = first - second if scores.magnitude is None else scores.magnitude * (first > second)
    # Adding 0.0 turns -0.0 into 0.0.
    W = np.where(scores.unit_importance.argmax(axis=0) == place[0], magnitude, -magnitude) + 0.0
    originals = np.arange(k) + k * place[0, coded.unit] * ~trivial
    merit = np.take_along_axis(
        scores.unit_importance if scores.merit is None else scores.merit, place, axis=0
    )
    return Importance(W, *_by_covariate(problem, scores, originals), scores.notes, merit)


def _by_covariate(problem: Problem, scores: Scores, originals: Array) -> tuple[Array, Array]:
    """Each covariate's importance, and the sign of its effect.

    Where a statistic gives no weight, the plain correlation says which column of a group is its strongest.
    """
    coded, size = problem.coded, scores.size[originals]
    plain = np.zeros((1, problem.k))
    if scores.effect is None or problem.k > problem.n_units:
        plain = problem.design.products(problem.targets(), originals) / problem.design.n
    effect = plain[0] if scores.effect is None else scores.effect[originals]
    size = np.where(size == 0, 1e-100 * np.abs(plain).max(axis=0).astype(float), size)
    # A covariate's sign is that of its first feature, which for a number is the number itself, together
    # with any spare ones that rise with it.
    covariates, first = np.unique(coded.covariate, return_index=True)
    sign = np.zeros(covariates[-1] + 1, np.int64)
    rise = effect[first] + np.bincount(coded.covariate, effect * (coded.spare & coded.signed))[covariates]
    sign[covariates] = np.sign(rise) * coded.signed[first] * problem.response.directed
    return np.bincount(coded.covariate, size), sign

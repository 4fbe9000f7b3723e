"""How far each Gaussian knockoff moves from its column: the vector s, for a stack of blocks.

Everything is on the scale where each column's variance given the others is 1. With P the precision on
that scale, diag(s) ≺ 2Σ reads √s P √s ≺ 2I: a bound on a largest eigenvalue, which is well conditioned
however near Σ is to singular. `variance` is each column's variance on the same scale, so s / variance is s
on the correlation scale.

equi and sdp are from Barber and Candès (2015), asdp from Candès et al. (2018), mvr from Spector and
Janson (2022), and maxent from Gimenez and Zou (2019).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh

from ckdsl.compute.arrays import Array, read_only
from ckdsl.runtime import s_small, stacked

# The paper's 2(1 - ε).
LIMIT = 2 * (1 - 1e-4)
# The paper's δ, as a share of the equicorrelated s.
_FLOOR = 0.1
# Every iterate is feasible, so the numbers below decide how near s is to the best one, and never validity.
# The SDP's barrier ends at this weight beside the objective. It gets there in four rounds, as 5.6⁴ is 983.
_SDP_GAP, _BARRIER_STEP = 1e-3, 5.6
# Newton's method stops at these gains for each column. A point of the barrier's path need only be roughly
# found, since the barrier itself keeps it from the optimum.
_GAIN, _ROUGH_GAIN, _GAIN_ON_THE_PATH = 1e-6, 1e-4, 0.02
# A bound on the time. A search that reaches it says `STOPPED_EARLY`.
_NEWTON_STEPS = 100
# The most columns in a cluster of asdp, whose cost grows as the cube of that.
_ASDP_BLOCK = 100
# From so many columns, the search takes much of a run's time, and is made more roughly.
_WIDE = 200

STOPPED_EARLY = "The search for s stopped early; the knockoffs are still valid."


class SSolution(NamedTuple):
    """A feasible `s`, (blocks, v). It `stopped_early` if the search in any block ran out of steps."""

    s: Array
    stopped_early: bool = False


@dataclass(frozen=True)
class SProblem:
    """The choice of s for a stack of blocks.

    `precision` is (blocks, v, v), and the others (blocks, v).

    `cap` bounds s under equi, sdp and asdp. `aim` is the s that mvr and maxent give a column with no
    neighbour in its block: 1 in their usual form, more under antithetic coupling.
    """

    precision: Array
    variance: Array
    cap: Array
    aim: Array

    def load(self, s: Array, blocks: Array | slice = slice(None)) -> Array:
        """√s P √s for these `blocks`. s is feasible if no eigenvalue of it passes `LIMIT`."""
        root = np.sqrt(s)
        return self.precision[blocks] * root[:, :, None] * root[:, None, :]

    def scaled_to_limit(self, s: Array) -> Array:
        """The largest feasible multiple of `s` in each block."""
        return s * LIMIT / stacked.largest_eigenvalue(self.load(s))

    @property
    def floor(self) -> Array:
        """The paper's δ, a tenth of the equicorrelated s, which keeps the SDP from giving a column up."""
        return _FLOOR * self.scaled_to_limit(self.variance)

    @property
    def weight(self) -> Array:
        """The weight on a column's own term in mvr and maxent that puts a lone column's s at its `aim`."""
        return self.aim / (LIMIT - self.aim)


# With N = √s (2Σ - diag s)⁻¹ √s, -log det has gradient diag N and Hessian N∘N in relative changes of s.
Value = Callable[[Array, Array, Array, Callable[[], Array]], Array]
Slope = Callable[[Array, Array, Array], tuple[Array, Array, Array]]


def _minimise(problem: SProblem, s: Array, value: Value, slope: Slope, tolerance: float) -> SSolution:
    """Newton's method with backtracking. Each block stops on its own, and every iterate is feasible.

    `value(blocks, s, logdet, N)` is NaN outside the domain; `slope(blocks, s, N)` gives the gradient, the
    Hessian's dense part and its extra diagonal.
    """
    s = s.copy()
    eye = np.eye(s.shape[1])

    def evaluate(blocks: Array, trial: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            factors, logdet = stacked.cholesky(LIMIT * eye - problem.load(trial, blocks))
            return factors, value(blocks, trial, logdet, lambda: LIMIT * stacked.inverse(factors) - eye)

    blocks = np.arange(len(s))
    factors, current = evaluate(blocks, s)
    for _ in range(_NEWTON_STEPS):
        gradient, hessian, diagonal = slope(blocks, s[blocks], LIMIT * stacked.inverse(factors) - eye)
        _diagonal(hessian)[...] += diagonal
        step = -stacked.solve(stacked.cholesky(hessian)[0], gradient)
        gain = -(gradient * step).sum(axis=1)
        improving = gain > tolerance
        length = np.minimum(1, s_small.LONGEST_FALL / np.maximum(-step.min(axis=1), 1e-300))
        trying = np.flatnonzero(improving)
        while len(trying):
            trial = s[blocks[trying]] * (1 + length[trying, None] * step[trying])
            trial_factors, reached = evaluate(blocks[trying], trial)
            better = reached <= current[trying] - s_small.ARMIJO * length[trying] * gain[trying]
            accepted = trying[better]
            s[blocks[accepted]] = trial[better]
            factors[accepted] = trial_factors[better]
            current[accepted] = reached[better]
            length[trying] /= 2
            improving[trying[~better & (length[trying] < s_small.SHORTEST_STEP)]] = False
            trying = trying[~better & improving[trying]]
        if not improving.any():
            return SSolution(s)
        blocks, factors, current = blocks[improving], factors[improving], current[improving]
    return SSolution(s, stopped_early=True)


def _enough(size: int) -> float:
    """The gain at which to stop in a block of this `size`. Where steps are costly, s may be 1% short."""
    return size * (_GAIN if size < _WIDE else _ROUGH_GAIN)


def _diagonal(matrices: Array) -> Array:
    return np.einsum("bii->bi", matrices)


def _start(problem: SProblem) -> Array:
    s = 1 / (problem.precision**2).sum(axis=2)
    if s.shape[1] < _WIDE:
        return 0.5 * problem.scaled_to_limit(s)
    # At half of the limit, a rough eigenvalue is enough.
    start = np.random.default_rng(0).standard_normal(s.shape[1])
    largest = [eigsh(load, 1, which="LA", v0=start, tol=0.01)[0] for load in problem.load(s)]
    return 0.5 * s * LIMIT / np.array(largest)


def equi(problem: SProblem) -> SSolution:
    """The largest s that is the same for all of a block's columns on the correlation scale, up to the cap."""
    return SSolution(np.minimum(problem.scaled_to_limit(problem.variance), problem.cap))


def maxent(problem: SProblem) -> SSolution:
    """Maximise the log-determinant of the joint covariance of columns and knockoffs."""
    weight = problem.weight
    return _minimise(
        problem,
        _start(problem),
        lambda b, s, logdet, _: -logdet - (weight[b] * np.log(s)).sum(axis=1),
        lambda b, s, n: (_diagonal(n) - weight[b], n * n, weight[b]),
        _enough(problem.cap.shape[1]),
    )


def mvr(problem: SProblem) -> SSolution:
    """Minimise the trace of the joint precision of columns and knockoffs."""
    start = _start(problem)
    weight = problem.weight**2
    variance = problem.variance / (problem.variance / start).mean(axis=1, keepdims=True)

    def value(b: Array, s: Array, logdet: Array, n: Callable[[], Array]) -> Array:
        return 0 * logdet + (variance[b] / s * (weight[b] + _diagonal(n()))).sum(axis=1)

    def slope(b: Array, s: Array, n: Array) -> tuple[Array, Array, Array]:
        ratio = variance[b] / s
        twice = (n * ratio[:, None, :]) @ n
        return _diagonal(twice) - weight[b] * ratio, 2 * n * twice, 2 * weight[b] * ratio

    return _minimise(problem, start, value, slope, _enough(start.shape[1]))


def sdp(problem: SProblem) -> SSolution:
    """Maximise the sum of s on the correlation scale, by following the barrier's central path."""
    floor, cap = problem.floor, problem.cap
    # Under half of the cap and of a feasible s, so that with the floor it starts strictly within both.
    s = floor + 0.45 * np.minimum(cap, 2 * _start(problem))
    price = 1 / problem.variance / (s / problem.variance).mean(axis=1, keepdims=True)

    def value(b: Array, s: Array, logdet: Array, _: Callable[[], Array]) -> Array:
        return -logdet - (np.log(s - floor[b]) + np.log(cap[b] - s) + price[b] * s).sum(axis=1)

    def slope(b: Array, s: Array, n: Array) -> tuple[Array, Array, Array]:
        low, high = s / (s - floor[b]), s / (cap[b] - s)
        return _diagonal(n) - low + high - price[b] * s, n * n, low**2 + high**2

    size = s.shape[1]
    tolerance = _GAIN_ON_THE_PATH * size
    stopped_early = False
    for _ in range(round(np.log(1 / _SDP_GAP) / np.log(_BARRIER_STEP))):
        price *= _BARRIER_STEP
        if size > s_small.LARGEST:
            s, unfinished = _minimise(problem, s, value, slope, tolerance)
            stopped_early |= unfinished
            continue
        precision = read_only(problem.precision)
        terms = np.array([floor, cap, price], order="C")
        s = np.ascontiguousarray(s)
        work = np.empty((2 * size + 3, size))
        stopped_early |= s_small.minimise(precision, terms, s, LIMIT, tolerance, _NEWTON_STEPS, work) > 0
    return SSolution(s, stopped_early)


def asdp(problem: SProblem, exact: Callable[[SProblem], SSolution] = sdp) -> SSolution:
    """The SDP within clusters of correlated columns, scaled down until it is feasible for the whole."""
    if problem.cap.shape[1] <= _ASDP_BLOCK:
        return exact(problem)
    s = np.empty_like(problem.cap)
    stopped_early = False
    for b, precision in enumerate(problem.precision):
        covariance = np.linalg.inv(precision)
        for cluster in _clusters(covariance):
            within = np.linalg.inv(covariance[np.ix_(cluster, cluster)])
            scale = np.abs(np.diag(within))
            fields = (
                field[b, cluster][None] * scale for field in (problem.variance, problem.cap, problem.aim)
            )
            solution = exact(SProblem((within / np.sqrt(np.outer(scale, scale)))[None], *fields))
            s[b, cluster] = solution.s[0] / scale
            stopped_early |= solution.stopped_early
    return SSolution(np.minimum(s, problem.scaled_to_limit(s)), stopped_early)


def _clusters(covariance: Array) -> list[list[int]]:
    from scipy.cluster import hierarchy

    spread = np.sqrt(np.abs(np.diag(covariance)))
    distance = 1 - np.minimum(1, np.abs(covariance / np.outer(spread, spread)))
    waiting = [hierarchy.to_tree(hierarchy.linkage(distance[np.triu_indices(len(spread), 1)], "average"))]
    clusters = []
    while waiting:
        node = waiting.pop()
        if node.count <= _ASDP_BLOCK:
            clusters.append(sorted(node.pre_order()))
        else:
            waiting += [node.left, node.right]
    return clusters


RULES: dict[str, Callable[[SProblem], SSolution]] = {
    "equi": equi,
    "sdp": sdp,
    "asdp": asdp,
    "mvr": mvr,
    "maxent": maxent,
}


def solve(problem: SProblem, rule: str) -> SSolution:
    """s, (blocks, v), by the named `rule`. Blocks of one column need no search."""
    if problem.cap.shape[1] == 1:
        return SSolution(problem.aim if rule in ("mvr", "maxent") else np.minimum(problem.cap, LIMIT))
    return RULES[rule](problem)

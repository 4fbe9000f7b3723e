"""Several lasso fits of one design, advanced together so that they share each pass over its columns.

Each fit minimises its mean loss plus `penalty` times the L1 norm by proximal Newton steps (Lee, Sun and
Saunders, 2014) on a working set, which the sequential strong rule (Tibshirani and others, 2012) proposes
and a check of the optimality conditions over all columns confirms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ckdsl.compute.arrays import Array, padded
from ckdsl.inference.lasso import descent
from ckdsl.inference.lasso.active_set import active_set_step
from ckdsl.inference.lasso.design import Design, residualised
from ckdsl.inference.lasso.pool import Pool
from ckdsl.responses.losses import Loss

MOST_STEPS = 500
_MOST_HALVINGS = 30
# A Newton step's model is solved until its violation has fallen to this share.
_FORCING = 0.2
# The fewest columns that may join one working set at a time. More may when the set is larger already.
_ADMITTED = 300
# A bound on the relative error of the float32 gradient.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class _WorkingSets:
    """The working sets of all K × F predictors end to end, as `descent.descend` reads them."""

    owner: Array
    starts: Array
    slots: Array
    beta: Array


class Staleness:
    """How far each column's gradient may have reached since it was last worked out.

    As in the strong rule, the part of a column that is related to the fit moves no faster than the penalty.
    The unrelated part is allowed five times what the change in the residuals would do to it by chance. The
    two parts are at right angles, so their bounds add in squares.
    """

    def __init__(self, width: int, shape: tuple[int, ...]) -> None:
        self.reach = np.full(width, np.inf)
        self.pulls = np.zeros(shape)
        self._penalty = 0.0

    def due(self, pulls: Array, fits: Array | slice, penalty: float) -> Array:
        """The columns to work out again, now that these fits have moved."""
        moved = np.sqrt(np.square(pulls - self.pulls[:, fits]).sum(axis=-1).max())
        self.reach += np.hypot(5 * moved, max(self._penalty - penalty, 0))
        self.pulls[:, fits], self._penalty = pulls, penalty
        return np.flatnonzero(self.reach >= 0.95 * penalty)


class Solver:
    """F fits on the rows that `mask` (F, n) marks. The rows of `basis` (r, n) are unpenalised columns.

    `coef` is (K, F, width + r), with the basis last. `gradient` (K, F, width) is the size of each mean
    loss's derivative at the last solution. `converged` turns false for good if any solve is cut short.

    If `lazy`, the gradient is left as it was for the columns that cannot have come near the penalty. `sizes`
    are the rows that each fit stands for, if not those in its mask.
    """

    def __init__(
        self,
        design: Design,
        basis: Array,
        loss: Loss,
        mask: Array,
        dtype: DTypeLike,
        *,
        lazy: bool = False,
        sizes: Array | None = None,
    ) -> None:
        self.design, self.basis, self.loss, self.mask = design, basis, loss, mask
        self.pool = Pool(design, basis, dtype)
        self.sizes = mask.sum(axis=1) if sizes is None else sizes
        shape = (loss.predictors, len(mask))
        self.coef = np.zeros((*shape, design.width + len(basis)))
        self.eta = np.zeros((*shape, design.n))
        self.gradient = np.zeros((*shape, design.width), np.float32)
        self.converged = True
        self._stale = Staleness(design.width, (*shape, design.n)) if lazy else None
        self._pull, self._weight, self._move = (padded(len(mask), design.n, dtype) for _ in range(3))
        self._finest = 10 * float(np.finfo(self._move.dtype).eps) * loss.scale

    def fit_basis(self) -> None:
        """Fit the unpenalised columns alone. The largest `gradient` is then the first useful penalty."""
        member = np.zeros(self.coef.shape, bool)
        member[..., self.design.width :] = True
        live = np.ones(len(self.mask), bool)
        self._minimise(member, np.zeros(len(live)), np.full(len(live), 1e-5 * self.loss.scale), live)
        self._update_gradient()

    def solve(
        self, penalty: float | Array, tolerance: float, screen: float = 1.0, banned: Array | None = None
    ) -> bool:
        """Move from `coef` to the solutions at `penalty`, a number or (F,); return whether all were reached.

        No coordinate is left violating optimality by more than about `tolerance` times the penalty. Columns
        whose last gradient exceeds `screen` times the penalty start in the working set. Those marked in
        `banned` (F, width) must be zero at the start, and stay so.
        """
        penalties = np.broadcast_to(penalty, len(self.mask)).astype(np.float64)
        member = self.coef != 0
        member[..., self.design.width :] = True
        self._admit(member, screen * penalties, banned)
        live = np.ones(len(self.mask), bool)
        while live.any():
            if not self._minimise(member, penalties, np.maximum(tolerance * penalties, self._finest), live):
                return False
            self._update_gradient(live, float(penalties.min()))
            live = self._admit(member, (1 + tolerance - _ROUNDING) * penalties, banned)
        return True

    def _admit(self, member: Array, bar: Array, banned: Array | None) -> Array:
        """Add the columns whose gradient is over `bar` (F,) to `member`; return which fits gained any."""
        inside = member[..., : self.design.width]
        new = (self.gradient > bar.astype(np.float32)[:, None]) & ~inside
        if banned is not None:
            new &= ~banned
        if np.count_nonzero(new) > _ADMITTED:
            for k, f in np.ndindex(new.shape[:2]):
                room = max(_ADMITTED, int(np.count_nonzero(inside[k, f])))
                if np.count_nonzero(new[k, f]) > room:
                    candidates = np.flatnonzero(new[k, f])
                    new[
                        k, f, candidates[np.argsort(-self.gradient[k, f, candidates], kind="stable")[room:]]
                    ] = False
        inside |= new
        return np.asarray(new.any(axis=(0, 2)))

    def _update_gradient(self, live: Array | None = None, penalty: float = 0.0) -> None:
        fits = slice(None) if live is None or live.all() else np.flatnonzero(live)
        eta, mask = self.eta[:, fits], self.mask[fits]
        pulls = np.stack(
            [loss.model(eta[k : k + 1], mask)[0] for k, loss in enumerate(self.loss.in_turn(eta))]
        )
        pulls /= self.sizes[fits, None]
        pulls = residualised(pulls.reshape(-1, self.design.n), self.basis).reshape(pulls.shape)
        # Only a gradient that is near the penalty decides anything.
        near = 0.95 * penalty or np.inf
        if self._stale is None:
            products = self.design.products(pulls.reshape(-1, self.design.n), beyond=near)
            self.gradient[:, fits] = np.abs(products, out=products).reshape(*eta.shape[:2], -1)
            return
        which = self._stale.due(pulls, fits, penalty)
        all_pulls = self._stale.pulls
        products = np.abs(self.design.products(all_pulls.reshape(-1, self.design.n), which, near))
        self.gradient[..., which] = products.reshape(*all_pulls.shape[:2], -1)
        self._stale.reach[which] = products.max(axis=0)

    def _share(self, work: Callable[[Array], None], fits: Array, cost: int) -> None:
        workers = self.design.workers
        workers.run(work, [fits[run] for run in workers.split(len(fits), cost)])

    def _minimise(self, member: Array, penalty: Array, tolerance: Array, live: Array) -> bool:
        """Solve the fits that are `live` on the columns in `member`; return whether that was finished."""
        predictors, fits, width = self.coef.shape
        places = np.flatnonzero(member)
        owner, columns = np.divmod(places, width)
        starts = np.searchsorted(owner, np.arange(predictors * fits + 1))
        sets = _WorkingSets(owner, starts, self.pool.slots(columns), self.coef.ravel()[places])
        penalties = np.where(columns < self.design.width, penalty[owner % fits], 0.0)
        for k in range(predictors):
            self._predict(sets, k, np.flatnonzero(live))
        objective = None
        enough = descent.SOLVED if self.loss.quadratic else descent.ALREADY_SOLVED
        for _ in range(MOST_STEPS):
            done = live.copy()
            for k, loss in enumerate(self.loss.in_turn(self.eta)):
                if not loss.quadratic and (objective is None or predictors > 1):
                    objective = self._objective(loss, sets, k, penalties)
                before = sets.beta.copy()
                done &= self._step(loss, sets, k, penalties, tolerance, np.flatnonzero(live)) >= enough
                if objective is not None:
                    objective = self._backtrack(loss, sets, k, penalties, before, objective)
            live = live & ~done
            if not live.any():
                break
        self.coef.ravel()[places] = sets.beta
        self.converged &= not live.any()
        return not live.any()

    def _predict(self, sets: _WorkingSets, k: int, fits: Array) -> None:
        rows = self.pool.rows
        starts = sets.starts[k * len(self.mask) :]
        out = self._move
        out.fill(0)
        cost = self.design.n * int(starts[1] - starts[0]) // 4
        self._share(
            lambda batch: descent.predict(rows, starts, sets.slots, sets.beta, batch, out), fits, cost
        )
        self.eta[k, fits] = out[fits, : self.design.n]

    def _step(
        self, loss: Loss, sets: _WorkingSets, k: int, penalties: Array, tolerance: Array, fits: Array
    ) -> Array:
        """Take a full Newton step in predictor `k` of `fits`; return the status (F,) of each descent."""
        n, share = self.design.n, 1 / self.sizes[:, None]
        pull, weight = loss.model(self.eta[k : k + 1], self.mask)
        if not self.loss.quadratic:
            # Where a fit is confidently wrong the curvature vanishes, and the step would be enormous.
            weight = np.maximum(weight, 0.01 * np.abs(pull))
        self._pull[:, :n], self._weight[:, :n] = pull * share, weight * share
        self._move.fill(0)
        starts = sets.starts[k * len(self.mask) :]
        status = np.zeros(len(self.mask), np.int64)
        model = (self.pool.rows, starts, sets.slots, penalties, sets.beta, self._pull, self._weight)
        forcing = 0.0 if self.loss.quadratic else _FORCING

        def work(batch: Array) -> None:
            descent.descend(*model, self._move, tolerance, forcing, batch, status)
            for f in batch[status[batch] == descent.UNFINISHED]:
                span = slice(starts[f], starts[f + 1])
                active_set_step(
                    self.pool.rows,
                    slots=sets.slots[span],
                    penalty=penalties[span],
                    beta=sets.beta[span],
                    pull=self._pull[f],
                    weight=self._weight[f],
                    move=self._move[f],
                )

        self._share(work, fits, 10 * n * int(starts[1] - starts[0]))
        self.eta[k] += self._move[:, :n]
        return status

    def _objective(self, loss: Loss, sets: _WorkingSets, k: int, penalties: Array) -> Array:
        norms = np.add.reduceat(penalties * np.abs(sets.beta), sets.starts[:-1])
        return loss.value(self.eta[k : k + 1], self.mask) / self.sizes + norms.reshape(
            -1, len(self.mask)
        ).sum(0)

    def _backtrack(
        self, loss: Loss, sets: _WorkingSets, k: int, penalties: Array, before: Array, old: Array
    ) -> Array:
        """Halve the last step of each fit until its objective is no worse than `old`; return the new one."""
        move = self._move[:, : self.design.n]
        for _ in range(_MOST_HALVINGS):
            new = self._objective(loss, sets, k, penalties)
            worse = ~(new <= old + self._finest * (1 + np.abs(old) / self.loss.scale))
            if not worse.any():
                break
            move[worse] /= 2
            self.eta[k, worse] -= move[worse]
            which = worse[sets.owner % len(self.mask)]
            sets.beta[which] = (sets.beta[which] + before[which]) / 2
        return new

"""The sampler's rounds. Each sets the next one's working set, its least noise, and how often it visits each
unit.

Every such choice is the same function of every member.
"""

from __future__ import annotations

import numpy as np

from ckdsl.arrays import Array, padded
from ckdsl.inference.bayes import gibbs
from ckdsl.inference.bayes.effects import Effects
from ckdsl.inference.bayes.working_set import GRAM_WIDTH, WorkingSet, working_set
from ckdsl.inference.lasso.design import Design

CHAINS = 2
# The working set's most cells, where it is not narrow enough for its Gram matrix, and where it is.
CELLS, _GRAM_CELLS = 2**22, 2**27
# A unit is visited about as often as its chance of an effect is to this, and at least once in so many sweeps.
_ALWAYS, _RAREST = 0.12, 16
# Where not even one effect of each unit fits in the working set, a unit brings so many at most.
_PER_UNIT = 2
# With an effect for every fourth row, a fit with little noise hardly moves. The noise is held up to this.
_CROWDED_NOISE = 0.1
# Sweeps are cut to a fifth at most, so that a hundred of them pass over no more cells than this.
_MOST_WORK = 5e8


class Posterior:
    """Of least squares on `targets` (m, n), which stand for `rows` rows.

    After each round, `mean` (m, width) has the design's coefficients, `residual` what they leave, `noise` its
    variance, and `chances` and `null` those of the options and of no effect in the working `set`.
    """

    def __init__(
        self,
        design: Design,
        basis: Array,
        effects: Effects,
        targets: Array,
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self._design, self._basis, self._effects, self._rows = design, basis, effects, rows
        self._targets, self._rngs = targets, rng.spawn(CHAINS)
        self._fit: tuple[Array, Array] | None = None
        self._seen: tuple[WorkingSet, Array] | None = None
        self._room = max(CELLS // design.n, min(GRAM_WIDTH, _GRAM_CELLS // design.n))
        self._inclusion: Array = np.zeros(len(effects.unit))
        self.set = self._working_set()
        self.mean = np.zeros((len(targets), design.width))
        variance = np.maximum(np.mean(targets**2, axis=1), 1e-9) / rows
        share = np.full(len(targets), min(0.1, rows / 20 / effects.units))
        levels = np.array([variance * design.n, 2 * gibbs.SLAB_SCALE * variance, share])
        self._chains = [
            self.set.chain(np.zeros(len(self.set.effect), bool), self.mean, levels) for _ in range(CHAINS)
        ]

    @property
    def residual(self) -> Array:
        return self._targets - (np.matmul(*self._fit)[:, : self._design.n] if self._fit else 0)

    @property
    def crowded(self) -> bool:
        """Whether units were left out of the working set, though over half of those in it have an effect."""
        chances = np.bincount(self._effects.unit, self._inclusion)
        inside = np.unique(self._effects.unit[self.set.effect])
        return len(inside) < len(chances) and bool(np.mean(chances[inside] > 0.5) > 0.5)

    def advance(self, targets: Array, sweeps: int) -> None:
        if self._inclusion.any() and len(self.set.effect) < self._effects.members.sum():
            self._move_on()
        model, effects, n = self.set.model, self._effects, self._design.n
        if not model.gram:
            sweeps = int(sweeps * np.clip(_MOST_WORK / 100 / model.rows.size, 0.2, 1))
        each = np.bincount(effects.unit, self._inclusion)[effects.unit[self.set.effect[model.options[:-1]]]]
        rare = np.clip(_ALWAYS / np.where(each > 0, each, _ALWAYS), 1, np.clip(sweeps // 8, 1, _RAREST))
        every = 2 ** np.log2(rare).astype(np.int64)
        if not self._seen or self._seen[0] is not self.set or not np.array_equal(targets, self._targets):
            values = padded(len(targets), n, np.float32)
            values[:, :n] = self._targets = targets.copy()
            self._seen = self.set, values @ self.set.rows.T if model.gram else values
        totals = np.square(targets).sum(axis=1)
        crowding = _CROWDED_NOISE * min(1, 4 * self._inclusion.sum() / self._rows)
        own = gibbs.Targets(
            self._seen[1],
            totals,
            np.maximum(totals, 1e-9) / self._rows * max(1e-6, crowding),
            float(self._rows),
            float(self._rows - len(self._basis)),
            float(n),
        )

        def run(number: int) -> None:
            chain = self._chains[number]
            for total in chain[3:]:
                total[:] = 0
            left = own.values - chain.beta.astype(np.float32) @ model.rows
            gibbs.sweep(model, own, chain, left, every, sweeps, self._rngs[number])

        self._design.workers.run(run, range(CHAINS))
        visits, null, chances, means, noise = (
            np.sum([chain[i] for chain in self._chains], axis=0) for i in range(3, 8)
        )
        by_option = np.repeat(visits, np.diff(model.options))
        means /= np.repeat(by_option, np.diff(model.directions))
        self.null, self.chances, self.noise = null / visits, chances / by_option, noise / CHAINS
        self.mean = means @ self.set.loadings
        self._fit = means.astype(np.float32), self.set.rows
        self._inclusion = np.bincount(self.set.effect, self.chances, len(effects.unit))

    def _working_set(self, last: WorkingSet | None = None) -> WorkingSet:
        """All effects if they fit. Else those in use, and then those whose best member best explains the
        residual."""
        effects, kept = self._effects, np.arange(len(self._effects.unit))
        cost, columns = effects.members * effects.columns.sizes, effects.columns
        if cost.sum() > self._room:
            squares = np.square(self._design.products(self.residual), dtype=np.float64).sum(axis=0)
            each = (
                np.add.reduceat(
                    squares[columns.items + effects.stride * (m % effects.members)[columns.owners]],
                    columns.starts[:-1],
                )
                for m in range(effects.members.max())
            )
            in_use = self._inclusion > 0.02 * effects.share
            active = np.bincount(effects.unit, self._inclusion)[effects.unit] > 0.2
            order = np.lexsort((-np.max(list(each), axis=0) / columns.sizes, ~(in_use & active)))
            if self._room < cost.mean() * effects.units:
                # Else the linked neighbours of a few strong signals would take all the room.
                by_unit = order[np.argsort(effects.unit[order], kind="stable")]
                rank = np.empty(len(order), np.int64)
                rank[by_unit] = np.arange(len(order)) - np.searchsorted(effects.unit, effects.unit[by_unit])
                order = order[np.argsort(((rank >= _PER_UNIT) & ~(in_use & active))[order], kind="stable")]
            kept = np.sort(
                order[: max(1, int(np.searchsorted(np.cumsum(cost[order]), self._room, side="right")))]
            )
        return working_set(self._design, self._basis, effects, kept, last)

    def _move_on(self) -> None:
        old, most = self.set, self._effects.members.max()
        self.set = new = self._working_set(old)
        for number, chain in enumerate(self._chains):
            used = np.isin(
                new.effect * most + new.member,
                (old.effect * most + old.member)[chain.chosen[chain.chosen >= 0]],
            )
            self._chains[number] = new.chain(used, chain.beta @ old.loadings, chain.levels)

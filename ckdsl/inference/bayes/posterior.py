"""The sampler's rounds.

Each sets the next one's working set, its least noise, and how often it visits each unit.

Where signals crowd one working set, the units are cut into stretches with a set each. These take turns, and
each is fitted to what the others' mean effects leave. Every such choice is the same function of every member.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ckdsl.compute.arrays import Array, chunks, padded
from ckdsl.inference.bayes import gibbs, shortlist
from ckdsl.inference.bayes.effects import Effects
from ckdsl.inference.bayes.shortlist import Stretch
from ckdsl.inference.bayes.working_set import GRAM_WIDTH, WorkingSet, working_set
from ckdsl.inference.lasso.design import Design, residualised

# The sampler's chains. Their number affects the steadiness of W and the time, and not the guarantee.
CHAINS = 2
# A working set's most cells, where it is not narrow enough for its Gram matrix, and where it is.
CELLS, _GRAM_CELLS = 2**22, 2**27
# Stretches are narrower still, since a Gram matrix costs the square of its width.
_STRETCH = 1_024
# A unit is visited about as often as its chance of an effect is to this, and at least once in so many sweeps.
_ALWAYS, _RAREST = 0.12, 16
# With an effect for every fourth row, a fit with little noise hardly moves. The noise is held up to this.
_CROWDED_NOISE = 0.1
# Sweeps are cut to a fifth at most, so that a hundred of them pass over no more cells than this.
_MOST_WORK = 5e8


class OptionProbabilities(NamedTuple):
    """The posterior probabilities of the options that a round sampled.

    Each option has an `effect`, a `member` and a `probability`. `null` is the probability of no effect in
    each of their units. `used` (chains, options) marks the options that the chains ended in.
    """

    effect: Array
    member: Array
    probability: Array
    null: Array
    used: Array


class Posterior:
    """The posterior of a sparse linear regression on `targets` (m, n), which stand for `rows` rows.

    After each round, `mean` (m, width) has the design's coefficients, `residual` what they leave, `noise` its
    variance, and `options` the options that were tried.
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
        self._targets = targets
        self._least_noise = 0.0
        self._rngs = rng.spawn(CHAINS)
        self._room = self._set_width = max(CELLS // design.n, min(GRAM_WIDTH, _GRAM_CELLS // design.n))
        self._inclusion: Array = np.zeros(len(effects.unit))
        self._set: WorkingSet | None = None
        self._seen: tuple[Array, Array] | None = None
        self._chains: list[gibbs.Chain] = []
        # The fit of the set in hand, as a product, and that of the other stretches.
        self._fit: tuple[Array, Array] | None = None
        self._others: Array | float = 0.0
        self._unit = np.full(design.width, -1)
        for columns in effects.places():
            self._unit[columns] = effects.unit[effects.columns.owners]
        self.mean = np.zeros((len(targets), design.width))
        self._betas = np.zeros((CHAINS, *self.mean.shape))
        empty = np.empty(0, np.int64)
        self.options = OptionProbabilities(
            effect=empty, member=empty, probability=empty, null=empty, used=np.empty((CHAINS, 0), bool)
        )
        variance = np.maximum(np.mean(targets**2, axis=1), 1e-9) / rows
        share = np.full(len(targets), min(0.1, rows / 20 / effects.units))
        self._levels = [np.array([variance * design.n, 2 * gibbs.SLAB_SCALE * variance, share])] * CHAINS

    @property
    def residual(self) -> Array:
        """The targets (m, n) less the fit of the posterior mean."""
        return self._targets - self._fitted()

    @property
    def crowded(self) -> bool:
        """Whether units were left out of the last round, though over half of those in it have an effect."""
        by_unit = np.bincount(self._effects.unit, self._inclusion)
        inside = np.unique(self._effects.unit[self.options.effect])
        return 0 < len(inside) < self._effects.units and bool(np.mean(by_unit[inside] > 0.5) > 0.5)

    def advance(self, targets: Array, sweeps: int, least_noise: float = 0.0) -> None:
        """Run one round of so many `sweeps` on `targets`, a stretch at a time.

        The variance of their noise is known to be at least `least_noise`.
        """
        self._least_noise = least_noise
        stretches = self._stretches()
        by_stretch = []
        self._targets = targets.copy()
        for stretch in stretches:
            in_stretch = (stretch.units.start <= self._unit) & (self._unit < stretch.units.stop)
            if self._room > self._set_width:
                self._others = self._fitted() - self._fit_of(
                    np.flatnonzero(in_stretch & self.mean.any(axis=0))
                )
            if self._set is None or self._effects.widths.sum() > self._set_width or self._effects.spare.any():
                self._set = self._entered(stretch)
            by_stretch.append(self._sample(self._set, targets - self._others, sweeps, in_stretch))
        self.options = OptionProbabilities(
            *(np.concatenate(field, axis=-1) for field in zip(*by_stretch, strict=True))
        )
        self._inclusion = np.bincount(self.options.effect, self.options.probability, len(self._effects.unit))

    def _fitted(self) -> Array:
        return self._others + (np.matmul(*self._fit)[:, : self._design.n] if self._fit else 0 * self._targets)

    def _fit_of(self, columns: Array) -> Array:
        fit = np.zeros(self._targets.shape)
        for run in chunks(len(columns), self._design.n):
            fit += self.mean[:, columns[run]] @ self._design.dense(columns[run]).T
        return residualised(self._design.within(fit), self._basis)

    def _stretches(self) -> list[Stretch]:
        effects = self._effects
        kept = np.arange(len(self._effects.unit))
        if effects.widths.sum() > self._room or effects.spare.any():
            residual = self.residual
            scores = shortlist.scores(self._design, effects, residual)
            kept = np.flatnonzero(shortlist.promising(effects, scores, self._inclusion))
        if effects.widths[kept].sum() > self._room:
            if self.crowded:
                null_score = max(np.square(residual).sum() * self._design.n / self._rows, 1e-9)
                self._room = shortlist.widened(effects, scores / null_score, self._inclusion, self._room)
            kept = shortlist.best(effects, scores, self._inclusion, self._room)
        if self._room == self._set_width:
            return [Stretch(kept, range(effects.unit[-1] + 1))]
        return shortlist.stretches(effects, kept, min(self._set_width, _STRETCH))

    def _entered(self, stretch: Stretch) -> WorkingSet:
        """The stretch's working set, with the chains put where the last round left them."""
        effects = self._effects
        last = self.options
        most = self._effects.members.max()
        units = np.count_nonzero(np.bincount(effects.unit)[stretch.units.start : stretch.units.stop])
        stretch_effects = replace(effects, units=int(units))
        if self._set:
            # The last set's rows are most of a large run's memory, and only its Gram matrix is still wanted.
            self._set, self._fit = replace(self._set, rows=np.empty(0)), None
        new = working_set(self._design, self._basis, stretch_effects, stretch.kept, self._set)
        options, before = new.effect * most + new.member, last.effect * most + last.member
        self._chains = [
            new.chain(np.isin(options, before[used]), beta, levels)
            for used, beta, levels in zip(last.used, self._betas, self._levels, strict=True)
        ]
        self._seen = None
        return new

    def _sample(
        self, current: WorkingSet, targets: Array, sweeps: int, columns: Array
    ) -> OptionProbabilities:
        """Run the chains, and renew the coefficients of the design's `columns` (a mask)."""
        model, effects, n = current.model, self._effects, self._design.n
        if not model.gram:
            sweeps = int(sweeps * np.clip(_MOST_WORK / 100 / model.rows.size, 0.2, 1))
        unit_inclusion = np.bincount(effects.unit, self._inclusion)[
            effects.unit[current.effect[model.options[:-1]]]
        ]
        rare = np.clip(
            _ALWAYS / np.where(unit_inclusion > 0, unit_inclusion, _ALWAYS),
            1,
            np.clip(sweeps // 8, 1, _RAREST),
        )
        period = 2 ** np.log2(rare).astype(np.int64)
        if not self._seen or not np.array_equal(targets, self._seen[0]):
            values = padded(len(targets), n, np.float32)
            values[:, :n] = targets
            self._seen = targets, values @ current.rows.T if model.gram else values
        totals = np.square(targets).sum(axis=1)
        crowding = _CROWDED_NOISE * min(1, 4 * self._inclusion.sum() / self._rows)
        chain_targets = gibbs.Targets(
            values=self._seen[1],
            totals=totals,
            least_noise=np.maximum(
                np.maximum(totals, 1e-9) / self._rows * max(1e-6, crowding), self._least_noise
            ),
            rows=float(self._rows),
            freedom=float(self._rows - self._design.absorbed - len(self._basis)),
            length=float(n),
        )

        def run(number: int) -> None:
            chain = self._chains[number]
            for total in chain[3:]:
                total[:] = 0
            residual = chain_targets.values - chain.beta.astype(np.float32) @ model.rows
            gibbs.sweep(model, chain_targets, chain, residual, period, sweeps, self._rngs[number])

        self._design.workers.run(run, range(CHAINS))
        visits, null, probabilities, means, noise = (
            np.sum([chain[i] for chain in self._chains], axis=0) for i in range(3, 8)
        )
        by_option = np.repeat(visits, np.diff(model.options))
        means /= np.repeat(by_option, np.diff(model.directions))
        self.noise, self._levels = noise / CHAINS, [chain.levels for chain in self._chains]
        self._fit = means.astype(np.float32), current.rows
        np.copyto(self.mean, means @ current.loadings, where=columns)
        np.copyto(self._betas, [chain.beta @ current.loadings for chain in self._chains], where=columns)
        used = np.array([np.isin(np.arange(len(probabilities)), chain.chosen) for chain in self._chains])
        return OptionProbabilities(
            effect=current.effect,
            member=current.member,
            probability=probabilities / by_option,
            null=null / visits,
            used=used,
        )

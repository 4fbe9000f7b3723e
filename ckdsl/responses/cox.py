"""Cox's partial likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import LARGEST, Derivatives, Likelihood, Poisson, weighted_gram

# With delayed entry a sum at risk is a difference of two sums. Predictors are then cut here, so that few
# risks are lost to the rounding of others.
_LARGEST_WITH_ENTRY = 20.0
# The baseline hazard and the rows' posterior risks are estimated from each other this many times.
_BASELINE_ROUNDS = 6


class _FirstSums:
    """For each of some `counts`, the sum of so many first values, along the last axis.

    With the values' `strata`, which come in runs, each sum has only those of its `own`. The runs are summed
    apart, as a difference of two sums over them all would lose a small risk to the rounding of large ones.
    """

    def __init__(self, counts: Array, strata: Array | None = None, own: Array | None = None) -> None:
        self._places, self._blocks = counts, []
        if strata is None:
            return
        starts = np.flatnonzero(np.diff(strata, prepend=-1))
        sizes, places, taken = np.diff(starts, append=len(strata)), np.zeros(len(strata) + 1, np.int64), 1
        # Runs of about one length make a block. What pads the shorter ones is summed last, and never read.
        widths = 2 ** np.ceil(np.log2(sizes)).astype(np.int64)
        for width in np.unique(widths):
            block = starts[widths == width, None] + np.arange(width)
            within = np.arange(width) < sizes[widths == width, None]
            places[1 + block[within]] = taken + np.flatnonzero(within)
            self._blocks.append(np.where(within, block, 0))
            taken += block.size
        self._places = np.where(np.append(-1, strata)[counts] == own, places[counts], 0)

    def __call__(self, values: Array) -> Array:
        others = values.shape[:-1]
        runs = [values.take(block, -1).cumsum(-1).reshape(*others, -1) for block in self._blocks]
        return np.concatenate([np.zeros((*others, 1)), *(runs or [values.cumsum(-1)])], -1).take(
            self._places, -1
        )


class RiskSets:
    """Who is at risk at each event. A row is from just after its `entry` up to and at its own time.

    It is only within its own of any `strata`. `events` has the rows of the events, the latest first. With
    `efron`, tied events take one another out of the risk set by equal steps (Efron 1977). Otherwise they all
    stay in it (Breslow 1974). The methods work along the last axis.
    """

    def __init__(
        self, times: Array, event: Array, entry: Array | None, *, efron: bool, strata: Array | None = None
    ) -> None:
        edges = np.array([times] if entry is None else [times, entry])
        if strata is not None:
            # Each stratum gets a stretch of time to itself.
            edges = np.unique(edges, return_inverse=True)[1].reshape(edges.shape) + strata * float(edges.size)
        latest_first = np.argsort(-edges[0], kind="stable")
        self.events = events = latest_first[event[latest_first] > 0]
        moments = -edges[0, events]
        # For the ends and then the entries: the rows from the latest, the sums over those that are no earlier
        # than each event, and for each row the sum over the events that are no later than it.
        self._edges = []
        for edge in edges:
            order = np.argsort(-edge, kind="stable")
            later = np.searchsorted(-edge[order], moments, "right")
            passed = len(moments) - np.searchsorted(moments, -edge, "left")
            if strata is None:
                self._edges.append((order, _FirstSums(later), _FirstSums(passed)))
            else:
                of_rows = _FirstSums(later, strata[order], strata[events])
                self._edges.append((order, of_rows, _FirstSums(passed, strata[events[::-1]], strata)))
        _, self._firsts, self._ties, sizes = np.unique(
            moments, return_index=True, return_inverse=True, return_counts=True
        )
        self._tied, self._sizes = efron and bool((sizes > 1).any()), sizes[self._ties]
        self._gone = (np.arange(len(moments)) - self._firsts[self._ties]) / self._sizes

    def at_risk(self, by_row: Array) -> Array:
        """At each event, the sum over the rows that are at risk."""
        sums, *yet_to_enter = (later(by_row.take(order, -1)) for order, later, _ in self._edges)
        if yet_to_enter:
            sums -= yet_to_enter[0]
        if self._tied:
            sums -= self._gone * self._over_ties(by_row.take(self.events, -1))
        return sums

    def while_at_risk(self, by_event: Array) -> Array:
        """For each row, the sum over the events at which it is at risk. It is the transpose of `at_risk`."""
        sums, *before_entry = (passed(by_event[..., ::-1]) for _, _, passed in self._edges)
        if before_entry:
            sums -= before_entry[0]
        if self._tied:
            sums[..., self.events] -= self._over_ties(self._gone * by_event)
        return sums

    def event_weights(self, weights: Array) -> Array:
        """Each event's weight, from the rows'. Under Efron's rule, tied events have their mean."""
        of_events = weights.take(self.events, -1)
        return self._over_ties(of_events) / self._sizes if self._tied else of_events

    def _over_ties(self, by_event: Array) -> Array:
        return np.add.reduceat(by_event, self._firsts, axis=-1).take(self._ties, -1)


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood):
    """Cox's, of the times `y`, with a 1 in `event` where one was seen, and each row's time of `entry`.

    Ties are treated by Efron's rule, or without `efron` by Breslow's, which shrinks the effects toward none.
    Each of the rows' `strata` has a baseline hazard of its own.
    """

    event: Array
    entry: Array | None = None
    efron: bool = True
    strata: Array | None = None

    rowwise = False

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets(self.y, self.event, self.entry, efron=self.efron, strata=self.strata)

    def _risks(self, predictor: Array, weights: Array | float | None) -> tuple[Array, Array, Array, Array]:
        """The rows' weights, the centred predictor, the weighted risks, and their sum at each event."""
        weights = np.broadcast_to(self._or_own(weights), predictor.shape)
        limit = LARGEST if self.entry is None else _LARGEST_WITH_ENTRY
        centred = np.clip(predictor - predictor.mean(axis=-1, keepdims=True), -limit, limit)
        risks = weights * np.exp(centred)
        # Rows of no weight can leave nobody at risk, so the sums are kept above 0, and far below any risk.
        return weights, centred, risks, np.maximum(self._sets.at_risk(risks), np.exp(-1.5 * limit))

    def value(self, predictor: Array, weights: Array | None = None) -> Array:
        """The sum over the events of the logarithm of each one's share of the risk."""
        (weights, centred, _, totals), events = self._risks(predictor, weights), self._sets.events
        own = np.vecdot(weights.take(events, -1), centred.take(events, -1))
        return own - np.vecdot(self._sets.event_weights(weights), np.log(totals))

    def at(self, predictor: Array, weights: Array | None = None) -> Derivatives:
        """The martingale residuals, and each row's expected number of events, which bounds the curvature."""
        weights, _, risks, totals = self._risks(predictor, weights)
        expected = risks * self._sets.while_at_risk(self._sets.event_weights(weights) / totals)
        return Derivatives(weights * self.event - expected, expected)

    def information(self, design: Array, predictor: Array) -> Array:
        """The covariance within the risk sets. An intercept has none, so it is tied to the design's mean."""
        weights, _, risks, totals = self._risks(predictor, None)
        events = self._sets.event_weights(weights)
        means = np.array([self._sets.at_risk(feature * risks) for feature in design]) / totals
        means -= (means @ events / events.sum())[:, None]
        return super().information(design, predictor) - weighted_gram(means, events)

    def early_slopes(self, predictor: Array) -> Array:
        """The martingale residuals up to each quartile of the events' times, less that share of the whole."""
        whole, times, periods = self.at(predictor).residuals, self.y[self.event > 0], []
        for end in np.unique(np.quantile(times, [0.25, 0.5, 0.75])):
            early = replace(self, event=self.event * (self.y <= end))
            periods.append(early.at(predictor).residuals - np.mean(times <= end) * whole)
        return np.array(periods)

    def stratified(self, strata: Array) -> Self:
        """Within any strata that it has already."""
        if self.strata is not None:
            strata = np.unique(self.strata * (strata.max() + 1) + strata, return_inverse=True)[1]
        return replace(self, strata=strata)

    def posterior(self, predictors: Array, log_prior: Array, baseline: Array | None) -> tuple[Array, Array]:
        """Given the `baseline`, which is each row's cumulative hazard, the events are as Poisson counts."""
        risks = np.exp(predictors)
        baseline = np.full(len(self.y), self.event.mean()) if baseline is None else baseline
        for _ in range(_BASELINE_ROUNDS):
            chances = Poisson(self.event, baseline).posterior(predictors, log_prior, None)[0]
            totals = self._sets.at_risk(np.einsum("pi,pi->i", chances, risks))
            baseline = self._sets.while_at_risk(1 / np.maximum(totals, np.exp(-LARGEST)))
        return chances, baseline

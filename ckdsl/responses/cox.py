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


class RiskSets:
    """Who is at risk at each event. A row is from just after its `entry` up to and at its own time.

    `events` has the rows of the events, the latest first. With `efron`, tied events take one another out of
    the risk set by equal steps (Efron 1977). Otherwise they all stay in it (Breslow 1974). The methods work
    along the last axis.
    """

    def __init__(self, times: Array, event: Array, entry: Array | None, *, efron: bool) -> None:
        latest_first = np.argsort(-times, kind="stable")
        self.events = latest_first[event[latest_first] > 0]
        moments = -times[self.events]
        # For the ends and then the entries: the rows from the latest, how many of them are no earlier than
        # each event, and for each row how many events are no later than it.
        self._edges = []
        for edge in [times] if entry is None else [times, entry]:
            order = np.argsort(-edge, kind="stable")
            passed = len(moments) - np.searchsorted(moments, -edge, "left")
            self._edges.append((order, np.searchsorted(-edge[order], moments, "right"), passed))
        _, self._firsts, self._ties, sizes = np.unique(
            moments, return_index=True, return_inverse=True, return_counts=True
        )
        self._tied, self._sizes = efron and bool((sizes > 1).any()), sizes[self._ties]
        self._gone = (np.arange(len(moments)) - self._firsts[self._ties]) / self._sizes

    def at_risk(self, by_row: Array) -> Array:
        """At each event, the sum over the rows that are at risk."""
        sums, *yet_to_enter = (
            _sums_of_first(by_row.take(order, -1), later) for order, later, _ in self._edges
        )
        if yet_to_enter:
            sums -= yet_to_enter[0]
        if self._tied:
            sums -= self._gone * self._over_ties(by_row.take(self.events, -1))
        return sums

    def while_at_risk(self, by_event: Array) -> Array:
        """For each row, the sum over the events at which it is at risk. It is the transpose of `at_risk`."""
        sums, *before_entry = (_sums_of_first(by_event[..., ::-1], passed) for _, _, passed in self._edges)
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


def _sums_of_first(values: Array, counts: Array) -> Array:
    """For each of the `counts`, the sum of so many first `values`."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums.take(counts, -1)


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood):
    """Cox's, of the times `y`, with a 1 in `event` where one was seen, and each row's time of `entry`.

    Ties are treated by Efron's rule, or without `efron` by Breslow's, which shrinks the effects toward none.
    """

    event: Array
    entry: Array | None = None
    efron: bool = True

    rowwise = False

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets(self.y, self.event, self.entry, efron=self.efron)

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
        """Each stratum gets a stretch of time to itself, and its rows enter at the start of that."""
        entry = np.full(len(self.y), -1.0) if self.entry is None else self.entry
        ranks = np.unique(np.append(entry, self.y), return_inverse=True)[1].reshape(2, -1)
        entry, times = ranks + strata * (ranks.max() + 1.0)
        return replace(self, y=times, entry=entry)

    def posterior(self, predictors: Array, log_prior: Array, baseline: Array | None) -> tuple[Array, Array]:
        """Given the `baseline`, which is each row's cumulative hazard, the events are as Poisson counts."""
        risks = np.exp(predictors)
        baseline = np.full(len(self.y), self.event.mean()) if baseline is None else baseline
        for _ in range(_BASELINE_ROUNDS):
            chances = Poisson(self.event, baseline).posterior(predictors, log_prior, None)[0]
            totals = self._sets.at_risk(np.einsum("pi,pi->i", chances, risks))
            baseline = self._sets.while_at_risk(1 / np.maximum(totals, np.exp(-LARGEST)))
        return chances, baseline

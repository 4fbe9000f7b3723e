"""A time to an event, which may be censored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import count
from ckdsl.responses.base import Response, ResponseColumn, classes_like
from ckdsl.responses.cox import PartialLikelihood
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.losses import Loss

# Simulated censoring times are exponential, with this mean.
_MEAN_FOLLOW_UP = 3


@dataclass(frozen=True, eq=False)
class Survival(Response):
    """Times and events, with the time of each row's `entry` if that is delayed. They follow Cox's model.

    If they were read from data, `coding` has the event's column and the value that marks an event there.
    """

    entry: Array | None = field(default=None, kw_only=True)
    coding: tuple[str, str] | None = field(default=None, kw_only=True)

    kind = "survival"
    other_columns = ("event", "entry")
    settings = (("when", str),)
    unless_additive = ("The hazards are proportional. Censoring is independent.",)
    regression = "Cox regression (Efron's ties)"
    model = (
        "The hazards are proportional, with a logarithm that is additive in the columns. Censoring is "
        "independent."
    )
    columns = 2
    skewed = True
    scale = "hazard ratio"
    estimators = ()
    simulated_as = "survival"

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Refuse a negative time, an event that is not 0 or 1, and data with no event at all."""
        time_column, event_column, when = column, others["event"], settings.get("when")
        times = time_column.numbers("a survival response")
        time_column.refuse(times < 0, "is a negative time. Correct it.")
        if when is None:
            event = event_column.numbers("an event column (1 for an event, 0 for censored)")
        else:
            event = 1.0 * event_column.equals(when)
            event_column.refuse(
                not event.any(), f"is not the event '{when}', and nor is any other row. Check it."
            )
        event_column.refuse(
            (event != 0) & (event != 1),
            "is neither 1 (an event) nor 0 (censored). Recode the column, or name the event's value: "
            "survival(event = ..., when = ...).",
        )
        event_column.refuse(
            not event.any(), "stands in every row: with no event there is nothing to explain."
        )
        entry = others["entry"].numbers("a time of entry") if "entry" in others else None
        if entry is not None:
            others["entry"].refuse(
                (entry > times) | ((entry == times) & (event > 0)),
                "is a time of entry that is not before the row's own time. Both are on one scale, "
                "such as age.",
            )
        name = event_column.name
        return cls(times, event, entry=entry, coding=(name, "1" if when is None else when))

    def facts(self) -> dict[str, Any]:
        """With the number of events, and their column and code."""
        coding = dict(zip(("event", "when"), self.coding or (), strict=False))
        return super().facts() | {"events": int(self._seen.sum())} | coding

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The number of events, what marks them, and what a positive effect means."""
        marked = f" where {facts['event']} is {facts['when']}" if "event" in facts else ""
        entry = [f"at risk from {facts['entry']}"] if "entry" in facts else []
        return [count(facts["events"], "event") + marked, *entry, "direction + is a higher hazard"]

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """A ratio of hazards."""
        return "the ratio of the hazards"

    @staticmethod
    def direction(facts: Mapping[str, Any], rising: bool) -> str:
        """A positive effect brings the event sooner."""
        return "higher hazard" if rising else "lower hazard"

    def loss(self) -> Loss:
        """Cox's, with Breslow's ties. Those only shrink the coefficients, and they are quicker."""
        return Loss(replace(self._cox(1.0), efron=False))

    def targets(self) -> Array:
        """The martingale residual (Therneau, Grambsch and Fleming 1990). An early event has a large one."""
        return self.loss().likelihood.at(np.zeros(len(self.values))).residuals[:, None]

    def fold_strata(self) -> Array:
        """Whether the event was seen."""
        return self._seen

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """Cox's partial likelihood, with Efron's ties."""
        return [self._cox(weights)]

    def _cox(self, weights: Array | float) -> PartialLikelihood:
        return PartialLikelihood(np.asarray(self.values, np.float64), self._seen, self.entry, weights=weights)

    @property
    def _seen(self) -> Array:
        return np.asarray(self.event, np.float64)

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """Log-normal times, with independent censoring.

        Beside real ones, it leaves as many events as they have.
        """
        if like is not None:
            times, censoring = np.exp(-latent), rng.exponential(size=len(latent))
            event = classes_like(censoring / times, np.asarray(like.event, np.float64))
            scale = (times / censoring)[event > 0].max()
            return cls(np.where(event > 0, times, scale * censoring), event)
        times, censoring = np.exp(-latent), rng.exponential(_MEAN_FOLLOW_UP, len(latent))
        return cls(np.minimum(times, censoring), 1.0 * (times < censoring))

    @classmethod
    def draw(cls, predictor: Array, rng: np.random.Generator) -> Self:
        """Exponential times with the predictor as the log-hazard, and independent censoring."""
        times = rng.exponential(np.exp(-np.clip(predictor, -300, 300)))
        censoring = rng.exponential(_MEAN_FOLLOW_UP, len(predictor))
        return cls(np.minimum(times, censoring), (times < censoring).astype(np.int64))

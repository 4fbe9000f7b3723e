"""A number of successes among some trials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import count
from ckdsl.responses.base import EVENTS_PER_FEATURE, Response, ResponseColumn
from ckdsl.responses.likelihoods import Likelihood, Shares
from ckdsl.responses.losses import Loss

# A planted response with no real one to follow has from so few trials a row to so many, as litters have.
_PLANTED_TRIALS = (4, 16)
# However many the trials, a feature needs this many rows, as those are what is independent.
_ROWS_PER_FEATURE = 3


@dataclass(frozen=True, eq=False)
class Binomial(Response):
    """The share of each row's `trials` that succeeded. It is fitted by a logistic model."""

    trials: Array = field(kw_only=True)

    kind = "binomial"
    other_columns = ("trials", "failures")
    linear = True
    estimators = ("regressor",)
    scale = "odds ratio"
    regression = "binomial logistic regression with overdispersion"
    model = "The log-odds of a success are additive in the columns. A row's trials may be correlated."

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """The column has the successes. Beside the trials, it may have their share instead."""
        values, other = column.numbers("a binomial response"), others.get("trials") or others["failures"]
        trials = other.numbers("a number of trials")
        other.refuse((trials < 0) | (trials % 1 != 0), "is not a count. Correct it.")
        if "trials" in others and values.max() <= 1 and (values % 1).any():
            values = np.where(values < 0, values, np.rint(values * trials))
        column.refuse(
            (values < 0) | (values % 1 != 0),
            "is not a count of successes. Give their number, or beside the trials their share from 0 to 1.",
        )
        if "failures" in others:
            trials = trials + values
        column.refuse(
            values > trials,
            "is more than the row's trials. Correct it, or if the other column counts the failures, write "
            "binomial(failures = ...).",
        )
        column.refuse(
            bool((values == trials).all()), "is all of the row's trials, as in every row. Check the columns."
        )
        return cls(values / np.maximum(trials, 1), trials=trials)

    @property
    def successes(self) -> int:
        """Their number in all the rows."""
        return round(float(self.values @ self.trials))

    def facts(self) -> dict[str, Any]:
        """With the numbers of successes and of trials."""
        return super().facts() | {"successes": self.successes, "total": int(self.trials.sum())}

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The successes, of how many trials."""
        which = f"of {facts['trials']}" if "trials" in facts else f"against {facts['failures']}"
        return [which, f"{facts['successes']:,} in {count(facts['total'], 'trial')}"]

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """A ratio of odds."""
        return f"the ratio of the odds that a trial counts in {facts['name']}"

    def targets(self) -> Array:
        """The shares. A row with no trial has the overall one."""
        return np.where(self.trials > 0, self.values, self.successes / self.trials.sum())[:, None]

    def loss(self) -> Loss:
        """Half the squared error of those shares."""
        return Loss.squared(self.targets()[:, 0])

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """The logistic one, with Williams's overdispersion."""
        return [Shares(self.values, self.trials, weights, weights=weights * self.trials)]

    def most_features(self) -> float:
        """The events are the rarer outcome. Most of the rows are left to measure the overdispersion."""
        events = min(self.successes, self.trials.sum() - self.successes)
        return min(float(events) / EVENTS_PER_FEATURE, np.count_nonzero(self.trials) / _ROWS_PER_FEATURE)

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """With the latent number as the log-odds about the real ones, whose noise so overdisperses them."""
        from scipy.special import expit, logit

        if isinstance(like, Binomial):
            trials, usual = like.trials, logit(like.successes / like.trials.sum())
        else:
            trials, usual = 1.0 * rng.integers(*_PLANTED_TRIALS, len(latent)), 0.0
        successes = rng.binomial(trials.astype(np.int64), expit(latent + usual))
        return cls(successes / np.maximum(trials, 1), trials=trials)

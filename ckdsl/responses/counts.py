"""A number of events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.base import Response, ResponseColumn
from ckdsl.responses.likelihoods import Likelihood, NegativeBinomial, Poisson
from ckdsl.responses.losses import Loss


@dataclass(frozen=True, eq=False)
class Count(Response):
    """Whole numbers from 0, in proportion to any `exposure`. They are fitted by a log-linear model."""

    exposure: Array | None = field(default=None, kw_only=True)

    kind = "count"
    other_columns = ("exposure",)
    skewed = True
    scale = "rate ratio"
    regression = "negative binomial regression"
    model = "The logarithm of the rate is additive in the columns. The counts may be overdispersed."

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Refuse text, fractions and negative numbers, and an exposure that is not positive."""
        values, exposure = column.numbers("a count response"), None
        column.refuse(
            (values < 0) | (values % 1 != 0),
            "is not a count. Correct it, or declare the response continuous.",
        )
        if "exposure" in others:
            exposure = others["exposure"].numbers("an exposure")
            others["exposure"].refuse(exposure <= 0, "is not an exposure, which is above 0. Correct it.")
        return cls(values, exposure=exposure)

    def amounts(self) -> list[Array]:
        """The counts and their rates, as a long exposure may explain a large count."""
        return [self.values] if self.exposure is None else [self.values, self.values / self.exposure]

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The exposure."""
        return [f"in proportion to {facts['exposure']}"] if "exposure" in facts else []

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """A ratio of rates."""
        return f"the ratio of the rates of {facts['name']}"

    def loss(self) -> Loss:
        """Poisson's, with the predictor relative to the logarithm of the mean count."""
        return Loss(Poisson(np.asarray(self.values, np.float64), float(self.values.mean()) or 1.0))

    def fold_strata(self) -> Array:
        """Whether the count is above 0."""
        return self.values > 0

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """The negative binomial, of which Poisson's is the limit."""
        exposure = 1.0 if self.exposure is None else self.exposure / self.exposure.mean()
        return [NegativeBinomial(np.asarray(self.values, np.float64), exposure, weights=weights)]

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """Poisson counts with the real ones' mean and exposure, or else with a median of about 3."""
        rates = np.exp(np.clip(latent, -8, 8))
        if not isinstance(like, Count):
            return cls(1.0 * rng.poisson(3 * rates))
        rates *= 1.0 if like.exposure is None else like.exposure
        return cls(1.0 * rng.poisson(rates * like.values.mean() / rates.mean()), exposure=like.exposure)

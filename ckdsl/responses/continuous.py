"""A measurement."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.magnitudes import working_units
from ckdsl.responses.base import Response, ResponseColumn
from ckdsl.responses.likelihoods import Likelihood, Normal
from ckdsl.responses.losses import Loss

_SCALED = {"log": "the logarithm of {}", "ranks": "the normal scores of {}"}


def normal_scores(values: Array) -> Array:
    """The normal quantile of each value's rank. Ties share their middle rank."""
    from scipy.special import ndtri

    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[codes]


@dataclass(frozen=True, eq=False)
class Continuous(Response):
    """Any numbers. They are fitted by least squares, after any `transform` to their logarithms or ranks."""

    transform: str | None = field(default=None, kw_only=True)

    kind = "continuous"
    settings = (("scale", tuple(_SCALED)),)
    gaussian_noise = True
    linear = True
    estimators = ("regressor",)
    scale = "difference"
    ratio = False
    simulated_as = "linear"
    regression = "linear regression"
    model = "The noise is Gaussian, with one variance, and independent between rows."

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Refuse text, and a number that has no logarithm if that is the scale."""
        values, transform = column.numbers("a continuous response"), settings.get("scale")
        if transform == "log":
            column.refuse(values <= 0, "has no logarithm. Use scale = ranks, or count if these are counts.")
            values = np.log(values)
        elif transform == "ranks":
            values = normal_scores(values)
        return cls(values, transform=transform)

    def amounts(self) -> list[Array]:
        """The values, as they are fitted."""
        return [self.values]

    def rescaled(self) -> Self:
        """Very large or small values are divided by a power of two, which changes none of their digits."""
        unit = float(working_units(self.values))
        return replace(self, values=self.values / unit, unit=unit)

    def facts(self) -> dict[str, Any]:
        """With the scale, if the model states one."""
        return super().facts() | ({"scale": self.transform} if self.transform else {})

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The scale."""
        return [f"fitted as {_SCALED[facts['scale']].format('its values')}"] if "scale" in facts else []

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """A difference of means, on its scale."""
        return (
            f"the difference in the mean of {_SCALED.get(facts.get('scale', ''), '{}').format(facts['name'])}"
        )

    def loss(self) -> Loss:
        """Half the squared error."""
        return Loss.squared(np.asarray(self.values, dtype=np.float64))

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """Least squares."""
        return [Normal(np.asarray(self.values, np.float64), weights=weights)]

    def most_features(self) -> float:
        """A fifth of the rows is left to measure the noise."""
        return 0.8 * len(self.values) - 1

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """The latent number itself."""
        return cls(latent)

    @classmethod
    def draw(cls, predictor: Array, rng: np.random.Generator) -> Self:
        """The predictor plus standard normal noise."""
        return cls(predictor + rng.standard_normal(len(predictor)))

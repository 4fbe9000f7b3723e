"""Classes that have an order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import listing
from ckdsl.responses.base import EVENTS_PER_FEATURE, Response, ResponseColumn, classes_like
from ckdsl.responses.likelihoods import Likelihood, ProportionalOdds
from ckdsl.responses.losses import Loss
from ckdsl.responses.ordering import natural_order

# Each class has a cut to estimate. With more than these, the ranks serve as well as a measurement would.
_MOST_CLASSES = 30


class Ordinal(Response):
    """Ordered classes, coded from 0 for the lowest. Their likelihood is that of proportional odds."""

    kind = "ordinal"
    settings = (("levels", list),)
    labels = True
    ranked = True
    linear = True
    estimators = ("regressor",)
    scale = "odds ratio"
    unless_additive = ("The effects are the same at each cut between the classes.",)
    regression = "proportional odds regression"
    model = (
        "The log-odds of a higher class are additive in the columns, and the effects are the same "
        "at each cut."
    )

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """In the order that the model states, or else that of the column or of the classes' names."""
        codes, names = column.classes()
        if order := settings.get("levels"):
            member = np.array([column.equals(level) for level in order])
            column.refuse(
                member.sum(axis=0) == 0,
                f"is not one of the levels ({listing(order, 10)}). Correct it, or add it.",
            )
            codes, names = member.argmax(axis=0), order
        elif not column.ordered:
            order = natural_order(names)
            column.refuse(
                order is None,
                f"is one of the classes {listing(names, 10)}, whose order is not plain from their "
                "names. State it, from the lowest: ordinal(levels = [...]).",
            )
            codes, names = np.array(list(map((order or names).index, names)))[codes], order or names
        seen, codes = np.unique(codes, return_inverse=True)
        column.refuse(
            len(seen) > _MOST_CLASSES,
            f"is one of {len(seen):,} classes, too many for an ordinal response. Use "
            "continuous(scale = ranks).",
        )
        return cls(codes, levels=[names[code] for code in seen])

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The order."""
        return [f"from the lowest: {listing(facts['levels'], 12)}"]

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """The odds of a higher class."""
        return f"the ratio of the odds of a higher class of {facts['name']}"

    def targets(self) -> Array:
        """The middle rank of each row's class: the score of proportional odds where nothing matters."""
        codes = np.asarray(self.values, np.int64)
        shares = np.bincount(codes) / len(codes)
        return (np.cumsum(shares) - shares / 2)[codes, None]

    def loss(self) -> Loss:
        """Half the squared error of those ranks."""
        return Loss.squared(self.targets()[:, 0])

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """Proportional odds (McCullagh 1980)."""
        return [ProportionalOdds.of(self.values, weights)]

    def most_features(self) -> float:
        """The events are the rows outside the largest class."""
        return (
            float(len(self.values) - np.unique(self.values, return_counts=True)[1].max()) / EVENTS_PER_FEATURE
        )

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """The latent number, cut into classes of the same shares, or into four even ones."""
        return cls(classes_like(latent, np.arange(4) if like is None else like.values))

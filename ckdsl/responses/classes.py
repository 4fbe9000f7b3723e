"""Responses that are one of two classes, or one of several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.errors import listing
from ckdsl.responses.base import EVENTS_PER_FEATURE, Response, ResponseColumn, classes_like
from ckdsl.responses.likelihoods import Bernoulli, Likelihood
from ckdsl.responses.losses import Loss, Multinomial
from ckdsl.responses.ordering import event_last, natural_order

# Time and memory grow at least with the square of the classes. An atlas has fewer types of cell than this.
MOST_CLASSES = 200


class _Classes(Response):
    """What binary and categorical responses share. `values` are the classes' codes."""

    labels = True
    scale = "odds ratio"
    regression = "logistic regression"
    model = "The log-odds of one class against another are additive in the columns."

    def loss(self) -> Loss:
        """Two classes make a logistic model, however they are declared, and more a multinomial one."""
        values = np.asarray(self.values, dtype=np.float64)
        classes = np.unique(values)
        return Multinomial(values) if len(classes) > 2 else Loss(Bernoulli(1.0 * (values > classes[0])))

    def fold_strata(self) -> Array:
        """The classes."""
        return self.values

    def _contrasted(self) -> tuple[float, list[float]]:
        """The reference class, which is the first of two and otherwise the largest, and the other classes."""
        classes, sizes = np.unique(self.values, return_counts=True)
        reference = classes[sizes.argmax() if len(classes) > 2 else 0]
        return reference, [code for code in classes if code != reference]

    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """Each class against the reference, on the rows of those two.

        Under the multinomial model, that is a logistic regression (Begg and Gray 1984).
        """
        reference, others = self._contrasted()
        return [
            Bernoulli(1.0 * (self.values == code), weights=weights * np.isin(self.values, (code, reference)))
            for code in others
        ]

    @staticmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """A ratio of odds."""
        which = f" being {facts['levels'][1]}" if len(facts["levels"]) == 2 else ""
        return f"the ratio of the odds of {facts['name']}{which}"

    def most_features(self) -> float:
        """The events are the rows outside the largest class, and they are shared among the other classes."""
        sizes = np.unique(self.values, return_counts=True)[1]
        return float(sizes.sum() - sizes.max()) / max(len(sizes) - 1, 1) / EVENTS_PER_FEATURE

    def contrast_names(self) -> list[str]:
        """Of more than two classes, each against the reference."""
        reference, others = self._contrasted()
        if len(others) == 1:
            return [""]
        names = self.levels or list(map(str, range(int(self.values.max()) + 1)))
        return [f", for {names[int(code)]} against {names[int(reference)]}" for code in others]

    @classmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """Whether the latent number is above its median, or the cut that gives the real share of events.

        Of more than two real classes, it says whether a row is outside the largest, and chance says in which.
        """
        if like is None:
            return Binary(1.0 * (latent > np.median(latent)))
        classes, sizes = np.unique(like.values, return_counts=True)
        if len(classes) == 2:
            return Binary(classes_like(latent, 1.0 * (like.values == classes[1])))
        largest = classes[sizes.argmax()]
        values, outside = np.full(len(latent), largest), classes_like(latent, like.values != largest)
        values[outside] = rng.permutation(like.values[like.values != largest])
        return cls(values, levels=like.levels)


class Binary(_Classes):
    """Two classes, of which the event is coded 1."""

    kind = "binary"
    two_classes = True
    simulated_as = "logistic"

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Refuse a third value, which is taken to be the rarest.

        The event is the later class of an ordered column. Of other labels, it is the one that its name
        shows to be so, such as `case` or `yes`, or else a factor's later level.
        """
        codes, levels = column.classes()
        rare = np.argsort(-np.bincount(codes), kind="stable")[2:]
        column.refuse(
            np.isin(codes, rare),
            f"is a third value of a binary response ({listing(levels)}). Correct it, or declare it "
            "categorical.",
        )
        if not column.ordered:
            order = event_last(levels) or (natural_order(levels) if levels == sorted(levels) else None)
            if order == levels[::-1]:
                codes, levels = 1 - codes, levels[::-1]
        return cls(codes.astype(float), levels=levels)

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """Which class a positive effect favours."""
        return [f"direction + is towards {facts['levels'][1]}"]

    @staticmethod
    def direction(facts: Mapping[str, Any], rising: bool) -> str:
        """The class that the effect favours."""
        return f"towards {facts['levels'][int(rising)]}"

    @classmethod
    def draw(cls, predictor: Array, rng: np.random.Generator) -> Self:
        """With the predictor as the log-odds."""
        from scipy.special import expit

        return cls((rng.random(len(predictor)) < expit(predictor)).astype(np.int64))


class Categorical(_Classes):
    """Classes with no order, coded from 0."""

    kind = "categorical"
    directed = False
    linear = True
    estimators = ("classifier",)

    @classmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Refuse more classes than half the rows, or than the limit."""
        codes, levels = column.classes()
        column.refuse(
            len(levels) > max(3, len(codes) / 2),
            f"is one of {len(levels):,} classes in {len(codes):,} rows, too many to learn. Merge "
            "the rare ones, or declare the response continuous if these are measurements.",
        )
        column.refuse(
            len(levels) > MOST_CLASSES,
            f"is one of {len(levels):,} classes, and the limit is {MOST_CLASSES}. Merge the rare ones, or "
            "declare the response continuous if these are measurements.",
        )
        return cls(codes, levels=levels)

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """The classes."""
        return [f"classes {listing(facts['levels'])}"]

    def targets(self) -> Array:
        """An indicator for each class."""
        return (self.values[:, None] == np.arange(int(self.values.max()) + 1)).astype(np.float64)

    def contrasts(self) -> Array:
        """The indicators of all the classes that occur, but the first."""
        return super().contrasts()[:, 1:]

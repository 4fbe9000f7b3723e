"""What every kind of response provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.losses import Loss

# With so many, logistic and Cox regressions are seldom far wrong (Vittinghoff and McCulloch 2007).
EVENTS_PER_FEATURE = 5


def classes_like(latent: Array, values: Array) -> Array:
    """The `values`, dealt to the rows in the order of the `latent` numbers."""
    ranks = np.argsort(np.argsort(latent, kind="stable"))
    return np.sort(values)[ranks * len(values) // len(latent)]


class ResponseColumn(Protocol):
    """A column of the data on the rows that have a response, which can point at a cell that is wrong."""

    @property
    def name(self) -> str:
        """What the data call it."""

    @property
    def ordered(self) -> bool:
        """Whether the data give its classes an order, as numbers and ordered categories have."""

    def numbers(self, purpose: str) -> Array:
        """The cells as numbers. Text is refused, with the words that `purpose` needs numbers."""

    def classes(self) -> tuple[Array, list[str]]:
        """Each row's class, counted from 0, and the classes' names in their sorted order."""

    def equals(self, text: str) -> Array:
        """The mask of the cells that a model would write as `text`."""

    def refuse(self, wrong: Array | bool, cause: str) -> None:
        """If any row is `wrong`, raise a `DataError` with the first one's place and value, and a `cause`."""


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """A response over the rows that have one.

    Attributes
    ----------
    values : ndarray of shape (rows,)
        Numbers, counts, class codes or times.
    event : ndarray of shape (rows,), optional
        For times only: 1 where the event was seen, and 0 where the time is censored.
    levels : list of str, optional
        The names of the classes, if it has any.
    unit : float
        What 1 of the `values` is in the data. It is 1 unless they were too large or small to compute with.
    kind : str
        The name by which a model declares it.
    other_columns : tuple of str
        The keys by which a model names further columns, in brackets after that name.
    columns : int
        How many columns it must have. So the first `columns - 1` of those keys are required.
    settings : tuple of pairs
        The other keys in those brackets, each with what it takes: `str`, `list`, or a tuple of choices.
    model : str
        What its likelihood assumes.
    regression : str
        What a paper calls that likelihood's fit.
    unless_additive : tuple of str
        What is left of that where the tests do without effects that add up.
    labels : bool
        Whether its cells are names of classes, so that text is not read as numbers.
    ranked : bool
        Whether its classes have an order, which the data's own categories may give.
    two_classes : bool
        Whether it has exactly two, so that a third spelling can only be a missing cell.
    directed : bool
        Whether it can be said to rise, so that an effect has a sign.
    gaussian_noise : bool
        Whether it can be a sum of effects and Gaussian noise, on which the guarantee under `any` rests.
    linear : bool
        Whether a linear fit of its `targets` suits it. If not, `mlr` fits its working response.
    skewed : bool
        Whether its `targets` are too skewed to stand for it under `any`, which then takes its working
        response.
    estimators : tuple of str
        The kinds of scikit-learn estimator that can fit it: "regressor", "classifier", both or neither.
    scale : str
        What its effects are: differences, or some ratio.
    ratio : bool
        Whether its regression gives the logarithms of the effects.
    simulated_as : str or None
        The name under which `simulate` draws it, if it can.
    """

    values: Array
    event: Array | None = None
    levels: list[str] | None = field(default=None, kw_only=True)
    unit: float = field(default=1.0, kw_only=True)

    kind: ClassVar[str]
    other_columns: ClassVar[tuple[str, ...]] = ()
    settings: ClassVar[tuple[tuple[str, Any], ...]] = ()
    model: ClassVar[str]
    regression: ClassVar[str] = "regression"
    unless_additive: ClassVar[tuple[str, ...]] = ()
    columns: ClassVar[int] = 1
    labels: ClassVar[bool] = False
    ranked: ClassVar[bool] = False
    two_classes: ClassVar[bool] = False
    directed: ClassVar[bool] = True
    gaussian_noise: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    skewed: ClassVar[bool] = False
    estimators: ClassVar[tuple[str, ...]] = ("regressor", "classifier")
    scale: ClassVar[str]
    ratio: ClassVar[bool] = True
    simulated_as: ClassVar[str | None] = None

    # From the data, and to the output.

    @classmethod
    @abstractmethod
    def read(
        cls, column: ResponseColumn, others: Mapping[str, ResponseColumn], settings: Mapping[str, Any]
    ) -> Self:
        """Check the cells of its `column` and of the `others` that the model names, under its `settings`."""

    def amounts(self) -> list[Array]:
        """The scales on which a row must stand out to be wild. Classes and ranks have none."""
        return []

    def rescaled(self) -> Self:
        """The response in a `unit` that suits the arithmetic, if it has a unit."""
        return self

    def facts(self) -> dict[str, Any]:
        """What a run's record keeps of it, beside its name and kind."""
        return {"levels": self.levels}

    @staticmethod
    def details(facts: Mapping[str, Any]) -> list[str]:
        """Phrases that help to read a result, from the record's `facts`."""
        return []

    @staticmethod
    def direction(facts: Mapping[str, Any], rising: bool) -> str:
        """What it means that an effect is positive, or negative."""
        return "higher" if rising else "lower"

    @staticmethod
    @abstractmethod
    def quantity(facts: Mapping[str, Any]) -> str:
        """What an effect is, as a phrase."""

    # For the fits.

    @abstractmethod
    def loss(self) -> Loss:
        """Its likelihood as the statistics take it: with no weights, and no parameter of shape."""

    @property
    def rows(self) -> int:
        """How many rows of data it holds the information of."""
        return len(self.values)

    def targets(self) -> Array:
        """(rows, k) numbers that stand for it in a linear fit."""
        return np.array(self.values, dtype=np.float64).reshape(len(self.values), -1)

    def contrasts(self) -> Array:
        """The `targets` that vary, without any that the others fix."""
        targets = self.targets()
        return targets[:, np.ptp(targets, axis=0) > 0]

    def fold_strata(self) -> Array:
        """A label for each row, such that every fold of a cross-validation should get its share of each."""
        return np.zeros(len(self.values))

    # For the effects, and for the tests under `any`.

    @abstractmethod
    def likelihoods(self, weights: Array | float) -> list[Likelihood]:
        """Its likelihood with these sampling `weights`, or one for each of its `contrast_names`."""

    def most_features(self) -> float:
        """How many its regression can bear. Here a row with an event, or a count above 0, is one event."""
        return np.count_nonzero(self.values if self.event is None else self.event) / EVENTS_PER_FEATURE

    def contrast_names(self) -> list[str]:
        """What tells apart the effects of one column, as words to put after its name."""
        return [""]

    def on(self, rows: Array) -> Self:
        """The response on some of its rows."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    # For planted signals.

    @classmethod
    @abstractmethod
    def from_latent(cls, latent: Array, rng: np.random.Generator, like: Response | None = None) -> Response:
        """A response of this kind that rises with a `latent` number of variance 1, for `calibrate`.

        It has the share of events of a real one that it is `like`.
        """

    @classmethod
    def draw(cls, predictor: Array, rng: np.random.Generator) -> Self:
        """A response from the model of this linear `predictor`, if the kind has a `simulated_as`."""
        raise NotImplementedError(f"A {cls.kind} response is not simulated.")

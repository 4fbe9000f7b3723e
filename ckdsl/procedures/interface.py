"""What a procedure does. The driver and the methods know procedures by this page alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from ckdsl.compiler.choices import Genotypes
from ckdsl.compiler.driver import PlanScorer
from ckdsl.compiler.layout import Layout
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.design.terms import Variable
from ckdsl.diagnostics.misfits import Departure
from ckdsl.inference.statistics import Importance
from ckdsl.language.spec import SelectOptions, Spec
from ckdsl.procedures.guarantee import Contradiction
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Response

if TYPE_CHECKING:
    import pandas as pd

    from ckdsl.study.binding import Inputs
    from ckdsl.study.study import Study

StudyType = TypeVar("StudyType", bound="Study")
PlanType = TypeVar("PlanType", bound=Planned)

# What `require_model` says of each thing that only a declared model has.
NO_STATISTIC = "Under 'any' the covariates have no model, and so no statistic."
NO_MATRIX = (
    "Under 'any' there is no knockoff matrix: the filter works on the features' Gram matrix. Use 'run' or "
    "'pvalues', or declare a family."
)
NO_LAW = "'any' has no law to draw from. Use 'ckdsl calibrate', which plants signals on your own covariates."


@dataclass(frozen=True)
class Draw:
    """The statistic of one draw of knockoffs, and for each covariate how that draw went.

    `correlation` is the covariate's with its knockoff. It was copied in some fold if it is `collinear` with
    other columns, or if its block had `too_few_rows` that are complete.
    """

    importance: Importance
    correlation: Array
    collinear: Array
    too_few_rows: Array


class KnockoffStatistics(Protocol):
    """All that W needs but the response. It can be sent to a worker."""

    def draws(
        self, response: Response, options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[Draw]:
        """Make as many draws of the knockoffs as the `options` say, and compute the statistic of each."""


class SharedKnockoffs(Protocol):
    """The same for several responses, whose statistics have to come from one draw if they are to be added."""

    @property
    def serves_each(self) -> bool:
        """Whether those are also the statistics of each response's own selection."""

    def shared_draws(
        self, responses: Sequence[Response], options: SelectOptions, seed: int, workers: Workers
    ) -> Iterator[list[Draw]]:
        """For each draw of the knockoffs, the statistic of each response."""


@dataclass(frozen=True)
class TestOptions:
    """How to test.

    Attributes
    ----------
    residual : {"lasso", "marginal"}
        What a unit of a declared model is tested against.
    permutations : int or None
        The most for a discrete unit. By default there are enough for a lone signal to pass.
    level : float
        The level of the rule that will select by the p-values, which sets how finely they are resolved.
    bonferroni : bool
        Whether that rule is Bonferroni's, which reads only the smallest p-values, and not a step-up.
    """

    residual: str = "lasso"
    permutations: int | None = None
    level: float = 0.1
    bonferroni: bool = False


@dataclass(frozen=True)
class Adaptations:
    """What tests found in the residuals, and allowed for. The effects follow the first two.

    Attributes
    ----------
    robust : bool
        Whether they took their variances from the residuals.
    curved : list of str
        The columns that they gave curves.
    flexible : bool
        Whether they allowed for interactions, steps and a curved link.
    changing : list of str
        The columns whose hazards are not proportional, and within whose strata the others were tested.
    """

    robust: bool = False
    curved: list[str] = field(default_factory=list)
    flexible: bool = False
    changing: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class UnitTests:
    """Each unit's conditional test.

    Attributes
    ----------
    p_values, testable, direction, lead : ndarray of shape (units,)
        The p-value, which is 1 if the unit cannot be tested, the sign of its effect, and its strongest
        column.
    residual : str or None
        What the units were tested against, where there is a choice.
    calibrated : callable or None
        Gives the mask of the units that an exact step-up selects at a false discovery rate, if there is one.
    approximations, warnings : tuple of str
        Why the p-values are not exact, and what else the user should know.
    contradictions, waived, instead : tuple
        What the tests saw against the assumptions, those that they did without, and the weaker ones they
        need.
    adaptations : Adaptations
        What they found in the residuals and allowed for.
    columns, notes
        Further columns for the table of the units, and notes on how the tests were made.
    scores : PoolableScores or None
        What a test across responses needs of these, if that was wanted and they have it.
    """

    p_values: Array
    testable: Array
    direction: Array
    lead: Array
    residual: str | None = None
    calibrated: Callable[[float], Array] | None = None
    approximations: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    contradictions: tuple[Contradiction, ...] = ()
    waived: tuple[str, ...] = ()
    instead: tuple[str, ...] = ()
    adaptations: Adaptations = field(default_factory=Adaptations)
    columns: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    scores: PoolableScores | None = None


@dataclass(frozen=True)
class Wanted:
    """The units whose tests are `deciding`, and those that are `settled` and need only a rough p-value.

    The scores of the `pooled` units are wanted for a test across responses.
    """

    deciding: Array
    settled: Array
    pooled: Array | None = None

    @property
    def tested(self) -> Array:
        """All that are to have a p-value."""
        return np.union1d(self.deciding, self.settled)


class PoolableScores(Protocol):
    """The scores of one response's units."""

    @property
    def approximations(self) -> tuple[str, ...]:
        """Why a test that pools them is not exact, if it is not."""

    def pooled(self, each: Sequence[Any], alone: Array, wanted: Wanted, seed: int, workers: Workers) -> Array:
        """Each `wanted` unit's p-value from the scores of `each` response, and otherwise NaN.

        A unit may be passed over where that could not improve on the p-value that it has `alone`.
        """


class ConditionalTests(Protocol):
    """All that the p-values need but the response. It can be sent to a worker."""

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test each unit given all the others. If only some are `wanted`, the rest may go untested."""


@dataclass(frozen=True)
class FitCheck:
    """How well the procedure's assumptions fit the data.

    Attributes
    ----------
    departures : list of Departure
        One for each kind of misfit that was measured, with a p-value that allows for them all.
    copies : int
        The number of exchangeable copies behind those p-values, or 0 if they are bounds.
    exact : bool
        Whether nothing of the model was estimated from these rows.
    movable : bool
        Whether any column had room to move, so that the test could have rejected.
    screened : bool
        Whether only a screen ran, which lists no departure unless it is plain.
    assumptions : list of str
        What the guarantee of a run would assume.
    statistic : list of dict
        The description of each part's sufficient statistic.
    evaluate : callable
        Gives that statistic's value, which is large for some models.
    thin, notes, warnings : list of str
        Strata with few rows, and what else the user should know.
    """

    departures: list[Departure]
    copies: int
    assumptions: list[str]
    evaluate: Callable[[], pd.Series]
    exact: bool = True
    movable: bool = True
    screened: bool = False
    statistic: list[dict[str, Any]] = field(default_factory=list)
    thin: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Signal:
    """A covariate on the labeled rows: numbers with NaN where missing, or if `labels`, codes with -1."""

    values: Array
    labels: bool


class Procedure(ABC, Generic[StudyType, PlanType]):
    """One way to a guarantee, bound to a study. It issues no warning, but returns them with its results."""

    calibrates: ClassVar[bool]
    """Whether its tests come with a step-up rule that is exact under their dependence."""
    checks_response: ClassVar[bool] = True
    """Whether its check is of the response, and not of the covariates."""

    def __init__(self, study: StudyType) -> None:
        self.study = study

    @cached_property
    def each(self) -> list[Self]:
        """The procedure of each response by itself. Where there are several, this one stands for them all."""
        return list(map(self._sister, self.study.each())) if self.study.sisters else [self]

    def _sister(self, study: StudyType) -> Self:
        """The procedure of one of its responses, which may share its work."""
        return type(self)(study)

    def at_width(self, width: float) -> Self:
        """The same procedure on the same data, with the model's windows of this width as its units."""
        return type(self)(replace(self.study, layout=self.study.layout.at_width(width)))

    def holding(self, twins: float) -> Self:
        """The same procedure on the same data, in which markers with such `twins` stay in place."""
        return type(self)(replace(self.study, layout=self.study.layout.holding(twins))) if twins else self

    @classmethod
    @abstractmethod
    def bind(cls, spec: Spec, inputs: Inputs, layout: Layout | None = None) -> Self:
        """Read the data. With an earlier plan's `layout`, the columns, graphs and groups are that one's."""

    @classmethod
    @abstractmethod
    def lay_out(cls, spec: Spec) -> Layout:
        """The layout without data, for which the model has to name its columns."""

    @classmethod
    @abstractmethod
    def plan_for_rows(cls, spec: Spec, layout: Layout, rows: int, copies: int) -> PlanType:
        """Plan from a number of rows alone: for so many `copies`, or with none, for tests."""

    @abstractmethod
    def plan_knockoffs(
        self, copies: int, earlier: PlanType | None = None, scorer: PlanScorer | None = None
    ) -> PlanType:
        """Plan so many simultaneous knockoffs.

        An `earlier` plan is kept if it suits this study. A `scorer` chooses among candidates, in place of a
        trial.
        """

    @abstractmethod
    def plan_tests(self) -> PlanType:
        """Plan each unit's conditional test."""

    @abstractmethod
    def allows_copies(self, copies: int) -> bool:
        """Whether so many copies could be planned, and would cost no column what one copy gives it."""

    def markers(self) -> Genotypes | None:
        """The covariates as genotypes, if they are."""
        return None

    @abstractmethod
    def knockoffs(self, plan: PlanType) -> KnockoffStatistics:
        """Prepare to carry out a plan of knockoffs."""

    def plan_shared_knockoffs(self, plans: Sequence[PlanType]) -> PlanType | None:
        """The plan of the knockoffs that all the responses share, if those of their own `plans` are not."""
        return None

    def shared_knockoffs(self, plan: PlanType) -> SharedKnockoffs:
        """Prepare to carry out a plan of knockoffs for several responses."""
        raise NotImplementedError(f"{type(self).__name__} has no knockoffs.")

    @abstractmethod
    def tests(self, plan: PlanType, options: TestOptions) -> ConditionalTests:
        """Prepare to carry out a plan of tests."""

    @abstractmethod
    def screen(self, plan: PlanType, response: Response | None) -> list[Departure]:
        """Look quickly for what plainly contradicts the plan's assumptions."""

    def estimated(self) -> Array:
        """The mask of the covariates whose model was partly estimated, so that a misfit is to be expected."""
        return np.zeros(len(self.study.layout.units.of), bool)

    def response_screen(self, plan: PlanType) -> Callable[[Response], list[Departure]] | None:
        """The part of the screen that looks at a response, if any. It can go to a worker."""
        return None

    def approximations_for(self, kind: type[Response]) -> list[str]:
        """Why the guarantee is only approximate for this kind of response, if it is."""
        return []

    @abstractmethod
    def check(self, seed: int, copies: int, workers: Workers) -> FitCheck:
        """Test the assumptions against so many exchangeable copies of the data."""

    @abstractmethod
    def signal(self, covariate: int) -> Signal:
        """A covariate as a planted response may depend on it."""

    @abstractmethod
    def regressor(self, covariate: int) -> pd.Series:
        """A covariate on the labeled rows, for the fit of its effect: numbers in its own units, or labels."""

    def variable(self, covariate: int) -> Variable:
        """That `regressor` as a measurement or a factor."""
        return Variable.of(self.regressor(covariate))

    @classmethod
    @abstractmethod
    def require_model(cls, spec: Spec, refusal: str) -> None:
        """Raise a `ModelError` with the `refusal` if the covariates have no model."""

"""The guarantee as a typed record: what it rests on, what it assumes, and its grade."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Literal

from ckdsl.language.spec import CONDITIONAL

MODEL_HOLDS = "The rows are independent draws from one distribution, of the form that the model declares."
MODEL_HOLDS_WITHIN = (
    "Given its cluster or family, each row's covariates are an independent draw, of the form that the model "
    "declares."
)
_OTHERWISE_FIXED = "Apart from what the planted signals changed, the model was not revised on these rows."
FIXED_BEFOREHAND = "The model was not revised after looking at these rows."
COMPONENTS = "The components were found from the covariates themselves, so the guarantee is approximate."


class Grade(StrEnum):
    """How far a guarantee can be trusted."""

    EXACT = "exact"
    """It holds at any number of rows, and nothing was seen against its assumptions."""
    APPROXIMATE = "approximate"
    """The method is not exact by construction, and nothing that was seen is known to raise its error rate."""
    CONTRADICTED = "contradicted"
    """The data speak against one of its assumptions."""


@dataclass(frozen=True)
class Contradiction:
    """What the data show against an assumption: its `kind`, and a `text` that ends with what to do."""

    kind: str
    text: str


@dataclass(frozen=True)
class Guarantee:
    """What is promised of an analysis. Each phase that learns something returns a new one.

    Attributes
    ----------
    rests_on : {"covariates", "response"}
        What has a model.
    conditions : tuple of str
        What this analysis assumes, beyond that a declared model holds and was fixed beforehand.
    approximations : tuple of str
        The reasons why the method is not exact by construction.
    contradictions : tuple of Contradiction
        What the data show against the assumptions.
    planted : dict or None
        What planted signals showed of the misfit of an estimated structure, if there was one.
    question : str
        The question whose false selections it bounds.
    responses : tuple of str
        The responses, if it is for the selection of what matters for any of several.
    clustered : bool
        Whether a declared model is for the rows within clusters or families.
    """

    rests_on: Literal["covariates", "response"]
    conditions: tuple[str, ...]
    approximations: tuple[str, ...] = ()
    contradictions: tuple[Contradiction, ...] = ()
    planted: dict[str, Any] | None = None
    question: str = CONDITIONAL
    responses: tuple[str, ...] = ()
    clustered: bool = False

    @property
    def grade(self) -> Grade:
        """A contradiction outweighs an approximation."""
        if self.contradictions:
            return Grade.CONTRADICTED
        return Grade.APPROXIMATE if self.approximations else Grade.EXACT

    @property
    def assumptions(self) -> list[str]:
        """All that it assumes."""
        model = [MODEL_HOLDS_WITHIN if self.clustered else MODEL_HOLDS] * (self.rests_on == "covariates")
        revised = self.planted is not None and self.planted["revision"] is not None
        return [*model, *self.conditions, _OTHERWISE_FIXED if revised else FIXED_BEFOREHAND]

    @property
    def caveats(self) -> list[str]:
        """All the reasons why it is not exact."""
        return [*self.approximations, *(contradiction.text for contradiction in self.contradictions)]

    def approximate(self, reasons: Iterable[str]) -> Guarantee:
        """A copy with more reasons why it is approximate."""
        return replace(self, approximations=tuple(dict.fromkeys([*self.approximations, *reasons])))

    def contradicted(self, contradictions: Iterable[Contradiction]) -> Guarantee:
        """A copy with more that the data show against it."""
        return replace(self, contradictions=tuple(dict.fromkeys([*self.contradictions, *contradictions])))

    def without(self, waived: Collection[str], instead: Collection[str]) -> Guarantee:
        """A copy without conditions that turned out not to be needed, and with the weaker ones `instead`."""
        return replace(self, conditions=(*instead, *(text for text in self.conditions if text not in waived)))

    def to_dict(self) -> dict[str, Any]:
        """As the results and their JSON have it."""
        return {
            "grade": self.grade.value,
            "exact": self.grade is Grade.EXACT,
            "rests_on": self.rests_on,
            "assumptions": self.assumptions,
            "conditions": list(self.conditions),
            "caveats": self.caveats,
            "approximations": list(self.approximations),
            "contradicted": [contradiction.kind for contradiction in self.contradictions],
            "planted": self.planted,
            "question": self.question,
        } | ({"responses": list(self.responses)} if self.responses else {})

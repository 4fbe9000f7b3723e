"""What the guarantee under `any` assumes, as planned and after the tests have allowed for what they found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ckdsl.compiler.layout import Layout
from ckdsl.design.basis import AdditiveBasis, Flexibility
from ckdsl.design.splines import FREEDOM
from ckdsl.errors import listing
from ckdsl.language.spec import RowsSpec, Spec
from ckdsl.procedures.interface import Adaptations
from ckdsl.responses import Continuous, Response
from ckdsl.study.additive import AdditiveStudy

NO_INTERACTIONS = "No columns interact."
_CAPTURED = "The flexible fits capture what lies beyond that sum, in the response or in each tested column."
_WITHIN_STRATA = "The hazards are proportional within the strata. Censoring is independent."


@dataclass(frozen=True)
class AdditiveModel:
    """The `flexibility` of the features, and the confounders that have `curves` and `lines`.

    The `rows` statements make the `row_conditions`. They are `plain` if they have no dependence or weights.
    """

    flexibility: Flexibility
    curves: list[str]
    lines: list[str]
    rows: list[str]
    plain: bool

    @classmethod
    def stated(
        cls, spec: Spec, layout: Layout, flexibility: Flexibility, numbers: Sequence[str]
    ) -> AdditiveModel:
        """That of a model in which these confounders are `numbers`."""
        smooth = spec.parts[0].effects == "smooth"
        curves = [name for name in numbers if smooth or name in layout.columns.smooth]
        lines = [name for name in numbers if name not in curves]
        plain = not (spec.rows.dependence or spec.rows.weight)
        return cls(flexibility, curves, lines, list(row_conditions(spec.rows)), plain)

    @classmethod
    def of(cls, study: AdditiveStudy, basis: AdditiveBasis) -> AdditiveModel:
        """That of a study. A time whose seasons or shocks are allowed for has more than its curve."""
        time = study.spec.rows.time
        freer = time.text if time and study.time_features else None
        numbers = [name for name in basis.measurements if name != freer]
        return cls.stated(study.spec, study.layout, basis.flexibility, numbers)

    def conditions(self, fitted: type[Response] | None, found: Adaptations | None = None) -> tuple[str, ...]:
        """What is assumed of this kind of response, if that is known, beyond what the tests `found`."""
        found = found or Adaptations()
        return (*self._of_mean(fitted, found), *self._of_noise(fitted, found), *self.rows)

    def _of_mean(self, fitted: type[Response] | None, found: Adaptations) -> Iterator[str]:
        subject = "linear predictor" if fitted and not fitted.gaussian_noise else "response"
        start = "The fit starts from" if found.flexible else f"The {subject} is"
        others = f" (but {shape_of(FREEDOM)} for {listing(found.curved)})" if found.curved else ""
        yield (
            f"{start} a sum of one effect for each column: {shape_of(self.flexibility.freedom)} for a "
            f"number{others}, and a value for each label or missing cell."
        )
        yield _CAPTURED if found.flexible else NO_INTERACTIONS
        for names, freedom in ((self.curves, self.flexibility.confounder_freedom), (self.lines, 1)):
            if not found.flexible and (kept := [name for name in names if name not in found.curved]):
                yield f"The effect of {listing(kept)} is {shape_of(freedom)}."

    def _of_noise(self, fitted: type[Response] | None, found: Adaptations) -> Iterator[str]:
        likelihood = fitted is not None and not fitted.gaussian_noise
        if found.changing:
            yield _WITHIN_STRATA
        elif fitted and likelihood:
            yield from fitted.unless_additive if found.flexible else [fitted.model]
        if self.plain:
            yield "The rows are independent." if likelihood or found.robust else Continuous.model


def row_conditions(rows: RowsSpec) -> Iterator[str]:
    """What the `rows` statements assume."""
    labels = " or ".join(word.text for word in rows.clusters) or ("family" if rows.related else "")
    if rows.serial:
        yield "Rows that are far apart in time are about independent" + (
            f", and so are those of another {labels}." if labels else "."
        )
    elif labels:
        stratum = f" of one {rows.within.text}" if rows.within else ""
        yield f"Rows that share no {labels}{stratum} are independent."
    elif rows.weight:
        yield "The rows are independent."
    if rows.matched:
        yield f"Each {rows.matched.text} has a baseline of its own, and they all share the effects."
    if rows.weight:
        yield f"Each row stands for a part of the population in proportion to its {rows.weight.text}."


def shape_of(freedom: int) -> str:
    """What to call a spline of this `freedom`."""
    return "a straight line" if freedom == 1 else f"a smooth curve ({freedom} degrees of freedom)"

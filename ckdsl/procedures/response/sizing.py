"""How many features each column gets: what the rows, the events and the clusters can bear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from ckdsl.compute import memory, threads
from ckdsl.design.basis import AdditiveBasis, Flexibility
from ckdsl.design.gaps import PredictedGaps, predicted_gaps
from ckdsl.design.splines import FREEDOM
from ckdsl.design.terms import MOST_FREEDOM, MOST_LEVELS, Variable
from ckdsl.errors import PlanError, count
from ckdsl.language.spec import PartSpec
from ckdsl.study.additive import AdditiveStudy
from ckdsl.study.rows import constant_within

# From the most that is usual to the least that is of use.
FLEXIBILITIES = tuple(
    Flexibility(freedom, levels)
    for freedom, levels in ((4, MOST_LEVELS), (4, 10), (3, 8), (2, 5), (1, 3), (1, 2))
)
# What a spline misses of a sharp effect, a correlated null could pick up. So splines get more freedom if
# there are this many times the rows that it needs, and the features with their copies stay few enough to
# be quick.
_AMPLE = Flexibility(MOST_FREEDOM, MOST_LEVELS)
_SPARE_ROWS, _MOST_AMPLE_COLUMNS = 1.4, 3_000
# Tests need a fifth of the rows to measure the noise. With half of them they have much more power.
LEAST_ROWS_PER_TEST, USUAL_ROWS_PER_TEST = 1.25, 2.0
# A likelihood's tests go wrong before it runs out of events, so curves need events for twice the features.
_SPARE_EVENTS = 2
# A column that is constant within clusters has only the clusters to go by, and a series has less information
# than its rows. So a feature needs this many of them, where one or two independent rows would do.
_CLUSTERS_PER_FEATURE, _SERIAL_ROWS_PER_FEATURE = 6, 8
# A curve that is left out can pass its effect to a null, so one bend is kept up to this many times the
# features that are informed.
_LAST_BEND = 7
# Among independent rows the tests look for the curves that they lack. So there that bend is kept only with
# this many rows for each feature, where it costs the tests under a twentieth of their information.
_ROWS_FOR_LAST_BEND = 15
# Among many labels the curves of a few numbers cost next to nothing, so this many times the lines is allowed.
_FEW_MORE = 1.2


class Sizing:
    """The features of a `study`, as many as each number of rows for a feature allows.

    Tests and knockoffs differ only in that number. Both allow for the same gaps, and are held to what the
    events and the clusters can inform.
    """

    def __init__(self, study: AdditiveStudy) -> None:
        self._study, self._variables = study, _informed_by_clusters(study)
        self._choices = [each if study.smooth else Flexibility(1, each.levels) for each in FLEXIBILITIES]
        self._bases: dict[Flexibility, AdditiveBasis] = {}

    def for_sister(self, study: AdditiveStudy) -> Sizing:
        """That of another response of the same rows and columns. They share whatever features both have."""
        sister = Sizing(study)
        vars(sister).update(gaps=self.gaps, _bases=self._bases)
        return sister

    @cached_property
    def gaps(self) -> PredictedGaps:
        """What is predicted of the gaps. It gets its share of the rows that the fewest features leave."""
        study, least = self._study, self._choices[-1]
        taken = self._confounder_rows(least) + rows_needed(self._variables, least, LEAST_ROWS_PER_TEST)
        with threads.working(study.jobs):
            return predicted_gaps([*self._variables, *study.allowed_for.values()], study.labeled_rows - taken)

    def flexibility(self, rows_per_feature: float) -> Flexibility | None:
        """The most that leaves so many rows for every feature, and is informed. None if there is none."""
        allowed = self._allowed_by_rows(rows_per_feature)
        return None if allowed is None else self._informed(allowed)

    def rows_per_test(self) -> float:
        """The usual rows for each feature of the tests, or the least if only that allows curves."""
        usual = self._allowed_by_rows(USUAL_ROWS_PER_TEST)
        if usual is None or (self._study.smooth and usual.freedom == 1):
            return LEAST_ROWS_PER_TEST
        return USUAL_ROWS_PER_TEST

    def basis(self, rows_per_feature: float) -> AdditiveBasis:
        """The features at their `flexibility`, which are made once. It refuses too few rows or bytes."""
        study, flexibility = self._study, self.flexibility(rows_per_feature)
        if flexibility is None:
            raise too_few_rows(
                study.spec.parts[0],
                columns=len(self._variables),
                needed=self._rows(self._choices[-1], rows_per_feature),
                rows=study.labeled_rows,
                copies=rows_per_feature > 2,
                tests=self.flexibility(LEAST_ROWS_PER_TEST) is not None,
            )
        self._require_memory(flexibility, rows_per_feature)
        if flexibility not in self._bases:
            with threads.working(study.jobs):
                self._bases[flexibility] = AdditiveBasis(
                    self._variables,
                    study.layout.units.of,
                    study.allowed_for,
                    study.curved_confounders,
                    flexibility,
                    study.untested(flexibility, self.gaps.features),
                    None if study.design.sets is None else study.design.sets.codes,
                )
        return self._bases[flexibility]

    def _require_memory(self, flexibility: Flexibility, rows_per_feature: float) -> None:
        """For two runs of rows on each thread, the fits on what is allowed for, and a dozen Gram matrices."""
        study, width = self._study, feature_count(self._variables, flexibility)
        at_once = min(study.labeled_rows, 2 * study.jobs * threads.RUN) + self._rows(flexibility, 0)
        if (needed := 8 * width * (at_once + 12 * width * rows_per_feature**2)) > memory.available():
            raise PlanError(
                study.spec.parts[0].law.span.locate(
                    f"{count(width, 'feature')} need about {needed / 2**30:,.0f} GB of memory. "
                    "Use effects = linear, fewer copies or columns, or a declared model."
                )
            )

    def _allowed_by_rows(self, rows_per_feature: float) -> Flexibility | None:
        rows = self._study.labeled_rows
        copied = rows_per_feature * feature_count(self._variables, _AMPLE)
        spare = _SPARE_ROWS * self._rows(_AMPLE, rows_per_feature) <= rows
        if self._study.smooth and spare and copied <= _MOST_AMPLE_COLUMNS:
            return _AMPLE
        return next((each for each in self._choices if self._rows(each, rows_per_feature) <= rows), None)

    def _informed(self, allowed: Flexibility) -> Flexibility:
        """As much of what the rows have `allowed` as the events or a series can inform."""
        study = self._study
        response, design, most = study.outcome.usable, study.design, study.most_tested
        if response is not None and not response.gaussian_noise:
            most = min(most, design.most_features(response) / _SPARE_EVENTS)
        elif design.plain and most == math.inf:
            return allowed
        if design.times is not None and not design.clusters:
            most = min(most, study.labeled_rows / _SERIAL_ROWS_PER_FEATURE)
        affordable = (
            (study.labeled_rows - len(design.sets or ())) / _ROWS_FOR_LAST_BEND if design.plain else math.inf
        )
        with_last_bend, lines = min(_LAST_BEND * most, affordable), Flexibility(1, allowed.levels)
        few_more = _FEW_MORE * feature_count(self._variables, lines)
        for freedom in range(min(allowed.freedom, FREEDOM), 1, -1):
            curves = Flexibility(freedom, allowed.levels)
            informed = max(most, with_last_bend) if freedom == 2 else most
            if feature_count(self._variables, curves) <= max(informed, few_more):
                return curves
        return lines

    def _rows(self, flexibility: Flexibility, rows_per_feature: float) -> int:
        """The rows that are needed by the features and by all that is allowed for."""
        allowed_for = self._confounder_rows(flexibility) + self.gaps.features.shape[1]
        return allowed_for + rows_needed(self._variables, flexibility, rows_per_feature)

    def _confounder_rows(self, flexibility: Flexibility) -> int:
        """The dimensions that the intercept or the sets, the shared time and the confounders take."""
        rows = len(self._study.design.sets or [0]) + len(self._study.time_features)
        for name, variable in self._study.allowed_for.items():
            freedom = flexibility.confounder_freedom if name in self._study.curved_confounders else 1
            rows += rows_needed([variable], Flexibility(freedom, 1), 1)
        return rows


def rows_needed(variables: Sequence[Variable], flexibility: Flexibility, rows_per_feature: float) -> int:
    """At so many rows for each tested feature, and one for each level that is too rare to test."""
    return math.ceil(sum(variable.rows_needed(*flexibility, rows_per_feature) for variable in variables))


def feature_count(variables: Sequence[Variable], flexibility: Flexibility) -> int:
    """How many features are tested."""
    return rows_needed(variables, flexibility, 1) - rows_needed(variables, flexibility, 0)


def _informed_by_clusters(study: AdditiveStudy) -> list[Variable]:
    """The covariates. The numbers that are constant within clusters have the freedom that those can bear."""
    variables = list(study.variables)
    for codes in study.design.clusters.values():
        shared = [
            j
            for j, column in enumerate(variables)
            if column.numbers is not None and constant_within(column.numbers, codes)
        ]
        freedom = max(1, (int(codes.max()) + 1) // (_CLUSTERS_PER_FEATURE * max(len(shared), 1)))
        for j in shared:
            variables[j] = replace(variables[j], most_freedom=min(freedom, variables[j].most_freedom))
    return variables


def too_few_rows(
    part: PartSpec, *, columns: int, needed: int, rows: int, copies: bool, tests: bool
) -> PlanError:
    """The refusal of a table that is too wide, and whether fewer `copies` or `tests` might serve."""
    remedies = ["use method = tests"] if tests else []
    if copies:
        remedies.append("use fewer copies")
    remedy = ", ".join([*remedies, "test fewer columns"])
    return PlanError(
        part.law.span.locate(
            f"Under 'any', {count(columns, 'column')} need {needed:,} rows with a response, even "
            f"with straight lines, and there are {rows:,}. {remedy[0].upper()}{remedy[1:]}, "
            f"or declare a model such as gaussian(precision = tree)."
        )
    )

"""How many features the rows allow each column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compute import memory, threads
from ckdsl.design.basis import AdditiveBasis, Flexibility
from ckdsl.design.gaps import predicted_gaps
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
# With rows to spare and few features, splines get more freedom. What they miss of a sharp effect, a
# correlated null could pick up.
_AMPLE = Flexibility(MOST_FREEDOM, MOST_LEVELS)
_SPARE_ROWS, _MOST_AMPLE_COLUMNS = 1.4, 3_000
# Tests need a fifth of the rows to measure the noise. With half of them they have much more power.
LEAST_ROWS_PER_TEST, USUAL_ROWS_PER_TEST = 1.25, 2.0
# Curves are had if the events could bear twice the features. A column that is constant within clusters has
# only the clusters to go by, and a series has less information than its rows.
_SPARE_EVENTS, _CLUSTERS_PER_FEATURE, _SERIAL_ROWS_PER_FEATURE, _STRETCHED = 2, 6, 8, 7
_FEW_MORE = 1.2


def rows_needed(variables: Sequence[Variable], flexibility: Flexibility, rows_per_feature: float) -> int:
    """At so many rows for each tested feature, and one for each level that is too rare to test."""
    return int(np.ceil(sum(variable.rows_needed(*flexibility, rows_per_feature) for variable in variables)))


def feature_count(variables: Sequence[Variable], flexibility: Flexibility) -> int:
    """How many features are tested."""
    return rows_needed(variables, flexibility, 1) - rows_needed(variables, flexibility, 0)


def most_flexible(study: AdditiveStudy, rows_per_feature: float) -> Flexibility | None:
    """The most flexibility that leaves so many rows for every feature. None if even the least does not."""
    variables, rows = study.variables, study.labeled_rows
    for flexibility in _choices(study):
        if (
            _confounder_rows(study, flexibility) + rows_needed(variables, flexibility, rows_per_feature)
            <= rows
        ):
            break
    else:
        return None
    ample = rows_needed(variables, _AMPLE, rows_per_feature)
    roomy = (
        _SPARE_ROWS * (_confounder_rows(study, flexibility) + ample) <= rows
        and _confounder_rows(study, _AMPLE) + ample <= rows
        and ample - rows_needed(variables, _AMPLE, 0) <= _MOST_AMPLE_COLUMNS
    )
    return _AMPLE if roomy and study.smooth else flexibility


def rows_per_test(study: AdditiveStudy) -> float:
    """The usual rows for each feature of a selection by tests, or the least if only that allows curves."""
    usual = most_flexible(study, USUAL_ROWS_PER_TEST)
    if usual is None or (study.smooth and usual.freedom == 1):
        return LEAST_ROWS_PER_TEST
    return USUAL_ROWS_PER_TEST


def informed(study: AdditiveStudy, allowed: Flexibility) -> Flexibility:
    """At most the flexibility that the rows have `allowed`, and what the events or a series can inform."""
    response, design = study.outcome.usable, study.design
    if design.plain and (response is None or response.gaussian_noise):
        return allowed
    most = np.inf if response is None or response.gaussian_noise else response.most_features() / _SPARE_EVENTS
    if design.times is not None and not design.clusters:
        most = min(most, study.labeled_rows / _SERIAL_ROWS_PER_FEATURE)
    lines = Flexibility(1, allowed.levels)
    # Among many labels, the curves of a few numbers cost next to nothing.
    enough = max(most, _FEW_MORE * feature_count(study.variables, lines))
    for freedom in range(min(allowed.freedom, FREEDOM), 1, -1):
        curves = Flexibility(freedom, allowed.levels)
        # A curve that is left out can pass its effect to a null, so the last bend is kept the longest.
        if feature_count(study.variables, curves) <= max(enough, _STRETCHED * most * (freedom == 2)):
            return curves
    return lines


def informed_by_clusters(study: AdditiveStudy) -> list[Variable]:
    """The covariates.

    The numbers that are constant within clusters have only the freedom that those can bear.
    """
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


def largest_basis(
    study: AdditiveStudy, rows_per_feature: float, *, suited: bool
) -> tuple[AdditiveBasis, list[int]]:
    """The features at the most flexibility that the rows allow. It refuses too few rows or bytes.

    Those for `suited` tests are sized by the information too, and allow for what is predicted of the gaps. It
    also returns the covariates whose gaps those are.
    """
    variables, rows, part = study.variables, study.labeled_rows, study.spec.parts[0]
    flexibility = most_flexible(study, rows_per_feature)
    if flexibility is None:
        least = _choices(study)[-1]
        needed = _confounder_rows(study, least) + rows_needed(variables, least, rows_per_feature)
        raise too_few_rows(
            part,
            columns=len(variables),
            needed=needed,
            rows=rows,
            copies=rows_per_feature > 2,
            tests=not study.layout.columns.components
            and most_flexible(study, LEAST_ROWS_PER_TEST) is not None,
        )
    if suited:
        flexibility, variables = informed(study, flexibility), tuple(informed_by_clusters(study))
    width = feature_count(variables, flexibility)
    at_once = min(rows, 2 * study.jobs * threads.RUN)
    at_once += _confounder_rows(study, flexibility) + rows_needed(variables, flexibility, 0)
    if (needed_bytes := 8 * width * (at_once + 12 * width * rows_per_feature**2)) > memory.available():
        raise PlanError(
            part.law.span.locate(
                f"{count(width, 'feature')} need about {needed_bytes / 2**30:,.0f} GB of memory. "
                "Use effects = linear, fewer copies or columns, or a declared model."
            )
        )
    with threads.working(study.jobs):
        units = study.layout.units.of
        spare = rows - _confounder_rows(study, flexibility) - rows_needed(variables, flexibility, 1)
        gaps, filled = predicted_gaps(variables, study.allowed_for, spare // 4) if suited else (None, [])
        return AdditiveBasis(
            variables, units, study.allowed_for, study.curved_confounders, flexibility, gaps
        ), filled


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


def _choices(study: AdditiveStudy) -> list[Flexibility]:
    return [choice if study.smooth else Flexibility(1, choice.levels) for choice in FLEXIBILITIES]


def _confounder_rows(study: AdditiveStudy, flexibility: Flexibility) -> int:
    """The dimensions that the intercept and the confounders take."""
    rows = 1
    for name, variable in study.allowed_for.items():
        freedom = flexibility.confounder_freedom if name in study.curved_confounders else 1
        rows += rows_needed([variable], Flexibility(freedom, 1), 1)
    return rows

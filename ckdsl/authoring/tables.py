"""A first model for an ordinary table: `any`, where the rows allow it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ckdsl.authoring.counts import deep_counts, log_shares
from ckdsl.authoring.draft import Draft, listed, tested
from ckdsl.authoring.indicators import factors
from ckdsl.authoring.outcomes import for_outcomes
from ckdsl.authoring.survey import Survey
from ckdsl.authoring.wide import alike, fit_to_allow_for, for_wide
from ckdsl.compute.components import standard
from ckdsl.design.terms import Variable
from ckdsl.errors import count
from ckdsl.language.syntax import spell
from ckdsl.procedures.response.sizing import FLEXIBILITIES, USUAL_ROWS_PER_TEST, feature_count, rows_needed

# The features make a square matrix of at most this side.
_MOST_FEATURES = 3_000
# Numbers are grouped from this correlation.
_GROUPED_FROM = 0.9


def allows_any(survey: Survey, rows: int) -> bool:
    """Whether so many `rows` are enough to test all the columns under `any`."""
    if len(survey.cells) > min(_MOST_FEATURES, rows):
        return False
    columns = [Variable.of(series[survey.labeled]) for series in survey.cells.values()]
    return _additive(columns, rows) is not None


def for_table(survey: Survey, draft: Draft, rows: int, *, additive: bool) -> None:
    """Add the statements for an ordinary table: `any` if it is `additive`, or else a declared family."""
    shares = _for_counts(survey, draft)
    if not additive:
        for_wide(survey, draft, shares=shares)
        for_outcomes(survey, draft)
        return
    cells = survey.cells
    columns = [Variable.of(series[survey.labeled]) for series in cells.values()]
    draft.used.update(cells)
    law = _additive(columns, rows) or "any"
    if shares:
        law = f"{law[:-1]}, scale = shares)" if law.endswith(")") else f"{law}(scale = shares)"
    draft.say(
        f"The {count(len(cells), 'column')} to test. 'any' assumes nothing of them: the guarantee rests on "
        "the response being additive in them. To rest it on the covariates instead, declare their "
        "family, such as gaussian.",
        f"covariates {tested(list(cells), survey.left_out)} ~ {law}",
    )
    unusable = [name for name in survey.left_out if name not in survey.outcomes]
    testing = f"covariates {tested([*cells, *survey.outcomes], unusable)} ~ {law}"
    for_outcomes(survey, draft, None if shares else testing)
    numbers = [column.numbers for column in columns if column.numbers is not None]
    numbers = list(log_shares(np.column_stack(numbers)).T) if shares else numbers
    if sets := factors(cells):
        groups = (f"group {spell(name)} = {listed(members)}" for name, members in sets.items())
        draft.say("Each of these is one factor, spread over indicators.", *groups)
    elif len(numbers) > 1 and alike(standard(np.column_stack(numbers)), _GROUPED_FROM):
        draft.group_correlated(_GROUPED_FROM)


def _for_counts(survey: Survey, draft: Draft) -> bool:
    """Say whether the columns are counts of different depths. Any others are then only allowed for."""
    if (found := deep_counts(survey)) is None:
        return False
    names, ratio = found
    draft.say(
        "A guess: the columns are counts whose totals are an accident, as a depth of sequencing is. The "
        f"rows at the 90th percentile have {ratio:.1f} times the total of those at the 10th. So they are "
        "taken as shares. If the totals matter, remove 'scale = shares' below."
    )
    counts = set(names)
    others = fit_to_allow_for(survey, [name for name in survey.cells if name not in counts])
    draft.allow_for("given", others, "No such counts, so allowed for and not tested.")
    survey.claim(others)
    return True


def _additive(columns: Sequence[Variable], rows: int) -> str | None:
    """The law under which the columns can be tested on so many rows, if any.

    Curves come first, as they keep the guarantee. Half the rows are left to measure the noise.
    """
    for flexibility in FLEXIBILITIES[1:]:
        roomy = rows_needed(columns, flexibility, USUAL_ROWS_PER_TEST) < rows
        if roomy and feature_count(columns, flexibility) <= _MOST_FEATURES:
            most = next(
                choice for choice in FLEXIBILITIES if rows_needed(columns, choice, USUAL_ROWS_PER_TEST) < rows
            )
            if flexibility.freedom == 1 and any(column.numbers is not None for column in columns):
                return "any(effects = linear)"
            if most.freedom == flexibility.freedom or flexibility.freedom == 1:
                return "any"
    return None

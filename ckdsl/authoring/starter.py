"""A first model for some data files, with the reason for each choice in a comment."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ckdsl.authoring.draft import Draft
from ckdsl.authoring.kinds import for_responses, offer_responses
from ckdsl.authoring.markers import find_markers, for_markers
from ckdsl.authoring.outcomes import other_outcomes
from ckdsl.authoring.questions import for_treatment, offer_marginal
from ckdsl.authoring.rows import Rows, for_controls
from ckdsl.authoring.sisters import known_before
from ckdsl.authoring.survey import Survey
from ckdsl.authoring.tables import allows_any, for_table
from ckdsl.compute.warn import warn
from ckdsl.errors import DataError, ModelError, count, listing, printable
from ckdsl.language.formatter import format_source
from ckdsl.language.syntax import ModelText, spell

# From so many columns, some are likely to stand in for others, whatever the rows.
_MANY_COLUMNS = 100
_MOST_TRAITS = 30  # A longer list is not worth spelling out.


def starter(
    data: Any, response: str | Sequence[str] | None, folder: Path, treatment: str | None = None
) -> tuple[str, list[Any]]:
    """The text of a model that is to be kept in `folder`, and those of the `data` that are not its map."""
    survey = Survey(data, [response] if isinstance(response, str) else response or [], treatment)
    try:
        text = _model_for(survey, folder)
    except ModelError as problem:
        # It points into a draft, which the user has never seen.
        cause = re.sub(r"^<model>:\d+:\d+: ", "", str(problem).partition("\n")[0])
        raise DataError(f"No first model suits {survey.catalog.describe()}. {cause}") from None
    warn(survey.dataset.warnings)
    return text, survey.data


def _for_table(survey: Survey, draft: Draft) -> None:
    for one in survey.each:
        survey.leave_out(other_outcomes(one))
    rows = Rows(survey)
    # The columns have to be testable for the response that has the fewest rows.
    observations = int(
        rows.observations * min(one.labeled.sum() for one in survey.each) // max(survey.labeled.sum(), 1)
    )
    additive = allows_any(survey, observations)
    for_responses(survey, draft, additive=additive)
    offer_responses(survey, draft, [name for name in survey.outcomes if name in survey.sisters])
    for_controls(survey, draft)
    rows.write(draft, tests=additive)
    for_treatment(survey, draft, additive=additive)
    if not survey.cells:
        raise DataError(
            f"{survey.catalog.describe()} has no columns to test, apart from those of the response and the "
            f"design ({printable(listing([*survey.claimed, *survey.left_out], 12))})."
        )
    for_table(survey, draft, observations, additive=additive)
    if not additive or len(survey.cells) >= _MANY_COLUMNS:
        offer_marginal(survey, draft)


def _model_for(survey: Survey, folder: Path) -> str:
    draft = Draft()
    files = survey.catalog.describe()
    draft.say(f"A first model for {files} ({count(survey.dataset.rows, 'row')}).")
    if survey.key:
        named = "what each row is a measurement of" if survey.repeated else "each row"
        draft.say(
            f"The column that names {named}. Several files are joined on it.", f"id {spell(survey.key)}"
        )
    markers = find_markers(survey)
    for shares in [one.proportion for one in survey.each]:
        if shares and shares.sure:
            survey.claim([shares.column])
            survey.leave_out(shares.derived)
    if markers:
        for_responses(survey, draft, additive=False)
        for_controls(survey, draft)
        for_treatment(survey, draft, additive=False)
        for_markers(survey, markers, draft, folder)
        traits = [
            name for name, cells in survey.cells.items() if name not in draft.used and cells.dtype == float
        ]
        offer_responses(survey, draft, [name for name in traits if not known_before(name)][:_MOST_TRAITS])
    elif survey.cells:
        _for_table(survey, draft)
    else:
        raise DataError(f"{files} has no columns to test, apart from ids, free text and the response.")
    left_out = survey.unusable | {"other traits, perhaps": list(survey.cells), "about the rows": survey.aside}
    reasons = [
        f"{listing(unused, 12)} ({reason})"
        for reason, names in left_out.items()
        if (unused := [name for name in names if name not in draft.used])
    ]
    if reasons:
        draft.say(
            f"Left out: {'; '.join(reasons)}. To allow for a confounder, name it in a 'given' statement."
        )
    draft.say(
        "fdr is the share of false selections to allow. The compiler chooses how to select: 'ckdsl explain' "
        "says how and why, and 'ckdsl calibrate' measures the rate and the power on these covariates.",
        "select fdr = 0.1",
    )
    return format_source(ModelText("\n".join(draft.lines)))

"""A first model for some data files, with the reason for each choice in a comment."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ckdsl.authoring.draft import Draft
from ckdsl.authoring.kinds import for_response
from ckdsl.authoring.markers import find_markers, for_markers
from ckdsl.authoring.rows import for_rows
from ckdsl.authoring.survey import Survey
from ckdsl.authoring.tables import allows_any, for_table
from ckdsl.compute.warn import warn
from ckdsl.errors import DataError, ModelError, count, listing
from ckdsl.language.formatter import format_source
from ckdsl.language.syntax import ModelText, spell


def starter(data: Any, response: str | None, folder: Path) -> tuple[str, list[Any]]:
    """The text of a model that is to be kept in `folder`, and those of the `data` that are not its map."""
    survey = Survey(data, response)
    try:
        text = _model_for(survey, folder)
    except ModelError as problem:
        # It points into a draft, which the user has never seen.
        cause = re.sub(r"^<model>:\d+:\d+: ", "", str(problem).partition("\n")[0])
        raise DataError(f"No first model suits {survey.catalog.describe()}. {cause}") from None
    warn(survey.dataset.warnings)
    return text, survey.data


def _model_for(survey: Survey, folder: Path) -> str:
    draft = Draft()
    files = survey.catalog.describe()
    draft.say(f"A first model for {files} ({count(survey.dataset.rows, 'row')}).")
    if survey.key:
        draft.say(
            "The column that names each row. Several files are joined on it.", f"id {spell(survey.key)}"
        )
    markers = find_markers(survey)
    additive = not markers and allows_any(survey)
    for_response(survey, draft, additive=additive)
    if markers:
        for_markers(survey, markers, draft, folder)
    elif survey.cells:
        for_rows(survey, draft, tests=additive)
        for_table(survey, draft, additive=additive)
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

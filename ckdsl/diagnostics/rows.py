"""Ids that repeat, going by the columns' names. `dependent_rows` goes by the data."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import DataError
from ckdsl.study.rows import has_fractions

if TYPE_CHECKING:
    from ckdsl.study.study import Study

_WHO = "subject|subj|patient|participant|person|individual|animal|mouse|donor|respondent|customer|user"
_SUBJECT = re.compile(rf"({_WHO}) ?(id|no|nr|num|number|code|name)?|i?id|[ps]id|ptid|usubjid")
_ID = re.compile(r"(.* )?(f?id|identifier)|id .*|sample|family|household")
LEAST_IDS = 8  # A column of fewer values is taken for a factor, such as a grade, and not for ids.


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case."""
    return re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower().split()


def id_kind(name: str) -> str | None:
    """`subject` for a name such as patient_id, `id` for one such as clinic_id, and otherwise None."""
    words = " ".join(words_of(name))
    return "subject" if _SUBJECT.fullmatch(words) else "id" if _ID.fullmatch(words) else None


def repeated_subjects(study: Study) -> list[Departure]:
    """A departure if a column that is named as a subject's id repeats, and the model ignores that."""
    if study.spec.rows.dependence or study.spec.rows.pooled or study.design.sets:
        return []
    for name in (*study.left_out, *study.layout.columns.covariates):
        if name[-1:].isdigit() or id_kind(name) != "subject":
            continue
        with suppress(DataError):
            cells = study.dataset.column(name)
            if not has_fractions(cells) and LEAST_IDS <= (ids := cells.nunique()) < cells.count():
                size = f"{ids:,} values in {cells.count():,} rows"
                return [Departure.of_rows("repeated_id", 0.0, size, name)]
    return []

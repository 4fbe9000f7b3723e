"""The `rows` and `labels` statements of a first model."""

from __future__ import annotations

import re

import pandas as pd

from ckdsl.authoring.draft import Draft, listed
from ckdsl.authoring.survey import Survey
from ckdsl.diagnostics.rows import words_of
from ckdsl.diagnostics.structure import RowStructure, row_structure
from ckdsl.errors import count, listing
from ckdsl.language.syntax import spell

_SAMPLING = re.compile(
    r"(p|f|s|ip|ipt|pers(on)?|per|hh|samp(le|ling)?|survey|svy|final|fnl|design|pop|base|int|exam|asec)"
    r"(weights?|wgt|wght|wt|w)\d*|wt(mec|int|saf|ssall|ss|fa|finl).*|wgt\d*|wght|pwgtp|weights"
)
_MOST_GIVEN = 5  # A wide table can allow for only a few labels, as each level costs a row.
# Sampling weights are scaled to within this of 1, vary by this share of their mean, or take one value for so
# many rows, as strata do. Bodies' weights do none of these.
_NEAR_ONE, _VARIED, _ROWS_PER_VALUE = 0.02, 0.55, 100
_EITHER = ("w", "wt", "weight")


def for_rows(survey: Survey, draft: Draft, *, tests: bool) -> None:
    """Say how the rows arose, and which numbers are codes. Only `tests` can allow for a series or weights."""
    columns = {**survey.cells, **survey.repeating}
    if not survey.labeled.all():
        columns = {name: cells[survey.labeled].reset_index(drop=True) for name, cells in columns.items()}
    weight, doubtful = _weight(columns)
    dates = [name for name in columns if survey.dataset.is_time(name)]
    structure = row_structure(
        {name: cells for name, cells in columns.items() if name != weight},
        [name for name in survey.cells if name != weight],
        dates,
    )
    if structure.serial and not tests:
        draft.say("The rows look like a series, which only 'any' can allow for. That needs fewer columns.")
    elif structure.serial or structure.clusters:
        _dependence(structure, columns, draft)
        survey.claim([*structure.clusters, *filter(None, [structure.time])])
        survey.set_aside(
            "labels within the clusters", [name for name in structure.inner if name in survey.cells]
        )
    elif structure.perhaps:
        name = structure.perhaps[0]
        draft.say(
            f"If rows that share their {name} are dependent, remove the #.",
            f"# rows clustered({spell(name)})",
        )
    if weight and tests:
        draft.say(
            f"A guess, from its name and its values: {weight} is a sampling weight. If not, "
            "remove this line.",
            f"rows weighted({spell(weight)})",
        )
        survey.claim([weight])
    elif doubtful and tests:
        draft.say(f"If {doubtful} is a sampling weight, remove the #.", f"# rows weighted({spell(doubtful)})")
    codes = [name for name in structure.codes if name in survey.cells]
    if codes and (tests or len(structure.codes) <= _MOST_GIVEN):
        as_codes(survey, draft, codes)


def as_codes(survey: Survey, draft: Draft, names: list[str]) -> None:
    """Add the `labels` statement for these columns, and read them as labels from now on."""
    reason = "A guess: these numbers are codes, and not amounts. If not, remove them."
    draft.say(reason, f"labels {listed(names)}")
    survey.as_labels(names)


def _dependence(structure: RowStructure, columns: dict[str, pd.Series], draft: Draft) -> None:
    clusters = ", ".join(map(spell, structure.clusters))
    sizes = listing([f"{count(columns[name].nunique(), 'value')} of {name}" for name in structure.clusters])
    if not structure.serial:
        reason = f"A guess: the rows come in clusters ({sizes}). If they are independent, remove this line."
        draft.say(reason, f"rows clustered({clusters})")
    elif structure.clusters:
        draft.say(
            f"A guess: each of {sizes} is followed over {structure.time}. If that is no time, use "
            "the other line.",
            f"rows series({spell(structure.time or '')}, by = {clusters})",
            f"# rows clustered({clusters})",
        )
    else:
        order = structure.time or "the file"
        draft.say(
            f"A guess: the rows are a series, as those that are near in {order} are alike. If not, "
            "remove this line.",
            f"rows series({spell(structure.time)})" if structure.time else "rows series",
        )


def _weight(columns: dict[str, pd.Series]) -> tuple[str | None, str | None]:
    """The column of sampling weights, and one that might be.

    Nothing but a name sets weights apart. Where that could as well be a body's weight, the values decide.
    """
    doubtful = None
    for name, cells in columns.items():
        plain = "".join(words_of(name))
        named = plain in _EITHER or _SAMPLING.fullmatch(plain)
        if not named or cells.dtype != float or not (cells >= 0).all() or (cells > 0).mean() < 0.5:
            continue
        if _SAMPLING.fullmatch(plain):
            return name, None
        scaled, varied = abs(cells.mean() - 1) < _NEAR_ONE, cells.std() > _VARIED * cells.mean()
        if scaled or varied or cells.nunique() < len(cells) / _ROWS_PER_VALUE:
            return name, None
        doubtful = name
    return None, doubtful

"""A first model's `treatment`, and the other questions that it offers."""

from __future__ import annotations

import pandas as pd
from scipy import stats

from ckdsl.authoring.draft import Draft, tallied
from ckdsl.authoring.endpoints import FEW_VALUES
from ckdsl.authoring.survey import Survey
from ckdsl.errors import DataError, count, listing, printable
from ckdsl.language.columns import attribute_text
from ckdsl.language.syntax import spell
from ckdsl.study.treatment import MOST_ARMS

_UNEVEN = 0.01  # So one randomised trial in a hundred has a baseline column named as uneven.


def for_treatment(survey: Survey, draft: Draft, *, additive: bool) -> None:
    """Add the statement, and set aside other codings of the arms. An `additive` table can have modifiers."""
    if (name := survey.treatment) is None:
        return
    arms = survey.dataset.column(name)
    if not 2 <= arms.nunique() <= MOST_ARMS:
        raise DataError(
            f"{survey.dataset.origin(name)}, column '{printable(name)}': it has "
            f"{count(arms.nunique(), 'value')}, and a treatment has from 2 to {MOST_ARMS} arms. Leave out "
            "the treatment, and a dose is tested as any other column is."
        )
    counts = {
        attribute_text(arm): int(rows) for arm, rows in arms.value_counts().sort_index().items() if rows
    }
    draft.say(
        f"The treatment is {tallied(counts)}. It is not tested, and its overall effect is reported.",
        f"treatment {spell(name)}",
    )
    if any(arms[one.labeled].hasnans for one in survey.each):
        draft.say("Some rows have a response and no arm.", f"rows where {spell(name)} != NA")
    known = arms.notna()
    recoded = [other for other, cells in survey.cells.items() if _recodes(cells[known], arms[known])]
    survey.set_aside(f"another coding of the arms of {name}", recoded)
    if not additive:
        return
    uneven = [
        other
        for other, cells in survey.cells.items()
        if _chance_of(cells, arms) * len(survey.cells) < _UNEVEN
    ]
    seen = f" These differ between the arms, as those of a randomised trial seldom do: {listing(uneven, 12)}."
    draft.say(
        "To ask which columns change its effect, remove the #. First leave out any that was measured after "
        f"the treatment began.{seen * bool(uneven)}",
        "# select question = modifiers",
    )


def _chance_of(cells: pd.Series, arms: pd.Series) -> float:
    """The p-value of a column's differences between the arms, by its ranks or by its labels."""
    known = cells.notna() & arms.notna()
    cells, arms = cells[known], arms[known]
    if min(cells.nunique(), arms.nunique()) < 2:
        return 1.0
    if cells.dtype == float:
        return float(stats.kruskal(*(own for _, own in cells.groupby(arms, observed=True))).pvalue)
    return float(stats.chi2_contingency(pd.crosstab(cells, arms)).pvalue)


def _recodes(cells: pd.Series, arms: pd.Series) -> bool:
    """Whether the arm fixes a column, or the column parts the rows into arms that are finer."""
    codes = pd.factorize(cells, use_na_sentinel=False)[0]
    if (levels := codes.max() + 1) > MOST_ARMS:
        return False
    pairs = pd.unique(codes * MOST_ARMS + pd.factorize(arms)[0])
    return len(pairs) == max(levels, arms.nunique())


def offer_marginal(survey: Survey, draft: Draft) -> None:
    """In a wide table, offer to ask what differs if the response is classes."""
    classes = [
        not one.survival
        and 2 <= one.response_cells.nunique() <= (2 if one.response_cells.dtype == float else FEW_VALUES)
        for one in survey.each
    ]
    if all(classes):
        draft.say(
            "A run asks which columns add to all the others, so it misses those that stand in for one "
            "another. To list all that differ between the classes, which is a weaker claim, remove the #.",
            "# select question = marginal",
        )

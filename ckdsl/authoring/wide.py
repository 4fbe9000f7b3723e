"""A first model for a table with too few rows for `any`.

Its graph is a band if the columns have an order, or else a tree.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ckdsl.authoring.counts import log_shares
from ckdsl.authoring.draft import Draft, listed, tested
from ckdsl.authoring.survey import Survey, tally
from ckdsl.compute.arrays import Array
from ckdsl.compute.components import leading, standard
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers
from ckdsl.data import levels_of
from ckdsl.diagnostics.screen import screen
from ckdsl.errors import count
from ckdsl.language.checker import check
from ckdsl.language.syntax import ModelText
from ckdsl.study.binding import Inputs
from ckdsl.study.modelled import bind_modelled
from ckdsl.study.support import scores_of_ranks

_MOST_STATES, _MOST_GIVEN, _MOST_ORDER = 10, 5, 4
_GROUPED_FROM = 0.7
_BAND = "Their order means something: each depends only on those next to it."
_TREE = (
    "Each is taken to depend on the columns that it is most like, which is approximate. If you know the "
    'graph, state it: edges("file").'
)


def for_wide(survey: Survey, draft: Draft, *, shares: bool) -> None:
    """Add a family for the numbers and one for the states, with any confounders and groups.

    With `shares`, all the columns are counts that are to be taken so.
    """
    numbers, states, given = (list(survey.cells), [], []) if shares else _roles(survey)
    grouped = dominated = False
    for names in filter(None, (numbers, states)):
        frame = pd.DataFrame({name: survey.cells[name] for name in [*names, *given]})
        series = map(survey.cells.__getitem__, names)
        values = np.column_stack(
            [column if column.dtype == float else levels_of(column)[0] for column in series]
        )
        skewed = names is numbers and not shares and _skewed(values)
        scores = standard(np.log(values) if skewed else values)
        family = "lognormal" if skewed else "gaussian"
        band, tree = f"{family}(precision = banded({{}}))", f"{family}(precision = tree)"
        if shares:
            scores = standard(log_shares(values))
            band, tree = (law[:-1] + ", scale = shares)" for law in (band, tree))
        elif names is numbers and not skewed and _lopsided(values):
            scores = standard(scores_of_ranks(values))
            band, tree = (law[:-1] + ", scale = ranks)" for law in (band, tree))
        if names is states:
            band, tree = "markov(order = {})", "mrf(graph = tree)"
        if not (order := _order(frame, scores, band, given)):
            grouped |= alike(scores, _GROUPED_FROM)
            dominated |= names is numbers and _dominated(scores)
        columns = listed(names) if names is states and numbers else tested(names, survey.left_out)
        draft.used.update(names)
        draft.say(
            f"The {count(len(names), 'column')} to test are too many for 'any' on these rows, so the "
            f"guarantee rests on a model of them. {_BAND if order else _TREE}",
            f"covariates {columns} ~ {band.format(order) if order else tree}",
        )
    draft.allow_for("given", given, "Of another kind, so allowed for and not tested.")
    if dominated:
        reason = "A few directions run through most columns, which a tree cannot follow."
        draft.say(reason, "given components(2)")
    if grouped:
        draft.group_correlated(_GROUPED_FROM)


def _roles(survey: Survey) -> tuple[list[str], list[str], list[str]]:
    """The columns to take as numbers, those to take as states, and a few of the rarer kind to allow for."""
    cells = survey.cells
    # A block needs rows that are complete in it, and in the given columns.
    tallies = {name: tally(column) for name, column in cells.items()}
    survey.set_aside("half empty", [name for name in cells if 2 * tallies[name][0] < survey.dataset.rows])
    numbers = [name for name, column in cells.items() if column.dtype == float]
    labels = [name for name, column in cells.items() if column.dtype != float]
    measured = [name for name in numbers if tallies[name][1] > _MOST_STATES]
    if len(measured) <= min(_MOST_GIVEN, len(cells) / 5):
        numbers, states, given = [], [name for name in cells if name not in measured], measured
    else:
        states, given = ([], labels) if len(labels) <= _MOST_GIVEN else (labels, [])
    return numbers, states, fit_to_allow_for(survey, given)


def fit_to_allow_for(survey: Survey, given: Sequence[str]) -> list[str]:
    """Those of these columns that can be given. The others are set aside."""
    cells = survey.cells
    for name in given:
        if cells[name].dtype != float and cells[name].nunique() > survey.dataset.rows / 10:
            survey.set_aside("too many levels to allow for", [name])
        elif cells[name].isna().mean() >= 0.1:
            survey.set_aside("too many gaps to allow for", [name])
    return [name for name in given if name in cells]


def _skewed(values: Array) -> bool:
    """Whether the columns are positive, and nearer to symmetric as logarithms."""
    if np.nanmin(values) <= 0:
        return False
    plain, logs = (
        np.median(np.abs((standard(matrix) ** 3).sum(axis=0))) * len(matrix) ** 0.5
        for matrix in (values, np.log(values))
    )
    return plain > 0.5 and logs < plain / 2


def _lopsided(values: Array) -> bool:
    """Whether most columns are plainly skewed, as shares and counts with zeros are."""
    skewness = np.abs((standard(values) ** 3).sum(axis=0)) * len(values) ** 0.5
    return bool(np.median(skewness) > 1)


def _order(frame: pd.DataFrame, scores: Array, form: str, given: Sequence[str]) -> int | None:
    """The narrowest band that the screen accepts, if neighbours are more alike than other columns."""
    beside, apart = (
        np.square(np.einsum("ij,ij->j", scores, np.roll(scores, lag, axis=1)))
        for lag in (1, scores.shape[1] // 2)
    )
    if np.median(beside) < 2.5 * np.median(apart) or chdtrc(len(beside), len(scores) * beside.sum()) > 1e-4:
        return None
    for order in range(1, _MOST_ORDER + 1):
        text = f"covariates rest ~ {form.format(order)}" + (f"\ngiven {listed(given)}" if given else "")
        departures = screen(bind_modelled(check(ModelText(text), {}), Inputs(frame)))
        if not any(departure.kind in ("near", "far", "structure") for departure in departures):
            return order
    return None


def alike(scores: Array, least: float) -> bool:
    """Whether a good few of the columns have a partner at this correlation."""
    sampled = scores[:, fixed_sample(scores.shape[1], 500)]
    return bool(np.count_nonzero(np.abs(sampled.T @ scores) > least) > 1.05 * sampled.shape[1])


def _dominated(scores: Array) -> bool:
    """Whether the first component has a tenth of the variance, and twice what chance would give it."""
    rows, size = scores.shape
    first = leading([(scores, np.arange(size))], 1, Workers())[1][0]
    return bool(first > max(size / 10, 2 * (1 + np.sqrt(size / rows)) ** 2))

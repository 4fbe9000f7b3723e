"""A first model for an ordinary table: `any` where the rows allow it, and otherwise a sparse graph."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ckdsl.analysis.planning import plan_study
from ckdsl.arrays import Array
from ckdsl.authoring.draft import Draft, copies_for, listed, tested
from ckdsl.authoring.survey import Survey
from ckdsl.compiler.estimate import MOST_COLUMNS
from ckdsl.diagnostics.screen import screen
from ckdsl.errors import PlanError, count
from ckdsl.language.checker import check
from ckdsl.language.syntax import Source, spell
from ckdsl.study.additive import LADDER, Column, rows_needed
from ckdsl.study.components import leading, standard
from ckdsl.study.study import Study

# The features and their copies make a square matrix of at most this side.
_MOST_RIVALS = 6_000
_MOST_STATES, _MOST_GIVEN, _MOST_ORDER = 10, 5, 4
# Columns are grouped from these correlations: in a wide table, and under `any`.
_ALIKE, _TWINS, _WIDE_COPIES = 0.7, 0.9, 2
_TOGETHER = "Columns this alike can hardly be told apart, so they are tested together."


def for_table(survey: Survey, draft: Draft) -> None:
    cells = survey.cells
    sets = _one_hot(cells)
    units = len(cells) - sum(len(members) - 1 for members in sets.values())
    columns = [Column.of(own[survey.labeled]) for own in cells.values()]
    if choice := _additive(columns, int(survey.labeled.sum()), units):
        law, draft.copies = choice
        draft.used.update(cells)
        draft.say(
            f"The {count(len(cells), 'column')} to test. 'any' assumes nothing of them: the guarantee is "
            "exact for a continuous response that is additive in them, with Gaussian noise. To rest it on "
            "the covariates instead, declare their family, such as gaussian.",
            f"covariates {tested(list(cells), _unusable(survey))} ~ {law}",
        )
        numbers = [column.numbers for column in columns if column.numbers is not None]
        if sets:
            groups = (f"group {spell(name)} = {listed(members)}" for name, members in sets.items())
            draft.say("Each of these is one factor, spread over indicators.", *groups)
        elif len(numbers) > 1 and _alike(standard(np.column_stack(numbers)), _TWINS):
            draft.say(_TOGETHER, f"group correlated({_TWINS})")
    else:
        _wide(survey, draft)


def _unusable(survey: Survey) -> list[str]:
    return [name for names in survey.unusable.values() for name in names]


def _additive(columns: Sequence[Column], rows: int, units: int) -> tuple[str, int] | None:
    """The law and the copies. Curves come first, as they keep the guarantee, unless one copy could hardly
    select.
    """
    several, curves, lines = range(copies_for(units), 1, -1), LADDER[1:4], LADDER[4:]
    choices = [(rung, copies) for rung in curves for copies in several]
    choices += [(rung, 1) for rung in curves if units >= 60]
    choices += [(rung, copies) for copies in (*several, 1) for rung in lines]
    for rung, copies in choices:
        features = rows_needed(columns, rung, 1) - rows_needed(columns, rung, 0)
        if rows_needed(columns, rung, copies + 1) < rows and features * (copies + 1) <= _MOST_RIVALS:
            richest = next(one for one in LADDER if rows_needed(columns, one, copies + 1) < rows)
            if rung[0] == 1 and any(column.numbers is not None for column in columns):
                return "any(effects = linear)", copies
            if richest[0] == rung[0] or rung[0] == 1:
                return "any", copies
    return None


def _one_hot(cells: Mapping[str, pd.Series]) -> dict[str, list[str]]:
    """Sets of 0/1 columns with one stem, such as site_a and site_b, of which no row has two."""
    stems: dict[str, dict[str, None]] = {}
    for name, own in cells.items():
        if own.dtype == float and own.dropna().isin((0, 1)).all():
            for cut in re.finditer(r"[\W_]|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d+$)", name):
                stems.setdefault(name[: cut.start()], {})[name] = None
    sets: dict[str, list[str]] = {}
    taken: set[str] = set()
    for stem in sorted(stems, key=lambda stem: (-len(stems[stem]), -len(stem))):
        members = list(stems[stem])
        if stem and len(members) > 1 and stem not in cells and taken.isdisjoint(members):
            ones = np.array([cells[name] == 1 for name in members])
            # Rare flags may miss one another by chance.
            meetings = (ones.sum() ** 2 - np.square(ones.sum(axis=1)).sum()) / 2 / ones.shape[1]
            if ones.sum(axis=0).max() == 1 and meetings > 3 and ones.sum() > 0.4 * ones.shape[1]:
                sets[stem] = members
                taken.update(members)
    order = list(cells)
    return dict(sorted(sets.items(), key=lambda item: order.index(item[1][0])))


def _wide(survey: Survey, draft: Draft) -> None:
    # A block needs rows that are complete in it.
    survey.set_aside("half empty", [name for name, own in survey.cells.items() if own.isna().mean() > 0.5])
    cells = survey.cells
    labels = [name for name, own in cells.items() if own.dtype != float]
    measured = [name for name, own in cells.items() if own.dtype == float and own.nunique() > _MOST_STATES]
    if len(measured) <= min(_MOST_GIVEN, len(cells) / 5):
        numbers, states, given = [], [name for name in cells if name not in measured], measured
    else:
        numbers = [name for name, own in cells.items() if own.dtype == float]
        states, given = ([], labels) if len(labels) <= _MOST_GIVEN else (labels, [])
    many = [
        name for name in given if name not in measured and cells[name].nunique() > survey.dataset.rows / 10
    ]
    survey.set_aside("too many levels to allow for", many)
    survey.set_aside(
        "too many gaps to allow for",
        [name for name in given if name in cells and cells[name].isna().mean() >= 0.1],
    )
    given = [name for name in given if name in cells]
    taken = {*numbers, *states, *given}
    others = [name for name in [*cells, *_unusable(survey)] if name not in taken]
    draft.copies, alike, shared = _WIDE_COPIES, False, False
    for names in filter(None, (numbers, states)):
        frame = pd.DataFrame({name: cells[name] for name in [*names, *given]})
        values = np.column_stack(
            [
                own if own.dtype == float else own.astype("category").cat.codes
                for own in map(cells.__getitem__, names)
            ]
        )
        skewed = names is numbers and _skewed(values)
        scores = standard(np.log(values) if skewed else values)
        form = (
            "markov(order = {})"
            if names is states
            else f"{'lognormal' if skewed else 'gaussian'}(precision = banded({{}}))"
        )
        order = _order(frame, scores, form, given)
        columns = listed(names) if names is states and numbers else tested(names, others)
        if order:
            law, why = (
                form.format(order),
                "Their order means something: each depends only on those next to it.",
            )
        else:
            law = "mrf(graph = tree)" if names is states else form.replace("banded({})", "tree")
            why = (
                "Each is taken to depend on the columns that it is most like, which is approximate. If you "
                "know "
                'the graph, state it: edges("file").'
            )
            alike |= _alike(scores, _ALIKE)
            shared |= names is numbers and _dominated(scores)
        draft.used.update(names)
        draft.say(
            f"The {count(len(names), 'column')} to test are too many for 'any' on these rows, so the "
            f"guarantee rests on a model of them. {why}",
            f"covariates {columns} ~ {law}",
        )
    draft.allow_for("given", given, "Of another kind, so allowed for and not tested.")
    if shared:
        draft.say(
            "A few directions run through most columns, which a tree cannot follow.", "given components(2)"
        )
    if alike:
        draft.say(
            _TOGETHER,
            f"group correlated({_ALIKE})",
        )
    try:
        plan_study(Study(check(Source("\n".join(draft.lines)), {}), survey.paths), draft.copies)
    except PlanError:
        draft.copies = 1


def _skewed(values: Array) -> bool:
    """Whether the columns are positive, and nearer to symmetric as logarithms."""
    if np.nanmin(values) <= 0:
        return False
    plain, logs = (
        np.median(np.abs((standard(one) ** 3).sum(axis=0))) * len(one) ** 0.5
        for one in (values, np.log(values))
    )
    return plain > 0.5 and logs < plain / 2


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
        found = screen(Study(check(Source(text), {}), frame))
        if not any(one.kind in ("near", "far", "structure") for one in found):
            return order
    return None


def _alike(scores: Array, least: float) -> bool:
    """Whether a good few of the columns have a partner at this correlation."""
    some = scores[:, :: 1 + scores.shape[1] // 500]
    return (
        scores.shape[1] <= MOST_COLUMNS
        and np.count_nonzero(np.abs(some.T @ scores) > least) > 1.05 * some.shape[1]
    )


def _dominated(scores: Array) -> bool:
    """Whether the first component has a tenth of the variance, and twice what chance would give it."""
    rows, size = scores.shape
    first = leading([(scores, np.arange(size))], 1)[1][0]
    return bool(first > max(size / 10, 2 * (1 + np.sqrt(size / rows)) ** 2))

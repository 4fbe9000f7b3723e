"""The `response` statement of a first model.

The response's own values tell its kind and its scale. How they go with a tested column is never looked at.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from ckdsl.authoring.draft import Draft, listed, tallied, values
from ckdsl.authoring.endpoints import Endpoint
from ckdsl.authoring.survey import Survey
from ckdsl.data import levels_of
from ckdsl.data.source import one_line
from ckdsl.diagnostics.rows import words_of
from ckdsl.errors import listing
from ckdsl.language.syntax import spell
from ckdsl.responses.ordering import natural_order
from ckdsl.study.outcome import value_labels

_EXPOSURE = re.compile(
    r"(tot(al)?|n)?(expos(ure)?|expo|pop(ul(ation)?|n)?\d*|persons?(time|years?|yrs|days|months)|pyears?|pyrs?|py|"
    r"atrisk|timeatrisk|holders|residents|inhabitants|effort|offset|expected|followup|futime)"
)
_PERHAPS_EXPOSURE = re.compile(r"n|size|total|area|time|days|years|months|weeks|hours|service|duration|miles")
_KINDS = (
    "continuous, binary, count, ordinal, categorical, binomial(trials = COLUMN) or survival(event = COLUMN)"
)
_MOST_CLASSES = 10  # Whole numbers of up to so many values may be the points of a scale.
_MOST_LISTED = 30  # More classes than this are not worth spelling out as an ordinal alternative.
_SKEWED = 1.0  # The usual bar for a strong skew. From here a logarithm is taken, if that halves it.
_VERY_SKEWED = 1.5  # Normal scores give up the response's units, so they take more.
# A count's tail thins out, to this share in its last value and this skewness. A scale's last class is full.
_LAST_SHARE, _TAIL_SKEW = 0.02, 0.3
_COUNT_SKEW = 0.5  # Whole numbers from 0 or 1 with this skewness, a Poisson's of mean 4, are a count.
# So are those with about a Poisson's ratio of variance to mean. Past this mean, a normal law serves as well.
_DISPERSION, _MOST_MEAN = (0.7, 1.4), 25


def for_responses(survey: Survey, draft: Draft, *, additive: bool) -> None:
    """Add the statements of each response. Those of one kind make a list."""
    drafts = [Draft() for _ in survey.each]
    for one, own in zip(survey.each, drafts, strict=True):
        _for_response(one, own, additive=additive)
    if len(drafts) > 1:
        draft.say("There are several responses. A run selects what matters for any of them, and for each.")
    for kind, run in groupby(zip(survey.each, drafts, strict=True), key=lambda pair: _kind_in(*pair)):
        surveys, alone = zip(*run, strict=True)
        if len(surveys) == 1 or surveys[0].survival:
            draft.lines += [line for own in alone for line in own.lines]
            continue
        guess = "Their kind is a guess from their values." if kind else "Each one's kind is inferred."
        names = listed([one.response for one in surveys])
        draft.say(
            f"What is to be explained. {guess} To state another, write a line for each.",
            f"response {names}{kind}",
        )


def _kind_in(survey: Survey, draft: Draft) -> str:
    """What follows the response's name in its statement."""
    subject = f"response {spell(survey.response or '')}"
    return next((line.removeprefix(subject) for line in draft.lines if line.startswith(subject)), "")


def offer_responses(survey: Survey, draft: Draft, others: Sequence[str]) -> None:
    """Offer the line that has these `others` beside the responses, if there are any."""
    names = [one.response for one in survey.each if one.response and not one.survival]
    if others and len(names) == len(survey.each):
        draft.say(
            f"To explain {listing(others)} too, in the same run, use this list instead. Or name each to init "
            "with --response, which guesses their kinds.",
            f"# response {listed([*names, *others])}",
        )


def _for_response(survey: Survey, draft: Draft, *, additive: bool) -> None:
    """Add the statement. If the model is `additive`, the response's scale is part of what it assumes."""
    if survey.response is None:
        draft.say(
            f"Name what is to be explained, and remove the #. After ~ you may state its kind: {_KINDS}.",
            "# response COLUMN",
        )
        return
    subject = f"response {spell(survey.response)}"
    what = "A guess at what is to be explained." if survey.guessed else "What is to be explained."
    if survey.survival:
        _for_survival(survey.survival, subject, draft)
        return
    survey.dataset.require_order([survey.response], "in a model of your own: ordinal(levels = [...])")
    cells = survey.dataset.response(survey.response).dropna()
    shares = survey.proportion
    binomial = f"binomial({shares.key} = {spell(shares.column)})" if shares else ""
    if shares and shares.sure:
        reason, kinds = (
            f"A guess: it counts successes among trials, as {shares.evidence}.",
            [binomial, "count"],
        )
    elif cells.nunique() <= 2:
        reason, kinds = "", []
    elif survey.dataset.stated_order(survey.response):
        reason, kinds = "Its classes have an order in the data.", ["ordinal"]
    else:
        reason, kinds = (
            _of_numbers(survey, cells.to_numpy(), additive)
            if cells.dtype == float
            else _of_classes(cells, value_labels(survey.dataset, survey.response))
        )
    if kinds:
        others = " If that is wrong, use another line." if len(kinds) > 1 else ""
        lines = [f"{subject} ~ {kinds[0]}", *(f"# {subject} ~ {kind}" for kind in kinds[1:])]
        draft.say(f"{what} {reason}{others}", *lines)
    else:
        draft.say(f"{what} After ~ you may state its kind: {_KINDS}.", subject)
    if shares and not shares.sure:
        reason = f"It may count successes among trials, as {shares.evidence}. If so, use this line instead."
        draft.say(reason, f"# {subject} ~ {binomial}")
    if timed := survey.endpoints.perhaps():
        draft.say(
            f"{timed.event} is {tallied(timed.counts)}. If {timed.time} is the time to that event, use "
            "this line instead.",
            f"# {subject} ~ {_survival(timed, timed.when)}",
        )
    if cells.dtype != float and 2 < cells.nunique() <= _MOST_CLASSES and not survey.controls:
        counts = {one_line(str(name)): int(rows) for name, rows in cells.value_counts().items() if rows}
        draft.say(
            f"It is {tallied(counts)}. To compare only some classes, list them and remove the #.",
            f"# rows where {spell(survey.response)} = {values(list(counts)[:2])}",
        )


def _survival(endpoint: Endpoint, code: str) -> str:
    when = "" if code == "1" and list(endpoint.counts) == ["0", "1"] else f", when = {spell(code)}"
    entry = f", entry = {spell(endpoint.entry)}" if endpoint.entry else ""
    return f"survival(event = {spell(endpoint.event)}{when}{entry})"


def _for_survival(endpoint: Endpoint, subject: str, draft: Draft) -> None:
    entry = f" A row is at risk only from {endpoint.entry}." if endpoint.entry else ""
    others = " For another event, use its line." if endpoint.others else ""
    draft.say(
        f"A guess: {endpoint.time} is the time to an event, which {endpoint.event} records. That is "
        f"{tallied(endpoint.counts)}. The event is taken to be {endpoint.when}, and any other row is "
        f"censored.{entry}{others}",
        f"{subject} ~ {_survival(endpoint, endpoint.when)}",
        *(f"# {subject} ~ {_survival(endpoint, code)}" for code in endpoint.others),
    )


def _of_classes(cells: pd.Series, coded: list[str] | None) -> tuple[str, list[str]]:
    """As `_of_numbers`. `coded` are the classes in the order of their codes, if they are value labels."""
    names = list(levels_of(cells)[1])
    # A model cannot spell a class whose name has a line break.
    if len(names) > _MOST_LISTED or any(name != one_line(name) for name in names):
        return "", []
    order = natural_order(names)
    ordinal = f"ordinal(levels = [{', '.join(map(spell, order or coded or names))}])"
    if order:
        return "A guess from their names: its classes have this order.", [ordinal, "categorical"]
    return "Its classes are taken to have no order; any order goes from the lowest.", ["categorical", ordinal]


def _skewness(values: np.ndarray) -> float:
    values = values / np.abs(values).max()
    return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)


def _of_numbers(survey: Survey, values: np.ndarray, additive: bool) -> tuple[str, list[str]]:
    """The reason, and the likeliest kind with the others that are worth a line."""
    skewness, distinct = _skewness(values), np.unique(values)
    if (values >= 0).all() and not (values % 1).any():
        exposure, perhaps = _exposures(survey)
        if exposure:
            survey.claim([exposure])
            survey.exposure[:] = [exposure]
            reason = f"A guess: it is a count, in proportion to {exposure}."
            return reason, [f"count(exposure = {spell(exposure)})", "count", "continuous"]
        tails_off = np.mean(values == distinct[-1]) < _LAST_SHARE and skewness > _TAIL_SKEW
        if len(distinct) <= _MOST_CLASSES and not (distinct[0] == 0 and tails_off):
            kinds = ["ordinal", "count", "categorical", "continuous"]
            return "A guess from its few whole values: they are ordered classes.", kinds
        mean = values.mean()
        like_poisson = _DISPERSION[0] < values.var() / mean < _DISPERSION[1] and mean < _MOST_MEAN
        # A Poisson's skewness is 1 / √mean, and half of that will do.
        if (distinct[0] <= 1 and skewness > _COUNT_SKEW) or (like_poisson and skewness > 0.5 / mean**0.5):
            rates = [f"count(exposure = {spell(perhaps)})"] if perhaps else []
            return "A guess from its whole values: it is a count.", ["count", *rates, "continuous"]
    log, ranks = "continuous(scale = log)", "continuous(scale = ranks)"
    if skewness > _SKEWED and values.min() > 0 and abs(_skewness(np.log(values))) < skewness / 2:
        return f"It is skewed ({skewness:.1f}), and its logarithm much less so.", [log, "continuous"]
    if abs(skewness) <= _VERY_SKEWED:
        return "", []
    if not additive:
        return f"It is skewed ({skewness:.1f}), so its normal scores give more power.", [ranks, "continuous"]
    reason = "which the tests allow for. Effects are taken to add in its own units."
    return f"It is skewed ({skewness:.1f}), {reason}", ["continuous", ranks]


def _exposures(survey: Survey) -> tuple[str | None, str | None]:
    """A positive column that is named as an exposure, and one that might be."""
    positive = [name for name, cells in survey.cells.items() if cells.dtype == float and (cells > 0).all()]
    sure, perhaps = (
        next(
            (name for name in [*survey.exposure, *positive] if pattern.fullmatch("".join(words_of(name)))),
            None,
        )
        for pattern in (_EXPOSURE, _PERHAPS_EXPOSURE)
    )
    return sure, perhaps

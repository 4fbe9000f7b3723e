"""Columns that are outcomes too. Tested, they would be the only findings, and hide the response's causes.

The response's missing cells, its event and its exact relations are read for this: a tie, a bound or a
difference. How closely it follows a column never is.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np
import pandas as pd

from ckdsl.authoring.draft import Draft, listed
from ckdsl.authoring.endpoint_names import names_a_time, names_an_outcome
from ckdsl.authoring.endpoints import FEW_VALUES, Endpoint, expected_above, holds, tied_rows
from ckdsl.authoring.sisters import family_of, sisters
from ckdsl.authoring.survey import Survey
from ckdsl.data.times import as_times
from ckdsl.diagnostics.dependent_rows import are_dates
from ckdsl.errors import count, listing

_MOST_PAIRED = 60  # Each two of so many columns are tried as the start and the end of a follow-up.
_ASSAY = 30  # Fewer columns that mostly have gaps are rather an untidy clinical table.
_EXACT = 0.95  # A relation is exact if it holds in this share of the rows, which leaves room for slips.


def other_outcomes(survey: Survey) -> dict[str, str]:
    """The columns to leave out, each with the evidence."""
    if survey.response is None:
        return {}
    cells = survey.on_labeled(survey.cells)
    alike = list(sisters(survey))
    found = [_of_other_endpoints(survey), iter(alike)]
    if endpoint := survey.survival:
        times = survey.dataset.column(endpoint.time)[survey.labeled]
        codes = survey.dataset.column(endpoint.event)[survey.labeled]
        found = [_of_the_follow_up(times, cells), _of_the_event(endpoint, codes, cells), *found]
        if endpoint.entry:
            at_risk = times - survey.dataset.column(endpoint.entry)[survey.labeled]
            found.append(_of_the_follow_up(at_risk.rename("the time at risk"), cells))
    elif (classes := survey.response_cells).nunique() == 2 and not _has_dropouts(cells):
        found.append(_filled_in_one_class(survey.response, classes, cells))
    if survey.response_cells.dtype != float:
        found.append(_named_for_a_class(survey.response, survey.response_cells, cells))
    reasons: dict[str, str] = {}
    for name, reason in (pair for pairs in found for pair in pairs):
        if name in cells:
            reasons.setdefault(name, reason)
    if survey.survival:
        reasons = dict(_with_the_times(survey, reasons, cells)) | reasons
    if len(reasons) == len(cells) and not survey.survival:
        return {}  # Then they are what the user has set out to test.
    survey.sisters += [name for name, _ in alike if name in cells]
    return {name: reasons[name] for name in cells if name in reasons}


def for_outcomes(survey: Survey, draft: Draft, testing: str | None = None) -> None:
    """Name the outcomes that are left out. Offer the line `testing` them, or one that allows for them."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in survey.outcomes.items():
        by_reason.setdefault(reason, []).append(name)
    if not by_reason:
        return
    named = "; ".join(f"{listing(names, 12)} ({reason})" for reason, names in by_reason.items())
    remedy = (
        "To test them, use this line in place of the last." if testing else "To allow for them, remove the #."
    )
    explained = listing([one.response for one in survey.each])
    guess = f"A guess: these are outcomes too, and not causes of {explained}, so they are left out"
    draft.say(f"{guess}: {named}. {remedy}", f"# {testing or f'given {listed(list(survey.outcomes))}'}")


def _of_other_endpoints(survey: Survey) -> Iterator[tuple[str, str]]:
    for time, event in survey.endpoints.pairs().items():
        # Beside another kind of response, a time of few values may be that of a visit.
        timed = survey.survival or survey.dataset.column(time).nunique() > 2 * FEW_VALUES
        if timed and survey.endpoints.is_sure(time, event):
            yield time, f"the time to {event}"
            yield event, f"the event of {time}"
    if survey.survival:
        for name in filter(names_an_outcome, survey.cells):
            # REL and TTR are genes too. A time is known by how it lies within the response's.
            cells = survey.cells[name]
            if cells.dtype != float or cells.nunique() <= FEW_VALUES or survey.dataset.is_time(name):
                yield name, "named as an outcome"


def _of_the_follow_up(times: pd.Series, cells: Mapping[str, pd.Series]) -> Iterator[tuple[str, str]]:
    """Times that end with the response's, fall within it, or give it by a difference."""
    numbers = {name: column for name, column in cells.items() if column.dtype == float}
    for name, column in numbers.items():
        if tied := tied_rows(times, column):
            yield name, f"the same as {times.name} in {count(tied, 'row')}"
        elif names_a_time(name) and column.nunique() > 2:
            own, other = (series[column.notna()].to_numpy() for series in (times, column))
            if holds(later := (other > own).sum(), expected_above(other, own)):
                yield name, f"later than {times.name} in {later:,} of {count(len(own), 'row')}"
            elif _same_but_for_units(own, other):
                yield name, f"{times.name} in other units"
    dates = {name: as_times(column) for name, column in cells.items() if are_dates(column)}
    ends = [name for name in [*dates, *numbers] if cells[name].count() > _EXACT * len(times)][:_MOST_PAIRED]
    values = {name: (dates | numbers)[name].to_numpy(float) for name in ends}
    for end, start in permutations(ends, 2):
        span = values[end] - values[start]
        if (span[:FEW_VALUES] >= 0).mean() > 0.5 and _same_but_for_units(times.to_numpy(), span):
            yield end, f"{times.name} is the time from {start} to it"


def _same_but_for_units(times: np.ndarray, others: np.ndarray) -> bool:
    """Whether the `others` are a multiple of the `times`, to within a hundredth of their range."""
    known = np.isfinite(others) & (times > 0)
    if known.sum() <= FEW_VALUES or (factor := np.median(others[known] / times[known])) <= 0:
        return False
    errors = np.abs(others[known] / factor - times[known])
    return bool(np.mean(errors < 0.01 * np.ptp(np.quantile(times, [0.05, 0.95]))) > _EXACT)


def _of_the_event(
    endpoint: Endpoint, codes: pd.Series, cells: Mapping[str, pd.Series]
) -> Iterator[tuple[str, str]]:
    """Columns that say whether the event happened, by being filled or by their labels."""
    yield from _filled_in_one_class(endpoint.event, codes, cells)
    happened = codes.to_numpy() == (float(endpoint.when) if codes.dtype == float else endpoint.when)
    rarer = min(happened.sum(), (~happened).sum())
    for name, column in cells.items():
        alike = family_of(name) == family_of(endpoint.event) != "" and column.nunique() == 2
        if (
            alike
            and column[happened].nunique() == 1
            and holds(0, happened.sum() * (column != column[happened].max()).mean())
        ):
            yield name, f"it includes {endpoint.event}"
        labels = pd.factorize(column, use_na_sentinel=False)[0]
        # The many values of a measurement would each have one outcome by chance, unless one marks "none".
        if labels.max() < rarer / 2 or len(np.unique(labels[~happened])) == 1:
            with_event, without = (np.bincount(labels, rows) for rows in (happened, ~happened))
            if holds(0, rarer / 2) and not np.minimum(with_event, without).any():
                yield name, f"it tells {endpoint.event} in every row"


def _named_for_a_class(
    response: str, classes: pd.Series, cells: Mapping[str, pd.Series]
) -> Iterator[tuple[str, str]]:
    """Columns that have a class in their name and one value outside it, as flare_UC beside a diagnosis."""
    for level in classes.unique() if classes.nunique() <= FEW_VALUES else ():
        for name in (name for name in cells if len(level) > 1 and level in name):
            own, others = cells[name][classes == level].dropna(), cells[name][classes != level].dropna()
            if others.nunique() == 1 and holds(0, (own != others.iloc[0]).mean() * len(others)):
                yield name, f"it varies only where {response} is {level}"


def _has_dropouts(cells: Mapping[str, pd.Series]) -> bool:
    """Whether most of many columns have gaps, as in an assay. To be absent from a class is then a finding."""
    return len(cells) >= _ASSAY and 2 * sum(column.hasnans for column in cells.values()) > len(cells)


def _filled_in_one_class(
    response: str, classes: pd.Series, cells: Mapping[str, pd.Series]
) -> Iterator[tuple[str, str]]:
    """Columns that are empty throughout a class, as a cause of death is among the living."""
    members = {level: (classes == level).to_numpy() for level in classes.unique()}
    for name, column in cells.items():
        filled = pd.notna(column.to_numpy())
        for level, rows in members.items() if not filled.all() else ():
            if holds(filled[rows].sum(), filled[~rows].mean() * rows.sum()):
                code = f"{level:g}" if isinstance(level, float) else level
                within = f"{filled[rows].sum():,} of the {rows.sum():,} rows where {response} is {code}"
                yield (
                    name,
                    f"filled in {within}, and in {filled[~rows].sum():,} of the other {(~rows).sum():,}",
                )


def _with_the_times(
    survey: Survey, outcomes: Mapping[str, str], cells: Mapping[str, pd.Series]
) -> Iterator[tuple[str, str]]:
    """The events of the times among the `outcomes`, and what is filled only where such a time is."""
    for time, event in survey.endpoints.pairs().items():
        if time in outcomes and event in cells:
            yield event, f"the event of {time}"
    for time in filter(names_a_time, outcomes):
        if holds(0, min((empty := cells[time].isna()).sum(), (~empty).sum())):
            same = (name for name, column in cells.items() if column.isna().equals(empty))
            yield from ((name, f"filled only where {time} is") for name in same)

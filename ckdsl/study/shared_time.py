"""What rows share through their time: the seasons of a series, and the shocks of a panel's periods.

Two columns that follow the same calendar go together without either bearing on the other. What is allowed for
is chosen from the times and the covariates. The response's values have no part in it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.data.times import as_times
from ckdsl.design.absorb import Absorber
from ckdsl.design.rank import orthonormaliser
from ckdsl.design.splines import spline
from ckdsl.design.terms import MOST_LEVELS, RARE, Variable
from ckdsl.errors import DataError, listing
from ckdsl.study.cycles import CALENDAR, MOST_HARMONICS, Cycle, strongest_cycle, usual_step
from ckdsl.study.rows import ROW_ORDER, USUAL_CLUSTERS, RowDesign, constant_within, has_fractions
from ckdsl.study.study import Study

_PERIOD = re.compile(r"(.*[\W_])?(date|year|yr|quarter|month|week|period|wave)", re.IGNORECASE)
# To bound the time, so many covariates are searched for so many cycles, and so many columns tried as time.
_WITNESSES, _MOST_SOUGHT, _MOST_TRIED = 60, 4, 300
# A cycle gets a harmonic for so many rows whether or not it is seen to need it, which costs 4% of them.
_ROWS_PER_HARMONIC = 50
# Shared time takes at most this share of the rows beyond two for each column. The rest are for the tests.
_SHARE_OF_SPARE = 1 / 3
# The covariates share shocks if one does at this level. It is lenient, as a needless allowance costs little.
_SHOCK_LEVEL = 0.05
# A column goes by the calendar if it differs between turns of a cycle this much less often than by chance.
# That leaves room for holidays and leap years.
_OFF_CALENDAR = 0.15
# A wave of which the others leave less than this share adds nothing but the unevenness of the months.
_NEW_WAVE = 0.01
# A mean square below this, of features of size about 1, is the rounding error of an exact dependence.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class SharedTime:
    """What is allowed for, on the rows that have a response.

    Attributes
    ----------
    features : ndarray of shape (rows, k)
        Orthonormal waves, or contrasts of periods.
    clusters : dict of ndarray
        Periods that are too many for contrasts, and spells of them, as further clusters of the rows.
    time : str
        The name of the time.
    allowed_for, warnings : tuple of str
        A phrase for each cycle or kind of shock, and which columns those leave untestable.
    """

    features: Array
    clusters: Mapping[str, Array] = field(default_factory=dict)
    time: str = ""
    allowed_for: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """A note of what is allowed for, if anything is."""
        return [f"Over {self.time}, these are allowed for: {listing(self.allowed_for)}."] * bool(
            self.allowed_for
        )


def shared_time(study: Study, covariates: Mapping[str, Variable]) -> SharedTime:
    """The cycles and the shocks to allow for in a `study` that tests these `covariates`."""
    design, rows, stated = study.design, study.labeled_rows, study.spec.rows.time
    shared = SharedTime(np.empty((rows, 0)))
    name, times = (stated.text if stated else ROW_ORDER), design.times
    if times is None:
        name, times = _period_column(study) if design.clusters else ("", None)
    elif design.clusters and not stated:
        times = pd.Series(times).groupby(next(iter(design.clusters.values()))).rank().to_numpy()
    if times is None or np.ptp(times) == 0:
        return shared
    room = int(_SHARE_OF_SPARE * (rows - 2 * len(covariates)))
    if design.clusters:
        witnesses = _witnesses([covariates[other] for other in covariates if other != name], design, times)
        periods = np.unique(times, return_inverse=True)[1]
        few = periods.max() < min(MOST_LEVELS, rows / RARE, room)
        if few and (design.times is not None or _share_shocks(witnesses, periods)):
            return _fixed_periods(name, periods, covariates)
        if not few:
            shared = _random_periods(shared, name, periods, witnesses)
    if design.times is None:
        return shared
    dated = stated is not None and _is_dated(study, name)
    cycles, features = _cycles(times, design, list(covariates.values()), room, dated=dated)
    return replace(shared, features=features, time=name, allowed_for=(*shared.allowed_for, *cycles))


def _is_dated(study: Study, name: str) -> bool:
    cells = study.dataset.column(name)
    return study.dataset.is_time(name) or bool(pd.to_numeric(cells, errors="coerce").isna().all())


def _period_column(study: Study) -> tuple[str, Array | None]:
    """Beside clusters, the name and the values of a column that looks like their common time, if one does.

    It varies within them. It is a date, is named as a period, or has steps that each cluster takes once.
    """
    columns, clusters = study.layout.columns, study.design.outermost()[0]
    found = []
    for name in (*columns.given, *study.left_out, *columns.covariates)[:_MOST_TRIED]:
        with suppress(DataError):
            cells = as_times(study.dataset.column(name))[study.labeled]
            if cells.isna().any() or has_fractions(cells) or constant_within(cells.to_numpy(), clusters):
                continue
            steps = np.unique(cells, return_inverse=True)[1]
            once = len(np.unique(clusters * (steps.max() + 1) + steps)) == len(steps)
            stepped = once and steps.max() < 2 * np.bincount(clusters).max()
            if steps.max() > 1 and (stepped or _PERIOD.fullmatch(name) or _is_dated(study, name)):
                found.append((not stepped, -steps.max(), name, cells.to_numpy()))
    return min(found, key=lambda candidate: candidate[:3])[2:] if found else ("", None)


def _lines(column: Variable) -> Array:
    """(rows, k): a number's line, or the indicators of a label's commoner levels."""
    if column.numbers is not None:
        return spline(column.numbers, 1)
    return 1.0 * (column.levels[:, None] == np.arange(min(len(column.counts), MOST_LEVELS)))


def _witnesses(columns: list[Variable], design: RowDesign, times: Array) -> Array:
    """(rows, k): some columns' ranks, or commonest levels, less the trend and their clusters' means."""
    values = np.column_stack(
        [
            np.zeros(len(times)),
            *(
                columns[j].levels == 0
                if columns[j].numbers is None
                else pd.Series(columns[j].numbers).rank(pct=True).fillna(0.5)
                for j in fixed_sample(len(columns), _WITNESSES)
            ),
        ]
    )
    # A series has a smooth trend allowed for already, and clusters alone have none.
    trend = np.empty((len(times), 0)) if design.times is None else spline(times)
    values = Absorber(design.outermost()[:1], trend).residual(values)
    lengths = np.linalg.norm(values, axis=0)
    return values[:, lengths > 1e-6] / lengths[lengths > 1e-6]


def _share_shocks(witnesses: Array, periods: Array) -> bool:
    """Whether the periods' means differ, by an F test of any one column or of them all."""
    rows, count = len(periods), int(periods.max()) + 1
    if not witnesses.shape[1] or rows <= count:
        return False
    left = np.square(Absorber([periods], np.empty((rows, 0))).residual(witnesses)).sum(axis=0)
    ratios = (1 - left) / (count - 1) / np.maximum(left / (rows - count), 1e-12)
    alone = len(ratios) * fdtrc(count - 1, rows - count, ratios.max())
    together = fdtrc(len(ratios) * (count - 1), len(ratios) * (rows - count), ratios.mean())
    return bool(min(alone, together) < _SHOCK_LEVEL)


def _fixed_periods(name: str, periods: Array, covariates: Mapping[str, Variable]) -> SharedTime:
    """An effect for each period. If the time itself is tested, its own features are left to it."""
    indicators = 1.0 * (periods[:, None] == np.arange(periods.max() + 1))
    lost = [
        other
        for other, column in covariates.items()
        if other != name
        and column.distinct > 1
        and constant_within(column.levels if column.numbers is None else column.numbers, periods)
    ]
    warning = (
        f"These columns vary only with {name}, and cannot be told from whatever else happened in each of its "
        f"{indicators.shape[1]} periods: {listing(lost)}. They are allowed for, and not tested."
    )
    return SharedTime(
        _apart_from(indicators, [covariates[name]] if name in covariates else [], _ROUNDING),
        time=name,
        allowed_for=(f"shocks that all the rows of one {name} share, by an effect for each",),
        warnings=(warning,) if lost else (),
    )


def _random_periods(shared: SharedTime, name: str, periods: Array, witnesses: Array) -> SharedTime:
    """With the periods as clusters if the covariates share shocks, and spells of them, as shocks may last."""
    count = int(periods.max()) + 1
    spells = periods * max(USUAL_CLUSTERS, int(np.sqrt(count))) // count
    clusters = {f"period of {name}": periods} if 2 * count <= len(periods) else {}
    if count >= 2 * USUAL_CLUSTERS:
        clusters[f"spell of {name}"] = spells
    if not any(_share_shocks(witnesses, codes) for codes in clusters.values()):
        return shared
    shocks = f"shocks that the rows share at one {name}, or near it, as part of the noise"
    return replace(shared, clusters=clusters, time=name, allowed_for=(shocks,))


def _cycles(
    times: Array, design: RowDesign, columns: list[Variable], room: int, *, dated: bool
) -> tuple[list[str], Array]:
    """The names of the cycles, and at most `room` features that span them.

    A tested column that goes by the calendar, such as the month, keeps its own part of a cycle. The response
    does depend on it if it has that cycle, and the other columns are tested given both parts.
    """
    step, waves, names = usual_step(times), np.empty((len(times), 0)), []
    free = int(np.clip(len(times) // _ROWS_PER_HARMONIC, 1, MOST_HARMONICS))
    calendars: list[Variable] = []

    def allow_for(cycle: Cycle) -> bool:
        nonlocal waves
        added = replace(cycle, harmonics=max(cycle.harmonics, free)).waves(times, step)
        more = _apart_from(np.hstack([waves * np.sqrt(len(times)), added]), [], _NEW_WAVE)
        if not waves.shape[1] < more.shape[1] <= room:
            return False
        waves = more
        names.append(cycle.name)
        pairs = _at_one_point(cycle, times, step)
        calendars.extend([column for column in columns if column not in calendars and _agree(column, *pairs)])
        return True

    for name, length in CALENDAR.items() if dated else ():
        if np.ptp(times) >= length:
            allow_for(Cycle(name, length, 1))
    for _ in range(_MOST_SOUGHT):
        # The steps of a calendar's column have harmonics without end, and show nothing new.
        witnesses = _witnesses([column for column in columns if column not in calendars], design, times)
        found = strongest_cycle(witnesses, waves, times, step)
        if found is None or not allow_for(found):
            break
    return list(dict.fromkeys(names)), _apart_from(waves * np.sqrt(len(times)), calendars, _ROUNDING)


def _at_one_point(cycle: Cycle, times: Array, step: float) -> tuple[Array, Array]:
    """Pairs of rows that are at the same point of different turns of the `cycle`."""
    shuffled = np.random.default_rng(0).permutation(len(times))
    distinct, places = np.unique(times[shuffled], return_index=True)
    rows = shuffled[places]  # Any one row stands for its time.
    points = np.rint(cycle.phases(distinct) * cycle.length / step)
    # The turns are in no order, lest a slow drift pass for the calendar.
    order = np.lexsort((np.random.default_rng(0).random(len(distinct)), points))
    same = np.diff(points[order]) == 0
    return rows[order[:-1][same]], rows[order[1:][same]]


def _agree(column: Variable, first: Array, second: Array) -> bool:
    """Whether a column differs between these rows far less often than by chance."""
    values = column.levels if column.numbers is None else column.numbers
    differing = np.count_nonzero(values[first] != values[second])
    by_chance = np.count_nonzero(values[first] != np.random.default_rng(0).permutation(values[second]))
    return bool(differing < _OFF_CALENDAR * by_chance)


def _apart_from(features: Array, columns: list[Variable], least: float) -> Array:
    """An orthonormal basis for what an intercept and the lines of the `columns` leave of the `features`.

    A feature is dropped if the earlier ones leave a mean square of `least` or less.
    """
    lines = np.hstack([np.ones((len(features), 1)), *map(_lines, columns)])
    features = dependence.residual(features, dependence.design_basis(lines))
    return features @ orthonormaliser(features.T @ features, least * len(features))

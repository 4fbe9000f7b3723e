"""Dates, times of day and durations that are written as text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.compute.arrays import Array
from ckdsl.data.cells import days, fields, matches, strings

EITHER_ORDER = (
    "day and month could be either way round. With slashes the month is taken to come first, and otherwise "
    "the day. To be sure, write dates as 2024-12-31."
)

_CENTURY = r"(?:1[6-9]|2[01])"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:r?uary|ch|il|t?ember|ober|ust|[eyt])?"
_DATE_AND_CLOCK = r"(?P<date>(?:[a-z]+[-., ]*){0,2}\d[-/., \w]*?)(?:(?:t|:|,? +)(?P<clock>\d\d?:\d.*))?"
# What is left of a date once its weekday and the ends of its words are gone, and of a time without spaces.
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%b %d %Y", "%b %Y", "%Y-%m", "%Ym%m")
_CLOCKS = [form.format(s) for form in ("%H:%M{}", "%I:%M{}%p", "%H:%M{}%z") for s in (":%S", "", ":%S.%f")]
_TIDYING = {
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(\d)(?:st|nd|rd|th)\b|(\d\.) |,": r"\1\2",
    rf"[-/. ]*{_MONTH}[-/. ]*": r" \1 ",
    r"^q([1-4])[- ]?(\d{4})$": r"\2q\1",
    **{rf"^(\d{{4}})[- ]?q{quarter + 1}$": rf"\1-{3 * quarter + 1}" for quarter in range(4)},
}
_CLOCK_TIDYING = {r" |\.?(m)\.?": r"\1", r"(z|utc|gmt)$": "+00", r"([+-]\d\d)$": r"\1:00"}
_SHORT_YEAR = r"^(\d\d?/\d\d?/|\d\d\.\d\d\.|\d\d? [a-z]{3} )(\d\d)$"
# A year of two digits is in this century if it is below this, as in spreadsheets.
_PIVOT = 50


def could_be_times(cells: pa.Array) -> Array:
    """Where a cell has the outline of a date or a time, which is quicker to tell than its value."""
    return matches(
        cells, rf"(?i).*(?:{_CENTURY}\d\d|\d[:/.]\d\d?[/.]\d|\d:\d\d|\d[-/ ]?[a-z]{{3}}[-/ ]?\d).*"
    )


def read_dates(texts: list[str] | pa.Array) -> tuple[Array, bool]:
    """Each text as days since 1970, or NaN if it is no date; and whether day and month could be either.

    Where they could, the month comes first if slashes part them, and otherwise the day.
    """
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(strings(texts)))
    # No part of a date has five digits, which spares trying each format on ids.
    cells = pc.replace_substring_regex(cells, r"^[^:]*\d{5}.*", "")
    found, parts = fields(cells, _DATE_AND_CLOCK)
    rows, dates = _distinct(parts["date"], _TIDYING)
    dates = _with_centuries(dates)
    # Every format has a year of four digits, which spares trying each on other labels.
    if not dates.str.contains(r"\d{4}").any():
        return np.full(len(cells), np.nan), False
    values, either = _days(dates, _DATES), False
    for sign in "/.-":
        unread = dates.where(np.isnan(values) & dates.str.contains(sign, regex=False))
        orders = [_days(unread, [sign.join(form)]) for form in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))]
        lead = np.isfinite(orders[0]).sum() - np.isfinite(orders[1]).sum()
        either |= lead == 0 and not np.array_equal(orders[0], orders[1], equal_nan=True)
        values = np.fmax(values, orders[int(lead < 0 or (lead == 0 and sign == "/"))])
    read = np.full(len(cells), np.nan)
    read[found] = values[rows] + _times_of_day(parts["clock"])
    return read, bool(either)


def read_durations(cells: pa.Array) -> Array:
    """Times of day such as `13:45`, and durations such as `1 day, 2:00:00`, as days. The others are NaN."""
    # Ratios such as 3:1 are no times, nor are dilutions, which differ only after the colon: 1:10, 1:20, 1:40.
    dilutions = matches(cells, r"\d+:\d+").all() and len(fields(cells, r"(?P<x>\d+).*")[1]["x"].unique()) < 2
    if dilutions or matches(cells, r"\d+:\d").any():
        return np.full(len(cells), np.nan)
    # A stopwatch leaves out the hours. That shows in a fraction, or in 59:30 beside 1:02:03.
    stopwatch = matches(cells, r"\d+:\d\d\.\d+").any() or (
        matches(cells, r"(2[5-9]|[3-5]\d):\d\d").any() and matches(cells, r"\d+:\d\d:\d\d").any()
    )
    full = pc.replace_substring_regex(cells, r"^(\d+:\d\d(\.\d+)?)$", r"0:\1" if stopwatch else r"\1:00")
    spans = matches(full, r"(-?\d+ days?,? \+?)?\d+:[0-5]?\d:[0-5]\d(\.\d+)?")
    of_day = matches(cells, r"(?i)[\d:]+:\d\d ?[ap]\.?m\.?")
    values = np.full(len(cells), np.nan)
    values[spans] = days(pd.to_timedelta(full.filter(spans).to_pylist()))
    values[of_day] = _times_of_day(pc.utf8_lower(cells.filter(of_day)))
    return values


def _distinct(cells: pa.Array, tidying: dict[str, str]) -> tuple[Array, pd.Index]:
    """Each cell's place among the distinct ones, and those with these replacements made."""
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary
    for pattern, replacement in tidying.items():
        texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, pattern, replacement))
    return encoded.indices.to_numpy(), pd.Index(texts.to_pylist(), dtype=object)


def _days(texts: pd.Index, formats: Sequence[str]) -> Array:
    """By the first of the formats that each text fits."""
    values = np.full(len(texts), np.nan)
    for form in formats:
        if not (unread := np.isnan(values) & texts.notna()).any():
            break
        values[unread] = days(pd.to_datetime(texts[unread], format=form, errors="coerce", utc=True))
    return values


def _times_of_day(cells: pa.Array) -> Array:
    """As days since midnight in UTC. Hourly records end their day at 24:00."""
    rows, clocks = _distinct(pc.if_else(pc.equal(cells, ""), "00:00", cells), _CLOCK_TIDYING)
    values = _days("1970-01-01 " + clocks, [f"%Y-%m-%d {form}" for form in _CLOCKS])
    return np.where(clocks.isin(["24:00", "24:00:00"]), 1, values)[rows]


def _with_centuries(dates: pd.Index) -> pd.Index:
    """Years of two digits are kept together, as the birth years 48 to 75 are of one century."""
    short = np.unique(dates.str.extract(_SHORT_YEAR)[1].dropna().astype(int))
    if not len(short):
        return dates
    latest = short[np.diff(short, append=short[0] + 100).argmax()]
    century = 20 if latest < _PIVOT else 19
    return dates.str.replace(
        _SHORT_YEAR, lambda m: f"{m[1]}{century - (int(m[2]) > latest)}{m[2]}", regex=True
    )


def as_times(cells: pd.Series) -> pd.Series:
    """Numbers as they are, and text as numbers or as days since 1970. What is neither is NaN."""
    if cells.dtype == float:
        return cells
    codes, texts = pd.factorize(cells)
    values = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    if np.isnan(values).any():
        values = read_dates(list(texts))[0]
    return pd.Series(np.append(values, np.nan)[codes], index=cells.index, name=cells.name)

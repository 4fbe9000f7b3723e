"""Stata, SPSS and SAS store a time as a number, and only its display format says what that counts."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data.tables.frames import times_of

_DAY = 86_400
_SAS_DATES = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|QTRR?|YEAR|"
    r"WEEK(DAY|[UVW])|(WEEK|WORD)DAT[EX]|JUL(IAN|DAY)|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(D[DEN]|DWN|M[NY]|W[DK]X)"
)
_SAS_MOMENTS = r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT"
# For each program: the formats, the seconds in one of their units, and the day from which they count.
# Durations and times of day count from none.
_UNITS: dict[str, list[tuple[str, float, str | None]]] = {
    "Stata": [(r"%-?T?D.*", _DAY, "1960-01-01"), (r"%-?TC.*", 0.001, "1960-01-01")],
    "SPSS": [(r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS", 1, "1582-10-14"), (r"[DM]?TIME", 1, None)],
    "SAS": [
        (_SAS_DATES, _DAY, "1960-01-01"),
        (_SAS_MOMENTS, 1, "1960-01-01"),
        (r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*", 1, None),
    ],
}
# Stata also counts weeks, months, quarters and half-years since 1960, with so many to a year.
_PERIODS = {"W": 52, "M": 12, "Q": 4, "H": 2}


def stored_times(numbers: Array, form: str, program: str) -> pd.Index | None:
    """The dates or durations that a `program` shows these numbers as. None if the format is not of a time."""
    form = form.upper()
    for pattern, seconds, start in _UNITS[program]:
        if re.fullmatch(rf"({pattern})[\d.]*", form):
            origin = 0 if start is None else np.datetime64(start, "s").astype(np.int64)
            return times_of(origin + seconds * numbers, spans=start is None)
    if not (period := re.match(r"%-?T([WMQH])", form)):
        return None
    years, steps = np.divmod(np.nan_to_num(numbers).astype(np.int64), per_year := _PERIODS[period[1]])
    months, days = (0, 7 * steps) if period[1] == "W" else (12 // per_year * steps, 0)
    firsts = (np.datetime64("1960-01") + 12 * years + months).astype("M8[s]").astype(np.int64)
    return times_of(np.where(np.isnan(numbers), np.nan, firsts + _DAY * days), spans=False)

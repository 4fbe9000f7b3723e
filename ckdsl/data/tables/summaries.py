"""Rows that sum up the others. As data, each would be one more observation, and a very influential one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from ckdsl.compute.arrays import Array
from ckdsl.data.amounts import read_amounts
from ckdsl.data.cells import MISSING_SPELLINGS, NUMBER, TEXT, among, matches, quoted, strings
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import DataError, listing

Statistic = Callable[[Array], Sequence[float]]

_SUM = r"((grand|sub|column|overall)[ -]?)?(totals?|sums?)"
_TOTAL = rf"{_SUM}|totals? .*|.* total"
_CENTRE = r"(overall )?(means?|averages?|avg)"
# Each title, with the values that a row of that title may have. Totals and means often share a row.
_STATISTICS: dict[str, Statistic] = {
    f"{_TOTAL}|{_CENTRE}|all|overall": lambda x: [x.sum(), x.mean()],
    r"sd|std|st(d|andard)? ?dev(iation)?": lambda x: [x.std(), x.std(ddof=1)],
    r"sem?|st(d|andard)? ?err(or)?": lambda x: [x.std(ddof=1) / len(x) ** 0.5],
    r"var(iance)?": lambda x: [x.var(), x.var(ddof=1)],
    r"%? ?cv ?%?": lambda x: [scale * x.std(ddof=1) / (x.mean() or 1) for scale in (1, 100)],
    r"n|count": lambda x: [len(x)],
    r"min(imum)?": lambda x: [x.min()],
    r"max(imum)?": lambda x: [x.max()],
    r"range": lambda x: [np.ptp(x)],
    r"median|q[123]|(25|50|75)%": lambda x: np.quantile(x, [0.25, 0.5, 0.75]).tolist(),
}
# These tell a row whatever it is called, as no observation has them in every column.
_TELLING = list(_STATISTICS.values())[:2]
# Summaries are sought in the last rows, which are enough for a whole block of statistics, and in the first
# columns, which keeps a wide table quick. The few rows at the top are always data.
_MOST_ROWS, _MOST_COLUMNS, _LEAST_ROWS = 12, 40, 3
# A row with no title is dropped only if an observation would match the statistics with less than this chance,
# since to drop a real row is the worse mistake. A value that is not rare in its column is no evidence.
_RARE, _BY_CHANCE = 0.1, 1e-6


def skip_summaries(table: TableSource) -> None:
    """Drop a table's closing totals, means and footnotes, with a warning. Refuse totals among its rows."""
    rows = _RowTests(table)
    closing = range(max(_LEAST_ROWS, table.rows - _MOST_ROWS), table.rows)
    end = next((i for i in closing if rows.sums_up(i, slice(i))), table.rows)
    if not all(rows.could_follow(i, slice(end)) for i in range(end + 1, table.rows)):
        raise _refusal(table, end, rows.name(end))
    while end > _LEAST_ROWS and rows.is_footnote(end - 1):
        end -= 1
    totals = rows.titled(_TOTAL, end)
    for before, i, after in zip([-1, *totals], totals[:_MOST_ROWS], [*totals[1:], end], strict=False):
        if any(rows.agrees(i, part, _TELLING[:1]) for part in (slice(before + 1, i), slice(i + 1, after))):
            raise _refusal(table, i, rows.name(i))
    for i in range(closing.start, end):
        if re.fullmatch(f"{_SUM}|{_CENTRE}|median", _plain(title := rows.title(i))):
            table.warnings.append(
                f"{table.row_place(i)}: the row {quoted(title)} is read as data, as its numbers do not sum "
                "up the rows above it. If it is a summary, remove it."
            )
    if end < table.rows:
        names = listing([quoted(rows.name(i)) for i in range(end, table.rows)])
        table.warnings.append(
            f"{table.row_place(end)}: the table ends in summaries or notes, which are skipped ({names})."
        )
        table.end_at(end)


def _refusal(table: TableSource, row: int, name: str) -> DataError:
    return DataError(
        f"{table.row_place(row)}: the row {quoted(name)} sums up other rows. Remove it, and any others that "
        "are not observations."
    )


def _plain(title: str) -> str:
    return " ".join(re.sub("[.:_]", " ", title.lower()).split())


class _RowTests:
    """A table's first columns, each of which is read in full only if a question turns on it."""

    def __init__(self, table: TableSource) -> None:
        self._table = table
        self._names = table.names[:_MOST_COLUMNS]
        self._labels = None if table.row_labels is None else table.row_labels.to_numpy()
        self._column = cache(self._read_column)
        self._row = cache(self._read_row)

    def _numbers(self, cells: pa.Array) -> Array:
        values, kinds = self._table.notation.parse(cells)
        if (written := kinds == TEXT).any():
            values[written] = read_amounts(cells.filter(written), self._table.notation).values
        return np.where(np.isinf(values) | among(cells, self._table.missing), np.nan, values)

    def _read_column(self, name: str) -> Array:
        # A workbook's floats would refuse formulas that were never computed, though they may not be used.
        if self._table.top.marks is None and not self._table.missing:
            values = self._table.floats([name])[:, 0]
            if not np.isinf(values).any():
                return values
        return self._numbers(self._table.cells([name], slice(None)))

    def _read_row(self, i: int) -> tuple[list[str], dict[str, float]]:
        """The row's cells that are words, and its numbers by column."""
        cells = self._table.cells(self._names, slice(i, i + 1))
        numbers = dict(zip(self._names, self._numbers(cells).tolist(), strict=True))
        words = [] if self._labels is None else [self._labels[i]]
        # A percentile is a title in the first column.
        words += [
            text
            for j, (text, value) in enumerate(zip(cells.to_pylist(), numbers.values(), strict=True))
            if np.isnan(value) or (j == 0 and text.endswith("%"))
        ]
        words = [word for word in words if word not in MISSING_SPELLINGS and not word.startswith("=")]
        return words, {name: value for name, value in numbers.items() if not np.isnan(value)}

    def name(self, i: int) -> str:
        """What the row calls itself."""
        words, numbers = self._row(i)
        return self.title(i) or next(iter(words), None) or ", ".join(f"{x:g}" for x in numbers.values())

    def title(self, i: int) -> str:
        """The row's word for a statistic, unless the rows at the top have that too, as they may SD or N."""
        titles = [word for word in self._row(i)[0] if re.fullmatch("|".join(_STATISTICS), _plain(word))]
        top = self._table.cells(self._names, slice(min(i, 1_000))) if titles else strings([])
        return next((title for title in titles if not among(top, [title]).any()), "")

    def titled(self, pattern: str, end: int) -> list[int]:
        """The rows before `end` whose label, or one of whose first two cells, matches `pattern`."""
        columns = [] if self._labels is None else [strings(self._labels[:end])]
        for name in self._names[:2]:
            if self._table.notation.parse(self._table.cells([name], slice(1)))[1][0] != NUMBER:
                columns.append(self._table.cells([name], slice(end)))
        return sorted(
            {i for cells in columns for i in np.flatnonzero(matches(cells, f"(?i)({pattern}):?")).tolist()}
        )

    def _values(self, name: str, part: slice) -> Array:
        values = self._column(name)[part]
        return values[~np.isnan(values)]

    @np.errstate(over="ignore", invalid="ignore")
    def agrees(self, i: int, others: slice, statistics: Sequence[Statistic]) -> bool:
        """Whether most of the row's numbers are, within 1%, one of the `statistics` of the `others`."""
        numbers = self._row(i)[1]
        agreeing = 0
        for name, value in numbers.items():
            if len(values := self._values(name, others)) > 1:
                # Between 0 and 1, any statistic rounds to a value of the column.
                tolerance = max(min(_rounding(value), values.std() / 2), 0.01 * abs(value))
                agreeing += any(abs(value - x) <= tolerance for of in statistics for x in of(values))
        return 2 * agreeing > len(numbers)

    def sums_up(self, i: int, others: slice) -> bool:
        """Whether the row is surely a summary of the `others`."""
        words, numbers = self._row(i)
        title = _plain(self.title(i))
        if re.fullmatch(f"{_TOTAL}|{_CENTRE}", title):
            # A total may be stale, or never have been computed.
            beyond = [
                value > self._values(name, others).max(initial=-np.inf) for name, value in numbers.items()
            ]
            stale = bool(re.fullmatch(_SUM, title)) and len(beyond) > 1 and all(beyond)
            if stale or (not numbers and len(words) == 1 < len(self._names)):
                return True
        elif len(words) > 1 or len(numbers) < 2:
            title = ""  # Max may be a person, and SD a state.
        named = [statistic for pattern, statistic in _STATISTICS.items() if re.fullmatch(pattern, title)]
        return self.agrees(i, others, named) if named else self._is_telling(i, others)

    def _is_telling(self, i: int, others: slice) -> bool:
        """Whether every number is a sum, a mean or a deviation, to its last digit, and that is no chance."""
        chance = 1.0
        # The last columns are less often ids, so one of them mostly settles it.
        for name, value in reversed(self._row(i)[1].items()):
            if len(values := self._values(name, others)) < 2:
                return False
            if all(abs(value - x) > _rounding(value) for of in _TELLING for x in of(values)):
                return False
            share = (1 + np.count_nonzero(abs(values - value) <= _rounding(value))) / (1 + len(values))
            # The centre of a design is the mean of its two levels.
            if share < _RARE and not (
                len(np.unique(values)) == 2 and value == (values.min() + values.max()) / 2
            ):
                chance *= share
        return chance < _BY_CHANCE

    def could_follow(self, i: int, others: slice) -> bool:
        """Whether a row below a summary is no observation either."""
        return (
            bool(self.title(i)) or not self._row(i)[1] or self.agrees(i, others, list(_STATISTICS.values()))
        )

    def is_footnote(self, i: int) -> bool:
        """Whether the row is some words by themselves, in a column that has no such cells."""
        words, numbers = self._row(i)
        if numbers or len(words) != 1 or " " not in words[0] or len(self._names) < _LEAST_ROWS:
            return False
        if sum(map(bool, self._table.cells(self._table.names, slice(i, i + 1)).to_pylist())) > 1:
            return False
        above = self._table.cells(self._names[:1], slice(min(i, 100))).to_pylist()
        above = above if self._labels is None else self._labels[: min(i, 100)].tolist()
        return bool(np.median([text.count(" ") for text in above]) < words[0].count(" ") / 2)


def _rounding(value: float) -> float:
    """How far the number may be from what it was rounded from."""
    decimals = next((places for places in range(9) if round(value, places) == value), 9)
    return 0.501 * 10.0**-decimals + 1e-9 * abs(value)

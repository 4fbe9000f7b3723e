"""Wild cells: the few that lie so far beyond the rest of their column that no tail of it reaches them.

One such cell takes nearly all of a column's sum of squares, and hides whatever the other rows show. The rule
reads one column at a time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.terms import RARE
from ckdsl.errors import with_examples

# A wild cell is at least so many times as far from the median as any that is not. Nearer ones hide little.
_GAP = 5.0
# A Pareto tail, which is the longest that is usual, leaves such a gap in about this share of columns.
_LEVEL = 1e-3
# The tail is measured on so many of the next cells, and needs the fewer of these.
_TAIL, _LEAST_TAIL = 30, 10
# Hill's index is taken to be at least this, about a normal sample's, since ties can make it 0.
_LIGHTEST = 0.25
# Wild cells are at most this share of a column. More are a part of its law.
_MOST_SHARE = 0.03
# The median is that of so many cells, and a warning names so many.
_SAMPLE, _MOST_NAMED = 20_000, 4


def wild_cells(values: Array) -> Array:
    """The places of the wild ones among these `values`, which may have gaps.

    They are fewer than `RARE`, as more could be the rows of a level with a large effect, or they are all one
    number, as a code for a missing cell is.
    """
    none, sample = np.empty(0, np.int64), values[fixed_sample(len(values), _SAMPLE)]
    if len(sample := sample[~np.isnan(sample)]) <= _LEAST_TAIL:
        return none
    # Halves cannot overflow.
    distances = np.abs(values / 2 - np.median(sample / 2))
    most = max(1, int(_MOST_SHARE * len(values)))
    if np.count_nonzero(distances > np.nanmax(distances) / _GAP) > most:
        return none
    off_centre = np.flatnonzero(distances > 0)
    farthest = off_centre[np.argsort(-distances[off_centre])[: most + _TAIL + 1]]
    logs = np.log(distances[farthest])
    for count in np.flatnonzero(-np.diff(logs[: most + 1]) >= np.log(_GAP))[::-1] + 1:
        wild, tail = farthest[:count], logs[count : count + _TAIL + 1]
        distinct = len(np.unique(values[wild]))
        if len(tail) <= _LEAST_TAIL or (count >= RARE and distinct > 1):
            continue
        # Under a Pareto tail, each gap between logarithms times its rank is exponential with Hill's index as
        # its mean (Rényi 1953). So this gap's ratio to the mean of the next has an F law.
        spacings = -np.diff(tail) * (count + np.arange(1, len(tail)))
        ratio = count * (logs[count - 1] - logs[count]) / max(spacings.mean(), _LIGHTEST)
        if (1 + ratio / len(spacings)) ** -len(spacings) < _LEVEL:
            return np.sort(wild)
    return none


def wild_warning(rows: Array, values: Array, place: Callable[[int], str], treatment: str) -> str:
    """Say where the wild cells of these `rows` are, with their `values` and their `treatment`.

    The values are only shown, and not saved.
    """
    places = [place(int(row)) for row in rows[:_MOST_NAMED]]
    cells = [f"{where}: {value:.10g}" for where, value in zip(places, values, strict=False)]
    more = f"; and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    rest = (
        f"{more} {'is' if len(rows) == 1 else 'are'} far beyond the rest of the column, and would hide what "
        f"that shows. {treatment} Correct a mistake, list a code under 'missing', or transform the column."
    )
    return with_examples("; ".join(places) + rest, "; ".join(cells) + rest)

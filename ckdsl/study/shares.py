"""Counts as the logarithms of their shares of each row's total, for `scale = shares`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.data import Dataset
from ckdsl.errors import DataError

# All rows are brought down to the least total. One that is under this share of the total at this quantile is
# taken for a sample that failed, and does not count.
_FAILED, _SHALLOW = 0.5, 0.1
# A mean is over at least and at most so many thinnings, as far as this many cells allow. Each takes out
# noise.
_DRAWS, _DRAWN_CELLS = (4, 32), 2e7
# A column that one thinning leaves in under this share of the rows keeps that one. Its mean would be smooth
# in the deep rows and a few spikes in the shallow ones, which breaks a test's tail.
_PRESENT = 0.25


class LogShares(Dataset):
    """The `whole` data, with each `counted` set of columns as the log2 of shares of its own total.

    Small counts and zeros tell how deeply a row was read, whatever is added to them before the logarithm. So
    a difference in depth would pass for a difference in every rare column. Whole counts are therefore first
    thinned at random to one common total, which gives all the rows the same law (Weiss et al. 2017). Tests
    that compare `only_means` lose less with the mean of several thinnings, whose spread does tell the depth.
    """

    def __init__(self, whole: Dataset, counted: Sequence[Sequence[str]], *, only_means: bool) -> None:
        super().__init__(*whole.panels)
        self.labels, self.time, self._whole = whole.labels, whole.time, whole
        self._cells: dict[str, Array] = {}
        for names in counted:
            self._cells.update(zip(names, _log_shares(whole, names, only_means=only_means).T, strict=True))

    @property
    def warnings(self) -> list[str]:
        """Those of the counts."""
        return self._whole.warnings

    def numbers(self, names: Sequence[str]) -> Array:
        """Log shares for the counts, and any other columns as they are."""
        return (
            np.array([self._cells[n] if n in self._cells else self._whole.numbers([n])[:, 0] for n in names])
            .reshape(len(names), self.rows)
            .T
        )

    def column(self, name: str, *, numeric: bool = False) -> pd.Series:
        """The same of one column."""
        if name in self._cells:
            return pd.Series(self._cells[name], name=name)
        return self._whole.column(name, numeric=numeric)

    def columns(self, names: Sequence[str]) -> Iterator[pd.Series]:
        """Each `column`."""
        return map(self.column, names)


def _log_shares(dataset: Dataset, names: Sequence[str], *, only_means: bool) -> Array:
    counts = dataset.numbers(names)
    if (counts < 0).any():
        row, column = np.argwhere(counts < 0)[0].tolist()
        raise DataError(
            f"{dataset.place(row, names[column])}: {counts[row, column]:g} is negative, and scale = shares "
            "is for counts. Correct it, or remove the scale if the columns are logarithms already."
        )
    if not (totals := np.nansum(counts, axis=1)).all():
        raise DataError(
            f"{dataset.place(int(totals.argmin()), names[0])}: all the counts of this row are 0, so it has "
            "no shares. Remove the row."
        )
    if np.nansum(counts % 1):
        # Amounts that are not counts cannot be thinned. A 0 stands for half of the least share.
        shares = counts / totals[:, None]
        return np.log2(shares + shares[shares > 0].min() / 2)
    common = max(totals.min(), _FAILED * float(np.quantile(totals, _SHALLOW)))
    # The draw is fixed, and goes in an order that the cells and the names give, and not the file.
    whole = np.nan_to_num(counts)
    order = np.ix_(np.lexsort((np.square(whole).sum(axis=1), totals)), np.argsort(names))
    kept = np.minimum(common / totals, 1)
    draws, rng = (
        int(np.clip(_DRAWN_CELLS // counts.size, *_DRAWS)) if only_means else 1,
        np.random.default_rng(0),
    )
    ordered, chances, thinned = whole[order].astype(np.int64), kept[order[0]], (kept * totals)[order[0]]
    logs = np.log2(rng.binomial(ordered, chances) / thinned + 0.5 / common)
    dense = np.mean(logs > np.log2(0.5 / common), axis=0) >= _PRESENT
    for _ in range(draws - 1):
        logs[:, dense] += np.log2(rng.binomial(ordered[:, dense], chances) / thinned + 0.5 / common)
    whole[order] = logs / np.where(dense, draws, 1)
    return np.where(np.isnan(counts), np.nan, whole)

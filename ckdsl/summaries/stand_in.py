"""A small table with the same sums as all the sites' rows.

Whatever reads a table only through its Gram matrix and its number of rows gives the same result on this one.
Nothing that reads single rows may be applied to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.design.splines import Spline
from ckdsl.design.terms import MOST_FREEDOM, Terms, Variable
from ckdsl.summaries.sums import LABEL, CodedColumn, SiteSums, spans

_NO_ROWS = np.empty(0, np.int64)


class StandIn:
    """The table, with the `terms` that its columns would have on the pooled rows.

    Each site has a root of its cross-products about its own means, and one row for how those differ from the
    pooled means. Every row then comes again with the other sign, which gives each column a mean of 0.

    Attributes
    ----------
    rows : int
        The number of rows that it stands for.
    site : ndarray
        The site within which each of its rows varies, or -1 for those of the sites' means.
    indicators : ndarray of shape (its rows, sites)
        The sites' own, centred.
    columns : tuple of CodedColumn
        The coding, with the levels that any site has.
    terms : list of Terms
        Those of each column but the response. A label has all its levels.
    response, unit
        The response's column, which has the variance 1 on the pooled rows, and what 1 of that is in the data.
    """

    def __init__(self, sites: Sequence[SiteSums]) -> None:
        self.counts = np.array([site.rows for site in sites])
        self.rows = int(self.counts.sum())
        self.columns = tuple(_merged(same) for same in zip(*(site.columns for site in sites), strict=True))
        self._places, self._sites = spans(self.columns), sites
        means, roots = zip(*map(self._placed, sites), strict=True)
        # A bare matrix has no means. Nothing that is within the sites depends on them.
        known = [mean for mean, site in zip(means, sites, strict=True) if site.means is not None] or [
            means[0]
        ]
        self._site_means = np.array(
            [known[0] if site.means is None else mean for mean, site in zip(means, sites, strict=True)]
        )
        offsets, shares = self._site_means - self._site_means[0], self.counts / self.rows
        self._means = self._site_means[0] + shares @ offsets
        between = np.sqrt(self.counts)[:, None] * (offsets - shares @ offsets)
        self._table = _with_both_signs(np.vstack([between, *roots]))
        half = np.repeat(np.arange(-1, len(sites)), [len(sites), *map(len, roots)])
        self.site, indicators = np.tile(half, 2), np.zeros((len(half), len(sites)))
        indicators[: len(sites)] = np.sqrt(self.counts)[:, None] * (np.eye(len(sites)) - shares)
        self.indicators = _with_both_signs(indicators)
        self._level_places: dict[int, Array] = {}
        self.terms = [self._terms(j) for j in range(len(self.columns) - 1)]
        self.unit = _length(self._table[:, -1]) / np.sqrt(self.rows) or 1.0
        self.response = self._table[:, -1] / self.unit

    def _placed(self, site: SiteSums) -> tuple[Array, Array]:
        """A site's means and the root of its cross-products, with a column for each pooled feature."""
        places = np.concatenate(
            [
                self._places[own.name][
                    list(map(pooled.levels.index, own.levels)) if own.levels else slice(None)
                ]
                for own, pooled in zip(site.columns, self.columns, strict=True)
            ]
        )
        sizes, axes = np.linalg.eigh(site.correlations)
        width = sum(column.size for column in self.columns)
        means, root = np.zeros(width), np.zeros((len(sizes), width))
        root[:, places] = np.sqrt((site.rows - 1) * np.maximum(sizes, 0))[:, None] * axes.T * site.deviations
        means[places] = 0 if site.means is None else site.means
        return means, root

    def _terms(self, j: int) -> Terms:
        column = self.columns[j]
        places = self._places[column.name]
        if column.shape == LABEL:
            counts = np.round(self._means[places] * self.rows).astype(np.int64)
            places, labels = (
                places[counts > 0],
                [one for one, n in zip(column.levels, counts, strict=True) if n and one is not None],
            )
            counts = counts[counts > 0]
            variable = Variable.factor(_NO_ROWS, counts, labels, ordered=column.ordered)
            self._level_places[j] = places[np.argsort(-counts, kind="stable")]
            return variable.terms(MOST_FREEDOM, len(counts))
        mean, spread = float(self._means[places[0]]), _length(self._table[:, places[0]])
        # A number is known here only by its knots.
        numbers = np.array(column.knots) if column.measured else None
        variable = Variable(numbers, _NO_ROWS, np.array([self.rows]), distinct=self.rows if spread else 1)
        if not spread:
            return Terms(variable, None, _NO_ROWS, signed=False)
        spline = (
            Spline.plain(column.knots) if column.knots else replace(Spline.plain((0.0, spread)), low=mean)
        )
        means, basis = self._means[places].copy(), self._basis(places, spline)
        means[0] = (mean - spline.low) / spline.width
        return Terms(
            variable, replace(spline, means=means).orthonormal(basis.T @ basis), _NO_ROWS, signed=True
        )

    def _basis(self, places: Array, spline: Spline) -> Array:
        """A spline's centred basis. The sums have its line in the column's own unit."""
        return self._table[:, places] / np.append(spline.width, np.ones(len(places) - 1))

    def features(self, j: int, terms: Terms | None = None) -> Array:
        """(its rows, k): the terms of column `j`, or other `terms` of the same column, as on the rows."""
        terms = terms or self.terms[j]
        if terms.curve:
            return self._basis(self._places[self.columns[j].name], terms.curve) @ terms.curve.transform.T
        if not len(terms.levels):
            return np.empty((len(self.site), 0))
        return self._table[:, self._level_places[j][terms.levels]] / np.sqrt(
            terms.column.counts[terms.levels]
        )

    def side_by_side(self, columns: Sequence[int], *, lines: bool = False) -> Array:
        """The `features` of these `columns`, or only their `lines`."""
        blocks = [self.features(j)[:, : self.terms[j].lines if lines else None] for j in columns]
        return np.hstack([np.empty((len(self.site), 0)), *blocks])

    def values(self, j: int) -> Array:
        """A number less its mean, or else the column's first feature, at length 1. A constant is 0."""
        return self.features(j)[:, :1].sum(axis=1)

    def has_reference(self, j: int, site: int) -> bool:
        """Whether a site has rows of the level that the others of column `j` are compared with, if any."""
        if j not in self._level_places:
            return True
        place = self._level_places[j][self.terms[j].column.reference]
        return bool(round(self._site_means[site, place] * self.counts[site]))


def _merged(same: Sequence[CodedColumn]) -> CodedColumn:
    """One column as all the sites have it. An empty cell is the last level."""
    levels = list(dict.fromkeys(level for column in same for level in column.levels))
    return replace(
        same[0],
        levels=tuple(sorted(levels, key=lambda level: level is None)),
        measured=any(column.measured for column in same),
    )


def _with_both_signs(rows: Array) -> Array:
    return np.vstack([rows, -rows]) / np.sqrt(2)


def _length(values: Array) -> float:
    """Its squares may be out of range."""
    return float(np.hypot.reduce(values))

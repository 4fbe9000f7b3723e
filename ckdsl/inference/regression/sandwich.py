"""Variances from the residuals themselves, for what the working model misses.

A score is a sum of one term for each group of rows: a cluster, a stretch of a series, or a single row. Their
sum of squares estimates its variance whatever the noise is, but roughly. So it replaces the model's variance
only where that is known to be wrong, or is seen to be. Elsewhere it can only raise it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.study.rows import USUAL_CLUSTERS, RowDesign

# The model's variance gives way if the residuals' exceeds it at this level.
_DOUBT = 0.05
# A fit shrinks its residuals. That is measured on some draws of the model's noise, which may take this much
# work.
_DRAWS, _WORK = (4, 64), 2e8
# From this many degrees of freedom a continuous response's variance may be below the model's, down to this
# share.
_AMPLE_FREEDOM, _LEAST_SHARE = 100, 0.1
# Tails are heavy from this excess kurtosis plus so many of its standard errors. The first keeps a trifle from
# counting where the rows are many, and the second is large as a sample's kurtosis is very skewed.
_HEAVY, _HEAVY_ERRORS = 0.5, 6


@dataclass(frozen=True)
class _Grouping:
    """The `groups`, or None for single rows, and whether the model is `distrusted`."""

    groups: Sets | None
    distrusted: bool

    def terms(self, products: Array) -> Array:
        """The sums (k, groups) of `products` (k, rows)."""
        return products if self.groups is None else self.groups.sums(products)

    def mean_squares(self, axes: Array, draws: Array) -> Array:
        """(axes, groups): those of each group's term, over some `draws` of the residuals."""
        if self.groups is None:
            return axes**2 * np.einsum("di,di->i", draws, draws) / len(draws)
        terms = (self.groups.weighted_sums(axis, draws.T) for axis in axes)
        return np.array([np.vecdot(sums, sums) for sums in terms]) / len(draws)


class Sandwich:
    """Robust scores and covariances in a working `model`.

    With `unequal`, its rows' variances are not trusted. A likelihood may say that they have other
    `variances`.
    """

    def __init__(self, model: WorkingModel, *, unequal: bool, variances: Array | None = None) -> None:
        self._model, rows = model, model.design.shape[1]
        count = int(np.clip(_WORK / model.design.size, *_DRAWS))
        draws = model.noise.draw(count, rows, np.random.default_rng(0))
        self._draws = self._usual = np.asfortranarray(model.project(model.within_sets(draws))[1])
        if variances is not None:
            spreads = np.sqrt(model.noise.reordered(variances / variances.mean()))
            self._usual = np.asfortranarray(model.project(model.within_sets(draws * spreads))[1])
        self._residuals = model.residuals / np.sqrt(model.scale)
        self._groupings = [
            _Grouping(Sets(model.noise.reordered(codes)), not model.correlated)
            for codes in independent_groups(model.rows, whitened=model.correlated)
        ]
        unequal |= model.rows.weights is not None
        if not self._groupings:
            self._groupings.append(_Grouping(None, unequal))
        elif model.correlated and model.fit.likelihood.quadratic and self._heavy_tailed():
            self._groupings.append(_Grouping(None, distrusted=True))

    def scores(self, axes: Array, scores: Array, without: Array, *, by_row: bool = False) -> Array:
        """The `scores` on these `axes`, which have variance 1 under the model, rescaled to have it in truth.

        The robust variance is from the residuals of the fit `without` those axes. A sum that is so divided
        has tails no heavier than the normal's if its terms are symmetric (Efron 1969), however few of them
        matter. With `by_row`, the single rows' variances are not trusted either.
        """
        candidates, groupings = [], self._groupings
        if by_row:
            groupings = [*(each for each in groupings if each.groups is not None), _Grouping(None, True)]
        for grouping in groupings:
            expected, ratios, freedoms = self._compared(grouping, axes)
            if not (grouping.distrusted or _doubted(ratios, freedoms)):
                candidates.append(scores / np.sqrt(np.maximum(ratios, 1)))
                continue
            residuals = without
            if by_row and grouping.groups is None:
                residuals = self._left_out(
                    axes, without - self._model.noise.solve((axes @ without)[None] @ axes)[0]
                )
            covariance = self._covariance(grouping, axes * residuals, expected, freedoms)
            candidates.append(linalg.solve_triangular(np.linalg.cholesky(covariance), scores, lower=True))
        return min(candidates, key=lambda rescaled: float(rescaled @ rescaled))

    def covariance(self, axes: Array) -> tuple[Array, float]:
        """That of the scores on these `axes`, which the model takes as the identity, and its freedom."""
        candidates = []
        for grouping in self._groupings:
            expected, ratios, freedoms = self._compared(grouping, axes)
            if grouping.distrusted or _doubted(ratios, freedoms):
                covariance = self._covariance(grouping, axes * self._residuals, expected, freedoms)
                candidates.append((covariance, float(freedoms[0])))
            else:
                candidates.append((np.diag(np.maximum(ratios, 1)), np.inf))
        return max(candidates, key=lambda candidate: np.trace(candidate[0]))

    def _left_out(self, axes: Array, residuals: Array) -> Array:
        """Each row's residual, had the fit along the `axes` not seen that row (MacKinnon and White 1985)."""
        free = np.einsum("di,di->i", self._draws, self._draws) / len(self._draws)
        return residuals * (1 + np.square(axes).sum(axis=0) / np.maximum(free, _LEAST_SHARE))

    def _compared(self, grouping: _Grouping, axes: Array) -> tuple[Array, Array, Array]:
        """For each axis: the sum of squares at equal variances, the ratio to the model's, and its freedom."""
        by_group = grouping.mean_squares(axes, self._draws)
        expected = np.maximum(by_group.sum(axis=1), 1e-12)
        freedoms = (1 + 2 / len(self._draws)) / np.maximum(
            ((by_group / expected[:, None]) ** 2).sum(axis=1), 1e-12
        )
        usual = expected
        if self._usual is not self._draws:
            usual = np.maximum(grouping.mean_squares(axes, self._usual).sum(axis=1), 1e-12)
        return expected, (grouping.terms(axes * self._residuals) ** 2).sum(axis=1) / usual, freedoms

    def _covariance(self, grouping: _Grouping, products: Array, expected: Array, freedoms: Array) -> Array:
        """From the groups' terms. It is seldom let below the model's: a rare level may have no event yet."""
        terms = grouping.terms(products) / np.sqrt(expected)[:, None]
        ample = self._model.fit.likelihood.quadratic and freedoms[0] >= _AMPLE_FREEDOM
        variances, directions = np.linalg.eigh(terms @ terms.T)
        floor = np.where(ample & (freedoms >= _AMPLE_FREEDOM), _LEAST_SHARE, 1) @ directions**2
        return directions * np.maximum(variances, floor) @ directions.T

    def _heavy_tailed(self) -> bool:
        squares = self._residuals**2 / max(float(np.mean(self._residuals**2)), 1e-300)
        return bool(np.mean(squares**2) - 3 > _HEAVY + _HEAVY_ERRORS * np.sqrt(24 / len(squares)))


def _doubted(ratios: Array, freedoms: Array) -> bool:
    """Whether the first ratio is plainly above 1, or any other is after Bonferroni's correction."""
    p_values = chdtrc(freedoms, ratios * freedoms)
    return bool(p_values[0] < _DOUBT or p_values.min() < _DOUBT / len(ratios))


def independent_groups(rows: RowDesign, *, whitened: bool) -> list[Array]:
    """Each way to cut the `rows` into groups that are about independent: by a label, or by time.

    A series that is `whitened` can have shorter stretches.
    """
    labels = rows.outermost()
    if rows.times is None or (labels and labels[0].max() + 1 >= USUAL_CLUSTERS):
        return labels
    size = len(rows.times)
    stretches = np.empty(size, np.int64)
    stretches[np.lexsort((rows.times, *labels))] = np.arange(size) // (
        np.sqrt(size) * (0.5 if whitened else 1)
    )
    return [stretches]

"""A likelihood's fit as a linear model of its Pearson residuals, in noise that may be dependent.

For a continuous response this is generalised least squares. For others it is one step of generalised
estimating equations (Liang and Zeger 1986). Arrays are (features, rows).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array
from ckdsl.design.rank import independent, inverse
from ckdsl.inference.regression.noise import Noise, fit_noise
from ckdsl.responses.regression import Fit
from ckdsl.study.rows import RowDesign

# This keeps a design with an aliased column invertible.
_JITTER = 1e-9
# A feature that keeps less than this share of its sum of squares has only what the jitter left.
OWN_PART = 1e-6
# A series keeps this share of its degrees of freedom, as its autoregression was estimated too.
_SERIAL_SHARE = 0.25
# From so many clusters for each feature, the freedom that the features take is not worth counting.
_AMPLE_CLUSTERS = 20


class WorkingModel:
    """The `fit` on a `design`, made linear, within any matched sets of the `rows`.

    The noise is modelled if they are dependent, and have neither weights nor sets.

    Attributes
    ----------
    noise : Noise
        The fitted covariance of the rows.
    design : ndarray
        The features on the scale of the residuals, as the noise has filtered them.
    covariance : ndarray
        That of the coefficients, before it is multiplied by the `scale`, which is the noise's variance.
    coefficients : ndarray
        The estimates, after a step that undoes any penalty and allows for the noise.
    residuals : ndarray
        What those leave, times the inverse of the noise's covariance.
    """

    def __init__(self, design: Array, fit: Fit, rows: RowDesign) -> None:
        likelihood, self.rows, self.fit = fit.likelihood, rows, fit
        slopes, variances = likelihood.at(fit.predictor)
        self._spread = np.sqrt(np.maximum(variances, 1e-30))
        scaled = self.within_sets(design if (variances == 1).all() else design * self._spread)
        self.correlated = rows.dependent and rows.weights is None and rows.sets is None and likelihood.rowwise
        self.noise = fit_noise(rows, scaled, slopes / self._spread) if self.correlated else Noise(RowDesign())
        self.design = self.noise.filtered(scaled)
        changed = self.correlated or (rows.sets is not None and likelihood.quadratic)
        information = self.noise.gram(self.design) if changed else fit.information
        information = information + _JITTER * np.diag(np.diag(information) + 1)
        self.covariance = inverse(information)

        pearson = self.standardised(slopes[None])
        step, self.residuals = (answer[0] for answer in self.project(pearson))
        self.coefficients = fit.coefficients + step
        counted = np.broadcast_to(likelihood.weights, slopes.shape) > 0
        baselines = 1 if rows.sets is None else int(np.count_nonzero(rows.sets.sums(1.0 * counted)))
        self.freedom = max(int(counted.sum()) - baselines - (len(design) - 1), 1)
        if likelihood.quadratic:
            # A perfect fit leaves rounding error, which would otherwise pass for effects.
            least = 1e-18 * float(likelihood.y.var())
            self.scale = max(float(self.residuals @ pearson[0]) / self.freedom, least, 1e-300)
        else:
            # Pearson residuals have variance 1, which fixes the scale of their covariance.
            self.scale = self._relative_scale(slopes / self._spread, scaled) if self.correlated else 1.0

    def _relative_scale(self, pearson: Array, scaled: Array) -> float:
        """Their sum of squares through the noise's covariance, over their plain one."""
        left = pearson - (self.coefficients - self.fit.coefficients) @ scaled
        return float(self.residuals @ self.noise.filtered(left[None])[0] / max(left @ left, 1e-300))

    def within_sets(self, values: Array) -> Array:
        """What the sets' baselines leave of some `values` on the scale of the residuals."""
        if (sets := self.rows.sets) is None:
            return values
        baselines = sets.sums(values * self._spread) / sets.sums(self._spread**2)
        return values - baselines.take(sets.codes, -1) * self._spread

    def standardised(self, slopes: Array) -> Array:
        """Slopes of the log-likelihood as filtered Pearson residuals."""
        return self.noise.filtered(self.within_sets(slopes / self._spread))

    def project(self, values: Array) -> tuple[Array, Array]:
        """The coefficients of filtered `values` on the design, and their residuals, as in `residuals`."""
        coefficients = self.noise.solve(values) @ self.design.T @ self.covariance
        return coefficients, self.noise.solve(values - coefficients @ self.design)

    def axes(self, features: Array) -> Array:
        """Weights (features, all features) that make of these an orthonormal set, given all the others.

        The first axis is along the first feature. The scores on them are independent, with variance `scale`.
        """
        root = np.linalg.cholesky(np.linalg.inv(self.covariance[np.ix_(features, features)]))
        return root.T @ self.covariance[features]

    def on_scale(self, features: Array) -> Array:
        """Further features, as the `design` has its own."""
        return self.noise.filtered(self.within_sets(features * self._spread))

    def freedom_along(self, axis: Array) -> float:
        """The degrees of freedom with which the model knows the variance of the score on an `axis`.

        What varies only between clusters has as many as the clusters leave. They combine as Satterthwaite's
        do.
        """
        freedom = self.freedom if self.fit.likelihood.quadratic else np.inf
        if self.noise.filter is not None:
            freedom = _SERIAL_SHARE * self.freedom
        for codes, sizes, between_freedom in self._between:
            freedom = 1 / (1 / freedom + _share_between(axis, codes, sizes) ** 2 / between_freedom + 1e-12)
        return freedom

    @cached_property
    def _between(self) -> list[tuple[Array, Array, float]]:
        """For each label, the clusters, their sizes, and the freedom that the design leaves among them."""
        labels = []
        for codes in map(self.noise.reordered, self.rows.outermost()):
            sizes = np.bincount(codes)
            few = len(sizes) < _AMPLE_CLUSTERS * len(self.design)
            spent = sum(_share_between(feature, codes, sizes) ** 4 for feature in self.design) if few else 0
            labels.append((codes, sizes, max(len(sizes) - spent, 1.0)))
        return labels


@dataclass(frozen=True, eq=False)
class Complement:
    """What is left beyond a `model`'s design, but for a unit's `own` axes, and beyond some `further` ones.

    Both sets of axes are orthonormal. Lengths and angles are through the inverse of the noise's covariance.
    """

    model: WorkingModel
    own: Array | None = None
    further: Array | None = None

    @property
    def freedom(self) -> int:
        """Its dimension."""
        return self.model.freedom + sum(sign * len(axes) for sign, axes in self._changes)

    @property
    def _changes(self) -> list[tuple[int, Array]]:
        return [(sign, axes) for sign, axes in ((1, self.own), (-1, self.further)) if axes is not None]

    def beyond(self, features: Array) -> Complement:
        """The same, without what these `features` span either."""
        if not len(features):
            return self
        features = self._of_unit_length(features)
        # A combination that the design already spans leaves rounding error, which principal axes set apart.
        sizes, combinations = np.linalg.eigh(self.gram(features))
        new = self.orthonormal(combinations[:, sizes > OWN_PART].T @ features)
        further = [axes for axes in (self.further, new) if axes is not None]
        return Complement(self.model, self.own, np.vstack(further))

    def of(self, values: Array) -> Array:
        """The part of each of the `values` that lies in it."""
        model, solved = self.model, self.model.noise.solve(values)
        left = values - solved @ model.design.T @ model.covariance @ model.design
        for sign, axes in self._changes:
            left += sign * (solved @ axes.T) @ axes
        return left

    def gram(self, values: Array) -> Array:
        """The inner products of those parts."""
        model, solved = self.model, self.model.noise.solve(values)
        along_design = solved @ model.design.T
        gram = solved @ values.T - along_design @ model.covariance @ along_design.T
        for sign, axes in self._changes:
            gram += sign * (along := solved @ axes.T) @ along.T
        return gram

    def orthonormal(self, features: Array) -> Array:
        """Axes that span the `features`' parts in it, in order. One with next to no part there has none."""
        if not len(features):
            return features
        left = self.of(self._of_unit_length(features))
        kept, root = independent(self.model.noise.gram(left), OWN_PART)
        return linalg.solve_triangular(root, left[kept], lower=True) if kept.any() else left[kept]

    def _of_unit_length(self, features: Array) -> Array:
        lengths = np.sqrt(np.maximum(np.diag(self.model.noise.gram(features)), 1e-300))
        return features / lengths[:, None]


def _share_between(values: Array, codes: Array, sizes: Array) -> float:
    """The share of a sum of squares that lies in the clusters' means, beyond what chance puts there."""
    share = float((np.bincount(codes, values) ** 2 / sizes).sum() / max(values @ values, 1e-300))
    chance = len(sizes) / len(values)
    return max(share - chance, 0) / max(1 - chance, 1e-9)

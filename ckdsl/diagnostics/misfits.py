"""The misfits of real columns that the screen and the check both look for, each as correlations.

Under the model, a column's residual on the design is a uniformly random direction, whatever the given columns
and the labels are. So each of these is at most as large as the correlation of unrelated columns.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.design.splines import spline
from ckdsl.study import conditions

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# Bounds on the sample that a screen looks at. Below the least rows its tails cannot be trusted. More rows or
# parts would show fainter misfits, and every run would pay for that in time.
LEAST_ROWS, MOST_ROWS, MOST_PARTS = 20, 2_000, 8
THIN = 5  # A stratum or a cell is thin below this many rows, by the usual rule for a table's counts.
_MOST_LEVELS = 10  # The spread is compared in a label's commonest levels only, as each costs a test.
# Absolute residuals are skewed, so their correlations have longer tails than normal ones, and are shrunk.
_SKEWED = 0.85
_SHORT_TAILS = 0.6  # The score of the kurtosis overstates short tails, so those are shrunk too.
LABELED = "having a response"


@dataclass(frozen=True)
class Departure:
    """One kind of departure from the model, with its p-value and the items that show it.

    `items` are covariates, or with `partners`, a covariate and one of those. They come worst first: those
    that stand out on their own if `singled_out`, and otherwise the few that add most. `size` measures the
    first. `remedy` is what to try, where only the finder knows that.
    """

    kind: str
    p_value: float
    items: Array
    singled_out: bool
    size: str = ""
    partners: tuple[str, ...] = ()
    remedy: str = ""

    @classmethod
    def of_rows(cls, kind: str, p_value: float, size: str, partner: str = "") -> Departure:
        """One that concerns the rows and no covariate. The advice names the `partner`."""
        return cls(kind, p_value, np.array([[-1, 0]]), singled_out=True, size=size, partners=(partner,))


@dataclass
class Partners:
    """Named columns, of mean 0 and length 1, on which the covariates must not depend."""

    names: list[str] = field(default_factory=list)
    columns: list[Array] = field(default_factory=list)

    def add(self, name: str, values: Array) -> None:
        """Standardise a column and add it, unless it is constant. Missing cells take its mean."""
        values = unit(conditions.filled(values[:, None].astype(float)))[:, 0]
        if values.any():
            self.names.append(name)
            self.columns.append(values)

    @property
    def matrix(self) -> Array:
        """The columns side by side, as (rows, partners)."""
        return np.array(self.columns).T


def unit(columns: Array, present: Array | None = None) -> Array:
    """(rows, k) columns centred and at length 1 on the cells that are `present`, and 0 elsewhere."""
    return dependence.unit_columns(columns.T, None if present is None else present.T, centre=True)[0].T


def partners(study: ModelledStudy, rows: Array | slice) -> dict[str, Partners]:
    """The columns on which the covariates must not depend, by kind of misfit.

    `given_curve` and `given_variance` are for real columns only.
    """
    by_kind = {kind: Partners() for kind in ("labels", "adjust", "given_curve", "given_variance")}
    by_kind["labels"].add(LABELED, study.labeled[rows])
    adjusted = study.confounders.adjusted(rows)
    for name, values in zip(adjusted.names, adjusted.values.T, strict=True):
        by_kind["adjust"].add(name, values)
    for name, column in study.confounders.given.items():
        cells = pd.Series(column.to_numpy()[rows])
        if cells.dtype == float and cells.nunique() > 2:
            for bend in spline(cells.to_numpy(), 7 if name in study.confounders.smooth else 3).T[1:]:
                by_kind["given_curve"].add(name, bend)
            ranks = cells.rank(pct=True).to_numpy()
            by_kind["given_variance"].add(name, ranks)
            by_kind["given_variance"].add(name, np.abs(ranks - 0.5))
            continue
        for level, size in cells.value_counts().head(_MOST_LEVELS).items():
            if LEAST_ROWS <= size <= len(cells) - LEAST_ROWS:
                by_kind["given_variance"].add(name, (cells == level).to_numpy())
    return {kind: of_kind for kind, of_kind in by_kind.items() if of_kind.names}


class RealMisfits:
    """The correlations of real columns' residuals with their partners, and with one another's squares."""

    def __init__(self, design: Regressors, others: dict[str, Partners]) -> None:
        self._known, self._span = design.known[:, None], design.span()
        self._matrices = {kind: of_kind.matrix for kind, of_kind in others.items()}
        if "given_curve" in others:
            bends = self._span.residual(self._matrices["given_curve"] * self._known)
            self._matrices["given_curve"] = bends / np.maximum(np.linalg.norm(bends, axis=0), 0.01)
        self._spread = np.sqrt(np.maximum(1 - self._span.leverage[:, None], 1e-9))

    def against_partners(self, residuals: Array) -> dict[str, Array]:
        """Correlations (k, partners) by kind, of residuals (rows, k) of length 1 that are 0 where missing."""
        correlations = {
            kind: residuals.T @ matrix for kind, matrix in self._matrices.items() if kind != "given_variance"
        }
        if "given_variance" in self._matrices:
            sizes = unit(np.abs(residuals) / self._spread, (residuals != 0) & (self._spread > 0.5))
            correlations["given_variance"] = _SKEWED * sizes.T @ self._matrices["given_variance"]
        return correlations

    def curved(self, residuals: Array) -> Array:
        """Entry (j, k) is column j's correlation with the square of column k, given column k itself."""
        present = residuals != 0
        single_precision = residuals.astype(np.float32)
        squares = self._span.residual(unit(residuals**2, present)) * present
        squares -= residuals * np.einsum("ij,ij->j", squares, residuals)
        squares /= np.maximum(np.linalg.norm(squares, axis=0), 1e-3)
        alike = np.square(single_precision.T @ single_precision)
        # Over the rows that column j has, a square is not quite orthogonal to its own column.
        loose = (10 * (1 - present.sum(axis=0) / max(self._known.sum(), 1)) + 1e-3).astype(np.float32)
        products = single_precision.T @ squares.astype(np.float32)
        return products / np.sqrt(np.abs(1 - alike) + alike * loose[:, None])


def moments(residuals: Array) -> tuple[Array, Array, Array]:
    """The skewness, the excess kurtosis and the number of cells present, of each column of residuals.

    The columns have length 1, and are 0 where missing.
    """
    used = np.count_nonzero(residuals, axis=0)
    squares = residuals * residuals
    skew = np.einsum("ij,ij->j", squares, residuals) * used**0.5
    return skew, np.einsum("ij,ij->j", squares, squares) * used - 3, used


def abnormality(skew: Array, kurtosis: Array, used: Array) -> Array:
    """The larger of the normal scores of the skewness and the kurtosis, or 0 with too few cells.

    The scores are those of D'Agostino (1970) and of Anscombe and Glynn (1983).
    """
    n = np.maximum(used, LEAST_ROWS).astype(float)
    beta = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w = np.sqrt(2 * (beta - 1)) - 1
    scaled_skew = skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    skew_score = np.arcsinh(scaled_skew * np.sqrt((w - 1) / 2)) / np.sqrt(np.log(w) / 2)
    x = (kurtosis + 6 / (n + 1)) / np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    root = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    root *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / root * (2 / root + np.sqrt(1 + 4 / root**2))
    cube = (1 - 2 / a) / np.maximum(1 + x * np.sqrt(2 / (a - 4)), 1e-9)
    kurtosis_score = (1 - 2 / (9 * a) - np.cbrt(cube)) / np.sqrt(2 / (9 * a))
    tails = np.maximum(kurtosis_score, -_SHORT_TAILS * kurtosis_score)
    return np.maximum(np.abs(skew_score), tails) * (used >= LEAST_ROWS)


def bernstein_tail(sums: Array, variances: Array, largest: Array) -> Array:
    """Bernstein's bound on the chance that a centred sum is this far from 0, given its largest term."""
    return 2 * np.exp(-(sums**2) / (2 * (variances + largest * sums / 3) + 1e-6))


def shape(skew: float, kurtosis: float) -> str:
    """A skewness and an excess kurtosis, in words."""
    return f"skewness {skew:.1f}, excess kurtosis {kurtosis:.1f}"


def correlation(value: float) -> str:
    """The size of a correlation, in words. In large clusters a small one matters, so it keeps a digit."""
    size = min(abs(value), 1)
    return f"a correlation of {size:.2f}" if size >= 0.01 else f"a correlation of {size:.1g}"

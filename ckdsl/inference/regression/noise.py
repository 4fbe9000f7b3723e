"""A model of dependent noise, fitted by restricted likelihood (Patterson and Thompson 1971).

It has a random intercept for each label, and along a series an autoregression beside white noise. No matrix
of rows by rows is formed. Arrays are (features, rows).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, sparse

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.absorb import indicators
from ckdsl.inference.regression.intercepts import InterceptSystem
from ckdsl.study.rows import RowDesign

# The parameters are fitted on this many rows, in pieces of neighbours.
_FITTED_ROWS, _PIECE = 12_000, 200
# The factor of crossed labels fills in, and its time grows with the cube of their levels. So they get fewer
# rows.
_CROSSED_ROWS = 3_000
# The bounds of the logarithms of an intercept's relative variance and of the rate of decay in time, and those
# of the share of white noise.
_VARIANCES, _DECAYS, _WHITE = (-9.0, 9.0), (-7.0, 2.0), (0.001, 0.99)


class SerialFilter:
    """Turns a series into its innovations, which are independent. It sorts the rows by series and time.

    Over a usual gap in time, the correlation of the part that is not `white` falls by exp(-`decay`).
    """

    def __init__(self, series: Array, times: Array, decay: float, white: float) -> None:
        self.order = np.lexsort((times, series))
        gaps, same = np.diff(times[self.order]), np.diff(series[self.order]) == 0
        steps = gaps[same & (gaps > 0)]
        usual = np.median(steps) if len(steps) else 1.0
        self._carried = carried = np.append(0, same * np.exp(-decay * np.abs(gaps) / usual))
        # Each value less what it carries from the last is correlated only with its neighbours.
        variances = (1 - white) * (1 - carried**2) + white * (1 + carried**2)
        self._pivots, self._below, _ = linalg.lapack.dpttrf(variances, -white * carried[1:])
        self.log_determinant = float(np.log(self._pivots).sum())

    def __call__(self, values: Array) -> Array:
        """The innovations of each feature."""
        out = np.empty(values.shape)
        for run in chunks(len(values), values.shape[1]):
            ordered = values[run].take(self.order, axis=1)
            ordered[:, 1:] -= self._carried[1:] * ordered[:, :-1]
            # LAPACK solves with both factors several times faster than with one, so the second is undone.
            solved = linalg.lapack.dpttrs(self._pivots, self._below, ordered.T, overwrite_b=True)[0].T
            solved[:, :-1] += self._below * solved[:, 1:]
            np.multiply(solved, np.sqrt(self._pivots), out=out[run])
        return out


class Noise:
    """The covariance of the rows, up to a scale. With no clusters and no series it is the identity.

    Its methods take arrays that `filtered` has made. `parameters` has the logarithm of each label's variance,
    and then for a series that of the decay, and the share of white noise.
    """

    def __init__(self, rows: RowDesign, parameters: Sequence[float] = ()) -> None:
        self.variances = np.exp(parameters[: len(rows.clusters)])
        self.filter, self._intercepts = None, None
        clusters = list(rows.clusters.values())
        if rows.times is not None:
            series = clusters[0] if clusters else np.zeros(len(rows.times), np.int64)
            self.filter = SerialFilter(series, rows.times, np.exp(parameters[-2]), parameters[-1])
        if clusters:
            ones = sparse.diags_array(self.filtered(np.ones((1, len(clusters[0]))))[0])
            blocks = [
                ones @ indicators(self.reordered(codes)) * np.sqrt(variance)
                for codes, variance in zip(clusters, self.variances, strict=True)
            ]
            self._intercepts = intercepts = sparse.hstack(blocks, format="csr")
            self._inner = InterceptSystem(intercepts, [block.shape[1] for block in blocks])

    @property
    def log_determinant(self) -> float:
        """That of the covariance."""
        of_series = 0.0 if self.filter is None else self.filter.log_determinant
        return of_series + (0.0 if self._intercepts is None else self._inner.log_determinant)

    def filtered(self, values: Array) -> Array:
        """The innovations of a series, and otherwise the `values` themselves."""
        return values if self.filter is None else self.filter(values)

    def reordered(self, by_row: Array) -> Array:
        """In the order of the rows of what is `filtered`."""
        return by_row if self.filter is None else by_row[self.filter.order]

    def solve(self, values: Array) -> Array:
        """The inverse of the covariance times each feature, by Woodbury's identity."""
        if self._intercepts is None:
            return values
        return values - (self._intercepts @ self._inner.solve(self._intercepts.T @ values.T)).T

    def gram(self, values: Array) -> Array:
        """The features' inner products through the inverse of the covariance."""
        return values @ values.T - self.shared(values.T)

    def shared(self, columns: Array) -> Array | float:
        """What the random intercepts take of the plain inner products of (rows, k) `columns`."""
        if self._intercepts is None:
            return 0.0
        runs = [slice(None)] if columns.flags.c_contiguous else chunks(*columns.shape[::-1])
        sums = np.hstack([self._intercepts.T @ columns[:, run] for run in runs])
        return sums.T @ self._inner.solve(sums)

    def draw(self, count: int, rows: int, rng: np.random.Generator) -> Array:
        """So many draws of the filtered noise."""
        white = rng.standard_normal((count, rows))
        if self._intercepts is None:
            return white
        return white + (self._intercepts @ rng.standard_normal((self._intercepts.shape[1], count))).T


def fit_noise(rows: RowDesign, design: Array, residuals: Array) -> Noise:
    """The noise that is likeliest to have left these `residuals` of a fit on the `design`.

    They may be (k, rows), of several fits that each have a variance of their own.
    """
    keys = [*([] if rows.times is None else [rows.times]), *rows.outermost()[:1]]
    order, most = (
        np.lexsort(keys),
        max(_CROSSED_ROWS if len(rows.outermost()) > 1 else _FITTED_ROWS, 10 * len(design)),
    )
    pieces = np.arange(len(order)) // _PIECE
    sampled = np.sort(order[np.isin(pieces, fixed_sample(pieces[-1] + 1, most // _PIECE))])
    sample, both = rows.on(sampled), np.vstack([design[:, sampled], residuals[..., sampled]])
    both /= np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
    last: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def deviance(parameters: Sequence[float]) -> float:
        noise, size = Noise(sample, parameters), len(design)
        # The labels' variances change neither the filtered features nor their plain products.
        if (serial := tuple(parameters[len(rows.clusters) :])) not in last:
            filtered = noise.filtered(both)
            last.clear()
            last[serial] = filtered.T.copy(), filtered @ filtered.T
        gram = last[serial][1] - noise.shared(last[serial][0])
        root = np.linalg.cholesky(gram[:size, :size] + 1e-9 * np.eye(size))
        taken = np.square(linalg.solve_triangular(root, gram[:size, size:], lower=True)).sum(axis=0)
        left = np.log(np.maximum(np.diag(gram)[size:] - taken, 0) + 1e-9).mean()
        return noise.log_determinant + 2 * np.log(np.diag(root)).sum() + (len(sampled) - size) * left

    start, bounds = [-1.0] * len(rows.clusters), [_VARIANCES] * len(rows.clusters)
    if rows.times is not None:
        start, bounds = [*start, -1.0, 0.3], [*bounds, _DECAYS, _WHITE]
    # Per hundred rows, so that the first step is of a sensible length.
    best = optimize.minimize(
        lambda parameters: 100 * deviance(parameters) / len(sampled),
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options={"eps": 1e-5, "gtol": 1e-3, "ftol": 1e-7, "maxiter": 40},
    )
    return Noise(rows, best.x)

"""One regression of the response on some columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.design.splines import Spline
from ckdsl.effects.regressors import Regressor
from ckdsl.inference.regression.null_fits import WEAK
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.responses import Response
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.regression import Fit, maximise
from ckdsl.study.rows import RowDesign

# A feature of length 1 that the earlier ones leave less than this much of is fixed by them.
_ALIASED = 1e-9
# Too slight a penalty to move an estimate that exists.
_NO_PENALTY = 1e-7
# A standard error of this size, on the scale of logarithms, is that of an estimate that has run off.
_DIVERGED = 10.0


@dataclass(frozen=True)
class RegressionTerm:
    """A `column`, with the `freedom` of its spline if a number, and the most `levels` if a label."""

    column: Regressor
    freedom: int
    levels: int

    @property
    def width(self) -> int:
        """The most features that it has."""
        return self.column.width(self.freedom, self.levels)


@dataclass(frozen=True)
class ColumnFit:
    """One column's part of a regression.

    Attributes
    ----------
    coefficients, covariance : ndarray
        (contrasts, features) and (contrasts, features, features). They are 0 for a feature that was left out.
    freedom : float
        The degrees of freedom of that covariance, which are infinite where intervals take the normal law.
    estimated : ndarray
        The mask of the features that earlier ones do not fix, and which were therefore kept.
    spline : Spline or None
        The curve of a number.
    absorbs : bool
        Whether a later column was left out for depending on this one, whose effect then takes that one's in.
    """

    coefficients: Array
    covariance: Array
    freedom: float
    estimated: Array
    spline: Spline | None
    absorbs: bool


@dataclass(frozen=True)
class FittedRegression:
    """The fits of the reported `columns`, and whether a prior steadied them."""

    columns: list[ColumnFit]
    steadied: bool


@dataclass(frozen=True)
class Noisiness:
    """How the `rows` arose, and whether their variances were found to be `unequal`."""

    rows: RowDesign
    unequal: bool


def regress(
    response: Response,
    noisiness: Noisiness,
    before: Sequence[RegressionTerm],
    reported: Sequence[RegressionTerm],
    after: Sequence[RegressionTerm],
) -> FittedRegression:
    """Fit the `reported` columns, allowing for others. Of columns that are dependent, the later give way."""
    columns = [*before, *reported, *after]
    starts = np.cumsum([1, *(term.width for term in columns)])
    design, splines = np.zeros((starts[-1], len(response.values))), {}
    design[0] = 1

    def write(j: int) -> None:
        term = columns[j]
        splines[j] = term.column.write(term.freedom, term.levels, design[starts[j] : starts[j + 1]])

    threads.current().run(write, range(len(columns)))
    gram = threads.current().gram(design)
    kept = _independent(gram)
    absorbing = _absorbing(gram, kept, np.arange(len(kept)) >= starts[len(before) + len(reported)])
    design = design if kept.all() else design[kept]
    places = range(len(before), len(before) + len(reported))
    # The rows of the design that each reported column has kept.
    features = [
        (np.cumsum(kept) - 1)[starts[j] : starts[j + 1]][kept[starts[j] : starts[j + 1]]] for j in places
    ]

    contrasts, steadied = [], False
    for likelihood in response.likelihoods(noisiness.rows.row_weights):
        fit, penalised = _fit(likelihood, design, np.concatenate(features), gram[np.ix_(kept, kept)])
        contrasts.append(_estimates(design, fit, noisiness, features, penalised=penalised))
        steadied |= penalised
    fits = []
    for j, estimates in zip(places, zip(*contrasts, strict=True), strict=True):
        estimated = kept[starts[j] : starts[j + 1]]
        spreading = np.eye(len(estimated))[:, estimated]
        coefficients, covariances, freedoms = zip(*estimates, strict=True)
        fits.append(
            ColumnFit(
                coefficients=np.array(coefficients) @ spreading.T,
                covariance=spreading @ np.array(covariances) @ spreading.T,
                freedom=min(freedoms),
                estimated=estimated,
                spline=splines[j],
                absorbs=bool(absorbing[starts[j] : starts[j + 1]].any()),
            )
        )
    return FittedRegression(fits, steadied)


def _fit(likelihood: Likelihood, design: Array, reported: Array, gram: Array) -> tuple[Fit, bool]:
    """The maximum likelihood, or with a weak prior if a `reported` estimate runs off; and which it is."""
    if likelihood.quadratic and np.isscalar(likelihood.weights):
        beta = np.linalg.solve(gram, design @ likelihood.y)
        return Fit(likelihood, beta, beta @ design, gram, np.zeros(len(beta))), False
    fit = maximise(likelihood, design, np.full(len(design), _NO_PENALTY))
    variances = np.diag(np.linalg.inv(fit.information + np.diag(fit.penalties)))[reported]
    if likelihood.quadratic or ((variances > 0) & (variances < _DIVERGED**2)).all():
        return fit, False
    return maximise(likelihood, design, np.append(_NO_PENALTY, np.full(len(design) - 1, WEAK))), True


def _estimates(
    design: Array, fit: Fit, noisiness: Noisiness, features: Sequence[Array], *, penalised: bool
) -> list[tuple[Array, Array, float]]:
    """For each set of `features`, the coefficients, their covariance, and its degrees of freedom."""
    model = WorkingModel(
        design, replace(fit, information=fit.information + np.diag(fit.penalties)), noisiness.rows
    )
    coefficients = model.coefficients if model.correlated and not penalised else fit.coefficients
    robust = noisiness.unequal or not noisiness.rows.plain
    sandwich = Sandwich(model, unequal=noisiness.unequal) if robust else None
    estimates = []
    for kept in features:
        covariance = model.covariance[np.ix_(kept, kept)]
        freedom = model.freedom if fit.likelihood.quadratic else np.inf
        if sandwich and len(kept):
            weights = model.axes(kept)
            axes = weights @ model.design
            of_scores, freedom = sandwich.covariance(axes)
            covariance = weights[:, kept].T @ of_scores @ weights[:, kept]
            freedom = min(freedom, model.freedom_along(axes[0]))
        estimates.append((coefficients[kept], model.scale * covariance, freedom))
    return estimates


def _independent(gram: Array) -> Array:
    """The mask of the features that the earlier ones do not fix, by a Cholesky that skips the rest."""
    lengths = np.sqrt(np.diag(gram))
    scaled = gram / np.maximum(np.outer(lengths, lengths), 1e-300)
    factor, kept = np.zeros_like(gram), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        remainder = scaled[j:, j] - factor[j:, :j] @ factor[j, :j]
        if remainder[0] > _ALIASED:
            factor[j:, j], kept[j] = remainder / np.sqrt(remainder[0]), True
    return kept


def _absorbing(gram: Array, kept: Array, later: Array) -> Array:
    """The mask of the kept features on which a feature that is `later` and was not kept depends."""
    lengths, absorbing = np.sqrt(np.diag(gram)), np.zeros(len(gram), bool)
    dropped = later & ~kept & (lengths > 0)
    if dropped.any():
        slopes = linalg.cho_solve(linalg.cho_factor(gram[np.ix_(kept, kept)]), gram[np.ix_(kept, dropped)])
        absorbing[kept] = (np.abs(slopes) * lengths[kept, None] > 1e-3 * lengths[dropped]).any(axis=1)
    return absorbing

"""One regression of the response on some columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from ckdsl.compute import threads
from ckdsl.compute.arrays import Array
from ckdsl.design.rank import independent
from ckdsl.design.terms import Terms
from ckdsl.inference.regression.null_fits import WEAK
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.responses import Response
from ckdsl.responses.likelihoods import Likelihood
from ckdsl.responses.regression import Fit, maximise
from ckdsl.study.rows import RowDesign

# A feature is fixed by the earlier ones if they leave less than this share of its sum of squares, which is
# well above the rounding error of a Gram matrix.
ALIASED = 1e-9
# A feature takes part in such a dependence from this weight, where all have length 1. Less is rounding error.
_TAKES_PART = 1e-3
# Too slight a penalty to move an estimate that exists.
_NO_PENALTY = 1e-7
# A standard error of this size, on the scale of logarithms, is that of an estimate that has run off.
_DIVERGED = 10.0


@dataclass(frozen=True)
class ColumnFit:
    """One column's part of a regression.

    Attributes
    ----------
    terms : Terms
        Its features, which the regression has at their `natural_sizes`.
    coefficients, covariance : ndarray
        (contrasts, features) and (contrasts, features, features). They are 0 for a feature that was left out.
    freedom : float
        The degrees of freedom of that covariance, which are infinite where intervals take the normal law.
    estimated : ndarray
        The mask of the features that earlier ones do not fix, and which were therefore kept.
    absorbs : bool
        Whether a later column was left out for depending on this one, whose effect then takes that one's in.
    steadied : bool
        Whether a prior kept the regression's estimates finite.
    """

    terms: Terms
    coefficients: Array
    covariance: Array
    freedom: float
    estimated: Array
    absorbs: bool
    steadied: bool


@dataclass(frozen=True)
class Noisiness:
    """How the `rows` arose, and whether their variances were found to be `unequal`."""

    rows: RowDesign
    unequal: bool


def regress(
    response: Response, noisiness: Noisiness, columns: Sequence[Terms], reported: range, gaps: Array
) -> list[ColumnFit]:
    """Fit the `columns`, and return the fits of those at the `reported` places.

    Of columns that are dependent, the later give way. The features (rows, k) of the `gaps` are allowed for.
    """
    starts = np.cumsum([1, *(terms.size for terms in columns)])
    spans = [slice(start, end) for start, end in pairwise(starts)]
    design = np.ones((starts[-1] + gaps.shape[1], len(gaps)))
    design[starts[-1] :] = np.sqrt(len(gaps)) * gaps.T

    def write(j: int) -> None:
        columns[j].write(slice(None), design[spans[j]])
        design[spans[j]] *= columns[j].natural_sizes[:, None]

    threads.current().run(write, range(len(columns)))
    squares = np.vecdot(design, design)
    gram = threads.current().gram(noisiness.rows.centre(design))
    kept, root = independent(gram, ALIASED * squares)
    absorbing = absorbing_features(gram, kept, np.arange(starts[reported.stop], starts[-1]), squares)
    design = design if kept.all() else design[kept]
    # The rows of the design that each reported column has kept.
    features = [(np.cumsum(kept) - 1)[spans[j]][kept[spans[j]]] for j in reported]

    # The few rows in a number's gaps may well have no event, which does no harm to its slope.
    of_gaps = np.concatenate([columns[j].of_gaps[kept[spans[j]]] for j in reported])

    contrasts, steadied, kept_gram = [], False, gram if kept.all() else gram[np.ix_(kept, kept)]
    for likelihood in noisiness.rows.likelihoods(response):
        fit, penalised = _fit(likelihood, design, np.concatenate(features)[~of_gaps], kept_gram, root)
        contrasts.append(_estimates(design, fit, noisiness, features, penalised=penalised))
        steadied |= penalised
    fits = []
    for j, estimates in zip(reported, zip(*contrasts, strict=True), strict=True):
        spreading = np.eye(columns[j].size)[:, kept[spans[j]]]
        coefficients, covariances, freedoms = zip(*estimates, strict=True)
        fits.append(
            ColumnFit(
                terms=columns[j],
                coefficients=np.array(coefficients) @ spreading.T,
                covariance=spreading @ np.array(covariances) @ spreading.T,
                freedom=min(freedoms),
                estimated=kept[spans[j]],
                absorbs=bool(absorbing[spans[j]].any()),
                steadied=steadied,
            )
        )
    return fits


def _fit(
    likelihood: Likelihood, design: Array, reported: Array, gram: Array, root: Array
) -> tuple[Fit, bool]:
    """The maximum likelihood, or with a weak prior if a `reported` estimate runs off; and which it is."""
    if likelihood.quadratic and np.isscalar(likelihood.weights):
        beta = linalg.cho_solve((root, True), design @ likelihood.y, check_finite=False)
        return Fit(likelihood, beta, beta @ design, gram, np.zeros(len(beta))), False
    fit = maximise(likelihood, design, np.full(len(design), _NO_PENALTY))
    variances = np.diag(fit.covariance())[reported]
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
    robust = noisiness.unequal or fit.likelihood.quasi or not noisiness.rows.plain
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


def absorbing_features(gram: Array, kept: Array, later: Array, squares: Array) -> Array:
    """The mask of the `kept` features on which one depends that is at a `later` place and was not kept.

    `squares` are the features' sums of squares before any sets' means were taken out.
    """
    lengths, absorbing = np.sqrt(np.diag(gram)), np.zeros(len(gram), bool)
    if len(dropped := later[~kept[later] & (lengths[later] ** 2 > ALIASED * squares[later])]):
        slopes = linalg.cho_solve(linalg.cho_factor(gram[np.ix_(kept, kept)]), gram[np.ix_(kept, dropped)])
        absorbing[kept] = (np.abs(slopes) * lengths[kept, None] > _TAKES_PART * lengths[dropped]).any(axis=1)
    return absorbing

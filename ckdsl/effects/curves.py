"""Each measurement's fitted curve, and whether it bends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import fdtrc

from ckdsl.compute.arrays import Array
from ckdsl.design.splines import FREEDOM, USUAL_RANGE
from ckdsl.effects.fitting import ColumnFit, Noisiness
from ckdsl.effects.models import EffectModel
from ckdsl.effects.rows import Reported, on_scale, quantile
from ckdsl.responses import Response
from ckdsl.study.rows import RowDesign

# To keep the output readable, it has at most so many curves.
MOST_CURVES = 60
# A curve is drawn through so many points. One that needs a regression of its own gets so many rows.
CURVE_POINTS, _CURVE_ROWS = 25, 10_000
# An effect is marked as curved if its bends are significant at this level, so that one straight effect in a
# hundred is, and have this share of the curve's variance. Below it the line is within a tenth of the curve.
_CURVED_LEVEL, _CURVED_SHARE = 0.01, 0.01
# Bends with most of that variance are what got the column selected, so less evidence will do.
_MOSTLY_LEVEL, _MOSTLY = 0.05, 0.5


def with_splines(
    design: RowDesign, response: Response, reported: Sequence[Reported], model: EffectModel, spare: float
) -> list[ColumnFit] | None:
    """The fits of a second regression, in which the measurements of a `model` of lines have splines.

    It is on a sample of the rows. None if those have no room for `spare` times its features.
    """
    measured = [j for j, column in enumerate(reported) if column.measured][:MOST_CURVES]
    if not measured:
        return None
    rows = design.sample(len(response.values), _CURVE_ROWS)
    splined = [
        replace(column, most_freedom=FREEDOM) if j in measured else column
        for j, column in enumerate(model.selected)
    ]
    confounders, selected, others = (
        [column.on(rows) if len(rows) < len(response.values) else column for column in columns]
        for columns in (model.confounders, splined, model.others)
    )
    second = replace(model, confounders=confounders, selected=selected, others=others)
    sample, design = response.on(rows), design.on(rows)
    bearable = second.bearable(len(rows), design.most_features(sample), spare=spare)
    if not bearable or sample.contrast_names() != response.contrast_names():
        return None
    return second.fit(sample, Noisiness(design, unequal=False))


def curves_of(
    response: Response, reported: Sequence[Reported], fits: Sequence[ColumnFit], alpha: float
) -> list[dict[str, Any]]:
    """Each measurement's fitted curve about its mean, with a band that holds at each point by itself."""
    return [
        curve
        for column, fit in zip(reported, fits, strict=True)
        if column.measured and (numbers := fit.terms.column.numbers) is not None
        for curve in fitted_curves(response, column, fit, usual_values(numbers), alpha)
    ]


def fitted_curves(
    response: Response, reported: Reported, fit: ColumnFit, x: Array, alpha: float
) -> Iterator[dict[str, Any]]:
    """A measurement's curve at the points `x`, for each of the response's contrasts."""
    if (spline := fit.terms.curve) is None or not fit.estimated[: len(spline.transform)].any():
        return
    features = np.zeros((fit.terms.size, len(x)))
    spline.write(x, features[: len(spline.transform)])
    features *= fit.terms.natural_sizes[:, None]
    for place, suffix in enumerate(response.contrast_names()):
        curve = fit.coefficients[place] @ features
        variances = np.einsum("fx,fx->x", features, fit.covariance[place] @ features)
        reach = np.sqrt(np.maximum(variances, 0)) * quantile(alpha, fit.freedom)
        yield {
            "name": reported.unit,
            "term": reported.term + suffix,
            "x": x.tolist(),
            "estimate": on_scale(response, curve),
            "low": on_scale(response, curve - reach),
            "high": on_scale(response, curve + reach),
            "curved": is_curved(fit, place, np.arange(len(spline.transform))),
        }


def is_curved(fit: ColumnFit, contrast: int, spline: Array) -> bool:
    """Whether the features of a `spline`, of which the first is its line, have bends that matter."""
    bends = spline[1:][fit.estimated[spline[1:]]]
    coefficients, covariance = fit.coefficients[contrast], fit.covariance[contrast]
    # The features are uncorrelated and have variance 1, so their squared coefficients share out the curve's.
    of_bends, total = np.square(coefficients[bends]).sum(), np.square(coefficients[spline]).sum()
    if of_bends <= _CURVED_SHARE * total:
        return False
    wald = coefficients[bends] @ np.linalg.pinv(covariance[np.ix_(bends, bends)]) @ coefficients[bends]
    level = _MOSTLY_LEVEL if of_bends > _MOSTLY * total else _CURVED_LEVEL
    return bool(fdtrc(len(bends), min(fit.freedom, 1e9), wald / len(bends)) < level)


def usual_values(numbers: Array) -> Array:
    """Evenly spaced points between a spline's outer knots, or if those are one, over all the `numbers`."""
    low, high = np.quantile(numbers[~np.isnan(numbers)], USUAL_RANGE)
    if low == high:
        low, high = np.nanmin(numbers), np.nanmax(numbers)
    return np.linspace(low, high, CURVE_POINTS)

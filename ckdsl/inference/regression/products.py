"""The search for interactions that an additive fit has left in its residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel

# The chance to add a product to a response that is additive.
_LEVEL = 0.01
# To bound the time, the scan has so many units and rows, and so many of its best get the robust test.
_MOST_UNITS, _MOST_ROWS, _TRIED = 30, 20_000, 4


@dataclass(frozen=True)
class Product:
    """The product of a line or a fitted effect of each of two `units`, at variance 1."""

    units: tuple[int, int]
    values: Array


def strongest_product(
    design: Array, units: Array, lines: Array, model: WorkingModel, sandwich: Sandwich
) -> Product | None:
    """The product that the residuals follow most, if it passes Bonferroni's bound over all that were tried.

    `units` has each feature's unit, or -1, and `lines` masks the straight ones. A quick scan ranks the
    products of the units with the largest effects, and the best few get a robust test.
    """
    rows = fixed_sample(design.shape[1], _MOST_ROWS)
    sample, beta = design[:, rows], model.fit.coefficients
    sizes: Array = np.bincount(units[units >= 0], (beta**2 / np.diag(model.covariance))[units >= 0])
    sizes = sizes / np.sqrt(np.maximum(np.bincount(units[units >= 0]), 1))
    weights, owners = [], []
    for unit in np.argsort(-sizes, kind="stable")[: min(_MOST_UNITS, np.count_nonzero(sizes))].tolist():
        weights.append(beta * (units == unit))
        owners.append(unit)
        if np.count_nonzero(units == unit) > 1 and np.count_nonzero(lines & (units == unit)) == 1:
            weights.append(1.0 * (lines & (units == unit)))
            owners.append(unit)
    first, second = np.nonzero(np.less.outer(owners, owners))
    if not len(first):
        return None
    terms, slopes = np.array(weights) @ sample, model.fit.likelihood.at(model.fit.predictor).residuals[rows]
    scanned = (terms * slopes @ terms.T) ** 2 / np.maximum(terms**2 * slopes**2 @ (terms**2).T, 1e-300)

    best, least = None, _LEVEL / len(first)
    for pair in np.argsort(-scanned[first, second], kind="stable")[:_TRIED]:
        a, b = first[pair], second[pair]
        values = (weights[a] @ design) * (weights[b] @ design)
        if (
            not values.std()
            or (axis := model.axis_of(values := (values - values.mean()) / values.std())) is None
        ):
            continue
        score = sandwich.scores(axis, axis @ model.residuals / np.sqrt(model.scale), distrust=True)[0]
        if (p_value := chdtrc(1, score**2)) < least:
            best, least = Product((owners[a], owners[b]), values), p_value
    return best

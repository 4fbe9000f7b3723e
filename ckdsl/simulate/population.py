"""A law for each part of a model, and a response that depends on a few of the columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from ckdsl.arrays import Array, Ragged
from ckdsl.compiler.part import Part
from ckdsl.errors import Error
from ckdsl.runtime import dependence
from ckdsl.runtime.kernel import Covariates
from ckdsl.simulate import chains, fields, gaussian


class Law(Protocol):
    def draw(self, rows: int, rng: np.random.Generator) -> Array: ...


def law_with_strength(part: Part, strength: float) -> Law:
    if part.gaussian or part.family == "independent":
        return gaussian.with_strength(part.graph, strength, 0.0 if part.mean is None else part.mean)
    return (chains if _tabulated(part) else fields).with_strength(part.graph, int(part.states[0]), strength)


def fitted_law(part: Part, cells: Covariates) -> Law:
    """The fit pools the strata of any `given` columns; a Gaussian keeps its covariance given them."""
    if not part.gaussian:
        return (chains if _tabulated(part) else fields).fitted(part.graph, part.states, cells.values)
    present = np.maximum((~np.isnan(cells.values)).sum(axis=0), 1)
    mean = np.nansum(cells.values, axis=0) / present if part.mean is None else part.mean
    residuals = dependence.standard_residuals(cells.values - mean, cells.design)
    spread = np.nansum(residuals * (cells.values - mean), axis=0) / np.sqrt(present)
    return gaussian.fitted(part.graph, residuals, mean, spread)


def _tabulated(part: Part) -> bool:
    """A table over a clique of three would leave a pairwise family."""
    return (part.pairwise == part.graph.forest) and chains.tabulable(part.graph, part.states)


@dataclass(frozen=True)
class Truth:
    """`coefficients` has an entry for each covariate, in units of its standard deviation."""

    coefficients: Array
    y: Array


def respond(
    columns: Sequence[Array],
    units: Ragged,
    signals: int,
    effect: float,
    logistic: bool,
    rng: np.random.Generator,
) -> Truth:
    """One column in each of `signals` units gets the coefficient ±`effect`. Linear noise has variance one."""
    coefficients, predictor = np.zeros(len(columns)), np.zeros(len(columns[0]))
    found = 0
    for unit in rng.permutation(len(units)):
        if found == signals:
            break
        j = next((j for j in rng.permutation(units[unit]) if np.ptp(columns[j]) > 0), None)
        if j is not None:
            coefficients[j] = effect * rng.choice([-1, 1])
            predictor += coefficients[j] * (columns[j] - columns[j].mean()) / columns[j].std()
            found += 1
    if found < signals:
        raise Error(f"Only {found:,} columns or groups vary, too few for {signals:,} signals. Ask for fewer.")
    noise = rng.random(len(predictor)) if logistic else rng.standard_normal(len(predictor))
    return Truth(coefficients, (noise < expit(predictor)).astype(np.int64) if logistic else predictor + noise)

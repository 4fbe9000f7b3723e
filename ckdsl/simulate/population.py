"""A law for each part of a model, and a response that depends on a few of the columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ckdsl.compiler import cliques
from ckdsl.compiler.kernels import REFINED
from ckdsl.compiler.part import Part
from ckdsl.compiler.statistic import PartStatistic, rotation_keeps
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.errors import Error
from ckdsl.responses import Response
from ckdsl.simulate import chains, fields, gaussian


class Law(Protocol):
    """The joint distribution of a part's columns."""

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """Independent rows: numbers, or the codes of states."""


def law_with_strength(part: Part, strength: float) -> Law:
    """A law in the part's family, in which neighbours depend on each other with this `strength`."""
    _require_full_family(part)
    if part.rotates or part.spec.family.support == "values":
        return gaussian.with_strength(part.graph, strength, 0.0 if part.mean is None else part.mean)
    return (chains if _tabulated(part) else fields).with_strength(part.graph, int(part.states[0]), strength)


def fitted_law(part: Part, cells: Covariates) -> Law:
    """The law in the part's family that is fitted to these cells.

    The fit pools the strata of any `given` columns; a Gaussian keeps its covariance given them.
    """
    _require_full_family(part)
    if not part.rotates:
        return (chains if _tabulated(part) else fields).fitted(part.graph, part.states, cells.values)
    present = np.maximum((~np.isnan(cells.values)).sum(axis=0), 1)
    mean = np.nansum(cells.values, axis=0) / present if part.mean is None else part.mean
    residuals = cells.regressors.standard_residuals(cells.values - mean)
    spread = np.nansum(residuals * (cells.values - mean), axis=0) / np.sqrt(present)
    return gaussian.fitted(part.graph, residuals, mean, spread)


def _require_full_family(part: Part) -> None:
    """The laws here range over all that a kernel keeps, so they would leave a family that is narrower."""
    family = part.spec.family
    if part.spec.dosages:
        refusal = "Dosages cannot be simulated. Simulate calls, with states = 3, or use 'ckdsl calibrate'."
        raise Error(part.spec.law.span.locate(refusal))
    statistic = PartStatistic(part, 1)
    if part.rotates:
        is_full = statistic.free_parameters == PartStatistic(part, 1, rotation_keeps(part)).size
    elif family.support == "states" and part.derived.coupling != "column":
        is_full = statistic.free_parameters == cliques.free_parameters(part)
    else:
        tables = [term for term in part.derived.statistic if term.expression is None]
        is_full = family.support in ("states", "values") and bool(tables) and part.derived.minimal
    if not is_full:
        raise Error(
            part.spec.law.span.locate(
                f"Data cannot be simulated from the family {family.name}: the simulator has no values for "
                f"its parameters. It draws only families that allow every Gaussian law (after a transform), "
                f"every pairwise field or every discrete law on the graph. Simulate one of those."
            )
        )


def _tabulated(part: Part) -> bool:
    """A table over a clique of three would leave a pairwise family."""
    return (part.kept_by(REFINED) == part.graph.forest) and chains.tabulable(part.graph, part.states)


@dataclass(frozen=True)
class Truth:
    """A simulated response, and the coefficients behind it.

    `coefficients` has an entry for each covariate, in units of its standard deviation.
    """

    coefficients: Array
    y: Array
    event: Array | None = None


def respond(
    columns: Sequence[Array],
    units: Ragged,
    signals: int,
    effect: float,
    kind: type[Response],
    rng: np.random.Generator,
) -> Truth:
    """One column in each of `signals` units gets the coefficient ±`effect`.

    Linear noise has variance one. A survival time has the hazard exp(predictor), and is censored at the rate
    1/3.
    """
    coefficients, predictor = np.zeros(len(columns)), np.zeros(len(columns[0]))
    planted = 0
    for unit in rng.permutation(len(units)):
        if planted == signals:
            break
        j = next((j for j in rng.permutation(units[unit]) if np.ptp(columns[j]) > 0), None)
        if j is not None:
            coefficients[j] = effect * rng.choice([-1, 1])
            predictor += coefficients[j] * (columns[j] - columns[j].mean()) / columns[j].std()
            planted += 1
    if planted < signals:
        raise Error(
            f"Only {planted:,} columns or groups vary, too few for {signals:,} signals. Ask for fewer."
        )
    response = kind.draw(predictor, rng)
    return Truth(coefficients, response.values, response.event)

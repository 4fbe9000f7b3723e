"""Terms that an additive fit lacks, and that a kernel would only blunt.

They are the product of two inputs, a step in one, and an effect that levels off among a column's outliers,
where its spline is straight.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, chdtri, erfc

from ckdsl.compute.arrays import Array
from ckdsl.design.inputs import PlainInputs
from ckdsl.design.steps import DISTINCT_CUTS, Steps
from ckdsl.design.terms import MOST_FREEDOM
from ckdsl.inference.regression.residual_tests import ResidualTests
from ckdsl.inference.regression.working_model import OWN_PART, Complement

# To bound the time, so many terms of each kind are tried: the strongest products, from this z-score, and the
# levelling and the steps of the most relevant inputs.
_PRODUCTS, _LEAST_PRODUCT, _LEVELLED, _STEPPED = 150, 2.0, 40, 8
# A step is placed to within a thousandth of the rows.
_CUTS = 1_000
# Terms are added while they pass Bonferroni's bound at this level, which is lax as a needless one costs
# little, and while they take no more than this share of the degrees of freedom.
_LEVEL, _MOST_SPENT = 0.1, 0.1


class SharpTerms:
    """Those that the `additive` tests' fit may lack. The `inputs` have their `units` and `relevance`."""

    def __init__(self, additive: ResidualTests, inputs: PlainInputs, units: Array, relevance: Array) -> None:
        self._additive, self._model, self._inputs, self._units = additive, additive.model, inputs, units
        self._by_relevance = np.argsort(-relevance, kind="stable")

    @cached_property
    def products(self) -> Array:
        """(inputs, inputs): the size of the z-score of each product, in the residuals of the whole fit."""
        additive, model = self._additive, self._model
        residuals = additive.weights * additive.residuals
        if model.correlated and model.noise.filter is None:
            residuals = model.residuals  # These have lost what the rows of a cluster share.
        return np.abs(self._inputs.product_scores(residuals))

    @cached_property
    def _steps(self) -> dict[int, Steps]:
        values, leading = self._inputs.values, self._by_relevance[:_STEPPED].tolist()
        steps = {k: Steps(values[k].astype(float), MOST_FREEDOM, _CUTS) for k in leading}
        return {k: of_input for k, of_input in steps.items() if len(of_input.cuts)}

    def _of_single_inputs(self, slopes: Array, without: int | None) -> tuple[Array, Array]:
        """The levelling effects and the best steps, and how many terms were tried for each."""
        order = self._by_relevance[self._units[self._by_relevance] != without]
        levelled = self._inputs.values[order[self._inputs.cut[order]][:_LEVELLED]]
        steps = [of_input.best(slopes) for k, of_input in self._steps.items() if self._units[k] != without]
        return np.vstack([levelled, *steps]), np.repeat([1, DISTINCT_CUTS], [len(levelled), len(steps)])

    def chance(self) -> float:
        """A p-value for the whole fit, by Bonferroni's bound. Products have half of the level."""
        additive, model = self._additive, self._model
        terms, tried = self._of_single_inputs(additive.weights * additive.residuals, None)
        chances = np.ones(1)
        if len(terms):
            terms = model.on_scale(terms)
            lengths = np.maximum(np.diag(Complement(model).gram(terms)), OWN_PART * np.vecdot(terms, terms))
            squares = np.square(terms @ model.residuals) / np.maximum(lengths, 1e-300) / model.scale
            chances = len(terms) * tried * chdtrc(1, squares)
        return min(1.0, 2 * product_chance(self.products), 2 * float(chances.min()))

    def beyond(self, complement: Complement, slopes: Array, unit: int) -> Complement:
        """The `complement`, without the terms of the other units that the `slopes` of their fit follow."""
        model, values, others = self._model, self._inputs.values, self._units != unit
        scores = np.triu(self.products) * np.outer(others, others)
        strongest = np.argsort(-scores, axis=None, kind="stable")[:_PRODUCTS]
        first, second = np.unravel_index(strongest[scores.flat[strongest] > _LEAST_PRODUCT], scores.shape)
        singles, tried = self._of_single_inputs(slopes, unit)
        terms = model.on_scale(np.vstack([singles, values[first] * values[second]]))
        if not len(terms):
            return complement
        gram = complement.gram(np.vstack([terms, model.standardised(slopes[None])]))
        least = OWN_PART * np.diag(model.noise.gram(terms))
        share = chdtri(1, _LEVEL / (np.count_nonzero(scores) + tried.sum())) / complement.freedom
        chosen: list[int] = []
        while len(chosen) < _MOST_SPENT * model.freedom:
            lengths = np.diag(gram)[:-1]
            gains = gram[:-1, -1] ** 2 / np.where(lengths > least, lengths, np.inf)
            if gains[best := int(gains.argmax())] <= max(share, OWN_PART) * gram[-1, -1] or not gains[best]:
                break
            # The Gram matrix of what the best term leaves of the others.
            gram, chosen = gram - np.outer(gram[best], gram[best]) / gram[best, best], [*chosen, best]
        return complement.beyond(terms[chosen])


def product_chance(scores: Array) -> float:
    """Bonferroni's bound for the largest of the z-`scores` of `PlainInputs.product_scores`."""
    return min(1.0, float(erfc(np.abs(scores).max() / np.sqrt(2))) * max(np.count_nonzero(scores) / 2, 1))

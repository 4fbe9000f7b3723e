"""The same test of a residual against a residual, after fits that need not be additive.

What an additive fit misses of an interaction, a step or a curved link, a null column can pick up, if it is
itself such a function of the others. So both residuals are smoothed on the other columns.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, erfc
from scipy.stats import rankdata

from ckdsl.compute.arrays import Array
from ckdsl.design.inputs import PlainInputs
from ckdsl.design.splines import spline
from ckdsl.inference.regression import surfaces
from ckdsl.inference.regression.residual_tests import ResidualTests, ScoreTerms, Unit, UnitTest
from ckdsl.inference.regression.sharp_terms import SharpTerms
from ckdsl.inference.regression.surfaces import Smoother
from ckdsl.inference.regression.working_model import Complement

# With fewer degrees of freedom for the noise, no surface can be told from it.
_LEAST_FREEDOM = 30
# The fits read the inputs that have this z-score: at least a few, and no more than a kernel can learn in.
_MATTERS, _INPUTS = 3.0, (4, 12)
# The shares of a unit's level. Its own curve is the likeliest to show, and a pure product the least likely.
_CURVE_SHARE, _RANKS_SHARE, _PRODUCT_SHARE = 0.6, 0.3, 0.1
# The flexible fit is spared for a unit that neither the additive test nor a product shows at this level. That
# can only leave findings out.
_PROMISING = 0.1
# Trees are fitted without each unit only if, with them all, their z-score beside the kernel is this large.
_TREES_HELP = 2.0
# A column that the others nearly fix could be smoothed away altogether. That guards against nothing where the
# response has no such surface, so no prior variance is over this many times the response's, or below 1.
_ROUGHER = 10


class FlexibleTests:
    """The flexible tests beside some `additive` ones. `units` has the unit of each of the `inputs`, or -1."""

    def __init__(self, additive: ResidualTests, inputs: PlainInputs, units: Array) -> None:
        self._additive, self._model, self._inputs, self._units = additive, additive.model, inputs, units
        self._predictions: dict[bytes, Array] = {}
        self._last_kernel: dict[bytes, Array] = {}

    @cached_property
    def _relevance(self) -> Array:
        """It reads the additive fit, and of the residuals only their size."""
        additive = self._additive
        noise = max(float(additive.residuals.std()), 1e-300)
        return surfaces.relevance(self._inputs.values, self._additive.slope * additive.fit.predictor, noise)

    @cached_property
    def _terms(self) -> SharpTerms:
        return SharpTerms(self._additive, self._inputs, self._units, self._relevance)

    @cached_property
    def _importance(self) -> Array:
        """An input may matter through a product alone. What the best of many has by chance is taken off."""
        beyond_chance = self._terms.products.max(axis=1) ** 2 - 4 * np.log(len(self._terms.products))
        return np.hypot(self._relevance, np.sqrt(np.maximum(beyond_chance, 0)))

    def chance_of_misfit(self) -> float:
        """A p-value for the additive fit. A surface and a curved link share the level with sharp terms."""
        model = self._model
        if model.freedom < _LEAST_FREEDOM or np.ptp(self._inputs.columns) == 0:
            return 1.0
        everything, residuals = Complement(model), self._residuals
        link = everything.orthonormal(model.on_scale(spline(self._additive.fit.predictor).T))
        along_link = np.square(link @ model.residuals).sum() / model.scale
        surface = Smoother(self._kernel(self._leading(self._relevance), self._relevance), everything)
        # The likelihood ratio of a variance is 0 at least half the time, and otherwise about chi-square.
        of_surface = chdtrc(1, max(surface.likeliest(residuals)[1][0], 0)) / 2
        return min(1.0, 4 * of_surface, 4 * chdtrc(max(len(link), 1), along_link), 2 * self._terms.chance())

    @cached_property
    def _residuals(self) -> Array:
        additive = self._additive
        return Complement(self._model).of(
            self._model.standardised((additive.weights * additive.residuals)[None])
        )

    def _leading(self, scores: Array, without: int | None = None) -> Array:
        """The inputs of the largest `scores`, but for those of one unit."""
        order = np.argsort(-scores, kind="stable")[: np.clip(np.count_nonzero(scores > _MATTERS), *_INPUTS)]
        others = order[self._units[order] != without]
        return others if len(others) else np.flatnonzero(self._units != without)[:1]

    def _kernel(self, leading: Array, scores: Array) -> Array:
        """All the units that are not `leading` have the same, so the last is kept."""
        if (key := leading.tobytes() + scores[leading].tobytes()) not in self._last_kernel:
            self._last_kernel.clear()
            features = surfaces.kernel_features(self._inputs.values[leading], scores[leading])
            self._last_kernel[key] = self._model.on_scale(features)
        return self._last_kernel[key]

    def _rules(self, leading: Array) -> Array:
        """The trees' prediction of the response, which all the units that are not `leading` share."""
        if (key := leading.tobytes()) not in self._predictions:
            additive, clusters = self._additive, self._model.rows.outermost()
            target = additive.slope * additive.fit.predictor + additive.residuals
            groups = clusters[0] if clusters else np.arange(len(target))
            inputs = self._inputs.values[leading]
            self._predictions[key] = surfaces.boosted_prediction(inputs, target, additive.weights, groups)
        return self._predictions[key]

    @cached_property
    def _trees_help(self) -> bool:
        model, leading = self._model, self._leading(self._importance)
        everything = Complement(model)
        rules = self._rules(leading)
        both = np.vstack([self._residuals, everything.of(model.on_scale(rules[None]))])
        smoother = Smoother(self._kernel(leading, self._importance), everything)
        gram = model.noise.gram(smoother.left(both, smoother.likeliest(both)[0]))
        return bool(gram[0, 1] * np.sqrt(model.freedom) > _TREES_HELP * np.sqrt(gram[0, 0] * gram[1, 1]))

    def p_value(self, number: int, unit: Unit, first: UnitTest) -> float:
        """The p-value of the `unit` of this `number`, which had the `first` test in the additive fit.

        Three tests share the level: of its own curve; of its ranks, by themselves and times what the other
        units predict, as a rule or a curved link would have it; and of its product with its best partner.
        """
        mine, partners = np.flatnonzero(self._units == number), np.flatnonzero(self._units != number)
        products = self._terms.products[np.ix_(mine, partners)]
        scanned = float(erfc(products.max(initial=0) / np.sqrt(2))) * max(products.size, 1)
        if min(first.p_value, scanned) > _PROMISING or not products.size:
            return min(1.0, first.p_value / _CURVE_SHARE)
        others, values = self._others(number, unit), self._inputs.values
        p_values = [others.p_value(others.left(others.axes), unit.lines, first.credit) / _CURVE_SHARE]
        ranks = others.left(
            self._model.on_scale(rankdata(values[mine[self._importance[mine].argmax()]])[None])
        )
        both = np.vstack([ranks, others.times(ranks, others.index)])
        p_values.append(others.p_value(both, len(both)) / _RANKS_SHARE)
        if scanned <= _PROMISING:
            own, partner = np.unravel_index(products.argmax(), products.shape)
            line = others.left(self._model.on_scale(values[mine[own]][None]))
            again = others.p_value(others.times(line, values[partners[partner]]), 1)
            p_values.append(again * products.size / _PRODUCT_SHARE)
        return min(1.0, *p_values)

    def terms(self, number: int, unit: Unit) -> ScoreTerms:
        """Those of the test of the unit's own curve, after the flexible fit."""
        return self._others(number, unit).terms(unit.lines)

    def _others(self, number: int, unit: Unit) -> _OtherUnits:
        model, leading = self._model, self._leading(self._importance, number)
        predictor, slopes = self._additive.without(unit)
        indices = [predictor, *([self._rules(leading)] if self._trees_help else [])]
        axes = model.axes(unit.features) @ model.design
        curves = model.on_scale(np.vstack([spline(index).T for index in indices]))
        complement = self._terms.beyond(Complement(model, axes).beyond(curves), slopes, number)
        smoother = Smoother(self._kernel(leading, self._importance), complement)
        return _OtherUnits(self._additive, complement, smoother, slopes, axes, indices[-1])


class _OtherUnits:
    """The flexible fit on all the units but one, whose `axes` span its own features.

    `index` is what they predict of the response, and `slopes` are from their additive fit.
    """

    def __init__(
        self,
        additive: ResidualTests,
        complement: Complement,
        smoother: Smoother,
        slopes: Array,
        axes: Array,
        index: Array,
    ) -> None:
        self._additive, self._complement, self._smoother = additive, complement, smoother
        self.axes, self.index = axes, index
        model = additive.model
        residual = complement.of(model.standardised(slopes[None]))
        own = complement.orthonormal(axes)
        with_unit = residual - model.noise.solve(residual) @ own.T @ own
        self._most = max(_ROUGHER * smoother.likeliest(with_unit)[0][0], 1)
        prior = smoother.likeliest(residual, self._most)[0]
        residual = smoother.left(residual, prior)
        self._solved, self._freedom = model.noise.solve(residual)[0], max(smoother.freedom_left(prior[0]), 1)
        self._total = float(residual[0] @ self._solved)

    def left(self, features: Array) -> Array:
        """What the fit leaves of some `features`, which are on the model's scale."""
        features = self._complement.of(features)
        return self._smoother.left(features, self._smoother.likeliest(features, self._most)[0])

    def terms(self, lines: int) -> ScoreTerms:
        """What it leaves of the unit's axes, of which so many are `lines`, and of the response."""
        axes = self._complement.orthonormal(self.left(self.axes))
        return ScoreTerms(axes, min(lines, len(axes)), self._solved, self._freedom)

    def times(self, left: Array, factor: Array) -> Array:
        """What it leaves of a residual times a `factor` that the other units fix."""
        factor = np.clip((factor - factor.mean()) / (factor.std() or 1), -4, 4)
        model = self._additive.model
        return self.left(model.within_sets(left * model.noise.reordered(factor)))

    def p_value(self, left: Array, lines: int, credit: Array | None = None) -> float:
        """Of the residual's products with what is `left` of some features, of which the first are `lines`."""
        axes = self._complement.orthonormal(left)
        if not len(axes):
            return 1.0
        unexplained = max(self._total - np.square(axes @ self._solved).sum(), 1e-18 * self._total, 1e-300)
        scale, lost = (
            unexplained / max(self._freedom - len(axes), 1),
            1 - self._freedom / self._additive.model.freedom,
        )
        return self._additive.p_value(min(lines, len(axes)), axes, self._solved, scale, credit, max(lost, 0))

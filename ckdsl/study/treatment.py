"""A treatment's arms, and the study of what changes its effect."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit, fdtrc

from ckdsl.compute.arrays import Array
from ckdsl.data import levels_of
from ckdsl.design.basis import Flexibility
from ckdsl.design.inputs import PlainInputs
from ckdsl.design.products import Product
from ckdsl.design.terms import Variable
from ckdsl.errors import DataError, count, listing
from ckdsl.responses.likelihoods import Bernoulli
from ckdsl.responses.ordering import baseline_of
from ckdsl.responses.regression import maximise
from ckdsl.study.additive import AdditiveStudy
from ckdsl.study.study import Study

# A trial has no more arms than this. A column with more values is a dose or an id.
MOST_ARMS = 12
# The arms are taken to follow the covariates if lines or curves in those predict them at this level. A false
# alarm costs little, as the prediction is then nearly constant.
_PREDICTED = 0.01
# A robust variance in several directions costs power unless each has so many rows of the smallest arm.
_ROWS_PER_PRODUCT = 10


def arms(study: Study) -> Variable:
    """The treatment on the rows that have a response. Its reference is the control, or else the first arm."""
    word = study.spec.treatment
    assert word is not None
    cells = study.confounders.given[word.text][study.labeled]
    if cells.isna().any():
        raise DataError(
            f"{study.dataset.place(int(cells.index[cells.isna()][0]), word.text)}: the row has a response "
            f"and no arm. Fill it in, or leave such rows out: rows where {word.span.text} != NA"
        )
    if not 2 <= cells.nunique() <= MOST_ARMS:
        raise word.error(
            f"'{word.text}' has {count(cells.nunique(), 'value')} "
            f"({listing(sorted(map(str, cells.unique())), 4)}), and a treatment has from 2 to {MOST_ARMS} "
            f"arms. To allow for a dose, write 'given {word.span.text}'."
        )
    column = Variable.of(cells)
    reference = column.names.index(baseline_of(list(map(str, levels_of(cells)[1]))))
    return replace(column, reference=reference, second=None if column.second is None else 1 - reference)


def other_arms(treatment: Variable) -> list[int]:
    """The levels of the arms that are compared with the reference, as they are listed."""
    return [level for level in treatment.listed if level != treatment.reference]


def arm_indicators(treatment: Variable) -> Array:
    """(arms − 1, rows): the indicator of each of the `other_arms`."""
    return 1.0 * (treatment.levels == np.array(other_arms(treatment))[:, None])


def comparisons(treatment: Variable) -> list[str]:
    """What to call the effect of each of the `other_arms`."""
    return [
        f"{treatment.names[arm]} vs {treatment.names[treatment.reference]}" for arm in other_arms(treatment)
    ]


@dataclass(frozen=True, eq=False)
class ModifierStudy(AdditiveStudy):
    """A study whose `variables` are products with the arms, less their `chances` (arms − 1, rows).

    `own` are the covariates themselves. The chances are `predicted` from them if the arms do not look
    randomised.
    """

    own: tuple[Variable, ...]
    chances: Array
    predicted: bool

    def untested(self, flexibility: Flexibility, gaps: Array) -> Array:
        """Also each covariate's own effect, and the arms' products with all else that is allowed for."""
        contrasts, everything = self.contrasts, slice(None)
        own = [column.terms(flexibility.freedom, column.tested(flexibility.levels)) for column in self.own]
        given = [
            column.terms(1, column.tested(flexibility.levels)).at(everything) for column in self.others()
        ]
        products = (np.vstack([gaps.T, *given])[:, None] * contrasts).reshape(-1, self.labeled_rows)
        features = [*(terms.at(everything) for terms in own), products, self.chances * self.predicted]
        return np.hstack([super().untested(flexibility, gaps), np.vstack(features).T])

    @property
    def most_tested(self) -> float:
        """Each arm's products rest on the smallest arm."""
        return len(self.contrasts) * float(arms(self).counts.min()) / _ROWS_PER_PRODUCT

    @property
    def contrasts(self) -> Array:
        """The arms' indicators less their chances."""
        first = self.variables[0]
        assert isinstance(first, Product)
        return first.contrasts

    def others(self) -> list[Variable]:
        """What is allowed for, but for the treatment."""
        treatment = self.spec.treatment
        return [column for name, column in self.allowed_for.items() if treatment and name != treatment.text]


def with_products(study: AdditiveStudy) -> ModifierStudy:
    """The study of what changes the effect of its treatment."""
    indicators, word = arm_indicators(arms(study)), study.spec.treatment
    given = [column for name, column in study.allowed_for.items() if word and name != word.text]
    predicted = _chances(indicators, PlainInputs.of([*study.variables, *given]).values.astype(float))
    chances = (
        np.broadcast_to(indicators.mean(axis=1, keepdims=True), indicators.shape)
        if predicted is None
        else predicted
    )
    kept = {field.name: getattr(study, field.name) for field in fields(study)}
    kept["variables"] = tuple(Product.times(column, indicators - chances) for column in study.variables)
    return ModifierStudy(**kept, own=study.variables, chances=chances, predicted=predicted is not None)


def _chances(indicators: Array, inputs: Array) -> Array | None:
    """Each row's chance of each arm, from the `inputs` and their squares. None if they do not predict it."""
    rows = indicators.shape[1]
    squares = inputs**2 - np.mean(inputs**2, axis=1, keepdims=True)
    designs = [np.vstack([np.ones(rows), inputs]), np.vstack([np.ones(rows), inputs, squares / 2])]
    chance = 1.0
    for design in designs:
        fitted, _, rank, _ = np.linalg.lstsq(design.T, indicators.T, rcond=1e-6)
        shares = (design.T @ fitted).var(axis=0) / indicators.var(axis=1)
        if 1 < rank < rows:
            ratio = shares.max() / max(1 - shares.max(), 1e-12) * (rows - rank) / (rank - 1)
            chance = min(chance, float(fdtrc(rank - 1, rows - rank, ratio)))
    if chance * len(designs) * len(indicators) > _PREDICTED:
        return None
    # A prior of standard deviation 1 keeps the chances off 0 and 1.
    penalties = np.append(1e-9, np.ones(len(designs[1]) - 1))
    return np.array([expit(maximise(Bernoulli(arm), designs[1], penalties).predictor) for arm in indicators])

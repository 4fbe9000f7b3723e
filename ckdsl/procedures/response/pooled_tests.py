"""Under `any`, a unit's test for several responses at once, from the terms of its scores for each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.inference.pooled_scores import pooled_p_value
from ckdsl.inference.regression.residual_tests import ScoreTerms
from ckdsl.procedures.interface import Wanted

# Flexible fits are spared for a unit that the additive ones do not show at this level, or that one response
# already shows at the second. That can only leave findings out.
_PROMISING, _DECIDED = 0.1, 1e-7
_ESTIMATED = (
    "A unit's scores for the responses are combined with the correlation of their residuals, which is "
    "estimated."
)


class KeptScore(NamedTuple):
    """A unit's terms in an `additive` fit. If that was in doubt, a call gives those in a `flexible` one."""

    additive: ScoreTerms
    flexible: Callable[[], ScoreTerms] | None = None


def leading(terms: ScoreTerms) -> ScoreTerms:
    """The terms of the lines and of the first bend, which is all that is pooled, in little memory."""
    residuals = terms.residuals / (np.abs(terms.residuals).max() or 1)
    return replace(
        terms, axes=terms.axes[: terms.lines + 1].astype(np.float32), residuals=residuals.astype(np.float32)
    )


@dataclass(frozen=True, eq=False)
class RowScores:
    """The scores `of` a unit, one for each likelihood of a response, which has these `rows` of the data."""

    of: Callable[[int], Sequence[KeptScore]]
    rows: Array

    approximations = (_ESTIMATED,)

    def pooled(
        self, each: Sequence[RowScores], alone: Array, wanted: Wanted, seed: int, workers: Workers
    ) -> Array:
        """The p-values of the `wanted` units, from the scores of `each` response. The seed has no part."""
        p_values, units = np.full(len(alone), np.nan), wanted.tested.tolist()
        with blas_threads(1):
            for done, unit in enumerate(units, 1):
                if pairs := [(score, one.rows) for one in each for score in one.of(unit)]:
                    scores, rows = zip(*pairs, strict=True)
                    p_values[unit] = _p_value(scores, rows, alone[unit])
                progress.report("Pooling the responses", done, len(units))
        return p_values


def _p_value(scores: Sequence[KeptScore], rows: Sequence[Array], alone: float) -> float:
    p_value = pooled_p_value([score.additive for score in scores], rows)
    if p_value > _PROMISING or not any(score.flexible for score in scores):
        return p_value
    if alone <= max(p_value, _DECIDED):
        return 1.0
    terms = [leading(score.flexible()) if score.flexible else score.additive for score in scores]
    return pooled_p_value(terms, rows) if any(len(one.axes) for one in terms) else 1.0

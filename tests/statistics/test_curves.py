"""Spare features free a fit from the model's scale, and must not tell a column from its copies."""

from dataclasses import replace

import numpy as np
import pytest
from samples import frame, with_holes

import ckdsl
from ckdsl.compute.regressors import Regressors
from ckdsl.inference.statistics import held_out_residuals, importance
from ckdsl.procedures.covariates.parts import bound_parts
from ckdsl.responses import Continuous

ROWS, COLUMNS = 120, 20
EVERY, NOTHING = np.ones(ROWS, bool), Regressors(np.empty((ROWS, 0)))
LAWS = ["lognormal(chain)", "gaussian(tree)", "gaussian(precision = chain, scale = ranks)", "mrf(tree)"]
SCORES = np.random.default_rng(0).standard_normal((ROWS, COLUMNS))
NOISE = 0.3 * np.random.default_rng(1).standard_normal(ROWS)
CURVED = np.abs(SCORES[:, 0]) + 0.3 * np.exp(SCORES[:, 5]) + SCORES[:, 10] + NOISE


def bound(law, scores=SCORES):
    values = np.rint(scores.clip(-2, 2)) if law.startswith("mrf") else np.exp(scores)
    data = with_holes(np.random.default_rng(2), frame(values), 0.01)
    model = ckdsl.parse(f"covariates rest ~ {law}\ngroup blocks(2)")
    return bound_parts(model._bind(data, None, CURVED).study)[0]


@pytest.mark.parametrize("law", LAWS)
def test_a_swap_changes_only_which_member_wins(law):
    part, rng = bound(law), np.random.default_rng(3)
    real = part.cells.values
    # Copies with other values than the column's, so that a map made from any one member would show.
    copies = [rng.permutation(real, axis=0) for _ in range(2)]
    copies = [copy // 2 if law.startswith("mrf") else 0.8 * copy for copy in copies]
    swapped = np.arange(COLUMNS) // 2 % 2 == 0

    def w(first, *others):
        blocks = replace(part, cells=replace(part.cells, values=first)).augmented(others, EVERY)
        spare = part.spare(blocks)
        assert len(spare) == 4
        rng = np.random.default_rng(4)
        return importance("mlr", [*blocks, *spare], COLUMNS // 2, NOTHING, Continuous(CURVED), rng, 1).W

    before = w(real, *copies)
    after = w(np.where(swapped, copies[0], real), np.where(swapped, real, copies[0]), copies[1])
    assert (np.abs(after) == np.abs(before)).all() and (after[1::2] == before[1::2]).all()
    assert before[0] > 3 and not ((before > 0) & (after > 0))[::2].any()


@pytest.mark.parametrize("law", LAWS)
def test_a_residual_owes_nothing_to_its_unit(law):
    def residual(scores, unit):
        part = bound(law, scores)
        blocks = part.augmented((), EVERY)
        shared, own, _ = held_out_residuals([*blocks, *part.spare(blocks)], COLUMNS // 2, NOTHING, CURVED, 1)
        return own.get(unit, shared)

    for unit in (0, 1, 2):
        other = np.where(np.arange(COLUMNS) // 2 == unit, 1.5 * SCORES[::-1], SCORES)
        np.testing.assert_allclose(residual(other, unit), residual(SCORES, unit), atol=1e-6)


@pytest.mark.parametrize("law", LAWS[:3])
@pytest.mark.parametrize("shape", [np.exp, np.positive, np.abs])
def test_the_fit_follows_a_signal_on_any_scale(law, shape):
    signal = shape(SCORES[:, 3])
    part = bound_parts(
        ckdsl.parse(f"covariates rest ~ {law}")._bind(frame(np.exp(SCORES)), None, CURVED).study
    )[0]
    blocks = part.augmented((), EVERY)
    shared = held_out_residuals([*blocks, *part.spare(blocks)], COLUMNS, NOTHING, signal, 1)[0]
    assert shared.var() < 0.1 * signal.var()


def test_an_exact_model_of_the_recorded_numbers_keeps_its_lines():
    part = bound("gaussian(chain)")
    assert part.spare(part.augmented((), EVERY)) == []


def test_a_signal_on_the_other_scale_has_its_direction():
    values = np.exp(1.5 * SCORES)
    y = values[:, 2] / values[:, 2].std() - values[:, 7] / values[:, 7].std() + NOISE
    result = ckdsl.parse("covariates rest ~ lognormal(empty)").run(frame(values), y=y, copies=10, seed=1)
    assert result.table.direction[["x3", "x8"]].tolist() == [1, -1] and result.guarantee["exact"]

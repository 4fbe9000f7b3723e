"""A unit's held-out residual must owe nothing to that unit's columns."""

import cvxpy as cp
import numpy as np
import pytest

from ckdsl.compute.regressors import Regressors
from ckdsl.inference.lasso import gram
from ckdsl.inference.lasso.design import standardised
from ckdsl.inference.lasso.scaled import NOISE_FLOOR
from ckdsl.inference.statistics import AugmentedBlock, held_out

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True, params=[0, gram.LEAST_ROWS], ids=["by the Gram matrix", "on the rows"])
def _refits(request, monkeypatch):
    monkeypatch.setattr(gram, "LEAST_ROWS", request.param)


def held_out_residuals(blocks, n_units, fixed, *rest):
    blocks = [AugmentedBlock([values], units, units, coding) for values, units, coding in blocks]
    return held_out.held_out_residuals(blocks, n_units, Regressors(fixed), *rest)[:2]


def markers(n, p, rng):
    """Strongly linked scores, some of them duplicates, with missing cells."""
    codes = rng.integers(3, size=(n, p), dtype=np.int8)
    for j in range(1, p):
        same = rng.random(n) < (1 if j % 7 == 0 else 0.9)
        codes[same, j] = codes[same, j - 1]
    codes[rng.random(n) < 0.05, ::5] = -1
    return codes


@pytest.mark.parametrize("noise", [1.0, 0.0], ids=["noisy", "interpolating"])
def test_replacing_a_unit_by_noise_leaves_its_residual_unchanged(noise):
    rng = np.random.default_rng(0)
    scores, states, fixed = markers(70, 90, rng), rng.integers(3, size=(70, 3)), rng.standard_normal((70, 2))
    units, state_units = np.arange(90) // 3, np.array([30, 31, 0])
    y = scores[:, [2, 21, 56]] @ [2.0, -2, 2] + 4 * (states[:, 0] == 1) + fixed[:, 0]
    y += noise * rng.standard_normal(70)

    def residuals(scores, states):
        return held_out_residuals(
            [(scores, units, "score"), (states, state_units, "category")], 32, fixed, y, 1
        )

    shared, own = residuals(scores, states)
    assert 4 <= len(own) < 25 and 30 in own
    for unit in range(32):
        other_shared, other_own = residuals(
            np.where(units == unit, rng.integers(3, size=scores.shape), scores),
            np.where(state_units == unit, rng.integers(5, size=states.shape), states),
        )
        np.testing.assert_allclose(other_own.get(unit, other_shared), own.get(unit, shared), atol=1e-6)


def test_residuals_equal_cold_square_root_lassos_without_the_unit():
    rng = np.random.default_rng(1)
    n, p = 50, 24
    X, fixed = standardised(rng.standard_normal((n, p)).cumsum(axis=1)), rng.standard_normal((n, 1))
    units, y = np.arange(p) // 4, 5 + 2 * X[:, 1] - 2 * X[:, 14] + fixed[:, 0] + rng.standard_normal(n)
    shared, own = held_out_residuals([(X, units, "number")], 6, fixed, y, 1)
    assert 0 < len(own) < 6 and shared.std() > NOISE_FLOOR * y.std()
    for unit in range(6):
        beta = cp.Variable(p - 4)
        residual = y - X[:, units != unit] @ beta - fixed @ cp.Variable(1) - cp.Variable()
        rate = held_out.penalty_rate(n, p)
        cp.Problem(cp.Minimize(cp.norm2(residual) / np.sqrt(n) + rate * cp.norm1(beta))).solve(cp.CLARABEL)
        np.testing.assert_allclose(own.get(unit, shared), residual.value, atol=1e-3)


def test_threads_change_nothing():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((400, 300))
    blocks, y = [(X, np.arange(300), "number")], X[:, :30].sum(axis=1) + rng.standard_normal(400)
    (_, one), (_, two) = (held_out_residuals(blocks, 300, np.empty((400, 0)), y, jobs) for jobs in (1, 2))
    assert set(range(30)) <= set(one) == set(two)
    np.testing.assert_array_equal(list(one.values()), list(two.values()))


def test_a_target_that_the_fixed_columns_explain_leaves_nothing():
    X, fixed = np.random.default_rng(3).standard_normal((2, 30, 3))
    shared, own = held_out_residuals([(X, np.arange(3), "number")], 3, fixed, fixed.sum(axis=1), 1)
    assert not shared.any() and not own

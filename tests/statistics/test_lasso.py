"""The lasso against independent solvers."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression

from ckdsl.compute import progress
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.threads import working
from ckdsl.inference.lasso import design as designs
from ckdsl.inference.lasso import lasso_cv, pool, solver, validation
from ckdsl.inference.lasso.design import Design, orthonormal_basis, standardised
from ckdsl.inference.lasso.validation import cross_validate, draw_folds
from ckdsl.responses import Categorical, Continuous, Survival

from .statistic_cases import KINDS, numbers, respond, run


def study(kind, n, p, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((n, p + 1))
    X = standardised(noise[:, 1:] + 0.6 * noise[:, :-1])
    return X, respond(kind, X[:, :8:2] @ [0.8, -0.8, 0.5, -0.5], rng)


@pytest.mark.parametrize("shape", [(200, 30), (70, 400)])
def test_gaussian_solution_equals_scikit_learn(shape):
    X, response = study("continuous", *shape)
    fit = lasso_cv(3 * X + 10, response.values)
    reference = Lasso(fit.penalty, tol=1e-12, max_iter=100_000).fit(X, response.values)
    assert fit.converged and fit.coef.any()
    np.testing.assert_allclose(fit.coef[0], reference.coef_, atol=5e-4)


@pytest.mark.filterwarnings("ignore:.*penalty.*:FutureWarning")
@pytest.mark.parametrize("kind", ["binary", "categorical"])
def test_logistic_and_multinomial_solutions_equal_scikit_learn(kind):
    X, response = study(kind, 150, 30)
    fit = lasso_cv(X, response)
    reference = LogisticRegression(C=1 / (150 * fit.penalty), l1_ratio=1, solver="saga", tol=1e-9)
    reference.set_params(max_iter=50_000, random_state=0)
    if reference.get_params().get("penalty") == "l2":  # releases in which l1_ratio alone does not choose it
        reference.set_params(penalty="elasticnet")
    assert fit.coef.any()
    np.testing.assert_allclose(fit.coef, reference.fit(X, response.values).coef_, atol=1e-3)


@pytest.mark.parametrize("kind", ["continuous", "count", "survival"])
def test_solution_with_unpenalised_columns_equals_cvxpy(kind):
    n, p = 60, 12
    X, response = study(kind, n, p)
    y, rng = response.values, np.random.default_rng(1)
    fixed = X[:, :2] + rng.standard_normal((n, 2))
    basis = orthonormal_basis(Regressors(fixed).beside(fixed.sum(axis=1), np.full(n, 0.1)))
    with working(1) as workers:
        fit = cross_validate(Design.of(X, workers), basis, response.loss(), draw_folds(response, rng))

    beta = cp.Variable(p)
    eta = X @ beta + fixed @ cp.Variable(2)
    if kind == "survival":
        assert len(np.unique(y)) < n
        total = sum(cp.log_sum_exp(eta[y >= y[i]]) - eta[i] for i in np.flatnonzero(response.event))
    else:
        eta = eta + cp.Variable()
        total = cp.sum(cp.exp(eta)) - y @ eta if kind == "count" else cp.sum_squares(y - eta) / 2
    cp.Problem(cp.Minimize(total / n + fit.penalty * cp.norm1(beta))).solve(cp.CLARABEL)
    assert len(basis) == 3 and fit.coef.any()
    np.testing.assert_allclose(fit.coef[0], beta.value, atol=1e-3)


@pytest.mark.parametrize("shape", [(200, 30), (100, 200)])
def test_penalty_is_that_of_lasso_cv_on_the_same_folds_and_the_whole_grid(shape):
    X, response = study("continuous", *shape)
    fit = lasso_cv(X, response, seed=3)
    folds = draw_folds(response, np.random.default_rng(3))
    splits = [(np.flatnonzero(folds != f), np.flatnonzero(folds == f)) for f in range(10)]
    grid = fit.penalties[0] * validation.RATIO ** np.arange(55)
    reference = LassoCV(alphas=grid, cv=splits, tol=1e-6, max_iter=100_000).fit(X, response.values)
    curve = reference.mse_path_.mean(axis=1) / 2
    assert len(fit.losses) < len(grid)
    np.testing.assert_allclose(fit.losses, curve[: len(fit.losses)], rtol=5e-3)
    assert fit.penalty == pytest.approx(reference.alpha_)


def test_path_reaches_weak_signals_beside_a_dominant_one():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 100))
    fit = lasso_cv(X, 500 * X[:, 0] + X[:, 1:4].sum(axis=1) + rng.standard_normal(200))
    assert (fit.coef[0, :4] > 0.5).all()


@pytest.mark.parametrize("kind", KINDS)
def test_streaming_and_a_crowded_pool_change_nothing(kind, monkeypatch):
    X, response = study(kind, 80, 300)
    expected = lasso_cv(X, response)
    monkeypatch.setattr(designs, "CACHED_CELLS", 0)
    monkeypatch.setattr(pool, "RESERVED_BYTES", 1000)
    np.testing.assert_array_equal(lasso_cv(X, response, jobs=2).coef, expected.coef)


def test_a_limit_on_admissions_only_delays_the_solution(monkeypatch):
    X, response = study("continuous", 100, 200)
    expected = lasso_cv(X, response)
    monkeypatch.setattr(solver, "_ADMITTED", 1)
    np.testing.assert_allclose(lasso_cv(X, response).coef, expected.coef, atol=1e-3)


def test_folds_are_stratified_and_keep_a_lone_row():
    codes = np.repeat([0, 1, 2], [79, 20, 1])
    folds = draw_folds(Categorical(codes), np.random.default_rng(0))
    assert np.bincount(folds[codes == 1]).tolist() == [2] * 10
    assert folds[-1] == -1
    assert sorted(draw_folds(Continuous(np.arange(6.0)), np.random.default_rng(0))) == [*range(6)]


def test_martingale_residuals_are_the_cox_scores_of_the_empty_model():
    response = Survival(np.array([2.0, 1, 2, 3]), np.array([1, 1, 0, 1]))
    expected = [1 - 7 / 12, 1 - 1 / 4, -7 / 12, 1 - 19 / 12]
    np.testing.assert_allclose(response.targets()[:, 0], expected)
    scores, _ = response.loss().model(np.zeros((1, 1, 4)), np.ones((1, 4)))
    np.testing.assert_allclose(scores[0], expected)


@pytest.mark.parametrize("statistic", ["lasso", "lasso_path"])
def test_running_out_of_iterations_is_reported(statistic, monkeypatch):
    X, response = study("binary", 100, 20)
    monkeypatch.setattr(solver, "MOST_STEPS", 1)
    assert "limit of iterations" in run(statistic, numbers(X[:, :10], X[:, 10:]), response).notes[-1]


def test_progress_rises_to_its_total():
    X, response = study("continuous", 100, 20)
    heard = []
    with progress.listening(lambda stage, done, total: heard.append(done / total)):
        lasso_cv(X, response, jobs=2)
    assert len(heard) > 10 and heard == sorted(heard) and heard[-1] == 1


@pytest.mark.parametrize("shortcut", ["tall", "lazy"])
def test_a_shortcut_follows_the_same_path(shortcut, monkeypatch):
    from ckdsl.inference.lasso import design, lasso_cv, tall

    rng = np.random.default_rng(5)
    x = rng.standard_normal((6_003, 30) if shortcut == "tall" else (500, 3_000))
    x[:, 1:] += 0.7 * x[:, :-1]
    y = x[:, :20:2] @ rng.choice([-0.3, 0.3], 10) + rng.standard_normal(len(x))
    seen, products = [], design.Design.products
    monkeypatch.setattr(
        design.Design,
        "products",
        lambda d, *rest, **more: seen.append(d.n * (found := products(d, *rest, **more)).size) or found,
    )

    def fit(rows, cached):
        monkeypatch.setattr(tall, "_LEAST_ROWS", rows)
        monkeypatch.setattr(design, "CACHED_CELLS", cached)
        seen.clear()
        return lasso_cv(x, y), sum(seen)

    (plain, work), (short, less) = fit(10**9, 10**9), fit(5_000, 0 if shortcut == "lazy" else 10**9)
    assert less < 0.8 * work
    assert short.penalty == pytest.approx(plain.penalty, rel=1e-5)
    assert short.losses == pytest.approx(plain.losses, rel=1e-4)
    assert short.coef == pytest.approx(plain.coef, abs=1e-5)

"""The likelihoods and the model of dependent noise, against statsmodels and against dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ckdsl.inference.regression import intercepts
from ckdsl.inference.regression.noise import Noise
from ckdsl.inference.regression.null_fits import NullFits, deviance_along
from ckdsl.inference.regression.sandwich import Sandwich
from ckdsl.inference.regression.working_model import WorkingModel
from ckdsl.responses.cox import PartialLikelihood
from ckdsl.responses.likelihoods import (
    Bernoulli,
    NegativeBinomial,
    Normal,
    ProportionalOdds,
)
from ckdsl.responses.regression import maximise
from ckdsl.study.rows import RowDesign


def setting(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, 3)) + np.array([0, 1, 0])
    return rng, x, np.vstack([np.ones(rows), x.T]), x @ [0.8, -0.5, 0]


def fitted(likelihood, design):
    fit = maximise(likelihood, design, np.full(len(design), 1e-9), tolerance=1e-12)
    return fit.coefficients[1:], np.sqrt(np.diag(np.linalg.inv(fit.information)))[1:]


def test_proportional_odds():
    rng, x, design, predictor = setting()
    y = np.digitize(predictor + rng.logistic(size=600), [-2, 0, 0.5])
    peer = OrderedModel(y, x, distr="logit").fit(method="newton", disp=0)
    estimates, errors = fitted(ProportionalOdds.of(y, 1.0), design)
    assert np.allclose(estimates, peer.params[:3], atol=1e-4)
    assert np.allclose(errors, peer.bse[:3], rtol=0.02)


def test_cox_with_delayed_entry():
    rng, x, design, predictor = setting()
    entry = rng.uniform(0, 2, 600) + 0.3 * np.abs(x[:, 0])
    times, event = entry + rng.exponential(np.exp(-predictor)), 1.0 * (rng.random(600) < 0.7)
    peer = sm.PHReg(times, x, event, entry=entry).fit()
    estimates, errors = fitted(PartialLikelihood(times, event, entry), design)
    assert np.allclose(estimates, peer.params, atol=1e-5)
    assert np.allclose(errors, peer.bse, rtol=1e-4)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("delayed", [False, True])
def test_cox_with_tied_times(ties, delayed):
    rng, x, design, predictor = setting()
    start = rng.integers(3, size=600) * delayed
    times, event = start + np.ceil(2 * rng.exponential(np.exp(-predictor))), 1.0 * (rng.random(600) < 0.7)
    # statsmodels has a row at risk at its time of entry, so no event may fall on one.
    entry = start + 0.5 if delayed else None
    peer = sm.PHReg(times, x, event, entry=entry, ties=ties).fit()
    likelihood = PartialLikelihood(times, event, entry, efron=ties == "efron")
    estimates, errors = fitted(likelihood, design)
    assert np.allclose(estimates, peer.params, atol=1e-5)
    assert np.allclose(errors, peer.bse, rtol=1e-4)
    assert likelihood.value(x @ peer.params) == pytest.approx(peer.llf)


def test_weighted_cox_residuals_are_the_slopes_of_its_value():
    rng, _, _, predictor = setting(40)
    times, event = 1.0 + rng.integers(5, size=40), 1.0 * (rng.random(40) < 0.7)
    likelihood = PartialLikelihood(
        times, event, times - rng.integers(1, 4, 40), weights=rng.lognormal(size=40)
    )
    up, down = (likelihood.value(predictor + step * np.eye(40)) for step in (1e-5, -1e-5))
    assert np.allclose(likelihood.at(predictor).residuals, (up - down) / 2e-5, atol=1e-6)


def test_the_negative_binomial_with_exposure():
    rng, _, design, predictor = setting(2_000)
    exposure = rng.lognormal(size=2_000)
    y = 1.0 * rng.poisson(exposure * np.exp(predictor) * rng.gamma(2, 0.5, 2_000))
    peer = sm.NegativeBinomial(y, design.T, exposure=exposure).fit(disp=0, method="newton")
    estimates, errors = fitted(NegativeBinomial(y, exposure), design)
    assert np.allclose(estimates, peer.params[1:4], atol=1e-3)
    assert np.allclose(errors, peer.bse[1:4], rtol=0.05)


def test_the_deviance_along_an_axis_is_near_that_of_two_whole_fits():
    rng, _, design, predictor = setting(3_000)
    y = 1.0 * (rng.random(3_000) < stats.logistic.cdf(predictor / 4))
    whole, without = (sm.Logit(y, design[kept].T).fit(disp=0) for kept in ([0, 1, 2, 3], [0, 1, 3]))
    fit = maximise(Bernoulli(y), design, np.full(4, 1e-9))
    null = NullFits(design, fit).without(np.array([2]))[1]
    axes = WorkingModel(design, fit, RowDesign()).axes(np.array([2])) @ design
    assert np.allclose(null, without.fittedvalues, atol=0.01)
    assert deviance_along(fit.likelihood, null, axes) == pytest.approx(
        2 * (whole.llf - without.llf), rel=0.02
    )


@pytest.mark.parametrize("serial", [False, True])
def test_the_noise_is_its_dense_covariance(serial):
    rng = np.random.default_rng(1)
    first, second, times = rng.integers(5, size=40), rng.integers(7, size=40), rng.integers(30, size=40) * 2.0
    covariance = np.exp(0.3) * (first[:, None] == first)
    if serial:
        gaps = np.concatenate([np.diff(np.sort(times[first == label])) for label in range(5)])
        lags = np.abs(times[:, None] - times) / np.median(gaps[gaps > 0])
        covariance += 0.8 * np.exp(-np.exp(-1) * lags) * (first[:, None] == first) + 0.2 * np.eye(40)
        noise = Noise(RowDesign({"a": first}, times), [0.3, -1, 0.2])
    else:
        covariance += np.exp(-0.5) * (second[:, None] == second) + np.eye(40)
        noise = Noise(RowDesign({"a": first, "b": second}), [0.3, -0.5])
    values = rng.standard_normal((3, 40))
    filtered, expected = noise.filtered(values), values @ np.linalg.solve(covariance, values.T)
    assert np.allclose(noise.gram(filtered), expected)
    assert np.allclose(noise.solve(filtered) @ filtered.T, expected)
    assert noise.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_random_intercepts_are_those_of_a_mixed_model():
    rng, _, design, predictor = setting()
    clusters = np.unique(rng.geometric(0.04, 600), return_inverse=True)[1]
    design[3] = rng.standard_normal(clusters.max() + 1)[clusters]
    y = predictor + rng.standard_normal(clusters.max() + 1)[clusters] + rng.standard_normal(600)
    peer = sm.MixedLM(y, design.T, clusters).fit()
    model = WorkingModel(design, maximise(Normal(y), design, np.zeros(4)), RowDesign({"g": clusters}))
    assert np.allclose(model.coefficients, peer.fe_params, atol=1e-3)
    assert np.allclose(np.sqrt(model.scale * np.diag(model.covariance)), peer.bse_fe, rtol=0.02)


def test_with_weights_the_variance_is_hc2s():
    rng, x, design, predictor = setting()
    weights, y = rng.lognormal(size=600, sigma=0.5), predictor + np.abs(x[:, 0]) * rng.standard_normal(600)
    peer = sm.WLS(y, design.T, weights).fit(cov_type="HC2")
    model = WorkingModel(
        design, maximise(Normal(y, weights=weights), design, np.zeros(4)), RowDesign(weights=weights)
    )
    axis = model.axes(np.array([1]))
    variance = (
        Sandwich(model, unequal=False).covariance(axis @ model.design)[0] * axis[0, 1] ** 2 * model.scale
    )
    assert np.allclose(model.coefficients, peer.params)
    assert np.sqrt(variance.item()) == pytest.approx(peer.bse[1], rel=0.03)


@pytest.mark.parametrize("mixed", [True, False])
def test_many_crossed_levels_are_solved_as_a_dense_matrix_would_be(monkeypatch, mixed):
    monkeypatch.setattr(intercepts, "_MOST_FACTORED", 10)
    rng, first = np.random.default_rng(0), np.arange(900) // 4
    second = rng.permutation(first) // 3 if mixed else (np.arange(900) + 2) // 4
    noise = Noise(RowDesign({"a": first, "b": second}), [0.5, 0.5] if mixed else [6, 6])
    covariance = np.eye(900) + noise.variances[0] * (
        1 * (first[:, None] == first) + (second[:, None] == second)
    )
    values = np.vstack([rng.standard_normal((2, 900)), np.zeros(900)])
    np.testing.assert_allclose(noise.solve(values), np.linalg.solve(covariance, values.T).T, atol=1e-8)
    assert ("_factor" in vars(noise._inner)) != mixed

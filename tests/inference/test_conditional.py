"""The likelihoods within sets, against enumeration and statsmodels."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from ckdsl.compute.sets import Sets
from ckdsl.responses import Binary, Binomial, Count, Survival
from ckdsl.responses.conditional import within_sets
from ckdsl.responses.regression import maximise


def fitted(response, codes, values):
    """The slopes and their standard errors."""
    design = np.vstack([np.ones(len(codes)), values.T])
    likelihood = within_sets(response.likelihoods(1.0)[0], Sets(codes))
    fit = maximise(likelihood, design, np.full(len(design), 1e-9))
    return fit.coefficients[1:], np.sqrt(np.diag(fit.covariance()))[1:]


def in_sets(sizes, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.standard_normal((len(codes), 2)) + rng.standard_normal((len(sizes), 2))[codes]
    return rng, codes, values, values @ [0.8, -0.4] + rng.standard_normal(len(sizes))[codes]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("sizes", [[2] * 80, [1, 3, 4, 7] * 15, [3, 70, 12]], ids=["pairs", "mixed", "large"])
def test_cases_and_controls_are_conditional_logistic_regression(sizes):
    rng, codes, values, predictor = in_sets(sizes)
    cases = 1.0 * (predictor > rng.logistic(size=len(codes)))
    truth = ConditionalLogit(cases, values, groups=codes).fit(method="newton", disp=False)
    np.testing.assert_allclose(fitted(Binary(cases), codes, values), [truth.params, truth.bse], rtol=1e-3)


def test_successes_of_trials_follow_the_noncentral_hypergeometric_law():
    trials, successes, predictor = np.array([300.0, 120.0]), np.array([100.0, 70.0]), np.array([0.2, 0.9])
    response = Binomial(successes / trials, trials=trials)
    likelihood = within_sets(response.likelihoods(1.0)[0], Sets(np.zeros(2, int)))
    law, even = (stats.nchypergeom_fisher(420, 300, 170, odds) for odds in (np.exp(-0.7), 1))
    gained = likelihood.value(predictor) - likelihood.value(np.zeros(2))
    assert gained == pytest.approx(law.logpmf(100) - even.logpmf(100), abs=1e-6)
    assert likelihood.at(predictor).residuals[0] == pytest.approx(100 - law.mean(), abs=1e-6)
    assert likelihood.information(np.array([[0.4, -1]]), predictor)[0, 0] == pytest.approx(1.4**2 * law.var())


def test_an_overwhelming_effect_loses_nothing_to_rounding():
    cases, predictor = np.array([1.0, 0, 1, 0, 0]), np.array([50.0, 20, -10, -12, -55])
    likelihood = within_sets(Binary(cases).likelihoods(1.0)[0], Sets(np.zeros(5, int)))
    sums = [predictor[list(pair)].sum() for pair in itertools.combinations(range(5), 2)]
    assert likelihood.value(predictor) == pytest.approx(40 - np.logaddexp.reduce(sums))


@pytest.mark.filterwarnings("ignore:Dropped")
def test_counts_are_conditional_poisson_regression():
    rng, codes, values, predictor = in_sets([2, 5] * 30)
    exposure = rng.uniform(0.5, 2, len(codes))
    counts = 1.0 * rng.poisson(exposure * np.exp(predictor))
    truth = sm.GLM(
        counts, np.hstack([values, np.eye(60)[codes]]), sm.families.Poisson(), exposure=exposure
    ).fit()
    ours = fitted(Count(counts, exposure=exposure), codes, values)
    np.testing.assert_allclose(ours, [truth.params[:2], truth.bse[:2]], rtol=1e-3)


def test_times_are_stratified_cox_regression():
    rng, codes, values, predictor = in_sets([1, 2, 6] * 30)
    times, event = rng.exponential(np.exp(-predictor)).round(1), 1.0 * (rng.random(len(codes)) < 0.7)
    truth = sm.PHReg(times, values, event, strata=codes, ties="efron").fit()
    np.testing.assert_allclose(
        fitted(Survival(times, event), codes, values), [truth.params, truth.bse], rtol=1e-3
    )

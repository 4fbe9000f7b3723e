import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import frame
from scipy import stats

import ckdsl
from ckdsl.inference import filters
from ckdsl.inference.selection import select
from ckdsl.language.spec import SelectOptions
from ckdsl.procedures.methods.floor import why_empty

W = st.lists(st.integers(-4, 12), max_size=60).map(lambda values: np.array(values, float))
LEVELS = st.sampled_from([0.05, 0.1, 0.2, 0.25, 0.5])


@given(W, LEVELS, st.sampled_from([0, 1]))
def test_threshold_and_q_values_follow_the_definition(w, fdr, offset):
    passing = [t for t in np.abs(w) if t > 0 and offset + sum(w <= -t) <= fdr * max(1, sum(w >= t)) + 1e-9]
    threshold = ckdsl.knockoff_threshold(w, fdr=fdr, offset=offset)
    assert threshold == min(passing, default=math.inf)
    assert np.array_equal(filters.q_values(w, offset) <= fdr + 1e-12, w >= threshold)


def test_the_floor():
    assert ckdsl.knockoff_threshold([1] * 9) == math.inf
    assert ckdsl.knockoff_threshold([1] * 10) == ckdsl.knockoff_threshold([1], offset=0) == 1


@pytest.mark.parametrize(
    "arguments", [([1, math.nan],), ([[1]],), (["a"],), ([1], 0), ([1], 10), ([1], "0.1"), ([1], 0.1, 2)]
)
def test_bad_arguments(arguments):
    with pytest.raises(ckdsl.Error):
        ckdsl.knockoff_threshold(*arguments)


@given(W.filter(len), LEVELS)
def test_identical_draws_select_as_one_draw_at_half_the_level(w, fdr):
    chosen = select(np.array([w, w, w]), SelectOptions(fdr, draws=3)).columns["selected"]
    assert np.array_equal(chosen, w >= ckdsl.knockoff_threshold(w, fdr / 2))


def null_and_signal(rng, shape, signals):
    w = rng.exponential(size=shape) * rng.choice([-1, 1], shape)
    w[..., :signals] = np.abs(w[..., :signals]) + 3
    return w


@pytest.mark.parametrize("draws", [1, 5])
def test_false_discovery_rate(draws):
    w = null_and_signal(np.random.default_rng(0), (1500, draws, 100), 25)
    chosen = np.array([select(one, SelectOptions(0.2, draws=len(one))).columns["selected"] for one in w])
    fdp = chosen[:, 25:].sum(axis=1) / np.maximum(chosen.sum(axis=1), 1)
    assert fdp.mean() <= 0.2 + 3 * stats.sem(fdp)
    assert chosen[:, :25].mean() > 0.2


@pytest.mark.parametrize(("k", "level"), [(1, 0.5), (4, 0.1), (10, 0.05), (30, 0.9)])
def test_kfwer_is_as_large_as_the_level_allows(k, level):
    allowed = filters.kfwer_negatives(k, level)
    assert stats.nbinom.sf(k - 1, allowed, 0.5) <= level + 1e-12 < stats.nbinom.sf(k - 1, allowed + 1, 0.5)
    w = null_and_signal(np.random.default_rng(0), (3000, 200), 0)
    rate = np.mean([(one >= filters.kfwer_threshold(one, k, level)).sum() >= k for one in w])
    assert abs(rate - stats.nbinom.sf(k - 1, allowed, 0.5)) < 4 * math.sqrt(0.25 / 3000)


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30).map(np.array))
def test_corrections(p):
    assert np.allclose(filters.benjamini_yekutieli(p), stats.false_discovery_control(p, method="by"))
    ordered = np.sort(p)
    holm = [min(1, max((len(p) - r) * ordered[r] for r in range(len(p)) if ordered[r] <= own)) for own in p]
    assert np.allclose(filters.holm(p), holm)


@pytest.mark.parametrize(
    ("w", "testable", "kfwer", "reason"),
    [
        (
            [5, 4, 3, -1, *[0] * 20],
            24,
            None,
            "cannot select fewer than 10 .* only 3 beat every knockoff.*pvalues",
        ),
        ([1, -2, 3], 3, None, "only 3 can be tested"),
        ([1, -2] * 20, 40, None, "about as well"),
        ([0] * 20, 20, None, "no weight"),
        ([0] * 20, 0, None, "copy"),
        ([5] * 20, 20, 2, "needs kfwer = 4"),
    ],
)
def test_an_empty_result_says_why(w, testable, kfwer, reason):
    procedure = ckdsl.parse("covariates rest ~ gaussian")._bind(
        frame(np.random.default_rng(0).random((99, 3))), None
    )
    options = SelectOptions(kfwer=kfwer)
    text = why_empty(procedure, w=np.array([w], float), e_values=None, testable=testable, options=options)
    assert re.search(reason, text)

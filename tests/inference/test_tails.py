"""The tails of permutation tests, against enumeration and convolution."""

import itertools

import numpy as np
import pytest
from samples import frame
from scipy import stats

import ckdsl
from ckdsl.inference import permutation_tests
from ckdsl.inference.tail_bound import tail_bound, tail_estimate


@pytest.mark.parametrize("seed", range(4))
def test_the_tail_bound_is_above_the_enumerated_tail(seed):
    rng = np.random.default_rng(seed)
    target, weights = rng.exponential(size=9) ** (1 + seed % 2), rng.integers(3, size=9).astype(float)
    starts = np.array([0, 4, 9])
    for values in (target, weights):
        values -= np.repeat(np.add.reduceat(values, starts[:-1]) / [4, 5], [4, 5])
    shuffles = itertools.product(itertools.permutations(target[:4]), itertools.permutations(target[4:]))
    products = np.array([first + second for first, second in shuffles]) @ weights
    for least in np.quantile(np.abs(products), [0.5, 0.9, 0.99, 1]):
        bound = tail_bound(weights[None] / products.std(), target, starts, least / products.std())
        assert np.mean(np.abs(products) >= least - 1e-9) <= bound


def alleles_of_cases(calls, cases):
    """The exact law of the cases' count of alleles, when they are shuffled within each row of the arrays."""
    law = np.ones(1)
    kinds = np.column_stack([*((calls == call).sum(axis=1) for call in range(3)), cases.sum(axis=1)])
    for (*counts, drawn), times in zip(*np.unique(kinds, axis=0, return_counts=True), strict=True):
        twos, ones = np.indices((counts[2] + 1, counts[1] + 1)).reshape(2, -1)
        chances = stats.hypergeom.pmf(twos, sum(counts), counts[2], drawn) * np.nan_to_num(
            stats.hypergeom.pmf(ones, max(counts[0] + counts[1], 1), counts[1], drawn - twos)
        )
        for _ in range(times):
            law = np.convolve(law, np.bincount(2 * twos + ones, chances))
    return law


@pytest.mark.parametrize("size", [2, 3, 5, 40])
@pytest.mark.parametrize(("frequency", "events"), [(0.3, 0.5), (0.3, 0.02), (0.005, 0.5), (0.01, 0.03)])
def test_the_estimated_tail_is_above_the_exact_one_and_near_it(size, frequency, events):
    rng, shape = np.random.default_rng(size), (12_000 // size, size)
    calls, cases = rng.binomial(2, frequency, shape), rng.binomial(1, events, shape)
    law = alleles_of_cases(calls, cases)
    assert law.sum() == pytest.approx(1)
    gaps = np.abs(np.arange(len(law)) - law @ np.arange(len(law)))
    deviation = np.sqrt(law @ gaps**2)
    weights, target = ((values - values.mean(axis=1, keepdims=True)).ravel() for values in (calls, cases))
    for z in (4, 5, 6):
        least = gaps[gaps >= z * deviation].min()
        exact = law[gaps >= least - 1e-9].sum()
        estimate = tail_estimate(
            weights[None] / deviation, target, size * np.arange(shape[0] + 1), least / deviation
        )
        assert exact <= estimate
        if frequency == 0.3 and events == 0.5:
            assert estimate < 40 * exact


@pytest.mark.parametrize(("order", "selected"), [("estimated", ["x10"]), ("1", [])])
def test_where_permutations_cost_too_much_only_an_approximate_model_estimates_the_tail(
    order, selected, monkeypatch
):
    monkeypatch.setattr(permutation_tests, "_MOST_WORK", 0)
    rng = np.random.default_rng(0)
    calls, noise = rng.binomial(2, 0.3, (4_000, 200)), rng.standard_normal(4_000)
    signal = stats.zscore(calls[:, 9])
    y = noise + (5.5 - signal @ noise / 4_000**0.5) / 4_000**0.5 * signal
    model = ckdsl.parse(f"covariates rest ~ markov(order = {order})\nselect method = both")
    assert model.run(frame(calls), y=y, seed=1).selected == selected

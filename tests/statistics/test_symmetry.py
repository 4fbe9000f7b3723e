"""The two properties on which the knockoff guarantee rests, for every statistic and kind of response."""

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ckdsl.compute.regressors import Regressors
from ckdsl.inference.statistics import STATISTICS, AugmentedBlock, forest, importance, symmetry

from .statistic_cases import KINDS, Pair, mixed_pairs, numbers, respond, run

# Each of the 40 or so fair-coin tests fails by chance with this probability.
LEVEL = 1e-4


def partial_to_the_first(X, X_knockoff, y):
    """A statistic that is far from fair by itself."""
    y = y if y.ndim == 1 else y[:, 0]
    return 2 * np.abs((y - y.mean()) @ X) - np.abs((y - y.mean()) @ X_knockoff)


def cases():
    for kind in KINDS:
        for name in STATISTICS:
            yield pytest.param(name, kind, id=f"{name}-{kind}")
        yield pytest.param(partial_to_the_first, kind, id=f"function-{kind}")
        if kind != "survival":
            tree = DecisionTreeClassifier() if kind in ("binary", "categorical") else DecisionTreeRegressor()
            yield pytest.param(tree, kind, id=f"estimator-{kind}")


@pytest.fixture(autouse=True)
def small_forest(monkeypatch):
    monkeypatch.setattr(forest, "TREES", 10)


@pytest.mark.parametrize(("statistic", "kind"), list(cases()))
def test_swapping_units_flips_exactly_their_signs(statistic, kind):
    rng = np.random.default_rng(1)
    pairs, fixed = mixed_pairs(90, rng), rng.standard_normal((90, 2))
    response = respond(kind, np.nan_to_num(pairs[0].original[:, :4]) @ [1, -1, 0.5, 0.5], rng)
    before = run(statistic, pairs, response, fixed).W
    assert np.count_nonzero(before) >= 3 and before[11] == 0
    for swap in (np.arange(12) % 2 == 0, np.ones(12, bool)):
        swapped = [
            Pair(
                np.where(swap[pair.units], pair.knockoff, pair.original),
                np.where(swap[pair.units], pair.original, pair.knockoff),
                pair.units,
                pair.coding,
            )
            for pair in pairs
        ]
        np.testing.assert_array_equal(
            run(statistic, swapped, response, fixed).W, np.where(swap, -before, before)
        )


def null_signs(statistic, kind, wanted=300):
    """The signs of at least `wanted` non-zero null W.

    Every knockoff equals its original in half the rows, and half the null pairs all but agree in the rest.
    """
    rng, signs = np.random.default_rng(2), []
    while len(signs) < wanted:
        X, knockoff = rng.standard_normal((2, 200, 120))
        shared = rng.standard_normal((200, 55))
        X[:, 10::2], knockoff[:, 10::2] = shared + 1e-9 * X[:, 10::2], shared + 1e-9 * knockoff[:, 10::2]
        knockoff[:100] = X[:100]
        response = respond(kind, 0.6 * X[:, :10].sum(axis=1), rng)
        W = run(statistic, numbers(X, knockoff), response, seed=rng.integers(2**31)).W[10:]
        signs.extend(W[W != 0] > 0)
    return signs


@pytest.mark.parametrize(
    ("statistic", "kind"), [case for case in cases() if "continuous" in case.values or "mlr" in case.values]
)
def test_null_signs_are_fair_coins(statistic, kind):
    """The coin is tossed before a statistic sees the response. The swaps above cover every kind."""
    signs = null_signs(statistic, kind)
    assert binomtest(sum(signs), len(signs)).pvalue > LEVEL


@pytest.mark.parametrize("statistic", ["lasso", "lasso_path", partial_to_the_first])
def test_the_fair_coin_test_catches_a_wrapper_that_never_swaps(statistic, monkeypatch):
    monkeypatch.setattr(
        symmetry, "places", lambda orders, units, n_units, rng: np.outer([0, 1], np.ones(n_units, int))
    )
    signs = null_signs(statistic, "continuous")
    assert binomtest(sum(signs), len(signs)).pvalue < LEVEL


def test_a_pair_that_first_differs_in_its_last_row_is_ordered_too():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 6))
    knockoff = np.vstack([X[:-1], rng.standard_normal(6)])
    response = respond("continuous", X[:, 0], rng)
    W = run(partial_to_the_first, numbers(X, knockoff), response).W
    assert W.all()
    np.testing.assert_array_equal(run(partial_to_the_first, numbers(knockoff, X), response).W, -W)


def first_of_many(X, X_knockoff, y):
    return np.append(2 * np.abs((y - y.mean()) @ X), np.abs((y - y.mean()) @ X_knockoff))


@pytest.mark.parametrize(
    "statistic",
    [*STATISTICS, first_of_many, DecisionTreeRegressor()],
    ids=lambda s: getattr(s, "__name__", str(s)),
)
def test_exactly_one_of_several_members_wins_whichever_is_called_real(statistic):
    rng = np.random.default_rng(4)
    members, units = rng.standard_normal((4, 80, 12)), np.arange(12) // 2
    response = respond("continuous", members[0, :, :5].sum(axis=1), rng)

    def w(turn):
        order = (np.arange(4)[:, None] + turn * (1 + 2 * (units % 2))) % 4
        blocks = [
            AugmentedBlock(
                np.take_along_axis(members, order[:, None], axis=0), units, np.arange(12), "number"
            )
        ]
        return importance(
            statistic, blocks, 6, Regressors(np.empty((80, 0))), response, np.random.default_rng(0), 1
        ).W

    found = np.array([w(turn) for turn in range(4)])
    assert (abs(found) == abs(found[0])).all()
    assert np.array_equal((found > 0).sum(axis=0), found[0] != 0)
    assert (found[0, :2] > 0).all()


@pytest.mark.parametrize(
    "statistic", ["mlr", "lasso", first_of_many], ids=lambda s: getattr(s, "__name__", str(s))
)
def test_a_null_beats_three_copies_one_time_in_four(statistic):
    """Members of two values on a few rows are often equal, which must favour none of them."""
    rng, wins = np.random.default_rng(5), []
    while len(wins) < 600:
        members = np.repeat(rng.integers(2, size=(1, 100, 60), dtype=np.int8), 4, axis=0)
        members[:, :2, 6:] = rng.integers(2, size=(4, 2, 54))
        response = respond("continuous", 2.0 * members[0, :, :6].sum(axis=1), rng)
        blocks = [AugmentedBlock(members, np.arange(60), np.arange(60), "score")]
        W = importance(statistic, blocks, 60, Regressors(np.empty((100, 0))), response, rng, 1).W[6:]
        wins.extend(W[W != 0] > 0)
    assert binomtest(sum(wins), len(wins), 0.25).pvalue > LEVEL


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_swapping_genotypes_flips_exactly_their_signs_under_dominance(kind):
    rng = np.random.default_rng(4)
    # The two members differ in which homozygote is the rarer, so the coding has to weigh both alike.
    original, knockoff = (rng.binomial(2, share, (200, 8)).astype(np.int8) for share in (0.4, 0.6))
    units, fixed = np.arange(8) // 2, np.empty((200, 0))
    response = respond(kind, 2.0 * (original[:, 0] == 2) - (original[:, 2] == 0), rng)
    before = run("mlr", [Pair(original, knockoff, units, "genotype")], response, fixed).W
    assert np.count_nonzero(before) == 4
    swap = np.array([True, False, True, False])
    members = np.where(swap[units], knockoff, original), np.where(swap[units], original, knockoff)
    after = run("mlr", [Pair(*members, units, "genotype")], response, fixed).W
    np.testing.assert_array_equal(after, np.where(swap, -before, before))

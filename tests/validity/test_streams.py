"""The compiled random streams have the laws that the enumeration takes them to have."""

import itertools
from collections import Counter

import numpy as np
from scipy import stats

from ckdsl.runtime import streams

LEVEL = 1e-4
KEY = streams.key(0, streams.Use.KNOCKOFFS)


def repeated(function, *arguments, times=30_000):
    state = streams.stream(KEY, 0)
    return np.array([function(state, *arguments) for _ in range(times)])


def test_uniforms_are_uniform_and_serially_independent():
    draws = repeated(streams.uniform)
    assert stats.kstest(draws, "uniform").pvalue > LEVEL
    assert stats.chisquare(np.histogram2d(draws[::2], draws[1::2], 8)[0].ravel()).pvalue > LEVEL


def test_the_first_draws_of_neighbouring_blocks_are_independent():
    draws = np.array([streams.uniform(streams.stream(KEY, block)) for block in range(30_000)])
    assert stats.chisquare(np.histogram2d(draws[::2], draws[1::2], 8)[0].ravel()).pvalue > LEVEL


def test_below_chance_and_pick_have_their_stated_laws():
    counts = np.bincount(repeated(streams.below, 7))
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > LEVEL
    assert stats.binomtest(int(repeated(streams.chance, 0.3).sum()), 30_000, 0.3).pvalue > LEVEL
    counts = np.bincount(repeated(streams.pick, np.array([0.0, 1.0, 0.0, 3.0, 2.0, 0.0])), minlength=6)
    assert not counts[[0, 2, 5]].any()
    assert stats.chisquare(counts[[1, 3, 4]], [5_000, 15_000, 10_000]).pvalue > LEVEL


def test_a_shuffle_is_uniform_on_its_slice():
    def shuffled(state):
        streams.shuffle(state, items := np.arange(6), 1, 5)
        return items

    counts = Counter(map(tuple, repeated(shuffled, times=12_000).tolist()))
    assert set(counts) == {(0, *order, 5) for order in itertools.permutations(range(1, 5))}
    assert stats.chisquare(list(counts.values())).pvalue > LEVEL


def test_normals_are_normal_and_independent_within_and_between_blocks():
    draws = streams.normals(KEY, np.arange(40_000), 5)
    assert stats.kstest(draws.ravel(), "norm").pvalue > LEVEL
    assert stats.kstest((draws**2).sum(axis=1), "chi2", (5,)).pvalue > LEVEL
    pairs = np.corrcoef(draws.reshape(20_000, 10).T)[np.triu_indices(10, 1)]
    assert abs(pairs).max() < stats.norm.isf(LEVEL / 90) / np.sqrt(20_000)


def test_every_seed_and_place_has_its_own_stream():
    places = list(itertools.product(range(3), streams.Use, range(3), range(3)))
    assert len({streams.key(*place) for place in places}) == len(places)
    firsts = {streams.generator(*place).random() for place in places} | {streams.generator(0).random()}
    assert len(firsts | {np.random.default_rng(0).random()}) == len(places) + 2

"""Two rows share a stratum if, and only if, they agree on every column."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ckdsl
from ckdsl.compute.cells import Covariates
from ckdsl.runtime import permutation
from ckdsl.runtime.strata import refine


@pytest.mark.parametrize("states", [(2,), (3,), (1, 2, 7), (2, 100), (3, 30_000)])
@pytest.mark.parametrize("kinds", [3, 40, 2_000])
def test_strata_are_the_configurations_that_occur(states, kinds):
    rng = np.random.default_rng(0)
    for size in (0, 1, 2, 5, 9, 21, 45, 70):
        widths, rows = rng.choice(states, size + 1), np.sort(rng.choice(150, 100, replace=False))
        values = np.full((size + 1, 150), -1, np.int8 if max(states) < 128 else np.int16)
        values[:, rows] = rng.integers(widths[:, None], size=(size + 1, kinds))[
            :, rng.integers(kinds, size=100)
        ]
        columns, labels = rng.permutation(size + 1)[:size], rng.integers(2, size=100)
        expected = np.unique(np.vstack([labels, values[np.ix_(columns, rows)]]), axis=1, return_inverse=True)[
            1
        ]
        alone = refine(labels, values, widths, rows, columns)
        assert pd.factorize(labels)[0].tolist() == pd.factorize(expected.ravel())[0].tolist()
        assert 0 <= labels.min() <= labels.max() < len(rows)
        assert not alone or len(set(labels)) == len(rows)


def test_a_block_with_ready_strata_is_shuffled_uniformly_within_them_in_each_copy():
    values, labels = np.arange(6, dtype=np.int8)[:, None], np.array([1, 0, 1, 0, 1, 2])
    plan = ckdsl.parse("covariates x[1..1] ~ independent").compile(values, copies=2)._planned.plans[0]
    cells = Covariates(values, np.empty((6, 0)), labels)
    prepared, seen = permutation.within(cells, np.arange(6), plan.folds[0], plan), Counter()
    for key in range(4_320):
        prepared.draw(outs := [values.copy(order="F") for _ in range(2)], key)
        assert all((labels[out[:, 0]] == labels).all() for out in outs)
        seen[np.array(outs).tobytes()] += 1
    assert len(seen) == (3 * 2 * 2) ** 2
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3

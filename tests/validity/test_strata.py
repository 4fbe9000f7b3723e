"""Two rows share a stratum if, and only if, they agree on every column."""

import numpy as np
import pandas as pd
import pytest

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

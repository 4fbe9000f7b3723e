"""Seeded knockoffs depend on the numbers that strata get, and not only on which rows share one."""

import numpy as np
import pandas as pd
import pytest

from ckdsl.runtime.strata import refine


def column_by_column(labels, cells, states):
    count = labels.max() + 1
    for column, width in zip(cells, states, strict=True):
        labels, count = labels * width + column, count * width
        if count > len(labels):
            labels, distinct = pd.factorize(labels)
            count = len(distinct)
    return labels


@pytest.mark.parametrize("states", [(2,), (3,), (1, 2, 7), (2, 100), (3, 30_000)])
@pytest.mark.parametrize("kinds", [3, 40, 2_000])
def test_strata_are_numbered_as_if_column_by_column(states, kinds):
    rng = np.random.default_rng(0)
    for size in (0, 1, 2, 5, 9, 21, 45, 70):
        widths, rows = rng.choice(states, size + 1), np.sort(rng.choice(150, 100, replace=False))
        values = np.full((size + 1, 150), -1, np.int8 if max(states) < 128 else np.int16)
        values[:, rows] = rng.integers(widths[:, None], size=(size + 1, kinds))[
            :, rng.integers(kinds, size=100)
        ]
        columns, labels = rng.permutation(size + 1)[:size], rng.integers(2, size=100)
        expected = column_by_column(labels.copy(), values[np.ix_(columns, rows)], widths[columns])
        alone = refine(labels, values, widths, rows, columns)
        assert labels.tolist() == expected.tolist()
        assert not alone or len(set(labels)) == len(rows)

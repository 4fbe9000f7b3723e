"""Two Gaussian paths that the small cases never reach."""

import numpy as np
import pytest

import ckdsl
from ckdsl.runtime.gaussian import haar_frame


@pytest.mark.parametrize("rows", [400, 241], ids=["rows to spare", "fewest rows"])
def test_a_wide_frame_is_gram_schmidt_on_its_noise(rows):
    """Gram–Schmidt is what makes the frame uniform, and it alone has a positive triangular factor."""
    rng = np.random.default_rng(0)
    basis, noise = np.linalg.qr(rng.standard_normal((rows, 121)))[0], rng.standard_normal((rows, 120))
    frame = haar_frame(noise, basis)
    factor = frame.T @ noise
    assert np.allclose(frame.T @ frame, np.eye(120))
    assert np.allclose(frame @ factor, noise - basis @ (basis.T @ noise))
    assert np.allclose(np.tril(factor, -1), 0)
    assert (np.diag(factor) > 0).all()


@pytest.mark.parametrize("size", [1, 2])
def test_halving_s_keeps_the_gram_matrix_under_every_swap(size):
    values = np.cumsum(np.random.default_rng(0).standard_normal((60, 6)), axis=1)
    values[:, 2] = values[:, 2] > 0
    program = ckdsl.parse(f"covariates x[1..6] ~ gaussian\ngroup blocks({size})").compile(values)
    assert program.to_dict()["parts"][0]["s_halved"] == ["x3", "x4"][:size]
    copy = program.knockoffs(values, seed=1).to_numpy()
    assert (np.abs(copy - values).max(axis=0) > 0.01).all()
    for units in range(2 ** (6 // size)):
        swapped = np.where(units >> (np.arange(6) // size) & 1, copy, values)
        assert np.allclose(swapped.T @ swapped, values.T @ values)
        assert np.allclose(swapped.sum(axis=0), values.sum(axis=0))


def test_a_tall_block_has_the_factors_of_householders_method():
    from ckdsl.runtime import gaussian

    matrix = np.random.default_rng(0).standard_normal((1, 5_000, 12))
    matrix[:, :, 1:] -= 0.8 * matrix[:, :, :-1]
    for ours, theirs in zip(gaussian._factors(matrix), np.linalg.qr(matrix), strict=True):
        assert np.allclose(ours, theirs, atol=1e-10)

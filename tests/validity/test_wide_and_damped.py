"""Gaussian paths that the small cases never reach."""

import numpy as np
import pandas as pd
import pytest

import ckdsl
from ckdsl.compute import threads
from ckdsl.compute.regressors import Regressors
from ckdsl.runtime import gaussian, stacked, tall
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


TALL = {
    "dense": ("gaussian", 1),
    "copies": ("gaussian", 3),
    "known mean": ("gaussian(mean = 3)", 1),
    "given, with gaps": ("gaussian\ngiven z", 2),
    "graph": ("gaussian(precision = banded(1))\nplan folds = 2", 1),
}


@pytest.mark.parametrize("case", TALL)
def test_a_tall_block_gets_the_knockoffs_of_the_plain_path(case, monkeypatch):
    """The plain path is the one whose law the other tests establish."""
    rng, (law, copies) = np.random.default_rng(0), TALL[case]
    values = np.cumsum(rng.standard_normal((900, 6)), axis=1) * [1, 1e-3, 1, 1e4, 1, 1] + 3
    data = pd.DataFrame(values, columns=[f"x{j}" for j in range(1, 7)])
    data["z"] = np.where(rng.random(900) < 0.05, np.nan, values[:, 0] + rng.standard_normal(900))
    program = ckdsl.parse(f"covariates x[1..6] ~ {law}").compile(data, copies=copies)
    monkeypatch.setattr(gaussian, "_STACK_CELLS", 1)
    monkeypatch.setattr(threads, "RUN", 128)

    def drawn(jobs):
        return np.array(program.knockoffs(data, seed=1, copies=copies, jobs=jobs))

    plain = drawn(1)
    monkeypatch.setattr(tall, "LEAST_ROWS", 100)
    quick = drawn(1)
    assert 0 < np.abs((quick - plain) / values.std(axis=0)).max() < 1e-9
    assert np.array_equal(drawn(2), quick)


@pytest.mark.parametrize("copies", [1, 2])
def test_a_tall_group_with_tied_axes_can_be_swapped_with_its_knockoffs(copies, monkeypatch):
    """A group that is over half of its block has ties, which rounding breaks."""
    values = np.cumsum(np.random.default_rng(0).standard_normal((tall.LEAST_ROWS, 12)), axis=1)
    program = ckdsl.parse("covariates x[1..12] ~ gaussian\ngroup blocks(9)").compile(values, copies=copies)
    monkeypatch.delattr(gaussian, "haar_frame")  # Only the plain path needs it.
    drawn = np.reshape(program.knockoffs(values, seed=1, copies=copies), (copies, *values.shape))
    joined = np.hstack([np.ones((len(values), 1)), values, *drawn])
    for group in (np.arange(1, 10), np.arange(10, 13)):
        swapped = joined.copy()
        swapped[:, group], swapped[:, group + 12] = joined[:, group + 12], joined[:, group]
        assert not np.allclose(swapped, joined, atol=0.1)
        assert np.allclose(swapped.T @ swapped, joined.T @ joined, rtol=0, atol=1e-6)


@pytest.mark.parametrize("shape", [(5, 30, 1), (5, 12, 12), (5, 40, 13), (30, 4)])
@pytest.mark.parametrize("apart", [1, 1e-8])
def test_a_stack_is_factored_with_a_positive_diagonal(shape, apart):
    rng = np.random.default_rng(0)
    matrices = rng.standard_normal((*shape[:-1], 1)) + apart * rng.standard_normal(shape)
    basis, factor = stacked.qr(matrices)
    assert np.allclose(basis.mT @ basis, np.eye(shape[-1]), rtol=0, atol=1e-13)
    assert np.allclose(basis @ np.triu(factor), matrices, rtol=0, atol=1e-13)
    assert (np.einsum("...ii->...i", factor) > 0).all()


@pytest.mark.parametrize("flaw", [np.nan, "constant", "copy"])
def test_a_tall_block_that_its_gram_matrix_cannot_serve_is_left_alone(flaw):
    values = np.random.default_rng(0).standard_normal((4, tall.LEAST_ROWS))
    design = Regressors(np.ones((tall.LEAST_ROWS, 1))).span()
    assert tall.factored(design, values, np.arange(4), 4, centre=True)
    values[2] = {"constant": 0.1, "copy": values[0] + 1e-4 * values[2]}.get(flaw, flaw)
    assert tall.factored(design, values, np.arange(4), 4, centre=True) is None


def test_a_short_wide_block_can_be_swapped_with_its_knockoffs(monkeypatch):
    values = np.random.default_rng(0).standard_normal((1_200, 220))
    program = ckdsl.parse("covariates x[1..220] ~ gaussian").compile(values, copies=2)
    monkeypatch.delattr(gaussian, "haar_frame")  # Only the plain path needs it.
    joined = np.hstack([np.ones((len(values), 1)), values, *program.knockoffs(values, seed=1, copies=2)])
    for copy in (1, 2):
        swapped, own, other = joined.copy(), slice(1, 50), slice(1 + 220 * copy, 50 + 220 * copy)
        swapped[:, own], swapped[:, other] = joined[:, other], joined[:, own]
        assert not np.allclose(swapped, joined, atol=0.1)
        assert np.allclose(swapped.T @ swapped, joined.T @ joined, rtol=0, atol=1e-6)

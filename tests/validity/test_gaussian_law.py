"""Gaussian knockoffs keep the Gram identities, and their rows have the moments of exchangeable pairs."""

import numpy as np
import pytest
from validity.gaussian_cases import CASES, DEPENDENT, EVERY, Case
from validity.gaussian_checks import ROUNDING, blocks, gram_gap, moment_asymmetry, statistic_gap
from validity.swaps import swap

import ckdsl

pytestmark = pytest.mark.filterwarnings("ignore::ckdsl.StudyWarning")


@pytest.mark.parametrize("name", EVERY)
def test_no_swap_changes_a_gram_matrix_or_the_statistic(name):
    case = EVERY[name]
    x, (knockoff,) = case.x, case.draw([case.x])
    assert gram_gap(case, x, knockoff) < ROUNDING
    assert statistic_gap(case, x, knockoff) < ROUNDING
    free = np.zeros(x.shape, bool)
    for rows, members, _ in blocks(case, x):
        free[np.ix_(rows, members)] = True
    free[:, case.held] = False
    assert np.array_equal(np.isnan(x), np.isnan(knockoff))
    assert np.array_equal(abs(x - knockoff) > 0, free)
    assert tuple(np.flatnonzero(~free.any(axis=0))) == case.held


@pytest.mark.parametrize("name", EVERY)
def test_the_separation_is_the_same_after_a_swap(name):
    """(X - X̃)ᵀ(X - X̃) is 2S, and S may depend on the data only through what swaps keep."""
    case = EVERY[name]
    x, (knockoff,) = case.x, case.draw([case.x])
    swapped = swap(x, knockoff, case.units % 2 == 0)[0]
    moves = np.nan_to_num([x - knockoff, swapped - case.draw([swapped])[0]])
    for rows, members, _ in blocks(case, x):
        first, second = (move[np.ix_(rows, members)].T @ move[np.ix_(rows, members)] for move in moves)
        assert abs(first - second).max() <= 1e-4 * first.max()


@pytest.mark.parametrize("name", CASES | DEPENDENT)
def test_no_swap_changes_the_moments_of_a_row(name):
    case = EVERY[name]
    x = case.sample(3000 if name in CASES else 250, np.random.default_rng(4))
    assert moment_asymmetry(case, x, case.draw(x)) < 1


@pytest.mark.parametrize("name", [name for name in EVERY if "1e12" in name])
def test_the_identities_hold_in_the_thinnest_directions_too(name):
    """An error of 1e-12 would pass on the correlation scale, and be all of the smallest eigenvalue."""
    case = EVERY[name]
    x, knockoff = (cells - case.x.mean(axis=0) for cells in (case.x, case.draw([case.x])[0]))
    _, spread, axes = np.linalg.svd(x, full_matrices=False)
    assert (spread[0] / spread[-1]) ** 2 > 1e11
    for mask in case.swaps:
        white = swap(x, knockoff, mask)[0] @ axes.T / spread
        assert abs(white.T @ white - np.eye(case.size)).max() < 1e-6
        assert abs(white - x @ axes.T / spread).max() > 1e-3


@pytest.mark.parametrize("name", ["dense", "given, known mean", "missing, graph and given", "duplicate"])
def test_the_public_method_returns_the_knockoffs_that_are_tested_here(name):
    case = EVERY[name]
    data = case.frame(case.x)
    knockoff = case.model.compile(data).knockoffs(data, seed=5)
    np.testing.assert_allclose(knockoff, case.draw([case.x], seed=5)[0], atol=1e-12)


@pytest.mark.parametrize("name", ["dense, fewest rows", "known mean, fewest rows"])
def test_one_row_fewer_is_refused(name):
    case = CASES[name]
    with pytest.raises(ckdsl.PlanError, match=f"needs {case.rows} rows"):
        case.model.compile(rows=case.rows - 1)


@pytest.mark.parametrize(("holes", "moves"), [(3, True), (4, False)])
def test_a_block_is_copied_once_missing_cells_leave_it_too_few_rows(holes, moves):
    case = Case(3, 10, holes=tuple((row, row % 3) for row in range(holes)))
    (knockoff,) = case.draw([case.x])
    assert (abs(knockoff - case.x) > 0).any() == moves
    assert gram_gap(case, case.x, knockoff) < ROUNDING


@pytest.mark.parametrize("order", ["C", "F"])
def test_seed_zero_does_not_replay_data_drawn_with_seed_zero(order):
    """Were the noise the data itself, nothing of it would be left once the data is projected out."""
    x = np.random.default_rng(0).standard_normal(2000).reshape((400, 5), order=order)
    program = ckdsl.parse("covariates x[1..5] ~ gaussian(mean = 0)").compile(x)
    knockoff = program.knockoffs(x, seed=0).to_numpy()
    np.testing.assert_allclose(knockoff.T @ knockoff, x.T @ x, atol=1e-9)
    assert abs(np.corrcoef(x.T, knockoff.T)[:5, 5:]).max() < 0.25

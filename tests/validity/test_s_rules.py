"""The rules for s reach the optima of the programs that define them."""

import cvxpy as cp
import numpy as np
import pytest
from validity.gaussian_cases import CASES, RULES, Case
from validity.gaussian_checks import blocks

import ckdsl
from ckdsl.runtime import s_rules, s_small, sampler, tall

pytestmark = pytest.mark.filterwarnings("ignore::ckdsl.StudyWarning")
TWO = 2 * (1 - 1e-4)


def separation(correlation, plan, statement=""):
    """S on the correlation scale, read off the knockoffs of data with exactly this correlation."""
    size = len(correlation)
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2 * size + 5, size))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0]
    scale = rng.uniform(0.1, 10, size)
    x = white @ np.linalg.cholesky(correlation).T * scale + 1
    program = ckdsl.parse(f"covariates x[1..{size}] ~ gaussian\nplan {plan}\n{statement}").compile(x)
    move = (x - program.knockoffs(x, seed=1).to_numpy()) / scale
    return move.T @ move / 2


def equicorrelated(size, rho):
    return (1 - rho) * np.eye(size) + rho


def irregular(size):
    rng = np.random.default_rng(size)
    return np.corrcoef(rng.standard_normal((size, 2 * size + 2)) + 0.5 * rng.standard_normal(2 * size + 2))


def optimum(objective, constraints=()):
    return cp.Problem(cp.Maximize(objective), list(constraints)).solve("CLARABEL")


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("rho", [0.0, 0.3, 0.8])
@pytest.mark.parametrize("rule", RULES)
def test_equicorrelated_columns_get_the_known_answer(rule, rho, solver):
    correlation = equicorrelated(6, rho)
    grid = np.linspace(0, TWO * (1 - rho), 20_001)[1:-1]
    spectrum = np.hstack([TWO * np.linalg.eigvalsh(correlation) - grid[:, None], np.tile(grid[:, None], 6)])
    expected = {
        "maxent": grid[np.log(spectrum).sum(axis=1).argmax()],
        "mvr": grid[(1 / spectrum).sum(axis=1).argmin()],
    }.get(rule, min(1, TWO * (1 - rho)))
    found = separation(correlation, f"s = {rule}, solver = {solver}")
    np.testing.assert_allclose(found, expected * np.eye(6), atol=5e-3 * expected)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("size", [3, 10])
@pytest.mark.parametrize("rule", ["equi", "sdp", "mvr", "maxent"])
def test_the_objective_matches_a_reference_program(rule, size, solver):
    correlation, s = irregular(size), cp.Variable(size)
    slack, least = TWO * correlation - cp.diag(s), np.linalg.eigvalsh(correlation)[0]
    objective, constraints = {
        "equi": (cp.min(s), [slack >> 0, s <= 1]),
        "sdp": (cp.sum(s), [slack >> 0, s <= 1, s >= 0.1 * TWO * least]),
        "mvr": (-cp.tr_inv(slack) - cp.sum(cp.inv_pos(s)), []),
        "maxent": (cp.log_det(slack) + cp.sum(cp.log(s)), []),
    }[rule]
    best = optimum(objective, constraints)
    s.value = np.diag(separation(correlation, f"s = {rule}, solver = {solver}"))
    assert objective.value == pytest.approx(best, rel=5e-3)
    assert all(np.max(constraint.violation()) < 1e-6 for constraint in constraints)


def test_the_group_sdp_matches_a_reference_program():
    """It maximises the sum of tr(Σ_g⁻¹ S_g) over the groups, with S_g between δ Σ_g and Σ_g."""
    correlation, halves = irregular(6), (slice(0, 3), slice(3, 6))
    whitener, zero = np.zeros((6, 6)), np.zeros((3, 3))
    for half in halves:
        whitener[half, half] = np.linalg.inv(np.linalg.cholesky(correlation[half, half]))
    white = whitener @ correlation @ whitener.T
    first, second = (cp.Variable((3, 3), symmetric=True) for _ in halves)
    s, floor = cp.bmat([[first, zero], [zero, second]]), 0.1 * TWO * np.linalg.eigvalsh(white)[0]
    best = optimum(cp.trace(s), [s << TWO * white, s << np.eye(6), s >> floor * np.eye(6)])
    found = separation(correlation, "s = sdp, solver = cvxpy", "group blocks(3)")
    assert abs(found[halves]).max() < 1e-9
    assert np.trace(whitener @ found @ whitener.T) == pytest.approx(best, rel=1e-4)


def test_asdp_loses_nothing_where_its_clusters_are_independent():
    correlation = np.kron(np.diag([1, 0]), equicorrelated(60, 0.8))
    correlation += np.kron(np.diag([0, 1]), equicorrelated(60, 0.3))
    found = np.diag(separation(correlation, "s = asdp"))
    np.testing.assert_allclose(found, np.repeat([0.4, 1.0], 60), rtol=0.01)


def _variances(case):
    """For each block's columns: s, and the variance alone, given the boundary and given all the others."""
    x, (knockoff,) = case.x, case.draw([case.x])
    for rows, members, around in blocks(case, x):
        own = x[np.ix_(rows, members)]
        fixed = np.hstack([case.design[rows], x[np.ix_(rows, around)]])
        rest = own - fixed @ np.linalg.lstsq(fixed, own)[0]
        s = ((own - knockoff[np.ix_(rows, members)]) ** 2).sum(axis=0) / 2
        given_others = 1 / np.diag(np.linalg.inv(rest.T @ rest))
        yield s, len(rows) * own.var(axis=0), (rest**2).sum(axis=0), given_others


@pytest.mark.parametrize("case", [CASES["dense"], CASES["graph"], Case(3, 400), Case(30, 60, band=2)])
def test_s_is_at_most_one_under_the_paper_preset(case):
    ratios = np.concatenate([s / given_boundary for s, _, given_boundary, _ in _variances(case)])
    assert 0.2 < ratios.max() <= 1 + 1e-9


@pytest.mark.parametrize("sets", ["[[x1, x3], [x2, x4]]", "[[x1, x3], [x1, x3], [x2, x4]]"])
def test_antithetic_coupling_raises_the_cap_as_far_as_the_share_of_free_rows_allows(sets):
    case = Case(4, 60, f"blocking = {sets}, coupling = antithetic", band=1)
    free = np.mean([fold.free(4) for fold in case.compiled.folds], axis=0)
    for (_, members, _), (s, alone, _, given_others) in zip(
        blocks(case, case.x), _variances(case), strict=True
    ):
        np.testing.assert_allclose(s, np.minimum(alone / free[members], 1.9 * given_others))
        assert (s > given_others).all()


@pytest.mark.parametrize("size", [2, 3, 7, s_small.LARGEST])
def test_the_compiled_sdp_takes_the_steps_of_the_general_one(size, monkeypatch):
    rng = np.random.default_rng(size)
    roots = rng.standard_normal((200, size, size + 1))
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    variance = np.einsum("bii->bi", np.linalg.inv(roots @ roots.mT))
    cap = np.minimum(variance, rng.choice([1.9, np.inf], (200, 1)))
    problem = s_rules.SProblem(roots @ roots.mT, variance, cap, cap)
    compiled = s_rules.sdp(problem)
    assert not compiled.stopped_early
    with monkeypatch.context() as patch:
        patch.setattr(s_rules, "_NEWTON_STEPS", 1)
        assert s_rules.sdp(problem).stopped_early
    monkeypatch.setattr(s_small, "LARGEST", 0)
    assert np.allclose(compiled.s, s_rules.sdp(problem).s, rtol=1e-7, atol=0)


# A model of 20 columns, and the constant that sends it down another path.
SEARCHES = {
    "maxent": ("gaussian", None),
    "sdp": ("gaussian\nplan s = sdp", None),
    "asdp": ("gaussian\nplan s = asdp", (s_rules, "_ASDP_BLOCK", 10)),
    "tall": ("gaussian", (tall, "LEAST_ROWS", 100)),
    "several tasks": ("gaussian(precision = blocks(4))", (sampler, "TASK_CELLS", 1)),
    "any": ("any", None),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_that_stops_early_is_a_warning_of_the_run_and_of_the_matrix(name, monkeypatch):
    law, constant = SEARCHES[name]
    if constant:
        monkeypatch.setattr(*constant)
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.standard_normal((400, 20)), axis=1)
    y = x[:, 0] + rng.standard_normal(400)
    model = ckdsl.parse(f"covariates x[1..20] ~ {law}\nselect statistic = marginal, draws = 2")
    assert s_rules.STOPPED_EARLY not in model.run(x, y=y, seed=1).to_dict()["notes"]

    monkeypatch.setattr(s_rules, "_NEWTON_STEPS", 1)
    result = model.run(x, y=y, seed=1)
    assert result.to_dict()["notes"].count(s_rules.STOPPED_EARLY) == 1
    assert s_rules.STOPPED_EARLY not in result.warnings
    if name != "any":
        assert s_rules.STOPPED_EARLY in model.compile(x).knockoffs(x, seed=1).attrs["notes"]

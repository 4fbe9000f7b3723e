"""The statistic of `method = tests`, its calibrated rule, and the tests of declared models that it uses."""

import numpy as np
import pytest
from samples import allowance, autoregressive, chain, frame, with_signals
from scipy import stats

import ckdsl
from ckdsl.inference import filters
from ckdsl.inference.bayes_factor import null_law
from ckdsl.inference.calibrated_step_up import calibrated_step_up, null_term
from ckdsl.inference.unit_scores import UnitScores


@pytest.mark.parametrize(("lines", "scores", "freedom"), [(1, 6, 400), (1, 2, 8), (3, 12, 40), (2, 2, 30)])
def test_the_tabulated_law_gives_uniform_p_values(lines, scores, freedom):
    rng, draws = np.random.default_rng(0), 400_000
    squares = rng.standard_normal((scores, draws)) ** 2 * freedom / rng.chisquare(freedom, draws)
    p_values = null_law(lines, scores, freedom).p_values(squares[:lines].sum(axis=0), squares.sum(axis=0))
    for level in (0.5, 0.05, 0.005, 0.0005):
        assert abs(np.mean(p_values <= level) - level) < 4 * np.sqrt(level / draws)


def test_with_lines_alone_it_is_the_f_test():
    totals = np.array([0.3, 4, 30, 300])
    assert np.allclose(
        null_law(2, 2, 50).p_values(totals, totals), stats.f.sf(totals / 2, 2, 50), rtol=1e-3, atol=0
    )


def correlated_units(correlation, size, freedom=30):
    """Units of one feature, whose scores have this correlation matrix."""
    factor = np.linalg.cholesky(np.linalg.inv(correlation)).T
    return UnitScores(factor, np.arange(size), np.ones(size, bool), freedom)


CORRELATIONS = {
    "positive": 0.85 + 0.15 * np.eye(6),
    "negative": -0.19 + 1.19 * np.eye(6),
    "alternating": (-0.9) ** np.abs(np.subtract.outer(range(6), range(6))),
}


@pytest.mark.parametrize("name", CORRELATIONS)
@pytest.mark.parametrize("signals", [0, 2])
def test_the_calibrated_rule_holds_its_rate_under_strong_correlations(name, signals):
    rng, units, fdr = np.random.default_rng(1), correlated_units(CORRELATIONS[name], 6), 0.25
    shares, found = [], []
    for _ in range(1_200):
        scores = units.axes.T @ rng.standard_normal(6) + 3 * (np.arange(6) < signals)
        selected = calibrated_step_up(units, scores, rng.chisquare(30), fdr)
        shares.append(selected[signals:].sum() / max(selected.sum(), 1))
        found.append(selected[:signals].sum())
    assert np.mean(shares) <= fdr * (6 - signals) / 6 + 3 * stats.sem(shares)
    assert np.mean(found) >= 0.8 * signals


def test_a_units_term_is_that_of_plain_simulation():
    rng, fdr = np.random.default_rng(2), 0.3
    features = autoregressive(rng, 60, 12, 0.8)
    units = UnitScores(np.linalg.qr(features)[1], np.repeat(range(4), 3), np.arange(12) % 3 == 0, 20)
    coordinates, residual = rng.standard_normal(12) + units.axes[:, 3] * 4 + units.axes[:, 6] * 2.5, 18.0
    scores, cutoff = units.axes.T @ coordinates, 0.06
    term, error = null_term(units, scores, residual, 0, cutoff, 2, fdr, 4_096)

    directions = rng.standard_normal((23, 100_000))
    directions *= np.sqrt(scores[:3] @ scores[:3] + residual) / np.linalg.norm(directions, axis=0)
    redrawn = coordinates[:, None] + units.axes[:, :3] @ (directions[:3] - scores[:3, None])
    p_values = units.p_values(units.axes.T @ redrawn, np.square(directions[3:]).sum(axis=0))
    ordered = np.sort(np.vstack([0 * p_values[0], p_values[1:]]), axis=0)
    ranks = np.arange(1, 5)[:, None]
    full, cautious = (((ordered <= level * ranks / 4) * ranks).max(axis=0) for level in (fdr, 0.9 * fdr))
    simulated = (p_values[0] / full <= cutoff) / cautious
    assert abs(term - simulated.mean()) < 4 * np.hypot(error, stats.sem(simulated))


@pytest.mark.parametrize("units", [np.repeat(range(4), 3), np.repeat(range(2), 6)], ids=["columns", "groups"])
def test_a_null_beside_strong_collinear_curves_has_a_uniform_p_value_however_it_is_tilted(units):
    rng, draws = np.random.default_rng(5), 100_000
    factor = np.linalg.qr(autoregressive(rng, 60, 12, 0.97)[:, rng.permutation(12)])[1]
    factor /= np.linalg.norm(factor, axis=0)
    tested, effects = (
        UnitScores(factor, units, np.arange(12) % 3 == 0, 20),
        9.0 * (units > 0) * (-1) ** np.arange(12),
    )
    scores = tested.axes.T @ ((factor @ effects)[:, None] + rng.standard_normal((12, draws)))
    residuals = rng.chisquare(20, draws)

    rotation = tested.rotation(0, scores[:, 0], residuals[0])
    assert np.allclose(rotation @ rotation.T, np.eye(len(rotation)))
    assert np.abs(rotation - np.eye(len(rotation))).max() > 0.1
    p_values = tested.p_values(scores, residuals)[0]
    for level in (0.5, 0.05, 0.005):
        assert abs(np.mean(p_values <= level) - level) < 4 * np.sqrt(level / draws)

    # The statistic is that of the scores along the rotated lines.
    squares = (rotation.T @ scores[tested.of(0), 0]) ** 2 * 20 / residuals[0]
    assert p_values[0] == pytest.approx(
        tested.law(0).p_values(squares[: tested.line_counts[0]].sum(), squares.sum())
    )


def test_a_discrete_p_value_goes_below_the_floor_of_its_permutations():
    rng = np.random.default_rng(3)
    data = with_signals(rng, chain(rng, 600, 8), [4], 1.0)
    result = ckdsl.parse("covariates rest ~ markov\nresponse y").run(data, method="tests", seed=1)
    assert result.selected[0] == "x4"
    assert 0 < result.table.p_value["x4"] < 1e-12


@pytest.mark.parametrize("law", ["gaussian", "gaussian(precision = banded(1))"])
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_a_null_beside_strong_signals_has_a_valid_p_value(law):
    model, p_values = ckdsl.parse(f"covariates rest ~ {law}\nresponse y"), []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        values = autoregressive(rng, 25, 7, 0.8)
        data = frame(
            values, y=values[:, 2] * np.abs(values[:, 4]) + 2 * values[:, 4] + rng.standard_normal(25)
        )
        p_values.append(model.run(data, method="tests", seed=seed, jobs=1).table.p_value["x4"])
    for level in (0.05, 0.3):
        assert np.sum(np.array(p_values) <= level) <= allowance(150, level)


def test_the_adjusted_values_are_scipys():
    p_values = np.random.default_rng(4).random(40) ** 3
    assert np.allclose(filters.step_up(p_values), stats.false_discovery_control(p_values))

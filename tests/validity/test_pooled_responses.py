"""Evidence that is added up over correlated responses has the null law that one response's has."""

import numpy as np
import pandas as pd
import pytest
from samples import allowance, frame
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

import ckdsl
from ckdsl.inference.pooled_scores import frame_p_value


def noise(rng, rows, responses, shared=0.7, gaps=0.0):
    values = np.sqrt(shared) * rng.standard_normal((rows, 1))
    values = values + np.sqrt(1 - shared) * rng.standard_normal((rows, responses))
    return pd.DataFrame(values).add_prefix("y").mask(rng.random(values.shape) < gaps)


def assert_valid(p_values):
    for level in (0.01, 0.05, 0.2):
        assert np.count_nonzero(np.asarray(p_values) <= level) <= allowance(len(p_values), level)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize(("law", "gaps"), [("any", 0), ("any", 0.05), ("gaussian", 0.3)])
@pytest.mark.usefixtures("no_screen", "no_effects")
def test_a_null_column_beats_its_copies_by_chance_alone_however_large_its_w(law, gaps, copies):
    """A rotation for each response, or a plain sum of W over copies, would each fail this by far."""
    model, runs = ckdsl.parse(f"covariates rest ~ {law.replace('any', 'any(effects = linear)')}"), []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data, y = frame(rng.standard_normal((400, 60))), noise(rng, 400, 5, gaps=gaps)
        runs.append(model.run(data, y=y, statistic="marginal", copies=copies, seed=seed, jobs=1).table.W)
    w = np.concatenate(runs)
    for kept in (w, w[np.abs(w) > np.quantile(np.abs(w), 0.75)]):
        assert stats.binomtest(int((kept > 0).sum()), len(kept), 1 / (copies + 1)).pvalue > 1e-3


@pytest.mark.parametrize("size", [1, 3])
def test_the_test_of_a_frame_is_uniform_and_next_to_wilkss(size):
    rng, ours, theirs = np.random.default_rng(0), [], []
    for number in range(600):
        y, x = noise(rng, 25, 4, 0.4).to_numpy(), np.linalg.qr(rng.standard_normal((25, size)))[0]
        ours.append(frame_p_value(x.T @ y, y.T @ y, 25 - size))
        if number < 10:
            test = MANOVA(y, x).mv_test([("all", np.eye(size))]).results["all"]["stat"]
            theirs.append(test.loc["Wilks' lambda", "Pr > F"])
    assert stats.kstest(ours, "uniform").pvalue > 1e-3
    np.testing.assert_allclose(ours[:10], theirs, atol=0.05)


STUDIES = {
    "gaps": lambda rng, x: noise(rng, len(x), 5, gaps=0.3),
    "a variance that follows the rare levels": lambda rng, x: noise(rng, len(x), 5, 0.2).mul(
        0.3 + x[:, :20].sum(axis=1), axis=0
    ),
    "rare events": lambda rng, x: 1.0 * (noise(rng, len(x), 5, 0.9) > 1.4),
    "a sum of the others": lambda rng, x: noise(rng, len(x), 3).eval("total = y0 + y1 + y2"),
}


@pytest.mark.parametrize(
    ("law", "study"), [*(("any(effects = linear)", study) for study in STUDIES), ("independent", "gaps")]
)
@pytest.mark.usefixtures("no_screen")
def test_pooled_p_values_are_valid(law, study):
    model, runs = ckdsl.parse(f"covariates rest ~ {law}"), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = 1 * (rng.random((400, 40)) < np.where(np.arange(40) < 20, 0.04, 0.4))
        runs.append(model.pvalues(frame(x), y=STUDIES[study](rng, x), seed=seed, jobs=1).p_value)
    assert_valid(np.concatenate(runs))


@pytest.mark.parametrize("law", ["any", "gaussian", "gaussian(precision = banded(1))", "independent"])
def test_what_many_responses_share_is_found_where_none_shows_it(law):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((400, 6)) if law != "independent" else rng.integers(2, size=(400, 6)) * 2 - 1
    design, y = np.column_stack([np.ones(400), x]), noise(rng, 400, 10, 0.3)
    # Each response has a z-score of 2.2 exactly, of alternating signs.
    y = y - design @ np.linalg.lstsq(design, y)[0] + np.outer(x[:, 0], 0.11 * (-1) ** np.arange(10))
    result = ckdsl.parse(f"covariates rest ~ {law}").run(
        frame(x), y=y, method="tests", fdr=0.02, seed=1, jobs=1
    )
    assert result.selected == ["x1"]
    assert not any(own.selected for own in result.responses.values())

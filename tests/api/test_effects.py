"""Effects and their intervals, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import autoregressive, frame, with_signals
from scipy import stats
from scipy.special import expit

import ckdsl

TERMS = ["dose", "yes vs no", "b vs a", "c vs a"]


def trial(rows=900):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "dose": rng.gamma(9, 5, rows),
            "treated": rng.choice(["no", "yes"], rows),
            "site": rng.choice(["a", "b", "c"], rows, p=[0.5, 0.3, 0.2]),
            "noise": rng.standard_normal(rows),
        }
    )
    columns = [data.dose, data.treated == "yes", data.site == "b", data.site == "c", data.noise]
    design = np.column_stack(columns).astype(float)
    return rng, data, design, (design - design.mean(axis=0)) @ [0.04, -0.8, 0.9, -0.5, 0]


def peer_fit(kind):
    rng, data, design, predictor = trial()
    with_intercept = np.column_stack([design, np.ones(len(design))])
    if kind == "continuous":
        data["y"] = predictor + rng.standard_normal(len(data))
        return data, sm.OLS(data.y.to_numpy(), with_intercept).fit()
    if kind == "binary":
        data["y"] = 1 * (rng.random(len(data)) < expit(predictor))
        return data, sm.Logit(data.y.to_numpy(), with_intercept).fit(disp=0)
    if kind == "count":
        data["y"] = rng.poisson(np.exp(predictor) * rng.gamma(2, size=len(data)))
        fit = sm.NegativeBinomial(data.y.to_numpy(), with_intercept).fit(disp=0, method="newton")
        family = sm.families.NegativeBinomial(alpha=fit.params[-1])
        return data, sm.GLM(data.y.to_numpy(), with_intercept, family).fit()
    times, censoring = np.ceil(20 * rng.exponential(np.exp(-predictor))), rng.integers(1, 60, len(data))
    data["y"], data["event"] = np.minimum(times, censoring), 1 * (times <= censoring)
    return data, sm.PHReg(data.y.to_numpy(), design, data.event.to_numpy(), ties="efron").fit()


@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        ("continuous", "difference"),
        ("binary", "odds ratio"),
        ("count", "rate ratio"),
        ("survival(event)", "hazard ratio"),
    ],
)
def test_estimates_and_intervals_are_statsmodels(kind, scale):
    data, peer = peer_fit(kind)
    model = ckdsl.parse(f"covariates rest ~ any(effects = linear)\nresponse y ~ {kind}")
    result = model.run(data, copies=10, fdr=0.05, seed=1)
    effects = result.effects.set_index("term").loc[TERMS]
    alpha = 0.05 * len(result.selected) / 4
    limits = np.vstack([peer.conf_int(alpha)[:2], peer.conf_int(alpha / 2)[2:4]])
    expected = np.column_stack([peer.params[:4], limits])
    assert set(effects.scale) == {scale}
    assert np.allclose(
        effects[["estimate", "low", "high"]],
        expected if kind == "continuous" else np.exp(expected),
        rtol=2e-3 if kind == "count" else 1e-4,
    )


@pytest.mark.usefixtures("no_screen")
def test_the_intervals_miss_no_more_than_they_say():
    model = ckdsl.parse("covariates rest ~ any(effects = linear)\nresponse y\nselect method = tests")
    missed, naive = [], []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        values, slopes = autoregressive(rng, 80, 20, 0.3), np.full(20, 0.1)
        effects = model.run(
            frame(values, y=values @ slopes + rng.standard_normal(80)), seed=1, jobs=1
        ).effects
        missed.append(((effects.low > 0.1) | (effects.high < 0.1)).sum() / max(len(effects), 1))
        naive.append(len(effects) > 0)
    assert np.mean(naive) > 0.3
    assert np.mean(missed) <= 0.05 + 2 * stats.sem(missed)


def test_a_curve_follows_a_bent_effect_and_a_u_has_a_slope_but_no_direction():
    rng = np.random.default_rng(1)
    values = rng.uniform(-2, 2, (1_500, 3))
    truth = lambda x: x**2 - 0.3 * x  # noqa: E731
    data = frame(values, y=truth(values[:, 0]) + 0.5 * rng.standard_normal(1_500))
    result = ckdsl.parse("covariates rest ~ any\nresponse y\nselect method = tests").run(data)
    curve = result.to_dict()["effects"]["curves"][0]
    assert np.allclose(curve["estimate"], truth(np.array(curve["x"])) - truth(values[:, 0]).mean(), atol=0.2)
    assert result.effects.estimate[0] == pytest.approx(
        np.polyfit(values[:, 0], truth(values[:, 0]), 1)[0], abs=0.04
    )
    assert result.table.direction["x1"] == 0
    assert len(ckdsl.plots.curves(result).axes) == len(result.selected)


def test_after_a_wide_selection_they_only_describe():
    rng = np.random.default_rng(2)
    data = with_signals(rng, autoregressive(rng, 100, 150, 0.3), [3, 50], 1.0)
    result = ckdsl.parse("covariates rest ~ gaussian(precision = banded(1))\nresponse y").run(
        data, method="both", seed=1
    )
    peer = sm.OLS(data.y, sm.add_constant(data[result.selected])).fit()
    assert np.allclose(result.effects.set_index("name").estimate[result.selected], peer.params[1:])
    assert "only describe" in " ".join(str(result).split())


def test_a_marker_in_letters_has_its_effect_for_one_step(tmp_path):
    rng = np.random.default_rng(5)
    counts = rng.binomial(2, 0.5, (300, 4))
    data = pd.DataFrame(np.array(["AA", "AB", "BB"])[counts], columns=list("abcd"))
    data["y"] = counts[:, 1] + rng.standard_normal(300)
    (tmp_path / "map.csv").write_text("name,chr,pos\na,1,1\nb,1,2\nc,1,3\nd,1,4\n")
    (tmp_path / "model.ck").write_text(
        'covariates table("map.csv") ~ markov(states = [AA, AB, BB])\nresponse y\nselect method = both'
    )
    result = ckdsl.load(tmp_path / "model.ck").run(data, seed=1)
    selected = counts[:, ["abcd".index(name) for name in result.selected]]
    peer = sm.OLS(data.y.to_numpy(), sm.add_constant(selected)).fit()
    estimate = result.effects.set_index("term").estimate["b: allele BB"]
    assert np.isclose(estimate, peer.params[1 + result.selected.index("b")])
    assert "one step towards the state shown" in " ".join(result.summary(details=True).split())


def test_a_level_with_no_events_gets_a_finite_effect_and_a_note():
    _, data, _, _ = trial(400)
    data["y"] = 1 * ((data.site != "c") & (np.random.default_rng(3).random(400) < 0.5))
    result = ckdsl.parse("covariates rest ~ any\nresponse y\nselect method = tests").run(data)
    assert 1e-5 < result.effects.set_index("term").high["c vs a"] < 0.5
    assert "separate" in str(result)


def test_an_empty_result_has_an_empty_frame_and_no_plot():
    data = frame(np.random.default_rng(4).random((50, 3)), y=np.arange(50.0) % 7)
    result = ckdsl.parse("covariates rest ~ any\nresponse y").run(data, seed=1)
    assert list(result.effects) == ["name", "term", "estimate", "low", "high", "scale"]
    assert result.effects.empty
    with pytest.raises(ckdsl.Error, match="Nothing was selected"):
        ckdsl.plots.effects(result)


@pytest.mark.parametrize("law", ["any", "gaussian"])
def test_a_curved_effect_is_marked_wherever_its_slope_is_shown(law, tmp_path):
    rng = np.random.default_rng(2)
    values = rng.standard_normal((600, 3))
    data = frame(values, y=np.exp(values[:, 0]) + values[:, 1] + rng.standard_normal(600))
    result = ckdsl.parse(f"covariates rest ~ {law}\nresponse y\nselect method = tests").run(data, seed=1)
    assert {"x1", "x2"} <= set(result.effects.term)
    assert result.effects.attrs["curved"] == ["x1"]
    result.save(tmp_path / "run")
    for text in (str(result), (tmp_path / "run" / "report.html").read_text()):
        assert "x1 (curved)" in text and "x2 (curved)" not in text
        assert "the slope of the best straight line" in " ".join(text.split())

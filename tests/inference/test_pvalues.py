import itertools

import numpy as np
import pandas as pd
import pytest
from inference.model_cases import CASES, ROWS
from samples import allowance, autoregressive, calibration, chain, frame, with_signals
from scipy import stats

import ckdsl


# Each of the others is the special case of one of these that has no groups, gaps or given columns, or two
# states.
@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("dense", "banded", "markov", "ising")]
)
@pytest.mark.usefixtures("no_screen")
def test_nulls_beside_true_signals_are_uniform(name):
    """The response is nonlinear in the outer columns, and the middle ones are their null neighbours."""
    text, draw = CASES[name]
    model, rng, signals = ckdsl.parse(text), np.random.default_rng(1), []

    def trial(seed):
        data = draw(rng)
        ends = np.array([data[name] for name in ("x1", "x2", "x5", "x6")], float).T
        x1, x2, x5, x6 = np.nan_to_num((ends - np.nanmean(ends, 0)) / np.nanstd(ends, 0, ddof=1)).T
        y = 2 * x1 + np.exp(x2) + x5 * x6 + x5 + rng.standard_t(3, ROWS) + np.asarray(data.get("z", 0))
        p_values = model.pvalues(data, y=y, seed=seed, permutations=199, jobs=1).p_value
        signals.append(p_values.iloc[0])
        return [p for name, p in p_values.items() if name.startswith(("x3", "x4"))]

    holds, nulls = calibration(trial)
    assert holds
    for null in nulls.T:
        assert -3.5 < (null.mean() - 0.5) / np.sqrt(1 / 12 / len(null)) < 5 * np.sqrt(len(null) / 100)
    assert sum(p <= 0.05 for p in signals) > 3 * allowance(len(signals))


def f_test(y, kept, tested):
    def unexplained(columns):
        return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y)[1][0]

    small, large, freedom = (
        unexplained([kept]),
        unexplained([kept, tested]),
        len(y) - 1 - kept.shape[1] - tested.shape[1],
    )
    return stats.f.sf((small - large) / tested.shape[1] / (large / freedom), tested.shape[1], freedom)


@pytest.mark.parametrize(
    ("model", "name", "kept", "tested"),
    [
        ("gaussian\ngroup blocks(2)", "x3..x4", [0, 1, 4, 5], [2, 3]),
        ("gaussian(chain)\ngroup blocks(2)", "x3..x4", [1, 4], [2, 3]),
    ],
)
def test_a_gaussian_group_has_the_f_test(model, name, kept, tested):
    rng = np.random.default_rng(2)
    values = autoregressive(rng, 11, 6, 0.5)
    y = values[:, 2] + rng.standard_normal(11)
    table = ckdsl.parse(f"covariates x[1..6] ~ {model}").pvalues(values, y=y, residual="marginal")
    assert table.p_value[name] == pytest.approx(f_test(y, values[:, kept], values[:, tested]))


@pytest.mark.parametrize(("model", "kept"), [("gaussian", [0, 1, 3, 4, 5]), ("gaussian(chain)", [1, 3])])
def test_a_lone_gaussian_column_has_the_p_value_of_its_rotations(model, kept):
    rng = np.random.default_rng(2)
    values = autoregressive(rng, 11, 6, 0.5)
    y = 0.5 * values[:, 2] + rng.standard_normal(11)
    basis = np.linalg.qr(np.column_stack([np.ones(11), values[:, kept]]))[0]
    fitted, noise = basis @ basis.T @ values[:, 2], rng.standard_normal((200_000, 11))
    noise -= noise @ basis @ basis.T
    rotated = (
        fitted + noise * (np.linalg.norm(values[:, 2] - fitted) / np.linalg.norm(noise, axis=1))[:, None]
    )
    share = np.mean(np.abs(rotated @ (y - y.mean())) >= abs(values[:, 2] @ (y - y.mean())))
    table = ckdsl.parse(f"covariates x[1..6] ~ {model}").pvalues(values, y=y, residual="marginal")
    assert table.p_value["x3"] == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / len(noise)))


def test_discrete_p_value_matches_enumeration():
    x, z = np.array([0, 0, 1, 2, 2, 0, 1, 1]), np.repeat([0, 1], [5, 3])
    y = np.array([0.1, 0.9, 0.8, 2.0, 1.4, 0.0, 1.5, 0.7])
    centred = y - np.where(z, y[5:].mean(), y[:5].mean())
    every = [
        abs(centred @ [*a, *b]) for a in itertools.permutations(x[:5]) for b in itertools.permutations(x[5:])
    ]
    truth = np.mean(np.array(every) >= abs(centred @ x) - 1e-12)
    model, data = ckdsl.parse("covariates x ~ independent\ngiven z"), pd.DataFrame({"x": x, "z": z})
    found = [model.pvalues(data, y=y, seed=seed, residual="marginal").p_value["x"] for seed in range(60)]
    # Stopping at so many exceedances makes 1/p unbiased. The bound on the tail has a twentieth of the level.
    assert abs(np.mean(1 / np.array(found)) - 0.95 / truth) < 4 * stats.sem(1 / np.array(found))


@pytest.mark.parametrize("law", ["gaussian(chain)", "markov"])
@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "categorical", "survival(event = e)"])
def test_a_lone_signal_passes_both_corrections(law, kind):
    rng = np.random.default_rng(3)
    data = with_signals(
        rng, chain(rng, 400, 40, 3) if law == "markov" else autoregressive(rng, 400, 40, 0.5), [7]
    )
    y = data.y.to_numpy()
    data["y"] = {
        "binary": y > 0,
        "count": rng.poisson(np.exp(y / 2)),
        "categorical": np.digitize(y, [-1, 1]),
        "continuous": y,
    }.get(kind, np.exp(-y))
    data["e"] = rng.random(400) < 0.7
    table = ckdsl.parse(f"covariates x[1..40] ~ {law}\nresponse y ~ {kind}").pvalues(data, seed=1)
    assert table.p_holm.idxmin() == "x7"
    assert max(table.p_holm["x7"], table.p_by["x7"]) < 0.05
    assert table.direction["x7"] == (kind != "categorical")


def test_unlabeled_rows_make_a_wide_dense_model_testable():
    rng = np.random.default_rng(4)
    values = autoregressive(rng, 300, 60, 0.3)
    model, y = ckdsl.parse("covariates x[1..60] ~ gaussian"), 3 * values[:50, 4] + rng.standard_normal(50)
    with pytest.raises(ckdsl.PlanError, match="No column can be tested"):
        model.pvalues(values[:50], y=y)
    assert model.pvalues(values[:50], y=y, unlabeled=values[50:]).p_holm["x5"] < 0.01


@pytest.mark.parametrize("law", ["gaussian", "gaussian(banded(2))", "markov(order = 2)"])
def test_degenerate_columns_get_one(law):
    rng = np.random.default_rng(5)
    data = frame(chain(rng, 300, 6, 3, 0.2)).assign(x2=lambda d: d.x1, x4=1)
    table = ckdsl.parse(f"covariates x[1..6] ~ {law}").pvalues(
        data, y=data.x1 + data.x6 + rng.random(300), seed=1
    )
    assert list(table.index[~table.testable]) == ["x1", "x2", "x4"]
    assert (table.p_value[~table.testable] == 1).all()
    assert table.p_holm["x6"] < 0.05

"""Under `any`, p-values, selections by tests, knockoffs and effects rest on one design."""

import numpy as np
import pytest
from samples import allowance, autoregressive, frame, rates

import ckdsl
from ckdsl.design.splines import spline

ANY = "covariates rest ~ any\n"
RESPONSES = {
    "continuous": lambda rng, eta: eta + rng.standard_normal(len(eta)),
    "binary": lambda rng, eta: 1 * (eta + rng.logistic(size=len(eta)) > 1),
    "count": lambda rng, eta: rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, len(eta))),
    "ordinal": lambda rng, eta: np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1]),
}


def hidden(rng, values, columns, share):
    """The `values`, with this `share` of the cells of these `columns` missing."""
    absent = (rng.random(values.shape) < share) & np.isin(np.arange(values.shape[1]), columns)
    return np.where(absent, np.nan, values)


@pytest.mark.parametrize("kind", RESPONSES)
def test_pvalues_are_those_of_a_run_by_tests(kind):
    rng = np.random.default_rng(0)
    values = autoregressive(rng, 400, 5, 0.5)
    data = frame(hidden(rng, values, [0], 0.1), y=RESPONSES[kind](rng, 0.8 * values[:, 0]))
    model = ckdsl.parse(f"{ANY}response y ~ {kind}")
    table, result = model.pvalues(data), model.run(data, method="tests", seed=1)
    assert np.array_equal(table.p_value, result.table.p_value[table.index])
    assert table.p_value["x1"] < 1e-4


@pytest.mark.usefixtures("no_screen")
def test_pvalues_hold_for_rare_events_on_rare_columns():
    model, errors = ckdsl.parse(f"{ANY}response y"), 0
    for seed in range(80):
        rng = np.random.default_rng(seed)
        data = frame(1.0 * (rng.random((400, 15)) < 0.03), y=1 * (rng.random(400) < 0.03))
        errors += model.pvalues(data, jobs=1).p_holm.min() <= 0.05
    assert errors <= allowance(80, 0.05)


@pytest.mark.parametrize("method", ["knockoffs", "both"])
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_gaps_pass_no_signal_on_to_the_columns_that_predict_them(method):
    model, signals = ckdsl.parse(f"{ANY}response y".replace("any", "any(linear)")), [1, 4, 7]

    def one(seed):
        rng = np.random.default_rng(seed)
        values = autoregressive(rng, 1_000, 9, 0.7)
        y = 0.6 * values[:, signals].sum(axis=1) + rng.standard_normal(1_000)
        data = frame(hidden(rng, values, signals, 0.25), y=y)
        result = model.run(data, method=method, copies=5, fdr=0.2, seed=seed, jobs=1)
        return set(result.selected), {"x2", "x5", "x8"}

    fdr, error, power = rates(map(one, range(20)))
    assert fdr < 0.2 + 2 * error
    assert power > 0.9


def test_few_events_leave_knockoffs_the_features_of_the_tests():
    rng = np.random.default_rng(1)
    data = frame(rng.standard_normal((2_000, 10)), y=1 * (np.arange(2_000) < 40))
    for method in ("tests", "knockoffs"):
        plan = ckdsl.parse(f"{ANY}response y\nselect method = {method}").compile(data).to_dict()
        assert plan["parts"][0]["features"]["spline_freedom"] == 2


@pytest.mark.parametrize("options", [{"method": "tests"}, {"method": "both", "copies": 10}])
def test_components_are_allowed_for_already(options):
    rng = np.random.default_rng(2)
    values = rng.standard_normal((300, 6)) + rng.standard_normal((300, 1))
    data = frame(values, y=values[:, 0] + rng.standard_normal(300))
    plain, given = (
        ckdsl.parse(f"{ANY}response y\n{line}").run(data, seed=1, **options)
        for line in ("", "given components(2)")
    )
    assert given.table.equals(plain.table)
    assert ("x1" in given.selected, given.guarantee["grade"]) == (True, "exact")
    assert "allows for the components already" in " ".join(given.to_dict()["plan"]["notes"])


@pytest.mark.parametrize("law", ["any", "gaussian"])
def test_gaps_move_no_slope_to_the_column_that_predicts_them(law):
    rng = np.random.default_rng(3)
    values = autoregressive(rng, 20_000, 3, 0.7)
    y = 0.9 * values[:, 0] + 0.2 * values[:, 1] + rng.standard_normal(20_000)
    model = ckdsl.parse(f"covariates rest ~ {law}\nresponse y\nselect method = tests")
    effects = model.run(frame(hidden(rng, values, [0], 0.3), y=y), seed=1).effects.set_index("name")
    # Each slope has a standard error of about 0.012. An indicator of the gaps alone is off by 0.2.
    assert np.allclose(effects.estimate[["x1", "x2"]], [0.9, 0.2], atol=4 * 0.012)


def test_the_plan_has_no_graph_or_folds_to_describe():
    data = frame(np.random.default_rng(5).standard_normal((100, 3)), y=np.arange(100.0))
    program = ckdsl.parse(f"{ANY}response y\nselect method = knockoffs").compile(data)
    (part,) = program.to_dict()["parts"]
    assert (part["graph"], part["folds"], part["algorithm"]) == (None, [], "dense")
    with pytest.raises(ckdsl.Error, match="no blocks or folds"):
        ckdsl.plots.plan(program)


def test_a_column_of_two_numbers_has_its_effect_for_one_unit():
    rng = np.random.default_rng(4)
    dose = rng.choice([10.0, 35.0], 200, p=[0.3, 0.7])
    data = frame(dose[:, None], y=rng.standard_normal(200) - 0.1 * dose)
    effects = ckdsl.parse(f"{ANY}response y\nselect method = tests").run(data).effects
    assert effects.term.tolist() == ["x1"]
    assert effects.estimate[0] == pytest.approx(np.polyfit(dose, data.y, 1)[0])


def test_knots_that_differ_only_by_rounding_are_one():
    values = np.repeat([-1e3, -300.0, -100.0, 0.0, 1e-17], 20)
    features = spline(values)
    np.testing.assert_allclose(features.T @ features, np.eye(3), atol=1e-8)

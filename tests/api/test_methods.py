"""`tests` and `both` as whole results, and the advice that the methods give."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from samples import autoregressive, chain, with_signals

import ckdsl
from ckdsl.sklearn import KnockoffSelector

BANDED = "gaussian(precision = banded(1))"


def model_of(law, *lines):
    return ckdsl.parse("\n".join([f"covariates rest ~ {law}", "response y", *lines]))


def lone_signal(rows=200, size=20, seed=0):
    rng = np.random.default_rng(seed)
    return with_signals(rng, autoregressive(rng, rows, size, 0.4), [7], 0.8)


@pytest.mark.parametrize("law", ["any", "gaussian", BANDED])
@pytest.mark.parametrize("method", ["tests", "both"])
def test_a_lone_signal_is_selected_where_the_filter_cannot(law, method):
    model, data = model_of(law), lone_signal()
    result = model.run(data, method=method, seed=1)
    assert (result.method, result.selected) == (method, ["x7"])
    assert result.table.p_value["x7"] < 1e-8
    assert result.table.direction["x7"] == 1
    assert model.run(data, copies=1, seed=1).selected == []


@pytest.mark.parametrize(
    ("law", "method", "grade"),
    [
        ("any", "tests", "exact"),
        (BANDED, "tests", "approximate"),
        (BANDED, "both", "exact"),
        ("any", "both", "exact"),
    ],
)
def test_the_grade_follows_the_rule(law, method, grade):
    assert model_of(law).run(lone_signal(), method=method, seed=1).guarantee["grade"] == grade


def test_under_any_the_seed_has_no_part():
    model, data = model_of("any", "select method = tests"), lone_signal()
    pd.testing.assert_frame_equal(model.run(data, seed=1).table, model.run(data, seed=2).table)


@pytest.mark.parametrize("law", ["gaussian", "any(effects = linear)"])
def test_tests_need_fewer_rows_than_knockoffs(law):
    data = lone_signal(rows=90, size=60)
    assert "x7" in model_of(law).run(data, method="tests", seed=1).selected
    with pytest.raises(ckdsl.PlanError, match="method = tests"):
        model_of(law).run(data, method="knockoffs", seed=1)


def test_both_has_all_that_the_filter_selects_at_its_share():
    rng = np.random.default_rng(1)
    data = with_signals(rng, autoregressive(rng, 200, 120, 0.3), range(1, 120, 6), 0.5)
    both = model_of(BANDED).run(data, method="both", statistic="mlr", copies=1, fdr=0.2, seed=3)
    filtered = model_of(BANDED).run(data, copies=1, fdr=0.16, seed=3).selected
    by_test = both.table.index[both.table.p_value <= 0.04 / 120]
    assert len(filtered) > 10
    assert set(both.selected) == {*filtered, *by_test}


@pytest.mark.parametrize("method", ["tests", "both"])
def test_a_stored_run_opens_and_repeats(tmp_path, method):
    lone_signal().to_csv(tmp_path / "d.csv", index=False)
    result = model_of(BANDED).run(tmp_path / "d.csv", method=method, seed=1)
    result.save(tmp_path / "out")
    json.loads((tmp_path / "out/run.json").read_text(), parse_constant=pytest.fail)
    for again in (ckdsl.load_result(tmp_path / "out"), ckdsl.repeat(tmp_path / "out")):
        assert (again.method, again.selected, str(again)) == (method, result.selected, str(result))
        pd.testing.assert_frame_equal(again.effects, result.effects)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out/effects.csv"), result.effects, check_dtype=False
    )
    page = (tmp_path / "out/report.html").read_text()
    assert all(f'id="plot-{name}"' in page for name in ("effects", "curves"))
    assert ('id="plot-p_value"' in page) == (method == "tests") != ('id="plot-correlations"' in page)


def test_the_workers_have_no_part_in_the_result():
    rng = np.random.default_rng(2)
    data, model = (
        with_signals(rng, chain(rng, 150, 140), [5, 90], 0.8),
        model_of("markov", "select method = tests"),
    )
    alone, shared = model.run(data, seed=1, jobs=1), model.run(data, seed=1, jobs=2)
    assert {"x5", "x90"} <= set(alone.selected)
    pd.testing.assert_frame_equal(alone.table, shared.table)


def test_the_selector_calibrate_and_power_take_the_method():
    data = lone_signal()
    selector = KnockoffSelector("covariates rest ~ any", method="tests").fit(data.drop(columns="y"), data.y)
    assert list(selector.get_feature_names_out()) == ["x7"]
    options = {"replicates": 8, "signals": 1, "seed": 1, "jobs": 1}
    calibration = model_of("any").calibrate(data, method="tests", scenarios=["linear"], **options)
    assert calibration.table.power.iloc[0] == 1
    assert "conditional tests" in str(calibration)
    declared = ckdsl.parse(f"covariates x[1..20] ~ {BANDED}")
    study = declared.power(150, amplitude=8, methods=["knockoffs, copies = 1", "tests", "both"], **options)
    assert study.table.power.tolist() == [0, 1, 1]


def test_explain_gives_the_floor_and_another_method():
    program = model_of("any", "select copies = 2").compile(lone_signal())
    assert re.search(r"cannot select fewer than 5 .* method = tests", " ".join(program.explain().split()))
    tests = model_of("any").compile(lone_signal(), method="tests")
    assert tests.to_dict()["selection"]["fewest"] == 1
    assert "≤" not in tests.explain("latex")


def test_a_setting_of_knockoffs_is_not_ignored_beside_tests():
    with pytest.raises(ckdsl.Error, match="Leave out copies"):
        model_of("any").run(lone_signal(), method="tests", copies=3)


@pytest.mark.parametrize(
    ("law", "rows", "size", "options"),
    [
        ("any(effects = linear)", 130, 55, {}),
        ("any", 300, 12, {}),
        ("any", 150, 14, {"draws": 3}),
        ("gaussian", 100, 40, {}),
        (BANDED, 60, 80, {}),
        (BANDED, 200, 20, {"kfwer": 1}),
    ],
)
def test_each_suggestion_of_an_empty_result_runs(law, rows, size, options):
    model, data = model_of(law, "select copies = 1"), lone_signal(rows, size)
    empty = model.run(data, seed=1, **options)
    text = " ".join([empty.to_dict()["why_empty"], *empty.warnings])
    suggestions = set(re.findall(r"\b(copies|fdr|draws|method|kfwer) = (\w+(?:\.\d+)?)", text))
    assert ("method", "tests") in suggestions
    assert not (law.startswith("any") and "unlabeled" in text)
    for key, value in suggestions:
        setting = {key: value} if key == "method" else options | {key: json.loads(value)}
        assert model.run(data, seed=1, **setting).guarantee["grade"] != "contradicted"

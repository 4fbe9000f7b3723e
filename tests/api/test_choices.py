"""What the compiler chooses for a model that leaves it open."""

import json

import numpy as np
import pytest
from samples import autoregressive, frame, with_holes, with_signals
from typer.testing import CliRunner

import ckdsl
from ckdsl.cli import app
from ckdsl.sklearn import KnockoffSelector

CHAIN = "gaussian(precision = chain)"


def model_of(law, more=""):
    return ckdsl.parse(f"covariates rest ~ {law}\nresponse y\n{more}")


def table(rows, size, signals=(3,), discrete=False):
    rng = np.random.default_rng(0)
    values = autoregressive(rng, rows, size, 0.3)
    return with_signals(rng, 1 * (values > 0) if discrete else values, signals, 2.0)


def settings(result):
    return tuple(result.to_dict()[key] for key in ("method", "statistic", "copies"))


@pytest.mark.parametrize(
    ("law", "rows", "size"),
    [("any", 200, 8), ("gaussian", 200, 8), ("gaussian", 100, 40), (CHAIN, 100, 150), ("markov", 300, 20)],
)
def test_the_shortest_model_selects_one_signal_exactly(law, rows, size):
    result = model_of(law).run(table(rows, size, discrete=law == "markov"), seed=1)
    assert (result.selected, result.guarantee["grade"]) == (["x3"], "exact")
    assert '"auto"' not in json.dumps(result.to_dict())


@pytest.mark.parametrize(
    ("more", "chosen"),
    [
        ("", ("both", "mlr", 5)),
        ("select method = auto, copies = auto, statistic = auto", ("both", "mlr", 5)),
        ("select copies = auto", ("both", "mlr", 5)),
        ("select method = auto, copies = 3", ("both", "mlr", 3)),
        ("select copies = 3", ("knockoffs", "mlr", 3)),
        ("select statistic = ridge, fdr = 0.2", ("knockoffs", "ridge", 5)),
        ("select offset = 0", ("knockoffs", "mlr", 1)),
        ("select kfwer = 1", ("tests", "conditional tests", 1)),
        ("plan preset = paper", ("knockoffs", "lasso", 1)),
        ("plan preset = paper\nselect statistic = mlr", ("knockoffs", "mlr", 1)),
    ],
)
def test_what_is_stated_binds_and_the_rest_is_chosen(more, chosen):
    assert settings(model_of("gaussian", more).run(table(200, 8), seed=1)) == chosen


def test_arguments_count_as_stated():
    data = table(200, 8)
    assert settings(model_of("any").run(data, copies=2, seed=1)) == ("knockoffs", "mlr", 2)
    stated = model_of("gaussian", "select method = knockoffs, statistic = lasso, copies = 1")
    opened = stated.run(data, method="auto", statistic="auto", copies="auto", seed=1)
    assert settings(opened) == ("both", "mlr", 5)


@pytest.mark.parametrize(("rows", "copies"), [(41, 1), (61, 2), (81, 3), (121, 5)])
def test_a_dense_model_takes_the_copies_that_its_rows_hold(rows, copies):
    """M copies of p columns need (M + 1)p + 1 rows."""
    named = ckdsl.parse("covariates x[1..20] ~ gaussian")
    assert named.compile(rows=rows).to_dict()["copies"] == copies
    assert model_of("gaussian").compile(table(rows, 20)).to_dict()["copies"] == copies


def test_rows_too_few_for_knockoffs_are_tested():
    assert settings(model_of("gaussian").run(table(35, 20), seed=1))[0] == "tests"
    with pytest.raises(ckdsl.PlanError, match="needs 41 rows"):
        model_of("gaussian").run(table(20, 20))


@pytest.mark.parametrize("share", [0.02, 0.05, 0.08])
def test_copies_cost_no_column_its_test_among_missing_cells(share):
    data = with_holes(np.random.default_rng(1), table(200, 20), share)
    default, one = (model_of("gaussian").run(data, seed=1, **options) for options in ({}, {"copies": 1}))
    assert ((default.table.knockoff_correlation < 1) >= one.table.testable).all()


@pytest.mark.parametrize("plan", ["algorithm = scip", "coupling = antithetic", "steps = 10"])
def test_a_plan_for_one_copy_is_not_refused_for_more(plan):
    assert model_of("markov", f"plan {plan}").compile(table(100, 6, discrete=True)).to_dict()["copies"] == 1


def test_a_program_chooses_again_for_other_rows_and_makes_one_matrix():
    program, few = model_of("gaussian").compile(table(200, 20)), table(50, 20)
    assert program.to_dict()["copies"] == 5
    assert program.run(few, seed=1).copies == 1
    data = table(200, 20)
    matrix = program.knockoffs(data, seed=1)
    assert matrix.equals(model_of("gaussian").compile(data, copies=1).knockoffs(data, seed=1))
    assert program.audit(data, matrix).passed


def test_explain_gives_each_choice_with_its_reason_whatever_the_response():
    data = table(100, 150)
    program = model_of(CHAIN).compile(data)
    choices, text = program.to_dict()["selection"]["choices"], " ".join(program.explain().split())
    assert [choice["setting"] for choice in choices] == ["method", "statistic", "copies", "min_w"]
    assert all(f"{c['setting']} = {c['value']}: {c['reason']}" in text for c in choices)
    assert model_of(CHAIN).compile(data.assign(y=data.x9 > 0)).to_dict() == program.to_dict()


@pytest.mark.parametrize("law", ["gaussian", CHAIN, "markov"])
def test_pvalues_are_those_of_a_run_by_tests(law):
    model, data = model_of(law), table(150, 8, discrete=law == "markov")
    shown, run = model.pvalues(data, seed=1), model.run(data, method="tests", seed=1).table
    assert shown.p_value.equals(run.p_value)
    assert shown.p_bh.tolist() == run.q_value.tolist()


def test_both_keeps_what_its_tests_saw(monkeypatch):
    from dataclasses import replace

    from ckdsl.procedures.covariates.tests import ModelTests
    from ckdsl.procedures.guarantee import Contradiction

    test, seen = ModelTests.test, (Contradiction("interaction", "Seen by the tests."),)
    monkeypatch.setattr(ModelTests, "test", lambda *given: replace(test(*given), contradictions=seen))
    guarantee = model_of("gaussian").run(table(200, 8), method="both", seed=1).guarantee
    assert (guarantee["grade"], guarantee["contradicted"]) == ("contradicted", ["interaction"])


def test_init_from_python_is_the_command_and_states_no_tuning(tmp_path):
    data, path = table(200, 8), tmp_path / "d.csv"
    data.to_csv(path, index=False)
    written = CliRunner().invoke(app, ["init", str(path), "--response", "y"]).stdout
    assert ckdsl.init(path, response="y").text == written
    model = ckdsl.init(data, response="y")
    assert (model.method, model.statistic) == ("auto", "auto")
    assert model.run(data).selected == ["x3"]
    with pytest.raises(ckdsl.DataError, match="no column 'z'"):
        ckdsl.init(frame(np.eye(9)), response="z")


def test_the_selector_keeps_one_signal_by_default():
    data = table(200, 8)
    selector = KnockoffSelector(random_state=1).fit(data.drop(columns="y"), data.y)
    assert list(selector.get_feature_names_out()) == ["x3"]

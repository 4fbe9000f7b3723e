"""Several simultaneous knockoffs, from the plan to the stored result."""

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json
from cli.commands import ckdsl as command
from samples import autoregressive, chain, with_holes, with_signals
from scipy import stats

import ckdsl
from ckdsl.inference import filters
from ckdsl.sklearn import KnockoffSelector

RNG = np.random.default_rng(0)
NUMBERS = with_signals(RNG, autoregressive(RNG, 400, 30, 0.4), [3, 11, 20, 27]).assign(
    z=RNG.integers(2, size=400)
)
STATES = with_signals(RNG, chain(RNG, 400, 30, 3), [3, 11, 20, 27]).assign(z=NUMBERS.z)
FOUND = {"x3", "x11", "x20", "x27"}


def model(law="gaussian", rest=""):
    return ckdsl.parse(f"covariates x[1..30] ~ {law}\nresponse y\n{rest}")


@pytest.mark.parametrize("statistic", ["mlr", "lasso"])
@pytest.mark.parametrize("law", ["gaussian", "gaussian(chain)", "markov"])
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_copies_find_four_signals_where_one_copy_cannot(law, statistic):
    data = with_holes(np.random.default_rng(1), STATES if law == "markov" else NUMBERS, 0.003)
    one = model(law, "given z").run(data, seed=1, statistic=statistic, copies=1)
    assert not one.selected
    assert "copies = " in one.why_empty
    four = model(law, "given z\nselect copies = 4").run(data, seed=1, statistic=statistic)
    assert set(four.selected) >= FOUND
    assert four.selected == list(four.table.index[four.table.q_value <= 0.1])
    assert four.threshold == ckdsl.knockoff_threshold(four.table.W, 0.1, copies=4)
    assert set(model(law).run(data, seed=1, statistic=statistic, copies=6, draws=3).selected) >= FOUND


def test_the_record_the_report_and_a_repeat(tmp_path):
    NUMBERS.to_csv(tmp_path / "d.csv", index=False)
    result = (
        model(rest="group blocks(3)")
        .compile(NUMBERS)
        .run(tmp_path / "d.csv", seed=1, statistic="mlr", copies=4)
    )
    assert set(result.table.lead[result.selected]) >= FOUND
    result.save(tmp_path / "out")
    again = ckdsl.repeat(tmp_path / "out")
    assert (again.copies, again.plan["copies"]) == (4, 4)
    pd.testing.assert_frame_equal(again.table, result.table)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(words in page for words in ("4 simultaneous copies", "<bdi>x11: per 1</bdi>"))


@pytest.mark.parametrize("statistic", ["lasso", "lasso_path", "ridge", "marginal", "forest"])
def test_every_statistic_names_a_lead(statistic):
    table = (
        model(rest="group blocks(3)").run(NUMBERS.assign(x11=-NUMBERS.x11), seed=1, statistic=statistic).table
    )
    assert (table.lead["x10..x12"], table.direction["x10..x12"]) == ("x11", -1)
    assert table.lead.notna().all()


def test_matrices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    several = model(rest="select copies = 3")
    frames = several.compile(NUMBERS).knockoffs(NUMBERS, seed=1, copies=3)
    assert [frame.shape for frame in frames] == [(400, 30)] * 3
    assert several.compile(NUMBERS).knockoffs(NUMBERS, seed=1).equals(frames[0])
    assert model().compile(NUMBERS).knockoffs(NUMBERS, seed=1, copies=3)[2].equals(frames[2])
    (tmp_path / "m.ck").write_text(model().text)
    NUMBERS.to_csv("d.csv", index=False)
    (tmp_path / "k_3.csv.gz").write_text("mine")
    arguments = ["knockoffs", "m.ck", "d.csv", "--out", "k.csv.gz", "--copies", 3, "--seed", 1]
    command(*arguments, code=2)
    assert not (tmp_path / "k_1.csv.gz").exists()
    paths = as_json(*arguments, "--force")["paths"]
    assert all(np.allclose(pd.read_csv(path), frame) for path, frame in zip(paths, frames, strict=True))
    assert as_json("explain", "m.ck", "--rows", 200, "--copies", 5)["copies"] == 5


@pytest.mark.parametrize(("law", "rows", "needed"), [("gaussian", 100, 151), ("gaussian(banded(2))", 15, 30)])
def test_too_many_copies_are_refused_with_the_rows_needed(law, rows, needed):
    with pytest.raises(
        ckdsl.PlanError, match=f"4 copies of these columns need {needed} rows, and there are {rows}"
    ):
        model(law, "select copies = 4").compile(rows=rows)
    assert not model(law).compile(rows=needed, copies=4).to_dict()["untestable"]


@pytest.mark.parametrize(
    "plan",
    [
        "algorithm = scip",
        "algorithm = refined",
        "algorithm = expanding",
        "coupling = antithetic",
        "rounds = 2",
    ],
)
def test_algorithms_of_one_copy_say_so(plan):
    with pytest.raises(ckdsl.PlanError, match=r"one copy|no effect"):
        model("markov", f"plan {plan}\nselect copies = 2").compile(rows=100)


def test_a_high_floor_is_announced_before_the_run(monkeypatch):
    monkeypatch.setattr("ckdsl.analysis.driver.screened", None)
    with (
        pytest.warns(ckdsl.StudyWarning, match=r"fewer than 20 \(2/q.*half of the 30.*draws = 1"),
        pytest.raises(TypeError),
    ):
        model().run(NUMBERS, draws=2, copies=1)


def test_the_filters_on_null_races():
    """Nulls win one time in four, and are ranked among sure signals."""
    rng, shares, errors, sums = np.random.default_rng(2), [], [], []
    for _ in range(4_000):
        w = np.append(rng.random(40) * rng.choice([1, -1], 40, p=[0.25, 0.75]), 0.8 + rng.random(6))
        chosen = w >= ckdsl.knockoff_threshold(w, 0.2, copies=3)
        shares.append(chosen[:40].sum() / max(1, chosen.sum()))
        errors.append((w[:40] >= filters.kfwer_threshold(w, 3, 0.2, 3)).sum() >= 3)
        sums.append(filters.e_values(w, 0.4, 1, 3)[:40].sum() / len(w))
    for values, low, bound in ((shares, 0.12, 0.2), (errors, 0.12, 0.2), (sums, 0.5, 1)):
        assert low < np.mean(values) < bound + 3 * stats.sem(values)


def test_studies_and_the_selector():
    methods = ["copies = 1", "statistic = mlr, copies = 4", "oracle, copies = 4"]
    study = model().power(300, signals=4, amplitude=7, replicates=25, methods=methods, seed=1, jobs=1).table
    assert study.power[0] < 0.2 < 0.8 < min(study.power[1:])
    assert (study.fdr < 0.1 + 3 * study.fdr_se).all()
    selector = KnockoffSelector(model(), copies=4, random_state=1).fit(NUMBERS.drop(columns="y"), NUMBERS.y)
    assert set(selector.get_feature_names_out()) >= FOUND

"""Effects as a reader meets them, and the paragraph for a paper."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame

import ckdsl
from ckdsl.effects.steps import round_step

from .report_cases import read
from .studies import ANY, KINDS, STORED, Record, clinic, paper, result, table_rows


def rows_of(found, name):
    return [row for row in table_rows(found) if row[0].removesuffix(" (curved)") == name]


def page(found, folder):
    found.save(folder / "out")
    return read((folder / "out" / "report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("deviation", "numbers", "step"),
    [(11, None, 10), (17, None, 20), (3.3e-4, None, 5e-4), (0.55, [0.5, 1], 0.5), (0.55, [1, np.nan, 2], 1)],
)
def test_a_step_is_round_and_whole_for_whole_numbers(deviation, numbers, step):
    assert round_step(deviation, numbers and np.array(numbers)) == step


def test_a_ratio_is_shown_for_a_step_that_suits_its_column(tmp_path):
    data, found = KINDS["binary"]()[1], result("binary")
    stages = pd.get_dummies(data.stage, drop_first=True, dtype=float)
    design = sm.add_constant(pd.concat([data.age / 10, data.dose / 1e-4, data.noise, stages], axis=1))
    ratios = np.exp(sm.Logit(data.y == "ill", design).fit(disp=0).params)
    report = page(found, tmp_path)
    for name, change in (("age", "per 10"), ("dose", "per 0.0001")):
        ((_, named, figure, *_),) = rows_of(found, name)
        assert (named, float(figure)) == (change, pytest.approx(ratios[name], rel=0.06))
        for shown in (report.get("findings"), read(found._repr_html_())):
            (row,) = [row for row in shown.rows() if row["Column"] == name]
            assert (row["Change"], row["Odds ratio"]) == (change, figure)
        assert f"{name}, {change}" in report.get("plot-effects").picture_texts()
    effects = found.effects.set_index("term")
    assert effects.estimate["age"] == pytest.approx(ratios["age"] ** 0.1, rel=0.01)
    assert effects.estimate["dose"] == np.inf
    assert found.effects.attrs["steps"] == {"age": 10, "dose": 1e-4}


@pytest.mark.parametrize("kind", ["any", "survival", "marginal", "modifiers", "several", "summaries"])
def test_every_kind_of_run_names_its_step(kind):
    found = result(kind)
    row = next(row for row in rows_of(found, "age") if "ill" not in row)
    place = next(place for place, cell in enumerate(row) if cell.endswith("per 10"))
    estimate = found.effects.query("name == 'age'").iloc[0]
    expected = 10 * estimate.estimate if estimate.scale == "difference" else estimate.estimate**10
    assert float(row[place + 1 + (kind == "several")]) == pytest.approx(expected, rel=0.01)


def test_a_run_of_an_earlier_release_gets_its_steps():
    record = result("any").to_dict()
    for row in record["effects"]["rows"]:
        row["step"] *= 1.1 if row["step"] != 1 else 1
        for key in ("change", "for_step", "course", "copies"):
            del row[key]
    assert table_rows(ckdsl.Result(Record.from_dict(record))) == table_rows(result("any"))


def test_a_column_of_two_numbers_is_compared_between_them():
    rng = np.random.default_rng(0)
    dose = rng.choice([50, 200], 200)
    found = ckdsl.parse(ANY + "response y").run(
        pd.DataFrame({"dose": dose, "y": dose / 50 + rng.normal(size=200)})
    )
    ((_, change, figure, *_),) = rows_of(found, "dose")
    assert (change, float(figure)) == ("200 vs 50", pytest.approx(150 * found.effects.estimate[0], rel=0.01))


def test_a_steep_effect_gets_a_smaller_step():
    rng = np.random.default_rng(0)
    amount = rng.normal(5_000, 1_000, 600)
    data = pd.DataFrame({"amount": amount, "y": rng.logistic(size=600) < 0.008 * (amount - 5_000)})
    found = ckdsl.parse("covariates rest ~ any(effects = linear)\nresponse y").run(data)
    ((_, change, figure, *_),) = rows_of(found, "amount")
    assert (change, float(figure)) == ("per 200", pytest.approx(found.effects.estimate[0] ** 200, rel=0.01))


def bent(rows=500):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((rows, 3))
    return frame(x, y=(x[:, 0] - 0.4) ** 2 + 2 * np.tanh(2 * x[:, 1]) + 0.5 * rng.standard_normal(rows))


@pytest.mark.parametrize(
    "statements",
    [
        ANY,
        ANY + "select question = marginal",
        "covariates rest ~ gaussian\nselect statistic = marginal, copies = 10, fdr = 0.2",
        ANY + "# from a summary",
    ],
)
def test_a_curve_that_turns_has_its_course_and_no_direction(statements, tmp_path):
    model = ckdsl.parse(f"response y\n{statements}")
    found = model.run(model.summarise(bent()) if "summary" in statements else bent(), seed=1)
    assert found.table.direction[["x1", "x2"]].tolist() == [0, 1]
    (turning,), (rising,) = rows_of(found, "x1"), rows_of(found, "x2")
    assert (turning[0], rising[0]) == ("x1 (curved)", "x2 (curved)") and float(rising[2]) > 1
    assert turning[1].startswith("falls until ") and not any(" to " in cell for cell in turning)
    assert float(turning[1].split()[2].rstrip(",")) == pytest.approx(0.4, abs=0.35)
    (row,) = [row for row in read(found._repr_html_()).rows() if row["Column"] == "x1 (curved)"]
    assert row["Change"] == turning[1] and row["Difference"] in ("", "by itself")


def test_an_earlier_releases_curve_that_turns_is_marked():
    record = json.loads(json.dumps(ckdsl.parse(ANY + "response y").run(bent()).to_dict()))
    for entry in [*record["effects"]["rows"], *record["effects"]["curves"]]:
        for key in ("change", "for_step", "course", "copies", "curved"):
            entry.pop(key, None)
    assert rows_of(ckdsl.Result(Record.from_dict(record)), "x1")[0][1].startswith("falls until")


@pytest.mark.parametrize("kind", ["any", "marginal", "summaries", "survival"])
def test_ordered_levels_stay_in_order(kind):
    assert [row[1] for row in rows_of(result(kind), "stage")] == ["mid vs early", "advanced vs early"]


def test_many_ordered_levels_stay_in_order_and_a_thin_first_one_is_no_reference():
    rng = np.random.default_rng(0)
    levels = list("zyxwvutsrqponm")
    codes = np.concatenate([[0] * 6, [5] * 200, rng.integers(1, 14, 800)])
    data = pd.DataFrame({"band": pd.Categorical.from_codes(codes, levels, ordered=True)})
    data = data.assign(y=codes + rng.standard_normal(len(codes))).sample(frac=1, random_state=0)
    found = ckdsl.parse(ANY + "response y").run(data)
    assert list(found.effects.term) == [f"{level} vs u" for level in levels if level != "u"]
    *shown, more = [row[1] for row in rows_of(found, "band")]
    assert shown == [term for term in found.effects.term if term in shown] and more == "and 3 weaker effects"


@pytest.mark.parametrize("law", ["any(effects = linear)", "gaussian", "any(effects = linear) # summary"])
def test_near_copies_get_one_joint_effect(law):
    rng = np.random.default_rng(2)
    a, c, d, e = rng.standard_normal((4, 400))
    data = pd.DataFrame({"a": a, "b": a + 0.05 * e, "c": c, "d": d + 0.5 * a})
    data["y"] = data.a + data.b + data.c + data.d + rng.standard_normal(400)
    model = ckdsl.parse(f"response y\ngroup blocks(3)\nselect method = tests\ncovariates rest ~ {law}")
    found = model.run(model.summarise(data) if "summary" in law else data, seed=1)
    (joint,) = found.effects[found.effects.term.str.contains("jointly with")].itertuples()
    first, copy = joint.term.split(", jointly with ")
    peer = sm.OLS(data.y, sm.add_constant(data[list("abcd")])).fit().params
    along = np.polyfit(data[first], data[copy], 1)[0]
    assert {first, copy} == {"a", "b"} and sorted(found.effects.term) == sorted([joint.term, "c", "d"])
    assert joint.estimate == pytest.approx(peer[first] + along * peer[copy]) and joint.high - joint.low < 0.4
    assert found.effects.set_index("term").estimate["d"] == pytest.approx(peer["d"])
    assert sum("joint" in row for row in table_rows(found)) == 1


@pytest.mark.parametrize(
    ("kind", "remark"),
    [
        ("marginal", "by itself"),
        ("declared", "partly adjusted"),
        ("windows", "partly adjusted"),
        ("any", None),
    ],
)
def test_an_effect_that_does_not_allow_for_the_others_says_so_beside_its_figure(kind, remark, tmp_path):
    found = result(kind)
    for row in table_rows(found)[1:]:
        assert [cell for cell in row if cell in ("by itself", "partly adjusted")] == [remark] * bool(remark)
    for row in [*page(found, tmp_path).get("findings").rows(), *read(found._repr_html_()).rows()]:
        assert row["Difference"].partition(" ")[2] == (remark or "")


def test_findings_that_together_separate_the_classes_are_each_given_by_itself():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((120, 130))
    data = frame(x, y=1 * (x[:, :2].sum(axis=1) > 0))
    model = ckdsl.parse("covariates rest ~ gaussian(precision = empty)\nresponse y\nselect method = tests")
    found = model.run(data, seed=1)
    peer = sm.Logit(data.y, sm.add_constant(data.x1)).fit(disp=0)
    ((_, _, figure, _, remark, *_),) = rows_of(found, "x1")
    assert (float(figure), remark) == (pytest.approx(np.exp(peer.params.x1), rel=0.01), "by itself")


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("any", ["modelled by linear regression", "No tested variable had a missing value."]),
        ("binary", ["logistic regression", "The event was y = ill ({ill} events).", "(odds ratios)"]),
        ("survival", ["Cox regression", "{died} events (status = 2)", "1 variable had 30 missing values"]),
        ("clustered", ["Clustering by ward was allowed for (40 clusters).", "robust"]),
        ("declared", ["by linear regression on the selected variables, with descriptive"]),
        ("windows", ["in windows of width 8 and 4", "at each width separately"]),
        ("marginal", ["by linear regression on each variable by itself"]),
        ("modifiers", ["The overall effect of arm was estimated by linear regression"]),
        ("several", ["linear regression and logistic regression", "The event was ill = yes ("]),
        ("summaries", ["cross-products of 2 sites", "linear regression"]),
        ("interacting", ["allowed for interactions, steps and a curved link", "robust variances"]),
    ],
)
def test_the_paragraph_has_what_a_referee_needs(kind, said):
    counts = {"ill": sum(KINDS["binary"]()[1].y == "ill"), "died": sum(KINDS["survival"]()[1].status == 2)}
    assert [phrase for phrase in said if phrase.format(**counts) not in paper(result(kind))] == []


def test_the_paragraph_has_the_rows_that_were_left_out_and_what_time_brings():
    rng, data, mean = clinic()
    data = data.assign(y=mean + rng.standard_normal(400), man=np.arange(400) // 5, year=np.arange(400) % 5)
    data.loc[:6, "y"] = np.nan
    model = ANY + "response y\nrows series(year, by = man)\nrows where stage != mid"
    said = paper(ckdsl.parse(model).run(data))
    assert f"no response ({sum(data.stage[:7] != 'mid')}) were left out" in said
    assert "where stage is not mid" in said and "shocks that all the rows of one year share" in said
    assert "a random intercept for each man and an autoregression" in said


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_the_paragraph_of_an_earlier_release_claims_nothing_of_gaps_that_it_did_not_count(folder):
    said = paper(result(folder))
    assert said.startswith("We tested ") and "No tested variable had a missing value" not in said

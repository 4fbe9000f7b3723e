"""Several responses in one run: how they are named, what each gets, and what is kept of them."""

import json

import numpy as np
import pandas as pd
import pytest
from samples import as_plink, frame, haplotypes

import ckdsl
from ckdsl.sklearn import KnockoffSelector

_RNG = np.random.default_rng(0)
X, NOISE = _RNG.standard_normal((240, 8)), _RNG.standard_normal((4, 240))
# x1 matters for all, x2 for y1 alone, and x3 for y2 alone.
DATA = frame(
    X,
    y1=X[:, 0] + X[:, 1] + NOISE[0],
    y2=1e4 * (X[:, 0] - X[:, 2] + NOISE[1]),
    y3=np.where(2 * X[:, 0] + NOISE[2] > 0, "yes", "no"),
)
GAPPED = DATA.assign(y1=DATA.y1.mask(DATA.index < 30), y3=DATA.y3.mask(DATA.index % 7 == 0))
COVARIATES, NAMES = DATA.filter(like="x"), ["y1", "y2", "y3"]


def model(response="y[1..3]", law="any", more=""):
    return ckdsl.parse(f'covariates like("x*") ~ {law}\nresponse {response}\n{more}')


@pytest.fixture(scope="module")
def result():
    return model().run(GAPPED, seed=1, jobs=1)


def test_it_selects_what_matters_for_any_and_each_response_has_its_own(result):
    assert result.selected == ["x1", "x2", "x3"]
    own = {name: one.selected for name, one in result.responses.items()}
    assert own == {"y1": ["x1", "x2"], "y2": ["x1", "x3"], "y3": ["x1"]}
    assert list(result.table.selected_for[:4]) == ["y1, y2, y3", "y1", "y2", ""]
    assert list(result.table.strongest[1:3]) == ["y1", "y2"]
    assert [one.to_dict()["labeled_rows"] for one in result.responses.values()] == [210, 240, 205]
    assert result.responses["y2"].guarantee["exact"]
    assert result.guarantee["responses"] == NAMES
    assert any(text.startswith("For y3: A binary response") for text in result.guarantee["caveats"])
    assert result.responses["y1"].responses == {"y1": result.responses["y1"]}


def test_a_selected_column_has_an_effect_on_every_response(result):
    effects = result.effects.set_index(["name", "response"])
    for place, truth in {("x2", "y1"): 1, ("x2", "y2"): 0, ("x3", "y2"): -1e4, ("x2", "y3"): 1}.items():
        assert effects.low[place] < truth < effects.high[place]
    assert effects.scale["x2", "y3"] == "odds ratio"
    assert result.effects.attrs["level"] == pytest.approx(1 - 0.05 * 3 / 8 / 3)


@pytest.mark.parametrize(
    ("law", "method", "data"),
    [
        ("any", "tests", GAPPED),
        ("any", "both", GAPPED),
        ("gaussian", "both", DATA),
        ("gaussian", "tests", GAPPED),
    ],
)
def test_each_response_gets_what_it_gets_alone(law, method, data):
    options = {"method": method, "seed": 1, "jobs": 1} | ({"copies": 3} if method == "both" else {})
    together = model(law=law).run(data, **options)
    assert {"x1", "x2", "x3"} <= set(together.selected)
    for name, own in together.responses.items():
        alone = model(name, law).run(data, **options)
        pd.testing.assert_frame_equal(own.table, alone.table)
        pd.testing.assert_frame_equal(own.effects, alone.effects)
        assert (own.guarantee, own.warnings, own.plan) == (alone.guarantee, alone.warnings, alone.plan)


@pytest.mark.parametrize("statistic", ["mlr", "lasso", "lasso_path"])
def test_with_one_copy_the_w_add_up(statistic):
    together = model(law="gaussian").run(GAPPED, statistic=statistic, copies=1, seed=1, jobs=1)
    total = sum(own.table.W for own in together.responses.values())
    np.testing.assert_allclose(together.table.W, total, atol=1e-9)


@pytest.mark.parametrize("law", ["any", "gaussian"])
def test_the_responses_order_and_units_do_not_matter(law):
    before = model(law=law).pvalues(GAPPED, seed=1, jobs=1)
    after = model("[y3, y2, y1]", law).pvalues(GAPPED.assign(y2=GAPPED.y2 / 1e9 + 3), seed=1, jobs=1)
    np.testing.assert_allclose(np.log(after.p_value), np.log(before.p_value), rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(
        before["p_value[y1]"], model("y1", law).pvalues(GAPPED, seed=1, jobs=1).p_value
    )
    assert "smallest for" in ckdsl.report.text.pvalues(before, 20)


@pytest.mark.parametrize("response", ["[y1, y2, y3]", 'like("y*")', "[y1, y2] ~ continuous\nresponse y3"])
def test_the_ways_to_name_them(response, result):
    named = ckdsl.parse(f"covariates rest ~ any\nresponse {response}").run(GAPPED, jobs=1)
    pd.testing.assert_frame_equal(named.table, result.table)
    assert named.left_out == []


def test_each_line_has_its_own_kind_and_columns():
    data = DATA.assign(t=np.exp(NOISE[3] - X[:, 3]), died=1 * (NOISE[0] < 1))
    mixed = model("y1\nresponse t ~ survival(event = died)").run(data, jobs=1)
    assert {"x1", "x2", "x4"} <= set(mixed.selected)
    assert set(mixed.responses["t"].effects.scale) == {"hazard ratio"}


def test_a_frame_y_is_several_responses_unless_it_could_be_time_and_event(result):
    unnamed = ckdsl.parse("covariates rest ~ any")
    shuffled = GAPPED[NAMES].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(unnamed.run(COVARIATES, y=shuffled, jobs=1).table, result.table)
    assert list(unnamed.run(COVARIATES, y=DATA[["y1", "y2"]], jobs=1).responses) == ["y1", "y2"]
    timed = pd.DataFrame({"y1": np.exp(DATA.y1), "y2": 1 * (NOISE[3] < 1)})
    assert unnamed.run(COVARIATES, y=timed, jobs=1).to_dict()["response"]["kind"] == "survival"
    for y in (timed, timed.to_numpy()):
        assert list(model("[y1, y2]").run(COVARIATES, y=y, jobs=1).responses) == ["y1", "y2"]
    assert list(model().run(DATA, y=DATA.y1, jobs=1).responses) == ["y"]
    with pytest.raises(ckdsl.DataError, match="Several responses need their names"):
        unnamed.run(COVARIATES, y=X[:, :3])


def test_the_selector_keeps_what_matters_for_any():
    selector = KnockoffSelector("covariates rest ~ any").fit(
        COVARIATES[::-1], GAPPED[NAMES][::-1].reset_index(drop=True)
    )
    assert list(selector.get_feature_names_out()) == ["x1", "x2", "x3"]


@pytest.mark.parametrize("question", ["marginal", "modifiers"])
def test_the_other_questions_take_several(question, tmp_path):
    arm = np.arange(240) % 2
    data = GAPPED.assign(arm=arm, y1=GAPPED.y1 + 3 * arm * X[:, 4])
    asked = model(more="treatment arm").run(data, question=question, jobs=1)
    assert "x5" in asked.selected
    assert ("x3" in asked.selected) == (question == "marginal")
    assert set(asked.effects.query("name == 'arm'").response) == set(NAMES)
    asked.save(tmp_path / "out")
    assert "for any of 3 responses" in asked.summary()


def test_a_run_is_saved_loaded_and_repeated_whole_or_by_response(tmp_path):
    GAPPED.to_csv(path := tmp_path / "d.csv", index=False)
    run = model(law="gaussian").run(path, seed=1, jobs=1)
    run.save(tmp_path / "all")
    run.responses["y3"].save(tmp_path / "one")
    loaded = ckdsl.load_result(tmp_path / "all")
    for other in (loaded, ckdsl.repeat(tmp_path / "all", jobs=1)):
        assert other.warnings == run.warnings
        assert other.summary() == run.summary()
        assert [own.plan for own in other.responses.values()] == [own.plan for own in run.responses.values()]
        assert other.responses["y1"].summary() == run.responses["y1"].summary()
    assert ckdsl.repeat(tmp_path / "one", jobs=1).summary() == run.responses["y3"].summary()
    by_response = pd.read_csv(tmp_path / "all" / "selection-by-response.csv").query("selected")
    assert by_response.groupby("response").name.agg(list).to_dict() == {
        name: own.selected for name, own in run.responses.items()
    }
    stored = json.loads((tmp_path / "all" / "run.json").read_text())
    assert "parts" not in stored["responses"][0]["plan"]
    page = " ".join((tmp_path / "all" / "report.html").read_text().split())
    assert 'id="plot-responses"' in page
    assert "does not say for which" in page
    assert "Neither covers the union" in " ".join(loaded._repr_html_().split())


def test_a_repeat_notices_a_change_in_any_column_of_y(tmp_path):
    ckdsl.parse("covariates rest ~ any").run(COVARIATES, y=DATA[NAMES], jobs=1).save(tmp_path / "run")
    with pytest.raises(ckdsl.DataError, match="y is not what the run used"):
        ckdsl.repeat(tmp_path / "run", COVARIATES, y=DATA[NAMES].assign(y2=-DATA.y2))


def test_the_picture_marks_each_selection(result):
    (ax,) = ckdsl.plots.responses(result).axes
    units, responses = (
        [tick.get_text() for tick in ticks] for ticks in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    marked = {(responses[int(x)], units[int(y)]) for line in ax.lines for x, y in line.get_xydata()}
    selections = {"any": result, **result.responses}
    assert marked == {(name, unit) for name, own in selections.items() for unit in own.selected}
    with pytest.raises(ckdsl.Error, match=r"result.responses\['y1'\]"):
        ckdsl.plots.effects(result)


@pytest.mark.rendered
def test_genotypes_have_each_response_at_each_width(tmp_path):
    calls = haplotypes(np.random.default_rng(0), 240, 80, founders=12, switch=0.15)
    path = as_plink(tmp_path / "g.bed", calls, 2)
    y = pd.DataFrame({"a": calls[:, 14] + NOISE[0], "b": calls[:, 14] - calls[:, 69] + NOISE[1]})
    text = (
        "covariates rest ~ markov(order = estimated, by = chr, states = 3)\ngroup window(pos, [20000, 4000])"
    )
    run = ckdsl.parse(text).run(path, y=y.mask(NOISE[2:].T > 1.5), seed=1, jobs=1)
    run.save(tmp_path / "run")
    for one in (run, ckdsl.load_result(tmp_path / "run")):
        assert {"1:12000-16000", "2:28000-32000"} <= set(one.loci.name)
        assert "2:28000-32000" in set(one.responses["b"].loci.name) - set(one.responses["a"].loci.name)
        assert one.resolutions[4000].responses["b"].selected == one.responses["b"].resolutions[4000].selected
    assert (tmp_path / "run" / "selection-by-response-4000.csv").exists()


def test_explain_check_and_calibrate_take_them_all():
    assert "y1, y2, y3. Each has a selection" in (program := model().compile(GAPPED)).explain()
    assert program.run(GAPPED, jobs=1).selected == ["x1", "x2", "x3"]
    check = model().check(DATA.assign(y2=NOISE[1] * np.exp(X[:, 0])), copies=39, seed=1, jobs=1)
    assert {finding["message"][:7] for finding in check.findings} == {"For y2:"}
    calibration = model().calibrate(GAPPED, scenarios=["linear"], replicates=2, seed=1, jobs=1)
    assert list(calibration.replicates.signals) == list(calibration.replicates.true) == [2, 2]
    assert "any of y1, y2, y3" in repr(calibration)


def test_knockoffs_under_any_say_which_rows_they_share():
    assert "only the rows that have them all. There are 180." in " ".join(
        model().compile(GAPPED, method="knockoffs").to_dict()["notes"]
    )
    apart = DATA.assign(y1=DATA.y1.mask(DATA.index < 120), y2=DATA.y2.mask(DATA.index >= 120))
    with pytest.raises(ckdsl.PlanError, match=r"There are only 0\. Use method = tests"):
        model().run(apart, method="knockoffs")
    assert model().run(apart, jobs=1).selected[:3] == ["x1", "x2", "x3"]


def test_what_cannot_be_shared_is_refused_by_name():
    with pytest.raises(ckdsl.PlanError, match=r"For the response 'y2': .* there are 6\."):
        model().run(DATA.assign(y2=DATA.y2.mask(DATA.index > 5)))
    visits = DATA.assign(subject=DATA.index // 4, y2=NOISE[1, :60].repeat(4))
    with pytest.raises(
        ckdsl.ModelError, match="'y2' is the same in all the rows of each 'subject', and 'y1' is not"
    ):
        model(more="rows clustered(subject)").run(visits)
    with pytest.raises(ckdsl.ModelError, match="A simulated study has one response"):
        ckdsl.parse("covariates x[1..4] ~ gaussian\nresponse [a, b]").simulate(50)
    with pytest.raises(ckdsl.ModelError, match="A summary has one response"):
        model().summarise(DATA)
    with pytest.raises(ckdsl.ModelError, match="no column 'y4'"):
        model("y[1..4]").run(DATA)

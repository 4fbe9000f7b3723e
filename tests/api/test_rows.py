"""`rows`, the kinds of response, and the screen for dependent rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import study_cases as cases
from samples import allowance, autoregressive, frame, with_signals
from scipy import stats

import ckdsl
from ckdsl.responses.ordering import natural_order

TESTS = "covariates rest ~ any\nselect method = tests, fdr = 0.2\n"


def run(lines, data, law="any"):
    text = TESTS.replace("any", law) + lines + "\nresponse y" * ("response" not in lines)
    return ckdsl.parse(text).run(data, seed=1, jobs=1)


def binary(data):
    return data.assign(y=1 * (data.y > 0.5))


STUDIES = {
    "intercepts": ("rows clustered(unit)", cases.clustered),
    "slopes": ("rows clustered(unit)", lambda seed: cases.clustered(seed, slopes=0.8)),
    "binary in clusters": ("rows clustered(unit)", lambda seed: binary(cases.clustered(seed, 0.8))),
    "series": ("rows series(when)", cases.series),
    "panel": ("rows series(step, by = who)", cases.panel),
    "weights": ("rows weighted(pweight)", cases.sampled),
    "unequal variance": ("", cases.unequal),
    "rare events": ("", cases.rare_events),
    "gaps": ("", cases.gappy),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_the_rate_holds_and_the_signals_are_found(study):
    lines, draw = STUDIES[study]
    selections = [set(run(lines, draw(seed)).selected) for seed in range(20)]
    shares = [len(selected - {"x1", "x2"}) / max(len(selected), 1) for selected in selections]
    assert np.mean(shares) <= 0.2 + 2 * stats.sem(shares)
    assert np.mean([len(selected & {"x1", "x2"}) / 2 for selected in selections]) > 0.7


@pytest.mark.parametrize("law", ["any", "gaussian"])
@pytest.mark.parametrize(
    ("draw", "untested", "kind", "advice"),
    [
        (cases.clustered, "unit", "clustered", "rows clustered(unit)"),
        (cases.series, "when", "serial", "rows series(when)"),
    ],
)
def test_dependent_rows_are_named_first_in_any_order_of_the_rows(draw, untested, kind, advice, law):
    data = draw(0).sample(frac=1, random_state=0)
    model = ckdsl.parse(f"covariates rest except {untested} ~ {law}\nresponse y")
    guarantee = model.run(data, seed=1).guarantee
    assert (guarantee["grade"], guarantee["contradicted"][0]) == ("contradicted", kind)
    assert advice in guarantee["caveats"][len(guarantee["approximations"])]
    assert model.check(data, seed=1, copies=19).findings[0]["kind"] == kind
    assert run(advice, data).guarantee["grade"] == "approximate"


@pytest.mark.parametrize("lines", ["", "given unit"])
def test_a_numeric_id_is_noticed_whether_tested_or_given(lines):
    assert run(lines, cases.clustered(1)).guarantee["contradicted"] == ["clustered"]


def test_a_label_above_the_declared_clusters_is_noticed():
    data = cases.clustered(2, clusters=200)
    region = pd.factorize(data.unit)[0] // 10
    data = data.assign(
        region=region * 37 % 101, y=data.y + np.random.default_rng(0).standard_normal(20)[region]
    )
    assert run("rows clustered(unit)", data).guarantee["contradicted"] == ["clustered"]
    assert run("rows clustered(unit, region)", data).guarantee["grade"] == "approximate"


@pytest.mark.usefixtures("no_effects")
def test_independent_rows_raise_no_alarm():
    alarms = np.zeros(3, int)
    for seed in range(90):
        rng = np.random.default_rng(seed)
        data = with_signals(rng, autoregressive(rng, 300, 5, 0.4), [1, 2])
        data = data.assign(age=rng.integers(20, 70, 300), plot=rng.integers(40, size=300))
        data = (data, binary(data), data.sort_values("y"))[seed % 3]
        alarms[seed % 3] += run("", data).guarantee["grade"] == "contradicted"
    assert alarms.max() <= allowance(30, 0.01)
    assert alarms.sum() <= allowance(90, 0.01)


def test_a_copy_of_the_response_is_named():
    rng = np.random.default_rng(3)
    values = rng.standard_normal((1_200, 4))
    y = rng.lognormal(size=1_200)
    assert "another scale: twin" in run("", frame(values, y=y, twin=np.log(y))).guarantee["caveats"][-1]


def test_an_empty_result_names_the_exact_dependences():
    rng = np.random.default_rng(4)
    values = rng.standard_normal((200, 4))
    data = frame(values, total=values[:, 0] + values[:, 1], y=values[:, 0] + rng.standard_normal(200))
    result = ckdsl.parse("covariates rest ~ any(linear)\nresponse y").run(data, seed=1)
    assert result.why_empty.startswith("x1, x2, total depend on one another exactly")


def test_products_steps_and_curves_are_allowed_for_and_named():
    rng = np.random.default_rng(5)
    values, noise = rng.standard_normal((600, 5)), rng.standard_normal(600)
    for law, hidden, named in (
        ("any", values[:, 0] * values[:, 1], "allow for interactions"),
        ("any", 3.0 * (values[:, 0] > 0.3), "steps"),
        ("any(linear)", values[:, 0] ** 2, "curves in x1"),
    ):
        data = frame(
            values, proxy=hidden + rng.standard_normal(600), y=values[:, :2].sum(axis=1) + hidden + noise
        )
        result = run("", data, law)
        assert result.table.p_value["proxy"] > 0.01
        assert {"x1", "x2"} <= set(result.selected)
        assert named in " ".join(result.guarantee["approximations"])


def test_a_declared_model_keeps_each_clusters_sums_and_is_exact():
    data = cases.clustered(6)
    model = ckdsl.parse(
        "covariates [x2, x[5..8]] ~ gaussian\nresponse y\nrows clustered(unit)\nselect copies = 10"
    )
    program = model.compile(data)
    copy = program.knockoffs(data, seed=1)
    assert np.allclose(copy.groupby(data.unit).sum(), data[list(copy)].groupby(data.unit).sum())
    assert not np.allclose(copy, data[list(copy)])
    assert "Each cluster of unit" in program.explain()
    result = model.run(data, seed=1)
    assert (result.guarantee["grade"], "x2" in result.selected) == ("exact", True)


def test_the_effect_of_a_clusters_column_has_the_clusters_uncertainty():
    data = cases.clustered(7, size=1)
    aware = run("rows clustered(unit)", data, "any(linear)").effects.set_index("name")
    mixed = sm.MixedLM(data.y, sm.add_constant(data.filter(like="x")), data.unit).fit()
    low, high = mixed.conf_int(1 - aware.attrs["level"]).loc["x1"]
    assert aware.low["x1"] < 1 < aware.high["x1"]
    assert (aware.high - aware.low)["x1"] == pytest.approx(high - low, rel=0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("covariates rest ~ gaussian\nrows series(when)", "no sound method for a series.*any"),
        ("covariates rest ~ gaussian\nrows weighted(x1)", "no sound method for weights"),
        ("covariates rest ~ any\nrows clustered(unit)\nselect method = both", "Use method = tests"),
        ("covariates rest ~ any\nrows clustered(few)", "3 clusters, too few.*given few"),
        ("covariates rest ~ any\nrows weighted(x1)", "column 'x1'.*negative weight"),
        ("covariates rest ~ any\nrows series(word)", "'b' is neither a number nor a date"),
        ("covariates rest ~ any\nrows series(holed)", "no time"),
        ("covariates rest ~ any\nrows clustered(unit)\nrows series(x1)", "already says how"),
        ("covariates [x1, few] ~ gaussian\nlabels few", "lists it under 'labels'"),
    ],
)
def test_what_has_no_sound_method_is_refused(text, message):
    data = cases.clustered(0)
    data = data.assign(few=data.unit % 3, word="b", holed=data.x2.where(data.x2 > -2))
    with pytest.raises(ckdsl.Error, match=message):
        ckdsl.parse(f"{text}\nresponse y").run(data)


def test_few_clusters_get_a_warning():
    assert "only 9 clusters" in run("rows clustered(unit)", cases.clustered(0, clusters=9)).warnings[0]


def responses():
    rng = np.random.default_rng(8)
    values = autoregressive(rng, 500, 12, 0.3)
    latent, people = 0.7 * (values[:, 0] - values[:, 4]), rng.lognormal(values[:, 8])
    start = 40 + 8 * values[:, 8] + 40 * rng.random(500)
    grades = np.array(["mild", "moderate", "severe"])[np.digitize(latent + rng.logistic(size=500), [-1, 1])]
    skewed = np.exp(latent + rng.standard_normal(500))
    return {
        "ordinal": frame(values, y=grades),
        "ordinal(levels = [c, a, b])": frame(
            values, y=pd.Series(grades).map({"mild": "c", "moderate": "a", "severe": "b"})
        ),
        "continuous(scale = log)": frame(values, y=skewed),
        "continuous(scale = ranks)": frame(values, y=skewed),
        "count(exposure = people)": frame(
            values, people=people, y=rng.poisson(people * np.exp(latent) * rng.gamma(3, size=500))
        ),
        "survival(event = e, entry = start)": frame(
            values, start=start, e=1 * (rng.random(500) < 0.8), y=start + rng.exponential(9 * np.exp(-latent))
        ),
    }


@pytest.mark.parametrize("law", ["any", "gaussian(chain)"])
@pytest.mark.parametrize("kind", responses())
def test_each_kind_of_response_finds_its_signals_with_their_directions(kind, law, tmp_path):
    model = ckdsl.parse(
        f"covariates x[1..12] ~ {law}\nresponse y ~ {kind}\nselect method = both"
        if law != "any"
        else f"{TESTS}response y ~ {kind}"
    )
    result = model.run(responses()[kind], seed=1, fdr=0.05, jobs=1)
    assert result.table.direction[["x1", "x5"]].tolist() == [1, -1]
    assert {"x1", "x5"} <= set(result.selected) - {"x9"} == set(result.selected)
    effects = result.effects.set_index("name").loc["x1"]
    low, high = (
        effects[["low", "high"]]
        if effects.scale == "difference"
        else np.log(effects[["low", "high"]].astype(float))
    )
    assert low < (0.5 if "ranks" in kind else 0.7) < high


def test_an_ordered_categorical_gives_the_order_and_unknown_names_do_not():
    data = responses()["ordinal(levels = [c, a, b])"]
    with pytest.raises(ckdsl.DataError, match=r"ordinal\(levels"):
        run("response y ~ ordinal", data)
    ordered = data.assign(y=pd.Categorical(data.y, ["c", "a", "b"], ordered=True))
    assert run("response y ~ ordinal", ordered).to_dict()["response"]["levels"] == ["c", "a", "b"]


@pytest.mark.parametrize(
    "order",
    [
        ["<2", "2", "4", "16", "32", ">32"],
        ["under 18", "18-29", "30-64", "65+"],
        ["Stage I", "Stage IIa", "Stage IIb", "Stage IV"],
        ["Strongly disagree", "Disagree", "Neutral", "Somewhat agree", "Agree"],
        ["poor", "fair", "good", "very good", "excellent"],
        ["Low", "Medium", "High"],
    ],
)
def test_the_order_of_names(order):
    assert natural_order(sorted(order, key=str.lower, reverse=True)) == order


@pytest.mark.parametrize("names", [["red", "green", "blue"], ["clinic 1", "clinic 2", "clinic 3"]])
def test_names_with_no_order(names):
    assert natural_order(names) is None


@pytest.mark.parametrize(
    "lines",
    ["covariates rest ~ any", "covariates x[1..3] ~ gaussian\ngiven batch", "covariates batch ~ independent"],
)
def test_labels_are_as_if_they_were_text(lines):
    rng = np.random.default_rng(9)
    batch = rng.integers(1, 13, 400)
    data = frame(
        rng.standard_normal((400, 3)),
        batch=batch,
        y=rng.standard_normal(13)[batch] + rng.standard_normal(400),
    )
    coded = ckdsl.parse(f"{lines}\nresponse y\nlabels batch").pvalues(data, seed=1)
    text = ckdsl.parse(f"{lines}\nresponse y").pvalues(data.astype({"batch": str}), seed=1)
    assert np.allclose(coded.p_value, text.p_value, rtol=1e-6, atol=0)


def test_normal_scores_allow_zeros_and_the_knockoffs_have_the_columns_own_values():
    rng = np.random.default_rng(10)
    latent = autoregressive(rng, 150, 40, 0.5)
    data = frame(
        np.exp(latent) * (latent > -0.7), y=latent[:, [3, 20]].sum(axis=1) + rng.standard_normal(150)
    )
    model = ckdsl.parse(
        "covariates rest ~ gaussian(precision = chain, scale = ranks)\nresponse y\nselect method = both"
    )
    result, copy = model.run(data, seed=1), model.compile(data).knockoffs(data, seed=1)
    assert (result.guarantee["grade"], {"x4", "x21"} <= set(result.selected)) == ("approximate", True)
    assert all(copy[name].isin(data[name]).all() for name in copy)


def test_calibrate_shows_what_shared_noise_does_and_keeps_the_share_of_events():
    data, options = (
        cases.clustered(11),
        {"scenarios": ["shared"], "explained": 0.3, "signals": 2, "seed": 1, "jobs": 1},
    )
    plain, aware = (
        ckdsl.parse(f"covariates x[1..8] ~ any(linear)\nresponse y\nselect method = tests\n{rows}").calibrate(
            data, replicates=25, **options
        )
        for rows in ("", "rows clustered(unit)")
    )
    assert plain.table.fdr.iloc[0] > 0.25 > aware.table.fdr.iloc[0] + 0.05
    assert plain.table.noticed.iloc[0] > 0.9
    few = ckdsl.parse(f"{TESTS}response y").calibrate(cases.rare_events(0), replicates=2, **options)
    assert few.to_dict()["response"] == "binary"
    assert "None: that takes at least 20 replicates" in str(few)

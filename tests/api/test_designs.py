"""Matched sets, surveys, proportions, and clusters that are one observation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame
from scipy import stats
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import ckdsl
from ckdsl.analysis.settings import Settings
from ckdsl.report import for_a_paper
from ckdsl.simulate import calibration

LINES = 'covariates like("x*") ~ any(effects = linear)\n'


def run(model, data, **options):
    return ckdsl.parse(model).run(data, seed=1, jobs=1, **options)


def effect_of(result):
    return result.effects.set_index("term").loc["x1"]


def paragraph(result):
    return for_a_paper.paragraph(result._record)


def matched(seed=0, sets=150, size=2, effect=1.0):
    rng, codes = np.random.default_rng(seed), np.arange(sets).repeat(size)
    values = rng.standard_normal((len(codes), 4)) + rng.standard_normal((sets, 4))[codes]
    risks = (effect * values[:, 0] + rng.gumbel(size=len(codes))).reshape(sets, size)
    return frame(values, y=1 * (risks == risks.max(axis=1, keepdims=True)).ravel(), pair=codes)


@pytest.mark.parametrize(
    "model",
    [
        LINES + "rows matched(pair)",
        LINES + "given pair\nlabels pair",
        LINES + "adjust pair\nlabels pair",
        'covariates like("x*") ~ gaussian\nrows matched(pair)',
    ],
)
def test_an_odds_ratio_in_pairs_is_that_of_conditional_logistic_regression(model):
    data = matched()
    truth = ConditionalLogit(data.y, data.filter(like="x"), groups=data.pair).fit(method="newton", disp=False)
    result = run(model + "\nresponse y", data)
    effect = effect_of(result)
    assert np.log(effect.estimate) == pytest.approx(truth.params["x1"], rel=1e-4)
    level = result.to_dict()["effects"]["level"]
    assert np.log([effect.low, effect.high]) == pytest.approx(truth.conf_int(1 - level).loc["x1"], rel=1e-3)
    assert "within the sets of pair" in paragraph(result)


def test_the_many_small_levels_of_a_tested_label_do_not_inflate_an_odds_ratio():
    data = matched(sets=400)
    truth = ConditionalLogit(data.y, data.filter(like="x"), groups=data.pair).fit(method="newton", disp=False)
    result = run(LINES + "response y", data.assign(x5=[f"set {k}" for k in data.pair]))
    assert np.log(effect_of(result).estimate) == pytest.approx(truth.params["x1"], abs=truth.bse["x1"])


def test_measurements_in_pairs_get_the_exact_test_of_least_squares():
    data = matched(sets=60)
    data["y"] = data.x1 + data.pair + np.random.default_rng(1).standard_normal(len(data))
    truth = sm.OLS(data.y, data.filter(like="x").join(pd.get_dummies(data.pair, dtype=float))).fit()
    table = ckdsl.parse(LINES + "response y\nrows matched(pair)").pvalues(data)
    assert table.attrs["guarantee"]["grade"] == "exact"
    np.testing.assert_allclose(table.p_value, truth.pvalues[table.index], rtol=1e-3)


def test_a_column_that_was_matched_on_is_untestable():
    data = matched().assign(x5=lambda data: data.pair % 7 * 1.5)
    with pytest.warns(ckdsl.StudyWarning, match="Untestable.*x5"):
        assert run(LINES + "response y\nrows matched(pair)", data).selected[0] == "x1"
    assert run(LINES + "response y\nrows matched(pair)", data.rename(columns={"x5": "age"})).left_out == []


def test_sets_that_each_have_one_outcome_are_refused_with_the_remedy():
    data = matched().assign(y=lambda data: data.pair % 2)
    with pytest.raises(ckdsl.DataError, match=r"rows clustered\(pair\)"):
        run(LINES + "response y\nrows matched(pair)", data)


def test_calibration_keeps_one_case_in_each_set():
    data, model = matched(sets=100, size=3), ckdsl.parse(LINES + "response y\nrows matched(pair)")
    trial = calibration.trial(model._bind(data, None, None), Settings.of(model._spec), 1, 0.5)
    for scenario in trial.scenarios:
        assert (np.bincount(data.pair, trial.planted(scenario, 0)[0].values) == 1).all()
    assert model.calibrate(data, replicates=3, scenarios="shared", seed=1, jobs=1).table.power.min() > 0.5


def proportions(seed=0):
    rng = np.random.default_rng(seed)
    values, trials = rng.standard_normal((90, 3)), rng.integers(0, 30, 90)
    dead = rng.binomial(trials, expit(0.7 * values[:, 0] - 0.5))
    return frame(values, dead=dead, alive=trials - dead, n=trials, share=dead / np.maximum(trials, 1))


@pytest.mark.parametrize(
    "response", ["dead ~ binomial(trials = n)", "dead ~ binomial(failures = alive)", "share ~ binomial(n)"]
)
def test_proportions_have_the_odds_ratio_of_logistic_regression(response):
    data = proportions()
    some = data[data.n > 0]
    truth = sm.GLM(
        some[["dead", "alive"]], sm.add_constant(some.filter(like="x")), sm.families.Binomial()
    ).fit()
    result = run(f"{LINES}response {response}", data)
    assert np.log(effect_of(result).estimate) == pytest.approx(truth.params["x1"], rel=1e-4)
    assert f"{data.dead.sum():,} in {data.n.sum():,} trials" in " ".join(str(result).split())


def test_more_successes_than_trials_are_refused_at_their_row():
    with pytest.raises(ckdsl.DataError, match=r"is more than the row's trials.*failures"):
        run(LINES + "response dead ~ binomial(trials = alive)", proportions())


def test_levels_that_have_an_order_are_listed_in_it_against_the_lowest():
    data = proportions()
    data["x4"] = pd.cut(
        data.pop("x1"), [-9, -0.8, 0.5, 1, 9], labels=["0-9", "10-19", "20-119", "120+"]
    ).astype(str)
    terms = run(LINES + "response dead ~ binomial(n)", data).effects.query("name == 'x4'").term
    assert terms.tolist() == ["10-19 vs 0-9", "20-119 vs 0-9", "120+ vs 0-9"]


def test_gaps_that_columns_share_and_that_hold_no_event_are_no_dependence_and_no_separation():
    data = matched(sets=300).drop(columns="pair")
    data.loc[data.index[data.y == 0][:12], ["x1", "x2"]] = np.nan
    present = data.dropna()
    truth = sm.Logit(present.y, sm.add_constant(present.filter(like="x"))).fit(disp=False)
    result = run(LINES + "response y", data)
    assert np.log(effect_of(result).estimate) == pytest.approx(truth.params["x1"], rel=1e-3)
    assert "exact" not in " ".join(result.to_dict()["notes"])


def test_a_cause_of_death_and_a_file_sorted_by_the_event_contradict_nothing():
    rng = np.random.default_rng(0)
    values, times, ends = rng.standard_normal((600, 3)), rng.exponential(size=600), rng.exponential(size=600)
    data = frame(values, y=np.minimum(times, ends), died=1 * (times < ends)).sort_values("died")
    data["cause"] = np.where(data.died, rng.choice(list("abcdefghij"), 600), None)
    assert run(LINES + "response y ~ survival(died)", data).guarantee["contradicted"] == []


def test_a_treatment_within_pairs_is_seldom_taken_for_changing_hazards():
    model, alarms = ckdsl.parse(LINES + "response y ~ survival(died)\nrows matched(pair)"), 0
    for seed in range(30):
        rng, treated = np.random.default_rng(seed), np.arange(120) % 2
        data = frame(1.0 * treated[:, None], y=rng.exponential(1 + treated), died=1, pair=np.arange(120) // 2)
        alarms += "not proportional" in str(model.pvalues(data, jobs=1).attrs["guarantee"]["caveats"])
    assert alarms <= stats.binom.ppf(0.999, 30, 0.01)


def survey():
    rng, psu = np.random.default_rng(0), np.arange(24).repeat(20)
    values = rng.standard_normal((480, 3)) + rng.standard_normal((24, 3))[psu]
    y = values[:, 0] + rng.standard_normal(24)[psu] + rng.standard_normal(480)
    return frame(values, y=y, stratum=psu // 2, psu=psu % 2, unit=psu, w=rng.uniform(1, 3, 480))


@pytest.mark.parametrize("rows", ["clustered(psu, within = stratum)", "clustered(stratum, psu)"])
def test_codes_that_start_afresh_in_each_stratum_are_distinct_clusters(rows):
    common, data = LINES + "response y\nrows weighted(w)\n", survey()
    spelt_out = run(common + "rows clustered(unit)\ngiven stratum\nlabels stratum", data)
    result = run(common + f"rows {rows}", data)
    pd.testing.assert_series_equal(result.table.p_value, spelt_out.table.p_value)
    assert "by psu, within the strata of stratum" in paragraph(result)


def subjects(seed=0, effect=0.0, sizes=(1, 9)):
    """Samples whose subjects differ much, and have a diagnosis each."""
    rng = np.random.default_rng(seed)
    who = np.arange(70).repeat(rng.integers(*sizes, 70))
    own = rng.standard_normal((70, 8))
    ill = effect * own[:, 0] + rng.standard_normal(70) > 0
    values = own[who] + 0.5 * rng.standard_normal((len(who), 8))
    return frame(values, y=1 * ill[who], who=who, visit=pd.Series(who).groupby(who).cumcount())


@pytest.mark.parametrize("law", ["any", "gaussian"])
def test_a_diagnosis_of_the_subjects_is_tested_on_their_means(law):
    data, model = subjects(effect=1.5, sizes=(4, 5)), f'response y\ncovariates like("x*") ~ {law}\n'
    on_means = run(model + "select method = tests", data.groupby("who").mean())
    result = run(model + "select method = tests\nrows clustered(who)", data.sample(frac=1, random_state=0))
    np.testing.assert_allclose(result.table.p_value, on_means.table.p_value, rtol=0.02)
    assert effect_of(result).estimate == pytest.approx(effect_of(on_means).estimate)
    assert "The rows of each who were averaged" in paragraph(result)


@pytest.mark.parametrize("rows", ["clustered(who)", "series(visit, by = who)"])
def test_shuffled_diagnoses_give_uniform_p_values(rows):
    model = ckdsl.parse(f'response y\ncovariates like("x*") ~ any\nrows {rows}')
    p_values = np.concatenate([model.pvalues(subjects(seed), jobs=1).p_value for seed in range(12)])
    assert np.count_nonzero(p_values <= 0.1) <= stats.binom.ppf(0.999, len(p_values), 0.1)
    assert np.mean(p_values <= 0.5) > 0.3


def test_a_gap_in_a_label_of_two_levels_has_no_part_in_a_subjects_share():
    data, model = subjects(effect=1.5, sizes=(4, 5)), LINES + "response y\nrows clustered(who)"
    positive = (1.0 * (data.x1 > 0)).mask(np.arange(len(data)) % 5 == 0)
    as_words, as_numbers = data.assign(x1=positive.map({0: "no", 1: "yes"})), data.assign(x1=positive)
    np.testing.assert_allclose(run(model, as_words).table.p_value, run(model, as_numbers).table.p_value)


def test_a_compiled_program_and_a_passed_response_pool_the_clusters_too():
    data = subjects(effect=1.5)
    model = ckdsl.parse('covariates like("x*") ~ gaussian\nrows clustered(who)\nresponse y')
    expected = model.run(data, seed=1, jobs=1)
    assert expected.to_dict()["rows"] == 70
    for result in (
        model.compile(data).run(data, seed=1, jobs=1),
        model.run(data.drop(columns="y"), y=data.y, seed=1, jobs=1),
    ):
        pd.testing.assert_frame_equal(result.table, expected.table)


def test_repeated_measurements_of_the_same_covariates_are_averaged_under_a_declared_model():
    rng, line = np.random.default_rng(0), np.arange(80).repeat(3)
    values = rng.standard_normal((80, 6))[line]
    data = frame(values, y=values[:, 0] + rng.standard_normal(80)[line] + rng.standard_normal(240), line=line)
    model = 'response y\ncovariates like("x*") ~ gaussian\n'
    result, on_means = run(model + "rows clustered(line)", data), run(model, data.groupby("line").mean())
    assert "x1" in result.selected
    np.testing.assert_allclose(result.table.p_value, on_means.table.p_value, rtol=1e-6)

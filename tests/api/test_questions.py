"""A treatment and its modifiers, what differs, and counts as shares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame
from scipy import stats

import ckdsl
from ckdsl.report import html

MARGINAL = 'covariates like("x*") ~ any\nresponse y\nselect question = marginal\n'
MODIFIERS = 'covariates like("x*") ~ any\nresponse y\ntreatment arm\nselect question = modifiers\n'


def run(model, data, **options):
    return ckdsl.parse(model).run(data, seed=1, jobs=1, **options)


def classes(rows=40, columns=6, differing=2, shift=2.0, seed=0):
    values, case = np.random.default_rng(seed).standard_normal((rows, columns)), np.arange(rows) % 2
    values[:, :differing] += shift * case[:, None]
    return frame(values, y=np.array(["control", "case"])[case], pair=np.arange(rows) // 2)


def test_a_few_columns_get_t_tests_and_differences_towards_the_cases():
    data = classes()
    cases, controls = (data[data.y == level].filter(like="x") for level in ("case", "control"))
    result, paired = run(MARGINAL, data), run(MARGINAL + "rows matched(pair)", data)
    np.testing.assert_allclose(result.table.p_value, stats.ttest_ind(cases, controls).pvalue, rtol=0.01)
    np.testing.assert_allclose(paired.table.p_value, stats.ttest_rel(cases, controls).pvalue, rtol=0.01)
    interval = stats.ttest_ind(cases.x1, controls.x1).confidence_interval(result.effects.attrs["level"])
    effect = result.effects.set_index("name").loc["x1"]
    assert [effect.low, effect.high] == pytest.approx(list(interval))
    assert "weaker claim" in " ".join(str(result).split())


def test_each_column_is_fitted_on_its_own_rows_beside_what_is_given():
    data = classes(36).assign(age=np.linspace(20, 70, 36), site=list("abc") * 12)
    data["x1"] = (data.x1 + data.age / 10).mask(np.arange(36) % 7 == 0)
    design = pd.get_dummies(data[["age", "site", "y"]], drop_first=True, dtype=float)
    truth = sm.OLS(data.x1, sm.add_constant(design), missing="drop").fit()
    result = run(MARGINAL + "given [age, site]", data)
    assert result.table.difference["x1"] == pytest.approx(-truth.params["y_control"])


def test_three_rows_a_class_borrow_their_variance_from_the_other_columns():
    data = classes(rows=6, columns=400, differing=10, shift=6)
    assert set(run(MARGINAL, data).selected) >= {f"x{j}" for j in range(1, 11)}
    plain = stats.ttest_ind(data[::2].filter(like="x"), data[1::2].filter(like="x")).pvalue
    assert (stats.false_discovery_control(plain)[:10] <= 0.1).sum() < 10


@pytest.mark.parametrize("columns", ["skewed", "rare", "unequal"])
def test_the_far_tail_holds_with_a_rare_class(columns):
    rng, rare, size = np.random.default_rng(0), np.arange(110) < 10, (110, 3_000)
    values = {
        "skewed": rng.lognormal(0, 1.2, size) - 2,
        "rare": 1.0 * (rng.random(size) < 0.03),
        "unequal": rng.standard_normal(size) * (1 + 2 * (np.arange(110) < 20))[:, None],
    }[columns]
    data = frame(values, y=1 * rare, site=np.arange(110) < 20)
    p_values = run(MARGINAL + "given site" * (columns == "unequal"), data).table.p_value
    assert np.count_nonzero(p_values < 0.002) <= stats.binom.ppf(0.999, 3_000, 0.002)


def test_skewed_amounts_with_zeros_get_fold_changes():
    data = classes(rows=200, columns=60)
    names = data.filter(like="x").columns
    data[names] = (1e5 * 2 ** (1.5 * data[names])).where(data[names] > -2, 0)
    effect = run(MARGINAL, data).effects.set_index("name").loc["x1"]
    assert effect.term == "x1: log2"
    assert effect.low < 3 < effect.high


def test_a_conditional_run_points_to_the_marginal_question_which_takes_its_model(tmp_path):
    data, path = classes(rows=60, columns=80, differing=12, shift=3), tmp_path / "data.csv"
    data.drop(columns="pair").to_csv(path, index=False)
    model = ckdsl.parse(
        "response y\ncovariates rest ~ gaussian(precision = tree)\ngroup correlated(0.3)\ngiven components(2)"
    )
    assert "question = marginal" in " ".join(str(model.run(path, seed=1, jobs=1, method="tests")).split())
    result = model.run(path, question="marginal")
    assert set(result.selected) >= {f"x{j}" for j in range(1, 13)}
    result.save(tmp_path / "run")
    assert 'id="plot-volcano"' in (tmp_path / "run" / "report.html").read_text()
    repeated = ckdsl.repeat(tmp_path / "run")
    assert (repeated.question, repeated.selected) == ("marginal", result.selected)


def test_knockoffs_are_refused_for_another_question():
    with pytest.raises(ckdsl.ModelError, match="only the conditional question"):
        ckdsl.parse(MARGINAL + "select copies = 2")
    with pytest.raises(ckdsl.Error, match="only the conditional question"):
        run(MARGINAL, classes(), method="both")
    with pytest.raises(ckdsl.ModelError, match="treatment COLUMN"):
        run(MARGINAL, classes(), question="modifiers")


def test_shares_do_not_depend_on_the_order_of_the_file():
    rng = np.random.default_rng(0)
    data = frame(rng.poisson(rng.lognormal(2, 1, (50, 8))), y=np.arange(50) % 2)
    model = MARGINAL.replace("any", "any(scale = shares)")
    before, after = (run(model, table).table.p_value for table in (data, data.iloc[::-1, ::-1]))
    pd.testing.assert_series_equal(after[before.index], before)


@pytest.mark.parametrize("law", ["any(scale = shares)", "gaussian(scale = shares)"])
@pytest.mark.parametrize("question", ["conditional", "marginal"])
def test_a_difference_in_depth_is_no_difference_in_shares(law, question):
    rng, deep = np.random.default_rng(0), np.arange(300) % 2
    amounts = np.exp(np.r_[0, np.linspace(-5, 3, 19)] + 0.5 * rng.standard_normal((300, 20)))
    amounts[:, 0] *= 1 + deep
    counts = rng.poisson(amounts / amounts.sum(axis=1, keepdims=True) * (1_000 * 4**deep)[:, None])
    result = run(
        f'covariates like("x*") ~ {law}\nresponse y', frame(counts, y=deep), question=question, method="tests"
    )
    assert result.selected[0] == "x1"
    assert len(result.selected) <= 3


def test_a_negative_count_is_refused_at_its_cell():
    with pytest.raises(ckdsl.DataError, match="is negative, and scale = shares"):
        run(MARGINAL.replace("any", "any(scale = shares)"), classes())


def trial(rows=600, seed=0, arms=("placebo", "drug"), change=1.0, steered=0.0):
    """x1 and the label x5 change the last arm's effect. x2 and x3 only shape the prognosis."""
    rng = np.random.default_rng(seed)
    values, sex = rng.standard_normal((rows, 4)), rng.integers(2, size=rows)
    draws = stats.norm.cdf((steered * values[:, 1] + rng.standard_normal(rows)) / np.hypot(1, steered))
    arm = (draws * len(arms)).astype(int)
    effect = (arm == len(arms) - 1) * (0.5 + change * (values[:, 0] + 2 * (sex - 0.5)))
    y = effect + values[:, 1] ** 2 + values[:, 1] * values[:, 2] + rng.standard_normal(rows)
    return frame(values, x5=np.array(["F", "M"])[sex], arm=np.array(arms)[arm], y=y)


@pytest.mark.parametrize("arms", [("placebo", "drug"), ("placebo", "a low dose", "high dose")])
def test_modifiers_are_found_with_the_effect_along_each(arms):
    result = run(MODIFIERS, trial(arms=arms))
    assert {"x1", "x5"} <= set(result.selected) and len(result.selected) <= 3
    effects, against = result.effects.set_index("term"), f"{arms[-1]} vs placebo"
    for term, truth in {
        f"x1: {against}, slope": 1,
        f"x5: {against}, at F": -0.5,
        f"x5: {against}, at M": 1.5,
    }.items():
        assert effects.low[term] < truth < effects.high[term]
    assert "measured as a difference" in " ".join(str(result).split())
    assert "along each modifier" in html.page(result._record)


@pytest.mark.parametrize("question", ["conditional", "marginal", "modifiers"])
def test_the_overall_effect_is_reported_under_every_question(question):
    data = trial(change=0)
    result = run(MODIFIERS, data, question=question, fdr=1e-200)
    difference = data.groupby("arm").y.mean()
    assert "arm" not in result.table.index
    assert result.effects.iloc[0][["name", "term"]].tolist() == ["arm", "drug vs placebo"]
    assert result.effects.estimate[0] == pytest.approx(difference["drug"] - difference["placebo"])
    assert "arm drug vs placebo" in " ".join(str(result).split())


def test_a_treatment_that_follows_the_prognosis_gives_no_false_modifiers():
    tables = [
        ckdsl.parse(MODIFIERS).pvalues(trial(seed=seed, change=0, steered=1), jobs=1) for seed in range(8)
    ]
    assert all(
        "centred on that prediction" in " ".join(table.attrs["guarantee"]["caveats"]) for table in tables
    )
    assert sum(table.p_value["x2"] < 0.02 for table in tables) <= stats.binom.ppf(0.999, 8, 0.02)


def test_a_row_with_no_arm_and_a_dose_are_refused():
    data = trial(rows=100)
    with pytest.raises(ckdsl.DataError, match="rows where arm != NA"):
        run(MODIFIERS, data.assign(arm=data.arm.mask(data.index == 3)))
    with pytest.raises(ckdsl.ModelError, match="given arm"):
        run(MODIFIERS, data.assign(arm=np.arange(100)))


@pytest.mark.parametrize("model", [MARGINAL + "treatment arm", MODIFIERS])
def test_calibration_plants_what_the_question_asks(model):
    table = (
        ckdsl.parse(model).calibrate(trial(rows=300), replicates=4, scenarios="linear", seed=1, jobs=1).table
    )
    assert table.power.min() > 0.7
    assert table.fdr.max() < 0.3

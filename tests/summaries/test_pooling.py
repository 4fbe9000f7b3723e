"""A run from sums against the same run on the pooled rows, and against least squares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from summaries.site_cases import CURVED, GAUSSIAN, LINEAR, NUMBERS, pooled, site_tables, summaries

import ckdsl
from ckdsl.analysis import driver
from ckdsl.design.splines import spline
from ckdsl.procedures.response.procedure import ResponseProcedure
from ckdsl.procedures.response.tests import ExactTests
from ckdsl.study.binding import Inputs
from ckdsl.summaries import reading
from ckdsl.summaries.between import chance_of_one_covariance

TABLES = site_tables()
FORMULA = f"y ~ {' + '.join(NUMBERS)} + ward + smokes + age"
GROUPS = "group first = [x1, x2]\ngroup habits = [ward, smokes]\n"


def assert_same_effects(ours, theirs):
    pd.testing.assert_frame_equal(ours.effects, theirs.effects, rtol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        LINEAR,
        LINEAR + GROUPS,
        GAUSSIAN,
        GAUSSIAN + "group blocks(2)",
        GAUSSIAN + "group correlated(0.4)\nadjust ward",
    ],
)
def test_the_tests_and_effects_are_those_of_the_pooled_rows(text):
    model, sums = summaries(text, TABLES)
    ours, theirs = (model.run(data, method="tests", seed=1) for data in (sums, pooled(TABLES)))
    assert ours.selected == theirs.selected and ours.selected
    assert ours.guarantee["grade"] == theirs.guarantee["grade"]
    pd.testing.assert_frame_equal(ours.table, theirs.table, rtol=1e-6, atol=0)
    assert_same_effects(ours, theirs)


@pytest.mark.parametrize("residual", ["lasso", "marginal"])
@pytest.mark.parametrize("kind", ["binary", "count"])
def test_gaussian_covariates_take_other_responses(kind, residual):
    made = {"binary": lambda y: np.where(y > y.median(), "ill", "well"), "count": lambda y: y.clip(0).round()}
    tables = [table.assign(y=made[kind](table.y)) for table in TABLES]
    model, sums = summaries(GAUSSIAN.replace("response y", f"response y ~ {kind}"), tables)
    ours, theirs = (model.pvalues(data, residual=residual) for data in (sums, pooled(tables)))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=0)
    result = model.run(sums, seed=1)
    assert set(result.effects["scale"]) == {"difference"} and "ratio of" not in result.summary()


def test_with_the_same_knots_curves_have_the_tests_of_the_pooled_rows():
    tables = [table.assign(y=table.y + 0.2 * table.x5**2) for table in site_tables(seed=1)]
    model, sums = summaries(CURVED + GROUPS, tables)
    knots = {column.name: column.knots for column in sums[0].columns}
    study = driver.bind(model._spec, Inputs(pooled(tables))).study
    named = zip(study.layout.columns.covariates, study.variables, strict=True)
    procedure = ResponseProcedure(
        replace(
            study,
            variables=tuple(replace(variable, knots=knots[name]) for name, variable in named),
            allowed_for={name: replace(each, knots=knots[name]) for name, each in study.allowed_for.items()},
        )
    )
    tests = ExactTests(procedure.basis(procedure.plan_tests()), study.layout.units.of)
    result = model.run(sums)
    assert result.table["p_value"].to_numpy() == pytest.approx(
        tests.test(study.response().response).p_values, rel=1e-6, abs=0
    )
    assert result.guarantee["grade"] == "exact" and result.effects.attrs["curved"] == ["x5"]


def test_each_site_s_effect_is_its_own_least_squares():
    model, sums = summaries(LINEAR, TABLES)
    effects = model.run(sums).site_effects.set_index(["site", "term"])
    fits = [smf.ols(FORMULA, table).fit() for table in TABLES]
    for number, fit in enumerate(fits, 1):
        for term, name in (("x1", "x1"), ("north vs east", "ward[T.north]")):
            ours = effects.loc[(f"site {number}", term), ["estimate", "low", "high"]].tolist()
            assert ours == pytest.approx([fit.params[name], *fit.conf_int().loc[name]])
    slopes, weights = np.array([(fit.params["x1"], fit.bse["x1"] ** -2) for fit in fits]).T
    q = weights @ (slopes - np.average(slopes, weights=weights)) ** 2
    assert effects.loc[("site 1", "x1"), "heterogeneity"] == pytest.approx(stats.chi2.sf(q, 2))


def test_a_site_s_slope_of_a_curve_is_that_of_its_own_rows():
    tables = [table.assign(y=table.y + 0.5 * table.x1**2) for table in TABLES]
    model, sums = summaries("response y\ncovariates x1 ~ any", tables)
    slopes = model.run(sums).site_effects["estimate"]
    assert slopes.tolist() == pytest.approx([np.polyfit(table.x1, table.y, 1)[0] for table in tables])


def test_a_site_may_lack_a_level_and_have_its_own_given_ones():
    tables = [TABLES[0], TABLES[1][TABLES[1].ward != "east"], TABLES[2].assign(smokes=0)]
    model, sums = summaries(LINEAR, tables)
    result, fit = model.run(sums), smf.ols(f"{FORMULA} + site", pooled(tables)).fit()
    assert result.table.loc[["x3", "smokes"], "p_value"].tolist() == pytest.approx(
        fit.pvalues[["x3", "smokes"]]
    )
    assert set(result.site_effects.query("name == 'ward'")["site"]) == {"site 1", "site 3"}


def test_only_complete_rows_are_summed():
    tables = [
        table.assign(x1=table.x1.mask(table.index % 9 == 0), ward=table.ward.mask(table.index == 5))
        for table in TABLES
    ]
    with pytest.warns(ckdsl.StudyWarning, match=r"Only complete rows.* x1 \(11\.\d%\)"):
        model, sums = summaries(LINEAR, tables)
    result, fit = model.run(sums), smf.ols(f"{FORMULA} + site", pooled(tables).dropna()).fit()
    assert result.table.loc[NUMBERS, "p_value"].tolist() == pytest.approx(
        fit.pvalues[NUMBERS].tolist(), rel=1e-4
    )
    assert any("complete rows" in text for text in result.guarantee["conditions"])


@pytest.mark.parametrize("text", [LINEAR, CURVED, GAUSSIAN])
def test_neither_the_units_nor_the_sites_order_matter(text):
    model, sums = summaries(text, TABLES)
    tables = [table.assign(x2=table.x2 * 1e200, x4=table.x4 + 1e6, y=table.y * 1e-160) for table in TABLES]
    rescaled = summaries(text, tables)[1]
    assert model.pvalues(rescaled[::-1])["p_value"].to_numpy() == pytest.approx(
        model.pvalues(sums)["p_value"].to_numpy(), rel=1e-5, abs=0
    )


def test_log_normal_columns_and_a_declared_graph_are_summed_as_their_logarithms():
    tables = [table.assign(**np.exp(table[NUMBERS])) for table in TABLES]
    model, sums = summaries(GAUSSIAN.replace("gaussian", "lognormal(precision = banded(1))"), tables)
    result = model.run(sums, method="tests")
    theirs = ckdsl.parse(GAUSSIAN).run(pooled(TABLES), method="tests")
    assert result.table["p_value"].tolist() == pytest.approx(
        theirs.table["p_value"].tolist(), rel=1e-6, abs=0
    )
    assert result.effects["term"][0] == "x1: log(x)" and "taken as complete" in result.summary(details=True)


def test_a_covariance_gives_the_tests_of_its_rows_and_is_never_exact():
    table = TABLES[0][[*NUMBERS, "age", "y"]]
    model = ckdsl.parse("response y\ngiven age\ncovariates rest ~ any(effects = linear)")
    fit = smf.ols(f"y ~ {' + '.join(NUMBERS)} + age", table).fit()
    triangle = table.corr().where(np.tri(8, dtype=bool)).iloc[::-1].reset_index()
    for matrix in (triangle, table.cov()):
        result = model.run(ckdsl.Summary.from_covariance(matrix, rows=len(table)))
        assert result.table["p_value"].tolist() == pytest.approx(
            fit.pvalues[NUMBERS].tolist(), rel=1e-4, abs=0
        )
        assert result.guarantee["grade"] == "approximate"
        assert "reference panel's correlations void" in " ".join(result.guarantee["conditions"])
    assert result.effects.set_index("term")["estimate"]["x1"] == pytest.approx(fit.params["x1"])


def test_a_site_s_findings_reach_the_grade():
    tables = [*TABLES[:2], TABLES[2].assign(y=TABLES[2].y + TABLES[2].x2 * TABLES[2].x5)]
    with pytest.warns(ckdsl.StudyWarning, match="interactions"):
        model, sums = summaries(CURVED, tables)
    result = model.run(sums)
    assert "interaction" in result.guarantee["contradicted"] and "rows of site 3" in result.summary()
    model, sums = summaries(GAUSSIAN, [TABLES[0], TABLES[1].assign(x2=np.exp(TABLES[1].x2))])
    assert {"normal", "site_covariance"} <= set(model.run(sums, seed=1).guarantee["contradicted"])


def test_under_an_interaction_a_null_s_bends_are_not_tested():
    rng = np.random.default_rng(0)
    a, b, noise, error = rng.standard_normal((4, 1_500))
    table = pd.DataFrame({"a": a, "b": b, "null": a + b + noise / 2, "y": a + b + a * b + error})
    model = ckdsl.parse("response y\ncovariates rest ~ any")
    summary = model.summarise(table)
    assert model.run(replace(summary, checks=None)).table["p_value"]["null"] < 1e-10
    result = model.run(summary)
    curves = [spline(table[column.name].to_numpy(), knots=column.knots) for column in summary.columns[:2]]
    others = pd.DataFrame(np.hstack(curves)).add_prefix("f")
    fit = smf.ols(f"y ~ null + {' + '.join(others)}", table.join(others)).fit()
    assert result.table["p_value"]["null"] == pytest.approx(fit.pvalues["null"])
    assert result.selected == ["a", "b"] and "curves of null stand out" in result.summary(details=True)


def two_sites(rng, slopes, noises):
    """The null follows x at one site, and runs against it at the other."""
    tables = []
    for sign, slope, noise in zip((1, -1), slopes, noises, strict=True):
        x, own, error = rng.standard_normal((3, 300))
        tables.append(pd.DataFrame({"x": x, "null": sign * x + noise * own, "y": slope * x + noise * error}))
    return summaries("response y\ncovariates rest ~ any(effects = linear)", tables), tables


def test_an_effect_that_differs_between_sites_is_not_passed_to_a_null():
    (model, sums), tables = two_sites(np.random.default_rng(0), (1.5, 0.5), (1, 1))
    rows = pooled([table.assign(site=number) for number, table in enumerate(tables)])
    assert smf.ols("y ~ x + null + site", rows).fit().pvalues["null"] < 1e-6
    result = model.run(sums)
    assert result.table["p_value"]["null"] == pytest.approx(
        smf.ols("y ~ x * site + null", rows).fit().pvalues["null"]
    )
    assert result.selected == ["x"] and "effects of x differ" in result.guarantee["approximations"][0]


def test_sites_with_unequal_noise_are_weighted():
    (model, sums), tables = two_sites(np.random.default_rng(0), (1, 1), (1, 4))
    weights = [1 / smf.ols("y ~ x + null", table).fit().scale for table in tables]
    rows = pooled([table.assign(site=number) for number, table in enumerate(tables)])
    fit, result = smf.wls("y ~ x + null + site", rows, weights=np.repeat(weights, 300)).fit(), model.run(sums)
    assert result.table["p_value"].tolist() == pytest.approx(
        fit.pvalues[["x", "null"]].tolist(), rel=1e-4, abs=0
    )
    assert result.guarantee["grade"] == "approximate"


def test_equal_covariances_have_a_uniform_p_value_with_three_rows_a_column():
    rng, freedoms = np.random.default_rng(0), np.array([30.0, 45, 200])
    chances = [
        chance_of_one_covariance([(z := rng.standard_normal((int(n), 10))).T @ z for n in freedoms], freedoms)
        for _ in range(1_000)
    ]
    assert stats.kstest(chances, "uniform").pvalue > 0.001


def test_a_null_beats_its_knockoff_half_the_time_whatever_the_response():
    rng, model, wins = np.random.default_rng(0), ckdsl.parse("response y\ncovariates rest ~ gaussian"), []
    for seed in range(40):
        z = rng.standard_normal((60, 12))
        table = pd.DataFrame(z + 0.7 * z[:, :1], columns=list("abcdefghijkl"))
        table["y"] = np.exp(table.a) + table.a * table.b + 0.1 * rng.standard_normal(60)
        summary = ckdsl.Summary.from_covariance(table.cov(), rows=60)
        wins += list(
            model.run(summary, method="knockoffs", statistic="ridge", copies=1, seed=seed).table.W[2:] > 0
        )
    assert abs(np.mean(wins) - 0.5) < 3.3 * 0.5 / np.sqrt(len(wins))


@pytest.mark.parametrize("text", [LINEAR, GAUSSIAN])
def test_a_parquet_file_in_batches_has_the_sums_of_the_whole(text, tmp_path, monkeypatch):
    table = site_tables([4_000])[0].sort_values("ward", ignore_index=True)
    table.loc[::50, "x2"], table.loc[::70, "y"], table.loc[3_990:, "site"] = np.nan, np.nan, "annexe"
    table.to_parquet(path := tmp_path / "rows.parquet")
    model = ckdsl.parse(text)
    whole = model.summarise(path)
    monkeypatch.setattr(reading, "_BATCH_CELLS", 8_000)
    monkeypatch.setattr(reading, "_SAMPLED_ROWS", 500)
    batched = model.summarise(path)
    assert batched.checks.rows <= 500 < batched.rows == whole.rows and batched.columns == whole.columns
    for name in ("means", "deviations", "correlations"):
        assert getattr(batched, name) == pytest.approx(getattr(whole, name), abs=1e-10)
    table.loc[3_333, "x1"] = np.inf
    table.to_parquet(path)
    with pytest.raises(ckdsl.DataError, match=r"rows\.parquet, row 3334, column 'x1'"):
        model.summarise(path)


def test_sites_that_count_other_alleles_pool_and_have_loci(tmp_path):
    rng, tables = np.random.default_rng(0), []
    for number, frequency in enumerate((0.4, 0.6)):
        calls = rng.binomial(2, frequency, (6, 200))
        ids = [f"p{number}_{i}" for i in range(200)]
        lines = [
            "##fileformat=VCFv4.2",
            '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
            "##contig=<ID=1>",
        ]
        lines.append(
            "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids])
        )
        for j, row in enumerate(calls):
            cells = np.array(["0/0", "0/1", "1/1"])[row]
            lines.append("\t".join(["1", str(100 * j + 10), f"rs{j}", "A", "G", ".", ".", ".", "GT", *cells]))
        (path := tmp_path / f"{number}.vcf").write_text("\n".join(lines) + "\n")
        tables.append([path, pd.DataFrame({"IID": ids, "y": calls[1] + rng.standard_normal(200)})])
    text = 'id IID\nresponse y\ncovariates like("rs*") ~ any\ngroup window(pos, 300)'
    model, sums = summaries(text, tables)
    result = model.run(sums)
    assert result.site_effects.query("term == 'rs1: allele G'")["estimate"].tolist() == pytest.approx(
        [1, 1], abs=0.3
    )
    assert result.loci["credible"][0] == ["rs1"]
    linear = ckdsl.parse(text.replace("any", "any(effects = linear)"))
    with pytest.raises(ckdsl.DataError, match="other allele"):
        linear.run([linear.summarise(data) for data in tables])

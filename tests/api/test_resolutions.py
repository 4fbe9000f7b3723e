"""Nested windows, their credible sets, and the settings of mlr for lone and recessive loci."""

import json

import numpy as np
import pandas as pd
import pytest
from samples import as_plink, frame, haplotypes

import ckdsl
from ckdsl.inference.selection import select
from ckdsl.language.spec import SelectOptions

MODEL = "covariates rest ~ markov(order = estimated, by = chr, states = 3)\ngroup window(pos, {})\nselect {}"
SETTINGS = "statistic = mlr(min_w = 0.5), copies = 10"
CALLS = haplotypes(np.random.default_rng(0), 700, 200, founders=12, switch=0.15)
# rs45 is at 45,000 of chromosome 1, and rs170 at 70,000 of chromosome 2.
Y = 0.6 * CALLS[:, 44] - 0.6 * CALLS[:, 169] + np.random.default_rng(1).standard_normal(700)


@pytest.fixture(scope="module")
def genotypes(tmp_path_factory):
    return as_plink(tmp_path_factory.mktemp("nested") / "g.bed", CALLS, 2)


@pytest.fixture(scope="module")
def nested(genotypes):
    return ckdsl.parse(MODEL.format("[20000, 4000]", SETTINGS)).run(genotypes, y=Y, seed=1)


def test_each_width_gives_what_it_gives_alone(nested, genotypes):
    assert list(nested.resolutions) == [20_000, 4_000]
    assert nested.resolutions[20_000] is nested
    for width, result in nested.resolutions.items():
        alone = ckdsl.parse(MODEL.format(width, SETTINGS)).run(genotypes, y=Y, seed=1)
        pd.testing.assert_frame_equal(result.table, alone.table)
        pd.testing.assert_frame_equal(result.effects, alone.effects)
        assert result.guarantee == alone.guarantee
    assert {"1:40000-60000", "2:60000-80000"} <= set(nested.selected)


def test_a_locus_is_listed_once_at_its_finest_width(nested):
    loci = nested.loci.set_index("name")
    assert {"1:44000-48000", "2:68000-72000"} <= set(loci.index)
    assert not {"1:40000-60000", "2:60000-80000"} & set(loci.index)
    assert loci.credible["1:44000-48000"][0] == "rs45"
    assert "It does not cover this list" in " ".join(nested.summary(details=True).split())


def test_the_posterior_is_zellners_for_one_variant(genotypes):
    y = 0.33 * CALLS[:, 44] + np.random.default_rng(2).standard_normal(700)
    result = ckdsl.parse(MODEL.format(20_000, "method = tests, fdr = 0.01")).run(genotypes, y=y, seed=1)
    (locus,) = result.to_dict()["loci"]

    def bayes_factor(x, degree):
        degree = min(degree, len(set(x)) - 1)
        explained = 1 - np.var(y - np.polyval(np.polyfit(x, y, degree), x)) / y.var()
        return (1 - explained * 700 / 701) ** (-698 / 2)

    factors = {
        f"rs{j + 1}": bayes_factor(CALLS[:, j], 1) + bayes_factor(CALLS[:, j], 2) / 701**0.5
        for j in range(39, 59)
    }
    expected = (pd.Series(factors) / sum(factors.values())).sort_values(ascending=False)
    size = len(locus["credible"])
    assert locus["credible"] == pytest.approx(expected[:size].to_dict(), rel=1e-6)
    assert expected[: size - 1].sum() < 0.95 <= expected[:size].sum()


@pytest.mark.rendered
def test_every_width_is_saved_loaded_and_repeated(nested, genotypes, tmp_path):
    nested.save(tmp_path / "all")
    files = {path.name for path in (tmp_path / "all").iterdir()}
    assert {"selection-4000.csv", "effects-4000.csv", "loci.csv"} <= files
    assert 'id="plot-windows"' in (tmp_path / "all/report.html").read_text("utf-8")
    stored = ckdsl.load_result(tmp_path / "all")
    assert stored.summary() == nested.summary()
    assert stored.resolutions[4_000].selected == nested.resolutions[4_000].selected
    assert json.dumps(stored.to_dict()["resolutions"]) == json.dumps(nested.to_dict()["resolutions"])
    assert len(ckdsl.plots.windows(stored).axes) == len({name[:3] for name in stored.loci.name})

    stored.resolutions[4_000].save(tmp_path / "fine")
    again = ckdsl.repeat(tmp_path / "fine", y=Y)
    assert (again.selected, again.warnings) == (
        stored.resolutions[4_000].selected,
        stored.resolutions[4_000].warnings,
    )


def test_a_program_explains_and_runs_its_widths(nested, genotypes):
    program = ckdsl.parse(MODEL.format("[20000, 4000]", SETTINGS)).compile(genotypes)
    assert "12 windows of 20,000, 52 windows of 4,000" in program.explain()
    assert program.run(genotypes, y=Y, seed=1).loci.equals(nested.loci)


def test_other_groupings_have_no_resolutions():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((50, 4)), columns=list("abcy"))
    result = ckdsl.parse("covariates rest ~ any\nresponse y\nselect method = tests").run(data)
    assert result.resolutions == {} and result.loci.empty
    with pytest.raises(ckdsl.Error, match="no selected window"):
        ckdsl.plots.windows(result)


@pytest.mark.parametrize(
    ("widths", "settings", "cause"),
    [
        ("[1000, 5000]", "fdr = 0.1", "from the widest"),
        ("[1000, 300]", "fdr = 0.1", "must divide the one before"),
        ("[1000, 0]", "fdr = 0.1", "positive"),
        ("1000", "statistic = mlr(min_w = -1)", "cannot be negative"),
        ("1000", "statistic = lasso(min_w = 1)", "takes no arguments"),
    ],
)
def test_refusals(widths, settings, cause):
    with pytest.raises(ckdsl.ModelError, match=cause):
        ckdsl.parse(MODEL.format(widths, settings))


def test_dominance_is_refused_where_there_are_no_genotypes():
    with pytest.raises(ckdsl.ModelError, match="called genotypes"):
        ckdsl.parse("covariates rest ~ any\nselect statistic = mlr(dominance = true)")


def test_a_small_w_counts_neither_for_nor_against():
    w = np.array([[5, 0.3, 0.2, -0.1, 0]])
    assert select(w, SelectOptions(copies=10)).columns["selected"].sum() == 3
    assert select(w, SelectOptions(copies=10, min_w=0.5)).columns["selected"].tolist() == [True] + [False] * 4


def test_another_statistic_drops_the_arguments_of_mlr(genotypes):
    record = (
        ckdsl.parse(MODEL.format(20_000, SETTINGS))
        .run(genotypes, y=Y, statistic="marginal", seed=1)
        .to_dict()
    )
    assert record["min_w"] == 0 and record["selected"]


def test_dominance_finds_what_has_no_additive_effect(genotypes):
    j = int(np.abs(CALLS.mean(axis=0) - 1).argmin())
    y = 0.9 * (CALLS[:, j] == 1) + np.random.default_rng(3).standard_normal(700)

    def evidence(arguments):
        result = ckdsl.parse(MODEL.format(20_000, f"statistic = mlr{arguments}")).run(genotypes, y=y, seed=1)
        return next(
            result.table.W[name] for name, members in result.groups.items() if f"rs{j + 1}" in members
        )

    assert evidence("(dominance = true)") > 5 > abs(evidence("(dominance = false)"))


def test_an_overwhelming_locus_is_named_where_others_may_echo_it(genotypes):
    y = 3 * CALLS[:, 44] + CALLS[:, 89] + np.random.default_rng(4).standard_normal(700)
    model = ckdsl.parse(MODEL.format(20_000, SETTINGS))
    (warning,) = [text for text in model.run(genotypes, y=y, seed=1).warnings if "echo" in text]
    assert "1:40000-60000 is overwhelming" in warning and "1:80000-100000" in warning

    advised = model.text + "\ngiven rs45"
    for text in (advised, advised.replace("rest", "rs[1..200] except rs45")):
        assert "1:80000-100000" in ckdsl.parse(text).run(genotypes, y=y, seed=1).selected


def test_a_recessive_trait_selects_its_own_window_alone(genotypes):
    model = ckdsl.parse(MODEL.format(20_000, "statistic = mlr(min_w = 0.5, dominance = true), copies = 10"))
    j = 44 + int(np.argmax((CALLS[:, 44:55] == 2).sum(axis=0) > 50))
    assert model.run(genotypes, y=CALLS[:, j] == 2, seed=1).selected == ["1:40000-60000"]


TWINS = "covariates rest ~ markov(order = estimated, twins = {})\ngroup blocks(20)"


@pytest.mark.parametrize(("twins", "held"), [(1, ["x20", "x23"]), (0.9, ["x20", "x23", "x38", "x45"])])
def test_twins_in_two_windows_stay_in_place_and_are_not_tested(twins, held):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.4, (400, 60))
    calls[:, [22, 44, 5]] = calls[:, [19, 37, 4]]
    calls[:6, 44] = (calls[:6, 44] + 1) % 3
    data, model = frame(calls), ckdsl.parse(TWINS.format(twins))
    program = model.compile(data)
    copy = program.knockoffs(data, seed=1)
    assert list(copy.columns[(copy == data).all()]) == held
    assert f"r² of {twins:g}" in program.explain()

    noise = rng.standard_normal(400)
    assert model.pvalues(data, y=calls[:, 19] + noise, residual="marginal", seed=1).p_value.min() > 0.01
    assert model.pvalues(data, y=calls[:, 4] + noise, residual="marginal", seed=1).p_value.iloc[0] < 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [(TWINS.format(0), "above 0"), (TWINS.format(1).replace("estimated", "1"), "order = estimated")],
)
def test_twins_need_an_r_squared_and_an_estimated_order(text, message):
    with pytest.raises(ckdsl.ModelError, match=message):
        ckdsl.parse(text)


@pytest.mark.parametrize("held", [True, False])
def test_twins_are_held_where_many_lie_in_other_windows(held, tmp_path):
    calls = haplotypes(np.random.default_rng(0), 700, 90, founders=8, switch=0.05)
    if held:
        calls = np.repeat(calls[:, ::10], 9, axis=1)
    path = as_plink(tmp_path / "g.bed", calls)
    text = ckdsl.init(path).text
    assert "group window" in text and "twins" not in text

    def twins(text):
        return ckdsl.parse(text).compile(path).to_dict()["parts"][0]["graph"].get("twins")

    assert twins(text) == (0.95 if held else None)
    assert twins(text.replace("states = 3", "states = 3, twins = false")) is None
    assert twins(text.replace("states = 3", "states = 3, twins = 0.8")) == 0.8

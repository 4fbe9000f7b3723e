"""Where every printed assumption is true the result must be right, and where one is plainly false it must not
be called exact."""

import itertools

import numpy as np
import pandas as pd
import pytest
from samples import allowance, autoregressive, chain, frame, with_holes

import ckdsl
from ckdsl.compute.cells import Covariates
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.sampling import fixed_sample
from ckdsl.design.splines import spline
from ckdsl.genetics import flanks
from ckdsl.genetics.linkage import thinned
from ckdsl.inference.statistics import AugmentedBlock, importance
from ckdsl.responses import Continuous
from ckdsl.study.conditions import Confounders


def seasonal(cycles):
    """x1 to x3 matter. x4 to x12 follow the season, as the response does."""
    rng = np.random.default_rng(0)
    day = rng.uniform(0, 365 * cycles, 1_000)
    season, values = np.sin(2 * np.pi * day / 365), rng.standard_normal((1_000, 12))
    values[:, 3:] += season[:, None]
    return frame(values, day=day, y=0.3 * values[:, :3].sum(axis=1) + season + rng.standard_normal(1_000))


SEASONAL = "covariates x[1..12] ~ any\ngiven day\nresponse y\nselect copies = 4"


@pytest.mark.parametrize("statement", ["given", "adjust"])
def test_a_confounder_has_the_freedom_of_the_covariates(statement):
    data = seasonal(2)
    result = ckdsl.parse(SEASONAL.replace("given", statement)).run(data, seed=1)
    assert result.selected == ["x1", "x2", "x3"]
    assert "The effect of day is a smooth curve (6 degrees of freedom)." in result.guarantee["assumptions"]
    assert result.plan["parts"][0]["features"]["held"] == 1 + 6


def test_a_confounder_that_outruns_its_spline_contradicts_the_model():
    data = seasonal(6)
    guarantee = ckdsl.parse(SEASONAL).run(data, seed=1, statistic="marginal").guarantee
    assert "confounder_bend" in guarantee["contradicted"]
    assert "confounder_bend" in [
        one["kind"] for one in ckdsl.parse(SEASONAL).check(data, seed=1, copies=39).findings
    ]
    banded = data.assign(band=pd.cut(data.day, 60).astype(str))
    assert ckdsl.parse(SEASONAL + "\ngiven band").run(banded, seed=1, statistic="marginal").guarantee["exact"]


def test_a_confounder_within_its_spline_seldom_alarms():
    data, rng = seasonal(1).head(200), np.random.default_rng(1)
    model = ckdsl.parse("covariates x[1..2] ~ any\ngiven day")
    tables = (model.pvalues(data, y=data.day.to_numpy() + rng.standard_normal(200)) for _ in range(100))
    assert sum(not table.attrs["guarantee"]["exact"] for table in tables) <= allowance(100, 0.01)


@pytest.mark.parametrize("period", [2, 3, 4, 12])
def test_knots_do_not_depend_on_the_order_of_the_rows(period):
    rng = np.random.default_rng(period)
    values = np.arange(48_000) % period + (period == 2) * rng.random(48_000)
    order = rng.permutation(len(values))
    assert spline(values).shape[1] == (4 if period == 2 else min(4, period - 1))
    assert np.allclose(spline(values)[order], spline(values[order]), atol=1e-10)


def test_a_column_that_cycles_keeps_its_curve():
    rng, visit = np.random.default_rng(0), 1.0 + np.arange(24_000) % 4
    curve = (visit - 2.5) ** 2
    data = frame(rng.standard_normal((24_000, 3)) + curve[:, None], visit=visit)
    data["y"] = curve + rng.standard_normal(24_000)
    model = ckdsl.parse("covariates rest ~ any\nresponse y")
    table = model.pvalues(data)
    assert table.index[table.p_holm < 0.05].tolist() == ["visit"]
    assert np.allclose(table.p_value, model.pvalues(data.sample(frac=1, random_state=1)).p_value)


@pytest.mark.parametrize("period", range(2, 13))
def test_a_sample_meets_every_phase_of_a_cycle(period):
    counts = np.bincount(fixed_sample(1_000 * period, 1_000) % period, minlength=period)
    assert np.abs(counts - 1_000 / period).max() < 4 * np.sqrt(1_000 / period)


def test_flanks_components_clusters_and_coarseness_see_alternating_rows():
    rng, rows = np.random.default_rng(0), 10_000 - 2
    odd = np.arange(rows) % 2 == 1
    codes = np.asfortranarray(chain(rng, rows, 6, 3, 0.9) * odd[:, None]).astype(np.int8)
    cells = Covariates(codes, np.empty((rows, 0)), np.zeros(rows, np.int64))
    labels = flanks.Flanks(cells, np.ones(6, bool)).strata(np.array([2]), np.array([0, 1, 3, 4, 5]))
    assert pd.Series(codes[:, 2]).groupby(labels).transform("mean").corr(pd.Series(codes[:, 2])) > 0.9
    assert len(thinned(codes)) > 0
    age = pd.Series(rng.random(rows) + 50 * odd * rng.random(rows))
    clusters = Confounders({"age": age}, {}, (), np.empty((rows, 0))).strata.values
    assert age.groupby(clusters).std().max() < 2
    assert not Covariates.plain((rng.standard_normal(1_000) * odd[:1_000])[:, None]).coarse.any()


def test_the_screen_sees_alternating_rows():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((4_000, 4))
    values[1::2] = rng.standard_t(2, (2_000, 4))
    guarantee = (
        ckdsl.parse("covariates rest ~ gaussian").pvalues(values, y=values[:, 0] + 1).attrs["guarantee"]
    )
    assert "normal" in guarantee["contradicted"]


@pytest.mark.parametrize("members", [2, 4])
def test_members_with_moving_gaps_are_treated_alike(members):
    """Whichever member is called real, the same one wins each group, by the same margin."""
    rng, units = np.random.default_rng(members), np.arange(40) // 2
    each = np.where(rng.random((members, 30, 40)) < 0.4, np.nan, rng.standard_normal((members, 30, 40)))
    response = Continuous(rng.standard_normal(30))

    def w(order):
        block = AugmentedBlock([np.asfortranarray(each[m]) for m in order], units, np.arange(40), "number")
        return importance(
            "lasso_path", [block], 20, Regressors(np.empty((30, 0))), response, np.random.default_rng(1), 1
        ).W

    orders = list(itertools.permutations(range(members)))[:: members - 1]
    results = np.array([w(order) for order in orders])
    assert (np.abs(results) == np.abs(results[0])).all()
    for unit in np.flatnonzero(results[0]):
        assert len({order[0] for order, won in zip(orders, results[:, unit] > 0, strict=True) if won}) == 1


def test_groups_with_gaps_beat_their_copies():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((500, 24))
    data = with_holes(rng, frame(values, y=values[:, :12:2].sum(axis=1) + rng.standard_normal(500)), 0.3)
    model = ckdsl.parse("covariates x[1..24] ~ independent\ngroup blocks(2)\nresponse y")
    for seed in range(4):
        assert (model.run(data, seed=seed, statistic="marginal", copies=10).table.W[:6] > 0).all()


DRIFT = """family drift(x in reals, options = [graph, mean]) {{
  for j:      -w[j] * (x[j] - mean[j])^2
  for j -- k: c[j, k] * (x[j] - mean[j]) * (x[k] - mean[k]) - b[j, k] * {term}
}}
covariates x[1..4] ~ drift(graph = chain, mean = [0, 3, 6, 9])
"""


@pytest.mark.parametrize(("term", "cell"), [("(x[j] - mean[k])^2", 0), ("(x[k] - mean[j])^2", 1)])
def test_a_term_with_the_other_ends_mean_is_kept(term, cell):
    means = 3.0 * np.arange(4)
    data = frame(autoregressive(np.random.default_rng(0), 60, 4, 0.5) + means + 0.5)
    copy = ckdsl.parse(DRIFT.format(term=term)).compile(data).knockoffs(data, seed=1)
    assert np.abs(copy - data).mean(axis=None) > 0.3
    for j in range(3):
        before, after = (
            ((table.iloc[:, j + cell] - means[j + 1 - cell]) ** 2).sum() for table in (data, copy)
        )
        assert after == pytest.approx(before)


def test_a_term_from_which_the_other_mean_cannot_be_parted_is_refused():
    with pytest.raises(ckdsl.PlanError, match="No kernel keeps"):
        ckdsl.parse(DRIFT.format(term="abs(x[j] - mean[k])")).compile(rows=60)


def contradictions(law, data, more=""):
    noise = np.random.default_rng(9).standard_normal(len(data))
    model = ckdsl.parse(f'covariates like("x*") ~ {law}\nresponse y\n{more}')
    data = data if "y" in data else data.assign(y=noise)
    guarantee = model.run(data, seed=1, statistic="marginal").guarantee
    return guarantee["contradicted"], " ".join(guarantee["caveats"])


_RNG = np.random.default_rng(3)
SHARES = _RNG.dirichlet(np.full(60, 20), 100)
SUMS = {
    "counts": ("independent", _RNG.multinomial(200, np.full(30, 1 / 30), 300), "add up to 200 in"),
    "more columns than rows": ("independent", _RNG.multinomial(900, np.full(90, 1 / 90), 40), "up to 900"),
    "rounded percentages": ("gaussian(chain)", (100 * SHARES).round(2), "add up to about 100 in"),
    "logarithms": ("lognormal(empty)", SHARES, "add up to 1 in"),
    "a dense lognormal": ("lognormal", _RNG.dirichlet(np.full(8, 1.0), 300), "add up to 1 in"),
    "some of the columns": (
        "independent",
        np.hstack([_RNG.multinomial(90, np.full(20, 1 / 20), 200), _RNG.poisson(4, (200, 15))]),
        "x8 and 12 more (they add up to 90 in",
    ),
    "weights": (
        "gaussian(empty)",
        np.column_stack([(100 * SHARES)[:, :30], (100 * SHARES)[:, :30] @ np.linspace(1, 2, 30)]),
        "weighted sum",
    ),
}


@pytest.mark.parametrize("name", SUMS)
def test_a_constant_sum_contradicts_the_model_and_is_named(name):
    law, values, words = SUMS[name]
    kinds, caveats = contradictions(law, frame(values))
    assert "sum" in kinds
    assert words in caveats
    check = ckdsl.parse(f"covariates rest ~ {law}").check(frame(values), seed=1, copies=19, jobs=1)
    assert "sum" in [one["kind"] for one in check.findings]


def test_a_sum_that_the_model_allows_is_no_contradiction():
    values = np.random.default_rng(0).standard_normal((200, 9))
    values[:, 2] = 5 - values[:, 0] - values[:, 1]
    for law in ("gaussian", "gaussian(blocks(3))", "gaussian(banded(2))"):
        assert "sum" not in contradictions(law, frame(values))[0]
    assert "sum" in contradictions("gaussian(empty)", frame(values))[0]


NORMAL = frame(autoregressive(np.random.default_rng(4), 600, 10, 0.4))
LABELED = {
    "the extremes": NORMAL.x4.abs() > 1,
    "the middle": NORMAL.x4.abs() < 0.7,
    "agreeing columns": NORMAL.x4 * NORMAL.x9 > 0,
}


@pytest.mark.parametrize("law", ["gaussian", "gaussian(chain)", "lognormal(chain)", "markov"])
@pytest.mark.parametrize("rule", LABELED)
def test_labels_that_depend_on_more_than_a_mean_contradict_the_model(rule, law):
    cells = {"lognormal(chain)": np.exp(NORMAL), "markov": np.sign(NORMAL) * (NORMAL.abs() > 0.7)}.get(
        law, NORMAL
    )
    kinds, caveats = contradictions(law, cells.assign(y=NORMAL.x1.add(NORMAL.x2).where(LABELED[rule])))
    assert "labels" in kinds
    assert "x4" in caveats.partition("have a response differ")[2]

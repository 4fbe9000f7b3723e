"""`any`: its features, its law under the null, and its results beside ordinary least squares."""

import numpy as np
import pandas as pd
import pytest
from samples import frame, rates, with_holes
from scipy import stats
from scipy.interpolate import CubicSpline

import ckdsl
from ckdsl.compute.threads import working
from ckdsl.compute.workers import Workers
from ckdsl.design.absorb import Absorber
from ckdsl.design.splines import spline
from ckdsl.design.terms import Residuals, Variable
from ckdsl.language.spec import SelectOptions
from ckdsl.responses import Continuous
from ckdsl.runtime import gram

ANY = "covariates rest ~ any\nresponse y\n"


def mixed(rng, rows=300):
    """Skewed and curved in one another, with gaps and labels. x1, x2 and site matter."""
    values = rng.lognormal(size=(rows, 6), sigma=0.7)
    values[:, 2] = (values[:, 0] - 1) ** 2 + 0.3 * rng.standard_normal(rows)
    data = with_holes(rng, frame(values), 0.05)
    site = np.where(values[:, 3] + rng.random(rows) > 2, "north", rng.choice(["east", "west"], rows))
    data = data.assign(site=site, flag=values[:, 1] + rng.standard_normal(rows) > 1.5)
    mean = data.x1.fillna(5) - 2 * data.x2.isna() + 2 * (site == "east")
    return data.assign(y=mean + rng.standard_normal(rows))


DATA = mixed(np.random.default_rng(0))


def left_by(columns, target):
    return target - columns @ np.linalg.lstsq(columns, target)[0]


def test_a_spline_spans_the_natural_cubic_splines_on_its_knots():
    x = np.sort(np.random.default_rng(1).lognormal(size=400))
    knots = np.quantile(x, np.linspace(0.02, 0.98, 5), method="nearest")
    curve, inside = CubicSpline(knots, [1, -2, 0, 3, 1], bc_type="natural"), x.clip(knots[0], knots[-1])
    features = spline(x)
    assert np.allclose(features.T @ features, np.eye(4))
    assert np.allclose(
        left_by(np.column_stack([x**0, features]), curve(inside) + curve(inside, 1) * (x - inside)),
        0,
        atol=1e-6,
    )


@pytest.mark.parametrize("partly", [0, 3])
def test_the_absorber_is_least_squares_on_indicators(partly):
    rng = np.random.default_rng(2)
    factors, numbers = (
        [rng.integers(30, size=200) - partly, rng.integers(-1, 4, size=200)],
        rng.standard_normal((200, 2)),
    )
    dense = np.hstack([np.ones((200, 1)), numbers, *(f[:, None] == np.arange(f.max() + 1) for f in factors)])
    absorber, y = Absorber(factors, numbers), rng.standard_normal((200, 3))
    assert np.allclose(absorber.residual(y), left_by(dense, y))
    assert absorber.rank == np.linalg.matrix_rank(dense)
    assert np.allclose(absorber.leverage(np.arange(200)), np.diag(dense @ np.linalg.pinv(dense)))


@pytest.mark.parametrize("confounded", [False, True])
def test_features_in_runs_of_rows_are_the_residuals_of_least_squares(confounded):
    rng, rows = np.random.default_rng(5), 70_000
    data = mixed(rng, rows).astype({"flag": float})
    own = [Variable.of(data[name]).terms(4, 40) for name in ("x1", "site", "flag")]
    curve = spline(data.x1.to_numpy())
    assert np.allclose(curve.T @ curve, np.eye(4))
    assert np.allclose(curve.sum(axis=0), 0)
    flags = np.column_stack([data.x1.isna(), *(one.column.levels[:, None] == one.levels for one in own[1:])])
    codes, numbers = rng.integers(1 + 4 * confounded, size=rows), curve[:, : int(confounded)] ** 2
    held = np.column_stack([np.eye(codes.max() + 1)[codes], numbers])
    expected = left_by(held, np.hstack([curve, flags / np.sqrt(flags.sum(axis=0))]))
    y, weights = left_by(held, rng.standard_normal((rows, 2))), rng.standard_normal((8, 2))
    with working(2) as threads:
        found = Residuals(own, Absorber([codes], numbers), threads)
        assert np.allclose(found.gram(threads), expected.T @ expected)
        assert np.allclose(found.products(y, threads), expected.T @ y)
        assert np.allclose(found.times(weights, threads), expected @ weights)
    assert np.allclose(found.at(np.arange(0, rows, 97)), expected[::97])


def test_p_values_of_lines_are_the_f_tests_of_least_squares():
    rng = np.random.default_rng(6)
    data = frame(rng.lognormal(size=(300, 3), sigma=0.5), site=DATA.site, flag=DATA.flag)
    blocks = {name: pd.get_dummies(data[[name]], drop_first=True).to_numpy() for name in data}
    data["y"] = 0.4 * data.x1 + 0.3 * (data.site == "east") + rng.standard_normal(300)

    def fit(names):
        design = np.hstack([np.ones((300, 1)), *(blocks[name] for name in names)]).astype(float)
        return np.square(left_by(design, data.y.to_numpy())).sum(), np.linalg.matrix_rank(design)

    table, (whole, rank) = ckdsl.parse(ANY.replace("any", "any(linear)")).pvalues(data), fit(blocks)
    # The null law is tabulated, to about a part in a thousand.
    for name in blocks:
        rest, fewer = fit(blocks.keys() - {name})
        f = (rest - whole) / (rank - fewer) / whole * (300 - rank)
        assert table.p_value[name] == pytest.approx(stats.f.sf(f, rank - fewer, 300 - rank), rel=1e-3)
    assert table.direction["x1"] == 1


@pytest.mark.parametrize("copies", [1, 3])
def test_permuting_a_columns_features_among_its_copies_keeps_the_gram_matrix(copies):
    procedure = ckdsl.parse(ANY)._bind(DATA, None)
    features = procedure.basis(procedure.plan_knockoffs(copies))
    members = np.array(gram.members(features.factor, procedure.plan_knockoffs(copies).knockoffs)[0])
    assert np.allclose(members[0].T @ members[0], features.factor.T @ features.factor)
    assert np.abs(members[0] - members[1]).sum(axis=0).min() > 0.1
    for j in range(8):
        moved = np.where(features.covariate == j, np.roll(members, 1, axis=0), members)
        assert np.allclose(
            np.hstack(moved).T @ np.hstack(moved), np.hstack(members).T @ np.hstack(members), atol=1e-8
        )


def test_rounding_does_not_choose_the_coordinates_of_the_copies():
    rng, procedure = np.random.default_rng(0), ckdsl.parse(ANY)._bind(DATA, None)
    planned = procedure.plan_knockoffs(3)
    factor, plan = procedure.basis(planned).factor, planned.knockoffs
    # A feature that is orthogonal to all the others, as in a balanced design.
    factor[0, 1:] = 0
    first, *others = (
        gram.members(factor + 1e-14 * np.triu(rng.standard_normal(factor.shape)), plan)[0] for _ in range(8)
    )
    assert np.allclose(others, first, atol=1e-8)


@pytest.mark.parametrize(("statistic", "copies"), [("mlr", 3), ("marginal", 1)])
def test_a_null_wins_as_often_as_each_of_its_copies(statistic, copies):
    procedure = ckdsl.parse(ANY)._bind(DATA, None)
    knockoffs = procedure.knockoffs(procedure.plan_knockoffs(copies))
    mean, wins = (3 * DATA.x1.fillna(5) + 2 * (DATA.site == "north")).to_numpy(), []
    for seed in range(200):
        y = Continuous(mean + np.random.default_rng(seed).standard_normal(300))
        wins.append(
            next(knockoffs.draws(y, SelectOptions(statistic=statistic), seed, Workers())).importance.W > 0
        )
    wins = np.sum(wins, axis=0)
    assert wins[0] > 190
    # x3 is a curve of x1, and x4 decides the site.
    assert all(stats.binomtest(int(n), 200, 1 / (copies + 1)).pvalue > 1e-3 for n in wins[[1, 2, 3, 4, 5, 7]])


def test_the_rate_holds_where_nulls_are_squares_of_signals():
    def one(seed):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((400, 6))
        data = frame(
            np.hstack([x, x**2 + rng.standard_normal((400, 6))]),
            y=(x**2).sum(axis=1) / 2 + rng.standard_normal(400),
        )
        return set(ckdsl.parse(ANY).run(data, seed=seed, copies=4, jobs=1).selected), {
            f"x{j}" for j in range(1, 7)
        }

    fdr, error, power = rates(map(one, range(25)))
    assert fdr < 0.1 + 2 * error
    assert power > 0.9


def test_every_output_says_what_the_guarantee_rests_on(tmp_path):
    model = ckdsl.parse(ANY + "select copies = 5")
    result = model.run(DATA, seed=1)
    result.save(tmp_path / "out")
    assert set(result.selected) >= {"x1", "x2", "site"}
    assert (result.guarantee["rests_on"], result.guarantee["exact"], result.left_out) == (
        "response",
        True,
        [],
    )
    page, program = (tmp_path / "out" / "report.html").read_text("utf-8"), model.compile(DATA)
    for text in (
        result.summary(details=True),
        page,
        program.explain(),
        program.explain("latex"),
        repr(ckdsl.load_result(tmp_path / "out")),
    ):
        assert "additive" in text
    assert ckdsl.repeat(tmp_path / "out", data=DATA).selected == result.selected
    assert not model.run(DATA.assign(y=DATA.y > 2), seed=1).guarantee["exact"]
    assert (
        ckdsl.parse("covariates x[1..2] ~ gaussian").run(DATA, y=DATA.y).guarantee["rests_on"] == "covariates"
    )


@pytest.mark.parametrize("kind", ["binary", "count", "categorical", "survival(event = e)"])
def test_other_responses_groups_and_draws(kind):
    rng = np.random.default_rng(3)
    y = {
        "binary": DATA.y > 2,
        "count": rng.poisson(np.exp(DATA.y.clip(0, 6) / 2)),
        "categorical": pd.qcut(DATA.y, 3, list("abc")),
    }
    data = DATA.assign(y=y.get(kind, np.exp(-DATA.y)), e=rng.random(300) < 0.8)
    text = f"covariates [x[1..6], site] ~ any\nresponse y ~ {kind}\ngroup both = [x1, x3]"
    result = ckdsl.parse(text).run(data, seed=1, copies=5, draws=2, fdr=0.3)
    assert {"both", "site"} <= set(result.selected)
    assert result.table.lead["both"] == "x1"


def test_too_few_rows_lower_the_freedom_or_are_refused():
    model = ckdsl.parse(f"{ANY}\nselect copies = 1")
    for rows, shape, exact in ((60, "3 degrees of freedom", True), (30, "a straight line", False)):
        guarantee = model.compile(DATA.head(rows)).to_dict()["guarantee"]
        assert (shape in guarantee["assumptions"][0], guarantee["exact"]) == (True, exact)
    with pytest.raises(ckdsl.PlanError, match=r"need \d+ rows with a response.* there are 12"):
        model.compile(DATA.head(12))


def test_statistics_that_read_the_rows_and_matrices_are_refused():
    for statistic in ("lasso", "forest", lambda *_: 0):
        with pytest.raises(ckdsl.Error, match="Gram matrix"):
            ckdsl.parse(ANY).run(DATA, statistic=statistic)
    with pytest.raises(ckdsl.Error, match="no knockoff matrix"):
        ckdsl.parse(ANY).compile(DATA).knockoffs(DATA)


@pytest.mark.usefixtures("no_effects")
def test_dependences_rare_levels_and_many_levels():
    rng = np.random.default_rng(4)
    data = frame(rng.standard_normal((6_000, 4)), shop=rng.integers(1_500, size=6_000).astype(str))
    data = data.assign(
        total=data.x1 + data.x2, twin=data.x3, rare=np.arange(6_000) < 2, site=np.arange(6_000) % 500
    )
    effects = rng.standard_normal(1_500)
    data["y"] = data.x4 + effects[data.shop.astype(int)] + 3 * effects[data.site] + rng.standard_normal(6_000)
    model = ckdsl.parse(ANY.replace("any", "any(linear)") + "given site")
    result = model.run(data.astype({"site": str}), seed=1, copies=5, fdr=0.2)
    assert set(result.table.index[result.table.testable]) == {"x4", "shop"} == set(result.selected)
    assert result.guarantee["exact"]
    assert result.to_dict()["plan"]["parts"][0]["features"]["held"] > 500

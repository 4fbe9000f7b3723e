import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import autoregressive, chain, frame, with_holes, with_signals
from scipy import stats
from sklearn.linear_model import Ridge

import ckdsl
from ckdsl.runtime import gaussian, sampler

SIGNALS = list(range(2, 40, 3))
NAMES = {f"x{j}" for j in SIGNALS}
TEXT = "covariates x[1..40] ~ gaussian(precision = chain)\nresponse y\n"
TEXT += "select fdr = 0.2, statistic = lasso, copies = 1"
MODEL = ckdsl.parse(TEXT)
DATA = with_signals(np.random.default_rng(0), autoregressive(np.random.default_rng(1), 300, 40, 0.4), SIGNALS)


def test_a_run_finds_the_signals_and_their_directions():
    result = MODEL.run(DATA.assign(x2=-DATA.x2), seed=1)
    table = result.table
    assert set(result.selected) >= NAMES
    assert result.selected == list(table.index[table.selected]) == list(table.index[table.q_value <= 0.2])
    assert result.threshold == ckdsl.knockoff_threshold(table.W, 0.2) == table.W[result.selected].min()
    assert (table.direction["x2"], table.direction["x5"]) == (-1, 1)
    copy = MODEL.compile(DATA).knockoffs(DATA, seed=1)
    assert np.allclose(MODEL.run(DATA, seed=1).table.knockoff_correlation, copy.corrwith(DATA[copy.columns]))
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_every_form_of_data_gives_the_same_result(tmp_path):
    expected, values = MODEL.run(DATA, seed=1).table, DATA.to_numpy()
    DATA.to_csv(tmp_path / "d.csv", index=False)
    np.save(tmp_path / "d.npy", values)
    forms = [
        (pl.from_pandas(DATA), None),
        (tmp_path / "d.csv", None),
        (tmp_path / "d.npy", None),
        (values, None),
    ]
    forms += [
        (values[:, :-1], list(DATA.y)),
        (DATA.iloc[:, ::-1], None),
        (DATA.drop(columns="y"), DATA.y[::-1]),
    ]
    for data, y in forms:
        pd.testing.assert_frame_equal(MODEL.run(data, y=y, seed=1).table, expected)
    pd.testing.assert_frame_equal(MODEL.compile(DATA).run(DATA, seed=1, jobs=1).table, expected)


def test_seeds():
    fresh = MODEL.run(DATA)
    assert fresh.seed != MODEL.run(DATA).seed
    assert str(fresh.seed) in str(fresh)
    assert MODEL.run(DATA, seed=fresh.seed).table.equals(fresh.table)
    seeded = ckdsl.parse(f"{TEXT}, seed = 7")
    assert (seeded.run(DATA).seed, seeded.run(DATA, seed=0).seed) == (7, 0)


def test_unlabeled_rows_from_blanks_or_a_second_file():
    model, labeled, extra = (
        ckdsl.parse("covariates x[1..40] ~ gaussian\nresponse y"),
        DATA[:70],
        DATA[70:].drop(columns="y"),
    )
    with pytest.raises(ckdsl.PlanError, match="needs 81 rows"):
        model.run(labeled, method="knockoffs")
    result = model.run(labeled, unlabeled=extra, seed=1)
    assert result.table.equals(model.run(pd.concat([labeled, extra]), seed=1).table)
    assert (result.plan["rows"], result.plan["labeled_rows"]) == (300, 70)
    assert model.compile(labeled, unlabeled=extra).knockoffs(labeled, unlabeled=extra).shape == (70, 40)


def test_a_program_replays_its_columns_and_replans_for_other_rows():
    program = ckdsl.parse("covariates rest ~ gaussian(chain)\nresponse y").compile(DATA)
    assert program.run(DATA.assign(new=DATA.y), seed=1).table.equals(program.run(DATA, seed=1).table)
    with pytest.raises(ckdsl.Error, match="no column 'x3'"):
        program.run(DATA.drop(columns="x3"))
    with pytest.warns(ckdsl.StudyWarning, match="planned again"):
        assert program.run(DATA[:100], seed=1).plan["rows"] == 100


def test_knockoffs_keep_rows_labels_and_types():
    rng = np.random.default_rng(2)
    codes = chain(rng, 90, 6, 3)
    data = pd.DataFrame(
        {
            "text": np.array(["AA", "AG", "GG"])[codes[:, 0]],
            "level": pd.Categorical.from_codes(codes[:, 1], ["low", "mid", "high"], ordered=True),
            "spin": np.array([-1, 1, 1], np.int16)[codes[:, 2]],
            "flag": codes[:, 3] > 0,
            "dose": np.array([0.5, 1, np.nan])[codes[:, 4]],
            "nullable": pd.array(np.array([3, 9, None])[codes[:, 5]], "Int64"),
        },
        index=pd.Index([f"s{i}" for i in rng.permutation(90)], name="sample"),
    )
    copy = ckdsl.parse("covariates rest ~ markov").compile(data).knockoffs(data, seed=1)
    assert copy.index.equals(data.index)
    assert copy.dtypes.equals(data.dtypes)
    assert copy.isna().equals(data.isna())
    assert all(
        copy[name].value_counts().sort_index().equals(data[name].value_counts().sort_index()) for name in data
    )
    assert not copy.text.equals(data.text)


def test_many_states_and_many_neighbours():
    values = np.random.default_rng(3).integers(200, size=(600, 30))
    values[:, 1:] = values[:, 1:2] % 40
    copy = (
        ckdsl.parse("covariates x[1..30] ~ mrf(complete)\nplan folds = 1")
        .compile(values)
        .knockoffs(values, seed=1)
    )
    assert (copy.x1 != values[:, 0]).mean() > 0.5
    assert sorted(zip(copy.x1, copy.x2, strict=True)) == sorted(map(tuple, values[:, :2]))


Y = DATA.y.to_numpy()
RESPONSES = [
    ("y", np.where(Y > 0, "case", "ctrl"), "binary"),
    ("y", np.array(["a", "b", "c"])[np.digitize(Y, [-1.5, 1.5])], "categorical"),
    ("y", np.round(Y), "continuous"),
    ("y ~ count", np.random.default_rng(4).poisson(np.exp(Y / 4)), "count"),
    ("y ~ survival(event = e)", np.exp(-Y), "survival"),
]


@pytest.mark.parametrize(("statement", "y", "kind"), RESPONSES, ids=[r[2] for r in RESPONSES])
def test_responses(statement, y, kind):
    result = ckdsl.parse(TEXT.replace("response y", f"response {statement}")).run(
        DATA.assign(y=y, e=DATA.index % 4 > 0), seed=1
    )
    assert len(NAMES & set(result.selected)) >= 11
    assert f"y ({kind}" in str(result)
    assert ("inferred" in str(result)) == (statement == "y")


def spoiled(values, value):
    return [*values[:7], value, *values[8:]]


@pytest.mark.parametrize(
    ("kind", "columns", "message"),
    [
        ("", {"y": 3}, "line 2, column 'y': 3 is the response in every row"),
        ("", {"y": spoiled(Y, "high")}, "line 9, column 'y'.*high"),
        ("", {"y": spoiled(Y, np.inf)}, "line 9, column 'y'.*inf"),
        ("", {"y": np.nan}, "present in 0 rows"),
        ("", {"y": [f"s{i}" for i in range(300)]}, "300 classes"),
        ("~ binary", {"y": spoiled(1 * (Y > 0), 2)}, "line 9, column 'y': 2 is a third value"),
        ("~ count", {"y": spoiled(1 * (Y > 0), 2.5)}, "line 9, column 'y': 2.5 is not a count"),
        ("~ continuous", {"y": np.where(Y > 0, "a", "b")}, "line 2, column 'y'.*is text"),
        (
            "~ survival(event = e)",
            {"y": spoiled(abs(Y), -1), "e": 1},
            "line 9, column 'y': -1 is a negative time",
        ),
        (
            "~ survival(event = e)",
            {"y": abs(Y), "e": spoiled([1] * 300, 2)},
            "line 9, column 'e': 2 is neither",
        ),
        ("~ survival(event = e)", {"y": abs(Y), "e": 0}, "no event"),
        ("~ survival(event = ee)", {"e": 0}, "no column 'ee'.*Did you mean 'e'"),
    ],
)
def test_bad_responses(tmp_path, kind, columns, message):
    DATA.assign(**columns).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(ckdsl.Error, match=message):
        ckdsl.parse(TEXT.replace("response y", f"response y {kind}")).run(tmp_path / "d.csv")


@pytest.mark.parametrize(
    "options",
    [
        {"fdr": 1},
        {"seed": -1},
        {"seed": 1.5},
        {"draws": 0},
        {"kfwer": 0},
        {"offset": 2},
        {"statistic": "laso"},
        {"jobs": 0},
        {"y": [1, 2]},
        {"y": "y"},
        {"kfwer": 5, "draws": 2},
        {"fdrr": 0.1},
    ],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(ckdsl.Error):
        MODEL.compile(DATA).run(DATA, **options)


def test_draws_are_stable_and_share_their_factors(monkeypatch):
    calls, prepare = [], gaussian.prepare
    monkeypatch.setitem(
        sampler.KERNELS, "rotation", lambda *arguments: calls.append(1) or prepare(*arguments)
    )
    model, seen = ckdsl.parse(TEXT.replace("precision = chain", "")), []

    def statistic(original, copy, y):
        seen.append((original + copy).tobytes())
        return abs(np.linalg.lstsq(np.hstack([original, copy]), y - y.mean())[0])

    many = [set(model.run(DATA, seed=seed, draws=8, statistic=statistic).selected) for seed in range(6)]
    assert (len(calls), len(set(seen))) == (6, 48)
    single = [set(model.run(DATA, seed=seed, statistic=statistic).selected) for seed in range(6)]
    assert all(chosen >= NAMES for chosen in many)
    assert len(set.union(*many) - set.intersection(*many)) < len(
        set.union(*single) - set.intersection(*single)
    )


def test_kfwer_offset_and_estimators():
    assert "chance of 5 or more false" in (result := MODEL.run(DATA, seed=1, kfwer=5)).guarantee["statement"]
    assert set(result.selected) >= NAMES
    plain = MODEL.run(DATA, seed=1, offset=0, statistic=Ridge())
    assert plain.threshold == ckdsl.knockoff_threshold(plain.table.W, 0.2, 0)
    assert not plain.guarantee["exact"]
    assert set(plain.selected) >= NAMES


def test_degenerate_columns_are_named_and_the_run_goes_on():
    data = DATA.assign(x1=4.2, x3=DATA.x4, x6=DATA.x7 - 2 * DATA.x9)
    result = ckdsl.parse(TEXT.replace("precision = chain", "")).run(data, seed=1)
    said = "\n".join(result.warnings)
    assert all(
        words in said
        for words in ("Constant, so never selected: x1", "x3 = x4", "conditioned on: x3, x4, x6, x7, x9")
    )
    assert list(result.table.index[~result.table.testable]) == ["x1", "x3", "x4", "x6", "x7", "x9"]
    assert set(result.selected) >= NAMES


def test_missing_cells():
    data = with_holes(np.random.default_rng(5), DATA, 0.03)
    result = ckdsl.parse(f"{TEXT}\nplan search = colouring").run(data, seed=1)
    assert result.table.rows_used["x5"] == data[["x4", "x5", "x6"]].notna().all(axis=1).mean()
    assert "missing completely at random" in " ".join(str(result).split())
    assert set(result.selected) >= NAMES
    with pytest.warns(ckdsl.StudyWarning, match="too few rows are complete"):
        dense = ckdsl.parse(TEXT.replace("precision = chain", "")).run(
            with_holes(np.random.default_rng(5), DATA, 0.1), seed=1
        )
    assert len(dense.plan["untestable"]) == 40
    assert "copy" in dense.why_empty


def test_near_copies_suggest_groups_and_groups_help():
    rng = np.random.default_rng(6)
    data = with_signals(
        rng,
        np.repeat(rng.standard_normal((300, 20)), 3, axis=1) + 0.02 * rng.standard_normal((300, 60)),
        range(1, 31, 3),
    )
    text = "covariates x[1..60] ~ gaussian\nresponse y\nselect fdr = 0.2"
    with pytest.warns(ckdsl.StudyWarning, match=r"nearly copies.*group blocks"):
        ckdsl.parse(text).run(data, seed=1)
    grouped = ckdsl.parse(f"{text}\ngroup blocks(3)").run(data, seed=1)
    assert {f"x{j}..x{j + 2}" for j in range(1, 31, 3)} <= set(grouped.selected)
    assert not grouped.warnings


def test_unordered_states_reveal_a_middle_effect():
    rng = np.random.default_rng(7)
    codes = chain(rng, 400, 20, 3, 0.2)
    data = frame(
        np.array(["a", "b", "c"])[codes], y=(codes[:, :8] == 1).sum(axis=1) + rng.standard_normal(400)
    )
    for law in ("markov", "markov(states = [a, b, c], ordered = false)", "potts(chain, states = [a, b, c])"):
        assert {f"x{j}" for j in range(1, 9)} <= set(
            ckdsl.parse(f"covariates x[1..20] ~ {law}\nresponse y").run(data, seed=1, fdr=0.2).selected
        )


@pytest.mark.parametrize("law", ["gaussian(chain)", "markov"])
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_a_confounder_is_harmless_once_given(law):
    """The response depends on the confounder alone, through a scale that no linear fit removes."""

    def share_positive(statement, replicates):
        rng, signs = np.random.default_rng(8), []
        for seed in range(replicates):
            z = rng.integers(2, size=120)
            values = (
                rng.standard_normal((120, 10)) + 2 * z[:, None]
                if law != "markov"
                else rng.random((120, 10)) < 0.2 + 0.6 * z[:, None]
            )
            data = frame(values, z=z, y=z + 0.1 * rng.standard_normal(120))
            model = ckdsl.parse(f"covariates x[1..10] ~ {law}\nresponse y\nplan preset = paper\n{statement}")
            w = model.run(
                data, seed=seed, statistic=lambda a, b, y: abs((y - y.mean()) @ np.hstack([a, b])), jobs=1
            ).table.W
            signs += list(w[w != 0] > 0)
        return stats.binomtest(sum(signs), len(signs)).pvalue

    assert share_positive("adjust z", 20) < 1e-6
    assert share_positive("given z", 40) > 1e-3


def test_an_approximate_guarantee_shows_in_every_output(tmp_path):
    model = ckdsl.parse(TEXT.replace("chain", "estimated"))
    program, result = model.compile(DATA), model.run(DATA, seed=1)
    result.save(tmp_path / "out")
    copy = program.knockoffs(DATA)
    outputs = [program.explain(form) for form in ("text", "json", "latex")] + [
        copy.attrs,
        model.pvalues(DATA).attrs,
        result,
    ]
    outputs += [
        model.check(DATA, copies=19),
        model.power(40, replicates=1, jobs=1),
        *(file.read_text() for file in (tmp_path / "out").iterdir() if file.name != "effects.csv"),
    ]
    assert all("approximate" in str(output) for output in outputs)


def test_columns_that_are_plainly_not_gaussian_move_half_as_far():
    data = DATA.assign(x3=1 * (DATA.x3 > 1))

    def moved(plan):
        program = ckdsl.parse(f"covariates x[1..40] ~ gaussian\nresponse y\n{plan}").compile(data)
        return 1 - program.run(data, seed=1).table.knockoff_correlation, program.to_dict()

    (default, plan), (stated, _) = moved(""), moved("plan s = maxent")
    assert np.allclose(default / stated, np.where(default.index == "x3", 0.5, 1))
    assert (plan["parts"][0]["s_halved"], plan["guarantee"]["exact"]) == (["x3"], False)


def test_measurements_under_a_discrete_family():
    with pytest.raises(ckdsl.ModelError, match="300 distinct numbers"):
        ckdsl.parse("covariates x[1..40] ~ markov").compile(DATA)


def test_a_misspelt_response_does_not_silently_become_a_covariate():
    with pytest.warns(ckdsl.StudyWarning, match="'y' is taken as a covariate"):
        ckdsl.parse("covariates rest ~ gaussian\nresponse Y").compile(DATA)


def test_a_pandas_response_is_paired_with_the_right_rows(tmp_path):
    data, model = DATA.sort_values("x3"), ckdsl.parse("covariates x[1..40] ~ gaussian(chain)")
    x, keyed = data.drop(columns="y"), ckdsl.parse(f"{model.text}\nid key")
    x.to_csv(tmp_path / "x.csv", index=False)
    by_key = data.y.set_axis(data.index + 1000).sample(frac=1, random_state=0)
    expected = model.pvalues(x, y=data.y.to_numpy()).p_value
    forms = [(model, form, data.y) for form in (x.to_numpy(), pl.from_pandas(x), tmp_path / "x.csv")]
    x.assign(key=data.index).to_csv(tmp_path / "keyed.csv", index=False)
    forms.append((keyed, tmp_path / "keyed.csv", data.y.reset_index(drop=True)))
    for one, form, y in [*forms, (model, x, DATA.y), (keyed, x.assign(key=data.index + 1000), by_key)]:
        assert np.allclose(one.pvalues(form, y=y).p_value, expected)
    with pytest.raises(ckdsl.DataError, match="does not name the data's rows"):
        model.pvalues(DATA[:100], y=DATA.y[20:120])
    assert model.run(x, y=np.ma.masked_less(data.y.to_numpy(), 0)).plan["labeled_rows"] == (data.y >= 0).sum()


def test_a_passed_response_that_is_also_a_covariate():
    model = ckdsl.parse("covariates rest ~ gaussian")
    with pytest.raises(ckdsl.DataError, match="'y' equals the response"):
        model.run(DATA, y=DATA.y)
    assert "'y' equals the response" in model.run(DATA, y=Y).warnings[0]

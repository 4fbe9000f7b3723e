"""`init` with several responses and with a treatment, and the questions and the scale that it offers."""

import numpy as np
import pandas as pd
import pytest
from samples import frame

import ckdsl


def lines(model, start=""):
    return [line for line in model.text.splitlines() if line and line.startswith(start)]


def plain(rows=200, columns=4):
    rng = np.random.default_rng(0)
    return rng, frame(rng.standard_normal((rows, columns)), y=rng.standard_normal(rows))


def test_each_response_gets_its_kind_and_those_of_one_kind_a_list():
    rng, data = plain()
    data = data.assign(
        a=rng.lognormal(0, 1, 200),
        b=rng.lognormal(0, 1, 200),
        time=rng.exponential(1, 200),
        status=rng.integers(2, size=200),
    )
    model = ckdsl.init(data, ["y", "a", "b", "time", "status"])
    assert lines(model, "response") == [
        "response y",
        "response [a, b] ~ continuous(scale = log)",
        "response time ~ survival(event = status)",
    ]
    result = model.run(data, jobs=1)
    assert (list(result.responses), len(result.table)) == (["y", "a", "b", "time"], 4)


def test_counts_share_their_exposure():
    rng, data = plain()
    people = rng.integers(500, 5_000, 200)
    data = data.drop(columns="y").assign(
        population=people, a=rng.poisson(people / 300), b=rng.poisson(people / 90)
    )
    assert lines(ckdsl.init(data, ["a", "b"]), "response") == [
        "response [a, b] ~ count(exposure = population)"
    ]


def test_the_model_suits_the_response_with_the_fewest_rows():
    rng, data = plain(columns=15)
    data["z"] = pd.Series(rng.standard_normal(24))
    assert "~ any" in lines(ckdsl.init(data.drop(columns="z"), "y"), "covariates")[0]
    assert "~ gaussian" in lines(ckdsl.init(data, ["y", "z"]), "covariates")[0]


def test_sisters_that_are_left_out_are_offered_as_a_list():
    rng, data = plain()
    tables = [
        data.drop(columns="y"),
        pd.DataFrame(rng.standard_normal((200, 3)), columns=["drugA", "drugB", "drugC"]),
    ]
    tables = [table.assign(id=[f"s{k}" for k in range(200)]) for table in tables]
    model = ckdsl.init(tables, "drugB")
    edited = model.text.replace("\nresponse drugB\n", "\n").replace("# response [", "response [")
    assert list(ckdsl.parse(edited).run(tables, jobs=1).responses) == ["drugB", "drugA", "drugC"]


@pytest.mark.parametrize(("treatment", "other"), [("arms", "treated"), ("treated", "arms")])
def test_a_treatment_leaves_out_its_other_codings(treatment, other):
    rng, data = plain(400)
    arms = rng.integers(3, size=400)
    data = data.assign(arms=arms, treated=1 * (arms > 0), later=rng.standard_normal(400) + arms)
    data["y"] += 2 * data.treated * data.x1
    data.loc[:2, treatment] = np.nan
    model = ckdsl.init(data, "y", treatment=treatment)
    assert "seldom do: later." in " ".join(model.text.replace("#", "").split())
    result = ckdsl.parse(model.text.replace("# select question", "select question")).run(data, jobs=1)
    assert result.left_out == [other]
    assert (result.question, result.selected, result.effects.name[0]) == ("modifiers", ["x1"], treatment)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"response": "y", "treatment": "x1"}, "a treatment has from 2 to 12 arms"),
        ({"response": ["y", "x1"], "treatment": "x1"}, "both the treatment and a response"),
        ({"response": ["y", "z"]}, "There is no column 'z'"),
        ({"response": ["y", 3]}, "not a int"),
    ],
)
def test_wrong_names_are_refused(arguments, said):
    with pytest.raises(ckdsl.Error, match=said):
        ckdsl.init(plain()[1], **arguments)


def counts(rng, rows, depths):
    return pd.DataFrame(
        rng.poisson(np.outer(depths, rng.lognormal(3, 1, 30)) * rng.gamma(8, 1 / 8, (rows, 30)))
    )


@pytest.mark.parametrize("rows", [40, 300])
def test_counts_of_different_depths_are_shares(rows):
    rng = np.random.default_rng(0)
    group = np.arange(rows) % 2
    genes = counts(rng, rows, rng.lognormal(0, 0.3, rows) * (1 + group)).add_prefix("gene")
    data = genes.assign(group=group, age=rng.integers(20, 80, rows), reads=genes.sum(axis=1))
    model = ckdsl.init(data, "group")
    assert "scale = shares" in lines(model, "covariates")[0]
    assert lines(model, "given") == ["given [age, reads]"]
    assert model.run(data, question="marginal", jobs=1).selected == []


@pytest.mark.parametrize("table", ["even depths", "ratings", "pixels"])
def test_other_whole_numbers_are_not(table):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((300, 1)) + rng.standard_normal((300, 30))
    values = {
        "even depths": counts(rng, 300, np.ones(300)),
        "ratings": np.rint(50 + 15 * shared).clip(0),
        "pixels": np.rint(90 * shared + np.linspace(-100, 150, 30)).clip(0, 255),
    }[table]
    assert "shares" not in ckdsl.init(frame(np.asarray(values), y=rng.standard_normal(300)), "y").text


def test_a_wide_table_of_classes_is_offered_the_marginal_question():
    rng, data = plain(40, 60)
    assert not lines(ckdsl.init(data, "y"), "# select")
    assert lines(ckdsl.init(data.assign(y=rng.choice(["a", "b"], 40)), "y"), "# select") == [
        "# select question = marginal"
    ]


def test_an_amount_that_is_undetected_in_one_class_is_no_cluster():
    rng, data = plain(100)
    cases = np.arange(100) % 2
    data = data.assign(y=cases, x1=np.rint(rng.lognormal(9, 1, 100)) * ((cases == 0) | (data.x1 > 1)))
    assert not lines(ckdsl.init(data, "y"), "rows")

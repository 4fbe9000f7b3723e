"""A model with `rows where` gives what the same model gives on a file of those rows alone."""

import numpy as np
import pandas as pd
import pytest
from samples import as_plink, frame, haplotypes

import ckdsl
from ckdsl.sklearn import KnockoffSelector

FILTERS = "\nrows where kind = [case, control]\nrows where visit != 0"
ANY = "covariates rest ~ any\nresponse y"
GAUSSIAN = "covariates rest ~ gaussian\nresponse y"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = frame(rng.standard_normal((150, 4)), visit=rng.integers(4, size=150))
    table["kind"] = rng.choice(["case", "control", "blank"], 150)
    return table.assign(y=table.x1 + rng.standard_normal(150))


def by_hand(data):
    return data[(data.kind != "blank") & (data.visit != 0)].drop(columns=["kind", "visit"])


def knockoffs(model, data):
    return ckdsl.parse(model).compile(data).knockoffs(data, seed=1)


def table(model, data, **more):
    return ckdsl.parse(model).run(data, seed=1, jobs=1, **more).table


@pytest.mark.parametrize("model", [ANY, GAUSSIAN])
def test_a_run_and_its_repeat(model, data, tmp_path):
    data = data.round(3)
    # What stands in the other rows does not decide a column's type.
    data.assign(x2=data.x2.mask(data.kind == "blank", "none seen")).to_csv(tmp_path / "d.csv", index=False)
    result = ckdsl.parse(model + FILTERS).run(tmp_path / "d.csv", seed=1, jobs=1)
    pd.testing.assert_frame_equal(result.table, table(model, by_hand(data)))
    assert f"'rows where' keeps {len(by_hand(data))} of 150 rows." in result.to_dict()["notes"]
    result.save(tmp_path / "out")
    pd.testing.assert_frame_equal(ckdsl.repeat(tmp_path / "out").table, result.table)


def test_the_classes_of_the_response_may_choose_the_rows(data):
    result = ckdsl.parse("covariates x[1..4] ~ any\nresponse kind\nrows where kind != blank").run(
        data, seed=1
    )
    assert result.to_dict()["response"]["kind"] == "binary"


@pytest.mark.parametrize(
    "form", [lambda y: y, np.asarray, list, lambda y: y.sample(frac=1, random_state=0), pd.DataFrame]
)
def test_a_response_from_python_has_a_value_for_every_row(form, data):
    found = table(ANY + FILTERS, data.drop(columns="y"), y=form(data.y))
    pd.testing.assert_frame_equal(found, table(ANY, by_hand(data)))


def test_a_response_of_another_length_is_refused(data):
    with pytest.raises(ckdsl.DataError, match="y has 149 values, but the data has 150 rows, of which"):
        table(ANY + FILTERS, data.drop(columns="y"), y=data.y.to_numpy()[1:])


def test_the_selector_chooses_columns_and_keeps_every_row(data):
    selector = KnockoffSelector(ANY + FILTERS, random_state=1).fit(data.drop(columns="y"), data.y)
    assert "x1" in selector.get_feature_names_out()
    assert len(selector.transform(data.drop(columns="y"))) == 150


def test_knockoffs_keep_the_numbers_of_their_rows(data, tmp_path):
    data.to_csv(tmp_path / "d.csv", index=False)
    drawn = knockoffs(GAUSSIAN + FILTERS, tmp_path / "d.csv")
    assert list(drawn.index) == list(by_hand(data).index)
    assert np.allclose(drawn.mean(), by_hand(data).drop(columns="y").mean())


def test_unlabeled_rows_are_filtered_by_the_columns_that_they_have(data):
    own, extra = data[:100], data[100:].drop(columns=["y", "kind"])
    found = table(GAUSSIAN + FILTERS, own, unlabeled=extra)
    expected = table(GAUSSIAN, by_hand(own), unlabeled=extra[extra.visit != 0].drop(columns="visit"))
    pd.testing.assert_frame_equal(found, expected)


def test_one_visit_of_each_person_joins_to_a_genotype(tmp_path):
    rng = np.random.default_rng(0)
    genotypes = as_plink(tmp_path / "g.bed", haplotypes(rng, 80, 20))
    visits = pd.DataFrame({"IID": [f"s{i}" for i in range(80)] * 2, "visit": np.repeat([1, 2], 80)})
    visits["y"] = rng.standard_normal(160)
    model = "id IID\ncovariates rest ~ markov\nresponse y"
    last = visits[80:].drop(columns="visit")
    pd.testing.assert_frame_equal(
        table(model + "\nrows where visit = 2", [genotypes, visits]), table(model, [genotypes, last])
    )
    with pytest.raises(ckdsl.DataError, match=r"'s0' is in several of the rows.*rows clustered\(IID\)"):
        table(model + "\nrows where visit = [1, 2]", [genotypes, visits])


def test_an_error_gives_the_line_of_the_file(data, tmp_path):
    row = by_hand(data).index[-1]
    data.assign(x2=data.x2.mask(data.index == row, "oops")).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(ckdsl.DataError, match=f"line {row + 2}"):
        table(GAUSSIAN + FILTERS, tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("flag = TRUE", 30),
        ("dose = 0.50", 20),
        ("dose != 0.5", 40),
        ("dose != [0.5, NA]", 20),
        ("dose = [2, NA]", 40),
        ("day = 2024-03-02", 30),
    ],
)
def test_values_are_spelt_as_in_the_file(line, rows, data, tmp_path):
    more = {
        "flag": ["TRUE", "FALSE"] * 30,
        "dose": [0.5, 2, None] * 20,
        "day": ["2024-03-01", "2024-03-02"] * 30,
    }
    data[:60].assign(**more).to_csv(tmp_path / "d.csv", index=False)
    model = f"covariates x[1..2] ~ gaussian\nrows where {line}"
    assert len(knockoffs(model, tmp_path / "d.csv")) == rows


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (
            "kind = [case, contrl]",
            "No row has kind = contrl. Did you mean 'control'. The values are blank, case",
        ),
        ("visit != 7", "No row has visit = 7. The values are 0, 1, 2"),
        ("kind = case\nrows where kind = blank", "4:1: No row passes this filter and the ones before it"),
    ],
)
def test_a_filter_that_cannot_be_meant(lines, cause, data):
    with pytest.raises(ckdsl.ModelError, match=cause):
        table(f"{ANY}\nrows where {lines}", data)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("law", ["", "~ categorical", "~ ordinal(levels = [blank, control, case])"])
def test_a_class_that_is_left_out_is_no_level(law, ordered, data):
    data["kind"] = pd.Categorical(data.kind, ["blank", "control", "case"], ordered=ordered)
    text = f"covariates x[1..4] ~ any\nresponse kind {law}"
    alone = data[data.kind != "blank"]
    expected = table(text, alone.assign(kind=alone.kind.cat.remove_unused_categories()))
    pd.testing.assert_frame_equal(table(f"{text}\nrows where kind != blank", data), expected)

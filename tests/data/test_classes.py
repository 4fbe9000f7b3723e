"""Which of a response's classes is the later one, and so which way its ratios go."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from samples import ROOT

import ckdsl
from ckdsl.errors import DataError
from ckdsl.sklearn import KnockoffSelector

X = np.random.default_rng(0).normal(size=24)
MODEL = "covariates x ~ gaussian\nresponse y"


def classes(study, y, kind=""):
    read = study(MODEL + kind, pd.DataFrame({"x": X, "y": y})).response()
    levels = read.description["levels"]
    assert [levels[int(code)] for code in read.response.values] == list(map(str, y))
    return levels


@pytest.mark.parametrize(
    "pair",
    [
        ("control", "case"),
        ("Healthy control", "AD"),
        ("survived", "died"),
        ("unaffected", "affected"),
        ("non-smoker", "Smoker"),
        ("No disease", "Crohn"),
        ("2. No", "1. Yes"),
        ("-", "+"),
        ("low", "high"),
        ("F", "M"),
        ("north", "south"),
    ],
)
def test_the_event_is_told_by_its_name(study, pair):
    for y in (list(pair) * 12, pd.Categorical(pair[::-1] * 12)):
        assert classes(study, y) == list(pair)


@pytest.mark.parametrize(("levels", "ordered"), [("ba", False), ("ba", True), ("21", False)])
def test_or_else_it_is_the_later_level_of_a_factor(study, levels, ordered):
    y = pd.Categorical(sorted(levels) * 12, list(levels), ordered)
    assert classes(study, y) == classes(study, y, " ~ binary") == list(levels)


def test_ordered_classes_that_are_numbers_keep_their_order(study):
    y = pd.Categorical(["1", "2", "3"] * 8, ["3", "1", "2"], ordered=True)
    assert classes(study, y, " ~ ordinal") == ["3", "1", "2"]


@pytest.mark.parametrize("levels", [[3, 2, 1], [1.5, 0.5], [True, False]])
@pytest.mark.parametrize("writer", ["pandas", "arrow"])
def test_an_order_that_parquet_lost_is_not_guessed(study, tmp_path, levels, writer):
    y = pd.Categorical(sorted(levels) * (24 // len(levels)), levels, ordered=True)
    table = pa.Table.from_pandas(pd.DataFrame({"x": X, "y": y}))
    pq.write_table(
        table if writer == "pandas" else table.replace_schema_metadata(), path := tmp_path / "a.parquet"
    )
    lost = "a.parquet, column 'y': its classes have an order, but the file does not say which.*Feather"
    for model in (MODEL, MODEL + " ~ ordinal", "covariates y ~ independent"):
        with pytest.raises(DataError, match=lost):
            study(model, path)
    with pytest.raises(DataError, match=lost):
        ckdsl.init(path, "y")


def test_a_lost_order_can_be_stated_and_does_not_matter_to_labels(study, tmp_path):
    frame = pd.DataFrame({"x": X, "y": pd.Categorical([1, 2, 3] * 8, [3, 2, 1], ordered=True)})
    frame.to_parquet(path := tmp_path / "a.parquet")
    read = study(MODEL + " ~ ordinal(levels = [3, 2, 1])", path).response()
    assert read.response.values.tolist() == [2, 1, 0] * 8
    assert study(MODEL + " ~ categorical", path).response().description["levels"] == list("123")
    assert study("covariates y ~ markov(states = [3, 2, 1])", path).labels[0][0].tolist() == [3, 2, 1]
    assert study("covariates y ~ any\nresponse x", path).rows == 24
    frame.assign(y=frame["y"].cat.rename_categories(str)).to_parquet(path)
    assert study(MODEL + " ~ ordinal", path).response().description["levels"] == list("321")


@pytest.mark.parametrize(
    ("name", "levels", "cells"),
    [("whole", "3 1 2", "1 2 3"), ("half", "1.5 0.5", "0.5 1.5"), ("word", "c a b", "a b c")],
)
def test_the_order_in_a_file_of_fastparquet(study, name, levels, cells):
    """It has these `cells` in turn, in two row groups, and `whole` has a class 9 that no row has."""
    path = ROOT / "tests/data/fastparquet.parquet"
    read = study(f"covariates x ~ gaussian\nresponse {name} ~ ordinal", path).response()
    assert read.description["levels"] == levels.split()
    assert [levels.split()[int(code)] for code in read.response.values] == (cells.split() * 12)[:24]


def test_the_limit_on_classes(study):
    frame = pd.DataFrame({"x": np.arange(603.0), "y": [f"c{i % 201}" for i in range(603)]})
    with pytest.raises(DataError, match="201 classes, and the limit is 200"):
        study(MODEL, frame).response()


def test_polars_states_an_order_by_an_enum_alone(study):
    for dtype, levels in ((pl.Enum(["b", "a"]), ["b", "a"]), (pl.Categorical, ["a", "b"])):
        table = pl.DataFrame({"x": X, "y": pl.Series(["b", "a"] * 12, dtype=dtype)})
        for bound in (study(MODEL, table), study(MODEL, table.drop("y"), y=table["y"])):
            assert bound.response().description["levels"] == levels


def test_the_selector_takes_arrow_and_polars():
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(200, 4))
    grades = np.array(["c", "a", "b"])[np.digitize(cells[:, 1] + rng.normal(size=200) / 2, [-0.5, 0.5])]
    selector = KnockoffSelector("covariates rest ~ any\nresponse y ~ ordinal", 0.01, random_state=0)
    selector.fit(
        pa.table(dict(zip("pqrs", cells.T, strict=True))), pl.Series(grades, dtype=pl.Enum(list("cab")))
    )
    assert selector.support_.tolist() == [False, True, False, False]
    assert selector.result_.effects["estimate"].item() > 1

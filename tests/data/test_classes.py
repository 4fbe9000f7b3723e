"""Which of a response's classes is the later one, and so which way its ratios go."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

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


def test_parquet_loses_the_order_of_classes_that_are_numbers(study, tmp_path):
    for levels, lost in ((["3", "2", "1"], False), ([3, 2, 1], True)):
        y = pd.Categorical(levels * 8, levels, ordered=True)
        pd.DataFrame({"x": X, "y": y}).to_parquet(path := tmp_path / "a.parquet")
        bound = study(MODEL + " ~ ordinal", path)
        assert any("but not which" in warning for warning in bound.warnings) == lost
        assert bound.response().description["levels"] == list("123" if lost else "321")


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

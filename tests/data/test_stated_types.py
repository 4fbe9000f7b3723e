"""Columns that are labels because their file says so, and further spellings of a missing cell."""

import hashlib

import numpy as np
import pandas as pd
import pytest

import ckdsl
from ckdsl.errors import DataError, ModelError, as_shown

RNG = np.random.default_rng(5)
FRAME = pd.DataFrame({"x": RNG.normal(size=24).round(3), "y": RNG.normal(size=24).round(3)})
GAUSSIAN = "covariates x ~ gaussian\n"


@pytest.fixture(params=["frame", "category", "parquet", "xlsx"])
def stored(request, tmp_path):
    """The frame with one more column, `c`, in a form that states its type."""

    def store(cells):
        frame = FRAME.assign(c=cells)
        if request.param == "parquet":
            frame.to_parquet(tmp_path / "a.parquet")
        elif request.param == "xlsx":
            frame.to_excel(tmp_path / "a.xlsx", index=False)
        else:
            return frame.astype({"c": "category"}) if request.param == "category" else frame
        return tmp_path / f"a.{request.param}"

    return store


def test_text_is_labels_in_every_role(study, stored):
    data = stored(["2", "10", "3"] * 8)
    given = study(GAUSSIAN + "given c", data)
    assert given.sample(0).given_names == ["c = 3", "c = 10"]
    part = study("covariates c ~ independent", data)
    assert (part.labels[0][0].tolist(), part.layout.parts[0].ordered.tolist()) == (["2", "3", "10"], [False])
    described = study(GAUSSIAN + "response c", data).response().description
    assert (described["kind"], described["levels"]) == ("categorical", ["2", "3", "10"])


def test_na_is_a_label_unless_the_model_says_otherwise(study, stored):
    data = stored(["EU", "NA", "AS", None] * 6)
    bound = study(GAUSSIAN + "given c", data)
    assert bound.dataset.column("c").tolist()[:4] == ["EU", "NA", "AS", None]
    assert "'NA' is read as a label" in bound.warnings[0]
    for text in (GAUSSIAN + "response c\nmissing NA", GAUSSIAN + "response c ~ binary"):
        bound = study(text, data)
        assert (bound.outcome.labeled.sum(), bound.warnings) == (12, ())
    declared = study("covariates c ~ markov(states = [AS, EU])", data)
    assert declared.cells[0].values[:4, 0].tolist() == [1, -1, 0, -1]


def test_a_model_that_asks_for_numbers_gets_them(study, stored):
    data = stored(["NA", *(f"{j}.5" for j in range(23))])
    expected = [np.nan, *np.arange(23) + 0.5]
    np.testing.assert_array_equal(study("covariates c ~ gaussian", data).cells[0].values[:, 0], expected)
    response = study(GAUSSIAN + "response c ~ continuous", data).response().response
    np.testing.assert_array_equal(response.values, expected[1:])
    assert "If they are measurements" in study(GAUSSIAN + "adjust c", data).warnings[-1]


def test_numeric_categories_are_labels(load):
    assert load(pd.DataFrame({"c": pd.Categorical([1, 20, 3])})).column("c").tolist() == ["1", "20", "3"]


def test_leading_zeros_in_a_text_file(tmp_path, file, study):
    path = file(FRAME.assign(c=["01", "02", "10", "NA"] * 6).to_csv(index=False))
    assert study(GAUSSIAN + "given c", path).dataset.column("c").tolist()[:4] == ["01", "02", "10", None]
    assert study("covariates c ~ gaussian", path).cells[0].values[:3, 0].tolist() == [1, 2, 10]
    for family in ("independent", "markov(states = [1, 2, 10])"):
        copy = ckdsl.parse(f"covariates c ~ {family}").compile(path).knockoffs(path, seed=1)
        assert set(copy["c"].dropna()) == {"01", "02", "10"}


def test_labels_survive_a_knockoff_file_and_its_audit(tmp_path):
    frame = pd.DataFrame({"a": ["EU", "NA", None] * 8, "b": ["1", "2", "3", "3"] * 6, "n": [1, 2] * 12})
    program = ckdsl.parse("covariates rest ~ independent").compile(frame)
    ckdsl.parse("covariates rest ~ independent").write_knockoffs(frame, tmp_path / "k.csv", seed=1)
    assert program.audit(frame, tmp_path / "k.csv").problems == []


@pytest.mark.parametrize(
    "twins", [("Male", "male"), ("Malmo\u0308", "Malm\u00f6"), ("07", "7"), ("no", "No.")]
)
def test_levels_that_may_be_one(study, twins):
    frame = FRAME.assign(c=[*twins, "other"] * 8)
    for text in (GAUSSIAN + "given c", "covariates c ~ independent"):
        (warning,) = study(text, frame).warnings
        assert all(f"'{label}'" in as_shown(warning) for label in twins) and "other" not in as_shown(warning)


def test_the_checksum_of_y_ignores_that_its_numbers_are_text(study):
    bound = study(GAUSSIAN, FRAME, y=["0", "1"] * 12)
    assert bound.outcome.checksum() == hashlib.sha256(repr([[0.0, 1.0] * 12]).encode()).hexdigest()


def test_a_factor_in_a_gaussian_part(study):
    with pytest.raises(DataError, match=r"column 'c': this is a factor \('no', 'yes'\).*To test it"):
        study("covariates rest ~ gaussian", FRAME.assign(c=["yes", "no"] * 12))


def test_the_missing_statement(file, study):
    frame = FRAME.assign(
        id=range(-9, 15), g=["A", "C", "H", "-9"] * 6, s=[0, 1, 0, 1] * 6, z=[-9.0, 2, 0] * 8
    )
    frame = frame.astype({"x": object})
    frame.loc[0, "x"], frame.loc[1, "x"], frame.loc[2, "y"] = "n.d.", -9, -9
    text = 'id id\nmissing [C, "n.d.", -9]\nmissing 0\ngiven z\nresponse y\n' + GAUSSIAN
    text += "covariates g ~ independent\ncovariates s ~ markov(states = 2)"
    for data in (frame, file(frame.to_csv(index=False))):
        bound = study(text, data)
        assert np.flatnonzero(np.isnan(bound.cells[0].values)).tolist() == [0, 1]
        assert bound.cells[1].values[:4, 0].tolist() == [0, -1, 1, -1]
        assert bound.cells[2].values[:2, 0].tolist() == [0, 1]
        assert np.flatnonzero(~bound.outcome.labeled).tolist() == [2]
        np.testing.assert_array_equal(bound.dataset.column("z")[:3], [np.nan, 2, np.nan])
        assert bound.dataset.ids[0] == -9
    assert study(GAUSSIAN + "missing -9", FRAME, y=frame["y"]).outcome.labeled.sum() == 23
    with pytest.raises(ModelError, match="Expected spellings of a missing cell"):
        ckdsl.parse(GAUSSIAN + "missing x[1..2]")


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ([-999] * 2 + list(FRAME.x[2:]), "-999"),
        ([-9] * 3 + list(4 * FRAME.x[3:]), "-9"),
        ([-9] * 2 + list(range(20, 86, 3)), "-9"),
        ([9999] * 2 + list(range(22)), "9999"),
        ([1, 2, 3, 9] * 6, "9"),
        ([-999, *FRAME.x[1:]], None),
        ([99] * 2 + list(range(76, 98)), None),
        ([-9] * 2 + list(range(-8, 14)), None),
        ([0, 99] * 12, None),
    ],
)
def test_a_number_that_repeats_far_from_the_rest(study, cells, code):
    frame = FRAME.assign(c=cells)
    texts = [GAUSSIAN + f"{role} c" for role in ("given", "adjust", "response")] + ["covariates c ~ gaussian"]
    for text in texts + ["covariates c ~ independent"] * (frame.c.dtype == int):
        assert [warning.rpartition(": ")[2] for warning in study(text, frame).warnings] == [
            f"missing [{code}] in [c]"
        ] * bool(code)
        assert not code or not study(f"{text}\nmissing {code} in c", frame).warnings


def test_a_code_of_one_column_leaves_the_others_alone(file, study):
    frame = FRAME.assign(age=[77, 77, *range(60, 82)], marital=[1, 2, 77, 3] * 6, note=["n.d.", 1.5] * 12)
    text = "covariates [age, marital, note] ~ any\nresponse y\nmissing 'n.d.' in note\n".replace("'", '"')
    for data in (frame, file(frame.to_csv(index=False))):
        bound = study(text + "missing [77, 99] in [marital]", data)
        assert np.isnan(bound.dataset.numbers(["age", "marital", "note"])).sum(axis=0).tolist() == [0, 6, 12]
        assert bound.dataset.codes(["age", "marital"], None).values.min(axis=0).tolist() == [0, -1]
        assert bound.notes[0].endswith("12 in 'note', 6 in 'marital'.") and not bound.warnings
        (warning,) = study(text + "missing 77", data).warnings
        assert "(3 of 77 in 'age')" in warning


def test_a_code_matches_in_single_precision(study):
    frame = FRAME.assign(x=np.float32([99.9, 99.9, *FRAME.x[2:]]))
    assert np.isnan(study(GAUSSIAN + "missing 99.9", frame).dataset.numbers(["x"])).sum() == 2


def test_a_run_shows_and_records_what_reading_the_covariates_found():
    frame = FRAME.assign(x=[-999, -999, *FRAME.x[2:]])
    with pytest.warns(ckdsl.StudyWarning, match="-999 repeats"):
        result = ckdsl.parse(GAUSSIAN + "response y").run(frame, seed=1, statistic="marginal")
    assert sum("-999 repeats" in warning for warning in result.warnings) == 1

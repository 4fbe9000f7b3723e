"""The files of Stata, SPSS, SAS and R, and AnnData. R wrote those in `from_r`."""

import gzip
import sys
from pathlib import Path
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import sparse

import ckdsl
from ckdsl.data import open_data
from ckdsl.errors import DataError

FROM_R = Path(__file__).with_name("from_r")
NUMBERS = {
    "falling": [4, 3, 2, 1],
    "whole": [1, np.nan, 3, 4],
    "truth": [1, np.nan, 0, 1],
    "day": [1, np.nan, 18_839, 1],
    "at": [0.5, np.nan, 2, 0.5],
}
LABELS = {
    "text": ["Malmö", None, "1", "2"],
    "grade": ["lo", "hi", None, "mid"],
    "answer": ["yes", "no", None, "yes"],
}


@pytest.mark.parametrize("form", ["rds", "dta", "sav", "xpt"])
def test_what_r_wrote(file, load, form):
    path = FROM_R / f"kinds.{form}"
    for data in map(load, (path, file(gzip.compress(path.read_bytes()), f"a.{form}.gz"))):
        np.testing.assert_equal({name: data.column(name).tolist() for name in NUMBERS}, NUMBERS)
        assert data.is_time("day") and data.is_time("at")
    if form != "xpt":
        assert {name: data.column(name).tolist() for name in LABELS} == LABELS
        np.testing.assert_array_equal(data.numbers(["answer"])[:, 0], [1, 2, np.nan, 1])
        assert data.stated_order("grade") == (None if form == "dta" else ["lo", "mid", "hi"])


def test_what_only_r_has(load):
    data = load(FROM_R / "kinds.rds")
    np.testing.assert_array_equal(data.column("span"), [0.5, np.nan, 2, 0.5])
    matrix = load(FROM_R / "matrix.RData")
    assert data.column("pair.v").tolist() == matrix.column("v").tolist() == [5.5, 6.5, 7.5, 8.5]
    assert data.index.tolist() == matrix.index.tolist() == list("pqrs")
    with pytest.raises(DataError, match=r"list\.rds holds no data frame or matrix"):
        open_data(FROM_R / "list.rds")


def test_times_and_texts_as_r_keeps_them(load):
    data = load(FROM_R / "deferred.rds")
    np.testing.assert_array_equal(data.column("clock"), [0.5, np.nan, 18_839 + 10 / 24])
    assert data.column("real").tolist() == ["1.5", None, "2"] and data.column("whole").tolist() == [
        "7",
        "8",
        None,
    ]
    for name in ("native.rds", "native-2.rds"):
        assert load(FROM_R / name).column("town").tolist() == ["Häusern", "Göttingen", "Gießen"]
    with pytest.raises(DataError, match=r"fit\.RData cannot be read as.*saveRDS"):
        open_data(FROM_R / "fit.RData")


@pytest.mark.parametrize(
    ("ending", "form", "stored", "days"),
    [
        ("dta", "%tdDD/NN/CCYY", 3_654, 1),
        ("dta", "%td", 2_936_549, 2_932_896),
        ("dta", "%tcCCYY-NN-DD_HH:MM:SS", 3_653.5 * 86_400_000, 0.5),
        ("dta", "%tw", 52 * 10 + 2, 14),
        ("dta", "%tm", -1, -3_684),
        ("dta", "%tq", 41, 90),
        ("dta", "%ty", 2021, 2021),
        ("sav", "DTIME11", 45 * 3_600, 1.875),
        ("sav", "TIME8", 36 * 3_600, 1.5),
        ("sav", "MOYR8", 141_428 * 86_400, 0),
        ("xpt", "WORDDATE18", 3_654, 1),
        ("xpt", "DATETIME20", 3_654 * 86_400, 1),
        ("xpt", "HHMM5", 30 * 3_600, 1.25),
    ],
)
def test_times_by_their_display_format(tmp_path, load, ending, form, stored, days):
    write = getattr(pyreadstat, f"write_{ending}".replace("xpt", "xport"))
    path = tmp_path / f"a.{ending}"
    write(pd.DataFrame({"t": [stored, np.nan], "x": [1, 2]}), str(path), variable_format={"t": form})
    np.testing.assert_array_equal(load(path).column("t"), [days, np.nan])


def test_what_an_old_stata_wrote(tmp_path, load):
    frame = pd.DataFrame({"x": np.float32([99.9, 0.1]), "town": ["Malmö", "Lund"]})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, version=114)
    catalog = open_data(path)
    data = catalog.join("x", [])
    assert data.column("x").tolist() == [99.9, 0.1] and data.column("town")[0] == "Malmö"
    assert "read as cp1252" in data.warnings[0] and load(path, encoding="cp1251").column("town")[0] == "Malmц"


def test_labels_that_are_numbers_hide_their_codes(tmp_path, study):
    frame = pd.DataFrame({"t": np.arange(1.0, 25), "died": [1, 2, 2] * 8, "dose": [1, 2, 3, 3] * 6})
    labels = {"died": {1: "0", 2: "1"}, "dose": {1: "10", 2: "20", 3: "50"}}
    pyreadstat.write_dta(frame, str(path := tmp_path / "a.dta"), variable_value_labels=labels)
    bound = study("covariates dose ~ gaussian\nresponse t ~ survival(event = died, when = 1)", path)
    assert bound.response().description["events"] == 16
    assert bound.dataset.numbers(["dose"])[:3, 0].tolist() == [10, 20, 50]


def test_value_labels_in_each_role(tmp_path, study):
    frame = pd.DataFrame({"age": [99.0, *range(20, 43)], "scale": [1, 2, 3, 4] * 6, "died": [0, 1, 1] * 8})
    frame["site"] = [1, 2, 8] * 8
    frame["stage"] = [3, 1, 2] * 8
    labels = {
        "stage": {1: "seed", 2: "sprout", 3: "flower"},
        "age": {99: "refused"},
        "scale": {1: "never", 4: "always"},
        "died": {0: "living", 1: "dead"},
        "site": {1: "North", 2: "South", 8: "unknown"},
    }
    pyreadstat.write_dta(frame, str(path := tmp_path / "a.dta"), variable_value_labels=labels)
    bound = study("covariates [age, scale] ~ gaussian\ngiven site\nresponse died", path)
    assert bound.sample(0).given_names == ["site = South", "site = unknown"]
    assert bound.response().description["levels"] == ["living", "dead"]
    (warning,) = bound.warnings
    assert "99 has the label 'refused'" in warning and warning.endswith("missing [99] in [age]")
    for code in ("8", "unknown"):
        bound = study(f"covariates age ~ gaussian\ngiven site\nmissing [99, {code}]", path)
        assert (bound.dataset.column("site").tolist()[:3], bound.warnings) == (["North", "South", None], ())
    ordinal = study("covariates age ~ gaussian\nresponse stage ~ ordinal", path).response()
    assert ordinal.description["levels"] == ["seed", "sprout", "flower"]
    for when in ("", ", when = 1", ", when = dead"):
        bound = study(f"covariates scale ~ gaussian\nresponse age ~ survival(event = died{when})", path)
        assert bound.response().description["events"] == 16


def test_the_catalog_beside_a_file_of_sas(file, load, monkeypatch):
    # Nothing but SAS writes a catalog, so the library's answers stand in for the two files.
    facts = SimpleNamespace(variable_value_labels={}, variable_measure={}, variable_to_label={"sex": "Sexf"})
    facts.original_variable_types, facts.readstat_variable_types = {"sex": "Sexf"}, {"sex": "double"}
    formats = SimpleNamespace(value_labels={"SEXF": {1.0: "male", 2.0: "female"}})
    monkeypatch.setattr(
        pyreadstat, "read_sas7bdat", lambda _, **__: (pd.DataFrame({"sex": [2.0, 1.0]}), facts)
    )
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda _: (None, formats))
    path = file(b"", "a.sas7bdat")
    assert load(path).column("sex").tolist() == [2, 1]
    file(b"", "formats.sas7bcat")
    assert load(path).column("sex").tolist() == ["female", "male"]


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("a.dta", "pyreadstat", "stata"),
        ("a.sav", "pyreadstat", "spss"),
        ("a.sas7bdat", "pyreadstat", "sas"),
        ("a.rds", "rdata", "r"),
        ("a.h5ad", "anndata", "anndata"),
    ],
)
def test_a_damaged_file_and_a_missing_extra(file, monkeypatch, name, library, extra):
    path = file("a,b\n1,2\n", name)
    with pytest.raises(DataError, match=f"{name} cannot be read as"):
        open_data(path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=rf"{name} needs the extra '{extra}'.*pip install '\.\[{extra}\]'"):
        open_data(path)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_matrix])
def test_anndata_is_its_matrix_beside_its_rows(tmp_path, study, stored):
    rng = np.random.default_rng(3)
    cells = pd.Index([f"c{i}" for i in range(90)], dtype=object)
    genes = pd.DataFrame(rng.poisson(1.0, (90, 5)) * 1.0, cells, pd.Index(list("abcde"), dtype=object))
    rows = pd.DataFrame({"batch": pd.Categorical([1, 2, 3] * 30), "depth": rng.random(90)}, cells)
    rows["y"] = 2 * genes.b + rng.normal(size=90)
    columns = pd.DataFrame({"kept": [True, True, True, True, False]}, genes.columns)
    annotated = anndata.AnnData(stored(genes.to_numpy()), rows, columns)
    annotated.write_h5ad(path := tmp_path / "a.h5ad")
    text = "covariates {} ~ any\ngiven batch\nresponse y\nselect method = tests"
    expected = ckdsl.parse(text.format("[a, b, c, d, e]")).run(genes.join(rows), seed=1)
    assert expected.selected == ["b"]
    for data in (annotated, path):
        pd.testing.assert_frame_equal(
            ckdsl.parse(text.format("rest")).run(data, seed=1).table, expected.table
        )
    assert study(text.format("rest where kept = True"), path).layout.columns.covariates == list("abcd")
    annotated.obs["a"] = 1
    with pytest.raises(DataError, match="two columns named 'a'"):
        open_data(annotated)

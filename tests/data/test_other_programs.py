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
    formats = SimpleNamespace(value_labels={"SEXF": {1.0: "male", 2.0: "female"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda _: (pd.DataFrame({"sex": [2.0, 1.0]}), facts))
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

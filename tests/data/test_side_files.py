"""PLINK's phenotype and covariate files, against PLINK itself where it is installed."""

import numpy as np
import pandas as pd
import pytest
from samples import write_matrix

from ckdsl.authoring.starter import starter
from ckdsl.data import Block, open_data
from ckdsl.errors import DataError

COUNTS = np.random.default_rng(6).integers(3, size=(8, 2))
FIDS, IIDS = list("11223344"), list("12121212")
MODEL = "id IID\ncovariates rest ~ markov(by = chr)\n"
CASES = ["1", "2", "0", "-9", "2", "1", "1", "2"]
HEIGHTS = ["1.5", "-9.0", "0", "-9", "NA", "2", "-9.5", "1"]


@pytest.fixture
def bed(plink):
    return plink(COUNTS, fid=FIDS, iid=IIDS, sex=[1, 2, 0, 1] * 2, pheno=CASES)


def side(header, values, between=" "):
    rows = [f"{fid} {iid}{between}{value}\n" for fid, iid, value in zip(FIDS, IIDS, values, strict=True)]
    return header + "".join(reversed(rows))


@pytest.mark.parametrize("values", [CASES, HEIGHTS])
@pytest.mark.parametrize(
    ("header", "between", "name", "trait"),
    [
        ("FID IID y\n", " ", "p.txt", "y"),
        ("#FID\tIID\ty\n", "\t", "p.txt", "y"),
        ("", " ", "p.pheno", "PHENO1"),
        ("", "\t", "p.txt", "PHENO1"),
    ],
)
def test_phenotypes_are_read_as_plink_reads_them(
    tmp_path, bed, file, study, tool, values, header, between, name, trait
):
    bound = study(MODEL + f"response {trait}", [bed, file(side(header, values, between), name)])
    assert bound.layout.columns.covariates == ["rs0", "rs1"]
    response, described = bound.outcome.response()
    assert described["kind"] == ("binary" if values is CASES else "continuous")
    ours = np.full(8, -9.0)
    ours[bound.outcome.labeled] = response.values + (values is CASES)
    assert ours.tolist() == (
        [1, 2, -9, -9, 2, 1, 1, 2] if values is CASES else [1.5, -9, 0, -9, -9, 2, -9.5, 1]
    )
    for program in ("plink1.9 --allow-no-sex", "plink2 --no-psam-pheno"):
        tool(f"{program} --bfile g --pheno {name} --make-just-fam --out theirs")
        assert np.loadtxt(tmp_path / "theirs.fam")[:, 5].tolist() == ours.tolist()


def test_zero_is_a_value_outside_a_case_control_trait(bed, file, study):
    data = [bed, file(side("FID IID y\n", CASES))]
    assert study(MODEL + "response y ~ count", data).outcome.labeled.sum() == 7
    np.testing.assert_array_equal(study(MODEL + "given y", data).dataset.column("y")[:4], [1, 2, 0, np.nan])
    assert study(MODEL + "response y", [bed, file(side("FID IID y\n", "01" * 4))]).outcome.labeled.all()


def test_the_fam_files_own_columns(bed, file, study):
    bound = study(MODEL + "response PHENO\ngiven SEX", bed)
    assert bound.layout.columns.covariates == ["rs0", "rs1"]
    assert bound.response().response.values.tolist() == [0, 1, 1, 0, 0, 1]
    np.testing.assert_array_equal(bound.dataset.column("SEX")[:4], [1, 2, np.nan, 1])
    assert open_data(bed).bookkeeping == ["FID", "IID", "PAT", "MAT", "SEX", "PHENO"]
    catalog = open_data([bed, file(side("FID IID SEX\n", "fm" * 4))])
    assert catalog.join("rs0", ["SEX"]).column("SEX").tolist() == list("fm" * 4)
    assert "SEX" not in catalog.bookkeeping


def test_eigenvectors_of_both_plinks(tmp_path, plink, tool):
    bed = plink(np.random.default_rng(0).integers(3, size=(60, 40)))
    for program in ("plink1.9", "plink2"):
        tool(f"{program} --bfile g --pca 2 --out e")
        data = open_data([bed, tmp_path / "e.eigenvec"]).join("rs0", ["PC1"])
        lines = (tmp_path / "e.eigenvec").read_text().splitlines()[-60:]
        assert data.numbers(["PC1", "PC2"]).tolist() == [
            list(map(float, line.split()[-2:])) for line in lines
        ]


@pytest.mark.parametrize("key", ["FID", "IID"])
def test_fid_matches_fid_and_iid_matches_iid(plink, file, key):
    bed = plink([[0], [1], [2]], fid=list("123"), iid=list("231"))
    table = file("FID IID y\n3 1 30\n1 2 10\n9 3 20\n")
    data = open_data([bed, table], key=key).join("rs0", [])
    np.testing.assert_array_equal(data.column("y"), [10, np.nan, 30])
    assert "matching FID and IID" in data.warnings[0]
    assert "id IID" in starter([bed, table], "y", table.parent)[0]


def test_made_up_families_and_files_without_them(plink, bed, file):
    with pytest.raises(DataError, match=r"duplicate.*columns FID and IID"):
        open_data([bed, file("#IID y\n1 5\n2 6\n")], key="IID").join("rs0", [])
    converted = plink([[0], [1]], "h", fid=["0", "0"])
    for text, warnings in (("#IID y\nh1 6\nh0 -9\n", 0), ("fid iid y\na h1 6\nb h0 -9\n", 1)):
        data = open_data([converted, file(text)], key="IID").join("rs0", [])
        np.testing.assert_array_equal(data.column("y"), [np.nan, 6])
        assert len(data.warnings) == warnings


def test_output_keeps_both_ids_where_one_is_not_enough(tmp_path, bed, plink, load):
    data = load(bed)
    for name, read in (("k.csv", pd.read_csv), ("k.parquet", pd.read_parquet)):
        write_matrix(tmp_path / name, [Block(["rs0"], data.numbers(["rs0"]))], data, overwrite=False)
        assert read(tmp_path / name).astype(str).values[:, :2].T.tolist() == [FIDS, IIDS]
    assert load(bed, unlabeled=plink([[0]], "h", fid=["5"], iid=["1"])).rows == 9
    with pytest.raises(DataError, match="repeat 1 id"):
        load(bed, unlabeled=plink([[0]], "h", fid=["4"], iid=["1"]))


def test_the_suggested_key_is_the_one_that_matches(bed, plink, file):
    table = file("n,who,y\n" + "".join(f"{i + 1},h{i},{i % 3}\n" for i in range(8)))
    assert open_data([plink(COUNTS, "h"), table]).suggested_key() == "who"
    assert open_data(table).suggested_key(["n"]) == "who"
    assert open_data(bed).suggested_key() is None

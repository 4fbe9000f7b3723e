import numpy as np
import pandas as pd
import pytest

from ckdsl.data import open_data
from ckdsl.errors import DataError


def test_rows_follow_the_anchor_and_unmatched_ones_are_counted(file):
    response = file("id,y\n9,0.9\n7.0,0.7\n100000,5\n55,1\n", "y.csv")
    given = pd.DataFrame({"z": [1, 2, 3, 4]}, index=pd.Index([8.0, 7.0, 9.0, 1e5], name="id"))
    covariates = file("id,x\n 7 ,70\n6,60\n8,80\n9,90\n1e+05,1\n", "x.csv")
    catalog = open_data([response, given, covariates], key="id")
    assert catalog.names == ["id", "y", "z", "x"]
    data = catalog.join("x", ["x", "z"])
    np.testing.assert_array_equal(
        data.numbers(["x", "y", "z"]), [[70, 0.7, 2], [80, np.nan, 1], [90, 0.9, 3], [1, 5, 4]]
    )
    pd.testing.assert_index_equal(data.index, pd.Index([7, 8, 9, 100000], name="id"))
    assert data.codes(["y"], None).values[:, 0].tolist() == [0, -1, 1, 2]
    assert data.place(2, "y") == "y.csv, line 2, column 'y'"
    assert data.origin("y") == "y.csv"
    assert [warning[:22] for warning in data.warnings] == [
        "x.csv: 1 row of 5 left",
        "y.csv: 1 row of 4 left",
        "y.csv lacks 1 row of x",
    ]


@pytest.mark.parametrize(
    ("other", "key", "message"),
    [
        (
            "id,y\na,1\nb,2\na,3\n",
            "id",
            "line 4, column 'id': the id 'a' is a duplicate of the one at line 2",
        ),
        ("id,y\na,1\n,2\n", "id", "line 3, column 'id': the id is missing"),
        ("id,y\nA,1\nB,2\n", "id", "no 'id' in common.*A, B, against a, b. 'A' and 'a' may be one id"),
        ("ids,y\na,1\n", "id", "no column 'id' in y.csv.*Did you mean 'ids'"),
        ("id,y\na,1\nb,2\n", None, "Add `id COLUMN` to the model, such as `id id`"),
    ],
)
def test_joins_that_fail(file, load, other, key, message):
    with pytest.raises(DataError, match=message):
        load([file("x,id\n1,a\n2,b\n"), file(other, "y.csv")], key=key)


@pytest.mark.parametrize("header", ["Taxa", "TAXA_", "line"])
def test_a_key_under_another_name(file, header):
    lines = [f"B{i}" for i in range(6)]
    first = file("taxa,x\n" + "".join(f"{line},{i}.5\n" for i, line in enumerate(lines)))
    second = file(f"y,{header}\n" + "".join(f"{i}.25,{lines[i]}\n" for i in range(5, -1, -1)), "y.csv")
    assert open_data([first, second]).suggested_key() == "taxa"
    catalog = open_data([first, second], key="taxa")
    assert catalog.names == ["taxa", "x", "y"] and header in catalog.notes[0]
    assert catalog.join("x", []).column("y").tolist() == [i + 0.25 for i in range(6)]


def test_genes_in_rows_with_columns_that_describe_them(file):
    levels = pd.DataFrame(np.random.default_rng(1).normal(size=(20, 6)), columns=[f"S-{i}" for i in range(6)])
    about = pd.DataFrame({"gene": [f"G{j}" for j in range(20)], "length": range(100, 120)})
    genes = file(pd.concat([about, levels], axis=1).assign(symbol=about.gene + "a").to_csv(index=False))
    people = "sample,y\n" + "".join(f"S-{i},{i}\n" for i in range(1, 6))
    catalog = open_data([genes, file(people, "y.csv")], key="sample")
    data = catalog.join("G0", [])
    assert data.column("G3").tolist() == levels.loc[3].tolist() and "'length', 'symbol'" in catalog.notes[0]
    with pytest.raises(DataError, match=r"'S\.1' and 'S-1' may be one id in two spellings"):
        open_data([genes, file(people.replace("-", "."), "y.csv")], key="sample").join("G0", [])


@pytest.mark.parametrize("key", ["line", "IID"])
def test_repeated_measurements_meet_one_genotype(file, plink, key):
    counts = np.random.default_rng(2).integers(3, size=(8, 2))
    lines = [5, 0, 5, 1, 2, 3, 0, 4, 6, 6]
    rows = [f"p{plot},g{line},{plot}.5" for plot, line in enumerate(lines)]
    paths = [plink(counts), file("\n".join([f"plot,{key},y", *rows]))]
    assert open_data(paths).suggested_key() == key
    catalog = open_data(paths, key=key)
    data = catalog.join("rs0", ["rs0", "rs1", key])
    assert data.labeled.repeated and data.column(key).tolist() == [f"g{line}" for line in lines]
    np.testing.assert_array_equal(data.numbers(["rs0", "rs1"]), counts[lines])
    np.testing.assert_array_equal(data.column("y"), np.arange(10) + 0.5)
    with pytest.raises(DataError, match=rf"line 4.*'g5' is a duplicate.*rows clustered\({key}\)"):
        catalog.join("rs0", ["rs0", "rs1"])


def test_only_one_file_may_repeat_its_ids(file):
    catalog = open_data([file("id,x\na,1\na,2\n"), file("id,y\na,3\na,4\n", "y.csv")], key="id")
    with pytest.raises(DataError, match=r"y\.csv, line 3.*data\.csv repeat too"):
        catalog.join("x", ["x", "id"])


def test_long_integer_ids_are_not_rounded(file, load):
    frame = pd.DataFrame({"x": [1, 2], "id": [2**60 + 1, 2**60]})
    data = load([frame, file(f"id,y\n{2**60},5\n{2**60 + 1},6\n")], key="id")
    assert data.column("y").tolist() == [6, 5]


def test_row_names_serve_as_the_key(file, load):
    data = load([file(",x\nb,1\na,2\n"), file("id,y\na,5\nb,6\n", "y.csv")], key="id")
    assert data.column("y").tolist() == [6, 5]
    assert "row labels serve as ids" in data.warnings[0]


def test_a_name_in_two_files(file, load):
    paths = [
        file("id,x,age,sex\n1,2,3,f\n2,7,8,m\n", "rna.csv"),
        file("id,x,age,sex\n2,5,8,m\n1,4,3,f\n", "p.csv"),
    ]
    catalog = open_data(paths, key="id")
    assert catalog.names == ["id", "x.rna", "age", "sex", "x.p"] and "'.rna' is added" in catalog.notes[0]
    assert catalog.join("age", []).numbers(["x.rna", "x.p", "age"]).tolist() == [[2, 4, 3], [7, 5, 8]]
    with pytest.raises(DataError, match="'x' is in both"):
        load(paths, key="id", expected=["x"]).column("x")


def test_a_name_twice_in_one_file(file):
    catalog = open_data(path := file("a,b,a,a.1,a\n1,9,3,7,5\n"))
    assert catalog.names == ["a", "b", "a.2", "a.1", "a.3"] and "'a.2', 'a.3'" in catalog.notes[0]
    assert catalog.join("a", []).numbers(catalog.names).tolist() == [[1, 9, 3, 7, 5]]
    with pytest.raises(DataError, match="several columns named 'a'"):
        open_data(path, expected=["a"])


def test_frames_sit_side_by_side_only_when_they_line_up(load):
    left = pd.DataFrame({"x": [1, 2]}, index=["u", "v"])
    data = load([left, pd.DataFrame({3: [5, 6]}, index=["u", "v"])])
    assert data.numbers(["x", "3"]).tolist() == [[1, 5], [2, 6]]
    assert data.index.tolist() == ["u", "v"]
    with pytest.raises(DataError, match="different indexes"):
        load([left, pd.DataFrame({"y": [5, 6]}, index=["v", "u"])])


def test_unlabeled_rows_share_the_states(file, load):
    grade = pd.Categorical(["hi", "mid"], ["lo", "mid", "hi"], ordered=True)
    own = pd.DataFrame({"n": [3, 1], "t": ["v", "w"], "grade": grade, "y": [0.5, 1.5]})
    data = load(own, unlabeled=file("grade,t,n\nlo,u,2\nhi,w,NA\n"))
    assert (data.rows, data.own_rows, len(data.index)) == (4, 2, 2)
    coded = data.codes(["n", "t", "grade"], None)
    assert [labels.tolist() for labels in coded.labels] == [[1, 2, 3], ["u", "v", "w"], ["lo", "mid", "hi"]]
    assert coded.values.T.tolist() == [[2, 0, 1, -1], [1, 2, 0, 2], [2, 1, 0, 2]]
    np.testing.assert_array_equal(data.column("y"), [0.5, 1.5, np.nan, np.nan])
    np.testing.assert_array_equal(data.numbers(["y", "n"])[2], [np.nan, 2])
    assert data.place(3, "n") == "data.csv, line 3, column 'n'"
    assert data.dtypes(["grade"]) == {"grade": grade.dtype}


@pytest.mark.parametrize(
    ("text", "message"), [("id,z\nc,1\n", "Unlabeled rows need"), ("id,x\nb,1\n", "repeat 1 id")]
)
def test_unlabeled_rows_that_do_not_fit(file, load, text, message):
    with pytest.raises(DataError, match=message):
        load(file("id,x\na,1\nb,2\n"), key="id", unlabeled=file(text, "more.csv"))


def test_the_mouse_cross(real_data):
    paths = [real_data / "mouse_cross" / f"b6btbr_{part}.csv" for part in ("pheno", "geno", "covar")]
    catalog = open_data(paths, key="MouseNum")
    markers = catalog.names[4:-8]
    data = catalog.join(markers[0], [*markers, "Sex"])
    assert data.codes(markers, None).values.shape == (544, 2057)
    assert set(data.column("Sex")) == {"Male", "Female"}
    assert list(catalog.identifiers(catalog.names)) == ["MouseNum"]
    assert not data.warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ckdsl.data import checksum, open_data
from ckdsl.errors import DataError


def decoded(coded, j):
    labels = coded.labels[j].tolist()
    return [None if code < 0 else labels[code] for code in coded.values[:, j]]


@pytest.mark.parametrize(
    ("column", "labels", "ordered"),
    [
        ([5, -3, 5], [-3, 5], True),
        ([5000, -3, 5000], [-3, 5000], True),
        (np.array([200, 3, 200], np.uint8), [3, 200], True),
        ([0.5, np.nan, 2.0], [0.5, 2.0], True),
        ([True, False, True], [False, True], True),
        (pd.array([10, None, 9], "Int64"), [9, 10], True),
        (pd.array([True, None, False], "boolean"), [False, True], True),
        (["b", None, "a"], ["a", "b"], False),
        (["10", "9", "10"], ["9", "10"], False),
        (["+", "-", "+"], ["+", "-"], False),
        (pd.Categorical(["lo", "hi", None], ["lo", "mid", "hi"], ordered=True), ["lo", "hi"], True),
        (pd.Categorical(["lo", "hi", "lo"], ["lo", "hi"]), ["hi", "lo"], False),
    ],
)
def test_codes_give_back_the_own_labels(load, column, labels, ordered):
    frame = pd.DataFrame({"a": column, "b": column})
    coded = load(frame).codes(["a", "b"], None)
    assert repr(coded.labels[0].tolist()) == repr(labels)
    assert decoded(coded, 1) == [None if pd.isna(value) else value for value in frame["b"]]
    assert coded.labels[0] is coded.labels[1]
    assert coded.ordered.tolist() == [ordered, ordered]
    assert coded.values.dtype == np.int8
    assert coded.values.flags.f_contiguous


@pytest.mark.parametrize("states", [2, 13, 40, 100, 400])
def test_every_column_has_its_own_states(load, file, states):
    values = np.random.default_rng(states).integers(states, size=(300, 6)) * [1, 1, 0, 1, 1, 1]
    frame = pd.DataFrame(values, columns=list("abcdef"))
    for data in (frame, frame / 4, file(frame.to_csv(index=False))):
        coded = load(data).codes(list("fcabde"), None)
        for j, name in enumerate("fcabde"):
            assert coded.values[:, j].tolist() == np.unique(frame[name], return_inverse=True)[1].tolist()
        assert coded.values.dtype == (np.int16 if states == 400 else np.int8)


@pytest.mark.parametrize(
    ("column", "states", "codes", "labels"),
    [
        ([2, 0, 2], ["2", "1", "0"], [0, 2, 0], [2, 1, 0]),
        ([1.0, np.nan, 0.0], ["0", "1"], [1, -1, 0], [0.0, 1.0]),
        ([True, False, True], ["0", "1"], [1, 0, 1], [False, True]),
        ([True, False, True], ["TRUE", "false"], [0, 1, 0], [True, False]),
        (["1.0", "0", "NA"], ["0", "1"], [1, 0, -1], ["0", "1.0"]),
        (["-", "?", "x"], ["-", "x"], [0, -1, 1], ["-", "x"]),
        ([0, 1, 0], ["0", "1", "many"], [0, 1, 0], [0, 1, "many"]),
    ],
)
def test_declared_states(load, column, states, codes, labels):
    coded = load(pd.DataFrame({"a": column})).codes(["a"], states)
    assert coded.values[:, 0].tolist() == codes
    assert repr(coded.labels[0].tolist()) == repr(labels)


def test_types_in_a_text_file(file, load):
    coded = load(file("a,b,c,d\n1,1,TRUE,NA\n1.0,2.5,false,x\n2,.,TRUE,w\n")).codes(list("abcd"), None)
    assert (
        repr([labels.tolist() for labels in coded.labels])
        == "[[1, 2], [1.0, 2.5], [False, True], ['w', 'x']]"
    )


def test_an_undeclared_state(file, load):
    with pytest.raises(DataError, match=r"line 3, column 'b': 'rr' is not one of.*Did you mean 'RR'"):
        load(file("a,b\nBB,RR\nRR,rr\n")).codes(["a", "b"], ["BB", "RR"])


def test_stray_text_is_an_error_but_a_mixed_scale_is_not(load):
    data = load(pd.DataFrame({"a": [0, 1] * 9 + [1, "l"], "b": ["0", "1", "2", "3+"] * 5}))
    for read in (lambda: data.codes(["a"], None), lambda: data.column("a"), lambda: data.numbers(["a"])):
        with pytest.raises(DataError, match="index 19, column 'a': 'l' is text"):
            read()
    assert data.column("b").tolist()[:4] == ["0", "1", "2", "3+"]


def test_infinity(load):
    data = load(pd.DataFrame({"a": [1.0, np.inf]}, index=["u", "v"]))
    for read in (lambda: data.codes(["a"], None), lambda: data.column("a"), lambda: data.numbers(["a"])):
        with pytest.raises(DataError, match="index 'v', column 'a': 'inf' is infinite"):
            read()


def test_frames_and_typed_files_agree(tmp_path, load):
    frame = pl.DataFrame(
        {"n": [1, None, 3], "f": [0.5, 1.5, None], "t": ["u", None, "v"], "b": [True, None, False]}
    )
    frame.write_parquet(tmp_path / "a.parquet")
    for data in map(load, (frame, frame.lazy(), tmp_path / "a.parquet")):
        expected = [[1, 0.5, 1], [np.nan, 1.5, np.nan], [3, np.nan, 0]]
        np.testing.assert_array_equal(data.numbers(["n", "f", "b"]), expected)
        assert data.column("t").tolist() == ["u", None, "v"]
        assert data.codes(["n"], None).labels[0].dtype == np.int64
        assert data.dtypes(["t"]) == {}


def test_arrays(tmp_path, load):
    values = np.arange(6.0).reshape(3, 2)
    np.save(tmp_path / "a.npy", values)
    assert open_data(values).names == ["x1", "x2"]
    np.testing.assert_array_equal(
        load(tmp_path / "a.npy", array_names="uv").numbers(["v", "u"]), values[:, ::-1]
    )
    assert load(np.array([["a"], ["b"]])).column("x1").tolist() == ["a", "b"]
    with pytest.raises(DataError, match="has 2 columns, but the model declares 3"):
        open_data(values, array_names=["a", "b", "c"])
    np.save(tmp_path / "a.npy", values.astype(object))
    with pytest.raises(DataError, match="without Python objects"):
        open_data(tmp_path / "a.npy")


@pytest.mark.parametrize("data", [None, [], [[1, 2]], {"a": [1]}, np.zeros(3), pd.DataFrame({"a": []})])
def test_things_that_are_not_data(data):
    with pytest.raises(DataError):
        open_data(data)


def test_identifiers():
    rng = np.random.default_rng(2)
    distinct = rng.choice(10_000, 40, replace=False)
    frame = pd.DataFrame(
        {
            "n": np.arange(1, 41),
            "name": [f"s{i}" for i in distinct],
            "PatientID": distinct,
            "lipid": distinct,
            "days": np.sort(distinct),
            "sample": rng.normal(size=40),
            "site_id": rng.integers(3, size=40),
            "sex": ["f", "m"] * 20,
        }
    )
    assert list(open_data(frame).identifiers(list(frame))) == ["n", "name", "PatientID"]


def test_checksums(file, load):
    frame = pd.DataFrame({"a": [1.0, np.nan], "b": ["u", "v"]})
    own, below = load(frame, unlabeled=(path := file("a\n1\n"))).checksums()
    assert (own["path"], own["role"], below["role"]) == (None, "data", "unlabeled")
    assert below["sha256"] == checksum(path)
    assert own["sha256"] == load(frame.copy()).checksums()[0]["sha256"]
    assert own["sha256"] != load(frame.assign(b=["u", "w"])).checksums()[0]["sha256"]

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from samples import write_matrix

from ckdsl.data import Block, atomic_directory, atomic_file, check_matrix_target, open_data, write_frame
from ckdsl.errors import DataError


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".csv.gz", ".parquet"])
def test_a_matrix_round_trips(tmp_path, load, monkeypatch, ending):
    monkeypatch.setattr("ckdsl.compute.arrays.CHUNK_CELLS", 40)
    frame = pd.DataFrame(
        {
            "=f": [0.1 + 0.2, np.nan, -1e-300, 1 / 3],
            "t": ["-", 'a,"b"', None, "'=1"],
            "n": [-1, 5, 5, -1],
            "id": ["@u", "v;w", "007", "x y"],
        }
    )
    states = ["-", 'a,"b"', "'=1"]
    data = load(frame, key="id")
    text, numbers = data.codes(["t"], states), data.codes(["n"], None)
    blocks = [
        Block(["=f"], data.numbers(["=f"]), None),
        Block(["t"], text.values, text.labels),
        Block(["n"], numbers.values, numbers.labels),
    ]
    write_matrix(path := tmp_path / f"out{ending}", blocks, data, overwrite=False)
    assert open_data(path).names == ["id", "=f", "t", "n"]
    back = load(path, key="id")
    assert back.index.tolist() == frame["id"].tolist()
    np.testing.assert_array_equal(back.numbers(["=f", "n"]), frame[["=f", "n"]])
    np.testing.assert_array_equal(back.codes(["t"], states).values, text.values)


def test_npy_holds_only_numbers(tmp_path, load):
    data = load(pd.DataFrame({"n": [4, None, 2], "t": ["u", "v", "u"]}))
    numbers, text = data.codes(["n"], None), data.codes(["t"], None)
    write_matrix(
        tmp_path / "a.npy", [Block(["n"], numbers.values, numbers.labels)] * 2, data, overwrite=False
    )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), [[4, 4], [np.nan, np.nan], [2, 2]])
    for name, block in [
        ("b.npy", Block(["t"], text.values, text.labels)),
        ("b.bed", Block(["n"], data.numbers(["n"]))),
    ]:
        with pytest.raises(DataError, match="holds only"):
            write_matrix(tmp_path / name, [block], data, overwrite=False)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize("allele", ["alt", "minor"])
def test_plink_keeps_its_variants_and_samples(tmp_path, plink, load, allele):
    counts = np.random.default_rng(4).integers(-1, 3, size=(11, 5))
    original, names = plink(counts, sex=[2] * 11), [f"rs{j}" for j in range(5)]
    data = load(original, allele=allele)
    coded = data.codes(names, None)
    write_matrix(
        out := tmp_path / "out.bed", [Block(names, coded.values, coded.labels)], data, overwrite=False
    )
    assert out.read_bytes() == original.read_bytes()
    for ending in (".bim", ".fam"):
        assert out.with_suffix(ending).read_text().split() == original.with_suffix(ending).read_text().split()
    with pytest.raises(DataError, match="one of the input files"):
        write_matrix(original, [], data, overwrite=True)


def test_plink_from_a_table(tmp_path, load):
    data = load(pd.DataFrame({"a": [2, 0, None], "b": [1, 2, 1]}))
    coded = data.codes(["a", "b"], None)
    write_matrix(tmp_path / "a.bed", [Block(["a", "b"], coded.values, coded.labels)], data, overwrite=False)
    np.testing.assert_array_equal(open_bed(tmp_path / "a.bed").read(), [[2, 1], [0, 2], [np.nan, 1]])


def test_formulas_are_guarded_and_numbers_are_not(tmp_path, load):
    frame = pd.DataFrame({"+W": [-1.5, np.nan], "t": ["-3", "@x"]}, pd.Index(["=1+1", "b"], name="name"))
    write_frame(frame, path := tmp_path / "a.csv", index=True)
    assert path.read_text() == "name,'+W,t\n'=1+1,-1.5,-3\nb,,'@x\n"
    assert load(path).column("name").tolist() == ["=1+1", "b"]


def test_targets_are_checked_early(tmp_path, file):
    with pytest.raises(DataError, match="names no output format"):
        check_matrix_target(tmp_path / "a.doc", False)
    file("x", "a.fam")
    with pytest.raises(DataError, match=r"a\.fam' already exists.*--force"):
        check_matrix_target(tmp_path / "a.bed", False)
    with pytest.raises(DataError, match="is a file, not a folder"):
        check_matrix_target(tmp_path / "a.fam" / "a.csv", True)


@pytest.mark.parametrize("atomic", [atomic_file, atomic_directory])
def test_an_interruption_leaves_nothing(tmp_path, atomic):
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "out", False) as temporary:
        (temporary / "a" if temporary.is_dir() else temporary).write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_overwriting_a_folder_keeps_other_files(tmp_path):
    out = tmp_path / "deep" / "out"
    with atomic_directory(out, False) as temporary:
        (temporary / "result").write_text("old")
    (out / "notes").write_text("mine")
    with pytest.raises(DataError, match="--force"), atomic_directory(out, False):
        pass
    with atomic_directory(out, True) as temporary:
        (temporary / "result").write_text("new")
    assert {path.name: path.read_text() for path in out.iterdir()} == {"result": "new", "notes": "mine"}
    assert (out / "result").stat().st_mode == (out / "notes").stat().st_mode

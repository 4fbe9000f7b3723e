"""Commands on ordinary files and machines: what they say, and what they recover from."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json, ckdsl

import ckdsl as package
from ckdsl import cli
from ckdsl.compute import memory

RNG = np.random.default_rng(2)
FRAME = pd.DataFrame(RNG.normal(50, 5, (120, 3)).round(1), columns=["dose", "a", "b"])
FRAME["smoker"] = np.where(np.arange(120) % 24 % 7 == 1, 1, np.nan)
FRAME["y"] = (FRAME.dose + 9 * FRAME.smoker.fillna(0) + RNG.normal(size=120)).round(2)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    FRAME.to_csv("d.csv", index=False)


def test_an_untidy_table_gives_the_clean_one_s_result():
    untidy = FRAME.assign(dose=FRAME.dose.map("{} mg".format), smoker=FRAME.smoker.map({1: "x"}))
    untidy.loc[120] = ["Mean", *FRAME[["a", "b"]].mean(), None, FRAME.y.mean()]
    with pd.ExcelWriter("d.xlsx") as book:
        pd.DataFrame({"Notes": ["Collected in 2021"]}).to_excel(book, sheet_name="Read me", index=False)
        untidy.rename(columns={"a": "line\nbreak"}).to_excel(book, sheet_name="Data", index=False)
    tables = []
    for name in ("d.csv", "d.xlsx"):
        said = ckdsl("init", name, "--out", "m.ck", "--force").stderr
        result = package.load("m.ck").run(name, seed=1)
        assert sorted(result.selected) == ["dose", "smoker"]
        tables.append(result.table.p_value.to_numpy())
    assert "row 122: the table ends in summaries" in said and "line break" in result.table.index
    np.testing.assert_allclose(*tables)


def test_an_empty_response_is_refused_and_never_guessed():
    FRAME.assign(y=np.nan).to_csv("d.csv", index=False)
    assert "missing in every row" in ckdsl("init", "d.csv", "--response", "y", code=2).stderr
    assert "y (nearly empty)" in ckdsl("init", "d.csv").stdout


def test_a_repeated_response_is_a_list():
    assert "\nresponse [y, a]\n" in ckdsl("init", "d.csv", "--response", "y", "--response", "a").stdout


@pytest.mark.parametrize("first", ["d.csv", "rows.csv"])
def test_init_speaks_of_the_files_and_not_of_a_model(first):
    FRAME.to_csv("rows.csv")
    FRAME.add_prefix("other ").to_csv("e.csv", index=False)
    said = ckdsl("init", first, "e.csv", code=2).stderr
    assert "share no column of ids" in said and "model" not in said


def test_a_map_on_another_drive_is_named_in_full(monkeypatch):
    def refuse(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    markers = [f"m{j}" for j in range(12)]
    pd.DataFrame(RNG.integers(3, size=(120, 12)), columns=markers).assign(y=FRAME.y).to_csv(
        "g.csv", index=False
    )
    pd.DataFrame({"marker": markers, "chr": 1, "pos": range(12)}).to_csv("map.csv", index=False)
    monkeypatch.setattr(os.path, "relpath", refuse)
    assert f'table("{Path("map.csv").absolute().as_posix()}")' in ckdsl("init", "g.csv", "map.csv").stdout


def test_a_killed_run_s_leftover_and_a_path_from_home():
    Path("result/.0a1b2c3d.result").mkdir(parents=True)
    ckdsl("init", "~/d.csv", "--out", "~/m.ck")
    ckdsl("run", "~/m.ck", "~/d.csv", "--out", "~/result")
    assert package.load_result("~/result").selected
    assert "already exists" in ckdsl("run", "m.ck", "d.csv", "--out", "result", code=2).stderr


def test_a_library_s_warning_is_not_shown(monkeypatch):
    def load(_):
        warnings.warn("invalid value encountered in divide", RuntimeWarning, stacklevel=1)
        warnings.warn("a doubt of our own", package.StudyWarning, stacklevel=1)
        raise package.Error("the end")

    monkeypatch.setattr(package, "load", load)
    monkeypatch.setattr(sys, "warnoptions", [])
    with warnings.catch_warnings(action="always"):
        said = ckdsl("explain", "m.ck", code=2).stderr
    assert said == "warning: a doubt of our own\nerror: the end\n"


def test_a_statistic_that_overflows_is_null_in_json():
    density = "family f(x in naturals) {\n for j: a[j] * 2^(2^x[j])\n}\n"
    Path("m.ck").write_text(density + "covariates [a, b] ~ f\n")
    pd.DataFrame({"a": [1, 2, 11] * 9, "b": np.repeat([0, 1, 2], 9)}).sample(frac=1, random_state=0).to_csv(
        "n.csv", index=False
    )
    said = as_json("check", "m.ck", "n.csv", "--seed", 1, "--copies", 19)
    assert [cell["value"] for cell in said["values"][0]["first"]] == [None, 9 * (2 + 4 + 16)]


def test_a_fault_of_our_own_is_no_rejection(monkeypatch, capsys):
    monkeypatch.setattr(package, "load", lambda _: 1 / 0)
    monkeypatch.setattr(sys, "argv", ["ckdsl", "check", "m.ck", "d.csv"])
    monkeypatch.setattr(cli, "gc", type("Collector", (), {"set_threshold": id, "freeze": int}))
    with pytest.raises(SystemExit, match="70"):
        cli.main()
    assert "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("groups", "folder", "name"),
    [
        ("0::/slurm/job_7/step_0\n", "slurm/job_7", "memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n", "memory/slurm/job_7", "memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_job(tmp_path, monkeypatch, groups, folder, name):
    Path("cgroup").write_text(groups)
    for place, limit in (("step_0", "max"), ("", "3000"), ("../job_8", "1000")):
        Path(folder, place).mkdir(parents=True, exist_ok=True)
        Path(folder, place, name).write_text(limit + "\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available() == 3000

"""What a command leaves on disk: no ids, no files of an earlier run, and every input as it was."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.commands import ckdsl

MODEL = "id pid\nresponse y\ncovariates rest ~ any\n"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"pid": [f"SECRET{i}" for i in range(60)], "x": rng.normal(size=60)})
    table["kind"] = ["secretAnn", "SecretAnn", *["a", "b"] * 29]
    table.to_csv("x.csv", index=False)
    table[["pid"]].assign(y=table.x + rng.normal(size=60)).replace("SECRET9", "secret-9").to_csv(
        "y.csv", index=False
    )
    Path("m.ck").write_text(MODEL)


def test_ids_are_shown_and_not_saved():
    shown = ckdsl("run", "m.ck", "x.csv", "y.csv", "--out", "out").stderr
    assert all(text in shown for text in ("SECRET9", "secret-9", "secretAnn"))
    saved = "".join(file.read_text("utf-8") for file in Path("out").iterdir())
    assert "secret" not in saved.lower() and "1 row of 60 left out" in saved


@pytest.mark.parametrize(
    "command",
    [
        "init x.csv y.csv --out x.csv",
        "pvalues m.ck x.csv y.csv --out y.csv",
        "knockoffs m.ck x.csv --unlabeled y.csv --out y.csv",
        "run m.ck x.csv effects.csv --out .",
    ],
)
def test_an_input_is_never_replaced(command):
    shutil.copy("y.csv", "effects.csv")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert "is one of the input files" in ckdsl(*command.split(), "--force", code=2).stderr
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_an_earlier_runs_widths_go():
    Path("out").mkdir()
    Path("out/run.json").write_text(
        json.dumps({"width": 10, "resolutions": [{"width": 2.5}], "responses": [{}]})
    )
    for name in ("loci.csv", "selection-2.5.csv", "effects-by-response-2.5.csv", "selection-2024.csv"):
        Path("out", name).touch()
    ckdsl("run", "m.ck", "x.csv", "y.csv", "--out", "out", "--force")
    kept = ["effects.csv", "report.html", "run.json", "selection-2024.csv", "selection.csv"]
    assert sorted(file.name for file in Path("out").iterdir()) == kept


def test_lack_of_memory_names_what_took_it(monkeypatch):
    monkeypatch.setattr("ckdsl.data.columns.dataset.floats_of", lambda *_: np.empty(2**58))
    said = ckdsl("run", "m.ck", "x.csv", "y.csv", code=2).stderr
    assert "out of memory in reading or writing the data (Unable to allocate 2.00 EiB" in said
    monkeypatch.setattr("ckdsl.data.tables.table.split", lambda *_: np.empty(2**58))
    assert "out of memory in reading x.csv" in ckdsl("run", "m.ck", "x.csv", "y.csv", code=2).stderr

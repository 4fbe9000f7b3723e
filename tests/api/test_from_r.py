"""Calls from R: through reticulate itself, and with the kinds of argument that R passes."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import EXAMPLES, ROOT

import ckdsl
from ckdsl.data import open_data
from ckdsl.sklearn import KnockoffSelector

HAS_RETICULATE = 'stopifnot(packageVersion("reticulate") >= "1.43", requireNamespace("tibble"))'


@pytest.fixture
def rscript(tmp_path):
    """Run R code in an empty folder, with this Python, and give what it prints."""
    program = shutil.which("Rscript")
    if not program or subprocess.run([program, "-e", HAS_RETICULATE], capture_output=True).returncode:
        pytest.skip("R with tibble and reticulate 1.43 or later is not installed")

    def run(code):
        (tmp_path / "script.R").write_text(code, "utf-8")
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "LC_ALL": "C.UTF-8"}
        done = subprocess.run(
            [program, "script.R"], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert "leaked" not in done.stderr
        return done.stdout

    return run


def test_the_guide(rscript, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    blocks = re.findall(r"^```r\n(.*?)^```", (ROOT / "docs/guides/r.md").read_text("utf-8"), re.M | re.S)
    printed = rscript("\n".join(blocks))
    clinic = EXAMPLES / "clinic.csv"
    expected = ckdsl.init(clinic, "pressure").run(clinic, fdr=0.1, seed=1)
    assert ckdsl.load_result(tmp_path / "pressure").selected == expected.selected != []
    assert expected.summary().splitlines()[0] in printed
    assert re.search(r"^2 +default +200", printed, re.M)
    assert "seed must be a whole number" in printed
    assert (tmp_path / "effects.png").stat().st_size


def test_tables_go_in_and_come_back_whole(rscript):
    assert "All passed." in rscript((ROOT / "tests/api/from_r.R").read_text("utf-8"))


MODEL = ckdsl.parse("covariates x[1..6] ~ gaussian\nresponse y\nselect statistic = marginal, fdr = 0.5")


@pytest.fixture(scope="module")
def data():
    return MODEL.simulate(40, seed=1).data


def written(data, **whole):
    return MODEL.write_knockoffs(data, "k.csv", overwrite=True, **whole)["paths"]


def selector(data, **whole):
    return KnockoffSelector(MODEL, **whole).fit(data.drop(columns="y"), data["y"]).result_.table


CALLS = {
    "run": (lambda d, **k: MODEL.run(d, **k).table, "seed offset draws copies jobs"),
    "kfwer": (lambda d, **k: MODEL.run(d, **k).table, "seed kfwer"),
    "compile": (lambda d, **k: MODEL.compile(**k).to_dict(), "rows copies"),
    "knockoffs": (lambda d, **k: MODEL.compile(d).knockoffs(d, **k), "seed copies jobs"),
    "write_knockoffs": (written, "seed copies jobs"),
    "check": (lambda d, **k: MODEL.check(d, copies=18 + k.pop("copies"), **k).p_value, "seed copies jobs"),
    "pvalues": (lambda d, **k: MODEL.pvalues(d, **k), "seed permutations jobs"),
    "summarise": (lambda d, **k: MODEL.summarise(d, **k), "jobs"),
    "simulate": (lambda d, **k: MODEL.simulate(**k).data, "rows signals unlabeled_rows seed"),
    "power": (lambda d, **k: MODEL.power(**k).to_dict(), "rows replicates signals copies seed jobs"),
    "calibrate": (
        lambda d, **k: MODEL.calibrate(d, scenarios="linear", **k).to_dict(),
        "replicates signals copies seed jobs",
    ),
    "from_covariance": (lambda d, **k: ckdsl.Summary.from_covariance(d.cov(), **k).to_dict(), "rows"),
    "threshold": (lambda d, **k: ckdsl.knockoff_threshold([3, 2, 1], 0.5, **k), "offset copies"),
    "selector": (selector, "draws copies random_state n_jobs"),
}
VALUES = {"rows": 40, "permutations": 99, "jobs": 1, "n_jobs": -2, "offset": 1}


@pytest.mark.parametrize("name", CALLS)
def test_a_whole_float_is_an_integer_and_another_is_refused(name, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, keys = CALLS[name]
    whole = {key: VALUES.get(key, 2) for key in keys.split()}
    assert repr(call(data, **{key: float(value) for key, value in whole.items()})) == repr(
        call(data, **whole)
    )
    for key in whole:
        with pytest.raises(ckdsl.Error, match=r"must be (a whole number|1).*not \d+\.\d*5\."):
            call(data, **whole | {key: abs(whole[key]) + 0.0625})


def test_one_value_or_a_named_list_serves_as_a_list(data):
    def design(**arguments):
        return MODEL.power(replicates=1, seed=1, jobs=1, **arguments).table

    expected = design(rows=[40], effect=[1], methods=["default"])
    assert design(rows=40.0, effect=1.0, methods="default").equals(expected)
    assert design(rows={"a": 40.0}, effect=np.array([1.0]), methods={"a": "default"}).equals(expected)
    assert ckdsl.knockoff_threshold(3.0, offset=0) == 3
    data = data.assign(id=[f"p{i}" for i in range(40)])
    halves = {"left": data[["id", "y", "x1"]], "right": data.drop(columns=["y", "x1"])}
    keyed = ckdsl.parse(MODEL.text + "\nid id")
    assert keyed.run(halves, seed=1).table.equals(MODEL.run(data, seed=1).table)
    assert ckdsl.init(halves, {"outcome": "y"}).text == ckdsl.init(list(halves.values()), "y").text


def test_the_missing_integer_of_r_is_missing():
    counts = np.array([[1, 5], [-(2**31), 6], [3, 7]], np.int32)
    frame = pd.DataFrame(counts, columns=["x1", "x2"])
    for table in (counts, frame):
        numbers = open_data(table).join("x2", ["x1", "x2"]).numbers(["x1"])
        np.testing.assert_array_equal(numbers.ravel(), [1, np.nan, 3])
    assert frame["x1"].dtype == np.int32

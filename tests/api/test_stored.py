import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import EXAMPLES

import ckdsl
from ckdsl.report import html


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    for name in ("markov.ck", "markov.csv", "markov_map.csv"):
        shutil.copy(EXAMPLES / name, folder)
    result = ckdsl.load(folder / "markov.ck").run(folder / "markov.csv", draws=2, fdr=0.3)
    result.save(folder / "out")
    return folder, result


def test_a_result_loads_whole_and_repeats_after_a_move(project):
    folder, result = project
    moved = folder.rename(folder.with_name("moved"))
    for again in (ckdsl.load_result(moved / "out"), ckdsl.repeat(moved / "out" / "run.json")):
        pd.testing.assert_frame_equal(again.table, result.table)
        assert (again.selected, again.threshold, again.seed, again.plan, str(again)) == (
            result.selected,
            result.threshold,
            result.seed,
            result.plan,
            str(result),
        )
    assert list(pd.read_csv(moved / "out" / "selection.csv").query("selected").name) == result.selected


@pytest.mark.parametrize("name", ["markov.csv", "markov_map.csv"])
def test_changed_inputs_are_refused(project, name):
    folder, _ = project
    (folder / name).write_text((folder / name).read_text().replace("AA", "AB", 1).replace("2.5", "2.6", 1))
    with pytest.raises(ckdsl.DataError, match=name):
        ckdsl.repeat(folder / "out")


def test_a_plan_made_without_data_and_inputs_from_python_repeat(tmp_path):
    data = pd.read_csv(EXAMPLES / "gaussian_chain.csv")
    program = ckdsl.load(EXAMPLES / "gaussian_chain.ck").compile(rows=200)
    result = program.run(data, y=data.y + data.x1)
    result.save(tmp_path / "out")
    with pytest.raises(ckdsl.Error, match="data="):
        ckdsl.repeat(tmp_path / "out")
    with pytest.raises(ckdsl.Error, match="y="):
        ckdsl.repeat(tmp_path / "out", data)
    with pytest.raises(ckdsl.DataError, match="y is not what the run used"):
        ckdsl.repeat(tmp_path / "out", data, y=data.y)
    assert ckdsl.repeat(tmp_path / "out", data, y=data.y + data.x1).table.equals(result.table)


@pytest.mark.parametrize(
    ("numpy", "cause"), [(np.__version__, "Processors round"), ("1.0", "used numpy 1.0")]
)
def test_a_repeat_that_differs_names_the_likely_cause(project, numpy, cause):
    folder, _ = project
    assert not any("differs" in warning for warning in ckdsl.repeat(folder / "out").warnings)
    path = folder / "out" / "run.json"
    record = json.loads(path.read_text("utf-8"))
    record["seed"] += 1
    record["versions"]["numpy"] = numpy
    path.write_text(json.dumps(record), "utf-8")
    with pytest.warns(ckdsl.StudyWarning, match=f"differs from the stored one.*{cause}"):
        ckdsl.repeat(path)


def test_nothing_is_overwritten_or_half_written(project, monkeypatch):
    folder, result = project
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    with pytest.raises(ckdsl.DataError, match="--force"):
        result.save(folder / "out")

    def interrupted(record):
        raise KeyboardInterrupt

    monkeypatch.setattr(html, "page", interrupted)
    for target in ("out", "new"):
        with pytest.raises(KeyboardInterrupt):
            result.save(folder / target, overwrite=True)
    assert {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()} == before
    assert not (folder / "new").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not JSON"),
        ("[1]", "not a complete"),
        ('{"format": 1}', "not a complete"),
        ('{"format": 99}', "Upgrade"),
    ],
)
def test_other_files_are_not_results(tmp_path, content, cause):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(ckdsl.DataError, match=cause):
        ckdsl.load_result(tmp_path)


def test_format_1_still_opens(tmp_path):
    """The fixture was written by the first release, and must never be regenerated."""
    path = Path(__file__).with_name("run_format_1.json")
    stored, result = json.loads(path.read_text()), ckdsl.load_result(path)
    assert result.selected == stored["selected"] != []
    assert result.to_dict() == stored
    assert (
        ckdsl.parse(stored["model"]["text"]).compile(rows=stored["rows"]).to_dict()["free_parameters"]
        == stored["plan"]["free_parameters"]
    )
    result.save(tmp_path / "again")
    assert result.selected[0] in (tmp_path / "again" / "report.html").read_text("utf-8")

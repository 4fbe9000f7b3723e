import json
import shutil
from pathlib import Path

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
    result = ckdsl.load(folder / "markov.ck").run(folder / "markov.csv", draws=2, fdr=0.3, statistic="ridge")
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
    ("versions", "cause"),
    [
        ({}, "Processors round"),
        ({"numpy": "1.0"}, "used numpy 1.0"),
        ({"numpy": "1.0", "ckdsl": "0.2.0"}, f"made by ckdsl 0.2.0, and this is {ckdsl.__version__}"),
    ],
)
def test_a_repeat_that_differs_names_the_likely_cause(project, versions, cause):
    folder, _ = project
    assert not any("differs" in warning for warning in ckdsl.repeat(folder / "out").warnings)
    path = folder / "out" / "run.json"
    record = json.loads(path.read_text("utf-8"))
    record["seed"] += 1
    record["versions"] |= versions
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


@pytest.mark.parametrize(
    "key", ["model", "data", "fdr", "effects", "guarantee", "plan", "method", "versions"]
)
def test_a_null_is_named(tmp_path, key):
    stored = json.loads((Path(__file__).with_name("stored") / "0.2.0/both/run.json").read_text("utf-8"))
    (tmp_path / "run.json").write_text(json.dumps(stored | {key: None}))
    for read in (ckdsl.load_result, ckdsl.repeat):
        with pytest.raises(ckdsl.DataError, match=f"not a complete record of a run: .* no value for '{key}'"):
            read(tmp_path)


def test_a_repeat_keeps_the_settings_that_the_call_gave(tmp_path):
    data = EXAMPLES / "independent.csv"
    text = "covariates factor[1..12] ~ independent\nresponse yield\nselect statistic = mlr(min_w = 3)"
    result = ckdsl.parse(text).compile(data).run(data, seed=1, min_w=0.5, dominance=True, fdr=0.3, copies=2)
    result.save(tmp_path / "out")
    again = ckdsl.repeat(tmp_path / "out")
    assert [again.to_dict()[key] for key in ("min_w", "dominance", "fdr", "copies")] == [0.5, True, 0.3, 2]
    assert again.table.equals(result.table)

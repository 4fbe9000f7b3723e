"""What earlier releases stored must open, whole. The files in `stored/` must never be regenerated.

Each folder there is named for the version that wrote it. Only the paths in its records have been edited.
"""

import json
import shutil
from pathlib import Path

import pytest
from samples import EXAMPLES

import ckdsl

STORED = Path(__file__).with_name("stored")
RUNS = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("*/*/run.json"))
SETTINGS = ("method", "fdr", "offset", "draws", "copies", "kfwer", "statistic", "min_w", "dominance", "seed")


def record_in(folder):
    return json.loads((folder / "run.json").read_text("utf-8"))


def leaves(value, path=()):
    """Every value in nested dictionaries and lists, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()}


@pytest.mark.parametrize("run", RUNS)
def test_a_stored_run_opens_whole_prints_and_saves(run, tmp_path):
    record, result = record_in(STORED / run), ckdsl.load_result(STORED / run)
    assert result.selected == record["selected"] != []
    assert record.keys() <= result.to_dict().keys()
    assert leaves(record).items() <= leaves(result.to_dict()).items()
    result.save(tmp_path / "out")
    for shown in (str(result), result._repr_html_(), (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert record["selected"][0] in shown
        assert f"Selected {len(record['selected'])} of {len(record['table']['name'])} " in shown
    assert str(ckdsl.load_result(tmp_path / "out")) == str(result)


@pytest.mark.parametrize("run", RUNS)
def test_a_stored_run_repeats_with_its_own_settings(run, monkeypatch):
    monkeypatch.chdir(EXAMPLES)  # The oldest record has its data by name alone.
    stored, again = ckdsl.load_result(STORED / run), ckdsl.repeat(STORED / run)
    now, then = again.to_dict(), stored.to_dict()
    assert [now[key] for key in SETTINGS] == [then[key] for key in SETTINGS]
    assert list(again.table.index) == list(stored.table.index)
    assert again.guarantee["grade"] == stored.guarantee["grade"]
    differences = [text for text in again.warnings if "differs from the stored" in text]
    assert all(f"made by ckdsl {Path(run).parent}" in text for text in differences)
    assert differences or again.selected == stored.selected


def test_stored_windows_keep_their_widths_and_loci():
    stored, again = (read(STORED / "0.2.0/windows") for read in (ckdsl.load_result, ckdsl.repeat))
    for result in (stored, again):
        assert list(result.resolutions) == [20, 10]
        assert sorted(result.loci.lead) == ["m2", "m9"]


@pytest.mark.parametrize(("run", "grade"), [("draws", "exact"), ("any", "exact"), ("cross", "approximate")])
def test_a_record_from_before_the_grades_gets_one(run, grade):
    folder = STORED / "0.1.0" / run
    assert "grade" not in record_in(folder)["guarantee"]
    guarantee = ckdsl.load_result(folder).guarantee
    assert guarantee["grade"] == grade
    assert " ".join(guarantee["conditions"]) == " ".join(ckdsl.repeat(folder).guarantee["conditions"])


def calibration_of_0_1(checkpoint, **options):
    model = ckdsl.parse(record_in(STORED / "0.1.0/any")["model"]["text"])
    options = {"method": "knockoffs", "scenarios": ["linear", "curved"]} | options
    return model.calibrate(EXAMPLES / "clinic.csv", checkpoint=checkpoint, jobs=1, **options)


def calibration_of_0_2(checkpoint, **options):
    model = ckdsl.parse(record_in(STORED / "0.2.0/both")["model"]["text"])
    options = {"scenarios": ["linear", "curved"]} | options
    return model.calibrate(STORED / "0.2.0/table.csv", checkpoint=checkpoint, jobs=1, **options)


def power_of_0_2(checkpoint, **options):
    model = ckdsl.parse(record_in(STORED / "0.2.0/defaults")["model"]["text"])
    return model.power(60, signals=3, methods=["default", "tests"], checkpoint=checkpoint, jobs=1, **options)


CHECKPOINTS = {
    "0.1.0/calibration.jsonl": calibration_of_0_1,
    "0.2.0/calibration.jsonl": calibration_of_0_2,
    "0.2.0/power.jsonl": power_of_0_2,
}


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_stored_checkpoint_opens_whole(name):
    header, *lines = map(json.loads, (STORED / name).read_text().splitlines())
    replicates = ckdsl.load_replicates(STORED / name)
    assert replicates.drop(columns=["fdp", "power"]).to_dict("records") == lines
    assert header.items() <= ({"ckdsl_study": 1} | replicates.attrs).items()


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_stored_checkpoint_gives_its_study_and_takes_no_more_replicates(name, tmp_path):
    study, checkpoint = CHECKPOINTS[name], Path(shutil.copy(STORED / name, tmp_path))
    with pytest.warns(ckdsl.StudyWarning, match=r"made by ckdsl 0\.2\.0 or earlier"):
        found = study(checkpoint, replicates=2)
    by = found.replicates.columns[0]
    assert len(found.replicates.merge(ckdsl.load_replicates(checkpoint))) == len(found.replicates) == 4
    assert all(variant in str(found) for variant in found.table[by])
    found.save(tmp_path / "out")
    with pytest.raises(ckdsl.DataError, match=r"no more can be added.*load_replicates"):
        study(checkpoint, replicates=3)
    with pytest.raises(ckdsl.DataError, match=rf"fdr \(it has {found.fdr}\)"):
        study(checkpoint, replicates=2, fdr=0.33)
    assert checkpoint.read_bytes() == (STORED / name).read_bytes()


def test_a_checkpoint_from_before_the_methods_is_one_of_knockoffs(tmp_path):
    checkpoint = shutil.copy(STORED / "0.1.0/calibration.jsonl", tmp_path)
    with pytest.raises(ckdsl.DataError, match=r'method \(it has "knockoffs"\)'):
        calibration_of_0_1(checkpoint, replicates=2, method="both")

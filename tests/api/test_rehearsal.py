"""The misfit of an estimated structure is judged by planted signals."""

import numpy as np
import pytest
from samples import frame

import ckdsl
from ckdsl.analysis import rehearsal
from ckdsl.compute import progress

# No tree follows four factors, and a statistic that looks at one column at a time has no other protection.
_RNG = np.random.default_rng(1)
_VALUES = _RNG.standard_normal((200, 4)) @ _RNG.standard_normal((4, 60)) + _RNG.standard_normal((200, 60))
DATA = frame(_VALUES, y=_VALUES[:, 0] + _RNG.standard_normal(200))
TREE = "response y\ncovariates x[1..60] ~ gaussian(precision = tree)\n"
SOUND = ckdsl.parse(TREE + "select method = tests")
FRAIL = ckdsl.parse(TREE + "given components(2)\ngroup correlated(0.7)\nselect statistic = marginal")


def words(result):
    return " ".join(result.summary(details=True).split())


def test_a_misfit_that_keeps_the_rate_is_reported_and_is_no_contradiction(tmp_path):
    stages = set()
    with progress.listening(lambda stage, *_: stages.add(stage)):
        result = SOUND.run(DATA, seed=1)
    planted = result.guarantee["planted"]
    assert result.guarantee["grade"] == "approximate" and "Planting signals" in stages
    assert planted["rate"] <= 0.1 and planted["power"] > 0.3 and planted["revision"] is None
    assert f"the error rate was {planted['rate']:.2f}" in words(result) and "not joined by an edge" in words(
        result
    )
    assert "Nothing was seen" not in words(result)
    result.save(tmp_path)
    assert ckdsl.load_result(tmp_path).guarantee == result.guarantee
    assert SOUND.pvalues(DATA, seed=1).attrs["guarantee"]["planted"] == planted


def test_a_plan_that_fails_gives_way_to_one_that_holds_whatever_the_response_and_the_seed(tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    result = FRAIL.run(tmp_path / "d.csv", seed=1)
    planted = result.guarantee["planted"]
    assert result.guarantee["grade"] == "approximate" and planted["rate"] <= 0.1 < planted["rate_as_written"]
    changed = f"components({planted['revision']['components']})"
    assert changed in result.plan["given"] and any(changed in text for text in result.warnings)
    other = FRAIL.run(DATA.assign(y=DATA.x9 > 0).astype({"y": int}), seed=2)
    assert other.guarantee["planted"]["revision"] == planted["revision"]
    assert other.guarantee["planted"]["rate"] == pytest.approx(planted["rate"])
    result.save(tmp_path / "run")
    again = ckdsl.repeat(tmp_path / "run")
    assert again.table.equals(result.table) and again.warnings == result.warnings
    assert again.guarantee == result.guarantee


def test_a_compiled_plan_is_kept_and_is_contradicted_by_its_rate():
    guarantee = FRAIL.compile(DATA).run(DATA, seed=1).guarantee
    assert guarantee["contradicted"][0] == "planted" and "missing_edges" in guarantee["contradicted"]
    assert guarantee["planted"]["rate"] - 2 * guarantee["planted"]["error"] > 0.1


def test_a_table_beyond_the_bound_on_work_says_so(monkeypatch):
    monkeypatch.setattr(rehearsal, "_MOST_WORK", _VALUES.size)
    result = SOUND.run(DATA, seed=1)
    assert result.guarantee["planted"]["replicates"] == 0 and "the table is too large" in words(result)


def test_a_declared_graph_and_dependent_rows_are_contradicted_without_appeal():
    guarantee = ckdsl.parse(TREE.replace("tree", "chain")).run(DATA, seed=1, method="tests").guarantee
    assert guarantee["contradicted"] == ["missing_edges"] and guarantee["planted"] is None
    drifting = DATA.cumsum()
    assert "serial_order" in SOUND.run(drifting, seed=1).guarantee["contradicted"]


def test_calibration_rehearses_nothing(monkeypatch):
    monkeypatch.setattr(rehearsal, "measure", None)
    assert len(SOUND.calibrate(DATA, scenarios="linear", replicates=2, seed=1, jobs=1).table) == 1

"""A released model keeps its knockoffs and its selection. The files in `released/` must never be
regenerated."""

import json

import pytest
from api.released_cases import CASES, HERE, outcome

import ckdsl

OUTCOMES = json.loads((HERE / "outcomes.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_the_same_seed_gives_what_the_first_release_gave(case):
    found = outcome(case)
    assert found["selected"] == OUTCOMES[case]["selected"]
    assert found["knockoffs"] == pytest.approx(OUTCOMES[case]["knockoffs"], abs=1e-3)


def test_a_folder_of_the_first_release_loads_and_repeats(tmp_path):
    stored, again = ckdsl.load_result(HERE), ckdsl.repeat(HERE)
    assert again.selected == stored.selected != []
    assert again.table.W.tolist() == pytest.approx(stored.table.W.tolist(), abs=1e-4)
    assert str(stored).splitlines()[0] == str(again).splitlines()[0]
    stored.save(tmp_path / "out")
    assert stored.selected[0] in (tmp_path / "out" / "report.html").read_text("utf-8")

"""The three grades of the guarantee, in every output, and on records from before there were any."""

import dataclasses

import numpy as np
import pytest
from cli.commands import ckdsl as command
from samples import autoregressive, bound_study, with_signals

import ckdsl
from ckdsl.analysis.record import Record

_RNG = np.random.default_rng(0)
DATA = with_signals(_RNG, autoregressive(_RNG, 300, 12, 0.5), [1, 5, 9])
SKEWED = DATA.assign(x3=np.exp(2 * DATA.x3))
GRADES = {
    "exact": ("gaussian(chain)", DATA),
    "approximate": ("gaussian(tree)", DATA),
    "contradicted": ("gaussian(chain)", SKEWED),
}


def model_text(law):
    return f"covariates x[1..12] ~ {law}\nresponse y\nselect copies = 4"


@pytest.mark.parametrize("grade", GRADES)
def test_every_output_has_the_grade_and_only_a_contradiction_alarms(grade, tmp_path):
    law, data = GRADES[grade]
    model = ckdsl.parse(model_text(law))
    result, table = model.run(data, seed=1), model.pvalues(data, seed=1)
    written = model.write_knockoffs(data, tmp_path / "k.csv")
    result.save(tmp_path / "out")
    stored = ckdsl.load_result(tmp_path / "out")
    for guarantee in (result.guarantee, stored.guarantee, table.attrs["guarantee"], written["guarantee"]):
        assert (guarantee["grade"], guarantee["exact"]) == (grade, grade == "exact")
        assert bool(guarantee["contradicted"]) == (grade == "contradicted")
    assert set(result.table.get("guarantee", ["exact"])) == {grade}

    (tmp_path / "m.ck").write_text(model_text(law))
    data.to_csv(tmp_path / "d.csv", index=False)
    printed = command("run", tmp_path / "m.ck", tmp_path / "d.csv", "--seed", 1)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for text in (printed.stdout, page, result._repr_html_()):
        words = " ".join(text.split())
        assert ("CONTRADICTED" in words) == (grade == "contradicted")
        assert ("The graph was estimated" in words) == (grade == "approximate")
        assert (
            text == printed.stdout
            or "A column is null, and to select it is false, if the response is independent of it" in words
        )
    assert ("warning:" in printed.stderr) == (grade == "contradicted")


def test_a_gaussian_of_few_values_is_contradicted_before_any_screen():
    guarantee = (
        ckdsl.parse(model_text("gaussian")).compile(DATA.assign(x2=DATA.x2 > 0)).to_dict()["guarantee"]
    )
    assert (guarantee["grade"], guarantee["contradicted"]) == ("contradicted", ["few_values"])


def test_an_older_contradiction_keeps_its_alarm():
    stored = ckdsl.parse(model_text("gaussian(chain)")).run(SKEWED, seed=1, offset=0).to_dict()
    now = stored["guarantee"]
    assert now["approximations"] and now["contradicted"]
    before = {
        key: value
        for key, value in now.items()
        if key not in ("grade", "conditions", "approximations", "planted")
    }
    assert Record.from_dict(stored | {"guarantee": before}).guarantee == now


def test_a_study_is_frozen_and_a_run_adds_no_warning_to_it():
    data = DATA.assign(x12=DATA.y, x2=DATA.x2.mask(DATA.index < 9, -999))
    spec = ckdsl.parse(model_text("gaussian"))._spec
    study = bound_study(spec, data)
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.warnings = ()
    (before,) = study.warnings
    assert "-999" in before
    assert ["equals the response" in warning for warning in study.response().warnings] == [True]
    assert study.warnings == (before,)

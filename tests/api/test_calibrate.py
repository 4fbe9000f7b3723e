"""Planted signals on the user's own covariates."""

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json
from samples import frame

import ckdsl
from ckdsl.analysis import planting
from ckdsl.study.rows import RowDesign

_RNG = np.random.default_rng(0)
X = _RNG.standard_normal((300, 8))
DATA = frame(np.hstack([X, np.abs(X) + 0.4 * _RNG.standard_normal((300, 8))]), y=_RNG.standard_normal(300))
TEXT = "covariates x[1..16] ~ {}\nresponse y\nselect statistic = mlr, copies = 3"


def test_it_tells_a_misfit_that_matters_from_one_that_does_not():
    wrong, right = (
        ckdsl.parse(TEXT.format(law))
        .calibrate(DATA, replicates=30, seed=1, jobs=1, scenarios=scenarios)
        .table
        for law, scenarios in (("gaussian", ["linear", "curved"]), ("any", ["curved", "interactions"]))
    )
    assert wrong.fdr["linear"] < 0.1 + 2 * wrong.fdr_se["linear"]
    assert wrong.fdr["curved"] > 0.1 + 2 * wrong.fdr_se["curved"]
    assert right.fdr["curved"] < 0.1 + 2 * right.fdr_se["curved"]
    assert right.power["curved"] > 0.9
    assert right.noticed["interactions"] > 0.9


def test_the_response_is_not_read_and_a_study_resumes(tmp_path):
    (tmp_path / "m.ck").write_text(TEXT.format("any"))
    DATA.to_csv(tmp_path / "d.csv", index=False)
    command = [
        "calibrate",
        tmp_path / "m.ck",
        tmp_path / "d.csv",
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
        "--replicates",
    ]
    as_json(*command, 1, "--seed", 4)
    resumed = pd.DataFrame(as_json(*command, 2)["table"])
    assert len((tmp_path / "out" / "replicates.jsonl").read_text().splitlines()) == 1 + 2 * 6
    assert (tmp_path / "out" / "calibration.png").read_bytes().startswith(b"\x89PNG")
    other = (
        ckdsl.parse(TEXT.format("any")).calibrate(DATA.assign(y=X[:, 0]), replicates=2, seed=4, jobs=1).table
    )
    assert resumed.to_dict("records") == other.to_dict("records")
    assert list(other.scenario) == ["linear", "curved", "interactions", "confounded", "shared", "unequal"]


def test_the_planted_mean_and_noise_have_variance_one():
    rng = np.random.default_rng(1)
    values = rng.standard_normal((20_000, 3))
    mean = planting.predictor([planting.Signal(one, False) for one in values.T], "linear", values, rng)
    assert np.abs(np.linalg.lstsq(values, mean)[0]) == pytest.approx(3**-0.5, abs=0.02)
    rows = RowDesign({"pair": np.arange(20_000) // 2})
    for scenario in planting.SCENARIOS:
        noise = planting.noise(scenario, rows, planting.Signal(values[:, 0], False), rng)
        assert noise.var() == pytest.approx(1, abs=0.05)
        assert np.mean(noise[::2] * noise[1::2]) == pytest.approx(0.4 * (scenario == "shared"), abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ["curvd"]}, "Did you mean 'curved'"),
        ({"explained": 80}, "between 0 and 1"),
        ({"signals": 17}, "16"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ckdsl.Error, match=message):
        ckdsl.parse(TEXT.format("any")).calibrate(DATA, **options)

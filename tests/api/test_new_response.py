"""A new kind of response is one class and one entry."""

import numpy as np
import pytest
from samples import autoregressive, with_signals
from scipy import special

import ckdsl
from ckdsl.responses import KINDS, Continuous


class Share(Continuous):
    """A proportion, which is fitted as its log-odds."""

    kind = "share"
    simulated_as = None

    @classmethod
    def read(cls, column, others, settings):
        values = column.numbers("a share")
        column.refuse((values <= 0) | (values >= 1), "is not a share.")
        return cls(special.logit(values))

    @staticmethod
    def details(facts):
        return ["direction + is a larger share"]


@pytest.mark.parametrize("law", ["any", "gaussian(chain)"])
def test_it_is_declared_checked_run_tested_calibrated_and_reported(law, monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "share", Share)
    rng = np.random.default_rng(0)
    logits = with_signals(rng, autoregressive(rng, 400, 8, 0.3), [1, 4, 7])
    shares = logits.assign(y=special.expit(logits.y))
    model, plain = (
        ckdsl.parse(f"covariates x[1..8] ~ {law}\nresponse y ~ {kind}\nselect copies = 4")
        for kind in ("share", "continuous")
    )
    result = model.run(shares, seed=1)
    assert result.selected == plain.run(logits, seed=1).selected != []
    assert np.allclose(model.pvalues(shares).p_value, plain.pvalues(logits).p_value)
    assert (
        model.calibrate(shares, replicates=1, scenarios=["linear"], jobs=1).to_dict()["response"] == "share"
    )
    result.save(tmp_path / "out")
    for text in (result.summary(details=True), (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "y (share; direction + is a larger share)" in text
    with pytest.raises(ckdsl.DataError, match="is not a share"):
        model.run(logits)

"""A label of many levels has no indicators under a Gaussian model. Its indicators are the truth here."""

import numpy as np
import pandas as pd
import pytest
from samples import bound_study

import ckdsl
from ckdsl.compute.regressors import Regressors
from ckdsl.diagnostics.chains import _Rotation
from ckdsl.study import additive, conditions, sets

COLUMNS = [f"x{j}" for j in range(1, 7)]


def table(rows=300, holes=False):
    rng = np.random.default_rng(0)
    site, dose = rng.integers(35, size=rows), rng.standard_normal(rows)
    x = rng.standard_normal((rows, 6)).cumsum(axis=1) + 3 * rng.standard_normal((35, 6))[site] + dose[:, None]
    y = x[:, 1] - x[:, 3] + 2 * rng.standard_normal(35)[site] + rng.standard_normal(rows)
    frame = pd.DataFrame(x, columns=COLUMNS).assign(site=[f"s{s}" for s in site], dose=dose, y=y)
    if holes:
        frame[[*COLUMNS, "site"]] = frame[[*COLUMNS, "site"]].mask(rng.random((rows, 7)) < 0.02)
        frame["x6"] = site % 7 * 1.1
    return frame


def both_ways(monkeypatch, call):
    absorbed = call()
    monkeypatch.setattr(conditions, "_MOST_INDICATORS", 100)
    return absorbed, call()


def model(law, more=""):
    return ckdsl.parse(f"covariates x[1..6] ~ {law}\ngiven [site, dose]\nresponse y\n{more}")


@pytest.mark.parametrize(
    ("law", "rows", "holes"),
    [
        ("gaussian", 300, False),
        ("gaussian", 300, True),
        ("gaussian", 5_100, False),
        ("gaussian(mean = 0)", 300, False),
        ("gaussian(precision = chain)", 300, False),
        ("gaussian(precision = chain)", 300, True),
    ],
)
def test_knockoffs_p_values_and_the_statistic_are_those_of_the_indicators(monkeypatch, law, rows, holes):
    frame = table(rows, holes)

    def call():
        program = model(law).compile(frame, copies=2)
        copies = program.knockoffs(frame, seed=1, copies=2)
        assert program.audit(frame, copies[0]).passed
        p_values = model(law).pvalues(frame.dropna(subset="site"), seed=1).p_value
        return pd.concat(copies), p_values, program.statistic.evaluate(frame).sort_index()

    absorbed, dense = both_ways(monkeypatch, call)
    assert (absorbed[0].x2.iloc[:rows] - frame.x2).abs().max() > 1
    pd.testing.assert_frame_equal(absorbed[0], dense[0], atol=1e-5)
    np.testing.assert_allclose(np.log(absorbed[1]), np.log(dense[1]), rtol=1e-5, atol=1e-6)
    pd.testing.assert_series_equal(absorbed[2], dense[2])


@pytest.mark.parametrize("statistic", ["marginal", "ridge", "lasso_path"])
def test_a_statistic_is_that_of_the_indicators(monkeypatch, statistic):
    ours, theirs = both_ways(
        monkeypatch, lambda: model("gaussian").run(table(), statistic=statistic, copies=1, seed=1).table.W
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("statistic", ["mlr", "lasso"])
def test_the_labels_effect_does_not_hide_the_signals(statistic):
    frame = table()
    frame["y"] += 100 * frame.site.str[1:].astype(int)
    assert {"x2", "x4"} <= set(model("gaussian").run(frame, statistic=statistic, copies=5, seed=1).selected)


@pytest.mark.parametrize("law", ["gaussian", "gaussian(precision = chain)"])
def test_the_check_passes_a_true_model_and_rejects_a_curve(law):
    frame = table()
    assert not model(law).check(frame, seed=1).rejected
    frame["x6"] += 2 * (frame.x1 - frame.dose - frame.groupby("site").x1.transform("mean")) ** 2
    assert model(law).check(frame, seed=1).rejected


def test_the_checks_rotation_keeps_the_sums_and_moves_all_else():
    rng = np.random.default_rng(1)
    design = Regressors(np.column_stack([np.ones(40), rng.standard_normal(40)]), rng.integers(12, size=40))
    rotation, cells = _Rotation(design), rng.standard_normal((40, 2))
    drawn = np.array([rotation(cells, rng, backwards=bool(k % 2)) for k in range(400)])
    np.testing.assert_allclose(design.matrix().T @ (drawn - cells), 0, atol=1e-10)
    np.testing.assert_allclose(drawn.mT @ drawn - cells.T @ cells, 0, atol=1e-10)
    fitted = design.matrix() @ np.linalg.lstsq(design.matrix(), cells)[0]
    # A cell's standard deviation is at most about 1, and so its mean's is 0.05.
    np.testing.assert_allclose(drawn.mean(axis=0), fitted, atol=0.2)


@pytest.mark.parametrize(
    ("lines", "tolerance"),
    [
        ('covariates like("x*") ~ any', 1e-6),
        # A robust variance is measured on random draws, which the two ways do not share.
        ("covariates x[1..3] ~ any\nrows clustered(psu, within = xsite)\nrows weighted(w)", 0.1),
    ],
)
def test_under_any_hundreds_of_levels_are_conditioned_out_to_the_same_effect(monkeypatch, lines, tolerance):
    rng, site = np.random.default_rng(0), np.arange(3_000) // 12
    x = rng.standard_normal((3_000, 3)) + rng.standard_normal((250, 3))[site]
    frame = pd.DataFrame(x, columns=COLUMNS[:3]).assign(
        xsite=[f"s{s}" for s in site],
        psu=np.arange(3_000) % 3,
        w=rng.uniform(1, 3, 3_000),
        y=0.12 * x[:, 0] + rng.standard_normal(250)[site] + rng.standard_normal(3_000),
    )
    model = ckdsl.parse(f"{lines}\nresponse y")
    assert bound_study(model._spec, frame).design.sets is not None
    absorbed = model.run(frame)
    for module in (sets, additive):
        monkeypatch.setattr(module, "MOST_INDICATORS", 300)
    assert bound_study(model._spec, frame).design.sets is None
    dense = model.run(frame)
    np.testing.assert_allclose(*(np.log(one.table.p_value[:3]) for one in (absorbed, dense)), rtol=tolerance)
    slopes = (one.effects.set_index("name").estimate["x1"] for one in (absorbed, dense))
    np.testing.assert_allclose(*slopes, rtol=1e-6)

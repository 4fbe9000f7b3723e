import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from samples import EXAMPLES, exact_field
from scipy import stats

import ckdsl
from ckdsl.compute.arrays import Ragged
from ckdsl.simulate import power
from ckdsl.simulate.chains import ChainLaw
from ckdsl.simulate.oracle import oracle
from ckdsl.simulate.setting import Setting

ROWS = 20_000
CLOSE = 4.5 / ROWS**0.5


def drawn(law, size, **options):
    return (
        ckdsl.parse(f"covariates x[1..{size}] ~ {law}")
        .simulate(ROWS, seed=1, **options)
        .data.drop(columns="y")
        .to_numpy()
    )


@pytest.mark.parametrize(
    "law", ["gaussian", "gaussian(chain)", "markov(states = 3)", "ising(edges(x1 -- x2 -- x3 -- x4 -- x5))"]
)
def test_strength_is_the_correlation_on_a_chain(law):
    lags = abs(np.subtract.outer(range(5), range(5)))
    assert np.allclose(np.corrcoef(drawn(law, 5, strength=0.6).T), 0.6**lags, atol=CLOSE)


def test_a_gaussian_has_the_declared_mean_and_zeros():
    values = drawn("gaussian(lattice(2, 3), mean = 3)", 6, strength=0.5)
    precision = np.linalg.inv(np.cov(values.T))
    assert np.allclose([values.mean(axis=0) - 2, values.std(axis=0)], 1, atol=CLOSE)
    assert {tuple(e) for e in np.argwhere(np.triu(abs(precision), 1) > 2 * CLOSE)} == {
        (0, 1),
        (1, 2),
        (3, 4),
        (4, 5),
        (0, 3),
        (1, 4),
        (2, 5),
    }


def test_a_field_has_the_exact_law():
    settings = np.array(list(itertools.product(range(3), repeat=4)))
    weights = ((1 + 2 * 0.3) / 0.7) ** (settings == np.roll(settings, 1, axis=1)).sum(axis=1)
    counts = np.bincount(drawn("potts(cycle, states = 3)", 4) @ [27, 9, 3, 1], minlength=81)
    assert stats.chisquare(counts, ROWS * weights / weights.sum()).pvalue > 1e-3


@pytest.mark.parametrize(
    "law",
    [
        "gaussian",
        "gaussian(banded(2))",
        "gaussian(cycle)",
        "markov(order = 2)",
        "potts(cycle)",
        "independent",
    ],
)
def test_a_fitted_law_matches_the_data_on_the_edges(law):
    real = 10 * exact_field(
        np.random.default_rng(0), 4000, 5, 3, lambda x: x[:, 0] - x[:, 1] * x[:, 2] + 0.7 * x[:, 0] * x[:, 4]
    )
    values = drawn(law, 5, fit=real)
    assert np.allclose(
        [values.mean(axis=0), values.std(axis=0)], [real.mean(axis=0), real.std(axis=0)], atol=10 * CLOSE
    )
    edges = tuple(
        np.array(
            ckdsl.parse(f"covariates x[1..5] ~ {law}")
            .compile(real)
            .to_dict()["parts"][0]["graph"]["edge_list"],
            int,
        )
        .reshape(-1, 2)
        .T
    )
    assert np.allclose(np.corrcoef(values.T)[edges], np.corrcoef(real.T)[edges], atol=CLOSE)


def test_the_truth_is_the_responses_coefficients():
    from sklearn.linear_model import LinearRegression, LogisticRegression

    model = ckdsl.parse("covariates x[1..8] ~ markov(states = [0, 1, 5])")
    for response, fit in (("linear", LinearRegression()), ("logistic", LogisticRegression(C=1e6))):
        one = model.simulate(
            ROWS, signals=3, amplitude=0.5 * ROWS**0.5, response=response, unlabeled_rows=7, seed=1
        )
        assert one.data.y.isna().sum() == 7
        x, y = one.data.dropna().drop(columns="y"), one.data.y.dropna()
        assert np.allclose(
            np.ravel(fit.fit((x - x.mean()) / x.std(), y).coef_), one.truth.coefficient, atol=3 * CLOSE
        )
        assert one.signals == list(one.truth.index[one.truth.coefficient.abs() == 0.5])
        assert len(one.signals) == 3


def test_the_gaussian_oracle_has_the_joint_covariance_of_knockoffs():
    setting, rng = (
        Setting(ckdsl.parse("covariates x[1..5] ~ gaussian(cycle, mean = 2)")._spec, 0.5, None, 1, None, 0),
        np.random.default_rng(0),
    )
    values = setting.laws[0].draw(ROWS, rng)
    copy = oracle(setting.laws[0], setting.layout.parts[0].members)(values, rng)[0]
    joint = np.cov(np.hstack([values, copy]).T)
    assert np.allclose(copy.mean(axis=0), 2, atol=CLOSE)
    assert np.allclose(joint[5:, 5:], joint[:5, :5], atol=2 * CLOSE)
    s = 2 * np.linalg.eigvalsh(joint[:5, :5])[0]
    assert np.allclose(joint[:5, 5:], joint[:5, :5] - s * np.eye(5), atol=3 * CLOSE)


def test_the_chain_oracle_is_exchangeable():
    rng = np.random.default_rng(0)
    law = ChainLaw([rng.dirichlet([2, 2]), rng.dirichlet([2] * 3, 2), rng.dirichlet([2, 2], 3)])
    values = law.draw(5 * ROWS, rng)
    joint = np.zeros((2, 3, 2) * 2)
    np.add.at(joint, tuple(np.hstack([values, oracle(law, Ragged.of([[0], [1], [2]]))(values, rng)[0]]).T), 1)
    for j in range(3):
        gap, total = joint - joint.swapaxes(j, j + 3), joint + joint.swapaxes(j, j + 3)
        free = (np.indices(joint.shape)[j] < np.indices(joint.shape)[j + 3]) & (total > 0)
        assert joint[free].sum() > 0.05 * joint.sum()
        assert stats.chi2.sf((gap[free] ** 2 / total[free]).sum(), free.sum()) > 1e-3


@pytest.mark.parametrize(
    ("model", "methods"),
    [
        ("gaussian(chain)\nplan search = colouring", ["default", "oracle"]),
        ("markov(states = 3)\ngroup blocks(2)\ngiven z", ["default", "paper"]),
    ],
)
def test_the_whole_pipeline_controls_the_fdr(model, methods):
    """The rate is measured at 200 rows, where enough is selected for it to be able to fail."""
    design = partial(
        ckdsl.parse(f"covariates x[1..60] ~ {model}").power,
        effect=0.526,
        signals=8,
        strength=0.6,
        fdr=0.25,
        methods=methods,
        seed=1,
        jobs=1,
    )
    few, many = design(60, replicates=8), design(200, replicates=40)
    assert (many.table.fdr < 0.25 + 3 * many.table.fdr_se).all()
    assert (many.table.power > 0.7).all()
    assert (many.table.power > few.table.power + 0.2 - 2 * few.table.power_se).all()
    assert few.table.power_se[0] == pytest.approx(
        stats.sem(few.replicates.query("method == 'default'").power)
    )


def test_a_study_resumes_after_an_interruption(tmp_path, monkeypatch):
    model, path = ckdsl.load(EXAMPLES / "independent.ck"), tmp_path / "study.jsonl"
    calls, replicate = [], power._replicate

    def counted(design, point, *rest):
        calls.append(point["replicate"])
        if len(calls) == 4:
            raise KeyboardInterrupt
        return replicate(design, point, *rest)

    monkeypatch.setattr(power, "_replicate", counted)
    with pytest.raises(KeyboardInterrupt):
        model.power(60, replicates=6, checkpoint=path, jobs=1)
    path.write_text(path.read_text() + '{"method": "def')
    resumed = model.power(60, replicates=6, checkpoint=path, jobs=1)
    assert calls == [0, 1, 2, 3, 3, 4, 5]
    monkeypatch.undo()
    pd.testing.assert_frame_equal(
        resumed.replicates, model.power(60, replicates=6, seed=resumed.seed, jobs=2).replicates
    )
    with pytest.raises(ckdsl.DataError, match="another covariates"):
        model.power(60, strength=0.1, checkpoint=path)
    with pytest.raises(ckdsl.DataError, match=r"another select .* and settings"):
        model.power(60, statistic="ridge", checkpoint=path)
    path.write_text(path.read_text().replace(ckdsl.__version__, "9.9", 1))
    with pytest.raises(ckdsl.DataError, match=r"made by ckdsl 9\.9"):
        model.power(60, replicates=7, checkpoint=path)
    with pytest.raises(ckdsl.DataError, match="missing or empty"):
        ckdsl.load_replicates(tmp_path / "absent.jsonl")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strength": 1}, "strength"),
        ({"signals": 10}, "signals"),
        ({"amplitude": 1, "effect": 1}, "not both"),
        ({"response": "poisson"}, "linear, logistic or survival"),
        ({"methods": ["oracel"]}, "Did you mean 'oracle'"),
        ({"methods": ["oracle"]}, "first-order chains"),
        ({"methods": ["fold = 2"]}, "Did you mean 'folds'"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(ckdsl.Error, match=cause):
        ckdsl.parse("covariates x[1..9] ~ ising(lattice(3, 3))").power(50, **options)


def test_a_checkpoint_belongs_to_its_graph_and_survives_a_mistake(tmp_path):
    def study(edges, **options):
        model = ckdsl.parse("covariates x[1..4] ~ gaussian(g)", {"g": np.eye(4, k=edges)})
        return model.power(30, replicates=1, checkpoint=tmp_path / "c", jobs=1, **options)

    first = study(1)
    with pytest.raises(ckdsl.DataError, match="another model"):
        study(2)
    with pytest.raises(ckdsl.Error, match="Unknown method"):
        study(2, overwrite=True, methods=["papr"])
    assert study(1).seed == first.seed != study(2, overwrite=True).seed


def test_the_correlation_that_a_strength_gives_is_reported():
    one = ckdsl.parse("covariates x[1..36] ~ gaussian(lattice(6, 6))").simulate(ROWS, strength=0.8, seed=1)
    values = one.data.drop(columns="y").to_numpy().reshape(-1, 6, 6)
    assert float(one.covariates.split()[-1]) == pytest.approx(
        (values[:, 1:] * values[:, :-1]).mean(), abs=0.03
    )

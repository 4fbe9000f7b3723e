"""The screen and the check see each kind of misfit, and leave true models alone."""

import numpy as np
import pytest
from samples import allowance, autoregressive, bound_study, chain, frame, rates, with_holes

import ckdsl
from ckdsl.diagnostics.screen import screen, screen_response
from ckdsl.responses import Continuous

ROWS = 500
_RNG = np.random.default_rng(0)
X, (AGE, NOISE) = autoregressive(_RNG, ROWS, 12, 0.5), _RNG.standard_normal((2, ROWS))
BASE = frame(X, age=AGE, y=X[:, 0] + NOISE)
DENSE, CHAIN, ANY = (
    f"covariates x[1..12] ~ {law}\nresponse y\n" for law in ("gaussian", "gaussian(chain)", "any")
)
MARKOV, STATES = DENSE.replace("gaussian", "markov"), frame(chain(_RNG, ROWS, 12, 3), y=NOISE)


def covariates(values):
    return BASE.assign(**frame(values))


# The kind, the model, the data, a word of the advice, and a model that then fits.
MISFITS = {
    "skew": ("normal", DENSE, covariates(np.exp(X)), "lognormal", DENSE.replace("gaussian", "lognormal")),
    "heavy tails": ("normal", DENSE, BASE.assign(x3=_RNG.standard_t(2, ROWS)), "transform", ANY),
    "an edge": ("missing_edges", CHAIN, BASE.assign(x9=X[:, 8] + X[:, 1]), "x2 -- x9", DENSE),
    "an edge among states": ("missing_edges", MARKOV, STATES.assign(x9=STATES.x2), "x2 -- x9", None),
    "a curve": ("curved", DENSE, BASE.assign(x9=X[:, 8] + 0.4 * X[:, 1] ** 2), "any", ANY),
    "a curve in given": (
        "given_curve",
        DENSE + "given age",
        covariates(X + 0.3 * AGE[:, None] ** 2),
        "given smooth(age)",
        DENSE + "given smooth(age)",
    ),
    "spread in given": (
        "given_variance",
        DENSE + "given age",
        covariates(X * np.exp(AGE[:, None] / 4)),
        "rescale",
        None,
    ),
    "adjust": (
        "adjust",
        DENSE + "adjust age",
        covariates(X + AGE[:, None]),
        "given age",
        DENSE + "given age",
    ),
    "labels": ("labels", DENSE, BASE.assign(y=BASE.y.where(BASE.x4 > 0)), "without a response", None),
    "labels among states": (
        "labels",
        MARKOV,
        STATES.assign(y=STATES.y.where(STATES.x4 > 0)),
        "without",
        None,
    ),
    "an id": ("repeated_id", DENSE, BASE.assign(patient_id=np.arange(ROWS) // 4), "patient_id", None),
    "an id under any": (
        "repeated_id",
        ANY,
        BASE.assign(subject=np.arange(ROWS) // 4),
        "rows clustered(subject)",
        None,
    ),
    "interaction": (
        "interaction",
        ANY,
        BASE.assign(y=BASE.y + X[:, 5] + X[:, 0] * X[:, 5] / 2),
        "products",
        DENSE,
    ),
    "variance": ("variance", ANY, BASE.assign(y=X[:, 0] + NOISE * np.exp(X[:, 0] / 3)), "Transform", DENSE),
    "noise": ("noise", ANY, BASE.assign(y=X[:, 0] + NOISE**3), "Transform", DENSE),
    "a bend": (
        "bend",
        ANY.replace("any", "any(linear)"),
        BASE.assign(y=BASE.y + X[:, 0] ** 2 / 3),
        "smooth",
        ANY,
    ),
}


@pytest.mark.parametrize("name", MISFITS)
def test_a_misfit_is_named_with_its_size_and_its_remedy(name):
    kind, text, data, word, better = MISFITS[name]
    guarantee = ckdsl.parse(text).run(data, seed=1, statistic="marginal").guarantee
    assert (guarantee["grade"], guarantee["exact"]) == ("contradicted", False)
    assert word in guarantee["caveats"][guarantee["contradicted"].index(kind)]
    findings = {one["kind"]: one for one in ckdsl.parse(text).check(data, seed=1, copies=39, jobs=1).findings}
    assert findings[kind]["size"] in findings[kind]["message"]
    if better:
        assert ckdsl.parse(better).run(data, seed=1, statistic="marginal").guarantee["exact"]


def test_every_way_out_is_screened_and_the_selection_is_not_changed(tmp_path, monkeypatch):
    model, data = ckdsl.parse(DENSE), covariates(np.exp(X))
    result, table = model.run(data, seed=1), model.pvalues(data, seed=1)
    written = model.write_knockoffs(data, tmp_path / "k.csv")
    assert [one["exact"] for one in (result.guarantee, table.attrs["guarantee"], written["guarantee"])] == [
        False
    ] * 3
    assert set(result.table.guarantee) == set(table.guarantee) == {"contradicted"}
    monkeypatch.setattr("ckdsl.diagnostics.screen.screen", lambda study, response: [])
    blind = model.run(data, seed=1)
    assert blind.guarantee["exact"]
    assert blind.table.W.equals(result.table.W)


def confounded(rng):
    age = rng.gamma(3, size=200)
    y = np.where(rng.random(200) < 0.7, 1.0, np.nan)
    return frame(autoregressive(rng, 200, 12, 0.6) + age[:, None], age=age, z=rng.exponential(size=200), y=y)


TRUE = {
    "few rows": (DENSE, lambda rng: frame(autoregressive(rng, 40, 12, 0.8))),
    "groups and gaps": (
        CHAIN + "group blocks(3)",
        lambda rng: with_holes(rng, frame(autoregressive(rng, 150, 12, 0.8)), 0.1),
    ),
    "confounders and labels": (CHAIN + "given age\nadjust z", confounded),
    "three unlabeled rows": (
        DENSE,
        lambda rng: frame(autoregressive(rng, 90, 12, 0.5), y=np.where(np.arange(90) < 3, np.nan, 1.0)),
    ),
    "rare states, half unlabeled": (
        DENSE.replace("gaussian", "independent"),
        lambda rng: frame(1 * (rng.random((60, 12)) < 0.05), y=np.where(np.arange(60) < 30, np.nan, 1.0)),
    ),
    "an alternating chain": (CHAIN, lambda rng: frame(autoregressive(rng, 50, 12, -3))),
    "a sticky chain": (
        "covariates x[1..100] ~ markov\ngroup blocks(25)",
        lambda rng: frame(chain(rng, 80, 100, 3, 0.95)),
    ),
}


def test_true_models_seldom_alarm():
    alarms = {}
    for name, (text, draw) in TRUE.items():
        spec = ckdsl.parse(text)._spec
        alarms[name] = sum(
            bool(screen(bound_study(spec, draw(np.random.default_rng(seed))))) for seed in range(75)
        )
    assert max(alarms.values()) <= allowance(75, 0.01), alarms
    assert sum(alarms.values()) <= allowance(75 * len(TRUE), 0.01), alarms


def test_an_additive_response_seldom_alarms():
    procedure = ckdsl.parse(ANY)._bind(covariates(np.exp(X)), None)
    features = procedure.basis(procedure.plan_knockoffs(1))
    noises = np.random.default_rng(1).standard_normal((250, ROWS))
    assert sum(
        bool(screen_response(features, Continuous(np.exp(X[:, 0]) + noise))) for noise in noises
    ) <= allowance(250, 0.01)


def test_smooth_holds_the_rate_under_a_u_shaped_confounder():
    def false(given):
        def one(seed):
            rng = np.random.default_rng(seed)
            age = rng.uniform(-2, 2, 300)
            data = frame(
                rng.standard_normal((300, 12)) + age[:, None] ** 2,
                age=age,
                y=age**2 + rng.standard_normal(300),
            )
            return set(
                ckdsl.parse(f"{DENSE}given {given}")
                .run(data, seed=seed, fdr=0.2, statistic="marginal")
                .selected
            ), set()

        return rates(map(one, range(20)))[0] * 20

    assert false("smooth(age)") <= allowance(20, 0.2) < false("age")


def test_the_assumptions_about_given_columns_and_labels_are_printed():
    result = ckdsl.parse(DENSE + "given age").run(BASE.assign(y=BASE.y.where(NOISE < 1)), seed=1)
    text = " ".join(result.summary(details=True).split())
    assert "means are linear in age, and their covariance does not change" in text
    assert "Whether a row has a response does not depend on its covariates" in text


def test_a_lasso_that_did_not_converge_marks_the_table(monkeypatch):
    from ckdsl.procedures.covariates import tests as pvalues

    fit = pvalues.held_out_residuals
    monkeypatch.setattr(pvalues, "held_out_residuals", lambda *given: (*fit(*given)[:2], False))
    assert set(ckdsl.parse(DENSE).pvalues(BASE).guarantee) == {"approximate"}


def contradicted(model, data):
    return ckdsl.parse(model).run(data, seed=1, jobs=1).guarantee["contradicted"]


def test_the_origin_of_columns_with_gaps_does_not_matter():
    data = with_holes(np.random.default_rng(1), frame(X), 0.02)
    assert contradicted(CHAIN, (data + 20).assign(y=BASE.y)) == []


def test_ties_of_the_response_in_a_sorted_file_are_no_leak():
    data = BASE.assign(x1=np.sort(X[:, 0]), y=np.round(2.5 * NOISE))
    assert contradicted(ANY, data) == []
    assert contradicted(ANY, data.assign(x2=-np.exp(NOISE))) == ["leak"]


def test_a_label_whose_means_are_fitted_is_no_cluster():
    rng, sets = np.random.default_rng(2), np.arange(240) // 3
    case = 1 * (np.arange(240) % 3 == 0)
    data = frame(rng.poisson(0.4 + 0.8 * case[:, None], (240, 2)), y=case, set=sets, pool=sets * 7 % 61)
    model = "response y\ngiven set\nlabels set\ncovariates [x1, x2] ~ any"
    assert "clustered" not in contradicted(model, data)

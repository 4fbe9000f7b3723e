import numpy as np
import pytest
from inference.model_cases import ALL, CASES, GRAPH, field, gaussian, gaussian_given
from samples import allowance, autoregressive, bound_study, calibration, chain, exact_field, frame

import ckdsl
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.discrepancies import Probes
from ckdsl.diagnostics.fit import departures
from ckdsl.diagnostics.misfits import partners


def probes_for(model, data):
    study = bound_study(model._spec, data)
    return Probes(
        study.layout.parts,
        [study.cells[i] for i in range(len(study.layout.parts))],
        partners(study, slice(None)),
    )


@pytest.mark.parametrize(
    ("level", "size", "least", "most"),
    [
        (0.05, 0.05, 98, 100),
        (0.05, 0.1, 0, allowance(100)),
        (0.2, 0.2, 98, 100),
        (0.2, 0.32, 0, allowance(100)),
    ],
)
def test_the_test_of_calibration_tells_the_two_sizes_apart(level, size, least, most):
    rng = np.random.default_rng(0)
    passes = sum(calibration(lambda _: rng.random() * level / size, level=level)[0] for _ in range(100))
    assert least <= passes <= most


def rejected_at_the_nominal_rate(text, draw, copies):
    """If the data are exchangeable with any number of copies, they are with a few, which are quicker."""
    model, rng, least = ckdsl.parse(text), np.random.default_rng(1), 1 / (copies + 1)
    holds, p = calibration(
        lambda seed: departures(probes_for(model, draw(rng)), copies, seed, Workers())[0][0].p_value,
        level=least,
    )
    # Uniform on its values, and not merely large.
    return holds and abs(p.mean() - (1 + least) / 2) < 3.5 * np.sqrt(1 / 12 / len(p))


@pytest.mark.parametrize(("name", "copies"), [*((name, 4) for name in CASES), ("banded", 19)])
def test_true_models_are_rejected_at_the_nominal_rate(name, copies):
    assert rejected_at_the_nominal_rate(*CASES[name], copies)


def test_a_slightly_wrong_model_is_not():
    text = CASES["banded"][0]
    assert not rejected_at_the_nominal_rate(text, lambda rng: frame(autoregressive(rng, 120, 6, 0.7, 0.2)), 4)


@pytest.mark.parametrize("name", [name for name in CASES if "parts" not in name])
def test_copies_keep_the_statistic(name):
    text, draw = CASES[name]
    model, rng = ckdsl.parse(text.replace("mean = 5", "mean = 0")), np.random.default_rng(2)
    data = draw(rng)
    walk = probes_for(model, data).by_part[0].chain
    copy = walk.run(walk.start, rng, backwards=False)
    assert np.mean(np.abs(copy - walk.start) > 1e-6) > 0.1
    statistic = model.compile(data).statistic

    def value(cells):
        return statistic.evaluate(data.assign(**frame(np.where(cells == -1, np.nan, cells))))

    assert np.allclose(value(copy), value(walk.start))


def second_order(rng):
    values = chain(rng, 300, 100)
    for j in range(2, 100):
        values[:, j] = np.choose(
            rng.choice(3, 300, p=[0.4, 0.3, 0.3]),
            [rng.integers(2, size=300), values[:, j - 1], values[:, j - 2]],
        )
    return values


@pytest.mark.parametrize(
    ("law", "draw", "better"),
    [
        (
            "gaussian(precision = banded(1))",
            lambda rng: autoregressive(rng, 300, 100, 0.3, 0.3),
            "gaussian(precision = banded(2))",
        ),
        ("markov", second_order, "markov(order = 2)"),
    ],
)
def test_a_missing_lag_is_found_and_named(law, draw, better):
    model, rng, named = ckdsl.parse(f"covariates x[1..100] ~ {law}"), np.random.default_rng(3), 0
    for seed in range(10):
        found = model.check(draw(rng), seed=seed, copies=19, jobs=1)
        if found.rejected:
            lags = [int(second[1:]) - int(first[1:]) for first, second in found.findings[0]["columns"]]
            named += lags[:5] == [2] * 5 and found.findings[0]["suggestion"] == better
    assert named >= 9


def stray_edge(rng):
    values = autoregressive(rng, 300, 30, 0.4)
    values[:, 29] += 0.6 * values[:, 3]
    return frame(values)


def parity(rng):
    """Pairwise independent: only a three-way table shows it."""
    return frame(exact_field(rng, 300, 6, 2, lambda x: 2.0 * (x[:, :3].sum(axis=1) % 2)))


FAULTS = [
    (
        "covariates x[1..30] ~ gaussian(chain)",
        stray_edge,
        "missing_edges",
        ["x4", "x30"],
        "chain + edges(x4 -- x30",
    ),
    (
        ALL + "gaussian",
        lambda rng: (d := gaussian(rng)).assign(x3=np.exp(d.x3)),
        "normal",
        ["x3"],
        "logarithm",
    ),
    (
        ALL + "gaussian(chain, mean = 0)",
        lambda rng: (d := gaussian(rng)).assign(x1=d.x1 + 0.8),
        "mean",
        ["x1"],
        "gaussian(precision = chain)",
    ),
    (
        ALL + f"ising({GRAPH})",
        field(2, three_way=2.5),
        "three_way",
        ["x1", "x2", "x3"],
        f"mrf(graph = {GRAPH})",
    ),
    (ALL + "markov", parity, "missing_edges", ["x1", "x3"], "mrf(graph = banded(1) + edges(x1 -- x3"),
    (ALL + "independent", gaussian, "missing_edges", None, "gaussian(precision = banded(1))"),
    (ALL + "gaussian\ngiven site\nadjust z", gaussian_given, "adjust", None, "given z"),
    (
        "covariates x[1..3] ~ gaussian\ncovariates x[4..6] ~ gaussian",
        gaussian,
        "missing_edges",
        ["x3", "x4"],
        "one 'covariates'",
    ),
]


@pytest.mark.parametrize(
    ("text", "draw", "kind", "columns", "suggestion"), FAULTS, ids=[f[4] for f in FAULTS]
)
def test_findings_point_at_the_fault(text, draw, kind, columns, suggestion):
    found = ckdsl.parse(text).check(draw(np.random.default_rng(4)), seed=1, copies=99)
    first = found.findings[0]
    assert (found.p_value, first["kind"]) == (0.01, kind)
    assert columns in (None, first["columns"][0])
    assert suggestion in first["suggestion"]
    assert "outside the guarantee" in " ".join(str(found).split())


def test_fewer_rows_than_a_run_needs():
    model, rng = ckdsl.parse("covariates x[1..50] ~ gaussian"), np.random.default_rng(5)
    assert not model.check(rng.standard_normal((40, 50)), seed=1).rejected
    assert model.check(rng.exponential(size=(40, 50)), seed=1).rejected


def test_degenerate_neighbours_are_not_a_misfit():
    model, rng = ckdsl.parse(ALL + "gaussian(banded(2))"), np.random.default_rng(6)
    data = [(d := gaussian(rng)).assign(x2=3 * d.x1, x3=d.x2, x4=d.x3, x5=d.x4, x6=7.0) for _ in range(20)]
    assert sum(model.check(one, seed=1, copies=19).rejected for one in data) <= allowance(20)


def test_thin_strata_and_a_model_that_allows_anything():
    rng = np.random.default_rng(7)
    data = frame(rng.integers(4, size=(100, 4)), z=["rare"] * 3 + ["common"] * 97)
    found = ckdsl.parse("covariates x[1..4] ~ mrf(complete)\ngiven z").check(data, seed=1, copies=19)
    assert found.p_value == 1
    assert all(
        words in " ".join(str(found).split())
        for words in ("For 4 columns", "z = rare (3 rows)", "nothing to test")
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("no_tuning")
def test_audit(name, tmp_path):
    text, draw = CASES[name]
    rng = np.random.default_rng(8)
    data = draw(rng)
    program = ckdsl.parse(text).compile(data)
    copy = program.knockoffs(data, seed=1)
    copy.to_csv(tmp_path / "copy.csv", index=False, float_format="%.7g" if name != "independent" else None)
    assert program.audit(data, tmp_path / "copy.csv").passed
    present = copy.x2.notna()
    copy.loc[present, "x2"] = rng.permutation(copy.x2[present]) if name != "independent" else copy.x2[0]
    problems = program.audit(data, copy).problems
    assert "x2" in problems[-1]


def test_a_check_that_can_move_nothing_says_so():
    values = np.exp(3 * np.random.default_rng(9).standard_normal((60, 6)))
    values[np.arange(60), np.arange(60) % 6] = np.nan
    with pytest.warns(ckdsl.StudyWarning, match="6 columns no room to move"):
        found = ckdsl.parse(ALL + "gaussian").check(values, seed=1, copies=19)
    assert "Nothing could be tested" in str(found)

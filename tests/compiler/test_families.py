"""Families that are written as densities: what is derived from them, and what runs on them."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import autoregressive, chain, frame, with_holes
from scipy import special

import ckdsl
from ckdsl.compiler.verify import verify

HAND = """family mine(v in reals) {
  for a:      pull[a] * v[a] - v[a]^2 / (2 * width[a]^2)
  for a -- b: tie[b, a] * v[a] * v[b]
}
"""
COUNTS = """family counts(x in naturals) {
  for j:      a[j] * x[j] - log(factorial(x[j]))
  for j -- k: b[j, k] * x[j] * x[k]
}
"""
RNG = np.random.default_rng(0)
NORMAL = frame(autoregressive(RNG, 90, 12, 0.5) / 2, z=RNG.standard_normal(90))
NORMAL["y"] = NORMAL.x3 - NORMAL.x8 + RNG.standard_normal(90) / 3
X = [f"x{j}" for j in range(1, 13)]


def written(support, column, edge, rest=""):
    lines = f"for j: {column}" + (f"\nfor j -- k: {edge}" if edge else "")
    law = "f(graph = chain)" if edge else "f"
    return ckdsl.parse(
        f"family f(x in {support}) {{\n{lines}\n}}\ncovariates x[1..12] ~ {law}\nresponse y\n{rest}"
    )


def part_of(model, **shape):
    return model.compile(**shape or {"rows": 90}).to_dict()["parts"][0]


@pytest.mark.parametrize("rest", ["", "given z", "group blocks(2)", "plan preset = paper"])
@pytest.mark.parametrize("graph", ["complete", "banded(2)", "estimated"])
def test_a_gaussian_by_hand_is_the_gaussian(graph, rest):
    mine, theirs = (
        ckdsl.parse(f"{HAND}covariates x[1..12] ~ {name}({graph})\nresponse y\n{rest}").compile(NORMAL)
        for name in ("mine", "gaussian")
    )
    first, second = (
        {
            key: value
            for key, value in one.to_dict()["parts"][0].items()
            if key not in ("family", "declaration", "density")
        }
        for one in (mine, theirs)
    )
    assert first == second
    assert mine.knockoffs(NORMAL, seed=1).equals(theirs.knockoffs(NORMAL, seed=1))


@pytest.mark.parametrize(
    ("column", "edge", "mean"),
    [
        ("-a[j] * x[j]^2", "b[j, k] * x[j] * x[k]", ", mean = 0"),
        ("-a[j] * (x[j] - 2)^2", "-b * (x[j] - x[k])^2", ", mean = 2"),
        # No parameter meets the linear term, and a rotation about zero would still change it.
        ("x[j] - a[j] * x[j]^2", "b[j, k] * x[j] * x[k]", ""),
        ("-a[j] * (x[j] - 2)^2", "b[j, k] * x[j] * x[k]", ""),
        ("-(x[j] - m)^2", "-(x[j] - x[k])^2", ""),
    ],
)
def test_the_mean_is_known_only_where_the_density_fixes_it(column, edge, mean):
    theirs = ckdsl.parse(f"covariates x[1..12] ~ gaussian(chain{mean})\nresponse y")
    copies = (
        one.compile(NORMAL).knockoffs(NORMAL, seed=1) for one in (written("reals", column, edge), theirs)
    )
    pd.testing.assert_frame_equal(*copies)


def transformed(t, jacobian):
    u, v = (t.replace("@", f"x[{index}]") for index in "jk")
    return f"a[j] * ({u}) - w[j] * ({u})^2 + {jacobian.replace('@', 'x[j]')}", f"b[j, k] * ({u}) * ({v})"


TRANSFORMS = {
    "lognormal": (None, np.exp),
    "logitnormal": (None, special.expit),
    "asinh": (("reals", *transformed("log(@ + sqrt(@^2 + 1))", "-log(1 + @^2) / 2")), np.sinh),
    "cube": (("reals", *transformed("@^3", "2 * log(abs(@))")), np.cbrt),
    "softplus": (
        ("positive", *transformed("log(exp(@) - 1)", "@ - log(exp(@) - 1)")),
        lambda u: np.logaddexp(0, u),
    ),
    "falling": (("unit", *transformed("log(-log(@))", "-log(@)")), lambda u: np.exp(-np.exp(-u))),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transformed_family_has_the_gaussian_s_knockoffs_on_its_own_scale(name, tmp_path):
    density, back = TRANSFORMS[name]
    rest = "given z\nselect copies = 1"
    text = "covariates x[1..12] ~ {}(chain)\nresponse y\n" + rest
    model, gaussian = (
        written(*density, rest) if density else ckdsl.parse(text.format(name)),
        ckdsl.parse(text.format("gaussian")),
    )
    plain = with_holes(np.random.default_rng(1), NORMAL, 0.01)
    data = plain.assign(**back(plain[X]))
    program = model.compile(data)
    copy, expected = program.knockoffs(data, seed=1), gaussian.compile(plain).knockoffs(plain, seed=1)
    np.testing.assert_allclose(copy, back(expected), rtol=1e-6, atol=1e-7)
    assert (copy == data[X]).equals(expected == plain[X])
    pd.testing.assert_series_equal(
        program.statistic.evaluate(data.assign(**copy)), program.statistic.evaluate(data)
    )
    assert program.audit(data, copy).passed
    assert not program.audit(data, copy.assign(x4=copy.x4 * 0.9)).passed
    for call in (
        lambda m, d: m.run(d, seed=1, statistic="ridge").table.W,
        # The default's fit of the response also reads the recorded scale.
        lambda m, d: m.pvalues(d, seed=1, residual="marginal").p_value,
        lambda m, d: m.check(d, seed=1, copies=19).p_value,
    ):
        np.testing.assert_allclose(call(model, data), call(gaussian, plain), rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(
        model.simulate(20, seed=1).data[X], back(gaussian.simulate(20, seed=1).data[X])
    )
    model.run(data, seed=1, statistic="ridge").save(tmp_path / "out")


def test_a_missing_jacobian_moves_the_mean():
    """Without -log(x), the logarithms have a linear term, and their mean is not zero."""
    edge = "b[j, k] * log(x[j]) * log(x[k])"
    data = NORMAL.assign(**np.exp(NORMAL[X]))
    for jacobian, keeps_sums in (("", True), (" - log(x[j])", False)):
        copy = (
            written("positive", f"-a[j] * log(x[j])^2{jacobian}", edge).compile(data).knockoffs(data, seed=1)
        )
        assert np.allclose(np.log(copy).sum(), NORMAL[X].sum()) == keeps_sums


def test_a_count_field_gets_permutations_and_its_own_statistic():
    rng = np.random.default_rng(2)
    values = np.array([0, 1, 4, 9])[chain(rng, 300, 12, 4)]
    data = frame(values, y=values[:, 2] + rng.standard_normal(300))
    model = ckdsl.parse(f"{COUNTS}covariates x[1..12] ~ counts(graph = chain)\nresponse y")
    program = model.compile(data)
    part = program.to_dict()["parts"][0]
    assert (part["density"]["kernel"], part["free_parameters"]) == ("permutation", 23)
    assert program.statistic.evaluate(data).tolist() == [*values.sum(axis=0), *np.diag(values.T @ values, 1)]
    shown = program.explain()
    labels = ["Log-density", "Base measure", "Statistic T(X)", "Kernel", "Plan"]
    assert sorted(labels, key=shown.index) == labels
    copy = program.knockoffs(data, seed=1)
    assert program.audit(data, copy).passed
    assert not program.audit(data, copy.assign(x2=copy.x2[::-1].to_numpy())).passed
    assert model.pvalues(data, seed=1).p_holm["x3"] < 0.05
    assert not model.check(data, seed=1, copies=39).rejected
    wrong = model.check(data.assign(x12=data.x1), seed=1, copies=39)
    assert wrong.findings[0]["suggestion"].startswith("counts(graph = chain + edges(x1 -- x12")
    with pytest.raises(ckdsl.Error, match="cannot be simulated from the family counts"):
        model.simulate(10)


def test_an_edge_of_the_base_measure_is_an_edge():
    part = part_of(written("naturals", "a[j] * x[j]", "-x[j] * x[k]"))
    assert part["graph"]["edges"] == 11
    assert part["algorithm"] != "permutation"
    assert part["statistic"]["size"] == 12


def test_shared_parameters_pool_their_terms():
    values = chain(np.random.default_rng(3), 60, 12, 3)
    program = written("states", "h[j, x[j]]", "beta * (x[j] == x[k])").compile(values)
    value = program.statistic.evaluate(values)
    assert (len(value), value.iloc[-1]) == (37, (np.diff(values) == 0).sum())
    assert program.to_dict()["free_parameters"] == 25
    partly = part_of(written("naturals", "a[j] * x[j]", "b[j] * x[j] * x[k]"))
    assert not partly["statistic"]["minimal"]


@pytest.mark.parametrize(
    ("support", "column"),
    [("positive", "s[j] * log(x[j]) - r[j] * x[j]"), ("reals", "-log(1 + (x[j] - m[j])^2)")],
    ids=["gamma", "cauchy"],
)
def test_columns_without_edges_are_permuted_whatever_their_law(support, column):
    data = NORMAL.assign(**np.exp(NORMAL[X]))
    program = written(support, column, None).compile(data)
    copy = program.knockoffs(data, seed=1)
    assert np.array_equal(np.sort(copy, axis=0), np.sort(data[X], axis=0))
    assert not copy.equals(data[X])
    assert program.audit(data, copy).passed


@pytest.mark.parametrize(
    ("law", "value", "cause"),
    [
        ("lognormal", 0, "numbers above 0"),
        ("logitnormal", 1, "strictly between"),
        ("counts", 1.5, "whole numbers"),
    ],
)
def test_a_cell_outside_the_support(law, value, cause, tmp_path):
    data = frame(np.full((30, 3), 1.0 if law == "counts" else 0.5))
    data.iloc[4, 1] = value
    data.to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(ckdsl.DataError, match=f"line 6, column 'x2': {value} is outside.*{cause}"):
        ckdsl.parse(f"{COUNTS}covariates x[1..3] ~ {law}").compile(tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("law", "change", "cause"),
    [
        ("gaussian(chain)", {"mean": np.zeros(6)}, r"fixed mean does not keep x\[i,j\]"),
        ("gaussian(chain, mean = 1)", {"mean": np.zeros(6)}, "fixed mean does not keep"),
        ("gaussian(chain)", {"kernel": "permutation"}, r"does not keep x\[i,j\] x\[i,k\]"),
        ("counts(chain)", {"kernel": "rotation"}, r"does not keep x\[i,j\]"),
        ("markov(order = 2)", {"kernel": "refined"}, "the table of each clique"),
        ("ising(cycle)", {"kernel": "scip"}, "does not keep"),
    ],
)
def test_the_verifier_refuses_a_kernel_that_loses_a_term(law, change, cause):
    planned = ckdsl.parse(f"{COUNTS}covariates x[1..6] ~ {law}\nselect copies = 1").compile(rows=40)._planned
    with pytest.raises(ckdsl.PlanError, match=cause):
        verify(planned.layout.parts[0], replace(planned.plans[0], **change), 40, [])


@pytest.mark.parametrize(
    "formula",
    [
        "(a + b + c + d + e + f + x[j])^16",
        "((x[j] + a)^16)^16",
        "(x[j] + a)^(b - b + 1000000)",
        "(x[j] + a)^((b + 1)^2 - b^2 - 2 * b + 1000000)",
        "x[j] * exp(1e30 * log(2))",
        "x[j] * 9^(9^(9^9))",
        "x[j] * factorial(1e9)",
        "x[j] * 1e999999999",
        "x[j] * ((1e90^16)^16)^16",
        " * ".join(f"(x[j] + a{i})" for i in range(60)),
        " + ".join(["a * x[j]"] * 5000),
        "log(" * 40 + "x[j]" + ")" * 40,
    ],
    ids=lambda text: text[:30],
)
def test_a_huge_density_is_refused(formula):
    with pytest.raises(ckdsl.ModelError, match=r"at most|passes 3,000 terms|Rescale"):
        written("reals", formula, None).compile(rows=50)


def test_a_form_is_derived_once_and_a_damaged_cache_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("CKDSL_CACHE_DIR", str(tmp_path))
    code = (
        "import sys, json, ckdsl; plan = ckdsl.parse('covariates x[1..3] ~ "
        "lognormal').compile(rows=9).to_dict();print(json.dumps(['sympy' in sys.modules, plan]))"
    )

    def run():
        return json.loads(
            subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
        )

    first, second = run(), run()
    assert (first[0], second[0], first[1]) == (True, False, second[1])
    (stored,) = tmp_path.rglob("output.pkl")
    stored.write_text('{"statistic": 1')
    assert run() == first

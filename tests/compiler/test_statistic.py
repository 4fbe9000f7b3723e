import itertools

import numpy as np
import pandas as pd
import pytest
from samples import frame

import ckdsl


def compiled(law, size, rows=3000):
    return ckdsl.parse(f"covariates x[1..{size}] ~ {law}").compile(rows=rows, copies=1)


@pytest.mark.parametrize(
    ("law", "size", "parameters"),
    [
        ("gaussian", 1000, 501_500),
        ("gaussian(mean = 0)", 1000, 500_500),
        ("gaussian(precision = banded(1))", 2000, 5_999),
        ("gaussian(precision = banded(10))", 2000, 23_945),
        ("gaussian(precision = empty)", 10, 20),
        ("markov(states = 2)", 1000, 1_999),
        ("markov(states = 4)", 50, 3 + 49 * 4 * 3),
        ("ising(graph = lattice(32, 32))", 1024, 3_008),
        ("mrf(graph = complete, states = 3)", 50, 3**50 - 1),
        ("independent", 5, None),
    ],
)
@pytest.mark.usefixtures("no_tuning")
def test_free_parameters(law, size, parameters):
    assert compiled(law, size).to_dict()["free_parameters"] == parameters


@pytest.mark.parametrize(
    "law",
    [
        "mrf(graph = cycle + edges(x1 -- x3, x2 -- x4), states = 3)",
        "mrf(graph = edges(x1 -- x2 -- x3 -- x4 -- x1, x1 -- x5 -- x2, x3 -- x5 -- x4), states = 2)",
        "mrf(graph = blocks(2), states = 3)",
        "markov(order = 2, states = 3)",
        "markov(states = 3)",
        "potts(graph = banded(2), states = 3)",
        "ising(graph = complete, states = 2)",
    ],
)
def test_free_parameters_are_the_dimension_of_the_statistic(law):
    """An exponential family has as many parameters as its statistic has affinely independent entries."""
    program, states = compiled(law, 5), int(law[-2])
    settings = np.array(list(itertools.product(range(states), repeat=5)))
    # Sampling the larger spaces keeps this quick, and three rows for each parameter leave the rank whole.
    chosen = settings[np.random.default_rng(0).permutation(len(settings))[:200]]
    values = np.array([program.statistic.evaluate(row[None]) for row in chosen])
    assert np.linalg.matrix_rank(values - values[0]) == program.to_dict()["free_parameters"]
    assert values.shape[1] == program.statistic.size


def test_the_algebra_responds_to_the_mean_and_the_edges():
    def formulas(law):
        return [line.split("  for each ") for line in compiled(law, 9).statistic.text.splitlines()]

    sums, squares = ["Σ_i x[i,j]", "column j"], ["Σ_i x[i,j]²", "column j"]
    assert formulas("gaussian") == [sums, squares, ["Σ_i x[i,j] x[i,k]", "pair j < k"]]
    assert formulas("gaussian(empty)") == [sums, squares]
    assert formulas("gaussian(chain, mean = 2)") == [
        ["Σ_i (x[i,j] - μ[j])²", "column j"],
        ["Σ_i (x[i,j] - μ[j]) (x[i,k] - μ[k])", "edge (j, k)"],
    ]
    assert r"\sum_{i=1}^{n} x_{ij}\, x_{ik}" in compiled("ising(chain)", 9).statistic.latex


def test_gaussian_values():
    rng = np.random.default_rng(0)
    values, z = rng.standard_normal((120, 50)), rng.standard_normal(120)
    gram = values.T @ values
    dense = compiled("gaussian", 50).statistic.evaluate(values)
    assert np.allclose(
        dense, np.concatenate([values.sum(axis=0), np.diag(gram), gram[np.triu_indices(50, 1)]])
    )
    data, centred = frame(values[:, :3], z=z), values[:, :3] - [1, 2, 3]
    known = ckdsl.parse("covariates x[1..3] ~ gaussian(chain, mean = [1, 2, 3])\ngiven z").compile(data)
    value = known.statistic.evaluate(data)
    assert np.allclose(value, [*(centred**2).sum(axis=0), *z @ centred, *np.diag(centred.T @ centred, 1)])
    assert value.index[-1][1] == "x2, x3"


def test_counts_by_stratum_with_missing_cells():
    rng = np.random.default_rng(0)
    data = frame(rng.choice(np.array(["a", "b", "c", None]), (200, 3)), z=rng.choice(["u", "v"], 200))
    value = (
        ckdsl.parse("covariates x[1..3] ~ markov\ngiven z")
        .compile(data)
        .statistic.evaluate(data)
        .droplevel(0)
    )
    for (z, first, second), size in data.groupby(["z", "x2", "x3"]).size().items():
        assert value["x2, x3", f"{first}, {second} | z = {z}"] == size
    assert len(value) == 2 * 2 * 9


def test_order_statistics():
    data = pd.DataFrame({"a": [2.5, -1, 7, 0], "b": ["u", "v", "u", "u"]})
    value = ckdsl.parse("covariates [a, b] ~ independent").compile(data).statistic.evaluate(data)
    assert value.tolist() == [-1, 0, 2.5, 7, 3, 1]

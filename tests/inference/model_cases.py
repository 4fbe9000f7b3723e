"""True models, each with a way to draw its data: shared by the tests of `check` and `pvalues`."""

import numpy as np
from samples import autoregressive, chain, exact_field, frame, with_holes

ROWS, SIZE = 120, 6
EDGES = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5)]
GRAPH = "chain + edges(x1 -- x3)"


def gaussian(rng):
    return frame(autoregressive(rng, ROWS, SIZE, 0.8))


def markov(rng):
    return frame(chain(rng, ROWS, SIZE, 3, 0.6))


def field(states, three_way=0.0):
    def energy(x):
        return sum(0.8 * (x[:, j] == x[:, k]) for j, k in EDGES) + three_way * (x[:, :3].sum(axis=1) % 2)

    return lambda rng: frame(exact_field(rng, ROWS, SIZE, states, energy))


def gaussian_given(rng):
    z, site = rng.standard_normal(ROWS), rng.choice(["a", "b", "c"], ROWS)
    return gaussian(rng).add(2 * z + 3 * (site == "b"), axis=0).assign(z=z, site=site)


def markov_given(rng):
    z = rng.random(ROWS) < 0.5
    return frame(np.where(z[:, None], chain(rng, ROWS, SIZE, 2, 0.8), chain(rng, ROWS, SIZE, 3, 0.2)), z=z)


def two_parts(rng):
    return gaussian(rng).assign(**markov(rng)[["x4", "x5", "x6"]], a=rng.standard_normal(ROWS))


ALL = f"covariates x[1..{SIZE}] ~ "
CASES = {
    "dense": (ALL + "gaussian", gaussian),
    "banded": (ALL + "gaussian(banded(1))", gaussian),
    "known mean": (ALL + "gaussian(banded(1), mean = 5)", lambda rng: gaussian(rng) + 5),
    "gaussian, given": (ALL + "gaussian(chain)\ngiven [z, site]", gaussian_given),
    "gaussian, groups and missing": (
        ALL + "gaussian(chain)\ngroup blocks(2)",
        lambda rng: with_holes(rng, gaussian(rng), 0.1),
    ),
    "dense, groups, given and missing": (
        ALL + "gaussian\ngroup blocks(2)\ngiven [z, site]",
        lambda rng: with_holes(rng, gaussian_given(rng), 0.05),
    ),
    "markov": (ALL + "markov", markov),
    "markov, given": (ALL + "markov\ngiven z", markov_given),
    "markov, groups and missing": (
        ALL + "markov\ngroup blocks(2)",
        lambda rng: with_holes(rng, markov(rng), 0.1),
    ),
    "mrf": (ALL + f"mrf({GRAPH})", field(2, three_way=1.5)),
    "ising": (ALL + f"ising({GRAPH})", field(2)),
    "potts": (ALL + f"potts({GRAPH})", field(3)),
    "independent": (ALL + "independent", lambda rng: frame(rng.exponential(size=(ROWS, SIZE)))),
    "two parts, adjust": (
        "covariates x[1..3] ~ gaussian(chain)\ncovariates x[4..6] ~ markov\nadjust a",
        two_parts,
    ),
}

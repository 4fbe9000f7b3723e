"""The first release's example models, and a digest of what each gives. `released/` has that release's
digests."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd

import ckdsl

HERE = Path(__file__).with_name("released")
_MARKOV = 'id mouse\ncovariates table("markov_map.csv") ~ markov(by = chr, states = [AA, AB, BB])\n'
_MODELS = {
    "gaussian_chain": "covariates x[1..150] ~ gaussian(precision = banded(1))\nresponse y",
    "gaussian_dense": 'covariates like("gene*") ~ gaussian\ngiven batch\nresponse recovered ~ binary',
    "independent": "covariates factor[1..40] ~ independent\nresponse yield",
    "ising": "covariates pixel[1..64] ~ ising(graph = lattice(8, 8))\nresponse y",
    "markov": _MARKOV + "group window(pos, 10)\nadjust sex\nresponse weight",
    "mrf": "covariates q[01..40] ~ mrf(chain + edges(q01 -- q11 -- q21 -- q31), states = [no, maybe, yes])\n"
    "response score",
    "potts": "covariates plot[1..40] ~ potts(graph = cycle, states = [crop, meadow, wood])\nresponse runoff",
}
_VARIANTS = {
    "": "select fdr = 0.2",
    ", preset": "select fdr = 0.2\nplan preset = paper",
    ", draws": "select fdr = 0.4, draws = 3",
    ", groups": "select fdr = 0.2\ngroup blocks(2)",
}
CASES = {
    name + variant: (name, f"{text}\n{more}")
    for name, text in _MODELS.items()
    for variant, more in _VARIANTS.items()
    if name + variant != "markov, groups"
}


def outcome(case):
    """The selection, and a few fixed random projections of the knockoff matrix."""
    name, text = CASES[case]
    with contextlib.chdir(Path(__file__).parents[2] / "examples"):
        program = ckdsl.parse(text).compile(f"{name}.csv")
        copy, selected = program.knockoffs(f"{name}.csv", seed=1), program.run(f"{name}.csv", seed=1).selected
    cells = copy.to_numpy()
    numbers = cells if cells.dtype.kind in "if" else pd.factorize(cells.ravel(), sort=True)[0]
    weights = np.cos(np.outer([1, 2**0.5], np.arange(cells.size) ** 1.5))
    return {"selected": " ".join(selected), "knockoffs": (weights @ numbers.ravel()).round(6).tolist()}

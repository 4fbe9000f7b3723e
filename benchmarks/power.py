"""The default plan, the paper's, and knockoffs from the true parameters, in the paper's settings.

    python benchmarks/power.py [SETTING ...] [--replicates 100]

It prints the table of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from planted import SEED, with_error
from scipy import sparse
from speed import WORK, table

import ckdsl
from ckdsl.simulate import power
from ckdsl.simulate.chains import ChainLaw
from ckdsl.simulate.gaussian import GaussianLaw
from ckdsl.simulate.replicates import Running
from ckdsl.simulate.setting import Setting

SIGNALS, FDR = 60, 0.2


def paper_ar10(p=2000):
    lags = range(-10, 11)
    return GaussianLaw(
        sparse.diags_array([-0.05 if lag else 1.0 for lag in lags], offsets=lags, shape=(p, p))
    )


def paper_chain(p=1000):
    u = np.random.default_rng(SEED).random((4, p - 1))
    to_zero, to_one = u[0] / (0.4 + u[0] + u[1]), u[2] / (0.4 + u[2] + u[3])
    steps = [np.array([[1 - up, up], [down, 1 - down]]) for down, up in zip(to_zero, to_one, strict=True)]
    return ChainLaw([np.array([0.5, 0.5]), *steps])


@dataclass(frozen=True)
class Case:
    title: str
    covariates: str
    rows: int
    amplitude: float
    paper: str = "preset = paper"
    strength: float = 0.3
    law: Callable | None = None


CASES = {
    "ar1": Case(
        "AR(1), ρ = 0.7, 350 × 1,000",
        "x[1..1000] ~ gaussian(precision = banded(1))",
        350,
        9,
        "preset = paper, folds = 2, block_rows = 40",
        strength=0.7,
    ),
    "ar10": Case(
        "AR(10), 500 × 2,000",
        "x[1..2000] ~ gaussian(precision = banded(10))",
        500,
        22,
        "preset = paper, folds = 2, block_rows = 50",
        law=paper_ar10,
    ),
    "chain": Case("Binary chain, 350 × 1,000", "x[1..1000] ~ markov(states = 2)", 350, 6.5, law=paper_chain),
}


def row(name, replicates, jobs):
    """As by `Model.power`, except that a law of the paper's may stand in for the one of `strength`."""
    case = CASES[name]
    model = ckdsl.parse(
        f"covariates {case.covariates}\nselect method = knockoffs, statistic = lasso, copies = 1"
    )
    setting = Setting(model._spec, case.strength, None, SIGNALS, "linear", 0)
    if case.law:
        setting.laws, setting.description = [case.law()], case.law.__name__
    methods = [case.paper, "default", "oracle", "statistic = mlr"]
    design = power.PowerDesign(setting, case.rows, case.amplitude, None, methods, fdr=FDR)
    running = Running(SEED, WORK / f"power-{name}.jsonl", False, jobs, None)
    runs = ckdsl.PowerStudy(*power.study(design, replicates, running)).replicates
    false, found = (runs.pivot(index="replicate", columns="method", values=key) for key in ("fdp", "power"))
    cells = [f"{with_error(false[method])} / {found[method].mean():.2f}" for method in methods]
    return [case.title, *cells, with_error(found["oracle"] - found["default"])]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("settings", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    WORK.mkdir(exist_ok=True)
    header = ["Covariates", "The paper's plan", "Our plan", "Oracle", "Our plan, `mlr`", "The oracle's lead"]
    table(header, (row(name, arguments.replicates, arguments.jobs) for name in arguments.settings))


if __name__ == "__main__":
    main()

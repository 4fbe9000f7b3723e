"""FDR and power of the paper's preset, the default plan and the oracle, in the paper's settings.

    python benchmarks/power.py [SETTING ...]

It prints the table of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

import ckdsl
from ckdsl.simulate import power
from ckdsl.simulate.chains import ChainLaw
from ckdsl.simulate.gaussian import GaussianLaw
from ckdsl.simulate.setting import Setting

FDR, SIGNALS, SEED = 0.2, 60, 2020


def paper_ar10(p=2000):
    lags = range(-10, 11)
    return GaussianLaw(
        sparse.diags_array([-0.05 if lag else 1.0 for lag in lags], offsets=lags, shape=(p, p))
    )


def paper_band(p=400):
    lags = range(-3, 4)
    return GaussianLaw(
        sparse.diags_array([-1 / 7 if lag else 1.0 for lag in lags], offsets=lags, shape=(p, p))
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
    replicates: int
    paper: str = "preset = paper"
    strength: float = 0.3
    law: Callable | None = None
    unlabeled: int = 0
    response: str = "linear"
    oracle: bool = True


DENSE = "x[1..1000] ~ gaussian"
AR1, AR1_PLAN = "x[1..2000] ~ gaussian(precision = banded(1))", "preset = paper, folds = 2, block_rows = 40"
AR10, AR10_PLAN = (
    "x[1..2000] ~ gaussian(precision = banded(10))",
    "preset = paper, folds = 2, block_rows = 50",
)
CHAIN, EXPANDING = "x[1..1000] ~ markov(states = 2)", "preset = paper, algorithm = expanding, rounds = 2"
ISING = "x[1..1024] ~ ising(graph = lattice(32, 32))"
CASES = {
    "dense": Case("Dense AR(1), ρ = 0.3", DENSE, 3000, 3.5, 70),
    "unlabeled": Case("The same, 2,700 more rows unlabeled", DENSE, 300, 10, 200, unlabeled=2700),
    "ar1": Case("AR(1) graph, ρ = 0.3", AR1, 350, 12, 300, AR1_PLAN),
    "ar1-strong": Case("AR(1) graph, ρ = 0.7", AR1, 350, 12, 500, AR1_PLAN, strength=0.7),
    "ar1-strong-1000": Case(
        "The same, p = 1,000", AR1.replace("2000", "1000"), 350, 9, 500, AR1_PLAN, strength=0.7
    ),
    "ar10": Case("AR(10) graph", AR10, 500, 22, 200, AR10_PLAN, law=paper_ar10),
    "estimated": Case(
        "AR(3), graph estimated (approximate)",
        "x[1..400] ~ gaussian(precision = estimated)",
        200,
        10,
        250,
        "preset = paper, block_rows = 80",
        law=paper_band,
    ),
    "logistic": Case("AR(1) graph, ρ = 0.3, logistic", AR1, 800, 18, 150, AR1_PLAN, response="logistic"),
    "chain": Case("Binary chain", CHAIN, 350, 6.5, 300, law=paper_chain),
    "chain-expanding": Case(
        "The same, the paper's with expanding", CHAIN, 350, 6.5, 300, EXPANDING, law=paper_chain
    ),
    "ising": Case("Ising, 32 × 32, θ = 0.2", ISING, 350, 6, 150, strength=float(np.tanh(0.2)), oracle=False),
}


def study(case, methods, checkpoint=None, seed=SEED, jobs=None):
    """`Model.power`, except that a law of the paper's may stand in for the one that `strength` gives."""
    model = ckdsl.parse(f"covariates {case.covariates}")
    setting = Setting(model._spec, case.strength, None, SIGNALS, case.response, case.unlabeled)
    if case.law:
        setting.laws, setting.description = [case.law()], case.law.__name__
    design = power.Design(setting, case.rows, case.amplitude, None, methods, FDR)
    return ckdsl.PowerStudy(*power.study(design, case.replicates, seed, checkpoint, False, jobs, None))


def table_row(case, found):
    table = found.table.set_index("method")
    each = found.replicates.pivot(index="replicate", columns="method", values="power")
    gain = each["default"] - each[case.paper]
    cells = [case.title, f"{case.rows:,}, {case.amplitude:g}", str(case.replicates)]
    for measure in ("fdr", "power"):
        for method in (case.paper, "default", "oracle"):
            known = method in table.index
            cells.append(
                f"{table[measure][method]:.3f} ({table[measure + '_se'][method]:.3f})" if known else ""
            )
    cells.append(f"{gain.mean():+.3f} ({gain.sem():.3f})")
    cells.append(f"{table.power['default'] / table.power['oracle']:.1%}" if case.oracle else "")
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("settings", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    measures = [
        f"{measure}: {method}" for measure in ("FDR", "Power") for method in ("paper", "default", "oracle")
    ]
    header = ["Setting", "n, A", "Replicates", *measures, "Default − paper", "Default / oracle"]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name in arguments.settings:
        case = CASES[name]
        methods = [case.paper, "default", *["oracle"] * case.oracle]
        # Settings that differ only in the paper's plan share their data, and so their checkpoint.
        checkpoint = Path(__file__).parent / ".work" / f"power-{name.removesuffix('-expanding')}.jsonl"
        print(table_row(case, study(case, methods, checkpoint, jobs=arguments.jobs)), flush=True)


if __name__ == "__main__":
    main()

"""FDR and power in simulated settings, most of them the paper's.

    python benchmarks/power.py statistics [SETTING ...]    mlr and copies, beside the lasso and the oracle
    python benchmarks/power.py plans [SETTING ...]         the default plan, the paper's and the oracle

It prints the tables of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse

import ckdsl
from ckdsl.simulate import power
from ckdsl.simulate.chains import ChainLaw
from ckdsl.simulate.gaussian import GaussianLaw
from ckdsl.simulate.replicates import Running
from ckdsl.simulate.setting import Setting

SEED = 2020
WORK = Path(__file__).parent / ".work"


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
    signals: int = 60
    fdr: float = 0.2
    normal: bool = False
    copies: int = 1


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


NARROW = AR1.replace("2000", "1000")
FEW = Case(
    "Dense, p = 40, ρ = 0.5, 8 signals, FDR 0.1",
    "x[1..40] ~ gaussian",
    600,
    4.5,
    400,
    strength=0.5,
    oracle=False,
    signals=8,
    fdr=0.1,
    copies=4,
)
RIVALS = {
    "ar1": replace(CASES["ar1"], replicates=120),
    "ar1-strong": replace(CASES["ar1-strong"], replicates=120),
    "ar1-strong-1000": replace(CASES["ar1-strong-1000"], replicates=60),
    "normal": Case("The same, normal effects", NARROW, 350, 9, 60, strength=0.7, oracle=False, normal=True),
    "many": Case("ρ = 0.3, p = 1,000, 200 small effects", NARROW, 700, 5, 60, oracle=False, signals=200),
    "logistic": Case("ρ = 0.3, p = 1,000, logistic", NARROW, 800, 14, 60, response="logistic", oracle=False),
    "survival": Case("ρ = 0.3, p = 1,000, survival", NARROW, 500, 7, 60, response="survival", oracle=False),
    "chain": replace(CASES["chain"], replicates=120),
    "few": FEW,
    "three": replace(FEW, title="The same, 3 signals", signals=3, replicates=200),
    "none": replace(FEW, title="The same, no signal", signals=0),
    "none-chain": replace(
        FEW,
        title="Binary chain, p = 200, no signal",
        covariates="x[1..200] ~ markov(states = 2)",
        rows=350,
        signals=0,
        replicates=200,
    ),
}


def setting_of(case):
    """As in `Model.power`, except that a law of the paper's may stand in for the one that `strength`
    gives."""
    model = ckdsl.parse(f"covariates {case.covariates}\nselect statistic = lasso, copies = 1")
    setting = Setting(model._spec, case.strength, None, case.signals, case.response, case.unlabeled)
    setting.normal_effects = case.normal
    if case.law:
        setting.laws, setting.description = [case.law()], case.law.__name__
    return setting


def study(case, methods, checkpoint, jobs):
    design = power.PowerDesign(setting_of(case), case.rows, case.amplitude, None, methods, fdr=case.fdr)
    return ckdsl.PowerStudy(
        *power.study(design, case.replicates, Running(SEED, checkpoint, False, jobs, None))
    )


def time_ratio(case):
    """A whole run with mlr over one with the lasso, on the same seven data sets. The first warms both up."""
    kind = {"survival": " ~ survival(event = event)"}.get(case.response, "")
    model, setting, ratios = (
        ckdsl.parse(f"covariates {case.covariates}\nresponse y{kind}"),
        setting_of(case),
        [],
    )
    for seed in range(8):
        data, seconds = setting.draw(case.rows, case.amplitude / case.rows**0.5, seed)[0].data, []
        for statistic in ("mlr", "lasso"):
            started = time.perf_counter()
            model.run(data, seed=seed, statistic=statistic, copies=1)
            seconds.append(time.perf_counter() - started)
        ratios.append(seconds[0] / seconds[1])
    return statistics.median(ratios[1:])


def rivals_row(name, jobs):
    case, mlr = RIVALS[name], "statistic = mlr"
    methods = ["default", mlr, f"{mlr}, copies = 4", "oracle", f"oracle, {mlr}"]
    wanted = [True, True, case.copies > 1, case.oracle, case.oracle]
    found = study(
        case, [m for m, w in zip(methods, wanted, strict=True) if w], WORK / f"rivals-{name}.jsonl", jobs
    )
    table = found.table.set_index("method")
    each = found.replicates.pivot(index="replicate", columns="method", values="power")
    cells = [case.title, f"{case.rows:,}, {case.amplitude:g}", str(case.replicates)]
    for method in methods:
        row = table.loc[method] if method in table.index else None
        cells.append(
            "" if row is None else f"{row.fdr:.3f} ({row.fdr_se:.3f}) / {row.power:.3f} ({row.power_se:.3f})"
        )
    for rival in ("default", "oracle"):
        gain = each[mlr] - each[rival] if rival in each and case.signals else None
        cells.append("" if gain is None else f"{gain.mean():+.3f} ({gain.sem():.3f})")
    return [*cells, f"{time_ratio(case):.1f}"]


def plans_row(name, jobs):
    case = CASES[name]
    # Settings that differ only in the paper's plan share their data, and so their checkpoint.
    checkpoint = WORK / f"power-{name.removesuffix('-expanding')}.jsonl"
    found = study(case, [case.paper, "default", *["oracle"] * case.oracle], checkpoint, jobs)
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
    return cells


MEASURES = [
    f"{measure}: {method}" for measure in ("FDR", "Power") for method in ("paper", "default", "oracle")
]
METHODS = ["Lasso", "`mlr`", "`mlr`, 4 copies", "Oracle, lasso", "Oracle, `mlr`"]
TABLES = {
    "statistics": (
        RIVALS,
        rivals_row,
        [*METHODS, "`mlr` − lasso", "`mlr` − oracle's lasso", "Time, `mlr` / lasso"],
    ),
    "plans": (CASES, plans_row, [*MEASURES, "Default − paper", "Default / oracle"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("settings", nargs="*", help=", ".join(RIVALS | CASES))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    cases, row, columns = TABLES[arguments.table]
    header = ["Setting", "n, A", "Replicates", *columns]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name in arguments.settings or cases:
        print(f"| {' | '.join(row(name, arguments.jobs))} |", flush=True)


if __name__ == "__main__":
    main()

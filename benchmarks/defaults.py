"""A model with no `select` line, beside every exact setting of the method and the copies.

    python benchmarks/defaults.py [dense] [chain] [binary] [--replicates 40]

It prints the table of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
from planted import SEED, resumed, tally, with_error
from speed import table

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for

# Each model's title, covariates and rows.
MODELS = {
    "dense": ("Dense, 700 × 60", "x[1..60] ~ gaussian", 700),
    "chain": ("Chain, 300 × 500", "x[1..500] ~ gaussian(precision = banded(1))", 300),
    "binary": ("Binary chain, 350 × 150", "x[1..150] ~ markov(states = 2)", 350),
}
# The numbers of signals, each with its amplitude, which is about its z-score. Weak ones are on the border of
# what any setting can find alone.
SIGNALS = ((1, 6), (3, 4.5), (30, 4.5))
COPIES = (1, 2, 5, 10)


def replicate(model, rows, signals, amplitude, number):
    """The false share and the power of each setting, on one data set."""
    simulation = model.simulate(rows, signals=signals, amplitude=amplitude, seed=SEED + number)
    procedure, truth = model._bind(simulation.data, None), set(simulation.signals)
    names, response = np.array(procedure.study.layout.units.names), procedure.study.response().response
    outcomes, evidence = {}, {}

    def apply(**options):
        plan = driver.plan(procedure, Settings.of(model._spec, **options))
        if plan.options not in evidence:
            evidence[plan.options] = method_for(procedure, plan).apply(response, number, Workers()).columns
        return evidence[plan.options]

    outcomes["default"] = apply()["selected"]
    outcomes["paper's filter"] = apply(method="knockoffs", statistic="lasso", copies=1)["selected"]
    for copies in filter(procedure.allows_copies, COPIES):
        both = apply(method="both", copies=copies)
        outcomes[f"both, {copies}"] = both["selected"]
        # The filter alone has the same W.
        outcomes[f"knockoffs, {copies}"] = both["W"] >= ckdsl.knockoff_threshold(both["W"], copies=copies)
    return {setting: tally(names[selected].tolist(), truth) for setting, selected in outcomes.items()}


def rows_of(name, replicates):
    title, covariates, rows = MODELS[name]
    model = ckdsl.parse(f"covariates {covariates}\nresponse y")
    for signals, amplitude in SIGNALS:
        key = f"defaults-{zlib.crc32(repr((covariates, rows, signals, amplitude)).encode())}"
        runs = resumed(key, replicates, partial(replicate, model, rows, signals, amplitude))
        rates = {setting: np.array([run[setting] for run in runs]) for setting in runs[0]}
        power = {setting: rate[:, 1].mean() for setting, rate in rates.items()}
        best = max(power, key=power.get)
        yield [
            title,
            f"{signals}, z = {amplitude}",
            f"{with_error(rates['default'][:, 0])} / {power['default']:.2f}",
            f"{power[best]:.2f} ({best})",
            with_error(rates[best][:, 1] - rates["default"][:, 1]),
            "{:.2f}".format(power["paper's filter"]),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    header = ["Model", "Signals", "Default: FDR / power", "Best setting", "Its lead", "Lasso, one copy"]
    table(header, (row for name in arguments.models for row in rows_of(name, arguments.replicates)))

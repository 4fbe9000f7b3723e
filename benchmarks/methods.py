"""The three methods: tests beside knockoffs and least squares on real tables, and each on dense Gaussians.

    python benchmarks/methods.py DATA [ames] [cells] [trial] [biomarkers] [dense]

DATA is the folder of public data that docs/development.md describes. It prints the tables of
docs/real-data.md and docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

from functools import partial

import numpy as np
import pandas as pd
from planted import (
    SEED,
    LeastSquares,
    Planting,
    print_sections,
    resumed,
    tally,
    with_error,
)
from speed import WORK, contestant, estimate, knockpy_python

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.authoring.starter import starter
from ckdsl.compute.workers import Workers
from ckdsl.effects.estimates import estimate_effects
from ckdsl.procedures.methods.choice import method_for
from ckdsl.responses import Continuous

FDR = 0.1
# The file, its response, and the copies with which knockoffs do best there.
TABLES = {
    "ames": ("tables/ames.csv", "Sale_Price", 3),
    "cells": ("tables/cells.csv", "class", 3),
    "trial": ("designs/trial.csv", "outcome", 5),
    "biomarkers": ("designs/biomarkers.csv", "Class", 1),
}
# The signals, and the z-score of each in each table. Pilot runs chose those to put the power near 0.55.
PLANTED = ((0, "linear"), (3, "linear"), (3, "curved"), (10, "linear"))
STRENGTHS = {
    "ames": (0, 5.1, 6.3, 5.8),
    "cells": (0, 19, 13, 16),
    "trial": (0, 5.8, 5.8, 4.7),
    "biomarkers": (0, 8.2, 9.3, 6.0),
}


class Table:
    """A real table with a continuous response in place of its own, and `init`'s model of it."""

    def __init__(self, folder, name):
        file, response, copies = TABLES[name]
        self.path = WORK / f"{name}.csv"
        cells = pd.read_csv(folder / file, dtype=str, keep_default_na=False)
        cells[response] = np.random.default_rng(SEED).standard_normal(len(cells))
        cells.to_csv(self.path, index=False)
        self.model = ckdsl.parse(starter([self.path], response, WORK)[0])
        self.knockoffs = {"method": "knockoffs", "statistic": "mlr", "copies": copies}
        self.procedure = self.model._bind(self.path, None, jobs=1)
        self.methods = {}
        for label, options in {"tests": {}, "knockoffs": self.knockoffs}.items():
            settings = Settings.of(self.model._spec, **options)
            plan = driver.plan(self.procedure, settings)
            self.methods[label] = method_for(self.procedure, plan)
        study = self.procedure.study
        names, self.units = np.array(study.layout.columns.covariates), np.array(study.layout.units.names)
        self.frame = pd.DataFrame({name: study.dataset.column(name) for name in names.tolist()})
        members = {
            unit: names[study.layout.units.of == j].tolist() for j, unit in enumerate(self.units.tolist())
        }
        testable = set(np.delete(names, self.methods["tests"].plan.untestable))
        self.planting = Planting(
            self.frame,
            {unit: kept for unit, columns in members.items() if (kept := sorted(testable & set(columns)))},
        )
        self.least_squares = LeastSquares(self.frame, members)

    def planted(self, signals, shape, strength, key):
        """A response, its units that matter, and their effects. Alone, each would have a z of `strength`."""
        rng, rows = np.random.default_rng([SEED, signals, *key]), len(self.frame)
        truth, effects = self.planting.draw(signals, shape, rng)
        effects = {name: effect * strength / rows**0.5 for name, effect in effects.items()}
        return sum(effects.values()) + rng.standard_normal(rows), truth, effects

    def select(self, method, y, seed):
        evidence = self.methods[method].apply(Continuous(y), seed, Workers())
        return self.units[evidence.columns["selected"]].tolist(), evidence

    def knockoff_replicate(self, signals, shape, strength, number):
        y, truth, _ = self.planted(signals, shape, strength, (0, number))
        return tally(self.select("knockoffs", y, number)[0], truth)

    def replicate(self, signals, shape, strength, number):
        y, truth, effects = self.planted(signals, shape, strength, (0, number))
        selected, evidence = self.select("tests", y, number)
        return {
            "tests": tally(selected, truth),
            "least squares": tally(self.least_squares.select(y, FDR), truth),
            "missed": self.missed(y, evidence, effects),
        }

    def missed(self, y, evidence, effects):
        """The share of the selected units that have an interval without its true value.

        The joint effect of near copies is no one column's slope, and is not counted.
        """
        units = np.flatnonzero(evidence.columns["selected"])
        plan, leads = self.methods["tests"].plan, evidence.lead[units]
        rows = estimate_effects(
            self.procedure,
            plan,
            Continuous(y),
            units=units,
            leads=leads,
            fdr=FDR,
            adaptations=evidence.tests.adaptations,
        ).rows
        rows = [row for row in rows if ", jointly with " not in row["term"]]
        wrong = {
            row["name"] for row in rows if not row["low"] <= self.true_value(row, effects) <= row["high"]
        }
        return len(wrong) / max(len({row["name"] for row in rows}), 1)

    def true_value(self, row, effects):
        """A number's average slope, or the difference between two levels."""
        name = next(name for name in (row["term"].partition(":")[0], row["name"]) if name in self.frame)
        if name not in effects:
            return 0.0
        cells, effect = self.frame[name], pd.Series(effects[name])
        if cells.dtype == float:
            return cells.cov(effect) / cells.var()
        level, reference = row["term"].removeprefix(f"{name}: ").split(" vs ")
        means = effect.groupby(cells.astype(object).fillna("missing").to_numpy()).mean()
        return means[level] - means[reference]


def table_rows(name, folder, replicates):
    real = Table(folder, name)
    for (signals, shape), strength in zip(PLANTED, STRENGTHS[name], strict=True):
        key = f"methods-{name}-{signals}-{shape}"
        setting = signals, shape, strength
        done = pd.DataFrame(resumed(f"{key}-tests", replicates, partial(real.replicate, *setting)))
        done["knockoffs"] = resumed(
            f"{key}-knockoffs", replicates, partial(real.knockoff_replicate, *setting)
        )
        rates = [np.array(done[method].tolist()) for method in ("tests", "knockoffs", "least squares")]
        yield [
            f"`{name}`, " + (f"{signals} {shape}, z = {strength:g}" if signals else "no signal"),
            *(with_error(rate[:, 0]) + (f" / {rate[:, 1].mean():.2f}" if signals else "") for rate in rates),
            with_error(done["missed"]),
        ]


def dense_rows(folder, replicates):
    sizes = (900, 300, 3.5, min(replicates, 40))
    ours = ("gaussian;", "gaussian;lasso;knockoffs", "gaussian;;tests")
    contestants = [contestant("filter", *sizes, setting) for setting in ours]
    contestants += [contestant("knockpy", *sizes, *told, python=knockpy_python()) for told in (["told"], [])]
    for outcome in contestants:
        yield [outcome["name"], estimate(outcome["fdp"]), estimate(outcome["power"])]


HEADER = ["Table and signals", "ckdsl", "With knockoffs", "Least squares", "Intervals that miss"]
SECTIONS = {name: (HEADER, partial(table_rows, name)) for name in TABLES} | {
    "dense": (["Dense, 900 × 300", "FDR", "Power"], dense_rows),
}


if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)

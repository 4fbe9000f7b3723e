"""Clusters, series, weights and each kind of response, from `init`'s unedited model, beside statsmodels.

    python benchmarks/designs.py DATA [TABLE ...] [--replicates 100]

DATA is the folder of public data that docs/development.md describes. It prints the tables of
docs/real-data.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from planted import SEED, Planting, indicators, resumed, standard, step_up, tally, with_error
from scipy import signal, special, stats
from speed import WORK, table
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.authoring.starter import starter
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for

FDR = 0.1
# Each table's response, its clusters, and its time.
TABLES = {
    "schools": ("langPOST", "schoolNR", None),
    "wages": ("lwage", "nr", "year"),
    "trains": ("ridership", None, "date"),
    "caravan": ("Purchase", None, None),
    "counties": ("murders", None, None),
    "savings": ("nettfa", None, None),
    "relapse": ("rfstime", None, None),
    "opinions": ("poverty", None, None),
}


@dataclass(frozen=True)
class Scenario:
    """So many `signals` of this `size` and `shape` in a `table`, the `noise` around them, and the `peer`."""

    table: str
    noise: str
    peer: str
    size: float
    signals: int = 5
    shape: str = "linear"

    @property
    def title(self):
        return f"`{self.table}`, {self.noise}, {self.signals} {self.shape}"


def both_shapes(*arguments, **options):
    return [Scenario(*arguments, **options, shape=shape) for shape in ("linear", "curved")]


SCENARIOS = [
    *both_shapes("schools", "intercepts", "mixed", 0.2),
    Scenario("schools", "slopes", "cluster-robust", 0.25),
    Scenario("schools", "binary", "cluster-robust logistic", 0.45),
    Scenario("wages", "serial", "cluster-robust", 0.1, 4),
    *both_shapes("trains", "serial", "HAC", 0.15),
    Scenario("caravan", "rare events", "logistic", 0.35, 4),
    *both_shapes("counties", "counts", "negative binomial", 0.15, 3),
    Scenario("savings", "informative sampling", "weighted HC3", 0.09, 3),
    Scenario("relapse", "survival", "Cox", 0.25, 3),
    Scenario("opinions", "ordered", "proportional odds", 0.1, 2),
]


class Design:
    """A scenario on its table."""

    def __init__(self, folder, scenario):
        self.scenario, self.file = scenario, folder / "designs" / f"{scenario.table}.csv"
        self.frame = pd.read_csv(self.file)
        self.response, self.cluster, self.time = TABLES[scenario.table]
        self.clusters = pd.factorize(self.frame[self.cluster])[0] if self.cluster else None
        # `init` sees a planted response of this kind, with no signal in it.
        path = WORK / f"design-{scenario.table}-{scenario.noise}.csv"
        self.with_response(np.zeros(len(self.frame)), np.random.default_rng(SEED)).to_csv(path, index=False)
        self.model = ckdsl.parse(starter([path], self.response, WORK)[0])
        procedure = self.model._bind(path, None)
        layout, plan = procedure.study.layout, procedure.plan_tests()
        names = np.array(layout.columns.covariates)
        self.units = {unit: names[layout.units.of == j].tolist() for j, unit in enumerate(layout.units.names)}
        self.frame = self.frame.astype(dict.fromkeys(set(layout.columns.labels) & set(names), str))
        # A signal needs rows: no method can find one in a flag that a handful have.
        common = {
            name
            for name in np.delete(names, plan.untestable)
            if self.frame[name].value_counts().iloc[1:].sum() >= 100
        }
        candidates = {
            unit: kept for unit, members in self.units.items() if (kept := sorted(common & set(members)))
        }
        self.planting = Planting(self.frame, candidates)

    def dependent_noise(self, rng):
        """Intercepts of standard deviation 0.6 and other noise of 0.8, or a lone autoregression."""
        kind, white = self.scenario.noise, rng.standard_normal(len(self.frame))
        if self.clusters is None:
            return signal.lfilter([0.6], [1, -0.8], white)
        groups = self.clusters.max() + 1
        if kind == "serial":
            white = white.reshape(groups, -1)
            for year in range(1, white.shape[1]):
                white[:, year] = 0.7 * white[:, year - 1] + 0.51**0.5 * white[:, year]
        noise = 0.6 * rng.standard_normal(groups)[self.clusters] + 0.8 * white.ravel()
        if kind == "slopes":
            numbers = self.frame.drop(columns=[self.response, self.cluster]).select_dtypes("number")
            varying = [name for name in numbers if numbers[name].groupby(self.clusters).std().median() > 0]
            for name in rng.choice(varying, 3, replace=False):
                noise += (
                    0.4 * rng.standard_normal(groups)[self.clusters] * standard(numbers[name].to_numpy(float))
                )
        return noise

    def with_response(self, mean, rng):
        """The table with a response around this `mean`."""
        kind, frame, rows = self.scenario.noise, self.frame.copy(), len(self.frame)
        if kind == "rare events":
            y = 1 * (rng.random(rows) < special.expit(mean - 3.1))
        elif kind == "binary":
            y = 1 * (mean + 1.7 * self.dependent_noise(rng) > 1)
        elif kind == "counts":
            y = rng.poisson(4e-5 * frame.popul * np.exp(mean) * rng.gamma(2, 0.5, rows))
        elif kind == "informative sampling":
            noise = rng.standard_normal(rows)
            # Whether a row is sampled depends on its noise, and on that the more, the higher its income and
            # age.
            chance = 0.1 + 0.8 * special.expit(
                noise * (standard(frame.inc.rank()) + standard(frame.age)) - 0.5
            )
            frame = frame.assign(**{self.response: mean + noise}, sampling_weight=1 / chance)
            return frame[rng.random(rows) < chance].reset_index(drop=True)
        elif kind == "survival":
            times, censoring = rng.exponential(np.exp(-mean)), rng.uniform(0, 1.5, rows)
            y, frame["status"] = np.ceil(1_000 * np.minimum(times, censoring)), 1 * (times < censoring)
        elif kind == "ordered":
            y = np.array(["Too Little", "About Right", "Too Much"])[
                np.digitize(mean + rng.logistic(size=rows), [0, 1.7])
            ]
        else:
            y = mean + self.dependent_noise(rng)
        return frame.assign(**{self.response: y})

    def planted(self, number):
        scenario, rng = self.scenario, np.random.default_rng([SEED, number])
        truth, effects = self.planting.draw(scenario.signals, scenario.shape, rng)
        return self.with_response(
            scenario.size * sum(effects.values(), np.zeros(len(self.frame))), rng
        ), truth

    def ours(self, number):
        frame, truth = self.planted(number)
        procedure, settings = self.model._bind(frame, None), Settings.of(self.model._spec)
        method = method_for(procedure, driver.plan(procedure, settings))
        selected = method.apply(procedure.study.response().response, number, Workers()).columns["selected"]
        return tally(np.array(method.plan.layout.units.names)[selected].tolist(), truth)

    def peer(self, number):
        """Wald's test of each unit in a linear model, and then Benjamini and Hochberg's rule."""
        frame, truth = self.planted(number)
        design, owners = indicators(frame, self.units)
        if self.time:
            trend = np.vander(standard(pd.factorize(frame[self.time], sort=True)[0]), 4)[:, :-1]
            design, owners = np.hstack([trend, design]), np.append([""] * 3, owners)
        centred = design - design.mean(axis=0)
        kept = independent(centred)
        parameters, covariance = self.peer_fit(frame, centred[:, kept] / centred[:, kept].std(axis=0))
        p_values = {}
        for unit in self.units:
            if len(own := np.flatnonzero(owners[kept] == unit)):
                statistic = parameters[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ parameters[own]
                p_values[unit] = stats.chi2.sf(statistic, len(own))
        return tally(step_up(p_values, FDR), truth)

    def peer_fit(self, frame, design):
        """The coefficients and their covariance, with the design's first."""
        name, y = self.scenario.peer, frame[self.response].to_numpy()
        x, errors = np.column_stack([design, np.ones(len(y))]), {}
        if name.startswith("cluster-robust"):
            errors = {"cov_type": "cluster", "cov_kwds": {"groups": self.clusters}}
        elif name.startswith("HAC"):
            errors = {"cov_type": "HAC", "cov_kwds": {"maxlags": 20}}
        if name == "mixed":
            fit = sm.MixedLM(y, x, self.clusters).fit()
        elif name.endswith("logistic"):
            fit = sm.GLM(y, x, sm.families.Binomial()).fit(**errors)
        elif name == "negative binomial":
            exposure = frame.popul.to_numpy()
            start = sm.GLM(y, x, sm.families.NegativeBinomial(alpha=1), exposure=exposure).fit().params
            fit = sm.NegativeBinomial(y, x, exposure=exposure).fit([*start, 1], disp=0, maxiter=200)
        elif name == "Cox":
            fit = sm.PHReg(y, design, frame.status.to_numpy()).fit()
        elif name == "proportional odds":
            codes = pd.Categorical(y, ["Too Little", "About Right", "Too Much"]).codes
            fit = OrderedModel(codes, design, distr="logit").fit(method="bfgs", disp=0)
        else:
            fit = sm.WLS(y, x, frame.get("sampling_weight", 1.0)).fit(**(errors or {"cov_type": "HC3"}))
        return np.asarray(fit.params), np.nan_to_num(np.asarray(fit.cov_params()))


def independent(design):
    """The places of the columns that earlier ones do not fix."""
    basis, kept = np.empty((len(design), 0)), []
    for j, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-5 * np.linalg.norm(column):
            basis, kept = np.column_stack([basis, rest / np.linalg.norm(rest)]), [*kept, j]
    return np.array(kept)


def scenario_rows(folder, tables, replicates):
    for scenario in (scenario for scenario in SCENARIOS if scenario.table in tables):
        design, key = Design(folder, scenario), "design-" + "-".join(map(str, vars(scenario).values()))
        ours, peer = (
            np.array(resumed(f"{key}-{method.__name__}", replicates, method))
            for method in (design.ours, design.peer)
        )
        rates = [f"{with_error(one[:, 0])} / {one[:, 1].mean():.2f}" for one in (ours, peer)]
        yield [scenario.title, rates[0], scenario.peer, rates[1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("sections", nargs="*", default=list(TABLES))
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    WORK.mkdir(exist_ok=True)
    header = ["Table, noise, signals", "ckdsl", "Usual model", "Its result"]
    table(header, scenario_rows(arguments.data, arguments.sections, arguments.replicates))


if __name__ == "__main__":
    main()

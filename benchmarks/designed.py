"""Designed studies from `init`'s model, beside the model that a statistician would fit in R.

    python benchmarks/designed.py DATA [designs] [hmp2]

DATA is the folder of public data that docs/development.md describes. It needs Rscript, with the packages
survival and survey. It prints the tables of docs/real-data.md, and resumes from benchmarks/.work if
interrupted.
"""

import io
import subprocess
from functools import cache, partial

import numpy as np
import pandas as pd
from planted import SEED, print_sections, resumed, step_up, tally, with_error
from scipy import signal, stats
from scipy.special import expit
from speed import WORK

import ckdsl
from ckdsl.analysis import driver
from ckdsl.analysis.settings import Settings
from ckdsl.compute.workers import Workers
from ckdsl.procedures.methods.choice import method_for
from ckdsl.responses import Categorical
from ckdsl.study.binding import Inputs

FDR, COLUMNS, SIGNALS = 0.1, 20, 4
NAMES = [f"x{j + 1}" for j in range(COLUMNS)]


def covariates(rng, *labels):
    """Columns in a chain of correlation 0.4, of which a part is shared within each of the `labels`."""
    values = rng.standard_normal((len(labels[0]), COLUMNS))
    for codes in labels:
        values += 0.5 * rng.standard_normal((codes.max() + 1, COLUMNS))[codes]
    return signal.lfilter([0.92], [1, -0.4], values, axis=1)


def baselines(rng, codes, spread):
    return spread * rng.standard_normal(codes.max() + 1)[codes]


def matched(sets, size, rng, effects):
    codes = np.arange(sets).repeat(size)
    values = covariates(rng, codes)
    risks = (values @ effects + rng.gumbel(size=len(codes))).reshape(sets, size)
    return values, {"case": 1 * (risks == risks.max(axis=1, keepdims=True)).ravel(), "match": codes + 1}


def cohort(rng, effects):
    """Exponential times, of which about a quarter are censored. That leaves under eight events a column."""
    values = signal.lfilter([0.92], [1, -0.4], rng.standard_normal((200, COLUMNS)), axis=1)
    times, censoring = rng.exponential(np.exp(-values @ effects)), rng.exponential(3, 200)
    return values, {"time": np.minimum(times, censoring), "status": 1 * (times < censoring)}


def litters(rng, effects):
    codes = np.arange(100).repeat(4)
    values = covariates(rng, codes)
    # A litter's risk follows the part of a null column that its rows share.
    frailty = baselines(rng, codes, 0.7) + pd.Series(values[:, 0]).groupby(codes).transform("mean")
    times, censoring = rng.exponential(np.exp(-values @ effects - frailty)), rng.exponential(3, len(codes))
    return values, {
        "time": np.minimum(times, censoring),
        "status": 1 * (times < censoring),
        "match": codes + 1,
    }


def survey(strata, binary, rng, effects):
    """Two clusters from each stratum. Rows are sampled more where a null column and the noise agree."""
    psu = np.arange(2 * strata).repeat(2_400 // strata)
    values, noise = covariates(rng, psu), rng.logistic(size=len(psu)) / (1 if binary else 1.8)
    chance = np.where(values[:, 0] * noise > 0, 0.6, 0.3) * rng.uniform(0.6, 1.4, len(psu))
    y = values @ effects + baselines(rng, psu // 2, 0.3) + baselines(rng, psu, 0.25) + noise
    about = {"y": 1 * (y > 0.5) if binary else y, "stratum": psu // 2 + 101, "psu": psu % 2 + 1}
    sampled = rng.random(len(psu)) < chance
    return values[sampled], pd.DataFrame(about | {"sampling_weight": (1_000 / chance).round(1)})[
        sampled
    ].to_dict("list")


def proportions(rng, effects):
    """The trials of a row have a correlation of 0.1. Their number is log-normal, and varies widely."""
    values = signal.lfilter([0.92], [1, -0.4], rng.standard_normal((200, COLUMNS)), axis=1)
    trials, chance = np.ceil(rng.lognormal(2.8, 0.8, 200)), expit(values @ effects - 1)
    dead = rng.binomial(trials.astype(int), rng.beta(9 * chance, 9 * (1 - chance)))
    return values, {"dead": dead, "total": trials}


QUASI = "glm(cbind(dead, total - dead) ~ X, quasibinomial, d)"
SURVEY = "svyglm({}, svydesign(~psu, strata = ~stratum, weights = ~sampling_weight, data = d, nest = TRUE){})"
# Each design's maker, the size of its effects, and the usual model, in which X stands for the columns.
DESIGNS = {
    "200 pairs": (partial(matched, 200, 2), 0.45, "clogit(case ~ X + strata(match), d)"),
    "Survival in 200 rows": (cohort, 0.3, "coxph(Surv(time, status) ~ X, d)"),
    "Survival in 100 sets of 4": (litters, 0.3, "coxph(Surv(time, status) ~ X + strata(match), d)"),
    "A survey of 15 strata": (partial(survey, 15, False), 0.12, SURVEY.format("y ~ X", "")),
    "A binary survey of 50": (
        partial(survey, 50, True),
        0.22,
        SURVEY.format("y ~ X", ", family = quasibinomial"),
    ),
    "200 proportions": (proportions, 0.24, QUASI),
}
# A survey has few degrees of freedom, of which R by default takes one for each column.
R_SCRIPT = """suppressMessages({{library(survival); library(survey)}})
for (d in split(all <- read.csv("{path}"), all$replicate)) {{
  fit <- suppressWarnings({model})
  design <- fit$survey.design
  table <- coef(if (is.null(design)) summary(fit) else summary(fit, df.resid = degf(design)))
  cat(table[paste0("x", 1:{columns}), ncol(table)], "\\n")
}}"""


def study(design, signals, number):
    """The table, with its rows shuffled; its response; and the columns that matter."""
    rng, (make, size, _), effects = (
        np.random.default_rng([SEED, signals, number]),
        DESIGNS[design],
        np.zeros(COLUMNS),
    )
    effects[1 + rng.choice(COLUMNS - 1, signals, replace=False)] = size * rng.choice([-1, 1], signals)
    values, about = make(rng, effects)
    frame = pd.DataFrame(values, columns=NAMES).assign(**about).sample(frac=1, random_state=number)
    return frame.reset_index(drop=True), next(iter(about)), {NAMES[j] for j in np.flatnonzero(effects)}


def from_init(design, signals, number):
    frame, response, truth = study(design, signals, number)
    return tally(ckdsl.init(frame, response).run(frame, seed=number, jobs=1).selected, truth)


def usual(design, signals, replicates):
    studies, path = [study(design, signals, number) for number in range(replicates)], WORK / "designed.csv"
    pd.concat(frame.assign(replicate=k) for k, (frame, _, _) in enumerate(studies)).to_csv(path, index=False)
    model = DESIGNS[design][2].replace("X", " + ".join(NAMES))
    script = R_SCRIPT.format(path=path, model=model, columns=COLUMNS)
    printed = subprocess.run(
        ["Rscript", "-"], input=script, capture_output=True, text=True, check=True
    ).stdout
    p_values = np.genfromtxt(io.StringIO(printed), ndmin=2)
    return [
        tally(step_up(dict(zip(NAMES, row, strict=True)), FDR), truth)
        for row, (_, _, truth) in zip(p_values, studies, strict=True)
    ]


def cells(none, some):
    none, some = np.array(none), np.array(some)
    return [with_error(none[:, 0]), f"{with_error(some[:, 0])} / {some[:, 1].mean():.2f}"]


def design_rows(folder, replicates):
    for place, design in enumerate(DESIGNS):
        ours = [
            resumed(f"designed-{place}-{k}", replicates, partial(from_init, design, k)) for k in (0, SIGNALS)
        ]
        yield [design, *cells(*ours), *cells(*(usual(design, k, replicates) for k in (0, SIGNALS)))]


@cache
def hmp2(folder):
    taxa = pd.read_csv(folder / "omics" / "hmp2_taxa.tsv", sep="\t", index_col="ID")
    return taxa, pd.read_csv(folder / "omics" / "hmp2_samples.tsv", sep="\t", index_col="ID").loc[taxa.index]


def shuffled_diagnoses(folder, signals, number):
    """The samples of hmp2, with a diagnosis for each subject that depends on so many taxa, or on none."""
    (taxa, samples), rng = hmp2(folder), np.random.default_rng([SEED, number])
    diagnoses = samples.groupby("subject").diagnosis.first()
    truth = rng.choice(taxa.columns, signals, replace=False).tolist()
    latent = taxa[truth].groupby(samples.subject).mean().rank(pct=True).sum(axis=1)
    order = np.argsort(latent + 0.15 * rng.standard_normal(len(latent))).to_numpy()
    dealt = pd.Series(np.sort(diagnoses), diagnoses.index[order])
    return taxa.assign(subject=samples.subject, diagnosis=samples.subject.map(dealt)), set(truth)


def hmp2_rows(folder, replicates):
    # The plan and its rehearsal read no response, so all the replicates share them.
    first = shuffled_diagnoses(folder, 0, 0)[0]
    spec, inputs = ckdsl.init(first, "diagnosis")._spec, Inputs(first)
    procedure, settings = driver.bind(spec, inputs), Settings.of(spec, jobs=1)
    procedure, planned, _ = driver.rehearse(procedure, driver.plan(procedure, settings), settings, inputs)
    method, layout = method_for(procedure, planned), planned.layout

    def ours(signals, number):
        frame, truth = shuffled_diagnoses(folder, signals, number)
        classes = pd.factorize(frame.drop_duplicates("subject").diagnosis, sort=True)[0]
        selected = np.flatnonzero(method.apply(Categorical(classes), number, Workers()).columns["selected"])
        units = [set(np.array(layout.columns.covariates)[layout.units.of == unit]) for unit in selected]
        false = np.mean([not unit & truth for unit in units]) if units else 0.0
        return [false, len(truth & set().union(*units)) / max(len(truth), 1)]

    def by_ranks(signals, number):
        frame, truth = shuffled_diagnoses(folder, signals, number)
        means = frame.groupby(["diagnosis", "subject"]).mean()
        p_values = stats.kruskal(*(group for _, group in means.groupby("diagnosis"))).pvalue
        return tally(step_up(dict(zip(means.columns, p_values, strict=True)), FDR), truth)

    runs = [
        [resumed(f"designed-hmp2-{method.__name__}-{k}", replicates, partial(method, k)) for k in (0, 3)]
        for method in (ours, by_ranks)
    ]
    yield ["`hmp2`, by subject", *cells(*runs[0]), *cells(*runs[1])]


HEADER = ["Target 0.1", "No signal: FDR", "Signals: FDR / power", "Usual model, no signal", "With signals"]
SECTIONS = {
    "designs": (HEADER, design_rows),
    "hmp2": (HEADER, hmp2_rows),
}

if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)

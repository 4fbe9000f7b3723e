"""The other questions: effect modifiers beside least squares with products, and what differs beside limma.

    python benchmarks/questions.py DATA [modifiers] [marginal] [shares]

DATA is the folder of public data that docs/development.md describes. It needs Rscript, with the packages
limma and data.table. It prints the tables of docs/real-data.md, and resumes from benchmarks/.work if
interrupted.
"""

import subprocess
from functools import cache, partial

import numpy as np
import pandas as pd
from planted import SEED, print_sections, resumed, standard, step_up, tally, with_error
from scipy import stats
from speed import WORK

import ckdsl

FDR = 0.1
BASELINE = [
    "age",
    "wtkg",
    "karnof",
    "preanti",
    "cd40",
    "cd80",
    "hemo",
    "homo",
    "drugs",
    "race",
    "gender",
    "symptom",
]
# What each kind of modifier adds to the treatment's effect, from its standardised column.
MODIFIERS = {
    "None": lambda values: 0 * values,
    "Straight": lambda values: 0.22 * values,
    "Curved": lambda values: 0.35 * standard(np.abs(stats.rankdata(values) / len(values) - 0.5)),
}


def cell(runs, signals=True):
    runs = np.array(runs)
    return with_error(runs[:, 0]) + (f" / {runs[:, 1].mean():.2f}" if signals else "")


def trial(folder, shape, number):
    """The real columns and arms, shuffled, with a prognosis that has a product, a step and a bend."""
    rng, table = (
        np.random.default_rng([SEED, number]),
        pd.read_csv(folder / "trials" / "actg175.txt", sep=" "),
    )
    frame, arm = table[BASELINE], rng.permutation(table.treat.to_numpy())
    names = rng.permutation(["age", "wtkg", "cd40", "cd80"]).tolist()
    a, b, c, d = (np.clip(standard(frame[name].to_numpy(float)), -4, 4) for name in names)
    prognosis = standard(a + b * c + np.abs(d) + 2 * (a > 0) * (c > 0) + frame.symptom.to_numpy())
    effect = 0.3 + MODIFIERS[shape](a) + MODIFIERS[shape](b)
    y = prognosis + effect * arm + rng.standard_normal(len(frame))
    return frame.assign(arm=arm, y=y), set() if shape == "None" else set(names[:2])


def by_products(frame):
    import statsmodels.api as sm

    columns = frame[BASELINE] - frame[BASELINE].mean()
    products = columns.mul(frame.arm - frame.arm.mean(), axis=0)
    design = pd.concat([products, columns.add_prefix("own "), frame.arm], axis=1)
    return step_up(
        sm.OLS(frame.y, sm.add_constant(design)).fit(cov_type="HC3").pvalues[BASELINE].to_dict(), FDR
    )


def by_modifiers(frame):
    model = ckdsl.parse("response y\ntreatment arm\ncovariates rest ~ any\nselect question = modifiers")
    return model.run(frame, jobs=1).selected


def modifier_rows(folder, replicates):
    def replicate(method, shape, number):
        frame, truth = trial(folder, shape, number)
        return tally(method(frame), truth)

    for shape in MODIFIERS:
        runs = (
            resumed(f"questions-{method.__name__}-{shape}", replicates, partial(replicate, method, shape))
            for method in (by_modifiers, by_products)
        )
        yield [shape, *(cell(each, shape != "None") for each in runs)]


@cache
def expression(folder, name):
    """At most 1,000 genes, on a scale of logarithms."""
    frame = (
        pd.read_csv(folder / "omics" / f"{name}.csv")
        .select_dtypes("number")
        .drop(columns="y", errors="ignore")
    )
    frame = np.log2(frame) if name == "srbct" else frame
    return frame.iloc[:, :1_000].set_axis([f"g{j}" for j in range(min(frame.shape[1], 1_000))], axis=1)


def shifted(folder, name, rows, cases, paired, size, number):
    """A tenth of the genes differ by this `size` of their deviation. Pairs have a third sample added."""
    rng, genes = np.random.default_rng([SEED, number]), expression(folder, name)
    frame = genes.iloc[rng.permutation(len(genes))[:rows]].reset_index(drop=True)
    group, truth = (
        np.arange(rows) % 2 if paired else 1 * (np.arange(rows) < cases),
        rng.choice(genes.columns, genes.shape[1] // 10, replace=False),
    )
    if paired:
        frame += (genes - genes.mean()).to_numpy()[rng.permutation(len(genes))[: rows // 2]].repeat(2, axis=0)
    frame[truth] += np.outer(group, size * genes[truth].std() * rng.choice([-1, 1], len(truth)))
    return frame.assign(group=group, pair=np.arange(rows) // 2 if paired else 0), set(
        truth.tolist()
    ) if size else set()


LIMMA = """suppressMessages(library(limma))
for (d in split(all <- data.table::fread("{path}", data.table = FALSE), all$replicate)) {{
  fit <- eBayes(lmFit(t(d[grep("^g[0-9]", names(d))]), model.matrix(~ group {pairs}, d)))
  cat(fit$p.value[, "group"], "\\n")
}}"""
# Each setting's table, rows, cases, whether they are paired, and the size of the shifts.
SHIFTS = {
    "`tcga_mrna`, 75 against 75": ("tcga_mrna", 150, 75, False, 0.5),
    "`tcga_mrna`, 15 against 135": ("tcga_mrna", 150, 15, False, 0.9),
    "`srbct`, 6 against 6": ("srbct", 12, 6, False, 2.2),
    "`riboflavin`, 10 pairs": ("riboflavin", 20, 10, True, 1.8),
}


def marginal_rows(folder, replicates):
    for title, (*setting, size) in SHIFTS.items():
        paired, ours, limma = setting[-1], [], []
        rows = "rows matched(pair)\n" * paired
        model = ckdsl.parse(
            f'response group\ncovariates like("g*") except group ~ any\n{rows}select question = marginal'
        )
        for planted in (0, size):
            studies, path = (
                [shifted(folder, *setting, planted, k) for k in range(replicates)],
                WORK / "limma.csv",
            )
            ours.append(
                cell([tally(model.run(frame, jobs=1).selected, truth) for frame, truth in studies], planted)
            )
            pd.concat(frame.assign(replicate=k) for k, (frame, _) in enumerate(studies)).round(5).to_csv(
                path, index=False
            )
            script = LIMMA.format(path=path, pairs="+ factor(pair)" * paired)
            printed = subprocess.check_output(["Rscript", "-"], input=script, text=True).splitlines()
            runs = [
                tally(step_up(dict(zip(frame, map(float, line.split()), strict=False)), FDR), truth)
                for line, (frame, truth) in zip(printed, studies, strict=True)
            ]
            limma.append(cell(runs, planted))
        yield [title, *ours, *limma]


def share_rows(folder, replicates):
    """Sparse counts of 200 taxa in 100 samples, of which one class was read three times as deeply."""

    def replicate(plain, number):
        rng, group = np.random.default_rng([SEED, number]), np.arange(100) % 2
        shifts = np.where(np.arange(200) < 10, 0.8, 0) * rng.choice([-1, 1], 200)
        amounts = np.exp(
            np.r_[np.zeros(10), rng.normal(0, 2, 190)]
            + np.outer(group, shifts)
            + rng.standard_normal((100, 200))
        )
        depths = rng.lognormal(8.5, 0.3, 100) * 3**group
        counts = pd.DataFrame(rng.poisson(amounts * (depths / amounts.sum(axis=1))[:, None])).add_prefix("t")
        frame = np.log2((counts + 0.5).div(counts.sum(axis=1), axis=0)) if plain else counts
        model = ckdsl.parse(
            f"covariates rest ~ {'any' if plain else 'any(scale = shares)'}\nselect question = marginal"
        )
        return tally(model.run(frame, y=group, jobs=1).selected, set(counts.columns[:10]))

    yield [
        "Depths of 1 to 3",
        *(cell([replicate(plain, k) for k in range(replicates)]) for plain in (False, True)),
    ]


SECTIONS = {
    "modifiers": (["Target 0.1: FDR / power", "ckdsl", "Least squares with products"], modifier_rows),
    "marginal": (
        ["Target 0.1", "No shift: FDR", "Shifts: FDR / power", "limma, no shift", "With shifts"],
        marginal_rows,
    ),
    "shares": (["Target 0.1: FDR / power", "`scale = shares`", "log2((count + ½) / total)"], share_rows),
}

if __name__ == "__main__":
    print_sections(__doc__, SECTIONS, replicates=100)

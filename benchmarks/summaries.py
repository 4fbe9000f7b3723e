"""Selection from summaries: beside the pooled rows, each site alone and a meta-analysis; and a large file.

    python benchmarks/summaries.py [sites] [knockoffs] [misfits] [large]

It prints the tables of docs/summaries.md, and resumes from benchmarks/.work if interrupted. `large` writes
a file of 4 GB there, and deletes it.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from planted import SEED, resumed, step_up, tally, with_error
from scipy import stats
from speed import WORK, measured, table

import ckdsl

FDR, COLUMNS, SIGNALS = 0.1, 30, 10
SIZES = (120, 200, 350, 600, 1_200)
NAMES = [f"x{j + 1}" for j in range(COLUMNS)]


def model(law):
    return ckdsl.parse(f"response y\ngiven site\ncovariates rest ~ {law}")


def covariates(rng, rows, correlation=0.5):
    """A Gaussian chain."""
    lags = np.abs(np.subtract.outer(np.arange(COLUMNS), np.arange(COLUMNS)))
    return rng.standard_normal((rows, COLUMNS)) @ np.linalg.cholesky(correlation**lags).T


def study(rng, sizes, effect, shape):
    """Each site's table, and the names of the signals. Every site has means of its own."""
    signals = rng.choice(COLUMNS, SIGNALS, replace=False)
    slopes, tables = effect * rng.choice([-1, 1], SIGNALS), []
    for number, rows in enumerate(sizes):
        x = covariates(rng, rows, (0.2, 0.7)[number % 2] if shape == "differing effects" else 0.5)
        z, noise = x[:, signals], rng.standard_normal(rows)
        y = {
            "additive": lambda z, noise: z @ slopes + noise,
            "products": lambda z, noise: z @ slopes + 0.3 * (z[:, ::2] * z[:, 1::2]).sum(axis=1) + noise,
            "binary": lambda z, noise: 1.0 * (z @ slopes + noise > 0),
            "skewed noise": lambda z, noise: z @ slopes + (np.exp(noise) - 1.65) / 2.16,
            "variance by a column": lambda z, noise: z @ slopes + noise * np.exp(z[:, 0] / 2) / 1.28,
            "variance by site": lambda z, noise, site=number: z @ slopes + noise * (2, 0.7)[site % 2],
            "differing effects": lambda z, noise, site=number: z @ slopes * (0.3, 1.7)[site % 2] + noise,
        }[shape](z, noise)
        table = pd.DataFrame(x + rng.normal(0, 0.5, COLUMNS), columns=NAMES)
        tables.append(table.assign(site=f"s{number}", y=y + (shape != "binary") * rng.normal()))
    return tables, {NAMES[j] for j in signals}


def summaries(loaded, tables):
    first = loaded.summarise(tables[0], jobs=1)
    return [first, *(loaded.summarise(each, like=first, jobs=1) for each in tables[1:])]


def meta_analysis(tables):
    """Each site's regression on all the columns, pooled by inverse variances, and then the step-up rule."""
    slopes, weights = [], []
    for each in tables:
        design = np.column_stack([each[NAMES], np.ones(len(each))])
        fit, (squares,), *_ = np.linalg.lstsq(design, each["y"])
        variances = np.diag(np.linalg.inv(design.T @ design)) * squares / (len(each) - design.shape[1])
        slopes.append(fit[:-1])
        weights.append(1 / variances[:-1])
    z = np.sum(np.multiply(slopes, weights), axis=0) / np.sqrt(np.sum(weights, axis=0))
    return step_up(dict(zip(NAMES, 2 * stats.norm.sf(np.abs(z)), strict=True)), FDR)


def rates(runs, key):
    return [with_error([run[key][0] for run in runs]), with_error([run[key][1] for run in runs])]


def five_sites(number):
    tables, truth = study(np.random.default_rng([SEED, 1, number]), SIZES, 0.08, "additive")
    lines, gaussian = model("any(effects = linear)"), model("gaussian")
    of_lines, of_gaussian = summaries(lines, tables), summaries(gaussian, tables)
    selections = {
        "Summaries, `any(effects = linear)`": lines.run(of_lines, jobs=1).selected,
        "Summaries, `gaussian`": gaussian.run(of_gaussian, seed=number, jobs=1).selected,
        "The pooled rows, `any(effects = linear)`": lines.run(pd.concat(tables), jobs=1).selected,
        "Fixed-effect meta-analysis, with BH": meta_analysis(tables),
    }
    for rows, alone in zip(SIZES, of_lines, strict=True):
        selections[f"The site of {rows:,} rows alone"] = lines.run(alone, jobs=1).selected
    return {name: tally(selected, truth) for name, selected in selections.items()}


def sites(replicates):
    runs = resumed("summaries-sites", replicates // 2, five_sites)
    for name in runs[0]:
        yield [name, *rates(runs, name)]


def both_ways(law, shape, effect, number):
    tables, truth = study(np.random.default_rng([SEED, 2, number]), (150, 350), effect, shape)
    loaded = model(law)
    run = partial(loaded.run, method="knockoffs", copies=2, seed=number, jobs=1)
    data = {"summaries": summaries(loaded, tables), "rows": pd.concat(tables)}
    return {name: tally(run(each).selected, truth) for name, each in data.items()}


def knockoffs(replicates):
    for law, shape, effect in (
        ("gaussian", "additive", 0.2),
        ("gaussian", "products", 0.25),
        ("gaussian", "binary", 0.3),
        ("any(effects = linear)", "additive", 0.2),
    ):
        runs = resumed(f"summaries-{law[:3]}-{shape}", replicates, partial(both_ways, law, shape, effect))
        yield [f"`{law}`", shape, *rates(runs, "summaries"), *rates(runs, "rows")]


def misfitting(shape, number):
    tables, truth = study(np.random.default_rng([SEED, 3, number]), (400, 800), 0.15, shape)
    loaded = model("any")
    sums = summaries(loaded, tables)
    result = loaded.run(sums, jobs=1)
    return {
        "summaries": tally(result.selected, truth),
        "unscreened": tally(
            loaded.run([replace(each, checks=None) for each in sums], jobs=1).selected, truth
        ),
        "meta": tally(meta_analysis(tables), truth),
        "grade": result.guarantee["grade"],
    }


def misfits(replicates):
    shapes = (
        "additive",
        "skewed noise",
        "variance by site",
        "differing effects",
        "variance by a column",
        "products",
    )
    for shape in shapes:
        runs = resumed(f"summaries-misfit-{shape}", replicates // 4, partial(misfitting, shape))
        grades = [
            f"{np.mean([run['grade'] == grade for run in runs]):.0%}" for grade in ("exact", "contradicted")
        ]
        yield [shape, *rates(runs, "summaries"), *grades, rates(runs, "unscreened")[0], *rates(runs, "meta")]


def write_large(path, rows=10_000_000, columns=50, group=1_000_000):
    rng, names = np.random.default_rng(SEED), [*(f"x{j}" for j in range(1, columns)), "y"]
    schema = pa.schema([(name, pa.float64()) for name in names])
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for _ in range(rows // group):
            cells = rng.standard_normal((columns, group))
            cells[-1] += 0.01 * cells[:5].sum(axis=0)
            writer.write_table(pa.table(list(cells), schema=schema))


def large(_):
    path, text, out = WORK / "large.parquet", WORK / "large.ck", WORK / "large.json"
    try:
        # A command's peak memory starts from its parent's, so another process writes the file.
        with ProcessPoolExecutor(1) as writer:
            writer.submit(write_large, path).result()
        for law in ("gaussian", "any"):
            text.write_text(f"response y\ncovariates rest ~ {law}\n")
            command = [sys.executable, "-m", "ckdsl", "summarise", text, path, "--out", out, "--force"]
            _, seconds, memory = measured(command)
            summary = ckdsl.load_summary(out)
            selected = ckdsl.load(text).run(summary, seed=1).selected
            sizes = [f"{summary.rows:,}", f"{len(summary.deviations)}"]
            yield [f"`{law}`", *sizes, f"{seconds:.0f}", f"{memory:.2f}", ", ".join(selected)]
    finally:
        path.unlink(missing_ok=True)


SECTIONS = {
    "sites": (["From", "FDR", "Power"], sites),
    "knockoffs": (
        ["Covariates", "Response", "FDR, sums", "Power, sums", "FDR, rows", "Power, rows"],
        knockoffs,
    ),
    "misfits": (
        ["Response", "FDR", "Power", "Exact", "Contradicted", "FDR, no screen", "FDR, meta", "Power, meta"],
        misfits,
    ),
    "large": (["Covariates", "Rows", "Features", "Seconds", "GB", "Selected"], large),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--replicates", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    WORK.mkdir(exist_ok=True)
    for header, section in map(SECTIONS.get, arguments.sections):
        table(header, section(arguments.replicates))

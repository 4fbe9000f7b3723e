"""Selection from sites' summaries, beside the pooled rows, the largest site alone and a meta-analysis.

    python benchmarks/summaries.py [--replicates 100]

It prints the table of docs/power.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from planted import SEED, resumed, step_up, tally, with_error
from scipy import stats
from speed import table

import ckdsl

FDR, COLUMNS, SIGNALS, EFFECT = 0.1, 30, 10, 0.08
SIZES = (120, 200, 350, 600, 1_200)
NAMES = [f"x{j + 1}" for j in range(COLUMNS)]


def model(law):
    return ckdsl.parse(f"response y\ngiven site\ncovariates rest ~ {law}")


def study(rng):
    """Each site's table of a Gaussian chain, and the signals' names. Every site has means of its own."""
    lags = np.abs(np.subtract.outer(np.arange(COLUMNS), np.arange(COLUMNS)))
    signals = rng.choice(COLUMNS, SIGNALS, replace=False)
    slopes, tables = EFFECT * rng.choice([-1, 1], SIGNALS), []
    for number, rows in enumerate(SIZES):
        x = rng.standard_normal((rows, COLUMNS)) @ np.linalg.cholesky(0.5**lags).T
        y = x[:, signals] @ slopes + rng.standard_normal(rows)
        frame = pd.DataFrame(x + rng.normal(0, 0.5, COLUMNS), columns=NAMES)
        tables.append(frame.assign(site=f"s{number}", y=y + rng.normal()))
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
    tables, truth = study(np.random.default_rng([SEED, 1, number]))
    lines, gaussian = model("any(effects = linear)"), model("gaussian")
    of_lines, of_gaussian = summaries(lines, tables), summaries(gaussian, tables)
    selections = {
        "Summaries, `any(effects = linear)`": lines.run(of_lines, jobs=1).selected,
        "Summaries, `gaussian`": gaussian.run(of_gaussian, seed=number, jobs=1).selected,
        "The pooled rows, `any(effects = linear)`": lines.run(pd.concat(tables), jobs=1).selected,
        "Fixed-effect meta-analysis, with BH": meta_analysis(tables),
        "The largest site alone": lines.run(of_lines[-1], jobs=1).selected,
    }
    return {name: tally(selected, truth) for name, selected in selections.items()}


def sites(replicates):
    runs = resumed("summaries-sites", replicates, five_sites)
    for name in runs[0]:
        yield [name, *rates(runs, name)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    table(["From", "FDR", "Power"], sites(parser.parse_args().replicates))

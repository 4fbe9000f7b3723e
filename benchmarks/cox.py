"""The tests of a survival response, beside Cox's likelihood ratio with Benjamini and Hochberg's rule.

    python benchmarks/cox.py [--replicates 100]

It prints the table of docs/real-data.md, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from planted import SEED, resumed, step_up, tally, with_error
from scipy import stats
from speed import table
from statsmodels.duration.hazard_regression import PHReg

import ckdsl

FDR = 0.1
# The rows, the columns, the number of signals, and the log hazard ratio of each.
SETTINGS = ((200, 20, 0, 0.0), (200, 40, 0, 0.0), (200, 20, 3, 0.3), (600, 20, 6, 0.15))


def study(rows, columns, signals, effect, number):
    """Independent Gaussian columns and exponential times, of which about a quarter are censored."""
    rng = np.random.default_rng([SEED, number])
    frame = pd.DataFrame(rng.standard_normal((rows, columns))).add_prefix("x")
    times = rng.exponential(np.exp(-effect * frame.iloc[:, :signals].sum(axis=1)))
    censoring = rng.exponential(3, rows)
    return frame, np.minimum(times, censoring), 1 * (times < censoring)


def likelihood_ratio(frame, times, event):
    whole = PHReg(times, frame, event).fit()
    p_values = {}
    for j, name in enumerate(frame):
        without = PHReg(times, frame.drop(columns=name), event).fit(start_params=np.delete(whole.params, j))
        p_values[name] = stats.chi2.sf(2 * (whole.llf - without.llf), 1)
    return step_up(p_values, FDR)


def tests(frame, times, event):
    model = ckdsl.parse("covariates rest ~ any\nresponse time ~ survival(event = event)")
    return model.run(frame.assign(time=times, event=event), seed=1, jobs=1).selected


def replicate(method, setting, number):
    frame, times, event = study(*setting, number)
    return tally(method(frame, times, event), set(frame.columns[: setting[2]]))


def rows_of(replicates):
    for setting in SETTINGS:
        cells = []
        for method in (tests, likelihood_ratio):
            name = "-".join(map(str, ("cox", method.__name__, *setting)))
            runs = np.array(resumed(name, replicates, partial(replicate, method, setting)))
            cells.append(with_error(runs[:, 0]) + (f" / {runs[:, 1].mean():.2f}" if setting[2] else ""))
        yield [f"{setting[0]} × {setting[1]}, {setting[2] or 'no'} signals", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    table(
        ["Target 0.1: FDR / power", "ckdsl", "Likelihood ratio, BH"], rows_of(parser.parse_args().replicates)
    )

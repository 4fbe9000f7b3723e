"""One timed task for speed.py: python design_speed.py binary | refitting."""

import sys
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import ckdsl
from ckdsl.design.splines import spline


def covariates(rows, size, rng):
    values = rng.standard_normal((size, rows))
    for j in range(1, size):
        values[j] += 0.3 * values[j - 1]
    return pd.DataFrame(values.T, columns=[f"x{j}" for j in range(size)], copy=False)


def binary(rows=20_000):
    rng = np.random.default_rng(0)
    frame = covariates(rows, 60, rng)
    return frame.assign(y=1 * (rng.random(rows) < expit(0.15 * frame.iloc[:, ::6].sum(axis=1))))


def ours():
    model = ckdsl.parse("covariates rest ~ any\nresponse y")
    model.run(binary(2_000))
    frame, started = binary(), time.perf_counter()
    model.run(frame)
    return time.perf_counter() - started


def refitting():
    """The deviance of each column's spline, by a fit without it that starts from the whole fit."""
    frame = binary()
    y = frame.pop("y").to_numpy()
    started = time.perf_counter()
    design = np.hstack(
        [*(spline(frame[name].to_numpy()) * len(y) ** 0.5 for name in frame), np.ones((len(y), 1))]
    )
    whole = sm.Logit(y, design).fit(disp=0)
    for column in range(frame.shape[1]):
        kept = np.arange(design.shape[1]) // 4 != column
        sm.Logit(y, design[:, kept]).fit(whole.params[kept], disp=0)
    return time.perf_counter() - started


if __name__ == "__main__":
    if sys.argv[1] == "binary":
        title, seconds = "Binary, 20,000 × 60: ckdsl", ours()
    else:
        title, seconds = "The same: statsmodels, without each column in turn", refitting()
    print(f"{title}\t{seconds:.1f} s")

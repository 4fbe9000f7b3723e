"""One program on seeded data, for speed.py. It needs only NumPy until it knows which program to load.

python contestants.py NAME ROWS COLUMNS AMPLITUDE REPLICATES [SETTING]
"""

import copy
import json
import sys
import time
from functools import cache
from importlib.metadata import version

import numpy as np

FDR, SIGNALS, RHO = 0.2, 60, 0.3


def data_set(rows, size, amplitude, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, size))
    for j in range(1, size):
        x[:, j] = RHO * x[:, j - 1] + np.sqrt(1 - RHO**2) * x[:, j]
    beta = np.zeros(size)
    signals = min(SIGNALS, size // 3)
    beta[rng.choice(size, signals, replace=False)] = rng.choice([-1, 1], signals) * amplitude / np.sqrt(rows)
    return x, x @ beta + rng.standard_normal(rows), beta != 0


def knockpy(setting):
    """If `told`, it has the true mean and covariance, and an S that was solved for beforehand."""
    from knockpy import KnockoffFilter, smatrix

    @cache
    def knowledge(size):
        sigma = RHO ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
        return {
            "mu": np.zeros(size),
            "Sigma": sigma,
            "knockoff_kwargs": {"S": smatrix.compute_smatrix(sigma)},
        }

    def select(x, y, seed):
        known = copy.deepcopy(knowledge(x.shape[1])) if setting == "told" else {}
        np.random.seed(seed)
        return lambda: (
            KnockoffFilter(ksampler="gaussian", fstat="lasso").forward(X=x, y=y, fdr=FDR, **known) > 0
        )

    return f"knockpy {version('knockpy')}, {'given Σ and S' if setting else 'out of the box'}", select


def whole_filter(setting):
    import ckdsl

    law, statistic, *method = setting.split(";")
    options = {"statistic": statistic or None, "method": method[0] if method else None}
    if statistic:
        options["copies"] = 1  # As the peers have.

    def select(x, y, seed):
        return lambda: (
            ckdsl.parse(f"covariates x[1..{x.shape[1]}] ~ {law}")
            .run(x, y=y, fdr=FDR, seed=seed, **options)
            .table.selected.to_numpy()
        )

    how = statistic or (f"`{law}`" if law.startswith("any") else "the default")
    return ", ".join(["ckdsl", how, *method]), select


def main(name, rows, size, amplitude, replicates, setting=""):
    rows, size, amplitude = int(rows), int(size), float(amplitude)
    title, select = {"knockpy": knockpy, "filter": whole_filter}[name](setting)
    # A small problem first, so that imports and compilation are not timed.
    select(*data_set(*((6_000, size) if rows > 6_000 else (300, 100)), amplitude, 0)[:2], 0)()
    found = {"name": title, "seconds": [], "power": [], "fdp": []}
    for seed in range(1, int(replicates) + 1):
        x, y, signal = data_set(rows, size, amplitude, seed)
        timed, started = select(x, y, seed), time.perf_counter()
        selected = timed()
        found["seconds"].append(time.perf_counter() - started)
        found["power"].append(np.sum(selected & signal) / signal.sum())
        found["fdp"].append(np.sum(selected & ~signal) / max(1, np.sum(selected)))
    return found


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))

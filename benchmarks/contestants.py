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

    return ", ".join(
        filter(None, ["ckdsl", f"`{law}`" if law.startswith("any") else statistic, *method])
    ), select


def lasso_contest(name, coefficients):
    """The lassos get the same columns and knockoffs, and the penalties that ours tries. Only the fit is
    timed."""
    import ckdsl
    from ckdsl.inference.lasso import lasso_cv

    def select(x, y, seed):
        size = x.shape[1]
        program = ckdsl.parse(f"covariates x[1..{size}] ~ gaussian(precision = banded(1))").compile(x)
        both = np.hstack([x, program.knockoffs(x, seed=seed)])
        both = np.asfortranarray((both - both.mean(axis=0)) / both.std(axis=0))

        penalties = lasso_cv(both, y).penalties

        def timed():
            w = [1, -1] @ np.abs(coefficients(both, y, penalties)).reshape(2, size)
            return w >= ckdsl.knockoff_threshold(w, FDR)

        return timed

    return name, select


def lassocv(setting):
    from sklearn.linear_model import LassoCV

    def fit(x, y, penalties):
        options = {"alphas": penalties, "tol": 1e-3} if setting == "told" else {"eps": 0.01}
        return LassoCV(cv=10, n_jobs=2, **options).fit(x, y).coef_

    how = "our penalties, `tol=1e-3`" if setting else "its own 100 penalties and tolerance"
    return lasso_contest(f"scikit-learn {version('scikit-learn')} `LassoCV`, {how}", fit)


def lasso(setting):
    from ckdsl.inference.lasso import lasso_cv

    return lasso_contest("ckdsl", lambda x, y, _: lasso_cv(x, y, seed=0, jobs=2).coef[0])


def chain(plan):
    import ckdsl

    def select(x, y, seed):
        model = ckdsl.parse(f"covariates x[1..{x.shape[1]}] ~ markov(states = 2)\nplan {plan}")
        values = model.simulate(len(x), seed=seed).data.drop(columns="y")
        program = model.compile(values)
        return lambda: program.knockoffs(values, seed=seed) is None

    return "ckdsl", select


def main(name, rows, size, amplitude, replicates, setting=""):
    rows, size, amplitude = int(rows), int(size), float(amplitude)
    title, select = {
        "knockpy": knockpy,
        "filter": whole_filter,
        "lassocv": lassocv,
        "lasso": lasso,
        "chain": chain,
    }[name](setting)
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

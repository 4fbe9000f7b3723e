"""Data for tests, drawn without ckdsl's own simulator."""

from pathlib import Path

import numpy as np
import pandas as pd

from ckdsl.data import matrix_files

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def bound_study(spec, data, **inputs):
    from ckdsl.analysis.driver import bind
    from ckdsl.study.binding import Inputs

    return bind(spec, Inputs(data, **inputs)).study


def frame(values, **others):
    return pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(values.shape[1])]).assign(**others)


def autoregressive(rng, rows, size, *lags):
    values = rng.standard_normal((rows, size))
    for j in range(size):
        for lag, coefficient in enumerate(lags[:j], 1):
            values[:, j] += coefficient * values[:, j - lag]
    return values


def chain(rng, rows, size, states=2, stay=0.5, lag=1):
    """Each column copies the one `lag` before it with probability `stay`, and is otherwise uniform."""
    values = rng.integers(states, size=(rows, size))
    for j in range(lag, size):
        values[:, j] = np.where(rng.random(rows) < stay, values[:, j - lag], values[:, j])
    return values


def exact_field(rng, rows, size, states, energy):
    """Draws from the law proportional to exp(energy(settings)), by listing every setting."""
    settings = np.indices((states,) * size).reshape(size, -1).T
    weights = np.exp(energy(settings))
    return settings[rng.choice(len(settings), rows, p=weights / weights.sum())]


def with_signals(rng, values, signals, size=1.0):
    """A frame whose response `y` depends on the columns numbered `signals`, from 1."""
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    return frame(
        values, y=size * standard[:, np.array(signals) - 1].sum(axis=1) + rng.standard_normal(len(values))
    )


def with_holes(rng, data, share):
    covariates = data.filter(regex=r"^x\d")
    return data.assign(**covariates.mask(rng.random(covariates.shape) < share))


def allowance(trials, rate=0.05):
    """The most rejections that `trials` exact tests at `rate` give, but for one time in a thousand."""
    from scipy.stats import binom

    return binom.ppf(0.999, trials, rate)


def calibration(trial, least=100, level=0.05):
    """Whether each p-value that `trial(number)` returns has its size at this `level`, and the p-values drawn.

    The alternative is the shift of a normal score that takes a size of 0.05 to 0.10, and one of 0.2 to 0.32.
    Wald's sequential test passes that one time in twenty at most, and fails the true size one time in a
    thousand. At 0.05 it takes about 200 trials, where a fixed number would have to be 600, and at 0.2 half
    that.
    """
    from scipy.stats import norm

    inflated = norm.cdf(norm.ppf(level) + norm.ppf(0.1) - norm.ppf(0.05))
    drawn, evidence = [], 0.0
    while len(drawn) < least or np.any((-np.log(20) < evidence) & (evidence < np.log(1000))):
        drawn.append(np.atleast_1d(trial(len(drawn))))
        step = np.log(np.where(drawn[-1] <= level, inflated / level, (1 - inflated) / (1 - level)))
        evidence = evidence + step * ((-np.log(20) < evidence) & (evidence < np.log(1000)))
    return bool(np.all(evidence < 0)), np.array(drawn)


def haplotypes(rng, rows, size, founders=6, switch=0.03):
    """Genotypes that are mosaics of a few founders, so that their linkage is no chain of low order."""
    alleles, source = rng.random((size, founders)) < 0.4, rng.integers(founders, size=(2, rows))
    values = np.empty((rows, size), int)
    for j in range(size):
        source = np.where(rng.random((2, rows)) < switch, rng.integers(founders, size=(2, rows)), source)
        values[:, j] = (alleles[j][source] ^ (rng.random((2, rows)) < 0.01)).sum(axis=0)
    return values


def siblings(sizes, markers=1_500):
    """Allele counts of families of these sizes, and each row's family."""
    rng, family = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    parents = rng.random((2, 2, len(sizes), markers)) < rng.uniform(0.2, 0.5, markers)
    inherited = rng.random((2, len(family), markers)) < 0.5
    return np.where(inherited, parents[:, 0, family], parents[:, 1, family]).sum(axis=0).astype(
        np.int8
    ), family


def populations(rng, rows, size, apart=0.15):
    """Unlinked genotypes of two populations, and which each row is from."""
    which = np.arange(rows) % 2
    return rng.binomial(
        2, (rng.uniform(0.3, 0.7, size) + rng.uniform(-apart, apart, (2, size)))[which]
    ), which


def as_plink(path, values, chromosomes=1, step=1_000, **more):
    from bed_reader import to_bed

    rows, size = values.shape
    facts = {
        "iid": [f"s{i}" for i in range(rows)],
        "sid": [f"rs{j + 1}" for j in range(size)],
        "chromosome": 1 + np.arange(size) * chromosomes // size,
        "bp_position": step * (1 + np.arange(size) % (size // chromosomes)),
        "allele_1": ["A"] * size,
        "allele_2": ["G"] * size,
    }
    to_bed(path, values.astype(float), properties=facts | more)
    return path


def rates(selections):
    """The mean false share, its standard error, and the mean power, of (selected, true) pairs of sets."""
    false, power = np.array(
        [(len(s - t) / max(1, len(s)), len(s & t) / max(1, len(t))) for s, t in selections]
    ).T
    return false.mean(), false.std() / len(false) ** 0.5, power.mean()


def write_matrix(path, blocks, dataset, *, overwrite):
    with matrix_files(path, blocks, dataset, overwrite=overwrite):
        pass

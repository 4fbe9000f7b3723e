"""Files of real genotypes for genotypes.py: some of their markers, as calls or blurred into dosages."""

import shutil

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from pgenlib import PgenWriter
from planted import SEED
from speed import WORK

TYPED_SHARE, NEAREST, RIDGE, FOLDS = 1 / 3, 20, 2.0, 5


def subset(source, wanted, name, missing):
    """The wanted markers as PLINK files of their own, with a share of the calls removed; and the full
    calls."""
    with open_bed(source) as bed:
        kept = np.flatnonzero(wanted(bed))
        calls = bed.read(np.s_[:, kept])
        facts = {
            key: values if key in ("fid", "iid") else values[kept]
            for key, values in bed.properties.items()
            if key in ("fid", "iid") or len(values) == bed.sid_count
        }
    holes = np.random.default_rng(SEED).random(calls.shape) < missing
    to_bed(WORK / f"{name}.bed", np.where(holes, np.nan, calls), properties=facts)
    return WORK / f"{name}.bed", pd.DataFrame(calls, columns=facts["sid"])


def standard(values):
    return np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))


def imputed(calls, rng):
    """Some markers are typed. Each other one is predicted from the nearest, by a fit on other rows."""
    typed = np.flatnonzero(rng.random(calls.shape[1]) < TYPED_SHARE)
    fold, dosages = rng.integers(FOLDS, size=len(calls)), calls.copy()
    for j in np.setdiff1d(np.arange(calls.shape[1]), typed):
        near = calls[:, typed[np.argsort(np.abs(typed - j), kind="stable")[:NEAREST]]]
        near = np.column_stack([near, np.full(len(near), 10.0)])
        for rows in (fold == k for k in range(FOLDS)):
            gram = near[~rows].T @ near[~rows] + RIDGE * np.eye(NEAREST + 1)
            dosages[rows, j] = near[rows] @ np.linalg.solve(gram, near[~rows].T @ calls[~rows, j])
    return dosages.clip(0, 2)


def blurred(path, calls):
    """A PGEN file beside the .bed file at `path`, with its `calls` blurred; and their median r² with those.

    `path` and `calls` are what `subset` returns. A missing call is taken as its marker's median.
    """
    counts = calls.fillna(calls.median().round()).to_numpy(float)
    dosages = imputed(counts, np.random.default_rng(SEED))
    out = path.with_name(f"{path.stem}-imputed.pgen")
    with PgenWriter(bytes(out), *counts.shape, True, dosage_present=True) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(dosages.T))
    for ending in (".bim", ".fam"):
        shutil.copyfile(path.with_suffix(ending), out.with_suffix(ending))
    varied = counts.std(axis=0) > 0
    with np.errstate(invalid="ignore"):
        squares = (standard(counts[:, varied]) * standard(dosages[:, varied])).mean(axis=0) ** 2
    return out, float(np.median(squares))

"""From the probabilities of genotypes, as VCF and BGEN list them, to the expected count of ALT alleles."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array

# Probabilities and dosages are written with few digits, so they may stray this far outside their range.
ROUNDING = 0.01


def expected_counts(probabilities: Array, alleles: int) -> Array:
    """Each sample's dosage, from a row that NaN fills up. It is NaN where no genotype has a probability.

    The genotypes of a diploid sample are in the order 0/0, 0/1, 1/1, 0/2, 1/2, 2/2 and so on. A haploid one
    has a probability for each of the `alleles`, and counts twice. Any other row has an infinite dosage.
    """
    higher, lower = np.tril_indices(alleles)
    diploid, haploid = np.sign(higher) + np.sign(lower), 2 * np.sign(np.arange(alleles))
    listed = (~np.isnan(probabilities)).sum(axis=1)
    weights = np.nan_to_num(probabilities)
    dosages = np.full(len(weights), np.inf)
    for counts in (haploid, diploid):
        if (rows := listed == len(counts)).any():
            dosages[rows] = weights[rows, : len(counts)] @ counts
    totals = weights.sum(axis=1)
    dosages = np.divide(dosages, totals, out=np.full(len(totals), np.nan), where=totals > 0)
    return np.where(weights.min(axis=1) < -ROUNDING, np.inf, dosages)

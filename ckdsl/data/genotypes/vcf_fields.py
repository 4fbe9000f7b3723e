"""One VCF record's counts of the ALT alleles: calls from GT, and dosages from DS, HDS or GP."""

from __future__ import annotations

from typing import Any

import numpy as np

from ckdsl.compute import dosages
from ckdsl.compute.arrays import Array
from ckdsl.data.cells import quoted
from ckdsl.data.genotypes.probabilities import ROUNDING, expected_counts
from ckdsl.errors import DataError

DOSAGE_FIELDS = ("DS", "HDS", "GP")
"""In order of preference."""


def calls(record: Any, place: str) -> Array:
    """Each sample's int8 count, or -1."""
    # A row for each sample: -1 for an unknown allele, and -2 beyond the sample's ploidy.
    alleles = record.genotype.array()[:, :-1]
    if alleles.shape[1] > 2:
        raise DataError(f"{place}: a call has more than two alleles. Give polyploid dosages as a table.")
    first, second = alleles[:, 0], alleles[:, -1]
    # A haploid call counts twice, as in PLINK, so that both formats agree on the X chromosome.
    second = np.where(second == -2, first, second)
    return np.where((first < 0) | (second < 0), -1, np.sign(first) + np.sign(second)).astype(np.int8)


def dosage_codes(record: Any, samples: list[str], place: str) -> Array:
    """Each sample's code, from the first field that has a dosage for it, or else from its call."""
    held = record.FORMAT
    if not (fields := [field for field in DOSAGE_FIELDS if field in held]):
        return dosages.of_calls(calls(record, place))
    codes = np.full(len(samples), -1, np.int8)
    for field in fields:
        codes = np.where(codes < 0, dosages.encode(_dosages(record, field, place)), codes)
        if codes.min() == dosages.OUTSIDE:
            raise DataError(
                f"{place}, sample {quoted(samples[codes.argmin()])}: its {field} gives no dosage from 0 to "
                f"2. Correct it, or remove the field with `bcftools annotate -x FORMAT/{field}`."
            )
        if codes.min() >= 0:
            return codes
    return np.where(codes < 0, dosages.of_calls(calls(record, place)), codes) if "GT" in held else codes


def _dosages(record: Any, field: str, place: str) -> Array:
    values = _numbers(record.format(field), f"{place}: its {field}")
    if field == "GP":
        return expected_counts(_as_probabilities(values), 1 + max(len(record.ALT), 1))
    listed = (~np.isnan(values)).sum(axis=1)
    totals = np.where(listed > 0, np.nansum(values, axis=1), np.nan)
    if field == "HDS":
        groups = [listed == max(len(record.ALT), 1)]
    else:
        groups = _haploid(record) if "GT" in record.FORMAT else []
    for haploid in groups:
        # Some programs write a haploid dosage from 0 to 2 already.
        if (totals[haploid] > 1 + ROUNDING).any():
            break
        totals = np.where(haploid, 2 * totals, totals)
    return totals


def _haploid(record: Any) -> list[Array]:
    """The samples with one called allele, and those with a lone dot, which is a haploid's missing call.

    Where no sample has anything else, the dot stands for no call at all, and tells nothing.
    """
    alleles = record.genotype.array()[:, :-1]
    single = (alleles[:, 1:] == -2).all(axis=1)
    dots = single & (alleles[:, 0] < 0)
    return [single & ~dots, dots & ~dots.all()]


def _numbers(values: Array, place: str) -> Array:
    """A field as floats (samples, values) with NaN, whichever type the header gives it."""
    if values.dtype.kind == "f":
        return values
    if values.dtype.kind == "i":
        # The two lowest integers mark a missing value and the end of a sample's values.
        return np.where(values <= np.iinfo(values.dtype).min + 1, np.nan, values)
    cells = [text.split(",") for text in values.astype(str).tolist()]
    numbers = np.full((len(cells), max(map(len, cells))), np.nan)
    try:
        for row, texts in zip(numbers, cells, strict=True):
            row[: len(texts)] = [np.nan if text in (".", "") else float(text) for text in texts]
    except ValueError:
        raise DataError(
            f"{place} has {quoted(','.join(texts))}, which is not a number. Correct it."
        ) from None
    return numbers


def _as_probabilities(values: Array) -> Array:
    """GP is on the Phred scale by VCF 4.2, and plain by 4.3 and in what imputation programs write."""
    if not (values > 1 + ROUNDING).any():
        return values
    # On either scale, nothing but zeros means that nothing is known.
    return np.where((values > 0).any(axis=1, keepdims=True), 10 ** (-np.abs(values) / 10), 0)

"""Columns as cells of a family's support: real numbers after its transform, or the codes of their values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from ckdsl.compiler.density.derivation import Derivation, compute, inverse
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.data import Dataset, StateCodes
from ckdsl.errors import DataError, listing
from ckdsl.language.spec import FamilySpec, PartSpec

_MOST_STATES = 20  # More distinct numbers than this, and than half the rows, are a measurement.
# A transform is inverted by bisection, which is slow. Between so many knots, straight lines follow an
# exponential over a range of ten to within a thousandth.
_KNOTS = 129
_SUPPORTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "reals": (np.isfinite, "numbers"),
    "positive": (lambda x: x > 0, "numbers above 0"),
    "unit": (lambda x: (x > 0) & (x < 1), "numbers strictly between 0 and 1"),
    "naturals": (lambda x: (x >= 0) & (x % 1 == 0), "whole numbers from 0"),
}


def numbers(dataset: Dataset, names: Sequence[str], family: FamilySpec) -> Array:
    """The columns as numbers. A value outside the family's support is an error."""
    values = dataset.numbers(names)
    inside, wanted = _SUPPORTS[family.support]
    if family.support != "reals" and (outside := ~(inside(values) | np.isnan(values))).any():
        row, column = np.argwhere(outside)[0]
        raise DataError(
            f"{dataset.place(int(row), names[column])}: {values[row, column]:g} is outside the family "
            f"{family.name}, which is for {wanted}. Correct it, write NA if it is missing, or choose another "
            f"family."
        )
    return values


def reals(dataset: Dataset, names: Sequence[str], family: FamilySpec, derived: Derivation) -> Array:
    """The columns after the family's transform. A value too extreme for it is an error."""
    assert derived.transform is not None
    values = numbers(dataset, names, family)
    if derived.transform.tree == "xj":
        return values
    transformed = np.asfortranarray(compute(derived.transform.tree, {"xj": values}))
    if (lost := ~np.isfinite(transformed) & ~np.isnan(values)).any():
        row, column = np.argwhere(lost)[0]
        raise DataError(
            f"{dataset.place(int(row), names[column])}: {values[row, column]:g} is too extreme for "
            f"{derived.transform.text} to be computed. Rescale the column."
        )
    return transformed


def scores_of_ranks(values: Array) -> Array:
    """Each column's normal scores, with NaN where missing.

    Ties are broken in a fixed, scattered order, as a Gaussian column has none.
    """
    scores = np.full(values.shape, np.nan, order="F")
    rng = np.random.default_rng(0)
    for column, out in zip(values.T, scores.T, strict=True):
        rows = rng.permutation(np.flatnonzero(~np.isnan(column)))
        varies = len(rows) > 0 and np.ptp(column[rows]) > 0
        out[rows[np.argsort(column[rows], kind="stable")]] = varies * ndtri(
            (np.arange(len(rows)) + 0.5) / len(rows)
        )
    return scores


def values_at_scores(scores: Array, values: Array) -> Array:
    """For each normal score, the value of its column that has that rank."""
    present = (~np.isnan(values)).sum(axis=0)
    ranks = np.clip(np.nan_to_num(ndtr(scores) * present).astype(np.int64), 0, np.maximum(present - 1, 0))
    return np.where(np.isnan(scores), np.nan, np.take_along_axis(np.sort(values, axis=0), ranks, axis=0))


def restored(part: Part, values: Array) -> Array:
    """A part's cells on the data's own scale."""
    t = part.derived.transform
    if t is None or not part.transformed:
        return values
    return np.where(np.isnan(values), np.nan, inverse(t, part.spec.family.support, values))


def recorded_scale(dataset: Dataset, part: Part) -> Callable[[Array, Array], Array] | None:
    """The map from the cells of some columns of a part back to the data's scale, if the part is rescaled.

    It can go to a worker. Normal scores go back through the quantiles that the model estimated.
    """
    if part.spec.ranks:
        return partial(_at_scores, dataset.numbers(part.names))
    return partial(_nearly_restored, part) if part.transformed else None


def _at_scores(values: Array, scores: Array, columns: Array) -> Array:
    return values_at_scores(scores, values[:, columns])


def _nearly_restored(part: Part, cells: Array, _: Array) -> Array:
    """`restored` by interpolation over each column's range, and scaled down so that no square overflows."""
    low, high = (np.nan_to_num(extreme.reduce(cells)) for extreme in (np.fmin, np.fmax))
    knots = np.linspace(low, high, _KNOTS)
    heights = restored(part, knots)
    heights /= np.maximum(np.abs(heights).max(axis=0), 1)
    return np.array([np.interp(*column) for column in zip(cells.T, knots.T, heights.T, strict=True)]).T


def codes(dataset: Dataset, part: PartSpec, names: Sequence[str]) -> StateCodes:
    """The columns as state codes, after a check that the family allows their states."""
    family = part.family
    if family.support in _SUPPORTS:
        numbers(dataset, names, family)
    elif part.states is None and part.ordered is not False:
        dataset.require_order(names, "as the states of a family that takes them")
    coded = dataset.codes(names, part.states, numeric=family.support in _SUPPORTS)
    j = int(np.argmax([len(labels) for labels in coded.labels]))
    name, labels = names[j], coded.labels[j]
    if family.states and len(labels) > family.states:
        raise DataError(
            f"{dataset.place(int((coded.values[:, j] == family.states).argmax()), name)}: the family "
            f"{family.name} has {family.states} states, but this column has {len(labels):,} "
            f"({listing(labels.tolist())}). Correct the cell, or use potts."
        )
    measured = labels.dtype.kind == "f" and len(labels) > max(_MOST_STATES, dataset.rows / 2)
    if family.support == "states" and not part.states and measured:
        raise part.law.error(
            f"'{name}' has {len(labels):,} distinct numbers in {dataset.rows:,} rows, so it is a "
            f"measurement, and has no states. Model it as gaussian, or cut it into a few bands."
        )
    return coded

"""One part's cells, as the study hands them to the runtime, and the facts about them that are found once."""

from __future__ import annotations

import hashlib
import math
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array, as_slice, chunks, missing
from ckdsl.compute.packed import Packed
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.sampling import fixed_sample

# A column is classed as coarse on between this many of its rows and twice as many.
_COARSE_ROWS = 100
_COARSE_VALUES = 10  # It is coarse with so few values there, seen four times each, as a scale or a count has.


@dataclass(frozen=True, eq=False)
class Covariates:
    """One part's cells, and what the `given` columns are to it.

    `values` is (rows, columns) in Fortran order: floats with NaN, or state codes with -1, where missing.
    Many genotypes are `Packed`.
    `design` is the (rows, k) regressors of a Gaussian mean, and `strata` the stratum of each row in a
    discrete model; a row whose `given` cells are missing has NaN and -1 there. With `families`, the strata
    include the clusters of a `rows` statement, and so most may be of a few rows. `levels` are those of a
    label that a Gaussian mean has beside its `design`.
    """

    values: Any
    design: Array
    strata: Array
    families: bool = False
    levels: Array | None = None

    @property
    def regressors(self) -> Regressors:
        """All that a Gaussian mean depends on."""
        return Regressors(self.design, self.levels)

    @classmethod
    def plain(cls, values: Array) -> Covariates:
        """Cells with an unknown mean and nothing given."""
        return cls(np.asfortranarray(values), np.ones((len(values), 1)), np.zeros(len(values), np.int64))

    @property
    def packed(self) -> bool:
        """Whether the cells are in a scratch file."""
        return isinstance(self.values, Packed)

    @cached_property
    def states(self) -> Array:
        """For each discrete column, a bound on its codes."""
        if self.packed:
            return self.values.summary.largest + 1
        return np.maximum(self.values.max(axis=0).astype(np.int64) + 1, 1)

    def columns(self, which: Array) -> Covariates:
        """The cells of the columns `which`, which are in increasing order."""
        return replace(self, values=np.asfortranarray(self.values[:, as_slice(which)]))

    def for_task(
        self, which: Array, read: Callable[[], Array] | None
    ) -> tuple[Covariates, Callable[[], Array] | None]:
        """The columns `which`; or none, and a way for the task to read them."""
        read = partial(self.values.read, which) if self.packed else read
        return self.columns(which[:0] if read else which), read

    def within(self, strata: Array) -> Covariates:
        """The same cells in other strata, which are taken as they are."""
        other = replace(self, strata=strata, families=False)
        vars(other)["states"] = self.states
        return other

    def _runs(self) -> list[Array]:
        return [self.values[:, run] for run in chunks(*self.values.shape[::-1])]

    @cached_property
    def missing_counts(self) -> Array:
        """The number of missing cells in each column."""
        if self.packed:
            return self.values.summary.missing
        return np.concatenate([np.count_nonzero(missing(cells), axis=0) for cells in self._runs()])

    @property
    def incomplete(self) -> bool:
        """Whether any cell is missing, or any row has no stratum."""
        return bool(self.missing_counts.any() or (self.strata < 0).any())

    @cached_property
    def constant(self) -> Array:
        """The mask of columns with at most one value."""
        if self.packed:
            return self.values.summary.constant
        masks = []
        for cells in self._runs():
            if cells.dtype.kind == "f":
                masks.append(~(np.fmin.reduce(cells, axis=0) < np.fmax.reduce(cells, axis=0)))
            else:
                # As an unsigned number the code for missing is the largest, so it is never the minimum.
                masks.append(cells.view(cells.dtype.str.replace("i", "u")).min(axis=0) >= cells.max(axis=0))
        return np.concatenate(masks)

    @cached_property
    def coarse(self) -> Array:
        """The mask of real columns that vary but repeat a handful of values, as no Gaussian does."""
        if self.values.dtype.kind != "f":
            return np.zeros(self.values.shape[1], bool)
        rows = len(self.values)
        sampled = fixed_sample(rows, math.ceil(rows / max(1, rows // _COARSE_ROWS)))
        sample = np.sort(self.values[sampled], axis=0)
        distinct = 1 + (np.diff(sample, axis=0) > 0).sum(axis=0)
        return (distinct <= np.minimum(_COARSE_VALUES, (~np.isnan(sample)).sum(axis=0) // 4)) & ~self.constant

    def duplicates(self) -> list[list[int]]:
        """Sets of identical columns that are not constant."""
        if self.packed:
            sums = self.values.summary.checksum
        else:
            # Measurements differ within a few rows, but rare states may not.
            cells = self.values[: 64 if self.values.dtype.kind == "f" else None].T
            sums = np.array(list(map(zlib.crc32, np.ascontiguousarray(cells))))
        _, kinds, counts = np.unique(sums, return_inverse=True, return_counts=True)
        sets = defaultdict(list)
        for j in np.flatnonzero((counts[kinds] > 1) & ~self.constant).tolist():
            sets[hashlib.sha256(self.values[:, j].tobytes()).digest()].append(j)
        return sorted(columns for columns in sets.values() if len(columns) > 1)

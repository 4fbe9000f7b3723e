"""What every kernel takes and returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler.plan import Fold, Plan


@dataclass(frozen=True, eq=False)
class Covariates:
    """One part's cells, and what the `given` columns are to it.

    `values` is (rows, columns) in Fortran order: floats with NaN, or state codes with -1, where missing.
    `design` is the (rows, k) regressors of a Gaussian mean, and `strata` the stratum of each row in a
    discrete model; a row whose `given` cells are missing has NaN and -1 there.
    """

    values: Array
    design: Array
    strata: Array

    @classmethod
    def plain(cls, values: Array) -> Covariates:
        """Cells with an unknown mean and nothing given."""
        return cls(np.asfortranarray(values), np.ones((len(values), 1)), np.zeros(len(values), np.int64))

    @cached_property
    def states(self) -> Array:
        """For each discrete column, a bound on its codes."""
        return np.maximum(self.values.max(axis=0).astype(np.int64) + 1, 1)

    def columns(self, which: Array) -> Covariates:
        """The cells of the columns `which`, which are in increasing order."""
        if len(which) and which[-1] - which[0] == len(which) - 1:
            return replace(self, values=self.values[:, which[0] : which[-1] + 1])
        return replace(self, values=np.asfortranarray(self.values[:, which]))


@dataclass(frozen=True)
class Prepared:
    """`draw(out, key)` overwrites the fold's free cells in `out`, which starts as a copy of the values.

    `held` columns were left alone because of an exact linear dependence, and `starved` ones because their
    block had too few complete rows.
    """

    draw: Callable[[Array, int], None]
    held: list[int] = field(default_factory=list)
    starved: list[int] = field(default_factory=list)


# All that does not change between draws on the same rows is done once, when the kernel is called.
Kernel = Callable[[Covariates, Array, Fold, Plan], Prepared]

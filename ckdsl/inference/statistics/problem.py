"""What a statistic is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ckdsl import memory
from ckdsl.arrays import Array
from ckdsl.errors import Error
from ckdsl.inference.lasso.design import Design
from ckdsl.inference.lasso.losses import Gaussian, Loss, loss_for
from ckdsl.inference.statistics.coding import unexplained
from ckdsl.response import Response


@dataclass(frozen=True, eq=False)
class Scores:
    """`W` (n_units,) is positive where a unit's first member beats its second.

    `size` is the importance of each column of the design and `effect` its signed effect, or None for a
    statistic that has no signs.
    """

    W: Array
    size: Array
    effect: Array | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Problem:
    """Pairs of columns, with nothing to tell which member of a pair is the knockoff.

    Columns j and k + j of `design` are the first and second members of coded column j, which belongs to
    `units[j]`. Where they are equal (`trivial`), only the first is usable. Any columns past 2k are `fixed`
    ones that were too many to go in the unpenalised `basis` (r, n).
    """

    design: Design
    basis: Array
    fixed: Array
    units: Array
    trivial: Array
    n_units: int
    response: Response
    rng: np.random.Generator

    @property
    def k(self) -> int:
        return len(self.units)

    def per_unit(self, values: Array) -> Array:
        """Sums of `values` (k,) within units. Trivial pairs count for nothing."""
        return np.bincount(self.units, np.where(self.trivial, 0.0, values), self.n_units)

    def difference(self, size: Array) -> Array:
        """Each unit's total `size` over its first members, less that over its second ones."""
        return self.per_unit(size[: self.k] - size[self.k : 2 * self.k])

    def targets(self) -> Array:
        """(m, n) the response's linear targets, with the basis regressed out and variance 1."""
        return unexplained(self.response.targets().T, self.basis)[0]

    def loss(self) -> Loss:
        """The response's loss. A continuous response is rescaled, so that its units do not matter."""
        return Gaussian(self.targets()[0]) if self.response.kind == "continuous" else loss_for(self.response)

    def linear_notes(self) -> list[str]:
        """What a penalised linear fit has to say about the fixed columns."""
        if self.design.width == 2 * self.k:
            return []
        return ["The given and adjusted columns are too many for the rows, so the fit penalised them too."]

    def require_memory(self, name: str, cells: float) -> None:
        """Refuse a statistic that would hold more float64 `cells` than there is room for."""
        needed, room = 8 * cells, memory.available()
        if needed > room:
            raise Error(
                f"{name} needs about {needed / 1e9:,.1f} GB for {self.design.n:,} rows and {2 * self.k:,} "
                f"columns and knockoffs, and {room / 1e9:,.1f} GB are available. "
                "The statistics lasso, lasso_path and marginal work without a dense copy of the data."
            )

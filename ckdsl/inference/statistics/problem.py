"""What a statistic is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ckdsl.compute import memory
from ckdsl.compute.arrays import Array
from ckdsl.compute.regressors import Regressors
from ckdsl.errors import Error
from ckdsl.inference.lasso.design import Design
from ckdsl.inference.statistics.coding import CodedColumns, unexplained
from ckdsl.responses import Response
from ckdsl.responses.losses import Loss


@dataclass(frozen=True, eq=False)
class Scores:
    """What a statistic says of each member, without knowing which is the real one.

    W favours the member of a unit with the highest `unit_importance` (members, n_units). The size of W is
    that member's lead over the next, or `magnitude` (n_units,) where that is given.

    `size` is the importance of each column of the design and `effect` its signed effect, or None for a
    statistic that has no signs. `merit` is each member's on the scale of W, where that is not the importance.
    """

    unit_importance: Array
    size: Array
    effect: Array | None = None
    notes: list[str] = field(default_factory=list)
    magnitude: Array | None = None
    merit: Array | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Sets of a column and its knockoffs, with nothing to tell which member of a set is the real one.

    Column mk + j of `design` is member m of coded column j. Where all its members are equal (`trivial`), only
    the first is usable. Any columns past `augmented_width` are `fixed` ones that were too many to go in the
    unpenalised `basis` (r, n). The design may stand for more `rows` than it has, with which it shares its
    Gram matrix.
    """

    design: Design
    basis: Array
    fixed: Regressors
    coded: CodedColumns
    members: int
    trivial: Array
    n_units: int
    response: Response
    rng: np.random.Generator

    @property
    def k(self) -> int:
        """The number of coded columns that each member has."""
        return len(self.trivial)

    @property
    def augmented_width(self) -> int:
        """The number of coded columns of all the members together."""
        return self.members * self.k

    @property
    def rows(self) -> int:
        """The number of rows of data that the design stands for."""
        return self.response.rows

    def by_member(self, values: Array) -> Array:
        """(members, k) from a value for each column of the design."""
        return values[: self.augmented_width].reshape(self.members, self.k)

    def per_unit(self, values: Array) -> Array:
        """Sums of `values` (k,) within units. Trivial columns count for nothing."""
        return np.bincount(self.coded.unit, np.where(self.trivial, 0.0, values), self.n_units)

    def unit_importance(self, size: Array) -> Array:
        """Each member's total `size` in each unit, less that of the first member."""
        sizes = self.by_member(size)
        return np.array([self.per_unit(member_sizes - sizes[0]) for member_sizes in sizes])

    def targets(self) -> Array:
        """(m, n) the response's linear targets, with the basis regressed out and variance 1."""
        return unexplained(self.response.targets().T, self.design, self.basis)[0]

    def loss(self) -> Loss:
        """The response's loss. A continuous response is rescaled, so that its units do not matter."""
        if self.response.values.ndim > 1 and self.response.values.shape[1] > 1:
            raise Error("Under 'any', lasso_path cannot take a response of several classes. Use mlr.")
        return Loss.squared(self.targets()[0]) if self.response.gaussian_noise else self.response.loss()

    def linear_notes(self) -> list[str]:
        """What a penalised linear fit has to say about the fixed columns."""
        if self.design.width == self.augmented_width:
            return []
        return ["The given and adjusted columns are too many for the rows, so the fit penalised them too."]

    def require_memory(self, name: str, cells: float) -> None:
        """Refuse a statistic that would hold more float64 `cells` than there is room for."""
        needed, room = 8 * cells, memory.available()
        if needed > room:
            raise Error(
                f"{name} needs about {needed / 1e9:,.1f} GB for {self.design.n:,} rows and "
                f"{self.augmented_width:,} columns and knockoffs, and {room / 1e9:,.1f} GB are available. "
                "The statistics lasso, mlr, lasso_path and marginal work without a dense copy of the data."
            )

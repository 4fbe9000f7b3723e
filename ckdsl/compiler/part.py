"""One `covariates` statement with everything resolved: what the compiler plans for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ckdsl.arrays import Array, Ragged
from ckdsl.compiler.graph import Graph
from ckdsl.language import laws
from ckdsl.language.spec import PartSpec


@dataclass(frozen=True, eq=False)
class Part:
    """`units[j]` numbers the column's group within the part, in order of first appearance.

    `states` and `ordered` have an entry for each column of a discrete part. `given` is the number of
    regressors that `given` columns add to a Gaussian mean, and `strata` their number of distinct rows.
    """

    spec: PartSpec
    names: tuple[str, ...]
    graph: Graph
    units: Array
    states: Array
    ordered: Array
    given: int = 0
    strata: int = 1

    @property
    def family(self) -> str:
        return self.spec.family

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def gaussian(self) -> bool:
        return self.family == "gaussian"

    @property
    def mean(self) -> Array | None:
        return None if self.spec.mean is None else np.broadcast_to(np.array(self.spec.mean), self.size)

    @property
    def design(self) -> int:
        """The degrees of freedom that the unknown mean takes from every Gaussian block."""
        return self.given + (self.spec.mean is None)

    @property
    def estimated(self) -> bool:
        return any(term.kind == "estimated" for term in laws.terms(self.spec.graph))

    @property
    def pairwise(self) -> bool:
        """Whether the law of a column given its neighbours is a product over its edges."""
        return self.family in ("ising", "potts") or self.graph.forest

    @cached_property
    def members(self) -> Ragged:
        """The columns of each unit."""
        return Ragged.from_labels(self.units)

    @property
    def grouped(self) -> bool:
        return len(self.members) < self.size

    @cached_property
    def boundaries(self) -> Ragged:
        """The columns next to each unit."""
        return self.graph.boundaries(self.units)

    @cached_property
    def rows_alone(self) -> Array:
        """The rows that each Gaussian unit needs when all its neighbours are blocked."""
        return 2 * self.members.sizes + self.boundaries.sizes + self.design

    @cached_property
    def unit_graph(self) -> Graph:
        return self.graph.quotient(self.units)

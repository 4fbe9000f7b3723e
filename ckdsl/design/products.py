"""A column's features times the contrasts of a treatment's arms."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.design.terms import Terms, Variable


@dataclass(frozen=True, eq=False)
class Product(Variable):
    """A column that stands for its products with the `contrasts` (arms − 1, rows).

    With `constant`, the contrasts themselves come first, so that its features give the whole effect of the
    arms.
    """

    contrasts: Array = field(kw_only=True)
    constant: bool = field(default=False, kw_only=True)

    @classmethod
    def times(cls, column: Variable, contrasts: Array, *, constant: bool = False) -> Product:
        """Those of a plain `column`."""
        return cls(**vars(column), contrasts=contrasts, constant=constant)

    @property
    def width(self) -> int:
        """The most features that it has."""
        return (super().width + self.constant) * len(self.contrasts)

    def rows_needed(self, freedom: int, most: int, rows_per_feature: float) -> float:
        """So many for each product, and one for each feature of the column's own effect."""
        own, untested = super().rows_needed(freedom, most, 1), super().rows_needed(freedom, most, 0)
        return own + rows_per_feature * len(self.contrasts) * (own - untested)

    def terms(self, freedom: int, levels: int) -> ProductTerms:
        """The products of the column's own features, the line's first."""
        own = super().terms(freedom, levels)
        return ProductTerms(
            self,
            own.curve,
            own.levels,
            own.signed and len(self.contrasts) == 1,
            own,
            self.contrasts,
            self.constant,
        )


@dataclass(frozen=True, eq=False)
class ProductTerms(Terms):
    """Each of a column's `own` features, after any `constant`, times each of the `contrasts` in turn."""

    own: Terms
    contrasts: Array
    constant: bool

    @property
    def size(self) -> int:
        """The number of features."""
        return (self.own.size + self.constant) * len(self.contrasts)

    @property
    def lines(self) -> int:
        """Those of the column's own lines."""
        return self.own.lines * len(self.contrasts)

    @property
    def of_gaps(self) -> Array:
        """Those of the column's own gaps."""
        return np.append(np.zeros(int(self.constant), bool), self.own.of_gaps).repeat(len(self.contrasts))

    @property
    def natural_sizes(self) -> Array:
        """Those of the column's own features."""
        return np.append(np.ones(int(self.constant)), self.own.natural_sizes).repeat(len(self.contrasts))

    def write(self, rows: Array | slice, out: Array) -> None:
        """Write the features on these rows into `out` (features, rows)."""
        own = np.ones((self.own.size + self.constant, out.shape[1]))
        self.own.write(rows, own[int(self.constant) :])
        out[:] = (own[:, None] * self.contrasts[:, rows]).reshape(out.shape)

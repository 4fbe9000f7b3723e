"""What every kernel takes and returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ckdsl.arrays import Array
from ckdsl.cells import Covariates
from ckdsl.compiler.plan import Fold, Plan


@dataclass(frozen=True)
class Prepared:
    """`draw(outs, key)` overwrites the fold's free cells in each copy, which starts equal to the values.

    `held` columns were left alone because of an exact linear dependence, and `starved` ones because their
    block had too few complete rows.
    """

    draw: Callable[[Sequence[Array], int], None]
    held: list[int] = field(default_factory=list)
    starved: list[int] = field(default_factory=list)


# All that does not change between draws on the same rows is done once, when the kernel is called.
Kernel = Callable[[Covariates, Array, Fold, Plan], Prepared]

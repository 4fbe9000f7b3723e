"""A chain of estimated order: move a block's values among rows that are alike on its flanks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import blas_threads
from ckdsl.genetics.flanks import Flanks, in_families, tied, twinned
from ckdsl.runtime import permutation
from ckdsl.runtime.kernel import Prepared


def prepare(cells: Covariates, rows: Array, fold: Fold, plan: Plan) -> Prepared:
    """Find each block's strata from its flanks, and prepare its permutation within them."""
    blocks, of_relatives, of_all = [], [], []
    relatives = rows[in_families(cells)[rows]]
    rows = rows[cells.strata[rows] >= 0]
    flanks = Flanks(cells, plan.ordered, rows)
    with blas_threads(1):
        for b, members in enumerate(fold.members):
            labels = flanks.strata(members, fold.boundary[b])
            without_boundary = replace(fold.take(np.array([b])), boundary=Ragged.of([[]]))
            blocks.append(permutation.within(cells.within(labels), rows, without_boundary, plan))
            if len(relatives) or plan.twins:
                squares = flanks.squares(members, fold.boundary[b])
                of_relatives += members[tied(squares)].tolist()
                of_all += members[twinned(squares, plan.twins)].tolist()

    def draw(outs: Sequence[Array], key: int) -> None:
        for block in blocks:
            block.draw(outs, key)
        for columns, holders in ((of_relatives, relatives), (of_all, rows)):
            for out in outs if columns else ():
                out.T[np.ix_(columns, holders)] = cells.values.T[np.ix_(columns, holders)]

    return Prepared(draw)

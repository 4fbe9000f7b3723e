"""Graph expanding: later rounds for the columns that a fold blocks (Huang and Janson 2020, Appendix B.3).

Giving a vertex its knockoff joins all its neighbours. So after any number of rounds a vertex's neighbours
are its own, each connected piece of finished vertices that it touches, and those pieces' boundaries.
"""

from __future__ import annotations

import numpy as np

from ckdsl.compiler.colouring import independent_set
from ckdsl.compiler.folds import separate
from ckdsl.compiler.graph import Graph, incidence
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Fold
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.errors import PlanError
from ckdsl.language import limits


def expand(part: Part, first: Array, rounds: int) -> Fold:
    """The fold that frees the units `first`, then as many others as it can in each further round."""
    fold = separate(part, first)
    direct = incidence(part.boundaries, part.size)
    done = first.copy()
    for current in range(1, rounds):
        if done.all():
            break
        labels = part.unit_graph.components(done)[part.units]
        pieces = incidence(Ragged.from_labels(labels), part.size)
        piece_boundaries = incidence(part.graph.boundaries(labels), part.size)
        remaining = np.flatnonzero(~done)
        touches = direct[remaining] @ pieces.T
        reach = pieces + piece_boundaries
        if ((touches > 0) @ reach.sum(axis=1)).sum() + len(fold.boundary.items) > limits.EDGES:
            raise PlanError(
                f"Round {current + 1} would expand the graph past {limits.EDGES:,} edges. "
                f"Use 'plan rounds = {current}' with more folds."
            )
        rows, columns = (direct[remaining] + touches @ reach).nonzero()
        outside = part.units[columns] != remaining[rows]
        boundary = Ragged.from_pairs(rows[outside], columns[outside], len(remaining))
        joined = Graph.of(len(done), remaining[boundary.owners], part.units[boundary.items])
        chosen = independent_set(joined, remaining[np.argsort(boundary.sizes, kind="stable")])
        fold = Fold(
            fold.rows,
            _joined(fold.members, part.members.take(np.flatnonzero(chosen))),
            _joined(fold.boundary, boundary.take(np.flatnonzero(chosen[remaining]))),
            np.concatenate([fold.rounds, np.full(chosen.sum(), current)]),
        )
        done |= chosen
    return fold


def _joined(first: Ragged, second: Ragged) -> Ragged:
    starts = np.concatenate([first.starts, first.starts[-1] + second.starts[1:]])
    return Ragged(starts, np.concatenate([first.items, second.items]))

"""The frozen plan that the runtime executes. It holds numbers only: no names, syntax or data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ckdsl.arrays import Array, Ragged


@dataclass(frozen=True, eq=False)
class Fold:
    """A share of the rows, and the blocks of columns that get knockoffs in it.

    Block `b` redraws the columns `members[b]` given the columns `boundary[b]`, in round `rounds[b]`.
    Blocks are in order of round. A column in no block is blocked: its knockoff is a copy.
    """

    rows: int
    members: Ragged
    boundary: Ragged
    rounds: Array

    def free(self, size: int) -> Array:
        mask = np.zeros(size, bool)
        mask[self.members.items] = True
        return mask

    def take(self, blocks: Array) -> Fold:
        return Fold(self.rows, self.members.take(blocks), self.boundary.take(blocks), self.rounds[blocks])


@dataclass(frozen=True, eq=False)
class Plan:
    """How one part's knockoffs are drawn. `kernel` names the moves, and `algorithm` the way they are
    arranged.

    Per column: `ids` keys its random stream, `units` is its group, `ordered` says whether its states are,
    and `shares[r]` is the share of rows in which it is free by the end of round `r`. A Gaussian
    column's s is multiplied by its `damping`, which is the same throughout a group.
    """

    algorithm: str
    kernel: str
    folds: tuple[Fold, ...]
    ids: Array
    units: Array
    ordered: Array
    shares: Array
    mean: Array | None = None
    damping: Array | None = None
    coupling: str = "independent"
    s: str | None = None
    solver: str | None = None
    steps: int | None = None
    fold_rows: int | None = None
    copies: int = 1
    method: str = ""

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def rows(self) -> int:
        return sum(fold.rows for fold in self.folds)

    @property
    def untestable(self) -> Array:
        return np.flatnonzero(self.shares[-1] == 0)

    def restricted(self, columns: Array) -> tuple[Plan, Array]:
        """The least of this plan that gives `columns` the same knockoffs, and the columns that it reads."""
        read = np.zeros(self.size, bool)
        read[columns] = True
        folds = []
        for fold in self.folds:
            wanted = np.zeros(self.size, bool)
            wanted[columns] = True
            chosen = np.zeros(len(fold.members), bool)
            owners = fold.members.owners
            for current in np.unique(fold.rounds)[::-1]:
                touched = np.zeros(len(chosen), bool)
                touched[owners[wanted[fold.members.items]]] = True
                new = np.flatnonzero(touched & (fold.rounds == current))
                chosen[new] = True
                # A later round conditions on the knockoffs of earlier ones, so those must be drawn too.
                wanted[fold.boundary.take(new).items] = True
            folds.append(fold.take(np.flatnonzero(chosen)))
            read[folds[-1].members.items] = read[folds[-1].boundary.items] = True
        place = np.cumsum(read) - 1
        smaller = replace(
            self,
            folds=tuple(
                replace(f, members=f.members.renamed(place), boundary=f.boundary.renamed(place))
                for f in folds
            ),
            ids=self.ids[read],
            units=self.units[read],
            ordered=self.ordered[read],
            shares=self.shares[:, read],
            mean=None if self.mean is None else self.mean[read],
            damping=None if self.damping is None else self.damping[read],
        )
        return smaller, np.flatnonzero(read)

"""The frozen plan that the runtime executes. It holds numbers only: no names, syntax or data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ckdsl.compute.arrays import Array, Ragged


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
        """The mask, among `size` columns, of those that are in a block."""
        mask = np.zeros(size, bool)
        mask[self.members.items] = True
        return mask

    def take(self, blocks: Array) -> Fold:
        """The fold with these `blocks` only."""
        return Fold(self.rows, self.members.take(blocks), self.boundary.take(blocks), self.rounds[blocks])


@dataclass(frozen=True, eq=False)
class Plan:
    """How one part's knockoffs are drawn.

    `kernel` names the moves, and `algorithm` the way they are arranged.

    Per column: `ids` keys its random stream, `units` is its group, `ordered` says whether its states are, and
    `shares[r]` is the share of rows in which it is free by the end of round `r`. A Gaussian column's s is
    multiplied by its `damping`, which is the same throughout a group. A column that has the r² `twins` with
    one of its flanks is not moved.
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
    twins: float | None = None
    copies: int = 1
    method: str = ""

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.ids)

    @property
    def rows(self) -> int:
        """The number of rows, over all folds."""
        return sum(fold.rows for fold in self.folds)

    @property
    def untestable(self) -> Array:
        """The columns that are blocked in every fold."""
        return np.flatnonzero(self.shares[-1] == 0)

    @cached_property
    def _blocks(self) -> Array:
        """(folds, columns): each column's block, or -1."""
        blocks = np.full((len(self.folds), self.size), -1, np.int32)
        for block_of, fold in zip(blocks, self.folds, strict=True):
            block_of[fold.members.items] = fold.members.owners
        return blocks

    def restricted(self, columns: Array) -> tuple[Plan, Array]:
        """The least of this plan that gives `columns` the same knockoffs, and the columns that it reads."""
        folds = []
        for fold, blocks in zip(self.folds, self._blocks, strict=True):
            chosen = np.zeros(len(fold.members), bool)
            wanted = blocks[columns]
            while len(wanted := wanted[wanted >= 0]):
                # A later round conditions on the knockoffs of earlier ones, so those must be drawn too.
                new = np.unique(wanted[~chosen[wanted]])
                chosen[new] = True
                boundaries = fold.boundary.take(new)
                wanted = blocks[boundaries.items]
                wanted = wanted[fold.rounds[wanted] < fold.rounds[new][boundaries.owners]]
            folds.append(fold.take(np.flatnonzero(chosen)))
        lists = (ragged.items for fold in folds for ragged in (fold.members, fold.boundary))
        read = np.unique(np.concatenate([columns, *lists]))
        place = np.empty(self.size, np.int64)
        place[read] = np.arange(len(read))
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
        return smaller, read

"""Sets of 0/1 columns that are one factor, as no row has two of them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from os.path import commonprefix

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array

# Rare flags may miss one another by chance, about e^-m of the time if m rows were expected to have two. So m
# must pass 3 (one time in 20) if their names share a stem, and 15 among the many sets that do not.
_EXPECTED_WITH_STEM, _EXPECTED = 3, 15
_COVERED = 0.4  # A factor's indicators cover the rows but for its reference level, which may be the largest.


def factors(cells: Mapping[str, pd.Series]) -> dict[str, list[str]]:
    """The sets, each under its members' common stem, or else a name that is made from them."""
    names = [
        name for name, column in cells.items() if column.dtype == float and column.dropna().isin((0, 1)).all()
    ]
    if len(names) < 2:
        return {}
    ones = np.array([cells[name] == 1 for name in names], np.float32)
    overlap, sizes = ones @ ones.T > 0, ones.sum(axis=1, dtype=float)

    def is_factor(members: Sequence[int], expected: float) -> bool:
        counts = sizes[list(members)]
        by_chance = (counts.sum() ** 2 - counts @ counts) / 2 / ones.shape[1]
        exclusive = overlap[np.ix_(members, members)].sum() <= len(members)
        return bool(exclusive and by_chance > expected and counts.sum() > _COVERED * ones.shape[1])

    stems: dict[str, dict[int, None]] = {}
    for j, name in enumerate(names):
        for cut in re.finditer(r"[\W_]|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d+$)", name):
            stems.setdefault(name[: cut.start()], {})[j] = None
    sets: dict[str, list[int]] = {}
    free = np.ones(len(names), bool)
    for stem in sorted(stems, key=lambda stem: (-len(stems[stem]), -len(stem))):
        members = list(stems[stem])
        if stem and stem not in cells and free[members].all() and is_factor(members, _EXPECTED_WITH_STEM):
            sets[stem], free[members] = members, False
    for first in np.argsort(-sizes, kind="stable").tolist():
        if free[first] and is_factor(
            members := _excluding(first, free, overlap, sizes, ones.shape[1]), _EXPECTED
        ):
            name = commonprefix([names[j] for j in members]).rstrip("_. ")  # noqa: RUF071 (No paths.)
            if len(name) < 3 or name in cells or name in sets:
                name = f"{names[members[0]]}_to_{names[members[-1]]}"
            sets[name], free[members] = members, False
    return {
        stem: [names[j] for j in members] for stem, members in sorted(sets.items(), key=lambda item: item[1])
    }


def _excluding(first: int, free: Array, overlap: Array, sizes: Array, rows: int) -> list[int]:
    """The `first` column, and the largest of the `free` ones in turn that plainly exclude all before them."""
    members = [first]
    for j in np.argsort(-sizes, kind="stable").tolist():
        by_chance = sizes[j] * sizes[members].sum() / rows
        if free[j] and not overlap[j, members].any() and by_chance > _EXPECTED_WITH_STEM:
            members.append(j)
    return sorted(members)

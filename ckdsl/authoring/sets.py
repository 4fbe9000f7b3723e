"""Labels by which the response was laid out: matched sets, and subjects who each have one response.

Both are seen in how the response's classes are dealt among a label's rows, far more evenly than chance would
deal them, or far less. Such a label is never tested, so nothing is learnt of a column that is.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtr

from ckdsl.compute.arrays import Array
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind, words_of
from ckdsl.diagnostics.structure import names_a_group
from ckdsl.study.rows import NEARLY_DISTINCT, USUAL_CLUSTERS, constant_within, has_fractions

_SET = re.compile(
    r"(match(ed|ing)?|risk|cc|twin)?(set|pair|strat(um|a)|triplet)(id|no|nr|num|number)?|"
    r"match(ed|ing)?(id|no|nr|num|number|group)|match|subclass"
)
_SURE = 1e-6  # Among a few hundred labels, under one table in a thousand has such a p-value by chance.
_NEARLY_ALL = 0.9  # Some sets have lost their case or their controls, and some subjects have a slip.
_EVEN = 0.25  # Sets of several cases vary in their share of them by under this part of a binomial's variance.
# In a wide table of counts, only so many columns at each end are tried, and those that are named as labels.
_AT_THE_ENDS = 100


def names_a_set(name: str) -> bool:
    """Whether a column's name is that of matched sets or of strata."""
    words = words_of(name) or [""]
    return bool(_SET.fullmatch("".join(words)) or (words[-1] != "set" and _SET.fullmatch(words[-1])))


@dataclass(frozen=True, eq=False)
class Label:
    """A column that gathers rows. `codes` count its levels from 0, and are -1 where it is missing."""

    name: str
    cells: pd.Series
    codes: Array

    @cached_property
    def sizes(self) -> Array:
        """The rows of each level."""
        return np.bincount(self.codes[self.codes >= 0])

    @property
    def hinted(self) -> bool:
        """Whether its name is that of an id, a group or a set."""
        return names_a_group(self.name) or names_a_set(self.name)

    def totals(self, values: Array) -> Array:
        """The sum of the `values` in each level."""
        known = self.codes >= 0
        return np.bincount(self.codes[known], values[known])

    def fixes(self, cells: pd.Series) -> bool:
        """Whether a column has one value in each level, apart from its missing cells."""
        known = (self.codes >= 0) & cells.notna().to_numpy()
        return bool(known.any()) and constant_within(pd.factorize(cells)[0][known], self.codes[known])

    def describe(self) -> str:
        """How many levels there are, and of how many rows."""
        least, most = self.sizes.min(), self.sizes.max()
        sizes = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        return f"{len(self.sizes):,} values of {self.name}, of {sizes} rows each"


def labels_among(cells: Mapping[str, pd.Series]) -> Iterator[Label]:
    """The columns of text or whole numbers that repeat, and are nearly always filled."""
    for j, (name, column) in enumerate(cells.items()):
        inner = _AT_THE_ENDS <= j < len(cells) - _AT_THE_ENDS
        if has_fractions(column) or (inner and column.dtype == float and not names_a_group(name)):
            continue
        codes = pd.factorize(column)[0]
        if (
            2 - names_a_set(name) <= codes.max() < NEARLY_DISTINCT * len(codes)
            and np.mean(codes >= 0) > _NEARLY_ALL
        ):
            yield Label(name, column, codes)


def with_one_case_each(labels: list[Label], response: pd.Series) -> tuple[Label, str] | None:
    """The label whose sets each have one row of a binary response's rarer class, and the count of those."""
    found = []
    classes = response.value_counts().sort_index(ascending=False).sort_values(kind="stable")
    cases, share = (response == classes.index[0]).to_numpy(), classes.iloc[0] / len(response)
    for label in labels:
        sizes = label.sizes
        single = int(np.count_nonzero((label.totals(cases) == 1) & (sizes > 1)))
        several = sizes[sizes > 1]
        chance = np.mean(several * share * (1 - share) ** (several - 1))
        # Its name is evidence too, which a small study needs.
        level = 1e-2 if label.hinted else _SURE
        gathered = single >= _NEARLY_ALL * len(several) and several.sum() >= _NEARLY_ALL * sizes.sum()
        if gathered and bdtrc(single - 1, len(several), chance) < level:
            found.append((single, label.hinted, label))
    if not found:
        return None
    single, _, label = max(found, key=lambda one: one[:2])
    rarer = f"{classes.index[0]:g}" if response.dtype == float else classes.index[0]
    return label, f"{single:,} of them have just one row where {response.name} is {rarer}"


def evenly_dealt(labels: list[Label], response: pd.Series) -> Label | None:
    """The finest label whose levels all have about the same share of each class of a binary response."""
    cases = (response == response.iloc[0]).to_numpy()
    share, found = cases.mean(), []
    for label in labels:
        sizes, freedom = label.sizes, len(label.sizes) - 1
        spread = np.sum((label.totals(cases) - sizes * share) ** 2 / sizes) / (share * (1 - share))
        # Cases and controls may be matched on an age, which is no label, and is well allowed for by its test.
        small = len(sizes) >= USUAL_CLUSTERS and np.ptp(sizes) <= np.median(sizes) <= 10
        if (label.hinted or small) and spread < _EVEN * freedom and chdtr(freedom, spread) < _SURE:
            found.append(label)
    return max(found, key=lambda label: (len(label.sizes), label.hinted), default=None)


def with_one_response_each(labels: list[Label], response: pd.Series) -> Label | None:
    """The label of the subjects, if each has several rows and one value of the response."""
    values = pd.factorize(response)[0]
    agreeing = float(np.square(np.bincount(values) / len(values)).sum())
    found = []
    for label in labels:
        known = label.codes >= 0
        cells = pd.Series(values[known]).groupby(label.codes[known])
        # Each row after a subject's first may agree with it or not.
        later = int(known.sum()) - len(label.sizes)
        differing = int((cells.transform("first") != values[known]).sum())
        if not later or differing > (1 - _NEARLY_ALL) * later * (1 - agreeing) * label.hinted:
            continue
        if bdtrc(later - differing - 1, later, agreeing) < _SURE and could_be_subjects(label, response):
            found.append(label)
    # Samples lie within donors, and it is the donors that are compared.
    return min(
        found,
        key=lambda label: (
            id_kind(label.name) != "subject",
            not label.hinted,
            label.cells.dtype == float,
            len(label.sizes),
        ),
        default=None,
    )


def could_be_subjects(label: Label, response: pd.Series) -> bool:
    """Whether the label is not just what the response was made from, as a pass is from a mark."""
    if id_kind(label.name) or (label.hinted and label.cells.dtype != float):
        return True
    if not label.hinted and len(label.sizes) < LEAST_IDS:
        return False
    # Most repeats are of one value, such as the 0 of an amount that is below detection in one class.
    if not label.hinted and 2 * (label.sizes.max() - 1) > (label.sizes - 1).sum():
        return False
    if label.cells.dtype != float:
        return True
    classes = pd.Series(pd.factorize(response, sort=True)[0], response.index)
    steps = np.sign(np.diff(classes.groupby(label.cells).first()))
    turns = np.count_nonzero(np.diff(steps[steps != 0]))
    # Subjects may be numbered class by class. They are then of one size, as years at school are not.
    return bool(turns > 1 or np.ptp(label.sizes) <= label.hinted * np.median(label.sizes))

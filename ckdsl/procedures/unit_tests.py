"""The tests of a unit, which may be several, as one p-value."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.procedures.interface import UnitTests
from ckdsl.responses import Response


class SmallestPValues:
    """Keeps each unit's smallest p-value. `units` has the unit of each covariate.

    A unit has a test for each class of the response, and for each part that it spans.
    """

    def __init__(self, units: Array) -> None:
        members = Ragged.from_labels(units)
        self._smallest, self._tests = np.ones(len(members)), np.zeros(len(members))
        self._direction, self._lead = np.zeros(len(members), np.int64), members.items[members.starts[:-1]]

    def add(self, units: Array, members: Ragged, tests: Array) -> None:
        """Take in the `tests` (units, 3) of these `units`, which were of the covariates `members`."""
        p_values, signs, strongest = tests.T
        better = p_values < self._smallest[units]
        self._lead[units[better]] = members.items[members.starts[:-1] + strongest.astype(int)][better]
        self._smallest[units[better]], self._direction[units[better]] = p_values[better], signs[better]
        self._tests[units] += ~np.isnan(p_values)

    def p_values(self) -> Array:
        """With Bonferroni's correction for the number of tests that each unit had, or NaN if it had none."""
        return np.where(self._tests > 0, np.minimum(1, self._smallest * self._tests), np.nan)

    def corrected(self, response: Response) -> UnitTests:
        """Those p-values, with 1 for a unit that had no test."""
        p_values = np.nan_to_num(self.p_values(), nan=1.0)
        directed = response.directed or len(response.levels or ()) == 2
        return UnitTests(p_values, self._tests > 0, self._direction * directed, self._lead)

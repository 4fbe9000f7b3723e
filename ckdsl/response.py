"""The response of a study, over its labeled rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.arrays import Array


@dataclass(frozen=True, eq=False)
class Response:
    """`values` (n,) are numbers, 0/1, counts, class codes 0..K-1 or times, as `kind` says.

    `kind` is continuous, binary, count, categorical or survival. Only survival has `event` (n,): 1 where
    the event was seen and 0 where the time is censored. Rows that only share the Gram matrix of a
    larger table have its number of rows in `stands_for`.
    """

    kind: str
    values: Array
    event: Array | None = None
    stands_for: int | None = None

    @property
    def directed(self) -> bool:
        """Whether it can be said to rise. Continuous `values` (n, m) stand for classes."""
        return self.kind != "categorical" and self.values.ndim == 1

    def targets(self) -> Array:
        """(n, m) numbers that stand for the response in a linear fit.

        They are the values themselves, one indicator for each class, or the martingale residual of the
        Nelson-Aalen estimate (Therneau, Grambsch and Fleming, 1990), which is large for an early event.
        """
        if self.kind == "categorical":
            return (self.values[:, None] == np.arange(int(self.values.max()) + 1)).astype(np.float64)
        if self.kind == "survival":
            return (self.event - self.cumulative_hazard(np.ones(len(self.values))))[:, None]
        return np.array(self.values, dtype=np.float64).reshape(len(self.values), -1)

    def cumulative_hazard(self, risks: Array) -> Array:
        """Breslow's estimate of the baseline, at each row's own time, given each row's relative risk."""
        rank = np.unique(self.values, return_inverse=True)[1]
        at_risk = np.cumsum(np.bincount(rank, risks)[::-1])[::-1]
        return np.cumsum(np.bincount(rank, self.event) / at_risk)[rank]

"""The response of a study, over its labeled rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.arrays import Array


@dataclass(frozen=True, eq=False)
class Response:
    """`values` (n,) are numbers, 0/1, counts, class codes 0..K-1 or times, as `kind` says.

    `kind` is continuous, binary, count, categorical or survival. Only survival has `event` (n,): 1 where
    the event was seen and 0 where the time is censored.
    """

    kind: str
    values: Array
    event: Array | None = None

    def targets(self) -> Array:
        """(n, m) numbers that stand for the response in a linear fit.

        They are the values themselves, one indicator for each class, or the martingale residual of the
        Nelson-Aalen estimate (Therneau, Grambsch and Fleming, 1990), which is large for an early event.
        """
        if self.kind == "categorical":
            return (self.values[:, None] == np.arange(int(self.values.max()) + 1)).astype(np.float64)
        if self.kind == "survival":
            event = np.asarray(self.event, dtype=np.float64)
            _, rank, ties = np.unique(self.values, return_inverse=True, return_counts=True)
            at_risk = np.cumsum(ties[::-1])[::-1]
            hazard = np.cumsum(np.bincount(rank, event) / at_risk)
            return (event - hazard[rank])[:, None]
        return np.array(self.values, dtype=np.float64)[:, None]

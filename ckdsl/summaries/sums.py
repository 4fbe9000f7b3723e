"""What a summary holds: the sums of one site's features, how they were coded, and what its screen saw."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl.compute.arrays import Array

COVARIATE, GIVEN, ADJUSTED, RESPONSE = "covariate", "given", "adjusted for", "response"
LINE, CURVE, LABEL = "line", "curve", "label"
# With one row for each feature the sums fix the rows up to a rotation, and little more can single rows out.
# Three leave most of that rotation open, and leave room for knockoffs.
ROWS_PER_FEATURE = 3
# A count below five is the usual one that a published table must not show.
FEWEST_ROWS = 5


@dataclass(frozen=True)
class CodedColumn:
    """A column of a site's table, as features.

    Attributes
    ----------
    name : str
        The column's name.
    role : str or None
        What the model makes of it. The columns of a bare covariance matrix have none.
    shape : {"line", "curve", "label"}
        A number's first feature is itself. A curve also has a bend for each of its `knots` but two. A label
        has an indicator for each of its `levels`, among which None stands for an empty cell.
    scale : str or None
        The function of a number that was summed in its place, such as "log(x)".
    ordered, measured : bool
        Whether a label's levels have an order, and whether a number has more than two values.
    alleles : tuple of str
        The allele that a marker counts, and then its other one.
    place : dict
        A marker's `chr` and `pos`, as far as they are known.
    """

    name: str
    role: str | None
    shape: str = LINE
    scale: str | None = None
    knots: tuple[float, ...] = ()
    levels: tuple[str | None, ...] = ()
    ordered: bool = False
    measured: bool = True
    alleles: tuple[str, ...] = ()
    place: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of its features that are summed."""
        return len(self.levels) if self.shape == LABEL else max(len(self.knots) - 1, 1)

    @property
    def freedom(self) -> int:
        """The number of them that a mean does not fix."""
        return self.size - (self.shape == LABEL)


@dataclass(frozen=True)
class SiteFinding:
    """What a site's rows show against the model: its `kind`, a `message`, and a `suggestion`.

    They name columns, and have no figure from the rows.
    """

    kind: str
    message: str
    suggestion: str


@dataclass(frozen=True)
class SiteChecks:
    """The `findings` of a screen of so many `rows`.

    Under `any`, `additive` is a p-value for the additive fit. It is judged together with the other sites'.
    """

    rows: int
    findings: tuple[SiteFinding, ...]
    additive: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteSums:
    """One site's sums. `ckdsl.Summary` describes the fields."""

    rows: int
    columns: tuple[CodedColumn, ...]
    means: Array | None
    deviations: Array
    correlations: Array
    version: str
    rests_on: str | None = None
    response: dict[str, Any] | None = None
    checks: SiteChecks | None = None
    gaps: bool = False
    filtered_on: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    path: Path | None = None


def spans(columns: tuple[CodedColumn, ...]) -> dict[str, Array]:
    """The places of each column's features among those of all the `columns`."""
    ends = np.cumsum([column.size for column in columns]).tolist()
    return {column.name: np.arange(end - column.size, end) for column, end in zip(columns, ends, strict=True)}


def feature_count(columns: tuple[CodedColumn, ...]) -> int:
    """The features that each need their rows. The response is not one."""
    return sum(column.freedom for column in columns if column.role != RESPONSE)

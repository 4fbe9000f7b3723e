"""What every study has, whichever procedure it is for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ckdsl.compiler.layout import Layout
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.data import Dataset
from ckdsl.errors import DataError
from ckdsl.language.spec import Spec
from ckdsl.responses import Response
from ckdsl.study.conditions import Confounders
from ckdsl.study.outcome import Outcome
from ckdsl.study.reader import Reader
from ckdsl.study.rows import ROW_ORDER, RowDesign


@dataclass(frozen=True)
class ObservedResponse:
    """The response on the labeled rows, the `description` that the output gives of it, and any warnings."""

    response: Response
    description: dict[str, Any]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Study(ABC):
    """A model bound to data. It is frozen: whatever reading had to say is in its `notes` and `warnings`.

    Attributes
    ----------
    spec : Spec
        The checked model.
    dataset : Dataset
        The joined rows, with the unlabeled ones below.
    layout : Layout
        The columns, the tested units, and the parts as the data settle them.
    outcome : Outcome
        The response's cells, and which rows have one.
    confounders : Confounders
        The `given` and `adjust` columns, and the principal components.
    design : RowDesign
        The clusters, times and weights that the noise has to allow for. A declared model is given its
        clusters.
    time_features : tuple of ndarray
        The seasons or the periods that are allowed for, as features on the rows that have a response.
    over_time : tuple of str
        What to call those, and any shocks that are part of the noise.
    left_out : tuple of str
        The data's columns that are neither tested nor allowed for.
    notes, warnings : tuple of str
        What the user should know of how the data were read.
    jobs : int
        The cores on which its columns may be worked.
    sisters : tuple of Study
        The studies of the further responses, if the model has several. This one is the first response's.
    """

    spec: Spec
    dataset: Dataset
    layout: Layout
    outcome: Outcome
    confounders: Confounders
    left_out: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    jobs: int
    design: RowDesign = field(default_factory=RowDesign, kw_only=True)
    time_features: tuple[Array, ...] = field(default=(), kw_only=True)
    over_time: tuple[str, ...] = field(default=(), kw_only=True)
    sisters: tuple[Self, ...] = field(default=(), kw_only=True)

    def each(self) -> list[Self]:
        """The study of each response by itself, with this one's units."""
        return [replace(study, layout=self.layout, sisters=()) for study in (self, *self.sisters)]

    @property
    def response_names(self) -> list[str]:
        """Those of its own response and of its sisters', as the model or a frame `y` gives them."""
        return [study.spec.response.name for study in self.each() if study.spec.response]

    @property
    def rows(self) -> int:
        """The number of rows, unlabeled ones included."""
        return self.dataset.rows

    @property
    def labeled(self) -> Array:
        """The mask of the rows that have a response."""
        return self.outcome.labeled

    @property
    def labeled_rows(self) -> int:
        """The number of rows that have a response."""
        return int(self.outcome.labeled.sum())

    def allowed_for_names(self) -> list[str]:
        """What the output calls all that is allowed for: the model's own columns, and what the rows add."""
        columns, time = self.layout.columns, self.spec.rows.time.text if self.spec.rows.time else ROW_ORDER
        added = [name for name in self.confounders.given if name not in (*columns.given, time)]
        tested = [self.design.matched] * (self.design.matched in columns.covariates)
        names = [*columns.conditions, *columns.adjust, *added, *filter(None, [self.design.matched])]
        return [name for name in dict.fromkeys(names) if name not in (*self.spec.rows.pooled_away, *tested)]

    def response(self) -> ObservedResponse:
        """Check the response's values against its kind, and that no covariate is it under another name."""
        response, description = self.outcome.response()
        warnings = self.outcome.wild_warnings()
        for name in self.copies_of(response):
            message = f"The covariate '{name}' equals the response. Leave it out with 'except'."
            if name == self.outcome.passed_name:
                raise DataError(message)
            warnings.append(message)
        return ObservedResponse(response, description, tuple(warnings))

    @abstractmethod
    def copies_of(self, response: Response) -> list[str]:
        """The names of the covariates that equal the response."""

    def components(self, count: int) -> Array:
        """The covariates' leading principal components, orthonormal over the rows."""
        parts = list(zip(self.spec.parts, self.layout.columns.parts, strict=True))
        return Reader(self.dataset, self.jobs).components(parts, count, Workers(self.jobs))[0]

    def effect_alleles(self, covariates: Array) -> list[str | None]:
        """The allele that each of these counts. For markers in letters, it is the last declared state."""
        columns = self.layout.columns
        alleles = self.dataset.counted_alleles([columns.covariates[j] for j in covariates])
        if "pos" not in self.layout.places:
            return alleles
        declared = [
            part.states for part, names in zip(self.spec.parts, columns.parts, strict=True) for _ in names
        ]
        for place, j in enumerate(covariates):
            states = declared[j]
            if alleles[place] is None and states and not states[-1].isdigit():
                alleles[place] = states[-1]
        return alleles

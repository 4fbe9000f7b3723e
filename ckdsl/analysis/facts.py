"""What a record keeps of a study for its reader: how the rows arose, their gaps, and the classes' sizes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ckdsl.procedures.interface import Procedure
from ckdsl.procedures.questions.marginal import MarginalProcedure
from ckdsl.responses import Response
from ckdsl.study.additive import AdditiveStudy
from ckdsl.study.modelled import ModelledStudy
from ckdsl.study.rows import survey_strata
from ckdsl.study.study import ObservedResponse, Study
from ckdsl.study.treatment import ModifierStudy
from ckdsl.summaries.study import SummedStudy


@dataclass(frozen=True)
class RowStatements:
    """How the rows were taken to have arisen, with the columns by name.

    The label of the `matched` sets may be a given one. Each cluster of the `pooled` label became one row.
    `sizes` has the number of clusters or sets of each label. Only the rows that pass the conditions of
    `where` were read. The seasons and shocks `over_time` were allowed for.
    """

    clusters: list[str]
    related: bool
    serial: bool
    time: str | None
    weight: str | None
    matched: str | None = None
    strata: str | None = None
    pooled: str | None = None
    sizes: dict[str, int] = field(default_factory=dict)
    where: list[str] = field(default_factory=list)
    over_time: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study) -> RowStatements:
        """Those of a study."""
        rows, design = study.spec.rows, study.design
        words = rows.time, rows.weight, survey_strata(rows, study.dataset), rows.pooled
        time, weight, strata, pooled = (word.text if word else None for word in words)
        clusters = [word.text for word in rows.clusters if word.text != strata]
        given = study.confounders.given
        sizes = {name: int(given[name][study.labeled].nunique()) for name in clusters if name in given}
        sizes |= {name: int(design.clusters[name].max()) + 1 for name in clusters if name in design.clusters}
        if design.matched and design.sets:
            sizes[design.matched] = len(design.sets)
        where = [
            f"{one.column.text} is {'not ' * (not one.equal)}{' or '.join(word.text for word in one.values)}"
            for one in (rows.as_written or rows).where
        ]
        return cls(
            clusters=clusters,
            related=rows.related,
            serial=rows.serial,
            time=time,
            weight=weight,
            matched=design.matched,
            strata=strata,
            pooled=pooled,
            sizes=sizes,
            where=where,
            over_time=list(study.over_time),
        )


@dataclass(frozen=True)
class Gaps:
    """The missing `cells` of the tested columns, and how many `columns` have any.

    Sites' sums have none, but some of the `sites` may have left out their incomplete rows.
    """

    cells: int = 0
    columns: int = 0
    sites: int = 0

    @classmethod
    def of(cls, procedure: Procedure[Any, Any], response: Response) -> Gaps:
        """Those on the rows that the procedure used."""
        study = procedure.study
        if isinstance(study, SummedStudy):
            return cls(sites=sum(site.sums.gaps for site in study.sites))
        if isinstance(procedure, MarginalProcedure):
            evidence = procedure.marginal.evidence(response)
            counts = evidence.gaps[np.unique(evidence.covariates, return_index=True)[1]]
        elif isinstance(study, AdditiveStudy):
            columns = study.own if isinstance(study, ModifierStudy) else study.variables
            counts = np.array([0 if one.missing is None else one.counts[one.missing] for one in columns])
        else:
            assert isinstance(study, ModelledStudy)
            counts = np.concatenate([cells.missing_counts for cells in study.cells])
        return cls(int(counts.sum()), int(np.count_nonzero(counts)))


def described_response(study: Study, observed: ObservedResponse) -> dict[str, Any]:
    """The response's description, with the rows in each class as its `counts` if it has classes."""
    if not (levels := observed.description["levels"]):
        return observed.description
    if not isinstance(study, SummedStudy):
        counts = np.bincount(observed.response.values.astype(np.int64), minlength=len(levels)).tolist()
        return observed.description | {"counts": counts}
    means = [(site.sums.rows, site.sums.means) for site in study.sites]
    if len(levels) > 2 or any(own is None for _, own in means):
        return observed.description
    # The response is the last of a site's features, and two classes are summed as 0 and 1.
    events = sum(round(rows * own[-1]) for rows, own in means if own is not None)
    return observed.description | {"counts": [study.rows - events, events]}

"""The guarantee under a declared model, before the screen."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.errors import listing
from ckdsl.procedures.covariates.order import out_of_order
from ckdsl.procedures.guarantee import COMPONENTS, Contradiction, Guarantee
from ckdsl.study.pooling import CLUSTER_SIZE

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy


def guarantee(layout: Layout, study: ModelledStudy | None) -> Guarantee:
    """What the model promises, with what the `study`'s cells add to that if there is one."""
    clustered = study is not None and bool(study.spec.rows.clusters or study.spec.rows.related)
    return (
        Guarantee("covariates", tuple(_conditions(layout, study)), clustered=clustered)
        .approximate(_approximations(layout, study))
        .contradicted(_contradictions(layout, study))
    )


def _conditions(layout: Layout, study: ModelledStudy | None) -> Iterator[str]:
    columns = layout.columns
    if len(layout.parts) > 1:
        proviso = ", given the given columns" if columns.given else ""
        yield f"The parts are independent of one another{proviso}."
    given = study.allowed_for_names() if study else columns.conditions
    if (study.confounders.given if study else columns.given) and any(part.rotates for part in layout.parts):
        names = listing([name for name in given if name not in columns.adjust])
        yield f"The covariates' means are linear in {names}, and their covariance does not change with that."
    if clusters := study and listing([word.text for word in study.spec.rows.clusters]):
        yield (
            f"Each cluster of {clusters} has a mean or a law of its own, given which its rows' covariates "
            "are independent."
        )
    if columns.adjust:
        yield f"The covariates are independent of {listing(columns.adjust)}."
    if study and not study.labeled.all():
        yield "Whether a row has a response does not depend on its covariates."
    if study and any(cells.incomplete for cells in study.cells):
        yield "Cells are missing completely at random."


def _approximations(layout: Layout, study: ModelledStudy | None) -> Iterator[str]:
    if layout.columns.components:
        yield COMPONENTS
    if study and study.spec.response and (entry := study.spec.response.others.get("entry")):
        yield (
            f"Only those who lasted until their {entry.text} are seen, which bends the covariates' law, so "
            "the guarantee is approximate."
        )
    if study and study.spec.response and "failures" in study.spec.response.others:
        yield "The shares are analysed without their numbers of trials, so the guarantee is approximate."
    if study and CLUSTER_SIZE in study.confounders.given:
        yield "The covariates are means of different numbers of rows, so the guarantee is approximate."
    if study and study.spec.rows.related:
        yield "The families were inferred from the genotypes, so the guarantee is approximate."
    for part in layout.parts:
        if part.spec.ranks:
            yield "The normal scores were estimated from the columns' ranks, so the guarantee is approximate."
        if part.flanked:
            yield (
                "The strata were estimated from each column's or group's flanks, so the guarantee is "
                "approximate."
            )
        elif part.estimated:
            yield "The graph was estimated from the data, so the guarantee is approximate."
        if study and not part.rotates and study.confounders.measured:
            yield (
                f"Values move between rows that are only near on {listing(study.confounders.measured)}, so "
                f"the guarantee is approximate."
            )


def _contradictions(layout: Layout, study: ModelledStudy | None) -> Iterator[Contradiction]:
    for text in out_of_order(layout):
        yield Contradiction("order", text)
    for part, cells in zip(layout.parts, study.cells if study else (), strict=False):
        if cells.coarse.any():
            yield Contradiction(
                "few_values",
                "Columns that take only a few values are not Gaussian "
                f"({part.named(np.flatnonzero(cells.coarse))}). Declare a discrete family for them, or "
                "use '~ any'.",
            )

"""What a first model of markers says of its rows: ancestry, families, and labels such as a cage."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ckdsl.authoring.draft import Draft, listed
from ckdsl.authoring.survey import Survey
from ckdsl.compute.arrays import Array
from ckdsl.compute.components import leading, standard
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.screen import LEVEL
from ckdsl.diagnostics.structure import names_a_group
from ckdsl.errors import DataError, count, listing
from ckdsl.genetics import ancestry, kinship
from ckdsl.genetics.linkage import MarkerSample, thinned
from ckdsl.language.syntax import spell
from ckdsl.study import conditions
from ckdsl.study.rows import USUAL_CLUSTERS, cluster_codes, has_fractions

# From so many rows, ancestry that is too faint to find in a sample can break the rate. They get the customary
# ten components, if there are markers enough to estimate them.
_MANY_ROWS, _MANY_MARKERS, _USUAL_COMPONENTS = 5_000, 2_000, 10
# So many markers are read. More would show fainter structure, at a time in proportion.
_MOST_MARKERS = 10_000
# A label that is adjusted for costs a regressor for each value, so it has under this many, of four rows each.
_MOST_FITTED, _ROWS_PER_FITTED = 300, 4
# If this share of the rows have relatives, the few others are not worth what components take of the signal.
_NEARLY_ALL = 0.9
# Rows that share a label are akin if their markers have this correlation, a little under first cousins'.
_AKIN = 0.1
# A column with more values than this share of the rows names them, and does not gather them.
_NEARLY_AN_ID = 0.75


def for_population(
    survey: Survey,
    sample: MarkerSample,
    draft: Draft,
    *,
    others: Mapping[str, pd.Series],
    given: Mapping[str, pd.Series],
) -> None:
    """Allow for ancestry, relatives, and the labels among the `others`, beyond what is `given`."""
    rows, size = sample.rows, len(sample.chromosomes)
    sampled = fixed_sample(size, _MOST_MARKERS)
    codes = sample.read(sampled)
    cells = standard(codes[:, fixed_sample(len(sampled), kinship.MARKERS_WITHIN)])
    labels, akin = _labels(survey, others, draft, cells, rows)
    clusters = _movable({name: labels[name] for name in akin})
    sibships = bool(clusters) and kinship.are_sibships(cells, _together(labels, clusters), rows)
    if not sibships and ancestry.has_halves(codes, sample.chromosomes, sample.positions):
        numbers = conditions.filled(conditions.regressors(given, survey.dataset.rows, intercept=True).values)

        def left_by(names: list[str]) -> tuple[int, bool]:
            """The components of ancestry, and whether there are relatives, given these labels."""
            strata = _together(labels, names)[rows] if names else np.zeros(len(rows), np.int64)
            chromosomes, every = sample.chromosomes[sampled], np.arange(len(rows))
            halves = ancestry.Halves(codes, chromosomes, 1, every, strata, numbers[rows], _MOST_MARKERS)
            components = len(halves.structure(LEVEL))
            return components, halves.relatives(LEVEL, len(rows)) is not None

        components, related = left_by(clusters)
        if related and clusters:
            clusters, (components, _) = [], left_by([])
        if related and components and _nearly_all_related(codes, components):
            components = 0
        if not clusters or components:
            _allow_for_ancestry(components, survey.dataset.rows, size, list(given), draft)
        if related and not survey.repeated:
            reason = "Some rows are close relatives. Markers are compared within the families that they show."
            draft.say(reason, "rows related")
    if survey.repeated and survey.key:
        draft.say(
            f"The {count(survey.dataset.rows, 'row')} are repeated measurements of "
            f"{len(survey.first_rows):,} genotypes.",
            f"rows clustered({', '.join(map(spell, [survey.key, *clusters]))})",
        )
        survey.claim(clusters)
    elif clusters:
        sizes = listing([f"{count(int(labels[name].max()) + 1, 'value')} of {name}" for name in clusters])
        draft.say(
            f"The rows come in clusters of relatives ({sizes}), and markers are compared within those. To "
            "infer the families from the genotypes instead, use the other line.",
            f"rows clustered({', '.join(map(spell, clusters))})",
            "# rows related",
        )
        survey.claim(clusters)
    _adjust_for({name: codes for name, codes in labels.items() if name not in clusters}, survey, draft)


def _labels(
    survey: Survey, others: Mapping[str, pd.Series], draft: Draft, cells: Array, rows: Array
) -> tuple[dict[str, Array], list[str]]:
    """The clusters of each column that gathers rows, and the names of those within which the rows are akin.

    Text of many values is no trait. Whole numbers may be, unless the markers or their name say otherwise.
    """
    columns = {**others, **survey.repeating}
    if "FID" in survey.catalog.bookkeeping:
        with suppress(DataError):
            columns["FID"] = survey.dataset.column("FID")
    labels, akin = {}, []
    for name, column in columns.items():
        if name in draft.used or name == survey.key or has_fractions(column):
            continue
        codes, many = cluster_codes(column), column.nunique() >= USUAL_CLUSTERS
        if column.nunique() < 2 or codes.max() > _NEARLY_AN_ID * len(codes):
            continue
        alike = kinship.correlation_within(cells, codes[rows]) > _AKIN
        if alike and (many or names_a_group(name)):
            akin.append(name)
        if name in akin or (name != "FID" and (names_a_group(name) or (many and column.dtype != float))):
            labels[name] = codes
    return labels, akin


def _nearly_all_related(codes: Array, count: int) -> bool:
    """Whether nearly every row has a relative beyond so many components, which are then only families."""
    axes = leading([(codes, thinned(codes))], count, Workers())[0]
    return bool(
        np.mean(kinship.families(codes, np.zeros(len(codes), np.int64), axes, Workers()) >= 0) > _NEARLY_ALL
    )


def _together(labels: Mapping[str, Array], names: list[str]) -> Array:
    """The clusters of the rows that share all these labels."""
    combined = np.column_stack([labels[name] for name in names])
    return np.unique(combined, axis=0, return_inverse=True)[1].ravel()


def _movable(labels: Mapping[str, Array]) -> list[str]:
    """As many of the labels as leave two rows to a cluster on average, the largest clusters first."""
    kept: list[str] = []
    for name in sorted(labels, key=lambda name: labels[name].max()):
        before = int(_together(labels, kept).max()) if kept else 0
        if before < _together(labels, [*kept, name]).max() < len(labels[name]) / 2:
            kept.append(name)
    return kept


def _adjust_for(labels: Mapping[str, Array], survey: Survey, draft: Draft) -> None:
    """Labels that do not make the clusters can still explain some of the response."""
    fitted = [
        name
        for name, codes in labels.items()
        if name != "FID" and codes.max() < min(_MOST_FITTED, len(codes) / _ROWS_PER_FITTED)
    ]
    draft.allow_for("adjust", fitted, "Rows that share one of these labels may be alike in the response.")
    if numeric := [name for name in fitted if survey.dataset.column(name).dtype == float]:
        draft.say("These numbers are codes.", f"labels {listed(numeric)}")
    unfitted = [name for name in labels if name not in fitted and name in survey.cells]
    survey.set_aside("labels with too many values to fit", unfitted)


def _allow_for_ancestry(components: int, rows: int, markers: int, given: list[str], draft: Draft) -> None:
    has_components = any(name[-1].isdigit() for name in given)
    large = rows >= _MANY_ROWS and markers >= _MANY_MARKERS
    if large and components < _USUAL_COMPONENTS and not has_components:
        reason = (
            "With this many rows, ancestry that is too faint to see in a sample could pass for an effect."
        )
        draft.say(reason, f"given components({_USUAL_COMPONENTS})")
    elif components:
        draft.say(
            "The rows differ in ancestry, which could pass for an effect of any marker.",
            f"given components({components})",
        )

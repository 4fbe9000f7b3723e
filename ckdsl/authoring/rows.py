"""The `rows` and `labels` statements of a first model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ckdsl.authoring import sampling
from ckdsl.authoring.draft import Draft, listed, tallied, values
from ckdsl.authoring.grouping import (
    Grouping,
    find_grouping,
    fixed_by,
    from_structure,
    restarting_in,
    stacked_endpoints,
)
from ckdsl.authoring.sets import Label, labels_among
from ckdsl.authoring.survey import Survey
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind
from ckdsl.diagnostics.structure import RowStructure, names_a_group, row_structure
from ckdsl.errors import count, listing
from ckdsl.language.columns import attribute_text
from ckdsl.language.syntax import spell
from ckdsl.study.rows import LEAST_CLUSTERS

_MOST_GIVEN = 5  # A wide table can allow for only a few labels, as each level costs a row.
_INNER = "labels within the clusters"
_MOST_OFFERED = 5  # So many other columns of weights get a line that is ready to use.


def for_controls(survey: Survey, draft: Draft) -> None:
    """Keep the study's own rows, if there are blanks or pooled samples among them."""
    if controls := survey.controls:
        checks = [value for value in controls.counts if value not in controls.kept]
        draft.say(
            f"{controls.column} is {tallied(controls.counts)}. A guess, from their names: {listing(checks)} "
            f"{'checks' if len(checks) == 1 else 'check'} the assay. To keep every row, remove this line.",
            f"rows where {spell(controls.column)} = {values(controls.kept)}",
        )


class Rows:
    """How the rows of a table arose.

    A survey's stages, matched sets and subjects are found first, as their labels do not count among the
    columns to test. `write` then looks for any other dependence.

    Attributes
    ----------
    observations : int
        What the columns can be tested on: the rows, less one for each matched set or stratum, or the subjects
        if each has one response.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._weights = weights = sampling.find_weights(survey.gathering, survey.labeled)
        self._labels = list(labels_among(self._columns()))
        columns = _on_labeled(survey, survey.gathering)
        self._stages = stages = sampling.find_stages(columns, self._labels, weighted=bool(weights.column))
        self._grouping = None if stages else find_grouping(survey, self._labels)
        self.observations = int(survey.labeled.sum()) - (stages.n_strata if stages else 0)
        if stages:
            survey.claim([name for name in (stages.strata, stages.clusters) if name])
        elif self._grouping:
            self._claim(self._grouping)
        if weights.column:
            survey.set_aside("of the survey's design", [*weights.others, *sampling.bookkeeping(survey.cells)])
        for strata in (label for label in self._labels if stages and label.name == stages.strata):
            self._set_aside_within(strata)

    def _columns(self) -> dict[str, pd.Series]:
        """Those that may tell how the rows arose, on the rows that have a response."""
        columns = {
            name: cells for name, cells in self._survey.gathering.items() if name != self._weights.column
        }
        return _on_labeled(self._survey, columns)

    def _claim(self, grouping: Grouping) -> None:
        survey, label = self._survey, grouping.label
        survey.claim([label.name])
        if grouping.matched:
            self.observations -= len(label.sizes)
            self._set_aside_within(label)
        elif len(label.sizes) >= LEAST_CLUSTERS and survey.response and label.fixes(survey.response_cells):
            self.observations = len(label.sizes)

    def _set_aside_within(self, label: Label) -> None:
        """What is constant within levels that each have their own baseline cannot be tested."""
        fixed = fixed_by(label, _on_labeled(self._survey, self._survey.cells))
        fixed = [name for name in fixed if name != self._weights.column]
        self._survey.set_aside(f"the same throughout each {label.name}, which allows for them", fixed)

    def write(self, draft: Draft, *, tests: bool) -> None:
        """Add the statements. Only `tests` can allow for a series, weights or a survey's strata."""
        survey, columns, grouping = self._survey, self._columns(), self._grouping
        tested = {name: cells for name, cells in columns.items() if name in survey.cells}
        structure = row_structure(columns, tested, [name for name in columns if survey.dataset.is_time(name)])
        if not (self._stages or grouping) and (
            grouping := from_structure(survey, self._labels, structure, tested)
        ):
            self._claim(grouping)
        if self._stages:
            _write_stages(self._stages, survey, draft, tests=tests)
            survey.set_aside(
                _INNER, [name for name in (*structure.clusters, *structure.inner) if names_a_group(name)]
            )
        elif grouping and grouping.matched:
            self._write_sets(grouping, draft)
        elif grouping:
            self._write_subjects(grouping, structure, draft)
            if survey.survival:
                _offer_endpoints(stacked_endpoints(grouping.label, tested), tested, draft)
        elif not (tests and self._write_restarting(structure, tested, draft)):
            self._write_structure(structure, columns, draft, tests=tests)
        if tests:
            self._write_weights(draft)
        codes = [name for name in structure.codes if name in survey.cells]
        if codes and (tests or len(structure.codes) <= _MOST_GIVEN):
            as_codes(survey, draft, codes)

    def _write_sets(self, grouping: Grouping, draft: Draft) -> None:
        """With any clusters: a person may make several choices, or have several spells within a stratum."""
        survey, sets = self._survey, grouping.label
        kind = "strata, each with its own baseline hazard" if survey.survival else "matched sets"
        other = [f"# rows clustered({spell(sets.name)})"] * (len(sets.sizes) >= LEAST_IDS)
        draft.say(
            f"A guess: the rows come in {kind}, and are compared only within those. {grouping.evidence} "
            f"If not, remove this line{', or use the other' if other else ''}.",
            f"rows matched({spell(sets.name)})",
            *other,
        )
        for label in (label for label in self._labels if label is not sets and len(label.sizes) >= LEAST_IDS):
            holding = (
                len(label.sizes) < len(sets.sizes) and names_a_group(label.name) and sets.fixes(label.cells)
            )
            within = (
                len(label.sizes) > len(sets.sizes)
                and id_kind(label.name) == "subject"
                and label.fixes(sets.cells)
            )
            if label.name == survey.key if survey.repeated else holding or within:
                reason = (
                    f"A guess: they also come in clusters ({label.describe()}). If not, remove this line."
                )
                draft.say(reason, f"rows clustered({spell(label.name)})")
                survey.claim([label.name])
                return

    def _write_subjects(self, grouping: Grouping, structure: RowStructure, draft: Draft) -> None:
        """With any labels that hold several subjects, as families do, or that cross them, as plates may."""
        survey, own = self._survey, grouping.label
        if len(own.sizes) < LEAST_CLUSTERS:
            reason = "So few cannot be compared, and anything that differs between them may be selected."
            draft.say(f"Beware. {grouping.evidence} {reason}")
            survey.unusable.setdefault("too few to be clusters", []).append(own.name)
            return
        inner = [label.name for label in self._labels if label.hinted and label.fixes(own.cells)]
        outer = [name for name in structure.clusters if name not in inner and names_a_group(name)]
        # Files are joined with several rows for an id only if the model names it.
        key = [survey.key] if survey.repeated and survey.key else []
        draft.say(
            f"A guess: the rows come in clusters. {grouping.evidence} If not, remove this line.",
            f"rows clustered({', '.join(map(spell, dict.fromkeys([own.name, *outer, *key])))})",
        )
        survey.claim(outer)
        survey.set_aside(_INNER, inner)

    def _write_restarting(
        self, structure: RowStructure, tested: Mapping[str, pd.Series], draft: Draft
    ) -> bool:
        """State the subjects if their numbers start afresh in each centre, and say whether they do."""
        for label in self._labels:
            if label.name in structure.clusters and (centre := restarting_in(label, tested)):
                draft.say(
                    f"A guess: the rows come in clusters, whose numbers start afresh in each {centre}. "
                    f"There are {label.describe()}. If those are the clusters, use the other line.",
                    f"rows clustered({spell(label.name)}, within = {spell(centre)})",
                    f"# rows clustered({spell(label.name)})",
                )
                self._survey.claim([label.name, centre])
                return True
        return False

    def _write_structure(
        self, structure: RowStructure, columns: Mapping[str, pd.Series], draft: Draft, *, tests: bool
    ) -> None:
        survey = self._survey
        if survey.repeated and survey.key and (survey.key not in structure.clusters or not tests):
            structure = replace(structure, clusters=[survey.key], serial=False, time=None)
        if structure.clusters and survey.cells.keys() <= {
            structure.time,
            *structure.clusters,
            *structure.inner,
        }:
            # Where time is all there is to test, it is tested.
            structure = replace(structure, serial=False, time=None)
        if structure.serial and not tests:
            draft.say(
                "The rows look like a series, which only 'any' can allow for. That needs fewer columns."
            )
        elif structure.serial or structure.clusters:
            _write_dependence(structure, columns, draft)
            survey.claim([*structure.clusters, *filter(None, [structure.time])])
            survey.set_aside(_INNER, structure.inner)
        elif structure.perhaps:
            name = structure.perhaps[0]
            draft.say(
                f"If rows that share their {name} are dependent, remove the #.",
                f"# rows clustered({spell(name)})",
            )

    def _write_weights(self, draft: Draft) -> None:
        weight, doubtful = self._weights.column, self._weights.doubtful
        if weight:
            others = [f"# rows weighted({spell(name)})" for name in self._weights.others[:_MOST_OFFERED]]
            draft.say(
                f"A guess, from its name and its values: {weight} is a sampling weight. If not, remove this "
                f"line{', or use another' if others else ''}.",
                f"rows weighted({spell(weight)})",
                *others,
            )
            self._survey.claim([weight])
        elif doubtful:
            draft.say(
                f"If {doubtful} is a sampling weight, remove the #.", f"# rows weighted({spell(doubtful)})"
            )


def _offer_endpoints(name: str | None, tested: Mapping[str, pd.Series], draft: Draft) -> None:
    if name:
        counts = {
            attribute_text(value): int(rows)
            for value, rows in tested[name].value_counts().sort_index().items()
        }
        draft.say(
            f"{name} is {tallied(counts)}. If those are several endpoints, they are now pooled. To take one, "
            "remove the # and the line of the clusters.",
            f"# rows where {spell(name)} = {values(list(counts)[:1])}",
        )


def _on_labeled(survey: Survey, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The columns on the rows that have a response, which are numbered afresh."""
    if survey.labeled.all():
        return columns
    return {name: cells.reset_index(drop=True) for name, cells in survey.on_labeled(columns).items()}


def offer_sets(survey: Survey, draft: Draft, others: Mapping[str, pd.Series]) -> None:
    """Beside markers, offer any matched sets among the `others`. Comparing only within them costs power."""
    columns = _on_labeled(survey, {**others, **survey.repeating})
    grouping = find_grouping(survey, list(labels_among(columns)))
    if grouping and grouping.matched and grouping.label.name not in draft.used | set(survey.claimed):
        reason = f"{grouping.evidence} To compare the markers only within these sets, remove the #."
        draft.say(reason, f"# rows matched({spell(grouping.label.name)})")


def as_codes(survey: Survey, draft: Draft, names: Sequence[str]) -> None:
    """Add the `labels` statement for these columns, and read them as labels from now on."""
    reason = "A guess: these numbers are codes, and not amounts. If not, remove them."
    draft.say(reason, f"labels {listed(names)}")
    survey.as_labels(names)


def _write_stages(stages: sampling.Stages, survey: Survey, draft: Draft, *, tests: bool) -> None:
    strata, clusters = (spell(name) if name else None for name in (stages.strata, stages.clusters))
    drawn = f"{count(stages.n_clusters, 'cluster')} ({stages.clusters})"
    within = f"{stages.n_strata:,} strata ({stages.strata})"
    if clusters and strata and tests:
        draft.say(
            f"A guess: this is a survey of {drawn}, drawn within {within}. If not, remove this line.",
            f"rows clustered({clusters}, within = {strata})",
        )
    elif clusters:
        # Under a declared model, rows are compared within all the labels together.
        labels = ", ".join(filter(None, [strata, clusters]))
        draft.say(
            f"A guess: this is a survey of {drawn}. If not, remove this line.", f"rows clustered({labels})"
        )
    elif stages.strata:
        reason = f"A guess: this is a survey, drawn within {within}. They are allowed for, and not tested."
        coded = survey.dataset.column(stages.strata).dtype == float
        draft.say(reason, f"given {strata}", *[f"labels {strata}"] * coded)


def _write_dependence(structure: RowStructure, columns: Mapping[str, pd.Series], draft: Draft) -> None:
    clusters = ", ".join(map(spell, structure.clusters))
    sizes = listing([f"{count(columns[name].nunique(), 'value')} of {name}" for name in structure.clusters])
    if not structure.serial:
        reason = f"A guess: the rows come in clusters ({sizes}). If they are independent, remove this line."
        draft.say(reason, f"rows clustered({clusters})")
    elif structure.clusters:
        draft.say(
            f"A guess: each of {sizes} is followed over {structure.time}. If that is no time, use "
            "the other line.",
            f"rows series({spell(structure.time or '')}, by = {clusters})",
            f"# rows clustered({clusters})",
        )
    else:
        order = structure.time or "the file"
        draft.say(
            f"A guess: the rows are a series, as those that are near in {order} are alike. If not, "
            "remove this line.",
            f"rows series({spell(structure.time)})" if structure.time else "rows series",
        )

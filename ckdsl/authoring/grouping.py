"""The one label by which a study's rows were laid out, if there is one: matched sets, strata or subjects."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ckdsl.authoring import sets
from ckdsl.authoring.sets import Label
from ckdsl.authoring.survey import Survey
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind, words_of
from ckdsl.diagnostics.structure import RowStructure

_CENTRE = re.compile(r"(study|trial)?(cent(er|re)|hospital|clinic|inst(itution)?)(id|no|nr|num|code)?")
_LARGE_SET = 10  # To give sets of so many rows their own baselines costs about a tenth of the information.


@dataclass(frozen=True)
class Grouping:
    """A `label` whose levels are `matched` sets, or else clusters, and a sentence with the `evidence`."""

    label: Label
    evidence: str
    matched: bool

    @classmethod
    def of(cls, label: Label, sign: str = "", *, matched: bool) -> Grouping:
        """With the label's counts as evidence, and any further `sign`."""
        return cls(label, f"There are {label.describe()}{f', and {sign}' if sign else ''}.", matched)


def find_grouping(survey: Survey, labels: list[Label]) -> Grouping | None:
    """From how the response lies among the `labels`, and failing that from their names."""
    if survey.response is None:
        return None
    response = survey.response_cells.reset_index(drop=True)
    binary = response.nunique() == 2 and not survey.survival and not survey.proportion
    if binary and (found := sets.with_one_case_each(labels, response)):
        return Grouping.of(*found, matched=True)
    if subjects := sets.with_one_response_each(labels, response):
        return _of_subjects(subjects, survey)
    if binary and (even := sets.evenly_dealt(labels, response)):
        # Several rows of one class may be replicates, which are no independent members of a set.
        sign = f"all have about the same shares of {survey.response}"
        return Grouping.of(even, sign, matched=sets.names_a_set(even.name))
    # A few strata are well allowed for by their test, but for the shapes of their hazards.
    fewest = 2 if survey.survival else LEAST_IDS
    named = [label for label in labels if sets.names_a_set(label.name) and len(label.sizes) >= fewest]
    # Beside a measurement, twins may be compared between their pairs too.
    named = [label for label in named if binary or survey.survival or "pair" not in label.name.lower()]
    if named:
        finest = max(named, key=lambda label: len(label.sizes))
        return Grouping.of(finest, "it is named as such", matched=True)
    # A patient's spells at risk are no series of measurements, whatever dates or numbers they have.
    patients = [
        label for label in labels if id_kind(label.name) == "subject" and len(label.sizes) >= LEAST_IDS
    ]
    return Grouping.of(patients[0], matched=False) if survey.survival and patients else None


def from_structure(
    survey: Survey, labels: list[Label], structure: RowStructure, tested: Mapping[str, pd.Series]
) -> Grouping | None:
    """What the dependence that shows in the `tested` columns means for this response.

    Clusters that each have one response are subjects, and no series. In a study of survival, centres and
    other large clusters get their own baseline hazards, unless a column would be lost by it.
    """
    response = survey.response_cells.reset_index(drop=True)
    for label in labels if survey.response else ():
        clusters = label.name in structure.clusters
        if clusters and structure.serial and len(label.sizes) >= LEAST_IDS and label.fixes(response):
            return _of_subjects(label, survey)
        alone = not structure.serial and set(structure.clusters) <= {label.name}
        centres = clusters or _CENTRE.fullmatch("".join(words_of(label.name)))
        large = label.sizes.mean() >= _LARGE_SET and (label.codes >= 0).all()
        if survey.survival and alone and centres and large and not fixed_by(label, tested):
            return Grouping.of(label, matched=True)
    return None


def fixed_by(label: Label, columns: Mapping[str, pd.Series]) -> list[str]:
    """The other columns that have one value in each of the label's levels."""
    return [name for name, cells in columns.items() if name != label.name and label.fixes(cells)]


def _of_subjects(label: Label, survey: Survey) -> Grouping:
    return Grouping.of(label, f"{survey.response} belongs to each as a whole", matched=False)

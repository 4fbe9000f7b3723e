"""The one label by which a study's rows were laid out, if there is one: matched sets, strata or subjects."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckdsl.authoring import sets
from ckdsl.authoring.endpoints import FEW_VALUES, holds
from ckdsl.authoring.sets import Label
from ckdsl.authoring.survey import Survey
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind, words_of
from ckdsl.diagnostics.structure import RowStructure
from ckdsl.study.rows import has_fractions

_CENTRE = re.compile(r"(study|trial)?(cent(er|re)|hospital|clinic|inst(itution)?)(id|no|nr|num|code)?")
_ENDPOINT = re.compile(r"e(vent)?type|end ?point|outcome(type)?|param(cd)?|trans(ition)?")
_MOST_CENTRES = 50  # Each gets an effect of its own.
_LARGEST_HERD = 60  # Levels of more rows are better tested, or are a count's commonest values.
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
    if named:
        finest = max(named, key=lambda label: len(label.sizes))
        # Beside a measurement, twins may be compared between their pairs too, in what the two of them share.
        twins = "pair" in finest.name.lower() and not (binary or survey.survival)
        shared = twins and fixed_by(finest, survey.on_labeled(survey.cells))
        return Grouping.of(finest, "it is named as such", matched=not shared)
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
    # Too few to show as clusters, herds or villages may still be visited in turn, or be treated as wholes.
    for label in labels if not (structure.clusters or structure.serial) else ():
        small = label.sizes.max() <= _LARGEST_HERD
        if label.name in structure.perhaps and small and (sign := _sign_of_clusters(label, tested)):
            return Grouping.of(label, sign, matched=False)
    return None


def _sign_of_clusters(label: Label, tested: Mapping[str, pd.Series]) -> str | None:
    """A column that never repeats within a level, or never changes, though by chance it would."""
    later, pairs = len(label.codes) - len(label.sizes), float(label.sizes @ (label.sizes - 1)) / 2
    for name, cells in tested.items():
        if has_fractions(cells) or (codes := pd.factorize(cells, use_na_sentinel=False)[0]).max() + 1 >= len(
            label.sizes
        ):
            continue
        agreeing = float(np.square(np.bincount(codes) / len(codes)).sum())
        if holds(len(codes) - len(np.unique(label.codes * len(codes) + codes)), pairs * agreeing):
            return f"none has the same {name} twice"
        # Years at school fix a degree, and are an amount all the same.
        if label.fixes(cells) and holds(0, later * (1 - agreeing)) and not _runs_with(label, cells):
            return f"each has one {name}"
    return None


def _runs_with(label: Label, cells: pd.Series) -> bool:
    """Whether a column is bands of a numeric label whose levels are of very different sizes."""
    return label.cells.dtype == float and not sets.could_be_subjects(label, cells.dropna())


def restarting_in(subjects: Label, tested: Mapping[str, pd.Series]) -> str | None:
    """The label, such as a centre, in each of whose levels the subjects' numbers start afresh.

    Then the number alone fixes nothing, not even an age, while with that label it fixes several columns.
    """
    if id_kind(subjects.name) != "subject" or fixed_by(subjects, tested):
        return None
    for name, cells in tested.items():
        if not 2 <= cells.nunique() <= _MOST_CENTRES or cells.isna().any():
            continue
        codes = pd.factorize(subjects.codes * len(cells) + pd.factorize(cells)[0])[0]
        both = Label(name, cells, codes)
        fixed = fixed_by(both, tested) if both.sizes.mean() >= 2 else []
        if len(fixed) > 1 and any(tested[other].nunique() > FEW_VALUES for other in fixed):
            return name
    return None


def stacked_endpoints(subjects: Label, tested: Mapping[str, pd.Series]) -> str | None:
    """The column that says which endpoint a row is about, where each subject has a row for every one."""
    for name, cells in tested.items():
        if _ENDPOINT.fullmatch("".join(words_of(name))) and (subjects.sizes == cells.nunique()).all():
            return None if subjects.fixes(cells) else name
    return None


def fixed_by(label: Label, columns: Mapping[str, pd.Series]) -> list[str]:
    """The other columns that have one value in each of the label's levels."""
    return [name for name, cells in columns.items() if name != label.name and label.fixes(cells)]


def _of_subjects(label: Label, survey: Survey) -> Grouping:
    return Grouping.of(label, f"{survey.response} belongs to each as a whole", matched=False)

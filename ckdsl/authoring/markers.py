"""A first model for genetic markers: a chain of estimated order, in windows, given the rows' ancestry."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ckdsl.authoring.draft import Draft, listed, tested
from ckdsl.authoring.population import for_population
from ckdsl.authoring.rows import as_codes, offer_sets
from ckdsl.authoring.survey import Survey
from ckdsl.authoring.windows import for_windows
from ckdsl.compute import dosages
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.sampling import spread
from ckdsl.data import levels_of
from ckdsl.data.files import relative_path
from ckdsl.errors import count
from ckdsl.genetics.linkage import SAMPLED_PEOPLE, MarkerSample
from ckdsl.language.syntax import quote, spell
from ckdsl.study.reader import are_dosages

# Without a map, fewer columns of calls than this are labels like any others.
_FEWEST = 10
# A confounder of whole numbers is taken for codes up to this many values, each of which needs its own mean.
_MOST_CODES = 200
_NAME = re.compile(r"rs\d+.*|snp.*|D(\d+|X)M.*|(chr)?(\d+|X)[:_]\d+.*|(marker|mk|m)_?\d+", re.I)
_CALL = re.compile(r"[A-Z]|[A-Z][/|]?[A-Z]|[01][/|][01]")
_POPULATION = re.compile(r"(super.?)?pop(ulation)?|ancestry|ethnic.*|breed|strain|(pc|eigenvec)_?\d+", re.I)
_SEX = re.compile(r"sex|gender|pgm|cross.?direction", re.I)
_OTHER = re.compile(r"age(_?2)?|batch|site|cent(er|re)|cohort|array|chip|covar\d+", re.I)


@dataclass(frozen=True)
class Markers:
    """The genetic markers among the columns, with their `places` on the genome.

    `states` are the calls in order of dose, if they are letters; `partial` calls are read as missing. With
    `dosages`, the cells are expected counts of an allele.
    """

    names: list[str]
    places: pd.DataFrame
    states: list[str] | None = None
    partial: Sequence[str] = ()
    dosages: bool = False

    @property
    def positions(self) -> Array | None:
        """Each marker's position; None unless all have a numeric one, and these differ."""
        known = "pos" in self.places and pd.api.types.is_numeric_dtype(self.places["pos"])
        return self.places["pos"].to_numpy(float) if known and np.ptp(self.places["pos"]) > 0 else None


def find_markers(survey: Survey) -> Markers | None:
    """The markers that a genotype file or a map names, or else many columns of calls; None if neither."""
    places = survey.map.attributes if survey.map else survey.catalog.attributes
    if survey.genotypes:
        names = survey.genotypes
    elif places is not None:
        present = set(survey.catalog.names)
        names = [name for name in places.index if name in present]
    else:
        names = [name for name, cells in survey.cells.items() if _called(name, cells)]
    if not names or (places is None and len(names) < _FEWEST):
        return None
    places = pd.DataFrame(index=names) if places is None else places.reindex(names).dropna(axis=1)
    if survey.genotypes:
        return Markers(names, places, dosages=bool(survey.dataset.file_of_dosages(names)))
    if are_dosages(survey.dataset, names):
        return Markers(names, places, dosages=True)
    calls = Counter(
        call for name in names if name in survey.cells for call in survey.cells[name].dropna().unique()
    )
    if any(not isinstance(call, str) for call in calls):
        return Markers(names, places) if len(calls) <= 5 else None
    if {"A", "H", "B"} >= (full_calls := calls.keys() - {"C", "D"}) and "H" in full_calls:
        return Markers(
            names, places, [call for call in "AHB" if call in full_calls], sorted(calls.keys() - full_calls)
        )
    ordered = sorted(calls, key=sorted)
    one_heterozygote = len(ordered) == 3 and len(set(ordered[1]) - set("/|")) == 2
    return Markers(names, places, ordered if one_heterozygote else None)


def _called(name: str, cells: pd.Series) -> bool:
    if cells.dtype == float:
        return bool(_NAME.fullmatch(name)) and not ((cells.to_numpy() < 0) | (cells.to_numpy() > 2)).any()
    calls = cells.dropna().unique()
    plain = len(calls) <= 5 and all(map(_CALL.fullmatch, calls))
    return plain and bool(
        _NAME.fullmatch(name)
        or set(calls) == set("AHB")
        or (all(len(call) > 1 for call in calls) and len(calls) == 3)
    )


def for_markers(survey: Survey, markers: Markers, draft: Draft, folder: Path) -> None:
    """Add the statements for the markers, their confounders and their windows."""
    names, places = markers.names, markers.places
    chromosomes = pd.factorize(places["chr"])[0] if "chr" in places else np.zeros(len(names), int)
    marker_names = set(names)
    non_markers = {name: cells for name, cells in survey.cells.items() if name not in marker_names}
    if survey.genotypes and "SEX" in survey.catalog.bookkeeping and not any(map(_SEX.fullmatch, non_markers)):
        sex = survey.dataset.column("SEX")
        if sex.nunique() == 2 and sex.notna().all():
            non_markers["SEX"] = sex
    sex_linked = (
        "chr" in places and places["chr"].astype(str).str.fullmatch("(chr)?([XY]|23|24)", case=False).any()
    )
    given = [
        name for name in non_markers if _POPULATION.fullmatch(name) or (sex_linked and _SEX.fullmatch(name))
    ]
    adjust = [
        name for name in non_markers if name not in given and (_SEX.fullmatch(name) or _OTHER.fullmatch(name))
    ]
    draft.used.update(names)
    if markers.partial:
        draft.say("Calls that leave the genotype open.", f"missing {listed(markers.partial)}")
    reason, law = _law(markers, from_file=bool(survey.genotypes))
    draft.say(reason, f"covariates {_columns(survey, names, {*given, *adjust}, folder)} ~ {law}")
    draft.allow_for("given", given, "The markers may depend on these.")
    draft.allow_for(
        "adjust", adjust, "These may affect the response. If the markers depend on one, write 'given'."
    )
    if codes_named := [name for name in (*given, *adjust) if _is_code(name, non_markers[name])]:
        as_codes(survey, draft, codes_named)
        non_markers.update({name: survey.cells[name] for name in codes_named})
    people = survey.first_rows
    rows = people[spread(len(people), SAMPLED_PEOPLE)]
    read = partial(_codes, survey, markers, rows=rows)
    sample = MarkerSample(read, rows, chromosomes, markers.positions)
    for_population(
        survey, sample, draft, others=non_markers, given={name: non_markers[name] for name in given}
    )
    offer_sets(survey, draft, non_markers)
    for_windows(sample, len(people), draft)


def _law(markers: Markers, *, from_file: bool) -> tuple[str, str]:
    """The reason for the markers' law, and the law."""
    reason = (
        f"The {count(len(markers.names), 'marker')} to test. Each is compared among rows that are alike on "
        "its flanks, which is approximate."
    )
    arguments = ["order = estimated"]
    if "chr" in markers.places:
        arguments.append("by = chr")
    if markers.states:
        arguments.append(f"states = [{', '.join(map(spell, markers.states))}]")
    elif from_file and not markers.dosages:
        arguments.append("states = 3")
    if not markers.dosages:
        reason += " In a cross with few errors, order = 1 is exact."
    return reason, f"markov({', '.join(arguments)})"


def _is_code(name: str, cells: pd.Series) -> bool:
    """Whether a confounder is a few whole numbers, and is no age.

    To take an amount for codes costs little.
    """
    whole = cells.dtype == float and not (cells.dropna() % 1).any()
    return bool(
        whole
        and not name.lower().startswith("age")
        and 2 < cells.nunique() <= min(_MOST_CODES, len(cells) / 20)
    )


def _columns(survey: Survey, names: list[str], claimed: set[str], folder: Path) -> str:
    if survey.map:
        absent = survey.map.attributes.index.difference(names, sort=False).tolist()
        place = relative_path(survey.map.path, folder) or survey.map.path.absolute().as_posix()
        table = f"table({quote(place)})"
        return table + (f" except {listed(absent)}" if absent else "")
    taken = {*names, *claimed, *survey.catalog.outside_rest, survey.key, *survey.claimed}
    return tested(names, [name for name in survey.catalog.names if name not in taken])


def _codes(survey: Survey, markers: Markers, which: Array, rows: Array) -> Array:
    def read(names: list[str]) -> Array:
        if markers.dosages:
            return survey.dataset.codes(names, dosages.STATES).values
        if survey.genotypes:
            return survey.dataset.codes(names, ["0", "1", "2"]).values
        if markers.states:
            codes = survey.dataset.codes(names, [*markers.states, *markers.partial]).values
            return np.where(codes < len(markers.states), codes, -1)
        return np.column_stack([levels_of(survey.dataset.column(name))[0] for name in names])

    runs = chunks(len(which), survey.dataset.rows)
    return np.vstack([read([markers.names[j] for j in which[run]]).T[:, rows] for run in runs]).T

"""What the files hold, as far as a first model needs to know.

Of the response it reads its own values, and no more than `endpoints` and `proportions` say.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import data as files
from ckdsl.authoring.controls import find_controls
from ckdsl.authoring.endpoints import Endpoints
from ckdsl.authoring.proportions import Proportion, proportion
from ckdsl.authoring.responses import guess_response
from ckdsl.compute import arguments, progress
from ckdsl.compute.arrays import Array
from ckdsl.data.joins.ids import PERSON, plink_column
from ckdsl.data.source import one_line
from ckdsl.diagnostics.dependent_rows import are_dates
from ckdsl.diagnostics.rows import LEAST_IDS, id_kind
from ckdsl.errors import DataError, did_you_mean, listing, printable
from ckdsl.study.rows import NEARLY_DISTINCT, has_fractions

_EMPTY = 0.8  # With more missing cells than this share, a column would cost the others more than it can show.
_MOST_LABELS = 20  # Text of up to so many values is labels, however few the rows.
_LEAST_SERIAL = 30  # Fewer whole numbers may well all differ, or be sorted, and still be measurements.
_MAP_BYTES, _MAP_COLUMNS = 2e8, 8  # A map is small, so a larger file is not read in search of one.
_REPEATED, _SERIAL = "ids that repeat", "numbers that name the rows"


@dataclass(frozen=True)
class Map:
    """A file that lists the columns of another, with their `attributes`."""

    path: Path
    attributes: pd.DataFrame


class Survey:
    """The columns of some data files by their likely role: id, response, genotype, usable or not.

    Of several `responses`, its own is the one that has the most rows.
    """

    def __init__(self, data: Any, responses: Sequence[str], treatment: str | None = None) -> None:
        responses = list(dict.fromkeys(map(one_line, responses)))
        self.treatment = treatment and one_line(treatment)
        if self.treatment in responses:
            raise DataError(f"'{printable(treatment or '')}' is both the treatment and a response. Keep one.")
        expected = [*responses, *filter(None, [self.treatment])]
        items = arguments.listed(data)
        items = [
            Path(os.path.expanduser(item)) if isinstance(item, str | os.PathLike) else item for item in items
        ]
        self.data, self.map = _without_map(items, expected)
        opened = files.open_data(self.data, expected=expected, genotypes="dosages")
        for name in (name for name in expected if name not in opened.known):
            raise DataError(
                f"There is no column '{name}' in {opened.describe()}.{did_you_mean(name, opened.names)}"
            )
        self.key = opened.suggested_key(expected) or _implied_key(opened, expected)
        self.catalog = catalog = files.Catalog(opened.sources, self.key)
        self.genotypes = catalog.genotypes
        skipped = {*catalog.outside_rest, self.key} - set(expected)
        names = [name for name in catalog.names if name not in skipped]
        if not names:
            raise DataError(f"{catalog.describe()} has no columns to test, apart from ids.")
        # With the key among them, one file may have several rows for an id.
        required = [*names, *filter(None, [self.key])]
        self.dataset = catalog.join(self.genotypes[0] if self.genotypes else names[0], required)
        genotypes = set(self.genotypes)
        names = [name for name in names if name not in genotypes]
        self.aside = [
            name
            for source in catalog.sources
            for name in source.index_levels
            if name not in (self.key, *expected)
        ]
        """The levels of an index and AnnData's `obs`, which a model takes only by name."""
        self.ids = [name for name in catalog.identifiers(names) if name not in expected]
        self._names = [name for name in names if name not in (*self.ids, self.treatment)]
        self.guessed = not responses
        self.response = (
            max(responses, key=lambda name: self.dataset.response(name).count(), default=None)
            or guess_response(self._names, self.dataset.column, bool(self.genotypes))
            or self._phenotype()
        )
        for name in (name for name in responses if self.dataset.response(name).isna().all()):
            raise DataError(
                f"{self.dataset.origin(name)}, column '{printable(name)}': the response is missing in every "
                "row. Check the column, and the ids of several files."
            )
        if self.response and self.dataset.response(self.response).isna().all():
            self.response = None
        self.controls = find_controls(self.response, self._names, self.dataset.column)
        if self.controls:
            kinds = self.dataset.column(self.controls.column)
            self.dataset = self.dataset.only(kinds.isin(self.controls.kept).to_numpy())
        self.repeated = self.dataset.labeled.repeated
        """Whether an id has several rows."""
        self._read: dict[str, pd.Series] = {}
        named: list[str | None] = [*responses] or [self.response]
        self._endpoints = {name: Endpoints(name, self._names, self._column) for name in named}
        self.turn_to(self.response)
        self.claimed = [name for own in self._endpoints.items() for name in _columns_of(*own)]
        """The columns of the responses, and those to which a statement has given another role."""
        self.claimed += filter(None, [self.treatment])
        self.exposure: list[str] = []
        """The column that counts are in proportion to, once one of them has claimed it."""
        self.sisters: list[str] = []
        """Those of the `outcomes` that are like the response, and could be explained beside it."""
        self._names = [name for name in self._names if name not in self.claimed]
        self.outcomes: dict[str, str] = {}
        """The columns that are left out as outcomes too, each with the evidence."""
        if self.controls and self.controls.column in self._names:
            self.claim([self.controls.column])

    def turn_to(self, response: str | None) -> None:
        """Become the survey of this one among the responses."""
        for found in ("response_cells", "proportion"):
            vars(self).pop(found, None)
        self.endpoints = self._endpoints[response]
        self.survival = self.endpoints.of_response()
        self.response = self.survival.time if self.survival else response
        self.labeled = np.ones(self.dataset.rows, bool)
        for name in _columns_of(response, self.endpoints):
            self.labeled &= self.dataset.response(name).notna().to_numpy()

    @cached_property
    def each(self) -> list[Survey]:
        """That of each response, in the order in which they were named. They all share the columns."""
        if len(self._endpoints) == 1:
            return [self]
        surveys: dict[str | None, Survey] = {}
        classified = self._classified
        for name in self._endpoints:
            survey = copy.copy(self)
            vars(survey).update(_classified=classified)
            survey.turn_to(name)
            surveys.setdefault(survey.response, survey)  # A time and its event are one response.
        return list(surveys.values())

    def _column(self, name: str) -> pd.Series:
        """A column, which is read once."""
        if name not in self._read:
            self._read[name] = self.dataset.column(name)
        return self._read[name]

    @cached_property
    def response_cells(self) -> pd.Series:
        """The response on the rows that have one. It is empty if there is no response."""
        return (
            self.dataset.response(self.response)[self.labeled]
            if self.response
            else pd.Series([], dtype=float)
        )

    @cached_property
    def proportion(self) -> Proportion | None:
        """What makes the response successes of trials, if anything may."""
        if self.survival or self.response is None or self.response_cells.dtype != float:
            return None
        # The trials may be the same in every row, or all differ.
        names = [*self.unusable.get("constant", ()), *self.unusable.get(_SERIAL, ())]
        columns = self.cells | {name: self.dataset.column(name) for name in names}
        return proportion(self.response_cells, self.on_labeled(columns))

    @property
    def first_rows(self) -> Array:
        """The place of each id's first row."""
        people = self.dataset.labeled.people
        return np.flatnonzero(~people.index().duplicated()) if people else np.arange(self.dataset.rows)

    def on_labeled(self, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """The columns on the rows that have a response."""
        return (
            columns if self.labeled.all() else {name: cells[self.labeled] for name, cells in columns.items()}
        )

    def leave_out(self, outcomes: dict[str, str]) -> None:
        """Take these columns for outcomes too, each for its reason."""
        self.outcomes |= outcomes
        self._forget(outcomes)

    def _phenotype(self) -> str | None:
        filled = "PHENO" in self.catalog.known and self.dataset.response("PHENO").notna().any()
        return "PHENO" if filled else None

    @cached_property
    def _classified(self) -> tuple[dict[str, pd.Series], dict[str, list[str]]]:
        usable = {}
        unusable = {"ids": list(self.ids)} if self.ids else {}
        unread = self.dataset.columns([name for name in self._names if name not in self._read])
        for number, name in enumerate(self._names):
            cells = self._read[name] if name in self._read else next(unread)
            progress.report("Reading columns", number, len(self._names))
            if reason := _unusable(name, cells) or self._dating(name, cells) or self._unvarying(cells):
                unusable.setdefault(reason, []).append(name)
            else:
                usable[name] = cells
        return usable, unusable

    def _unvarying(self, cells: pd.Series) -> str | None:
        """Such a column only says whether the response was measured."""
        if self.labeled.all() or cells[self.labeled].nunique(dropna=False) > 1:
            return None
        return "constant where there is a response"

    def _dating(self, name: str, cells: pd.Series) -> str | None:
        """Dates in the rows' order name them, in whatever form they are stored."""
        if not (cells.dtype == float and self.dataset.is_time(name) and cells.is_monotonic_increasing):
            return None
        written = pd.Series(self.dataset.holder(name).source.texts(name)[:1])
        return _SERIAL if cells.is_unique and are_dates(written) else None

    @property
    def cells(self) -> dict[str, pd.Series]:
        """The usable columns that are not genotypes, by name."""
        return self._classified[0]

    @property
    def unusable(self) -> dict[str, list[str]]:
        """The names of the columns that cannot be used, by the reason."""
        return self._classified[1]

    @property
    def left_out(self) -> list[str]:
        """The names of all the columns that cannot be used, or are outcomes."""
        return [*(name for names in self.unusable.values() for name in names), *self.outcomes]

    @property
    def repeating(self) -> dict[str, pd.Series]:
        """The columns that are not to be tested, but may be the rows' clusters or their times."""
        names = [
            *self.unusable.get(_REPEATED, ()),
            *self.unusable.get("free text", ()),
            *self.unusable.get(_SERIAL, ()),
            *self.unusable.get("ids", ()),
        ]
        columns = {name: self.dataset.column(name) for name in [*names, *filter(None, [self.key])]}
        return {
            name: cells
            for name, cells in columns.items()
            if cells.nunique() < NEARLY_DISTINCT * len(cells)
            or are_dates(cells)
            or self.dataset.is_time(name)
            or (cells.dtype == float and cells.is_monotonic_increasing)
        }

    @property
    def gathering(self) -> dict[str, pd.Series]:
        """The usable columns and the `repeating` ones, in the files' order."""
        columns = self.cells | {
            name: cells for name, cells in self.repeating.items() if name not in self.claimed
        }
        return {
            name: columns[name] for name in dict.fromkeys([*self.catalog.names, *columns]) if name in columns
        }

    def claim(self, names: Sequence[str]) -> None:
        """Forget these columns, which a statement has given another role."""
        self.claimed += names
        self._forget(names)

    def _forget(self, names: Iterable[str]) -> None:
        for name in list(names):
            self.cells.pop(name, None)
            for unusable in self.unusable.values():
                unusable[:] = [other for other in unusable if other != name]

    def as_labels(self, names: Sequence[str]) -> None:
        """Read these columns as codes from now on."""
        self.dataset.labels |= set(names)
        self.cells.update({name: self.dataset.column(name) for name in names})

    def set_aside(self, reason: str, names: Sequence[str]) -> None:
        """Count those of these columns that were usable as unusable from now on, for this reason."""
        for name in filter(self.cells.__contains__, list(names)):
            del self.cells[name]
            self.unusable.setdefault(reason, []).append(name)


def _columns_of(response: str | None, endpoints: Endpoints) -> list[str]:
    timed = endpoints.of_response()
    return [name for name in ([timed.time, timed.event, timed.entry] if timed else [response]) if name]


def _implied_key(catalog: files.Catalog, named: Sequence[str]) -> str | None:
    """The key of several files in which no column looks like an id."""
    sources = catalog.sources
    if len(sources) == 1:
        return None
    tables = [source for source in sources if not source.row_labels_are_ids]
    if all(table.row_labels is not None or plink_column(table, PERSON) for table in tables):
        return PERSON
    # The join then says what is wrong with the ids, if anything is.
    for name in tables[0].names if len(tables) > 1 else ():
        shared = name not in named and all(name in table.position for table in tables)
        if shared and len(set(tables[0].texts(name))) > tables[0].rows / 2:
            return name
    beginnings = "; ".join(f"{table.label} begins with {listing(table.names[:3])}" for table in tables)
    raise DataError(
        f"{catalog.describe()} share no column of ids, so their rows cannot be matched "
        f"({printable(beginnings)}). Give each table a column that names its rows, under one name."
    )


def tally(cells: pd.Series) -> tuple[int, int]:
    """How many cells are present, and how many of those are distinct. pandas is slow on short columns."""
    values = cells.to_numpy()
    present = values[~pd.isna(values)]
    return len(present), len(pd.unique(present))


def _unusable(name: str, cells: pd.Series) -> str | None:
    present, distinct = tally(cells)
    fractions = has_fractions(cells)
    # Among labels, and beside a tick such as 1, an empty cell often means "none".
    measured = cells.dtype == float and distinct > 1
    if present < (1 - _EMPTY) * len(cells) and (measured or present < _MOST_LABELS):
        return "nearly empty"
    if distinct + (present < len(cells)) < 2:
        return "constant"
    if distinct >= LEAST_IDS and not fractions and id_kind(name):
        return _REPEATED
    if cells.dtype == float and distinct >= max(_LEAST_SERIAL, NEARLY_DISTINCT * present) and not fractions:
        named = name.lower().endswith(("id", "nr", "no", "number", "code", "fips"))
        if named or (distinct == present and cells.is_monotonic_increasing):
            return _SERIAL
    return "free text" if cells.dtype != float and distinct > max(_MOST_LABELS, present / 2) else None


def _without_map(data: list[Any], expected: list[str]) -> tuple[list[Any], Map | None]:
    """A map is a small table with `chr` and `pos`, whose rows are columns of the other files."""
    for path in data if len(data) > 1 else ():
        try:
            small = isinstance(path, Path) and path.is_file() and path.stat().st_size <= _MAP_BYTES
            if not small or not 2 <= len(files.open_data(path).names) <= _MAP_COLUMNS:
                continue
            attributes = files.read_attributes(path)
        except DataError:
            continue  # It is then opened as data, which says what is wrong with it.
        others = [other for other in data if other is not path]
        if {"chr", "pos"} <= set(attributes) and attributes.index.isin(
            files.open_data(others, expected=expected).names
        ).mean() > 0.5:
            _require_sorted(path, attributes.dropna(subset=["chr", "pos"]))
            return others, Map(path, attributes)
    return data, None


def _require_sorted(path: Path, places: pd.DataFrame) -> None:
    same = places["chr"] == places["chr"].shift()
    wrong = (~same & places["chr"].duplicated()) | (
        same & (pd.to_numeric(places["pos"], errors="coerce").diff() < 0)
    )
    if wrong.any():
        raise DataError(
            f"{path}: the marker '{printable(wrong.idxmax())}' is out of order, and a chain follows the "
            "order of its map. Sort the file by chr, and then by pos."
        )

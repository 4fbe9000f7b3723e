"""The joined rows, from which the rest of the package takes numbers and state codes."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute import dosages, progress, threads
from ckdsl.compute.arrays import Array, Ragged, as_slice, chunks
from ckdsl.data.cells import MISSING, TEXT, quoted, spell
from ckdsl.data.columns.access import factors_of, floats_of
from ckdsl.data.columns.coding import StateCodes, as_series, code_type, codings, recode
from ckdsl.data.columns.doubts import Doubts
from ckdsl.data.columns.missing import blanking_warnings
from ckdsl.data.genotypes.plink import BedSource, PlinkSource
from ckdsl.data.genotypes.variants import GenotypeSource, not_a_dosage
from ckdsl.data.joins.join import Member, Panel
from ckdsl.data.source import Factor, Vocabulary, as_floats
from ckdsl.data.tables.frames import FrameSource
from ckdsl.data.tables.table import TableSource
from ckdsl.errors import DataError, count, did_you_mean, listing, printable
from ckdsl.responses import Response


class Dataset:
    """The joined rows: the `own_rows` rows of the `labeled` panel, with any unlabeled rows below them."""

    def __init__(self, labeled: Panel, unlabeled: Panel | None = None) -> None:
        self.labeled = labeled
        self._unlabeled = unlabeled
        self._panels = [labeled] if unlabeled is None else [labeled, unlabeled]
        self.own_rows = labeled.size
        self.rows = sum(panel.size for panel in self._panels)
        self._doubted: list[str] = []
        self.labels: frozenset[str] = frozenset()
        """The columns whose numbers the model declares to be codes."""
        self.time: str | None = None
        """The column that the model declares to be the time of a series."""
        self._doubts = Doubts(self._doubted, self.origin)

    @property
    def warnings(self) -> list[str]:
        """Those of the sources, of their join, and of the columns read so far."""
        sources = [member.source for panel in self._panels for member in panel.members]
        lists = [[*source.warnings, *blanking_warnings(source)] for source in sources]
        lists += [*(panel.warnings for panel in self._panels), self._doubted]
        return [warning for warnings in lists for warning in warnings]

    @property
    def panels(self) -> list[Panel]:
        """The labeled rows' panel, and then any unlabeled rows'."""
        return self._panels

    def only(self, kept: Array) -> Dataset:
        """The rows that `kept` masks. Each keeps its place in its own file."""
        masks = np.split(kept, [self.own_rows])
        return Dataset(*(panel.only(np.flatnonzero(masks[i])) for i, panel in enumerate(self._panels)))

    @cached_property
    def ids(self) -> pd.Index | None:
        """The labeled rows' ids, named as the key.

        They are integers if that loses nothing, and pairs of FID and IID if it takes both to tell rows apart.
        """
        if (people := self.labeled.people) is None:
            return None
        if len(people.parts) > 1 and len(set(people.key_ids)) < self.own_rows:
            return pd.MultiIndex.from_arrays([_labels(ids, part) for part, ids in people.parts.items()])
        return _labels(people.key_ids, self.labeled.key)

    @cached_property
    def index(self) -> pd.Index:
        """The index of the labeled rows."""
        lead = self.labeled.members[0]
        source, rows = lead.source, slice(None) if lead.rows is None else lead.rows
        if isinstance(source, FrameSource) and source.origin == "pandas":
            return source.index[rows]
        if self.ids is not None:
            return self.ids
        if source.row_labels is None:
            return pd.RangeIndex(source.rows)[rows]
        labels = source.row_labels[rows]
        return labels if isinstance(source, FrameSource) else _labels(labels.tolist(), None)

    @property
    def indexed(self) -> bool:
        """Whether `index` is a pandas frame's own."""
        lead = self.labeled.members[0].source
        return isinstance(lead, FrameSource) and lead.origin == "pandas"

    @property
    def row_names(self) -> list[pd.Index]:
        """The ways in which the data itself names the labeled rows; none if it only lists them."""
        named = self.indexed or self.labeled.members[0].source.row_labels is not None
        indexes = [self.index] if named else []
        if self.ids is not None:
            indexes.append(self.ids)
        return indexes

    def origin(self, name: str) -> str:
        """The file that a column comes from."""
        return self.holder(name).source.label

    def counted_alleles(self, names: Sequence[str]) -> list[str | None]:
        """The allele that each column counts; None for a column that is not from a genotype file."""
        if not any(isinstance(member.source, GenotypeSource) for member in self.labeled.members):
            return [None] * len(names)
        sources = (self.holder(name).source for name in names)
        return [
            source.counted_allele(name) if isinstance(source, GenotypeSource) else None
            for name, source in zip(names, sources, strict=True)
        ]

    def place(self, row: int, name: str) -> str:
        """Where the user finds a cell, or its row if the column's own file lacks that row.

        It names no id, as a warning that gives it is saved with the result.
        """
        member, source_row = self._locate(row, name)
        if member.source.places_by_id:
            return f"{member.source.label}, position {source_row}, column {quoted(name)}"
        return member.source.place(source_row, name)

    def numbers(self, names: Sequence[str]) -> Array:
        """Shape (rows, names) in Fortran order, with NaN for missing cells."""
        names = list(names)
        for name in self.labels.intersection(names) if self.labels else ():
            raise DataError(
                f"{self.origin(name)}, column {quoted(name)}: the model lists it under 'labels', and "
                "its family is for numbers. Move it to 'given' or to a discrete family, or declare the "
                "covariates '~ any'."
            )
        out = np.empty((self.rows, len(names)), order="F")
        # Text is converted in smaller pieces, which stay in the processor's cache until they are checked.
        textual = all(isinstance(member.source, TableSource) for member in self.labeled.members)
        for part in chunks(len(names), self.rows * (32 if textual else 1)):
            top = 0
            for panel in self._panels:
                block = out[top : top + panel.size, part]
                for member, columns, held in self._by_member(panel, names[part]):
                    if member is None:
                        block[:, columns] = np.nan
                    elif isinstance(run := as_slice(columns), slice):
                        threads.current().assign(
                            block[:, run], member.align(floats_of(member.source, held), np.nan)
                        )
                    else:
                        block[:, run] = member.align(floats_of(member.source, held), np.nan)
                top += panel.size
            if (bad := np.isinf(out[:, part])).any():
                row, column = np.unravel_index(bad.argmax(), bad.shape)
                raise self._factor_among_numbers(names[part][column]) or self._bad_cell(
                    names[part], None, int(row), int(column)
                )
            self._doubts.of_numbers(names[part], out[:, part])
        return out

    def codes(
        self,
        names: Sequence[str],
        states: Sequence[str] | None,
        *,
        numeric: bool = False,
        texts: Collection[str] = (),
    ) -> StateCodes:
        """Code `i` is `states[i]`; without `states`, the `i`-th of a column's own sorted values.

        `numeric` is as in `column`. `texts` are known to be labels, though this data may not say so. Under
        the states of `ckdsl.compute.dosages`, a number takes the nearest.
        """
        names = list(names)
        if states is not None and tuple(states) == dosages.STATES:
            return self._dosages(names)
        values = np.empty((self.rows, len(names)), np.int8, order="F")
        labels: list[Array] = [np.empty(0)] * len(names)
        ordered = np.zeros(len(names), dtype=bool)
        shared: dict[Any, Array] = {}
        for part in chunks(len(names), self.rows):
            progress.report("Reading columns", part.start, len(names))
            for factor in self._factors(names[part], states or ()):
                factor = factor.unstated() if numeric else factor.stating(texts)
                columns = part.start + factor.columns
                bad_cell = partial(self._bad_cell, [names[j] for j in columns], states)
                for coding in codings(factor, states, bad_cell):
                    wider = np.promote_types(values.dtype, code_type(len(coding.labels)))
                    values = values.astype(wider, order="F", copy=False)
                    members = columns[coding.members]
                    values[:, as_slice(members)] = recode(factor, coding)
                    ordered[members] = coding.ordered
                    levels = coding.labels
                    content = repr(levels.tolist()) if levels.dtype == object else levels.tobytes()
                    levels = shared.setdefault((levels.dtype, content), levels)
                    for j in members.tolist():
                        labels[j] = levels
        progress.report("Reading columns", len(names), len(names))
        if self.labels:
            ordered &= [name not in self.labels for name in names]
        if states is None and not numeric:
            self._doubts.of_codes(names, values, labels)
        return StateCodes(values, labels, ordered)

    def _dosages(self, names: list[str]) -> StateCodes:
        values = np.empty((self.rows, len(names)), np.int8, order="F")
        for part in chunks(len(names), self.rows):
            progress.report("Reading columns", part.start, len(names))
            for factor in self._factors(names[part]):
                numbers, codes = as_floats(factor.vocabulary.numbers, factor.vocabulary.kinds), factor.index
                if not np.array_equal(numbers[:-1], dosages.VALUES):
                    codes = dosages.encode(numbers).take(codes.T).T
                columns = part.start + factor.columns
                if codes.min() == dosages.OUTSIDE:
                    row, column = np.argwhere(codes == dosages.OUTSIDE)[0].tolist()
                    member, source_row = self._locate(row, names[columns[column]])
                    raise not_a_dosage(member.source, source_row, names[columns[column]])
                values[:, as_slice(columns)] = codes
        progress.report("Reading columns", len(names), len(names))
        return StateCodes(values, [dosages.VALUES] * len(names), np.ones(len(names), bool))

    def file_of_dosages(self, names: Sequence[str]) -> str | None:
        """A genotype file that is read as dosages and holds any of these columns, if there is one."""
        for source in (member.source for panel in self._panels for member in panel.members):
            if (
                isinstance(source, GenotypeSource)
                and source.dosages
                and not source.position.keys().isdisjoint(names)
            ):
                return source.label
        return None

    def column(self, name: str, *, numeric: bool = False) -> pd.Series:
        """Floats if the column is numeric or boolean; else str objects, with None for missing cells.

        `numeric`: the model says that it holds numbers, so they are read even if they are stored as text.
        """
        if name == self.labeled.key and self.labeled.holder(name) is None:
            ids = [row_id for panel in self._panels for row_id in panel.ids or repeat(None, panel.size)]
            return pd.Series(ids, dtype=object, name=name)
        if self._holds_floats(name):
            return pd.Series(self.numbers([name])[:, 0], name=name, copy=False)
        factor = next(self._factors([name]))
        bad_cell = partial(self._bad_cell, [name], None)
        cells = as_series(factor.unstated() if numeric else factor, bad_cell).rename(name)
        if cells.dtype == float and name in self.labels and not numeric:
            codes, numbers = pd.factorize(cells)
            return pd.Series(np.array([*map(spell, numbers), None], object)[codes], dtype=object, name=name)
        if name == self.time:
            return cells
        if cells.dtype != float:
            self._doubts.of_labels(name, sorted(cells.dropna().unique()))
        elif factor.vocabulary.timed:
            self._doubts.of_times(name, cells.nunique())
        else:
            self._doubts.of_numbers([name], cells.to_numpy()[:, None])
        return cells

    def _holds_floats(self, name: str) -> bool:
        held = name != self.labeled.key or self.labeled.holder(name) is not None
        return (
            held
            and self._unlabeled is None
            and name not in self.labels
            and self.holder(name).source.holds_floats(name)
        )

    def columns(self, names: Sequence[str]) -> Iterator[pd.Series]:
        """Each `column`. The plain numbers are read together."""
        plain = list(filter(self._holds_floats, names))
        numbers = dict(zip(plain, self.numbers(plain).T, strict=True))
        rows = pd.RangeIndex(self.rows)
        for name in names:
            yield (
                pd.Series(numbers[name], rows, name=name, copy=False)
                if name in numbers
                else self.column(name)
            )

    def response(self, name: str, kind: type[Response] | None = None) -> pd.Series:
        """`column` for a response of this declared kind. In PLINK's files, 0 is missing beside 1 and 2."""
        numeric = kind is not None and not kind.labels
        if kind is not None and kind.two_classes:
            vocabulary = (factor := next(self._factors([name]))).vocabulary
            used = pd.unique(factor.index[:, 0])
            # A third label of a binary response can only be NA, or another spelling of a number.
            numeric = vocabulary.are_stated(used).sum() > 2
        cells = self.column(name, numeric=numeric)
        if kind is not None and kind.ranked and (order := self.stated_order(name)):
            return cells.map(spell, na_action="ignore").astype(pd.CategoricalDtype(order, ordered=True))
        perhaps_binary = kind is None or kind.two_classes
        if perhaps_binary and self.holder(name).source.plink and set(cells.dropna()) == {0, 1, 2}:
            self._doubts.say(
                f"as in PLINK, 1 is a control, 2 a case, and 0 is missing "
                f"({count(int((cells == 0).sum()), 'row')}). If 0 is a value, declare the response a count "
                f"or categorical.",
                [name],
            )
            return cells.mask(cells == 0)
        return cells

    def require_order(self, names: Collection[str], statement: str) -> None:
        """Refuse a column whose classes had an order that its file lost, and which `statement` can give."""
        for source in (member.source for member in self.labeled.members):
            for name in sorted(
                source.order_lost.intersection(names) - self.labels if source.order_lost else ()
            ):
                raise DataError(
                    f"{source.label}, column {quoted(name)}: its classes have an order, but the file does "
                    "not say which, as Parquet keeps only the order of text. Save the table as Feather, or "
                    "with the classes as text (in pandas, .cat.rename_categories(str)). Or list them from "
                    f"the lowest, {statement}."
                )

    def stated_order(self, name: str) -> list[str] | None:
        """The labels of an ordered categorical, from the lowest. None for any other column."""
        if self._holds_floats(name) or not next(self._factors([name])).vocabulary.ranked:
            return None
        return list(map(spell, self.codes([name], None).labels[0].tolist()))

    def in_order(self, name: str, cells: pd.Series) -> pd.Series:
        """Some `cells` of a column, as an ordered categorical if they are labels whose order is stated."""
        if cells.dtype != object or not (order := self.stated_order(name)):
            return cells
        known = set(cells.dropna().unique()) <= set(order)
        return cells.astype(pd.CategoricalDtype(order, ordered=True)) if known else cells

    def factor_levels(self, name: str) -> list[str] | None:
        """The labels of a categorical, ordered or not, as it lists them. None for any other column."""
        if self._holds_floats(name) or not (vocabulary := next(self._factors([name])).vocabulary).categorical:
            return None
        return [text for text in dict.fromkeys(vocabulary.texts.tolist()) if text]

    def is_time(self, name: str) -> bool:
        """Whether the column's numbers stand for dates or durations."""
        if name == self.labeled.key or self._holds_floats(name):
            return False
        return next(self._factors([name])).vocabulary.timed

    def dtypes(self, names: Sequence[str]) -> dict[str, Any]:
        """The original types of those columns that came from a pandas frame."""
        return {
            name: source.dtypes[source.position[name]]
            for name in names
            if isinstance(source := self.holder(name).source, FrameSource) and source.origin == "pandas"
        }

    def remote(self, names: Sequence[str], states: Sequence[str] | None) -> Callable[[], Array] | None:
        """A small picklable call that reads `codes(names, states).values` itself; only for PLINK columns."""
        panels = []
        for panel in self._panels:
            members = []
            for member, _, held in self._by_member(panel, list(names)):
                if member is None or not isinstance(member.source, PlinkSource):
                    return None
                members.append(Member(member.source.only(held), member.rows))
            panels.append(Panel(members, panel.size))
        return partial(_read_codes, panels, list(names), None if states is None else list(states))

    def words(self, names: Sequence[str]) -> Array | None:
        """Allele counts as `ckdsl.compute.bits` keeps them.

        None unless a .bed file has these columns and rows as they are.
        """
        (member, _, held), *others = self._by_member(self.labeled, list(names))
        if others or self._unlabeled or member is None or member.rows is not None or member.source.missing:
            return None
        source = member.source
        return source.words(source.positions(held)) if isinstance(source, BedSource) else None

    @property
    def paths(self) -> list[Path]:
        """The files that the rows come from."""
        return [path for panel in self._panels for member in panel.members if (path := member.source.path)]

    def checksums(self) -> list[dict[str, str | None]]:
        """Every source's absolute path, label, role and SHA-256."""
        return [
            {
                "path": None if source.path is None else str(source.path.resolve()),
                "label": source.label,
                "role": role,
                "sha256": source.sha256(),
            }
            for role, panel in zip(("data", "unlabeled"), self._panels, strict=False)
            for source in (member.source for member in panel.members)
        ]

    def holder(self, name: str) -> Member:
        """The source of the labeled rows that holds a column."""
        if member := self.labeled.holder(name):
            return member
        sources = [member.source for member in self.labeled.members]
        raise DataError(
            f"There is no column {quoted(name)} in {listing([source.label for source in sources])}."
            + printable(did_you_mean(name, (known for source in sources for known in source.names)))
        )

    def _by_member(self, panel: Panel, names: list[str]) -> Iterator[tuple[Member | None, Array, list[str]]]:
        """Each member with the positions in `names`, and the names, that it holds. None holds the others."""
        holders = [
            candidate for candidate in panel.members if not candidate.source.position.keys().isdisjoint(names)
        ]
        if len(holders) == 1 and all(map(holders[0].source.position.__contains__, names)):
            yield holders[0], np.arange(len(names)), names
            return
        groups: dict[Member | None, list[int]] = {}
        for j, name in enumerate(names):
            member = self.holder(name) if panel is self.labeled else panel.holder(name)
            groups.setdefault(member, []).append(j)
        for member, columns in groups.items():
            yield member, np.array(columns), [names[j] for j in columns]

    def _panel_factors(self, panel: Panel, names: list[str], states: Collection[str]) -> Iterator[Factor]:
        for member, columns, held in self._by_member(panel, names):
            if member is None:
                absent = np.full((panel.size, len(held)), -1, np.int8)
                yield Factor(columns, absent, Vocabulary.of_numbers(np.empty(0)))
                continue
            for factor in factors_of(member.source, held, states, {*self.labels, self.labeled.key}):
                yield Factor(columns[factor.columns], member.align(factor.index, -1), factor.vocabulary)

    def _factors(self, names: list[str], states: Collection[str] = ()) -> Iterator[Factor]:
        if self._unlabeled is None:
            yield from self._panel_factors(self.labeled, names, states)
            return
        unlabeled = list(self._panel_factors(self._unlabeled, names, states))
        owner, slot = np.empty((2, len(names)), np.int64)
        for k, factor in enumerate(unlabeled):
            owner[factor.columns], slot[factor.columns] = k, np.arange(len(factor.columns))
        for labeled in self._panel_factors(self.labeled, names, states):
            owners, labels = np.unique(owner[labeled.columns], return_inverse=True)
            for k, members in zip(owners, Ragged.from_labels(labels), strict=True):
                columns = labeled.columns[members]
                vocabulary, index = labeled.vocabulary, unlabeled[k].index[:, slot[columns]]
                if unlabeled[k].vocabulary is not vocabulary:
                    index = np.where(index < 0, -1, index.astype(np.int64) + len(vocabulary))
                    vocabulary = vocabulary.followed_by(unlabeled[k].vocabulary)
                yield Factor(columns, np.hstack([labeled.index[:, members].T, index.T]).T, vocabulary)

    def _locate(self, row: int, name: str) -> tuple[Member, int]:
        panel, row = (self.labeled, row) if row < self.own_rows else (self._panels[-1], row - self.own_rows)
        member = panel.holder(name)
        if member is None or member.row(row) < 0:
            member = panel.members[0]
        return member, member.row(row)

    def _factor_among_numbers(self, name: str) -> DataError | None:
        """The error for a column of labels where numbers are needed; None if it is mostly numbers."""
        factor = next(self._factors([name]))
        kinds = factor.vocabulary.kinds[factor.index[:, 0]]
        if 2 * (kinds == TEXT).sum() <= (kinds != MISSING).sum():
            return None
        levels = sorted(as_series(factor, None).dropna().unique())
        return DataError(
            f"{self.origin(name)}, column {quoted(name)}: this is a factor "
            f"({listing(list(map(quoted, levels)), 4)}), and its family is for numbers. To test it, declare "
            f"all the covariates '~ any', or move it to a statement of a discrete family, such as "
            "'~ independent' if it does not depend on the others. To allow for it untested, move it to "
            "'given'."
        )

    def _bad_cell(self, names: list[str], states: Sequence[str] | None, row: int, column: int) -> DataError:
        name = names[column]
        member, source_row = self._locate(row, name)
        if states is None:
            return member.source.not_a_number(source_row, name)
        text = member.source.texts(name)[source_row]
        return DataError(
            f"{member.source.place(source_row, name)}: {quoted(text)} is not one of the declared states "
            f"({printable(listing(states, 10))}).{printable(did_you_mean(text, states))} "
            "Correct it, or add it to `states` or, if it marks a missing cell, to a `missing` statement."
        )


def _read_codes(panels: list[Panel], names: list[str], states: list[str] | None) -> Array:
    return Dataset(*panels).codes(names, states).values


def _labels(texts: list[str], name: str | None) -> pd.Index:
    integral = all(re.fullmatch("0|-?[1-9][0-9]{0,17}", text) for text in texts)
    return pd.Index(list(map(int, texts)) if integral else texts, name=name)

"""A checked model: every word is known and every value has its type. Columns are not yet resolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ckdsl.compute import dosages
from ckdsl.language.syntax import Formula, ModelText, Node, Span, Word
from ckdsl.responses import Response

CONDITIONAL = "conditional"


@dataclass(frozen=True, eq=False)
class GraphSpec:
    """A graph as it is declared. A chain is `flanked` if its order is estimated.

    Its `kind` is complete, empty, banded, cycle, lattice, blocks, edges, file, python, union, estimated or
    tree. The `terms` of a union are distinct, and are no unions themselves.
    """

    kind: str
    span: Span
    sizes: tuple[int, ...] = ()
    by: Word | None = None
    walks: tuple[tuple[Node, ...], ...] = ()
    file: Word | None = None
    terms: tuple[GraphSpec, ...] = ()
    value: Any = None
    flanked: bool = False


@dataclass(frozen=True)
class FamilySpec:
    """One `family` statement. The density is the sum of `summands`, each over its domain's sets of columns.

    In them the variable is called x, and the indices j and k, or c for a clique. `lines` are as written.
    `options` are the keys that a part may set, `states` the number of states if it is fixed, and `ordered` is
    False if they have no order. `statistics` are the only importance statistics that it allows, if not all.
    """

    name: str
    title: str
    support: str
    summands: tuple[tuple[str, Formula], ...]
    lines: tuple[str, ...]
    options: tuple[str, ...]
    needs_graph: bool = False
    states: int | None = None
    ordered: bool = True
    statistics: tuple[str, ...] | None = None

    @property
    def discrete(self) -> bool:
        """Whether its cells are states or counts."""
        return self.support in ("states", "naturals")

    @property
    def graph_option(self) -> str | None:
        """The key by which a part states its graph, if it has one."""
        return next((key for key in self.options if key in ("graph", "precision", "order")), None)


@dataclass(frozen=True)
class PartSpec:
    """One `covariates` statement. Under `any`, `effects` is the shape that a number's effect may have.

    With `ranks`, the family is that of the columns' normal scores, and with `shares`, that of their log
    shares of the row's total. A column that has the r² `twins` with one of its unit's flanks stays in place,
    and at 0 none does. None leaves that to the compiler. If `perhaps_dosages`, the data decide whether the
    cells are calls or dosages.
    """

    columns: Node
    law: Node
    family: FamilySpec
    graph: GraphSpec
    mean: tuple[float, ...] | None = None
    states: tuple[str, ...] | None = None
    ordered: bool | None = None
    effects: str | None = None
    ranks: bool = False
    shares: bool = False
    twins: float | None = None
    perhaps_dosages: bool = False

    @property
    def dosages(self) -> bool:
        """Whether the states are the steps in which dosages are kept."""
        return self.states == dosages.STATES


@dataclass(frozen=True)
class ResponseSpec:
    """One `response` statement, whose `column` may be a list. Without a `kind`, the values decide it.

    `others` are the further columns that the kind takes, and `settings` its other arguments, by their keys.
    """

    column: Node
    kind: type[Response] | None = None
    others: Mapping[str, Word] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """That of its column, or its list as it is written."""
        return self.column.text if isinstance(self.column, Word) else self.column.span.text

    @property
    def columns(self) -> list[Word]:
        """The columns of the data that it takes, if it is no list."""
        return [Word(self.column.span, self.name), *self.others.values()]

    @property
    def conditions(self) -> dict[str, Word]:
        """Those of the `others` that come before the outcome: an exposure or an entry."""
        return dict(list(self.others.items())[self.kind.columns - 1 :]) if self.kind else {}


@dataclass(frozen=True)
class RowFilter:
    """One `rows where` statement: the rows whose `column` has one of the `values`, or none if `!=`."""

    column: Word
    equal: bool
    values: tuple[Word, ...]
    span: Span


@dataclass(frozen=True)
class RowsSpec:
    """The `rows` statements. `dependence` is the one that makes `clusters`, or a series if they are `serial`.

    A series has its `by` as its clusters. Without a `time`, it is in the order of the data. The clusters of
    `related` rows are families that the genotypes show. The codes of the clusters may start afresh `within`
    each stratum of a survey. Each `matched` set has a baseline of its own. Only the rows that pass every
    filter of `where` are read. Once a study has made one row of each cluster of a label, that is `pooled`,
    and the other fields describe those rows. The statements are then kept `as_written`.
    """

    dependence: Node | None = None
    clusters: tuple[Word, ...] = ()
    serial: bool = False
    related: bool = False
    time: Word | None = None
    weight: Word | None = None
    matched: Word | None = None
    within: Word | None = None
    where: tuple[RowFilter, ...] = ()
    pooled: Word | None = None
    as_written: RowsSpec | None = None

    @property
    def stated(self) -> Node | None:
        """The first of those that say how the rows arose, if there is any."""
        return self.dependence or self.weight or self.matched

    @property
    def pooled_away(self) -> list[str]:
        """The labels that were written as clusters, and are none once rows are `pooled`."""
        return [word.text for word in (self.as_written or self).clusters if word not in self.clusters]

    @property
    def design(self) -> list[Word]:
        """The columns that say how the rows arose. The matched sets may also be clusters or strata."""
        words = [word for word in (*self.clusters, self.within, self.time, self.weight) if word]
        if self.matched and self.matched.text not in [word.text for word in words]:
            words.append(self.matched)
        return words

    @property
    def columns(self) -> list[Word]:
        """All the columns of the data that they name."""
        return [*(self.as_written or self).design, *(kept.column for kept in self.where)]


@dataclass(frozen=True)
class MissingCodes:
    """One `missing CODES in COLUMNS` statement."""

    codes: tuple[str, ...]
    columns: Node


@dataclass(frozen=True)
class GroupSpec:
    """One `group` statement: blocks, by, window, correlated or named.

    Windows of the width `size` may have narrower ones nested in them, whose widths are `finer`.
    """

    kind: str
    span: Span
    size: float = 0
    attribute: Word | None = None
    name: Word | None = None
    columns: Node | None = None
    finer: tuple[float, ...] = ()


@dataclass(frozen=True)
class PlanOptions:
    """The `plan` statement. `stated` has the place of each key that the user wrote."""

    algorithm: str = "auto"
    preset: str | None = None
    search: str = "auto"
    folds: int | None = None
    block_rows: int | None = None
    blocking: tuple[Node, ...] | None = None
    s: str = "auto"
    solver: str = "auto"
    coupling: str = "auto"
    rounds: int | None = None
    steps: int | None = None
    fold_rows: int | None = None
    stated: Mapping[str, Span] = field(default_factory=dict)

    @property
    def paper(self) -> bool:
        """Whether the plan follows Huang and Janson's own choices."""
        return self.preset == "paper"


@dataclass(frozen=True)
class SelectStatement:
    """The `select` statement. What is None is left to the compiler, which makes `SelectOptions` of it."""

    fdr: float = 0.1
    method: str | None = None
    statistic: Any = None
    copies: int | None = None
    offset: int = 1
    draws: int = 1
    kfwer: int | None = None
    seed: int | None = None
    min_w: float | None = None
    dominance: bool | None = None
    twins: float | None = None


@dataclass(frozen=True)
class SelectOptions:
    """All the settings of a selection. The defaults are the paper's.

    `min_w` and `dominance` are the arguments of the statistic `mlr`. `twins` is for the parts that do not
    state their own, and is 0 if no marker is held.
    """

    fdr: float = 0.1
    method: str = "knockoffs"
    statistic: Any = "lasso"
    copies: int = 1
    offset: int = 1
    draws: int = 1
    kfwer: int | None = None
    min_w: float = 0.0
    dominance: bool = False
    twins: float = 0.0

    @property
    def uses_knockoffs(self) -> bool:
        """Whether the method draws any."""
        return self.method != "tests"

    @property
    def modified_rate(self) -> bool:
        """Whether the filter controls a modified false discovery rate, and not the rate itself."""
        return self.uses_knockoffs and self.offset == 0 and self.draws == 1


@dataclass(frozen=True)
class Spec:
    """A whole model. `knockoff_settings` are the keys of its `select` that only knockoffs use.

    `missing` are the codes of a missing cell in every column, and `missing_in` those of some columns only.
    Under a `question` other than the conditional one, `unasked` are notes on what was stated and has no part
    in it. `responses` are all the `response` statements. `response` is the first, or in a study, that study's
    own.
    """

    source: ModelText
    parts: tuple[PartSpec, ...]
    response: ResponseSpec | None
    given: tuple[Node, ...]
    adjust: tuple[Node, ...]
    groups: tuple[GroupSpec, ...]
    key: Word | None
    plan: PlanOptions
    select: SelectStatement
    missing: tuple[str, ...] = ()
    smooth: tuple[Node, ...] = ()
    components: int = 0
    knockoff_settings: tuple[str, ...] = ()
    rows: RowsSpec = RowsSpec()
    labels: tuple[Node, ...] = ()
    missing_in: tuple[MissingCodes, ...] = ()
    treatment: Word | None = None
    encoding: str | None = None
    """That of the data's files that are not Unicode."""
    question: str = CONDITIONAL
    unasked: tuple[str, ...] = ()
    responses: tuple[ResponseSpec, ...] = ()

    @property
    def widths(self) -> tuple[float, ...]:
        """Those of its windows, from the widest. There are none under any other grouping."""
        windows = self.groups and self.groups[0].kind == "window"
        return (self.groups[0].size, *self.groups[0].finer) if windows else ()

    @property
    def needs_tests(self) -> Node | None:
        """What the model states that under `any` only tests can allow for, if anything."""
        if self.parts[0].effects is None:
            return None
        conditions = (word for response in self.responses for word in response.conditions.values())
        return self.rows.stated or next(conditions, None)

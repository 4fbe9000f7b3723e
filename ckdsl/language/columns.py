"""Column expressions -> names, against the columns that the data has (where there is data)."""

from __future__ import annotations

import fnmatch
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ckdsl.errors import ModelError, count, did_you_mean, listing
from ckdsl.language import laws, limits, values
from ckdsl.language.chromosomes import standard_names
from ckdsl.language.spec import PartSpec, ResponseSpec, Spec
from ckdsl.language.syntax import Call, Filtered, Items, Node, Range, Where, Word, is_rest, leaves

Attributes = Mapping[str, Mapping[str, Any]]
# The one role that a column may have beside another: the response's classes often choose the rows.
_FILTER = "named by 'rows where'"


class NeedsData(ModelError):
    """The model finds its columns in the data, and there is none."""


@dataclass
class Schema:
    """What is known about columns. `attributes[a][name]` is attribute `a` of column `name`."""

    names: Sequence[str] | None = None
    label: str = "the data"
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    read_table: Callable[[Word], tuple[list[str], Attributes]] | None = None
    identifiers: Callable[[Sequence[str]], Mapping[str, str]] | None = None
    outside_rest: Sequence[str] = ()
    """Columns that a statement may name and `rest` does not take. They need not be among `names`."""
    warnings: list[str] = field(default_factory=list)

    def attribute(self, attribute: Word, names: Sequence[str]) -> list[Any]:
        """An attribute's value for each of the columns, all of which must have it."""
        if attribute.text not in self.attributes:
            if self.names is None and not self.attributes:
                raise _needs_data(attribute, f"The attribute '{attribute.text}'")
            raise attribute.error(
                f"The columns have no attribute '{attribute.text}'."
                + (did_you_mean(attribute.text, self.attributes) or "")
                + ' Attributes are the other columns of a table("file"), or chr and pos of a genotype file.'
            )
        attribute_values = [self.attributes[attribute.text].get(name) for name in names]
        if lacking := [name for name, value in zip(names, attribute_values, strict=True) if value is None]:
            raise attribute.error(
                f"There is no '{attribute.text}' for {listing(lacking)}. Fill it in, or use 'except'."
            )
        return attribute_values


@dataclass(frozen=True)
class Columns:
    """The names behind each statement."""

    parts: tuple[tuple[str, ...], ...]
    given: tuple[str, ...]
    adjust: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    smooth: tuple[str, ...] = ()
    components: int = 0
    labels: tuple[str, ...] = ()
    """The columns whose numbers are codes."""
    missing: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The codes of a missing cell that hold in one column only, by its name."""
    responses: tuple[tuple[str, ...], ...] = ()
    """Those of each `response` statement."""

    @property
    def conditions(self) -> list[str]:
        """What the output calls the given columns and components."""
        labels = [f"smooth({name})" if name in self.smooth else name for name in self.given]
        if self.components:
            labels.append(f"components({self.components})")
        return labels

    @cached_property
    def covariates(self) -> list[str]:
        """The columns of all the parts, in order."""
        return [name for part in self.parts for name in part]


def attribute_text(value: Any) -> str:
    """An attribute's value as a model file would write it: 2, not 2.0."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _needs_data(node: Node, what: str) -> NeedsData:
    return NeedsData(node.span.locate(f"{what} comes from the data. Give a data file, or name the columns."))


def expand(node: Node, schema: Schema, rest: Callable[[Node], list[str]] | None = None) -> list[str]:
    """The names that `node` stands for, in order. They may repeat, and need not be in the data."""
    if is_rest(node):
        if rest is None:
            raise node.error("'rest' has no meaning here. Name the columns.")
        return rest(node)
    if isinstance(node, Word):
        return [node.text]
    if isinstance(node, Range):
        return node.names()
    if isinstance(node, Items):
        return [name for item in node.items for name in expand(item, schema, rest)]
    if isinstance(node, Filtered):
        names = expand(node.base, schema, rest)
        known = names if schema.names is None else [*names, *schema.names, *schema.outside_rest]
        for step in node.steps:
            if isinstance(step, Where):
                names = _where(step, names, schema)
            else:
                dropped = set(expand(step.columns, schema, rest))
                require(step.columns, dropped, known, "among these columns")
                names = [name for name in names if name not in dropped]
        return names
    assert isinstance(node, Call)
    argument = values.text_argument(node)
    if node.name.text == "table":
        if schema.read_table is None:
            raise _needs_data(node, "The table")
        return schema.read_table(argument)[0]
    if schema.names is None:
        raise _needs_data(node, "What like(...) matches")
    matches = re.compile(fnmatch.translate(argument.text)).match
    if not (names := [name for name in schema.names if matches(name)]):
        raise argument.error(
            f"No column of {schema.label} matches this pattern (* is any text, ? one character). "
            f"The columns are {listing(schema.names)}."
        )
    return names


def _where(step: Where, names: list[str], schema: Schema) -> list[str]:
    attribute_values = schema.attribute(step.attribute, names)
    wanted = step.value.text
    texts = list(map(attribute_text, attribute_values))
    if step.attribute.text == "chr":
        common = standard_names(texts, wanted)
        wanted = next((text for text in common if common[text] == common[wanted]), wanted)
        texts = [wanted if common[text] == common[wanted] else text for text in texts]
    if (
        attribute_values
        and not isinstance(attribute_values[0], str)
        and (step.attribute.text != "chr" or not wanted.isalpha())
    ):
        wanted = attribute_text(values.number(Word(step.value.span, wanted)))
    # `chr != X` is harmless where there is no X, unless it looks like a slip for a value that is there.
    hint = "" if wanted in texts or wanted.isdigit() else did_you_mean(wanted, set(texts))
    if hint or (step.equal and wanted not in texts):
        raise step.value.error(
            f"No column has {step.attribute.text} = {wanted}.{hint} "
            f"The values are {listing(list(dict.fromkeys(texts)), 25)}."
        )
    if attribute_values and (set(texts) == {wanted} if step.equal else wanted not in texts):
        schema.warnings.append(
            f"'{step.span.text}' on line {step.span.line} removes no column. "
            f"The values of {step.attribute.text} are {listing(list(dict.fromkeys(texts)), 25)}."
        )
    return [name for name, text in zip(names, texts, strict=True) if (text == wanted) == step.equal]


def require(node: Node, names: Iterable[str], known: Iterable[str], where: str) -> None:
    """Raise at the piece of `node` that names a column outside `known`."""
    known = set(known)
    if absent := [name for name in names if name not in known]:
        leaf = next((n for n in leaves(node) if isinstance(n, Word) and n.text == absent[0]), node)
        more = f" Also missing: {listing(absent[1:], 3)}." if len(absent) > 1 else ""
        hint = did_you_mean(absent[0], known) or " Check the spelling against the file's header."
        raise leaf.error(f"There is no column '{absent[0]}' {where}.{hint}{more}")


def statements(spec: Spec) -> list[tuple[str, Node]]:
    """Each statement that claims columns, with the role it gives them."""
    roles = [("a covariate", part.columns) for part in spec.parts]
    roles += [("given", node) for node in spec.given] + [("adjusted for", node) for node in spec.adjust]
    if spec.treatment:
        roles.append(("the treatment", spec.treatment))
    roles += [("the response", response.column) for response in spec.responses]
    # Several responses may share an exposure, an entry or their trials.
    others = {(key, word.text): word for response in spec.responses for key, word in response.others.items()}
    roles += [(f"the {key}", word) for (key, _), word in others.items()]
    roles += [
        ("named by 'rows'", word) for word in spec.rows.design if not spec.key or word.text != spec.key.text
    ]
    if spec.key:
        roles.append(("the id", spec.key))
    return roles + [(_FILTER, kept.column) for kept in spec.rows.where]


def resolve(spec: Spec, schema: Schema) -> Columns:
    """The columns that each statement names. No column may be claimed twice.

    The statement with `rest` comes last, and takes what the others leave.
    """
    roles = statements(spec)
    pieces = [leaf for _, node in roles for leaf in leaves(node)]
    ranges = [leaf for leaf in pieces if isinstance(leaf, Range)]
    if sum(leaf.last - leaf.first + 1 for leaf in ranges) > limits.COLUMNS:
        raise ranges[-1].error(
            f"A model may have {limits.COLUMNS:,} columns at most. Check the ranges' ends."
        )
    if len(rests := [leaf for leaf in pieces if is_rest(leaf)]) > 1:
        raise rests[1].error("'rest' can be used once only. Name the columns of the other statements.")
    for leaf in pieces:
        if isinstance(leaf, Call) and leaf.name.text == "table" and schema.read_table:
            for attribute, column in schema.read_table(values.text_argument(leaf))[1].items():
                schema.attributes.setdefault(attribute, {}).update(column)

    claimed: dict[str, tuple[str, Node]] = {}
    names_by_statement: list[list[str]] = [[] for _ in roles]

    def rest(node: Node) -> list[str]:
        """The columns that the keyword `rest` stands for: those not yet claimed."""
        if schema.names is None:
            raise _needs_data(node, "What 'rest' means")
        taken = {*claimed, *schema.outside_rest, *(kept.column.text for kept in spec.rows.where)}
        return [name for name in schema.names if name not in taken]

    for i in sorted(range(len(roles)), key=lambda i: any(map(is_rest, leaves(roles[i][1])))):
        role, node = roles[i]
        names = expand(node, schema, rest)
        if any(map(is_rest, leaves(node))):
            names = _without_identifiers(node, names, schema)
        if not names:
            raise node.error("This leaves no columns. Check it against the data's header.")
        if schema.names is not None and role not in ("the response", "the event", "the id"):
            require(node, names, [*schema.names, *schema.outside_rest], f"in {schema.label}")
        for name in names if role != _FILTER else ():
            if name in claimed:
                raise _claimed_twice(name, claimed[name], roles[i])
            claimed[name] = roles[i]
        names_by_statement[i] = names

    by_role, smooth = defaultdict(list), []
    for (role, node), names in zip(roles, names_by_statement, strict=True):
        by_role[role].append(names)
        if node in spec.smooth:
            smooth += names
    for part, names in zip(spec.parts, by_role["a covariate"], strict=True):
        _check_sizes(part, names)
    given, adjust = (tuple(n for names in by_role[role] for n in names) for role in ("given", "adjusted for"))
    sets = [word.text for word in (*spec.rows.clusters, spec.rows.within, spec.rows.matched) if word]
    labels = [*sets, *(name for node in spec.labels for name in _named(node, schema))]
    if spec.treatment:
        given, labels = (*given, spec.treatment.text), [*labels, spec.treatment.text]
    if spec.parts[0].effects is None:
        # A declared model gives each cluster or matched set a mean or a law of its own, and is given what
        # precedes the outcome. Failures are part of the outcome.
        before = [pair for response in spec.responses for pair in response.conditions.items()]
        given += tuple(dict.fromkeys([*sets, *(word.text for key, word in before if key != "failures")]))
    return Columns(
        parts=tuple(map(tuple, by_role["a covariate"])),
        given=given,
        adjust=adjust,
        warnings=tuple(schema.warnings),
        smooth=tuple(smooth),
        components=spec.components,
        labels=tuple(labels),
        missing=missing_codes(spec, schema),
        responses=tuple(map(tuple, by_role["the response"])),
    )


def each_response(spec: Spec, columns: Columns) -> list[ResponseSpec]:
    """A statement of its own for each of the model's responses."""
    each = []
    for place, response in enumerate(spec.responses):
        written = {leaf.text: leaf for leaf in leaves(response.column) if isinstance(leaf, Word)}
        for name in written if isinstance(response.column, Word) else columns.responses[place]:
            each.append(replace(response, column=written.get(name) or Word(response.column.span, name)))
    return each


def missing_codes(spec: Spec, schema: Schema) -> dict[str, tuple[str, ...]]:
    """The codes that the `missing ... in` statements give each column that they name."""
    codes: dict[str, tuple[str, ...]] = {}
    for statement in spec.missing_in:
        for name in _named(statement.columns, schema):
            codes[name] = (*codes.get(name, ()), *statement.codes)
    return codes


def _named(node: Node, schema: Schema) -> list[str]:
    """The columns of a statement that describes them, and leaves them their roles."""
    names = expand(node, schema)
    if schema.names is not None:
        require(node, names, [*schema.names, *schema.outside_rest], f"in {schema.label}")
    return names


def _without_identifiers(node: Node, names: list[str], schema: Schema) -> list[str]:
    written = {leaf.text for leaf in leaves(node) if isinstance(leaf, Word)}
    suspects = schema.identifiers([n for n in names if n not in written]) if schema.identifiers else {}
    for name, reason in suspects.items():
        schema.warnings.append(
            f"'rest' leaves out '{name}', which looks like an id ({reason}). "
            "Name it in an 'id' statement, or beside 'rest' to use it."
        )
    return [name for name in names if name not in suspects]


def _claimed_twice(name: str, first: tuple[str, Node], second: tuple[str, Node]) -> ModelError:
    remedy = "Remove one, or leave it out with 'except'."
    if first[0] == second[0]:
        return second[1].error(
            f"Column '{name}' is declared twice (first on line {first[1].span.line}). {remedy}"
        )
    return second[1].error(
        f"Column '{name}' is {second[0]} here, but also {first[0]} on line {first[1].span.line}. {remedy}"
    )


def _check_sizes(part: PartSpec, names: Sequence[str]) -> None:
    has = f"the part has {count(len(names), 'column')}"
    if part.mean is not None and len(part.mean) not in (1, len(names)):
        raise part.law.error(
            f"There are {len(part.mean)} means, but {has}. Give one, or one for each column."
        )
    for graph in laws.terms(part.graph):
        if graph.kind == "lattice" and math.prod(graph.sizes) != len(names):
            raise graph.span.error(
                f"This lattice has {math.prod(graph.sizes):,} points, but {has}. Its sides must multiply to "
                "that."
            )
        if stops := [stop for walk in graph.walks for stop in walk if isinstance(stop, Word)]:
            require(Items(graph.span, tuple(stops)), (stop.text for stop in stops), names, "in this part")

"""Checking what stands to the right of `~` in a `covariates` statement: families and graphs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ckdsl.compute import dosages
from ckdsl.errors import nearest
from ckdsl.language import limits, values
from ckdsl.language.spec import FamilySpec, GraphSpec, PartSpec
from ckdsl.language.syntax import Argument, Items, Node, Range, Union, Walk, Word

GRAPHS = ("complete", "empty", "chain", "banded", "cycle", "lattice", "blocks", "edges", "estimated")
LEARNED = ("estimated", "tree")
# The options of a family that the compiler chooses unless they are stated.
_CHOSEN = ("twins", "dosages")
# These read the data only through the Gram matrix of the columns, their knockoffs and the response.
GRAM_STATISTICS = ("mlr", "lasso_path", "ridge", "marginal")
ANY = FamilySpec(
    name="any",
    title="any columns; nothing is assumed of them",
    support="values",
    summands=(),
    lines=(),
    options=("effects", "scale"),
    statistics=GRAM_STATISTICS,
)


class Graphs:
    """The graphs in scope: built in, named in the model, and passed from Python."""

    def __init__(self, named: Sequence[Argument], passed: Mapping[str, Any]) -> None:
        self._passed = passed
        self._written: dict[str, Node] = {}
        self._checked: dict[str, GraphSpec] = {}
        self._open: list[str] = []
        for argument in named:
            if argument.key is None:
                raise argument.error("A graph is named like this: graph g = chain.")
            name = argument.key.text
            if name in GRAPHS or name in self._written or name in passed:
                raise argument.key.error(f"There is already a graph called '{name}'. Choose another name.")
            self._written[name] = argument.value
        for argument in named:
            self.check(argument.key or argument)

    def check(self, node: Node) -> GraphSpec:
        """The graph that `node` describes, with its names looked up and its arguments checked."""
        if isinstance(node, Union):
            distinct = dict.fromkeys(term for written in node.terms for term in terms(self.check(written)))
            return GraphSpec("union", node.span, terms=tuple(distinct))
        if isinstance(node, Walk):
            raise node.error("Edges go inside edges(...): edges(a -- b -- c).")
        name, arguments = values.head(node, "a graph, such as chain or banded(2),")
        kind = values.choice(name, dict.fromkeys((*GRAPHS, "tree", *self._written, *self._passed)), "graph")
        if kind == "edges":
            return _edges(node, arguments)
        if kind == "lattice":
            return _lattice(node, arguments)
        if kind in ("banded", "blocks"):
            keys = ["r", "by"] if kind == "banded" else ["k"]
            bound = values.bind(name, arguments, keys, positional=1, required=1)
            size = values.whole(bound[keys[0]], int(kind == "blocks"), limits.COLUMNS)
            return GraphSpec(kind, node.span, (size,), _by(bound))
        bound = values.bind(name, arguments, ["by"] if kind in ("chain", "complete") else [])
        if kind == "chain":
            return GraphSpec("banded", node.span, (1,), _by(bound))
        # A model's own graph may be called tree.
        if kind in GRAPHS or kind not in (*self._written, *self._passed):
            return GraphSpec(kind, node.span, by=_by(bound))
        if kind in self._passed:
            return GraphSpec("python", node.span, value=self._passed[kind])
        return self._named(name)

    def _named(self, name: Word) -> GraphSpec:
        if name.text not in self._checked:
            if name.text in self._open:
                raise name.error(f"Graph '{name.text}' is defined in terms of itself. Break the circle.")
            self._open.append(name.text)
            graph = self.check(self._written[name.text]) if len(self._open) <= limits.NESTING else None
            if graph is None:
                raise name.error(f"Graph names may nest {limits.NESTING} deep at most. Use one union.")
            self._open.pop()
            self._checked[name.text] = graph
        return self._checked[name.text]


def terms(graph: GraphSpec) -> list[GraphSpec]:
    """The distinct graphs that `graph` is the union of."""
    return list(graph.terms or [graph])


def learned(graph: GraphSpec) -> bool:
    """Whether any term of the graph is learned from the data."""
    return any(term.kind in LEARNED for term in terms(graph))


def _by(bound: Mapping[str, Node]) -> Word | None:
    return values.word(bound["by"], "an attribute's name") if "by" in bound else None


def _lattice(node: Node, arguments: Sequence[Argument]) -> GraphSpec:
    if not arguments or any(argument.key for argument in arguments):
        raise node.error("A lattice needs its sides, unnamed: lattice(32, 32).")
    return GraphSpec("lattice", node.span, tuple(values.whole(a.value, 1, limits.COLUMNS) for a in arguments))


def _edges(node: Node, arguments: Sequence[Argument]) -> GraphSpec:
    if len(arguments) == 1 and isinstance(arguments[0].value, Word) and not arguments[0].key:
        return GraphSpec("file", node.span, file=arguments[0].value)
    expected = 'Expected edges(a -- b, b -- c) or edges("file").'
    if not arguments:
        raise node.error(expected)
    walks = []
    for argument in arguments:
        if argument.key or not isinstance(argument.value, Walk):
            raise argument.error(expected)
        walks.append(tuple(values.word(stop, "one column") for stop in argument.value.stops))
    return GraphSpec("edges", node.span, walks=tuple(walks))


def check_part(columns: Node, law: Node, graphs: Graphs, families: Mapping[str, FamilySpec]) -> PartSpec:
    """Check one `covariates` statement: its columns, its family and the family's options."""
    name, arguments = values.head(law, "a family, such as gaussian,")
    if values.choice(name, [*families, ANY.name], "family") == ANY.name:
        bound = values.bind(name, arguments, ANY.options, positional=1)
        effects = (
            values.choice(bound["effects"], ("smooth", "linear"), "shape") if "effects" in bound else "smooth"
        )
        shares = "scale" in bound and bool(values.choice(bound["scale"], ["shares"], "scale"))
        complete = GraphSpec("complete", law.span)
        return PartSpec(values.columns(columns), law, ANY, complete, effects=effects, shares=shares)
    family = families[name.text]
    keys, key = family.options, family.graph_option
    bound = values.bind(name, arguments, keys, positional=min(1, len(keys)), required=int(family.needs_graph))
    if key == "order":
        graph = _chain(law, bound, family)
    elif key in bound:
        graph = graphs.check(bound[key])
    else:
        graph = GraphSpec("complete" if key else "empty", law.span)
    if family.discrete and any(term.kind == "estimated" for term in terms(graph)):
        raise graph.span.error(
            "Only a Gaussian model's graph can be estimated. State this graph, or use tree."
        )
    states = _states(bound["states"]) if "states" in bound else None
    bound = {key: node for key, node in bound.items() if key not in _CHOSEN or not values.is_auto(node)}
    if "dosages" in bound and values.truth(bound["dosages"]):
        states = _dosages(bound, graph, family)
    if family.states and states is not None and len(states) != family.states:
        raise bound["states"].error(
            f"The family {family.name} has {family.states} states. Use potts for others."
        )
    ordered = values.truth(bound["ordered"]) if "ordered" in bound else None if family.ordered else False
    mean = None
    if "mean" in bound:
        stated = bound["mean"]
        mean = tuple(map(values.number, stated.items if isinstance(stated, Items) else [stated]))
    scale = values.choice(bound["scale"], ["ranks", "shares"], "scale") if "scale" in bound else None
    ranks = scale == "ranks"
    if ranks and mean is not None:
        raise bound["mean"].error("Normal scores do not keep a known mean. Remove 'mean' or 'scale'.")
    return PartSpec(
        values.columns(columns),
        law,
        family,
        graph,
        mean=mean,
        states=states,
        ordered=ordered,
        ranks=ranks,
        shares=scale == "shares",
        twins=_twins(bound["twins"], graph) if "twins" in bound else None,
        perhaps_dosages=graph.flanked
        and "dosages" in keys
        and not {"dosages", "states", "ordered"} & set(bound),
    )


def _chain(law: Node, bound: Mapping[str, Node], family: FamilySpec) -> GraphSpec:
    order = bound.get("order")
    if not (isinstance(order, Word) and nearest(order.text, ["estimated"])):
        return GraphSpec(
            "banded", law.span, (values.whole(order, 1, limits.COLUMNS) if order else 1,), _by(bound)
        )
    values.choice(order, ["estimated"], "order")
    if not family.discrete:
        raise order.error("Only a discrete chain's order can be estimated. State a number.")
    return GraphSpec("banded", law.span, (1,), _by(bound), flanked=True)


def _dosages(bound: Mapping[str, Node], graph: GraphSpec, family: FamilySpec) -> tuple[str, ...]:
    if not graph.flanked:
        raise bound["dosages"].error(
            "Few rows have the very same dosages on a marker's neighbours, so none could move. Write "
            f"{family.name}(order = estimated, ...)."
        )
    for key in ("states", "ordered"):
        if key in bound:
            raise bound[key].error(f"Dosages are numbers from 0 to 2. Remove '{key}' or 'dosages'.")
    return dosages.STATES


def _twins(node: Node, graph: GraphSpec) -> float:
    if not graph.flanked:
        raise node.error(
            "Only a chain of estimated order holds its twins. Write order = estimated, or remove it."
        )
    if isinstance(node, Word) and node.text == "false":
        return 0.0
    if not 0 < (square := values.number(node)) <= 1:
        raise node.error("Expected an r² above 0 and at most 1, such as 0.95, or false to hold no marker.")
    return square


def _states(node: Node) -> tuple[str, ...]:
    if isinstance(node, Word):
        return tuple(map(str, range(values.whole(node, 2, limits.STATES))))
    labels: dict[str | float, str] = {}
    for item in node.items if isinstance(node, Items) else [node]:
        texts = item.names() if isinstance(item, Range) else [values.word(item, "a state's label").text]
        for text in texts:
            if (key := _value_or_text(text)) in labels:
                raise item.error(f"State '{text}' is listed twice. Keep one.")
            labels[key] = text
            if len(labels) > limits.STATES:
                raise item.error(f"A column may have {limits.STATES:,} declared states at most.")
    if len(labels) < 2:
        raise node.error("List at least two states, or give their number: states = 3.")
    return tuple(labels.values())


def _value_or_text(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text

"""A checked model with its columns, graphs and groups resolved."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ckdsl.compiler import build_graph, groups, kernels
from ckdsl.compiler.density.cache import derivation
from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compiler.graph import Graph
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.language import laws
from ckdsl.language.columns import Columns, NeedsData, Schema, expand, require
from ckdsl.language.spec import GroupSpec, PartSpec, Spec
from ckdsl.language.syntax import Node


class StructureEstimator(Protocol):
    """What a layout takes from the data, where the model leaves it to them."""

    def edges(self, part: PartSpec, derived: Derivation, names: Sequence[str], kind: str) -> Array:
        """(edges, 2) of a graph of this `kind`, 'estimated' or 'tree', over the columns `names`."""

    def clusters(self, part: Part, rule: GroupSpec) -> Array:
        """A label for each of the part's columns, shared by those of one correlated group."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns and their units, with the `parts` that have a model. Under `any` there are none.

    `blocked[i]` is the user's blocking of part `i`. `places` has the covariates' chr and pos, if known.
    `windows` has the units at each of the model's widths, from the widest, if it groups by windows.
    """

    columns: Columns
    parts: tuple[Part, ...]
    units: groups.Units
    blocked: tuple[tuple[Array, ...] | None, ...]
    places: dict[str, list[Any]]
    windows: Mapping[float, groups.Units] = field(default_factory=dict)

    @property
    def width(self) -> float | None:
        """That of the windows that are its units, if they are windows."""
        return next((width for width, units in self.windows.items() if units is self.units), None)

    def at_width(self, width: float) -> Layout:
        """The same columns and parts, with other `windows` as the units."""
        return self.with_units(self.windows[width])

    def with_units(self, units: groups.Units) -> Layout:
        """The layout with these units, which each part numbers by itself."""
        parts = []
        for i, part in enumerate(self.parts):
            _, first, inverse = np.unique(units.of[self.span(i)], return_index=True, return_inverse=True)
            parts.append(replace(part, units=np.argsort(np.argsort(first))[inverse]))
        return replace(self, parts=tuple(parts), units=units)

    def holding(self, twins: float) -> Layout:
        """The layout in which the chains of estimated order hold `twins`, unless they state their own."""
        parts = (
            replace(part, spec=replace(part.spec, twins=twins))
            if twins and part.flanked and part.spec.twins is None
            else part
            for part in self.parts
        )
        return replace(self, parts=tuple(parts))

    def span(self, part: int) -> slice:
        """Where a part's columns stand among all the covariates."""
        start = sum(earlier.size for earlier in self.parts[:part])
        return slice(start, start + self.parts[part].size)


def lay_out(
    spec: Spec, columns: Columns, schema: Schema, learner: StructureEstimator | None = None
) -> Layout:
    """Resolve each part's graph, kernel and units, and any stated blocking.

    Until data says otherwise, undeclared states are two, and each `given` column has two values.
    """
    parts = [
        _part(declared, names, columns, schema, learner)
        for declared, names in zip(spec.parts, columns.parts, strict=True)
    ]
    clusters = (lambda rule: [learner.clusters(part, rule) for part in parts]) if learner else None
    layout = lay_out_columns(spec, columns, schema, clusters)
    layout = replace(layout, parts=tuple(parts), blocked=_blocked(spec.plan.blocking, columns, schema))
    return layout.with_units(layout.units)


def lay_out_columns(
    spec: Spec, columns: Columns, schema: Schema, clusters: Callable[[GroupSpec], list[Array]] | None
) -> Layout:
    """The units and the places alone. `clusters` labels each statement's correlated groups, given data."""
    if not spec.groups or spec.groups[0].kind != "correlated":
        units = groups.units(spec, columns, schema)
    elif clusters is None:
        raise NeedsData(spec.groups[0].span.locate("Correlated groups come from the data. Give a data file."))
    else:
        units = groups.from_clusters(columns, clusters(spec.groups[0]))
    places: dict[str, list[Any]] = {
        attribute: [schema.attributes[attribute].get(name) for name in columns.covariates]
        for attribute in ("chr", "pos")
        if attribute in schema.attributes
    }
    windows = {
        width: groups.units(spec, columns, schema, width) if width < spec.widths[0] else units
        for width in spec.widths
    }
    return Layout(columns, (), units, (), places, windows)


def _part(
    declared: PartSpec,
    names: tuple[str, ...],
    columns: Columns,
    schema: Schema,
    learner: StructureEstimator | None,
) -> Part:
    derived = derivation(declared.family, declared.mean is not None)
    if declared.family.graph_option and derived.coupling == "column":
        raise declared.law.error(
            f"No term of the family {declared.family.name} joins two columns, so its graph would mean "
            f"nothing. Move those terms to its line 'for j'."
        )
    if laws.learned(declared.graph):
        kernels.match(declared.family, derived, Graph(2, None))
    graph = build_graph.build(
        declared.graph, names, schema, partial(learner.edges, declared, derived, names) if learner else None
    )
    kernel = kernels.match(declared.family, derived, graph)
    if kernel is not kernels.ROTATION:
        build_graph.check_size(declared.graph, graph.edge_count)
    states = np.full(len(names), len(declared.states or ()) or declared.family.states or 2)
    ordered = (states < 3) | (declared.ordered is not False)
    given = len(columns.given)
    regressors = given + 3 * len(set(columns.smooth) & set(columns.given))
    if not graph.complete:
        regressors += columns.components
    return Part(
        spec=declared,
        derived=derived,
        kernel=kernel,
        names=names,
        graph=graph,
        units=np.arange(len(names)),
        states=states,
        ordered=ordered,
        given=regressors,
        strata=2**given,
    )


def _blocked(
    stated: Sequence[Node] | None, columns: Columns, schema: Schema
) -> tuple[tuple[Array, ...] | None, ...]:
    """A stated blocking binds the parts whose columns it names, or the only part."""
    if stated is None:
        return (None,) * len(columns.parts)
    scope = Schema(columns.covariates, "the covariates", schema.attributes, schema.read_table)
    sets = []
    for node in stated:
        names = expand(node, scope)
        require(node, names, columns.covariates, "among the covariates")
        sets.append(set(names))
    masks = [
        tuple(np.array([name in blocked for name in names]) for blocked in sets) for names in columns.parts
    ]
    return tuple(mask if np.any(mask) or not any(sets) else None for mask in masks)

"""A checked model with its columns, graphs and groups resolved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler import build_graph, groups, kernels
from ckdsl.compiler.density.cache import derivation
from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compiler.graph import Graph
from ckdsl.compiler.part import Part
from ckdsl.language import laws
from ckdsl.language.columns import Columns, Schema, expand, require
from ckdsl.language.spec import PartSpec, Spec
from ckdsl.language.syntax import Node

# Finds the edges of an `estimated` graph, for the part with these columns.
Estimator = Callable[[PartSpec, Derivation, Sequence[str]], Array]


@dataclass(frozen=True, eq=False)
class Layout:
    """`blocked[i]` is the user's blocking of part `i`. `places` has the covariates' chr and pos, if known."""

    columns: Columns
    parts: tuple[Part, ...]
    units: groups.Units
    blocked: tuple[tuple[Array, ...] | None, ...]
    places: dict[str, list[Any]]

    def span(self, part: int) -> slice:
        """Where a part's columns stand among all the covariates."""
        start = sum(earlier.size for earlier in self.parts[:part])
        return slice(start, start + self.parts[part].size)


def lay_out(spec: Spec, columns: Columns, schema: Schema, estimator: Estimator | None = None) -> Layout:
    """Until data says otherwise, undeclared states are two, and each `given` column has two values."""
    units = groups.units(spec, columns, schema)
    parts, start = [], 0
    for declared, names in zip(spec.parts, columns.parts, strict=True):
        parts.append(_part(declared, names, units.of[start : start + len(names)], columns, schema, estimator))
        start += len(names)
    covariates = columns.covariates
    places: dict[str, list[Any]] = {
        attribute: [schema.attributes[attribute].get(name) for name in covariates]
        for attribute in ("chr", "pos")
        if attribute in schema.attributes
    }
    return Layout(columns, tuple(parts), units, _blocked(spec.plan.blocking, columns, schema), places)


def _part(
    declared: PartSpec,
    names: tuple[str, ...],
    units: Array,
    columns: Columns,
    schema: Schema,
    estimator: Estimator | None,
) -> Part:
    derived = derivation(declared.family, declared.mean is not None)
    if declared.family.graph_option and derived.coupling == "column":
        raise declared.law.error(
            f"No term of the family {declared.family.name} joins two columns, so its graph would mean "
            f"nothing. Move those terms to its line 'for j'."
        )
    if any(term.kind == "estimated" for term in laws.terms(declared.graph)):
        kernels.match(declared.family, derived, Graph(2, None))
    graph = build_graph.build(
        declared.graph, names, schema, partial(estimator, declared, derived, names) if estimator else None
    )
    kernel = kernels.match(declared.family, derived, graph)
    if kernel is not kernels.ROTATION:
        build_graph.check_size(declared.graph, graph.edge_count)
    _, first, own = np.unique(units, return_index=True, return_inverse=True)
    states = np.full(len(names), len(declared.states or ()) or declared.family.states or 2)
    ordered, given = (states < 3) | (declared.ordered is not False), len(columns.given)
    return Part(
        declared,
        derived,
        kernel,
        names,
        graph,
        np.argsort(np.argsort(first))[own],
        states,
        ordered,
        given,
        2**given,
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
    masks = [tuple(np.array([name in one for name in names]) for one in sets) for names in columns.parts]
    return tuple(mask if np.any(mask) or not any(sets) else None for mask in masks)

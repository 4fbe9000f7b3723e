"""A checked model with its columns, graphs and groups resolved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler import build_graph, groups
from ckdsl.compiler.part import Part
from ckdsl.language.columns import Columns, Schema, expand, require
from ckdsl.language.spec import PartSpec, Spec
from ckdsl.language.syntax import Node

# Finds the edges of an `estimated` graph, for the part with these columns.
Estimator = Callable[[PartSpec, Sequence[str]], Array]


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
        graph = build_graph.build(
            declared.graph, names, schema, partial(estimator, declared, names) if estimator else None
        )
        if declared.family != "gaussian":
            build_graph.check_size(declared.graph, graph.edge_count)
        _, first, own = np.unique(
            units.of[start : start + len(names)], return_index=True, return_inverse=True
        )
        states = np.full(len(names), len(declared.states or "01"))
        ordered = np.full(
            len(names), declared.family != "potts" if declared.ordered is None else declared.ordered
        )
        given = len(columns.given)
        parts.append(
            Part(
                declared,
                names,
                graph,
                np.argsort(np.argsort(first))[own],
                states,
                ordered | (states < 3),
                given,
                2**given,
            )
        )
        start += len(names)
    covariates = columns.covariates
    places: dict[str, list[Any]] = {
        attribute: [schema.attributes[attribute].get(name) for name in covariates]
        for attribute in ("chr", "pos")
        if attribute in schema.attributes
    }
    return Layout(columns, tuple(parts), units, _blocked(spec.plan.blocking, columns, schema), places)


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

"""A departure from the model, in the language's own terms, with a declaration to try instead."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ckdsl.arrays import Array
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.diagnostics.fit import Departure
from ckdsl.errors import listing
from ckdsl.language.syntax import spell

_EDGE_KINDS = ("near", "far", "spread")
_MOST_EDGES = 8
_MOST_WIDENING = 3


def advise(departures: Sequence[Departure], layout: Layout, adjusted: Sequence[str]) -> list[dict[str, Any]]:
    """One finding for each kind of fault. The three ways of seeing a missing edge make one."""
    names, findings = layout.columns.covariates, []
    edges = [one for one in departures if one.kind in _EDGE_KINDS]
    for one in departures:
        items = one.items
        if one.kind in _EDGE_KINDS:
            if one is not edges[0]:
                continue
            # Near pairs are judged one by one, and so are named more surely than a column's worst partner.
            best = sorted(edges, key=lambda d: (not d.singled_out, _EDGE_KINDS.index(d.kind)))
            one = best[0]
            items = np.sort(
                np.concatenate([d.items for d in best if d is one or (d.singled_out and d.kind == "far")]),
                axis=1,
            )
        items = np.array(list(dict.fromkeys(map(tuple, items.tolist()))))
        named = (
            [[names[j] for j in item] for item in items]
            if one.kind != "adjust"
            else [[names[j], adjusted[k]] for j, k in items]
        )
        shown = listing([" -- ".join(map(spell, item)) for item in named], _MOST_EDGES)
        shown = shown if one.singled_out else f"none stands out alone, but most of all {shown}"
        kind = "missing_edges" if one.kind in _EDGE_KINDS else one.kind
        message, suggestion = _wording(kind, shown, items, named, layout)
        p_value = edges[0].p_value if kind == "missing_edges" else one.p_value
        findings.append(
            {"kind": kind, "p_value": p_value, "columns": named, "message": message, "suggestion": suggestion}
        )
    return findings


def _wording(kind: str, shown: str, items: Array, named: list[list[str]], layout: Layout) -> tuple[str, str]:
    owner = np.repeat(np.arange(len(layout.parts)), [part.size for part in layout.parts])
    i = int(owner[items[0, 0]])
    part = layout.parts[i]
    if kind == "normal":
        return (
            f"Far from normal: {shown}.",
            "Transform these columns (a logarithm often helps), look for outliers, or give them a discrete "
            "family.",
        )
    if kind == "mean":
        stated = part.spec.mean is not None
        return f"The mean is not the declared one: {shown}.", (
            _declare(part, _graph_text(part), keep_mean=False)
            if stated
            else "Add a free linear term to the density."
        )
    if kind == "three_way":
        return f"Three columns interact, which a pairwise field rules out: {shown}.", _declare(
            part, _graph_text(part), "mrf"
        )
    if kind == "adjust":
        return (
            f"Covariates depend on a column that is only adjusted for: {shown}.",
            f"given {spell(named[0][1].partition(' = ')[0])}",
        )
    message = f"Dependent, but not joined by an edge: {shown}."
    if owner[items[0, 1]] != i:
        return (
            message,
            "These parts are not independent. Declare their columns in one 'covariates' statement.",
        )
    inside = items[(owner[items] == i).all(axis=1)]
    lag, times = Counter(np.diff(inside).ravel().tolist()).most_common(1)[0]
    band = part.graph.band
    if (
        band is not None
        and band < lag <= band + _MOST_WIDENING
        and (times > 2 or 2 * times >= part.size - lag)
    ):
        message += f" {times:,} of these are at lag {lag}."
        by = f", by = {spell(part.spec.graph.by.text)}" if part.spec.graph.by else ""
        if part.spec.family.graph_option == "order":
            return message, f"{part.spec.family.name}(order = {lag}{by}{_states(part)})"
        return message, _declare(part, f"banded({lag}{by})")
    added = ", ".join(
        " -- ".join(spell(layout.columns.covariates[j]) for j in pair) for pair in inside[:_MOST_EDGES]
    )
    return message, _declare(part, f"{_graph_text(part)} + edges({added})".removeprefix("empty + "))


def _graph_text(part: Part) -> str:
    graph = part.spec.graph
    if part.spec.family.graph_option == "order":
        return f"banded({graph.sizes[0]}" + (f", by = {spell(graph.by.text)})" if graph.by else ")")
    return graph.kind if graph.span == part.spec.law.span else " ".join(graph.span.text.split())


def _states(part: Part) -> str:
    return f", states = [{', '.join(map(spell, part.spec.states))}]" if part.spec.states else ""


def _declare(part: Part, graph: str, name: str | None = None, *, keep_mean: bool = True) -> str:
    """The part's own family on another graph if it takes one, and otherwise the built-in one that is
    nearest."""
    family, mean = part.spec.family, part.spec.mean if keep_mean else None
    stated = "" if mean is None else f", mean = {mean[0]:g}" if len(mean) == 1 else f", mean = {list(mean)}"
    if name is None and family.graph_option in ("graph", "precision"):
        return f"{family.name}({family.graph_option} = {graph}{stated}{_states(part)})"
    if part.rotates or (not family.discrete and part.states.max() > 20 and part.ordered.all()):
        return f"gaussian(precision = {graph})"
    return f"{name or 'mrf'}(graph = {graph}{_states(part)})"

"""A departure from the model, in the language's own terms, with a declaration to try instead."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Array
from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import listing
from ckdsl.language.syntax import spell

_EDGE_KINDS = ("near", "far", "spread")
ROW_KINDS = ("clustered", "serial", "serial_order", "visits", "repeated_id", "structure", "relatives")
_MOST_EDGES = 8  # More would not be read, or pasted into a model.
_MOST_WIDENING = 3  # A band that is short by more lags than this is the wrong kind of graph.
_MOST_STATES = 20  # Ordered numbers of more values are better modelled as measurements.
_ANY = "'~ any' assumes nothing of the covariates."
_DECLARED = "A declared model of the covariates assumes nothing of the response."
# What was seen and what to do, with {items} as the columns at fault and {partner} as the first of what they
# met.
_WORDING = {
    "normal": (
        "Far from normal: {items}",
        f"Declare lognormal if all are positive, or transform them (a logarithm often helps). {_ANY}",
    ),
    "curved": (
        "One column follows the square of another, which no Gaussian allows: {items}",
        f"Transform them. {_ANY}",
    ),
    "parts": (
        "Columns of different parts are dependent: {items}",
        "Declare their columns in one 'covariates' statement.",
    ),
    "adjust": ("Covariates depend on a column that is only adjusted for: {items}", "given {partner}"),
    "given_curve": (
        "A given column has a curved effect on the covariates: {items}",
        "given smooth({partner})",
    ),
    "given_variance": (
        "The covariates' spread changes with a given column: {items}",
        f"Analyse its levels apart, or rescale within them. {_ANY}",
    ),
    "labels": (
        "The rows that have a response differ from those that do not: {items}",
        "Leave out the rows without a response.",
    ),
    "sum": (
        "These columns have a constant sum, so each is fixed by the others: {items}",
        "Leave one of them out and declare a model that joins the rest, or test their ratios to one of them.",
    ),
    "confounder_bend": (
        "The residuals still follow a column that is allowed for: {partner}",
        "Write smooth({partner}) if its effect is a line so far. Otherwise cut it into bands, written as "
        "text, and allow for those too.",
    ),
    "repeated_id": (
        "The id {partner} repeats, so the rows are not independent",
        "rows clustered({partner})",
    ),
    "clustered": (
        "The rows are not independent: those that share their {partner} are alike",
        "rows clustered({partner})",
    ),
    "serial": (
        "The rows are not independent: those that are near in {partner} are alike",
        "rows series({partner}), with '~ any' and method = tests",
    ),
    "serial_order": (
        "The rows are not independent: each is like the next",
        "rows series, with '~ any' and method = tests, or rows clustered(COLUMN) if they come in groups",
    ),
    "visits": (
        "The rows of one {partner} are dependent beyond its own mean, as visits in a series are",
        "{remedy}",
    ),
    "leak": (
        "A covariate is the response on another scale: {items}",
        "Leave it out with 'except'.",
    ),
    "step": (
        "The residuals show a step, which no smooth curve can follow: {items}",
        f"Cut these columns into bands at the step, and test each in one group with its bands. {_DECLARED}",
    ),
    "structure": (
        "The rows show population structure: distant columns agree on which rows are alike",
        "given components({partner})",
    ),
    "relatives": (
        "Some rows are close relatives or duplicates, and so not independent",
        "Write 'rows related', or keep one of each pair (plink2 --king-cutoff 0.177 does).",
    ),
    "noise": (
        "The response's residuals are far from normal",
        f"Transform the response (a logarithm often helps). {_DECLARED}",
    ),
    "variance": (
        "The residuals' spread changes with: {items}",
        f"Transform the response (a logarithm often helps). {_DECLARED}",
    ),
    "interaction": (
        "The residuals show interactions: {items}",
        f"Transform the response, or add the products as columns. {_DECLARED}",
    ),
    "bend": (
        "The residuals show a curve that the features lack: {items}",
        "Use effects = smooth, with rows enough for it, or transform these columns.",
    ),
}


def advise(departures: Sequence[Departure], layout: Layout) -> list[dict[str, Any]]:
    """One finding for each kind of departure. The three ways of seeing a missing edge make one."""
    names = [*layout.columns.covariates, "the whole fit"]
    findings: dict[str, dict[str, Any]] = {}
    for departure in sorted(departures, key=lambda departure: departure.kind not in ROW_KINDS):
        if departure.kind in _EDGE_KINDS:
            departure = _merged([other for other in departures if other.kind in _EDGE_KINDS])
        items = np.array(list(dict.fromkeys(map(tuple, departure.items.tolist()))))
        named = (
            [[names[j], departure.partners[k]] for j, k in items]
            if departure.partners
            else [[names[j] for j in item] for item in items]
        )
        joined = (
            " -- ".join(map(_plain, item[:1] if departure.kind == "labels" else item)) for item in named
        )
        shown = listing(list(dict.fromkeys(joined)), _MOST_EDGES)
        shown = shown if departure.singled_out else f"none stands out alone, but most of all {shown}"
        if departure.kind in _WORDING:
            partner = spell(named[0][-1].partition(" = ")[0].partition(", bend ")[0])
            seen, suggestion = (
                text.format(items=shown, partner=partner, remedy=departure.remedy)
                for text in _WORDING[departure.kind]
            )
        else:
            seen, suggestion = _redeclared(departure.kind, shown, items, layout)
        columns = [] if departure.kind in ROW_KINDS else named
        if departure.kind in ("repeated_id", "clustered", "serial", "visits", "confounder_bend"):
            columns = [pair[-1:] for pair in named]
        finding = {"kind": departure.kind, "p_value": departure.p_value, "columns": columns}
        finding |= {"size": departure.size, "message": f"{seen} ({departure.size})."}
        findings.setdefault(departure.kind, finding | {"suggestion": suggestion})
    return list(findings.values())


def caveat(finding: Mapping[str, Any]) -> str:
    """A finding of `advise` as the sentences that stand beside a guarantee."""
    suggestion = finding["suggestion"]
    advice = f"Try: {suggestion}" if suggestion[0].islower() else suggestion
    return f"The data contradict the model. {finding['message']} {advice}"


def _plain(name: str) -> str:
    return name if name == "the whole fit" else spell(name)


def _merged(edges: Sequence[Departure]) -> Departure:
    """The departures that show a missing edge, as one.

    Near pairs are tested one by one, and so are named more surely than a column's worst partner.
    """
    best, *others = sorted(
        edges, key=lambda departure: (not departure.singled_out, _EDGE_KINDS.index(departure.kind))
    )
    far = [departure.items for departure in others if departure.singled_out and departure.kind == "far"]
    items = np.sort(np.concatenate([best.items, *far]), axis=1)
    return replace(best, kind="missing_edges", p_value=min(edge.p_value for edge in edges), items=items)


def _redeclared(kind: str, shown: str, items: Array, layout: Layout) -> tuple[str, str]:
    """What was seen, and the declaration that would allow for it."""
    owner = np.repeat(np.arange(len(layout.parts)), [part.size for part in layout.parts])
    i = int(owner[items[0, 0]])
    part = layout.parts[i]
    if kind == "mean":
        free = _declare(part, _graph_text(part), keep_mean=False)
        remedy = free if part.spec.mean else "Add a free linear term to the density."
        return f"The mean is not the declared one: {shown}", remedy
    if kind == "three_way":
        field = _declare(part, _graph_text(part), "mrf")
        return f"Three columns interact, which a pairwise field rules out: {shown}", field
    message = f"Dependent, but not joined by an edge: {shown}"
    if owner[items[0, 1]] != i:
        return message, _WORDING["parts"][1]
    if part.estimated:
        wider = "Test wider groups" if layout.units.grouped else "Test groups"
        return message, f"{wider}, and see with 'ckdsl calibrate' whether this matters."
    inside = items[(owner[items] == i).all(axis=1)]
    lag, times = Counter(np.diff(inside).ravel().tolist()).most_common(1)[0]
    band, chain = part.graph.band, part.spec.family.graph_option == "order"
    by = f", by = {spell(part.spec.graph.by.text)}" if part.spec.graph.by else ""
    like_linkage = "pos" in layout.places or lag > (band or 0) + _MOST_WIDENING
    if chain and not part.rotates and like_linkage and len(inside) > 2:
        # Linkage is no chain of low order, so a higher one would be rejected in its turn.
        return message, f"{part.spec.family.name}(order = estimated{by}{_states(part)})"
    recurs = times > 2 or 2 * times >= part.size - lag
    if band is not None and band < lag <= band + _MOST_WIDENING and recurs:
        wider = (
            f"{part.spec.family.name}(order = {lag}{by}{_states(part)})"
            if chain
            else _declare(part, f"banded({lag}{by})")
        )
        return f"{message}; {times:,} of these are at lag {lag}", wider
    if len(inside) > 2 * _MOST_EDGES and part.rotates:
        return message, f"Declare more edges, or precision = estimated. {_ANY}"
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
    if part.spec.dosages:
        return ", dosages = true"
    return f", states = [{', '.join(map(spell, part.spec.states))}]" if part.spec.states else ""


def _declare(part: Part, graph: str, name: str | None = None, *, keep_mean: bool = True) -> str:
    """A declaration of the part on another graph.

    It has the part's own family if that takes a graph, and otherwise the built-in one that is nearest.
    """
    family = part.spec.family
    mean = part.spec.mean if keep_mean else None
    stated = "" if mean is None else f", mean = {mean[0]:g}" if len(mean) == 1 else f", mean = {list(mean)}"
    if name is None and family.graph_option in ("graph", "precision"):
        return f"{family.name}({family.graph_option} = {graph}{stated}{_states(part)})"
    if part.rotates or (not family.discrete and part.states.max() > _MOST_STATES and part.ordered.all()):
        return f"gaussian(precision = {graph})"
    return f"{name or 'mrf'}(graph = {graph}{_states(part)})"

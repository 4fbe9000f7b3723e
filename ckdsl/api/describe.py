"""A compiled program as plain data: what `to_dict` returns, and all that the reports are made from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ckdsl.api.findings import PartFindings
from ckdsl.compiler.driver import Choice
from ckdsl.compiler.folds import apportion
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.statistic import PartStatistic

FORMAT = 1
_DRAWN_COLUMNS, _DRAWN_EDGES = 400, 4_000

_TABLE = r"\sum_{i \in F} \mathbf{1}\{x_{iV} = a\}\, \mathbf{1}\{x_{i,\partial V} = b\}"
_BLOCKED = r"x_{FB} \quad \text{and} \quad "
_CONDITIONS = {
    "gaussian": (
        "in each fold F, the blocked columns x[F,B] themselves, and for each block V the sums above over F, "
        "for all j in V and k in V or its boundary",
        _BLOCKED
        + r"\sum_{i \in F} x_{ij},\ \sum_{i \in F} x_{ij}\, x_{ik} \quad (j \in V,\ k \in V \cup \partial V)",
    ),
    "blocking": (
        "in each fold F, the blocked columns x[F,B] themselves, and for each free column or group V its full "
        "table with its neighbours, Σ_i 1{x[i,V] = a} 1{x[i,∂V] = b}",
        _BLOCKED + _TABLE,
    ),
    "expanding": (
        "in each fold F and round, the columns then blocked, and for each free column or group its full "
        "table with its neighbours in the expanded graph, earlier knockoffs included",
        _BLOCKED + _TABLE + r"\, \mathbf{1}\{\tilde{x}_{i,\partial V} = c\}",
    ),
    "refined": (
        "in each fold F, the blocked columns x[F,B] themselves, and the pair counts above over F",
        _BLOCKED + r"\sum_{i \in F} \mathbf{1}\{x_{ij} = a\}\, \mathbf{1}\{x_{ik} = b\}",
    ),
    "scip": (
        "the pair counts above, separately in each small fold F",
        r"\sum_{i \in F} \mathbf{1}\{x_{ij} = a\}\, \mathbf{1}\{x_{ik} = b\}",
    ),
    "cliques": (
        "the sums above, for all pairs j, k within a block",
        r"\sum_{i=1}^{n} x_{ij},\ \sum_{i=1}^{n} x_{ij}\, x_{ik} \quad (j, k \in V)",
    ),
    "groups": ("each group's rows, as a set without their order", r"\sum_{i=1}^{n} \mathbf{1}\{x_{iV} = a\}"),
    "minimal": ("the minimal statistic, and nothing more", r"T(X)"),
}


def number(value: int | None) -> int | str | None:
    """A count for JSON. One that no reader could parse becomes a power of ten, as text."""
    return f"1e{int(value.bit_length() * np.log10(2))}" if value and value > 10**300 else value


def statistic_forms(statistics: Sequence[PartStatistic]) -> tuple[str, str]:
    text = "\n".join(one.line(term) for one in statistics for term in one.terms)
    latex = r" \\ ".join(one.latex(term) for one in statistics for term in one.terms)
    return text, rf"\begin{{gathered}} {latex} \end{{gathered}}"


def describe_statistic(statistic: PartStatistic) -> dict[str, Any]:
    text, latex = statistic_forms([statistic])
    terms = [
        {
            "text": statistic.line(term),
            "latex": statistic.latex(term),
            "size": number(statistic.term_size(term)),
        }
        for term in statistic.terms
    ]
    return {"text": text, "latex": latex, "size": number(statistic.size), "terms": terms}


def describe_part(
    part: Part, statistic: PartStatistic, choice: Choice, plan: Plan, found: PartFindings
) -> dict[str, Any]:
    graph, names = part.graph, np.array(part.names, object)
    conditions = _CONDITIONS[_conditioning(part, plan)]
    drawn = part.size <= _DRAWN_COLUMNS and graph.edge_count <= _DRAWN_EDGES
    return {
        "family": part.family,
        "declaration": " ".join(part.spec.law.span.text.split()),
        "columns": list(part.names),
        "graph": {
            "edges": graph.edge_count,
            "complete": graph.complete,
            "estimated": part.estimated,
            "band": graph.band,
            "lattice": list(part.spec.graph.sizes) if part.spec.graph.kind == "lattice" else None,
            "edge_list": graph.edges.tolist() if drawn else None,
        },
        "states": None
        if part.gaussian or part.family == "independent"
        else {
            "declared": part.spec.states and list(part.spec.states),
            "fewest": int(part.states.min()),
            "most": int(part.states.max()),
            "ordered": bool(part.ordered.all()),
            "strata": part.strata,
        },
        "free_parameters": number(statistic.free_parameters),
        "statistic": describe_statistic(statistic),
        "conditions_on": {"text": conditions[0], "latex": conditions[1]},
        "algorithm": plan.algorithm,
        "reason": choice.reason,
        "rules": [vars(verdict) for verdict in choice.verdicts],
        "method": plan.method,
        "candidates": [{"plan": name, "quality": round(score, 4)} for name, score in choice.candidates],
        **{key: getattr(plan, key) for key in ("coupling", "s", "solver", "steps", "fold_rows")},
        "s_halved": [] if plan.damping is None else list(names[plan.damping < 1]),
        "rounds": len(plan.shares),
        "folds": _folds(plan, names, found),
        "missing_cells": found.missing_cells,
        "constant": list(names[found.constant]),
        "duplicates": [list(names[same]) for same in found.duplicates],
    }


def _conditioning(part: Part, plan: Plan) -> str:
    if plan.algorithm == "permutation":
        return "groups" if part.grouped else "minimal"
    if not part.gaussian:
        return plan.algorithm
    if len(plan.folds) > 1 or len(plan.untestable):
        return "gaussian"
    sizes = plan.folds[0].members.sizes
    return "minimal" if int((sizes * (sizes - 1)).sum()) == 2 * part.graph.edge_count else "cliques"


def _folds(plan: Plan, names: Any, found: PartFindings) -> list[dict[str, Any]]:
    folds = []
    for f, fold in enumerate(plan.folds):
        shares = found.usable[f] if found.usable else np.ones(0)
        folds.append(
            {
                "rows": fold.rows,
                "blocked": list(names[~fold.free(plan.size)]),
                "blocks": len(fold.members),
                "largest_block": int(fold.members.sizes.max(initial=0)),
                "largest_boundary": int(fold.boundary.sizes.max(initial=0)),
                "incomplete_blocks": [
                    {
                        "first": names[fold.members[b][0]],
                        "columns": len(fold.members[b]),
                        "share_of_rows": round(float(shares[b]), 4),
                    }
                    for b in np.flatnonzero(shares < 1).tolist()
                ],
            }
        )
    if plan.fold_rows:
        small = -(-plan.rows // plan.fold_rows)
        return [
            folds[0] | {"rows": int(rows)} for rows in apportion(plan.rows, np.ones(small), np.zeros(small))
        ]
    return folds

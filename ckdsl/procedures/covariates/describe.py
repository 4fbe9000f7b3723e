"""A declared part and its plan as plain data."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ckdsl.compiler.driver import Choice
from ckdsl.compiler.folds import apportion
from ckdsl.compiler.kernels import FLANKS, KERNELS
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.statistic import PartStatistic, number, rotation_keeps
from ckdsl.diagnostics.findings import PartFindings
from ckdsl.procedures.planned import DRAWN_COLUMNS, DRAWN_EDGES, no_knockoffs, plan_settings

_TABLE = r"\sum_{i \in F} \mathbf{1}\{x_{iV} = a\}\, \mathbf{1}\{x_{i,\partial V} = b\}"
_BLOCKED = r"x_{FB} \quad \text{and} \quad "
_OTHERS = r"x_{-V} \quad \text{and} \quad "
_CONDITIONS = {
    "rotation": (
        "in each fold F, the blocked columns x[F,B] themselves, and for each block V what the kernel keeps "
        "over F, for all j in V and k in V or its boundary",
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
        "in each fold F, the blocked columns x[F,B] themselves, and the tables of neighbouring pairs over F",
        _BLOCKED + r"\sum_{i \in F} \mathbf{1}\{x_{ij} = a\}\, \mathbf{1}\{x_{ik} = b\}",
    ),
    "scip": (
        "the tables of consecutive pairs, separately in each small fold F",
        r"\sum_{i \in F} \mathbf{1}\{x_{ij} = a\}\, \mathbf{1}\{x_{ik} = b\}",
    ),
    "cliques": (
        "all that the kernel keeps, for all pairs j, k within a block",
        r"\sum_{i=1}^{n} x_{ij},\ \sum_{i=1}^{n} x_{ij}\, x_{ik} \quad (j, k \in V)",
    ),
    "groups": (
        "the rows of each column or group, as a set without their order",
        r"\sum_{i=1}^{n} \mathbf{1}\{x_{iV} = a\}",
    ),
    "flanks": (
        "in each fold F, the blocked columns x[F,B] themselves, and for each free column or group V its "
        "table "
        "with the clusters c of its flanks, Σ_i 1{x[i,V] = a} 1{c[i] = b}",
        _BLOCKED + r"\sum_{i \in F} \mathbf{1}\{x_{iV} = a\}\, \mathbf{1}\{c_i = b\}",
    ),
    "rotation tests": (
        "all other columns themselves, and what the kernel keeps of the tested column or group V with its "
        "boundary",
        _OTHERS + r"\sum_{i=1}^{n} x_{ij},\ \sum_{i=1}^{n} x_{ij}\, x_{ik} "
        r"\quad (j \in V,\ k \in V \cup \partial V)",
    ),
    "permutation tests": (
        "all other columns themselves, and the table of the tested column or group V with its strata c",
        _OTHERS + r"\sum_{i=1}^{n} \mathbf{1}\{x_{iV} = a\}\, \mathbf{1}\{c_i = b\}",
    ),
    "minimal": ("the minimal statistic, and nothing more", r"T(X)"),
}


def _density(part: Part, kernel: str) -> dict[str, Any]:
    """The chain from the density to the kernel."""
    family, derived = part.spec.family, part.derived
    t = derived.transform.text.replace("i,", "") if derived.transform and part.rotates else None
    return {
        "title": family.title,
        "support": family.support,
        "lines": list(family.lines),
        "base_measure": derived.base_text,
        "transform": t if part.transformed else None,
        "kernel": kernel,
        "keeps": KERNELS[kernel].summary.format(t=t),
    }


def knockoff_part(part: Part, choice: Choice, plan: Plan, findings: PartFindings) -> dict[str, Any]:
    """The part's model, its statistic, and its plan with the reasons for it."""
    names = np.array(part.names, object)
    return _model(part, plan.rows, plan.kernel, _conditioning(part, plan)) | {
        **plan_settings(plan),
        "reason": choice.reason,
        "rules": [vars(verdict) for verdict in choice.verdicts],
        "candidates": [{"plan": name, "quality": round(score, 4)} for name, score in choice.candidates],
        "s_halved": [] if plan.damping is None else list(names[plan.damping < 1]),
        "folds": _folds(plan, names, findings),
        "missing_cells": findings.missing_cells,
        "constant": list(names[findings.constant]),
        "duplicates": [list(names[same]) for same in findings.duplicates],
    }


def tested_part(part: Part, rows: int) -> dict[str, Any]:
    """The part's model and its statistic, where each of its units is tested and no knockoffs are drawn."""
    if part.rotates:
        conditioning, how = "rotation tests", "the law of its rotations has a closed form"
    else:
        conditioning, how = "permutation tests", "its values are permuted within strata"
    reason = f"each unit is tested against what a lasso on the others leaves of the response, and {how}"
    return _model(part, rows, FLANKS.name if part.flanked else part.kernel.name, conditioning) | no_knockoffs(
        reason
    )


def _model(part: Part, rows: int, kernel: str, conditioning: str) -> dict[str, Any]:
    graph, statistic, conditions = part.graph, PartStatistic(part, rows), _CONDITIONS[conditioning]
    drawn = part.size <= DRAWN_COLUMNS and graph.edge_count <= DRAWN_EDGES
    return {
        "family": part.spec.family.name,
        "density": _density(part, kernel),
        "declaration": " ".join(part.spec.law.span.text.split()),
        "columns": list(part.names),
        "graph": {
            "edges": graph.edge_count,
            "complete": graph.complete,
            "estimated": part.estimated,
            "flanked": part.flanked,
            **({"twins": part.spec.twins} if part.spec.twins else {}),
            "band": graph.band,
            "lattice": list(part.spec.graph.sizes) if part.spec.graph.kind == "lattice" else None,
            "edge_list": graph.edges.tolist() if drawn else None,
        },
        "states": None
        if part.spec.family.support != "states"
        else {
            "declared": None if part.spec.dosages else part.spec.states and list(part.spec.states),
            "fewest": int(part.states.min()),
            "most": int(part.states.max()),
            "ordered": bool(part.ordered.all()),
            "strata": part.strata,
            **({"dosages": True} if part.spec.dosages else {}),
        },
        "free_parameters": number(statistic.free_parameters),
        "statistic": statistic.to_dict(),
        "conditions_on": {
            "text": conditions[0],
            "latex": re.sub(r"x_{i[jk]}", r"t(\g<0>)", conditions[1]) if part.transformed else conditions[1],
        },
    }


def _conditioning(part: Part, plan: Plan) -> str:
    if part.flanked:
        return "flanks"
    if plan.algorithm == "permutation":
        tables = (
            all(term.expression is None for term in part.derived.statistic) or part.spec.family.states == 2
        )
        return "groups" if part.grouped or not tables else "minimal"
    if not part.rotates:
        return plan.algorithm
    if len(plan.folds) > 1 or len(plan.untestable):
        return "rotation"
    sizes = plan.folds[0].members.sizes
    whole = int((sizes * (sizes - 1)).sum()) == 2 * part.graph.edge_count
    kept = PartStatistic(part, plan.rows, rotation_keeps(part) if part.derived.transform else None)
    return "minimal" if whole and kept.size == PartStatistic(part, plan.rows).size else "cliques"


def _folds(plan: Plan, names: Any, findings: PartFindings) -> list[dict[str, Any]]:
    folds = []
    for f, fold in enumerate(plan.folds):
        shares = findings.usable[f] if findings.usable else np.ones(0)
        folds.append(
            {
                "rows": fold.rows,
                "blocked": list(names[np.flatnonzero(~fold.free(plan.size))]),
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

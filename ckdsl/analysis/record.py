"""The facts of a run that run.json keeps beside the plan and the table."""

from __future__ import annotations

import math
import platform
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from ckdsl import __version__
from ckdsl.data import checksum
from ckdsl.language import laws, values
from ckdsl.language.columns import statements
from ckdsl.language.spec import SelectOptions, Spec
from ckdsl.language.syntax import Call, leaves

if TYPE_CHECKING:
    from ckdsl.analysis.planning import Planned
    from ckdsl.analysis.settings import Settings
    from ckdsl.inference.selection import Selection
    from ckdsl.study.study import Study

FORMAT = 1


@cache
def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "sympy", "networkx", "cvxpy")
    return {"ckdsl": __version__, "python": platform.python_version()} | {
        n: metadata.version(n) for n in libraries
    }


def model_files(spec: Spec) -> list[str]:
    """The tables and graph files that the model reads, as it spells them."""
    calls = [leaf for _, node in statements(spec) for leaf in leaves(node) if isinstance(leaf, Call)]
    tables = [values.text_argument(call).text for call in calls if call.name.text == "table"]
    graphs = [graph.file.text for part in spec.parts for graph in laws.terms(part.graph) if graph.file]
    return list(dict.fromkeys(tables + graphs))


def checksums(study: Study) -> dict[str, Any]:
    return {"data": study.dataset.checksums(), "y_sha256": study.outcome.checksum()}


def run_record(
    planned: Planned,
    study: Study,
    settings: Settings,
    response: dict[str, Any],
    selection: Selection,
    promise: dict[str, Any],
    warnings: list[str],
    sums: dict[str, Any],
) -> dict[str, Any]:
    source, options, layout = study.spec.source, settings.select, study.layout
    named = isinstance(options.statistic, str)
    from_python = {
        role: any(s["role"] == role and not s["path"] for s in sums["data"]) for role in ("data", "unlabeled")
    } | {
        "y": study.outcome.passed,
        "statistic": not named,
        "graphs": any(
            graph.kind == "python" for part in study.spec.parts for graph in laws.terms(part.graph)
        ),
    }
    guarantee = dict(promise)
    modified = options.offset == 0 and options.draws == 1
    guarantee["statement"] = _statement(options, modified, guarantee["exact"])
    if modified:
        caveat = "With offset = 0, control of the false discovery rate itself is only approximate."
        guarantee |= {"exact": False, "caveats": [*guarantee["caveats"], caveat]}
    members: dict[str, list[str]] = {}
    for name, unit in (
        zip(layout.columns.covariates, layout.units.of, strict=True) if layout.units.grouped else ()
    ):
        members.setdefault(layout.units.names[unit], []).append(name)
    return {
        "format": FORMAT,
        "selected": [
            name
            for name, chosen in zip(layout.units.names, selection.columns["selected"], strict=True)
            if chosen
        ],
        "threshold": None if math.isinf(selection.threshold) else selection.threshold,
        "why_empty": selection.why_empty,
        "fdr": options.fdr,
        "offset": options.offset,
        "draws": options.draws,
        "copies": options.copies,
        "kfwer": options.kfwer,
        "statistic": options.statistic
        if named
        else getattr(options.statistic, "__name__", repr(options.statistic)),
        "from_python": [name for name, passed in from_python.items() if passed],
        "seed": settings.seed,
        "rows": study.rows,
        "labeled_rows": int(study.outcome.labeled.sum()),
        "response": response,
        "guarantee": guarantee,
        "notes": list(planned.notes),
        "warnings": list(dict.fromkeys(study.warnings + planned.warnings + warnings)),
        "allowed_for": [*layout.columns.conditions, *layout.columns.adjust],
        "left_out": study.left_out,
        "groups": members or None,
        "model": {
            "text": source.text,
            "label": source.label,
            "folder": str(source.folder),
            "files": {name: checksum(source.folder / name) for name in model_files(study.spec)},
        },
        **sums,
        "versions": dict(versions()),
    }


def _statement(options: SelectOptions, modified: bool, exact: bool) -> str:
    fdr, kfwer = options.fdr, options.kfwer
    bound = f"{'at most' if exact else 'approximately at most'} {100 * fdr:g}%"
    if kfwer:
        return f"The chance of {kfwer} or more false selections is {bound}."
    if modified:
        added = 1 / fdr / options.copies
        return f"The expected value of false selections / (selections + {added:.3g}) is {bound}."
    return f"The expected share of false selections (the false discovery rate) is {bound}."

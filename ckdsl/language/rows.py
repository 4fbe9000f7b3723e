"""Checking `rows` statements, which say how the rows arose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ckdsl.language import values
from ckdsl.language.spec import RowFilter, RowsSpec
from ckdsl.language.syntax import Argument, Node, RowsWhere, Statement, Word

_KINDS = ("clustered", "matched", "series", "weighted", "related")


def check_rows(statements: Sequence[Statement]) -> RowsSpec:
    """Gather them. There may be one of dependence, one of matched sets, one of weights, and any filters."""
    rows = RowsSpec()
    for statement in statements:
        node = statement.subject or statement
        if isinstance(statement, RowsWhere):
            cells = values.cells(node, "values of the column, such as [case, control],")
            kept = RowFilter(values.one_column(statement.column), statement.equal, cells, statement.span)
            rows = replace(rows, where=(*rows.where, kept))
            continue
        name, arguments = values.head(
            node, "clustered(...), matched(...), series(...), weighted(...), related or where"
        )
        kind = values.choice(name, _KINDS, "kind of rows")
        if kind == "weighted":
            if rows.weight:
                raise node.error("The rows have weights already. Keep one.")
            bound = values.bind(name, arguments, ["weight"], positional=1, required=1)
            rows = replace(rows, weight=values.one_column(bound["weight"]))
        elif kind == "matched":
            if rows.matched:
                raise node.error(f"Line {rows.matched.span.line} already names the matched sets. Keep one.")
            if len(arguments) != 1:
                raise node.error("Name the one column whose label the rows of a set share: matched(pair).")
            bound = values.bind(name, arguments, ["set"], positional=1)
            rows = replace(rows, matched=values.one_column(bound["set"]))
        elif rows.dependence:
            raise node.error(
                f"Line {rows.dependence.span.line} already says how the rows are dependent. For "
                "several labels, write clustered(a, b), and for a series within each label, series(time, "
                "by = label)."
            )
        elif kind == "related":
            values.bind(name, arguments, [])
            rows = replace(rows, dependence=node, related=True)
        elif kind == "series":
            bound = values.bind(name, arguments, ["time", "by"], positional=2)
            time, by = (values.one_column(bound[key]) if key in bound else None for key in ("time", "by"))
            rows = replace(rows, dependence=node, serial=True, time=time, clusters=(by,) if by else ())
        else:
            rows = _clustered(rows, node, name, arguments)
    return rows


def _clustered(rows: RowsSpec, node: Node, name: Word, arguments: Sequence[Argument]) -> RowsSpec:
    labels = tuple(values.one_column(argument.value) for argument in arguments if not argument.key)
    if not labels:
        raise node.error("Name the columns whose labels the dependent rows share: clustered(school).")
    bound = values.bind(name, [argument for argument in arguments if argument.key], ["within"])
    within = values.one_column(bound["within"]) if bound else None
    if within and len(labels) > 1:
        raise labels[1].error(
            "Within strata, name only the clusters that were drawn first, as they hold the later ones: "
            "clustered(psu, within = stratum)."
        )
    return replace(rows, dependence=node, clusters=labels, within=within)

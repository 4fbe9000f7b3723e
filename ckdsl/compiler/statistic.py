"""One part's sufficient statistic: the derived terms on its graph, with what the `given` columns add."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ckdsl.compiler import cliques
from ckdsl.compiler.density.derivation import Expression, Tree
from ckdsl.compiler.part import Part
from ckdsl.compute.arrays import Ragged

_DOMAINS = {
    "column": ("column", "j"),
    "isolated": ("isolated column", "j"),
    "edge": ("edge", "(j, k)"),
    "pair": ("pair", "j < k"),
    "clique": ("maximal clique", "C"),
}
_BY = {"regressor": ("z[i,g]", "z_{ig}", "g"), "stratum": ("1{z[i] = s}", r"\mathbf{1}\{z_{i} = s\}", "s")}


@dataclass(frozen=True)
class Sum:
    """A sum over the rows for each set of columns in `domain`, or over those sets too if it is `pooled`.

    With no `expression` it is the sets' tables of counts, or if `sorted` their order statistics. `by` is the
    regressor or the stratum of the `given` columns that it is taken with.
    """

    domain: str
    expression: Expression | None
    by: str | None = None
    pooled: bool = False
    sorted: bool = False


def rotation_keeps(part: Part) -> list[Sum]:
    """All that a rotation keeps, as functions of the transformed cells."""
    t = part.derived.transform
    assert t is not None

    def cell(index: str) -> Expression:
        text, latex = t.text.replace("i,j", f"i,{index}"), t.latex.replace("{ij}", f"{{i{index}}}")
        if part.mean is not None:
            tree: Tree = ["subtract", f"x{index}", f"m{index}"]
            return Expression(f"({text} - μ[{index}])", rf"({latex} - \mu_{{{index}}})", tree)
        if t.tree[0] == "sum":
            text, latex = f"({text})", f"({latex})"
        return Expression(text, latex, f"x{index}")

    u, v = cell("j"), cell("k")
    square = Expression(f"{u.text}²", f"{u.latex}^2", ["product", ["power", u.tree, 2]])
    product = Expression(f"{u.text} {v.text}", rf"{u.latex}\, {v.latex}", ["product", u.tree, v.tree])
    sums = [Sum("column", u)] if part.mean is None else []
    sums.append(Sum("column", square))
    if part.given > 0:
        sums.append(Sum("column", u, "regressor"))
    sums.append(Sum("edge", product))
    return sums


class PartStatistic:
    """The sufficient statistic of one part, as `terms` that can be counted and written out."""

    def __init__(self, part: Part, rows: int, sums: list[Sum] | None = None) -> None:
        """Take the terms from the part's density, or with `sums`, those in their place."""
        self.part, self._rows = part, rows
        terms = sums or sorted(self._derived(), key=lambda term: term.domain != "column")
        self.terms = tuple(term for term in terms if self.count(term.domain))

    def _derived(self) -> Iterator[Sum]:
        part = self.part
        by = "stratum" if not part.rotates and part.strata > 1 else None
        of_states = part.spec.family.support == "states"
        # The cliques of a first-order chain are its edges, and any column that is a run by itself.
        chain = part.spec.family.graph_option == "order" and part.spec.graph.sizes == (1,)
        for term in part.derived.statistic:
            for domain in ("edge", "isolated") if term.domain == "clique" and chain else (term.domain,):
                sorts = term.expression is None and domain == "column" and not of_states
                yield Sum(domain, term.expression, by=by, pooled=term.pooled, sorted=sorts)
        if part.rotates and part.given and part.derived.transform:
            (kept,) = (kept_sum.expression for kept_sum in rotation_keeps(part) if kept_sum.by)
            assert kept is not None
            tree = part.derived.transform.tree
            yield Sum("column", Expression(kept.text, kept.latex, ["subtract", tree, "mj"]), "regressor")

    @cached_property
    def _cliques(self) -> Ragged:
        return cliques.maximal(self.part)

    def index_sets(self, domain: str) -> Ragged:
        """The columns of each index set."""
        graph = self.part.graph
        if domain == "clique":
            return self._cliques
        if domain == "edge":
            return Ragged(2 * np.arange(graph.edge_count + 1), graph.edges.ravel())
        columns = np.arange(graph.size) if domain == "column" else np.flatnonzero(graph.neighbours.sizes == 0)
        return Ragged(np.arange(len(columns) + 1), columns)

    def count(self, domain: str) -> int:
        """The number of index sets in the `domain`."""
        return self.part.graph.edge_count if domain == "edge" else len(self.index_sets(domain))

    def term_size(self, term: Sum) -> int:
        """How many numbers the term stands for."""
        part = self.part
        if term.sorted:
            return self._rows * part.size
        copies = {None: 1, "regressor": part.given, "stratum": part.strata}[term.by]
        if term.expression is not None:
            return copies * (1 if term.pooled else self.count(term.domain))
        sets = self.index_sets(term.domain)
        # As Python's integers, since a large clique has more cells than 64 bits count.
        return copies * sum(np.multiply.reduceat(part.states[sets.items].astype(object), sets.starts[:-1]))

    @property
    def size(self) -> int:
        """How many numbers the whole statistic stands for."""
        return sum(map(self.term_size, self.terms))

    @property
    def free_parameters(self) -> int | None:
        """The statistic's dimension, or the number of parameters written if that is less.

        None if it is infinite.
        """
        part, domains = self.part, self.part.derived.parameters
        if None not in domains:
            named = sum(1 if domain in (None, "shared") else self.count(domain) for domain in domains)
            return min(
                named + part.given * part.size if part.rotates else named * part.strata, self._dimension()
            )
        return self._dimension() if part.spec.family.support == "states" else None

    def _dimension(self) -> int:
        part = self.part
        if part.spec.family.support != "states":
            return self.size
        if any(term.expression is None and term.domain != "column" for term in self.terms):
            return cliques.free_parameters(part)
        spare, total = part.states - 1, 0
        for term in self.terms:
            varying = (spare > 0)[self.index_sets(term.domain).items].reshape(self.count(term.domain), -1)
            of_sum = 1 if term.pooled else varying.all(axis=1).sum()
            total += spare.sum() if term.expression is None else of_sum
        return part.strata * int(total)

    def _summand(self, term: Sum) -> tuple[str, str]:
        if term.expression is not None:
            factors = [(term.expression.text, term.expression.latex)]
        else:
            cells = {"edge": ("ja", "kb"), "clique": ("Ca",)}.get(term.domain, ("ja",))
            factors = [
                (f"1{{x[i,{c}] = {a}}}", rf"\mathbf{{1}}\{{x_{{i{c}}} = {a}\}}") for c, a in map(tuple, cells)
            ]
        if term.by:
            factors.append(_BY[term.by][:2])
        return " ".join(text for text, _ in factors), r"\, ".join(latex for _, latex in factors)

    def formula(self, term: Sum) -> str:
        """The term's sum as text, without the ranges of its indices."""
        if term.sorted:
            return "the order statistics of x[·,j]"
        over_rows = f"Σ_i {self._summand(term)[0]}"
        if not term.pooled:
            return over_rows
        return f"Σ_j {over_rows}" if term.domain == "column" else f"Σ_jk {over_rows}"

    def _ranges(self, term: Sum) -> list[tuple[str, str]]:
        ranges = [_DOMAINS["pair" if term.domain == "edge" and self.part.graph.complete else term.domain]]
        if term.expression is None and not term.sorted:
            ranges.append(
                {"edge": ("states", "a, b"), "clique": ("setting", "a")}.get(term.domain, ("state", "a"))
            )
        if term.by:
            ranges.append((term.by.replace("regressor", "given regressor"), _BY[term.by][2]))
        return ranges

    def line(self, term: Sum) -> str:
        """The term as text, with the ranges of its indices."""
        ranges = ", ".join(f"{noun} {letters}" for noun, letters in self._ranges(term))
        return f"{self.formula(term)}  {'summed over' if term.pooled else 'for'} each {ranges}"

    def latex(self, term: Sum) -> str:
        """The same as `line`, in LaTeX."""
        formula = r"\sum_{i=1}^{n} " + self._summand(term)[1]
        if term.sorted:
            formula = r"x_{(1)j} \leq \cdots \leq x_{(n)j}"
        ranges = r",\ ".join(rf"\text{{{noun} }} {letters}" for noun, letters in self._ranges(term))
        return rf"{formula} \quad \text{{{'summed over' if term.pooled else 'for'} each }} {ranges}"

    def to_dict(self) -> dict[str, Any]:
        """The statistic and its terms, written out and counted, for JSON."""
        text, latex = written([self])
        terms = [
            {"text": self.line(term), "latex": self.latex(term), "size": number(self.term_size(term))}
            for term in self.terms
        ]
        return {
            "text": text,
            "latex": latex,
            "size": number(self.size),
            "minimal": self.part.derived.minimal,
            "terms": terms,
        }


def number(value: int | None) -> int | str | None:
    """A count for JSON. One that no reader could parse becomes a power of ten, as text."""
    return f"1e{int(value.bit_length() * np.log10(2))}" if value and value > 10**300 else value


def written(statistics: Sequence[PartStatistic]) -> tuple[str, str]:
    """All the terms of these statistics, as text and as LaTeX."""
    text = "\n".join(statistic.line(term) for statistic in statistics for term in statistic.terms)
    latex = r" \\ ".join(statistic.latex(term) for statistic in statistics for term in statistic.terms)
    return text, rf"\begin{{gathered}} {latex} \end{{gathered}}"

"""One part's minimal sufficient statistic: its terms, their index sets, its size, and how it is written."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ckdsl.arrays import Ragged
from ckdsl.compiler import cliques, derive
from ckdsl.compiler.densities import Form, a, b, g, s, x
from ckdsl.compiler.derive import Term
from ckdsl.compiler.part import Part

_DOMAINS = {
    "column": ("column j", r"\text{column } j"),
    "isolated": ("isolated column j", r"\text{isolated column } j"),
    "edge": ("edge (j, k)", r"\text{edge } (j, k)"),
    "pair": ("pair j < k", r"\text{pair } j < k"),
    "clique": ("maximal clique C", r"\text{maximal clique } C"),
}


class _Printer:
    # Indexed objects would otherwise print themselves.
    printmethod = "_ckdsl"

    def _as_ordered_terms(self, expr: Any, order: Any = None) -> list[Any]:
        return sorted(expr.args, key=lambda term: not term.has(x))


class _Text(_Printer, StrPrinter):
    def _print_Indexed(self, item: Any) -> str:
        return f"{str(item.base).replace('mu', 'μ')}[{','.join(map(str, item.indices))}]"

    def _print_KroneckerDelta(self, delta: Any) -> str:
        level, cell = sorted(delta.args, key=lambda side: not side.is_Symbol)
        return f"1{{{self._print(cell)} = {level}}}"


class _Latex(_Printer, LatexPrinter):
    def _print_Indexed(self, item: Any) -> str:
        return f"{self._print(item.base.label)}_{{{''.join(map(str, item.indices))}}}"

    def _print_KroneckerDelta(self, delta: Any, exp: Any = None) -> str:
        level, cell = sorted(delta.args, key=lambda side: not side.is_Symbol)
        return rf"\mathbf{{1}}\{{{self._print(cell)} = {level}\}}"


def _factors(term: Term, printer: Any) -> list[str]:
    factors = sorted(sympy.Mul.make_args(term.summand), key=lambda f: (not f.has(x), str(f)))
    return [
        (f"({printer.doprint(base)})" if base.is_Add else printer.doprint(base))
        + ("" if power == 1 else f"^{power}")
        for base, power in (factor.as_base_exp() for factor in factors)
    ]


class PartStatistic:
    def __init__(self, part: Part, rows: int) -> None:
        self.part, self._rows = part, rows
        given = part.given > 0 if part.gaussian else part.strata > 1
        form = Form(part.family, part.mean is not None, given, part.spec.graph.sizes == (1,))
        self.terms = tuple(term for term in derive.terms(form) if self.count(term.domain))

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
        return self.part.graph.edge_count if domain == "edge" else len(self.index_sets(domain))

    def term_size(self, term: Term) -> int:
        """How many numbers the term stands for."""
        part = self.part
        if term.sorted:
            return self._rows * part.size
        copies = part.given if term.summand.has(g) else part.strata if term.summand.has(s) else 1
        if not term.summand.has(a):
            return copies * self.count(term.domain)
        sets = self.index_sets(term.domain)
        states, starts = part.states[sets.items].tolist(), sets.starts.tolist()
        return copies * sum(math.prod(states[start:stop]) for start, stop in pairwise(starts))

    @property
    def size(self) -> int:
        return sum(map(self.term_size, self.terms))

    @property
    def free_parameters(self) -> int | None:
        """None where the family has no finite parameter. A Gaussian's statistic has no redundant entry."""
        if any(term.sorted for term in self.terms):
            return None
        return self.size if self.part.gaussian else cliques.free_parameters(self.part)

    def formula(self, term: Term) -> str:
        if term.sorted:
            return "the order statistics of x[·,j]"
        return "Σ_i " + " ".join(_factors(term, _Text())).replace("^2", "²")

    def _ranges(self, term: Term) -> list[tuple[str, str]]:
        ranges = [_DOMAINS["pair" if term.domain == "edge" and self.part.graph.complete else term.domain]]
        levels = (
            ("states", "a, b")
            if term.summand.has(b)
            else ("setting" if term.domain == "clique" else "state", "a")
        )
        for symbol, (noun, letters) in ((a, levels), (g, ("given regressor", "g")), (s, ("stratum", "s"))):
            if term.summand.has(symbol):
                ranges.append((f"{noun} {letters}", rf"\text{{{noun} }} {letters}"))
        return ranges

    def line(self, term: Term) -> str:
        return f"{self.formula(term)}  for each {', '.join(text for text, _ in self._ranges(term))}"

    def latex(self, term: Term) -> str:
        if term.sorted:
            formula = r"x_{(1)j} \leq \cdots \leq x_{(n)j}"
        else:
            formula = r"\sum_{i=1}^{n} " + r"\, ".join(_factors(term, _Latex()))
        return formula + r" \quad \text{for each } " + r",\ ".join(latex for _, latex in self._ranges(term))

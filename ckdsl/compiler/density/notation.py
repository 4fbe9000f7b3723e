"""A sympy function of the cells -> its text, its LaTeX and the tree that computes it."""

from __future__ import annotations

from typing import Any

import sympy
from sympy import Add, Expr, Mul
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ckdsl.compiler.density.algebra import Same, factored
from ckdsl.compiler.density.derivation import Expression, Tree

_OPERATIONS = {Add: "sum", Mul: "product", sympy.Pow: "power", sympy.Abs: "abs", Same: "equal"}


def _has_cell(expression: Expr) -> bool:
    return any(symbol.name[0] == "x" for symbol in expression.free_symbols)


class _Printer:
    def _as_ordered_terms(self, expr: Expr, order: Any = None) -> list[Expr]:
        return sorted(
            expr.args, key=lambda term: (term.could_extract_minus_sign(), not _has_cell(term), str(term))
        )


class _Text(_Printer, StrPrinter):
    def _print_Symbol(self, symbol: Any) -> str:
        return f"x[i,{symbol.name[1]}]" if symbol.name[0] == "x" else f"μ[{symbol.name[1]}]"

    def _print_Function(self, call: Any) -> str:
        if isinstance(call, Same):
            return "1{{{} = {}}}".format(*map(self._print, call.args))
        return super()._print_Function(call).replace("Abs", "abs")


class _Latex(_Printer, LatexPrinter):
    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return f"x_{{i{symbol.name[1]}}}" if symbol.name[0] == "x" else rf"\mu_{{{symbol.name[1]}}}"

    def _print_Function(self, call: Any, exp: Any = None) -> str:
        if isinstance(call, Same):
            return r"\mathbf{{1}}\{{{} = {}\}}".format(*map(self._print, call.args))
        return super()._print_Function(call, exp)


def as_written(expression: Expr) -> Expression:
    """The expression's text, LaTeX and tree, with no rearrangement."""
    text = _Text().doprint(expression).replace("**", "^")
    return Expression(text, _Latex().doprint(expression), tree(expression))


def as_product(expression: Expr) -> Expression:
    """Factored, without its numeric factor, and with the signs that write x - μ, not μ - x."""
    pairs = [factor.as_base_exp() for factor in Mul.make_args(factored(expression)) if not factor.is_number]
    pairs = [(-base if _falls(base) and power.is_Integer else base, power) for base, power in pairs]
    pairs.sort(key=lambda pair: str(pair[0]))
    texts, latexes = [], []
    for base, power in pairs:
        plain = power in (1, 2) and not base.is_number
        written = as_written(base if plain else base**power)
        bracket = plain and base.is_Add and (power == 2 or len(pairs) > 1)
        text = f"({written.text})" if bracket else written.text
        latex = f"({written.latex})" if bracket else written.latex
        if plain and power == 2:
            text, latex = f"{text}²", f"{latex}^2"
        texts.append(text)
        latexes.append(latex)
    if len(pairs) == 1 and pairs[0][0].is_Add and pairs[0][1] == 1:
        texts, latexes = [f"({texts[0]})"], [f"({latexes[0]})"]
    return Expression(" ".join(texts), r"\, ".join(latexes), ["product", *(tree(b**p) for b, p in pairs)])


def _falls(base: Expr) -> bool:
    cells = sorted(
        (term for term in Add.make_args(base) if _has_cell(term)), key=lambda t: len(str(t).lstrip("-"))
    )
    return bool(base.is_Add and cells and cells[0].could_extract_minus_sign())


def tree(expression: Expr) -> Tree:
    """The expression as nested lists, which `compute` evaluates without sympy."""
    if expression.is_number and not expression.has(Same):
        return float(expression)
    if expression.is_Symbol:
        return expression.name
    if isinstance(expression, sympy.factorial):
        return ["exp", ["logfactorial", tree(expression.args[0])]]
    if isinstance(expression, sympy.log) and isinstance(expression.args[0], sympy.factorial):
        return tree(expression.args[0])[1]
    return [_OPERATIONS.get(expression.func, expression.func.__name__), *map(tree, expression.args)]

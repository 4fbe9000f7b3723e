"""The sufficient statistic of a log-density, by the factorisation theorem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import sympy
from sympy import Expr

from ckdsl.compiler import densities
from ckdsl.compiler.densities import Density, Form, j, k, x


@dataclass(frozen=True)
class Term:
    """For each index set of `domain`, `summand` summed over rows; or if `sorted`, its order statistics."""

    domain: str
    summand: Expr
    sorted: bool = False


@cache
def terms(form: Form) -> tuple[Term, ...]:
    return derive(densities.density(form), form.parameters)


def derive(density: Density, parameters: Sequence[object]) -> tuple[Term, ...]:
    """Expand the density, split each term into a parameter factor and a data factor, and keep the data
    factors that meet a free parameter.

    Parameters do not carry the row index, so summing over rows sums the data factors alone.
    """
    found: list[Term] = []
    for domain, expression in density:
        meets: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
        for term in sympy.Add.make_args(sympy.expand(expression)):
            parameter = sympy.Mul(
                *(factor for factor in sympy.Mul.make_args(term) if factor.has(*parameters))
            )
            if parameter.has(x):
                # No finite statistic separates out. The rows are exchangeable, and that is all there is.
                found.append(Term(domain, term / parameter * x[densities.i, j], sorted=True))
            elif parameter != 1:
                meets[parameter] += term / parameter
        found += [_canonical(domain, data) for data in meets.values() if data.has(x)]
    return tuple(sorted(dict.fromkeys(found), key=_reading_order))


def _canonical(domain: str, data: Expr) -> Term:
    """Without its constant, and as a statistic of one column if the pair's other column has dropped out."""
    summand = sympy.Mul(
        *(_rising(factor) for factor in sympy.Mul.make_args(sympy.factor(data)) if not factor.is_number)
    )
    if domain == "edge" and not (summand.has(j) and summand.has(k)):
        return Term("column", summand.xreplace({k: j}))
    return Term(domain, summand)


def _rising(factor: Expr) -> Expr:
    """`factor` with the sign that writes x - μ, not μ - x."""
    base, power = factor.as_base_exp()
    falls = any(term.has(x) and term.could_extract_minus_sign() for term in sympy.Add.make_args(base))
    return (-base if falls else base) ** power


def _reading_order(term: Term) -> tuple[bool, int, str]:
    return term.domain != "column", sympy.count_ops(term.summand), str(term.summand)

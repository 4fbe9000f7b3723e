"""The search for a map t from the support onto the reals under which a density is quadratic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S

from ckdsl.compiler.density.algebra import MEANS, Algebra, TooLarge, factored
from ckdsl.compiler.density.notation import as_written
from ckdsl.language import limits

_ENDS = {"reals": (-S.Infinity, S.Infinity), "positive": (S.Zero, S.Infinity), "unit": (S.Zero, S.One)}
_NAMES = {"reals": "the reals", "positive": "the positive numbers", "unit": "the unit interval"}
# Each candidate takes a proof by sympy. One that is passed over leads to a refusal, never to a wrong plan.
_MOST_CANDIDATES, _MOST_OPERATIONS = 24, 16


@dataclass
class Transform:
    """A candidate map `t`, as a function of the cell x[j]."""

    algebra: Algebra
    t: Expr
    known_mean: bool

    @cached_property
    def _basis(self) -> list[Expr]:
        self.algebra.budget = limits.EXPANSION
        first = self.t - MEANS[0] * int(self.known_mean)
        second = self.algebra.for_k(first)
        return [
            self.algebra.spread(function) for function in (first, second, first**2, second**2, first * second)
        ]

    @cached_property
    def slope(self) -> Expr:
        """The derivative of t."""
        return factored(sympy.together(sympy.diff(self.t, self.algebra.cells[0])))

    @cached_property
    def jacobian(self) -> Expr:
        """What turns a log-density of x into that of t(x)."""
        return self.algebra.spread(-self.algebra.log(self.slope))

    def coefficients(self, expression: Expr | None) -> list[Expr] | None:
        """The coefficients of u, v, u², v² and uv; None if the `expression` is not quadratic in them.

        u and v are t(x[j]) and t(x[k]), less any stated mean.
        """
        return None if expression is None else self.algebra.combination(expression, self._basis)

    def rises(self) -> int:
        """1 if t is proved to rise from -∞ to ∞ over the support, -1 if to fall, and otherwise 0."""
        cell, ends = self.algebra.cells[0], _ENDS[self.algebra.support]
        if self.t.has(sympy.Abs, sympy.factorial) or not all(
            map(self._continuous, sympy.preorder_traversal(self.t))
        ):
            return 0
        # The function is analytic, so a slope that keeps its sign is zero at isolated points at most.
        slope = self.algebra.on_support(self.slope)
        sign = self.algebra.sign(self.slope) or (
            1 if slope.is_nonnegative else -1 if slope.is_nonpositive else 0
        )
        with suppress(NotImplementedError, ValueError):
            reached = [sympy.limit(self.t, cell, end, side) for end, side in zip(ends, "+-", strict=True)]
            return sign * (reached == [-sign * S.Infinity, sign * S.Infinity])
        return 0

    def _continuous(self, piece: Expr) -> bool:
        restricted = isinstance(piece, sympy.log) or (
            piece.is_Pow and not (piece.exp.is_Integer and piece.exp > 0)
        )
        return not restricted or self.algebra.sign(piece.args[0]) > 0


def _candidates(algebra: Algebra) -> Iterator[Expr]:
    x = algebra.cells[0]
    yield {"reals": x, "positive": sympy.log(x), "unit": sympy.log(x) - sympy.log(1 - x)}[algebra.support]
    others = (function for function in dict.fromkeys([x, *algebra.cell_functions]) if function.has(x))
    short = [function for function in others if sympy.count_ops(function) <= _MOST_OPERATIONS]
    yield from short[:_MOST_CANDIDATES]


def search(
    algebra: Algebra, terms: Sequence[Expr | None], base: Expr, known_mean: bool
) -> tuple[Transform, str]:
    """The first t that serves for `terms` and the columns' `base` term, and a remark.

    If none serves, it is the support's usual one, and the remark says why not.
    """
    usual, *others = (Transform(algebra, t, known_mean) for t in _candidates(algebra))
    remark = ""
    for candidate in (usual, *others) if None not in terms else ():
        with suppress(TooLarge):
            if any(candidate.coefficients(term) is None for term in terms):
                continue
            sign = 1 if candidate is usual else candidate.rises()
            text = as_written(candidate.t).text.replace("i,", "")
            rising = candidate if sign >= 0 else Transform(algebra, -candidate.t, known_mean)
            if sign:
                quadratic = rising.coefficients(base + rising.jacobian) is not None
                if quadratic or rising.coefficients(rising.jacobian) is not None:
                    return rising, ""
                return rising, f"The density of {text} includes its Jacobian."
            if not remark and rising.coefficients(base) is not None:
                remark = (
                    f"It is quadratic in {text}, but that is not known to map {_NAMES[algebra.support]} one "
                    f"to one onto the reals, so a rotation could leave the support."
                )
    return usual, remark


def centre(polynomials: Sequence[Sequence[Expr]]) -> Expr | None:
    """The number m about which none of the polynomials has a linear part, if there is one."""
    sides = [
        (polynomial[side], 2 * polynomial[2 + side] + polynomial[4])
        for polynomial in polynomials
        for side in (0, 1)
    ]
    m = next((-linear / slope for linear, slope in sides if slope != 0), S.Zero)
    return m if all(linear + slope * m == 0 for linear, slope in sides) else None

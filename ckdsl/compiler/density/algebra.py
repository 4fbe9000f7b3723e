"""A checked formula -> a sympy sum of monomials.

It is built from the leaves up, and refused as soon as it is huge.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Add, Expr, Mul, Pow, S, Symbol

from ckdsl.language import limits
from ckdsl.language.syntax import Formula

MEANS = (Symbol("mj", real=True), Symbol("mk", real=True))
Same = sympy.Function("same")
_ASSUMED = {"positive": "positive", "unit": "positive", "naturals": "nonnegative", "states": "nonnegative"}
_LARGEST_NUMBER = 1e100  # The product of three such numbers is still a finite float.
# sympy's time soars with the bits of a number, and with the terms and operations that it factors.
_MOST_BITS, _MOST_FACTORED, _MOST_OPERATIONS = 2_000, 12, 60


@dataclass(frozen=True)
class Parameter:
    """A parameter of the density, with the indices that it is written with.

    `indices` are those of columns, and `cells` those whose values index it, which makes it a table.
    """

    name: str
    indices: frozenset[str]
    cells: frozenset[str]


class TooLarge(Exception):
    """An expression has passed a limit on its size. The message says which."""


class Algebra:
    """The symbols of one density, and the operations on expressions in them.

    `cell_functions` collects each piece of the density that is a function of the cell x[j] alone.
    """

    def __init__(self, support: str, known_mean: bool) -> None:
        """Make the cells' symbols, with the sign that the `support` implies."""
        self.support, self._known_mean = support, known_mean
        self.cells = tuple(Symbol(name, **{_ASSUMED.get(support, "real"): True}) for name in ("xj", "xk"))
        self.parameters: dict[Symbol, Parameter] = {}
        self.cell_functions: dict[Expr, None] = {}
        self.budget = limits.EXPANSION

    def build(self, formula: Formula) -> Expr:
        """The formula as a sum of monomials. An error points at the piece that is too large or not finite."""
        if formula.kind == "name":
            return self._name(formula)
        operands = [self.build(operand) for operand in formula.operands]
        try:
            built = self.spread(self._operation(formula, operands))
            _require_modest(built)
        except TooLarge as problem:
            raise formula.error(str(problem)) from None
        if built.has(S.ComplexInfinity, S.NaN, S.Infinity, S.NegativeInfinity, S.ImaginaryUnit):
            raise formula.error("This is not a finite real number. Check it.")
        of_cell = Add(*(term for term in Add.make_args(built) if term.free_symbols == {self.cells[0]}))
        self.cell_functions[of_cell] = None
        return built

    def _name(self, name: Formula) -> Expr:
        if name.text == "x":
            return self.cells["jk".index(name.operands[0].text)]
        written = [
            f"x[{index.operands[0].text}]" if index.operands else index.text for index in name.operands
        ]
        if self._known_mean and name.text == "$mean":
            if written not in (["j"], ["k"]):
                raise name.error("The option 'mean' fixes a number for each column. Write mean[j].")
            return MEANS["jk".index(written[0])]
        symbol = Symbol(f"{name.text}[{','.join(written)}]", real=True)
        self.parameters[symbol] = Parameter(
            name.text,
            frozenset(index for index in written if len(index) == 1),
            frozenset(index[2] for index in written if len(index) > 1),
        )
        return symbol

    def _operation(self, formula: Formula, operands: Sequence[Expr]) -> Expr:
        match formula.kind, formula.text:
            case "number", text:
                size = float(text)
                if len(text) > 40 or size > _LARGEST_NUMBER or 0 < size < 1 / _LARGEST_NUMBER:
                    raise TooLarge(
                        "A number may have 40 digits, and lie between 1e-100 and 1e100. Rescale it."
                    )
                return sympy.Rational(repr(size))
            case "sum", _:
                return Add(*operands)
            case "product", _:
                return Mul(*operands)
            case "negative", _:
                return -operands[0]
            case "reciprocal", _:
                return 1 / operands[0]
            case "power", _:
                _require_small(Add.make_args(operands[1]), limits.POWER)
                return Pow(*operands)
            case "same", _:
                return Same(*operands) if operands[0] != operands[1] else S.One
            case _, "log":
                return self.log(operands[0])
            case _, "exp":
                _require_small(
                    [term for term in Add.make_args(operands[0]) if term.has(sympy.log)], limits.POWER
                )
                _require_small([term for term in Add.make_args(operands[0]) if term.is_number], 200)
                return Mul(*map(sympy.exp, Add.make_args(operands[0])))
            case _, "factorial":
                if operands[0].is_number:
                    _require_small([operands[0]], 200)
                return sympy.factorial(operands[0])
        return sympy.sqrt(operands[0]) if formula.text == "sqrt" else sympy.Abs(operands[0])

    def spread(self, expression: Expr) -> Expr:
        """Multiplied out, apart from what stands inside a function or a denominator."""
        monomials, waiting = [], list(Add.make_args(expression))
        while waiting:
            term = waiting.pop()
            for factor in Mul.make_args(term):
                base, power = factor.as_base_exp()
                if base.is_Add and power.is_Integer and power > 0:
                    break
            else:
                monomials.append(term)
                continue
            product = Mul(*(other for other in Mul.make_args(term) if other is not factor))
            for _ in range(power):
                self.budget -= len(Add.make_args(product)) * len(base.args)
                if self.budget < 0:
                    raise TooLarge(
                        f"Multiplied out, the density passes {limits.EXPANSION:,} terms. Use lower powers, "
                        f"or one parameter in place of a sum of them."
                    )
                product = Add(*(a * b for a in Add.make_args(product) for b in base.args))
            waiting += Add.make_args(product)
        return Add(*monomials)

    def log(self, argument: Expr) -> Expr:
        """The logarithm, with a term for each factor whose sign is known.

        Equal logarithms are then written alike.
        """
        terms, unsigned = [], S.One
        for factor in Mul.make_args(factored(argument)):
            base, power = factor.as_base_exp()
            sign = self.sign(base)
            if isinstance(factor, sympy.exp):
                terms.append(power)
            elif sign > 0 or (power.is_Integer and (sign or power.is_even)):
                terms.append(power * sympy.log(sign * base if sign else sympy.Abs(base)))
                unsigned *= (-1) ** power if sign < 0 else 1
            else:
                unsigned *= factor
        return Add(*terms, sympy.log(unsigned))

    def on_support(self, expression: Expr) -> Expr:
        """With each cell of the unit interval written w / (1 + w), whose signs sympy can tell."""
        if self.support != "unit":
            return expression
        return factored(expression.xreplace({cell: cell / (1 + cell) for cell in self.cells}))

    def sign(self, expression: Expr) -> int:
        """1 or -1 where that is proved for the whole support, and otherwise 0."""
        known = self.on_support(expression)
        if known.is_positive or known.is_negative:
            return 1 if known.is_positive else -1
        if expression.is_Mul:
            return math.prod(map(self.sign, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.sign(expression.base) ** abs(int(expression.exp))
        if isinstance(expression, sympy.log):
            return self.sign(expression.args[0] - 1)
        if isinstance(expression + 1, sympy.exp):
            return self.sign((expression + 1).exp)
        # a + √(a² + c) is positive for c > 0.
        roots = [term for term in Add.make_args(expression) if term.is_Pow and term.exp == S.Half]
        return int(
            len(roots) == 1 and self.sign(self.spread(roots[0].base - (expression - roots[0]) ** 2)) > 0
        )

    def monomials(self, expression: Expr) -> dict[Expr, Expr]:
        """The number that multiplies each function of the cells. Terms without a cell are dropped."""
        coefficients: dict[Expr, Expr] = {}
        for term in Add.make_args(expression):
            if term.has(*self.cells):
                number, monomial = term.as_independent(*term.free_symbols, as_Add=False)
                coefficients[monomial] = coefficients.get(monomial, S.Zero) + number
        return {monomial: number for monomial, number in coefficients.items() if number != 0}

    def combination(self, target: Expr, basis: Sequence[Expr]) -> list[Expr] | None:
        """Numbers that make `target` a combination of `basis` and a constant; None if there are none.

        Distinct monomials count as unrelated. That can miss an identity, and can never invent one.
        """
        columns = [self.monomials(expression) for expression in (*basis, target)]
        keys = list(dict.fromkeys(key for column in columns[:-1] for key in column))
        if not columns[-1].keys() <= set(keys):
            return None
        numbers = [S.Zero] * len(basis)
        if keys:
            reduced, pivots = sympy.Matrix(
                [[column.get(key, 0) for column in columns] for key in keys]
            ).rref()
            if len(basis) in pivots:
                return None
            for row, pivot in enumerate(pivots):
                numbers[pivot] = reduced[row, -1]
        return numbers

    def for_k(self, expression: Expr) -> Expr:
        """A function of column j, rewritten for column k."""
        return expression.xreplace({self.cells[0]: self.cells[1], MEANS[0]: MEANS[1]})

    def without_other_mean(self, expression: Expr, end: int) -> list[Expr] | None:
        """A function of the cell at one `end` of an edge, as functions of a column and its own mean.

        The other end's mean is this one's plus a gap that differs from edge to edge, so whatever multiplies
        each function of the gap is a term of its own. None if the gap cannot be parted from the cell.
        """
        gap = Symbol("gap", real=True)
        renaming = {self.cells[end]: self.cells[0], MEANS[end]: MEANS[0], MEANS[1 - end]: MEANS[0] + gap}
        self.budget = limits.EXPANSION
        try:
            monomials = self.monomials(self.spread(expression.xreplace(renaming)))
        except TooLarge:
            return None
        by_gap: dict[Expr, Expr] = {}
        for monomial, number in monomials.items():
            function, of_gap = monomial.as_independent(gap, as_Add=False)
            if of_gap.has(self.cells[0]):
                return None
            by_gap[of_gap] = by_gap.get(of_gap, S.Zero) + number * function
        return list(by_gap.values())


def factored(expression: Expr) -> Expr:
    """The expression factored, if it is short and of low degree.

    Others are left as they are, since factoring has no bound on its time.
    """
    degree = sum(abs(power.exp.p) for power in expression.atoms(Pow) if power.exp.is_Rational)
    exponents = [
        term for exponential in expression.atoms(sympy.exp) for term in Add.make_args(exponential.exp)
    ]
    degree += sum(abs(term.as_coeff_Mul()[0].p) for term in exponents)
    terms, operations = len(Add.make_args(expression)), sympy.count_ops(expression)
    short = terms <= _MOST_FACTORED and operations <= _MOST_OPERATIONS
    return sympy.factor(expression) if short and degree <= 2 * limits.POWER else expression


def _require_small(terms: Sequence[Expr], most: int) -> None:
    for term in terms:
        number = term.as_independent(*term.free_symbols, as_Add=False)[0] if term.free_symbols else term
        if not abs(complex(number)) <= most or (number.is_Rational and number.q > 1_000):
            raise TooLarge(
                f"A power or a factorial here may be {most} at most, with three decimals. Lower it."
            )


def _require_modest(expression: Expr) -> None:
    _require_small([power.exp for power in expression.atoms(Pow) if power.exp.is_number], limits.POWER)
    if any(math.log2(abs(n.p) * n.q + 1) > _MOST_BITS for n in expression.atoms(sympy.Rational)):
        raise TooLarge("This makes a number of hundreds of digits. Rescale it.")

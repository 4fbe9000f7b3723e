"""The sufficient statistic of a log-density, by the factorisation theorem.

Each monomial is split into a factor of the parameters and a factor of the data. The data factors that meet
the same parameter factor add up to one term of the statistic, and those that meet none are the base measure.
Parameters do not carry the row index, so summing over rows sums the data factors alone.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Add, Expr, Mul, S

from ckdsl.compiler.density import notation, transform
from ckdsl.compiler.density.algebra import Algebra, factored
from ckdsl.compiler.density.derivation import Derivation, Term, compute
from ckdsl.language.spec import FamilySpec
from ckdsl.language.syntax import Formula

# A density must have a value at these, which are scattered over each support.
_POINTS = {"reals": (-2.5, -0.7, 0.3, 4.0), "positive": (0.01, 0.7, 40.0), "unit": (0.01, 0.4, 0.99)}
_INDICES = {"column": {"j"}, "edge": {"j", "k"}, "clique": {"c"}}


@dataclass(frozen=True)
class _Piece:
    """`data` is None where no finite statistic separates out. An `exact` piece says no more than it must."""

    domain: str
    data: Expr | None
    origin: int
    exact: bool = True
    pooled: bool = False


def derive(family: FamilySpec, known_mean: bool) -> Derivation:
    """Split the family's log-density into its sufficient statistic and its base measure."""
    algebra = Algebra(family.support, known_mean)
    built = [algebra.build(summand) for _, summand in family.summands]
    sums: dict[tuple[str, Expr], list[tuple[int, Expr]]] = {}
    pieces = []
    for origin, ((domain, summand), expression) in enumerate(zip(family.summands, built, strict=True)):
        for monomial in Add.make_args(expression):
            parameter = Mul(
                *(factor for factor in Mul.make_args(monomial) if factor.has(*algebra.parameters))
            )
            if table := _table(algebra, domain, monomial, parameter, origin):
                pieces.append(table)
            else:
                _require_finite(algebra, summand, monomial / parameter)
                sums.setdefault((domain, parameter), []).append((origin, monomial / parameter))
    lines = Counter(
        parameter
        for (_, parameter), data_factors in sums.items()
        if any(d.has(*algebra.cells) for _, d in data_factors)
    )
    base: list[_Piece] = []
    for (domain, parameter), data_factors in sums.items():
        destination = base if parameter == 1 else pieces
        destination.extend(_pieces(algebra, domain, parameter, data_factors, alone=lines[parameter] == 1))
    statistic = sorted(_independent(algebra, pieces), key=_reading_order)
    if not statistic and not base:
        raise family.summands[0][1].error("The variable cancels out of this density. Check the signs.")
    derived = Derivation(
        statistic=tuple(map(_term, statistic)),
        base=tuple(map(_term, base)),
        minimal=all(piece.exact for piece in statistic),
        parameters=tuple(domain for _, domain in dict.fromkeys(_parameter_domains(algebra))),
        base_text=" + ".join(
            _base_text(algebra, key[0], data_factors)
            for key, data_factors in sums.items()
            if key[1] == 1 and _varies(algebra, data_factors)
        )
        or None,
    )
    if family.support not in _POINTS:
        return derived
    column_base = sums.get(("column", S.One), [])
    edges = _pieces(algebra, "edge", S.One, sums.get(("edge", S.One), []), alone=True)
    return _transformed(algebra, derived, [*statistic, *edges], column_base, known_mean)


def _varies(algebra: Algebra, data_factors: Sequence[tuple[int, Expr]]) -> bool:
    return bool(algebra.monomials(Add(*(data for _, data in data_factors))))


def _base_text(algebra: Algebra, domain: str, data_factors: Sequence[tuple[int, Expr]]) -> str:
    data = Add(*(data for _, data in data_factors if data.has(*algebra.cells)))
    return f"{notation.as_written(data).text} for each {domain}"


def _table(algebra: Algebra, domain: str, monomial: Expr, parameter: Expr, origin: int) -> _Piece | None:
    """The piece of a monomial in which cells index a parameter, or cannot be parted from one."""
    known = [algebra.parameters[symbol] for symbol in parameter.free_symbols if symbol in algebra.parameters]
    indexing = set().union(*(declared.cells for declared in known))
    if not indexing and not parameter.has(*algebra.cells):
        return None
    involved = indexing | {
        index for index, cell in zip("jk", algebra.cells, strict=True) if monomial.has(cell)
    }
    free = bool(monomial.as_coeff_Mul()[1].is_Symbol) and known[0].indices == _INDICES[domain] == involved
    return _Piece(domain if involved == _INDICES[domain] else "column", None, origin, exact=free)


def _pieces(
    algebra: Algebra, domain: str, parameter: Expr, data_factors: Sequence[tuple[int, Expr]], *, alone: bool
) -> Iterator[_Piece]:
    """The data that meets one parameter factor; a piece for each end of an edge if no monomial joins them."""
    data = Add(*(data for _, data in data_factors))
    monomials = algebra.monomials(data)
    if not monomials:
        return
    origin = next(origin for origin, factor in data_factors if factor.has(*algebra.cells))
    indices = set().union(
        *(algebra.parameters[s].indices for s in parameter.free_symbols & algebra.parameters.keys())
    )
    if domain == "column" or any(all(map(monomial.has, algebra.cells)) for monomial in monomials):
        yield _Piece(domain, data, origin, alone and indices in (set(), _INDICES[domain]), pooled=not indices)
        return
    for end, cell in enumerate(algebra.cells):
        at_end = Add(*(number * monomial for monomial, number in monomials.items() if monomial.has(cell)))
        functions = algebra.without_other_mean(at_end, end)
        if functions is None:
            yield _Piece(domain, at_end, origin, exact=False)
        for function in functions or ():
            yield _Piece("column", function, origin, exact=False)


def _independent(algebra: Algebra, pieces: Sequence[_Piece]) -> list[_Piece]:
    """Without the pieces that others determine. Of equals, the exact and the simple ones stay."""
    kept: list[_Piece] = []
    for piece in sorted(pieces, key=lambda p: (p.data is not None, p.pooled, not p.exact, _reading_order(p))):
        others = [other.data for other in kept if other.domain == piece.domain]
        if None not in others and (piece.data is None or algebra.combination(piece.data, others) is None):
            kept.append(piece)
    return kept


def _reading_order(piece: _Piece) -> tuple[bool, int, str]:
    data = S.Zero if piece.data is None else factored(piece.data).as_coeff_Mul()[1]
    return piece.domain != "column", sympy.count_ops(data), str(data)


def _term(piece: _Piece) -> Term:
    expression = None if piece.data is None else notation.as_product(piece.data)
    return Term(piece.domain, expression, piece.origin, piece.pooled)


def _parameter_domains(algebra: Algebra) -> Iterator[tuple[tuple[str, int], str | None]]:
    for symbol, parameter in algebra.parameters.items():
        domain = (
            "clique" if "c" in parameter.indices else ("shared", "column", "edge")[len(parameter.indices)]
        )
        yield (parameter.name, symbol.name.count(",")), None if parameter.cells else domain


def _transformed(
    algebra: Algebra,
    derived: Derivation,
    pieces: Sequence[_Piece],
    column_base: Sequence[tuple[int, Expr]],
    known_mean: bool,
) -> Derivation:
    """The derivation with its transform to the reals, and with its terms marked if they are quadratic.

    `pieces` are the statistic's and then the edges' base terms, and `column_base` makes up the columns' base
    term.
    """
    base = Add(*(data for _, data in column_base))
    t, remark = transform.search(algebra, [piece.data for piece in pieces], base, known_mean)
    if algebra.monomials(base := base + t.jacobian):
        strays = (
            origin
            for origin, data in column_base
            if t.coefficients(data) is None and base.has(data.as_coeff_Mul()[1])
        )
        pieces = [*pieces, _Piece("column", base, next(strays, column_base[0][0] if column_base else 0))]
    polynomials = [t.coefficients(piece.data) for piece in pieces]
    known = [polynomial for polynomial in polynomials if polynomial is not None]
    quadratic = len(known) == len(pieces)
    if quadratic and not any(polynomial[2] != 0 or polynomial[3] != 0 for polynomial in known):
        polynomials = [None] * len(pieces)
        remark = "With no square in it, the density has no finite integral."
    centre = transform.centre(known) if quadratic else None
    centred = centre is not None and not (known_mean and centre != 0)
    terms = [
        replace(_term(piece), quadratic=polynomial is not None, centred=centred)
        for piece, polynomial in zip(pieces, polynomials, strict=True)
    ]
    return replace(
        derived,
        statistic=tuple(terms[: len(derived.statistic)]),
        base=tuple(terms[len(derived.statistic) :]),
        transform=notation.as_written(t.t),
        centre=None if known_mean or centre is None else float(centre),
        remark=remark,
    )


def _require_finite(algebra: Algebra, summand: Formula, data: Expr) -> None:
    points = np.array(_POINTS.get(algebra.support, (0.0, 1.0)))
    cells = {
        "xj": points[:, None],
        "xk": points * (1.003 if algebra.support in _POINTS else 1),
        "mj": 0.1,
        "mk": 0.1,
    }
    with np.errstate(all="ignore"):
        values = np.broadcast_to(compute(notation.tree(data), cells), (len(points),) * 2)
    wrong = np.isnan(values) if algebra.support in _POINTS else ~np.isfinite(values)
    if wrong.any():
        raise summand.error(
            f"This has no value at {points[np.argwhere(wrong)[0].max()]:g}, which is in the support "
            f"'{algebra.support}'. Correct it, or choose another support."
        )

"""Each family's log-density for one row, as sympy expressions over index templates.

A density is a list of (domain, expression): the expression is summed over the domain's index sets, and
over the states a, b, the stratum s and the regressor g where they occur. Normalising constants hold no
data and are left out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, IndexedBase, KroneckerDelta, Rational, log

i, j, k, C, a, b, g, s = sympy.symbols("i j k C a b g s", integer=True)
x, z, mu = IndexedBase("x"), IndexedBase("z"), IndexedBase("mu")
Omega, B, theta, h, pi = (IndexedBase(name) for name in ("Omega", "B", "theta", "h", "pi"))
f = sympy.Function("f")

# Parameters of a pair of columns, which the model sets to zero where the graph has no edge.
INTERACTIONS = (Omega, theta)

Density = list[tuple[str, Expr]]


@dataclass(frozen=True)
class Form:
    """All that a density depends on. The number of columns is not part of it."""

    family: str
    known_mean: bool
    given: bool
    first_order: bool

    @property
    def parameters(self) -> tuple[object, ...]:
        return (Omega, B, theta, h, pi, f, *([] if self.known_mean else [mu]))


def _gaussian(form: Form) -> Density:
    def centred(column: Expr) -> Expr:
        return x[i, column] - mu[column] - (B[column, g] * z[i, g] if form.given else 0)

    return [
        ("column", -Rational(1, 2) * Omega[j, j] * centred(j) ** 2),
        ("pair", -Omega[j, k] * centred(j) * centred(k)),
    ]


def _mrf(form: Form) -> Density:
    return [("clique", theta[C, a, s] * KroneckerDelta(x[i, C], a))]


def _markov(form: Form) -> Density:
    if not form.first_order:
        return [("clique", log(pi[C, a, s]) * KroneckerDelta(x[i, C], a))]
    # A run's first marginal can be folded into its first transition, unless the run is one column.
    return [
        ("edge", log(pi[j, k, a, b, s]) * KroneckerDelta(x[i, j], a) * KroneckerDelta(x[i, k], b)),
        ("isolated", log(pi[j, a, s]) * KroneckerDelta(x[i, j], a)),
    ]


def _ising(form: Form) -> Density:
    return [("column", h[j, s] * x[i, j]), ("pair", theta[j, k, s] * x[i, j] * x[i, k])]


def _potts(form: Form) -> Density:
    return [
        ("column", h[j, a, s] * KroneckerDelta(x[i, j], a)),
        ("pair", theta[j, k, a, b, s] * KroneckerDelta(x[i, j], a) * KroneckerDelta(x[i, k], b)),
    ]


def _independent(form: Form) -> Density:
    return [("column", log(f(j, s, x[i, j])))]


FAMILIES: dict[str, Callable[[Form], Density]] = {
    "gaussian": _gaussian,
    "mrf": _mrf,
    "markov": _markov,
    "ising": _ising,
    "potts": _potts,
    "independent": _independent,
}


def density(form: Form) -> Density:
    """The family's density with `given` strata, and with its sum over pairs split at the graph."""
    stratum = KroneckerDelta(z[i], s) if form.given and form.family != "gaussian" else 1
    pieces: Density = []
    for domain, expression in FAMILIES[form.family](form):
        expression *= stratum
        if domain == "pair":
            absent = {p: 0 for p in expression.atoms(sympy.Indexed) if p.base in INTERACTIONS}
            pieces += [("edge", expression), ("non-edge", expression.xreplace(absent))]
        else:
            pieces.append((domain, expression))
    return pieces

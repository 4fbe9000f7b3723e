"""The enumeration catches discrete samplers that are wrong, on the cases that the right ones pass."""

import numpy as np
import pytest
from validity.broken_plans import with_boundaries, without_a_neighbour
from validity.discrete_cases import CASES, asymmetric, pairs
from validity.enumeration import Law

RATIO = "ratio *= table[stratum, loses] / (table[stratum, gains] + 1)"
EDITS = {
    "expanded edges without the earlier knockoffs": ("expanding, one fold", "rounds[b] > 0 and", "False and"),
    "antithetic rounds without the earlier knockoffs": (
        "antithetic expanding",
        "rounds[b] > 0 and",
        "False and",
    ),
    "every possible move accepted": ("refined", "chance(state, ratio)", "True"),
    "a wrong acceptance ratio": ("refined", RATIO, RATIO.replace("+ 1", "+ 2")),
    "mirroring without tie-breaks": ("antithetic refined", "shuffle(state, order, tie, i)", "pass"),
    "scip without its weights": (
        "scip",
        "ahead_weights[v] = 1 / _compatible(candidates, weights, ahead[v], table).sum()",
        "ahead_weights[v] = 1",
    ),
    "scip that forgets the last knockoff": ("scip", "_has_table(knockoff, ahead[v], table)", "True"),
    "pairing without tie-breaks": ("antithetic", "shuffle_runs(state, order, ties[: count + 1])", "pass"),
    "a coin that depends on the first row's value": (
        "antithetic, unordered by a coin",
        "chance(state, reach * unrelated / moved)",
        "chance(state, 0.5 if scores[i] else 0.9)",
    ),
    "a group moved by one of its columns": (
        "blocking, groups",
        "members, rows, origins)",
        "members[:1], rows, origins)",
    ),
}


def caught(case, make):
    for deal, rows in enumerate(case.deals):
        law = make(rows)
        if any(asymmetric(case, law, *pair) for pair in pairs(case, deal, law) if law.probability(*pair)):
            return True
    return False


@pytest.mark.parametrize("fault", EDITS)
def test_a_broken_kernel_is_caught(fault):
    name, *edit = EDITS[fault]
    case = CASES[name]
    assert caught(case, lambda rows: Law(case.compiled, rows, case.given, [edit]))


@pytest.mark.parametrize("name", ["blocking", "blocking, triangle", "antithetic", "refined"])
def test_a_dropped_neighbour_is_caught(name):
    case = CASES[name]
    assert caught(case, lambda rows: Law(without_a_neighbour(case.compiled), rows, case.given))


@pytest.mark.parametrize("name", ["expanding, one fold", "antithetic expanding"])
def test_later_rounds_without_the_expanded_edges_are_caught(name):
    case = CASES[name]
    plan = with_boundaries(case.compiled, lambda members, boundary: boundary[abs(boundary - members[0]) == 1])
    assert caught(case, lambda rows: Law(plan, rows, case.given))


@pytest.mark.parametrize("name", [name for name in CASES if "given" in name])
def test_ignoring_given_is_caught(name):
    case = CASES[name]
    assert caught(case, lambda rows: Law(case.compiled, rows, np.minimum(case.given, 0)))


class Filled(Law):
    """Missing neighbours are read as `filler`. The block's own missing cells stay where they are."""

    filler = 0

    def runner(self, step, x, out):
        around = ~np.isin(np.arange(x.shape[1]), self.steps[step][3])
        return super().runner(step, *(np.where(around & (v < 0), np.int8(self.filler), v) for v in (x, out)))


@pytest.mark.parametrize("filler", [0, 2], ids=["imputed first", "missing as a state"])
def test_filling_missing_neighbours_is_caught(filler, monkeypatch):
    case = CASES["blocking, missing"]
    monkeypatch.setattr(Filled, "filler", filler)
    assert caught(case, lambda rows: Filled(case.compiled, rows, case.given))

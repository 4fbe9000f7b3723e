"""The exact joint law of a discrete matrix and its knockoffs is the same after every swap."""

import numpy as np
import pytest
from validity.discrete_cases import CASES, TINY, asymmetric, events, lively, pairs
from validity.enumeration import Blocks, Law, Script, interpreted


def test_the_script_finds_a_known_law():
    script = Script()

    def run():
        return np.array(script.below(None, 3) if script.chance(None, 0.25) else script.pick(None, weights))

    weights = np.array([1.0, 0.0, 2.0])
    law = {int(value): mass for value, mass in script.law(run)}
    assert law == pytest.approx({0: 1 / 12 + 1 / 4, 1: 1 / 12, 2: 1 / 12 + 1 / 2})


@pytest.mark.parametrize("name", TINY)
def test_every_matrix_is_exchangeable_with_its_knockoffs(name):
    case, moved = TINY[name], np.zeros(TINY[name].size, bool)
    for rows in case.deals:
        law = Law(case.compiled, rows, case.given)
        for x in case.every_matrix():
            for knockoff in law.support(x):
                if (x != knockoff).any():
                    assert not asymmetric(case, law, x, knockoff), (x, knockoff)
                    moved |= (x != knockoff).any(axis=0)
    assert moved.all()


@pytest.mark.parametrize("name", CASES)
def test_larger_matrices_are_exchangeable_with_their_knockoffs(name):
    case, seen, coins = CASES[name], set(), 0
    for deal, rows in enumerate(case.deals):
        law = Law(case.compiled, rows, case.given)
        for x, knockoff in pairs(case, deal, law):
            assert law.probability(x, knockoff) > 0
            assert not asymmetric(case, law, x, knockoff), (x, knockoff)
            holes = [np.sort(one < 0, axis=0) if case.group > 1 else one < 0 for one in (x, knockoff)]
            assert np.array_equal(*holes)
            seen |= events(case, rows, x, knockoff)
        coins += law.script.coins
    folds = case.compiled.folds
    assert seen >= {("moved", f, b) for f, fold in enumerate(folds) for b in range(len(fold.members))}
    if "expanding" in name:
        assert max(fold.rounds.max() for fold in folds) >= (2 if "to the end" in name else 1)
    if "refined" in name:
        degree = max(len(folds[f].boundary[b]) for kind, f, b in seen if kind == "climbed")
        assert degree >= (3 if "degree 3" in name else 2)
    if "coin" in name:
        assert coins
    if "ordered" in name:
        assert case.compiled.ordered.all() == ("unordered" not in name)


@pytest.mark.parametrize("name", CASES)
def test_compiled_kernels_draw_what_the_enumerated_source_draws(name):
    case = CASES[name]
    prepare = interpreted(case.compiled.kernel)
    for deal, rows in enumerate(case.deals):
        blocks = Blocks(case.compiled, rows, case.given, prepare)
        for i, (x, _) in enumerate(lively(case, deal)):
            keys = [2**62 + 10 * i + f for f in range(len(rows))]
            with np.errstate(over="ignore"):
                assert np.array_equal(blocks.draw(x, keys), case.draw(x, rows, keys))

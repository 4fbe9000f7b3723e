"""A group needs complete rows on its boundary only, even if the response depends on the hidden values."""

import itertools
import math

import numpy as np
import pytest
from samples import calibration, chain, frame, with_holes
from validity.discrete_cases import BLOCKING, CHAIN4, PLAIN, Case
from validity.enumeration import Law
from validity.swaps import swap

import ckdsl

# The group x1, x2 is null, and its boundary is x3.
CASE, NULL = Case(*CHAIN4, BLOCKING + PLAIN, 3, group=2), np.array([True, True, False, False])
_RNG = np.random.default_rng(0)
STEPS, RESPONSE = _RNG.uniform(0.3, 3, (3, 2, 2)), _RNG.uniform(0.1, 0.9, (2, 2))
JOINT = np.einsum("ab,bc,cd,ycd->yabcd", *STEPS, np.array([1 - RESPONSE, RESPONSE]))
ABSENT = np.array([0.1, 0.2, 0.3, 0.4])
ANY_ROWS = [
    ("used = movable_rows(values, rows, members, boundary)", "used = rows"),
    (
        "refine(labels, values, states, used, boundary)",
        "refine(labels, np.maximum(values, 0), states, used, boundary)",
    ),
]


def mass(x, y):
    """Of what is seen: the sum over all that the missing cells may hide."""
    each = (
        JOINT[(own, *(slice(None) if v < 0 else v for v in row))].sum() for row, own in zip(x, y, strict=True)
    )
    return math.prod(each) * np.where(x < 0, ABSENT, 1 - ABSENT).prod()


def faults(edits):
    """Over every pair of rows beside a third, the pairs of matrices whose law a swap of the null group
    changes."""
    f = next(f for f, fold in enumerate(CASE.compiled.folds) if fold.members[0][0] == 0)
    law, wrong, moved = Law(CASE.compiled, CASE.deals[f], CASE.given, edits), 0, 0
    rows = [(*own, last) for own in itertools.product((-1, 0, 1), repeat=3) for last in (-1, 1)]
    for pair in itertools.combinations(rows, 2):
        x = np.array([*pair, (1, 0, 0, 0)], np.int8)
        for knockoff in law.support(x):
            moved += ((x < 0) != (knockoff < 0)).any()
            a, b = swap(x, knockoff, NULL)
            there, back = law.probability(x, knockoff), law.probability(a, b)
            wrong += any(
                not math.isclose(mass(x, y) * there, mass(a, y) * back) for y in ((0, 1, 1), (1, 0, 0))
            )
    return wrong, moved


def test_a_null_group_is_exchangeable_with_its_knockoff_given_the_response():
    wrong, moved = faults(())
    assert wrong == 0 < moved


def test_filling_in_the_boundary_is_caught():
    assert faults(ANY_ROWS)[0]


@pytest.mark.usefixtures("no_screen")
def test_p_values_hold_beside_a_hidden_signal():
    model = ckdsl.parse("covariates x[1..6] ~ markov\ngroup blocks(3)")

    def trial(seed):
        rng = np.random.default_rng(seed)
        values = chain(rng, 80, 6, stay=0.8)
        data, y = with_holes(rng, frame(values), 0.25), 3 * values[:, 3] + rng.standard_normal(80)
        return model.pvalues(data, y=y, seed=seed, residual="marginal", permutations=99, jobs=1).p_value.iloc[
            0
        ]

    assert calibration(trial)[0]


def test_a_few_missing_calls_cost_a_large_group_little():
    rng = np.random.default_rng(1)
    values = chain(rng, 300, 200, 3, 0.8)
    model = ckdsl.parse("covariates x[1..200] ~ markov\ngroup blocks(100)")
    data, y = with_holes(rng, frame(values), 0.02), values[:, 40] + rng.standard_normal(300)
    table = model.pvalues(data, y=y, seed=1, residual="marginal")
    assert table.p_value.iloc[0] < 1e-4
    assert table.lead.iloc[0] == "x41"
    program = model.compile(data)
    assert program.run(data, y=y, seed=1).table.rows_used.min() > 0.95
    assert program.audit(data, program.knockoffs(data, seed=1)).passed


def test_a_swap_that_moves_missing_cells_does_not_change_the_plan():
    rng = np.random.default_rng(2)
    data = with_holes(rng, frame(chain(rng, 120, 12, 3, 0.7)), 0.1)
    model = ckdsl.parse("covariates x[1..12] ~ markov(states = 3)\ngroup blocks(3)\nselect copies = 1")
    copy = (program := model.compile(data)).knockoffs(data, seed=1)
    assert (copy.isna() != data.isna()).any(axis=None)
    swapped = model.compile(data.assign(**copy.iloc[:, 3:9]))
    assert swapped.to_dict()["parts"][0]["candidates"] == program.to_dict()["parts"][0]["candidates"] != []

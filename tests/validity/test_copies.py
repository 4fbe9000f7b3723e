"""With M copies, all M + 1 members of each unit are jointly exchangeable."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from validity.discrete_cases import CHAIN3, CHAIN4, PAW, STRATA
from validity.discrete_cases import Case as Discrete
from validity.enumeration import Script, cells_of, interpreted
from validity.gaussian_cases import CASES, DEPENDENT, KNOWN_MEAN, RULES
from validity.gaussian_checks import ROUNDING, blocks, moment_asymmetry, statistic_gap
from validity.sources import fresh

import ckdsl
from ckdsl.runtime import sampler

PLAIN = "algorithm = blocking\nselect copies = "
DISCRETE = {
    "chain": Discrete(*CHAIN3, PLAIN + "2", 4, 3),
    "three copies": Discrete("markov(K)", "01", PLAIN + "3", 3),
    "triangle": Discrete(*PAW, PLAIN + "2", 4),
    "groups": Discrete(*CHAIN4, PLAIN + "2", 4, group=2),
    "given and missing": Discrete(*CHAIN3, PLAIN + "2", 7, strata=STRATA, holes=((0, 1), (4, 0))),
}


def exchanges(members, units):
    """The members after each exchange of two of them in one unit. These generate all permutations."""
    for unit, (a, b) in itertools.product(np.unique(units), itertools.combinations(range(len(members)), 2)):
        other = np.array(members)
        other[a][..., units == unit], other[b][..., units == unit] = (
            members[m][..., units == unit] for m in (b, a)
        )
        yield other


def discrete_faults(case, plan, strata_edits=()):
    """For matrices that move, whether P(x) K(x -> copies) changes under some exchange."""
    script, known, rng = Script(), {}, np.random.default_rng(1)
    prepare, rows = interpreted("permutation", script, (), strata_edits), np.arange(case.rows)

    def law(x, fold, b):
        def run():
            outs = [x.copy(order="F") for _ in range(plan.copies)]
            prepare(cells_of(x, case.given), rows, fold.take(np.array([b])), plan).draw(outs, 0)
            return np.array(outs)[:, :, fold.members[b]]

        key = id(fold), b, x[:, np.append(fold.members[b], fold.boundary[b])].tobytes()
        if key not in known:
            known[key] = {cells.tobytes(): (cells, mass) for cells, mass in script.law(run)}
        return known[key]

    def joint(members, fold):
        chances = (
            law(members[0], fold, b).get(members[1:, :, own].tobytes(), (0, 0.0))[1]
            for b, own in enumerate(fold.members)
        )
        return case.mass(members[0]) * math.prod(chances)

    for fold, _ in itertools.product(plan.folds, range(12)):
        members = np.array([case.random_matrix(rng)] * (plan.copies + 1))
        for b, own in enumerate(fold.members):
            outcomes = list(law(members[0], fold, b).values())
            members[1:, :, own] = outcomes[rng.integers(len(outcomes))][0]
        if (members != members[0]).any():
            others = exchanges(members, np.arange(case.size) // case.group)
            yield any(not math.isclose(joint(other, fold), joint(members, fold)) for other in others)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_copies_by_enumeration(name):
    faults = list(discrete_faults(DISCRETE[name], DISCRETE[name].compiled))
    assert len(faults) >= 3
    assert not any(faults)


def test_broken_discrete_copies_are_caught():
    case, call = (
        DISCRETE["chain"],
        "compiled(cells.values.T, out.T, cells.states, usable, cells.strata, blocks, copy_key, *settings)",
    )
    assert any(discrete_faults(case, replace(case.compiled, coupling="antithetic")))
    assert any(
        discrete_faults(
            case, case.compiled, [(call, f"np.copyto(out, outs[0]) if out is not outs[0] else {call}")]
        )
    )


def test_compiled_copies_have_streams_of_their_own():
    x = np.tile(np.arange(3)[:, None], 3_000)
    first, second = (
        ckdsl.parse("covariates x[1..3000] ~ independent").compile(x).knockoffs(x, seed=1, copies=2)
    )
    counts = np.unique(np.vstack([first, second]), axis=1, return_counts=True)[1]
    assert len(counts) == 36
    assert stats.chisquare(counts).pvalue > 1e-4


def tripled(case, **changes):
    return replace(case, rows=2 * case.rows, copies=3, **changes)


NAMES = ["dense", "dense, antithetic", "known mean", "given", "graph, tuned", "graph, antithetic", "groups"]
NAMES += ["groups, antithetic", "missing", "missing, graph and given", *(f"s = {rule}" for rule in RULES)]
GAUSSIAN = {name: tripled(CASES[name]) for name in NAMES} | {
    "fewest rows": replace(CASES["dense"], rows=13, copies=3),
    "two copies": replace(CASES["graph, known mean"], rows=16, copies=2),
    "cvxpy": tripled(CASES["groups"], plan="s = sdp, solver = cvxpy"),
    **{name: tripled(DEPENDENT[name]) for name in ("duplicate", "collinear in a group")},
}


def gram_gap(case, members):
    """The most that an exchange changes a block's Gram matrix of [design, neighbours, all members]."""
    gaps = []
    for rows, own, around in blocks(case, members[0]):

        def gram(some, rows=rows, own=own, around=around):
            cells = some[:, rows] - KNOWN_MEAN * case.known
            matrix = np.hstack([case.design[rows], cells[0][:, around], *cells[:, :, own]])
            return matrix.T @ matrix

        units = np.where(np.isin(np.arange(case.size), own), case.units, case.units[own[0]])
        gaps += [
            abs(gram(other) - gram(members)).max() / gram(members).max()
            for other in exchanges(members, units)
        ]
    return max(gaps)


@pytest.mark.parametrize("name", GAUSSIAN)
def test_gaussian_copies_keep_the_gram_identities_and_their_moments(name):
    case = GAUSSIAN[name]
    x = case.sample(1 if name == "cvxpy" else 100 if name in DEPENDENT else 1500, np.random.default_rng(4))
    members = np.array([x, *case.draw_all(x)])
    assert gram_gap(case, members[:, 0]) < ROUNDING
    for a, b in itertools.combinations(range(len(members)), 2):
        assert np.nanmax(abs(members[a, 0] - members[b, 0])) > 1e-3
        assert statistic_gap(case, members[a, 0], members[b, 0]) < ROUNDING
    assert all(moment_asymmetry(case, members[a], members[-1]) < 1 for a in (0, 1))


@pytest.mark.parametrize(
    "edit",
    [
        ("(1 + 1 / plan.copies) * np.eye", "2 * np.eye"),
        ("linalg.helmert(copies).T", "np.eye(copies)[:, 1:]"),
        (
            "haar_frame(noise.mT, stack.basis)",
            "np.tile(haar_frame(noise.mT, stack.basis)[..., :size], plan.copies)",
        ),
    ],
    ids=["the noise of one copy", "no contrasts", "one frame for all"],
)
def test_broken_gaussian_copies_are_caught(edit, monkeypatch):
    monkeypatch.setitem(sampler.KERNELS, "rotation", fresh("gaussian", [edit]).prepare)
    case = GAUSSIAN["dense"]
    assert gram_gap(case, np.array([[case.x], *case.draw_all([case.x])])[:, 0]) > 1e-3


def test_separate_draws_of_one_copy_are_caught():
    case = CASES["dense"]
    assert gram_gap(case, np.array([case.x, *(case.draw([case.x], seed=seed)[0] for seed in (1, 2))])) > 1e-3


def test_maximum_entropy_weighs_s_by_the_number_of_copies():
    import cvxpy as cp

    case = GAUSSIAN["s = maxent"]
    (copy,), *_ = case.draw_all([case.x])
    gram, s = np.cov(case.x.T) * (case.rows - 1), cp.Variable(case.size)
    cp.Problem(cp.Maximize(cp.log_det(gram * 4 / 3 - cp.diag(s)) + 3 * cp.sum(cp.log(s)))).solve("CLARABEL")
    assert ((case.x - copy) ** 2).sum(axis=0) / 2 == pytest.approx(s.value, rel=5e-3)

"""The masked likelihood ratio against its own posterior, enumerated, and on each kind of column."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from ckdsl.compute.regressors import Regressors
from ckdsl.compute.threads import RUN, Threads
from ckdsl.inference.bayes import gibbs, posterior
from ckdsl.inference.bayes.effects import effects
from ckdsl.inference.bayes.shortlist import stretches
from ckdsl.inference.bayes.working_set import working_set
from ckdsl.inference.lasso.design import Design
from ckdsl.inference.statistics import AugmentedBlock, importance, mlr
from ckdsl.responses import Continuous

from .statistic_cases import KINDS, respond


def run(members, response, units=None, fixed=None, coding="number", covariates=None):
    n, k = members[0].shape
    units, covariates = (np.arange(k) if own is None else np.array(own) for own in (units, covariates))
    fixed = np.empty((n, 0)) if fixed is None else fixed
    blocks = [AugmentedBlock(list(members), units, covariates, coding)]
    return importance(
        "mlr", blocks, units.max() + 1, Regressors(fixed), response, np.random.default_rng(0), 1
    )


def enumerated(members, y, choices):
    """P(member is real), (members, units). `choices[u]` lists unit u's effects as (columns, prior share).

    The coefficients and the share of effects are integrated exactly, and the two variances on a grid.
    """
    count, n, _ = members.shape
    members, y = stats.zscore(members, axis=1), stats.zscore(y)
    noise, slab = np.meshgrid(np.geomspace(0.05, 4, 70), np.geomspace(1e-3, 300, 70))
    prior = stats.invgamma.logpdf(noise, 1, scale=gibbs.NOISE_SCALE) + np.log(noise * slab)
    prior += stats.invgamma.logpdf(slab, 1, scale=gibbs.SLAB_SCALE / n)
    chances = np.zeros((count, len(choices)))
    for picks in itertools.product(*([None, *itertools.product(range(count), own)] for own in choices)):
        active = [pick for pick in picks if pick]
        x = np.hstack([np.zeros((n, 1))] + [members[m][:, own] / len(own) ** 0.5 for m, (own, _) in active])
        axes, sizes, _ = np.linalg.svd(x, full_matrices=False)
        spread = noise[..., None] + slab[..., None] * sizes**2
        fit = (y @ y - (slab[..., None] * sizes**2 * (axes.T @ y) ** 2 / spread).sum(axis=-1)) / noise
        logs = prior - (fit + np.log(spread).sum(axis=-1) + (n - 1 - len(sizes)) * np.log(noise)) / 2
        mass = np.exp(logs + n / 2).sum() * special.beta(
            1 + len(active), gibbs.SPARSE + len(picks) - len(active)
        )
        mass *= np.prod([share / count for _, (_, share) in active])
        for u, pick in enumerate(picks):
            chances[:, u] += mass * (np.arange(count) == pick[0]) if pick else mass / count
    return chances / chances.sum(axis=0)


SINGLE = [[([j], 1.0)] for j in range(3)]
GROUP = [[([0], 0.375), ([1], 0.375), ([0, 1], 0.25)], [([2], 1.0)]]
CURVE = [[([0], 0.5), ([0, 1], 0.5)], [([2], 1.0)]]


@pytest.mark.parametrize("gram", [True, False], ids=["gram", "rows"])
@pytest.mark.parametrize(
    ("count", "choices", "units", "covariates"),
    [
        (2, SINGLE, None, None),
        (3, SINGLE, None, None),
        (2, GROUP, [0, 0, 1], None),
        (3, CURVE, [0, 0, 1], [0, 0, 1]),
    ],
    ids=["pairs", "copies", "group", "line or curve"],
)
def test_the_odds_are_those_of_the_enumerated_posterior(count, choices, units, covariates, gram, monkeypatch):
    monkeypatch.setattr(mlr, "ROUNDS", (200, 150_000))
    monkeypatch.setattr("ckdsl.inference.bayes.working_set.GRAM_WIDTH", 4096 * gram)
    rng = np.random.default_rng(1)
    members = (
        rng.standard_normal((count, 30, 3))
        + 0.7 * rng.standard_normal((30, 3))
        + 0.7 * rng.standard_normal((30, 1))
    )
    y = members[0] @ [0.5, 0.3, 0] + rng.standard_normal(30)
    chances = enumerated(members, y, choices)
    top = chances.max(axis=0)
    expected = np.log(top * (count - 1) / (1 - top)) * np.where(chances.argmax(axis=0) == 0, 1, -1)
    assert abs(expected).max() > 0.7
    # 300,000 sweeps leave a standard error of about 0.005 in these odds.
    assert pytest.approx(expected, abs=0.03) == run(members, Continuous(y), units, covariates=covariates).W


@pytest.mark.parametrize("rows", [40, 300], ids=["wide", "tall"])
def test_a_continuous_response_is_read_only_through_the_gram_matrix(rows):
    rng = np.random.default_rng(2)
    data = rng.standard_normal((rows, 101))
    data[:, -1] += 2 * data[:, :3].sum(axis=1)
    # This turns all rows but the first, which orders the members, and keeps their sum.
    frame = np.linalg.qr(np.column_stack([np.ones(rows - 1), rng.standard_normal((rows - 1, rows - 2))]))[0]
    turn = frame[:, :1] @ frame[:, :1].T + frame[:, 1:] @ frame[:, :0:-1].T
    first, second = (
        run([own[:, :50], own[:, 50:100]], Continuous(own[:, -1])).W
        for own in (data, np.vstack([data[:1], turn @ data[1:]]))
    )
    assert first == pytest.approx(second, rel=1e-2, abs=1e-3)


def test_rounding_does_not_choose_the_axes_of_an_effect():
    rng = np.random.default_rng(6)
    members = np.linalg.qr(stats.zscore(rng.standard_normal((200, 24))))[0].reshape(200, 2, 12).swapaxes(0, 1)
    # A group of a curve and a column, two lone curves, and a correlated pair.
    members[:, :, 3] += 0.5 * members[:, :, 0]
    members[:, :, 11] += 0.5 * members[:, :, 10]
    units, covariates = np.repeat(range(4), [4, 3, 3, 2]), np.repeat(range(6), [3, 1, 3, 3, 1, 1])
    y = Continuous(3 * members[0] @ (np.arange(12) % 2) + rng.standard_normal(200))
    first, second = (
        run(members * (1 + 1e-7 * rng.standard_normal(members.shape)), y, units, covariates=covariates).W
        for _ in range(2)
    )
    assert first == pytest.approx(second, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("room", [None, 120], ids=["whole", "screened"])
def test_windows_of_genotypes_get_their_lead_and_its_direction(kind, room, monkeypatch):
    if room:
        narrow(monkeypatch, room)
    rng = np.random.default_rng(3)
    members, confounder = rng.integers(3, size=(3, 500, 400), dtype=np.int8), rng.standard_normal((500, 1))
    members[:, rng.random((500, 400)) < 0.01] = -1
    causal, signs = np.array([7, 125, 261, 399]), np.array([1, -1, -1, 1])
    response = respond(
        kind, 0.7 * np.where(members[0] < 0, 1, members[0])[:, causal] @ signs + confounder[:, 0], rng
    )
    found = run(members, response, np.arange(400) // 20, confounder, "score")
    assert set(np.argsort(-found.W)[:4]) == set(causal // 20)
    assert np.array_equal(found.size.reshape(20, 20).argmax(axis=1)[causal // 20], causal % 20)
    assert np.array_equal(found.sign[causal], signs * (kind != "categorical"))


def narrow(monkeypatch, room):
    monkeypatch.setattr(posterior, "CELLS", 1)
    monkeypatch.setattr(posterior, "GRAM_WIDTH", room)


@pytest.mark.parametrize("kind", KINDS)
def test_signals_that_outnumber_one_working_set_are_weighed_as_in_a_whole_one(kind, monkeypatch):
    rng = np.random.default_rng(5)
    confounder = rng.standard_normal((3_000, 1))
    members = rng.standard_normal((2, 3_000, 300)) + confounder
    response = respond(kind, 0.2 * (members[0] - confounder)[:, ::5].sum(axis=1) + confounder[:, 0], rng)
    whole = run(members, response, np.arange(300) // 2, confounder)
    narrow(monkeypatch, 60)
    cut = run(members, response, np.arange(300) // 2, confounder)
    plain = whole.W > 5
    assert plain.sum() > 40
    assert (cut.W[plain] > 2).all()
    # The other kinds' working response is a round behind, as the first round had too little room.
    if kind in ("continuous", "categorical"):
        assert np.median(cut.W[plain] / whole.W[plain]) == pytest.approx(1, abs=0.1)
    assert cut.W.min() > -5
    assert cut.notes == whole.notes


@pytest.mark.parametrize("signals", [4, 60])
def test_a_working_set_that_is_crowded_to_the_end_is_reported(signals, monkeypatch):
    narrow(monkeypatch, 60)
    monkeypatch.setattr(mlr, "ROUNDS", (100,))
    rng = np.random.default_rng(5)
    members = rng.standard_normal((2, 2_000, 200))
    found = run(members, respond("continuous", members[0, :, :signals].sum(axis=1), rng))
    assert (found.W[:signals] > 0).sum() == min(signals, 30)
    assert np.count_nonzero(found.W) == 30
    assert found.notes == [mlr.CROWDED] * (signals > 30)


@pytest.mark.parametrize("width", [1, 7, 40, 1_000])
def test_stretches_share_out_the_effects_and_the_units(width):
    rng, each = np.random.default_rng(8), np.arange(90)
    possible = effects(
        each, each * 0 + 3, 90, np.sort(rng.integers(2, 40, size=90)), each, each < 0, each < 0
    )
    kept = np.flatnonzero(rng.random(len(possible.unit)) < 0.4)
    found = stretches(possible, kept, width)
    assert np.concatenate([one.kept for one in found]).tolist() == kept.tolist()
    assert [unit for one in found for unit in one.units] == list(range(possible.unit[-1] + 1))
    most = width + np.bincount(possible.unit, possible.widths).max()
    for one in found:
        assert set(possible.unit[one.kept]) <= set(one.units)
        assert 0 < possible.widths[one.kept].sum() <= most


def test_a_tall_working_set_that_reuses_the_last_has_the_gram_matrix_of_its_own_rows():
    rng, each = np.random.default_rng(7), np.arange(24)
    design = Design.of(rng.standard_normal((RUN + 50, 48)).cumsum(axis=1), Threads())
    possible, basis = (
        effects(each, each * 0 + 2, 24, each // 3, each, each < 0, each < 0),
        np.ones((1, design.n)),
    )
    every = np.arange(len(possible.unit))
    last = working_set(design, basis, possible, every[every % 7 > 0])
    # The sign marks the entries that are lent.
    last.model.rows[:] *= -1
    found = working_set(design, basis, possible, every[every % 5 > 0], last)
    lent = np.repeat(found.effect, np.diff(found.model.directions)) % 7 > 0
    exact = found.rows.astype(float) @ found.rows.T
    assert np.allclose(found.model.rows, np.where(np.outer(lent, lent), -exact, exact), atol=0.05)


def test_unordered_states_act_together():
    rng = np.random.default_rng(4)
    members = rng.integers(8, size=(2, 400, 30), dtype=np.int8)
    y = sum(0.35 * rng.permutation(np.arange(8) % 2 * 2 - 1)[members[0, :, j]] for j in range(3))
    assert set(np.argsort(-run(members, respond("continuous", y, rng), coding="category").W)[:3]) == {0, 1, 2}

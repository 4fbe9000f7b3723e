"""What the plan and the knockoffs may depend on, and what they may not."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from validity.swaps import some_masks

import ckdsl
from ckdsl.runtime import sampler, streams

pytestmark = pytest.mark.filterwarnings("ignore::ckdsl.StudyWarning")

ROWS, SIZE = 120, 24
NAMES = [f"x{j + 1}" for j in range(SIZE)]
LATTICE = "graph = lattice(4, 6)"
COUNTS = (
    "family mine(x in naturals) { for j: a[j] * x[j] - log(factorial(x[j])) for j -- k: b * x[j] * x[k] }"
)
# The family, any further statement, and the values that the cells take.
TUNED = {
    "chain": ("gaussian(precision = chain)", "", None),
    "known mean": ("gaussian(precision = banded(2), mean = 1)", "", None),
    "gaussian lattice": ("gaussian(precision = lattice(4, 6))", "", None),
    "gaussian groups": ("gaussian(precision = banded(2))", "group blocks(2)", None),
    "by hand": (
        "mine(graph = chain)",
        "family mine(x in reals) { for j: -a * x[j]^2 + x[j] for j -- k: b * x[j] * x[k] }",
        None,
    ),
    "counts": ("mine(graph = chain)", COUNTS, [0, 1, 5]),
    "markov": ("markov", "", [0, 1, 2]),
    "markov of labels": ("markov", "", ["b", "c", "a"]),
    "markov groups": ("markov", "group blocks(2)", [0, 1]),
    "second order": ("markov(order = 2)", "", [0, 1]),
    "ising": (f"ising({LATTICE})", "", [-1, 1]),
    "potts": (f"potts({LATTICE})", "", [0, 1, 2]),
    "mrf": ("mrf(graph = cycle)", "", [0, 1, 2]),
}
MODELS = TUNED | {
    "dense": ("gaussian", "", None),
    "independent": ("independent", "", None),
    "refined": (f"potts({LATTICE})", "plan algorithm = refined", [0, 1, 2]),
    "scip": ("markov", "plan algorithm = scip, fold_rows = 6", [0, 1]),
    "expanding": ("markov", "plan algorithm = expanding, folds = 1", [0, 1]),
    "expanding lattice": (f"ising({LATTICE})", "plan algorithm = expanding, rounds = 3", [0, 1]),
}


@cache
def study(name, untidy):
    """The data, its program and its knockoffs. `untidy` adds missing cells, `given` and unlabeled rows."""
    family, statement, labels = MODELS[name]
    rng = np.random.default_rng(1)
    site = rng.integers(2, size=ROWS)
    x = 0.6 * rng.standard_normal((ROWS, SIZE)) + 0.2 * site[:, None]
    for j in range(1, SIZE):
        x[:, j] += 0.7 * x[:, j - 1]
    if labels:
        x = np.array(labels)[np.digitize(x, np.quantile(x, np.arange(1, len(labels)) / len(labels)))]
    data = pd.DataFrame(x, columns=NAMES)
    if untidy:
        data = data.mask(rng.random(x.shape) < 0.015)
    data["site"] = pd.Series(np.array(["north", "south"])[site]).mask(untidy & (np.arange(ROWS) == 7))
    data["y"] = np.where(untidy & (np.arange(ROWS) % 3 == 0), np.nan, rng.standard_normal(ROWS))
    text = f"covariates x[1..{SIZE}] ~ {family}\nresponse y\n{statement}\n" + "given site" * untidy
    model = ckdsl.parse(f"{text}\nselect copies = 1")
    program = model.compile(data)
    knockoffs = program.knockoffs(data, seed=1)
    assert (knockoffs.ne(data[NAMES]) & knockoffs.notna()).any().mean() > 0.5
    return data, model, program, knockoffs


def swapped(name, untidy):
    data, _, _, knockoffs = study(name, untidy)
    for mask in some_masks(np.arange(SIZE) // (2 if "groups" in name else 1), 1):
        yield data.assign(**{column: knockoffs[column] for column in np.array(NAMES)[mask]})


def layout(plan):
    lists = [one for fold in plan.folds for one in (fold.members, fold.boundary)]
    sizes = [fold.rows for fold in plan.folds]
    return (
        plan.algorithm,
        sizes,
        plan.ordered.tolist(),
        [(r.starts.tolist(), r.items.tolist()) for r in lists],
    )


tidy_and_untidy = pytest.mark.parametrize("untidy", [False, True], ids=["tidy", "untidy"])


@tidy_and_untidy
@pytest.mark.parametrize("name", TUNED)
def test_no_swap_changes_the_tuned_plan_or_its_rivals_scores(name, untidy):
    _, model, program, _ = study(name, untidy)
    scores = [score for _, score in program._planned.choices[0].candidates]
    assert len(scores) > 1
    for data in swapped(name, untidy):
        other = model.compile(data)
        assert [score for _, score in other._planned.choices[0].candidates] == pytest.approx(scores, abs=1e-7)
        assert layout(other._planned.plans[0]) == layout(program._planned.plans[0])


@tidy_and_untidy
@pytest.mark.parametrize("name", MODELS)
def test_no_swap_changes_anything_that_the_plan_reports(name, untidy):
    _, model, program, _ = study(name, untidy)

    def reported(program):
        """A discrete group's missing cells move, and with them the count of rows that a neighbour can use."""
        plan = program.to_dict()
        for fold in plan["parts"][0]["folds"] if name == "markov groups" else ():
            del fold["incomplete_blocks"]
        return plan

    assert all(reported(model.compile(data)) == reported(program) for data in swapped(name, untidy))


@pytest.mark.parametrize("name", ["chain", "markov"])
def test_the_scores_do_depend_on_the_statistic(name):
    data, model, program, _ = study(name, False)
    other = model.compile(data.assign(x5=data.x5.to_numpy()[::-1]))
    assert other._planned.choices[0].candidates != program._planned.choices[0].candidates


def test_tuning_uses_none_of_the_streams_of_a_run_with_seed_zero(monkeypatch):
    """Otherwise the plan would be chosen with sight of the very folds and noise that it then gets."""
    data, model, _, _ = study("chain", False)
    used, real = [], streams._sequence
    monkeypatch.setattr(streams, "_sequence", lambda *place: used.append(place) or real(*place))
    program = model.compile(data)
    tuning = set(used)
    used.clear()
    program.knockoffs(data, seed=0)
    assert tuning and used
    assert not tuning & set(used)


@tidy_and_untidy
@pytest.mark.parametrize("name", MODELS)
def test_no_swap_changes_the_sufficient_statistic(name, untidy):
    data, _, program, _ = study(name, untidy)
    value = program.statistic.evaluate(data)
    for other in swapped(name, untidy):
        pd.testing.assert_series_equal(program.statistic.evaluate(other), value, rtol=1e-9, atol=1e-9)
    assert not program.statistic.evaluate(data.assign(x5=data.x6)).equals(value)


@pytest.mark.parametrize("name", ["chain", "dense", "markov", "scip"])
def test_knockoffs_ignore_the_values_of_the_response(name):
    data, model, _, knockoffs = study(name, True)
    other = data.assign(y=0 * data.y + data.x3.fillna(0) + np.arange(ROWS))
    pd.testing.assert_frame_equal(model.compile(other).knockoffs(other, seed=1), knockoffs, check_exact=True)


@pytest.mark.parametrize("name", MODELS)
def test_knockoffs_ignore_the_workers_and_the_cut_into_tasks(name, monkeypatch):
    data, _, program, knockoffs = study(name, True)
    tasks, run = [], sampler._run
    monkeypatch.setattr(sampler, "_run", lambda task: tasks.append(task) or run(task))
    for columns, jobs in ((1, 1), (7, 3)):
        monkeypatch.setattr(sampler, "TASK_CELLS", columns * ROWS)
        again = program.knockoffs(data, seed=1, jobs=jobs)
        pd.testing.assert_frame_equal(again, knockoffs, rtol=1e-9, atol=1e-9)
    widest = max(fold.members.sizes.max() for fold in program._planned.plans[0].folds)
    assert len(tasks) > 2 or 2 * widest >= SIZE


def test_parts_and_seeds_have_their_own_noise():
    x = np.random.default_rng(1).standard_normal((400, 1))[:, [0, 0]]
    program = ckdsl.parse("covariates a ~ gaussian\ncovariates b ~ gaussian").compile(x)
    draws = np.hstack([program.knockoffs(x, seed=seed) for seed in (1, 2)])
    assert abs(np.corrcoef(draws.T) - np.eye(4)).max() < 0.25


@pytest.mark.parametrize(("sizes", "labeled"), [([6, 6], 4), ([2, 3, 7], 5), ([1, 1, 10], 11), ([5, 7], 0)])
def test_rows_go_to_folds_at_random_with_labeled_rows_in_proportion(sizes, labeled):
    mask, rng, times = np.arange(12) < labeled, np.random.default_rng(0), np.zeros((len(sizes), 12))
    for _ in range(1000):
        folds = sampler.deal(sizes, mask, rng)
        assert sorted(np.concatenate(folds)) == list(range(12))
        for f, rows in enumerate(folds):
            assert len(rows) == sizes[f]
            assert abs(mask[rows].sum() - sizes[f] * labeled / 12) < 1
            times[f, rows] += 1
    for kind in (kind for kind in (mask, ~mask) if kind.sum() > 1):
        assert all(stats.chisquare(own[kind]).pvalue > 1e-4 for own in times if own[kind].any())


def test_a_file_sorted_by_its_response_still_frees_each_column_on_labeled_rows():
    x = np.random.default_rng(1).standard_normal((40, 3))
    data = pd.DataFrame(x, columns=NAMES[:3]).assign(y=np.where(np.arange(40) < 6, x[:, 0], np.nan))
    text = "covariates x[1..3] ~ gaussian(precision = chain)\nresponse y\nplan blocking = [[x2], [x1, x3]]"
    program = ckdsl.parse(text).compile(data)
    moved = np.array([program.knockoffs(data, seed=seed).to_numpy()[:6] != x[:6] for seed in range(5)])
    assert (moved.sum(axis=1) == 3).all()
    assert (moved != moved[0]).any()


def test_the_runtime_knows_nothing_of_the_language_or_the_response():
    code = "import sys, ckdsl.runtime.sampler; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "ckdsl.runtime.gaussian" in loaded.split()
    assert not [name for name in loaded.split() if name.startswith(("ckdsl.language", "ckdsl.inference"))]

"""Plans, checked with networkx against the paper's definitions."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import autoregressive, chain, frame

import ckdsl
from ckdsl.compiler import greedy
from ckdsl.compiler.verify import verify, verify_gram
from ckdsl.compute.arrays import Ragged


def compiled(graph, rows, plan="", law="gaussian(precision = g)", copies=None):
    text = f"covariates x[0..{len(graph) - 1}] ~ {law}" + (f"\nplan {plan}" if plan else "")
    return ckdsl.parse(text, {"g": graph}).compile(rows=rows, copies=copies)


def assert_sound(graph, program, gaussian=True):
    """n-separation or a global cut set in each fold; and the untestable are just those never free."""
    plan, ever = program.to_dict(), set()
    folds = plan["parts"][0]["folds"]
    assert sum(fold["rows"] for fold in folds) == program.rows
    for fold in folds:
        free = set(graph) - {int(name[1:]) for name in fold["blocked"]}
        ever |= free
        for block in nx.connected_components(graph.subgraph(free)):
            assert (
                2 * len(block) + len(nx.node_boundary(graph, block)) < fold["rows"]
                if gaussian
                else len(block) == 1
            )
    assert {f"x{v}" for v in set(graph) - ever} == set(plan["untestable"])
    return plan["untestable"]


@pytest.mark.parametrize(("band", "block_rows", "blocked"), [(1, 40, 210), (10, 50, 1660)])
def test_the_papers_blocking_counts(band, block_rows, blocked):
    text = (
        f"covariates x[1..2000] ~ gaussian(precision = banded({band}))\nplan preset = paper, folds = 2, "
        f"block_rows = {block_rows}"
    )
    first, second = ckdsl.parse(text).compile(rows=350).to_dict()["parts"][0]["folds"]
    assert (
        len(set(first["blocked"]) | set(second["blocked"]))
        == len(first["blocked"]) + len(second["blocked"])
        == blocked
    )
    assert first["rows"] == second["rows"] == 175


def lattice(*sides):
    return nx.convert_node_labels_to_integers(nx.grid_graph(sides), ordering="sorted")


def shuffled(graph):
    return nx.relabel_nodes(graph, dict(enumerate(np.random.default_rng(0).permutation(len(graph)).tolist())))


COVERABLE = {
    **{
        f"AR({r}), p = {p}": (nx.power(nx.path_graph(p), r), 2 + 8 * r)
        for r in (1, 2, 3, 10)
        for p in (97, 110)
    },
    "square": (lattice(9, 8), 14),
    "cube": (lattice(5, 4, 4), 18),
    "four dimensions": (lattice(3, 3, 3, 3), 22),
    "square, in any order": (shuffled(lattice(9, 8)), 14),
    "even cycle": (nx.cycle_graph(40), 10),
    "odd cycle": (nx.cycle_graph(41), 15),
    "tree": (shuffled(nx.balanced_tree(4, 3)), 2 * 4 + 8),
    "small components": (nx.disjoint_union_all([nx.complete_graph(7)] * 5), 15),
    "star": (nx.star_graph(30), 33 + 4),
}


@pytest.mark.parametrize("plan", ["", "preset = paper"])
@pytest.mark.parametrize("name", COVERABLE)
def test_coverable_graphs_at_the_smallest_n(name, plan):
    graph, rows = COVERABLE[name]
    assert assert_sound(graph, compiled(graph, rows, plan)) == []


def papers_search(graph, order, limit):
    """The paper's algorithm as it is written, on an explicit expanded graph."""
    expanded, blocked = graph.copy(), set()
    for vertex in order:
        neighbours = list(expanded[vertex])
        if limit >= 3 + len(neighbours):
            expanded.add_edges_from(nx.complete_graph([*neighbours, ("knockoff", vertex)]).edges)
        else:
            blocked.add(vertex)
    return blocked


@given(st.integers(0, 1000), st.integers(3, 25), st.floats(0.03, 0.3))
def test_greedy_search_is_the_papers(seed, limit, density):
    graph = nx.gnp_random_graph(25, density, seed)
    part = compiled(graph, 60, "preset = paper")._planned.layout.parts[0]
    found = greedy.free_sets(part, np.full(25, limit), "ordered")
    first = papers_search(graph, range(25), limit)
    second = papers_search(graph, sorted(range(25), key=lambda v: v not in first), limit)
    assert [set(np.flatnonzero(~next(found))) for _ in range(2)] == [first, second]


def test_minimum_degree_search_spares_the_leaves():
    graph = nx.star_graph(8)
    part = compiled(graph, 60, "preset = paper")._planned.layout.parts[0]
    blocked = {
        search: (~next(greedy.free_sets(part, np.full(9, 11), search))).sum()
        for search in ("ordered", "min_degree")
    }
    assert blocked == {"ordered": 8, "min_degree": 1}


@given(
    st.integers(0, 1000),
    st.integers(12, 70),
    st.floats(0.02, 0.4),
    st.sampled_from(
        [
            "",
            "preset = paper",
            "search = random",
            "search = min_degree",
            "search = colouring",
            "folds = 3",
            "folds = 1",
            "block_rows = 12",
        ]
    ),
)
def test_any_gaussian_plan_is_sound(seed, rows, density, plan):
    graph = nx.gnp_random_graph(24, density, seed)
    graph.add_node(24)
    assert len(assert_sound(graph, compiled(graph, rows, plan, copies=1))) < 25


@given(
    st.integers(0, 1000), st.floats(0.05, 0.7), st.sampled_from(["algorithm = blocking", "preset = paper"])
)
def test_any_discrete_plan_is_sound(seed, density, plan):
    graph = nx.gnp_random_graph(20, density, seed)
    assert assert_sound(graph, compiled(graph, 60, plan, "mrf(graph = g)"), gaussian=False) == []


@given(st.integers(0, 1000), st.floats(0.05, 0.3))
def test_expanding_follows_the_papers_graph(seed, density):
    graph = nx.gnp_random_graph(14, density, seed)
    graph.add_edge(0, 1)
    (fold,) = (
        compiled(graph, 30, "algorithm = expanding, folds = 1", "mrf(graph = g)")._planned.plans[0].folds
    )
    assert sorted(fold.members.items) == list(range(14))
    for (vertex,), boundary in zip(fold.members, fold.boundary, strict=True):
        assert set(boundary) == {v for v in graph[vertex] if v >= 0}
        graph.add_edges_from(nx.complete_graph([*graph[vertex], -1 - vertex]).edges)


def test_a_hub_is_named_and_the_rest_runs():
    graph = nx.star_graph(80)
    graph.add_edges_from(nx.path_graph(range(1, 81)).edges)
    with pytest.warns(ckdsl.StudyWarning, match="Untestable.*x0"):
        program = compiled(graph, 60)
    assert assert_sound(graph, program) == ["x0"]
    values = np.random.default_rng(0).standard_normal((60, 81))
    result = program.run(values, y=values[:, :3].sum(axis=1), seed=1)
    assert list(result.table.index[~result.table.testable]) == ["x0"]
    assert result.table.W["x0"] == 0 < result.table.W["x1"]


@pytest.mark.parametrize(
    ("model", "least"), [("gaussian", 21), ("gaussian(mean = 0)", 20), ("gaussian\ngiven z", 22)]
)
def test_dense_rows(model, least):
    model = ckdsl.parse(f"covariates x[1..10] ~ {model}")
    assert model.compile(rows=least).to_dict()["parts"][0]["algorithm"] == "dense"
    with pytest.raises(ckdsl.PlanError, match=f"needs {least} rows.*unlabeled.*banded.*estimated"):
        model.compile(rows=least - 1, method="knockoffs")


def test_a_stated_blocking_is_kept():
    (part,) = compiled(nx.path_graph(4), 20, "blocking = [[x1, x3], [x0, x2]]").to_dict()["parts"]
    assert [fold["blocked"] for fold in part["folds"]] == [["x1", "x3"], ["x0", "x2"]]


@pytest.mark.parametrize("law", ["gaussian(chain)", "markov", "markov\nplan rounds = 2"])
def test_a_stated_blocking_cannot_split_a_group(law):
    with pytest.raises(ckdsl.PlanError, match="group of x1, x2 is split"):
        ckdsl.parse(
            f"covariates x[1..4] ~ {law}\ngroup blocks(2)\nplan blocking = [[x[2..4]], [x1, x2]]"
        ).compile(rows=40)


@pytest.mark.parametrize(
    ("law", "plan"), [("gaussian(g)", "block_rows = 9"), ("mrf(g)", "algorithm = expanding, folds = 1")]
)
def test_the_verifier_misses_no_dropped_neighbour(law, plan):
    program = compiled(nx.cycle_graph(9), 40, plan, law)
    part, good = program._planned.layout.parts[0], program._planned.plans[0]
    fold = good.folds[0]
    for place in range(len(fold.boundary.items)):
        kept = np.arange(len(fold.boundary.items)) != place
        boundary = Ragged.from_pairs(
            fold.boundary.owners[kept], fold.boundary.items[kept], len(fold.boundary)
        )
        with pytest.raises(ckdsl.PlanError, match="must be drawn given"):
            verify(part, replace(good, folds=(replace(fold, boundary=boundary), *good.folds[1:])), 40, [])


def test_a_chain_of_estimated_order_runs_the_plan_that_was_verified(monkeypatch):
    verified = []
    monkeypatch.setattr("ckdsl.compiler.driver.verify", lambda part, plan, *_: verified.append(plan))
    planned = ckdsl.parse("covariates x[1..60] ~ markov(order = estimated)").compile(rows=90)._planned
    (part,), (plan,) = planned.layout.parts, planned.plans
    assert (plan.kernel, plan.folds) == ("flanks", verified[-1].folds)
    assert plan.folds[0].boundary.sizes.min() >= 25
    verify(part, plan, 90, [])
    fold, everything = plan.folds[0], Ragged.of([np.arange(60)] * 30)
    side_by_side = replace(fold, members=Ragged.of([[j] for j in range(30)]))
    for broken, fault in (
        (replace(fold, boundary=Ragged.of([[]] * 30)), "must be drawn given"),
        (replace(fold, boundary=everything), "among its own flanks"),
        (side_by_side, "both are free"),
    ):
        with pytest.raises(ckdsl.PlanError, match=fault):
            verify(part, replace(plan, folds=(broken, *plan.folds[1:])), 90, [])


def test_the_plan_of_any_is_verified_too():
    plan = ckdsl.parse("covariates x[1..5] ~ any").compile(rows=70, copies=2)._planned.knockoffs
    verify_gram(plan, 70, 10)
    with pytest.raises(ckdsl.PlanError, match="need 71 rows"):
        verify_gram(plan, 70, 11)


@pytest.mark.parametrize(
    ("model", "algorithm"),
    [
        ("gaussian", "dense"),
        ("gaussian\nplan folds = 1", "dense"),
        ("gaussian\nplan blocking = [[x1], [x2]]", "blocking"),
        ("gaussian(chain)\nplan algorithm = dense", "dense"),
        ("independent", "permutation"),
        ("markov\nplan preset = paper", "blocking"),
        ("markov\nplan rounds = 3", "expanding"),
        ("potts(cycle, states = 3)\nplan steps = 9", "refined"),
        ("markov\nplan fold_rows = 5", "scip"),
    ],
)
def test_rules(model, algorithm):
    program = ckdsl.parse(f"covariates x[1..12] ~ {model}").compile(rows=101)
    (part,) = program.to_dict()["parts"]
    assert part["algorithm"] == algorithm
    assert sum(fold["rows"] for fold in part["folds"]) == 101
    explanation = " ".join(program.explain().split())
    assert all(rule["reason"] in explanation for rule in part["rules"] if not rule["accepted"])
    assert part["reason"] in explanation


def test_an_algorithm_binds_the_parts_that_can_use_it():
    text = "covariates x[1..6] ~ markov\ncovariates w[1..3] ~ gaussian\nplan algorithm = refined, s = equi"
    parts = ckdsl.parse(text).compile(rows=50).to_dict()["parts"]
    assert [(part["algorithm"], part["s"]) for part in parts] == [("refined", None), ("dense", "equi")]


def test_explain_fits_one_screen():
    for law in ("gaussian(precision = banded(10))", "markov(order = 6, states = 3)"):
        program = ckdsl.parse(f"covariates x[1..2000] ~ {law}").compile(rows=350)
        lines = program.explain().splitlines()
        assert len(lines) <= 30 + len(program.to_dict()["selection"]["choices"])
        assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("law", "rows"), [("gaussian(banded(1))", 200), ("gaussian(banded(1))", 4000), ("markov", 200)]
)
def test_the_default_makes_better_knockoffs_than_the_preset(law, rows):
    rng = np.random.default_rng(0)
    data = frame(chain(rng, rows, 300) if law == "markov" else autoregressive(rng, rows, 300, 0.7))

    def likeness(plan):
        copy = ckdsl.parse(f"covariates x[1..300] ~ {law}\n{plan}").compile(data).knockoffs(data, seed=1)
        return (copy.corrwith(data) ** 2).mean()

    assert likeness("") < likeness("plan preset = paper") + (0.03 if rows > 1000 else -0.03)


def test_an_estimated_graph_holds_the_true_one_and_uses_unlabeled_rows():
    values = autoregressive(np.random.default_rng(0), 1500, 40, 0.3, 0.25)
    model, truth = (
        ckdsl.parse("covariates x[1..40] ~ gaussian(estimated)"),
        set(nx.power(nx.path_graph(40), 2).edges),
    )

    def found(**more):
        plan = model.compile(values[:60], **more).to_dict()
        assert not plan["guarantee"]["exact"]
        return set(map(tuple, plan["parts"][0]["graph"]["edge_list"]))

    assert len(truth - found()) > 10
    edges = found(unlabeled=values[60:])
    assert truth <= edges
    assert len(edges) < 2 * len(truth)

"""Trees and correlated groups."""

import networkx as nx
import numpy as np
from samples import autoregressive, chain, frame

import ckdsl


def groups(text, data):
    return sorted(
        ckdsl.parse(text).run(data, y=np.arange(len(data)) % 7, seed=1, statistic="marginal").groups.values()
    )


def test_the_tree_is_the_strongest_spanning_tree():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((60, 4)) @ rng.standard_normal((4, 30)) + rng.standard_normal((60, 30))
    plan = ckdsl.parse("covariates rest ~ gaussian(precision = tree)").compile(frame(values)).to_dict()
    tree = nx.maximum_spanning_tree(nx.from_numpy_array(np.abs(np.corrcoef(values.T))))
    assert plan["parts"][0]["graph"]["edge_list"] == sorted(map(sorted, tree.edges))
    assert not plan["guarantee"]["exact"]


def test_a_very_wide_tree_needs_no_square_matrix(monkeypatch):
    from ckdsl.compiler import estimate

    data = frame(
        np.random.default_rng(5).permutation(autoregressive(np.random.default_rng(5), 200, 60, 0.8), axis=1)
    )
    model = ckdsl.parse("covariates rest ~ gaussian(precision = tree)\ngroup correlated(0.7)")
    edges, dense = model.compile(data).to_dict()["parts"][0]["graph"]["edge_list"], groups(model.text, data)
    monkeypatch.setattr(estimate, "MOST_SQUARE", 59)
    plan = model.compile(data).to_dict()
    assert plan["parts"][0]["graph"]["edge_list"] == edges
    monkeypatch.setattr(estimate, "MOST_SQUARE", 60)
    # With a column of its own beside the chain, the chain is one branch of a tree that is too wide.
    wider = groups(model.text, data.assign(z=np.random.default_rng(0).standard_normal(200)))
    assert wider == [*dense, ["z"]]
    assert 15 <= plan["groups"] <= 35


def test_a_tree_finds_a_shuffled_chain_of_labels():
    rng = np.random.default_rng(1)
    order = rng.permutation(15)
    data = frame(np.array(list("abc"))[chain(rng, 300, 15, 3, 0.7)[:, order]])
    edges = (
        ckdsl.parse("covariates rest ~ mrf(graph = tree)")
        .compile(data)
        .to_dict()["parts"][0]["graph"]["edge_list"]
    )
    assert np.abs(np.diff(order[edges])).ravel().tolist() == [1] * 14


def test_unordered_numbers_make_a_tree_too():
    data = frame(chain(np.random.default_rng(4), 300, 5, 3, 0.7))
    plan = ckdsl.parse("covariates rest ~ potts(graph = tree)").compile(data).to_dict()
    assert plan["parts"][0]["graph"]["edge_list"] == [[j, j + 1] for j in range(4)]


def test_clusters_are_found_in_any_order_and_with_either_sign():
    rng = np.random.default_rng(2)
    data = frame(
        np.tile(rng.standard_normal((200, 3)), 3) * rng.choice([-3, 3], 9) + rng.standard_normal((200, 9))
    )
    for law in ("gaussian", "gaussian(tree)", "any"):
        found = groups(f"covariates rest ~ {law}\ngroup correlated(0.7)", data)
        assert found == [[f"x{j}", f"x{j + 3}", f"x{j + 6}"] for j in (1, 2, 3)]


def test_in_a_chain_the_groups_are_runs_and_no_swap_changes_them():
    rng = np.random.default_rng(3)
    data = frame(np.hstack([autoregressive(rng, 200, 4, 1.5) for _ in range(3)]))
    text = "covariates rest ~ gaussian(chain)\ngroup correlated(0.7)"
    assert groups(text, data) == sorted([f"x{j + k}" for k in range(4)] for j in (1, 5, 9))
    copy = ckdsl.parse(text).compile(data).knockoffs(data, seed=1)
    assert groups(text, data.assign(**copy.iloc[:, 4:8])) == groups(text, data)

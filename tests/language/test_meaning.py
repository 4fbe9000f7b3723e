"""What columns, graphs and groups mean, read back from the compiled plan."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ckdsl

HEADER = ["rs2", "age", "rs1", "blood pressure", "P10.F", "HLA-A", "rest", "group", "y"]
DATA = pd.DataFrame(np.random.default_rng(0).standard_normal((40, len(HEADER))), columns=HEADER)
MAP = "marker,chr,pos\na,1,0\nb,1,19.9\nc,1,20\nd,2,5\ne,2,45\nf,X,1\n"


def part(text, data=None, graphs=None):
    return (
        ckdsl.parse(text, graphs).compile(data, rows=None if data is not None else 200).to_dict()["parts"][0]
    )


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("x[8..10]", ["x8", "x9", "x10"]),
        ("x_[099..101]", ["x_099", "x_100", "x_101"]),
        ("x[0..1]", ["x0", "x1"]),
        ("v.[1..2].a", ["v.1.a", "v.2.a"]),
        ("[b, a, [x[1..2],],]", ["b", "a", "x1", "x2"]),
        ("x[1..5] except x[2..3] except x5", ["x1", "x4"]),
        ("x[1..4] except (x[1..3] except x2)", ["x2", "x4"]),
        ('["a # b", "say \\"hi\\"", größe]', ["a # b", 'say "hi"', "größe"]),
    ],
)
def test_written_columns(columns, names):
    assert part(f"covariates {columns} ~ gaussian")["columns"] == names


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ('covariates like("rs*") ~ gaussian', ["rs2", "rs1"]),
        (
            'covariates [P10.F, HLA-A, "blood pressure", "rest", group] ~ gaussian',
            ["P10.F", "HLA-A", "blood pressure", "rest", "group"],
        ),
        (
            'covariates rest except [like("rs?"), group] ~ gaussian\nresponse y\ngiven age',
            ["blood pressure", "P10.F", "HLA-A", "rest"],
        ),
        (
            'covariates rest ~ gaussian\ncovariates like("*e*") ~ independent\nadjust [y, group]',
            ["rs2", "rs1", "P10.F", "HLA-A"],
        ),
    ],
)
def test_columns_from_the_data(model, names):
    assert part(model, DATA)["columns"] == names


def test_a_misspelt_exception_is_an_error():
    with pytest.raises(ckdsl.ModelError, match=r"no column 'agee'.*Did you mean 'age'"):
        part("covariates rest except agee ~ gaussian", DATA)


def test_rest_leaves_out_identifiers_and_says_so():
    data = DATA[["age", "rs1"]].assign(row=range(1, 41), sample=[f"s{i}" for i in range(40)])
    with pytest.warns(ckdsl.StudyWarning, match="leaves out") as caught:
        assert part("covariates rest ~ gaussian", data)["columns"] == ["age", "rs1"]
    assert [str(w.message).split("'")[3] for w in caught] == ["row", "sample"]
    assert part("covariates [row, rest except [row, sample]] ~ gaussian", data)["columns"] == [
        "row",
        "age",
        "rs1",
    ]


def edges(graph, size=12, graphs=None):
    return {
        tuple(e)
        for e in part(f"covariates x[1..{size}] ~ gaussian(precision = {graph})", None, graphs)["graph"][
            "edge_list"
        ]
    }


def numbered(graph):
    return {tuple(sorted(e)) for e in nx.convert_node_labels_to_integers(graph, ordering="sorted").edges}


@pytest.mark.parametrize(
    ("written", "truth"),
    [
        ("complete", nx.complete_graph(12)),
        ("empty", nx.empty_graph(12)),
        ("banded(0)", nx.empty_graph(12)),
        ("chain", nx.path_graph(12)),
        ("banded(3)", nx.power(nx.path_graph(12), 3)),
        ("cycle", nx.cycle_graph(12)),
        ("lattice(3, 4)", nx.grid_2d_graph(3, 4)),
        ("lattice(3, 2, 2)", nx.grid_graph([2, 2, 3])),
        ("blocks(5)", nx.disjoint_union_all(map(nx.complete_graph, (5, 5, 2)))),
        ("chain + edges(x12 -- x1, x2 -- x1)", nx.cycle_graph(12)),
        ("edges(x1 -- x2 -- x3, x4 -- x5)", nx.Graph([(0, 1), (1, 2), (3, 4)])),
    ],
)
@pytest.mark.usefixtures("no_tuning")
def test_graphs(written, truth):
    assert edges(written) == numbered(truth)


@pytest.mark.parametrize(
    "graph",
    [
        nx.Graph([("x3", "x1"), ("x1", "x2")]),
        nx.star_graph(2),
        nx.DiGraph([(1, 2), (3, 1)]),
        sparse.csr_array([[0, 1, 1], [0, 0, 0], [0, 0, 5]]),
        np.array([[1, 0.5, -1], [0.5, 1, 0], [-1, 0, 1]]),
        pd.DataFrame([[0, 0, 1], [0, 0, 1], [1, 1, 0]], ["x3", "x2", "x1"], ["x3", "x2", "x1"]),
    ],
)
def test_graphs_from_python(graph):
    assert edges("g", 3, {"g": graph}) == {(0, 1), (0, 2)}


@pytest.mark.parametrize(
    ("graph", "cause"),
    [(nx.Graph([("x1", "xx2")]), "Did you mean 'x2'"), (np.eye(4), "shape"), ("chain", "networkx")],
)
def test_graphs_from_python_that_do_not_fit(graph, cause):
    with pytest.raises(ckdsl.ModelError, match=cause):
        edges("g", 3, {"g": graph})


@pytest.fixture
def mapped(tmp_path):
    """Loads a model that sits beside its files, away from the working directory."""
    (tmp_path / "map.csv").write_text(MAP)
    (tmp_path / "edges.txt").write_text("a e\nb c\n")

    def load(text):
        (tmp_path / "model.ck").write_text(text)
        return ckdsl.load(tmp_path / "model.ck")

    return load


@pytest.mark.parametrize(
    ("statement", "names", "joined"),
    [
        ('table("map.csv") where chr != X ~ markov(by = chr)', "abcde", [[0, 1], [1, 2], [3, 4]]),
        ('table("map.csv") where chr = 1 except b ~ gaussian', "ac", [[0, 1]]),
        ('table("map.csv") where pos = 5.0 ~ gaussian', "d", []),
        ('table("map.csv") ~ gaussian(complete(by = chr))', "abcdef", [[0, 1], [0, 2], [1, 2], [3, 4]]),
        ('table("map.csv") ~ gaussian(edges("edges.txt"))', "abcdef", [[0, 4], [1, 2]]),
    ],
)
def test_tables_and_attributes(mapped, statement, names, joined):
    found = mapped(f"covariates {statement}").compile(rows=50).to_dict()["parts"][0]
    assert (found["columns"], found["graph"]["edge_list"]) == (list(names), joined)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("chrom = 1", "Did you mean 'chr'"),
        ("chr != x", "Did you mean 'X'"),
        ("chr = 7", "values are 1, 2, X"),
    ],
)
def test_mistaken_attributes(mapped, where, cause):
    with pytest.raises(ckdsl.ModelError, match=cause):
        mapped(f'covariates table("map.csv") where {where} ~ markov').compile(rows=50)


@pytest.mark.parametrize(
    ("rule", "groups"),
    [
        ("window(pos, 20)", {"1:0-20": "ab", "1:20-40": "c", "2:0-20": "d", "2:40-60": "e", "X:0-20": "f"}),
        ("by(chr)", {"1": "abc", "2": "de", "X": "f"}),
        ("blocks(2)", {"a..b": "ab", "c": "c", "d..e": "de", "f": "f"}),
        ("ends = [a, f]\ngroup middle = rest except e", {"ends": "af", "middle": "bcd", "e": "e"}),
    ],
)
def test_groups(mapped, rule, groups):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(2, size=(60, 6)), columns=list("abcdef")).assign(y=rng.random(60))
    result = mapped(f'covariates table("map.csv") ~ markov(by = chr)\nresponse y\ngroup {rule}').run(
        data, seed=1
    )
    assert result.groups == {name: list(members) for name, members in groups.items()}
    assert list(result.table.index) == list(groups)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_model_files_as_editors_save_them(tmp_path, encoding, end):
    text = "# Größe in µm\ncovariates\u00a0[größe,\n\t“x 2”] ~ gaussian  \nselect fdr = .2"
    (tmp_path / "m.ck").write_bytes(text.replace("\n", end).encode(encoding))
    assert ckdsl.load(tmp_path / "m.ck").compile(rows=9).to_dict()["parts"][0]["columns"] == ["größe", "x 2"]

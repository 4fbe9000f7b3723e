import pandas as pd
import pytest

from ckdsl.data import read_edges
from ckdsl.errors import DataError

COLUMNS = ["p", "q", "r", "s"]
EDGES = [[0, 1], [1, 3]]
MATRIX = "0,1,0,0\n1,0,0,1\n0,0,0,0\n0,1,0,0\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.csv", "p,q\ns,q\nq,p\nr,r\n"),
        ("g.csv", "from,to\np,q\nq,s\n"),
        ("g.csv", "My graph\n# note\nprotein one,protein two\np,q\nq,s\n"),
        ("g.csv", '"","from","to"\n"1","p","q"\n"2","q","s"\n'),
        ("g.csv", "from;to;weight\np;q;0,5\nq;s;-1\nr;s;0\n"),
        ("g.csv", "source,target,kind,weight\np,q,a,1\nq,s,b,2\nr,s,a,0\n"),
        ("g.csv", "weight,from,to\n3,1,2\n1,2,4\n0,1,3\n"),
        ("g.txt", "p q {}\nq s {}\n"),
        ("g.txt", "1 2\n2 4\n"),
        ("g.txt", "i\tj\n0\t1\n1\t3\n"),
        ("g.txt", "1 2 1\n2 4 1\n3 4 0\n"),
        ("g.txt", "1.0e+00 2.0e+00\n2.0e+00 4.0e+00\n"),
        ("g.csv", MATRIX),
        ("g.csv", "p,q,r,s\n" + MATRIX),
        ("g.csv", "V1,V2,V3,V4\n" + MATRIX),
        ("g.csv", "0,1,2,3\n" + MATRIX),
        ("g.csv", ",0,1,2,3\n0,0,1,0,0\n1,1,0,0,1\n2,0,0,0,0\n3,0,1,0,0\n"),
        ("g.csv", "node,s,r,q,p\np,0,0,1,0\nq,1,0,0,1\nr,0,0,0,0\ns,0,0,1,0\n"),
        ("g.csv", ",p,q,r,s\np,-,1,,\nq,,-,,1\nr,,,-,\ns,,,,-\n"),
        ("g.csv", "s,0,0,1,0\nr,0,0,0,0\nq,1,0,0,1\np,0,0,1,0\n"),
        ("g.txt", "p q r s\np 0 1 0 0\nq 1 0 0 1\nr 0 0 0 0\ns 0 1 0 0\n"),
        ("g.csv", MATRIX.replace("0", "FALSE").replace("1", "TRUE")),
        ("g.mtx", MARKET + "4 4 3\n2 1 1\n4 2 0.5\n3 1 0\n"),
        ("g.gal", "4\n37 1\n12\n12 2\n37 5\n99 0\n\n5 1\n12\n"),
        ("g.gal", "0 4 map key\ns 1\nq\nr 0\nq 2\np s\np 1\nq\n"),
    ],
)
def test_forms_of_one_graph(file, name, text):
    assert read_edges(file(text, name), COLUMNS).tolist() == EDGES


def test_adjacency_in_a_workbook(tmp_path):
    rows = [list(map(int, line.split(","))) for line in MATRIX.split()]
    pd.DataFrame(rows, COLUMNS, COLUMNS).to_excel(tmp_path / "g.xlsx")
    assert read_edges(tmp_path / "g.xlsx", COLUMNS).tolist() == EDGES


@pytest.mark.parametrize(
    ("columns", "text", "edges"),
    [
        ("pqr", "0,1,0\n1,0,1\n0,1,0\n", [[0, 1], [1, 2]]),
        ("pqr", "1,2,1\n2,3,1\n1,3,0\n", [[0, 1], [1, 2]]),
        ("pqr", "p,q,r\n0,0,1\n0,0,0\n1,0,0\n", [[0, 2]]),
        ("pqr", "p,q,1\nq,r,1\np,r,0\n", [[0, 1], [1, 2]]),
        ("pqr", "from,to,weight\n1,2,1\n2,3,1\n1,3,0\n", [[0, 1], [1, 2]]),
        ("pq", ",p,q\np,0,1\nq,1,0\n", [[0, 1]]),
        ("pq", "p,q\n", [[0, 1]]),
        ("pq", "from,to\n", []),
        ("321", "1,2\n", [[1, 2]]),
    ],
)
def test_small_tables_that_could_be_either_form(file, columns, text, edges):
    assert read_edges(file(text), list(columns)).tolist() == edges


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "p,q\nq,S\n", "line 2: the node 'S'.*Did you mean 's'"),
        ("g.csv", "P,Q\nq,s\n", "line 1: the node 'P'"),
        ("g.csv", "p,q\nq\nr,s\n", "line 2: this row has 1 cell"),
        ("g.csv", "p\nq,r\nr,s\n", "line 1"),
        ("g.csv", "1,2\n2,5\n", "line 2: there is no node 5"),
        ("g.csv", "0,1\n2,4\n", "line 2: there is no node 4"),
        ("g.csv", "p,q,r\nq,r,s\n", "'r' is not a number"),
        ("g.csv", "p,q,1\nq,r,NA\n", "line 2, column 3"),
        ("g.csv", "0,1,0\n1,0,1\n0,1,0\n", "3 × 3 matrix"),
        ("g.csv", "p,q,r\n0,1,0\n1,0,1\n0,1,0\n", "lacks s"),
        ("g.csv", "p,q,r,t\n" + MATRIX, "the node 't'"),
        ("g.csv", "k,l,m,n\n" + MATRIX, "the node 'k'"),
        ("g.csv", MATRIX + "0,0,0,1\n", "5 × 4 matrix"),
        ("g.mtx", MARKET + "5 5 1\n2 1 1\n", "5 × 5 matrix"),
        ("g.mtx", MARKET + "4 4 2\n2 1 1\n", "cannot be read as Matrix Market"),
        ("g.gal", "2\n1 1\n2\n2 1\n1\n", "has 2 nodes"),
        ("g.gal", "4\n1 2\n2\n2 1\n1\n3 0\n4 0\n", "line 3.*line 2 says 2"),
        ("g.gal", "4\n1 1\n7\n2 0\n3 0\n4 0\n", "neighbour '7' has no record"),
        ("g.gal", "4\n2 1\n3\n1 0\n3 1\n2\n4 0\n", "not clear whether"),
    ],
)
def test_doubtful_graphs_are_refused(file, name, text, message):
    with pytest.raises(DataError, match=message):
        read_edges(file(text, name), COLUMNS)


@pytest.mark.parametrize(("name", "nodes", "edges"), [("states48", 48, 107), ("sids2", 100, 231)])
def test_real_neighbour_files(real_data, name, nodes, edges):
    columns = [f"x{j}" for j in range(nodes)]
    assert read_edges(real_data / "neighbours" / f"{name}.gal", columns).shape == (edges, 2)


def test_matrix_market_weights_are_read_whole(file):
    head = "%%MatrixMarket matrix coordinate {} general\n% 0,5 in a comment\n3 3 2\n"
    for weight in ("0,5", "0x1", "half"):
        with pytest.raises(DataError, match=f"line 4: '{weight}' is not a number"):
            read_edges(file(head.format("real") + f"1 2 {weight}\n2 3 1\n", "g.mtx"), list("abc"))
    for field in ("real", "integer"):
        path = file(head.format(field) + "1 2 0.5\n2 3 -1E+0\n", "g.mtx")
        assert read_edges(path, list("abc")).tolist() == [[0, 1], [1, 2]]

"""R/qtl's crosses, and tables with markers in rows."""

import gzip

import numpy as np
import pandas as pd
import pytest

from ckdsl.data import open_data
from ckdsl.errors import DataError

CALLS = pd.DataFrame(
    np.random.default_rng(7).choice(list("AHB-"), (7, 4)),
    [f"s{i}" for i in range(7)],
    [f"rs{j}" for j in range(4)],
)


def cross(*above):
    rows = [[f"{i}.5", *calls] for i, calls in enumerate(CALLS.values)]
    return np.array([["y", *CALLS], *(["", *row.split()] for row in above), *rows])


def text(cells):
    return "".join(",".join(row) + "\n" for row in cells)


def markers(data):
    return {name: data.column(name).tolist() for name in CALLS}


def same(data):
    return pd.DataFrame(markers(data)).fillna("-").values.tolist() == CALLS.values.tolist()


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("positions", [["0 7.5 3 1"], []])
@pytest.mark.parametrize("chromosomes", ["1 1 2 X", "I II III IV", "I I I I", "arm.a arm.a scaffold9 B"])
def test_a_cross(file, chromosomes, positions, rotated):
    above = [chromosomes, *positions]
    cells = cross(*above)
    catalog = open_data(file(text(cells.T if rotated else cells)))
    data = catalog.join("y", [])
    assert same(data) and data.column("y")[0] == 0.5
    assert catalog.attributes["chr"].to_dict() == dict(zip(CALLS, chromosomes.split(), strict=True))
    assert list(catalog.attributes.get("pos", [])) == [0, 7.5, 3, 1] * (len(above) - 1)
    assert data.counted_alleles(["rs0"]) == [None]


@pytest.mark.parametrize("place", [1, 3])
def test_a_row_of_units_above_or_below_the_map(file, place):
    cells = np.insert(cross("1 1 2 X", "0 7.5 3 1"), place, ["mg", "", "", "", ""], axis=0)
    catalog = open_data(file(text(cells)))
    data = catalog.join("y", [])
    assert same(data) and catalog.attributes["pos"].tolist() == [0, 7.5, 3, 1]
    assert any(f"line {place + 1}: 1 row under the header skipped" in warning for warning in data.warnings)


def test_a_first_animal_without_its_trait_is_an_animal(file):
    rows = np.random.default_rng(0).integers(1, 4, (9, 4)).astype(str)
    catalog = open_data(
        file(text([["y", *CALLS], ["", "1", "1", "2", "3"], *(["0.5", *row] for row in rows)]))
    )
    assert (catalog.attributes, catalog.join("y", []).rows) == (None, 10)


def test_a_cross_whose_trait_stands_among_the_markers(file):
    catalog = open_data(file(text(cross("I I II X", "0 7.5 3 1")[:, [1, 2, 0, 3, 4]])))
    assert same(catalog.join("y", []))
    assert catalog.attributes["pos"].to_dict() == dict(zip(CALLS, [0, 7.5, 3, 1], strict=True))


def test_an_animal_whose_typing_failed_is_no_row_of_chromosomes(file):
    catalog = open_data(file(text(cross("NN NN NN NN"))))
    assert (catalog.attributes, catalog.join("y", []).rows) == (None, 8)


def test_calls_that_only_rule_out_a_genotype_are_missing(file, load):
    cells = cross("1 1 2 X").astype(object)
    cells[2:5, 1] = "not BB", "not CC", "H"
    assert load(file(text(cells))).column("rs0")[:3].tolist() == [None, None, "H"]


def test_listeria(real_data):
    path = real_data / "crosses" / "listeria.csv"
    catalog = open_data(path)
    data = catalog.join("T264", [])
    assert (data.rows, len(catalog.attributes), catalog.attributes["chr"].nunique()) == (120, 133, 20)
    assert "missing [C]" in data.warnings[0]
    assert not open_data(path, missing=["C"]).join("T264", []).warnings


def test_markers_in_rows(file):
    people = file("id,y\n" + "".join(f"s{i},{i}\n" for i in range(6, -1, -1)), "y.csv")
    turned = CALLS.T.rename_axis("name")
    turned.insert(0, "pos", [10, 20, 30, 5])
    turned.insert(0, "chrom", [1, 1, 1, 2])
    catalog = open_data([file(turned.to_csv()), people], key="id")
    data = catalog.join("rs0", [])
    assert same(data) and data.column("y").tolist() == list(range(7))
    assert catalog.attributes.loc["rs3"].to_dict() == {"chr": "2", "pos": 5}
    assert "markers in rows, as its header holds the ids of y.csv" in data.warnings[0]
    assert same(open_data(file(CALLS.T.to_csv())).join("rs0", []))
    twice = open_data([file(turned.rename({"rs1": "rs0"}).to_csv()), people], key="id")
    assert twice.attributes["pos"].to_dict() == {"rs0": 10, "rs0.1": 20, "rs2": 30, "rs3": 5}
    with pytest.raises(DataError, match="two columns for 's1'"):
        open_data([file(turned.rename(columns={"s2": "s1"}).to_csv()), people], key="id")


@pytest.mark.parametrize("name", ["e.bed", "e.bed.gz", "e.tsv"])
def test_a_phenotype_bed_has_genes_in_rows(file, plink, name):
    levels = np.random.default_rng(0).normal(size=(3, 7)).round(2)
    lines = [["#chr", "start", "end", "gene_id", *(f"g{i}" for i in range(7))]]
    lines += [[1, 50 * j, 50 * j + 1, f"G{j}", *row] for j, row in enumerate(levels)]
    text = "".join("\t".join(map(str, line)) + "\n" for line in lines).encode()
    path = file(gzip.compress(text) if name.endswith("gz") else text, name)
    data = open_data([plink(np.ones((7, 2))), path], expected=["G1"]).join("rs0", [])
    assert data.column("G1").tolist() == levels[1].tolist() and len(data.checksums()) == 2


def test_bimbam_is_refused_by_name(file):
    calls = file("".join(f"rs{j}, A, T, {'0, 1.5, 2, ' * 4}NA\n" for j in range(4)), "s.geno.txt")
    with pytest.raises(DataError, match=r"s\.geno\.txt is in the BIMBAM format"):
        open_data([file("0.5\n1.5\n", "s.pheno.txt"), calls])
    people = [f"p{i}" for i in range(13)]
    named = file(", ".join(["SNP", "A1", "A2", *people]) + "\n" + calls.read_text(), "s.geno.txt")
    assert open_data(named).join("rs0", []).column("rs3")[:3].tolist() == [0, 1.5, 2]


def test_a_table_about_markers_stays_as_it_is(file):
    path = file(CALLS.T.rename_axis("snp").to_csv())
    assert open_data(path, expected=["s1"]).names == open_data(path, key="snp").names == ["snp", *CALLS.index]

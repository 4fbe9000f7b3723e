"""HapMap's text format."""

import gzip

import numpy as np
import pytest

from ckdsl.data import open_data
from ckdsl.errors import DataError

HEADER = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"


def hapmap(*variants, header=HEADER, samples="a b c d e"):
    """Each variant is its listed alleles and then its calls."""
    filling = ["+", *["NA"] * 6][: len(header.split()) - 4]
    rows = [[*header.split(), *samples.split()]]
    for j, variant in enumerate(variants):
        alleles, *calls = variant.split()
        rows.append([f"m{j}", alleles, "3", str(100 * j + 5), *filling, *calls])
    return "".join("\t".join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("variant", "counts", "allele"),
    [
        ("A/G AA AG GA NN AA", [0, 1, 1, -1, 0], "G"),
        ("A/G G R A N G", [0, 1, 2, -1, 0], "A"),
        ("C/T c/c C/T C|C CN --", [0, 1, 0, -1, -1], "T"),
        ("+/- ++ 0 - + +-", [0, 1, 2, 0, 1], "-"),
        ("A/- AA A- -- AA NN", [0, 1, 2, 0, -1], "-"),
        ("A/G TT TC TT CC NA", [0, 1, 0, 2, -1], "C"),
        ("NA TT TC TT CC TT", [0, 1, 0, 2, 0], "C"),
        ("A/C/T AA AC AT AA TT", [0, 1, 1, 0, 2], "C,T"),
        ("A/G AA AA AA AA AA", [0] * 5, "G"),
        ("NA NN NN NN NN NN", [-1] * 5, "not 0"),
    ],
)
def test_calls_count_the_minor_allele(file, variant, counts, allele):
    data = open_data(file(hapmap(variant), "g.hmp.txt"), allele="minor").join("m0", [])
    assert data.codes(["m0"], None).values[:, 0].tolist() == counts
    assert data.counted_alleles(["m0"]) == [allele]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (HEADER, "g.hmp.txt.gz"),
        (HEADER.replace("#", "."), "g.txt"),
        ("rs# SNPalleles chrom pos strand genome_build center protLSID assayLSID panelLSID QC_code", "g.hmp"),
        ("rs alleles chrom pos", "g.txt"),
    ],
)
def test_it_joins_on_its_samples_and_gives_the_map(file, header, name):
    content = hapmap("A/G AA AG GG NN AA", "C/T CT CC CC CC TT", header=header).encode()
    traits = file("Taxa\theight\n" + "".join(f"{who}\t{i}\n" for i, who in enumerate("edcba")), "p.txt")
    catalog = open_data(
        [file(gzip.compress(content) if name.endswith("gz") else content, name), traits], key="Taxa"
    )
    data = catalog.join("m0", [])
    np.testing.assert_array_equal(
        data.numbers(["m0", "m1", "height"]).T, [[0, 1, 2, np.nan, 0], [1, 0, 0, 0, 2], [4, 3, 2, 1, 0]]
    )
    assert catalog.attributes.values.tolist() == [["3", 5], ["3", 105]]
    assert not data.warnings


def test_a_file_that_went_through_a_spreadsheet(file):
    rows = [line.split("\t") for line in hapmap("A/G AA AG GG NN AA", "C/T CT CC CC CC TT").splitlines()]
    rows[0][7], rows[1][2] = "Prot Lsid", "3.0"
    lines = [",".join([*row[::-1], "checked" if i else "Remarks"]) for i, row in enumerate(rows)]
    catalog = open_data(file("\n".join([*lines, "," * 12 + "-,-,,,"])), expected=["center"])
    data = catalog.join("m0", [])
    assert data.column("m1").tolist() == [2, 0, 0, 0, 1] and data.ids.tolist() == list("edcba")
    assert catalog.attributes.values.tolist() == [["3", 5], ["3", 105]]
    assert "no calls in 'Remarks'" in data.warnings[1] and "line 4: 1 line with neither" in data.warnings[0]


@pytest.mark.parametrize(
    ("positions", "warned"),
    [("5.000 12.500", True), ("950 12.500", True), ("0.250 12.500", False), ("5.25 12.500", False)],
)
def test_positions_that_may_have_their_thousands_marked(file, positions, warned):
    first, second = positions.split()
    text = hapmap("A/G AA AG GG NN AA", "C/T CT CC CC CC TT")
    text = text.replace("\t5\t", f"\t{first}\t").replace("\t105\t", f"\t{second}\t")
    catalog = open_data(file(text, "g.hmp.txt"))
    assert catalog.attributes["pos"].tolist() == [float(first), float(second)]
    assert any("are read as decimals" in warning for warning in catalog.join("m0", []).warnings) == warned


def test_a_table_about_markers_is_no_hapmap(file):
    path = file("rs,alleles,chrom,pos,A1,A2\nm0,A/G,1,5,A,G\nm1,C/T,1,9,T,C\n")
    assert open_data(path).genotypes == []


def test_a_stray_cell_is_named(file):
    text = hapmap(*["A/G AA AG GG NN AA"] * 5, "A/G AA AG 7 NN AA")
    with pytest.raises(DataError, match=r"g\.hmp\.txt, line 7, column 'c': '7' is not a call"):
        open_data(file(text, "g.hmp.txt"))


def test_other_codes_and_declared_letters_stay_as_they_are_written(file, study):
    path = file(hapmap("A/B A H B A H", "A/B B H B A A"), "g.hmp.txt")
    assert open_data(path).join("m0", []).column("m0").tolist() == list("AHBAH")
    path = file(hapmap("A/G GG AG GG AA GG", "A/G AA AG GG GG AA"), "g.hmp.txt")
    bound = study("covariates rest ~ markov(states = [AA, AG, GG])", path)
    assert bound.cells[0].values[:, 0].tolist() == [2, 1, 2, 0, 2]

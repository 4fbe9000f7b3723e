import pickle
import sys

import numpy as np
import pytest

from ckdsl.data import checksum, open_data
from ckdsl.errors import DataError

COUNTS = np.random.default_rng(3).integers(-1, 3, size=(11, 6))
NAMES = [f"rs{j}" for j in range(6)]


def vcf(*records):
    head = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    ]
    rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT u v w", *records]
    return "\n".join(head + [row.replace(" ", "\t") for row in rows]) + "\n"


def test_plink_in_chunks(plink, monkeypatch):
    monkeypatch.setattr("ckdsl.arrays.CHUNK_CELLS", 25)
    catalog = open_data(plink(COUNTS))
    assert catalog.names == NAMES
    assert catalog.attributes.loc["rs1"].tolist() == ["7", 200]
    data = catalog.join("rs0", NAMES)
    coded = data.codes(NAMES[::-1], None)
    np.testing.assert_array_equal(coded.values, COUNTS[:, ::-1])
    np.testing.assert_array_equal(data.numbers(NAMES), np.where(COUNTS < 0, np.nan, COUNTS))
    assert coded.labels[5].tolist() == [0, 1, 2]
    assert (data.index.name, data.index[1]) == ("IID", "g1")


def test_declared_states_need_only_cover_the_calls(plink, load):
    data = load(plink([[0, 0], [1, 2]]))
    assert data.codes(["rs0"], ["1", "0"]).values.ravel().tolist() == [1, 0]
    with pytest.raises(DataError, match="sample 'g1', column 'rs1': '2' is not one of"):
        data.codes(["rs0", "rs1"], ["0", "1"])


@pytest.mark.parametrize("allele", ["alt", "minor"])
def test_remote_reads_the_same_codes(plink, file, allele):
    people = file("who,z\n" + "".join(f"g{i},{i}\n" for i in (9, 2, 4, 7)))
    below = open_data(plink(COUNTS[:3], "more"), key="who", allele=allele)
    data = open_data([people, plink(COUNTS)], key="who", allele=allele).join("rs0", NAMES, below)
    for states in (None, ["2", "1", "0"]):
        read = pickle.loads(pickle.dumps(data.remote(["rs4", "rs1"], states)))
        np.testing.assert_array_equal(read(), data.codes(["rs4", "rs1"], states).values)
    assert data.remote(["rs1", "z"], None) is None
    np.testing.assert_array_equal(data.codes(NAMES, None).values[11:], data.codes(NAMES, None).values[:3])


def test_genotype_files_join_on_their_samples(plink, load):
    other = plink([[2], [1]], "h", iid=["g1", "g0"], sid=["other"])
    assert load([plink([[0], [1]]), other]).numbers(["rs0", "other"]).tolist() == [[0, 1], [1, 2]]


def test_unlabeled_genotypes_count_the_same_allele(plink, load):
    swapped = plink([[2], [-1]], "h", allele_1=["G"], allele_2=["A"])
    assert load(plink([[1]]), unlabeled=swapped).codes(["rs0"], None).values.ravel().tolist() == [1, 0, -1]
    with pytest.raises(DataError, match="alleles A/G"):
        load(plink([[1]]), unlabeled=plink([[2]], "h", allele_1=["T"]))


def test_plink_files_must_belong_together(plink):
    path = plink(COUNTS)
    before = checksum(path)
    with path.with_suffix(".bim").open("a") as bim:
        bim.write("7 extra 0 900 A G\n")
    assert checksum(path) != before
    with pytest.raises(DataError, match="belong together"):
        open_data(path)


def test_vcf_calls_and_names(file):
    text = vcf(
        "1 10 . A G . . . GT 0/0 0|1 1/1",
        "1 20 twice A G,T . . . GT 0/2 1/2 ./.",
        "1 30 twice A C . . . GT 1 0/1 ./1",
        "1 40 male A C . . . GT 1 0 .",
    )
    catalog = open_data(file(text, "a.vcf"))
    assert catalog.names == ["1:10", "twice:A:G,T", "twice:A:C", "male"]
    values = catalog.join("male", []).codes(catalog.names, None).values
    assert values.T.tolist() == [[0, 1, 2], [1, 2, -1], [2, 1, -1], [2, 0, -1]]
    assert len(catalog.notes) == 2


def test_vcf_without_its_library(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(DataError, match="pip install cyvcf2"):
        open_data(file(vcf(), "a.vcf"))


def test_minor_allele_counts_agree_between_formats(real_data):
    # These two files hold the same calls, but disagree on which allele is ALT at 112 variants.
    matrices = []
    for name in ("LCT.bed", "LCT.vcf.gz"):
        catalog = open_data(real_data / "lct" / name, allele="minor")
        matrices.append(catalog.join(catalog.names[0], []).codes(catalog.names, None).values)
    np.testing.assert_array_equal(*matrices)
    assert (matrices[0].shape, (matrices[0] < 0).sum()) == ((503, 607), 3)

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from samples import write_matrix

from ckdsl.data import Block, checksum, open_data
from ckdsl.errors import DataError
from ckdsl.procedures.covariates.assumptions import guarantee

COUNTS = np.random.default_rng(3).integers(-1, 3, size=(11, 6))
NAMES = [f"rs{j}" for j in range(6)]


def test_plink_in_chunks(plink, monkeypatch):
    monkeypatch.setattr("ckdsl.compute.arrays.CHUNK_CELLS", 25)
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


def test_vcf_calls_and_names(vcf):
    path = vcf(
        "1 10 . A G . . . GT 0/0 0|1 1/1",
        "1 20 twice A G,T . . . GT 0/2 1/2 ./.",
        "1 30 twice A C . . . GT 1 0/1 ./1",
        "1 40 male A C . . . GT 1 0 .",
    )
    catalog = open_data(path)
    assert catalog.names == ["1:10", "twice:A:G,T", "twice:A:C", "male"]
    values = catalog.join("male", []).codes(catalog.names, None).values
    assert values.T.tolist() == [[0, 1, 2], [1, 2, -1], [2, 1, -1], [2, 0, -1]]
    assert len(catalog.notes) == 2


def test_vcf_without_its_library(vcf, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(DataError, match="pip install cyvcf2"):
        open_data(vcf())


def test_minor_allele_counts_agree_between_formats(real_data):
    # These two files hold the same calls, but disagree on which allele is ALT at 112 variants.
    matrices = []
    for name in ("LCT.bed", "LCT.vcf.gz"):
        catalog = open_data(real_data / "lct" / name, allele="minor")
        matrices.append(catalog.join(catalog.names[0], []).codes(catalog.names, None).values)
    np.testing.assert_array_equal(*matrices)
    assert (matrices[0].shape, (matrices[0] < 0).sum()) == ((503, 607), 3)


def calls(path, **options):
    catalog = open_data(path, allele="minor", **options)
    data = catalog.join(catalog.names[0], [])
    return catalog, data, data.codes(catalog.names, None).values


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plink2 --make-pgen", "h.pgen"),
        ("plink2 --make-pgen vzs", "h.pgen"),
        ("plink2 --make-bpgen", "h.pgen"),
        ("plink2 --export A include-alt", "h.raw"),
        ("plink1.9 --recode A include-alt", "h.raw"),
        ("plink2 --export Av", "h.traw"),
    ],
)
def test_plinks_other_formats_equal_the_bed(tmp_path, plink, tool, command, name):
    bed = plink(COUNTS, fid=list("aaaabbbbccc"), cm_position=[0, 0.5, 1, 2, 3, 4.25])
    tool(f"{command} --bfile g --out h")
    (ours, data, values), (theirs, same, expected) = calls(tmp_path / name), calls(bed)
    np.testing.assert_array_equal(values, expected)
    assert ours.names == NAMES
    assert data.labeled.people.parts == same.labeled.people.parts
    assert data.counted_alleles(NAMES) == same.counted_alleles(NAMES)
    assert theirs.attributes["cm"].tolist() == [0, 0.5, 1, 2, 3, 4.25]
    if name != "h.raw":
        pd.testing.assert_frame_equal(ours.attributes, theirs.attributes)
    if name == "h.pgen":
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(data.remote(NAMES, None)))(), expected)


def test_a_raw_file(file):
    text = "FID IID PAT MAT SEX PHENOTYPE m_1_A m2_T\nf a 0 0 1 2 2 0\nf b 0 0 2 -9 2 NA\nf c 0 0 0 1 1 1\n"
    catalog, data, values = calls(file(text, "h.raw"))
    assert (catalog.names, values.T.tolist()) == (["m_1", "m2"], [[0, 0, 1], [0, -1, 1]])
    assert data.counted_alleles(["m_1", "m2", "SEX"]) == ["not A", "T", None]
    np.testing.assert_array_equal(data.numbers(["PHENO", "PHENOTYPE"]).T, [[2, np.nan, 1]] * 2)
    for table in (
        open_data(file(text, "h.raw"), expected=["m2_T"]),
        open_data(file(text, "h.raw"), expected=["*_T"]),
        open_data(file(text.replace("NA", "0.4"))),
    ):
        assert [name for name in table.names if name not in table.bookkeeping] == ["m_1_A", "m2_T"]


def test_dosages_filters_and_several_alleles_are_told_of(tmp_path, vcf, tool):
    path = vcf(
        "1 10 a A G . LowQual . GT:DS 0/0:0.05 0/1:1 1/1:2",
        "1 20 b A G,T . PASS . GT 0/2 1/2 0/0",
    )
    tool("bcftools view -t 1:10 a.vcf -o one.vcf")
    tool("plink2 --vcf one.vcf dosage=DS --make-pgen --out one")
    tool("plink2 --vcf a.vcf --make-pgen --out all")
    for data in (calls(path)[1], calls(tmp_path / "one.pgen")[1]):
        assert "FILTER is ignored, so 1 variant" in data.warnings[0]
        assert "dosages are ignored" in data.warnings[1]
    catalog, data, values = calls(tmp_path / "all.pgen")
    np.testing.assert_array_equal(values, calls(path)[2])
    assert "several ALT alleles" in catalog.notes[0]
    assert len(data.warnings) == 1
    (tmp_path / "all.pvar").write_text((tmp_path / "one.pvar").read_text())
    with pytest.raises(DataError, match="belong together"):
        open_data(tmp_path / "all.pgen")


@pytest.mark.parametrize("source", ["a.vcf", "p.pgen"])
def test_both_plinks_read_what_is_written(tmp_path, vcf, tool, source):
    vcf(
        "1 10 a A G,T . . . GT 0/2 1/2 0/0",
        "1 20 b A . . . . GT 0/0 0/0 ./.",
        "1 30 . C T . . . GT 1/1 1/1 0/1",
    )
    tool("plink2 --vcf a.vcf --make-pgen --out p")
    catalog, data, values = calls(tmp_path / source)
    write_matrix(
        tmp_path / "k.bed", [Block(catalog.names, values, [np.arange(3)] * 3)], data, overwrite=False
    )
    for program in ("plink1.9", "plink2"):
        tool(f"{program} --bfile k --make-bed --out back")
        np.testing.assert_array_equal(calls(tmp_path / "back.bed")[2], values)


def test_a_vcf_that_was_cut_short(tmp_path, vcf, file, tool):
    path = vcf(*(f"1 {j} . A G . . . GT 0/0 0/1 1/1" for j in range(1, 50)))
    with pytest.raises(DataError, match="cut short: its gzip stream"):
        open_data(file(gzip.compress(path.read_bytes())[:-9], "plain.vcf.gz"))
    assert "middle of a line" in calls(file(path.read_bytes()[:-3], "b.vcf"))[1].warnings[0]
    tool("bgzip a.vcf")
    packed = tmp_path / "a.vcf.gz"
    assert len(open_data(packed).names) == 49
    with pytest.raises(DataError, match="BGZF end block is missing"):
        open_data(file(packed.read_bytes()[:-28], "cut.vcf.gz"))


@pytest.mark.parametrize(
    ("export", "name"),
    [("plink2 --export oxford ref-first", "h.gen"), ("plink1.9 --recode", "h.ped")],
)
def test_the_commands_that_refusals_name_do_convert(tmp_path, plink, tool, export, name):
    expected = calls(plink(COUNTS))[2]
    tool(f"{export} --bfile g --out h")
    with pytest.raises(DataError, match="format, which is not read") as refusal:
        open_data(tmp_path / name)
    tool(str(refusal.value).split("`")[1].replace("plink ", "plink1.9 "))
    converted = tmp_path / ("converted.pgen" if name == "h.gen" else "converted.bed")
    np.testing.assert_array_equal(calls(converted)[2], expected)


def rewritten(path, change):
    lines = [line.split() for line in path.read_text().splitlines()]
    path.write_text("".join("\t".join(change(j, fields)) + "\n" for j, fields in enumerate(lines)))


@pytest.mark.parametrize(
    ("ending", "change", "kept"),
    [
        (".bim", lambda j, fields: fields[:2] + fields[3:], NAMES),
        (".bim", lambda j, fields: [*fields, "note"], NAMES),
        (".fam", lambda j, fields: [*fields, "1.5", "x"], NAMES),
        (".bim", lambda j, f: [*f[:3], "-" * (j in (0, 3)) + f[3], *f[4:]], ["rs1", "rs2", "rs4", "rs5"]),
    ],
    ids=["no distances", "long .bim", "long .fam", "negative positions"],
)
def test_other_forms_of_plinks_lists_read_as_plink2_reads_them(tmp_path, plink, tool, ending, change, kept):
    path = plink(COUNTS, pheno=np.arange(11.0) + 3)
    rewritten(path.with_suffix(ending), change)
    tool("plink2 --bfile g --make-bed --out h")
    (ours, data, values), (theirs, same, expected) = calls(path), calls(tmp_path / "h.bed")
    assert ours.names == theirs.names == kept
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(data.words(kept), same.words(kept))
    pd.testing.assert_frame_equal(ours.attributes, theirs.attributes)
    assert data.column("PHENO").tolist() == list(range(3, 14))
    assert any("2 variants with a negative position" in note for note in ours.notes) == (kept != NAMES)


def test_a_pvar_with_a_negative_position(tmp_path, plink, tool):
    expected = calls(plink(COUNTS))[2]
    tool("plink2 --bfile g --make-pgen --out h")
    rewritten(tmp_path / "h.pvar", lambda j, fields: [fields[0], "-1", *fields[2:]] if j == 2 else fields)
    np.testing.assert_array_equal(calls(tmp_path / "h.pgen")[2], np.delete(expected, 1, axis=1))


def test_a_line_of_another_length_is_refused(plink):
    path = plink(COUNTS)
    rewritten(path.with_suffix(".bim"), lambda j, fields: fields[: 5 if j == 3 else 6])
    with pytest.raises(DataError, match=r"g\.bim, line 4: there are 5 fields, where PLINK has 6"):
        open_data(path)


@pytest.mark.parametrize("blank", ["\n", "\r\n\r\n", " \n"])
def test_blank_lines_of_a_vcf(vcf, file, blank):
    text = vcf("1 10 a A G . . . GT 0/0 0/1 0/0").read_text() + blank
    for path in (file(text, "b.vcf"), file(gzip.compress(text.encode()), "b.vcf.gz")):
        assert calls(path)[2].tolist() == [[0], [1], [0]]


@pytest.mark.parametrize("pad", [" ", "\t", " \r"])
def test_white_space_at_the_end_of_a_vcfs_lines(vcf, file, pad):
    clean = vcf("1 10 a A G . . . GT 0/0 0/1 1/1")
    data = open_data(file(clean.read_text().replace("\n", pad + "\n"), "b.vcf")).join("a", [])
    assert data.ids.tolist() == list("uvw") and data.column("a").tolist() == [0, 1, 2]


def test_a_vcfs_broken_line_is_named(vcf):
    with pytest.raises(DataError, match=r"a\.vcf, line 8: this variant cannot be read"):
        open_data(vcf("1 10 a A G . . . GT 0/0 0/1 0/0", "1 20 b A G . . . GT 0/0 0/1"))


def test_a_count_in_a_psam_keeps_its_zeros(tmp_path, plink, tool, file, study):
    plink(COUNTS)
    tool("plink2 --bfile g --make-pgen --out h")
    file("#IID kids\n" + "".join(f"g{i} {i % 3}\n" for i in range(11)), "h.psam")
    counted = study("response kids ~ count\ncovariates rest ~ markov", tmp_path / "h.pgen")
    assert counted.response().response.values.tolist() == [i % 3 for i in range(11)]
    guessed = study("response kids\ncovariates rest ~ markov", tmp_path / "h.pgen")
    assert guessed.labeled.tolist() == [i % 3 > 0 for i in range(11)]
    assert "0 is missing (4 rows)" in guessed.warnings[0]


def test_none_is_a_missing_label_in_plinks_files_alone(file, load):
    body = "0 a case none\n0 b NONE some\n0 c control none\n"
    data = load(file("#FID IID status smoking\n" + body, "y.pheno"))
    assert data.column("status").tolist() == ["case", None, "control"]
    assert data.column("smoking").tolist() == ["none", "some", "none"]
    assert "NONE is missing in 'status'." in data.warnings[0]
    assert load(file("site id status smoking\n" + body)).column("status")[1] == "NONE"


def test_a_packed_bed(plink, file):
    with pytest.raises(DataError, match=r"`gunzip g\.bed\.gz`"):
        open_data(file(gzip.compress(plink(COUNTS).read_bytes()), "g.bed.gz"))


def test_the_counted_allele_does_not_depend_on_which_rows_are_labeled(plink, load):
    pooled = np.array([[2, 2, 0], [2, 2, 1], [0, 0, 2], [0, 0, 2], [0, 1, 2]])
    for labeled in ([0, 1], [2, 3], [1, 4]):
        others = np.delete(np.arange(5), labeled)
        swapped = plink(2 - pooled[others], "h", allele_1=["G"] * 3, allele_2=["A"] * 3)
        data = load(plink(pooled[labeled]), unlabeled=swapped, allele="minor", required=NAMES[:3])
        assert data.counted_alleles(NAMES[:3]) == ["A", "A", "G"]
        np.testing.assert_array_equal(data.numbers(NAMES[:3]), abs([0, 0, 2] - pooled[[*labeled, *others]]))


def test_an_unlabeled_table_cannot_name_its_alleles(plink, load):
    data = load(plink([[2], [1]]), unlabeled=pd.DataFrame({"rs0": [1]}), allele="minor")
    assert "does not say which alleles" in data.warnings[0]


@pytest.mark.parametrize(
    ("chromosomes", "step", "kept"),
    [
        ("1 chr1 23 X chrX 22", "chr != X", [0, 1, 5]),
        ("1 1 1 23 23 23", "chr = chrX", [3, 4, 5]),
        ("chr1 chr1 chrX chrX chrM chrM", "chr != 23", [0, 1, 4, 5]),
        ("23 23 29 29 X X", "chr != X", [0, 1, 2, 3]),
    ],
)
def test_a_chromosome_has_several_names(plink, study, chromosomes, step, kept):
    bound = study(
        f"covariates rest where {step} ~ markov(by = chr)", plink(COUNTS, chromosome=chromosomes.split())
    )
    assert bound.layout.columns.covariates == [NAMES[j] for j in kept]
    assert not bound.warnings


def test_one_chain_runs_through_a_chromosome_however_it_is_spelled(plink, study):
    path = plink(COUNTS, chromosome=["1", "chr1", "23", "X", "chrX", "23"])
    bound = study("covariates rest where chr != Y ~ markov(by = chr)", path)
    assert bound.layout.parts[0].graph.edges.tolist() == [[0, 1], [2, 3], [3, 4], [4, 5]]
    assert list(bound.warnings) == [
        "'where chr != Y' on line 1 removes no column. The values of chr are 1, 23."
    ]


@pytest.mark.parametrize(
    ("chromosomes", "positions", "family", "fault"),
    [
        ("111222", [5, 6, 6, 1, 2, 3], "markov", None),
        ("111222", [9, 6, 5, 1, 0, 3], "markov(by = chr)", None),
        ("111222", [5, 7, 6, 1, 2, 3], "independent", None),
        ("111222", [5, 7, 6, 1, 2, 3], "markov(by = chr)", "rs2 at 6 follows rs1 at 7"),
        ("112211", [1, 2, 3, 4, 5, 6], "markov(by = chr)", "chromosome 1 starts again at rs4"),
    ],
)
def test_a_chain_is_exact_only_along_a_sorted_map(plink, study, chromosomes, positions, family, fault):
    bound = study(
        f"covariates rest ~ {family}", plink(COUNTS, chromosome=list(chromosomes), bp_position=positions)
    )
    stated = guarantee(bound.layout, bound)
    assert stated.grade == ("exact" if fault is None else "contradicted")
    assert all(fault in caveat for caveat in stated.caveats)

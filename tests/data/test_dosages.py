"""Dosages from every format, against the numbers that were written and against what PLINK 2 makes of them."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from ckdsl.compute import dosages
from ckdsl.data import checksum, open_data
from ckdsl.errors import DataError

RNG = np.random.default_rng(5)
# Probabilities in hundredths, of which every second dosage lies midway between two steps.
HUNDREDTHS = RNG.multinomial(100, RNG.dirichlet([0.4, 0.3, 0.3], (9, 8)))
HUNDREDTHS[:, ::2] = np.where(RNG.random((9, 4, 1)) < 0.7, [0, 3, 97], HUNDREDTHS[:, ::2])
TRUTH = HUNDREDTHS @ [0, 0.01, 0.02]
TRUTH[2, 3] = np.nan
NAMES = [f"rs{j}" for j in range(8)]
MODEL = "covariates rest ~ markov(order = estimated, dosages = true)"


@pytest.fixture
def imputed(file):
    """Write the probabilities as a VCF with these fields."""

    def write(fields, name="a.vcf"):
        lines = [
            "##fileformat=VCFv4.3",
            "##contig=<ID=1>",
            '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
            '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">',
            '##FORMAT=<ID=HDS,Number=2,Type=Float,Description="">',
            '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">',
            "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".replace(" ", "\t")
            + "".join(f"\ts{i}" for i in range(9)),
        ]
        for j, variant in enumerate(NAMES):
            cells = []
            for p, dosage in zip(HUNDREDTHS[:, j] / 100, TRUTH[:, j], strict=True):
                known = {
                    "GT": ("0/0", "0/1", "1/1")[p.argmax()],
                    "DS": f"{dosage:.2f}",
                    "HDS": f"{p[2]:.2f},{p[1] + p[2]:.2f}",
                    "GP": ",".join(map(str, p)),
                }
                cells.append("." if np.isnan(dosage) else ":".join(known[key] for key in fields.split(":")))
            lines.append("\t".join(["1", str(10 * j + 10), variant, "A", "G", ".", ".", ".", fields, *cells]))
        return file("\n".join(lines) + "\n", name)

    return write


def read(path, genotypes="dosages", **options):
    catalog = open_data(path, genotypes=genotypes, **options)
    return catalog, catalog.join(catalog.names[0], [])


def values(path, **options):
    catalog, data = read(path, **options)
    return data.numbers(catalog.names)


def test_a_code_is_the_nearest_step_whichever_allele_is_counted():
    numbers = np.arange(2001) / 1000
    codes = dosages.encode(numbers)
    assert np.abs(dosages.VALUES[codes] - numbers).max() < 0.01 + 1e-12
    assert np.array_equal(codes[::-1], dosages.LARGEST - codes)
    assert np.array_equal(dosages.encode(2 - numbers[::-1].astype(np.float32)), codes)
    assert dosages.encode(np.array([np.nan, -0.1, 2.1, np.inf, 1e308])).tolist() == [-1, -2, -2, -2, -2]


@pytest.mark.parametrize(
    ("fields", "command", "name"),
    [
        ("GT:DS", None, "a.vcf"),
        ("DS", None, "a.vcf"),
        ("GT:GP", None, "a.vcf"),
        ("GT:HDS", None, "a.vcf"),
        ("GT:DS:GP", "bcftools view a.vcf -Ob -o h.bcf", "h.bcf"),
        ("GP", "bcftools view a.vcf -Oz -o h.vcf.gz", "h.vcf.gz"),
        ("GT:DS", "--make-pgen", "h.pgen"),
        ("GT:DS", "--export vcf vcf-dosage=DS", "h.vcf"),
        ("GT:DS", "--export vcf vcf-dosage=GP", "h.vcf"),
        ("GT:DS", "--export A include-alt", "h.raw"),
        ("GT:DS", "--export Av", "h.traw"),
        ("GT:DS", "--export bgen-1.1", "h.bgen"),
        ("GT:DS", "--export bgen-1.2", "h.bgen"),
        ("GT:DS", "--export bgen-1.3 ref-first", "h.bgen"),
    ],
)
def test_every_format_gives_the_same_dosages_of_the_minor_allele(
    tmp_path, imputed, tool, fields, command, name
):
    imputed(fields)
    if command:
        tool(command if command[0] != "-" else f"plink2 --vcf a.vcf dosage=DS {command} --out h")
    catalog, data = read(tmp_path / name, allele="minor")
    common = np.nanmean(TRUTH, axis=0) > 1
    assert 0 < common.sum() < 8
    steps = np.rint(np.rint(np.where(common, 2 - TRUTH, TRUTH) * 100) / 2)
    np.testing.assert_array_equal(data.numbers(NAMES), steps / 50)
    coded = data.codes(NAMES, dosages.STATES).values
    assert coded.dtype == np.int8 and np.array_equal(coded, np.nan_to_num(steps, nan=-1))
    assert data.counted_alleles(NAMES) == np.where(common, "A", "G").tolist()
    assert data.labeled.people.key_ids == [f"s{i}" for i in range(9)]
    assert name == "h.raw" or catalog.attributes.loc["rs2"].tolist() == ["1", 30]
    assert not data.warnings
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(catalog.sources[0])).floats(NAMES), steps / 50)


def test_calls_are_read_unless_dosages_are_asked_for_or_are_all_there_is(tmp_path, imputed, tool):
    called = np.where(np.isnan(TRUTH), np.nan, HUNDREDTHS.argmax(axis=2))
    np.testing.assert_array_equal(values(imputed("GT:DS"), genotypes="calls"), called)
    np.testing.assert_allclose(values(imputed("DS"), genotypes="calls"), TRUTH, atol=0.0101)
    imputed("GT")
    tool("plink2 --vcf a.vcf --make-pgen --out h")
    tool("plink2 --vcf a.vcf --export A --out h")
    for name in ("a.vcf", "h.pgen", "h.raw"):
        data = read(tmp_path / name)[1]
        assert data.file_of_dosages(NAMES) is None
        expected = 2 - called if name == "h.raw" else called
        coded = data.codes(NAMES, dosages.STATES).values
        np.testing.assert_array_equal(coded, np.nan_to_num(50 * expected, nan=-1))


def test_one_dosage_among_many_phased_calls_of_a_pgen_is_found(tmp_path, vcf, tool):
    lines = [f"1 {j} . A G . . . GT 0|1 1|0 1|1" for j in range(1, 66_000)]
    for last, found in (("GT 0/0 0/1 1/1", None), ("GT:DS 0/0:0.3 0/1:1 1/1:2", "h.pgen")):
        vcf(*lines, f"1 70000 last A G . . . {last}")
        tool("plink2 --vcf a.vcf dosage=DS --make-pgen --out h")
        data = read(tmp_path / "h.pgen")[1]
        assert data.file_of_dosages(["last"]) == found
    assert data.numbers(["1:1", "last"]).T.tolist() == [[1, 1, 2], [0.3, 1, 2]]


def test_several_alleles_beside_dosages_in_a_pgen(tmp_path, file):
    pgenlib = pytest.importorskip("pgenlib")
    with pgenlib.PgenWriter(
        bytes(tmp_path / "h.pgen"), 3, 2, True, allele_ct_limit=3, dosage_present=True
    ) as writer:
        writer.append_alleles(np.array([0, 2, 1, 2, -9, -9], np.int32), allele_ct=3)
        writer.append_dosages(np.array([0.3, 1, 2]))
    file("#CHROM POS ID REF ALT\n1 1 a A G,T\n1 2 b A G\n", "h.pvar")
    file("#IID\nu\nv\nw\n", "h.psam")
    np.testing.assert_array_equal(values(tmp_path / "h.pgen").T, [[1, 2, np.nan], [0.3, 1, 2]])


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("G . . . GT:DS 0/1:0.9 1:0.8 0/1", [0.9, 1.6, 1]),
        ("G . . . GT:DS 0/1:0.9 1:1.8 0:0.2", [0.9, 1.8, 0.2]),
        ("G . . . GT:DS .:0.9 ./.:. 1/1:.", [1.8, np.nan, 2]),
        ("G . . . GT:DS .:0.9 .:1.2 1:0.4", [0.9, 1.2, 0.8]),
        ("G . . . GT:DS .:0.9 .:0.2 .:0", [0.9, 0.2, 0]),
        ("G,T . . . DS 0.9,0.3 0,2 .", [1.2, 2, np.nan]),
        ("G . . . GP 0.1,0.9,0 0.2,0.8 0,0,0", [0.9, 1.6, np.nan]),
        ("G,T . . . GP 0,0,0,1,0,0 0,0,0,0,1,0 0.5,0.2,0.3", [1, 2, 1]),
        ("G . . . GP 0,60,90 3.01,3.01,99 0,0,0", [0, 0.5, np.nan]),
        ("G . . . HDS 0.2,0.9 0.4 .", [1.1, 0.8, np.nan]),
    ],
    ids=[
        "haploid",
        "haploid to 2",
        "gaps",
        "diploid dots",
        "only dots",
        "two ALTs",
        "GP",
        "GP of two ALTs",
        "Phred",
        "HDS",
    ],
)
def test_a_vcfs_fields(vcf, record, expected):
    # GP and HDS are not in this header, so they come as text.
    np.testing.assert_array_equal(values(vcf(f"1 1 a A {record}"))[:, 0], expected)


def test_whole_dosages_that_a_vcf_declares_as_integers(vcf):
    path = vcf("1 1 a A G . . . DS 2 . 1")
    path.write_text(path.read_text().replace("Float", "Integer"))
    np.testing.assert_array_equal(values(path)[:, 0], [2, np.nan, 1])


def test_what_is_no_dosage_is_named(vcf, file):
    with pytest.raises(DataError, match=r"a\.vcf, variant 1:7, sample 'v': its DS gives no dosage"):
        read(vcf("1 7 a A G . . . DS 0 2.5 1"))
    with pytest.raises(DataError, match="sample 'w': its GP gives no dosage"):
        read(vcf("1 7 a A G . . . GP 1,0,0 1,0,0 0.1,0.2,0.3,0.4"))
    with pytest.raises(DataError, match="its GP has 'x,1,0', which is not a number"):
        read(vcf("1 7 a A G . . . GP 1,0,0 x,1,0 1,0,0"))
    with pytest.raises(DataError, match=r"line 3, column 'm_A': '3' is not a dosage"):
        read(file("FID IID PAT MAT SEX PHENOTYPE m_A\nf a 0 0 1 2 0.5\nf b 0 0 1 2 3\n", "h.raw"))
    with pytest.raises(DataError, match=r"line 3, column 'b': '-0\.5' is not a dosage"):
        read(file("a,b\n0.5,1\n1,-0.5\n"))[1].codes(["a", "b"], dosages.STATES)


def test_a_table_of_dosages_and_unlabeled_calls(load, plink):
    frame = pd.DataFrame({"rs0": [0.013, np.nan, 1.999]})
    assert load(frame).codes(["rs0"], dosages.STATES).values[:, 0].tolist() == [1, -1, 100]
    data = load(frame, unlabeled=plink([[1], [-1]]))
    assert data.codes(["rs0"], dosages.STATES).values[:, 0].tolist() == [1, -1, 100, 50, -1]


def test_the_allele_is_chosen_on_dosages_and_unlabeled_calls_together(vcf, plink, load):
    path = vcf("1 1 rs0 G A . . . DS 1.2 1.2 1.2", "1 2 rs1 G A . . . DS 1.6 1.6 1.6")
    data = load(path, unlabeled=plink([[0, 0]]), allele="minor", required=["rs1"])
    assert data.numbers(["rs0", "rs1"]).T.tolist() == [[1.2, 1.2, 1.2, 0], [0.4, 0.4, 0.4, 2]]


@pytest.fixture
def bgen(tmp_path):
    """Write variants, each as its alleles, its probabilities and the writer's options, for three samples."""
    library = pytest.importorskip("bgen")

    def write(*variants, samples=("u", "v", "w")):
        with library.BgenWriter(tmp_path / "b.bgen", 3, samples=list(samples)) as writer:
            for j, (alleles, rows, options) in enumerate(variants):
                rows = np.array(rows, float)
                writer.add_variant(f"v{j}", ".", "X", 9 - j, list(alleles), rows, bit_depth=16, **options)
        return tmp_path / "b.bgen"

    return write


PLAIN = ("AG", [[1, 0, 0], [0.2, 0.5, 0.3], [np.nan] * 3], {})


def test_a_bgens_phases_ploidies_and_alleles(bgen):
    males = {"ploidy": np.array([2, 1, 2], np.uint8)}
    path = bgen(
        PLAIN,
        ("AG", [[0, 1, 0], [0.2, 0.8, np.nan], [np.nan] * 3], males),
        ("AG", [[0.9, 0.1, 0.5, 0.5], [0, 1, 0, 1], [np.nan] * 4], {"phased": True}),
        ("AG", [[0.9, 0.1, 0.5, 0.5], [0.3, 0.7, np.nan, np.nan], [1, 0, 1, 0]], {"phased": True, **males}),
        ("AGT", [[0, 0, 0, 1, 0, 0], [0.5, 0, 0, 0, 0.5, 0], [0, 0, 0, 0, 0, 1]], {}),
    )
    expected = [[0, 1.1, np.nan], [1, 1.6, np.nan], [0.6, 2, np.nan], [0.6, 1.4, 0], [1, 1, 2]]
    # The writer's index has the variants in another order.
    np.testing.assert_array_equal(values(path, genotypes="calls").T, expected)
    assert read(path)[0].names == ["v0", "v1", "v2", "v3", "v4"]


def test_a_bgens_samples(bgen, file):
    assert read(bgen(PLAIN, samples=["a_1", "a_2", "a_3"]))[1].ids.tolist() == ["a_1", "a_2", "a_3"]
    assert read(bgen(PLAIN, samples=["0_a", "b_1_b_1", "c_c"]))[1].ids.tolist() == ["a", "b_1", "c"]
    with pytest.raises(DataError, match=r"does not name its samples.* as b\.sample"):
        read(bgen(PLAIN, samples=[]))
    path = bgen(PLAIN)
    before, head = checksum(path), "ID_1 ID_2 missing sex bmi\n0 0 0 D P\n"
    file(head + "f u 0 1 21.5\nf v 0 2 NA\ng w 0 NA 30\n", "b.sample")
    data = read(path)[1]
    assert data.labeled.people.parts == {"FID": list("ffg"), "IID": list("uvw")}
    np.testing.assert_array_equal(data.numbers(["SEX", "bmi"]).T, [[1, 2, np.nan], [21.5, np.nan, 30]])
    assert checksum(path) != before
    for text, message in [
        (head + "f u 0 1 1\n", "has 3 samples, but b.sample lists 1"),
        (head + "f v 0 1 1\nf u 0 1 1\nf w 0 1 1\n", "in another order"),
        (head + "f u 0 1\n", "line 3: there are 4 fields"),
        ("ID\nu\nv\nw\n", "second line must give the types"),
    ]:
        file(text, "b.sample")
        with pytest.raises(DataError, match=message):
            read(path)


def test_the_types_of_a_sample_file(bgen, file):
    path = bgen(PLAIN)
    file("ID sex centre y\n0 D D P\nu male 17 0.5\nv female 0 1.5\nw NA NA 2\n", "b.sample")
    data = read(path)[1]
    columns = [data.column(name).tolist() for name in ("SEX", "centre", "PHENO")]
    assert columns == [["male", "female", None], ["17", "0", None], [0.5, 1.5, 2]]


def test_a_bgen_that_cannot_be_read(bgen, file, monkeypatch):
    path = bgen(PLAIN, PLAIN)
    for content in (path.read_bytes()[:-10], path.read_bytes()[:60], b"", b"no genotypes at all, but text"):
        with pytest.raises(DataError, match=r"cut\.bgen cannot be read as BGEN"):
            values(file(content, "cut.bgen"))
    monkeypatch.setitem(sys.modules, "bgen", None)
    with pytest.raises(DataError, match=r"pip install '\.\[bgen\]'"):
        read(path)


def test_a_model_of_calls_refuses_dosages_and_a_model_of_numbers_takes_them(imputed, study):
    path = imputed("DS")
    for law in ("markov", "markov(order = estimated, states = 3)"):
        with pytest.raises(DataError, match=r"a\.vcf is read as dosages.*with no states"):
            study(f"covariates rest ~ {law}", path)
    numbers = study("covariates rest ~ gaussian(precision = chain)", path).cells[0].values
    codes = study(MODEL, path).cells[0].values
    np.testing.assert_array_equal(np.where(codes < 0, np.nan, codes / 50), numbers)
